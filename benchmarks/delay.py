"""Total reward on three published instances of the delay model. Prints a table of docs/results.md.

In all three the whole mean reward depends on the delay, so the base means are 0, and `blind` is the
fair rival of the published learners.

- Laforgue, Clerici, Cesa-Bianchi and Gilad-Bachrach (AISTATS 2022, arXiv:2110.11819).
- Pike-Burke and Grünewälder, Recovering bandits (NeurIPS 2019, arXiv:1910.14354).
"""

import numpy as np
from common.script import parser, print_header, print_row

from agents.experiments import compare
from fidelity_gym import Problem
from fidelity_gym.regret import best_found

AGENTS = ["auto", "anytime", "blind", "blind-ucb"]

LOGISTIC = [
    (0.584052, 0.521040, 12.238886),
    (0.970763, 0.357335, 10.459698),
    (0.120810, 0.621886, 25.630587),
    (0.239583, 0.943387, 18.870402),
    (0.613342, 0.924978, 20.310148),
    (0.480410, 0.913674, 1.451992),
    (0.973854, 0.484158, 10.128353),
    (0.799645, 0.422325, 0.395846),
    (0.657904, 0.591178, 23.263905),
    (0.687238, 0.753124, 7.908314),
]
GAMMA = [
    (2.068319, 0.249325, 0.507836),
    (5.023301, 0.374916, 0.551162),
    (3.656677, 0.470208, 0.772167),
    (0.560212, 0.176211, 0.569061),
    (3.901360, 0.747474, 0.500267),
    (0.600309, 0.144922, 0.266006),
    (6.482364, 0.522473, 0.553935),
    (13.644707, 0.748057, 0.678494),
    (7.364989, 0.562892, 0.287545),
    (2.704789, 0.593119, 0.380868),
]
"""The parameters (a, b, c) of each arm's recovery function."""


def laforgue():
    """Two arms pay well at one delay each, and three pay 0.15 at any. Rewards are 0 or 1."""
    fidelity = np.full((5, 9), 0.15)
    fidelity[0], fidelity[0, 2] = 0, 0.95
    fidelity[1], fidelity[1, 5], fidelity[1, 8] = 0.14, 0.16, 0.96
    return keywords(fidelity, 3_600, {"kind": "bernoulli", "total": True})


def recovering(kind):
    rested = np.arange(31)  # n − 1
    if kind == "logistic":
        fidelity = [a / (1 + np.exp(-b * (rested - c))) for a, b, c in LOGISTIC]
    else:
        u = 31 - rested
        fidelity = [c * (u * b / a) ** a * np.exp(a - b * u) for a, b, c in GAMMA]
    return keywords(np.array(fidelity), 1_000, {"kind": "gaussian", "sd": 0.1, "clip": False})


def keywords(fidelity, horizon, noise):
    n_arms, window = fidelity.shape
    given = {"fidelity": fidelity, "window": window, "horizon": horizon, "noise": noise}
    return given | {"means": np.zeros(n_arms)}


def best_value(given):
    problem = Problem("delay", given["fidelity"], window=given["window"], horizon=given["horizon"])
    return best_found(problem, given["means"]).value


def ceiling(given):
    """A Lagrangian upper bound: charge a price for each play, and let every arm plan alone."""
    fidelity, horizon = given["fidelity"], given["horizon"]
    prices = np.linspace(0, 1, 201)
    values = np.zeros((len(prices), *fidelity.shape))  # by price, arm and delay
    for _ in range(horizon):
        resting = np.concatenate([values[..., 1:], values[..., -1:]], axis=-1)
        values = np.maximum(resting, fidelity - prices[:, None, None] + values[..., :1])
    return np.min(prices * horizon + values[..., 0].sum(axis=1))


def main():
    quick = parser(__doc__).parse_args().quick
    print_header("Instance", "Optimum", *(f"`{name}`" for name in AGENTS))
    for name, given, is_solvable in (
        ("Laforgue et al.", laforgue(), True),
        ("Recovering, logistic", recovering("logistic"), False),
        ("Recovering, gamma", recovering("gamma"), False),
    ):
        if quick:
            given["horizon"] = 40
        results = compare(
            "Delay-v0", AGENTS, 2 if quick else 50, given, notion="reward", progress=False
        )
        rewards = results.final.groupby("agent")["reward"].agg(["mean", "sem"]).loc[AGENTS]
        best = f"{best_value(given):,.1f}" + ("" if is_solvable else f" to {ceiling(given):,.1f}")
        print_row(name, best, *(f"{mean:,.0f} ± {error:.0f}" for mean, error in rewards.to_numpy()))


if __name__ == "__main__":
    main()
