"""Long tables, which have a row for each round and arm: knowing one, and making it wide."""

import re
import shlex
from collections.abc import Iterator
from functools import cache
from itertools import combinations
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np

from fidelity_gym._core.checks import Ints, check_size
from fidelity_gym.rewards.tables.arms import CHOICE, OUTCOME, ROUND, guess_arms, pick, says
from fidelity_gym.rewards.tables.cells import TIME_WORD, Kind, is_whole, kind_of
from fidelity_gym.rewards.tables.grid import Column, Grid

_YEAR_FIRST = re.compile(r"\d{4}\W?([QW]|\d\d\b)")


class Keys(NamedTuple):
    """Columns that seem to say which round and which arm a row is about."""

    evidence: tuple[int, bool, bool, float, int]
    """Best first: the arm is a label (1) or named as an arm (2); the round is a label; it is a
    time or a user; the share of the wide table that would be filled; few repeats."""
    is_regular: bool
    rounds: tuple[Column, ...]
    arm: Column


def check_wide(grid: Grid, arms: list[Column], in_file: bool) -> None:
    """Refuse a long table or a log of choices, or doubt a table that may be one."""
    if keys := max(_possible_keys(grid.columns, arms), key=lambda k: k.evidence, default=None):
        is_named, is_labelled, is_timed, _, repeats = keys.evidence
        values = [arm for arm in arms if arm not in (*keys.rounds, keys.arm)]
        is_sure = is_named > 1 or (is_named and (not values[1:] or (is_timed and keys.is_regular)))
        if values and (is_sure or not (is_named and is_labelled) or (is_timed and not repeats)):
            remedy = _remedy(keys.rounds, keys.arm, values) if in_file else "use DataFrame.pivot"
            message = (
                f"this looks like a long table, with a row for each {_names(keys.rounds)} and "
                f"{_names([keys.arm])}; {remedy}. If it is not, pick the arms with columns"
            )
            if is_sure:
                raise ValueError(message)
            return grid.doubts.append(message)
    outcomes = [arm for arm in arms if says(arm.name, OUTCOME)]
    choices = [c for c in grid.columns if says(c.name, CHOICE) and is_whole(c.known())]
    played = [c for c in choices if c in arms and c.name.lower() != "action"]  # Also a genre.
    if played or (len(outcomes) == 1 and (choices or arms[1:])):
        message = (
            f"to judge by {(choices + outcomes)[0]}, this is a log of choices, with no reward for "
            "the arms not played. If it is not, pick the arms with columns, or set pivot"
        )
        if choices and len(outcomes) == 1:
            raise ValueError(message)
        grid.doubts.append(message)


