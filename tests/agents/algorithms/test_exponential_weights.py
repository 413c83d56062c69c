"""`exp3`, `exp4` and `lazy-ewa` against plain versions that share their uniform numbers."""

import itertools
import math

import gymnasium
import numpy as np
import pytest

import agents
from agents.experiments import compare
from tests.agents.algorithms.playing import (
    SEED,
    chance,
    coupons,
    decays,
    draw,
    play,
    ramps,
    softmax,
    table,
)
from tests.reference import bonuses, periodic_plan

TIRING = "SubscriptionDecreasing-v0"


def plain_exp3(base, bonus, eta=None):
    """Lattimore and Szepesvári's, on halved rewards. `bonus(arm, plays)` is added to the base."""
    horizon, n_arms = base.shape
    eta = eta or math.sqrt(math.log(n_arms) / (horizon * n_arms))
    estimates, arms = np.zeros(n_arms), []
    for t in range(horizon):
        p = softmax(eta * estimates)
        arm = draw(p, t)
        estimates += 1
        estimates[arm] -= (1 - (base[t, arm] + bonus(arm, arms.count(arm))) / 2) / p[arm]
        arms.append(arm)
    return arms


# At 0.05 the weights leave their range and are recomputed. Any higher, and rounding errors grow
# until the two versions part.
@pytest.mark.parametrize("parameters", [{}, {"eta": 0.05}])
def test_exp3_and_its_blind_twin(parameters):
    base, fidelity = table(800, [0.65, 0.5, 0.35]), ramps([0.1, 0.7, 0.9], 800)
    arms = play("LoyaltyIncreasing-v0", "exp3", base, fidelity, **parameters)
    assert arms == plain_exp3(base, lambda arm, _: [0.05, 0.35, 0.45][arm], **parameters)
    arms = play("LoyaltyIncreasing-v0", "blind-exp3", base, fidelity, **parameters)
    assert arms == plain_exp3(base, lambda arm, plays: fidelity[arm, plays], **parameters)


def test_exp3_adds_a_coupon_over_its_period():
    base, fidelity = table(800, [0.65, 0.5, 0.35]), coupons([7, 2, 3], [0.7, 0.6, 0.9], 800)
    arms = play("LoyaltyCoupon-v0", "exp3", base, fidelity)
    assert arms == plain_exp3(base, lambda arm, _: [0.1, 0.3, 0.3][arm])


def listed_exp4(base, fidelity, epsilon=None, eta=None):
    """The algorithm of section 4.3, with a weight for every expert. Yields q_t and the arm."""
    horizon, n_arms = base.shape
    epsilon = epsilon or min((n_arms + 1) / math.sqrt(2 * horizon), 0.5)
    eta = eta or math.sqrt(math.log(1 / epsilon) / (2 * horizon))
    units = math.ceil(n_arms / (2 * epsilon))
    lattice = itertools.combinations_with_replacement(range(n_arms), units)
    experts = np.array([np.bincount(n, minlength=n_arms) for n in lattice]) / units
    # Play n counts in full if n ≤ Tq, and in part if Tq falls within it.
    counted = np.clip(horizon * experts[:, :, None] - np.arange(horizon), 0, 1)
    h = (counted * fidelity).sum(axis=(1, 2)) / horizon
    losses = np.zeros(len(experts))
    for t in range(horizon):
        q = softmax(-eta * losses) @ experts
        arm = draw(q, t)
        yield q, arm
        losses += experts[:, arm] * (1 - base[t, arm]) / q[arm] - h


@pytest.mark.parametrize(
    ("n_arms", "horizon", "parameters"),
    [
        (2, 500, {}),
        (3, 400, {}),
        (4, 250, {}),
        (11, 60, {"epsilon": 0.95}),  # enough arms to rescale
        (5, 12, {}),  # the paper's epsilon is above 1
        (4, 300, {"epsilon": 0.23}),
        (3, 400, {"eta": 5.0, "epsilon": 0.08}),  # so steep that the factors' tails are cut
    ],
)
def test_exp4_equals_listing_every_expert(n_arms, horizon, parameters):
    base = table(horizon, np.linspace(0.65, 0.35, n_arms))
    fidelity = decays(np.linspace(0.6, 1, n_arms), np.linspace(0.98, 0.995, n_arms), horizon)
    env = gymnasium.make("LoyaltyDecreasing-v0", base_rewards=base, fidelity=fidelity)
    agent = agents.make("exp4", env, SEED, **parameters)
    observation, _ = env.reset(seed=0)
    for q, arm in listed_exp4(base, fidelity, **parameters):
        np.testing.assert_allclose(agent._state.shares, q, rtol=0, atol=1e-9)
        assert agent.act(observation) == arm
        observation, reward, _, _, info = env.step(arm)
        agent.observe(arm, reward, info)


