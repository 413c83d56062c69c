"""Everything in `agents` that exists only for released import paths and pickles."""

import copy
import importlib
import sys
import warnings
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, NoReturn

_REGROUPED = {
    "agents.algorithms": "agents.algorithms",
    "agents.experiments.running": "agents.experiments",
}
"""A module that was in or below an old package is found by its name, below the new package."""

_RENAMED_MODULES = {
    "agents._agent": "agents._runtime.agent",
    "agents._algorithm": "agents._runtime.algorithm",
    "agents._learning": "agents._runtime.trainable",
    "agents._oracle": "agents._runtime.oracle",
    "agents.algorithms._batch": "agents.algorithms._parts.batches",
    "agents.algorithms._commit": "agents.algorithms._parts.explore_then_commit",
    "agents.algorithms._guide": "agents.algorithms._parts.bonus_schedule",
    "agents.algorithms._plans": "agents.algorithms._parts.periodic_experts",
    "agents.algorithms._ranking": "agents.algorithms._parts.index_ranking",
    "agents.algorithms._tally": "agents.algorithms._parts.arm_stats",
    "agents.algorithms._weights": "agents.algorithms._parts.exponential_weights",
    "agents.algorithms._windows": "agents.algorithms._parts.recent_means",
    "agents.experiments._experiment": "agents.experiments.records",
    "agents.experiments._results": "agents.experiments.analysis.sweeps",
    "agents.experiments.benchmark.scores": "agents.experiments.benchmark.scoring",
    "agents.rl._sandbox": "agents.rl._random_state",
    "agents.experiments.running.instances": "fidelity_gym.envs.instances",
    "agents.experiments.setup.instances": "fidelity_gym.envs.instances",
    "agents.experiments.running.runs": "agents.experiments.records",
}
"""The private modules that released pickles name, and whose file names have changed."""

_RENAMED_CLASSES = {
    "agents.algorithms._guide": {"Guide": "BonusSchedule"},
    "agents.algorithms._plans": {"Plans": "PeriodicExperts"},
    "agents.algorithms._ranking": {"Ranking": "IndexRanking"},
    "agents.algorithms._tally": {"Tally": "ArmStats"},
    "agents.algorithms._weights": {"Weights": "ExponentialWeights"},
    "agents.algorithms._windows": {"Windows": "RecentMeans"},
    "agents.experiments.benchmark.scores": {"Absence": "Unscored"},
    "agents.rl._sandbox": {"Sandbox": "PrivateRandomState"},
}
"""By old module, the names that released pickles hold, and what they are called now."""


def keep_old_paths() -> None:
    """Make old import paths give the modules that have replaced them."""
    # Last in the list, so that it is asked only for modules that don't exist.
    if _OldPaths not in sys.meta_path:
        sys.meta_path.append(_OldPaths)  # type: ignore[arg-type]


