"""`bench`: every agent on every challenge that it can play, and the files that show it."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from agents._runtime.agent import CannotPlay
from agents.experiments._compare import AgentFailure, compare
from agents.experiments.analysis.markup import printable
from agents.experiments.analysis.names import shortened
from agents.experiments.analysis.results import Results
from agents.experiments.analysis.tables import as_csv
from agents.experiments.benchmark.challenges import Challenge, challenges
from agents.experiments.benchmark.scoring import (
    CANNOT_PLAY,
    FAILED,
    RANDOM_AGENT,
    SCORED,
    BenchResults,
    Unscored,
)
from agents.experiments.execution.progress import say
from agents.experiments.figures.page import embedded, house_style, page
from agents.experiments.figures.plots import plot_regret
from agents.experiments.records import Declined, Failure
from agents.experiments.setup.experiment import Experiment
from agents.experiments.setup.line_up import AgentSpec, LineUp, named_entries
from agents.experiments.storing.files import (
    EXPERIMENT,
    SWEEP,
    folder_path,
    refuse_other_kind,
    write_atomically,
)
from fidelity_gym._core import flag

UnscoredAgents = dict[tuple[str, str], Unscored]
"""By challenge and agent."""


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
        baselines: the agents to play beside them. `random` always plays, since its score is 0.
        version: of the challenges. A released version never changes.
        command: what the report shows as the way to repeat it.

    `workers`, `client` and `progress` are those of `compare`.

    Raises:
        ValueError: before anything runs, for an agent that is unknown or wrongly given.
        AgentFailure: if an agent raised, after all is played and written. It holds the results.

    Examples:
        >>> scores = bench(quick=True, baselines=(), progress=False).scores
        >>> scores[["agent", "challenge", "score"]].head(2)
            agent   challenge  score
        0  random  commitment    0.0
        1  random     variety    0.0
    """
    suite = [each.quick() if flag("quick", quick) else each for each in challenges(version)]
    if folder := None if out is None else folder_path(out):
        refuse_other_kind(folder, EXPERIMENT, SWEEP)
    entries = _line_up(agents, baselines)
    unscored, failures = _check_fit(entries, suite)
    played = {}
    for number, challenge in enumerate(suite, 1):
        name = challenge.name
        if progress:
            say(f"{number:>2}/{len(suite)} {name}: {challenge.question}")
        try:
            played[name] = compare(
                challenge.env,
                {agent: entry for agent, entry in entries.items() if (name, agent) not in unscored},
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
            failures += _withhold_scores(error.failures, name, unscored)
    suite_name = f"v{version}-quick" if quick else f"v{version}"
    results = BenchResults(suite_name, suite, list(entries), played, unscored)
    if folder:
        _write(results, folder, command)
    if failures:
        raise AgentFailure(results, failures)
    return results


def _line_up(agents: LineUp | None, baselines: Iterable[str]) -> dict[str, AgentSpec]:
    entries = {} if agents is None else named_entries(agents)
    for name in [*([baselines] if isinstance(baselines, str) else baselines), RANDOM_AGENT]:
        if entries.setdefault(name, name) != name:
            raise ValueError(f"{name!r} is the name of a baseline; call your agent something else")
    return entries


def _check_fit(
    entries: Mapping[str, AgentSpec], suite: Sequence[Challenge]
) -> tuple[UnscoredAgents, list[Failure]]:
    """Which agents can't play which challenges, and which fail when they are set up."""
    unscored: UnscoredAgents = {}
    failures = []
    for agent, entry in entries.items():
        refusals = []
        for each in suite:
            try:
                Experiment(each.env, {agent: entry}, each.env_kwargs, each.notion)
            except ValueError as error:
                refusals.append(error)
                reason = error.args[0] if isinstance(error, CannotPlay) else str(error)
                unscored[each.name, agent] = Unscored(CANNOT_PLAY, reason)
            except (ImportError, OSError):
                raise
            except Exception as error:
                failures += _withhold_scores([Failure.of(agent, None, error)], each.name, unscored)
        # Refused everywhere, and not for its settings: a misspelt name or a bad parameter.
        mistakes = [error for error in refusals if not isinstance(error, CannotPlay)]
        if mistakes and len(refusals) == len(suite):
            raise mistakes[0]
    return unscored, failures


def _withhold_scores(
    failures: list[Failure], challenge: str, unscored: UnscoredAgents
) -> list[Failure]:
    """Withhold these agents' scores, since the runs that finished are a biased sample.

    Returns the failures, less those of agents that only declined to play.
    """
    real = []
    for failure in failures:
        key = challenge, failure.agent
        if isinstance(failure, Declined):
            reason = failure.error.partition(": ")[2]
            unscored.setdefault(key, Unscored(CANNOT_PLAY, reason or "it declined"))
        else:
            real.append(failure._replace(error=f"{failure.error} (in {challenge})"))
            unscored[key] = Unscored(FAILED, failure.error)
    return real


def _write(results: BenchResults, folder: Path, command: str) -> None:
    write_atomically(folder / "scores.csv", as_csv(results.scores).encode())
    scores = {name: rows.set_index("agent") for name, rows in results.scores.groupby("challenge")}
    with house_style():
        curves = {name: embedded(_curves(results[name], scores[name]), "svg") for name in results}
    html = page(
        "bench.html",
        results.values(),
        command,
        bench=results,
        names=shortened(results.scores["agent"]),
        overall=results.summary().to_dict("records"),
        means={title: rows.to_dict("records") for title, rows in results.on_equal_terms().items()},
        scores={name: rows.to_dict("index") for name, rows in scores.items()},
        curves=curves,
    )
    write_atomically(folder / "report.html", html)


def _curves(results: Results, scores: pd.DataFrame) -> Figure:
    """The regret curves of a challenge, on log axes because the score is logarithmic."""
    labels = {agent: printable(label) for agent, label in shortened(results.notes).items()}
    for agent in labels:
        if scores.loc[agent, "status"] != SCORED:
            labels[agent] += ", finished runs only"
    figure = plot_regret(results, labels=labels | {results.title: ""})
    (panel,) = figure.axes
    panel.set_xscale("log")
    panel.set_yscale("symlog", linthresh=1, linscale=0.5)
    panel.set_ylim(min(0, *(line.get_ydata().min() for line in panel.lines)), None)  # type: ignore[union-attr]
    return figure
