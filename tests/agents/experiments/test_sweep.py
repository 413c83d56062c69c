from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest

from agents.experiments import compare, load, sweep
from fidelity_gym.shapes import Coupon
from tests.agents.experiments.players import STAY, assert_same_results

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
        ({"grid": {"agents.alpah": [1]}}, "none of the plan's agents has that parameter"),
        ({"grid": {"fidelity.period": [2]}}, "give its kind"),
        ({"grid": {"regret": [{"regret": 1}]}}, "the results have such a column"),
        ({"envs": "LoyaltyCoupon-v0"}, "envs must be a list"),
        ({"grid": {"horizon": range(1, 1001), "n_arms": range(2, 1002)}}, "1,000,000 cells"),
        ({"grid": {"horizon": range(1, 10**12)}}, "past the limit"),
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


def constant(level, horizon, n_arms, rng):
    return np.tile(np.linspace(0, level, n_arms), (horizon, 1))


def stored_runs(folder):
    return set(folder.rglob("*.jsonl"))


@pytest.mark.parametrize(
    "source",
    [
        lambda level: constant(level, 60, 2, None),
        lambda level: pd.DataFrame(constant(level, 60, 2, None), columns=["a", "b"]),
        lambda level: constant(level, 120, 2, None).tolist(),
        lambda level: partial(constant, level),
        lambda level: lambda *sizes: constant(level, *sizes),
    ],
    ids=["array", "frame", "list", "partial", "closure"],
)
def test_each_table_or_function_has_a_label_and_keeps_it_in_any_order(source, tmp_path):
    def run(*levels):
        return sweep(SMALL | {"grid": {"base_rewards": list(map(source, levels))}}, out=tmp_path)

    first, files = run(0.2, 0.9), stored_runs(tmp_path)
    assert first.final["base_rewards"].nunique() == 2
    assert list(run(0.9, 0.2)) == list(first)[::-1]
    assert stored_runs(tmp_path) == files


def test_no_rate_is_fitted_across_unrelated_tables():
    tables = [constant(0.9, horizon, 2, None) for horizon in (60, 120)]
    slopes = sweep(SMALL | {"grid": {"base_rewards": tables}}).slopes()["slope"]
    assert slopes.isna().tolist() == [True, True]


def test_a_cell_keeps_its_runs_when_its_label_gains_a_digest(tmp_path):
    low, high = (lambda *sizes: constant(0.2, *sizes)), (lambda *sizes: constant(0.9, *sizes))
    alone = sweep(SMALL | {"grid": {"base_rewards": [low]}}, out=tmp_path)
    files = stored_runs(tmp_path)
    (folder,) = {path.parent for path in files}
    for _ in range(2):
        both = sweep(SMALL | {"grid": {"base_rewards": [high, low]}}, out=tmp_path)
        assert both.final["regret"].tolist()[2:] == alone.final["regret"].tolist()
        assert stored_runs(folder) == files
        assert set(load(tmp_path)) == set(both)


def test_factories_of_one_name_are_told_apart():
    envs = [lambda: gymnasium.make("Loyalty-v0"), lambda: gymnasium.make("Subscription-v0")]
    assert len(sweep(SMALL | {"envs": envs, "agents": ["random"]})) == 2


def test_names_that_differ_only_in_case_get_folders_that_differ_in_more(tmp_path):
    for names in (["Easy"], ["easy", "EASY"], ["EASY", "easy", "Easy"]):
        sweep(SMALL | {"experiment": [{"name": name} for name in names]}, out=tmp_path)
    folders = [path.name.lower() for path in tmp_path.iterdir() if path.is_dir()]
    assert len(folders) == len(set(folders)) == len(load(tmp_path)) == 3


def test_an_agent_that_only_plays_differently_is_retired_from_other_cells(project, monkeypatch):
    project(
        own=f"import os\n{STAY}\nmake = lambda env, seed: Stay(env, seed, int(os.getenv('ARM')))"
    )
    plan = SMALL | {"agents": {"mine": "own.py:make"}}
    for arm, horizons in (("0", [10, 20]), ("1", [10])):
        monkeypatch.setenv("ARM", arm)
        sweep(plan | {"grid": {"horizon": horizons}}, out="out")
    assert load("out").plays["arm"].unique().tolist() == [1]


def test_the_slope_of_linear_regret_is_one():
    plan = SMALL | {"agents": ["random", "oracle"], "grid": {"horizon": [10**3, 10**4, 10**5]}}
    random, oracle = sweep(plan).slopes()["slope"]
    assert random == pytest.approx(1, abs=0.02)
    assert np.isnan(oracle)


