"""Tsallis-INF (Zimmert and Seldin, 2021): its distribution over the arms, and its losses."""

import math
from typing import NamedTuple

import numpy as np

from agents.algorithms._parts.exponential_weights import is_credible
from agents.compiled import Floats, kernel, sample, uniform


class Tsallis(NamedTuple):
    losses: Floats  # each arm's estimated total, L
    weights: Floats  # the probabilities of the last draw
    draws: Floats  # how many there have been, with the present one
    margin: Floats  # the solver's last value of min L − z


def no_draws(n_arms: int) -> Tsallis:
    return Tsallis(np.zeros(n_arms), np.full(n_arms, 1 / n_arms), np.zeros(1), np.zeros(1))


@kernel
def tsallis_draw(state: Tsallis, t: int, key: int) -> int:
    """Draw an arm with probability w_j = (√draws/2)²/(L_j − z)², and leave w in `weights`.

    Newton's method finds the z at which Σw = 1. It converges from any margin of √draws/2 or more.
    """
    losses, weights, draws, margin = state
    scale, least, guess = math.sqrt(draws[0]) / 2, losses[0], margin[0]
    for loss in losses:
        least = min(least, loss)
    for _ in range(100):
        guess, total, slope = max(guess, scale), 0.0, 0.0
        for arm in range(len(losses)):
            root = scale / (losses[arm] - least + guess)
            weights[arm] = root * root
            total += root * root
            slope += root * root * root
        if abs(total - 1) < 1e-10:
            break
        guess += (total - 1) * scale / (2 * slope)
    margin[0] = guess
    return sample(weights, uniform(key, t, 0))


@kernel
def add_tsallis_loss(state: Tsallis, arm: int, loss: float, t: int, key: int) -> None:
    """Add the reduced-variance estimate of every arm's loss, given that of round t's draw."""
    losses, weights, threshold = state.losses, state.weights, 16 / state.draws[0]
    if not is_credible(weights, arm, t, key):
        return
    for j in range(len(losses)):
        baseline = 0.5 if weights[j] >= threshold else 0.0
        losses[j] += baseline + ((loss - baseline) / weights[j] if j == arm else 0.0)
