"""Models' parameters, formulas and users' units, from the keywords to the folder and the page."""

import json
import os
from typing import NamedTuple

import numpy as np
import pytest

from agents.experiments import compare, load, plot_run, report, sweep
from agents.experiments.analysis.example_runs import ExampleRuns
from agents.experiments.cli import main
from agents.experiments.figures.problem import draw_problem
from agents.experiments.storing import files
from fidelity_gym import models
from fidelity_gym.rewards import Resampled
from tests.agents.experiments.pages import Page

TWO_ROUNDS = {"horizon": 2, "means": [0.5, 0.25]}
DOLLARS = {"horizon": 200, "reward_range": (20, 40), "means": [30, 25]}
DOLLARS["fidelity"] = [np.full(200, -8.0), np.full(200, 5.0)]
MANY = np.linspace(0, 1, 101)


class Stay:
    def __init__(self, env, seed):
        pass

    def act(self, observation):
        return 0

    def observe(self, arm, reward, info):
        pass


def test_a_grid_sets_a_parameter_and_each_cell_keeps_its_own(tmp_path):
    plan = {"envs": ["Satiation-v0"], "agents": [Stay], "seeds": 1, "env_kwargs": TWO_ROUNDS}
    values = [0.25, {"retention": 0.5, "influence": 2}]
    sweep(plan | {"grid": {"retention": values}}, out=tmp_path)
    summary = load(tmp_path).summary("retention")
    # The second play of arm 0 loses influence × retention, and changing arms loses 0.25.
    assert summary["fidelity_reward"].tolist() == [-0.5 * 0.25, -2 * 0.5]
    assert summary[["retention", "regret"]].to_numpy().tolist() == [[0.25, 0], [0.5, 0.75]]


def test_a_label_that_is_another_models_parameter_is_only_a_label():
    grid = {"retention": [{"retention": 0.5, "horizon": 5}]}
    results = sweep({"envs": ["Loyalty-v0"], "agents": ["random"], "seeds": 1, "grid": grid})
    assert list(results) == [("Loyalty-v0 retention=0.5", 5)]


@pytest.mark.parametrize(
    ("keyword", "first", "second", "more"),
    [
        ("retention", 0.5, 0.6, {}),
        ("retention", MANY, MANY[::-1], {"n_arms": 101}),
        ("reward_range", (0, 1), (0, 2), {"means": [0.5, 0.25]}),
        ("noise", Resampled(MANY), Resampled(MANY**2), {}),
    ],
)
def test_a_keyword_tells_folders_apart_and_is_stored(keyword, first, second, more, tmp_path):
    def play(value):
        keywords = {"horizon": 9, keyword: value, **more}
        return compare("Satiation-v0", ["random"], 2, keywords, out=tmp_path, notion="reward")

    played = play(first)
    with pytest.raises(ValueError, match="holds different settings"):
        play(second)
    assert play(first).final.equals(played.final)
    assert load(tmp_path).replay("random", 1).equals(played.replay("random", 1))


def test_a_parameter_that_is_edited_later_stays_as_it_was_played():
    retention = np.array([0.5, 0.25])
    results = compare("Satiation-v0", ["random"], 1, TWO_ROUNDS | {"retention": retention})
    retention[0] = 1
    assert results.problem(0)[0].parameters["retention"] == [0.5, 0.25]
    assert "retention = [0.5, 0.25]" in results.title


def test_the_command_line_takes_parameters_and_a_range_and_the_page_shows_them(tmp_path, capsys):
    flags = "--horizon 5 --agents random --seeds 2 --retention 0.25 --reward-range -1,3 --workers 1"
    assert main(["compare", "Satiation-v0", *flags.split(), "--out", str(tmp_path)]) == 0
    assert "T = 5, retention = 0.25, influence = 0.5" in capsys.readouterr().out
    (tmp_path / "run.png").unlink()
    assert main(["report", str(tmp_path)]) == 0
    page = Page(tmp_path)
    page.assert_is_inert_and_whole()
    assert all(each in page.text for each in ("influence0.5", "reward_range[-1, 3]", "s_j"))
    assert (tmp_path / "run.png").exists()


def test_figures_are_in_the_users_units():
    results = compare("Loyalty-v0", [Stay], 2, DOLLARS)
    bonuses, means = draw_problem(ExampleRuns(results, ["Stay"])).axes
    assert bonuses.get_ylim()[0] < -8 < 5 < bonuses.get_ylim()[1]
    assert means.get_ylim()[1] > 30
    whole, close_up = plot_run(results).axes
    assert "average bonus, -8 to 5" in whole.get_xlabel()
    assert "4,400 = 6,000 base − 1,600 bonus" in whole.texts[-1].get_text()
    # Each of the two rows keeps to its own band.
    bands = [
        {int(y) for path in c.get_paths() for _, y in path.vertices} for c in close_up.collections
    ]
    assert bands == [{1}] * 3 + [{0}] * 3
    assert min(line.get_ydata().min() for line in whole.lines[::2]) >= 0


def test_small_units_keep_their_digits():
    keywords = {"horizon": 3, "reward_range": (0, 1e-4), "means": [0, 1e-4], "fidelity": [0] * 3}
    assert "0.00030" in compare("Loyalty-v0", [Stay], 1, keywords).table()


class Points(NamedTuple):
    plays: np.ndarray
    memory: np.ndarray

    def advance(self, arm):
        self.plays[arm] = min(self.plays[arm] + 1, self.memory[0])


class Capped(models.Model):
    name, History, n_means = "capped", Points, "spend in $ (5% back per $)"

    def initial_memory(self, problem):
        return [int(os.environ["CAP"])]


@pytest.fixture
def capped(monkeypatch):
    monkeypatch.setenv("CAP", "1")
    models.register(Capped)


def test_a_folder_refuses_a_model_that_behaves_differently(capped, monkeypatch, tmp_path):
    first = compare("Capped-v0", {"first": "random"}, 2, {"horizon": 20}, out=tmp_path)
    compare("Capped-v0", {"second": "random"}, 2, {"horizon": 20}, out=tmp_path)
    monkeypatch.setenv("CAP", "9")
    with pytest.raises(ValueError, match="pays other bonuses for the same plays"):
        compare("Capped-v0", {"third": "random"}, 2, {"horizon": 20}, out=tmp_path)
    with pytest.raises(ValueError, match="has changed since this run"):
        first.problem(0)
    assert list(load(tmp_path).notes) == ["first", "second"]


def test_the_probe_is_the_one_that_folders_hold(tmp_path):
    compare("Satiation-v0", ["random"], 1, {"horizon": 50}, out=tmp_path, notion="reward")
    (sketches,) = json.loads((tmp_path / "experiment.json").read_text())["sketches"]
    assert sketches["probe"][0] == pytest.approx(-0.0684042943056839, abs=1e-12)


def test_a_models_words_stay_text(capped, tmp_path):
    report(compare("Capped-v0", ["random"], 2, {"horizon": 20}), tmp_path, "svg")
    assert Capped.n_means in (tmp_path / "problem.svg").read_text("utf-8")


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_that_a_reader_holds_is_tried_again(refusals, monkeypatch, tmp_path):
    left, replace = iter(range(refusals)), os.replace

    def as_on_windows(source, target):
        if next(left, None) is not None:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)
    (path := tmp_path / "file").write_bytes(b"old")
    if refusals == 2:
        files.write_atomically(path, b"new")
    else:
        with pytest.raises(OSError, match="Access is denied; finished runs are safe"):
            files.write_atomically(path, b"new")
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [
        b"new" if refusals == 2 else b"old"
    ]
