"""Write an algorithm with Numba kernels. It then runs a round or a whole episode at a time.

An algorithm is a NamedTuple of state and three functions. docs/your-agent.md has an example.

    start(problem, *, parameters) -> state     plain Python
    choose(state, t, key) -> arm               a `kernel`; t counts rounds from 0
    learn(state, t, arm, base, reward, key)    a `kernel`; `reward` is base plus bonus

Whatever changes must live in writeable arrays, which are copied for each episode. Random numbers
come from `uniform(key, t, i)`. The built-in algorithms are written with this module.
"""

from agents._runtime.algorithm import Algorithm
from agents._runtime.algorithm import (
    CompiledAgent as CompiledAgent,  # released pickles look for it here
)
from fidelity_gym._core import (
    BayesPolicy,
    Floats,
    Ints,
    StateGraph,
    bayes_policy,
    best_triple,
    beta,
    bonus_of,
    copy_history,
    flag,
    is_bayes_best,
    learn_nothing,
    normal,
    number,
    one_of,
    parse_spec,
    periodic_arm,
    periodic_bonuses,
    positive,
    read_only,
    state_graph,
    subkey,
    uniform,
    whole,
    why_no_bayes,
)
from fidelity_gym._jit import KernelOfState, compiled, kernel, unsigned

__all__ = [
    "Algorithm",
    "BayesPolicy",
    "Floats",
    "Ints",
    "KernelOfState",
    "StateGraph",
    "argmax",
    "bayes_policy",
    "best_triple",
    "beta",
    "bonus_of",
    "compiled",
    "copy_history",
    "flag",
    "is_bayes_best",
    "kernel",
    "learn_nothing",
    "normal",
    "number",
    "one_of",
    "parse_spec",
    "periodic_arm",
    "periodic_bonuses",
    "positive",
    "read_only",
    "sample",
    "state_graph",
    "subkey",
    "uniform",
    "unsigned",
    "whole",
    "why_no_bayes",
]


@kernel
def argmax(values: Floats, t: int, key: int) -> int:
    """The index of the largest value. Ties break uniformly, by `uniform(key, t, 0)`.

    Examples:
        >>> import numpy as np
        >>> [argmax(np.array([0.7, 0.2, 0.7]), t, 1) for t in range(6)]
        [2, 2, 2, 0, 0, 2]
    """
    best, ties = 0, 1
    for i in range(1, len(values)):
        if values[i] > values[best]:
            best, ties = i, 1
        elif values[i] == values[best]:
            ties += 1
        elif not values[i] < values[best]:
            raise ValueError("argmax got a NaN; give an arm that has no estimate yet inf instead")
    if ties > 1:
        top, skips = values[best], int(uniform(key, t, 0) * ties)
        while skips:
            best += 1
            skips -= values[unsigned(best)] == top
    return best


@kernel
def sample(weights: Floats, position: float) -> int:
    """The index at which the running sum of `weights` passes `position`. Its weight is above 0.

    With `position = uniform(key, t, i) * weights.sum()`, it draws in proportion to the weights.

    Examples:
        >>> import numpy as np
        >>> sample(np.array([0.2, 0.0, 0.8]), 0.2)
        2
    """
    last = 0
    for i in range(len(weights)):
        if weights[i] > 0:
            last = i
            position -= weights[i]
            if position < 0:
                break
    return last
