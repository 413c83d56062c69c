"""SB3 draws from NumPy's and torch's global generators. This gives each of our uses its own."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

_GLOBALS = threading.RLock()


class Sandbox:
    """Private global state: random streams, and one torch thread, so that sums repeat exactly."""

    def __init__(self, key: int = 0) -> None:
        numpy_state = np.random.RandomState(np.random.MT19937(key)).get_state()
        self._state = numpy_state, torch.Generator().manual_seed(key).get_state(), 1

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Carry on from the last exit, then give the caller's state back."""
        with _GLOBALS:
            callers = _swap(*self._state)
            try:
                yield
            finally:
                self._state = _swap(*callers)


def _swap(numpy_state: Any, torch_state: torch.Tensor, threads: int) -> Any:
    previous = np.random.get_state(), torch.get_rng_state(), torch.get_num_threads()  # noqa: NPY002
    np.random.set_state(numpy_state)  # noqa: NPY002
    torch.set_rng_state(torch_state)
    torch.set_num_threads(threads)
    return previous
