"""Where released pickles look for classes that have since moved."""

import importlib
import sys
from types import ModuleType
from typing import Any

_MOVED = {
    "_problem": ("problem",),
    "_game": ("_core.game", "_core.episode", "rewards.means"),
    "regret._runs": ("_core.planners.runs",),
}


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> Any:
        homes = () if name.startswith("__") else _MOVED[self.__name__.partition(".")[2]]
        for home in homes:
            if hasattr(module := importlib.import_module(f"fidelity_gym.{home}"), name):
                return getattr(module, name)
        raise AttributeError(name)


def keep_old_paths() -> None:
    sys.modules.update({f"fidelity_gym.{old}": _Moved(f"fidelity_gym.{old}") for old in _MOVED})
