"""Counter-based random numbers: each is a hash of a key and two counters.

Nothing is consumed by a draw, so the single environment, the vector one and the compiled loop
agree bit for bit in whatever order they ask. Keys are 63-bit so that they stay plain int64.
"""

import numpy as np

from fidelity_gym._checks import Floats, Ints, whole
from fidelity_gym._compile import compiled, kernel

ENVIRONMENT, AGENT = 0, 1
"""The streams of one seed."""


@kernel
def subkey(key: int, row: int, column: int) -> int:
    """A new key: SplitMix64's finaliser on a two-dimensional Weyl sequence."""
    z = (
        np.uint64(key)
        + np.uint64(row + 1) * np.uint64(0x9E3779B97F4A7C15)
        + np.uint64(column) * np.uint64(0xD1B54A32D192ED03)
    )
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(1))  # type: ignore[return-value]


def seed_key(seed: int, stream: int) -> int:
    """The key of one stream of a user's seed, which may be of any size."""
    if type(seed) is not int or seed < 0:
        seed = whole("seed", seed, 0)
    key = subkey(seed % 2**63, 0, stream)
    while seed := seed >> 63:
        key = subkey(key ^ seed % 2**63, 1, stream)
    return key


@compiled
def subkeys(keys: Ints, rows: Ints, column: int) -> Ints:
    result = np.empty(len(keys), np.int64)
    for i in range(len(keys)):
        result[i] = subkey(keys[i], rows[i], column)
    return result


@kernel
def uniform(key: int, row: int, column: int) -> float:
    """The uniform number in (0, 1) that belongs to (key, row, column)."""
    return ((subkey(key, row, column) >> 11) + 0.5) * 2.0**-52


@compiled
def uniforms(keys: Ints, rows: int, columns: int) -> Floats:
    """A rows × columns table of uniform numbers for each key."""
    result = np.empty((len(keys), rows, columns))
    for i in range(len(keys)):
        for row in range(rows):
            for column in range(columns):
                result[i, row, column] = uniform(keys[i], row, column)
    return result
