"""Which columns are arms, and which only label the rounds."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from fidelity_gym._core.checks import Floats, brief, unknown
from fidelity_gym.rewards.tables.cells import Kind, kind_of

_SURE_LABELS = re.compile(
    r"(.* )?(date|datetime|timestamp|id)|time( stamp)?|round|year|yyyymm(dd)?|unnamed 0|datum|fecha"
)
# These also name arms: T is a ticker, and "day" may stand beside "night".
_POSSIBLE_LABELS = re.compile(
    r"((round|time|step|timestep|trial|period|epoch|episode|iter|iteration|index|idx|row|obs|month"
    r"|quarter|week|weekday|day|hour|minute|number|num|no|nr|[tni#])s?( |$))+"
)
_CALENDAR = "year", "quarter", "month", "week", "day", "hour"
SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE)
_NUMBER_WITH_UNIT = re.compile(r"[-+<>~]? ?\d[\d., ]*\D*")
_LONG = 20
"""So many rows in step are no coincidence."""


@dataclass
class Column:
    """A column of the source. Its values are NaN where a cell is not a number."""

    position: int
    name: str
    values: Floats
    first_gap: str | None = None
    """The text of the first cell that is not a finite number, if there is one."""
    first_text: str = ""
    """The first such cell that isn't empty."""
    last_cell: str = ""

    def __str__(self) -> str:
        return f"column {self.name!r}" if self.name else f"column {self.position}"

    def remember_text(self, cells: Sequence[str], values: Floats) -> None:
        """Keep what messages need of the next `cells`, which were parsed as `values`."""
        self.last_cell = cells[-1] if len(cells) else self.last_cell
        if not self.first_text:
            gaps = [cells[i].strip() for i in np.flatnonzero(~np.isfinite(values)).tolist()]
            if gaps and self.first_gap is None:
                self.first_gap = gaps[0]
            self.first_text = next(filter(None, gaps), "")


def is_label_name(name: str) -> bool:
    """Whether `name` is one that people give to a date, time, index or round column."""
    words = _words(name)
    return bool(_SURE_LABELS.fullmatch(words) or _POSSIBLE_LABELS.fullmatch(words))


def pick_arms(columns: list[Column], wanted: Iterable[object]) -> list[Column]:
    """The columns that a user asked for, by name or else by position."""
    names = [column.name for column in columns]
    positions: list[int] = []
    for key in wanted:
        if isinstance(key, str) and key.strip() in filter(None, names):
            if names.count(key.strip()) > 1:
                raise ValueError(f"several columns are named {key!r}; pick them by position")
            positions.append(names.index(key.strip()))
        elif isinstance(key, str | Integral) and str(key).isdecimal() and int(key) < len(names):
            positions.append(int(key))
        else:
            raise unknown("column", key, (name or str(j) for j, name in enumerate(names)))
    if not positions or len(set(positions)) < len(positions):
        raise ValueError(f"columns must name each arm once; got {brief(wanted)}")
    return [columns[j] for j in positions]


def guess_arms(columns: list[Column]) -> tuple[list[Column], list[str]]:
    """The columns that hold rewards, and a note on each of the others."""
    reasons = {column.position: _why_no_numbers(column) for column in columns}
    filled = [column for column in columns if reasons[column.position] != "empty"]
    arms = [column for column in filled if not reasons[column.position]]
    has_corner = len(filled) > 1 and not filled[0].name and all(c.name for c in filled[1:])
    labels = [c for c in arms if _is_named_label(c) or (has_corner and c is filled[0])]
    arms = [column for column in arms if all(column is not label for label in labels)]
    for edge in (0, -1):
        while len(arms) > 1 and _counts_rounds(arms[edge], arms[1:] if edge == 0 else arms[:-1]):
            labels.append(arms.pop(edge))
    reasons |= {label.position: "a date, time or index" for label in labels}
    while len(arms) > 2 and _sums_up(arms[-1], arms[:-1]):
        reasons[arms.pop().position] = "the total or mean of the others"
    return arms, [f"{c} ({reasons[c.position]})" for c in columns if reasons[c.position]]


