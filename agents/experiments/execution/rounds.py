"""The base reward and the bonus of each round of a given sequence of arms."""

from typing import Any, NamedTuple

import numpy as np

from fidelity_gym import Problem
from fidelity_gym._core import Episode, Floats, Ints, LoopInputs, blank_record, episode_loop
from fidelity_gym._jit import kernel


class _Log(NamedTuple):
    """The state of an algorithm that plays `arms`, and notes what each round paid."""

    arms: Ints
    fidelity: Floats
    plays: Ints  # that of the loop's own history
    bases: Floats
    bonuses: Floats


@kernel
def _choose(log: Any, t: int, key: int) -> int:
    arm = log.arms[t]
    log.bonuses[t] = log.fidelity[arm, log.plays[arm]]
    return arm


@kernel
def _learn(log: Any, t: int, arm: int, base: float, reward: float, key: int) -> None:
    log.bases[t] = base


def rewards_of(problem: Problem, episode: Episode, arms: Ints) -> tuple[Floats, Floats]:
    """The base rewards and the bonuses that `arms` earn in `episode`, round by round."""
    record = blank_record(problem, np.array([len(arms)]))
    bases, bonuses = np.zeros(len(arms)), np.zeros(len(arms))
    log = _Log(np.array(arms, np.int64), problem.fidelity, record.history.plays, bases, bonuses)
    play = episode_loop(_choose, _learn, episode.noise_code)
    play(log, LoopInputs(problem.fidelity, record, episode, 0))
    return bases, bonuses


def bonuses_of(problem: Problem, arms: Ints) -> Floats:
    """The bonus of each round of `arms`, in plain Python.

    Examples:
        >>> bonuses_of(Problem("subscription", [[0, 1, 1], [0.5, 0.5, 0.5]]), np.array([0, 0, 1]))
        array([0. , 1. , 0.5])
    """
    history, bonuses = problem.history(), []
    for arm in np.asarray(arms).tolist():
        bonuses.append(problem.fidelity.item(arm, history.plays.item(arm)))
        history.advance(arm)
    return np.array(bonuses)
