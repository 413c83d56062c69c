"""Trained policies in a result folder: a file for each, named by all that decided it."""

import re
from pathlib import Path

from agents._runtime.trainable import Training
from agents.experiments.storing.files import write_atomically


def read_training(folder: Path, key: str) -> Training | None:
    path = _path(folder, key)
    try:
        return Training.from_bytes(path.read_bytes())
    except FileNotFoundError:
        return None
    except ValueError as error:
        raise ValueError(
            f"{path} is damaged ({error}); delete it to have it trained again"
        ) from None


def read_trainings(folder: Path, keys: dict[str, str]) -> dict[int, Training]:
    """Those that have finished, by training seed. `keys` is from an agent's description."""
    found = {int(seed): read_training(folder, key) for seed, key in keys.items()}
    return {seed: training for seed, training in found.items() if training}


def write_training(folder: Path, key: str, training: Training) -> None:
    path = _path(folder, key)
    path.parent.mkdir(exist_ok=True)
    write_atomically(path, training.to_bytes())


def _path(folder: Path, key: str) -> Path:
    if not re.fullmatch(r"[\w-]+", str(key)):
        raise ValueError(f"the description in {folder} is damaged: {key!r} names no training")
    return folder / "trainings" / f"{key}.npz"
