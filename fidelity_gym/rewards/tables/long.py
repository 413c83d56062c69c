"""Long tables, which have a row for each round and arm: knowing one, and making it wide."""

import shlex
from collections.abc import Iterator
from functools import cache
from itertools import combinations
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np

from fidelity_gym._core.checks import Ints, check_size
from fidelity_gym.rewards.tables.arms import CHOICE, OUTCOME, ROUND, guess_arms, pick, says
from fidelity_gym.rewards.tables.cells import TIME_WORD, Kind, is_whole, kind_of, plain_spaces
from fidelity_gym.rewards.tables.dates import date_ranks, distinct
from fidelity_gym.rewards.tables.grid import Column, Grid


class Evidence(NamedTuple):
    """The signs that some columns are a long table's keys. Tuples compare by the strongest."""

    arm: int  # 2 if its name says "arm" or the like, 1 if it holds no rewards, otherwise 0
    round_is_label: bool
    round_is_time: bool  # or a user
    filled_share: float  # of the wide table
    minus_repeats: int


class Keys(NamedTuple):
    """Columns that seem to say which round and which arm a row is about."""

    evidence: Evidence
    is_regular: bool  # far fewer pairs repeat than chance would give, or nearly all occur once
    rounds: tuple[Column, ...]
    arm: Column


def check_wide(grid: Grid, arms: list[Column], in_file: bool) -> None:
    """Refuse a long table or a log of choices, or doubt a table that may be one."""
    if keys := max(_possible_keys(grid.columns, arms), key=lambda k: k.evidence, default=None):
        signs = keys.evidence
        values = [arm for arm in arms if arm not in (*keys.rounds, keys.arm)]
        is_panel = signs.round_is_time and keys.is_regular
        is_sure = signs.arm == 2 or (signs.arm == 1 and (len(values) == 1 or is_panel))
        plays_a_key = not (signs.arm and signs.round_is_label)
        if values and (is_sure or plays_a_key or (signs.round_is_time and not signs.minus_repeats)):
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
    if arm.text is not None and any(name != plain_spaces(name) for name in distinct(arm)[0]):
        grid.assumed.append(f"non-breaking or repeated spaces in {arm} are single spaces")
        arm.text = np.array([plain_spaces(cell) for cell in arm.text.tolist()], arm.text.dtype)
    in_round, of_arm = _round_ranks(rounds, grid), _ranks(arm)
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
    """Columns whose cells each recur, though hardly ever together, as rounds and arms do."""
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
            is_time = all(map(_is_time, rounds))
            evidence = Evidence(is_named, rounds[0] in labels, is_time, filled, -n_repeats)
            yield Keys(evidence, is_regular, rounds, arm)


def _is_key(column: Column) -> bool:
    return is_whole(column.known()) or says(column.name, ROUND)


def _is_time(column: Column) -> bool:
    ends = [cell.lower() for cell in column[[0, -1]].cells()]
    are_times = all(kind_of(cell) is Kind.DATE or TIME_WORD.fullmatch(cell) for cell in ends)
    return are_times or says(column.name, ROUND)


def _ranks(column: Column) -> Ints:
    """Each cell's rank among the different ones. Numbers are sorted, and text keeps its order."""
    if column.text is None:
        return np.unique(column.values, return_inverse=True)[1]
    return distinct(column)[1]


def _round_ranks(keys: tuple[Column, ...], grid: Grid) -> Ints:
    """Each row's round. A date may be spread over the columns, as 2021 beside "Jan" or "Q1"."""
    if len(keys) == 2 and keys[0].text is None and keys[1].text is not None:
        date = keys[0].cells() + " " + keys[1].cells()
        if kind_of(date[0]) is Kind.DATE:
            keys = (Column(0, f"{keys[0].name} {keys[1].name}", np.full(len(date), np.nan), date),)
    dates = [date_ranks(key, grid) for key in keys]
    return _joint([_ranks(k) if d is None else d for k, d in zip(keys, dates, strict=True)])


def _joint(ranks: list[Ints]) -> Ints:
    """One rank for each row, by the first of `ranks`, then by the second, and so on."""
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
