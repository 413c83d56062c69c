"""The `fidelity-gym` command: its flags, and turning errors into messages."""

import argparse
import atexit
import contextlib
import gc
import io
import os
import pkgutil
import re
import shlex
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line. The status is 1 if an agent failed, 2 for bad input, 130 on Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    stopped: list[bool] = []
    if argv is None:
        # Run as a program. Garbage collection while Numba loads and at exit costs a third of a run.
        gc.set_threshold(1_000_000)
        atexit.register(gc.freeze)
        atexit.register(_leave_if_stopped, stopped)
        warnings.formatwarning = lambda message, *_, **__: f"fidelity-gym: warning: {message}\n"
    try:
        arguments = _parsed(sys.argv[1:] if argv is None else argv)
    finally:
        show("", end="")  # Flushes the text of --help.
    arguments.typed = shlex.join(["fidelity-gym", *(sys.argv[1:] if argv is None else argv)])
    try:
        # Commands are slow to import, so `--help` goes without them.
        return pkgutil.resolve_name(f"{__name__}.{arguments.handler}")(arguments)
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print(f"fidelity-gym: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("fidelity-gym: stopped; the same command will carry on from here", file=sys.stderr)
        stopped.append(True)
        return 130


def show(text: str, end: str = "\n") -> None:
    """Print `text`. Once a reader such as `head` has left, it is dropped and the work goes on."""
    try:
        print(text, end=end, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _leave_if_stopped(stopped: list[bool]) -> None:
    """Skip Python's clean-up, which would crash a thread that is still in compiled code."""
    if stopped:
        sys.stdout.flush()
        os._exit(130)


def _parsed(argv: Sequence[str]) -> argparse.Namespace:
    """For `compare`, a flag that we don't know is a keyword of the environment."""
    words: list[str] = []
    for word in argv:  # argparse would take "-1,1" for a flag
        is_value = re.match(r"-[\d.]", word) and words and re.fullmatch(r"--[\w-]+", words[-1])
        words.append(f"{words.pop()}={word}" if is_value else word)
    return _parser(words).parse_args(words)


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from fidelity_gym import __version__  # slow, so `--help` goes without it

        show(f"fidelity-gym {__version__}")
        parser.exit()


def _parser(words: list[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fidelity-gym", description="Compare agents on bandits with fidelity rewards."
    )
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, handler: str, summary: str) -> argparse.ArgumentParser:
        # An abbreviation that works today would break when a later flag shares its start.
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.set_defaults(handler=handler)
        return added

    _add_experiment_commands(command, words)

    bench = command("bench", "commands:bench", "score agents on a fixed set of challenges")
    add = bench.add_argument
    add("--agents", metavar="A,B", action="append", help="such as mine.py:Mine,ucb:alpha=1")
    add("--quick", action="store_true", help="play a 25th of the seeds: about a minute")
    add("--baselines", metavar="A,B", action="append", help="beside random (paper,auto,blind)")
    add("--suite", metavar="N", type=int, help="the version of the challenges (default 1)")
    _add_running_flags(bench)

    listing = command("list", "listing:run", "show the environments, agents and adversaries")
    listing.add_argument(
        "--all", action="store_true", help="add our other algorithms, old ones too"
    )
    listing.add_argument(
        "name",
        metavar="NAME",
        nargs="?",
        help="an id or an agent to show in full; FILE.py or FILE.py:ID runs your file of models",
    )
    return parser


def _add_experiment_commands(
    command: Callable[..., argparse.ArgumentParser], words: list[str]
) -> None:
    compare = command("compare", "commands:compare", "run agents on one environment")
    add = compare.add_argument
    add(
        "env",
        metavar="ENV",
        help="an id, such as Loyalty-v0; or yours, as FILE.py:ID or FILE.py:NAME",
    )
    add(
        "--agents",
        metavar="A,B",
        action="append",
        help="such as paper,fewa:alpha=0.06,sigma=0.5; FILE.py:NAME:key=value runs your file",
    )
    add("--seeds", metavar="N", default="100", help="a count (default 100), or a list: 3,5,8")
    add(
        "--notion",
        metavar="A,B",
        help="the regrets to report, such as best_found; or reward, for total reward",
    )
    add("--instances", metavar="DRAW", help="one for each seed: random, or FILE.py:NAME")
    _add_environment_flags(compare)
    _add_table_flags(compare, are_shown="--help-tables" in words)
    _add_running_flags(compare)

    sweep = command("sweep", "commands:sweep", "run the grid that a TOML file describes")
    sweep.add_argument("file", metavar="FILE")
    sweep.add_argument("--allow-code", action="store_true", help="run the code that FILE names")
    _add_running_flags(sweep)

    report = command("report", "commands:report", "write the tables and figures of stored results")
    report.add_argument("folder", metavar="DIR")
    report.add_argument("--earlier", action="store_true", help="add agents' earlier versions")
    for each in (compare, sweep, report):
        each.add_argument(
            "--format", choices=("png", "pdf", "svg"), default="png", help="of figures"
        )
    for each in (compare, sweep):
        each.add_argument("--no-report", action="store_true", help="write no tables or figures")
    for flag in {word.partition("=")[0] for word in words if re.match(r"--[a-zA-Z]", word)}:
        with contextlib.suppress(argparse.ArgumentError):  # it is one of ours
            named = f"{flag[2:].replace('-', '_')}={{}}".format
            add(flag, dest="set", action="append", type=named, help=argparse.SUPPRESS)


def _add_running_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--workers", metavar="N", type=int, help="cores to use (default: all)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    add("--out", metavar="DIR", help="where to keep and resume results (default: under runs/)")


def _add_environment_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("environment").add_argument
    add("--horizon", metavar="T", help="rounds in an episode (default 1000)")
    add("--n-arms", metavar="K", help="arms (default 3)")
    add("--means", metavar="M,M", help="such as 0.7,0.3, random, or uniform:low=0,high=1")
    add("--noise", help="bernoulli, beta, or such as gaussian:sd=1,clip=false; or one for each arm")
    add("--fidelity", metavar="SHAPE", help="such as coupon:period=5,bonus=0.8, or JSON")
    add("--window", metavar="M", help="m, for a window or a delay id")
    add("--adversary", help="such as two-case:case=1, or your own function as FILE.py:NAME")
    add("--reward-range", metavar="LOW,HIGH", help="of the base rewards (default 0,1)")
    add(
        "--set",
        metavar="NAME=VALUE",
        action="append",
        help="a parameter of the model; if it isn't named like a flag, --NAME VALUE does too",
    )


def _add_table_flags(parser: argparse.ArgumentParser, are_shown: bool) -> None:
    group = parser.add_argument_group("your own reward table")
    group.add_argument("--help-tables", action="help", help="show the flags that read a file")

    def add(flag: str, help: str, **keywords: Any) -> None:
        group.add_argument(flag, help=help if are_shown else argparse.SUPPRESS, **keywords)

    add("--rewards", metavar="FILE", help="CSV, TSV, text, xlsx or npy, with a column an arm")
    add("--columns", metavar="A,B", help="the arms, by name or by position from 0")
    add(
        "--pivot",
        metavar="[[ROUND,]ARM[,VALUE]]",
        nargs="?",
        const=True,
        help="the columns of a file with a row for each round and arm; alone, they are inferred",
    )
    add(
        "--repeats",
        choices=["first", "last", "mean", "sum"],
        help="what to make of an arm's several rewards in one round; sum adds up receipts",
    )
    add("--table", metavar="N", type=int, help="which of several tables in the file, from 1")
    add("--fill", metavar="X", type=float, help="the reward of a cell that has none")
    add("--missing", metavar="CODE", action="append", help="a code for an empty cell; repeatable")
    add("--drop-incomplete", action="store_true", default=None, help="drop rounds with a gap")
    add("--transform", choices=["ratio"], help="divide each row by the one before")
    add(
        "--scale",
        choices=["minmax"],
        help="map the table to [0, 1]; --reward-range keeps its units",
    )
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row has names")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, if it is unclear")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="how to read a date such as 01/02/03")
    add("--encoding", help="the text encoding, if the guess garbles names")
    add("--sheet", help="the sheet of a workbook")
