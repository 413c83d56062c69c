"""An experiment as it travels to another process.

A pickle names a module's class or function, and the other process imports it afresh. So the
variables that the user's code reads travel too, and the worker takes over those that differ.
"""

import functools
import hashlib
import pickle
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle
import gymnasium

from agents.experiments.setup.experiment import Experiment
from agents.experiments.usercode.fingerprint import DependencyWalk, variable_names
from agents.experiments.usercode.loading import FILES, file_of, is_library, run_file

_REMEDY = "or run with workers=1"
_CHECKED_CODE: set[tuple[int, str]] = set()


class _Variables(NamedTuple):
    """Those of one module, class or function, by name."""

    owner: Any
    digests: dict[str, str | None]  # None for a name that isn't set
    pickles: dict[str, bytes | None]
    is_whole: bool


def pack(experiment: Experiment) -> tuple[bytes, str]:
    """The parcel, and a digest of the files that a worker must not have imported otherwise."""
    read: dict[int, tuple[Any, set[str | None]]] = {}
    for survey in map(DependencyWalk, [*experiment.user_code, experiment.env_kwargs]):
        if survey.has_generator:
            warnings.warn(
                "a random generator is kept outside the agent, so each worker has a copy and the "
                "results may depend on workers; make it from the seed, in the factory",
                stacklevel=2,
            )
        for key, (owner, names) in survey.variables.items():
            read.setdefault(key, (owner, set()))[1].update(names)
    imported = [_variables(*each) for each in read.values() if _is_imported(each[0])]
    modules = {sys.modules[_module_name(each.owner)] for each in imported}
    files = [(path, text) for path, (text, module) in FILES.items() if module in modules]
    specs = {key: _pickled(spec) for key, spec in gymnasium.registry.items() if _is_users(spec)}
    try:
        content = cloudpickle.dumps((imported, specs, experiment))
    except (pickle.PicklingError, TypeError) as error:
        raise ValueError(
            f"an agent or a keyword can't be sent to other processes ({error}); create such "
            f"objects inside the factory, {_REMEDY}"
        ) from error
    sources = sorted(Path(file) for file in map(file_of, modules) if file)
    stamp = hashlib.sha256(b"".join(path.read_bytes() for path in sources if path.is_file()))
    return pickle.dumps((files, content)), stamp.hexdigest()


@functools.lru_cache(maxsize=1)
def unpack(parcel: bytes) -> Experiment:
    files, content = pickle.loads(parcel)
    try:
        for path, text in files:
            run_file(path, text)
        imported, specs, experiment = pickle.loads(content)
    except (ImportError, AttributeError) as error:
        raise ValueError(
            f"a worker can't import your code ({error}); put it where workers find it, {_REMEDY}"
        ) from None
    for key, spec in specs.items():
        with suppress(Exception):  # it may be one that has nothing to do with this experiment
            gymnasium.registry[key] = pickle.loads(spec)
    for each in imported:
        _take_over(each)
    return experiment


def _variables(owner: Any, names: set[str | None]) -> _Variables:
    values = vars(owner)
    listed = (names - {None}) | (variable_names(owner) if None in names else set())
    digests = {str(name): _digest(owner, str(name)) for name in listed}
    pickles = {name: _pickled(values[name]) for name in digests if name in values}
    return _Variables(owner, digests, pickles, None in names)


def _take_over(variables: _Variables) -> None:
    owner, digests, pickles, is_whole = variables
    for name in sorted(digests.keys() | (variable_names(owner) if is_whole else set())):
        digest, here = digests.get(name), vars(owner).get(name)
        if digest is None:
            if name in vars(owner) and not isinstance(here, ModuleType):
                delattr(owner, name)
        elif (id(here), digest) in _CHECKED_CODE or _digest(owner, name) == digest:
            if callable(here):  # by playing, it may since fill a cache of its own
                _CHECKED_CODE.add((id(here), digest))
        # What is pickled by name comes back as the worker's own, which differs.
        elif (sent := pickles[name]) and (value := pickle.loads(sent)) is not here:
            setattr(owner, name, value)
        else:
            raise ValueError(
                f"{owner.__name__}.{name} is different in a worker, and can't be sent there. If "
                f"you have edited its file, reload it or restart Python; {_REMEDY}"
            )


def _digest(owner: Any, name: str) -> str | None:
    return DependencyWalk(vars(owner)[name], deep=False).digest if name in vars(owner) else None


def _pickled(value: Any) -> bytes | None:
    try:
        return cloudpickle.dumps(value)
    except Exception:
        return None


def _module_name(owner: Any) -> str:
    return owner.__name__ if isinstance(owner, ModuleType) else owner.__module__


def _is_imported(owner: Any) -> bool:
    """Whether a pickle only names it. All else is pickled as it stands."""
    found: Any = sys.modules.get(name := _module_name(owner))
    if isinstance(owner, ModuleType) and found not in (None, owner):
        raise ValueError(f"two of your modules are called {name}; rename one, {_REMEDY}")
    for part in getattr(owner, "__qualname__", "").split("."):
        found = getattr(found, part, None) if part else found
    return found is owner and name != "__main__"


def _is_users(spec: Any) -> bool:
    """Whether a registered environment may be one that a factory asks for by id."""
    entry = spec.entry_point
    module = entry.partition(":")[0] if isinstance(entry, str) else getattr(entry, "__module__", "")
    if module.startswith("fidelity_gym"):
        return spec.id != spec.kwargs.get("preset")
    return module in sys.modules and not is_library(module)
