"""The summary's statistics, and the tables."""

import csv
import io
import itertools
import shutil
import subprocess
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from agents.experiments import SweepResults, compare, load, sweep
from agents.experiments.analysis.statistics import interval, rests_on_few, student_quantile
from agents.experiments.setup.grid import COLUMNS
from tests.agents.experiments.players import Stay

ENV = "LoyaltyCoupon-v0"
FLAT = {"means": [0.9, 0.4], "fidelity": "linear:start=0,end=0"}


def wrong_on_seed_3(env, seed):
    return Stay(env, seed, int(seed == 3))


@pytest.fixture(scope="module")
def swept():
    agents = {"=a_b&c": wrong_on_seed_3, "worst": partial(Stay, arm=1), "oracle": "oracle"}
    plan = {"envs": [ENV, "Window-v0"], "agents": agents, "seeds": 20, "env_kwargs": FLAT}
    return sweep(plan | {"grid": {"horizon": [10, 100]}})


def test_the_summary_has_quantiles_and_flags_a_mean_that_one_run_carries(swept):
    rare, steady, _ = swept[ENV, 100].summary().to_dict("records")
    # 19 runs of 0 and one of 50: the 95th percentile lies 0.05 of the way between them.
    assert [rare[key] for key in ("regret", "median", "q95", "worst")] == pytest.approx(
        [2.5, 0, 2.5, 50]
    )
    assert (rare["fragile"], steady["fragile"]) == (True, False)
    table = swept[ENV, 100].table()
    assert "! 2.50" in table
    assert "use more seeds" in table
    assert "mean" not in table


@pytest.mark.parametrize("seeds", [20, 100, 1000])
def test_the_flag_catches_intervals_that_miss_and_spares_ordinary_runs(seeds):
    rng, rate = np.random.default_rng(0), 2 / seeds
    wrong = rng.random((seeds, 400)) < rate
    ordinary = rng.normal(10, 1, wrong.shape)
    samples = ordinary + seeds * 5 * wrong
    flagged = np.array(list(map(rests_on_few, samples.T)))
    _, low, high = interval(samples)
    missed = ~((low <= 20) & (high >= 20))
    assert (missed & ~flagged & wrong.any(axis=0)).mean() < 0.01 < 0.1 < missed.mean()
    assert np.mean(list(map(rests_on_few, ordinary.T))) < 0.03


def test_the_wide_table_has_a_row_a_cell_and_marks_the_best_learner(swept):
    lines = swept.table("markdown", layout="wide", labels={"worst": "B", ENV: "C"}).splitlines()
    assert lines[0] == r"| environment | T | notion | =a\_b\&c | B | oracle |"
    # The half-width is t(0.975, 19) = 2.093 times the standard error, 2.5.
    assert lines[3] == "| C | 100 | pseudo | † **2.50 ± 5.23** | 50.0 ± 0.0 | 0.00 ± 0.00 |"
    assert "* ! 2.50 ± 5.23" in swept.table(layout="wide")
    rows = list(csv.DictReader(io.StringIO(swept.table("csv", layout="wide"))))
    assert [row["best"] for row in rows] == ["'=a_b&c"] * 4
    assert float(rows[1]["'=a_b&c high"]) == pytest.approx(7.7326, abs=1e-4)


def test_separate_comparisons_join_in_one_table(swept):
    joined = SweepResults([("one", swept[ENV, 10]), ("two", compare(ENV, [Stay], 1, FLAT))])
    assert joined.table("markdown", layout="wide").splitlines()[3].endswith("|  | **0.00** |")


def test_new_labels_stay_text_unless_they_are_meant_as_maths(swept):
    options = {"layout": "wide", "labels": {"horizon": "$T$"}}
    assert r"& \$T\$ &" in swept.table("latex", **options)
    assert r"& $T$ & notion & =a\_b\&c &" in swept.table("latex", mathtext=True, **options)


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("ε-greedy α=0.1", r"$\varepsilon$-greedy $\alpha$=0.1"),
        ("Thé ΔA²", r"Th\'{e} $\Delta$A\textsuperscript{2}"),
        ("中", "{[}U+4E2D]"),
    ],
)
def test_latex_spells_other_scripts_in_ascii(name, latex):
    table = compare(ENV, {name: Stay}, 1, {"horizon": 2}).table("latex")
    assert f"\n{latex} &" in table
    assert table.isascii()


