"""Cutting the missing runs into tasks, and keeping a back end busy with them."""

import math
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, field

from agents.experiments.execution.backends import Backend, WorkerDied
from agents.experiments.execution.threads import first_done
from agents.experiments.records import Failure, Outcome
from agents.experiments.setup.experiment import Experiment

_TASK_SECONDS = 1.0
_GRACE_SECONDS = 0.5
_DEATHS = 3
"""How many of its seeds may kill a worker before an agent is given up."""


@dataclass
class _Queue:
    """Seeds that the same agents still have to play, and how many to put in the next task."""

    names: tuple[str, ...]
    compiled: bool
    seeds: list[int]
    stride: int = 1
    suspects: list[int] = field(default_factory=list)  # in flight when a worker died
    deaths: int = 0


def _queues(experiment: Experiment, missing: dict[str, set[int]]) -> list[_Queue]:
    """Compiled agents share a seed's comparator. Each of the slow ones has a queue of its own."""
    compiled = [name for name in missing if experiment.is_compiled(name)]
    by_names = defaultdict(list)
    for seed in sorted(set().union(*(missing[name] for name in compiled))):
        by_names[tuple([name for name in compiled if seed in missing[name]])].append(seed)
    return [_Queue(group, True, seeds) for group, seeds in by_names.items()] + [
        _Queue((name,), False, sorted(missing[name])) for name in missing if name not in compiled
    ]


def play_missing(
    experiment: Experiment,
    missing: dict[str, set[int]],
    backend: Backend,
    keep: Callable[[Outcome], None],
) -> None:
    """Tasks grow to about a second each: long enough to be efficient, short enough to lose."""
    queues = _queues(experiment, missing)
    running: dict[Future, tuple[_Queue, list[int], bool]] = {}

    def submit(queue: _Queue, seeds: list[int], is_alone: bool) -> None:
        future = backend.submit(Experiment.run, queue.names, seeds, compiled=queue.compiled)
        running[future] = queue, seeds, is_alone

    def collect(future: Future) -> bool:
        queue, seeds, is_alone = running.pop(future)
        try:
            outcome = backend.result(future)
        except WorkerDied as error:
            outcome = Outcome([], _blame(queue, seeds, error) if is_alone else [], math.inf)
            queue.suspects += [] if is_alone else seeds
        affordable = len(seeds) * _TASK_SECONDS / max(outcome.seconds, 1e-6)
        queue.stride = max(int(min(affordable, 16 * queue.stride)), 1)
        keep(outcome)
        return outcome.interrupted

    try:
        while running or any(queue.seeds or queue.suspects for queue in queues):
            # A death takes all tasks in flight with it. A run alone shows if it is to blame.
            suspect = next((queue for queue in queues if queue.suspects), None)
            if suspect and not running:
                submit(suspect, [suspect.suspects.pop(0)], is_alone=True)
            slots = 0 if any(alone for *_, alone in running.values()) or suspect else backend.slots
            for queue in queues:
                while queue.seeds and len(running) < slots:
                    size = min(queue.stride, math.ceil(len(queue.seeds) / (2 * slots - 1)))
                    seeds, queue.seeds[:size] = queue.seeds[:size], []
                    submit(queue, seeds, is_alone=False)
            if any(map(collect, first_done(running))):
                raise KeyboardInterrupt
    except KeyboardInterrupt:
        experiment.stop()
        for future in wait(running, _GRACE_SECONDS).done:
            collect(future)
        raise


def _blame(queue: _Queue, seeds: list[int], error: WorkerDied) -> list[Failure]:
    failures = [Failure.of(name, seed, error) for name in queue.names for seed in seeds]
    queue.deaths += 1
    if queue.deaths == _DEATHS:
        reason = f"not played, since {_DEATHS} other seeds each killed a worker"
        rest, queue.suspects, queue.seeds = queue.suspects + queue.seeds, [], []
        failures += [Failure(name, seed, reason, "") for name in queue.names for seed in rest]
    return failures
