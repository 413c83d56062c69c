"""Training the RL agents of a line-up. Each training is run once, and then kept."""

from collections.abc import Sequence
from concurrent.futures import Future
from typing import Protocol

from agents._runtime.trainable import TrainableRecipe, Training, train_seed_of
from agents.experiments.execution.backends import Backend, WorkerDied
from agents.experiments.execution.runner import Runner
from agents.experiments.records import Failure
from agents.experiments.setup.experiment import Experiment
from agents.experiments.threads import first_done

Trainings = dict[str, dict[int, Training]]
"""By agent, and then by training seed."""


class TrainingCache(Protocol):
    """Finished trainings by key: a dict, or the files of a folder."""

    def get(self, key: str, /) -> Training | None: ...

    def __setitem__(self, key: str, training: Training, /) -> None: ...


def check_every_training_plays(experiment: Experiment, seeds: Sequence[int]) -> None:
    """Refuse seeds that would leave a trained policy without a run."""
    for name, recipe in _trainable(experiment).items():
        listed = list(recipe.trainings)
        if len({train_seed_of(listed, seed) for seed in seeds}) < len(listed):
            raise ValueError(
                f"the {len(listed)} training seeds of {name!r} take the seeds in turn, and these "
                f"leave some without a run; use at least {len(listed)} consecutive seeds"
            )


def train(
    experiment: Experiment, backend: Backend, cache: TrainingCache, progress: bool
) -> tuple[Trainings, list[Failure]]:
    """The trainings of each agent that has any, and a failure for each agent whose training fails.

    Agents with the same settings share a training, because it has the same key.
    """
    recipes = _trainable(experiment)
    tasks = {
        key: (name, seed)
        for name, recipe in recipes.items()
        for seed, key in recipe.trainings.items()
    }
    done = {key: kept for key in tasks if (kept := cache.get(key))}
    failed: dict[str, Failure] = {}
    waiting = [key for key in tasks if key not in done]
    running: dict[Future, str] = {}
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
            else:
                done[key] = cache[key] = outcome

    trainings, failures = {}, []
    for name, recipe in recipes.items():
        if errors := [failed[key] for key in recipe.trainings.values() if key in failed]:
            failures.append(errors[0]._replace(agent=name))
        else:
            trainings[name] = {seed: done[key] for seed, key in recipe.trainings.items()}
    return trainings, failures


def _trainable(experiment: Experiment) -> dict[str, TrainableRecipe]:
    recipes = {name: entry.recipe for name, entry in experiment.line_up.items()}
    return {name: each for name, each in recipes.items() if isinstance(each, TrainableRecipe)}


def _train(runner: Runner, name: str, seed: int, progress: bool) -> Training | Failure:
    notion = runner.experiment.environments.notions[0]
    try:
        return _trainable(runner.experiment)[name].train(seed, notion, progress)
    except Exception as error:
        return Failure.of(name, None, error)
