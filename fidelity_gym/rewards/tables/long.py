"""Long tables, which have a row for each round and arm: knowing one, and making it wide."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np

from fidelity_gym._core.checks import Ints, check_size
from fidelity_gym.rewards.tables.arms import CHOICE, OUTCOME, ROUND, guess_arms, pick, says
from fidelity_gym.rewards.tables.cells import TIME_WORD, Kind, is_whole, kind_of, plain_spaces
from fidelity_gym.rewards.tables.grid import TEXT, Column, Grid, first_rows, joint_ranks, listed
from fidelity_gym.rewards.tables.order import rank_rounds

SET_PIVOT = "set pivot=(round, arm, value) (--pivot ROUND,ARM,VALUE)"
_LOG = "a log of choices, which has no reward for the arms not played"


class Keys(NamedTuple):
    """Columns that may be a long table's keys. The first four fields rank such guesses."""

    arm_sign: int  # 2 if its name says "arm" or the like, 1 if it holds no rewards, otherwise 0
    round_is_label: bool
    round_is_time: bool  # or a user
    fit: tuple[float, int]  # the share of the wide table that is filled, and minus the repeats
    is_regular: bool  # far fewer pairs repeat than chance would give, or nearly all occur once
    rounds: tuple[Column, ...]
    arm: Column


def why_not_wide(columns: list[Column], arms: list[Column]) -> tuple[str, bool]:
    """What suggests a long table or a log of choices, if anything, and whether it is sure."""
    keys = max(_possible_keys(columns, arms), key=lambda k: k[:4], default=None)
    if keys and (values := set(arms) - {*keys.rounds, keys.arm}):
        is_panel = keys.round_is_time and keys.is_regular
        is_sure = keys.arm_sign == 2 or (keys.arm_sign == 1 and (len(values) == 1 or is_panel))
        plays_a_key = not (keys.arm_sign and keys.round_is_label)
        if is_sure or plays_a_key or (keys.round_is_time and not keys.fit[1]):
            return "this looks like a long table, with a row for each round and arm", is_sure
    outcomes = [arm for arm in arms if says(arm.name, OUTCOME)]
    choices = [c for c in columns if says(c.name, CHOICE) and is_whole(c.known())]
    played = [c for c in choices if c in arms and c.name.lower() != "action"]  # Also a genre.
    if played or (len(outcomes) == 1 and (choices or arms[1:])):
        is_sure = bool(choices) and len(outcomes) == 1
        return f"to judge by {(choices + outcomes)[0]}, this is {_LOG}", is_sure
    return "", False


def widen(
    grid: Grid, pivot: list[Any], wanted: list[Any] | None, repeats: str | None, codes: list[float]
) -> list[Column]:
    """Make `grid` wide, and return its arms. `wanted` picks some, or else the one value column."""
    rounds, arm, value = _read_pivot(grid, pivot, wanted)
    value.blank_out(codes)
    for key in (*rounds, arm):
        gaps = np.flatnonzero(np.isnan(key.values))
        for i in gaps[key[gaps].cells() == ""]:
            raise ValueError(f"row {grid.rows[i]}, {key} is empty; pivot needs it in every row")
    names = arm[first_rows(of_arm := arm.ranks())].cells().tolist()
    if (plain := [plain_spaces(name) for name in names]) != names:
        grid.assumed.append(f"non-breaking or repeated spaces in {arm} are single spaces")
        arm.text = np.array(plain, TEXT)[of_arm]
        names = arm[first_rows(of_arm := arm.ranks())].cells().tolist()
    in_round = rank_rounds(rounds, of_arm, grid)
    labels = [key[first_rows(in_round)] for key in rounds]
    grid.row_word = " ".join(key.name or "round" for key in rounds)
    _check_no_log(in_round, of_arm, grid)
    spelling = {normalize("NFKC", name).casefold().strip(" ."): name for name in names}
    for name in sorted(set(names) - set(spelling.values()))[:1]:
        grid.doubts.append(f"the arm {name!r} has a second spelling, which is another arm")
    picked = list(range(len(names)))
    if wanted is not None and not (len(wanted) == 1 and len(pivot) < 3):
        picked = pick(names, wanted, by_position=False)
        grid.left_out.append(f"{len(names) - len(picked):,} arms (not in columns)")
    check_size(len(labels[0].values), len(picked))
    grid.left_out += [f"{c} (not in pivot)" for c in grid.columns if c not in (*rounds, arm, value)]
    grid.assumed.append(f"{value} has a reward for each {grid.row_word} and {arm.name or 'arm'}")

    place = np.full(len(names), -1)
    place[picked] = range(len(picked))
    rows = np.flatnonzero(place[of_arm] >= 0)[:: -1 if repeats == "last" else 1]
    cell, given = joint_ranks([of_arm[rows], in_round[rows]]), value.values[rows]
    kept = value[first := rows[first_rows(cell)]]
    if repeats in ("mean", "sum"):
        kept.values = np.bincount(cell, given) / (np.bincount(cell) if repeats == "mean" else 1)
        for i in rows[np.isfinite(given) & np.isnan(kept.values[cell])][:1]:
            grid.doubts.append(f"row {grid.rows[i]} is lost, as a repeat of it has no reward")
    elif not repeats:
        for i in np.flatnonzero(~np.isclose(given, kept.values[cell], 0, 0, equal_nan=True)):
            raise ValueError(
                f"rows {grid.rows[first[cell[i]]]} and {grid.rows[rows[i]]} repeat a "
                f"{grid.row_word} for {names[of_arm[rows[i]]]!r}, with different rewards; mend "
                "them, or set repeats to 'first', 'last', 'mean' or 'sum'"
            )
    if n_repeats := len(rows) - len(first):
        grid.left_out.append(f"repeated rows ({n_repeats:,}), for the {repeats or 'first'} of each")
    values = np.full((len(picked), in_round.max() + 1), np.nan)
    text, filled = np.zeros(values.shape, TEXT), (place[of_arm[first]], in_round[first])
    values[filled], text[filled] = kept.values, "" if kept.text is None else kept.text
    grid.rows = [" ".join(cells) for cells in zip(*(c.cells() for c in labels), strict=True)]
    return [Column(j, names[j], values[k], text[k]) for k, j in enumerate(picked)]


