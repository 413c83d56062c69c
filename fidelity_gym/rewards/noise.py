"""The noise of stochastic rewards. Each kind keeps the arm's mean exactly."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from fidelity_gym._core.checks import flag, number
from fidelity_gym._core.episode import BERNOULLI, BERNOULLI_TOTAL, BETA, CLIPPED, GAUSSIAN
from fidelity_gym._core.forms import Form


class Noise(Form):
    """A distribution around a mean. Compiled code gets it as a `code` and one `parameter`."""

    code: ClassVar[int]

    @property
    def parameter(self) -> float:
        return next(iter(vars(self).values()), 0.0)


@dataclass(frozen=True)
class Bernoulli(Noise):
    """The base reward is 1 with probability μ, and otherwise 0.

    With `total`, it is the whole reward that is 0 or 1, with mean μ + f(n), which must not exceed
    1. The base reward is then the reward less the bonus, and can be negative.
    """

    kind = "bernoulli"
    total: bool = False

    def __post_init__(self) -> None:
        self._keep(total=flag("total", self.total))

    def __repr__(self) -> str:
        return "Bernoulli(total=True)" if self.total else "Bernoulli()"

    @property
    def code(self) -> int:  # type: ignore[override]
        """Its number in compiled code."""
        return BERNOULLI_TOTAL if self.total else BERNOULLI

    def to_json(self) -> dict[str, Any]:
        """The JSON form. Stored results know the plain noise by its kind alone."""
        return {"kind": self.kind} | ({"total": True} if self.total else {})


@dataclass(frozen=True)
class Beta(Noise):
    """Beta(cμ, c(1 − μ)), where c is `concentration`. Its variance is μ(1 − μ)/(c + 1)."""

    kind, code = "beta", BETA
    concentration: float = 4.0

    def __post_init__(self) -> None:
        # Any lower, and both gamma draws behind a beta draw could underflow.
        self._keep(concentration=number("concentration", self.concentration, 0.2, math.inf))


@dataclass(frozen=True)
class Gaussian(Noise):
    """μ + N(0, sd²). With `clip`, the noise is cut to ±min(μ, 1 − μ), so rewards stay in [0, 1]."""

    kind = "gaussian"
    sd: float = 0.1
    clip: bool = True

    def __post_init__(self) -> None:
        self._keep(sd=number("sd", self.sd, 0.0, 1e100), clip=flag("clip", self.clip))

    @property
    def code(self) -> int:  # type: ignore[override]
        """Its number in compiled code."""
        return CLIPPED if self.clip or not self.sd else GAUSSIAN

    def to_json(self) -> dict[str, Any]:
        """The JSON form. Stored results know a clipped noise by its sd alone."""
        return {"kind": self.kind, "sd": self.sd} | ({} if self.clip else {"clip": False})

    def actual_sd(self, mean: float) -> float:
        """The standard deviation that is left around this mean."""
        if self.code == GAUSSIAN or not self.sd:
            return self.sd
        edge = min(mean, 1 - mean, 40 * self.sd) / self.sd
        beyond, density = math.erfc(edge / 2**0.5), math.exp(-(edge**2) / 2) / (2 * math.pi) ** 0.5
        return self.sd * math.sqrt(max(1 - beyond - 2 * edge * density + edge**2 * beyond, 0))


NOISES = (Bernoulli, Beta, Gaussian)


def is_on_total(noise: Noise) -> bool:
    """Whether the noise is on the whole reward, and not on the base reward alone."""
    return noise.code == BERNOULLI_TOTAL


def noise_sd(noises: tuple[Noise, ...]) -> float | None:
    """`Problem.noise_sd`. Whatever lies in an interval of length 1 is ½-sub-Gaussian."""
    if all(noise.code not in (GAUSSIAN, BERNOULLI_TOTAL) for noise in noises):
        return None
    return max(noise.parameter if noise.code == GAUSSIAN else 0.5 for noise in noises)
