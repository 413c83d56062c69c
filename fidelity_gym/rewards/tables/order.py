"""The order of the rounds, on which pivots and ratios depend.

There is a warning unless the labels are certain, or their likeliest reading is the file's order.
"""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np
from dateutil import parser

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym.rewards.tables.arms import DATE_NAME, ROUND, SURE_LABEL, are_dates, is_even, says
from fidelity_gym.rewards.tables.cells import Kind, kind_of
from fidelity_gym.rewards.tables.grid import Column, Grid, first_rows, joint_ranks

DATE_ORDERS = {"dmy": r"\3-\2-\1", "mdy": r"\3-\1-\2", "ymd": r"\1-\2-\3"}
"""For each way to read 01/02/03, the pattern that puts its three numbers in ISO order."""

_THREE_NUMBERS = re.compile(r"\b(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)\b")
_YEAR_AND_PERIOD = re.compile(r"(\d{4})\W*[-/qwm](\d\d?)", re.IGNORECASE)  # 2021-W05 or 2021Q1
_YEAR_OR_DAY = re.compile(r"^([a-z]+)[-'](\d\d)$", re.IGNORECASE)  # Jan-21
_CLOCK = re.compile(r"\d\d?:")
_CALENDAR = re.compile(rf"{DATE_NAME.pattern}|.*(year|quarter|month|week|day|hour|minute).*")
_RESPELLINGS = {  # What the libraries would misread, or not read.
    _YEAR_OR_DAY: r"1 \1 \2",
    re.compile(r"^(Q\d)\W*(\d{4})$", re.IGNORECASE): r"\2\1",  # Q1 2021
    re.compile(r"(?<![\d:-])(\d\d-\d\d?-\d)"): r"20\1",  # 21-03-15
    re.compile(r"(GMT|UTC)(?=[-+])"): "",  # dateutil takes GMT+2 for -02:00.
}
_NO_DATE = datetime(4, 1, 1)  # What a label leaves out is taken from here, and not from today.

Order = tuple[Ints, bool]
"""Each label's rank in time, and whether that is certain."""


def rank_rounds(keys: Sequence[Column], of_arm: Ints, grid: Grid) -> Ints:
    """Each row's round in a long table. A date may span two columns, as 2021 beside "Jan"."""
    if len(keys) == 2 and keys[0].text is None and keys[1].text is not None:
        date = keys[0].cells() + " " + keys[1].cells()
        if kind_of(date[0]) is Kind.DATE:
            keys = [Column(0, f"{keys[0].name} {keys[1].name}", np.full(len(date), np.nan), date)]
    orders = [_order(key, grid) for key in keys]
    ranks = joint_ranks([o[0] if o else key.ranks() for key, o in zip(keys, orders, strict=True)])
    # A month that stands before its year would sort wrongly.
    leads = not keys[1:] or _is_dated(keys[0]) or says(keys[0].name, DATE_NAME)
    by_arm = np.argsort(of_arm, kind="stable")
    file_agrees = (np.diff(ranks[by_arm])[np.diff(of_arm[by_arm]) == 0] >= 0).all()
    if not all(order and (file_agrees or (leads and order[1])) for order in orders):
        _warn(keys, first_rows(ranks), grid)
    return ranks


def oldest_first(labels: list[Column], grid: Grid) -> Ints:
    """A wide table's rows, in the order of its dates or else of a column that counts rounds."""
    labels = [column for column in labels if column.ranks().any()]
    numeric = [column for column in labels if np.isfinite(column.values).all()]
    dated = [c for c in numeric if says(c.name, DATE_NAME) or are_dates(c.values)]
    counted = [c for c in numeric if says(c.name, ROUND) and c not in dated]
    rows = np.arange(len(grid.rows))
    for column in [*filter(_is_dated, labels), *dated, *counted]:
        if order := _order(column, grid):
            break
    else:
        _warn([c for c in labels if c not in numeric or _direction(c.values) < 1], rows, grid)
        return rows
    ranks, is_certain = order
    if (direction := _direction(ranks)) < 0:
        grid.assumed.append(f"{column} runs backwards, so the rows are reversed for the ratios")
        rows = rows[::-1]
    elif _is_dated(column) and not _is_clock(column):  # Times of day and numbers start again.
        rows = np.argsort(ranks, kind="stable")
    tied = np.diff(ranks[rows]) == 0
    for finer in [*filter(_is_clock, labels), *counted]:
        if tied.any() and (order := _order(finer, grid)):
            tied &= np.diff(order[0][rows]) <= 0
    if tied.any() or direction == 0 or (direction < 0 and not is_certain):
        _warn([column], rows, grid)
    elif column in counted:  # It may just number the rows, beside dates that we can't read.
        _warn([c for c in labels if c not in numeric and re.search(r"\d", c.cell(0))], rows, grid)
    return rows


def _warn(keys: Sequence[Column], rows: Ints, grid: Grid) -> None:
    if keys and len(rows) > 1:
        shown = [repr(" ".join(key.cell(i) for key in keys)) for i in (*rows[:-1][:3], rows[-1])]
        grid.doubts.append(
            f"{' with '.join(map(str, keys))} is out of order or can't all be read as dates for "
            f"certain. The rounds run {', '.join(shown[:-1])} … {shown[-1]}. If that isn't oldest "
            "first, replace the labels with dates such as 2024-01-31, or with numbers in a "
            "column named round"
        )


