"""Getting a line-up ready to play: each training is read from the folder, or run once and kept."""

from collections.abc import Sequence
from concurrent.futures import Future
from pathlib import Path

from agents._runtime.trainable import TrainableRecipe, Training, train_seed_of
from agents.experiments.execution.backends import Backend, WorkerDied
from agents.experiments.execution.threads import first_done
from agents.experiments.records import Failure
from agents.experiments.setup.experiment import Experiment
from agents.experiments.storing.trainings import read_training, write_training

Trainings = dict[str, dict[int, Training]]
"""By agent, and then by training seed."""


def check_every_training_plays(experiment: Experiment, seeds: Sequence[int]) -> None:
    for name, recipe in _trainable(experiment).items():
        listed = list(recipe.trainings)
        if len({train_seed_of(listed, seed) for seed in seeds}) < len(listed):
            raise ValueError(
                f"the {len(listed)} training seeds of {name!r} take the seeds in turn, and these "
                f"leave some without a run; use at least {len(listed)} consecutive seeds"
            )


def train(
    experiment: Experiment, backend: Backend, folder: Path | None, progress: bool
) -> tuple[Trainings, list[Failure]]:
    """Put trained recipes in `experiment`, but for agents that fail."""
    recipes = _trainable(experiment)
    tasks = {key: (name, seed) for name, r in recipes.items() for seed, key in r.trainings.items()}
    done = {key: kept for key in tasks if folder and (kept := read_training(folder, key))}
    failed: dict[str, Failure] = {}
    waiting = [key for key in tasks if key not in done]
    running: dict[Future, str] = {}
    backend.use(experiment)
    while waiting or running:
        while waiting and len(running) < backend.slots:
            key = waiting.pop(0)
            running[backend.submit(_train, *tasks[key], progress, compiled=False)] = key
        for future in first_done(running):
            key = running.pop(future)
            try:
                outcome = backend.result(future)
            except WorkerDied as error:
                outcome = Failure.of(tasks[key][0], None, error)
            if isinstance(outcome, Failure):
                failed[key] = outcome
                continue
            done[key] = outcome
            if folder:
                write_training(folder, key, outcome)

    trainings, failures = {}, []
    for name, recipe in recipes.items():
        if errors := [failed[key] for key in recipe.trainings.values() if key in failed]:
            failures.append(errors[0]._replace(agent=name))
        else:
            trainings[name] = {seed: done[key] for seed, key in recipe.trainings.items()}
            ready = recipe.with_trainings(trainings[name])
            experiment.entries[name] = experiment.recipes[name] = ready
    backend.use(experiment)
    return trainings, failures


def _trainable(experiment: Experiment) -> dict[str, TrainableRecipe]:
    return {name: r for name, r in experiment.recipes.items() if isinstance(r, TrainableRecipe)}


def _train(experiment: Experiment, name: str, seed: int, progress: bool) -> Training | Failure:
    try:
        return _trainable(experiment)[name].train(seed, experiment.notion, progress)
    except Exception as error:
        return Failure.of(name, None, error)
