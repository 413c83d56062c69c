"""What an agent is, and what makes one."""

import math
import random
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol, Self

import gymnasium
import numpy as np

from fidelity_gym import Problem
from fidelity_gym._core import AGENT, Episode, Player, Record, inner, running_values, seed_key
from fidelity_gym.envs import FidelityEnv

FIRST_TRAINING_SEED = 2**62
"""`compare` takes only seeds below this, and RL agents train on those from it upwards."""

# Python agents may use global random state, and threads wouldn't speed them up anyway.
_PYTHON_AGENT_LOCK = threading.Lock()


class Agent(Protocol):
    """A player for one episode. Any object with these two methods will do.

    Those from `agents.make` also have `name`, the algorithm that was chosen, and `knows_more`,
    which is true if it sees what a learner can't.
    """

    def act(self, observation: Any, /) -> int:
        """Choose an arm."""

    def observe(self, action: int, reward: float, info: dict[str, Any], /) -> None:
        """Learn from the step that `action` led to."""


Factory = Callable[[gymnasium.Env, int], Agent]


class Recipe:
    """An agent and its parameters, checked against one environment: a factory, described.

    Attributes:
        note: what a table must say beside the agent's name, such as the algorithm chosen.
        knows_more: whether it sees what a learner can't.
        fingerprint: changes if something that the name doesn't show does, such as a model file.
        compiled: whether its `player` works without the GIL.
    """

    note = ""
    knows_more = False
    fingerprint = ""
    compiled = False

    def __call__(self, env: Any, seed: int) -> Agent:
        """A fresh agent for one episode."""
        raise NotImplementedError

    def trained(self, progress: bool) -> Self:
        """This recipe, with the work that all seeds share done. The result can be pickled."""
        return self

    def player(self, env: gymnasium.Env, record: Record) -> Player:
        """What plays whole episodes of `env` into `record`, in one thread."""
        return self.gym_player(env, record)

    def gym_player(self, env: gymnasium.Env, record: Record) -> Player:
        """A `player` that goes through `reset` and `step`, and so through any wrappers."""
        ledger = inner(env, FidelityEnv).ledger

        def play_seed(episode: Episode, seed: int) -> float:
            with _PYTHON_AGENT_LOCK, _seeded_global_generators(seed):
                total = _play(self._fresh_agent(env, seed), env, seed, record)
                problem, levels = ledger.game.problem, ledger.episode.levels  # type: ignore[union-attr]
                if len(ledger.arms) == problem.horizon:
                    record.arms[:] = ledger.arms
                    record.values[:] = running_values(problem, levels, record.arms, record.rounds)
            return total

        return play_seed

    def _fresh_agent(self, env: gymnasium.Env, seed: int) -> Agent:
        ledger = inner(env, FidelityEnv).ledger
        # An agent may draw from these, and must not find them as the last seed left them.
        env.action_space.seed(seed)
        env.np_random = np.random.default_rng(seed)
        episode, rounds = ledger.episode, ledger.earlier_rounds + len(ledger.arms)
        agent = self(env, seed)
        if not self.knows_more and ledger.earlier_rounds + len(ledger.arms) != rounds:
            raise RuntimeError(
                "the factory stepped the environment that it was given, so it has seen rewards "
                "that its regret leaves out; make another environment to practise on, or set "
                "knows_more = True on the factory"
            )
        if not self.knows_more and ledger.episode is not episode:
            warnings.warn("a factory reset the environment, which shows the means", stacklevel=2)
        return agent


@contextmanager
def _seeded_global_generators(seed: int) -> Iterator[None]:
    """So that an agent that draws from `random` or `np.random` repeats, on any worker."""
    states = random.getstate(), np.random.get_state(legacy=False)  # noqa: NPY002
    key = seed_key(seed, AGENT)
    random.seed(key)
    np.random.seed(key >> 31)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002


def _play(agent: Agent, env: gymnasium.Env, seed: int, record: Record) -> float:
    """The total reward of an episode, or NaN if it was stopped."""
    ledger, horizon = inner(env, FidelityEnv).ledger, len(record.arms)
    observation, _ = env.reset(seed=seed)
    if inner(env, FidelityEnv).ledger is not ledger or ledger.episode is None:
        raise RuntimeError(
            "the environment's reset must call FidelityEnv.reset, and keep its problem; for a new "
            "problem on each seed, use instances"
        )
    arms, total, rounds, ended = ledger.arms, 0.0, 0, False
    while True:
        action = None if ended else agent.act(observation)
        if ledger.arms is not arms or len(arms) != rounds:
            raise RuntimeError(
                "the agent reset or stepped the environment that it was given; to look ahead, "
                "make another environment"
            )
        if ended:
            break
        if record.is_stopped.item():
            return math.nan
        observation, reward, terminated, truncated, info = env.step(action)
        total, rounds = total + float(reward), len(arms)
        ended = terminated or truncated or rounds == horizon
        agent.observe(action, reward, info)  # type: ignore[arg-type]
    if rounds < horizon:
        raise RuntimeError(
            f"a wrapper ended the episode at round {rounds} of {horizon}; set horizon instead"
        )
    if not math.isfinite(total):
        raise RuntimeError(f"a wrapper made the total reward {total}")
    if not math.isclose(total, sum(ledger.reward_sums), rel_tol=1e-6, abs_tol=1e-6):
        warnings.warn(
            "a wrapper or a subclass changes the rewards. `reward` is what the agent was given, "
            "but regret is that of its arms under the unchanged rewards",
            stacklevel=2,
        )
    return total


def problem_of(env: Any) -> Problem:
    return env if isinstance(env, Problem) else inner(env, FidelityEnv).problem


def check_reward(reward: float, info: dict[str, Any]) -> None:
    """What every built-in agent does before it learns from a step."""
    base = info.get("base_reward", 0.0)
    if not (math.isfinite(reward) and math.isfinite(base)):
        raise ValueError(
            f"observe needs finite rewards; got reward={reward} and base_reward={base}. Nothing "
            "was learnt, so call it again with the right value"
        )
    if abs(base + info.get("fidelity_reward", reward - base) - reward) > 1e-6 * (1 + abs(reward)):
        warnings.warn(
            "the reward isn't base_reward + fidelity_reward, so a wrapper has changed it; some "
            "agents learn from the one and some from the other. Give agents unchanged rewards",
            stacklevel=2,
        )
