"""Delimited text: its encoding, its delimiter and its rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import BinaryIO

from fidelity_gym._core.checks import short_repr
from fidelity_gym.rewards.tables.cells import Kind, Row, kind_of

_DELIMITERS = "\t;| ,"  # The first wins a tie, so that "0,5 0,6" has two cells.
_SAMPLE_LINES = 100


def guess_encoding(start: bytes) -> str:
    """The encoding of a file that begins with `start`."""
    for encoding in ("utf-32", "utf-16"):  # UTF-32's byte order mark starts with UTF-16's.
        if start.startswith(("\ufeff".encode(f"{encoding}-le"), "\ufeff".encode(f"{encoding}-be"))):
            return encoding
    # In UTF-16 every digit has a zero byte on the same side.
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(start) / 4:
            return encoding
    with suppress(UnicodeDecodeError):
        codecs.getincrementaldecoder("utf-8")().decode(start)
        return "utf-8"

    from charset_normalizer import from_bytes

    words = b" ".join(line for line in start.splitlines() if not line.isascii())
    matches = from_bytes(words, cp_exclusion=["utf_16_le", "utf_16_be"])
    best = matches.best()
    # A few names can't tell the Latin code pages apart, so the commonest is preferred.
    if best is None or any("cp1252" in match.could_be_from_charset for match in matches):
        return "cp1252"
    return best.encoding


def decode(file: BinaryIO, encoding: str) -> io.TextIOWrapper:
    """`file` as text. A bad byte spoils only its own cell, which is then not a number."""
    try:
        is_utf8 = codecs.lookup(encoding).name == "utf-8"
        return io.TextIOWrapper(file, "utf-8-sig" if is_utf8 else encoding, errors="replace")
    except (LookupError, TypeError):
        raise ValueError(
            f"unknown encoding {short_repr(encoding)}; use a name such as 'utf-8' or 'cp1252'"
        ) from None


def guess_delimiter(sample: str) -> str:
    """The delimiter that gives the most numbers and leaves the fewest others in the text."""
    if "\0" in sample:
        raise ValueError("this is not text, xlsx or npy; unpack it, or save the table as CSV")
    lines = sample.split("\n")[:_SAMPLE_LINES]

    def score(delimiter: str) -> int:
        strays = set(_DELIMITERS) - {delimiter, " "}
        total = 0
        with suppress(csv.Error):
            for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
                for cell in cells:
                    if len(cells) > 1 and kind_of(cell) is Kind.NUMBER:
                        total += 1
                    else:
                        total -= sum(char in strays for char in cell)
        return total

    return max(_DELIMITERS, key=score)


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """The rows of a text. A space as `delimiter` stands for any run of spaces and tabs."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    swallowed_row = re.compile(rf"\n.*\d *[{delimiter}] *[-+.]?\d")
    row = 1
    try:
        for cells in reader:
            if reader.line_num > row and any(map(swallowed_row.search, cells)):
                raise csv.Error("a cell runs on into the next rows")
            yield row, cells
            row = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"row {row}: {error}; look for a quote that is not closed") from None
