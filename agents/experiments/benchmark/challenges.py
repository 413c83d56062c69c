"""The challenges. A released version never changes, so a correction makes a new version.

Every keyword is spelt out, so that a change to a preset changes nothing here. Each seed draws its
own means or table, so no arm is best by its position.
"""

from typing import Any, NamedTuple

import numpy as np

from fidelity_gym._core import Floats, short_repr
from fidelity_gym.rewards import Gaussian, RandomWalk, Uniform
from fidelity_gym.shapes import Coupon, Geometric, Linear, Step, Tiers

_QUICK_SHARE = 25


class Challenge(NamedTuple):
    """One question about an agent, and the environment that asks it.

    Attributes:
        setup: the environment, in words.
        env: the id that `env_kwargs` go with.
        seeds: those of the full suite. A quick run plays the first 25th of them.
    """

    name: str
    question: str
    setup: str
    env: str
    env_kwargs: dict[str, Any]
    notion: str
    seeds: range

    def quick(self) -> "Challenge":
        """This challenge, on the seeds of a quick run."""
        return self._replace(seeds=self.seeds[: len(self.seeds) // _QUICK_SHARE])


def challenges(version: int) -> tuple[Challenge, ...]:
    if isinstance(version, bool) or version not in list(VERSIONS):
        known = ", ".join(map(str, VERSIONS))
        raise ValueError(
            f"the benchmark has no version {short_repr(version)}; choose from: {known}"
        )
    return VERSIONS[version]


def _late_riser(horizon: int, n_arms: int, rng: np.random.Generator) -> Floats:
    which, when = rng.random(2)
    arm, change = int(which * n_arms), int(horizon * (0.05 + 0.15 * when))
    table = np.full((horizon, n_arms), 0.5)
    table[:, arm] = np.arange(horizon) >= change
    return table


def _one_good_arm(horizon: int, n_arms: int, rng: np.random.Generator) -> Floats:
    table = np.zeros((horizon, n_arms))
    table[:, int(rng.random() * n_arms)] = 1
    return table


def _stochastic(n_arms: int, fidelity: Any, low: float, high: float, **more: Any) -> dict[str, Any]:
    keywords = {"horizon": 10_000, "n_arms": n_arms, "fidelity": fidelity}
    return keywords | {"means": Uniform(low, high), "noise": "bernoulli"} | more


def _adversarial(n_arms: int, fidelity: Any, adversary: Any) -> dict[str, Any]:
    return {"horizon": 10_000, "n_arms": n_arms, "fidelity": fidelity, "base_rewards": adversary}


_VERSION_1 = (
    Challenge(
        "commitment",
        "Can it find the arm that is worth a long streak, and stay?",
        "Each arm's bonus climbs for 200 plays of a streak, to between 0.4 and 0.8.",
        "SubscriptionIncreasing-v0",
        _stochastic(5, [Linear(0, top, 200) for top in (0.6, 0.4, 0.8, 0.5, 0.7)], 0.1, 0.9),
        "pseudo",
        range(1000, 1600),
    ),
    Challenge(
        "variety",
        "Can it share its plays among arms that wear out?",
        "An arm's bonus falls from 1 to 0 over its first 5,000 plays.",
        "LoyaltyDecreasing-v0",
        _stochastic(5, Linear(1, 0, 5000), 0.1, 0.9),
        "pseudo",
        range(2000, 2600),
    ),
    Challenge(
        "rotation",
        "Can it learn how often to rest the best arm?",
        "The bonus starts at 1, and loses a fifth with each play of a streak.",
        "SubscriptionDecreasing-v0",
        _stochastic(4, Geometric(0.8, 1, 0), 0.1, 0.9),
        "pseudo",
        range(3000, 3600),
    ),
    Challenge(
        "long-coupons",
        "Does it see that a distant coupon isn't worth waiting for?",
        "A streak pays a coupon of 1 every 2,500 plays.",
        "SubscriptionCoupon-v0",
        _stochastic(3, Coupon(2500, 1), 0.1, 0.9),
        "pseudo",
        range(4000, 4600),
    ),
    Challenge(
        "switching-costs",
        "Can it compare drifting arms when every switch costs?",
        "A switch forfeits a bonus of 1. All arms follow one random walk, and one pays 0.05 more.",
        "SubscriptionStepAdversarial-v0",
        _adversarial(3, Step(1, 1), RandomWalk(gap=0.05, sd=0.05)),
        "single_arm",
        range(5000, 5600),
    ),
    Challenge(
        "near-equal",
        "Can it tell apart arms that are almost as good as each other?",
        "Means lie between 0.45 and 0.55, and every tenth play of an arm pays a coupon of 1.",
        "LoyaltyCoupon-v0",
        _stochastic(5, Coupon(10, 1), 0.45, 0.55),
        "pseudo",
        range(6000, 6600),
    ),
    Challenge(
        "many-arms",
        "Can it search 50 arms, when each play elsewhere is loyalty lost?",
        "An arm's bonus climbs from 0 to 0.5 over 10,000 plays. Means lie between 0 and 1.",
        "LoyaltyIncreasing-v0",
        _stochastic(50, Linear(0, 0.5, 10_000), 0, 1),
        "pseudo",
        range(7000, 7600),
    ),
    Challenge(
        "tiny-means",
        "Does it stop exploring in time when rewards are as rare as clicks?",
        "Means lie below 0.02, and the bonus climbs from 0 to 0.1 over a streak of 10,000.",
        "SubscriptionIncreasing-v0",
        _stochastic(20, Linear(0, 0.1, 10_000), 0, 0.02),
        "pseudo",
        range(8000, 8600),
    ),
    Challenge(
        "heavy-noise",
        "Can it learn through noise that is far larger than the gaps?",
        "Noise is Gaussian, unclipped, with sd 2. A streak pays a coupon of 1 every 5 plays.",
        "SubscriptionCoupon-v0",
        _stochastic(3, Coupon(5, 1), 0.1, 0.9, noise=Gaussian(2, clip=False)),
        "pseudo",
        range(9000, 9600),
    ),
    Challenge(
        "late-change",
        "Does it go back to an arm that it had good reason to drop?",
        "Two arms pay 0.5. The third pays 0, and then 1 from a round between 500 and 2,000. A "
        "streak's bonus is 0, 0.5, then 1.",
        "SubscriptionIncreasingAdversarial-v0",
        _adversarial(3, Tiers((0, 0.5, 1)), _late_riser),
        "single_arm",
        range(10_000, 10_600),
    ),
    Challenge(
        "cliff",
        "Does it break a streak just before the bonus runs out?",
        "One arm pays 1 and the other 0. The bonus is 1 for 49 plays of a streak, and then 0.",
        "SubscriptionDecreasingAdversarial-v0",
        _adversarial(2, Tiers((1, 0), (1, 50)), _one_good_arm),
        "periodic",
        range(11_000, 11_600),
    ),
    Challenge(
        "window",
        "Can it find the best cycle when only recent plays count?",
        "The bonus falls from 1 to 0 as an arm fills the last 5 rounds.",
        "WindowDecreasing-v0",
        _stochastic(4, Linear(1, 0, 5), 0.1, 0.9, window=5),
        "pseudo",
        range(12_000, 12_600),
    ),
    Challenge(
        "growth",
        "Does its regret stay small as the horizon grows?",
        "The problem of rotation, for 20 times as many rounds.",
        "SubscriptionDecreasing-v0",
        _stochastic(4, Geometric(0.8, 1, 0), 0.1, 0.9, horizon=200_000),
        "pseudo",
        range(13_000, 13_200),
    ),
)

VERSIONS = {1: _VERSION_1}
