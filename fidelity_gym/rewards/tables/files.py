"""Opening a file of any of the formats, which its first bytes tell apart."""

import io
import math
import re
import zipfile
from collections.abc import Iterator
from os import PathLike
from typing import IO, Any, BinaryIO

import numpy as np

from fidelity_gym._core.checks import check_size, float_array, one_of
from fidelity_gym.rewards.tables import text
from fidelity_gym.rewards.tables.cells import Kind, kind_of
from fidelity_gym.rewards.tables.grid import Grid, from_array
from fidelity_gym.rewards.tables.layout import Layout

_SAMPLE_BYTES = 1 << 18
_FILLED_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>/]*><(?:v>|is>|f)')
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_file(
    path: str | PathLike[str], layout: Layout, encoding: str | None, sheet: str | None
) -> Grid:
    """All the columns of the table at `path`."""
    with open(path, "rb") as file:
        if not file.seekable():
            raise ValueError("a pipe can't be read; save the table to a file")
        start = file.read(_SAMPLE_BYTES)
        file.seek(0)
        if start.startswith((_ZIP, _OLD_EXCEL)):
            return _read_workbook(file, sheet, layout)
        if sheet is not None:
            raise ValueError("this is not a workbook; leave sheet out")
        if start.startswith(np.lib.format.MAGIC_PREFIX):
            return _read_npy(file)
        return _read_text(file, start, encoding, layout)


def _read_npy(file: BinaryIO) -> Grid:
    npy = np.lib.format
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if len(shape) != 2 or dtype.kind not in "biuf":
        raise ValueError(f"got {dtype} of shape {shape}; save a rounds × arms array of numbers")
    check_size(*shape)
    file.seek(0)
    return from_array(float_array("the array", np.load(file, allow_pickle=False), 2))


def _read_text(file: BinaryIO, start: bytes, encoding: str | None, layout: Layout) -> Grid:
    n_lines = sum(block.count(b"\n") or block.count(b"\r") for block in _blocks(file))
    file.seek(0)
    codec = text.guess_encoding(start) if encoding is None else encoding
    with text.decode(file, codec) as lines:
        delimiter = text.guess_delimiter(lines.read(_SAMPLE_BYTES) + lines.readline())
        lines.seek(0)
        grid = layout.read(text.split_rows(lines, delimiter), n_lines, delimiter)
    if encoding is None and not codec.startswith("utf"):
        grid.assumed.append(f"the encoding is {codec}; if the names look wrong, set encoding")
    return grid


def _read_workbook(file: BinaryIO, sheet: str | None, layout: Layout) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(_checked_workbook(file))
        names = book.sheet_names if sheet is None else [one_of("sheet", sheet, book.sheet_names)]
        sheets = {name: book.get_sheet_by_name(name) for name in names}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise ValueError(f"can't read this as a workbook ({error}); save it as CSV") from None
    tables = [name for name in names if _holds_a_table(sheets[name])] or names[:1]
    if len(tables) > 1:
        raise ValueError(f"several sheets hold tables; set sheet to one of: {', '.join(tables)}")
    cells = sheets[tables[0]].to_python(skip_empty_area=False)
    rows = ((number, list(map(_as_text, row))) for number, row in enumerate(cells, 1))
    grid = layout.read(rows, len(cells), None)
    grid.left_out += [f"sheet {name!r}" for name in book.sheet_names if name != tables[0]]
    return grid


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: file.read(1 << 20), b"")


def _checked_workbook(file: BinaryIO) -> IO[bytes]:
    """A copy of an xlsx in which errors such as #DIV/0! are text, since calamine drops them.

    It is refused by its farthest filled cells, since calamine allocates all that they span.
    """
    if not zipfile.is_zipfile(file):
        file.seek(0)
        return file
    copied = zipfile.ZipFile(copy := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1)
    with zipfile.ZipFile(file) as archive, copied:
        for name in archive.namelist():
            part, height, width = archive.open(name), 0, 0
            with copied.open(name, "w") as target:
                for block in _blocks(part):
                    if cells := _FILLED_CELL.findall(block):
                        letters = max({column for column, _ in cells}, key=lambda c: (len(c), c))
                        last = sum((x - 64) * 26**place for place, x in enumerate(letters[::-1]))
                        height, width = max(height, int(cells[-1][1])), max(width, last)
                        check_size(height, width)
                    target.write(block.replace(b' t="e"', b' t="str"'))
    copy.seek(0)
    return copy


def _holds_a_table(sheet: Any) -> bool:
    rows = sheet.to_python(nrows=50)
    kinds = ([kind_of(_as_text(cell)) for cell in row if cell != ""] for row in rows)
    return sum(row.count(Kind.NUMBER) + (len(row) > 2) > 1 for row in kinds) > 1


def _as_text(cell: object) -> str:
    """A workbook's cell as text. A float has no decimal mark, which would sway the text cells'."""
    if not isinstance(cell, float) or not math.isfinite(cell):
        return str(cell)
    if cell.is_integer():
        return str(int(cell))
    digits, exponent = f"{cell:.16e}".replace(".", "").split("e")
    return f"{digits}e{int(exponent) - 16}"
