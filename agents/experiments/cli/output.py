"""Printing to a reader who may leave early, as `head` does."""

import os
import sys


def show(text: str, end: str = "\n") -> None:
    """Print `text`. Once the pipe is closed, output is dropped and the command carries on."""
    try:
        print(text, end=end, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
