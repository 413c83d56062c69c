"""Cutting the missing runs into tasks, and keeping a back end busy with them."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from agents.experiments.execution.backends import Backend, WorkerDied
from agents.experiments.execution.progress import warn
from agents.experiments.execution.runner import Runner, batch_size
from agents.experiments.records import Failure, Outcome
from agents.experiments.setup.experiment import Experiment
from agents.experiments.threads import first_done
from fidelity_gym._core import Ints

_TASK_SECONDS = 1.0
"""Long enough to be efficient, and short enough that an interruption loses little."""
_MAX_TASK_SEEDS = 2_000
"""This bounds the memory that a task takes, and that writing or reading its file takes."""
_MAX_GROWTH = 16
_GRACE_SECONDS = 0.5
"""How long to wait, after Ctrl-C, for the tasks under way to return their finished runs."""
_MAX_DEATHS = 3
"""How many of its seeds may kill a worker before an agent is given up."""


@dataclass
class _Queue:
    """The seeds that one group of agents still has to play."""

    names: tuple[str, ...]
    compiled: bool
    seeds: Ints
    task_size: int = 1
    is_batched: bool = False  # then a task is one batch, as large as memory allows
    retries: list[int] = field(default_factory=list)  # seeds under way when a worker died
    deaths: int = 0

    def take(self, slots: int) -> list[int]:
        """The seeds of the next task. The last tasks are smaller, so that all end together."""
        size = self.task_size
        if not self.is_batched:
            size = min(size, math.ceil(len(self.seeds) / (2 * slots - 1)))
        taken, self.seeds = self.seeds[:size], self.seeds[size:]
        return taken.tolist()

    def adapt_task_size(self, n_seeds: int, seconds: float) -> None:
        if self.is_batched:
            return
        affordable = n_seeds * _TASK_SECONDS / max(seconds, 1e-6)
        self.task_size = max(int(min(affordable, _MAX_GROWTH * self.task_size, _MAX_TASK_SEEDS)), 1)

    def note_death(self, seed: int, error: WorkerDied) -> list[Failure]:
        """The failures that follow when `seed` has killed a worker on its own."""
        failures = [Failure.of(name, seed, error) for name in self.names]
        self.deaths += 1
        if self.deaths == _MAX_DEATHS:
            reason = f"not played, since {_MAX_DEATHS} other seeds each killed a worker"
            rest = self.retries + self.seeds.tolist()
            failures += [Failure(name, each, reason, "") for name in self.names for each in rest]
            self.retries, self.seeds = [], self.seeds[:0]
        return failures


class _Task(NamedTuple):
    queue: _Queue
    seeds: list[int]
    is_retry: bool


def play_missing(
    experiment: Experiment,
    missing: Mapping[str, Ints],
    backend: Backend,
    keep: Callable[[Outcome], None],
) -> None:
    """Play each agent on its `missing` seeds, and pass each task's outcome to `keep`.

    The death of a worker ends all tasks under way. Their seeds are then retried one at a time,
    with nothing else running, to find the one that was to blame.
    """
    queues = _queues(experiment, missing, backend.slots)
    running: dict[Future, _Task] = {}

    def submit(task: _Task) -> None:
        queue = task.queue
        running[backend.submit(Runner.run, queue.names, task.seeds, compiled=queue.compiled)] = task

    def fill_slots() -> None:
        if any(task.is_retry for task in running.values()):
            return
        if retrying := next((queue for queue in queues if queue.retries), None):
            if not running:
                submit(_Task(retrying, [retrying.retries.pop(0)], is_retry=True))
            return
        slots = backend.slots
        for queue in queues:
            while len(queue.seeds) and len(running) < slots:
                submit(_Task(queue, queue.take(slots), is_retry=False))

    def collect(future: Future) -> Outcome:
        queue, seeds, is_retry = running.pop(future)
        try:
            outcome = backend.result(future)
        except WorkerDied as error:
            outcome = Outcome([], queue.note_death(seeds[0], error) if is_retry else [], math.inf)
            if not is_retry:
                queue.retries += seeds
        queue.adapt_task_size(len(seeds), outcome.seconds)
        keep(outcome)
        return outcome

    try:
        while running or any(len(queue.seeds) or queue.retries for queue in queues):
            fill_slots()
            for future in first_done(running):
                if collect(future).interrupted:
                    raise KeyboardInterrupt
    except KeyboardInterrupt:
        backend.stop()
        for future in wait(running, _GRACE_SECONDS).done:
            collect(future)
        raise


def _queues(experiment: Experiment, missing: Mapping[str, Ints], slots: int) -> list[_Queue]:
    """Compiled agents play a seed together, to share its comparator. The others play alone."""
    compiled = [name for name in missing if experiment.line_up[name].is_compiled]
    alone = [
        _python_queue(experiment, name, missing[name], slots)
        for name in missing
        if name not in compiled
    ]
    if not compiled:
        return alone
    seeds = np.unique(np.concatenate([missing[name] for name in compiled]))
    # Split the seeds by which agents lack them. Usually all do, and there is one group.
    groups: dict[tuple[str, ...], Ints] = {(): seeds}
    for name in compiled:
        split = {}
        for names, shared in groups.items():
            lacks = np.isin(shared, missing[name])
            split[(*names, name)], split[names] = shared[lacks], shared[~lacks]
        groups = {names: shared for names, shared in split.items() if len(shared)}
    return [_Queue(names, True, shared) for names, shared in groups.items()] + alone


def _python_queue(experiment: Experiment, name: str, seeds: Ints, slots: int) -> _Queue:
    entry = experiment.line_up[name]
    if entry.is_batched:
        most = min(batch_size(experiment, is_batched=True), _MAX_TASK_SEEDS)
        tasks = slots * max(math.ceil(len(seeds) / (most * slots)), 1)
        return _Queue((name,), False, seeds, math.ceil(len(seeds) / tasks), is_batched=True)
    if entry.recipe.batched and entry.code is not None and len(seeds):
        warn(
            f"{name!r} is batched, but the environment has a wrapper or is a subclass, which takes "
            "one seed at a time; so it plays in batches of one, more slowly than a plain agent"
        )
    return _Queue((name,), False, seeds)
