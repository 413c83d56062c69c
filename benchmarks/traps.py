"""Search for instances on which `auto`, `anytime` or `blind` does badly against its best rival.

An agent's rivals know no more than it does. Each setting gets random instances with extreme sizes,
functions and rewards. The worst of them is then changed in one respect at a time, keeping each
change that makes it worse, and is measured again on new seeds. The ratio is of mean regrets, each
floored at 0 and raised by √(KT), so that differences too small to matter don't count.

The table `wide` has large m and users' models, where the rivals can't play and the optimum may be
out of reach. It gives each agent's share of the way from random play to the best plan found.
"""

import itertools
import math
from typing import NamedTuple

import gymnasium
import numpy as np
from common.script import parser, print_header, print_row

import agents
from agents.experiments import compare
from fidelity_gym.envs import PRESETS
from fidelity_gym.models import MODELS, Model, register
from fidelity_gym.rewards import Drift, Lottery, Periodic, Switching
from fidelity_gym.shapes import Coupon, Cycle, Geometric, Linear, Step, Tiers

# The agents that are left out are slow, or repeat one of these.
INFORMED = {
    *("paper", "kl-ucb", "thompson", "cycle-ucb", "probe-commit", "planner"),
    *("tsallis-inf", "gradient-exp3", "block-ewa", "spot-check"),
}
RIVALS = {
    "auto": {"random", "blind-exp3", "blind-ucb", *INFORMED},
    "anytime": {"random", *(name for name in agents.names() if name.startswith("anytime-"))},
    "blind": {"random", "raw-ucb", *(name for name in agents.names() if name.startswith("blind-"))},
}
SHAPES = {
    "increasing": lambda n, bonus, rng: [Linear(0, bonus, over=n + 1), Step(n, bonus)],
    "decreasing": lambda n, bonus, rng: [
        Geometric(1 - 1 / (n + 1), bonus),
        Tiers((bonus, 0), starts=(1, n + 1)),
    ],
    "coupon": lambda n, bonus, rng: [Coupon(n + 1, bonus)],
    "step": lambda n, bonus, rng: [Step(n, bonus)],
    "general": lambda n, bonus, rng: [
        Tiers((0, bonus, 0), starts=(1, n + 1, 2 * n + 1)),
        Tiers((bonus, 0, bonus / 2), starts=(1, n + 1, 3 * n + 1)),
        Cycle(bonus * rng.random(2 + n % 7)),
    ],
}
MEANS = {
    "spread": lambda n_arms: np.linspace(0.9, 0.1, n_arms),
    "equal": lambda n_arms: np.full(n_arms, 0.5),
    "near-equal": lambda n_arms: np.linspace(0.52, 0.48, n_arms),
    "tiny": lambda n_arms: np.linspace(0.02, 0, n_arms),
    "huge": lambda n_arms: np.linspace(1, 0.98, n_arms),
    "one good": lambda n_arms: np.eye(n_arms)[0],
}
ADVERSARIES = {
    "Switching": Switching(),
    "Drift": Drift(),
    "Periodic": Periodic(),
    "Lottery": Lottery(),
}
CHANGES = {"reversed at T/100": 100, "reversed at T/10": 10, "reversed at T/3": 3}
MEANS_IN_WORDS = {
    "spread": "means from 0.9 down to 0.1",
    "equal": "equal means",
    "near-equal": "means from 0.52 down to 0.48",
    "tiny": "means below 0.02",
    "huge": "means above 0.98",
    "one good": "one mean of 1 and the rest 0",
}
ARMS_IN_WORDS = {
    "alike": "on every arm",
    "unlike": "varying by arm",
    "one long": "on the last arm, and over one play on the others",
}


