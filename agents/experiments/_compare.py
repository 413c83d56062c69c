"""`compare`: work out which runs are missing, hand them out, and gather the results."""

import os
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from agents.experiments.analysis.results import Results
from agents.experiments.execution.backends import Backend
from agents.experiments.execution.checks import find_unrepeatable, replay_stored, warn_about
from agents.experiments.execution.progress import announce_compiling, say
from agents.experiments.execution.scheduling import play_missing
from agents.experiments.execution.training import (
    TrainingCache,
    Trainings,
    check_every_training_plays,
    train,
)
from agents.experiments.header import Header
from agents.experiments.records import Failure, Outcome, Runs, join_by_agent
from agents.experiments.setup.environments import Draw, Env
from agents.experiments.setup.experiment import Experiment, checked_seeds
from agents.experiments.setup.line_up import LineUp
from agents.experiments.setup.settings import keyword_arrays
from agents.experiments.storing.files import folder_path
from agents.experiments.storing.store import Store
from agents.experiments.usercode.fingerprint import running_user_code
from fidelity_gym._core import Ints

_MAX_LINES = 20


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
            f"agent {agent!r} failed {_when(failed)}: {error}"
            for (agent, error), failed in seeds.items()
        ]
        if len(lines) > _MAX_LINES:
            lines[_MAX_LINES:] = ["…"]
        return "\n".join(lines)


def _when(failed: list[int | None]) -> str:
    seeds = sorted({seed for seed in failed if seed is not None})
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
    `client`, or on how often the work was interrupted. To check that, each agent of yours plays two
    of its seeds again, and you are warned if they come out differently.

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
            "reward" needs no comparator: it compares total rewards, and leaves `regret` NaN.
        instances: gives each seed an instance of its own. It is "random", or a function
            `draw(rng)` that returns keywords, which are laid over `env_kwargs`.
        client: a `distributed.Client`, to run on its cluster instead of on `workers`.
        progress: whether to show a progress bar, when there is a terminal.

    Raises:
        ValueError: for bad input or a folder with different settings. It comes before anything
            runs, unless only an instance that a later seed draws is bad.
        AgentFailure: if an agent raised. The error holds the other results.

    Examples:
        >>> results = compare("LoyaltyCoupon-v0", ["oracle", "random"], seeds=10)
        >>> results.final.groupby("agent")["regret"].mean().round().to_dict()
        {'oracle': 0.0, 'random': 241.0}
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
    experiment: Experiment,
    seeds: list[int],
    backend: Backend,
    folder: Path | None,
    progress: bool,
    on_change: Callable[[str], Any] = lambda name: None,
) -> tuple[Results, list[Failure]]:
    """Resume from the folder, train, play what is missing, and check that the runs repeat.

    `on_change` is called with each agent whose stored runs turn out to be of an earlier version.
    """
    store = None if folder is None else Store(folder)
    collector = _Collector(experiment.header(seeds), store)
    trainings: Trainings = {}
    if trains := any(each.trainings for each in collector.header.agents.values()):
        check_every_training_plays(experiment, seeds)
    if shows_bar := progress and sys.stderr is not None and sys.stderr.isatty():
        announce_compiling()
    backend.use(experiment)
    with running_user_code(experiment.user_code):
        for name in collector.resume(experiment, backend):
            on_change(name)
            if progress:
                say(f"{name!r} has changed, so it plays again; its earlier runs stay in {folder}")

        if trains:
            cache: TrainingCache = store.trainings if store else {}
            trainings, collector.failures = train(experiment, backend, cache, shows_bar)
            experiment = experiment.with_trainings(trainings)
            backend.use(experiment)

        missing = collector.missing_seeds()
        total, title = sum(map(len, missing.values())), experiment.environments.name
        with tqdm(total=total, desc=title, unit="run", disable=not shows_bar, leave=False) as bar:
            play_missing(experiment, missing, backend, lambda done: bar.update(collector.add(done)))

        played = join_by_agent(collector.played)
        if experiment.user_code:
            collector.note(find_unrepeatable(experiment, backend, played, collector.header))
            warn_about(collector.header)
    collector.reused += played
    played.clear()  # so that no run is held twice
    runs = join_by_agent(collector.reused)
    return Results(collector.header, runs, folder, experiment.inputs, trainings), collector.failures


class _Collector:
    """Gathers the runs of one experiment, and what the checks find. Both go to the folder at once.

    Attributes:
        header: the experiment's, with the findings so far.
        played, reused: the new runs, and those from the folder.
        failures: those in training and in play.
    """

    def __init__(self, header: Header, store: Store | None) -> None:
        self.header, self._store = header, store
        self.played: list[Runs] = []
        self.reused: list[Runs] = []
        self.failures: list[Failure] = []

    def resume(self, experiment: Experiment, backend: Backend) -> list[str]:
        """Take the stored runs that still hold. Returns the agents that have changed."""
        if self._store is None:
            return []
        found_changed_rewards = []

        def still_holds(stored: Runs) -> bool:
            is_same, changes_rewards = replay_stored(experiment, backend, stored)
            found_changed_rewards.append(changes_rewards)
            return is_same

        arrays = keyword_arrays(experiment.environments)
        self.header, self.reused, changed = self._store.resume(self.header, arrays, still_holds)
        self.note([], any(found_changed_rewards))
        return changed

    def missing_seeds(self) -> dict[str, Ints]:
        """For each agent that hasn't failed in training, the seeds that have no run."""
        failed, seeds = {failure.agent for failure in self.failures}, np.array(self.header.seeds)
        stored = {runs.agent: runs.seeds for runs in self.reused}
        return {
            name: seeds[~np.isin(seeds, stored[name])] if name in stored else seeds
            for name in self.header.agents
            if name not in failed
        }

    def add(self, outcome: Outcome) -> int:
        """Keep what a task returned. Returns how many runs it tried."""
        self.note([], outcome.changes_rewards)  # first, so that no such run is stored without it
        if self._store:
            self._store.save(outcome.runs, self.header.scores[0])
        self.played += outcome.runs
        self.failures += outcome.failures
        return len(outcome.failures) + sum(len(runs.seeds) for runs in outcome.runs)

    def note(self, unrepeatable: list[str], changes_rewards: bool = False) -> None:
        before, self.header = self.header, self.header.with_findings(unrepeatable, changes_rewards)
        if self._store and self.header is not before:
            self._store.save_findings(unrepeatable, changes_rewards)