def _direction(values: Floats | Ints) -> int:
    """1 if the values rise and never fall, −1 if they fall and never rise, and otherwise 0."""
    steps = np.diff(values)
    return int((steps > 0).any()) - int((steps < 0).any())


def _is_dated(column: Column) -> bool:
    return kind_of(column.cell(0)) is Kind.DATE


def _is_clock(column: Column) -> bool:
    return bool(_CLOCK.match(column.cell(0)))


def _order(column: Column, grid: Grid) -> Order | None:
    """The order of one column's labels, or None if they are neither numbers nor dates."""
    codes = column.ranks()
    if column.text is None:
        # Numbers may start again, as do the months 7, …, 12, 1, …, 6 and the years 98, 99, 0.
        seen, steps = codes[np.sort(first_rows(codes))], np.diff(np.unique(column.values))
        is_cycle = len(seen) > 4 and (np.diff(seen) % len(seen) == 1).all()
        is_run = not steps.size or (is_even(steps) and not is_cycle)
        is_count = says(column.name, ROUND, SURE_LABEL) and not says(column.name, _CALENDAR)
        return codes, is_run or is_count or are_dates(column.values)
    texts = column[first_rows(codes)].cells().tolist()
    is_open = grid.date_order is None and any(map(_THREE_NUMBERS.search, texts))
    ways = list(DATE_ORDERS) if is_open else [grid.date_order or "ymd"]
    readings = {way: order for way in ways if _is_dated(column) and (order := _read(texts, way))}
    if not readings:
        return None
    # Where several readings fit, the one that has the file in order is the likeliest.
    likeliest = [way for way in readings if _direction(readings[way][0])] or list(readings)
    ranks, is_certain = readings[likeliest[0]]
    rivals = {way for way in readings if not np.array_equal(readings[way][0], ranks)}
    doubt = f"day and month are ambiguous in {column}, as in {texts[0]!r}"
    if rivals & set(likeliest):
        choices = " or ".join(map(repr, readings))
        raise ValueError(f"{doubt}, and the order depends on it; set date_order to {choices}")
    if rivals - {"ymd"}:  # Few files mean that one, yet it fits most two-digit years.
        grid.doubts.append(f"{doubt}; it is read as {likeliest[0]!r} unless you set date_order")
    return ranks[codes], is_certain


class _FixedCentury(parser.parserinfo):
    def convertyear(self, year: int, century_specified: bool = False) -> int:
        return year + 2000 if year < 100 and not century_specified else year


def _read(labels: list[str], way: str) -> Order | None:
    """The order of some dates, or None if one is no date when it is read this way."""
    import pandas as pd

    texts = [_THREE_NUMBERS.sub(DATE_ORDERS[way], label) for label in labels]
    for pattern, spelling in _RESPELLINGS.items():
        texts = [pattern.sub(spelling, text) for text in texts]
    if all(periods := [_YEAR_AND_PERIOD.fullmatch(text) for text in texts]):
        return joint_ranks([[100 * int(p[1]) + int(p[2]) for p in periods if p]]), True
    # pandas would read "today", and dateutil would guess at 01-02-2021.
    if any(re.match(r"\D*$|\d\d?-\d\d?-\d{4}", text) for text in texts):
        return None
    try:
        times = pd.to_datetime(texts, format="ISO8601", utc=True)  # Far faster than dateutil.
        moments, years, zones = times.asi8, times.year.to_numpy(), np.zeros(len(texts))
    except ValueError:
        # A zone's name counts for nothing, since CST and IST each have several meanings.
        parse = parser.parser(_FixedCentury()).parse
        try:
            dates = [parse(text, _NO_DATE, tzinfos=lambda _, offset: offset or 0) for text in texts]
            rows = [(date.timestamp(), date.year, date.tzname() or "UTC") for date in dates]
        except (ValueError, OverflowError):
            return None
        moments, years, zones = map(np.array, zip(*rows, strict=True))
    if (years == _NO_DATE.year).any():
        return (joint_ranks([moments]), False) if all(map(_CLOCK.match, texts)) else None
    is_certain = len(set(zones)) == 1
    if (is_short := np.array([not re.search(r"(?<!\d)[12]\d{3}", x) for x in labels])).any():
        usual = 40 if _THREE_NUMBERS.search(labels[0]) else 76
        first, is_run = _first_year(years % 100, usual) if is_short.all() else (usual, False)
        may_be_days = years.max() <= 2031 and any(map(_YEAR_OR_DAY.match, labels))
        is_certain &= is_run and not may_be_days
        moments = joint_ranks([years - 100 * (is_short & (years % 100 >= first)), moments])
    return joint_ranks([moments, zones]), is_certain


def _first_year(years: Ints, usual: int) -> tuple[int, bool]:
    """Which two-digit year is the earliest, and whether the others follow it without a gap."""
    present = np.unique(years)
    gaps = np.diff(present, prepend=present[-1] - 100)
    after_gap, is_run = int(present[gaps.argmax()]), bool((gaps > 1).sum() == 1)
    fitting = [first for first in (usual, after_gap) if _direction((years - first) % 100)]
    return after_gap if is_run else [*fitting, usual][0], is_run
