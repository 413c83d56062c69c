"""Trained policies in a folder of results. Each file is named by a digest of its settings."""

import re
from collections.abc import Mapping
from pathlib import Path

from agents._runtime.trainable import Training
from agents.experiments.storing.files import write_atomically


class StoredTrainings:
    """The trainings in a folder, by key."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def get(self, key: str) -> Training | None:
        path = self._path(key)
        try:
            return Training.from_bytes(path.read_bytes())
        except FileNotFoundError:
            return None
        except ValueError as error:
            raise ValueError(
                f"{path} is damaged ({error}); delete it to have it trained again"
            ) from None

    def __setitem__(self, key: str, training: Training) -> None:
        path = self._path(key)
        path.parent.mkdir(exist_ok=True)
        write_atomically(path, training.to_bytes())

    def by_seed(self, keys: Mapping[str, str]) -> dict[int, Training]:
        """Those of one agent that have finished. `keys` is its description's `trainings`."""
        found = {int(seed): self.get(key) for seed, key in keys.items()}
        return {seed: training for seed, training in found.items() if training}

    def _path(self, key: str) -> Path:
        if not re.fullmatch(r"[\w-]+", str(key)):
            raise ValueError(
                f"the description in {self._folder} is damaged: {key!r} names no training"
            )
        return self._folder / "trainings" / f"{key}.npz"
