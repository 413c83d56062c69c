"""What each command of the command line does."""

import contextlib
import hashlib
import json
import shlex
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import loky

from agents import experiments
from agents.experiments.cli import flags, show
from agents.experiments.execution.progress import announce_compiling
from agents.experiments.header import versions
from agents.experiments.setup.experiment import Experiment
from agents.experiments.storing.sweeps import folder_name


def compare(arguments: Namespace) -> int:
    env, seeds = arguments.env, flags.list_or_value(arguments.seeds)
    line_up, env_kwargs = flags.line_up(arguments.agents), flags.env_kwargs(arguments)
    more = {"notion": flags.notion(arguments.notion), "instances": arguments.instances}
    announce_compiling()
    out = arguments.out or _default_folder(Experiment(env, line_up, env_kwargs, **more))
    return _run(
        partial(experiments.compare, env, line_up, seeds, env_kwargs, **more), arguments, out
    )


def sweep(arguments: Namespace) -> int:
    out = arguments.out or Path("runs", Path(arguments.file).stem)
    run = partial(experiments.sweep, arguments.file, allow_code=arguments.allow_code)
    return _run(run, arguments, out)


def bench(arguments: Namespace) -> int:
    given = {"baselines": flags.line_up(arguments.baselines), "version": arguments.suite}
    options = {name: value for name, value in given.items() if value is not None}
    run = partial(experiments.bench, flags.line_up(arguments.agents), arguments.quick, **options)
    return _run(partial(run, command=arguments.typed), arguments, arguments.out or "runs/bench")


def report(arguments: Namespace) -> int:
    results = experiments.load(arguments.folder, earlier=arguments.earlier)
    _show(results, arguments.folder, arguments)
    return 0


def _run(run: Callable[..., Any], arguments: Namespace, out: str | Path) -> int:
    """Run a command, and show what it finished even if an agent failed."""
    try:
        with _backend(arguments) as where:
            results = run(out=out, **where)
    except experiments.AgentFailure as failure:
        print(f"fidelity-gym: {failure}", file=sys.stderr)
        if arguments.command == "bench" or len(failure.results.final):
            _show(failure.results, out, arguments)
        return 1
    _show(results, out, arguments)
    return 0


def _show(results: Any, folder: str | Path, arguments: Namespace) -> None:
    show(str(results))
    if arguments.command == "bench":
        show(f"In {folder}: report.html, scores.csv")
        return
    if getattr(arguments, "no_report", False):
        show(f"For tables and figures: fidelity-gym report {shlex.quote(str(folder))}")
        return
    paths = experiments.report(results, folder, arguments.format, command=arguments.typed)
    show(f"In {folder}: report.html, {', '.join(path.name for path in paths)}")


@contextlib.contextmanager
def _backend(arguments: Namespace) -> Iterator[dict[str, Any]]:
    """The keywords `workers` or `client`, from the flags."""
    announce_compiling()
    if (address := arguments.scheduler) is None:
        yield {"workers": loky.cpu_count() if arguments.workers is None else arguments.workers}
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            '--scheduler needs Dask; in the clone, run pip install ".[dask]"'
        ) from None
    try:
        client = Client(address, timeout=10)
    except OSError as error:
        raise OSError(f"no Dask scheduler answers at {address}; check --scheduler") from error
    with client:
        if not client.nthreads():
            print(f"Waiting for a worker to join {address}", file=sys.stderr)
        yield {"client": client}


def _default_folder(experiment: Experiment) -> Path:
    """Named after the settings and versions, so that only the very same experiment resumes it."""
    identity = json.dumps([experiment.header([]).settings, versions()])
    digest = hashlib.sha256(identity.encode()).hexdigest()[:8]
    return Path("runs", f"{folder_name(experiment.environments.name)}-{digest}")
