"""Counter-based random numbers: each is a hash of a key and two counters.

Nothing is consumed by a draw, so the single environment, the vector one and the compiled loop
agree bit for bit in whatever order they ask. Keys are 63-bit so that they stay plain int64.
Under `as_python`, the kernels take whole arrays.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fidelity_gym._core.checks import Floats, Ints, whole
from fidelity_gym._jit import as_python, compiled_if_worthwhile, kernel

ENVIRONMENT, AGENT, INSTANCE, NP_RANDOM = range(4)
"""Independent streams of one seed: for base rewards, an agent, `instances` and `env.np_random`.

Experiments use the stream 4.
"""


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
    hashed = compiled_if_worthwhile(subkey)
    key = hashed(seed % 2**63, 0, stream)
    while seed := seed >> 63:
        key = hashed(key ^ seed % 2**63, 1, stream)
    return int(key)


def seed_keys(seeds: Sequence[int], stream: int) -> Ints:
    """`seed_key` of each of `seeds`."""
    if set(map(type, seeds)) == {int} and 0 <= min(seeds) <= max(seeds) < 2**63:
        return as_python(subkey)(np.array(seeds, np.int64), 0, stream)
    return np.array([seed_key(seed, stream) for seed in seeds], np.int64)


def np_random_for(seed: int) -> np.random.Generator:
    """`env.np_random` after `reset(seed=seed)`. It is independent of `default_rng(seed)`."""
    return np.random.default_rng(seed_key(seed, NP_RANDOM))


@kernel
def uniform(key: int, row: int, column: int) -> float:
    """The uniform number in (0, 1) that belongs to (key, row, column)."""
    return ((subkey(key, row, column) >> 11) + 0.5) * 2.0**-52


@dataclass(frozen=True)
class Draws:
    """Random numbers for a batch of episodes, which lie along the first axis of each result."""

    keys: Ints

    def subkeys(self, purpose: int) -> Ints:
        """A key for each episode, independent from one `purpose` to another."""
        return as_python(subkey)(self.keys, purpose, 0)

    def uniform(self, purpose: int, rows: int = 1, columns: int = 1) -> Floats:
        """A rows × columns table of numbers in (0, 1) for each episode."""
        keys = self.subkeys(purpose)[:, None, None]
        return as_python(uniform)(keys, np.arange(rows)[:, None], np.arange(columns))

    def below(self, purpose: int, limit: int, rows: int = 1) -> Ints:
        """Whole numbers in 0 … limit − 1."""
        return (self.uniform(purpose, rows) * limit).astype(np.int64)
