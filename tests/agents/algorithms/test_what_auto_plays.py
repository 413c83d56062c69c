"""The four algorithms that `auto` plays with `lookahead=true`, against plain transcriptions.

Each transcription keeps lists of rewards, solves for its bounds with SciPy, and shares only the
random numbers with the algorithm.
"""

import functools
import itertools
import math

import gymnasium
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from scipy.special import rel_entr

import agents
from agents.compiled import subkey, uniform
from fidelity_gym._core.random import AGENT, seed_key
from tests.agents.algorithms.playing import SEED, coupons, decays, ramps
from tests.reference import bonuses

K, KEY = 3, seed_key(SEED, AGENT)
NOISES = pytest.mark.parametrize("sd", [None, 0.3], ids=["bounded", "unbounded"])


def rewards(horizon, sd, means=(0.4, 0.5, 0.45)):
    """A reward for every round and arm. They are continuous, so that estimates don't tie."""
    rng = np.random.default_rng(1)
    if sd is None:
        return rng.beta(2 * np.array(means), 2 - 2 * np.array(means), (horizon, K))
    return rng.normal(means, sd, (horizon, K))


def auto_plays(name, env_id, base, f, sd, **keywords):
    """The arms that `auto` plays, once it is clear that it has chosen `name`."""
    if sd is not None:
        keywords["noise"] = {"kind": "gaussian", "sd": sd, "clip": False}
    env = gymnasium.make(env_id, fidelity=f, horizon=len(base), **keywords)
    agent, arms, history = agents.make("auto", env, SEED), [], env.unwrapped.problem.history()
    assert agent.name == name
    for t in range(len(base)):
        arms.append(arm := int(agent.act(None)))
        total = base[t, arm] + f[arm, history.plays[arm]]
        agent.observe(arm, total, {"base_reward": base[t, arm]})
        history.advance(arm)
    return arms


def best(values, t, key=KEY):
    tied = [j for j, value in enumerate(values) if value == max(values)]
    return tied[int(uniform(key, t, 0) * len(tied))]


def streak(arms, arm):
    return len(list(itertools.takewhile(lambda other: other == arm, reversed(arms))))