@pytest.mark.parametrize(
    ("plan", "agents", "keywords"),
    [
        ({"grid": {"n_arms": [2, 4]}}, None, {"n_arms": 4}),
        (
            {"grid": {"gap": [{"gap": g, "means": [0.5, 0.5 - g / 10]} for g in (2, 4)]}},
            None,
            {"means": [0.5, 0.5 - 0.4]},
        ),
        *(
            (
                {"grid": {"fidelity": {"period": [2, 4]}}, "env_kwargs": {"fidelity": given}},
                None,
                {"fidelity": Coupon(4, 0.5)},
            )
            for given in (
                "coupon:bonus=0.5",
                {"kind": "coupon", "bonus": 0.5},
                [Coupon(9, 0.5)] * 3,
            )
        ),
        ({"grid": {"agents.alpha": [2, 4]}}, ["ucb:alpha=4", "paper", "ucb:alpha=1"], {}),
        ({"grid": {"agents.paper.alpha": [2, 4]}}, ["ucb", "ucb:alpha=4", "ucb:alpha=1"], {}),
    ],
)
def test_any_key_is_a_column_and_can_be_fitted(plan, agents, keywords, tmp_path):
    line_up = ["ucb", "paper", "ucb:alpha=1"]
    sweep(SMALL | {"agents": line_up} | plan, out=tmp_path)
    results = load(tmp_path)
    (x,) = results.axes
    alone = compare("LoyaltyCoupon-v0", agents or line_up, 2, keywords)
    assert results.final[results.final[x] == 4]["regret"].tolist() == alone.final["regret"].tolist()
    low, high = results.summary().query("agent == 'ucb'")["regret"]
    series, _, slope, _ = results.slopes(x).iloc[0]
    assert (series, slope) == ("LoyaltyCoupon-v0", pytest.approx(np.log2(high / low)))
    assert len(list(results.values())[1].replay("ucb", 0)) == 1000


def test_a_series_against_one_key_keeps_the_others_apart():
    results = sweep(SMALL | {"grid": {"horizon": [10, 20], "n_arms": [2, 3], "noise": ["beta"]}})
    assert results.axes == ["horizon", "n_arms"]
    assert results.slopes("n_arms")["series"].tolist() == [
        f"LoyaltyCoupon-v0 noise=beta horizon={horizon}" for horizon in (10, 20)
    ]


@pytest.mark.parametrize(
    "line",
    ['agents = ["{}:Stay"]', 'agents.a = "{}:Stay"', 'instances = "{}:draw"', 'envs = ["{}:make"]'],
)
@pytest.mark.parametrize("where", ["own.py", "own"])
def test_a_file_runs_no_code_without_consent(line, where, project):
    text = "import gymnasium\nmake = lambda **k: gymnasium.make('Loyalty-v0', **k)\n"
    project(own=f"{text}draw = lambda rng: {{}}\nopen('ran', 'w').close()\n{STAY}", other="")
    rest = ['envs = ["Loyalty-v0"]', 'agents = ["random"]', "seeds = 1", "grid.horizon = [5]"]
    lines = [line.format(where), *(each for each in rest if each[:4] != line[:4])]
    Path("plan.toml").write_text("\n".join(lines))
    with pytest.raises(ValueError, match="--allow-code"):
        sweep("plan.toml")
    assert not Path("ran").exists()
    assert len(sweep("plan.toml", allow_code=True).final) == 1
    assert Path("ran").exists()


def test_a_plans_code_is_found_beside_it_and_takes_the_grids_parameters(tmp_path):
    (tmp_path / "own.py").write_text(STAY)
    (tmp_path / "plan.toml").write_text(
        'envs = ["Loyalty-v0"]\nagents = ["own.py:Stay"]\nseeds = 1\ngrid.agents.arm = [1, 2]'
    )
    plays = sweep(tmp_path / "plan.toml", allow_code=True).plays
    assert plays["arm"].tolist() == plays["agents.arm"].tolist() == [1] * 100 + [2] * 100


def test_keywords_join_the_plan():
    plan = {"envs": ["Loyalty-v0"], "agents": ["random"], "seeds": 5}
    summary = sweep(plan, notion="reward", seeds=2).summary()
    assert summary[["notion", "seeds"]].to_numpy().tolist() == [["reward", 2]]
    with pytest.raises(ValueError, match=r"unknown key 'notoin'.*Did you mean 'notion'"):
        sweep(plan, notoin="reward")
