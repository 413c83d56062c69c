"""Where tasks run: in this thread, in other threads, in processes, or on a Dask cluster."""

import hashlib
import importlib.util
import inspect
import multiprocessing
import os
import pickle
import random
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from functools import cache
from multiprocessing import resource_tracker
from typing import Any, Self

from agents.experiments import threads
from agents.experiments.execution.progress import warn
from agents.experiments.execution.runner import Runner
from agents.experiments.setup.experiment import Experiment
from agents.experiments.usercode.shipping import Shipment, installed, pack
from fidelity_gym import __version__
from fidelity_gym._core import short_repr, whole

_DASK_PACKAGES = "dask", "distributed", "tornado"
_PYTHON_TASK = threading.Lock()
"""A worker's threads share the global generators, so its Python agents play one at a time."""


class WorkerDied(RuntimeError):
    """The process that had a task ended before it returned."""

    def __str__(self) -> str:
        return (
            "its worker process died, by a crash, a kill or a lack of memory; run with workers=1 "
            "to see more"
        )


class Backend:
    """Runs tasks, each of which is a call `function(runner, *arguments)`.

    Compiled tasks release the GIL, so threads are enough for them. Others need processes.
    """

    def __init__(self, workers: int, client: Any) -> None:
        self._workers, self._client = whole("workers", workers, 1), client
        if client is not None and not hasattr(client, "get_executor"):
            raise ValueError(f"client must be a distributed.Client; got {short_repr(client)}")
        self._runner: Any = None
        self._executor: Any = None
        self._shipment: Shipment | None = None
        self._content_on_cluster: Any = None
        self._has_warned = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: Any, *_: object) -> None:
        if error_type:
            self.stop()
        if self._executor and self._client is not None:
            self._executor.shutdown(wait=False)
        elif self._executor and error_type:
            self._executor.shutdown(kill_workers=True)

    @property
    def slots(self) -> int:
        """How many tasks to keep under way."""
        if self._client is None:
            return self._workers
        # Twice the cluster's threads hides the round trip. Workers may come and go.
        return 2 * max(sum(self._client.nthreads().values()), 1)

    def use(self, experiment: Experiment) -> None:
        """Make later tasks those of `experiment`."""
        self._runner, self._shipment, self._content_on_cluster = Runner(experiment), None, None

    def stop(self) -> None:
        """Make the tasks in this process return what they have finished."""
        if self._runner:
            self._runner.stop()

    def submit(self, function: Callable[..., Any], *arguments: Any, compiled: bool) -> Future:
        """Start a task. Pass the future to `result`."""
        if self._client is not None:
            return self._submit_to_cluster(compiled, function, *arguments)
        if compiled:
            return threads.start(function, self._runner, *arguments)
        if self._workers > 1 and self._may_start_processes():
            return self._submit_to_processes(function, *arguments)
        future: Future = Future()
        future.set_result(function(self._runner, *arguments))
        return future

    def result(self, future: Future) -> Any:
        """Wait for what a task returns. Raises WorkerDied if its process did."""
        threads.first_done([future])
        if future.cancelled():
            raise ConnectionError("the Dask cluster dropped the work; run the same command again")
        error = future.exception()
        if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
            raise WorkerDied from error
        return future.result()

    def _may_start_processes(self) -> bool:
        is_daemon = multiprocessing.current_process().daemon
        if is_daemon and not self._has_warned:
            self._has_warned = True
            warn(
                "a worker of multiprocessing.Pool, or any other daemon process, can't start "
                "processes of its own, so Python agents play here, one at a time, with the same "
                "results; pass workers=1, or use concurrent.futures.ProcessPoolExecutor"
            )
        return not is_daemon

    def _packed(self) -> Shipment:
        if self._shipment is None:
            experiment = self._runner.experiment
            environments = experiment.environments
            code = [*experiment.user_code, environments.keywords]
            self._shipment = pack(self._runner, code, environments.models)
        return self._shipment

    def _submit_to_cluster(self, *call: Any) -> Future:
        if self._content_on_cluster is None:
            # As a task's result, unlike scattered data, it is made again if a worker is lost.
            content = self._packed().content
            self._content_on_cluster = self._client.submit(bytes, content, pure=False)
        self._executor = self._executor or self._client.get_executor(pure=False)
        return self._executor.submit(_checked(_run_on_cluster, *call), self._content_on_cluster)

    def _submit_to_processes(self, *call: Any) -> Future:
        import loky  # unlike multiprocessing, it needs no `if __name__ == "__main__"` guard

        # Workers are kept between calls, until anything changes that they read at their start.
        shipment = self._packed()
        at_start = shipment.digest, os.getcwd(), sys.path, sys.argv, sorted(os.environ.items())
        self._executor = loky.get_reusable_executor(
            self._workers,
            initializer=signal.signal,  # for Windows, where `_blocking_ctrl_c` does nothing
            initargs=(signal.SIGINT, signal.SIG_IGN),
            env={"FIDELITY_GYM_WORKERS": hashlib.sha256(ascii(at_start).encode()).hexdigest()},
        )
        try:
            with _blocking_ctrl_c():
                return self._executor.submit(_checked(_run_in_worker, *call), shipment.content)
        except BrokenExecutor as error:
            future: Future = Future()
            future.set_exception(error)
            return future


@contextmanager
def _blocking_ctrl_c() -> Iterator[None]:
    """Processes that start now inherit the block. Without it, each would print a traceback."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # If the tracker started with the first worker, it would unblock the signal again.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _checked(run: Callable[..., Any], *call: Any) -> Callable[[bytes], Any]:
    """A task that first checks the worker's version. It is sent by value, so that any runs it."""
    wanted, pickled = __version__, pickle.dumps((run, call))

    def fidelity_gym_task(content: bytes) -> Any:
        found = "no copy"
        if importlib.util.find_spec("fidelity_gym"):
            found = getattr(importlib.import_module("fidelity_gym"), "__version__", "0.3 or older")
        if found != wanted:
            raise ValueError(
                f"this process has fidelity-gym {wanted}, but a worker has {found}; install the "
                "same version everywhere, and restart Python and the workers"
            )
        run, call = pickle.loads(pickled)
        return run(content, *call)

    return fidelity_gym_task


def _run_in_worker(content: bytes, function: Callable[..., Any], *arguments: Any) -> Any:
    with installed(content) as runner:
        return function(runner, *arguments)


def _run_on_cluster(content: bytes, compiled: bool, *call: Any) -> Any:
    if compiled:
        return _run_in_worker(content, *call)
    with _PYTHON_TASK:
        _give_dask_its_own_generator()
        return _run_in_worker(content, *call)


@cache
def _give_dask_its_own_generator() -> None:
    """Point Dask's modules at a second copy of the `random` module, which has its own state.

    A worker's event loop draws from `random` while tasks run: to estimate the size of a result,
    to try out compression and to pick a peer. An agent that uses `random` would miss those draws.
    """
    spec: Any = importlib.util.find_spec("random")
    second = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(second)
    shared_generator = random.random.__self__  # type: ignore[attr-defined]
    for module_name, module in list(sys.modules.items()):
        if module is None or module_name.partition(".")[0] not in _DASK_PACKAGES:
            continue
        for name, value in list(vars(module).items()):
            if value is random:
                setattr(module, name, second)
            elif inspect.isroutine(value) and getattr(value, "__self__", None) is shared_generator:
                setattr(module, name, getattr(second, value.__name__))  # `from random import …`
