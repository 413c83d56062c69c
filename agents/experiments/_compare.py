"""`compare`: work out which runs are missing, hand them out, and gather the results."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from tqdm import tqdm

from agents.experiments.analysis.results import Results
from agents.experiments.execution.backends import Backend
from agents.experiments.execution.progress import announce_compiling, has_terminal, say
from agents.experiments.execution.replay import Inputs
from agents.experiments.execution.scheduling import play_missing
from agents.experiments.execution.training import check_every_training_plays, train
from agents.experiments.records import Failure, Outcome, Runs
from agents.experiments.setup.environments import Env
from agents.experiments.setup.experiment import Experiment
from agents.experiments.setup.instances import Draw
from agents.experiments.setup.line_up import LineUp
from agents.experiments.setup.seeds import checked_seeds
from agents.experiments.storing.files import folder_path
from agents.experiments.storing.header import arrays, describe
from agents.experiments.storing.store import Store
from agents.experiments.usercode.fingerprint import playing


class AgentFailure(RuntimeError):
    """Some runs raised an error. It is raised after all the others have finished and been saved.

    Attributes:
        results: the runs that did finish.
        failures: for each that didn't, its `agent`, `seed`, `error` and `traceback`.
    """

    def __init__(self, results: Any, failures: list[Failure]) -> None:
        super().__init__(results, failures)
        self.results, self.failures = results, failures
        self.add_note(f"The first was:\n{failures[0].traceback}")

    def __str__(self) -> str:
        seeds = defaultdict(list)
        for agent, seed, error, _ in self.failures:
            seeds[agent, error].append(seed)
        lines = [
            f"agent {agent!r} failed {_when(sorted(set(failed) - {None}))}: {error}"
            for (agent, error), failed in seeds.items()
        ]
        return "\n".join(lines[:20] + ["…"] * (len(lines) > 20))


def _when(seeds: list[Any]) -> str:
    more = f" and {len(seeds) - 1} more" if len(seeds) > 1 else ""
    return f"on seed {seeds[0]}{more}" if seeds else "in training"


def compare(
    env_id: Env,
    agents: LineUp | None = None,
    seeds: int | Iterable[int] = 100,
    env_kwargs: Mapping[str, Any] | None = None,
    workers: int = 1,
    out: str | os.PathLike[str] | None = None,
    *,
    notion: str | Iterable[str] | None = None,
    instances: Draw | str | None = None,
    client: Any = None,
    progress: bool = True,
) -> Results:
    """Play every agent on every seed, and score each run by exact regret.

    All agents meet the same base rewards on a seed. The results don't depend on `workers`, on
    `client`, or on how often the work was interrupted.

    Args:
        env_id: an id such as "LoyaltyDecreasing-v0", one that you registered, or a function that
            returns a fidelity environment, which may be wrapped or subclassed.
        agents: names ("fewa:alpha=0.06") and factories `(env, seed) -> agent`, or a dict that
            names them. By default: `paper`, `auto`, a fidelity-blind baseline and `random`.
            "mine.py:Stay:arm=1" runs that file, or imports a module, and takes a factory from it.
        seeds: a count (0, 1, …) or a list.
        env_kwargs: the environment's keywords.
        workers: how many cores to use.
        out: a folder that keeps each run and each training as it finishes. What it holds isn't
            done again, unless its agent has changed.
        notion: the regret to report, if not the setting's headline one; or a list of them.
        instances: gives each seed an instance of its own. It is "random", or a function
            `draw(rng)` that returns keywords, which are laid over `env_kwargs`.
        client: a `distributed.Client`, to run on its cluster instead of on `workers`.
        progress: whether to show a progress bar, when there is a terminal.

    Raises:
        ValueError: before anything runs, for bad input or a folder with different settings.
        AgentFailure: if an agent raised. The error holds the other results.
    """
    with Backend(workers, client) as backend:
        seeds = checked_seeds(seeds)
        experiment = Experiment(env_id, agents, env_kwargs, notion, instances)
        folder = None if out is None else folder_path(out)
        results, failures = run_experiment(experiment, seeds, backend, folder, progress)
    if failures:
        raise AgentFailure(results, failures)
    return results


def run_experiment(
    experiment: Experiment, seeds: list[int], backend: Backend, folder: Path | None, progress: bool
) -> tuple[Results, list[Failure]]:
    check_every_training_plays(experiment, seeds)
    header = describe(experiment, seeds)
    store = None if folder is None else Store(folder)
    runs: list[Runs] = store.join(header, arrays(experiment)) if store else []
    for name in store.changed if store and progress else ():
        say(f"{name!r} has changed, so it plays again; its earlier runs stay in {folder}")
    missing = {name: set(seeds) for name in experiment.entries}
    for stored in runs:
        missing.get(stored.agent, set()).difference_update(stored.seeds.tolist())

    if progress := progress and has_terminal():
        announce_compiling()
    trainings, failures = train(experiment, backend, folder, progress)
    for failure in failures:
        del missing[failure.agent]
    total = sum(map(len, missing.values()))
    bar = tqdm(total=total, desc=experiment.env_id, unit="run", disable=not progress, leave=False)

    def keep(outcome: Outcome) -> None:
        if store:
            store.save(outcome.runs)
        runs.extend(outcome.runs)
        failures.extend(outcome.failures)
        bar.update(len(outcome.failures) + sum(len(each.seeds) for each in outcome.runs))

    with bar, playing(experiment.user_code):
        play_missing(experiment, missing, backend, keep)
    env, env_kwargs, instances = experiment.inputs
    inputs = Inputs(env, experiment.given, env_kwargs, instances)
    return Results(header, runs, folder, inputs, trainings), failures
