"""From a file or an array to a `RewardTable`."""

import math
import os
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Set, Sized
from contextlib import contextmanager
from typing import Any

import numpy as np

from fidelity_gym._core import checks
from fidelity_gym._core.checks import Floats, short_repr
from fidelity_gym.rewards.tables.arms import guess_arms, label_columns, pick, unlikely_arms
from fidelity_gym.rewards.tables.cells import FORMULA_ERROR, Kind, kind_of, parse_number
from fidelity_gym.rewards.tables.files import read_file
from fidelity_gym.rewards.tables.grid import Column, Grid, from_array, from_frame, is_among, listed
from fidelity_gym.rewards.tables.layout import Layout
from fidelity_gym.rewards.tables.long import SET_PIVOT, why_not_wide, widen
from fidelity_gym.rewards.tables.order import DATE_ORDERS, oldest_first
from fidelity_gym.rewards.tables.table import RewardTable

_FILE_OPTIONS = f"Pick the arms with columns (--columns A,B), or for a long table {SET_PIVOT}"
_FRAME_OPTIONS = "Pass just the arms, as frame[arms].to_numpy(), or first use DataFrame.pivot"
_NINES = [10**n - 1 for n in range(2, 10)] + [99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]


def load_rewards(
    path: str | os.PathLike[str],
    columns: str | int | Iterable[str | int] | None = None,
    missing: str | float | Iterable[str | float] = (),
    drop_incomplete: bool = False,
    transform: str | None = None,
    scale: str | None = None,
    *,
    header: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    table: int | None = None,
    pivot: bool | str | int | Iterable[str | int] | None = None,
    repeats: str | None = None,
    fill: float | None = None,
    date_order: str | None = None,
) -> RewardTable:
    """Read base rewards, a row a round and a column an arm, from CSV, TSV, text, xlsx or npy.

    Args:
        path: The file. Its content decides the format.
        columns: The arms, by name or else by position from 0. By default, they are guessed.
        missing: One or more codes, such as -99.99, that stand for an empty cell.
        drop_incomplete: Drop a round that lacks a reward, or has a ratio over 0.
        transform: "ratio" divides each row by the one before in time, turning prices into
            returns. A ratio never spans an incomplete row.
        scale: "minmax" maps the whole table to [0, 1] with one affine map, last of all. Without
            it the rewards keep their units, and the environment takes their `reward_range`.
        header: Whether the table's first row holds names, where the file leaves it open.
        decimal: "." or ",", where the file leaves it open what 1,234 means.
        encoding: A text file's encoding, where the guess garbles the names.
        sheet: A workbook's sheet, where several hold tables.
        table: Which of several tables, one below the other, counted from 1.
        pivot: A long table's (round, arm, value) columns, or "round,arm,value". The round may
            have several, largest unit first. Given just (round, arm), the arm or True, the others
            are inferred. `columns` then picks arms by name, or the value column if it names one.
        repeats: "first" or "last" in the file, "mean" or "sum", of a pivoted arm's rewards in
            one round. By default they must agree, and count once.
        fill: The reward of a cell that has none, such as an item that a user didn't rate.
        date_order: "dmy", "mdy" or "ymd", where the file leaves it open what 01/02/03 means.

    Warns:
        UserWarning: The file was read, but probably not as it was meant.

    Raises:
        ValueError: The file is malformed or ambiguous. The message says where, and what to do.
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a file's path; got {short_repr(path)}")
    drop_incomplete = checks.flag("drop_incomplete", drop_incomplete)
    header = None if header is None else checks.flag("header", header)
    table = None if table is None else checks.whole("table", table, 1)
    fill = None if fill is None else checks.number("fill", fill, -math.inf, math.inf)
    for what, choice, known in (
        ("transform", transform, ["ratio"]),
        ("scale", scale, ["minmax"]),
        ("decimal", decimal, [".", ","]),
        ("repeats", repeats, ["first", "last", "mean", "sum"]),
        ("date_order", date_order, list(DATE_ORDERS)),
    ):
        if choice is not None:
            checks.one_of(what, choice, known)
    is_long = pivot is not None and pivot is not False
    if isinstance(pivot, Mapping | Set) or (repeats and not is_long):
        raise ValueError(f"set pivot to (round, arm, value), or True; got {short_repr(pivot)}")
    codes = [str(code).strip() for code in _one_or_more(missing)]
    gaps = {code for code in codes if np.isnan(parse_number(code))}
    numbers = [parse_number(code, decimal) for code in codes]
    wanted = None if columns is None else _one_or_more(columns)

    with _errors_name(source := os.fspath(path)):
        layout = Layout(header, decimal, table, gaps)
        grid = read_file(os.path.expanduser(path), layout, encoding, sheet)
        grid.date_order = date_order
        if is_long:
            if isinstance(pivot, str) and all(pivot != column.name for column in grid.columns):
                pivot = pivot.split(",")
            keys = [] if pivot is True else _one_or_more(pivot)
            if len(keys) < 3 and wanted is None:
                _doubt_empty(grid, f"To be sure of the rewards, {SET_PIVOT}")
            arms = widen(grid, keys, wanted, repeats, numbers)
        else:
            for column in grid.columns:
                column.blank_out(numbers)
            arms = _choose_arms(grid, wanted, _FILE_OPTIONS)
        values = np.column_stack([arm.values for arm in arms])
        if not drop_incomplete and fill is None:
            options = "drop_incomplete or fill" if np.isfinite(values).all(axis=1).any() else "fill"
            _check_complete(values, grid, arms, f"set {options}, or pick arms with columns")
        if transform and not is_long:
            rows = oldest_first(label_columns(grid.columns, arms), grid)
            values, grid.rows = values[rows], [grid.rows[i] for i in rows]
        _doubt_codes(values, grid)
        if fill is not None and (empty := ~np.isfinite(values)).any():
            grid.assumed.append(f"{empty.sum():,} of {empty.size:,} cells are filled with {fill:g}")
            values[empty] = fill
        if transform:
            values = _ratios(values, grid, arms, drop_incomplete)
        values = _complete_rounds(values, grid)
        return _table(source, _minmax(values) if scale else values, grid, arms)


def as_table(value: Any) -> RewardTable:
    """An environment's `base_rewards` as a table.

    A DataFrame loses its date and index columns as a file does. Every column of an array or of
    a nested list is an arm.
    """
    if isinstance(value, RewardTable):
        return value
    pandas = sys.modules.get("pandas")
    with _errors_name("base_rewards"):
        if pandas and isinstance(value, pandas.DataFrame):
            grid = from_frame(value)
            arms = _choose_arms(grid, None, _FRAME_OPTIONS)
            values = np.column_stack([arm.values for arm in arms])
        else:
            values = _copy_of_array(value)
            grid = from_array(values)
            arms = grid.columns
        _check_complete(values, grid, arms, "fill it in, or drop its row or its column")
        return _table("base_rewards", values, grid, arms)


@contextmanager
def _errors_name(source: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def _one_or_more(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _copy_of_array(value: Any) -> Floats:
    shape = getattr(value, "shape", ())
    if isinstance(value, list | tuple) and value and isinstance(value[0], Sized):
        shape = (len(value), len(value[0]))
    if shape:
        checks.check_size(shape[0], math.prod(shape[1:]))
    values = checks.float_array("the value", value, 2)
    if np.ma.is_masked(value):
        values[value.mask] = np.nan
    return values


def _choose_arms(grid: Grid, wanted: list[Any] | None, options: str) -> list[Column]:
    names = [column.name for column in grid.columns]
    if wanted is not None:
        arms = [grid.columns[j] for j in pick(names, wanted)]
        grid.left_out += [f"{c} (not in columns)" for c in grid.columns if c not in arms]
        return arms
    arms, notes = guess_arms(grid.columns)
    if not arms:
        raise ValueError(f"no column holds rewards; found {'; '.join(notes[:9]) or 'none at all'}")
    grid.left_out += notes
    _doubt_empty(grid, options)
    doubt, is_sure = why_not_wide(grid.columns, arms)
    if is_sure:
        raise ValueError(f"{doubt}. {options}. {listed(names)}")
    if not doubt and (odd := unlikely_arms(arms)):
        doubt = f"{odd[0]} is played as an arm, but looks like ids, a counter or another's copy"
    if doubt:
        grid.doubts.append(f"{doubt}. {options}. {listed(names)}")
    return arms


def _doubt_empty(grid: Grid, remedy: str) -> None:
    """Warn of empty columns, but not of the blank margins left and right of the table."""
    bare = [c for c in grid.columns if not (c.known().size or FORMULA_ERROR.match(c.cell(0)))]
    empty = [c for c in bare if all(kind_of(x) not in (Kind.WORD, Kind.DATE) for x in c.cells())]
    used = [c.position for c in grid.columns if c not in empty or c.name or any(c.cells())]
    if names := [str(c) for c in empty if used[0] <= c.position <= used[-1]]:
        cause = "as are formulas until a spreadsheet program saves their values"
        grid.doubts.append(f"{' and '.join(names[:9])}: left out as empty, {cause}. {remedy}")


def _check_complete(values: Floats, grid: Grid, arms: list[Column], remedy: str) -> None:
    if (gaps := ~np.isfinite(values)).any():
        i, j = divmod(int(gaps.argmax()), len(arms))
        cell = arms[j].cell(i)
        what = "the error of a spreadsheet's formula" if FORMULA_ERROR.match(cell) else "no reward"
        fault = f"holds {short_repr(cell)}, which is {what}" if cell else "is empty"
        share = f"{gaps.any(axis=1).sum():,} of {len(grid.rows):,} rounds are incomplete"
        causes = "".join(f". Note that {doubt}" for doubt in grid.doubts[:3])
        place = f"{grid.row_word} {grid.rows[i]}, {arms[j]}"
        raise ValueError(f"{place} {fault} ({share}); {remedy}{causes}")


def _doubt_codes(values: Floats, grid: Grid) -> None:
    """Warn of numbers such as 99 and -999, far from all others, which may stand for a gap."""
    is_nines = is_among(abs(values), _NINES)
    others = values[~is_nines & np.isfinite(values)]
    for code in np.unique(values[is_nines]) if others.size else ():
        if code < min(others.min(), 0) or code > 1.5 * abs(others).max():
            grid.doubts.append(f"{code:.7g} looks like a code; if it is one, put it in missing")


def _ratios(values: Floats, grid: Grid, arms: list[Column], drop_incomplete: bool) -> Floats:
    if len(values) < 2:
        raise ValueError("transform='ratio' needs at least two rows")
    values[np.isinf(values)] = np.nan  # Or a ratio over one would pass for 0.
    with np.errstate(all="ignore"):
        ratios = values[1:] / values[:-1]
    if not drop_incomplete and not np.isfinite(ratios).all():
        i, j = np.argwhere(~np.isfinite(ratios))[0]
        raise ValueError(
            f"{grid.row_word} {grid.rows[i]}, {arms[j]} is {values[i, j]:g}, so the next row has "
            "no ratio; set drop_incomplete, or leave transform out"
        )
    grid.rows = grid.rows[1:]
    return ratios


def _complete_rounds(values: Floats, grid: Grid) -> Floats:
    complete = np.isfinite(values).all(axis=1)
    if complete.all():
        return values
    if not complete.any():
        raise ValueError("every round is incomplete; pick fewer arms with columns, or set fill")
    dropped = np.flatnonzero(~complete)
    rows = ", ".join(str(grid.rows[i]) for i in dropped[:5]) + (", …" if dropped[5:].size else "")
    grid.left_out.append(f"incomplete rounds ({len(dropped):,}), at {grid.row_word} {rows}")
    return values[complete]


def _minmax(values: Floats) -> Floats:
    low, high = values.min(), values.max()
    if low == high:
        raise ValueError(f"every reward is {low:g}; in place of scale, give the reward_range")
    return (values / 2 - low / 2) / (high / 2 - low / 2)  # Halved, the range can't overflow.


def _table(source: str, values: Floats, grid: Grid, arms: list[Column]) -> RewardTable:
    for doubt in grid.doubts:
        warnings.warn(f"{source}: {doubt}", stacklevel=3)
    seen: Counter[str] = Counter()
    names = []
    for j, arm in enumerate(arms):
        name = arm.name or f"arm {j}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    values = checks.read_only(np.ascontiguousarray(values))
    return RewardTable(values, tuple(names), tuple(grid.left_out), (*grid.assumed, *grid.doubts))
