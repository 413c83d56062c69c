"""Keeping Ctrl-C responsive. Compiled code ignores signals, so it runs in a second thread."""

import threading
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, TypeVar

Result = TypeVar("Result")


def start(function: Callable[..., Any], *arguments: Any) -> Future:
    """Call `function` in a daemon thread, which, unlike those of a pool, doesn't delay the exit."""
    future: Future = Future()

    def call() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return future


def first_done(futures: Collection[Future]) -> set[Future]:
    """Wait until at least one of `futures` is done, and return those that are."""
    # On Windows, Ctrl-C doesn't interrupt a wait that has no timeout.
    while not (done := wait(futures, 0.25, FIRST_COMPLETED).done):
        pass
    return done


def interruptible(function: Callable[..., Result], *arguments: Any) -> Result:
    """`function(*arguments)`, except that Ctrl-C raises KeyboardInterrupt at once."""
    if threading.current_thread() is not threading.main_thread():
        return function(*arguments)
    return first_done([start(function, *arguments)]).pop().result()
