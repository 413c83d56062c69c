"""The order of a column's cells, in which dates count as dates however they are spelt."""

import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym.rewards.tables.cells import Kind, kind_of
from fidelity_gym.rewards.tables.grid import Column, Grid

DATE_ORDERS = {"dmy": r"\3-\2-\1", "mdy": r"\3-\1-\2", "ymd": r"\1-\2-\3"}
"""For each way to read 01/02/03, the pattern that puts its three numbers in ISO order."""

_THREE_NUMBERS = re.compile(r"\b(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)\b")
_YEAR_AND_PERIOD = re.compile(r"(\d{4})\D+(\d\d?)")  # 2021-W05, 2021M3 or 2021Q1
_RESPELLINGS = {  # What pandas would misread, or not read.
    re.compile(r"^(Q\d)\W*(\d{4})$", re.IGNORECASE): r"\2\1",  # Q1 2021
    re.compile(r"^([a-z]+)[-'](\d\d)$", re.IGNORECASE): r"1 \1 \2",  # Jan-21
    re.compile(r"(?<![\d:-])([0-3]\d-\d\d?-\d)"): r"20\1",  # 21-03-15
    re.compile(r"(?<![\d:-])([4-9]\d-\d\d?-\d)"): r"19\1",
    re.compile(r" [A-Z]{1,3}[SDE]T$"): "",  # 10:00 EST
}


def date_ranks(column: Column, grid: Grid) -> Ints | None:
    """Each cell's rank in time, or None if the column's text is not all dates or times."""
    if column.text is None or kind_of(column[:1].cells()[0]) is not Kind.DATE:
        return None
    texts, codes = distinct(column)
    is_open = grid.date_order is None and any(map(_THREE_NUMBERS.search, texts))
    orders = list(DATE_ORDERS) if is_open else [grid.date_order or "ymd"]
    readings = {order: ranks for order in orders if (ranks := _parse(texts, order)) is not None}
    if not readings:
        grid.doubts.append(f"{column} can't all be read as dates, so the file's order is kept")
        return None
    # Where several readings fit, the one that has the file in order is the likeliest.
    likeliest = [order for order in readings if direction(readings[order])] or list(readings)
    ranks = readings[likeliest[0]]
    rivals = [order for order in readings if not np.array_equal(readings[order], ranks)]
    doubt = f"day and month are ambiguous in {column}, as in {texts[0]!r}"
    if set(rivals) & set(likeliest):
        choices = " or ".join(map(repr, readings))
        raise ValueError(f"{doubt}, and the order depends on it; set date_order to {choices}")
    if set(rivals) - {"ymd"}:  # Few files mean that one, yet it fits most two-digit years.
        grid.doubts.append(f"{doubt}; it is read as {likeliest[0]!r} unless you set date_order")
    return ranks[codes]


def distinct(column: Column) -> tuple[list[str], Ints]:
    """The different cells in the order of their first rows, and each row's place in that list."""
    places: dict[str, int] = {}
    codes = [places.setdefault(cell, len(places)) for cell in column.cells().tolist()]
    return list(places), np.array(codes, np.int64)


def direction(values: NDArray[Any]) -> int:
    """1 if the values rise and never fall, −1 if they fall and never rise, and otherwise 0."""
    steps = np.diff(values)
    return int((steps > 0).any()) - int((steps < 0).any())


def are_dates(values: Floats) -> bool:
    """Whether whole numbers all read as yyyymm, all as yyyymmdd or all as Unix times."""
    for digits_after_month in (0, 2, 4, 6, 8):
        year, month = np.divmod(values // 10**digits_after_month, 100)
        if ((year >= 1800) & (year <= 2100) & (month >= 1) & (month <= 12)).all():
            return True
    return any(values.min() >= 6e8 * unit and values.max() < 3e9 * unit for unit in (1, 1e3, 1e9))


def _parse(texts: list[str], order: str) -> Ints | None:
    """The ranks of the dates in `texts`, or None if one is no date when read in this order."""
    import pandas as pd

    texts = [_THREE_NUMBERS.sub(DATE_ORDERS[order], text) for text in texts]
    if order == "ymd" and any(re.match(r"\d\d?-\d\d?-\d{4}", text) for text in texts):
        return None
    for pattern, spelling in _RESPELLINGS.items():
        texts = [pattern.sub(spelling, text) for text in texts]
    times: Any = None
    with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
        times = pd.to_datetime(texts, format="mixed", utc=True)
    if times is not None and not times.hasnans and times.year.min() > 1:  # 1 stands for no year.
        return np.unique(times.asi8, return_inverse=True)[1]
    periods = [match for text in texts if (match := _YEAR_AND_PERIOD.fullmatch(text))]
    numbers = [100 * int(period[1]) + int(period[2]) for period in periods]
    return np.unique(numbers, return_inverse=True)[1] if len(periods) == len(texts) else None
