"""`auto` on stochastic rewards: against the Bayes-optimal limit, `paper`, and fixed rotations.

Prints tables of docs/results.md. `auto` was tuned on other shapes and instances than these, except
that the approximate planner was developed on those of the last table.
"""

import gymnasium
import numpy as np
from common.script import parser, print_header, print_row

from agents.experiments import compare
from fidelity_gym import regret
from fidelity_gym.shapes import Coupon, Geometric, Linear, Power, Step, Tiers

SETTINGS = (
    *("LoyaltyIncreasing", "LoyaltyDecreasing", "LoyaltyCoupon", "SubscriptionIncreasing"),
    *("SubscriptionDecreasing", "SubscriptionCoupon", "SubscriptionStep"),
)
UNIFORM = {"kind": "uniform", "low": 0, "high": 1}
CONDITIONS = {
    "K = 20": {"n_arms": 20},
    "Near-equal arms": {"means": UNIFORM | {"low": 0.49, "high": 0.51}},
    "Click rates": {"n_arms": 20, "means": UNIFORM | {"high": 0.02}},
    "Gaussian, sd 0.02": {"noise": {"kind": "gaussian", "sd": 0.02, "clip": False}},
    "Gaussian, sd 3": {"noise": {"kind": "gaussian", "sd": 3, "clip": False}},
}
MEANS = [0.55, 0.5, 0.45]
HUMP = np.arange(1, 300_001) / 30_000
ROTATIONS = {  # the id, its keywords, and the rotation's number of arms and plays in a run
    "Window 30, falling": ("WindowDecreasing-v0", {"window": 30}, 3, 15),
    "Window 100, 1 on plays 1 to 40": (
        "WindowDecreasing-v0",
        {"window": 100, "fidelity": Tiers((1, 0), (1, 41)), "means": MEANS[:2]},
        2,
        61,
    ),
    "Window 30, 1 on plays 8 to 12": (
        "Window-v0",
        {"window": 30, "fidelity": Tiers((0, 1, 0), (1, 8, 13))},
        3,
        1,
    ),
    "Loyalty, one hump, T = 300,000": (
        "Loyalty-v0",
        {"fidelity": HUMP * np.exp(1 - HUMP), "horizon": len(HUMP)},
        3,
        1,
    ),
    "Subscription, 1 on plays 300 to 899, T = 40,000": (
        "Subscription-v0",
        {
            "fidelity": Tiers((0.3, 0, 1, 0), (1, 3, 300, 900)),
            "means": [0.6, 0.5, 0.4],
            "horizon": 40_000,
        },
        2,
        899,
    ),
}


def regrets(setting, agents, seeds, keywords, **more):
    """A column of final regrets for each agent."""
    results = compare(f"{setting}-v0", agents, seeds, keywords, progress=False, **more)
    return results.final.pivot(index="seed", columns="agent", values="regret")


def random_shape(setting, horizon, rng):
    """Lines, curves and cliffs, that last for 2 plays or up to half the horizon."""
    bonus, plays = rng.uniform(0.1, 1), int(2 * (horizon / 4) ** rng.random())
    rate, exponent = 1 - 1 / plays, rng.uniform(0.25, 2)
    if "Increasing" in setting:
        shapes = Linear(0, bonus), Linear(0, bonus, plays + 1), Power(exponent, bonus)
        return (*shapes, Geometric(rate, 0, bonus))[rng.integers(4)]
    if "Decreasing" in setting:
        shapes = Linear(bonus, 0), Tiers((bonus, 0), (1, plays)), Power(-exponent, bonus)
        return (*shapes, Geometric(rate, bonus))[rng.integers(4)]
    return Coupon(plays, bonus) if "Coupon" in setting else Step(plays - 1, bonus)


def short_problems(setting, count):
    """Keywords for two arms, which share one shape in every other problem."""
    rng = np.random.default_rng(list(setting.encode()))
    for index in range(count):
        horizon = int(rng.integers(50, 201 if "Loyalty" in setting else 101))
        shapes = [random_shape(setting, horizon, rng) for _ in range(2)]
        yield {"n_arms": 2, "horizon": horizon, "fidelity": shapes if index % 2 else shapes[0]}


