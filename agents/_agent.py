"""What an agent is, and what makes one."""

import threading
from collections.abc import Callable
from typing import Any, Protocol, Self

import gymnasium
import numpy as np

from fidelity_gym._game import Episode
from fidelity_gym._loop import Player, Record
from fidelity_gym.envs import FidelityEnv
from fidelity_gym.regret._totals import running_values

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
        needs_training: whether `trained` has work to do.
        compiled: whether its `player` works without the GIL.
    """

    note = ""
    knows_more = False
    fingerprint = ""
    needs_training = False
    compiled = False

    def __call__(self, env: gymnasium.Env, seed: int) -> Agent:
        """A fresh agent for one episode."""
        raise NotImplementedError

    def trained(self, progress: bool) -> Self:
        """This recipe, with the work that all seeds share done. The result can be pickled."""
        return self

    def player(self, env: FidelityEnv, record: Record) -> Player:
        """What plays whole episodes of `env` into `record`, in one thread."""

        def play_seed(episode: Episode, seed: int) -> float:
            arms, total = record.arms, 0.0
            with _PYTHON_AGENT_LOCK:
                # An agent may draw from these, and must not find them as the last seed left them.
                env.action_space.seed(seed)
                env.np_random = np.random.default_rng(seed)
                agent = self(env, seed)
                observation, _ = env.reset(seed=seed)
                for t in range(len(arms)):
                    action = agent.act(observation)
                    observation, reward, _, _, info = env.step(action)
                    arms[t], total = action, total + reward
                    agent.observe(action, reward, info)
            record.values[:] = running_values(env.problem, episode.levels, arms, record.rounds)
            return total

        return play_seed
