"""Distributions on [0, 1] whose mean is exactly the arm's."""

from dataclasses import dataclass
from math import inf
from typing import ClassVar

from fidelity_gym._checks import number
from fidelity_gym._compile import compiled, kernel
from fidelity_gym._distributions import beta, normal
from fidelity_gym._forms import Form
from fidelity_gym._random import subkey, uniform

NO_NOISE, BERNOULLI, _BETA, _GAUSSIAN = range(4)


class Noise(Form):
    """A noise has at most one parameter. Compiled code knows it by `code`."""

    code: ClassVar[int]

    @property
    def parameter(self) -> float:
        return next(iter(vars(self).values()), 0.0)


@dataclass(frozen=True)
class Bernoulli(Noise):
    """1 with probability μ, otherwise 0."""

    kind, code = "bernoulli", BERNOULLI


@dataclass(frozen=True)
class Beta(Noise):
    """Beta(cμ, c(1 − μ)), where c is `concentration`. Its variance is μ(1 − μ)/(c + 1)."""

    kind, code = "beta", _BETA
    concentration: float = 4.0

    def __post_init__(self) -> None:
        # Any lower, and both gamma draws behind a beta draw could underflow.
        self._keep(concentration=number("concentration", self.concentration, 0.2, inf))


@dataclass(frozen=True)
class Gaussian(Noise):
    """μ + N(0, sd²), with the noise clipped to ±min(μ, 1 − μ) so that the mean stays μ."""

    kind, code = "gaussian", _GAUSSIAN
    sd: float = 0.1

    def __post_init__(self) -> None:
        self._keep(sd=number("sd", self.sd, 0.0, inf))


NOISES = (Bernoulli, Beta, Gaussian)


@kernel
def add_noise(code: int, parameter: float, mean: float, key: int, t: int, arm: int) -> float:
    if code == BERNOULLI:
        return 1.0 if uniform(key, t, arm) < mean else 0.0
    if code == NO_NOISE:
        return mean
    return _continuous(code, parameter, mean, subkey(key, t, arm))


@compiled
def _continuous(code: int, parameter: float, mean: float, key: int) -> float:
    room = min(mean, 1 - mean)
    if room == 0:
        return mean
    if code == _BETA:
        return beta(key, parameter * mean, parameter * (1 - mean))
    return mean + max(-room, min(room, parameter * normal(key)))
