"""A quick test of what a user's model says about itself, on a few random sequences of plays.

A false claim, or a rule that isn't a function of its state, would give a wrong optimum with no
other sign. Passing is no proof.
"""

import functools
import traceback
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from fidelity_gym._core.checks import Ints
from fidelity_gym._core.planners.graph import ProblemKey
from fidelity_gym._jit import line_of

if TYPE_CHECKING:
    from fidelity_gym.problem import Problem

_SEQUENCES, _ROUNDS = 12, 40


def check_claims(problem: "Problem") -> None:
    """Raise ValueError if `advance` is faulty, or contradicts a claim or the observation."""
    _check(ProblemKey.of(problem, problem.memory_span))


@functools.lru_cache(maxsize=32)
def _check(given: ProblemKey) -> None:
    problem, model = given.problem, given.problem.rules
    claims: dict[str, tuple[bool, Callable[[Problem, list[int]], bool]]] = {
        "order_matters = False": (not problem.order_matters, _ignores_order),
        "breaks_streaks": (model.breaks_streaks, _counts_the_streak),
        "counts_plays": (model.counts_plays, _counts_plays),
        "caps_plays": (model.caps_plays, _can_be_capped),
        "memory_span": (problem.memory_span is not None, _forgets),
    }
    for arms in _sequences(problem):
        _check_repeats(problem, arms)
        _check_observation(problem, arms)
        for claim, (is_made, holds) in claims.items():
            if is_made and not holds(problem, arms):
                raise ValueError(
                    f"the {model.name} model claims {claim}, which is false when it plays the arms "
                    f"{arms}; remove the claim, or correct advance. help(Model) defines it"
                )


def _sequences(problem: "Problem") -> Iterator[list[int]]:
    """One arm alone; all in turn; and then three arms at most, in runs of several lengths."""
    rng, rounds = np.random.default_rng(0), min(_ROUNDS, problem.horizon - 1)
    yield [0] * rounds
    yield [-t % problem.n_arms for t in range(rounds)]
    for number in range(_SEQUENCES):
        runs = rng.integers(1, 2 + number % 6, rounds)
        yield np.repeat(rng.integers(min(problem.n_arms, 3), size=rounds), runs)[:rounds].tolist()


def _after(problem: "Problem", arms: list[int]) -> Any:
    history = problem.history()
    for arm in arms:
        _advance(problem, history, arm)
    return history


def _advance(problem: "Problem", history: Any, arm: int) -> None:
    """`history.advance(arm)`, with any mistake in it reported as bad input."""
    label = f"the {problem.model} model's advance"
    try:
        returned = history.advance(arm)
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        raise ValueError(
            f"{label} raised {type(error).__name__}: {error}, in "
            f"{line_of(frame.filename, frame.lineno or 0)}. It must change `plays` "
            f"({problem.n_arms} numbers) and `memory` ({len(history.memory)}, as the model's "
            "memory_size gives) in place, as in self.plays[arm] = 0"
        ) from error
    if returned is not None:
        raise ValueError(
            f"{label} returns a value, which would be ignored; change `plays` and `memory` in "
            "place, as in self.plays[arm] = 0, and return nothing"
        )


def _check_repeats(problem: "Problem", arms: list[int]) -> None:
    """Planners jump between states, so a state's successors can't depend on anything else."""
    history = problem.history()
    for arm in arms:
        copy = history._make(part.copy() for part in history)
        _advance(problem, history, arm)
        _advance(problem, copy, arm)
        if not all(map(np.array_equal, history, copy)):
            raise ValueError(
                f"the {problem.model} model's advance gave two results for one state and one arm; "
                "it can't draw random numbers, and must keep all of its state in `plays` and "
                "`memory`"
            )


def _counts(problem: "Problem", arms: list[int]) -> list[int]:
    """The n of each play."""
    history, counts = problem.history(), []
    for arm in arms:
        counts.append(int(history.plays[arm]) + 1)
        history.advance(arm)
    return counts


def _check_observation(problem: "Problem", arms: list[int]) -> None:
    model, history = problem.rules, _after(problem, arms)
    shown, name = model.shown(history), type(model).__name__
    for key, array in shown.items():
        is_int64 = isinstance(array, np.ndarray) and array.dtype == np.int64
        if not is_int64 or any(np.may_share_memory(array, part) for part in history):
            raise ValueError(f"{name}.shown must give a fresh int64 array, a copy, for {key!r}")
    streaks = np.zeros(problem.n_arms, np.int64)
    streaks[arms[-1:]] = _streaks(arms)[-1:]
    counts = np.bincount(np.array(arms, np.int64), minlength=problem.n_arms)
    try:
        plays: Ints | None = model.plays({"counts": counts, "streaks": streaks} | shown)
    except KeyError:
        plays = None
    if plays is None or not np.array_equal(plays, history.plays):
        raise ValueError(
            f"{name}.plays must recover a history's `plays` from the observation that "
            f"{name}.shown makes of it; define both methods to agree, or neither"
        )


def _streaks(arms: list[int]) -> list[int]:
    streaks: list[int] = []
    for t, arm in enumerate(arms):
        streaks.append(streaks[-1] + 1 if t and arm == arms[t - 1] else 1)
    return streaks


def _agree(problem: "Problem", first: Any, second: Any) -> bool:
    """Whether two lists of n are the same, as far as f can tell."""
    return np.array_equal(*(np.minimum(n, problem.max_count) for n in (first, second)))


def _ignores_order(problem: "Problem", arms: list[int]) -> bool:
    given, in_order = (
        sorted(zip(order, _counts(problem, order), strict=True)) for order in (arms, sorted(arms))
    )
    return _agree(problem, [n for _, n in given], [n for _, n in in_order])


def _counts_the_streak(problem: "Problem", arms: list[int]) -> bool:
    return _agree(problem, _counts(problem, arms), _streaks(arms))


def _counts_plays(problem: "Problem", arms: list[int]) -> bool:
    counts, plays = _counts(problem, arms), [arms[: t + 1].count(j) for t, j in enumerate(arms)]
    if len(set(arms)) == 1:
        return _agree(problem, counts, plays)
    return bool(np.all(np.minimum(counts, problem.max_count) <= plays))


def _can_be_capped(problem: "Problem", arms: list[int]) -> bool:
    # Planners give each arm a cap of its own.
    for first_caps in ((1, 1, 1), (3, 3, 3), (0, 2, 5), (5, 0, 2)):
        caps = np.resize(first_caps, problem.n_arms)
        exact, capped = problem.history(), problem.history()
        for arm in arms:
            exact.advance(arm)
            capped.advance(arm)
            np.minimum(capped.plays, caps, out=capped.plays)
            same_plays = np.array_equal(capped.plays, np.minimum(exact.plays, caps))
            if not (same_plays and np.array_equal(capped.memory, exact.memory)):
                return False
    return True


def _forgets(problem: "Problem", arms: list[int]) -> bool:
    older = max(len(arms) - (problem.memory_span or 0), 0)
    other_past = [(arm + 1) % problem.n_arms for arm in arms[:older]] + arms[older:]
    return _agree(problem, _after(problem, arms).plays + 1, _after(problem, other_past).plays + 1)