def options(preset, horizon):
    """The values that each part of an instance may take. f changes over `span` plays."""
    spans = [1, 3, 10, 50, horizon // 100, horizon // 20, horizon // 4, horizon - 1]
    parts = {"K": [2, 3, 5, 20, 50], "span": spans, "bonus": [0.02, 0.2, 1], "means": list(MEANS)}
    parts |= {"arms": ["alike", "unlike", "one long"], "draw": range(100)}
    if MODELS[preset.model].default_window:
        # Exact regret needs few states, unless one arm is best.
        wide = (preset.model, preset.family) == ("window", "increasing")
        parts |= {"m": [2, 5, 50, horizon // 4] if wide else [2, 3, 5]}
        parts |= {} if wide else {"K": [2, 3, 5], "span": [1, 2, 3]}
    if preset.adversarial:
        parts["table"] = ["constant", "coin flips", *CHANGES, *ADVERSARIES]
    return parts


def keywords(preset, horizon, instance):
    """The environment's keywords for an instance."""
    rng, n_arms, span = np.random.default_rng(instance["draw"]), instance["K"], instance["span"]
    spans = {
        "alike": [span],
        "unlike": rng.integers(span // 2 + 1, span + 3, n_arms).tolist(),
        "one long": [1] * (n_arms - 1) + [span],
    }[instance["arms"]]
    shapes = []
    for n in spans:
        bonus = instance["bonus"] * (rng.uniform(0.2, 1) if instance["arms"] == "unlike" else 1)
        choices = SHAPES[preset.family](max(n, 1), bonus, rng)
        shapes.append(choices[instance["draw"] % len(choices)])
    given = {"horizon": horizon, "n_arms": n_arms, "fidelity": shapes * (n_arms // len(shapes))}
    given |= {"window": instance["m"]} if "m" in instance else {}
    means, kind = MEANS[instance["means"]](n_arms), instance.get("table")
    if kind is None:
        return given | {"means": means}
    table = np.tile(means, (horizon, 1))
    if kind in CHANGES:
        table[horizon // CHANGES[kind] :] = means[::-1]
    elif kind == "coin flips":
        table = 1.0 * (rng.random(table.shape) < table)
    return given | {"base_rewards": ADVERSARIES.get(kind, table)}


def too_slow(preset):
    """The rivals that take up to K·T² steps a plan or an episode. `paper` is then `exp4`."""
    is_smooth_loyalty = preset.model == "loyalty" and preset.family != "general"
    slow = {"planner"} if is_smooth_loyalty or preset.id == "Subscription-v0" else set()
    return slow | ({"paper"} if preset.id == "LoyaltyDecreasingAdversarial-v0" else set())


def in_words(instance, shape):
    span, table = instance["span"], instance.get("table")
    rewards = MEANS_IN_WORDS[instance["means"]]
    if table in ADVERSARIES:
        rewards = f"the `{table}` adversary"
    elif table:
        rewards += {"constant": ", with no noise", "coin flips": ", as coin flips"}.get(
            table, f", {table}"
        )
    size = f"{instance['K']} arms" + (f", m = {instance['m']:,}" if "m" in instance else "")
    plays = "one play" if span == 1 else f"{span:,} plays"
    bonus = f"a `{type(shape).__name__}` bonus of up to {instance['bonus']} over {plays}"
    return f"{size}; {rewards}; {bonus}, {ARMS_IN_WORDS[instance['arms']]}"


def measure(agent, preset, horizon, instance, seeds, at_least=0.0):
    """The ratio, and a row that describes it. If it can't reach `at_least`, no rival plays."""
    env_id = preset.id.replace("Adversarial", "")
    given = keywords(preset, horizon, instance)
    allowance = math.sqrt(instance["K"] * horizon)

    def mean_regrets(line_up):
        summary = compare(env_id, line_up, seeds, given, progress=False).summary()
        return summary.set_index("agent")["regret"]

    own = mean_regrets([agent])[agent]
    if max(own, 0) + allowance < at_least * allowance:
        return 0.0, None
    fitting = agents.names(gymnasium.make(env_id, **given))
    regret = mean_regrets(sorted((RIVALS[agent] - too_slow(preset)).intersection(fitting)))
    best = regret.idxmin()
    ratio = (max(own, 0) + allowance) / (max(regret[best], 0) + allowance)
    cells = (
        f"{preset.family} {preset.model}".capitalize(),
        in_words(instance, given["fidelity"][-1]),
        f"{own:,.0f}",
        f"`{best}` {regret[best]:,.0f}",
        f"{ratio:.1f}",
    )
    return ratio, cells


def hunt(agent, preset, horizon, trials, rng, verbose):
    """The worst instance found. Two thirds of the trials are random, and the rest climb."""
    parts, worst, top = options(preset, horizon), {}, 0.0
    for trial in range(trials):
        changed = list(parts) if 3 * trial < 2 * trials else [rng.choice(list(parts))]
        instance = worst | {part: parts[part][rng.integers(len(parts[part]))] for part in changed}
        ratio, row = measure(agent, preset, horizon, instance, 3, at_least=top)
        if verbose and row:
            print_row("tried", *row)
        if ratio > top:
            worst, top = instance, ratio
    return worst


class Calendar(NamedTuple):
    plays: np.ndarray
    clock: np.ndarray
    length: int

    def advance(self, arm):
        self.clock[0] = (self.clock[0] + 1) % (self.length * len(self.plays))
        for j in range(len(self.plays)):
            self.plays[j] = 1 if j == self.clock[0] // self.length else 0


@register
class Seasons(Model):
    """Each arm in turn pays its bonus for `length` rounds, whatever is played."""

    name = "seasons"

    def start(self, n_arms, *, length=7):
        return Calendar(np.zeros(n_arms, np.int64), np.zeros(1, np.int64), length)


def generous_delay(n_arms, rng):
    recoveries = [Geometric(rng.uniform(0.2, 0.8), 0, rng.uniform(0.4, 1)) for _ in range(n_arms)]
    return "DelayIncreasing-v0", {"fidelity": recoveries, "window": int(rng.choice([100, 1000]))}


def long_window(n_arms, rng):
    m = int(rng.choice([30, 100]))
    starts = rng.integers(2, m // 2, n_arms).tolist()
    humps = [Tiers((0, rng.uniform(0.4, 1), 0), (1, n, 2 * n)) for n in starts]
    return "Window-v0", {"fidelity": humps, "window": m}


def seasons(n_arms, rng):
    return "Seasons-v0", {"fidelity": Step(1), "length": int(rng.choice([3, 30, 300]))}


def satiation(n_arms, rng):
    retention, influence = rng.uniform(0.3, 0.9, n_arms), rng.uniform(0.1, 1, n_arms)
    return "Satiation-v0", {"retention": retention, "influence": influence}


WIDE = {
    "Delay, m = 100 or 1,000; arms recover in a few rounds": generous_delay,
    "Window, m = 30 or 100; a bonus on a range of plays": long_window,
    "Seasons of 3, 30 or 300 rounds": seasons,
    "Satiation": satiation,
}


def wide_table(kinds, line_up, horizon, trials, seed):
    """The median and the least share, over instances of 2 to 6 arms with 3 seeds each."""
    print_header("Instances", *(f"`{agent}`" for agent in line_up))
    for name in kinds:
        rng, shares = np.random.default_rng([seed, *name.encode()]), {a: [] for a in line_up}
        for _ in range(trials):
            n_arms = int(rng.integers(2, 7))
            env_id, given = WIDE[name](n_arms, rng)
            given |= {"means": rng.uniform(0.2, 0.8, n_arms), "horizon": horizon}
            fitting = [a for a in line_up if a != "blind" or "fidelity" in given]
            results = compare(
                env_id, [*fitting, "random"], 3, given, notion="best_found", progress=False
            )
            regret = results.summary().set_index("agent")["regret"]
            for agent in fitting:
                shares[agent].append(1 - regret[agent] / regret["random"])
        cells = (f"{np.median(s):.2f} ({min(s):.2f})" if s else "" for s in shares.values())
        print_row(name, *cells)


def main():
    flags = parser(__doc__, ["worst", "wide"])
    flags.add_argument("--agents", nargs="+", choices=list(RIVALS), default=list(RIVALS))
    flags.add_argument("--rewards", choices=["stochastic", "adversarial"], help="default: both")
    flags.add_argument("--setting", default="", help='such as "window" or "coupon loyalty"')
    flags.add_argument("--horizon", type=int, default=20_000)
    flags.add_argument("--trials", type=int, default=24, help="instances for each setting")
    flags.add_argument("--seed", type=int, default=0)
    flags.add_argument(
        "--verbose", action="store_true", help="print each instance that rivals play"
    )
    given = flags.parse_args()
    horizon, trials = (200, 3) if given.quick else (given.horizon, given.trials)
    setting = given.setting or ("coupon loyalty" if given.quick else "")
    if "wide" in given.tables:
        names = list(WIDE)[: 1 if given.quick else None]
        wide_table(names, given.agents, horizon // 4, trials // 3, given.seed)
    if "worst" not in given.tables:
        return
    kinds = [given.rewards] if given.rewards else ["stochastic", "adversarial"]
    for agent, rewards in itertools.product(given.agents, kinds):
        print_header(f"Setting, {rewards}", "Worst instance", f"`{agent}`", "Best rival", "Ratio")
        for preset in PRESETS.values():
            if not preset.adversarial and setting in f"{preset.family} {preset.model}":
                preset = type(preset)(preset.model, preset.family, rewards == "adversarial")
                rng = np.random.default_rng([given.seed, *preset.id.encode()])
                worst = hunt(agent, preset, horizon, trials, rng, given.verbose)
                print_row(*measure(agent, preset, horizon, worst, range(100, 110))[1])


if __name__ == "__main__":
    main()
