"""`random`: a uniformly random arm every round. A baseline, with linear regret."""

from typing import Any, NamedTuple

from agents.compiled import Algorithm, Run, kernel, play_episode, uniform
from fidelity_gym import Problem


class Random(NamedTuple):
    n_arms: int


def start(problem: Problem) -> Random:
    return Random(problem.n_arms)


@kernel
def choose(state: Random, t: int, key: int) -> int:
    return int(uniform(key, t, 0) * state.n_arms)


@kernel
def learn(state: Any, t: int, arm: int, base: float, reward: float, key: int) -> None:
    pass


@kernel
def play(state: Random, run: Run) -> float:
    return play_episode(choose, learn, state, run)


ALGORITHM = Algorithm("random", start, choose, learn, play)
