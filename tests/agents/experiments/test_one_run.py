"""Looking inside runs: `measure`, `plot_run`, and what a report replays."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from agents.experiments import compare, load, plot_run, report, sweep
from tests.agents.experiments.pages import Page
from tests.agents.experiments.players import Stay

ENV = "SubscriptionDecreasing-v0"
# Only the first play of a streak has a bonus, so the optimal plan alternates: 0.5 + 1 a round.
KEYWORDS = {"means": [0.6, 0.4], "fidelity": lambda n: 1.0 * (n == 1)}

MARKS_ITS_IMPORT = """
open("imported", "w").close()

class Mine:
    def __init__(self, env, seed): pass
    def act(self, observation): return 1
    def observe(self, action, reward, info): pass
"""


def switches(run):
    return np.count_nonzero(np.diff(run["arm"]))


def texts(figure):
    return [text.get_text().strip() for text in figure.axes[0].texts]


def test_measure_gives_a_number_for_each_run_also_after_load(tmp_path):
    played = compare(ENV, ["random", "oracle"], [3, 5], {"horizon": 30}, out=tmp_path)
    plays = played.plays.groupby(["agent", "seed"], sort=False)[["arm"]]  # all rounds, at this T
    for results in (played, load(tmp_path)):
        measured = results.measure(
            switches=switches,
            total=lambda run: run.pop("base_reward").sum() + run["fidelity_reward"].sum(),
            rounds=lambda run: run["base_reward"].count(),
        )
        assert measured[["agent", "seed"]].equals(played.final[["agent", "seed"]])
        assert measured["switches"].tolist() == plays.apply(switches).tolist()
        assert_allclose(measured["total"], played.final["reward"])
    few = played.measure(agents="random", seeds=[5], rounds=len)
    assert few.to_numpy().tolist() == [["random", 5, 30]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "name a function"),
        ({"seed": len}, "already a column"),
        ({"arms": 3}, "must be a function"),
        ({"arms": lambda run: run["arm"]}, "must return one number; got a Series"),
        ({"n": len, "seeds": [7]}, "no run of seed 7"),
    ],
)
def test_a_bad_measure_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        compare(ENV, ["random"], 1, {"horizon": 5}).measure(**arguments)


def test_a_sweep_measures_every_cell():
    swept = sweep({"envs": [ENV], "agents": ["random"], "seeds": 1, "grid": {"horizon": [5, 9]}})
    assert swept.measure(rounds=len)[["horizon", "rounds"]].to_numpy().tolist() == [[5, 5], [9, 9]]


def test_plot_run_shows_each_round_in_order_below_the_optimal_plan():
    results = compare(ENV, [Stay], 3, KEYWORDS | {"horizon": 1000})
    figure = plot_run(results, rounds=(1, 6))
    assert texts(figure) == [
        "optimal plan",
        "earns 1,500 = 500 base + 1,000 bonus, with 999 switches",
        "Stay",
        "earns 601 = 600 base + 1 bonus, with 0 switches",
    ]
    whole, close_up = figure.axes
    arm_of = {
        to_hex(key.get_facecolor()): arm for arm, key in enumerate(figure.legends[0].get_patches())
    }
    plan, _, _, stay, bonuses, _ = close_up.collections
    assert set(np.abs(np.diff([arm_of[to_hex(fill)] for fill in plan.get_facecolor()]))) == {1}
    assert [arm_of[to_hex(fill)] for fill in stay.get_facecolor()] == [0] * 6
    assert [path.get_extents().height > 0 for path in bonuses.get_paths()] == [True] + [False] * 5
    shares = np.reshape([p.get_extents().height for p in whole.collections[0].get_paths()], (3, -1))
    assert_allclose(shares / shares.sum(axis=0), np.repeat([[0.5], [0.5], [0]], 50, axis=1))

    own = Figure().add_subplot()
    assert plot_run(results, ax=own).axes == [own]
    with pytest.raises(ValueError, match="rounds must rise"):
        plot_run(results, rounds=(990, 1001))


def test_the_typical_seed_is_the_median_run():
    results = compare(ENV, ["random"], 9, {"horizon": 50, "means": "random"})
    median = results.final.sort_values("regret").iloc[4]
    assert plot_run(results).get_suptitle().endswith(f"seed {median['seed']}")


def test_many_arms_share_a_colour_and_are_numbered():
    results = compare(ENV, ["random"], 1, {"horizon": 60, "n_arms": 30})
    figure = plot_run(results)
    keys = [text.get_text() for text in figure.legends[0].get_texts()]
    assert (len(keys), keys[-1]) == (11, "other arms")
    names = results.settings["arm_names"]
    grey = {str(arm) for arm in results.plays["arm"] if names[arm] not in keys}
    assert grey
    assert grey <= set(texts(figure))


def test_a_report_does_without_an_optimum_that_is_out_of_reach(tmp_path):
    keywords = {"window": 40, "n_arms": 6, "horizon": 200}
    report(compare("Window-v0", [Stay], 2, keywords, notion="reward"), tmp_path, "svg")
    assert "optimal plan is not shown" in Page(tmp_path).text
    assert "with 0 switches" in (tmp_path / "run.svg").read_text()


class BrokenTrace(Stay):
    def trace(self):
        raise KeyError("no luck")


def test_an_error_in_a_replay_costs_a_report_only_that_agents_run(tmp_path):
    results = compare(ENV, [BrokenTrace, Stay], 1, {"horizon": 5})
    report(results, tmp_path, "svg")
    assert "No run of BrokenTrace is replayed: it raised KeyError" in Page(tmp_path).text
    assert ">Stay<" in (tmp_path / "run.svg").read_text()


def test_code_that_a_folder_names_runs_only_when_it_is_handed_back(project):
    Path("mine.py").write_text(MARKS_ITS_IMPORT)
    compare(ENV, {"mine.py:Mine": "mine.py:Mine", "other": "random"}, 2, {"horizon": 9}, out="runs")
    Path("imported").unlink()
    Path("mine.py").write_text(MARKS_ITS_IMPORT + "# edited, so that it would be imported again")
    results = load("runs")
    report(results, "runs", "svg")
    assert "No run of mine.py:Mine is replayed" in Page(Path("runs")).text
    with pytest.warns(UserWarning, match="leaves out 'mine.py:Mine'"):
        assert "other" in texts(plot_run(results))
    with pytest.raises(ValueError, match="with_code"):
        results.measure(switches=switches)
    assert not Path("imported").exists()
    measured = results.with_code("mine.py:Mine").measure(switches=switches)
    assert measured["switches"].tolist()[:2] == [0, 0]
