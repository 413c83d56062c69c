"""What experiments know of agents that train before they play."""

import io
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import gymnasium
import numpy as np

from agents._runtime.agent import Agent, Recipe

_WEIGHT = "weights/"


class Training(NamedTuple):
    """A trained policy, as plain settings and arrays, and its mean regret after each of `steps`."""

    settings: dict[str, Any]
    weights: dict[str, np.ndarray]
    steps: list[int]
    regrets: list[float]

    def to_bytes(self) -> bytes:
        """An npz file: the weights, and the rest as JSON under `record`."""
        record = {"settings": self.settings, "steps": self.steps, "regrets": self.regrets}
        arrays: Any = {_WEIGHT + name: values for name, values in self.weights.items()}
        np.savez(file := io.BytesIO(), record=json.dumps(record), **arrays)
        return file.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        """Raises ValueError for anything that `to_bytes` didn't write. Nothing is unpickled."""
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as file:
                arrays = {name.removeprefix(_WEIGHT): file[name] for name in file}
            return cls(**json.loads(arrays.pop("record").item()), weights=arrays)
        except Exception as error:  # A damaged archive can raise nearly anything.
            raise ValueError(f"it holds no training: {type(error).__name__}") from error


class Distribution(NamedTuple):
    """The instances on which an agent is to train."""

    draw: Callable[[np.random.Generator], Mapping[str, Any]]
    keywords: dict[str, Any]  # the `env_id`, and the keywords that the instances share
    make: Callable[..., gymnasium.Env] | None = None  # from what was drawn, if it isn't our id
    fingerprint: str = ""  # of the user's code in `draw` and `make`


class TrainableRecipe(Recipe):
    """An entry that stands for one or more independent trainings.

    Attributes:
        trainings: for each training seed, a digest of all that decides that training.
    """

    trainings: dict[int, str]

    def train(self, train_seed: int, notion: str, progress: bool) -> Training:
        """One training, with its learning curve in the regret `notion`."""
        raise NotImplementedError

    def with_trainings(self, trainings: Mapping[int, Training]) -> Self:
        """This recipe, ready to play the policies given by training seed. It can be pickled."""
        raise NotImplementedError


class Pretrained:
    """An agent that was trained elsewhere. It is a factory, and is checked before it plays."""

    def recipe(self, env: gymnasium.Env) -> Recipe:
        """This agent, set up for `env`. Raises ValueError if it can't play there."""
        raise NotImplementedError

    def __call__(self, env: gymnasium.Env, seed: int) -> Agent:
        """A fresh agent for one episode."""
        return self.recipe(env)(env, seed)


def trained_on_instance(note: str) -> bool:
    """Whether an agent's note names the protocol `trained`, so that it is ranked as `oracle` is.

    Its `knows_more` can't say so: that would make it a new version in released folders.
    """
    return note.removeprefix("blind ").startswith("trained, ")


def train_seed_of(train_seeds: Sequence[int], seed: int) -> int:
    """The trainings take the evaluation seeds in turn, so no two of them share any luck."""
    return train_seeds[seed % len(train_seeds)]
