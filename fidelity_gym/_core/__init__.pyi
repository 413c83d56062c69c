from .checks import (
    Floats,
    Ints,
    checked_arm,
    checked_arms,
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
from .distributions import beta, gamma, normal
from .episode import Episode, base_rewards
from .forms import Form, parse_spec, parse_value
from .game import Game, check_paid
from .history import copy_history
from .loop import (
    LoopInputs,
    Player,
    Record,
    blank_record,
    episode_loop,
    follow,
    learn_nothing,
    padded_copy,
    running_values,
)
from .planners.bayes import BayesPolicy, bayes_policy, is_bayes_best, why_no_bayes
from .planners.graph import StateGraph, state_graph
from .planners.periodic import best_triple, periodic_arm, periodic_bonuses
from .random import AGENT, np_random_for, seed_key, seed_keys, subkey, uniform
from .sums import regret_gap

__all__ = [
    "AGENT",
    "BayesPolicy",
    "Episode",
    "Floats",
    "Form",
    "Game",
    "Ints",
    "LoopInputs",
    "Player",
    "Record",
    "StateGraph",
    "base_rewards",
    "bayes_policy",
    "best_triple",
    "beta",
    "blank_record",
    "check_paid",
    "checked_arm",
    "checked_arms",
    "copy_history",
    "episode_loop",
    "flag",
    "follow",
    "gamma",
    "is_bayes_best",
    "learn_nothing",
    "normal",
    "np_random_for",
    "number",
    "one_of",
    "padded_copy",
    "parse_spec",
    "parse_value",
    "periodic_arm",
    "periodic_bonuses",
    "positive",
    "read_only",
    "regret_gap",
    "running_values",
    "seed_key",
    "seed_keys",
    "short_repr",
    "state_graph",
    "subkey",
    "uniform",
    "unknown",
    "unwrapped_env",
    "whole",
    "why_no_bayes",
]
