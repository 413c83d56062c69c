"""`auto` on tables that trap a learner which trusts the past, commits too soon or never commits."""

import re

import gymnasium
import numpy as np
import pytest

import agents
from agents._registry import recipe, resolved
from agents.experiments import compare
from agents.experiments.benchmark.challenges import VERSIONS
from fidelity_gym import ENV_IDS, Problem
from fidelity_gym.regret import bounds
from fidelity_gym.rewards import Periodic, RandomWalk
from fidelity_gym.shapes import Coupon, Cycle, Linear, Power, Step, Tiers
from tests.conftest import ROOT

pytestmark = pytest.mark.slow

T = 50_000


def constant(*means):
    return np.tile(np.array(means, float), (T, 1))


def changing(before, after, at):
    table = constant(*before)
    table[at:] = after
    return table


LATE = changing((0.5, 0), (0.5, 1), T // 10)
HONEYMOON = Tiers((0.1, 0.9, 0), starts=(1, T // 5, T // 2))


@pytest.mark.parametrize(
    ("model", "fidelity", "table", "limit"),
    [
        ("Subscription", Tiers((0, 0.5, 1)), LATE, 0.02),
        ("Subscription", Linear(0, 1, over=300), LATE, 0.08),
        ("Subscription", Cycle((0.2, 0, 0.9)), LATE, 0.02),
        ("Subscription", [Coupon(2, 0.2)] * 2 + [Coupon(T // 4)], constant(0.9, 0.5, 0.1), 0.01),
        (
            "Subscription",
            [Coupon(period, period / 100) for period in (5, 7, 7)],
            changing((0.55, 0.53, 0.45), (0, 0.45, 0.55), int(0.42 * T)),
            0.008,
        ),
        ("Subscription", Tiers((1, 0), starts=(1, 20)), constant(1, 0), 0.07),
        ("Subscription", Step(T // 20), changing((1, 0, 0), (0, 0, 1), T // 3), 0.01),
        (
            "Subscription",
            [Step(1), Step(1), Step(T // 10, 0.5)],
            changing((0.5, 0, 0), (0.5, 1, 0), T // 50),
            0.03,
        ),
        ("Loyalty", Tiers((0, 0.1, 0)), LATE, 0.02),
        ("Loyalty", Cycle((0.2, 0, 0.9)), LATE, 0.02),
        ("Loyalty", Tiers((0, 0.8, 0), starts=(1, 10, T // 3)), LATE, 0.03),
        ("Loyalty", HONEYMOON, changing((0.5, 0, 0.3), (0.5, 1, 0.3), T // 100), 0.03),
        ("Window", Linear(0, 1), LATE, 0.02),
        ("Window", Linear(1, 0), LATE, 0.03),
        ("Window", Tiers((0.1, 0.5, 1, 0.2, 0)), LATE, 0.03),
        # No player is safe on every table under the functions below, but these tables are easy.
        ("Subscription", Linear(0, 1), constant(0.5, 0.5), 0.03),
        ("Subscription", Step(T // 4), constant(0.3, 0.6, 0.5), 0.03),
        ("Loyalty", Linear(0, 1), constant(0.5, 0.5, 0.5), 0.06),
        ("Loyalty", HONEYMOON, constant(0.65, 0.5, 0.35), 0.02),
    ],
)
def test_regret_is_a_small_share_of_the_horizon(model, fidelity, table, limit):
    keywords = {"fidelity": fidelity, "base_rewards": table}
    assert compare(f"{model}-v0", ["auto"], 8, keywords).final["regret"].mean() < limit * T


def test_a_table_in_step_with_a_windows_best_cycle_does_no_harm():
    """Alternating is best, and it earns either 0.8 or 0.2 a round from the table, by its phase."""
    adversary = Periodic(0, 1, m=1, jitter=0)
    keywords = {"fidelity": [1, 0], "window": 2, "n_arms": 2, "base_rewards": adversary}
    regret = compare("Window-v0", ["auto"], 20, keywords | {"horizon": T}).final["regret"]
    assert abs(regret.mean()) < 0.02 * T


def test_a_window_too_wide_to_plan_is_still_shared_out():
    """Each of two equal arms should hold half of the window, where a play earns 0.5 + 0.5."""
    keywords = {"fidelity": Linear(1, 0), "window": 200, "base_rewards": constant(0.5, 0.5)}
    results = compare("Window-v0", ["auto"], 2, keywords, notion="single_arm")
    assert results.final["reward"].min() > 0.98 * T


def test_cycles_of_a_subscription_are_collected():
    """Two plays of each arm in turn earn a bonus of 0.5 a round, and one arm earns 0.25."""
    keywords = {"fidelity": Cycle((0, 1, 0, 0)), "base_rewards": constant(0.5, 0.5)}
    assert compare("Subscription-v0", ["auto"], 2, keywords).final["reward"].min() > 0.98 * T


def test_live_use_with_unbounded_rewards_gets_an_agent_that_takes_them():
    problem = Problem("subscription", [[0.5, 0.2, 0.1]] * 2, noise_sd=1.0)
    assert agents.make("auto", problem, adversarial=True).name == "spot-check"


@pytest.mark.parametrize(("challenge", "limit"), [("cliff", 50), ("late-change", 20)])
def test_easy_tables_of_the_benchmark_cost_little(challenge, limit):
    (found,) = (each for each in VERSIONS[1] if each.name == challenge)
    assert compare(found.env, ["auto"], 20, found.env_kwargs).final["regret"].max() < limit


@pytest.mark.parametrize("m", [2, 6])
def test_a_cycle_of_rewards_with_nothing_to_gain_causes_no_hand_over(m):
    """Alternating earns every bonus, which outweighs the table. A hand-over costs thousands."""
    keywords = {"fidelity": Tiers((1, 0)), "n_arms": 5, "base_rewards": Periodic(m=m), "horizon": T}
    assert compare("Subscription-v0", ["auto"], 6, keywords).final["regret"].mean() < 600


def test_erratic_tables_cost_at_most_twice_what_they_cost_the_safe_agent():
    for env_id, safe, keywords in [
        ("SubscriptionDecreasing-v0", "block-exp4", {"base_rewards": Periodic()}),
        ("SubscriptionStep-v0", "spot-check", {"base_rewards": RandomWalk(0.05, 0.05)}),
    ]:
        results = compare(env_id, ["auto", safe], 10, keywords | {"horizon": T})
        regret = results.summary().set_index("agent")["regret"]
        assert regret["auto"] < 2 * regret[safe]


def test_small_changes_never_break_a_long_streak():
    """Starting a streak again would cost T/9, and the arms differ by less than 0.001."""
    keywords = {"fidelity": Power(0.5), "base_rewards": RandomWalk(), "n_arms": 2, "horizon": T}
    assert compare("Subscription-v0", ["auto"], 10, keywords).final["regret"].max() < 0.02 * T


def test_a_window_past_the_exact_limit_gets_its_best_rotation():
    """Three arms in turn are each played 10 times in 30 rounds, and earn 0.5 + 1 a round."""
    fidelity = Tiers((0, 1, 0), starts=(1, 8, 13))
    keywords = {"fidelity": fidelity, "window": 30, "base_rewards": constant(0.55, 0.5, 0.45)}
    results = compare("Window-v0", ["auto"], 2, keywords, notion="single_arm")
    assert results.final["reward"].min() > 1.48 * T


def test_an_arm_that_hides_when_it_is_tried_is_found_under_a_windows_coupons():
    """Arm 2 pays 1, except around the rounds in which an unaudited planner looks at it."""
    table, unaudited = constant(0.5, 0.4, 0), "trust:safe=none"
    keywords = {"fidelity": Coupon(10), "window": 20, "base_rewards": table}
    results = compare("Window-v0", [unaudited], 3, keywords, notion="single_arm")
    tried = sum(results.replay(unaudited, seed)["arm"].to_numpy() == 2 for seed in range(3))
    table[np.convolve(tried, np.ones(21), "same") == 0, 2] = 1
    results = compare("Window-v0", ["auto", unaudited], 3, keywords, notion="single_arm")
    regrets = results.final.groupby("agent", observed=True)["regret"]
    assert regrets.max()["auto"] < 0.02 * T
    assert regrets.min()[unaudited] > 0.45 * T


def test_ten_thousand_arms_can_be_played():
    keywords = {"n_arms": 10_000, "horizon": 300}
    results = compare("SubscriptionDecreasingAdversarial-v0", ["auto"], 1, keywords)
    assert np.isfinite(results.final["regret"]).all()


@pytest.mark.parametrize("env_id", [each for each in ENV_IDS if "Adversarial" in each])
def test_the_docs_say_what_auto_plays_and_whether_it_has_a_guarantee(env_id):
    page = (ROOT / "docs" / "adversarial.md").read_text("utf-8")
    (row,) = re.findall(rf"^\| `{env_id}` \| (.*) \|$", page, re.M)
    plays, safe, guarantee = row.replace("`", "").split(" | ")
    env = gymnasium.make(env_id)
    algorithm, parameters = resolved("auto", env)
    assert (plays, safe) == (algorithm.name, parameters.get("safe", "Itself"))
    assert guarantee.startswith("Absent") == recipe("auto", env).lacks_guarantee
    assert ("Sketched" in guarantee) == ("spot-check" in row and "Absent" not in guarantee)


@pytest.mark.parametrize(
    ("model", "keywords", "is_guaranteed"),
    [
        ("Window", {"fidelity": Coupon(10), "window": 20}, True),
        ("Window", {"fidelity": Coupon(10), "window": 25}, False),
        ("Subscription", {"fidelity": Step(5)}, True),
        ("Subscription", {"fidelity": Cycle((0.2, 0, 0.9))}, False),
    ],
)
def test_spot_check_counts_as_a_guarantee_only_where_staying_pays(model, keywords, is_guaranteed):
    env = gymnasium.make(f"{model}-v0", base_rewards=np.zeros((1000, 3)), **keywords)
    assert recipe("auto", env).lacks_guarantee != is_guaranteed


def test_the_bound_on_the_decreasing_preset_is_as_loose_as_the_docs_say():
    env = gymnasium.make("SubscriptionDecreasingAdversarial-v0", horizon=10**5)
    budget = recipe("auto", env).fresh_state().audit.budget
    assert round((budget + bounds.block_exp4(env.unwrapped.problem)) / 10**5, 2) == 0.45


def test_it_follows_a_change_where_the_bonus_is_a_formula():
    """Alternating the two best arms earns 0.85 − 0.3/3 a round, before the change and after it."""
    table = np.repeat([[0.9, 0.8, 0.1], [0.1, 0.8, 0.9]], [700, 1300], axis=0)
    keywords = {"base_rewards": table, "retention": 0.5, "influence": 0.3}
    results = compare("Satiation-v0", ["auto"], 2, keywords, notion="reward")
    assert results.final["reward"].min() > 0.98 * 0.75 * 2000
