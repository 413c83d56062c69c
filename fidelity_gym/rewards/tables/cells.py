"""What a cell of text holds, and the number that it spells."""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from enum import Enum, auto

import numpy as np

from fidelity_gym._core.checks import Floats, short_repr

Row = tuple[int, list[str]]
"""A row's number in its file, from 1, and its cells."""

_OTHER_MARK = {".": ",", ",": "."}
_NUMBER_WITH = {
    mark: re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|\d+|(?=\.\d))"
        rf"(?:[{mark}]\d+|\.(?!\d))?(?:e[-+]?\d{{1,3}})?%?"
    )
    for mark, other in _OTHER_MARK.items()
}
_TYPOGRAPHY = str.maketrans("−–’", "--'", "$€£¥\u200b\u200e\u200f\ufeff")
_TRUTH = {"true": "1", "false": "0"}
_GAP = re.compile(r"n/?a|<na>|nan|nat|null|none|[-+]?inf|[-–—.?]+", re.IGNORECASE)
FORMULA_ERROR = re.compile(r"#(N/A|\S+[!?])", re.IGNORECASE)  # A spreadsheet's, such as #DIV/0!
COMMENT = re.compile(r"#(?![A-Z/]+$|\S+[!?]$|\d+$)")  # But not #N/A, #DIV/0! or the label #12.
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(r?uary|ch|il|e|y|ust|t|t?ember|ober)?"
_WEEKDAY = r"(mon|tue|wed|thu|fri|sat|sun)(\w*day)?"
TIME_WORD = re.compile(rf"{_MONTH}|{_WEEKDAY}|[ap]m|q\d|morning|evening")
_DATE = re.compile(  # Only how a date or a time starts; the module `dates` reads it.
    rf"({_WEEKDAY}\W+)?(\d+[-/.] ?\d+[-/.] ?\d|\d+:\d\d|\d{{4}}[-/ ]?[-/qwm]\d"
    rf"|(\d\d?/|q\d\W*)\d{{4}}|\d+(st|nd|rd|th)?\W*{_MONTH}(\b|\d)|{_MONTH}\W*\d)",
    re.IGNORECASE,
)


class Kind(Enum):
    """What a cell holds. A gap stands where a number should, as NA does."""

    EMPTY = auto()
    GAP = auto()
    NUMBER = auto()
    DATE = auto()
    WORD = auto()


def quote(row: Row) -> str:
    """A row as a note names it."""
    return f"row {row[0]}, {short_repr(plain_spaces(' '.join(row[1])))}"


def plain_spaces(text: str) -> str:
    """`text` with one ordinary space for each run of spaces, non-breaking ones included."""
    return " ".join(text.split())


def kind_of(cell: str, gaps: Collection[str] = ()) -> Kind:
    """The kind of `cell`, where `gaps` are the user's own words for a missing value."""
    cell = cell.strip()
    if not cell:
        return Kind.EMPTY
    if cell in gaps or _GAP.fullmatch(cell) or FORMULA_ERROR.fullmatch(cell):
        return Kind.GAP
    if _possible_marks(_tidy(cell)):
        return Kind.NUMBER
    return Kind.DATE if _DATE.match(cell) else Kind.WORD


def is_text(cells: list[str], gaps: Collection[str]) -> bool:
    """Whether a row starts with a word, and has no number and no gap such as NA."""
    if cells[-1].replace(".", "").isdecimal():  # A quick answer for nearly every row.
        return False
    first, *others = filter(str.strip, cells)
    are_words = all(kind_of(cell, gaps) in (Kind.WORD, Kind.DATE) for cell in reversed(others))
    return are_words and kind_of(first, gaps) is Kind.WORD


def parse_number(cell: str, decimal: str | None = None) -> float:
    """The number in `cell`, or NaN. `decimal` decides only what can be read both ways: 1,234."""
    text = _tidy(cell)
    marks = _possible_marks(text)
    if not marks:
        return math.nan
    mark = decimal if decimal in marks else marks[0]
    text = re.sub(f"[{_OTHER_MARK[mark]} ']", "", text).replace(",", ".")
    # Dividing a float by 100 would round twice.
    return float(Decimal(text[:-1]) / 100 if text.endswith("%") else text)


def parse_numbers(cells: Sequence[str], decimal: str | None) -> Floats:
    """`parse_number` of each cell, several times faster where all are plain numbers."""
    joined = "\0".join(cells)
    misleads_float = "_" in joined or (decimal == "," and "." in joined)
    if not misleads_float:
        plain = joined.replace(",", ".") if decimal == "," else joined
        plain = plain.replace("%", "e-2")
        with suppress(ValueError):
            texts = cells if plain == joined else plain.split("\0")
            texts = [text or "nan" for text in texts] if "" in texts else texts
            return np.fromiter(map(float, texts), np.float64).reshape(len(cells))
    numbers = {cell: parse_number(cell, decimal) for cell in set(cells)}
    return np.array([numbers[cell] for cell in cells])


def is_whole(values: Floats) -> bool:
    return bool((values == np.floor(values)).all())


def guess_decimal(rows: Iterable[Row], semicolons: bool, remedy: str) -> str | None:
    """The decimal mark that `rows` use, or None if no number has a point or a comma."""
    shown: set[str] = set()
    doubts: dict[str, str] = {}
    marked = ((n, cell) for n, cells in rows for cell in cells if "." in cell or "," in cell)
    for row, cell in marked:
        marks = _possible_marks(_tidy(cell))
        if len(marks) == 1:
            shown.update(marks)
        elif marks:
            doubts.setdefault("," if "," in cell else ".", f"{cell.strip()!r} in row {row}")
    if len(shown) == 1:
        return shown.pop()
    # 1.234 is taken at face value unless the file has the habits of a decimal-comma locale.
    if "," in doubts or (doubts and (semicolons or shown)):
        raise ValueError(
            f"{next(iter(doubts.values()))} may have a decimal mark or a thousands separator; "
            + remedy
        )
    return "." if shown or doubts else None


def _tidy(cell: str) -> str:
    """`cell` without padding, currency signs or spreadsheet formatting: (3) becomes -3."""
    if not cell.isascii() or "$" in cell:
        cell = re.sub(r"\s", " ", cell.translate(_TYPOGRAPHY))
    text = cell.strip().strip("'").lower().replace(" %", "%")
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1].strip()
    return _TRUTH.get(text, text)


def _possible_marks(text: str) -> list[str]:
    return [mark for mark, pattern in _NUMBER_WITH.items() if pattern.fullmatch(text)]
