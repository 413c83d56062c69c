"""Where the table lies among a file's rows: titles above, the header, and remarks below."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import zip_longest
from statistics import median_high, mode

import numpy as np

from fidelity_gym._core.checks import brief
from fidelity_gym.rewards.tables.arms import SUMMARY, is_label_name
from fidelity_gym.rewards.tables.cells import Kind, kind_of, parse_numbers
from fidelity_gym.rewards.tables.text import Row

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$|\d+$)")  # But not #N/A, #DIV/0! or the label #12.
_NAME_ABOVE = {(Kind.WORD, Kind.NUMBER), (Kind.WORD, Kind.DATE), (Kind.DATE, Kind.NUMBER)}


def quote(row: Row) -> str:
    """A row as a note names it."""
    return f"row {row[0]}, {brief(' '.join(' '.join(row[1]).split()))}"


def filled_rows(rows: Iterable[Row], left_out: list[str]) -> Iterator[Row]:
    """The rows that hold something. Blank lines go without a note; empty cells get one."""
    empty = 0
    for row in rows:
        if any(map(str.strip, row[1])):
            yield row
        else:
            empty += len(row[1]) > 1
    if empty:
        left_out.append(f"empty rows ({empty:,})")


def rounds(rows: Iterable[Row], gaps: Collection[str], left_out: list[str]) -> Iterator[Row]:
    """The rows below the header, but for comments, totals and remarks at the end."""
    remarks: list[Row] = []
    for row in rows:
        first = next(filter(None, map(str.strip, row[1])))
        if first[0].isdigit():  # Nearly every row, so spare it the slower tests.
            pass
        elif _COMMENT.match(first) or SUMMARY.fullmatch(first):
            left_out.append(f"{quote(row)} (a comment or a total)")
            continue
        elif sum(map(bool, row[1])) == 1 and kind_of(first, gaps) is Kind.WORD:
            remarks.append(row)
            continue
        if remarks:
            yield from remarks
            remarks.clear()
        yield row
    left_out.extend(f"{quote(row)} (below the table)" for row in remarks)


def split_top(
    sample: list[Row], header: bool | None, gaps: Collection[str], spaced: bool
) -> tuple[list[Row], list[str] | None, list[Row]]:
    """Split a file's first rows into titles, the header's names if any, and the body.

    `spaced` says that spaces part the cells, so that a title or a name may fall into several.
    """
    kinds = [[kind_of(cell, gaps) for cell in cells] for _, cells in sample]
    counts = [
        0 if _COMMENT.match(cells[0]) else row.count(Kind.NUMBER)
        for (_, cells), row in zip(sample, kinds, strict=True)
    ]
    if not any(counts):
        raise ValueError("found no rows of numbers; the table needs a row a round, a column an arm")
    usual_count = median_high(filter(None, counts))
    full = [i for i, count in enumerate(counts) if count >= usual_count]
    # The first full row may itself be a header of numbers, so it has no say in the columns' kinds.
    body_kinds = zip_longest(*(kinds[i] for i in full[1:] or full), fillvalue=Kind.EMPTY)
    usual = [mode(column) for column in body_kinds]
    width = mode(len(kinds[i]) for i in full)

    def name_count(i: int) -> int:
        cells = _uncommented(sample[i][1], spaced)
        is_title = sum(map(bool, cells)) < min(2, width) or (
            _COMMENT.match(sample[i][1][0]) and len(cells) != width
        )
        return 0 if is_title else len(_evident_names(cells, usual, gaps))

    # A title lies above the header, so the later row wins a tie.
    top = max(reversed(range(full[0] + 1)), key=name_count)
    if name_count(top):
        if header is None:
            _check_not_a_round(sample[top], usual, gaps)
        has_header = header is not False
        top += not has_header and not counts[top]
    else:
        top = next(i for i, row in enumerate(kinds) if counts[i] or row[0] in (Kind.GAP, Kind.DATE))
        has_header = (
            _is_numeric_header(sample[top], sample[top + 1 :]) if header is None else header
        )
    if not has_header:
        return sample[:top], None, sample[top:]

    names = [" ".join(cell.split()) for cell in _uncommented(sample[top][1], spaced)]
    first_cells = [sample[i][1][0].strip() for i in full]
    if len(names) == width - 1 and _are_row_names(first_cells):
        names.insert(0, "")  # R and printed DataFrames give their row names no heading.
    if spaced and len(names) > width:
        raise ValueError(
            f"{quote(sample[top])}, has {len(names)} names for {width} columns; put quotes "
            "round names with spaces, or set header to false if it is a title"
        )
    return sample[:top], names, sample[top + 1 :]


def _uncommented(cells: list[str], spaced: bool) -> list[str]:
    """A header without the "# " that `np.savetxt` puts before it."""
    if spaced and cells[0] == "#" and len(cells) > 1:
        return cells[1:]
    return [cells[0].removeprefix("# "), *cells[1:]]


def _evident_names(cells: list[str], usual: list[Kind], gaps: Collection[str]) -> set[str]:
    """The cells that could not belong to a round, given each column's usual kind."""
    return {
        cell
        for cell, kind in zip(cells, usual, strict=False)
        if (kind_of(cell, gaps), kind) in _NAME_ABOVE or is_label_name(cell)
    }


def _are_row_names(cells: list[str]) -> bool:
    """Whether a column holds text, a count from 0 or 1, or rising dates such as 192607."""
    if not all(map(str.isdecimal, cells)):
        return all(kind_of(cell) is not Kind.NUMBER for cell in cells)
    first, *others = numbers = [int(cell) for cell in cells]
    if first <= 1:
        return others == list(range(first + 1, first + len(cells)))
    return first >= 1800 and numbers == sorted(set(numbers))


def _check_not_a_round(row: Row, usual: list[Kind], gaps: Collection[str]) -> None:
    """Refuse a header that could as well be a round with a mistyped cell."""
    above_numbers = [cell for cell, kind in zip(row[1], usual, strict=False) if kind is Kind.NUMBER]
    kinds = Counter(kind_of(cell, gaps) for cell in above_numbers)
    n_names = kinds[Kind.WORD] + kinds[Kind.DATE]
    if 0 < n_names <= kinds[Kind.NUMBER] and not any(map(is_label_name, row[1])):
        raise _header_in_doubt(row)


def _is_numeric_header(row: Row, below: list[Row]) -> bool:
    """Whether `row` numbers the columns, as pandas' 0,1,2 does."""
    cells = [cell.strip() for cell in row[1] if cell.strip()]
    if not below or len(set(cells)) < max(2, len(cells)):
        return False
    body = [cell.strip() for _, others in below for cell in others if cell.strip()]
    if any(cells == [str(start + j) for j in range(len(cells))] for start in (0, 1)):
        has_corner = not row[1][0].strip() and below[0][1][0].strip()
        if not has_corner and any(
            cell.isdecimal() and int(cell) >= int(cells[-1]) for cell in body
        ):
            raise _header_in_doubt(row)
        return True
    # Ids, prices or doses may name the arms: a first row unlike all the rest is suspect.
    first, rest = (np.abs(parse_numbers(texts, None)) for texts in (cells, body))
    alone_above_one = (first > 1).all() and not (rest > 1).any()
    alone_not_binary = not np.isin(first, (0, 1)).any() and np.isin(rest, (0, 1)).all()
    if len(below) > 2 and (alone_above_one or alone_not_binary):
        raise _header_in_doubt(row)
    return False


def _header_in_doubt(row: Row) -> ValueError:
    return ValueError(
        f"{quote(row)}, may be a header or the first round; set header to true or false"
    )
