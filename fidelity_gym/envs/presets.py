"""The ids and their defaults. Each model gives the default fidelity of its own ids."""

from dataclasses import dataclass

import numpy as np

from fidelity_gym._core.checks import Floats
from fidelity_gym.models import MODELS
from fidelity_gym.rewards import Switching
from fidelity_gym.shapes import Shape

HORIZON = 1_000
N_ARMS = 3
ADVERSARY = Switching()


def default_means(n_arms: int) -> Floats:
    return np.linspace(0.65, 0.35, n_arms)


@dataclass(frozen=True)
class Preset:
    model: str
    family: str
    adversarial: bool = False

    @property
    def id(self) -> str:
        family = "" if self.family == "general" else self.family.title()
        return f"{self.model.title()}{family}{'Adversarial' if self.adversarial else ''}-v0"

    def fidelity(self, n_arms: int, plays: int) -> list[Shape]:
        shape = MODELS[self.model].presets[self.family]
        return [shape(arm, n_arms, plays) for arm in range(n_arms)]


PRESETS = {
    preset.id: preset
    for name, model in MODELS.items()
    for family in model.presets
    for preset in (Preset(name, family), Preset(name, family, family != "general"))
}
"""For each id, its `model`, its `family` and whether it is `adversarial`."""
