"""Satiation: a play tires its arm, and every arm recovers a little in each round.

It is written as a user's model would be, and a user's may take its name.
"""

from typing import NamedTuple

import numpy as np

from fidelity_gym._core.checks import Floats
from fidelity_gym.models.model import Model


class SatiationLevels(NamedTuple):
    satiation: Floats
    retention: Floats
    influence: Floats

    def bonus(self, arm: int) -> float:
        return -self.influence[arm] * self.satiation[arm]

    def advance(self, arm: int) -> None:
        self.satiation[arm] += 1
        for j in range(len(self.satiation)):
            self.satiation[j] *= self.retention[j]


class Satiation(Model):
    """A play of arm j pays its base reward less influence_j · s_j, where s_j starts at 0.

    Then each s_j becomes retention_j · (s_j + 1 if arm j was played, and otherwise s_j).
    """

    name = "satiation"

    def start(
        self, n_arms: int, *, retention: float | Floats = 0.5, influence: float | Floats = 0.5
    ) -> SatiationLevels:
        if not {np.size(retention), np.size(influence)} <= {1, n_arms}:
            raise ValueError("retention and influence must each be one number, or one for each arm")
        if np.min(retention) < 0 or np.max(retention) > 1:
            raise ValueError("retention must lie in [0, 1]")
        # `broadcast_to` gives read-only arrays, which makes them parameters and not state.
        each_arm = np.broadcast_to(retention, n_arms), np.broadcast_to(influence, n_arms)
        return SatiationLevels(np.zeros(n_arms), *each_arm)
