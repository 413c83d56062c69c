"""The compiled algorithms, one a file. Each file's docstring gives its formula and guarantee.

    paper/        the paper's own, and those that it cites
    stochastic/   ours, for stochastic base rewards
    adversarial/  ours, for adversarial base rewards
    anytime/      ours, for an unknown horizon
    blind/        ours, for unknown fidelity functions
    baselines/    those that ignore fidelity
    _legacy/      superseded: they work as released
    _parts/       only what two algorithms in use share

Reach them through `agents.make`: what these modules define is not public.
"""

import pkgutil
from collections.abc import Iterator
from importlib import import_module

from agents.compiled import Algorithm

__all__: list[str] = []

GROUPS = "paper", "stochastic", "adversarial", "anytime", "blind", "baselines", "_legacy"


def _algorithms_in(group: str) -> Iterator[Algorithm]:
    package = import_module(f"{__name__}.{group}")
    for module in pkgutil.iter_modules(package.__path__):
        if not module.name.startswith("_"):
            yield import_module(f"{package.__name__}.{module.name}").ALGORITHM


ALGORITHMS: dict[str, Algorithm] = {
    algorithm.name: algorithm for group in GROUPS for algorithm in _algorithms_in(group)
}