def runs_backwards(column: Column) -> bool:
    """Whether `column` holds dates or round numbers, of which the last is before the first."""
    if (values := _known(column)).size:
        return bool(values[-1] < values[0]) and (is_label_name(column.name) or _are_dates(values))
    # Unless the year comes first, the order of day and month is open, so only the year counts.
    first, last = (
        [int(part) for part in re.findall(r"\d+" if text[:4].isdecimal() else r"\d{4}", text)]
        for text in (column.first_text, column.last_cell.strip())
    )
    return kind_of(column.first_text) is Kind.DATE and [] < last < first


def _sums_up(column: Column, others: list[Column]) -> bool:
    if not SUMMARY.fullmatch(column.name):
        return False
    parts = [other.values for other in others if not SUMMARY.fullmatch(other.name)]
    return any(
        np.allclose(column.values, np.sum(parts, axis=0) / count, 0.01, 0.01, equal_nan=True)
        for count in (1, max(len(parts), 1))
    )


def _words(name: str) -> str:
    """`name` as lowercase words without a unit: "TimeStep (s)" gives "time step"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[(\[].*", " ", name)
    return " ".join(re.findall(r"[^\W_]+|#", spaced.lower()))


def _known(column: Column) -> Floats:
    return column.values[np.isfinite(column.values)]


def _why_no_numbers(column: Column) -> str:
    if np.isfinite(column.values).any():
        return ""
    kind = kind_of(column.first_text)
    if kind in (Kind.EMPTY, Kind.GAP):
        return "empty"
    if kind is Kind.WORD and _NUMBER_WITH_UNIT.fullmatch(column.first_text):
        return ""  # Probably an arm, so its cells deserve an error.
    return (
        f"{'dates or times' if kind is Kind.DATE else 'text'}, such as {brief(column.first_text)}"
    )


def _is_named_label(column: Column) -> bool:
    """Whether the name says that `column` is a label, and its values agree."""
    if not is_label_name(column.name):
        return False
    values = _known(column)
    steps = np.diff(values)
    is_sure = bool(_SURE_LABELS.fullmatch(_words(column.name)))
    if not steps.size:
        return is_sure
    if _is_even(steps) or (_words(column.name) in _CALENDAR and np.all(values == 1)):
        return True
    if values.max() <= 1:
        return bool(column.name.lower().startswith("time") and (steps > 0).all())
    # Months and hours start again now and then, so only most steps need go one way.
    one_way = max((steps >= 0).mean(), (steps <= 0).mean()) >= 0.8
    return is_sure or (_is_whole(values) and bool(one_way or (steps == 1).mean() >= 0.5))


def _counts_rounds(column: Column, others: list[Column]) -> bool:
    """Whether the values alone show that `column` is a counter or a date."""
    values = _known(column)
    steps = np.diff(values)
    if not steps.size or values.max() <= 1 or not ((steps > 0).all() or (steps < 0).all()):
        return False
    largest_other = max(np.abs(_known(other)).max(initial=0) for other in others)
    is_long, stands_out = values.size >= _LONG, largest_other <= 1
    if not _is_whole(values):
        return stands_out and is_long and _is_even(steps)
    if stands_out and (is_long or _is_even(steps)):
        return True
    if is_long and np.median(np.abs(steps)) == 1:
        return True
    is_unnamed = not column.name or column.name.isdecimal()
    starts_a_count = values[0] in (0, 1) or 1900 <= values[0] <= 2100
    if (steps == 1).all() and starts_a_count and len(others) > 1:
        return values.size >= (3 if is_unnamed else 5)
    return largest_other < values.min() / 10 and _are_dates(values)


def _are_dates(values: Floats) -> bool:
    """Whether whole numbers all read as yyyymm, all as yyyymmdd or all as Unix times."""
    for digits_after_month in (0, 2, 4, 6, 8):
        year, month = np.divmod(values // 10**digits_after_month, 100)
        if ((year >= 1800) & (year <= 2100) & (month >= 1) & (month <= 12)).all():
            return True
    return any(values.min() >= 6e8 * unit and values.max() < 3e9 * unit for unit in (1, 1e3, 1e9))


def _is_whole(values: Floats) -> bool:
    return bool((values % 1 == 0).all())


def _is_even(steps: Floats) -> bool:
    """Whether the steps are all of one size other than 0. A single one must be 1."""
    size = steps[0] if steps.size > 1 else 1
    return bool(size and np.allclose(steps, size, atol=0))
