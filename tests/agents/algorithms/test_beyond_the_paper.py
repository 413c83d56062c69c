"""Our own algorithms, against plain transcriptions of their docstrings."""

import itertools
import math

import gymnasium
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from scipy.special import rel_entr

from agents.algorithms.stochastic import thompson
from agents.experiments import compare
from fidelity_gym.regret import bounds
from fidelity_gym.rewards.adversaries import ADVERSARIES
from fidelity_gym.shapes import Tiers
from tests.agents.algorithms.playing import coupons, decays, draw, play, ramps, softmax, table
from tests.reference import bonuses, periodic_plan

T = 400
LEVELS = (0.4, 0.5, 0.45)


def seen(base, arms, t):
    """Each arm's base rewards before round t."""
    return [base[:t, j][np.array(arms[:t], int) == j] for j in range(base.shape[1])]


def optimistic(base, arms, t):
    def index(rewards):
        p, n = rewards.mean(), len(rewards)
        level = max(math.log(len(base) / (base.shape[1] * n)), 0) / n
        return brentq(lambda q: rel_entr(p, q) + rel_entr(1 - p, 1 - q) - level, p, 1 - 1e-15)

    return np.array([index(rewards) if len(rewards) else np.inf for rewards in seen(base, arms, t)])


def streak(arms, t):
    return len(list(itertools.takewhile(lambda arm: arm == arms[t - 1], reversed(arms[:t]))))


@pytest.mark.parametrize(
    ("env_id", "fidelity", "bonus", "length"),
    [
        ("LoyaltyIncreasing-v0", ramps([0.3, 0.1, 0.2], T), lambda f, n: f.mean(), lambda j, n: 1),
        ("LoyaltyDecreasing-v0", decays([1] * 3, [0.99] * 3, T), lambda f, n: f[n], lambda j, n: 1),
        (
            "SubscriptionCoupon-v0",
            coupons([2, 4, 5], [0.3, 0.2, 0.5], T),
            lambda f, n: f.mean(),
            lambda j, n: (2, 4, 5)[j],
        ),
        (
            "SubscriptionStep-v0",
            np.tile(0.5 * (np.arange(T) >= 3), (3, 1)),
            lambda f, n: f.mean(),
            lambda j, n: 1 + int(1.48875 + 2 * math.sqrt(1.48875 * n) + n / 8),
        ),
    ],
)
def test_kl_ucb(env_id, fidelity, bonus, length):
    base = table(T, LEVELS)
    arms, t = play(env_id, "kl-ucb", base, fidelity), 0
    while t < T:
        counts = np.bincount(arms[:t], minlength=3)
        indices = optimistic(base, arms, t) + list(map(bonus, fidelity, counts))
        assert indices[arms[t]] >= indices.max() - 1e-6
        held = length(arms[t], counts[arms[t]])
        assert set(arms[t : t + held]) == {arms[t]}
        t += held


def test_thompson_plays_an_arm_with_the_chance_that_it_is_best():
    keywords = {"base_rewards": np.ones((2, 2)), "fidelity": [[0.2, 0.2], [0, 0]]}
    arms = compare("LoyaltyCoupon-v0", ["thompson"], 6000, keywords).plays["arm"].to_numpy()
    first, second = arms[::2], arms[1::2]
    assert np.mean(first == 1) == pytest.approx(0.8**2 / 2, abs=0.02)
    # After a success, arm 0 draws from Beta(2, 1). Arm 1, still uniform, must beat it by 0.2.
    overtaken = stats.beta(2, 1).expect(lambda x: max(0.8 - x, 0))
    assert np.mean(second[first == 0] == 1) == pytest.approx(overtaken, abs=0.02)


