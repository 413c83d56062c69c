"""The 16 ids and their defaults.

Arm 0 has the best base mean and the smallest bonus, so that ignoring fidelity costs linear regret.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fidelity_gym._checks import Floats
from fidelity_gym.rewards import Switching
from fidelity_gym.shapes import Coupon, Geometric, Linear, Power, Shape, Step, Tiers

HORIZON = 1_000
N_ARMS = 3
ADVERSARY = Switching()


def default_means(n_arms: int) -> Floats:
    return np.linspace(0.65, 0.35, n_arms)


def _bonus(arm: int, n_arms: int) -> float:
    """0.1 on the first arm, rising to 1 on the middle one and those after it."""
    return min(1.0, 0.1 + 1.8 * arm / (n_arms - 1))


def _coupon(arm: int, n_arms: int, horizon: int) -> Shape:
    return Coupon(5 if arm == 0 else 2 if arm % 2 else 4, _bonus(arm, n_arms))


def _honeymoon(arm: int, n_arms: int, horizon: int) -> Shape:
    return Tiers((0.1, 0.9, 0.0), starts=(1, horizon // 5 + 2, horizon // 2 + 3))


_FIDELITY: dict[tuple[str, str], Callable[[int, int, int], Shape]] = {
    ("loyalty", "increasing"): lambda arm, n_arms, _: Linear(0.0, _bonus(arm, n_arms)),
    ("loyalty", "decreasing"): lambda *_: Linear(1.0, 0.0),
    ("loyalty", "coupon"): _coupon,
    ("subscription", "increasing"): lambda arm, n_arms, _: Power(0.5, _bonus(arm, n_arms)),
    ("subscription", "decreasing"): lambda *_: Geometric(0.7),
    ("subscription", "coupon"): _coupon,
    ("subscription", "step"): lambda arm, n_arms, _: Step(3, _bonus(arm, n_arms)),
    ("loyalty", "general"): _honeymoon,
    ("subscription", "general"): lambda *_: Tiers((0.0, 0.2, 0.6, 1.0, 0.3, 0.0)),
}


@dataclass(frozen=True)
class Preset:
    model: str
    family: str
    adversarial: bool = False

    @property
    def id(self) -> str:
        family = "" if self.family == "general" else self.family.title()
        return f"{self.model.title()}{family}{'Adversarial' if self.adversarial else ''}-v0"

    def fidelity(self, n_arms: int, horizon: int) -> list[Shape]:
        shape = _FIDELITY[self.model, self.family]
        return [shape(arm, n_arms, horizon) for arm in range(n_arms)]


PRESETS = {
    preset.id: preset
    for model, family in _FIDELITY
    for preset in (Preset(model, family), Preset(model, family, family != "general"))
}
