"""Every cell of the paper's Tables 1 and 2, measured. Prints the tables of docs/paper.md."""

from functools import partial
from typing import NamedTuple

import gymnasium
import numpy as np
from common.script import algorithms, parser, print_header, print_row
from matplotlib.figure import Figure

from agents.experiments import compare, sweep
from fidelity_gym.regret import bounds
from fidelity_gym.rewards import Gaussian, Lottery, Periodic, RandomWalk, TwoCase
from fidelity_gym.shapes import Coupon, Geometric, Linear, Step, Tiers


class Cell(NamedTuple):
    env: str
    rate: str
    bound: object = None
    longest: int = 10**6
    agent: str = "paper"


CELLS = (
    Cell("LoyaltyIncreasing", "2/3", bounds.ucb_increasing),
    Cell("LoyaltyIncreasing", "2/3", agent="explore-commit"),
    Cell("LoyaltyDecreasing", "1/2"),
    Cell("LoyaltyCoupon", "1/2", bounds.ucb_coupon),
    Cell("LoyaltyDecreasingAdversarial", "1/2", bounds.exp4, longest=10**5),
    Cell("LoyaltyCouponAdversarial", "1/2", bounds.exp3_coupon),
    Cell("SubscriptionIncreasing", "2/3"),
    Cell("SubscriptionDecreasing", "2/3", bounds.periodic_commit),
    Cell("SubscriptionCoupon", "1/2", bounds.batch_ucb),
    Cell("SubscriptionDecreasingAdversarial", "2/3", bounds.lazy_ewa),
    Cell("SubscriptionCouponAdversarial", "1/2", bounds.batch_exp3_coupon),
    Cell("SubscriptionStepAdversarial", "2/3"),
)
GAP_BOUNDS = bounds.ucb_increasing, bounds.ucb_coupon, bounds.batch_ucb
PUBLISHED = {
    "fewa:alpha=0.06,sigma=0.025": ("109", "16"),
    "fewa:alpha=0.06,sigma=0.025,efficient=true": ("150", "24"),
    "swa:alpha=0.02,sigma=1,doubling=true": ("183", "58"),
    "swa:alpha=0.06,sigma=1,doubling=true": ("129", "155"),
    "swa:alpha=0.2,sigma=1,doubling=true": ("79", "over 400"),
}


def gaps(horizon):
    """0.4, 0.4/3, … down to about 1/√T, below which no mistake costs more than √T."""
    return [gap for gap in 0.4 / 3.0 ** np.arange(9) if gap > horizon**-0.5]


def coin_flips(means, horizon, n_arms, rng):
    return rng.random((horizon, n_arms)) < means


