"""A source's cells as columns of floats, before it is known which of them are arms."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from statistics import mode
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fidelity_gym._core.checks import check_size
from fidelity_gym.rewards.tables import layout
from fidelity_gym.rewards.tables.arms import Column
from fidelity_gym.rewards.tables.cells import guess_decimal, parse_numbers
from fidelity_gym.rewards.tables.text import Row

_BATCH_ROWS = 200
"""Few enough to stay in the processor's cache, and enough to reach below any titles."""
_SAMPLE_CELLS = 50_000


@dataclass
class Grid:
    """Columns of one length, what the source calls each row, and notes for the user."""

    columns: list[Column]
    rows: Sequence[Any] | NDArray[Any]
    left_out: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)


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
            column = Column(position, name, series.to_numpy(np.float64, na_value=np.nan))
        else:
            cells = [str(cell) for cell in series]
            rows = zip(frame.index, ([cell] for cell in cells), strict=True)
            decimal = guess_decimal(rows, semicolons=False, remedy="convert the column to numbers")
            column = Column(position, name, parse_numbers(cells, decimal))
            column.remember_text(cells, column.values)
        columns.append(column)
    return Grid(columns, frame.index)


def from_rows(
    rows: Iterable[Row],
    last_row: int,
    delimiter: str | None,
    *,
    header: bool | None,
    decimal: str | None,
    gaps: Collection[str],
) -> Grid:
    """The columns in a file's rows, parsed a batch at a time so that the text is never all held."""
    grid = Grid([], ())
    rows = layout.filled_rows(rows, grid.left_out)
    spaced = delimiter == " "
    titles, names, body = layout.split_top(_sample(rows), header, gaps, spaced)
    if not body:
        raise ValueError("found a header but no rounds below it")
    grid.left_out += [f"{layout.quote(row)} (above the table)" for row in titles]
    if header is None and names and all(name.isdecimal() for name in names):
        grid.assumed.append("the first row of numbers is a header; if not, set header to false")
    names = names or [""] * mode(len(cells) for _, cells in body)
    check_size(last_row - body[0][0] + 1, len(names))

    grid.columns = [Column(j, name, np.empty(0)) for j, name in enumerate(names)]
    row_numbers, blocks = [np.empty(0, np.int64)], [np.empty((len(names), 0))]
    rows = layout.rounds(chain(body, rows), gaps, grid.left_out)
    while batch := list(islice(rows, _BATCH_ROWS)):
        decimal = decimal or guess_decimal(batch, delimiter == ";", "set decimal to ',' or '.'")
        fitted = (_fit(row, len(names), spaced) for row in batch)
        block = np.empty((len(names), len(batch)))
        for column, cells in zip(grid.columns, zip(*fitted, strict=True), strict=True):
            block[column.position] = parse_numbers(cells, decimal)
            column.remember_text(cells, block[column.position])
        row_numbers.append(np.array([number for number, _ in batch]))
        blocks.append(block)
    grid.rows = np.concatenate(row_numbers)
    for column, values in zip(grid.columns, np.hstack(blocks), strict=True):
        column.values = values
    return grid


def _sample(rows: Iterator[Row]) -> list[Row]:
    """The first rows, from which to tell the layout: fewer of them if they are very wide."""
    sample = list(islice(rows, 5))
    width = max((len(cells) for _, cells in sample), default=1)
    return sample + list(islice(rows, min(_BATCH_ROWS, _SAMPLE_CELLS // width)))


def _fit(row: Row, width: int, spaced: bool) -> list[str]:
    """The cells of `row`, padded or trimmed to `width`."""
    cells = row[1]
    if len(cells) == width:
        return cells
    if any(map(str.strip, cells[width:])):
        raise ValueError(
            f"{layout.quote(row)}, has {len(cells)} cells, but the table has {width} columns; "
            'name every column, and put quotes round cells that hold the delimiter, as in "2,6"'
        )
    if spaced:  # Nothing shows which cell is absent, so none can be placed.
        return [""] * width
    return (cells + [""] * width)[:width]
