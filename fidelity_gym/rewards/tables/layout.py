"""Where the table lies among a file's rows: titles above, the header, and remarks below."""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, takewhile, zip_longest
from statistics import median_high, mode

import numpy as np

from fidelity_gym._core.checks import Floats, check_size
from fidelity_gym.rewards.tables.arms import ROUND, SUMMARY, SURE_LABEL, is_even, says
from fidelity_gym.rewards.tables.cells import Kind, Row, is_whole, kind_of, parse_numbers, quote
from fidelity_gym.rewards.tables.dates import are_dates
from fidelity_gym.rewards.tables.grid import Grid, read_rows

_COMMENT = re.compile(r"#(?![A-Z/]+$|\S+[!?]$|\d+$)")  # But not #N/A, #DIV/0! or the label #12.
_NAME_ABOVE = {(Kind.WORD, Kind.NUMBER), (Kind.WORD, Kind.DATE), (Kind.DATE, Kind.NUMBER)}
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
        names, start = self._header(sample, delimiter == " ", grid)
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
                grid.doubts.append(f"row {row[0]} repeats the header; the parts are joined")
                last = row
                continue
            if self._is_text(row[1]) or (is_apart and n_rounds and _are_years(row[1], last[1])):
                held.append(row)
                continue
            if held and (words := [cells for _, cells in held if not _COMMENT.match(cells[0])]):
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
                "table to the number of one, as in table=1 (--table 1), which leaves out the "
                "others. If they are one table, delete the text between them"
            )
        grid.left_out += [f"{quote(row)} (below the table)" for row in held]
        grid.left_out += [f"empty rows ({n_empty:,})"] if n_empty else []
        grid.left_out += [f"{t} (another table)" for i, t in enumerate(tables, 1) if i != wanted]

    def _is_text(self, cells: list[str]) -> bool:
        """Whether a row starts with a word, and has no number and no gap such as NA."""
        if cells[-1].replace(".", "").isdecimal():  # Nearly every row, so spare it the rest.
            return False
        first, *others = filter(None, map(str.strip, cells))
        kinds = (kind_of(cell, self.gaps) for cell in reversed(others))
        return all(k in (Kind.WORD, Kind.DATE) for k in kinds) and (
            kind_of(first, self.gaps) is Kind.WORD
        )

    def _header(self, sample: list[Row], spaced: bool, grid: Grid) -> tuple[list[str], int]:
        """The columns' names, and the place of the first round among a table's first rows.

        If `spaced`, the delimiter is a space, so one title or name may be split over several cells.
        """
        rows = [_uncommented(cells, spaced) for _, cells in sample]
        kinds = [[kind_of(cell, self.gaps) for cell in cells] for cells in rows]
        comments = [bool(_COMMENT.match(cells[0])) for _, cells in sample]
        counts = [row.count(Kind.NUMBER) * (not c) for row, c in zip(kinds, comments, strict=True)]
        if not any(counts):
            raise ValueError("found no rows of numbers; give a row a round and a column an arm")
        usual_count = median_high(filter(None, counts))
        full = [i for i, count in enumerate(counts) if count >= usual_count]
        # The first full row may itself be a header of numbers, so it has no say in the kinds.
        body = zip_longest(*(kinds[i] for i in full[1:] or full), fillvalue=Kind.EMPTY)
        usual, width = [mode(column) for column in body], mode(len(rows[i]) for i in full)

        def evident_names(i: int) -> set[str]:
            """The cells of a row that could not belong to a round."""
            cells = zip(rows[i], zip(kinds[i], usual, strict=False), strict=False)
            return {c for c, pair in cells if pair in _NAME_ABOVE or says(c, SURE_LABEL, ROUND)}

        def name_count(i: int) -> int:
            is_title = sum(map(bool, rows[i])) < min(2, width)
            return (
                0 if is_title or (comments[i] and len(rows[i]) != width) else len(evident_names(i))
            )

        # A title lies above the header, so the later row wins a tie.
        top = max(reversed(range(full[0] + 1)), key=name_count)
        in_doubt, has_header = False, name_count(top) > 0
        a_round = rows[full[-1]] if full[1:] or full[0] else []
        years = [i for i in range(full[0] + 1)[-2:] if _are_years(rows[i], a_round)]
        if years and name_count(top) < counts[years[-1]] + (top < years[-1] - 1):
            top, has_header = years[-1], True
            in_doubt = not is_even(np.diff(_numbers(rows[top]))) and counts[top] == len(rows[top])
        elif has_header:  # It could as well be a round with a mistyped cell.
            above = [k for k, below in zip(kinds[top], usual, strict=False) if below is Kind.NUMBER]
            n_names = above.count(Kind.WORD) + above.count(Kind.DATE)
            is_labelled = any(says(cell, SURE_LABEL, ROUND) for cell in rows[top])
            in_doubt = 0 < n_names <= above.count(Kind.NUMBER) and not is_labelled
        else:
            top = next(i for i, k in enumerate(kinds) if counts[i] or k[0] in (Kind.GAP, Kind.DATE))
            has_header, in_doubt = _numbers_the_columns(rows[top], rows[top + 1 :])
        if self.header is None and in_doubt:
            raise ValueError(
                f"{quote(sample[top])}, may be a header or the first round; set header to true or "
                "false"
            )
        if not (has_header if self.header is None else self.header):
            top += has_header and not counts[top]
            grid.left_out += [f"{quote(row)} (above the table)" for row in sample[:top]]
            return [""] * mode(map(len, rows[top:] or [[]])), top
        if self.header is None and counts[top] > 1:
            grid.assumed.append("the first row of numbers is a header; if not, set header to false")

        start = top + 1  # A header may go on below its names, with units or an index's name.
        while start < full[0] and self._is_text(rows[start]) and kinds[start][0] is not usual[0]:
            start += 1
        names = _names(rows[top], rows[:start])
        if len(names) == width - 1 and _are_row_names([rows[i][0].strip() for i in full]):
            names.insert(0, "")  # R and printed DataFrames give their row names no heading.
        if spaced and len(names) > width:
            raise ValueError(
                f"{quote(sample[top])}, has {len(names)} names for {width} columns; put quotes "
                "round names with spaces, or set header to false if it is a title"
            )
        titles = sample[:top] + sample[top + 1 : start]
        grid.left_out += [f"{quote(row)} (above the table)" for row in titles]
        return names, start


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
    """Whether text has two or more names, all different, where `rounds` have numbers or dates."""
    places = {j for row in rounds for j, cell in enumerate(row) if kind_of(cell) in _VALUES}
    names = [cell for j, cell in enumerate(cells) if j in places and cell.strip()]
    return len(set(names)) == len(names) > 1


