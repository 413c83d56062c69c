"""What each command of the command line does."""

import contextlib
import hashlib
import json
import sys
import textwrap
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import gymnasium

import agents
from agents import experiments
from agents._registry import resolved
from agents.experiments.cli import flags
from agents.experiments.running.experiment import Experiment
from agents.experiments.storing.header import settings, versions
from fidelity_gym import ENV_IDS
from fidelity_gym._core import inner
from fidelity_gym.envs import FidelityEnv
from fidelity_gym.regret import headline_notion
from fidelity_gym.rewards import ADVERSARIES
from fidelity_gym.shapes import SHAPES


def _compare(arguments: Namespace) -> int:
    env_id, notion, seeds = arguments.env, arguments.notion, flags.list_or_value(arguments.seeds)
    line_up, env_kwargs = flags.line_up(arguments.agents), flags.env_kwargs(arguments)
    out = arguments.out or _default_folder(Experiment(env_id, line_up, env_kwargs, notion))
    return _run(
        experiments.compare, arguments, out, env_id, line_up, seeds, env_kwargs, notion=notion
    )


def _sweep(arguments: Namespace) -> int:
    out = arguments.out or Path("runs", Path(arguments.file).stem)
    return _run(experiments.sweep, arguments, out, arguments.file)


def _report(arguments: Namespace) -> int:
    _show(experiments.load(arguments.folder), arguments.folder, arguments.format)
    return 0


def _list(arguments: Namespace) -> int:
    everywhere = set(agents.names())
    envs = {env_id: inner(gymnasium.make(env_id), FidelityEnv) for env_id in ENV_IDS}
    everywhere.intersection_update(*map(agents.names, envs.values()))
    for env_id, env in envs.items():
        setting = env.problem, env.ledger.game.adversarial
        print(f"{env_id}: {headline_notion(*setting)} regret")
        own = [name for name in agents.names(env) if name not in {*everywhere, "paper"}]
        chosen = (
            [f"paper ({resolved('paper', env)[0].name})"] if "paper" in agents.names(env) else []
        )
        print(_wrapped(", ".join([*chosen, f"auto ({resolved('auto', env)[0].name})", *own])))
    print("\nAgents that fit every environment:")
    print(_wrapped(", ".join(name for name in agents.names() if name in everywhere)))
    for title, forms in (
        ("Adversaries (--adversary)", ADVERSARIES),
        ("Shapes (--fidelity)", SHAPES),
    ):
        print(f"\n{title}:")
        print(_wrapped(", ".join(f"{f.kind}({', '.join(f.__match_args__)})" for f in forms)))
    return 0


COMMANDS = {"compare": _compare, "sweep": _sweep, "report": _report, "list": _list}


def _run(run: Callable[..., Any], arguments: Namespace, out: Any, *inputs: Any, **more: Any) -> int:
    try:
        with _client(arguments.scheduler) as client:
            results = run(*inputs, workers=arguments.workers, out=out, client=client, **more)
    except experiments.AgentFailure as failure:
        print(f"fidelity-gym: {failure}", file=sys.stderr)
        if len(failure.results.final):
            _show(failure.results, out, arguments.format)
        return 1
    _show(results, out, arguments.format)
    return 0


def _show(results: Any, folder: Any, format: str) -> None:
    print(results, flush=True)
    paths = experiments.report(results, folder, format)
    print(f"In {folder}: {', '.join(path.name for path in paths)}")


@contextlib.contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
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
        yield client


def _default_folder(experiment: Experiment) -> Path:
    """Named after the settings and versions, so that only the very same experiment resumes it."""
    identity = json.dumps([settings(experiment), versions()])
    return Path("runs", f"{experiment.env_id}-{hashlib.sha256(identity.encode()).hexdigest()[:8]}")


def _wrapped(text: str) -> str:
    return textwrap.fill(
        text, 100, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
    )