def widen(
    grid: Grid, pivot: list[Any], wanted: list[Any] | None, repeats: str | None, codes: list[float]
) -> list[Column]:
    """Make `grid` wide, and return its arms. `wanted` picks some, or else the one value column."""
    rounds, arm, value = _read_pivot(grid.columns, pivot, wanted)
    value.blank_out(codes)
    for key in (*rounds, arm):
        gaps = np.flatnonzero(np.isnan(key.values))
        for i in gaps[key[gaps].cells() == ""]:
            raise ValueError(f"row {grid.rows[i]}, {key} is empty; pivot needs it in every row")
    in_round, of_arm = _joint([_ranks(key) for key in rounds]), _ranks(arm)
    labels = [key[np.unique(in_round, return_index=True)[1]] for key in rounds]
    names = arm[np.unique(of_arm, return_index=True)[1]].cells().tolist()
    if len(labels[0].values) == len(in_round):
        raise ValueError(f"each {_names(rounds)} has one row: a log of choices can't be pivoted")
    spelling = {normalize("NFKC", name).casefold().strip(" ."): name for name in names}
    for name in sorted(set(names) - set(spelling.values())):
        grid.doubts.append(f"the arm {name!r} has a second spelling, which is another arm")
    picked = list(range(len(names)))
    if wanted is not None and not (len(wanted) == 1 and len(pivot) < 3):
        picked = pick(names, wanted, by_position=False)
        grid.left_out.append(f"{len(names) - len(picked):,} arms (not in columns)")
    check_size(len(labels[0].values), len(picked))
    grid.left_out += [f"{c} (not in pivot)" for c in grid.columns if c not in (*rounds, arm, value)]
    grid.assumed.append(f"{value} has a reward for each {_names([*rounds, arm])}")

    arms, n_repeats = [], 0
    rows_of = np.split(np.argsort(of_arm, kind="stable"), np.cumsum(np.bincount(of_arm)))
    for j in picked:
        rows = rows_of[j][:: -1 if repeats == "last" else 1]
        present, first, group = np.unique(in_round[rows], return_index=True, return_inverse=True)
        kept, given = value[rows[first]], value.values[rows]
        n_repeats += len(rows) - len(first)
        if repeats == "mean":
            kept.values = np.bincount(group, given) / np.bincount(group)
        elif not repeats:
            for i in np.flatnonzero(~np.isclose(given, kept.values[group], 0, 0, equal_nan=True)):
                raise ValueError(
                    f"rows {grid.rows[rows[first[group[i]]]]} and {grid.rows[rows[i]]} repeat a "
                    f"{_names(rounds)} for {names[j]!r}, with different rewards; mend them, or set "
                    "repeats to 'first', 'last' or 'mean'"
                )
        text = np.zeros(len(labels[0].values), np.dtypes.StringDType())
        arms.append(Column(j, names[j], np.full(len(text), np.nan), text))
        arms[-1].values[present] = kept.values
        text[present] = "" if kept.text is None else kept.text
    if n_repeats:
        grid.left_out.append(f"repeated rows ({n_repeats:,}), for the {repeats or 'same'} reward")
    grid.rows = [" ".join(cells) for cells in zip(*(c.cells() for c in labels), strict=True)]
    grid.columns, grid.row_word = labels + arms, " ".join(c.name or "round" for c in rounds)
    return arms


def _read_pivot(
    columns: list[Column], pivot: list[Any], wanted: list[Any] | None
) -> tuple[tuple[Column, ...], Column, Column]:
    """The columns of rounds, of arms and of values: as given, or else as the table shows."""
    names = [column.name for column in columns]
    given = [columns[j] for j in pick(names, pivot)] if pivot else []
    value = None
    if len(given) > 2 or (given[1:] and (says(given[1].name, OUTCOME) or not _is_key(given[1]))):
        value = given.pop()
    elif wanted and len(wanted) == 1:
        value = columns[pick(names, wanted)[0]]
    others = [column for column in columns if column is not value]
    is_open = False
    if len(given) < 2:
        found = list(_possible_keys(others, guess_arms(columns)[0], *given))
        if not found:
            raise ValueError(
                "found no columns that give each round a row for each arm, as in a log of choices; "
                "name them with pivot=(round, arm, value)"
            )
        best = max(found, key=lambda keys: keys.evidence)
        given = [*best.rounds, best.arm]
        rivals = [k for k in found if k.evidence[:3] == best.evidence[:3]]
        rivals = [k for k in rivals if len(k.rounds) <= len(best.rounds)]
        is_open = any((k.arm, k.evidence) != (best.arm, best.evidence) for k in rivals)
    *rounds, arm = given
    values = [value] if value else guess_arms([c for c in others if c not in given])[0]
    if not values or value in given:
        raise ValueError("pivot needs a column of rewards beside those of rounds and arms")
    if is_open or values[1:]:
        raise ValueError(f"pivot could be meant in several ways; {_remedy(rounds, arm, values)}")
    return tuple(rounds), arm, values[0]


