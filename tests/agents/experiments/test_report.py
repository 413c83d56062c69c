"""Tables and figures."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from agents.experiments import compare, plot_plays, plot_regret, plot_scaling, report, sweep

ENV = "LoyaltyCoupon-v0"
NAMES = ["$x^$", "_a_b", "[red]c|d", "=1+1"]


@pytest.fixture(scope="module")
def awkward():
    table = pd.DataFrame(np.random.default_rng(0).random((30, 4)), columns=NAMES)
    return compare(ENV, dict.fromkeys(NAMES, "random"), 3, {"base_rewards": table})


@pytest.mark.parametrize(
    ("format", "cells"),
    [
        ("text", NAMES),
        ("markdown", [r"\$x^\$", r"\_a\_b", r"\[red\]c\|d", "=1+1"]),
        ("latex", [r"\$x\textasciicircum{}\$", r"\_a\_b", r"{[}red]c\textbar{}d", "=1+1"]),
    ],
)
def test_names_stay_text_in_tables(awkward, format, cells):
    assert all(cell in awkward.table(format) for cell in cells)


def test_a_spreadsheet_finds_no_formula(awkward):
    rows = list(csv.DictReader(io.StringIO(awkward.table("csv"))))
    assert [row["agent"] for row in rows] == [*NAMES[:3], "'=1+1"]
    assert float(rows[0]["regret"]) == pytest.approx(awkward.final["regret"][:3].mean())


def test_names_stay_text_in_figures(awkward, tmp_path):
    report(awkward, tmp_path, "svg")
    regret, plays = ((tmp_path / name).read_text() for name in ("regret.svg", "plays.svg"))
    for name in NAMES:
        assert f">{name}<" in regret
        assert plays.count(f">{name}<") == 5  # as a title, and as an arm in each of four panels


@pytest.mark.parametrize(("format", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_report_writes_every_file(format, start, tmp_path):
    paths = report(compare(ENV, ["ucb"], 1, {"horizon": 1}), tmp_path, format)
    assert [path.suffix for path in paths[:3]] == [".csv", ".md", ".tex"]
    assert [path.read_bytes()[:4] for path in paths[3:]] == [start, start]


def test_the_curve_is_the_mean_and_one_seed_has_no_band():
    results = compare(ENV, ["ucb"], 4)
    figure = plot_regret(results)
    assert isinstance(figure, Figure)
    (panel,) = figure.axes
    mean = results.curves.groupby("round")["regret"].mean()
    np.testing.assert_allclose(panel.lines[0].get_xydata(), mean.reset_index())
    assert len(panel.collections) == 1
    assert not plot_regret(compare(ENV, ["ucb"], 1)).axes[0].collections


def test_an_agent_keeps_its_colour():
    def colours(agents):
        lines = plot_regret(compare(ENV, agents, 1, {"horizon": 5})).axes[0].lines
        return dict(zip(agents, (line.get_color() for line in lines), strict=True))

    many, few = colours(["paper", "auto", "blind-ucb", "random"]), colours(["random", "blind-ucb"])
    assert few.items() <= many.items()
    assert len(set(many.values())) == 4


def test_plays_show_the_share_of_seeds_on_each_arm():
    keywords = {"means": [0.1, 0.9, 0.2], "fidelity": np.zeros(7)}
    image = plot_plays(compare(ENV, ["oracle"], 2, keywords)).axes[0].images[0]
    assert image.get_array().tolist() == [[0] * 7, [1] * 7, [0] * 7]


def test_scaling_is_log_log_with_the_slope():
    plan = {"envs": [ENV], "agents": ["random"], "seeds": 50, "grid": {"horizon": [10**3, 10**4]}}
    (panel,) = plot_scaling(sweep(plan)).axes
    assert (panel.get_xscale(), panel.get_yscale()) == ("log", "log")
    assert panel.get_legend().get_texts()[0].get_text() == "random: slope 1.00"