@pytest.mark.parametrize(
    "grid",
    [{"agents.arm": [1, 0]}, {"which": [{"which": arm, "agents.arm": arm} for arm in (1, 0)]}],
)
def test_the_values_of_an_agents_parameter_are_ranked_against_each_other(grid):
    keywords = FLAT | {"means": "random", "n_arms": 2}
    plan = {"envs": [ENV], "agents": [Stay], "seeds": 9, "env_kwargs": keywords}
    tuned = sweep(plan | {"grid": grid | {"horizon": [10, 30]}})
    (key,) = grid
    for horizon, rows in tuned.summary().groupby("horizon"):
        final = tuned.final[tuned.final["horizon"] == horizon]
        regrets = final.pivot(index="seed", columns=key, values="regret")
        best, other = regrets.mean().sort_values().index
        rows = rows.set_index(key)[["behind_low", "behind_high"]]
        assert_allclose(
            rows.loc[other], stats.ttest_rel(regrets[other], regrets[best]).confidence_interval()
        )
        assert_allclose(rows.loc[best], 0)
    assert tuned.table("markdown", layout="wide").count("**") == 2 * 2  # one value a horizon


def test_different_tables_are_neither_ranked_nor_fitted_together():
    tables = [np.tile([0.5, gap], (rounds, 1)) for rounds, gap in [(60, 0.6), (90, 0.9), (90, 0.7)]]
    plan = {"envs": [ENV], "agents": [Stay], "seeds": 1, "grid": {"base_rewards": tables}}
    unrelated = sweep(plan | {"env_kwargs": {"fidelity": FLAT["fidelity"]}})
    assert unrelated.summary()["behind"].tolist() == [0, 0, 0]
    assert unrelated.slopes()["slope"].isna().tolist() == [True] * 3


def test_no_key_of_a_grid_can_hide_a_column(swept):
    frames = swept.summary(), swept.final, swept.curves, swept.plays, swept.learning
    assert {column for frame in frames for column in frame} <= COLUMNS


@pytest.mark.filterwarnings("ignore:.*repeat")
def test_an_agent_whose_runs_do_not_repeat_is_marked(tmp_path):
    arms = itertools.cycle([0, 1])
    agents = {"shifty": lambda env, seed: Stay(env, seed, next(arms)), "steady": Stay}
    compare(ENV, agents, 1, FLAT | {"horizon": 5}, out=tmp_path)
    results = load(tmp_path)
    assert results.summary()["repeatable"].tolist() == [False, True]
    shifty, steady, note = results.table().splitlines()[1:]
    assert ("? " in shifty, "? " in steady, "do not repeat" in note) == (True, False, True)
    assert all("‡" in results.table(format, layout="wide") for format in ("markdown", "html"))
    assert r"\ddagger" in results.table("latex")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles(swept, tmp_path):
    # Every Latin, Greek and Cyrillic letter, the common symbols, and some that LaTeX lacks.
    codes = [*range(0x20, 0x500), *range(0x1E00, 0x2300), 0x4E2D, 0x1D6FC, 0x1F600]
    names = ["".join(map(chr, codes[i : i + 20])) for i in range(0, len(codes), 20)]
    foreign = SweepResults((name, swept[ENV, 10]) for name in names)
    tables = foreign.table("latex", layout="wide") + swept.table("latex")
    assert r"\toprule" in tables
    preamble = r"\documentclass{article}\usepackage{booktabs}"
    page = rf"{preamble}\begin{{document}}{tables}\end{{document}}"
    (tmp_path / "a.tex").write_text(page)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_long_names_are_cut_but_stay_apart():
    deep = "/home/someone/projects/fidelity/experiments/2026"
    names = [f"sb3:path={deep}/{run}/model.zip" for run in "ab"] + [
        f"{deep}/mine.py:Stay",
        "x" * 99,
    ]
    results = compare(ENV, dict.fromkeys(names, Stay), 1, {"horizon": 2})
    assert list(results.labels.values()) == [
        "sb3:path=…/a/model.zip",
        "sb3:path=…/b/model.zip",
        "…/mine.py:Stay",
        f"{'x' * 19}…{'x' * 20}",
    ]
    assert deep not in results.table()
    assert all(name in results.table("csv") for name in names)


@pytest.mark.parametrize("degrees", [1, 2, 3, 7, 19, 99, 999, 10**5, 10**7])
def test_students_quantile_is_scipys(degrees):
    tolerance = 1e-13 + 1e-14 * degrees
    assert student_quantile(degrees) == pytest.approx(stats.t.ppf(0.975, degrees), rel=tolerance)
