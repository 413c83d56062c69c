"""Compiled code doesn't hear Ctrl-C, so it runs aside while the main thread listens."""

import threading
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, TypeVar

Result = TypeVar("Result")


def start(function: Callable[..., Any], *arguments: Any) -> Future:
    """Call `function` in a thread that, unlike those of a pool, doesn't hold up the exit."""
    future: Future = Future()

    def call() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return future


def first_done(futures: Collection[Future]) -> set[Future]:
    # On Windows, a wait without a timeout doesn't hear Ctrl-C either.
    while not (done := wait(futures, 0.25, FIRST_COMPLETED).done):
        pass
    return done


def interruptible(function: Callable[..., Result], *arguments: Any) -> Result:
    """`function(*arguments)`, which Ctrl-C abandons at once."""
    if threading.current_thread() is not threading.main_thread():
        return function(*arguments)
    return first_done([start(function, *arguments)]).pop().result()
