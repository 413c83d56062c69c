"""How often the 95% interval of a commit agent holds its true mean regret.

docs/analysis.md sums it up. Each trial takes a few of a large pool of runs, whose mean stands
for the truth.
"""

import numpy as np
from common.script import parser, print_header, print_row, short
from scipy import stats

from agents.experiments import compare, rests_on_few

CASES = (
    ("SubscriptionIncreasing-v0", "explore-commit", {}),
    ("SubscriptionIncreasing-v0", "auto", {}),
    ("SubscriptionStep-v0", "explore-commit", {}),
    ("SubscriptionStep-v0", "auto", {}),
    ("SubscriptionDecreasing-v0", "periodic-commit", {}),
    ("LoyaltyIncreasing-v0", "auto", {}),
    ("LoyaltyIncreasing-v0", "auto", {"means": "random"}),
    ("LoyaltyCoupon-v0", "ucb", {}),
)


def trial_rates(pool, seeds, trials, rng):
    """The shares of trials that cover the truth, that are flagged, and that miss it unflagged."""
    samples = rng.choice(pool, (trials, seeds))
    half_width = stats.t.ppf(0.975, seeds - 1) * stats.sem(samples, axis=1)
    covers = np.abs(samples.mean(axis=1) - pool.mean()) <= half_width + 1e-9
    flagged = np.array(list(map(rests_on_few, samples)))
    return covers.mean(), flagged.mean(), (~covers & ~flagged).mean()


def main():
    quick, rng = parser(__doc__).parse_args().quick, np.random.default_rng(0)
    sizes, trials = ((20,), 10) if quick else ((20, 100, 1000, 5000), 1000)
    print_header("Environment", "Agent", "Bad runs", *(f"{n:,} seeds" for n in sizes))
    for env, agent, keywords in CASES[:1] if quick else CASES:
        results = compare(env, [agent], 100 if quick else 50_000, keywords)
        pool = results.final["regret"].to_numpy()
        bad = np.mean(pool > np.median(pool) + 3 * pool.std())
        rates = (trial_rates(pool, seeds, trials, rng) for seeds in sizes)
        cells = (" / ".join(f"{100 * rate:.0f}" for rate in each) for each in rates)
        name = f"{short(env)}, random means" if keywords else short(env)
        print_row(name, results.labels[agent], f"{bad:.2%}", *cells)


if __name__ == "__main__":
    main()
