"""Tests of a user's model, on a few sequences of plays, when a problem is made.

A rule that isn't a function of its state, or that means one thing in Python and another compiled,
would give a wrong regret with no other sign. Passing is no proof.
"""

import functools
import itertools
import traceback
from typing import TYPE_CHECKING, Any

import numpy as np

from fidelity_gym._core.checks import Ints, short_repr
from fidelity_gym._core.history import History, copied, packed, packed_size, states_along
from fidelity_gym._core.planners.graph import ProblemKey
from fidelity_gym._jit import KernelError, line_of, state_arrays, state_fields
from fidelity_gym.models._claims import check_claims, streak_lengths
from fidelity_gym.models._start import is_method_of_arm, start_of

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

_SEQUENCES = 12
_CELLS = 10**6
"""A sequence ends at the horizon, or once its states hold this many numbers."""
_FIRST_ROUNDS = 40
_PYTHON_MOVES, _PYTHON_MOVES_AGAIN = 100, 2
"""How many of a sequence's moves Python plays too; and how many if only parameters have changed."""

_PASSED: set[tuple[Any, ...]] = set()
"""Each rule, with K and T, that has passed; and each with the hash of its parameters."""


def check_model(problem: "Problem") -> None:
    """Raise ValueError if the rule is faulty, or contradicts a claim or the observation."""
    first = problem.history()
    has_formula = bool(start_of(problem.rules)) and is_method_of_arm(first, "bonus")
    if has_formula and problem.has_table:
        raise ValueError(f"the {problem.model} model's bonus is a formula; leave fidelity out")
    if not (has_formula or problem.has_table):
        raise ValueError(f"the {problem.model} model needs fidelity: the values of f for each arm")
    if not has_formula and len(first.plays) != problem.n_arms:
        raise ValueError(f"the {problem.model} model's `plays` must have an entry for each arm")
    rule = type(problem.rules), type(first), problem.n_arms, problem.horizon
    variant = *rule, hash(ProblemKey.of(problem, problem.memory_span))
    if variant not in _PASSED:
        _check(problem, first, is_new_rule=rule not in _PASSED)
        _PASSED.update((rule, variant))


