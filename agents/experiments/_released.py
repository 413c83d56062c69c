"""Where pickles of version 0.1 look for classes that have since moved."""

import sys
from types import ModuleType

import lazy_loader

_MOVED = {
    "_compare": {"running.compare": ["AgentFailure"]},
    "_experiment": {"running.runs": ["Failure", "Runs"]},
    "_results": {"analysis.results": ["Results"], "analysis.sweeps": ["SweepResults"]},
}


def keep_old_paths() -> None:
    for old, homes in _MOVED.items():
        module = sys.modules[f"{__package__}.{old}"] = ModuleType(f"{__package__}.{old}")
        vars(module)["__getattr__"] = lazy_loader.attach(__package__, submod_attrs=homes)[0]
