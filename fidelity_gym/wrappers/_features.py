"""Flat, scaled observations for neural agents."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from fidelity_gym._core.checks import Floats, Ints, flag, unwrapped_env
from fidelity_gym._core.outlook import REACH, Outlook
from fidelity_gym._core.released import upgrade_feature_observation
from fidelity_gym._core.units import Units
from fidelity_gym.envs import FidelityEnv, FidelityVectorEnv
from fidelity_gym.envs.interface import Observation, shown_range
from fidelity_gym.envs.vector import step_once
from fidelity_gym.problem import Problem

Features = NDArray[np.float32]

_APPLY_IT_FIRST = "FeatureObservation needs the plain observations; apply it first"
_HIDDEN_IF_BLIND = "base_reward", "fidelity_reward", "base_rewards", "means"

_SPANS = 1, 2, 3, 4, 5, 6, 8, 12, 16, 32, 64, 256, REACH
_STAYING, _RESTING = ([_SPANS.index(n) for n in each] for each in ((1, 2, 4, 8, 32, REACH), (1, 4)))
_LIMIT = 8.0  # of the size of a feature of an arm


def features(
    problem: Problem, observation: Observation, sums: Floats, blind: bool = False
) -> Features:
    """What `FeatureObservation` makes of one observation or a batch.

    `sums` has each arm's summed base rewards, or if `blind`, its summed total rewards.
    """
    seen, counts = problem.normalised(), observation["counts"]
    bonuses = None if blind else (seen.next_bonus(**observation), seen.average_bonus)
    return _features(seen, observation, _converted(problem.units, sums, counts, blind), bonuses)


def _converted(units: Units, sums: Floats, counts: Ints, blind: bool) -> Floats:
    """`sums` in the paper's units, in which the functions below take everything."""
    return (units if blind else units._replace(bonus_offset=0.0)).total(sums, counts)


def _features(
    problem: Problem, observation: Observation, sums: Floats, bonuses: tuple[Floats, Floats] | None
) -> Features:
    """`bonuses` are the next and the average ones, which are all that is taken from f."""
    counts, streaks = observation["counts"], observation["streaks"]
    highest = 2 if bonuses is None else 1  # of a total reward, or of a base reward
    means = np.where(counts > 0, sums / np.maximum(counts, 1) / highest, 0.5)
    blocks = [counts / problem.horizon, np.log1p(streaks) / np.log1p(problem.horizon), streaks > 0]
    # A formula may leave the range by which it was scaled.
    blocks += [np.broadcast_to(each.clip(0, 1), counts.shape) for each in bonuses or ()]
    blocks += [
        means.clip(0, 1),
        1 / np.sqrt(1 + counts),
        1 - counts.sum(axis=-1, keepdims=True) / problem.horizon,
    ]
    for key in sorted(observation.keys() - {"counts", "streaks"}):
        shown, has_range = observation[key], shown_range(problem, key)
        scaled = problem.rules.features(problem, shown) if has_range else _squashed(shown)
        blocks.append(scaled.reshape(*counts.shape[:-1], -1))
    return np.concatenate(blocks, axis=-1, dtype=np.float32)


def _squashed(numbers: Ints) -> Floats:
    """Numbers of any size and sign, mapped into (0, 1) in their order."""
    logs = np.arcsinh(numbers)
    return 0.5 + 0.5 * logs / (1 + np.abs(logs))


def _arm_features(
    problem: Problem,
    observations: Observation,
    sums: Floats,
    middle: Floats,
    ahead: tuple[Floats, Floats] | None,
) -> Features:
    """A row for each arm of each episode. `middle` is that of the range of base rewards."""
    counts, streaks, horizon = observations["counts"], observations["streaks"], problem.horizon
    rounds = counts.sum(axis=1, keepdims=True)
    staying, resting = ahead or np.zeros((2, *counts.shape, len(_SPANS)))
    # Unbounded rewards and totals may have any level, and only those so far tell which.
    is_bounded = problem.noise_sd is None and ahead is not None
    prior = middle if is_bounded else sums.sum(axis=1, keepdims=True) / np.maximum(rounds, 1)
    means = (sums + 2 * prior) / (counts + 2) - prior
    best = staying.max(axis=2)
    bonuses = np.dstack([best, staying[..., _STAYING], resting[..., _RESTING]])
    gaps = bonuses + (means - (means + best).max(axis=1, keepdims=True))[..., None]
    left, width = np.broadcast_to(horizon - rounds, counts.shape), 1 / np.sqrt(1 + counts)
    # Each is scaled to vary by about 1.
    columns = [
        3 * gaps,
        2 * means,
        2 * width,
        width * np.sqrt(np.log1p(left / (1 + counts))),
        streaks > 0,
        np.log1p(streaks) / 2,
        2 * counts / horizon,
        2 * left / horizon - 1,
        2 / np.sqrt(1 + left),
    ]
    return np.dstack(columns).astype(np.float32).clip(-_LIMIT, _LIMIT)


