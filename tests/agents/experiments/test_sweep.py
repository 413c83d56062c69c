import numpy as np
import pytest

from agents.experiments import compare, load, sweep
from tests.agents.experiments.players import assert_same_results

PLAN = """
envs = ["LoyaltyCoupon-v0", "SubscriptionCoupon-v0"]
agents = ["ucb:alpha=1", "random"]
seeds = 3
env_kwargs = {noise = {kind = "gaussian", sd = 0.2}}
grid = {horizon = [20, 40], n_arms = [2, 4]}
"""
SMALL = {"envs": ["LoyaltyCoupon-v0"], "agents": ["ucb"], "seeds": 2}


def test_each_cell_equals_its_own_comparison(tmp_path):
    (tmp_path / "plan.toml").write_text(PLAN)
    results = sweep(tmp_path / "plan.toml", out=tmp_path / "out")
    assert (len(results), len(results.final)) == (8, 48)
    keywords = {"horizon": 40, "n_arms": 4, "noise": {"kind": "gaussian", "sd": 0.2}}
    alone = compare("SubscriptionCoupon-v0", ["ucb:alpha=1", "random"], 3, keywords)
    assert_same_results(results["SubscriptionCoupon-v0 n_arms=4", 40], alone)
    assert load(tmp_path / "out").curves.equals(results.curves)

    files = set((tmp_path / "out").rglob("*.jsonl"))
    assert sweep(tmp_path / "plan.toml", out=tmp_path / "out").final.equals(results.final)
    assert set((tmp_path / "out").rglob("*.jsonl")) == files


def test_a_reward_file_is_found_beside_the_plan_and_a_change_is_refused(tmp_path):
    (tmp_path / "plan.toml").write_text(
        'envs = ["LoyaltyCoupon-v0"]\nagents = ["ucb"]\nseeds = 1\n'
        'env_kwargs.base_rewards = {path = "table.csv", scale = "minmax"}'
    )
    (tmp_path / "table.csv").write_text("tea,coffee\n3,9\n7,2\n4,5\n")
    (cell,) = sweep(tmp_path / "plan.toml", out=tmp_path / "out").values()
    assert cell.settings["arm_names"] == ["tea", "coffee"]
    (tmp_path / "table.csv").write_text("tea,coffee\n3,9\n7,2\n4,6\n")
    with pytest.raises(ValueError, match="different settings: base_rewards"):
        sweep(tmp_path / "plan.toml", out=tmp_path / "out")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 3}, "unknown key 'seed'. Did you mean 'seeds'"),
        ({"horizon": 3}, "put it in env_kwargs or grid"),
        ({"grid": {"horizons": [5]}}, "Did you mean 'horizon'"),
        ({"grid": {"horizon": 5}}, "grid.horizon must be a list"),
        ({"grid": {"horizon": [5, -1]}}, "horizon must be"),
        ({"grid": {"horizon": [5]}, "env_kwargs": {"horizon": 5}}, "both grid and env_kwargs"),
        ({"experiment": [{}, {"name": "b", "agents": ["lazy-ewa"]}]}, "in b: lazy-ewa can't play"),
        ({"experiment": [{}, {}]}, "comes twice"),
        ({"envs": "LoyaltyCoupon-v0"}, "envs must be a list"),
    ],
)
def test_a_bad_plan_is_refused_before_anything_runs(change, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        sweep(SMALL | change, out=tmp_path)
    assert not any(tmp_path.iterdir())


def test_a_series_takes_new_horizons_but_not_under_other_settings(tmp_path):
    def run(means, horizons):
        plan = SMALL | {"env_kwargs": {"means": means}, "grid": {"horizon": horizons}}
        return sweep(plan, out=tmp_path)

    run([0.9, 0.1], [10])
    run([0.9, 0.1], [20])
    with pytest.raises(ValueError, match=r"means is \[0.9, 0.1\] there and \[0.5, 0.5\] here"):
        run([0.5, 0.5], [40])
    assert load(tmp_path).plays["horizon"].unique().tolist() == [10, 20]


def test_the_slope_of_linear_regret_is_one():
    plan = SMALL | {"agents": ["random", "oracle"], "grid": {"horizon": [10**3, 10**4, 10**5]}}
    random, oracle = sweep(plan).slopes()["slope"]
    assert random == pytest.approx(1, abs=0.02)
    assert np.isnan(oracle)