def instance(env, horizon, gap):
    """Three arms, of which the first is the best by `gap` once its bonus is counted."""
    if "Increasing" in env:
        fidelity, others = [Linear(0, 0.8), Linear(0, 0.4), Linear(0, 0.4)], (0.5, 0.5)
    elif "Coupon" in env:
        fidelity, others = [Coupon(2, 0.8), Coupon(4, 0.8), Coupon(4, 0.8)], (0.5, 0.5)
    elif "Loyalty" in env:
        fidelity, others = Tiers((0.5, 0), starts=(1, horizon // 20)), (0.3, 0.3)
    else:
        fidelity, others = Step(2) if "Step" in env else Geometric(0.7), (0.3, 0.0)
    keywords = {"horizon": horizon, "n_arms": 3, "fidelity": fidelity}
    means = 0.3 + gap, *others
    if "Adversarial" not in env:
        return keywords | {"means": means}
    adversary = {
        "SubscriptionStepAdversarial": RandomWalk(gap),
        "SubscriptionDecreasingAdversarial": Periodic(gap=gap),
    }.get(env, partial(coin_flips, means))
    return keywords | {"base_rewards": adversary}


def worst_rows(plan, workers):
    """For each agent and horizon, the summary row of the series that is worst for it."""
    summary = sweep(plan, workers).summary()
    return summary.loc[summary.groupby(["agent", "horizon"])["regret"].idxmax()]


def worst_cases(cell, horizons, seeds, workers):
    """For `paper` and a blind baseline, the summary row of the worst gap at each horizon."""
    env = f"{cell.env}-v0"
    experiments = [
        {"name": repr(float(gap)), "env_kwargs": instance(cell.env, horizon, gap)}
        for horizon in horizons
        if horizon <= cell.longest
        for gap in gaps(horizon)
    ]
    line_up = {"paper": cell.agent, "blind": "blind-exp3" if "Adversarial" in env else "blind-ucb"}
    plan = {"envs": [env], "agents": line_up, "seeds": seeds, "experiment": experiments}
    worst = worst_rows(plan, workers)
    paper = worst.query("agent == 'paper'")
    limits = [bound(cell, row.horizon, float(row.series)) for row in paper.itertuples()]
    paper = paper.assign(bound=limits, note=paper["note"].replace("", cell.agent))
    return paper, worst.query("agent == 'blind'")


def bound(cell, horizon, gap):
    if cell.bound is None:
        return np.nan
    keywords = instance(cell.env, horizon, gap)
    problem = gymnasium.make(f"{cell.env}-v0", **keywords).unwrapped.problem
    return cell.bound(problem, *([keywords["means"]] if cell.bound in GAP_BOUNDS else []))


def slope(rows):
    return np.polyfit(np.log(rows["horizon"]), np.log(rows["regret"]), 1)[0]


def with_interval(row, scale=1, digits=0):
    return f"{row.regret * scale:,.{digits}f} ± {(row.high - row.regret) * scale:,.{digits}f}"


def rates(horizons, seeds, workers):
    figure = Figure((13, 8), layout="constrained")
    titles = "Rate", "Fitted", "T", "Worst gap", "Regret", "Bound", "Baseline", "Baseline fitted"
    print_header("Setting and algorithm", *titles)
    for number, cell in enumerate(CELLS, 1):
        paper, blind = worst_cases(cell, horizons, seeds * (1 if "Adv" in cell.env else 3), workers)
        last, trivial = paper.iloc[-1], paper.query("bound > 2 * horizon")["horizon"]
        limit = "order only" if cell.bound is None else f"{last.bound:,.0f}"
        print_row(
            f"{cell.env}, `{last.note}`",
            cell.rate,
            f"{slope(paper):.2f} ({slope(paper[-2:]):.2f})",
            f"{last.horizon:,}",
            f"{float(last.series):.3f}",
            with_interval(last),
            limit + (f" (over 2T to T = {trivial.max():,})" if len(trivial) else ""),
            with_interval(blind.iloc[-1]),
            f"{slope(blind):.2f}",
        )
        if (paper["regret"] > paper["bound"]).any():
            raise SystemExit(f"{cell.env} breaks its bound:\n{paper}")
        draw(figure.add_subplot(3, 4, number), cell, paper, blind)
    return figure


def draw(panel, cell, paper, blind):
    for rows, name, colour in (
        (paper, paper["note"].iloc[0], "#0072B2"),
        (blind, "blind", "#E69F00"),
    ):
        style = {"marker": "o", "ms": 3, "color": colour, "label": f"{name}: {slope(rows):.2f}"}
        panel.errorbar(rows["horizon"], rows["regret"], rows["high"] - rows["regret"], **style)
    if cell.bound:
        panel.plot(paper["horizon"], paper["bound"], "k--", lw=1, label="bound")
    panel.set(xscale="log", yscale="log", xlabel="T", ylabel="regret")
    panel.set_title(f"{cell.env} ({cell.rate})", size=10)
    panel.legend(loc="lower right", frameon=False, fontsize=9)


def linear_regret(env, adversaries, horizons, seeds, workers, notion=None):
    """The range of the learners' regret a round, each against the adversary worse for it."""
    keywords = {"n_arms": 2, "fidelity": Linear(1, 0) if "Decreasing" in env else Linear(0, 1)}
    learners = algorithms(gymnasium.make(env))
    plan = {"envs": [env], "agents": learners, "seeds": seeds, "notion": notion}
    grid = {"horizon": horizons, "base_rewards": adversaries}
    worst = worst_rows(plan | {"env_kwargs": keywords, "grid": grid}, workers)
    shares = (worst["regret"] / worst["horizon"]).groupby(worst["horizon"])
    slopes = [slope(rows) for _, rows in worst.groupby("agent")]
    problem = gymnasium.make(env, horizon=horizons[-1], **keywords).unwrapped.problem
    print_row(
        env.removesuffix("-v0"),
        len(learners),
        *map("{:.2f} to {:.2f}".format, shares.min(), shares.max()),
        f"{min(slopes):.2f} to {max(slopes):.2f}",
        "" if notion else f"{bounds.increasing_lower(problem) / problem.horizon:.3f}",
    )


def theorem_10(horizons, seeds, workers):
    """The table pays 1 along an alternation whose middle play is doubled, and 0 elsewhere.

    That sequence is the best of all, and strong regret counts it, so strong is hindsight here.
    """
    print_header("T", "Printed bound", "As printed, i ≠ k", "Repaired", "`block-exp4`", "`auto`")
    env = "SubscriptionDecreasingAdversarial-v0"
    for horizon in horizons:
        rounds = np.arange(horizon)
        arms = (rounds + (rounds > horizon // 2)) % 2
        keywords = {"base_rewards": np.eye(2)[arms], "fidelity": Geometric(0.7)}
        line_up = ["lazy-ewa", "block-exp4", "auto"]
        is_affordable = horizon <= 10**5  # all T periods cost T steps for each exploration
        if is_affordable:
            line_up.insert(0, f"lazy-ewa:repair=false,max_period={horizon}")
        results = compare(env, line_up, seeds, keywords, workers, notion="hindsight")
        printed_bound = bounds.lazy_ewa(gymnasium.make(env, **keywords).unwrapped.problem)
        unplayed = [] if is_affordable else ["not run"]
        print_row(horizon, printed_bound, *unplayed, *results.summary()["regret"])


def rotting(seeds, workers):
    """The two-arm benchmark of Seznec et al. (2019), divided by 40 to fit in [0, 1]."""
    drops = 0.02 * 1.25**11, 0.02 * 1.25**24
    experiments = [
        {
            "name": f"{drop:.3g}",
            "env_kwargs": {
                "horizon": 10_000,
                "means": (0.5, 0.5 - drop / 80),
                "noise": Gaussian(1 / 40),
                "fidelity": [Tiers((0,)), Tiers((drop / 40, 0), starts=(1, 2502))],
            },
        }
        for drop in drops
    ]
    plan = {"envs": ["LoyaltyDecreasing-v0"], "agents": list(PUBLISHED), "seeds": seeds}
    summary = sweep(plan | {"experiment": experiments}, workers).summary()
    print_header("Agent", *(title for drop in drops for title in (f"L = {drop:.3g}", "Published")))
    for name, rows in summary.groupby("agent", sort=False):
        pairs = zip(rows.itertuples(), PUBLISHED[name], strict=True)
        print_row(
            f"`{name}`", *(c for row, known in pairs for c in (with_interval(row, 40), known))
        )


def lower_bounds(horizons, seeds, workers):
    sizes = horizons, seeds, workers
    print_header("Setting", "Algorithms", *(f"T = {t:,}" for t in horizons), "Fitted", "δ/40")
    for env in "LoyaltyIncreasingAdversarial-v0", "SubscriptionIncreasingAdversarial-v0":
        linear_regret(env, [TwoCase(1), TwoCase(2)], *sizes)
    # Under strictly decreasing loyalty, strong regret is regret against hindsight.
    linear_regret("LoyaltyDecreasingAdversarial-v0", [Lottery()], *sizes, notion="hindsight")


def main():
    flags = parser(__doc__, ("rates", "lower-bounds", "theorem-10", "rotting"))
    flags.add_argument("--workers", type=int, default=2)
    flags.add_argument("--figure", metavar="FILE", help="where to save the figure of the rates")
    options = flags.parse_args()
    horizons = [100, 400] if options.quick else [10**3, 10**4, 10**5, 10**6]
    seeds, workers = 3 if options.quick else 10, options.workers
    if "rates" in options.tables:
        figure = rates(horizons, seeds, workers)
        if options.figure:
            figure.savefig(options.figure, dpi=100)
    if "lower-bounds" in options.tables:
        lower_bounds(horizons[:3], seeds, workers)
    if "theorem-10" in options.tables:
        theorem_10([400] if options.quick else [10**4, 10**5, 10**6], seeds // 2, workers)
    if "rotting" in options.tables:
        rotting(3 if options.quick else 200, workers)


if __name__ == "__main__":
    main()