def _is_empty_round(cells: list[str], a_round: list[str]) -> bool:
    """Whether text has two or more labels, just where `a_round` has them, and nothing else."""
    labels = [j for j, cell in enumerate(a_round) if kind_of(cell) is Kind.WORD]
    return len(labels) > 1 and labels == [j for j, cell in enumerate(cells) if cell.strip()]


def _rounds(rows: Iterable[Row], grid: Grid) -> Iterator[Row]:
    """The rows below the header, but for comments and totals."""
    for row in rows:
        first = next(filter(None, map(str.strip, row[1])))
        if not first[0].isdigit() and (_COMMENT.match(first) or SUMMARY.fullmatch(first)):
            grid.left_out.append(f"{quote(row)} (a comment or a total)")
        else:
            yield row


def _uncommented(cells: list[str], spaced: bool) -> list[str]:
    """A header without the "# " that `np.savetxt` puts before it."""
    if spaced and cells[0] == "#" and len(cells) > 1:
        return cells[1:]
    return [cells[0].removeprefix("# "), *cells[1:]]


def _names(header: list[str], top_rows: list[list[str]]) -> list[str]:
    """The names in `header`, joined with those of the other header rows if some repeat."""
    repeats = len({*filter(None, header)}) < sum(map(bool, header))
    tiers = [row for row in top_rows if repeats and len(row) == len(header) and row[-1].strip()]
    return [" ".join(" ".join(cells).split()) for cells in zip(*tiers or [header], strict=True)]


def _numbers(cells: list[str]) -> Floats:
    values = parse_numbers(cells, None)
    return values[np.isfinite(values)]


def _are_years(cells: list[str], round_cells: list[str]) -> bool:
    """Whether the numbers in `cells` are years or dates in order, unlike those of a round."""
    if not any(cell.strip().isdecimal() for cell in cells[-3:]):
        return False
    years, others = _numbers(cells), _numbers(round_cells)
    if years.size < 2 or not is_whole(years) or abs(np.sign(np.diff(years)).sum()) < years.size - 1:
        return False
    is_near = (others > years.min() * 0.9) & (others < years.max() * 1.1)
    are_years = years.min() >= 1800 and years.max() <= 2100
    return (are_years or are_dates(years)) and 2 * is_near.sum() <= others.size


def _are_row_names(cells: list[str]) -> bool:
    """Whether a column holds text, a count from 0 or 1, or rising dates such as 192607."""
    if not all(map(str.isdecimal, cells)):
        return all(kind_of(cell) is not Kind.NUMBER for cell in cells)
    first, steps = int(cells[0]), np.diff(_numbers(cells))
    return bool((steps == 1).all() if first <= 1 else first >= 1800 and (steps > 0).all())


def _numbers_the_columns(cells: list[str], below: list[list[str]]) -> tuple[bool, bool]:
    """Whether a first row of numbers is a header, as pandas' 0,1,2 is, and whether in doubt."""
    first, steps = _numbers(cells), np.diff(_numbers(cells))
    if not below or len(set(first)) < max(2, first.size):
        return False, False
    has_corner = not cells[0].strip() and bool(below[0][0].strip())
    body = [cell.strip() for row in below for cell in row[has_corner:]]
    if first[0] in (0, 1) and (steps == 1).all() and "." not in "".join(cells):
        return True, not has_corner and any(c.isdecimal() and int(c) >= first[-1] for c in body)
    # Ids, prices or doses may name the arms: a first row unlike all the rest is suspect.
    rest = _numbers(body)
    if rest.size < first.size * (1 if has_corner or first.size < len(cells) else 3):
        return False, False
    top = abs(rest).max()
    is_larger = abs(first).min() > (1 if top <= 1 else 5 * top)
    is_not_binary = np.isin(rest, (0, 1)).all() and not np.isin(first, (0, 1)).any()
    is_near = np.allclose(first, rest[: first.size], 0.2) and (steps != 1).any()  # Opening prices.
    is_rounder = is_whole(first) and (steps > 0).all() and (rest % 1 > 0).mean() > 0.8
    return False, bool(is_larger or is_not_binary or (is_rounder and not is_near))
