"""How often the 95% interval of a commit agent holds its true mean regret.

Prints the table of docs/experiments.md. Each trial takes a few of a large pool of runs, whose mean
stands for the truth.
"""

import argparse

import numpy as np

from agents.experiments import compare
from agents.experiments.analysis.statistics import interval, rests_on_few

CASES = (
    ("SubscriptionIncreasing-v0", "explore-commit", {}),
    ("SubscriptionIncreasing-v0", "probe-commit", {}),
    ("SubscriptionStep-v0", "explore-commit", {}),
    ("SubscriptionStep-v0", "auto", {}),
    ("SubscriptionDecreasing-v0", "periodic-commit", {}),
    ("LoyaltyIncreasing-v0", "auto", {}),
    ("LoyaltyIncreasing-v0", "auto", {"means": "random"}),
    ("LoyaltyCoupon-v0", "ucb", {}),
)


def trial_rates(pool, seeds, trials, rng):
    """The shares of trials that cover the truth, that are flagged, and that miss it unflagged."""
    samples = rng.choice(pool, (seeds, trials))
    _, low, high = interval(samples)
    covers = (low - 1e-9 <= pool.mean()) & (pool.mean() <= high + 1e-9)
    flagged = np.array([rests_on_few(sample) for sample in samples.T])
    return covers.mean(), flagged.mean(), (~covers & ~flagged).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny run, to see that it works")
    quick, rng = parser.parse_args().quick, np.random.default_rng(0)
    sizes, trials = ((20,), 10) if quick else ((20, 100, 1000, 5000), 1000)
    print("| Environment | Agent | Bad runs |", " | ".join(f"{n:,} seeds" for n in sizes), "|")
    print("|---|---|" + "---:|" * (1 + len(sizes)))
    for env, agent, keywords in CASES[:1] if quick else CASES:
        results = compare(env, [agent], 100 if quick else 50_000, keywords)
        pool = results.final["regret"].to_numpy()
        bad = np.mean(pool > np.median(pool) + 3 * pool.std())
        rates = (trial_rates(pool, seeds, trials, rng) for seeds in sizes)
        cells = (" / ".join(f"{100 * rate:.0f}" for rate in each) for each in rates)
        name = env.removesuffix("-v0") + ", random means" * bool(keywords)
        print(
            f"| {name} | {results.labels[agent]} | {bad:.2%} |", " | ".join(cells), "|", flush=True
        )


if __name__ == "__main__":
    main()
