"""A source's cells as columns of floats, before it is known which of them are arms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fidelity_gym._core.checks import Floats, Ints, check_size
from fidelity_gym.rewards.tables.cells import Row, guess_decimal, parse_numbers, quote

TEXT = np.dtypes.StringDType()
_BATCH_ROWS = 200  # Few enough to stay in the processor's cache.
_EXACT = 2.0**53  # Longer ids would run together as floats.


@dataclass(eq=False)
class Column:
    """A column of the source. `values` is NaN where a cell is no number, and `text` has it then."""

    position: int
    name: str
    values: Floats
    text: NDArray[Any] | None = None

    def __str__(self) -> str:
        return f"column {self.name or self.position!r}"

    def __getitem__(self, rows: Any) -> "Column":
        text = None if self.text is None else self.text[rows]
        return Column(self.position, self.name, self.values[rows], text)

    def known(self) -> Floats:
        return self.values[np.isfinite(self.values)]

    def cells(self) -> NDArray[Any]:
        """Every cell as text."""
        cells = np.empty(len(self.values), TEXT) if self.text is None else self.text.copy()
        numbers = (abs(self.values) < _EXACT) | (self.text is None)
        cells[numbers] = [repr(x).removesuffix(".0") for x in self.values[numbers].tolist()]
        return cells

    def cell(self, row: int) -> str:
        return str(self[[row]].cells()[0])

    def ranks(self) -> Ints:
        """Each cell's rank among the different ones. Numbers are sorted; text keeps its order."""
        if self.text is None:
            return np.unique(self.values, return_inverse=True)[1]
        places: dict[str, int] = {}
        return np.array([places.setdefault(cell, len(places)) for cell in self.cells().tolist()])

    def blank_out(self, codes: list[float]) -> None:
        """Turn the codes for a missing value into NaN."""
        if (coded := is_among(self.values, codes)).any():
            self.text = self.cells()
            self.values[coded] = np.nan


@dataclass
class Grid:
    """Columns of one length, what the source calls each row, and notes for the user."""

    columns: list[Column]
    rows: Sequence[Any] | NDArray[Any]
    row_word: str = "row"
    date_order: str | None = None
    left_out: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """Likely misreadings, each of which becomes a warning."""


def listed(names: list[str]) -> str:
    """The columns, for a message that leaves the choice among them to the user."""
    shown = ", ".join(f"{j} {name!r}" for j, name in enumerate(names[:40]))
    return f"The columns' positions and names are {shown}{', …' if names[40:] else ''}"


def joint_ranks(keys: Sequence[Any]) -> Ints:
    """Each row's rank by the first of `keys`, then by the second, and so on."""
    ranks, *others = (np.unique(key, return_inverse=True)[1] for key in keys)
    for other in others:
        ranks = np.unique(ranks * len(other) + other, return_inverse=True)[1]
    return ranks


def first_rows(ranks: Ints) -> Ints:
    """The first row that has each rank."""
    return np.unique(ranks, return_index=True)[1]


def is_among(values: Floats, codes: list[float]) -> NDArray[np.bool_]:
    """Which values are one of the codes, also as a float32 file rounds them."""
    with np.errstate(over="ignore"):
        return np.isin(values, [*codes, *np.array(codes, np.float32)])


def from_array(array: NDArray[Any]) -> Grid:
    """The columns of a 2-D array, with rows counted from 0."""
    return Grid([Column(j, "", values) for j, values in enumerate(array.T)], range(len(array)))


def from_frame(frame: Any) -> Grid:
    """The columns of a pandas DataFrame, with rows named by its index."""
    check_size(*frame.shape)
    columns = []
    for position, (label, series) in enumerate(frame.items()):
        name = " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        if series.dtype.kind in "biuf":
            columns.append(Column(position, name, series.to_numpy(np.float64, na_value=np.nan)))
        else:
            cells = [str(cell).strip() for cell in series]
            rows = zip(frame.index, ([cell] for cell in cells), strict=True)
            mark = guess_decimal(rows, semicolons=False, remedy="convert the column to numbers")
            values = parse_numbers(cells, mark)
            columns.append(Column(position, name, values, np.array(cells, TEXT)))
    return Grid(columns, frame.index)


def read_rows(
    grid: Grid, names: list[str], rows: Iterator[Row], delimiter: str | None, decimal: str | None
) -> None:
    """Give `grid` the columns in `rows`, a batch at a time so that the text is never all held."""
    numbers: list[int] = []
    blocks = []
    texts: list[dict[int, NDArray[Any]]] = [{} for _ in names]
    while batch := list(islice(rows, _BATCH_ROWS)):
        decimal = decimal or guess_decimal(batch, delimiter == ";", "set decimal to ',' or '.'")
        cells = list(zip(*(_fit(row, len(names), delimiter) for row in batch), strict=True))
        blocks.append(np.array([parse_numbers(column, decimal) for column in cells]))
        for j in np.flatnonzero(~(abs(blocks[-1]) < _EXACT).all(axis=1)).tolist():
            texts[j][len(numbers)] = np.array([cell.strip() for cell in cells[j]], TEXT)
        numbers += [number for number, _ in batch]
    if not numbers:
        raise ValueError("found a header but no rounds below it")
    grid.rows = numbers
    for j, values in enumerate(np.hstack(blocks)):
        text = np.empty(len(numbers) if texts[j] else 0, TEXT)
        for start, part in texts[j].items():
            text[start : start + len(part)] = part
        grid.columns.append(Column(j, names[j], values, text if texts[j] else None))


def _fit(row: Row, width: int, delimiter: str | None) -> list[str]:
    """The cells of `row`, padded or trimmed to `width`."""
    cells = row[1]
    if len(cells) == width:
        return cells
    if any(map(str.strip, cells[width:])):
        raise ValueError(
            f"{quote(row)}, has {len(cells)} cells, but the table has {width} columns; "
            'name every column, and put quotes round cells that hold the delimiter, as in "2,6"'
        )
    # Between spaces nothing shows which cell is absent, so none can be placed.
    return [""] * width if delimiter == " " else (cells + [""] * width)[:width]
