"""The compiled algorithms, one a file. Each file's docstring gives its formula and guarantee.

Reach them through `agents.make`: what these modules define is not public.
"""

from importlib import import_module

from agents.compiled import Algorithm

__all__: list[str] = []

_MODULES = (
    "ucb",
    "exp3",
    "exp4",
    "raw_ucb",
    "fewa",
    "swa",
    "explore_commit",
    "successive_elimination",
    "periodic_commit",
    "lazy_ewa",
    "batch_ucb",
    "batch_exp3",
    "kl_ucb",
    "thompson",
    "cycle_ucb",
    "probe_commit",
    "planner",
    "gradient_exp3",
    "tsallis_inf",
    "block_ewa",
    "blind_ucb",
    "blind_exp3",
    "uniform_random",
)

ALGORITHMS: dict[str, Algorithm] = {
    algorithm.name: algorithm
    for algorithm in (import_module(f"{__name__}.{module}").ALGORITHM for module in _MODULES)
}