def _check_no_log(in_round: Ints, of_arm: Ints, grid: Grid) -> None:
    """Refuse one arm a round, but for a few tied times, unless it is the same arm throughout."""
    pairs = first_rows(joint_ranks([in_round, of_arm]))
    n_rounds, n_shared = in_round.max() + 1, (np.bincount(in_round[pairs]) > 1).sum()
    has_steady_arm = np.bincount(of_arm[pairs]).max() == n_rounds < len(in_round)
    if n_shared < n_rounds / 2 and not has_steady_arm:
        message = f"only {n_shared:,} of {n_rounds:,} rounds have several arms, as in {_LOG}"
        if n_shared <= max(1, n_rounds / 10):
            raise ValueError(f"{message}; it can't be pivoted by {grid.row_word}")
        grid.doubts.append(message)


def _read_pivot(
    grid: Grid, pivot: list[Any], wanted: list[Any] | None
) -> tuple[tuple[Column, ...], Column, Column]:
    """The columns of rounds, of arms and of values: as given, or else as the table shows."""
    columns = grid.columns
    names = [column.name for column in columns]
    given = [columns[j] for j in pick(names, pivot)] if pivot else []
    value = None
    if len(given) > 2 or (given[1:] and (says(given[1].name, OUTCOME) or not _is_key(given[1]))):
        value = given.pop()
    elif wanted and len(wanted) == 1:
        value = columns[pick(names, wanted)[0]]
    others = [column for column in columns if column is not value]
    is_open, remedy = False, f"{SET_PIVOT}. {listed(names)}"
    if len(given) < 2:
        found = list(_possible_keys(others, guess_arms(columns)[0], *given))
        if not found:
            raise ValueError(f"found no columns of rounds and arms. Unless it is {_LOG}, {remedy}")
        best = max(found, key=lambda k: k[:4])
        given = [*best.rounds, best.arm]
        rivals = [k for k in found if k[:3] == best[:3] and len(k.rounds) <= len(best.rounds)]
        is_open = any((k.arm, k.fit) != (best.arm, best.fit) for k in rivals)
    *rounds, arm = given
    values = [value] if value else guess_arms([c for c in others if c not in given])[0]
    if is_open or len(values) != 1 or value in given:
        raise ValueError(f"pivot could be meant in several ways, or finds no rewards; {remedy}")
    ids = values[0].known()
    if not value and is_whole(ids) and (np.diff(ids) >= 0).all() and len(set(ids)) > 9:
        grid.doubts.append(f"{values[0]} is taken as the rewards, but looks like ids; {remedy}")
    return tuple(rounds), arm, values[0]


def _possible_keys(
    columns: list[Column], arms: list[Column], given: Column | None = None
) -> Iterator[Keys]:
    """Columns whose cells each recur, though hardly ever together, as rounds and arms do."""
    n, ranks, played = len(columns[0].values), cache(Column.ranks), set(arms)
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
            in_round, of_arm = joint_ranks([ranks(c) for c in rounds]), ranks(arm)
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
            fit = filled, -n_repeats
            yield Keys(is_named, rounds[0] in labels, is_time, fit, is_regular, rounds, arm)


def _is_key(column: Column) -> bool:
    return is_whole(column.known()) or says(column.name, ROUND)


def _is_time(column: Column) -> bool:
    ends = [cell.lower() for cell in column[[0, -1]].cells()]
    are_times = all(kind_of(cell) is Kind.DATE or TIME_WORD.fullmatch(cell) for cell in ends)
    return are_times or says(column.name, ROUND)
