"""One `ppo` policy for many problems, beside `auto` and `paper`. Prints the tables of docs/rl.md.

For each of the paper's seven stochastic settings, policies train on random instances with K = 3
and T = 100. They are scored on instances that they haven't met: of that setting, with six arms,
and of the other settings.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common.script import parser, print_header, print_row, short
from scipy import stats

from agents.experiments import compare
from agents.rl import Policy, train

SETTINGS = [
    "LoyaltyIncreasing-v0",
    "LoyaltyDecreasing-v0",
    "LoyaltyCoupon-v0",
    "SubscriptionIncreasing-v0",
    "SubscriptionStep-v0",
    "SubscriptionDecreasing-v0",
    "SubscriptionCoupon-v0",
]
BASELINES = "auto", "paper", "random"
OTHER_SHAPES = ["Loyalty-v0", "Subscription-v0", "Window-v0", "Delay-v0"]


def trained_policies(folder, env_ids, train_seeds, **options):
    """By setting and training seed. Those that `folder` holds are not trained again."""
    policies, seconds = {}, []
    for seed in range(train_seeds):
        for env_id in env_ids:
            path = folder / f"{short(env_id)}-{seed}.npz"
            if not path.exists():
                started = time.process_time()
                train(env_id, "ppo", instances="random", train_seed=seed, **options).save(path)
                seconds.append(time.process_time() - started)
            policies[env_id, seed] = Policy.load(path)
    if seconds:
        print(f"A training took {min(seconds):.0f} to {max(seconds):.0f} s of CPU time.")
    return policies


def regrets(env_id, policies, baselines, seeds, **keywords):
    """A row for each seed, and a column for each (setting, training seed) or (baseline, 0)."""
    line_up = policies | {(name, 0): name for name in baselines}
    named = {str(key): agent for key, agent in line_up.items()}
    final = compare(env_id, named, seeds, keywords, instances="random").final
    table = final.pivot(index="seed", columns="agent", values="regret")[list(named)]
    return table.set_axis(pd.MultiIndex.from_tuples(line_up), axis=1)


def cell(runs):
    """The mean and its 95% interval, which covers both the instances and any trainings."""
    instances, trainings = runs.shape
    half_width = stats.t.ppf(0.975, instances - 1) * runs.mean(axis=1).sem()
    if trainings > 1:
        half_width = np.hypot(half_width, stats.t.ppf(0.975, trainings - 1) * runs.mean().sem())
    return f"{runs.mean().mean():z.2f} ± {half_width:.2f}"


def print_own_settings(policies, env_ids, seeds, **keywords):
    titles = "`ppo`", "Worst training", *(f"`{name}`" for name in BASELINES)
    print_header(f"K = {keywords['n_arms']}", *titles)
    for env_id in env_ids:
        own = {key: policy for key, policy in policies.items() if key[0] == env_id}
        table = regrets(env_id, own, BASELINES, seeds, **keywords)
        others = (cell(table[name]) for name in BASELINES)
        print_row(short(env_id), cell(table[env_id]), f"{table[env_id].mean().max():.2f}", *others)


def print_other_settings(policies, env_ids, others, seeds, **keywords):
    titles = "Trained there", "Best of the others", "Median", "Worst", "`auto`", "`random`"
    print_header("Scored on", *titles)
    for env_id in (*env_ids, *others):
        table = regrets(env_id, policies, ("auto", "random"), seeds, **keywords)
        means = table.mean().groupby(level=0).mean()
        rest = means[[each for each in env_ids if each != env_id]]
        own = f"{means[env_id]:.1f}" if env_id in env_ids else ""
        cells = rest.min(), rest.median(), rest.max(), means["auto"], means["random"]
        print_row(short(env_id), own, *(f"{each:.1f}" for each in cells))


def main():
    flags = parser(__doc__)
    flags.add_argument("--train-seeds", type=int, default=3)
    flags.add_argument("--out", type=Path, help="a folder that keeps the policies, to resume from")
    options = flags.parse_args()
    env_ids, others, seeds, horizon, budget = SETTINGS, OTHER_SHAPES, 1000, 100, {}
    if options.quick:
        env_ids, others, seeds, horizon = SETTINGS[2:4], [], 10, 10
        options.train_seeds, options.out, budget = 2, None, {"steps": 1000, "n_envs": 50}
    with tempfile.TemporaryDirectory() as temporary:
        (folder := options.out or Path(temporary)).mkdir(parents=True, exist_ok=True)
        policies = trained_policies(folder, env_ids, options.train_seeds, horizon=horizon, **budget)

    for n_arms in 3, 6:
        print_own_settings(policies, env_ids, seeds, horizon=horizon, n_arms=n_arms)
    print_other_settings(policies, env_ids, others, seeds // 5, horizon=horizon)


if __name__ == "__main__":
    main()
