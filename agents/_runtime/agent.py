"""What an agent is, what makes one, and how a Python agent plays an episode."""

import bisect
import math
import random
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, Protocol, Self

import gymnasium
import numpy as np

from agents._runtime.batched import BatchedAgent, BatchGenerator, PlayedAlone, checked_batch
from fidelity_gym import Problem
from fidelity_gym._core import (
    AGENT,
    Episodes,
    Floats,
    Ints,
    Record,
    check_paid,
    follow,
    seed_key,
    unwrapped_env,
)
from fidelity_gym.envs import FidelityEnv, FidelityVectorEnv

FIRST_TRAINING_SEED = 2**62
"""`compare` takes only seeds below this, and RL agents train on those from it upwards."""

_FACTORY_STREAM = 4
"""That of `env.np_random` while a factory runs. It differs from the one that `reset` then sets."""

_FACTORY_STEPPED = (
    "the factory stepped the environment that it was given, so it has seen rewards that its regret "
    "leaves out; make another environment to practise on, or set knows_more = True on the factory"
)
_FACTORY_RESET = "a factory reset the environment, which shows the means"
_AGENT_STEPPED = (
    "the agent reset or stepped the environment that it was given; to look ahead, make another "
    "environment"
)

# Python agents may use global random state, and threads wouldn't speed them up anyway.
_PYTHON_AGENT_LOCK = threading.Lock()


class Agent(Protocol):
    """A player for one episode. Any object with these two methods will do.

    It may also have a method `trace()` that returns a dict of numbers. A replay calls it after
    each `observe`, and gives each number a column.

    Those from `agents.make` also have `name`, the algorithm that was chosen, and `knows_more`,
    which is true if it sees what a learner can't.

    Examples:
        >>> class Stay:
        ...     def __init__(self, env, seed):
        ...         self.total = 0.0
        ...     def act(self, observation):
        ...         return 1
        ...     def observe(self, action, reward, info):
        ...         self.total += info["fidelity_reward"]
        ...     def trace(self):
        ...         return {"bonuses": self.total}
        >>> from agents.experiments import compare
        >>> results = compare("LoyaltyCoupon-v0", [Stay], seeds=1, env_kwargs={"horizon": 4})
        >>> results.replay("Stay", 0)["bonuses"].tolist()
        [0.0, 1.0, 1.0, 2.0]
    """

    def act(self, observation: Any, /) -> int:
        """Choose an arm."""

    def observe(self, action: int, reward: float, info: dict[str, Any], /) -> None:
        """Learn from the step that `action` led to."""


Factory = Callable[[gymnasium.Env, int], Agent]
"""`(env, seed) -> agent`. It must return a fresh agent for each episode."""

Player = Callable[[Episodes, Sequence[int]], int]
"""Plays episodes under their seeds, fills a `Record`, and returns how many it finished."""

AfterStep = Callable[[int, Any, float | None, dict[str, Any]], None]
"""Gets the round (from 0), the agent, the reward and the info, once the agent has observed them.

A batch passes no reward and no info, since no wrapper can have changed them.
"""


class CannotPlay(ValueError):
    """The agent is rightly given, but not made for this problem. Any advice follows the reason."""

    def __str__(self) -> str:
        return ". ".join(self.args)


