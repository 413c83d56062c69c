"""The steps of the proof of `trust`, and its bound under a trusted agent that does its worst."""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import gymnasium
import numpy as np
import pytest

import agents
from agents.algorithms import ALGORITHMS
from agents.algorithms.adversarial import trust
from agents.algorithms.adversarial.trust import audit as auditing
from agents.compiled import Algorithm, kernel
from agents.experiments import compare
from fidelity_gym import Problem
from fidelity_gym._jit import as_python
from fidelity_gym.regret import bounds
from tests.agents.algorithms.playing import decays, table


class Stubborn(NamedTuple):
    arm: int


@kernel
def choose(state, t, key):
    return state.arm


@kernel
def learn(state, t, arm, base, reward, key):
    pass


@kernel
def forget(state, arm):
    pass


STUBBORN = Algorithm("stubborn", lambda problem: Stubborn(0), choose, learn)


@pytest.mark.slow
def test_regret_stays_below_the_budget_plus_the_safe_agents_bound():
    """Staying on arm 0 would lose over 1.5 a round, which is five times the bound."""
    horizon, budget = 200_000, 3000
    flips = np.random.default_rng(0).random((horizon, 3)) < (0.1, 0.9, 0.8)
    keywords = {"base_rewards": 1.0 * flips}
    env = gymnasium.make("SubscriptionDecreasing-v0", **keywords)
    start = functools.partial(trust.start, trusted=STUBBORN, budget=budget)
    algorithm = dataclasses.replace(trust.ALGORITHM, start=start)
    regret = compare("SubscriptionDecreasing-v0", [algorithm], 5, keywords).final["regret"]
    assert regret.max() < budget + bounds.block_exp4(env.unwrapped.problem) + 2


def audited_episode(problem, base, wishes, budget, slot_length, key):
    """The audit at the hand-over, and the arms up to then. Its guesses of the means are wrong."""
    audit = auditing.new_audit(problem, budget, np.full(problem.n_arms, slot_length))
    history, guesses, arms = problem.history(), np.zeros(problem.n_arms), []
    for t, wish in enumerate(wishes):
        is_between = as_python(auditing.is_between_slots)(audit, t)
        if is_between and not as_python(auditing.is_within_budget)(audit, t, guesses, 0.1):
            break
        arm = as_python(auditing.audited_arm)(audit, wish, t, key)
        reward = base[t, arm] + problem.fidelity[arm, history.plays[arm]]
        as_python(auditing.record_round)(audit, t, arm, base[t, arm], reward)
        history.advance(arm)
        arms.append(arm)
    as_python(auditing.add_baselines)(audit, len(arms))
    return audit, arms


@pytest.mark.slow
@pytest.mark.parametrize("slot_length", [1, 3])
def test_estimates_are_unbiased_and_never_pass_the_budget(slot_length):
    horizon, budget = 150, 60.0
    problem = Problem("subscription", np.tile(np.arange(horizon) > 3, (4, 1)) / 2)
    base = 1.0 * (np.random.default_rng(1).random((horizon, 4)) < (0.2, 0.9, 0.5, 0.1))
    errors, lengths = [], []
    for key in range(150):
        audit, arms = audited_episode(problem, base, [0] * horizon, budget, slot_length, key)
        assert as_python(auditing.estimated_regret)(audit, len(arms)) <= budget
        errors.append(audit.totals - base[: len(arms)].sum(axis=0))
        lengths.append(len(arms))
    assert np.median(lengths) < horizon  # the budget does run out
    scores = np.mean(errors, axis=0) / np.std(errors, axis=0) * np.sqrt(len(errors))
    assert scores[0] > 0  # the wanted arm counts for 1 during probes
    assert np.abs(scores[1:]).max() < 3.5


def test_the_best_periodic_plan_is_found_as_by_listing_them():
    """Under a huge budget there are no probes, so a play that wasn't made counts for 1."""
    horizon = 64
    problem = Problem("subscription", decays([1, 0.6, 0.3], [0.8, 0.5, 0.9], horizon))
    base, wishes = table(horizon, [0.5, 0.4, 0.6]), np.random.default_rng(2).integers(3, size=64)
    audit, arms = audited_episode(problem, base, wishes, 1000.0, 1, key=0)
    assert arms == wishes.tolist()

    def total(rewards, arms):
        streaks = [n for _, run in itertools.groupby(arms) for n, _ in enumerate(run)]
        return rewards[range(horizon), arms].sum() + problem.fidelity[arms, streaks].sum()

    estimates = np.where(np.eye(3)[arms] == 1, base, 1.0)
    best = max(
        total(estimates, [rest if t % (m + 1) == m else main for t in range(horizon)])
        for main, rest in itertools.permutations(range(3), 2)
        for m in (1, 2, 3, 4, horizon)
    )
    regret = as_python(auditing.estimated_regret)(audit, horizon)
    assert regret == pytest.approx(best - total(base, arms))


def test_a_correction_to_a_part_raises_the_revision(monkeypatch):
    problem = Problem("subscription", np.zeros((2, 5)))
    before = trust.ALGORITHM.revision_for(problem)
    corrected = dataclasses.replace(ALGORITHMS["block-exp4"], revision=9)
    monkeypatch.setitem(ALGORITHMS, "block-exp4", corrected)
    assert trust.ALGORITHM.revision_for(problem) > before


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"trusted": "random"}, "trusted agent.*random.*cycle-ucb"),
        ({"trusted": ALGORITHMS["random"]}, "random can't be the trusted agent.*forget"),
        ({"trusted": "cycle-ucb:speed=2"}, "cycle-ucb parameter"),
        ({"trusted": "probe-commit"}, "can't play decreasing subscription"),
        ({"safe": STUBBORN}, "stubborn can't be the safe agent.*take_over"),
        ({"safe": "none", "budget": 100}, "a budget needs a safe agent"),
        ({"budget": -1}, "budget"),
    ],
)
def test_parts_that_dont_fit_are_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        agents.make("trust", gymnasium.make("SubscriptionDecreasingAdversarial-v0"), **parameters)
