"""What the recipes of all trained networks share."""

import hashlib
from collections.abc import Iterable, Sequence
from typing import Any

import gymnasium
import numpy as np

from agents._runtime.agent import Agent, Recipe
from agents._runtime.batched import BatchGenerator
from agents._runtime.trainable import train_seed_of
from agents.rl._players import FrozenBatch, FrozenPlayer
from agents.rl._views import Episodes, View
from fidelity_gym import Problem
from fidelity_gym._core import Game, unwrapped_env
from fidelity_gym.envs import FidelityEnv

TRAINED_HERE = ", trained on this instance"
"""Says in a note why the agent is set apart in rankings."""


class FrozenRecipe(Recipe):
    """Plays networks that learn no more. Those of `train_seeds` take the seeds in turn.

    Attributes:
        samples: whether arms are drawn from the policy, rather than being its likeliest.
        is_masked: whether the environment's `action_masks` says which arms are allowed.
    """

    name: str
    view: View
    train_seeds: Sequence[int] = (0,)
    samples = is_masked = False
    batched = True

    def episodes(self, train_seed: int, problems: Sequence[Problem]) -> Episodes:
        """The play of a new episode of each problem by the network of this training seed."""
        raise NotImplementedError

    def __call__(self, env: gymnasium.Env, seed: int) -> Agent:
        problem = unwrapped_env(env, FidelityEnv).ledger.game.problem
        episode = self.episodes(train_seed_of(self.train_seeds, seed), [problem])
        rng = BatchGenerator([seed]) if self.samples else None
        masks = env.get_wrapper_attr("action_masks") if self.is_masked else None
        return FrozenPlayer(self.name, env, self.view, episode, rng, masks)

    def for_batch(self, envs: Any, rng: BatchGenerator) -> FrozenBatch:
        taken = np.array([train_seed_of(self.train_seeds, seed) for seed in rng.seeds])
        rows = {seed: np.flatnonzero(taken == seed) for seed in np.unique(taken).tolist()}
        parts = [
            (own, self.episodes(seed, [envs.problems[i] for i in own]))
            for seed, own in rows.items()
        ]
        return FrozenBatch(parts, len(taken), rng if self.samples else None)


def shared_levels(games: Iterable[Game]) -> str | None:
    """A digest of the means or the table, if every episode of these games has the same.

    A network that trained on those knows more than a learner, where it is scored on them.
    """
    found = {game.fixed and digest_of([game.first_episode(0).levels]) for game in games}
    return (found.pop() or None) if len(found) == 1 else None


def digest_of(arrays: Iterable[Any]) -> str:
    """A digest of the numbers in these arrays or tensors."""
    return hashlib.sha256(b"".join(np.asarray(each).tobytes() for each in arrays)).hexdigest()
