"""Exponential weights over the arms, at one exponential a round."""

import math
from typing import NamedTuple

import numpy as np

from agents.compiled import Floats, kernel, sample, uniform


class ExponentialWeights(NamedTuple):
    """weights = exp(−eta·(losses − origin)). A share `gamma` of the probability is uniform."""

    eta: float
    gamma: float
    losses: Floats
    weights: Floats
    origin: Floats
    probabilities: Floats


def equal_weights(n_arms: int, eta: float, gamma: float = 0.0) -> ExponentialWeights:
    even = np.full(n_arms, 1 / n_arms)
    return ExponentialWeights(eta, gamma, np.zeros(n_arms), np.ones(n_arms), np.zeros(1), even)


@kernel
def draw(state: ExponentialWeights, t: int, key: int) -> int:
    return sample(state.probabilities, uniform(key, t, 0))


@kernel
def is_credible(probabilities: Floats, arm: int, t: int, key: int) -> bool:
    """Whether the play in round t may be weighted by 1/probability. One's own draw always may.

    Another player's log can hold an arm of any probability. Weighting each such play would lower
    that probability further, and so raise the next weight, without bound.
    """
    is_likely = probabilities[arm] * len(probabilities) >= 0.1
    return is_likely or arm == sample(probabilities, uniform(key, t, 0))


@kernel
def add_weighted_loss(state: ExponentialWeights, arm: int, loss: float) -> None:
    """Add the importance-weighted `loss` of the played arm. A gain is a negative loss."""
    state.losses[arm] += loss / state.probabilities[arm]
    state.weights[arm] = math.exp(-state.eta * (state.losses[arm] - state.origin[0]))
    total = state.weights.sum()
    if 1e-9 < total < 1e9:  # otherwise move `origin`, before the weights over- or underflow
        _normalise(state, total)
    else:
        reweigh(state)


@kernel
def reweigh(state: ExponentialWeights) -> None:
    """Compute every weight afresh from the losses."""
    origin, total = state.losses[0], 0.0
    for loss in state.losses:
        origin = min(origin, loss)
    for arm in range(len(state.losses)):
        state.weights[arm] = math.exp(-state.eta * (state.losses[arm] - origin))
        total += state.weights[arm]
    state.origin[0] = origin
    _normalise(state, total)


@kernel
def _normalise(state: ExponentialWeights, total: float) -> None:
    scale, floor = (1 - state.gamma) / total, state.gamma / len(state.weights)
    for arm in range(len(state.weights)):
        state.probabilities[arm] = state.weights[arm] * scale + floor
