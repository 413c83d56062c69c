"""The `fidelity-gym` command: its flags, and turning errors into messages."""

import argparse
import atexit
import gc
import io
import pkgutil
import shlex
import sys
from collections.abc import Callable, Sequence

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line. The status is 1 if an agent failed, 2 for bad input, 130 on Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if argv is None:
        # The process is ours. Collecting while Numba loads, and at exit, takes a third of a run.
        gc.set_threshold(1_000_000)
        atexit.register(gc.freeze)
    arguments = _parser().parse_args(argv)
    arguments.typed = shlex.join(["fidelity-gym", *(sys.argv[1:] if argv is None else argv)])
    try:
        # Commands are slow to import, so `--help` goes without them.
        return pkgutil.resolve_name(f"{__name__}.{arguments.handler}")(arguments)
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print(f"fidelity-gym: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("fidelity-gym: stopped; the same command will carry on from here", file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fidelity-gym", description="Compare agents on bandits with fidelity rewards."
    )
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, handler: str, summary: str) -> argparse.ArgumentParser:
        # An abbreviation that works today would break when a later flag shares its start.
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.set_defaults(handler=handler)
        return added

    _add_experiment_commands(command)

    listing = command("list", "listing:run", "show the environments, agents and adversaries")
    listing.add_argument("name", metavar="ID|AGENT", nargs="?", help="show this one in full")
    return parser


def _add_experiment_commands(command: Callable[..., argparse.ArgumentParser]) -> None:
    compare = command("compare", "commands:compare", "run agents on one environment")
    add = compare.add_argument
    add("env", metavar="ENV", help="an id, such as LoyaltyDecreasing-v0")
    add("--agents", metavar="A,B", action="append", help="such as paper,fewa:alpha=0.06,sigma=0.5")
    add("--seeds", metavar="N", default="100", help="a count (default 100), or a list: 3,5,8")
    add("--notion", help="the regret to report, if not the setting's headline one")
    _add_environment_flags(compare)
    _add_table_flags(compare)
    _add_running_flags(compare)

    sweep = command("sweep", "commands:sweep", "run the grid that a TOML file describes")
    sweep.add_argument("file", metavar="FILE")
    _add_running_flags(sweep)

    report = command("report", "commands:report", "write the tables and figures of stored results")
    report.add_argument("folder", metavar="DIR")
    for each in (compare, sweep, report):
        each.add_argument(
            "--format", choices=("png", "pdf", "svg"), default="png", help="of figures"
        )


def _add_running_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--workers", metavar="N", type=int, help="cores to use (default: all)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    add("--out", metavar="DIR", help="where to keep and resume results (default: under runs/)")


def _add_environment_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("environment").add_argument
    add("--horizon", metavar="T", help="rounds in an episode (default 1000)")
    add("--n-arms", metavar="K", help="arms (default 3)")
    add("--means", metavar="M,M", help="such as 0.7,0.3, or random")
    add("--noise", help="bernoulli, beta, or such as gaussian:sd=0.1")
    add("--fidelity", metavar="SHAPE", help="such as coupon:period=5,bonus=0.8, or JSON")
    add("--adversary", help="such as two-case:case=1, or your own function as FILE.py:NAME")


def _add_table_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("your own reward table").add_argument
    add("--rewards", metavar="FILE", help="CSV, TSV, text, xlsx or npy, with a column an arm")
    add("--columns", metavar="A,B", help="the arms, by name or by position from 0")
    add("--missing", metavar="CODE", action="append", help="a code for an empty cell; repeatable")
    add("--drop-incomplete", action="store_true", default=None, help="drop rounds with a gap")
    add("--transform", choices=["ratio"], help="divide each row by the one before")
    add("--scale", choices=["minmax"], help="map the table to [0, 1]")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row has names")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, if it is unclear")
    add("--encoding", help="the text encoding, if the guess garbles names")
    add("--sheet", help="the sheet of a workbook")
