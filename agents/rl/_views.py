"""Turning plain observations into a network's input, as its wrappers did in training."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from fidelity_gym import Problem
from fidelity_gym._core import Floats, flag, one_of
from fidelity_gym.wrappers import feature_space, features

Observation = dict[str, np.ndarray]
Normalize = Callable[[Any], Any]

_SB3, _GYMNASIUM = _STACKS = "VecFrameStack", "FrameStackObservation"


@dataclass(frozen=True)
class View:
    """Turns batches of plain observations into what a network takes.

    Attributes:
        form: "plain", "flat" (`FlattenObservation`), "features" or "blind".
        frame: the space of one round's observation in that form.
        space: the network's space, which holds `depth` frames.
        stack: the wrapper that stacked the frames, if any.
    """

    problem: Problem
    form: str
    frame: spaces.Space
    space: spaces.Space
    depth: int = 1
    stack: str | None = None

    def frames_of(self, observations: Observation, sums: Floats) -> Any:
        """One round's observations in this form. `sums` has each arm's `observed_reward`s."""
        if self.form == "plain":
            return observations
        if self.form == "flat":
            return np.concatenate([observations[key] for key in sorted(observations)], axis=-1)
        return features(self.problem, observations, sums, self.form == "blind")

    def observed_reward(self, rewards: Any, info: dict[str, Any]) -> Any:
        """The reward that the features average: the base reward, or if blind the total."""
        return info["base_reward"] if self.form == "features" else rewards

    def stacked(self, frames: list[Any]) -> Any:
        """The network's input, given the latest frames, oldest first."""
        if self.stack is None:
            return frames[-1]
        if not isinstance(self.frame, spaces.Dict):
            return self._joined(frames).reshape(-1, *self.space.shape)  # type: ignore[misc]
        parts = {key: self._joined([frame[key] for frame in frames]) for key in self.frame}
        if isinstance(self.space, spaces.Dict):
            return {key: parts[key].reshape(-1, *self.space[key].shape) for key in parts}  # type: ignore[misc]
        return np.concatenate(list(parts.values()), axis=-1)

    def _joined(self, frames: list[np.ndarray]) -> np.ndarray:
        padding = np.zeros_like(frames[0]) if self.stack == _SB3 else frames[0]
        return np.concatenate([padding] * (self.depth - len(frames)) + frames, axis=-1)


def common_features(view: View) -> list[int]:
    """The indices of the features that belong to no one arm. `FeatureObservation` has the order."""
    problem = view.problem
    rounds_left = (5 if view.form == "blind" else 7) * problem.n_arms
    common, start = [rounds_left], rounds_left + 1
    for key, values in sorted(problem.rules.shown(problem.history()).items()):
        size = len(values if key == "memory" else problem.rules.features(problem, values))
        if key == "memory" or size % problem.n_arms:
            common += range(start, start + size)
        start += size
    return common


def feature_view(problem: Problem, blind: bool) -> View:
    """The view of our own agents, which is that of `FeatureObservation`."""
    space = feature_space(problem, blind)
    return View(problem, "blind" if blind else "features", space, space)


def find_view(
    problem: Problem, plain: spaces.Space, network: Any, stack: Any = None, blind: Any = False
) -> View:
    """The view that gives `network` its observation space, where the environment's is `plain`.

    The spaces don't always show how frames were stacked, or that features are blind, so the user
    says that with `stack` and `blind`.
    """
    space, blind = network.observation_space, flag("blind", blind)
    stack = None if stack is None else one_of("stack", stack, _STACKS)
    frames = {
        "plain": plain,
        "flat": spaces.flatten_space(plain),
        "features": feature_space(problem),
        "blind": feature_space(problem, blind=True),
    }
    fitting = []
    for form, frame in frames.items():
        depth = max(spaces.flatdim(space) // spaces.flatdim(frame), 1)
        for way in (None, *_STACKS):
            if space in _stacked_spaces(frame, depth, way):
                fitting.append(View(problem, form, frame, space, depth, way))
    if network.action_space != spaces.Discrete(problem.n_arms) or not fitting:
        raise ValueError(
            f"the model maps {space} to {network.action_space}, but this environment has "
            f"{problem.n_arms} arms and gives {plain}, or {frames['features']} under "
            "FeatureObservation. Use the n_arms and horizon that it was trained with, and its "
            "window. If those are right, it trained under a wrapper that neither flattens nor "
            "stacks; enter it as a factory that does what that wrapper did"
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
    """A network's play of a batch of episodes: their reward sums, frames and LSTM state."""

    def __init__(self, network: Any, view: View, normalizer: Any, size: int) -> None:
        self._predict = functools.partial(network.predict, deterministic=True)
        self._view, self._state = view, None
        self._sums = np.zeros((size, view.problem.n_arms))
        self._frames: list[Any] = []
        # VecNormalize may have been applied before the frames were stacked, or after.
        self._before: Normalize = _unchanged
        self._after: Normalize = _unchanged
        if normalizer is not None and normalizer.observation_space == view.frame:
            self._before = normalizer.normalize_obs
        elif normalizer is not None:
            self._after = normalizer.normalize_obs

    def act(self, observations: Observation) -> np.ndarray:
        """The arm that the network prefers in each episode."""
        frame = self._before(self._view.frames_of(observations, self._sums))
        self._frames = [*self._frames, frame][-self._view.depth :]
        inputs = self._after(self._view.stacked(self._frames))
        arms, self._state = self._predict(inputs, self._state)
        return arms

    def observe(self, arms: Any, rewards: Any, info: dict[str, Any]) -> None:
        self._sums[np.arange(len(self._sums)), arms] += self._view.observed_reward(rewards, info)


def _unchanged(observations: Any) -> Any:
    return observations
