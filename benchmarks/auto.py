"""`auto` against `paper` on random instances, and `gradient-exp3` against its bound.

Prints the tables of docs/agents.md and docs/gradient-exp3.md. The agents were tuned on
`--instances-from 1000`, so the default instances are new to them.
"""

import argparse

import gymnasium
import numpy as np

from agents.experiments import sweep
from fidelity_gym import ENV_IDS
from fidelity_gym.regret import bounds
from fidelity_gym.rewards import Drift, Lottery, Periodic, RandomWalk, Switching, TwoCase
from fidelity_gym.shapes import Coupon, Geometric, Linear, Power, Step

ADVERSARIES = Switching(), Drift(), Periodic(), TwoCase(delta=0.5), Lottery(), RandomWalk()
CONDITIONS = {
    "K = 5, T = 10⁵": {"n_arms": 5, "horizon": 10**5},
    "K = 2, T = 10⁴": {"n_arms": 2, "horizon": 10**4},
    "K = 20, T = 10⁴": {"n_arms": 20, "horizon": 10**4},
    "K = 5, T = 10³": {"n_arms": 5, "horizon": 10**3},
    "near-equal arms": {"n_arms": 5, "horizon": 10**5, "means": "near-equal"},
    "Beta noise": {"n_arms": 5, "horizon": 10**5, "noise": "beta"},
}
SLOW = "LoyaltyDecreasingAdversarial-v0", "SubscriptionDecreasingAdversarial-v0"
SETTINGS = [env for env in ENV_IDS if env not in ("Loyalty-v0", "Subscription-v0")]


def random_shape(env, rng):
    bonus = rng.uniform(0.1, 1)
    if "Increasing" in env:
        return Power(rng.uniform(0.25, 1), bonus)
    if "LoyaltyDecreasing" in env:
        return Linear(bonus, 0)
    if "Decreasing" in env:
        return Geometric(rng.uniform(0.5, 0.95), bonus)
    return (Coupon if "Coupon" in env else Step)(rng.integers(2, 7), bonus)


def random_instance(env, condition, index):
    rng, n_arms = np.random.default_rng(index), condition["n_arms"]
    keywords = condition | {"fidelity": [random_shape(env, rng) for _ in range(n_arms)]}
    if "means" in condition:
        return keywords | {
            "fidelity": random_shape(env, rng),
            "means": rng.uniform(0.49, 0.51, n_arms),
        }
    return keywords if "Adversarial" in env else keywords | {"means": rng.uniform(0.1, 0.9, n_arms)}


def regrets(env, condition, instances, agents, workers):
    """Each agent's mean regret over the instances, against the adversary that is worst for it."""
    adversarial = "Adversarial" in env
    seeds = 2 if env in SLOW else 8
    experiments = [
        {
            "name": f"{index}",
            "seeds": range(seeds * index, seeds * (index + 1)),
            "env_kwargs": random_instance(env, condition, index),
            "grid": {"base_rewards": ADVERSARIES} if adversarial else {},
        }
        for index in (instances[: max(len(instances) // 5, 1)] if adversarial else instances)
    ]
    final = sweep({"envs": [env], "agents": agents, "experiment": experiments}, workers).final
    adversary = final["series"].str.partition(" ")[2]
    return final.groupby([adversary, "agent"])["regret"].mean().groupby("agent").max()


def auto_table(conditions, instances, workers):
    print("| Environment | paper | auto |", " | ".join(conditions), "|")
    print("|---|" + "---:|" * (2 + len(conditions)))
    for env in SETTINGS:
        cells = []
        for condition in conditions.values():
            if "Adversarial" in env and condition.keys() & {"means", "noise"}:
                cells.append("")
                continue
            regret = regrets(env, condition, instances, ["paper", "auto"], workers)
            cells = cells or [f"{regret['paper']:,.0f}", f"{regret['auto']:,.0f}"]
            cells.append(f"{regret['auto'] / regret['paper']:.2f}")
        print(f"| {env.removesuffix('-v0')} |", " | ".join(cells), "|", flush=True)


def rivals_table(condition, instances, workers):
    print("\n| Environment | Mean regret of other agents |\n|---|---|")
    for env, agents in {
        "LoyaltyIncreasing-v0": ["kl-ucb", "thompson", "explore-commit", "blind-ucb"],
        "LoyaltyDecreasing-v0": ["thompson", "fewa:efficient=true", "swa", "blind-ucb"],
        "LoyaltyCoupon-v0": ["thompson", "blind-ucb"],
        "SubscriptionIncreasing-v0": ["successive-elimination", "blind-ucb"],
        "SubscriptionDecreasing-v0": ["successive-elimination", "blind-ucb"],
        "SubscriptionCoupon-v0": ["thompson", "blind-ucb"],
        "SubscriptionStep-v0": ["kl-ucb", "thompson", "blind-ucb"],
    }.items():
        regret = regrets(env, condition, instances, agents, workers)
        cells = ", ".join(f"`{agent}` {regret[agent]:,.0f}" for agent in agents)
        print(f"| {env.removesuffix('-v0')} | {cells} |", flush=True)


def planner_table(horizon, seeds, workers):
    plan = {
        "envs": ["Loyalty-v0", "Subscription-v0"],
        "agents": ["auto", "ucb", "blind-ucb", "random"],
        "seeds": seeds,
        "env_kwargs": {"means": "random", "n_arms": 5, "horizon": horizon},
    }
    print("\n" + sweep(plan, workers).table("markdown"))


def gradient_table(arm_counts, horizon, instances, workers):
    env = "LoyaltyDecreasingAdversarial-v0"
    print("| K | gradient-exp3 | its bound | blind-exp3 | the bound of exp4 |\n|" + "---:|" * 5)
    for n_arms in arm_counts:
        size = {"n_arms": n_arms, "horizon": horizon}
        regret = regrets(env, size, instances, ["gradient-exp3", "blind-exp3"], workers)
        problem = gymnasium.make(env, **size).unwrapped.problem
        row = regret["gradient-exp3"], bounds.gradient_exp3(problem), regret["blind-exp3"]
        cells = " | ".join(f"{value:,.0f}" for value in (*row, bounds.exp4(problem)))
        print(f"| {n_arms} | {cells} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny run, to see that it works")
    parser.add_argument("--instances-from", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    quick, workers = options.quick, options.workers
    instances = range(options.instances_from, options.instances_from + (1 if quick else 40))
    conditions = {"K = 3, T = 200": {"n_arms": 3, "horizon": 200}} if quick else CONDITIONS
    auto_table(conditions, instances, workers)
    rivals_table(next(iter(conditions.values())), instances, workers)
    planner_table(*((200, 4) if quick else (10**4, 40)), workers)
    sizes = ((2, 3), 200) if quick else ((2, 5, 10, 20, 50, 100), 10**5)
    gradient_table(*sizes, instances[:20], workers)


if __name__ == "__main__":
    main()
