"""A model as a user would write it: a play earns a point, and the other arms lose one."""

from typing import NamedTuple

import numpy as np

from fidelity_gym import models


class Points(NamedTuple):
    plays: np.ndarray
    memory: np.ndarray

    def advance(self, arm):
        for j in range(len(self.plays)):
            self.plays[j] = min(max(self.plays[j] + (1 if j == arm else -1), 0), 9)


@models.register
class Fading(models.Model):
    name, History = "fading", Points
