"""Messages and warnings for the user while work is under way."""

import functools
import sys
import warnings
from pathlib import Path

from tqdm import tqdm

from fidelity_gym._jit import on_compiling

_OUR_FOLDER = Path(__file__).parents[1]


def say(text: str) -> None:
    """Print a line on stderr, above any progress bar."""
    if sys.stderr is not None:
        tqdm.write(text, file=sys.stderr)


def warn(text: str) -> None:
    """Warn at the user's own line. Python shows a warning only once for each line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and Path(frame.f_code.co_filename).is_relative_to(_OUR_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)


@functools.cache
def announce_compiling() -> None:
    """From now on, say so the first time that Numba finds no machine code in its cache."""
    once = functools.cache(say)
    on_compiling(
        lambda: once("Compiling, which takes some seconds. The code is kept for next time.")
    )
