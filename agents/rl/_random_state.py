"""SB3 draws from NumPy's and torch's global generators. This keeps each agent's draws apart."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

_LOCK = threading.RLock()


class PrivateRandomState:
    """A state of the global generators that is in force only within `entered`.

    Torch has one thread there, since with more its sums would depend on the number of cores.
    """

    def __init__(self, key: int = 0) -> None:
        numpy_state = np.random.RandomState(np.random.MT19937(key)).get_state()
        self._state = numpy_state, torch.Generator().manual_seed(key).get_state(), 1

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Swap this state in, as it was last left, and afterwards restore the caller's."""
        with _LOCK:
            callers = _swap(*self._state)
            try:
                yield
            finally:
                self._state = _swap(*callers)


@contextmanager
def one_thread() -> Iterator[None]:
    """For predictions, which draw nothing but leave their distribution in the shared network."""
    with _LOCK:
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)


def _swap(numpy_state: Any, torch_state: torch.Tensor, threads: int) -> Any:
    previous = np.random.get_state(), torch.get_rng_state(), torch.get_num_threads()  # noqa: NPY002
    np.random.set_state(numpy_state)  # noqa: NPY002
    torch.set_rng_state(torch_state)
    torch.set_num_threads(threads)
    return previous