def probe_sequences(problem: "Problem") -> list[Ints]:
    """One arm alone; all in turn; and random runs of several lengths, of three arms or of all."""
    rounds = min(problem.horizon, max(_CELLS // packed_size(problem._first), _FIRST_ROUNDS))
    return _sequences(problem.n_arms, rounds)


@functools.lru_cache(maxsize=4)
def _sequences(n_arms: int, rounds: int) -> list[Ints]:
    rng = np.random.default_rng(0)
    sequences = [np.full(rounds, arm) for arm in range(min(n_arms, 10))]
    sequences.append(-np.arange(rounds) % n_arms)
    for number in range(_SEQUENCES):
        longest = max(rounds // 4, 1) if number % 6 == 5 else 1 + number % 6
        runs = rng.integers(1, longest + 1, 8 * rounds // longest)
        arms = rng.integers(n_arms if number % 2 else min(n_arms, 3), size=len(runs))
        sequences.append(np.resize(np.repeat(arms, runs), rounds))
    return sequences


def _check(problem: "Problem", first: History, is_new_rule: bool) -> None:
    if not np.array_equal(packed(first), packed(problem.history())):
        raise ValueError(f"the {problem.model} model's first history must be the same every time")
    sequences = [arms[:-1] for arms in probe_sequences(problem)]  # the last play changes no bonus
    if not is_new_rule:
        compared, moves = sequences[-2:], _PYTHON_MOVES_AGAIN
    else:
        compared, moves = sequences, _PYTHON_MOVES
        for arms in sequences:  # Python first, since its errors name the line
            _check_in_python(problem, copied(first), arms[:_FIRST_ROUNDS])
    try:
        for arms in compared:
            _check_both_ways(problem, first, arms, moves)
    except KernelError:
        if start_of(problem.rules):
            raise
        return  # a single environment can still play it, and all else raises this error
    check_claims(problem, sequences)


def _check_in_python(problem: "Problem", history: History, arms: Ints) -> None:
    for t, arm in enumerate(arms.tolist()):
        again = copied(history)
        _play_in_python(problem, history, arm, t)
        _play_in_python(problem, again, arm, t)
        # Planners jump between states, so a state's successors can't depend on anything else.
        if not np.array_equal(packed(history), packed(again)):
            raise ValueError(
                f"the {problem.model} model's advance gave two results for one state and one arm; "
                "it can't draw random numbers, and must keep all of its state in the history"
            )
    _check_observation(problem, history, arms)


def _check_both_ways(problem: "Problem", first: History, arms: Ints, moves: int) -> None:
    """Play the sequence compiled, and the moves that it makes in Python too.

    Python starts each move from the compiled state, so that differences in rounding don't grow.
    """
    rows, bonuses = states_along(problem.bonus_table, first, arms)
    history = copied(first)
    parts = state_arrays(history, history)
    sizes = [len(part) for part in parts]
    is_real = np.repeat([getattr(first, n).dtype == float for n in state_fields(first)], sizes)

    def difference(t: int) -> str | None:
        for part, values in zip(parts, np.split(rows[t], np.cumsum(sizes)[:-1]), strict=True):
            part[:] = values
        bonus = _play_in_python(problem, history, int(arms[t]), t)
        if not _are_near(bonus, bonuses[t]):
            return f"the bonus is {bonus} or {bonuses[t]}"
        both = [np.where(is_real, row.view(float), row) for row in (packed(history), rows[t + 1])]
        if not _are_near(*both):
            return f"the next state is {' or '.join(short_repr(row.tolist()) for row in both)}"
        return None

    for passed, t in itertools.pairwise([-1, *_rounds_to_compare(rows, arms, moves)]):
        if difference(t):
            t = next(filter(difference, range(passed + 1, t + 1)))
            raise ValueError(
                f"the {problem.model} model's rule differs between Python and compiled code, first "
                f"seen in round {t + 1} of the arms {short_repr(arms[: t + 1].tolist())}, where "
                f"{difference(t)}. Common causes are adding two comparisons, which NumPy takes as "
                "`or` (wrap each in int), overflow, and random numbers"
            )


def _rounds_to_compare(rows: Ints, arms: Ints, most: int) -> list[int]:
    """The rounds in which a move is first made: if too many, the earliest and an even spread."""
    if most <= _PYTHON_MOVES_AGAIN:
        new = np.arange(len(arms))
    else:
        moves = np.column_stack((rows[:-1], arms))
        new = np.sort(np.unique(moves.view(f"V{moves.shape[1] * 8}"), return_index=True)[1])
    if len(new) > most:
        new = np.union1d(new[: most // 2], new[np.linspace(0, len(new) - 1, most // 2, dtype=int)])
    return new.tolist()


def _are_near(first: Any, second: Any) -> bool:
    """Whether they differ only by rounding. Whole numbers below 10¹¹ must be equal."""
    rounding = 1e-12 * np.abs(second).max(initial=1.0, where=np.isfinite(second))
    return bool(np.all((first == second) | (np.abs(first - second) <= min(rounding, 0.5))))


class _Truncated(Exception):
    pass


class _WholeNumbers(np.ndarray):
    """An array of integers that refuses to cut a real number short, as NumPy and Numba would."""

    def __setitem__(self, index: Any, value: Any) -> None:
        if (
            self.dtype.kind == "i"
            and np.asarray(value).dtype.kind == "f"
            and np.any(np.mod(value, 1))
        ):
            raise _Truncated(value)
        super().__setitem__(index, value)


def _play_in_python(problem: "Problem", history: History, arm: int, t: int) -> float:
    """Advance, with any mistake reported as bad input. Returns a formula's bonus, or else 0."""
    label = f"in round {t + 1}, the {problem.model} model's"
    guarded, bonus = copied(history, lambda array: array.view(_WholeNumbers)), 0.0
    before, is_advancing = packed(history), False
    try:
        if not problem.has_table:
            bonus = float(guarded.bonus(arm))
        is_changed = not np.array_equal(packed(history), before)
        is_advancing = True
        returned = guarded.advance(arm)  # type: ignore[func-returns-value]
    except _Truncated as cut:
        raise ValueError(
            f"{label} rule stores {cut} in an array of integers, in {_place(cut)}; keep real "
            "numbers in an array of floats, which `start` may return, or round them with int()"
        ) from None
    except Exception as error:
        fault = f"{label} rule raised {type(error).__name__}: {error}, in {_place(error)}"
        if not is_advancing:
            raise ValueError(f"{fault}. Check that formula, and the model's parameters") from error
        sizes = (f"`{n}` ({getattr(history, n).size} numbers)" for n in state_fields(history))
        raise ValueError(
            f"{fault}. advance must change {', '.join(sizes)} in place, as in "
            f"self.{history._fields[0]}[arm] = 0; their sizes come from the model's start or "
            "memory_size"
        ) from error
    if returned is not None:
        raise ValueError(
            f"{label} advance returns a value, which would be ignored; change the arrays in place, "
            f"as in self.{history._fields[0]}[arm] = 0, and return nothing"
        )
    if is_changed:
        raise ValueError(f"{label} bonus changes the state; only advance may do that")
    if not np.isfinite(bonus):
        raise ValueError(f"{label} bonus is {bonus}, not a finite number; check its parameters")
    return bonus


def _place(error: Exception) -> str:
    """The last line outside this file that led to the error."""
    frames = traceback.extract_tb(error.__traceback__)
    frame = next((each for each in frames[::-1] if each.filename != __file__), frames[-1])
    return line_of(frame.filename, frame.lineno or 0)


def _check_observation(problem: "Problem", history: History, arms: Ints) -> None:
    model, name = problem.rules, type(problem.rules).__name__
    shown = model.shown(history)
    for key, array in shown.items():
        is_array = isinstance(array, np.ndarray) and array.dtype in (np.int64, np.float64)
        if not is_array or any(np.may_share_memory(array, part) for part in history):
            raise ValueError(f"{name}.shown must give a fresh array, a copy, for {key!r}")
    if not problem.has_table:
        state = (each for each in state_fields(history) if getattr(history, each).size)
        if not all(np.array_equal(shown.get(each, ()), getattr(history, each)) for each in state):
            raise ValueError(f"under a formula, {name}.shown must show the whole state; remove it")
        return
    streaks = np.zeros(problem.n_arms, np.int64)
    streaks[arms[-1:]] = streak_lengths(arms)[-1:]
    counts = np.bincount(arms, minlength=problem.n_arms)
    try:
        plays: Ints | None = model.plays({"counts": counts, "streaks": streaks} | shown)
    except KeyError:
        plays = None
    if plays is None or not np.array_equal(plays, history.plays):
        raise ValueError(
            f"{name}.plays must recover a history's `plays` from the observation that "
            f"{name}.shown makes of it; define both methods to agree, or neither"
        )
