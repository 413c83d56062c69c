"""The exact regret of a network during training, on held-out episodes."""

from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from agents._runtime.agent import FIRST_TRAINING_SEED
from agents.rl._vec_env import check_normalizer_of
from agents.rl._views import Episodes, View, find_view
from fidelity_gym._core import Game, running_values, unwrapped_env, whole
from fidelity_gym.envs import FidelityEnv
from fidelity_gym.regret import comparator_curve, exact_notion

_FIRST_HELD_OUT_SEED = FIRST_TRAINING_SEED + FIRST_TRAINING_SEED // 2
_DEFAULT_ROUNDS = 32_000  # over all the held-out episodes
_MOST_INSTANCES = 100  # by default, since each has an optimum to find


class Evaluator:
    """Scores networks on fixed held-out episodes. Each `batch` number gives different ones."""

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
        self.env = gymnasium.make(env_id, **keywords)
        game = unwrapped_env(self.env, FidelityEnv).ledger.game
        self.problem = problem = game.problem
        is_reward = notion == "reward"
        self.notion = "reward" if is_reward else exact_notion(problem, game.adversarial, notion)
        size = max(_DEFAULT_ROUNDS // problem.horizon, 4)
        size = min(size, _MOST_INSTANCES) if keywords.get("instances") else size
        size = size if episodes is None else episodes
        self.envs = gymnasium.make_vec(env_id, whole("episodes", size, 1), **keywords)
        self._seeds = [_FIRST_HELD_OUT_SEED + batch * size + i for i in range(size)]
        self.envs.reset(seed=self._seeds)  # type: ignore[arg-type]
        games = self.envs.unwrapped.games  # type: ignore[attr-defined]
        self._problems = [each.problem for each in games]
        self._episodes = list(map(Game.first_episode, games, self._seeds))
        self._last = np.array([problem.horizon])
        self._best = None
        if not is_reward:
            count = 1 if game.fixed and not keywords.get("instances") else size
            curves = [
                comparator_curve(each.problem, each.base(episode), self._last, self.notion)
                for each, episode in zip(games[:count], self._episodes, strict=False)
            ]
            self._best = np.concatenate(curves)

    def score(self, network: Any, view: View, normalizer: Any = None) -> float:
        """The mean regret, or under the notion "reward" the mean total reward."""
        player = Episodes(network, view, normalizer, self._problems, block=len(self._seeds))
        played = np.empty((len(self._seeds), self.problem.horizon), np.int64)
        observations, _ = self.envs.reset(seed=self._seeds)  # type: ignore[arg-type]
        for arms in played.T:
            arms[:] = player.act(observations)
            observations, rewards, _, _, info = self.envs.step(arms)
            player.observe(arms, rewards, info)
        earned = [
            running_values(problem, episode.levels, arms, self._last)
            for problem, episode, arms in zip(self._problems, self._episodes, played, strict=True)
        ]
        totals = np.concatenate(earned)
        return float(np.mean(totals if self._best is None else self._best - totals))


class RegretCallback(BaseCallback):
    """Logs a model's exact regret as it trains, as `regret/pseudo` or under another notion's name.

    Before training, every `every` steps and at the end, the policy plays deterministically on
    held-out episodes, the same ones each time. This doesn't change the training.

    Args:
        env_id: the environment to score on; other keywords go to it.
        every: training steps between two scores.
        episodes: how many to average; by default, enough for 32,000 rounds, but at most 100
            `instances`.
        notion: the regret to log, if not the setting's headline one. "reward" needs no optimum,
            and logs the mean total reward as `reward/total`.
        stack: "VecFrameStack" or "FrameStackObservation", if the model trains under one.
        blind: whether it trains under `FeatureObservation(env, blind=True)`.

    Attributes:
        curve: the mean regret (or total reward) by training steps so far.

    Examples:
        >>> from stable_baselines3 import A2C
        >>> from agents.rl import FidelityVecEnv
        >>> copies = FidelityVecEnv("Loyalty-v0", 2, features=True, horizon=10)
        >>> callback = RegretCallback("Loyalty-v0", every=20, episodes=2, horizon=10)
        >>> _ = A2C("MlpPolicy", copies, seed=0).learn(30, callback)
        >>> list(callback.curve)
        [0, 20, 30]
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
        self._evaluator = Evaluator(env_id, notion, episodes, **keywords)
        self.curve: dict[int, float] = {}

    def _on_training_start(self) -> None:
        check_normalizer_of(self.model)
        self._view = find_view(self._evaluator.env, self.model.policy, self._stack, self._blind)
        self._score()

    def _on_step(self) -> bool:
        if self.model.num_timesteps - self._scored >= self._every:
            self._score()
        return True

    def _on_training_end(self) -> None:
        self._score()

    def _score(self) -> None:
        model, self._scored = self.model, self.model.num_timesteps
        score = self._evaluator.score(model.policy, self._view, model.get_vec_normalize_env())
        self.curve[self._scored], notion = score, self._evaluator.notion
        self.logger.record("reward/total" if notion == "reward" else f"regret/{notion}", score)
        self.logger.dump(self._scored)
