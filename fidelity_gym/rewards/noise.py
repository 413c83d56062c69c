"""The noise of stochastic rewards. Each kind keeps the arm's mean exactly."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fidelity_gym._core.checks import finite_array, flag, number, short_repr
from fidelity_gym._core.episode import (
    BERNOULLI,
    BERNOULLI_TOTAL,
    BETA,
    CLIPPED,
    GAUSSIAN,
    RESAMPLED,
)
from fidelity_gym._core.forms import Form


class Noise(Form):
    """A distribution around a mean. Compiled code gets it as a `code` and one `parameter`."""

    code: ClassVar[int]

    @property
    def parameter(self) -> float:
        return next(iter(vars(self).values()), 0.0)

    @property
    def residuals(self) -> tuple[float, ...]:
        """The numbers that it draws from, if any."""
        return ()

    @property
    def unbounded_sd(self) -> float | None:
        """The scale of the noise, if rewards may leave `reward_range`."""
        return None


@dataclass(frozen=True)
class Bernoulli(Noise):
    """The base reward is 1 with probability μ, and otherwise 0.

    With `total`, it is the whole reward that is 0 or 1, with mean μ + f(n), which must not exceed
    1. The base reward is then the reward less the bonus, and can be negative. In other units, the
    ends of `reward_range` take the places of 0 and 1.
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
    """Beta(cμ, c(1 − μ)), where c is `concentration`. Its variance is μ(1 − μ)/(c + 1).

    In other units it is stretched over `reward_range`.
    """

    kind, code = "beta", BETA
    concentration: float = 4.0

    def __post_init__(self) -> None:
        # Any lower, and both gamma draws behind a beta draw could underflow.
        self._keep(concentration=number("concentration", self.concentration, 0.2, math.inf))


@dataclass(frozen=True)
class Gaussian(Noise):
    """μ + N(0, sd²). With `clip`, it is cut alike on both sides, to stay in `reward_range`."""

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

    @property
    def unbounded_sd(self) -> float | None:
        """`sd`, unless it is clipped."""
        return self.sd if self.code == GAUSSIAN else None

    def actual_sd(self, mean: float, reward_range: tuple[float, float] = (0.0, 1.0)) -> float:
        """The standard deviation that is left around this mean."""
        if self.code == GAUSSIAN or not self.sd:
            return self.sd
        edge = min(mean - reward_range[0], reward_range[1] - mean, 40 * self.sd) / self.sd
        beyond, density = math.erfc(edge / 2**0.5), math.exp(-(edge**2) / 2) / (2 * math.pi) ** 0.5
        return self.sd * math.sqrt(max(1 - beyond - 2 * edge * density + edge**2 * beyond, 0))


@dataclass(frozen=True)
class Resampled(Noise):
    """μ plus one of `samples`, less their mean: heavy tails, say, or the residuals of real data.

    Rewards count as unbounded, and agents are told the samples' standard deviation.

    Examples:
        >>> Resampled([1, 1, 4]).residuals
        (-1.0, -1.0, 2.0)
    """

    kind, code = "resampled", RESAMPLED
    samples: tuple[float, ...]

    def __post_init__(self) -> None:
        samples = finite_array("samples", self.samples, 1)
        if samples.min() == samples.max():
            raise ValueError(f"samples must not all be equal; got {short_repr(self.samples)}")
        self._keep(samples=tuple(samples.tolist()))

    def __repr__(self) -> str:
        return f"Resampled({short_repr(self.samples)})"

    @property
    def parameter(self) -> float:
        """How many samples there are."""
        return len(self.samples)

    @property
    def residuals(self) -> tuple[float, ...]:
        """The samples, less their mean."""
        return tuple((np.array(self.samples) - np.mean(self.samples)).tolist())

    @property
    def unbounded_sd(self) -> float:
        """The samples' standard deviation."""
        return float(np.std(self.samples))


NOISES = (Bernoulli, Beta, Gaussian, Resampled)


def is_on_total(noise: Noise) -> bool:
    """Whether the noise is on the whole reward, and not on the base reward alone."""
    return noise.code == BERNOULLI_TOTAL


def noise_sd(noises: tuple[Noise, ...], reward_range: tuple[float, float]) -> float | None:
    """`Problem.noise_sd`. Whatever lies in an interval of length 2σ is σ-sub-Gaussian."""
    distinct = {id(noise): noise for noise in noises}.values()
    if not any(noise.unbounded_sd or is_on_total(noise) for noise in distinct):
        return None
    return max(noise.unbounded_sd or (reward_range[1] - reward_range[0]) / 2 for noise in distinct)
