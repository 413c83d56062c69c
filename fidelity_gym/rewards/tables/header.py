"""Which of a table's first rows names its columns, and which is the first round."""

from collections.abc import Collection
from itertools import zip_longest
from statistics import median_high, mode

import numpy as np

from fidelity_gym._core.checks import Floats
from fidelity_gym.rewards.tables.arms import ROUND, SURE_LABEL, are_dates, is_even, says
from fidelity_gym.rewards.tables.cells import (
    COMMENT,
    Kind,
    Row,
    is_text,
    is_whole,
    kind_of,
    parse_numbers,
    plain_spaces,
    quote,
)
from fidelity_gym.rewards.tables.grid import Grid

_NAME_ABOVE = {(Kind.WORD, Kind.NUMBER), (Kind.WORD, Kind.DATE), (Kind.DATE, Kind.NUMBER)}


class FirstRows:
    """A table's first rows, and what a round usually looks like among them.

    If `spaced`, the delimiter is a space, so one title or name may be split over several cells.
    """

    def __init__(self, sample: list[Row], spaced: bool, gaps: Collection[str]) -> None:
        self.sample, self.spaced, self.gaps = sample, spaced, gaps
        self.rows = [_uncommented(cells, spaced) for _, cells in sample]
        self.kinds = [[kind_of(cell, gaps) for cell in cells] for cells in self.rows]
        self.comments = {i for i, (_, cells) in enumerate(sample) if COMMENT.match(cells[0])}
        self.n_numbers = [
            0 if i in self.comments else row.count(Kind.NUMBER) for i, row in enumerate(self.kinds)
        ]
        if not any(self.n_numbers):
            raise ValueError("found no rows of numbers; give a row a round and a column an arm")
        usual_count = median_high(filter(None, self.n_numbers))
        self.full = full = [i for i, count in enumerate(self.n_numbers) if count >= usual_count]
        self.width = mode(len(self.rows[i]) for i in full)
        # The first full row may itself be a header of numbers, so its kinds don't count.
        body = zip_longest(*(self.kinds[i] for i in full[1:] or full), fillvalue=Kind.EMPTY)
        self.usual_kinds = [mode(column) for column in body]

    def names_and_start(self, header: bool | None, grid: Grid) -> tuple[list[str], int]:
        """The columns' names, and the index of the first round. `header` is the user's option."""
        top, is_header, in_doubt = self._top_row()
        if header is None and in_doubt:
            raise ValueError(
                f"{quote(self.sample[top])}, may be a header or the first round; set header to "
                "true or false"
            )
        if is_header if header is None else header:
            start = top + 1  # A header may go on below its names, with units or an index's name.
            while start < self.full[0] and self._continues_header(start):
                start += 1
            names = self._names(top, start)
            titles = self.sample[:top] + self.sample[top + 1 : start]
            if header is None and self.n_numbers[top] > 1:
                grid.assumed.append(
                    "the first row of numbers is a header; if not, set header to false"
                )
        else:
            start = top + 1 if is_header and not self.n_numbers[top] else top
            names, titles = [""] * mode(map(len, self.rows[start:] or [[]])), self.sample[:start]
        grid.left_out += [f"{quote(row)} (above the table)" for row in titles]
        return names, start

    def _top_row(self) -> tuple[int, bool, bool]:
        """The first row below any titles, whether it is a header, and whether that is in doubt."""
        rows, n_numbers, candidates = self.rows, self.n_numbers, range(self.full[0] + 1)
        top = max(reversed(candidates), key=self._n_names)  # In a tie, the upper row is a title.
        a_round = rows[self.full[-1]] if self.full[-1] > 0 else []
        years = max((i for i in candidates[-2:] if are_years(rows[i], a_round)), default=None)
        if years is not None and self._n_names(top) < n_numbers[years] + (top < years - 1):
            is_uneven = not is_even(np.diff(_numbers(rows[years])))
            return years, True, is_uneven and n_numbers[years] == len(rows[years])
        if self._n_names(top):  # With few names, it could as well be a round with a mistyped cell.
            pairs = zip(self.kinds[top], self.usual_kinds, strict=False)
            above = [kind for kind, below in pairs if below is Kind.NUMBER]
            n_names = above.count(Kind.WORD) + above.count(Kind.DATE)
            is_labelled = any(says(cell, SURE_LABEL, ROUND) for cell in rows[top])
            return top, True, 0 < n_names <= above.count(Kind.NUMBER) and not is_labelled
        top = next(
            i for i in candidates if n_numbers[i] or self.kinds[i][0] in (Kind.GAP, Kind.DATE)
        )
        return top, *_numbers_the_columns(rows[top], rows[top + 1 :])

    def _n_names(self, i: int) -> int:
        """How many different cells of row i could not belong to a round. A title has none."""
        cells = self.rows[i]
        is_title = sum(map(bool, cells)) < min(2, self.width)
        if is_title or (i in self.comments and len(cells) != self.width):
            return 0
        pairs = zip(cells, zip(self.kinds[i], self.usual_kinds, strict=False), strict=False)
        below = [self.rows[j] for j in self.full if j > i]  # An arm's name such as "N" recurs.
        labels = [c for c in cells if says(c, SURE_LABEL, ROUND) and all(c not in r for r in below)]
        return len({cell for cell, pair in pairs if pair in _NAME_ABOVE or cell in labels})

    def _continues_header(self, i: int) -> bool:
        return is_text(self.rows[i], self.gaps) and self.kinds[i][0] is not self.usual_kinds[0]

    def _names(self, top: int, start: int) -> list[str]:
        """The names in row `top`. If some repeat, those of the other header rows are added."""
        header, tiers = self.rows[top], []
        if len({*filter(None, header)}) < sum(map(bool, header)):
            tiers = [
                row for row in self.rows[:start] if len(row) == len(header) and row[-1].strip()
            ]
        names = [plain_spaces(" ".join(cells)) for cells in zip(*tiers or [header], strict=True)]
        first_column = [self.rows[i][0].strip() for i in self.full]
        if len(names) == self.width - 1 and _are_row_names(first_column):
            names.insert(0, "")  # R and printed DataFrames give their row names no heading.
        if self.spaced and len(names) > self.width:
            raise ValueError(
                f"{quote(self.sample[top])}, has {len(names)} names for {self.width} columns; put "
                "quotes round names with spaces, or set header to false if it is a title"
            )
        return names


def _uncommented(cells: list[str], spaced: bool) -> list[str]:
    """A header without the "# " that `np.savetxt` puts before it."""
    if spaced and cells[0] == "#" and len(cells) > 1:
        return cells[1:]
    return [cells[0].removeprefix("# "), *cells[1:]]


def _numbers(cells: list[str]) -> Floats:
    values = parse_numbers(cells, None)
    return values[np.isfinite(values)]


def are_years(cells: list[str], round_cells: list[str]) -> bool:
    """Whether the numbers in `cells` are years or dates in order, unlike those of a round."""
    if not any(cell.strip().isdecimal() for cell in cells[-3:]):
        return False
    years, others = _numbers(cells), _numbers(round_cells)
    if years.size < 2 or not is_whole(years) or abs(np.sign(np.diff(years)).sum()) < years.size - 1:
        return False
    is_near = (others > years.min() * 0.9) & (others < years.max() * 1.1)
    is_in_range = years.min() >= 1800 and years.max() <= 2100
    return (is_in_range or are_dates(years)) and 2 * is_near.sum() <= others.size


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