def least_regret(problem):
    """The Bayes-optimal regret. The optimum is T·μ₀ plus a function of μ₁ − μ₀ alone."""
    gaps = (np.arange(1000) + 0.5) / 500 - 1
    centred = [regret.best_sequence(problem, [0.5 - gap / 2, 0.5 + gap / 2]).value for gap in gaps]
    return np.average(centred, weights=1 - np.abs(gaps)) - regret.bayes_value(problem)


def limit_row(setting, problems, seeds):
    limits, ratios = [], []
    for index, keywords in enumerate(short_problems(setting, problems)):
        limits.append(least_regret(gymnasium.make(f"{setting}-v0", **keywords).unwrapped.problem))
        own = range(index * seeds, (index + 1) * seeds)
        runs = regrets(setting, ["auto", "paper"], own, keywords | {"means": UNIFORM})
        ratios.append(runs / limits[-1])
    auto, paper = (np.concatenate([each[name] for each in ratios]) for name in ("auto", "paper"))
    margin, worst = 1.96 * auto.std() / np.sqrt(len(auto)), max(r["auto"].mean() for r in ratios)
    ours = f"{auto.mean():.2f} ± {margin:.2f}", f"{worst:.2f}"
    return f"{np.mean(limits):.1f}", *ours, f"{paper.mean():.1f}"


def paper_row(setting, horizon, instances):
    keywords = {"n_arms": 5, "horizon": horizon}
    runs = regrets(setting, ["auto", "paper"], instances, keywords, instances="random")
    cells = [f"{x['auto']:,.0f} : {x['paper']:,.0f}" for x in (runs.mean(), runs.quantile(0.99))]
    return *cells, f"{runs['auto'].mean() / runs['paper'].mean():.2f}"


def condition_cells(setting, horizon, seeds):
    for condition in CONDITIONS.values():
        keywords = {"n_arms": 5, "horizon": horizon, "means": "random"} | condition
        mean = regrets(setting, ["auto", "paper"], seeds, keywords).mean()
        yield f"{mean['auto'] / mean['paper']:.2f}"


def rotation_cells(env_id, keywords, n_arms, run, seeds):
    """The rotation's reward a round, and how far `auto` is ahead of it: mean and worst run."""
    keywords = {"means": MEANS, "horizon": 50_000} | keywords
    problem = gymnasium.make(env_id, **keywords).unwrapped.problem
    arms = np.arange(problem.horizon) // run % n_arms
    rotation = regret.total_reward(problem, keywords["means"], arms) / problem.horizon
    rewards = compare(env_id, ["auto"], seeds, keywords, notion="reward", progress=False).final
    ahead = rewards["reward"] / problem.horizon - rotation
    return f"{rotation:.3f}", f"{ahead.mean():+.3f}", f"{ahead.min():+.3f}"


def main():
    tables = ["limit", "paper", "conditions", "rotations"]
    options = parser(__doc__, tables).parse_args()
    quick = options.quick
    settings, horizon = (["LoyaltyCoupon"], 200) if quick else (SETTINGS, 20_000)
    problems, seeds, many, few = (1, 20, 4, 2) if quick else (10, 1500, 500, 40)
    if "limit" in options.tables:
        print_header("Setting", "Limit", "`auto` ÷ limit", "Worst problem", "`paper` ÷ limit")
        for setting in settings:
            print_row(setting, *limit_row(setting, problems, seeds))
    if "paper" in options.tables:
        print_header("Setting", "Mean, `auto` : `paper`", "99th percentile", "`auto` ÷ `paper`")
        for setting in settings:
            print_row(setting, *paper_row(setting, horizon, many))
    if "conditions" in options.tables:
        print_header("Setting", *CONDITIONS)
        for setting in settings:
            print_row(setting, *condition_cells(setting, horizon // 2, few))
    if "rotations" in options.tables:
        print_header("Instance", "Rotation, a round", "`auto` ahead by", "In its worst run")
        for name in list(ROTATIONS)[: 1 if quick else None]:
            print_row(name, *rotation_cells(*ROTATIONS[name], 2 if quick else 20))


if __name__ == "__main__":
    main()