class Recipe:
    """A factory whose parameters have been checked against one environment.

    Attributes:
        note: what a table must say beside the agent's name, such as the algorithm chosen.
        spec: for a name such as "auto", the spec that plays the same. Tables show it for `note`.
        revision: that of its algorithm, if it has any.
        lacks_guarantee: whether tables must warn that an adversary may make its regret linear.
        knows_more: whether it sees what a learner can't.
        fingerprint: stands for what decides its results and isn't in its name, such as a file.
        compiled: whether its `player` runs in machine code, without the GIL.
        batched: whether it plays many seeds at once, with the agent that `for_batch` makes.
    """

    note = spec = ""
    revision: int | None = None
    knows_more = lacks_guarantee = False
    fingerprint = ""
    compiled = False
    batched = False

    def __call__(self, env: Any, seed: int) -> Agent:
        """A fresh agent for one episode."""
        return PlayedAlone(self.for_batch, env, seed)

    def for_batch(self, envs: Any, rng: BatchGenerator) -> BatchedAgent:
        """A fresh agent for one episode of each copy. It must take the problems from `envs`."""
        raise NotImplementedError

    def trained(self, progress: bool) -> Self:
        """This recipe, after any training that all seeds share. The result can be pickled."""
        return self

    def player(self, record: Record) -> Player:
        """How a compiled recipe plays. The function is for one thread."""
        raise NotImplementedError

    def play_by_steps(
        self,
        env: gymnasium.Env,
        seed: int,
        record: Record,
        after_step: AfterStep | None,
        may_end_early: bool,
    ) -> bool:
        """Play through `reset` and `step`, and fill a row of `record`. Returns False if stopped.

        If a wrapper ends the episode early, and it may, the remaining rounds have the arm −1.
        """
        with _PYTHON_AGENT_LOCK, _seeded_global_generators(seed):
            is_finished = _play(self._fresh_agent(env, seed), env, seed, record, after_step)
            return is_finished and _fill_record(env, record, may_end_early)

    def play_batch(
        self,
        envs: FidelityVectorEnv,
        seeds: list[int],
        rounds: int,
        is_stopped: Ints,
        after_step: AfterStep | None = None,
    ) -> tuple[np.ndarray, Floats]:
        """Play `rounds` rounds. Returns the arms, a column for each seed, and their rewards."""
        arms = np.empty((rounds, len(seeds)), np.min_scalar_type(envs.problem.n_arms))
        rng, paid = BatchGenerator(seeds), np.zeros(len(seeds))
        with _PYTHON_AGENT_LOCK, _seeded_global_generators(seeds[0]):
            observations, _ = envs.reset(seed=seeds)
            agent = self.for_batch(envs, rng)
            if envs.steps and not self.knows_more:
                raise RuntimeError(_FACTORY_STEPPED)
            if envs.resets > 1 and not self.knows_more:
                warnings.warn(_FACTORY_RESET, stacklevel=2)
            if envs.steps or envs.resets > 1:
                observations, _ = envs.reset(seed=seeds)
            calls = envs.steps + envs.resets
            for t in range(rounds):
                if is_stopped.item():
                    raise KeyboardInterrupt
                rng.next_round()
                chosen = agent.act(observations)
                if envs.steps + envs.resets != calls + t:
                    raise RuntimeError(_AGENT_STEPPED)
                try:
                    observations, rewards, _, _, info = envs.step(chosen)
                except ValueError:
                    checked_batch(agent, chosen, t, envs)  # to say which agent, and when
                    raise
                arms[t] = chosen = np.array(chosen, np.int64)
                paid += rewards
                agent.observe(chosen, rewards, info)
                if after_step:
                    after_step(t, agent, None, {})
        return arms, paid

    def _fresh_agent(self, env: gymnasium.Env, seed: int) -> Agent:
        ledger = unwrapped_env(env, FidelityEnv).ledger
        if ledger.arms:  # the factory must not find the state in which the last run ended
            env.unwrapped.reset(seed=seed)
        # An agent may draw from these, and must not find them as the last seed left them.
        env.action_space.seed(seed)
        env.np_random = np.random.default_rng(seed_key(seed, _FACTORY_STREAM))
        episode, rounds = ledger.episode, ledger.earlier_rounds + len(ledger.arms)
        agent = self(env, seed)
        if not self.knows_more and ledger.earlier_rounds + len(ledger.arms) != rounds:
            raise RuntimeError(_FACTORY_STEPPED)
        if not self.knows_more and ledger.episode is not episode:
            warnings.warn(_FACTORY_RESET, stacklevel=2)
        return agent


@contextmanager
def _seeded_global_generators(seed: int) -> Iterator[None]:
    """Seed the generators of `random`, NumPy and PyTorch for one episode, and then restore them.

    An agent that draws from these then repeats, on any worker.
    """
    key = seed_key(seed, AGENT)
    with ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        random.seed(key)
        restore.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
        np.random.seed(key >> 31)  # noqa: NPY002
        # Importing PyTorch takes seconds, so it is left to the agents that use it.
        if generator := getattr(sys.modules.get("torch"), "default_generator", None):
            restore.callback(generator.set_state, generator.get_state())
            generator.manual_seed(key)
        yield


