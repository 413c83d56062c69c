"""Ranking by reward: when it is asked for, and when a wrapper changes the rewards."""

import pickle
from functools import partial

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from agents.experiments import (
    AgentFailure,
    compare,
    load,
    plot_distribution,
    plot_regret,
    plot_scaling,
    report,
    sweep,
)
from tests.agents.experiments.pages import Page
from tests.agents.experiments.players import Stay

ENV = "LoyaltyCoupon-v0"
KEYWORDS = {"means": [0.8, 0.3], "fidelity": "coupon:period=10,bonus=0.5", "horizon": 100}
AGENTS = {"second": partial(Stay, arm=1), "first": Stay}


def test_every_statistic_is_of_the_reward_and_more_is_better():
    results = compare(ENV, AGENTS, 12, KEYWORDS, notion="reward")
    assert results.final["regret"].isna().all()
    assert results.curves["regret"].isna().all()
    rewards = results.final.pivot(index="seed", columns="agent", values="reward")
    loser, winner = results.summary().to_dict("records")
    assert np.isnan(loser["regret"])
    assert (winner["behind"], loser["worst"]) == (0, rewards["second"].min())
    own = stats.ttest_1samp(rewards["second"], 0).confidence_interval()
    paired = stats.ttest_rel(rewards["first"], rewards["second"]).confidence_interval()
    assert_allclose(
        [loser[k] for k in ("low", "high", "behind_low", "behind_high")], [*own, *paired]
    )
    assert "average reward" in str(results)
    assert "regret" not in str(results)
    assert f"**{rewards['first'].mean():.1f} ±" in results.table("markdown", layout="wide")

    (panel,) = plot_regret(results).axes
    assert_allclose([line.get_ydata()[-1] for line in panel.lines], rewards[[*AGENTS]].mean())
    assert panel.get_ylabel().startswith("total reward")
    dots = plot_distribution(results).axes[0].collections[0].get_offsets()[:, 0]
    assert_allclose(dots, sorted(rewards["second"]))


def test_the_reward_splits_into_base_and_bonus():
    results = compare(ENV, AGENTS, 3, KEYWORDS)
    summary = results.summary()
    assert_allclose(summary["fidelity_reward"], [5, 5])  # ten coupons of 0.5
    assert_allclose(
        summary["base_reward"] + 5, results.final.groupby("agent", sort=False)["reward"].mean()
    )


def test_a_sweep_plots_and_fits_the_reward(tmp_path):
    keywords = {"means": [1, 0], "fidelity": "linear:start=0.5,end=0.5"}
    plan = {"envs": [ENV], "agents": [Stay], "seeds": 2, "env_kwargs": keywords, "notion": "reward"}
    swept = sweep(plan | {"grid": {"horizon": [10, 40]}})
    assert_allclose(swept.slopes()[["slope", "scale"]], [[1, 1.5]])
    assert_allclose(plot_scaling(swept).axes[0].lines[0].get_ydata(), [15, 60])
    report(swept, tmp_path, "svg")
    Page(tmp_path).assert_is_inert_and_whole()
    assert Page(tmp_path).rows[2][1].startswith("60.0")


def reversed_rewards():
    env = gymnasium.make(ENV, means=[1, 0], fidelity="linear:start=0,end=0", horizon=20)
    return gymnasium.wrappers.TransformReward(env, lambda reward: 1 - reward)


@pytest.mark.filterwarnings("ignore:.*wrapper")
def test_under_a_wrapper_agents_are_ranked_by_what_they_received(tmp_path):
    played = compare(reversed_rewards, AGENTS, 2, out=tmp_path)
    for results in (played, load(tmp_path), pickle.loads(pickle.dumps(played))):
        summary = results.summary()
        assert summary[["reward", "behind"]].to_numpy().tolist() == [[20, 0], [0, 20]]
        assert summary["regret"].isna().all()
        assert results.summary(notion="pseudo")["regret"].tolist() == [20, 0]
        for format in ("text", "markdown", "latex", "html"):
            assert "ranked by the reward they received" in results.table(format)
        assert "unchanged" in results.table(notion="pseudo")
    assert [line.get_ydata()[-1] for line in plot_regret(played).axes[0].lines] == [20, 0]
    report(load(tmp_path), tmp_path, "svg")
    assert "ranked by the reward they received" in Page(tmp_path).text
    Page(tmp_path).assert_is_inert_and_whole()


class Leaves(gymnasium.Wrapper):
    """A customer who leaves after the first round that pays no base reward."""

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated or info["base_reward"] == 0, truncated, info


def test_a_wrapper_may_end_the_episode_only_if_agents_are_compared_by_reward(tmp_path):
    def make():
        table = [[1, 1], [1, 1], [0, 0], [1, 1], [1, 1]]
        return Leaves(gymnasium.make("Loyalty-v0", base_rewards=table, fidelity=[0.25] * 5))

    results = compare(make, ["random"], 3, notion="reward", out=tmp_path / "runs")
    assert results.final["reward"].tolist() == [2.75] * 3
    stored = load(tmp_path / "runs")
    assert stored.curves["reward"].tolist()[:5] == [1.25, 2.5, 2.75, 2.75, 2.75]
    assert stored.arm_shares("random").sum(axis=1).tolist() == [1, 1, 1, 0, 0]
    assert results.replay("random", 0)["base_reward"].tolist() == [1, 1, 0]
    report(results, tmp_path / "report")
    with pytest.raises(AgentFailure, match=r'round 3 of 5.*notion="reward"'):
        compare(make, ["random"], 3)
