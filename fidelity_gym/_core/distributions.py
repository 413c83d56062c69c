"""Normal and beta numbers from a key. NumPy's samplers need a stream, which we don't keep."""

import math

import numpy as np

from fidelity_gym._core.checks import Floats
from fidelity_gym._core.random import subkey, uniform
from fidelity_gym._jit import kernel


def _ziggurat(tail: float = 3.6541528853610088) -> Floats:
    """The half-widths of 256 layers of equal area under exp(−x²/2). The lowest holds the tail."""
    height = math.exp(-(tail**2) / 2)
    area = tail * height + math.sqrt(math.pi / 2) * math.erfc(tail / math.sqrt(2))
    widths = [area / height, tail]
    while len(widths) < 256:
        height += area / widths[-1]
        widths.append(math.sqrt(-2 * math.log(height)))
    return np.array([*widths, 0.0])


_WIDTHS = _ziggurat()


@kernel
def normal(key: int) -> float:
    """A standard normal, by Marsaglia and Tsang's ziggurat. The key's bits are the first try."""
    while True:
        layer = key & 255
        outer, inner = _WIDTHS[layer], _WIDTHS[layer + 1]
        x = (((key >> 11) + 0.5) * 2.0**-51 - 1) * outer
        if abs(x) < inner:
            return x
        if layer == 0:
            return math.copysign(_beyond(inner, key), x)
        low, high = math.exp(-outer * outer / 2), math.exp(-inner * inner / 2)
        if low + uniform(key, 0, 0) * (high - low) < math.exp(-x * x / 2):
            return x
        key = subkey(key, 0, 1)


@kernel
def _beyond(edge: float, key: int) -> float:
    """A normal that is known to exceed `edge`."""
    attempt = 0
    while True:
        excess = -math.log(uniform(key, attempt, 0)) / edge
        if -2 * math.log(uniform(key, attempt, 1)) > excess * excess:
            return edge + excess
        attempt += 1


@kernel
def gamma(shape: float, key: int, column: int) -> float:
    """Marsaglia and Tsang's sampler. It uses three columns of `key`."""
    d = (shape if shape >= 1 else shape + 1) - 1 / 3
    c = 1 / math.sqrt(9 * d)
    attempt = 0
    while True:
        x, u = normal(subkey(key, attempt, column)), uniform(key, attempt, column + 1)
        y = c * x
        v = (1 + y) * (1 + y) * (1 + y)
        # The first test bounds the second from below, and spares nearly all of the logarithms.
        if v > 0 and (
            (1 - u) * min(1 + y, 1.0) > 0.75 * d * (y * y) * (y * y)
            or math.log(u) < x * x / 2 + d * (1 - v + math.log(v))
        ):
            return d * v if shape >= 1 else d * v * uniform(key, 0, column + 2) ** (1 / shape)
        attempt += 1


@kernel
def beta(key: int, a: float, b: float) -> float:
    """A draw from Beta(a, b). It uses the whole of `key`."""
    x = gamma(a, key, 0)
    return x / (x + gamma(b, key, 3))
