"""The `bench` command."""

import sys
from argparse import Namespace
from pathlib import Path

from agents import experiments
from agents.experiments.cli import flags
from agents.experiments.cli.commands import backend
from agents.experiments.cli.output import show
from agents.experiments.storing.files import folder_path


def run(arguments: Namespace) -> int:
    out, status = folder_path(arguments.out or Path("runs", "bench")), 0
    options = {"baselines": flags.line_up(arguments.baselines), "version": arguments.suite}
    try:
        with backend(arguments) as where:
            results = experiments.bench(
                flags.line_up(arguments.agents),
                arguments.quick,
                out=out,
                command=arguments.typed,
                **{name: value for name, value in options.items() if value is not None},
                **where,
            )
    except experiments.AgentFailure as failure:
        print(f"fidelity-gym: {failure}", file=sys.stderr)
        results, status = failure.results, 1
    show(f"{results}\nIn {out}: report.html, scores.csv")
    return status