def _play(
    agent: Agent, env: gymnasium.Env, seed: int, record: Record, after_step: AfterStep | None
) -> bool:
    """Play until the last of `record.rounds`, and note the rewards. Returns False if stopped."""
    ledger, last_round = unwrapped_env(env, FidelityEnv).ledger, record.rounds.item(-1)
    observation, _ = env.reset(seed=seed)
    if unwrapped_env(env, FidelityEnv).ledger is not ledger or ledger.episode is None:
        raise RuntimeError(
            "the environment's reset must call FidelityEnv.reset, and keep its problem; for a new "
            "problem on each seed, use instances"
        )
    # Rounds are counted in the environment, since one step of a wrapper may play several.
    arms, rounds, total, ended = ledger.arms, 0, 0.0, False
    checkpoints, passed = record.rounds.tolist(), 0
    while True:
        action = None if ended else agent.act(observation)
        if ledger.arms is not arms or len(arms) != rounds:
            raise RuntimeError(_AGENT_STEPPED)
        if ended:
            break
        if record.is_stopped.item():
            return False
        observation, reward, terminated, truncated, info = env.step(action)
        total, rounds = total + float(reward), len(arms)
        if rounds >= checkpoints[passed]:
            record.rewards[0, passed:] = total
            passed = bisect.bisect_right(checkpoints, rounds)
        ended = terminated or truncated or rounds >= last_round
        agent.observe(action, reward, info)  # type: ignore[arg-type]
        if after_step:
            after_step(rounds - 1, agent, float(reward), info)
    record.rewards[0, passed:] = total
    if not math.isfinite(total):
        raise RuntimeError(f"a wrapper made the total reward {total}")
    return True


def _fill_record(env: gymnasium.Env, record: Record, may_end_early: bool) -> bool:
    """Score the arms just played. Returns False if that was stopped.

    `record.rewards` keeps what the agent received.
    """
    ledger: Any = unwrapped_env(env, FidelityEnv).ledger
    problem, rounds, last_round = ledger.game.problem, len(ledger.arms), record.rounds[-1]
    scratch = record._replace(rewards=np.empty_like(record.rewards))
    if rounds < last_round:
        if not may_end_early:
            raise RuntimeError(
                f"a wrapper ended the episode at round {rounds} of {problem.horizon}, so it has no "
                'regret; set horizon instead, or compare by total reward, with notion="reward"'
            )
        record.arms[0, rounds:] = -1
        scratch = scratch._replace(rounds=np.minimum(record.rounds, rounds))
    if not follow(problem, Episodes.of(ledger.episode), [ledger.arms], scratch):
        return False
    if rounds <= last_round:  # one step of a wrapper may go past the end of a shortened episode
        check_paid(sum(ledger.reward_sums), scratch.rewards[0, -1], rounds)
    return True


def problem_of(env: Any) -> Problem:
    """The problem of an environment, or `env` itself if it is a `Problem`."""
    problem = env if isinstance(env, Problem) else unwrapped_env(env, FidelityEnv).problem
    if not isinstance(problem, Problem):
        raise ValueError("with instances, each reset draws the problem; make the agent after it")
    return problem


def for_this_instance(agent: Agent, env: Any) -> Agent:
    """`agent`, which will refuse to act once a reset of `env` has drawn another problem."""
    draws = isinstance(getattr(env, "unwrapped", None), FidelityEnv) and env.unwrapped.instances
    return _ForOneInstance(agent, env.unwrapped) if draws else agent


class _ForOneInstance:
    def __init__(self, agent: Agent, env: FidelityEnv) -> None:
        self.agent, self._env, self._game = agent, env, env.ledger.game

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("agent"), name)

    def __repr__(self) -> str:
        return repr(self.agent)

    def act(self, observation: Any = None) -> int:
        game, knows_means = self._env.ledger.game, getattr(self.agent, "knows_more", False)
        if game.problem is not self._game.problem or (knows_means and game is not self._game):
            raise RuntimeError(
                "a reset has drawn another instance than the one that this agent was made for; "
                "make the agent after each reset"
            )
        return self.agent.act(observation)

    def observe(self, *outcome: Any, **named: Any) -> None:
        self.agent.observe(*outcome, **named)


def check_reward(reward: float, info: dict[str, Any]) -> None:
    """Refuse a reward that isn't finite, and warn if it isn't the sum of its parts in `info`."""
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