@pytest.mark.parametrize("records", [[(60, 40), (9, 14), (0, 6)], [(3000, 1000), (30, 20), (1, 1)]])
def test_thompson_gives_long_shots_their_exact_chance(records):
    env = gymnasium.make("LoyaltyCoupon-v0", fidelity=np.zeros((3, 10**5)))
    state = thompson.start(env.unwrapped.problem)
    for arm, (successes, failures) in enumerate(records):
        for base in [1.0] * successes + [0.0] * failures:
            thompson.learn(state, 0, arm, base, base, 1)
    choices = [thompson.choose(state, t, 1) for t in range(60_000)]
    laws, x = [stats.beta(1 + a, 1 + b) for a, b in records], np.linspace(0, 1, 10**4)
    chances = np.array(
        [np.prod([o.pdf(x) if o is law else o.cdf(x) for o in laws], axis=0).sum() for law in laws]
    )
    expected = 60_000 * chances / chances.sum()
    assert stats.chisquare(np.bincount(choices), expected).pvalue > 0.01


def test_cycle_ucb():
    base, f = table(T, (0.7, 0.3, 0.35), 0.25), decays([0.6, 0.3, 0.2], [0.8, 0.5, 0.7], T)
    arms = play("SubscriptionDecreasing-v0", "cycle-ucb", base, f)
    assert sorted(arms[:3]) == [0, 1, 2]
    for t in range(3, T):
        u, i, m = optimistic(base, arms, t), arms[t - 1], streak(arms, t)
        k = max({0, 1, 2} - {i}, key=lambda j: u[j] + f[j, 0])
        cycle = (m * u[i] + f[i, :m].sum() + u[k] + f[k, 0]) / (m + 1)
        assert arms[t] == (k if u[i] + f[i, m] < cycle else i)


