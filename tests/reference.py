"""Plain, slow versions of the rules, and the tiny cases to try them on."""

import itertools

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import linprog

from fidelity_gym import Problem

MODELS = ("loyalty", "subscription", "window", "delay")
FAMILIES = ("increasing", "decreasing", "coupon", "step", "cycle", "general", "mixed")


def bonuses(model, fidelity, arms, window=5):
    """The bonus of each round, straight from the definitions."""
    paid = []
    for t, arm in enumerate(arms):
        history = list(arms[: t + 1])
        if model == "subscription":
            history = list(itertools.takewhile(lambda a, arm=arm: a == arm, reversed(history)))
        if model == "window":
            history = history[-window:]
        n = history.count(arm)
        if model == "delay":
            last = max((s for s in range(t) if arms[s] == arm), default=-1)
            n = min(t - last, window)
        paid.append(fidelity[arm][n - 1])
    return paid


def bonuses_in(problem, arms):
    """`bonuses`, for the problem of any id."""
    if problem.has_table:
        return bonuses(problem.model, problem.fidelity, arms, problem.window)
    retention, influence = problem.parameters["retention"], problem.parameters["influence"]
    return [
        -influence * sum(retention ** (t - s) for s in range(t) if arms[s] == arm)
        for t, arm in enumerate(arms)
    ]


def all_sequences(problem):
    """Every sequence, its type, and its fidelity reward."""
    arms = np.array(list(itertools.product(range(problem.n_arms), repeat=problem.horizon)))
    counts, streak = np.zeros((len(arms), problem.n_arms), int), np.zeros(len(arms), int)
    if not problem.has_table:
        counts = (arms[..., None] == np.arange(problem.n_arms)).sum(axis=1)
        return arms, counts, np.array([sum(bonuses_in(problem, each)) for each in arms.tolist()])
    rows, paid = np.arange(len(arms)), np.zeros(len(arms))
    last = np.full_like(counts, -1)
    for t, arm in enumerate(arms.T):
        counts[rows, arm] += 1
        streak = np.where(arm == arms[:, t - 1], streak, 0) + 1
        n = streak if problem.model == "subscription" else counts[rows, arm]
        if problem.model == "window":
            n = (arms[:, max(t + 1 - problem.window, 0) : t + 1] == arm[:, None]).sum(axis=1)
        if problem.model == "delay":
            n = np.minimum(t - last[rows, arm], problem.window)
        last[rows, arm] = t
        paid += problem.fidelity[arm, n - 1]
    return arms, counts, paid


def all_values(problem, base):
    arms, _, paid = all_sequences(problem)
    table = np.broadcast_to(base, (problem.horizon, problem.n_arms))
    return paid + table[np.arange(problem.horizon), arms].sum(axis=1)


def weak_and_strong(arms, paid, table):
    """Both comparators by definition, from all sequences and their fidelity rewards.

    A vector of counts is covered if it alone is best on an open set of means: a linear program.
    """
    n_arms = table.shape[1]
    counts = (arms[..., None] == np.arange(n_arms)).sum(axis=1)
    values = paid + table[np.arange(len(table)), arms].sum(axis=1)
    types, of_type = np.unique(counts, axis=0, return_inverse=True)
    of_type = of_type.ravel()
    best_paid = np.array([paid[of_type == i].max() for i in range(len(types))])
    weak = strong = -np.inf
    for i in range(len(types)):
        others = np.arange(len(types)) != i
        margin = linprog(
            [0] * n_arms + [-1],
            np.column_stack([types[others] - types[i], np.ones(others.sum())]),
            best_paid[i] - best_paid[others],
            bounds=[(0, 1)] * n_arms + [(None, None)],
        )
        if -margin.fun > 1e-9:
            optimal = values[(of_type == i) & (paid > best_paid[i] - 1e-12)]
            weak, strong = max(weak, optimal.min()), max(strong, optimal.max())
    return weak, strong


def periodic_plan(i, k, m, horizon):
    return (([i] * m + [k]) * horizon)[:horizon]


def numbers(rng, shape, coarse):
    """Numbers in [0, 1]. Coarse ones give ties and plateaus."""
    return rng.integers(0, 5, shape) / 4 if coarse else rng.random(shape)


def function(rng, family, horizon, coarse):
    values, n = numbers(rng, horizon, coarse), np.arange(1, horizon + 1)
    if family == "mixed":
        return function(rng, rng.choice(FAMILIES[:-1]), horizon, coarse)
    length = rng.integers(1, min(horizon, 7) + 3)
    if family == "general" and rng.random() < 0.5:
        values[length:] = values[-1]
    return {
        "increasing": np.sort(values),
        "decreasing": np.sort(values)[::-1],
        "coupon": values[0] * (n % length == 0),
        "step": values[0] * (n > length),
        "cycle": np.resize(values[: 1 + length // 2], horizon),
        "general": values,
    }[family]


def random_case(seed, model, family, n_arms, horizon, coarse=False):
    rng = np.random.default_rng(seed)
    fidelity = [function(rng, family, horizon, coarse) for _ in range(n_arms)]
    table = numbers(rng, (horizon, n_arms), coarse)
    window = int(rng.integers(1, min(horizon, 5) + 2)) if model in ("window", "delay") else None
    return Problem(model, fidelity, window=window), table


@st.composite
def tiny_cases(draw, models=MODELS, families=FAMILIES, most=5_000):
    """A problem and a table with at most `most` sequences."""
    n_arms = draw(st.integers(2, 5))
    horizon = draw(st.integers(1, int(np.log(most) / np.log(n_arms))))
    model, family = draw(st.sampled_from(models)), draw(st.sampled_from(families))
    return random_case(
        draw(st.integers(0, 2**32)), model, family, n_arms, horizon, draw(st.booleans())
    )
