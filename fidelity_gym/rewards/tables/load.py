"""From a file or an array to a `RewardTable`."""

import math
import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import Any

import numpy as np

from fidelity_gym._core.checks import (
    Floats,
    brief,
    check_size,
    flag,
    float_array,
    one_of,
    read_only,
)
from fidelity_gym.rewards.tables.arms import Column, guess_arms, pick_arms, runs_backwards
from fidelity_gym.rewards.tables.cells import parse_number
from fidelity_gym.rewards.tables.files import read_file
from fidelity_gym.rewards.tables.grid import Grid, from_array, from_frame
from fidelity_gym.rewards.tables.table import RewardTable

_USUAL_CODES = (-99, -99.9, -99.99, -999, -999.9, -9999)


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
) -> RewardTable:
    """Read base rewards, a row a round and a column an arm, from CSV, TSV, text, xlsx or npy.

    Args:
        path: The file. Its content decides the format.
        columns: The arms, by name or by position from 0. By default, every column but the
            empty ones and those of text, dates, times or round numbers.
        missing: One or more codes, such as -99.99, that stand for an empty cell.
        drop_incomplete: Drop a round that lacks a reward, where the default is an error.
        transform: "ratio" divides each row by the one before, turning prices into returns.
            A ratio never spans an incomplete row: both rounds that need the row are dropped.
        scale: "minmax" maps the whole table to [0, 1] with one affine map.
        header: Whether the table's first row holds names, where the file leaves it open.
        decimal: "." or ",", where the file leaves it open what 1,234 means.
        encoding: A text file's encoding, where the guess garbles the names.
        sheet: A workbook's sheet, where several hold tables.

    Raises:
        ValueError: The file is malformed or ambiguous. The message says where, and what to do.
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a file's path; got {brief(path)}")
    drop_incomplete = flag("drop_incomplete", drop_incomplete)
    header = None if header is None else flag("header", header)
    for what, choice, known in (
        ("transform", transform, ["ratio"]),
        ("scale", scale, ["minmax"]),
        ("decimal", decimal, [".", ","]),
    ):
        if choice is not None:
            one_of(what, choice, known)
    codes = [str(code).strip() for code in _one_or_more(missing)]

    with _errors_name(os.fspath(path)):
        gaps = {code for code in codes if np.isnan(parse_number(code))}
        grid = read_file(
            path, header=header, decimal=decimal, encoding=encoding, sheet=sheet, gaps=gaps
        )
        _blank_out(grid, [parse_number(code, decimal) for code in codes])
        arms = _choose_arms(grid, columns)
        if not drop_incomplete:
            _check_complete(grid, arms, "mend it, set drop_incomplete, or pick arms with columns")
        values = np.column_stack([arm.values for arm in arms])
        if (lowest := np.fmin.reduce(values, axis=None)) in _USUAL_CODES:
            grid.assumed.append(f"{lowest:g} is a reward; if it is a code, put it in missing")
        if transform:
            values = _ratios(values, grid, arms, drop_incomplete)
        values = _complete_rounds(values, grid)
        return _table(_minmax(values) if scale else values, grid, arms)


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
            arms = _choose_arms(grid, None)
            values = np.column_stack([arm.values for arm in arms])
        else:
            values = _copy_of_array(value)
            grid = from_array(values)
            arms = grid.columns
        _check_complete(grid, arms, "fill it in, or drop its row or its column")
        return _table(values, grid, arms)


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
        check_size(shape[0], math.prod(shape[1:]))
    values = float_array("the value", value, 2)
    if np.ma.is_masked(value):
        values[value.mask] = np.nan
    return values


def _blank_out(grid: Grid, codes: list[float]) -> None:
    """Turn the codes into NaN, also as a float32 file rounds them."""
    with np.errstate(over="ignore"):
        codes = [*codes, *np.array(codes, np.float32)]
    for column in grid.columns:
        coded = np.isin(column.values, codes)
        if coded.any() and np.isfinite(column.values[: coded.argmax()]).all():
            column.first_gap = f"{column.values[coded.argmax()]:g}"
        column.values[coded] = np.nan


def _choose_arms(grid: Grid, wanted: object) -> list[Column]:
    if wanted is None:
        arms, notes = guess_arms(grid.columns)
    else:
        arms = pick_arms(grid.columns, _one_or_more(wanted))
        picked = {arm.position for arm in arms}
        notes = [f"{c} (not in columns)" for c in grid.columns if c.position not in picked]
    if not arms:
        raise ValueError(f"no column holds rewards; found {'; '.join(notes) or 'none at all'}")
    grid.left_out += notes
    return arms


def _check_complete(grid: Grid, arms: list[Column], remedy: str) -> None:
    if incomplete := [arm for arm in arms if not np.isfinite(arm.values).all()]:
        arm = min(incomplete, key=lambda arm: int(np.isfinite(arm.values).argmin()))
        i = int(np.isfinite(arm.values).argmin())
        cell = str(arm.values[i]) if arm.first_gap is None else arm.first_gap
        fault = f"holds {brief(cell)}, which is not a reward" if cell else "is empty"
        raise ValueError(f"row {grid.rows[i]}, {arm} {fault}; {remedy}")


def _ratios(values: Floats, grid: Grid, arms: list[Column], drop_incomplete: bool) -> Floats:
    if len(values) < 2:
        raise ValueError("transform='ratio' needs at least two rows")
    values[np.isinf(values)] = np.nan  # Or a ratio over one would pass for 0.
    with np.errstate(all="ignore"):
        ratios = values[1:] / values[:-1]
    if not drop_incomplete and not np.isfinite(ratios).all():
        i, j = np.argwhere(~np.isfinite(ratios))[0]
        raise ValueError(
            f"row {grid.rows[i]}, {arms[j]} is {values[i, j]:g}, so the next row has no ratio; "
            "set drop_incomplete, or leave transform out"
        )
    labels = (column for column in grid.columns if all(column is not arm for arm in arms))
    if late_first := next(filter(runs_backwards, labels), None):
        grid.assumed.append(f"the oldest row is first, though {late_first} runs backwards")
    grid.rows = grid.rows[1:]
    return ratios


def _complete_rounds(values: Floats, grid: Grid) -> Floats:
    complete = np.isfinite(values).all(axis=1)
    if complete.all():
        return values
    if not complete.any():
        raise ValueError("every round is incomplete; pick the arms with columns")
    dropped = np.flatnonzero(~complete)
    rows = ", ".join(str(grid.rows[i]) for i in dropped[:5]) + ", …" * (len(dropped) > 5)
    grid.left_out.append(f"incomplete rounds ({len(dropped):,}), at row {rows}")
    return values[complete]


def _minmax(values: Floats) -> Floats:
    low, high = values.min(), values.max()
    if low == high:
        raise ValueError(f"every reward is {low:g}, so there is no range to scale; leave scale out")
    return (values / 2 - low / 2) / (high / 2 - low / 2)  # Halved, the range can't overflow.


def _table(values: Floats, grid: Grid, arms: list[Column]) -> RewardTable:
    seen: Counter[str] = Counter()
    names = []
    for j, arm in enumerate(arms):
        name = arm.name or f"arm {j}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    values = read_only(np.ascontiguousarray(values))
    return RewardTable(values, tuple(names), tuple(grid.left_out), tuple(grid.assumed))