def _possible_keys(
    columns: list[Column], arms: list[Column], given: Column | None = None
) -> Iterator[Keys]:
    """Rounds and arms that both recur, though hardly ever as a pair."""
    n, ranks, played = len(columns[0].values), cache(_ranks), set(arms)
    labels = [c for c in columns if c not in played and _is_key(c)][:6]
    unsure = [c for c in arms[:3] if c in columns and _is_key(c) and not says(c.name, OUTCOME)]
    named = [c for c in columns if says(c.name, CHOICE) and _is_key(c)]

    def recurs(rank: Ints) -> bool:
        return bool(1 < rank.max() + 1 < 0.9 * n)

    for arm in [given] if given else named or [c for c in labels + unsure if not _is_time(c)]:
        rest = [c for c in labels + unsure if c is not arm and recurs(ranks(arm))]
        rest = [c for c in rest if recurs(ranks(c))]
        for rounds in (keys for size in (1, 2, 3) for keys in combinations(rest, size)):
            if rounds[1:] and played.intersection(rounds):
                continue
            in_round, of_arm = _joint([ranks(c) for c in rounds]), ranks(arm)
            sizes, cells = [np.bincount(in_round), np.bincount(of_arm)], in_round * n + of_arm
            n_repeats = int((np.diff(np.sort(cells)) == 0).sum())
            if n_repeats > n / 5 or not recurs(in_round):
                continue
            filled = (n - n_repeats) / len(sizes[0]) / len(sizes[1])
            repeats_by_chance = np.prod([np.sum((size / n) ** 2) for size in sizes]) * n * n / 2
            is_regular = repeats_by_chance > 15 + 20 * n_repeats
            is_named = 2 if arm in named else int(arm is given or arm in labels)
            if is_named > 1 or arm is given or (is_named and rounds[0] in labels):
                is_regular |= not n_repeats and filled >= 0.75
            elif not is_regular:  # Rewards may be whole too, so ask for more than chance gives.
                is_sorted = any((np.diff(x) > 0).all() for x in (cells, of_arm * n + in_round))
                if not (is_sorted and filled == 1 and n >= 6):
                    continue
            evidence = is_named, rounds[0] in labels, all(map(_is_time, rounds)), filled, -n_repeats
            yield Keys(evidence, is_regular, rounds, arm)


def _is_key(column: Column) -> bool:
    return is_whole(column.known()) or says(column.name, ROUND)


def _is_time(column: Column) -> bool:
    ends = [cell.lower() for cell in column[[0, -1]].cells()]
    are_times = all(kind_of(cell) is Kind.DATE or TIME_WORD.fullmatch(cell) for cell in ends)
    return are_times or says(column.name, ROUND)


def _ranks(column: Column) -> Ints:
    """Each cell's rank among the different ones. Text keeps its order, unless it is ISO dates."""
    if column.text is None:
        return np.unique(column.values, return_inverse=True)[1]
    cells = column.cells().tolist()
    order = list(dict.fromkeys(cells))
    if all(map(_YEAR_FIRST.match, order)):
        order.sort()
    rank = {cell: i for i, cell in enumerate(order)}
    return np.array([rank[cell] for cell in cells], np.int64)


def _joint(ranks: list[Ints]) -> Ints:
    joint, *others = ranks
    for other in others:
        joint = np.unique(joint * len(other) + other, return_inverse=True)[1]
    return joint


def _names(columns: Any) -> str:
    return " and ".join(repr(c.name) if c.name else str(c) for c in columns)


def _remedy(rounds: Any, arm: Column, values: list[Column]) -> str:
    """A `pivot` to paste, in Python and on the command line."""
    value, *others = sorted(values, key=lambda column: not says(column.name, OUTCOME))
    keys = tuple(column.name or column.position for column in (*rounds, arm, value))
    flag = shlex.quote(",".join(map(str, keys)))
    hint = f", where {_names(others[:5])} could also be the value" if others else ""
    return f"set pivot={keys} (--pivot {flag}){hint}"