class _OldPaths:
    """An import finder and loader."""

    @classmethod
    def find_spec(
        cls, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in _REGROUPED:
            return ModuleSpec(name, None, is_package=True)
        new_name = _new_name(name)
        return ModuleSpec(name, cls, loader_state=new_name) if new_name else None  # type: ignore[arg-type]

    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(placeholder: Any) -> None:
        module = importlib.import_module(placeholder.__spec__.loader_state)
        for old, new in _RENAMED_CLASSES.get(placeholder.__name__, {}).items():
            setattr(module, old, getattr(module, new))
        # The very same module, since what a pickle holds is compared with `is`.
        sys.modules[placeholder.__name__] = module


def _new_name(old_name: str) -> str | None:
    if old_name in _RENAMED_MODULES:
        return _RENAMED_MODULES[old_name]
    root, stem = Path(__file__).parents[1], old_name.rpartition(".")[2].lstrip("_")
    for old_package, new_package in _REGROUPED.items():
        if old_name.startswith(f"{old_package}."):
            for file in sorted(root.joinpath(*new_package.split(".")).rglob("*.py")):
                module = file.parent if file.stem == "__init__" else file.with_suffix("")
                if module.name.lstrip("_") == stem:
                    return ".".join(module.relative_to(root).parts)
    return None


def built_in(name: str) -> Any:
    """The built-in algorithm of this name, or None."""
    from agents.algorithms import ALGORITHMS

    return ALGORITHMS.get(name)


def upgraded_agent(saved: Any) -> dict[str, Any]:
    """What any release pickled of a `CompiledAgent`, in the form that it has now."""
    if isinstance(saved, dict):
        return saved
    (algorithm, problem, parameters), seed, rounds, arrays, *later = saved
    # Release 0.1 kept no history. Neither it nor 0.2 called `choose` from `observe`.
    history = later[0] if later and later[0] is not None else _UnknownHistory()
    has_chosen = later[1] if len(later) == 2 else True
    if (ours := built_in(algorithm.name)) and ours.start is algorithm.start:
        algorithm = algorithm.name  # the pickle may hold that release's kernels
    if algorithm == "planner" and not later:
        counts, sums, streaks, *rest = arrays
        plays = problem.rules.plays({"counts": counts, "streaks": streaks})
        memory = problem.history().memory
        memory[:] = streaks.argmax()
        arrays = [counts, sums, plays, memory, *rest]
    if algorithm == "anytime-tsallis":
        losses, draws, weights, *rest = arrays
        arrays = [losses, weights, draws, *rest]
    snapshot = Snapshot(rounds, arrays, history, has_chosen)
    spec = {"algorithm": algorithm, "problem": problem, "parameters": parameters, "seed": seed}
    return spec | {"snapshot": snapshot, "choices": [], "log": []}


class Snapshot(NamedTuple):
    """What releases up to 0.3 pickled in place of a log. The agent's later pickles keep it."""

    round: int
    arrays: list[Any]  # the state's writeable ones, in order
    history: Any
    has_chosen: bool

    def restore(self, name: str, state: Any) -> Any:
        """Write the arrays into a fresh state. Returns a copy of the history."""
        from agents._runtime.state import writeable_arrays
        from fidelity_gym._jit import is_ours

        if pairs := _paired(self.arrays, writeable_arrays(state)):
            for source, target in pairs:
                target[...] = source
        elif self.arrays:
            if not is_ours(type(state)):
                raise ValueError(f"the state of {name} has other arrays than when it was pickled")
            for history in _parts_like(self.history, state):
                targets, sources = writeable_arrays(history), writeable_arrays(self.history)
                for array, saved in zip(targets, sources, strict=True):
                    array[...] = saved
            warnings.warn(
                f"{name} has changed since it was pickled. It keeps its round and its history of "
                "plays, but learns the rewards afresh. If you have its log, make a new agent and "
                "pass it each round",
                stacklevel=3,
            )
        return copy.deepcopy(self.history)


def _paired(old: list[Any], new: list[Any]) -> list[tuple[Any, Any]] | None:
    """Each old array with the new one in its place, or None if they don't fit.

    A state may have gained arrays at its end, and an array's entries may have become fields.
    """
    pairs: list[tuple[Any, Any]] = []
    for array in old:
        targets = new[len(pairs) :]
        is_split = array.ndim == 1 and array.size > 1 and targets and targets[0].shape == (1,)
        sources = list(array[:, None]) if is_split else [array]
        if [each.shape for each in sources] != [each.shape for each in targets[: len(sources)]]:
            return None
        pairs += zip(sources, targets, strict=False)
    return pairs


def _parts_like(example: Any, state: Any) -> Iterator[Any]:
    if type(state) is type(example):
        yield state
    elif isinstance(state, tuple):
        for part in state:
            yield from _parts_like(example, part)


class _UnknownHistory:
    """Release 0.1 pickled no history, so its agents can't work out a bonus."""

    @property
    def plays(self) -> NoReturn:
        raise ValueError('an agent pickled by version 0.1 needs info["base_reward"]')

    def advance(self, arm: int) -> None:
        pass


def upgraded_oracle(saved: dict[str, Any]) -> dict[str, Any]:
    """An `OracleRecipe`'s attributes. Release 0.1 kept the comparator's function, not its name."""
    if "_comparator" not in saved:
        return saved
    function = saved["_comparator"].__name__
    notions = {"best_allocation": "mean", "best_sequence": "hindsight"}
    notion = notions.get(function, function.removeprefix("best_"))
    return saved | {"_notion": notion if saved["_game"].adversarial else "pseudo"}
