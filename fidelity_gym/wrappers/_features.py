"""Flat, scaled observations for neural agents."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from fidelity_gym._core.checks import Floats, Ints, flag, unwrapped_env
from fidelity_gym._core.released import upgrade_feature_observation
from fidelity_gym.envs import FidelityEnv, FidelityVectorEnv
from fidelity_gym.envs.interface import Observation
from fidelity_gym.envs.vector import step_once
from fidelity_gym.problem import Problem

Features = NDArray[np.float32]

_APPLY_IT_FIRST = "FeatureObservation needs the plain observations; apply it first"
_HIDDEN_IF_BLIND = "base_reward", "fidelity_reward", "base_rewards", "means"


def features(
    problem: Problem, observation: Observation, sums: Floats, blind: bool = False
) -> Features:
    """What `FeatureObservation` makes of one observation or a batch.

    `sums` has each arm's summed base rewards, or if `blind`, its summed total rewards.
    """
    bonuses = None if blind else (problem.next_bonus(**observation), problem.average_bonus)
    return _features(problem, observation, sums, bonuses)


def _features(
    problem: Problem, observation: Observation, sums: Floats, bonuses: tuple[Floats, Floats] | None
) -> Features:
    """`bonuses` are the next and the average ones, which are all that is taken from f."""
    counts, streaks = observation["counts"], observation["streaks"]
    highest = 2 if bonuses is None else 1  # of a total reward, or of a base reward
    means = np.where(counts > 0, sums / np.maximum(counts, 1) / highest, 0.5)
    blocks = [counts / problem.horizon, np.log1p(streaks) / np.log1p(problem.horizon), streaks > 0]
    blocks += [np.broadcast_to(each, counts.shape) for each in bonuses or ()]
    blocks += [
        means if problem.noise_sd is None else means.clip(0, 1),
        1 / np.sqrt(1 + counts),
        1 - counts.sum(axis=-1, keepdims=True) / problem.horizon,
    ]
    for key in sorted(observation.keys() - {"counts", "streaks"}):
        if key == "memory":
            blocks.append(_squashed(observation[key]))
        else:
            blocks.append(problem.rules.features(problem, observation[key]))
    return np.concatenate(blocks, axis=-1, dtype=np.float32)


def _squashed(numbers: Ints) -> Floats:
    """Numbers of any size and sign, mapped into (0, 1) in their order."""
    logs = np.arcsinh(numbers)
    return 0.5 + 0.5 * logs / (1 + np.abs(logs))


def feature_space(problem: Problem, blind: bool = False) -> Box:
    """The space of `features`."""
    zeros = np.zeros(problem.n_arms, np.int64)
    first = {"counts": zeros, "streaks": zeros} | problem.rules.shown(problem.history())
    return Box(0.0, 1.0, features(problem, first, zeros.astype(float), blind).shape, np.float32)


class FeatureObservation(gymnasium.Wrapper, RecordConstructorArgs):
    """Observations as 7K + 1 float32 numbers in [0, 1], all of which a player could work out.

    Seven blocks have one number for each arm:

    1. plays / T
    2. ln(1 + streak) / ln(1 + T)
    3. 1 for the arm played last
    4. the next bonus
    5. the average bonus over the horizon
    6. the mean observed base reward, or 1/2 before the first play
    7. its uncertainty, 1 / √(1 + plays)

    The next number is the share of the rounds that is left. Under a window, K more numbers for
    each of the `recent` arms follow, of which the arm's own is 1. The delay model adds its
    `delays` / m, and a model of your own adds what its observation shows, scaled.

    With `blind`, they show only what a player who doesn't know f could work out. Blocks 4 and 5
    are left out, block 6 is half the mean total reward, and infos lose the split of the reward.

    Examples:
        >>> env = FeatureObservation(gymnasium.make("Loyalty-v0", n_arms=2))
        >>> env.reset(seed=0)[0].shape
        (15,)
    """

    _blind = False

    def __init__(self, env: gymnasium.Env, blind: bool = False) -> None:
        problem = unwrapped_env(env, FidelityEnv).ledger.game.problem
        self._blind = flag("blind", blind)
        _check_unchanged(env)
        RecordConstructorArgs.__init__(self, **({"blind": True} if blind else {}))
        gymnasium.Wrapper.__init__(self, env)
        self.observation_space = feature_space(problem, self._blind)

    @property
    def blind(self) -> bool:
        """Whether it leaves out what only a player who knows f could work out."""
        return self._blind

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        upgrade_feature_observation(self)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Features, dict[str, Any]]:
        """Reset, and return the features."""
        observation, info = self.env.reset(seed=seed, options=options)
        return self._features(observation), _shown(info, self._blind)

    def step(self, action: Any) -> tuple[Features, Any, bool, bool, dict[str, Any]]:
        """Step, and return the features."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self._features(observation), reward, terminated, truncated, _shown(info, self._blind)

    def _features(self, observation: Observation) -> Features:
        # From the ledger, since a wrapper between us may play several rounds in a step, or reset.
        ledger = self.unwrapped.ledger  # type: ignore[attr-defined]
        if sum(observation["counts"].tolist()) != len(ledger.arms):
            raise ValueError(_APPLY_IT_FIRST)
        sums = np.array(ledger.reward_sums if self._blind else ledger.base_sums)
        return features(ledger.game.problem, observation, sums, self._blind)


