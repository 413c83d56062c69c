from .checks import (
    Floats,
    Ints,
    checked_arm,
    flag,
    number,
    one_of,
    positive,
    read_only,
    short_repr,
    unknown,
    unwrapped_env,
    whole,
)
from .compile_errors import KernelError, explained, line_of, place_of
from .compile_inputs import METHODS
from .distributions import beta, normal
from .episode import Episode, base_rewards
from .forms import Form, parse_spec, parse_value
from .game import Game
from .history import copy_history
from .kernels import (
    KernelOfState,
    as_python,
    compiled,
    is_ours,
    kernel,
    recompile_changed,
    specialised,
    unsigned,
    versioned,
)
from .loop import (
    LoopInputs,
    Player,
    Record,
    blank_record,
    episode_loop,
    follow,
    learn_nothing,
    running_values,
)
from .planners.bayes import BayesPolicy, bayes_policy, is_bayes_best, why_no_bayes
from .planners.graph import StateGraph, state_graph
from .planners.periodic import best_triple, periodic_arm, periodic_bonuses
from .random import AGENT, np_random_for, seed_key, subkey, uniform
from .sums import regret_gap

__all__ = [
    "AGENT",
    "METHODS",
    "BayesPolicy",
    "Episode",
    "Floats",
    "Form",
    "Game",
    "Ints",
    "KernelError",
    "KernelOfState",
    "LoopInputs",
    "Player",
    "Record",
    "StateGraph",
    "as_python",
    "base_rewards",
    "bayes_policy",
    "best_triple",
    "beta",
    "blank_record",
    "checked_arm",
    "compiled",
    "copy_history",
    "episode_loop",
    "explained",
    "flag",
    "follow",
    "is_bayes_best",
    "is_ours",
    "kernel",
    "learn_nothing",
    "line_of",
    "normal",
    "np_random_for",
    "number",
    "one_of",
    "parse_spec",
    "parse_value",
    "periodic_arm",
    "periodic_bonuses",
    "place_of",
    "positive",
    "read_only",
    "recompile_changed",
    "regret_gap",
    "running_values",
    "seed_key",
    "short_repr",
    "specialised",
    "state_graph",
    "subkey",
    "uniform",
    "unknown",
    "unsigned",
    "unwrapped_env",
    "versioned",
    "whole",
    "why_no_bayes",
]