@pytest.mark.parametrize("env_id", ["LoyaltyIncreasing-v0", "SubscriptionIncreasing-v0"])
def test_probe_commit(env_id):
    base, f = table(T, LEVELS), ramps([0.2, 0.1, 0.15], T)
    arms, t, probes = play(env_id, "probe-commit", base, f, curiosity=2), 0, 0

    def value(j, rounds, after_a_break=False):
        start = counts[j]
        if "Subscription" in env_id:
            start = streak(arms, t) if t and arms[t - 1] == j and not after_a_break else 0
        return rounds * (history[j].sum() + 1) / (counts[j] + 2) + f[j, start:][:rounds].sum()

    def worth(j):
        probe, spread = min(counts[j] // 2 + 1, left), 0.5 / math.sqrt(counts[j] + 3)
        cost = value(leader, left) - value(j, probe) - value(leader, left - probe, True)
        z = (value(leader, left) - value(j, left)) / left / spread
        gain = (left - probe) * spread * (stats.norm.pdf(z) - z * stats.norm.sf(z))
        return 2 * gain / max(cost, 1e-9)

    while t < T:
        history, counts, left = seen(base, arms, t), np.bincount(arms[:t], minlength=3), T - t
        leader = max(range(3), key=lambda j: value(j, left))
        rival = max({0, 1, 2} - {leader}, key=worth)
        arm = rival if worth(rival) > 1 else leader
        held = counts[arm] // (2 if arm == rival else 16) + 1
        assert set(arms[t : t + held]) == {arm}
        t, probes = t + held, probes + (arm == rival)
    assert probes > 3


@pytest.mark.parametrize("model", ["loyalty", "subscription"])
def test_planner_follows_a_best_plan_for_its_optimistic_means(model):
    horizon = 9
    for seed in range(10):
        base = table(horizon, (0.45, 0.5), seed=seed)
        f = np.random.default_rng(seed).random((2, horizon))
        arms = play(f"{model.title()}-v0", "planner", base, f)
        for t in (2, 3):  # no arm has two plays before these, so each has a fresh plan
            means, best = optimistic(base, arms, t), [-1.0, -1.0]
            for rest in itertools.product((0, 1), repeat=horizon - t):
                total = means[list(rest)].sum() + sum(bonuses(model, f, arms[:t] + list(rest)))
                for arm in set(rest) if model == "loyalty" else rest[:1]:
                    best[arm] = max(best[arm], total)
            assert best[arms[t]] == pytest.approx(max(best))


def test_planner_takes_long_horizons_when_there_are_few_tiers():
    keywords = {"horizon": 200_000, "fidelity": Tiers((0.1, 0.9, 0), (1, 20_000, 50_000))}
    summary = compare("Loyalty-v0", ["planner", "blind-ucb"], 1, keywords).summary()
    assert summary["regret"][0] < 0.1 * summary["regret"][1]


def test_gradient_exp3():
    base, f = table(T, LEVELS), decays([1, 0.5, 0.8], [0.99, 0.995, 0.98], T)
    eta, losses, expected = math.sqrt(2 * math.log(3) / (6 * T)), np.zeros(3), []
    for t in range(T):
        q = softmax(-eta * losses)
        expected.append(arm := draw(q, t))
        losses[arm] += (1 - base[t, arm]) / q[arm]
        losses += [1 - f[j, min(math.floor(T * q[j]) + 1, T) - 1] for j in range(3)]
    assert play("LoyaltyDecreasing-v0", "gradient-exp3", base, f) == expected


@pytest.mark.parametrize("adversary", ADVERSARIES)
def test_gradient_exp3_keeps_its_bound(adversary):
    source = {"kind": adversary.kind} | ({"delta": 1} if adversary.kind == "two-case" else {})
    keywords = {"horizon": 10_000, "base_rewards": source}
    regret = compare("LoyaltyDecreasing-v0", ["gradient-exp3"], 8, keywords).final["regret"]
    problem = gymnasium.make("LoyaltyDecreasing-v0", **keywords).unwrapped.problem
    assert regret.mean() < bounds.gradient_exp3(problem)


@pytest.mark.parametrize(
    ("env_id", "batch"), [("LoyaltyCoupon-v0", 1), ("SubscriptionCoupon-v0", 4)]
)
def test_tsallis_inf(env_id, batch):
    base, offsets = table(4 * T, LEVELS), np.array([0.3 / 2, 0.2 / 4, 0.8 / 4])
    losses, expected = np.zeros(3), []
    for n, t in enumerate(range(0, 4 * T, batch), 1):
        eta = 4 / math.sqrt(n)

        def weights(z, eta=eta):
            return 4 / (eta * (losses - z)) ** 2

        z = brentq(lambda z: weights(z).sum() - 1, -1e6, losses.min() - 1 / eta, xtol=1e-13)
        w = weights(z)
        arm = draw(w, t)
        expected += [arm] * batch
        reward = base[t : t + batch, arm].mean() + offsets[arm]
        loss = (1 + offsets.max() - reward) / (1 + np.ptp(offsets))
        baseline = np.where(w >= eta**2, 0.5, 0)
        losses[:] += baseline + (np.arange(3) == arm) * (loss - baseline) / w
    f = coupons([2, 4, 4], [0.3, 0.2, 0.8], 4 * T)
    assert play(env_id, "tsallis-inf", base, f) == expected


def test_block_ewa():
    base, f, eta, block = table(T, LEVELS), decays([1, 0.5, 0.8], [0.6, 0.9, 0.7], T), 0.05, 3
    triples = [(i, k, m) for m in (1, 2, 3, T) for i, k in itertools.permutations(range(3), 2)]
    plans = np.array([periodic_plan(*triple, T) for triple in triples])
    phi = np.array([np.mean(bonuses("subscription", f, plan.tolist())) for plan in plans])
    priors = np.array([0.5 if m == T else 1 / (m * (m + 1)) for _, _, m in triples])
    losses, expected = np.zeros(len(plans)), []
    for t in range(T):
        if t % block == 0:
            chances = softmax(np.log(priors) + eta * (t * phi - losses))
            followed = plans[draw(chances, t)]
        agree = plans[:, t] == followed[t]
        losses[agree] += (1 - base[t, followed[t]]) / (chances[agree].sum() + eta * block / 2)
        expected.append(followed[t])
    parameters = {"eta": eta, "block": block, "max_period": 3}
    assert play("SubscriptionDecreasing-v0", "block-ewa", base, f, **parameters) == expected