class BatchFeatures:
    """Makes what `FeatureObservation` would, for a batch of episodes whose problems may differ.

    Call it in every round with each episode's problem, the observations, and `features`' sums.
    """

    def __init__(self, blind: bool = False, per_arm: bool = False) -> None:
        self._blind, self._per_arm = blind, per_arm
        self._outlook = Outlook(_SPANS if per_arm else [1])
        self._problems: Sequence[Problem] = ()

    def __call__(
        self, problems: Sequence[Problem], observations: Observation, sums: Floats
    ) -> Features:
        if problems is not self._problems:
            self._take(problems)
        seen, counts = self._seen, observations["counts"]
        if self._are_same and not self._per_arm:
            return features(problems[0], observations, sums, self._blind)
        sums = _converted(self._units, sums, counts, self._blind)
        ahead = None if self._blind else self._outlook(seen, counts)
        if self._per_arm:
            middle = self._units.base(np.mean(problems[0].reward_range))
            return _arm_features(seen[0], observations, sums, middle, ahead)
        if ahead is None:
            return _features(seen[0], observations, sums, None)
        bonuses = ahead[0][..., 0]
        for i in np.flatnonzero(counts.sum(axis=1) == seen[0].horizon):  # with nothing ahead
            bonuses[i] = seen[i].next_bonus(**{key: v[i] for key, v in observations.items()})
        return _features(seen[0], observations, sums, (bonuses, self._averages))

    def _take(self, problems: Sequence[Problem]) -> None:
        self._problems, self._are_same = problems, all(each is problems[0] for each in problems)
        self._seen = [each.normalised() for each in problems]
        self._units = Units(*np.array([each.units for each in problems]).T[..., None])
        if not (self._per_arm or self._blind):
            self._averages = np.array([each.average_bonus for each in self._seen])


def feature_space(problem: Problem, blind: bool = False, per_arm: bool = False) -> Box:
    """The space of `FeatureObservation`."""
    zeros = np.zeros(problem.n_arms, np.int64)
    if per_arm:
        return Box(-_LIMIT, _LIMIT, (problem.n_arms, 9 + len(_STAYING + _RESTING)), np.float32)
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

    Rewards and bonuses are in the units of `problem.normalised()`.

    With `blind`, they show only what a player who doesn't know f could work out. Blocks 4 and 5
    are left out, block 6 is half the mean total reward, and infos lose the split of the reward.

    With `per_arm`, they are instead a row of 17 numbers for each arm, which mean the same for any
    model, f and K. The first nine are the arm's estimated mean plus a bonus, less the highest of
    the first column: the best bonus a round for staying on the arm; that for staying 1, 2, 4, 8, 32
    and 1,000 rounds; and its next bonus after 1 and 4 rounds away. Then come the mean, two measures
    of its uncertainty, two of the streak, the plays, and two of the rounds left.

    Examples:
        >>> env = FeatureObservation(gymnasium.make("Loyalty-v0", n_arms=2))
        >>> env.reset(seed=0)[0].shape
        (15,)
        >>> FeatureObservation(gymnasium.make("Delay-v0"), per_arm=True).reset(seed=0)[0].shape
        (3, 17)
    """

    _blind = False
    _rows: BatchFeatures | None = None

    def __init__(self, env: gymnasium.Env, blind: bool = False, per_arm: bool = False) -> None:
        problem = unwrapped_env(env, FidelityEnv).ledger.game.problem
        self._blind = flag("blind", blind)
        _check_unchanged(env)
        given = {"blind": self._blind, "per_arm": (per_arm := flag("per_arm", per_arm))}
        RecordConstructorArgs.__init__(self, **{name: True for name in given if given[name]})
        gymnasium.Wrapper.__init__(self, env)
        self.observation_space = feature_space(problem, self._blind, per_arm)
        self._rows = BatchFeatures(self._blind, per_arm) if per_arm else None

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
        if self._rows:
            batch = {key: values[None] for key, values in observation.items()}
            return self._rows([ledger.game.problem], batch, sums[None])[0]
        return features(ledger.game.problem, observation, sums, self._blind)


class VectorFeatureObservation(VectorWrapper):
    """The vector form of `FeatureObservation`. It converts `info["final_obs"]` too."""

    _blind = _per_arm = False

    def __init__(self, env: VectorEnv, blind: bool = False, per_arm: bool = False) -> None:
        problem = unwrapped_env(env, FidelityVectorEnv).games[0].problem
        self._blind, self._per_arm = flag("blind", blind), flag("per_arm", per_arm)
        _check_unchanged(env)
        super().__init__(env)
        self.single_observation_space = feature_space(problem, self._blind, self._per_arm)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._base_sums = np.zeros((self.num_envs, problem.n_arms))  # totals, if blind

    @cached_property
    def _batch_features(self) -> BatchFeatures:
        return BatchFeatures(self._blind, self._per_arm)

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
        if "_final_obs" in info:
            self._convert_final([game.problem for game in games], observation, info)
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
        problems = self.unwrapped.problems  # type: ignore[attr-defined]
        return self._batch_features(problems, observation, self._base_sums)

    def _convert_final(
        self, problems: Sequence[Problem], observation: Observation, info: dict[str, Any]
    ) -> None:
        """Replace the last observations of the copies that restarted within this step."""
        ended, final = np.flatnonzero(info["_final_obs"]), info["final_obs"]
        last, sums = {key: rows.copy() for key, rows in observation.items()}, self._base_sums.copy()
        for key, rows in last.items():
            rows[ended] = [final[copy][key] for copy in ended]
        sums[ended] += (_played(last) * self._seen(info["final_info"])[:, None])[ended]
        converted = self._batch_features(problems, last, sums)
        for copy in ended:
            final[copy] = converted[copy]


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
