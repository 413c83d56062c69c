"""The price of not knowing T or f: `auto`, `anytime` and `blind`. See docs/results.md.

Each seed draws its means or its adversary, and a shape for each arm.
"""

import functools

import numpy as np
from common.script import parser, print_header, print_row, short

from agents.experiments import compare
from fidelity_gym.envs import PRESETS
from fidelity_gym.rewards import Drift, Lottery, Periodic, RandomWalk, Switching, TwoCase
from fidelity_gym.shapes import Coupon, Geometric, Linear, Power, Step, Tiers

AGENTS = ["auto", "anytime", "blind", "blind-ucb"]
ADVERSARIES = Switching(), Drift(), Periodic(), TwoCase(delta=0.5), Lottery(), RandomWalk()
N_ARMS = 5
MAIN_IDS = [
    "LoyaltyIncreasing-v0",
    "SubscriptionDecreasing-v0",
    "SubscriptionStep-v0",
    "Window-v0",
    "DelayIncreasing-v0",
    "LoyaltyCouponAdversarial-v0",
    "SubscriptionStepAdversarial-v0",
]


def random_shape(preset, rng):
    """It doesn't stretch with T, and changes over at most `scale` plays."""
    scale = {"loyalty": 500, "subscription": 20, "window": 5, "delay": 5}[preset.model]
    bonus, plays = rng.uniform(0.1, 1), int(rng.integers(2, scale + 1))
    rate, starts = 1 - 1 / plays, (1, 2 + plays // 2, 3 + plays)
    shapes = {
        "increasing": [Geometric(rate, 0, bonus), Linear(0, bonus, over=plays)],
        "decreasing": [Geometric(rate, bonus), Power(-0.5, bonus), Tiers((bonus, 0), (1, plays))],
        "coupon": [Coupon(int(rng.integers(2, 13)), bonus)],
        "step": [Step(plays, bonus)],
        "general": [Tiers(tuple(rng.random(3)), starts)],
    }[preset.family]
    return shapes[rng.integers(len(shapes))]


def draw(env_id, rng):
    preset = PRESETS[env_id]
    keywords = {"fidelity": [random_shape(preset, rng) for _ in range(N_ARMS)]}
    if preset.adversarial:
        return keywords | {"base_rewards": ADVERSARIES[rng.integers(len(ADVERSARIES))]}
    return keywords | {"means": rng.uniform(0.1, 0.9, N_ARMS)}


def regrets(env_id, agents, seeds, instances=None, **keywords):
    results = compare(env_id, agents, seeds, keywords, instances=instances, progress=False)
    return results.summary()["regret"].to_numpy()


def price_table(env_ids, horizon, seeds):
    print_header("Environment", *(f"`{name}`" for name in AGENTS[:3]), "Baseline")
    for env_id in env_ids:
        name, instances = short(env_id), functools.partial(draw, env_id)
        if PRESETS[env_id].adversarial:
            agents = [*AGENTS[:3], "blind-exp3"]
            print_row(name, *regrets(env_id, agents, seeds, instances, horizon=horizon))
            continue
        early, late = (
            regrets(env_id, AGENTS, seeds, instances, horizon=T) for T in (horizon // 10, horizon)
        )
        print_row(name, *map("{:,.0f} ({:.2f})".format, late, np.log10(late / early)))


def rising_table(horizon, seeds):
    """The functions of Metelli et al. (2022), with Gaussian noise where they draw Beta noise."""
    x = np.arange(1, 4 * horizon + 1) / horizon
    noise = {"kind": "gaussian", "sd": 0.1, "clip": False}
    quick = 0.4 * x / (x + 0.01)
    print_header("Second arm", "T", *(f"`{name}`" for name in AGENTS))
    for name, slow, shares in (
        ("line", np.minimum(2 * x, 1), (0.25, 1, 4)),
        ("convex", np.clip(10 * x - 2, 0, 1), (1,)),
    ):
        for rounds in (int(share * horizon) for share in shares):
            keywords = {
                "means": [0, 0],
                "noise": noise,
                "fidelity": [quick[:rounds], slow[:rounds]],
            }
            print_row(name, rounds, *regrets("LoyaltyIncreasing-v0", AGENTS, seeds, **keywords))


def main():
    flags = parser(__doc__)
    flags.add_argument("--ids", nargs="+", choices=list(PRESETS), default=MAIN_IDS, metavar="ID")
    given = flags.parse_args()
    if given.quick:
        price_table(["SubscriptionCoupon-v0"], horizon=1000, seeds=2)
        rising_table(horizon=400, seeds=2)
    else:
        price_table(given.ids, horizon=10**5, seeds=range(100, 130))
        rising_table(horizon=50_000, seeds=range(100, 110))


if __name__ == "__main__":
    main()