class VectorFeatureObservation(VectorWrapper):
    """The vector form of `FeatureObservation`. It converts `info["final_obs"]` too."""

    _blind = False
    _averaged: tuple[Problem, ...] = ()  # the problems whose average bonuses are in `_averages`

    def __init__(self, env: VectorEnv, blind: bool = False) -> None:
        self._problem, self._blind = (
            unwrapped_env(env, FidelityVectorEnv).games[0].problem,
            flag("blind", blind),
        )
        _check_unchanged(env)
        super().__init__(env)
        self.single_observation_space = feature_space(self._problem, self._blind)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._base_sums = np.zeros((self.num_envs, self._problem.n_arms))  # totals, if blind

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Features, dict[str, Any]]:
        """Reset, and forget the rewards seen by the copies that restart."""
        observation, info = self.env.reset(seed=seed, options=options)
        return self._features(observation), _shown(info, self._blind)

    def step(self, actions: Any) -> tuple[Features, Any, Any, Any, dict[str, Any]]:
        """Step, and return the features."""
        games = self.unwrapped.games  # type: ignore[attr-defined]  # before any copy restarts
        observation, rewards, terminated, truncated, info = step_once(self, actions)
        if "base_reward" in info:
            self._base_sums += _played(observation) * self._seen(info)[:, None]
        for copy in np.flatnonzero(info.get("_final_obs", ())):
            last = info["final_obs"][copy]
            sums = self._base_sums[copy] + _played(last) * self._seen(info["final_info"])[copy]
            info["final_obs"][copy] = features(games[copy].problem, last, sums, self._blind)
        return (
            self._features(observation),
            rewards,
            terminated,
            truncated,
            _shown(info, self._blind),
        )

    def _seen(self, info: dict[str, Any]) -> Floats:
        return info["base_reward"] + info["fidelity_reward"] if self._blind else info["base_reward"]

    def _features(self, observation: Observation) -> Features:
        self._base_sums[observation["counts"] == 0] = 0
        envs: Any = self.unwrapped
        if self._blind or envs.problem is self._problem:
            return features(self._problem, observation, self._base_sums, self._blind)
        if self._averaged is not envs.problems:
            self._averaged = envs.problems
            self._averages = np.array([problem.average_bonus for problem in envs.problems])
        bonuses = envs.next_bonus(), self._averages
        return _features(self._problem, observation, self._base_sums, bonuses)


def _shown(info: dict[str, Any], blind: bool) -> dict[str, Any]:
    if not blind:
        return info
    return {
        key: _shown(value, blind) if key == "final_info" else value
        for key, value in info.items()
        if key.lstrip("_") not in _HIDDEN_IF_BLIND
    }


def _check_unchanged(env: Any) -> None:
    if env.observation_space != env.unwrapped.observation_space:
        raise ValueError(_APPLY_IT_FIRST)


def _played(observation: Observation) -> NDArray[np.bool_]:
    return observation["streaks"] > 0
