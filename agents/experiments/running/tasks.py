"""Cutting the missing runs into tasks, and keeping a back end busy with them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass

from agents.experiments.running.backends import Backend
from agents.experiments.running.experiment import Experiment, Outcome

_TASK_SECONDS = 1.0


@dataclass
class _Queue:
    """Seeds that the same agents still have to play, and how many to put in the next task."""

    names: tuple[str, ...]
    compiled: bool
    seeds: list[int]
    stride: int = 1


def _queues(experiment: Experiment, missing: dict[str, set[int]]) -> list[_Queue]:
    queues = []
    for compiled in (True, False):
        names = [name for name in missing if experiment.recipes[name].compiled == compiled]
        by_names = defaultdict(list)
        for seed in sorted(set().union(*(missing[name] for name in names))):
            by_names[tuple([name for name in names if seed in missing[name]])].append(seed)
        queues += [_Queue(group, compiled, seeds) for group, seeds in by_names.items()]
    return queues


def outcomes(
    experiment: Experiment, missing: dict[str, set[int]], backend: Backend
) -> Iterator[Outcome]:
    """Tasks grow to about a second each: long enough to be efficient, short enough to lose."""
    queues = _queues(experiment, missing)
    running: dict[Future, tuple[_Queue, int]] = {}
    while running or any(queue.seeds for queue in queues):
        slots = backend.slots
        for queue in queues:
            while queue.seeds and len(running) < slots:
                size = min(queue.stride, math.ceil(len(queue.seeds) / (2 * slots - 1)))
                seeds, queue.seeds[:size] = queue.seeds[:size], []
                future = backend.submit(Experiment.run, queue.names, seeds, compiled=queue.compiled)
                running[future] = queue, size
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            (queue, size), outcome = running.pop(future), future.result()
            affordable = size * _TASK_SECONDS / max(outcome.seconds, 1e-6)
            queue.stride = max(int(min(affordable, 16 * queue.stride)), 1)
            yield outcome
