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


# Ids keep their places in `ENV_IDS`: first those of the paper's two models, general ones last.
_SETTINGS = sorted(
    (
        (index > 1, family == "general", name, family)
        for index, (name, model) in enumerate(MODELS.items())
        for family in model.presets
    ),
    key=lambda setting: setting[:2],
)
PRESETS = {
    preset.id: preset
    for _, is_general, model, family in _SETTINGS
    for preset in (Preset(model, family), Preset(model, family, not is_general))
}
"""For each id, its `model`, its `family` and whether it is `adversarial`."""
