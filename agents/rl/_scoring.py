"""The exact regret of a network as it stands, on episodes that it doesn't train on."""

from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from agents._runtime.agent import FIRST_TRAINING_SEED
from agents.rl._views import Episodes, View, find_view
from fidelity_gym._core import inner, running_values, whole
from fidelity_gym.envs import FidelityEnv
from fidelity_gym.regret import comparator_curve, exact_notion

_FIRST_HELD_OUT_SEED = FIRST_TRAINING_SEED + FIRST_TRAINING_SEED // 2
_ROUNDS = 32_000


class Examiner:
    """Plays networks on the same held-out episodes each time. Each `batch` has its own."""

    def __init__(
        self,
        env_id: str,
        notion: str | None = None,
        episodes: int | None = None,
        batch: int = 0,
        **keywords: Any,
    ) -> None:
        if "max_episode_steps" in keywords:
            raise ValueError("regret needs whole episodes; set horizon, not max_episode_steps")
        game = inner(gymnasium.make(env_id, **keywords), FidelityEnv).ledger.game
        self.problem = problem = game.problem
        self.notion = exact_notion(problem, game.adversarial, notion)
        size = max(_ROUNDS // problem.horizon, 4) if episodes is None else episodes
        self.envs = gymnasium.make_vec(env_id, whole("episodes", size, 1), **keywords)
        self._seeds = [_FIRST_HELD_OUT_SEED + batch * size + i for i in range(size)]
        self._episodes = [game.first_episode(seed) for seed in self._seeds]
        self._last = np.array([problem.horizon])
        distinct = self._episodes[:1] if game.fixed else self._episodes
        self._best = np.concatenate(
            [comparator_curve(problem, game.base(e), self._last, self.notion) for e in distinct]
        )

    def regret(self, network: Any, view: View, normalizer: Any = None) -> float:
        """The mean over the episodes."""
        player = Episodes(network, view, normalizer, len(self._seeds))
        played = np.empty((len(self._seeds), self.problem.horizon), np.int64)
        observations, _ = self.envs.reset(seed=self._seeds)  # type: ignore[arg-type]
        for arms in played.T:
            arms[:] = player.act(observations)
            observations, rewards, _, _, info = self.envs.step(arms)
            player.observe(arms, rewards, info)
        earned = [
            running_values(self.problem, episode.levels, arms, self._last)
            for episode, arms in zip(self._episodes, played, strict=True)
        ]
        return float(np.mean(self._best - np.concatenate(earned)))


class RegretCallback(BaseCallback):
    """Logs a model's exact regret as it trains, as `regret/pseudo` or under another notion's name.

    Before training, every `every` steps and at the end, the policy plays its likeliest arms on
    held-out episodes, the same ones each time. The training itself is left as it would have been.

    Args:
        env_id: the environment to score on; other keywords go to it.
        every: training steps between two scores.
        episodes: how many to average; by default, enough for 32,000 rounds.
        notion: the regret to log, if not the setting's headline one.
        stack: "VecFrameStack" or "FrameStackObservation", if the model trains under one.
        blind: whether it trains under `FeatureObservation(env, blind=True)`.

    Attributes:
        curve: the mean regret by training steps so far.
    """

    def __init__(
        self,
        env_id: str,
        every: int = 10_000,
        *,
        episodes: int | None = None,
        notion: str | None = None,
        stack: str | None = None,
        blind: bool = False,
        **keywords: Any,
    ) -> None:
        super().__init__()
        self._every, self._stack, self._blind = whole("every", every, 1), stack, blind
        self._examiner = Examiner(env_id, notion, episodes, **keywords)
        self.curve: dict[int, float] = {}

    def _on_training_start(self) -> None:
        problem, plain = self._examiner.problem, self._examiner.envs.single_observation_space
        self._view = find_view(problem, plain, self.model.policy, self._stack, self._blind)
        self._score()

    def _on_step(self) -> bool:
        if self.model.num_timesteps - self._scored >= self._every:
            self._score()
        return True

    def _on_training_end(self) -> None:
        self._score()

    def _score(self) -> None:
        model, self._scored = self.model, self.model.num_timesteps
        regret = self._examiner.regret(model.policy, self._view, model.get_vec_normalize_env())
        self.curve[self._scored] = regret
        self.logger.record(f"regret/{self._examiner.notion}", regret)
        self.logger.dump(self._scored)
