"""Where the work runs: in this thread, in threads, in processes, or on a Dask cluster."""

import hashlib
import os
import signal
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import Any, Self

from agents.experiments.execution import threads
from agents.experiments.setup.experiment import Experiment
from agents.experiments.usercode.shipping import pack, unpack
from fidelity_gym._core import brief, whole


class WorkerDied(RuntimeError):
    def __str__(self) -> str:
        return (
            "its worker process died, by a crash, a kill or a lack of memory; run with workers=1 "
            "to see more"
        )


class Backend:
    """Calls an experiment's methods. Compiled work releases the GIL, so threads do for it."""

    def __init__(self, workers: int, client: Any) -> None:
        self._workers, self._client = whole("workers", workers, 1), client
        if client is not None and not hasattr(client, "get_executor"):
            raise ValueError(f"client must be a distributed.Client; got {brief(client)}")
        self._experiment: Any = None
        self._remote: Any = None
        self._parcel: Any = None
        self._stamp = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: Any, *_: object) -> None:
        if error_type and self._experiment:
            self._experiment.stop()
        if self._remote and self._client is not None:
            self._remote.shutdown(wait=False)
        elif self._remote and error_type:
            self._remote.shutdown(kill_workers=True)

    @property
    def slots(self) -> int:
        """How many calls to keep in flight."""
        if self._client is None:
            return self._workers
        # Twice the cluster's threads hides the round trip. Workers may come and go.
        return 2 * max(sum(self._client.nthreads().values()), 1)

    def use(self, experiment: Experiment) -> None:
        """Direct later calls to `experiment`, as it now stands."""
        self._experiment, self._parcel = experiment, None

    def submit(self, method: Callable[..., Any], *arguments: Any, compiled: bool) -> Future:
        """Start a call. `result` gives what came of it."""
        future: Future = Future()
        if self._client is None and compiled:
            return threads.start(method, self._experiment, *arguments)
        if self._client is None and self._workers == 1:
            future.set_result(method(self._experiment, *arguments))
            return future
        if self._parcel is None:
            self._parcel, self._stamp = pack(self._experiment)
            if self._client is not None:
                # As a task rather than scattered data, it is sent once and outlives a lost worker.
                self._parcel = self._client.submit(bytes, self._parcel, pure=False)
        if self._client is not None:
            self._remote = self._remote or self._client.get_executor(pure=False)
            return self._remote.submit(_call, self._parcel, method, *arguments)
        self._remote = self._processes()
        try:
            with _deaf_to_ctrl_c():
                return self._remote.submit(_call, self._parcel, method, *arguments)
        except BrokenExecutor as error:
            future.set_exception(error)
            return future

    def result(self, future: Future) -> Any:
        """What a call returned. Raises WorkerDied if its process did."""
        threads.first_done([future])
        if future.cancelled():
            raise ConnectionError("the Dask cluster dropped the work; run the same command again")
        error = future.exception()
        if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
            raise WorkerDied from error
        return future.result()

    def _processes(self) -> Any:
        import loky  # unlike multiprocessing, it needs no `if __name__ == "__main__"` guard

        # Workers are kept between calls, until anything changes that they took in at their start.
        start = self._stamp, os.getcwd(), sys.path, sorted(os.environ.items())
        key = hashlib.sha256(ascii(start).encode()).hexdigest()
        return loky.get_reusable_executor(
            self._workers,
            initializer=signal.signal,  # for Windows, where `_deaf_to_ctrl_c` does nothing
            initargs=(signal.SIGINT, signal.SIG_IGN),
            env={"FIDELITY_GYM_WORKERS": key},
        )


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Processes that start now inherit this. A terminal would have each print a traceback."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # Left to start with the first worker, the tracker would unblock the signal again.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _call(parcel: bytes, method: Callable[..., Any], *arguments: Any) -> Any:
    return method(unpack(parcel), *arguments)
