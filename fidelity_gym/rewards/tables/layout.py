"""Which of a file's rows belong to the table, and not to metadata, other tables or remarks."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, takewhile

from fidelity_gym._core.checks import check_size
from fidelity_gym.rewards.tables.arms import SUMMARY
from fidelity_gym.rewards.tables.cells import COMMENT, Kind, Row, is_text, kind_of, quote
from fidelity_gym.rewards.tables.grid import Grid, read_rows
from fidelity_gym.rewards.tables.header import FirstRows, are_years

_VALUES = Kind.NUMBER, Kind.DATE
_SAMPLE_ROWS, _SAMPLE_CELLS = 200, 50_000


@dataclass
class Layout:
    """What the user says about a file's rows. `gaps` are their words for a missing value."""

    header: bool | None
    decimal: str | None
    table: int | None
    gaps: Collection[str]

    def read(self, rows: Iterable[Row], last_row: int, delimiter: str | None) -> Grid:
        """The columns of the table in `rows`."""
        grid = Grid([], ())
        rows = self._one_table(_without_metadata(iter(rows), grid), grid)
        sample = list(islice(rows, 5))
        width = max((len(cells) for _, cells in sample), default=1)
        sample += islice(rows, min(_SAMPLE_ROWS, _SAMPLE_CELLS // width))
        names, start = FirstRows(sample, delimiter == " ", self.gaps).names_and_start(
            self.header, grid
        )
        check_size(last_row - sample[start - 1][0] * bool(start), len(names))
        read_rows(grid, names, _rounds(chain(sample[start:], rows), grid), delimiter, self.decimal)
        return grid

    def _one_table(self, rows: Iterable[Row], grid: Grid) -> Iterator[Row]:
        """The filled rows of the wanted table, without the remarks below it.

        Between rounds, text starts another table if it follows an empty row or is a header.
        """
        starts: list[Row] = []
        held: list[Row] = []  # Text, whose meaning depends on what follows.
        heading: list[str] = []
        last: Row = (0, [])
        n_rounds, n_empty, wanted = 0, 0, self.table or 1
        for row in rows:
            if not any(map(str.strip, row[1])):
                n_empty += len(row[1]) > 1
                continue
            starts = starts or [row]
            is_apart = row[0] > last[0] + len(held) + 1
            if row[1] == heading and n_rounds and not (held or is_apart):
                grid.doubts = grid.doubts or [f"row {row[0]} repeats the header; parts are joined"]
                last = row
                continue
            if is_text(row[1], self.gaps) or (is_apart and n_rounds and are_years(row[1], last[1])):
                held.append(row)
                continue
            if held and (words := [cells for _, cells in held if not COMMENT.match(cells[0])]):
                is_table = n_rounds > 1 or (n_rounds and len(heading) == len(words[-1]) > 1)
                is_title = is_apart and not _is_empty_round(words[-1], row[1])
                if is_table and (is_title or _is_header(words[-1], row[1], last[1])):
                    starts.append(held[0])
                    n_rounds = 0
                heading = heading if n_rounds > 1 else words[-1]
            if n_rounds < 2:
                values = sum(kind_of(cell) in _VALUES for cell in row[1])
                n_rounds += values >= max(2, sum(map(bool, row[1])) / 2)
            if len(starts) == wanted:
                yield from (*held, row)
            held, last = [], row
        # Text right below the last round is one more, if it fills its cells as a round does.
        while held and held[0][0] == last[0] + 1:
            cells = held[0][1]
            if not (all(map(str.strip, cells[1:] or [""])) or _is_empty_round(cells, last[1])):
                break
            last = held.pop(0)
            if len(starts) == wanted:
                yield last
        ends = [number - 1 for number, _ in starts[1:]] + [last[0]]
        tables = [f"{quote(row)}, to row {end:,}" for row, end in zip(starts, ends, strict=False)]
        if len(starts) > 1 if self.table is None else 0 < len(starts) < self.table:
            places = "; ".join(f"{i} at {place}" for i, place in enumerate(tables[:9], 1))
            raise ValueError(
                f"the file holds {'several tables' if starts[1:] else 'one table'} ({places}); set "
                "table (--table), which leaves out the others, or delete the text between them"
            )
        grid.left_out += [f"{quote(row)} (below the table)" for row in held]
        grid.left_out += [f"empty rows ({n_empty:,})"] if n_empty else []
        grid.left_out += [f"{t} (another table)" for i, t in enumerate(tables, 1) if i != wanted]


def _without_metadata(rows: Iterator[Row], grid: Grid) -> Iterator[Row]:
    """`rows`, but for the few such as "Multiplier,1,1" among a dated table's header rows."""
    top = list(islice(rows, 50))
    filled = [row for row in top if any(map(str.strip, row[1]))]
    above = list(takewhile(lambda row: kind_of(row[1][0]) not in _VALUES, filled))
    numeric = [row for row in above if Kind.NUMBER in map(kind_of, row[1])]
    if 0 < 2 * len(numeric) < len(above) < len(filled):
        text_follows = any(number == numeric[-1][0] + 1 for number, _ in above)
        if text_follows and _is_header(above[-1][1], filled[len(above)][1]):
            grid.left_out += [f"{quote(row)} (above the table)" for row in numeric]
            top = [row for row in top if row not in numeric]
    return chain(top, rows)


def _is_header(cells: list[str], *rounds: list[str]) -> bool:
    """Whether text has several names, mostly different, where `rounds` have numbers or dates."""
    places = {j for row in rounds for j, cell in enumerate(row) if kind_of(cell) in _VALUES}
    names = [cell for j, cell in enumerate(cells) if j in places and cell.strip()]
    return len(set(names)) > max(1, len(names) / 2)


def _is_empty_round(cells: list[str], a_round: list[str]) -> bool:
    """Whether text has two or more labels, just where `a_round` has them, and nothing else."""
    labels = [j for j, cell in enumerate(a_round) if kind_of(cell) is Kind.WORD]
    return len(labels) > 1 and labels == [j for j, cell in enumerate(cells) if cell.strip()]


def _rounds(rows: Iterable[Row], grid: Grid) -> Iterator[Row]:
    """The rows below the header, but for comments and totals."""
    for row in rows:
        first = next(filter(None, map(str.strip, row[1])))
        if not first[0].isdigit() and (COMMENT.match(first) or SUMMARY.fullmatch(first)):
            grid.left_out.append(f"{quote(row)} (a comment or a total)")
        else:
            yield row
