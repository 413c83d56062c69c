"""What is said on stderr while work is under way."""

import functools
import sys
from typing import Any

from tqdm import tqdm


def has_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def say(text: str) -> None:
    """A line above any progress bar."""
    if sys.stderr is not None:
        tqdm.write(text, file=sys.stderr)


@functools.cache
def announce_compiling() -> None:
    """From now on, say so the first time that Numba finds no machine code in its cache."""
    from numba.core import event

    once = functools.cache(say)

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            once("Compiling, which takes some seconds. Built-in code is kept for next time.")

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Listener())
