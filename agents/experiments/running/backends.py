"""Where the work runs: in this thread, in threads, in processes, or on a Dask cluster."""

import functools
import pickle
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, Self

import cloudpickle

from agents.experiments.running.experiment import Experiment
from fidelity_gym._core import brief, whole


class Backend:
    """Calls an experiment's methods. Compiled work releases the GIL, so threads do for it."""

    def __init__(self, workers: int, client: Any) -> None:
        self._workers, self._client = whole("workers", workers, 1), client
        if client is not None and not hasattr(client, "get_executor"):
            raise ValueError(f"client must be a distributed.Client; got {brief(client)}")
        self._threads = ThreadPoolExecutor(self._workers)
        self._remote: Executor | None = None
        self._parcel: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: Any, *_: object) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        if self._remote and self._client is not None:
            self._remote.shutdown(wait=False)
        elif self._remote and error_type:
            self._remote.shutdown(wait=False, kill_workers=True)  # type: ignore[call-arg]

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
        if self._client is None and self._workers == 1:
            future: Future = Future()
            future.set_result(method(self._experiment, *arguments))
            return future
        if self._client is None and compiled:
            return self._threads.submit(method, self._experiment, *arguments)
        self._remote = self._remote or self._connect()
        self._parcel = self._parcel or self._pack()
        return self._remote.submit(_call, self._parcel, method, *arguments)

    def _connect(self) -> Executor:
        if self._client is not None:
            return self._client.get_executor(pure=False)
        import loky  # unlike multiprocessing, it needs no `if __name__ == "__main__"` guard

        return loky.get_reusable_executor(self._workers)

    def _pack(self) -> Any:
        try:
            parcel = cloudpickle.dumps(self._experiment)
        except (pickle.PicklingError, TypeError) as error:
            raise ValueError(
                f"an agent or a keyword can't be sent to other processes ({error}); create such "
                "objects inside the factory, or run with workers=1"
            ) from error
        # As a task rather than scattered data, it is sent once and outlives a lost worker.
        return parcel if self._client is None else self._client.submit(bytes, parcel, pure=False)


_unpack = functools.lru_cache(maxsize=1)(pickle.loads)


def _call(parcel: bytes, method: Callable[..., Any], *arguments: Any) -> Any:
    return method(_unpack(parcel), *arguments)
