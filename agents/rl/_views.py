"""Turning plain observations into a network's input, as its wrappers did in training."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector.utils import batch_space
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.utils import obs_as_tensor

from agents.rl._random_state import one_thread
from fidelity_gym import Problem
from fidelity_gym._core import Floats, Ints, flag, one_of, unwrapped_env
from fidelity_gym.envs import FidelityEnv
from fidelity_gym.wrappers import BatchFeatures, FeatureObservation, feature_space, features

Observation = dict[str, np.ndarray]

_SB3, _GYMNASIUM = _STACKS = "VecFrameStack", "FrameStackObservation"


@dataclass(frozen=True)
class View:
    """Turns batches of plain observations into what a network takes.

    Attributes:
        form: "plain", "flat" (`FlattenObservation`), "features", "blind", or "given" for whatever
            the wrappers of the environment give.
        frame: the space of one round's observation in that form.
        space: the network's space, which holds `depth` frames.
        stack: the wrapper that stacked the frames, if any.
        per_arm: whether features come as a row for each arm.
    """

    problem: Problem
    form: str
    frame: spaces.Space
    space: spaces.Space
    depth: int = 1
    stack: str | None = None
    per_arm: bool = False

    def frames_of(self, observations: Observation, sums: Floats) -> Any:
        """One round's observations in this form. `sums` has each arm's `observed_reward`s."""
        if self.form in ("plain", "given"):
            return observations
        if self.form == "flat":
            return np.concatenate([observations[key] for key in sorted(observations)], axis=-1)
        return features(self.problem, observations, sums, self.form == "blind")

    def observed_reward(self, rewards: Any, info: dict[str, Any]) -> Any:
        """The reward that the features average: the base reward, or if blind the total."""
        return info["base_reward"] if self.form == "features" else rewards

    def check_infos(self, env: gymnasium.Env) -> None:
        """Refuse an environment whose wrappers hide what `observed_reward` needs."""
        while self.form == "features" and isinstance(env, gymnasium.Wrapper):
            if isinstance(env, FeatureObservation) and env.blind:
                raise ValueError(
                    "FeatureObservation(env, blind=True) hides the base rewards, which this agent "
                    "needs; train it with blind=true, or leave the wrapper out"
                )
            env = env.env

    def stacked(self, frames: list[Any]) -> Any:
        """The network's input, given the latest frames, oldest first.

        A stack has its space's type, so like SB3's it truncates integers that were normalized.
        """
        if self.stack is None:
            return frames[-1]
        if not isinstance(self.frame, spaces.Dict):
            return self._joined(frames, self.frame).reshape(-1, *self.space.shape)  # type: ignore[misc]
        parts = {
            key: self._joined([frame[key] for frame in frames], space)
            for key, space in self.frame.items()
        }
        if isinstance(self.space, spaces.Dict):
            return {key: parts[key].reshape(-1, *self.space[key].shape) for key in parts}  # type: ignore[misc]
        return np.concatenate(list(parts.values()), axis=-1)

    def _joined(self, frames: list[np.ndarray], space: spaces.Space) -> np.ndarray:
        padding = np.zeros_like(frames[0]) if self.stack == _SB3 else frames[0]
        joined = np.concatenate([padding] * (self.depth - len(frames)) + frames, axis=-1)
        return joined.astype(space.dtype)


def common_features(view: View) -> list[int]:
    """The indices of the features that belong to no one arm. `FeatureObservation` has the order."""
    problem = view.problem
    rounds_left = (5 if view.form == "blind" else 7) * problem.n_arms
    common, start = [rounds_left], rounds_left + 1
    for key, values in sorted(problem.rules.shown(first := problem.history()).items()):
        is_state = key != "plays" and hasattr(first, key)
        size = values.size if is_state else len(problem.rules.features(problem, values))
        if key == "memory" or values.ndim > 1 or size % problem.n_arms:
            common += range(start, start + size)
        start += size
    return common


def feature_view(problem: Problem, blind: bool, per_arm: bool = False) -> View:
    """The view of our own agents, which is that of `FeatureObservation`."""
    space = feature_space(problem, blind, per_arm)
    return View(problem, "blind" if blind else "features", space, space, per_arm=per_arm)


def find_view(env: gymnasium.Env, network: Any, stack: Any = None, blind: Any = False) -> View:
    """The view that gives `network` its observation space in `env`.

    The spaces don't always show how frames were stacked, or that features are blind, so the user
    says that with `stack` and `blind`.
    """
    problem, plain = (
        unwrapped_env(env, FidelityEnv).ledger.game.problem,
        env.unwrapped.observation_space,
    )
    space, blind = network.observation_space, flag("blind", blind)
    stack = None if stack is None else one_of("stack", stack, _STACKS)
    flat: Any = spaces.flatten_space(plain)
    frames = [
        ("plain", plain),
        ("flat", flat),
        ("flat", spaces.Box(flat.low.astype(np.float32), flat.high.astype(np.float32))),
        ("features", feature_space(problem)),
        ("blind", feature_space(problem, blind=True)),
        ("features", rows := feature_space(problem, per_arm=True)),
        ("blind", rows),
    ]
    if env.observation_space != plain:
        frames.insert(0, ("given", env.observation_space))
    fitting = []
    for form, frame in frames:
        depth = max(spaces.flatdim(space) // spaces.flatdim(frame), 1)
        for way in (None, *_STACKS):
            if space in _stacked_spaces(frame, depth, way):
                fitting.append(View(problem, form, frame, space, depth, way, frame is rows))
    if network.action_space != spaces.Discrete(problem.n_arms) or not fitting:
        raise ValueError(
            f"the model maps {space} to {network.action_space}, but this environment has "
            f"{problem.n_arms} arms and gives {plain}, or {feature_space(problem)} under "
            "FeatureObservation. Use the n_arms and horizon that it was trained with, and its "
            "window. If those are right, it trained under a wrapper that neither flattens nor "
            "stacks; enter it as a factory that does what that wrapper did, or if the wrapper "
            "keeps no statistics, put it on the environment"
        )
    for view in fitting:
        if (view.stack, view.form == "blind") == (stack, blind):
            return view
    fitting = [view for view in fitting if view.stack is None] or fitting
    ways = dict.fromkeys(map(_advice, fitting))
    raise ValueError(
        f"the model takes {space}, which is {' or '.join(ways)}; say how it was trained"
    )


def _advice(view: View) -> str:
    what = f"{view.depth} stacked observations" if view.stack else "one observation"
    given = [f"stack={view.stack}"] if view.stack else []
    if view.form == "blind":
        given.append("blind=true")
    return f"{what} with {','.join(given) or 'neither stack nor blind'}"


def _stacked_spaces(frame: spaces.Space, depth: int, stack: str | None) -> list[spaces.Space]:
    """The spaces that a network may have if the wrapper `stack` gives it `depth` frames."""
    if stack is None:
        return [frame]
    if stack == _GYMNASIUM:
        batched = batch_space(frame, depth)
        return [batched, spaces.flatten_space(batched)]
    if isinstance(frame, spaces.Dict):
        return [spaces.Dict({key: _stacked_spaces(frame[key], depth, stack)[0] for key in frame})]
    box: Any = frame
    return [spaces.Box(box.low.repeat(depth), box.high.repeat(depth), dtype=box.dtype)]


class Episodes:
    """Keeps each episode's reward sums, frames and LSTM state, and asks the network for its arms.

    `epsilon` is how often a network of action values plays at random when its arms are sampled.
    The network always gets `block` rows, since the rounding of its sums depends on their number.
    """

    _epsilon, _block = 0.0, 1
    _features: Any = None

    def __init__(
        self,
        network: Any,
        view: View,
        normalizer: Any,
        problems: Sequence[Problem],
        epsilon: float = 0.0,
        block: int = 128,
    ) -> None:
        self._predict = functools.partial(_predict, network)
        self._view, self._epsilon, self._block = view, epsilon, block
        self._state: Any = None
        self._sums = np.zeros((len(problems), view.problem.n_arms))
        if view.form in ("features", "blind"):
            made = BatchFeatures(view.form == "blind", view.per_arm)
            self._features = functools.partial(made, problems)
        self._frames: list[Any] = []
        # VecNormalize may have been applied before the frames were stacked, or after.
        self._before: Callable[[Any], Any] = _unchanged
        self._after: Callable[[Any], Any] = _unchanged
        if normalizer is not None and normalizer.observation_space == view.frame:
            self._before = normalizer.normalize_obs
        elif normalizer is not None:
            self._after = normalizer.normalize_obs

    def act(
        self, observations: Observation, uniforms: Floats | None = None, masks: Any = None
    ) -> Ints:
        """Each episode's likeliest arm; or given a uniform number for each, a sampled one."""
        frame = self._before((self._features or self._view.frames_of)(observations, self._sums))
        self._frames = [*self._frames, frame][-self._view.depth :]
        inputs, size = self._after(self._view.stacked(self._frames)), len(self._sums)
        arms, states = [], []
        with one_thread():
            for start in range(0, size, self._block):
                rows = np.minimum(np.arange(start, start + self._block), size - 1)
                state = self._state and tuple(part[:, rows] for part in self._state)
                allowed = {} if masks is None else {"action_masks": masks[rows]}
                chosen, state = self._predict(rows_of(inputs, rows), state, **allowed)
                arms.append(chosen if uniforms is None else self._sampled(chosen, uniforms[rows]))
                states.append(state)
        if states[0] is not None:
            self._state = tuple(np.hstack(parts) for parts in zip(*states, strict=True))
        return np.concatenate(arms)[:size]

    def observe(self, arms: Any, rewards: Any, info: dict[str, Any]) -> None:
        self._sums[np.arange(len(self._sums)), arms] += self._view.observed_reward(rewards, info)

    def _sampled(self, likeliest: Ints, uniforms: Floats) -> Ints:
        """Arms from the distribution of the last prediction, by inversion."""
        network, n_arms = self._predict.args[0], self._sums.shape[1]
        if hasattr(network, "action_dist"):
            chances = network.action_dist.distribution.probs.numpy().astype(float)
        else:
            is_likeliest = likeliest[:, None] == np.arange(n_arms)
            chances = (1 - self._epsilon) * is_likeliest + self._epsilon / n_arms
        totals = chances.cumsum(axis=1)
        return np.argmax(totals > uniforms[:, None] * totals[:, -1:], axis=1)


def _predict(network: Any, inputs: Any, state: Any, **masks: Any) -> tuple[Ints, Any]:
    """`network.predict`, less the half of its time that it spends on setting the mode again."""
    steps = "predict", "_predict"
    is_plain = all(getattr(type(network), n) is getattr(ActorCriticPolicy, n) for n in steps)
    if network.training or not is_plain:
        return network.predict(inputs, state, deterministic=True, **masks)
    with torch.no_grad():
        chances = network.get_distribution(obs_as_tensor(inputs, network.device))
        return chances.mode().cpu().numpy(), None


def rows_of(observations: Any, rows: Any) -> Any:
    """These rows of a batch of observations, which is an array or a dict of them."""
    if isinstance(observations, dict):
        return {key: values[rows] for key, values in observations.items()}
    return observations[rows]


def _unchanged(observations: Any) -> Any:
    return observations
