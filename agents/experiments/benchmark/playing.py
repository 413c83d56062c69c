"""`bench`: every agent on every challenge that it can play."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from agents.experiments._compare import AgentFailure, compare
from agents.experiments.benchmark.challenges import Challenge, challenges
from agents.experiments.benchmark.scores import FAILED, UNFIT, YARDSTICK, Absence, BenchResults
from agents.experiments.benchmark.writing import write
from agents.experiments.execution.progress import say
from agents.experiments.records import Failure
from agents.experiments.setup.experiment import Experiment
from agents.experiments.setup.line_up import Entry, LineUp, named_entries
from fidelity_gym._core import flag

Absences = dict[tuple[str, str], Absence]


def bench(
    agents: LineUp | None = None,
    quick: bool = False,
    workers: int = 1,
    out: str | os.PathLike[str] | None = None,
    *,
    baselines: Iterable[str] = ("paper", "auto", "blind"),
    version: int = 1,
    client: Any = None,
    progress: bool = True,
    command: str = "",
) -> BenchResults:
    """Score agents on a fixed set of challenges, from 0 (random play) to 1 (no regret).

    An agent gets no score on a challenge that it can't play, or where any of its runs fails. A
    factory declines a challenge by raising `NotImplementedError`.

    Args:
        agents: as in `compare`. Without any, the baselines play alone.
        quick: whether to play only the first 25th of the seeds. A full run reuses those.
        out: a folder for `scores.csv`, `report.html`, and each challenge's runs, which resume.
        baselines: the agents to play beside them. `random` always plays, since it sets the scale.
        version: of the challenges. A released version never changes.
        command: what the report shows as the way to repeat it.

    `workers`, `client` and `progress` are those of `compare`.

    Raises:
        ValueError: before anything runs, for an agent that is unknown or wrongly given.
        AgentFailure: if an agent raised, after all is played and written. It holds the results.
    """
    suite = [each.quick() if flag("quick", quick) else each for each in challenges(version)]
    folder = None if out is None else _checked_folder(Path(out))
    entries = _line_up(agents, baselines)
    absences, failures = _check_fit(entries, suite)
    played = {}
    for number, challenge in enumerate(suite, 1):
        name = challenge.name
        if progress:
            say(f"{number:>2}/{len(suite)} {name}: {challenge.question}")
        try:
            played[name] = compare(
                challenge.env,
                {agent: entry for agent, entry in entries.items() if (name, agent) not in absences},
                challenge.seeds,
                challenge.env_kwargs,
                workers,
                folder and folder / name,
                notion=challenge.notion,
                client=client,
                progress=progress,
            )
        except AgentFailure as error:
            played[name] = error.results
            failures += _record(error.failures, name, absences)
    results = BenchResults(f"v{version}{'-quick' * quick}", suite, list(entries), played, absences)
    if folder:
        write(results, folder, command)
    if failures:
        raise AgentFailure(results, failures)
    return results


def _checked_folder(folder: Path) -> Path:
    if folder.is_file():
        raise ValueError(f"out={str(folder)!r} is a file; name a folder")
    if any((folder / index).exists() for index in ("experiment.json", "sweep.json")):
        raise ValueError(f"{folder} holds the results of compare or sweep; use another folder")
    return folder


def _line_up(agents: LineUp | None, baselines: Iterable[str]) -> dict[str, Entry]:
    entries = {} if agents is None else named_entries(agents)
    for name in [*([baselines] if isinstance(baselines, str) else baselines), YARDSTICK]:
        if entries.setdefault(name, name) != name:
            raise ValueError(f"{name!r} is the name of a baseline; call your agent something else")
    return entries


def _check_fit(
    entries: Mapping[str, Entry], suite: Sequence[Challenge]
) -> tuple[Absences, list[Failure]]:
    absences: Absences = {}
    failures = []
    for agent, entry in entries.items():
        refusals = []
        for each in suite:
            try:
                Experiment(each.env, {agent: entry}, each.env_kwargs, each.notion)
            except ValueError as error:
                refusals.append(error)
                reason = str(error).partition(". These agents can")[0]
                absences[each.name, agent] = Absence(UNFIT, reason)
            except (ImportError, OSError):
                raise
            except Exception as error:
                failures += _record([Failure.of(agent, None, error)], each.name, absences)
        # Refused everywhere, and not for its settings: a misspelt name or a bad parameter.
        mistakes = [error for error in refusals if "can't play" not in str(error)]
        if mistakes and len(refusals) == len(suite):
            raise mistakes[0]
    return absences, failures


def _record(failures: list[Failure], challenge: str, absences: Absences) -> list[Failure]:
    """Withhold these agents' scores, since the runs that survive are no fair sample.

    Returns the failures that are more than a refusal to play.
    """
    real = []
    for failure in failures:
        kind, _, reason = failure.error.partition(": ")
        key = challenge, failure.agent
        if kind == NotImplementedError.__name__:
            absences.setdefault(key, Absence(UNFIT, reason or "it declined"))
        else:
            real.append(failure._replace(error=f"{failure.error} (in {challenge})"))
            absences[key] = Absence(FAILED, failure.error)
    return real