class Learner:
    """The arms played so far, and the posterior of each arm's mean."""

    def __init__(self, base, sd, damping=600):
        self.base, self.sd, self.damping = base, sd, damping
        self.arms, self.seen, self.reused = [], [[] for _ in range(K)], {}
        self.prior_successes, self.prior_plays = (1, 2) if sd is None else (0, 0)

    @property
    def left(self):
        return len(self.base) - len(self.arms)

    def play(self, arm, times=1):
        for _ in range(min(times, self.left)):
            self.seen[arm].append(self.base[len(self.arms), arm])
            self.arms.append(arm)

    def noise_ratio(self, arm):
        """d: the variance of the rewards, over that of a Bernoulli arm."""
        if self.sd is not None:
            return (2 * self.sd) ** 2
        x = np.array(self.seen[arm])
        if not len(x):
            return 1
        return min((len(x) * x.var() / (x.mean() * (1 - x.mean())) + 5) / (len(x) + 4), 1)

    def weight(self, arm):
        return len(self.seen[arm]) / self.noise_ratio(arm) + self.prior_plays

    def mean(self, arm):
        successes = sum(self.seen[arm]) / self.noise_ratio(arm) + self.prior_successes
        return successes / self.weight(arm)

    def precision(self, arm):
        return self.weight(arm) + (self.sd is None)

    def variance(self, mean):
        return mean * (1 - mean) if self.sd is None else 0.25

    def optimistic(self, arm):
        plays = len(self.seen[arm])
        if self.sd is not None and not plays:
            return math.inf
        then_plays, then_left, _ = self.reused.get(arm, (-1, 0, None))
        if plays > then_plays * (1 + 1 / 256) or self.left < then_left * (1 - 1 / 64):
            self.reused[arm] = plays, self.left, self._upper_bound(arm, plays)
        return self.reused[arm][2]

    def _upper_bound(self, arm, plays):
        x, p = max(math.log(6 * self.left / (plays + 1)), 0), self.mean(arm)
        level = x**2 / (x + self.damping / math.log(self.left + 1) ** 2) / self.precision(arm)
        if self.sd is not None or level == 0:
            return p + math.sqrt(level / 2)
        return brentq(lambda q: rel_entr(p, q) + rel_entr(1 - p, 1 - q) - level, p, 1 - 1e-15)

    def fit_prior(self):
        means = np.array([self.mean(j) for j in range(K)])
        doubt = sum(self.variance(means[j]) / self.precision(j) for j in range(K))
        fitted = 0.85 * (K - 2) * self.variance(means.mean()) / (K * means.var() + doubt)
        if self.sd is None:
            extra = max(fitted - 3, 0)
            self.prior_successes, self.prior_plays = 1 + extra * means.mean(), 2 + extra
        else:
            self.prior_successes, self.prior_plays = fitted * means.mean(), fitted

    def batch(self, arm):
        return 1 + min(len(self.seen[arm]), self.left // K) // 32


@NOISES
def test_kl_ucb_on_falling_bonuses(sd):
    base, f = rewards(1200, sd), decays([1, 0.5, 0.8], [0.99, 0.997, 0.995], 1200)
    me = Learner(base, sd, damping=275)

    def index(j):
        ahead = f[j, len(me.seen[j]) :]
        return me.optimistic(j) + (ahead[me.batch(j) - 1] + ahead[(me.left - 1) // (K - 1)]) / 2

    while me.left:
        arm = best([index(j) for j in range(K)], len(me.arms))
        me.play(arm, me.batch(arm))
    assert auto_plays("kl-ucb", "LoyaltyDecreasing-v0", base, f, sd) == me.arms


@NOISES
@pytest.mark.parametrize("model", ["Loyalty", "Subscription"])
def test_kl_ucb_on_coupons(model, sd):
    periods, values = (2, 3, 7), (0.3, 0.15, 0.7)
    base = rewards(1200, sd)
    me = Learner(base, sd)

    def needed(j):
        plays = len(me.seen[j]) if model == "Loyalty" else streak(me.arms, j)
        return periods[j] - plays % periods[j]

    def index(j):
        per_play, fresh = values[j] / needed(j), values[j] / periods[j]
        worth = per_play if model == "Loyalty" else fresh + 2 * (per_play - fresh)
        return me.optimistic(j) + (worth if needed(j) <= me.left else 0)

    while me.left:
        arm = best([index(j) for j in range(K)], len(me.arms))
        paying = range(needed(arm), me.batch(arm) + 1, periods[arm])
        me.play(arm, max(paying, default=me.batch(arm)))
    f = coupons(periods, values, 1200)
    assert auto_plays("kl-ucb", f"{model}Coupon-v0", base, f, sd) == me.arms


@NOISES
@pytest.mark.parametrize("horizon", [37, 150, 401])
def test_cycle_ucb(horizon, sd):
    base, f = rewards(horizon, sd, (0.7, 0.3, 0.35)), decays([0.6, 0.3, 0.2], [0.8] * 3, horizon)
    me = Learner(base, sd)

    def longest_run(arm, u, rest, m):
        """Split the rounds from this run's start into near-equal runs, with a rest between."""
        rounds, plans = m + me.left, []
        usual = 2 * rounds // (m + 1)
        for parts in range(max(usual - 3, 1), min(usual + 2, rounds) + 1):
            rests = parts // 2
            runs = [len(run) for run in np.array_split(range(rounds - rests), parts - rests)]
            total = rests * rest + sum(run * u + f[arm, :run].sum() for run in runs)
            plans.append((round(total, 9), -parts, max(runs)))
        return max(plans)[2]

    me.play(best([me.optimistic(j) + f[j, 0] for j in range(K)], 0))
    while me.left:
        u, arm = [me.optimistic(j) for j in range(K)], me.arms[-1]
        firsts = [-math.inf if j == arm else u[j] + f[j, 0] for j in range(K)]
        rival, m = best(firsts, len(me.arms)), streak(me.arms, arm)
        if me.left < 8 * (m + 1) and u[arm] + f[arm, 0] >= firsts[rival]:
            stays = longest_run(arm, u[arm], firsts[rival], m) > m
        else:
            stays = u[arm] + f[arm, m] > (m * u[arm] + f[arm, :m].sum() + firsts[rival]) / (m + 1)
        me.play(arm if stays else rival)
    assert auto_plays("cycle-ucb", "SubscriptionDecreasing-v0", base, f, sd) == me.arms


@NOISES
@pytest.mark.parametrize("model", ["Loyalty", "Subscription"])
def test_probe_commit(model, sd):
    base, f = rewards(600, sd, (0.45, 0.5, 0.48)), ramps([0.1, 0.02, 0.05], 600)
    me = Learner(base, sd)

    def value(j, rounds, after_a_break=False):
        plays = len(me.seen[j]) if model == "Loyalty" else streak(me.arms, j) * (not after_a_break)
        return rounds * me.mean(j) + f[j, plays : plays + rounds].sum()

    def trial_value(j, other, premium=0):
        mean, kept = me.mean(j), value(j, me.left)
        options = [kept]
        for plays in (n for n in (1, 4, 16, 64, 256) if n < me.left):
            after = me.left - plays
            switched = value(j, plays) + value(other, after, True) + premium * after
            gap = (switched - kept) / after
            variance = me.variance(np.clip(mean + gap / 3, mean / 2, (1 + mean) / 2))
            revealed = plays / (plays + me.noise_ratio(j) * me.weight(j))
            spread = math.sqrt(variance * revealed / me.precision(j))
            spread *= 1.15 * (me.left / 50) ** 0.045
            z = gap / spread  # E max(0, gap + spread·Z) is spread·(z·Φ(z) + φ(z))
            options.append(kept + after * spread * (z * stats.norm.cdf(z) + stats.norm.pdf(z)))
        return max(options)

    while me.left:
        t, untried = len(me.arms), [j for j in range(K) if not me.seen[j]]
        if sd is not None and untried:
            me.play(max(untried, key=lambda j, t=t: uniform(KEY, t, 1 + j)))
            continue
        me.fit_prior()
        second, leader = sorted(range(K), key=lambda j: value(j, me.left))[-2:]
        trials = [trial_value(j, second if j == leader else leader) for j in range(K)]
        arm = best(trials, t, subkey(KEY, t, 1))
        if t and arm != me.arms[-1]:
            premium = 0.6 * (trials[arm] - value(arm, me.left)) / me.left
            arm = me.arms[-1] if trial_value(me.arms[-1], arm, premium) > trials[arm] else arm
        me.play(arm, len(me.seen[arm]) // 16 + 1)
    assert np.count_nonzero(np.diff(me.arms)) > 5
    assert auto_plays("probe-commit", f"{model}Increasing-v0", base, f, sd) == me.arms


def means_to_plan_for(me):
    """The optimistic means, and the plays of each arm at which a plan for them is stale."""
    counts = np.array([len(seen) for seen in me.seen])
    return np.array([me.optimistic(j) for j in range(K)]), counts + counts // 4 + 1


@NOISES
def test_planner_where_order_does_not_matter(sd):
    base, f = rewards(60, sd), np.random.default_rng(2).random((K, 60))
    me = Learner(base, sd, damping=415)
    while me.left:
        t, counts = len(me.arms), [len(seen) for seen in me.seen]
        if sd is not None and min(counts) == 0:
            me.play(best([-count for count in counts], t))
            continue
        means, stale_at = means_to_plan_for(me)
        gains = [np.append(0, np.cumsum(means[j] + f[j, counts[j] :])) for j in range(K)]
        splits = [(a, b, me.left - a - b) for a in range(61) for b in range(me.left - a + 1)]
        split = max(splits, key=lambda split, gains=gains: sum(map(np.take, gains, split)))
        plan, waiting = [], [-count for count in counts]
        while len(plan) < me.left:  # the least played arm first
            arm = best(waiting, t + len(plan))
            plan, waiting[arm] = plan + [arm] * split[arm], -math.inf
        for arm in plan:
            me.play(arm)
            if len(me.seen[arm]) == stale_at[arm]:
                break
    assert auto_plays("planner", "Loyalty-v0", base, f, sd) == me.arms


@pytest.mark.slow
@pytest.mark.parametrize(("model", "sd"), [("window", None), ("delay", 0.3)])
def test_planner_where_order_matters(model, sd):
    """Several plans are best, so each stretch that was played must be the start of one of them."""
    horizon, m = 700, 3
    base, f = rewards(horizon, sd), np.array([[0.3, 0.9, 0], [0.1, 0, 0.8], [0, 0.7, 0.4]])
    arms = auto_plays("planner", f"{model.title()}-v0", base, f, sd, window=m)
    me, plans = Learner(base, sd, damping=415), 0

    @functools.cache
    def bonus(recent, arm):
        return bonuses(model, f, [*recent, arm], m)[-1]

    def most(recent, rounds, means, prefix=()):
        """The most that `rounds` rounds earn, if they start with `prefix`."""
        totals = {tuple(recent): 0.0}
        for step in range(rounds):
            before, totals = totals, {}
            for (state, total), arm in itertools.product(
                before.items(), prefix[step : step + 1] or range(K)
            ):
                after, total = (*state, arm)[1 - m :], total + means[arm] + bonus(state, arm)
                totals[after] = max(totals.get(after, -math.inf), total)
        return max(totals.values())

    if sd is not None:
        assert sorted(arms[:K]) == [0, 1, 2]
        for arm in arms[:K]:
            me.play(arm)
    while me.left:
        t, (means, stale_at) = len(me.arms), means_to_plan_for(me)
        rounds, recent = min(max(64 * m, t), me.left), me.arms[1 - m :]
        for arm in arms[t : t + (rounds if rounds == me.left else rounds // 2)]:
            me.play(arm)
            if len(me.seen[arm]) == stale_at[arm]:
                break
        followed = most(recent, rounds, means, me.arms[t:])
        assert followed == pytest.approx(most(recent, rounds, means), abs=1e-5)
        plans += 1
    assert plans > 20
