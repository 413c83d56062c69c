"""`random`: a uniformly random arm every round. A baseline, with linear regret."""

from typing import NamedTuple

from agents.compiled import Algorithm, kernel, learn_nothing, uniform
from fidelity_gym import Problem


class Random(NamedTuple):
    n_arms: int


def start(problem: Problem) -> Random:
    return Random(problem.n_arms)


@kernel
def choose(state: Random, t: int, key: int) -> int:
    return int(uniform(key, t, 0) * state.n_arms)


ALGORITHM = Algorithm("random", start, choose, learn_nothing, needs_table=False)
