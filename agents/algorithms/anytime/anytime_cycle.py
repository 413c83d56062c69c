"""`anytime-cycle`: the rule of `cycle-ucb`, on optimistic means that don't depend on the horizon.

Stay on an arm until its next play would earn less than the average of the cycle so far, closed by
one play of the best other arm. With `forget`, old rewards fade.

Guarantee: none is proved.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.anytime_bounds import AnytimeBounds, hopes, update
from agents.compiled import Algorithm, Floats, argmax, kernel
from fidelity_gym import Problem


class AnytimeCycle(NamedTuple):
    fidelity: Floats
    cumulative: Floats
    history: Any
    hopes: AnytimeBounds
    openings: Floats


def start(problem: Problem, *, forget: bool = False) -> AnytimeCycle:
    known = problem.fidelity, problem.cumulative, problem.history()
    return AnytimeCycle(*known, hopes(problem, forget), np.zeros(problem.n_arms))


@kernel
def choose(state: AnytimeCycle, t: int, key: int) -> int:
    means, openings, last, streak = state.hopes.means, state.openings, 0, 0
    for arm, plays in enumerate(state.history.plays):
        openings[arm] = -np.inf if plays else means[arm] + state.fidelity[arm, 0]
        if plays:
            last, streak = arm, plays
    rival = argmax(openings, t, key)
    cycle = streak * means[last] + state.cumulative[last, streak] + openings[rival]
    stays = streak and means[last] + state.fidelity[last, streak] > cycle / (streak + 1)
    return last if stays else rival


@kernel
def learn(state: AnytimeCycle, t: int, arm: int, base: float, reward: float, key: int) -> None:
    update(state.hopes, t, arm, base)
    state.history.advance(arm)


ALGORITHM = Algorithm("anytime-cycle", start, choose, learn, ("decreasing subscription",))
