"""`anytime-cycle`: the rule of `cycle-ucb`, on upper bounds that don't depend on the horizon.

Stay on an arm until its next play would earn less than the average of the cycle that consists of
its streak so far and one play of the best other arm. With `forget`, old rewards are discounted.

Guarantee: none is proved.
Revision 2: unbounded rewards may lie at any level.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.anytime_bounds import AnytimeBounds, initial_bounds, update_bounds
from agents.algorithms._parts.arm_stats import revised_for_unbounded_rewards
from agents.algorithms._parts.variance_bounds import Centring, centring
from agents.compiled import Algorithm, Floats, argmax, kernel
from fidelity_gym import Problem


class AnytimeCycle(NamedTuple):
    fidelity: Floats
    cumulative: Floats
    history: Any
    bounds: AnytimeBounds
    after_switch: Floats  # an upper bound on what a switch to each arm would earn
    centring: Centring


def start(problem: Problem, *, forget: bool = False) -> AnytimeCycle:
    return AnytimeCycle(
        problem.fidelity,
        problem.cumulative,
        problem.history(),
        initial_bounds(problem, forget),
        np.zeros(problem.n_arms),
        centring(problem),
    )


@kernel
def choose(state: AnytimeCycle, t: int, key: int) -> int:
    means, after_switch, current, streak = state.bounds.upper, state.after_switch, 0, 0
    for arm, plays in enumerate(state.history.plays):
        after_switch[arm] = -np.inf if plays else means[arm] + state.fidelity[arm, 0]
        if plays:
            current, streak = arm, plays
    other = argmax(after_switch, t, key)
    cycle = streak * means[current] + state.cumulative[current, streak] + after_switch[other]
    stays = streak > 0 and means[current] + state.fidelity[current, streak] > cycle / (streak + 1)
    return current if stays else other


@kernel
def learn(state: AnytimeCycle, t: int, arm: int, base: float, reward: float, key: int) -> None:
    update_bounds(state.bounds, state.centring, t, arm, base, 1.0)
    state.history.advance(arm)


SETTINGS = ("decreasing subscription",)
ALGORITHM = Algorithm(
    "anytime-cycle", start, choose, learn, SETTINGS, revision=revised_for_unbounded_rewards
)