def rested(fidelity, arms, plan, resting_arm):
    """The plan's next arm, unless a rest now saves a bonus, and over 1 before the plan rests."""
    t, arm = len(arms), plan[len(arms)]
    run = list(itertools.takewhile(lambda next_arm: next_arm == arm, plan[t:]))
    promised = bonuses("subscription", fidelity, list(plan[: t + len(run)]))[t:]
    lost = np.subtract(promised, bonuses("subscription", fidelity, arms + run)[t:])
    return resting_arm if lost[0] > 0 and lost.sum() > 1 else arm


def plain_lazy_ewa(base, fidelity, periods, repair, eta=None, epsilon=None):
    """The algorithm of section 7.3. Φ comes from playing each expert's sequence out."""
    horizon, n_arms = base.shape
    eta = eta or (math.log(n_arms**2 * (horizon - 1)) / (2 * horizon * n_arms)) ** (2 / 3)
    epsilon = epsilon or min(n_arms * math.sqrt(eta), 1)
    pairs = list(itertools.permutations(range(n_arms), 2))
    experts = [periodic_plan(i, k, m, horizon) for m in periods for i, k in pairs]
    paid = np.array([bonuses("subscription", fidelity, plan) for plan in experts])
    experts, estimates, arms = np.array(experts), np.zeros(len(experts)), []
    explores = [t == 0 or chance(t, 1) < epsilon for t in range(horizon)]
    for t in range(horizon):
        if explores[t]:
            arm = draw(np.ones(n_arms), t)
            phi = paid[:, t] if repair else paid.mean(axis=1)
            estimates -= n_arms / epsilon * (experts[:, t] == arm) * (2 - base[t, arm] - phi)
        else:
            if explores[t - 1]:
                expert = draw(softmax(eta * estimates), t)
            plan, resting_arm = experts[expert], pairs[expert % len(pairs)][1]
            arm = rested(fidelity, arms, plan, resting_arm) if repair else plan[t]
        estimates += 2
        arms.append(arm)
    return arms


@pytest.mark.parametrize(
    ("n_arms", "horizon", "max_period", "periods", "parameters"),
    [
        (2, 130, 130, range(1, 131), {}),
        (3, 90, 90, range(1, 91), {}),
        (3, 90, 10**6, range(1, 91), {"eta": 0.3, "epsilon": 0.4}),
        (3, 400, None, [*range(1, 9), 400], {}),
        (3, 400, 2, [1, 2, 400], {"eta": 0.5}),  # epsilon stops at 1
        (3, 400, 2, [1, 2, 400], {"eta": 0.05, "epsilon": 0.3}),
    ],
)
def test_lazy_ewa_equals_a_plain_transcription(n_arms, horizon, max_period, periods, parameters):
    base = table(horizon, np.linspace(0.65, 0.35, n_arms))
    fidelity = decays(np.linspace(1, 0.6, n_arms), np.linspace(0.7, 0.9, n_arms), horizon)
    for repair in True, False:
        given = parameters | {"repair": repair}
        arms = play(TIRING, "lazy-ewa", base, fidelity, max_period=max_period, **given)
        assert arms == plain_lazy_ewa(base, fidelity, periods, **given)


def test_lazy_ewa_rests_at_a_cliff_as_the_plain_transcription_does():
    base, fidelity = table(400, [0.9, 0.1], 0.1), np.tile(np.arange(400) < 6, (2, 1)) * 1.0
    given = {"eta": 0.02, "epsilon": 0.15}
    arms = play(TIRING, "lazy-ewa", base, fidelity, **given)
    assert arms == plain_lazy_ewa(base, fidelity, [*range(1, 9), 400], True, **given)


@pytest.mark.parametrize(("name", "cliff"), [("lazy-ewa", 16), ("block-ewa", 24)])
def test_changing_plans_puts_off_the_rests_unless_repaired(name, cliff):
    """Arm 0 pays 1, and a bonus of 1 on a streak's first plays."""
    horizon = 100_000
    keywords = {
        "base_rewards": np.tile([1.0, 0.0], (horizon, 1)),
        "fidelity": 1.0 * (np.arange(horizon) < cliff),
    }
    results = compare(TIRING, [name, f"{name}:repair=false"], 2, keywords)
    repaired, printed = results.summary()["regret"]
    assert repaired < printed - 0.01 * horizon


@pytest.mark.parametrize(
    "name",
    [
        *("exp3", "blind-exp3", "exp4", "batch-exp3", "gradient-exp3"),
        *("tsallis-inf", "tsallis-plan", "lazy-ewa", "block-ewa"),
    ],
)
def test_unclipped_noise_is_refused(name):
    env_id = TIRING if "ewa" in name or "batch" in name else "LoyaltyDecreasing-v0"
    noise = {"kind": "gaussian", "sd": 1, "clip": False}
    env = gymnasium.make(env_id, fidelity=[0.5] * 20, noise=noise)
    with pytest.raises(ValueError, match="needs bounded base rewards"):
        agents.make(name, env)


def test_exp4_warns_before_a_long_wait():
    env = gymnasium.make("LoyaltyDecreasingAdversarial-v0", n_arms=1000)
    with pytest.warns(UserWarning, match="1e.12 steps.*gradient-exp3"):
        agents.make("exp4", env)
