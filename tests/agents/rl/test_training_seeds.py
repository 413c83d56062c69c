import json
import pickle

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.vector import AutoresetMode
from scipy import stats

import agents
from agents.experiments import AgentFailure, compare, load, plot_learning, sweep
from agents.experiments.analysis.statistics import grouped_interval
from agents.rl import _recipes
from fidelity_gym.envs import FidelityVectorEnv
from fidelity_gym.wrappers import RecordRegret
from tests.helpers import play

ENV, KEYWORDS = "SubscriptionDecreasing-v0", {"horizon": 10, "means": "random"}
TINY = "a2c:steps=160,n_envs=4,n_steps=5"
LINE_UP = {"rl": f"{TINY},train_seed=4,train_seeds=3", "random": "random"}


def on_training(monkeypatch, call):
    """Call `call` with each training seed, which the first reset of its copies shows."""
    reset = FidelityVectorEnv.reset

    def spy(self, *, seed=None, options=None):
        if self.autoreset_mode is AutoresetMode.DISABLED and seed:
            call((seed[0] - 2**62) // self.num_envs)
        return reset(self, seed=seed, options=options)

    monkeypatch.setattr(FidelityVectorEnv, "reset", spy)


@pytest.fixture
def trained(monkeypatch):
    """The training seeds that train from now on, as in a new process."""
    seeds = []
    on_training(monkeypatch, seeds.append)
    _recipes.CHECKPOINTS.clear()
    return seeds


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return compare(ENV, LINE_UP, 12, KEYWORDS, out=tmp_path_factory.mktemp("runs"))


def test_the_training_seeds_take_the_seeds_in_turn(results):
    final = results.final.query("agent == 'rl'")
    assert final["train_seed"].tolist() == [4, 5, 6] * 4
    for train_seed, own in final.groupby("train_seed"):
        alone = compare(ENV, [f"{TINY},train_seed={train_seed}"], own["seed"], KEYWORDS)
        assert alone.final["regret"].tolist() == own["regret"].tolist()
        assert "1 training seed)" in alone.table()
    assert "3 training seeds)" in results.table()


def test_intervals_are_students_over_the_training_seeds(results):
    regrets = results.final.pivot(index="seed", columns="agent", values="regret")
    summary = results.summary().set_index("agent")
    best, other = summary["regret"].sort_values().index
    for samples, found in [
        (regrets["rl"], summary.loc["rl", ["low", "high"]]),
        (regrets[other] - regrets[best], summary.loc[other, ["behind_low", "behind_high"]]),
    ]:
        means = samples.groupby(regrets.index % 3).mean()
        assert tuple(found) == pytest.approx(stats.ttest_1samp(means, 0).confidence_interval())
    assert summary["iqm"].to_dict() == pytest.approx(
        regrets.apply(stats.trim_mean, args=[0.25]).to_dict()
    )
    assert summary["train_seeds"].tolist() == [3, 0]
    assert "iqm" in results.table()


@pytest.mark.parametrize(("training_sd", "run_sd"), [(1, 0), (1, 1), (0, 1)])
def test_the_interval_covers_both_kinds_of_variance_in_uneven_groups(training_sd, run_sd):
    rng, groups = np.random.default_rng(0), np.arange(23) % 5
    samples = rng.normal(0, training_sd, (5, 4000))[groups] + rng.normal(0, run_sd, (23, 4000))
    _, low, high = grouped_interval(samples, groups)
    assert np.mean((low < 0) & (high > 0)) == pytest.approx(0.95, abs=0.015)


def test_seeds_that_leave_a_training_unplayed_are_refused(trained):
    with pytest.raises(ValueError, match="at least 3 consecutive seeds"):
        compare(ENV, LINE_UP, [0, 3, 4, 6], KEYWORDS)
    assert not trained


def test_a_learning_curve_ends_at_the_exact_regret_in_the_asked_notion():
    env_id, keywords = "LoyaltyCouponAdversarial-v0", {"base_rewards": np.eye(3)[[0, 1, 1, 2] * 5]}
    learning = compare(env_id, [TINY], 1, keywords, notion="hindsight").learning
    env = RecordRegret(gymnasium.make(env_id, **keywords))
    expected = play(env, agents.make(TINY, env), seed=0)[2]["regret"]["hindsight"]
    assert learning["steps"].tolist() == [20, 40, 80, 120, 160]
    assert learning["regret"].iloc[-1] == pytest.approx(expected)


def test_a_folder_resumes_and_replays_without_training_or_unpickling(results, trained, monkeypatch):
    results.replay("rl", 7)  # Loads the machine code, whose cache does use pickle.
    for name in "load", "loads":
        monkeypatch.setattr(pickle, name, None)
    loaded = load(results.folder)
    pd.testing.assert_frame_equal(loaded.learning, results.learning)
    pd.testing.assert_frame_equal(loaded.summary(), results.summary())
    played = results.plays.query("agent == 'rl' and seed == 7")["arm"]
    assert loaded.replay("rl", 7)["arm"].tolist() == played.tolist()
    assert not trained


@pytest.mark.slow
def test_only_new_trainings_run_and_stored_ones_play_as_fresh_ones(tmp_path, trained):
    compare(ENV, {"rl": f"{TINY},train_seeds=2"}, 2, KEYWORDS, out=tmp_path)
    _recipes.CHECKPOINTS.clear()
    resumed = compare(ENV, {"rl": f"{TINY},train_seeds=3"}, 6, KEYWORDS, out=tmp_path)
    assert trained == [0, 1, 2]
    fresh = compare(ENV, {"rl": f"{TINY},train_seeds=3"}, 6, KEYWORDS)
    pd.testing.assert_frame_equal(resumed.plays, fresh.plays)
    pd.testing.assert_frame_equal(resumed.learning, fresh.learning)


def test_a_failed_training_loses_no_other(tmp_path, trained, monkeypatch):
    on_training(monkeypatch, lambda train_seed: 1 / (train_seed - 5))
    with pytest.raises(AgentFailure, match="'rl' failed in training") as caught:
        compare(ENV, LINE_UP, 3, KEYWORDS, out=tmp_path)
    assert set(caught.value.results.final["agent"]) == {"random"}
    assert len(list(tmp_path.glob("trainings/*.npz"))) == 2


def test_damaged_trainings_are_named(tmp_path):
    compare(ENV, {"rl": TINY}, 1, KEYWORDS, out=tmp_path)
    [path] = tmp_path.glob("trainings/*.npz")
    np.savez(path, record=np.array([{}], object))
    with pytest.raises(ValueError, match=f"{path.name} is damaged.*delete it"):
        load(tmp_path)
    header = json.loads((tmp_path / "experiment.json").read_text())
    header["agents"]["rl"]["trainings"] = {"0": "../elsewhere"}
    (tmp_path / "experiment.json").write_text(json.dumps(header))
    with pytest.raises(ValueError, match="names no training"):
        load(tmp_path)


def test_the_plot_has_a_curve_for_rl_and_a_level_line_for_the_others(results):
    curve, level = plot_learning(results).axes[0].lines
    means = results.learning.groupby("steps")["regret"].mean()
    np.testing.assert_allclose(curve.get_data(), [means.index, means])
    assert list(level.get_ydata()) == [results.summary()["regret"][1]] * 2
    with pytest.raises(ValueError, match="no agent here has a learning curve"):
        plot_learning(compare(ENV, ["random"], 1, KEYWORDS))


def test_a_sweep_keeps_the_curves_of_each_cell(tmp_path):
    plan = {"envs": [ENV], "agents": [TINY], "seeds": 1, "grid": {"horizon": [10, 20]}}
    sweep(plan, out=tmp_path)
    assert load(tmp_path).learning.groupby("horizon").size().to_dict() == {10: 5, 20: 5}
