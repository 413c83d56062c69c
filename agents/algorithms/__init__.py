"""The compiled algorithms, one a file. Each file's docstring gives its formula and guarantee.

Reach them through `agents.make`: what these modules define is not public.
"""

import pkgutil
from importlib import import_module

from agents.compiled import Algorithm

__all__: list[str] = []

_MODULES = [each.name for each in pkgutil.iter_modules(__path__) if each.name[0] != "_"]

ALGORITHMS: dict[str, Algorithm] = {
    algorithm.name: algorithm
    for algorithm in (import_module(f"{__name__}.{module}").ALGORITHM for module in _MODULES)
}
