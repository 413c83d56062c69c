"""The files of a report: tables, figures and the page."""

import base64
import csv
import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from agents.experiments import Results, compare, load, report, sweep
from agents.experiments.cli import main
from tests.agents.experiments.pages import HOSTILE, Page, assert_fits_a_browser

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
        assert (tmp_path / "run.svg").read_text().count(f">{name}<") == 2  # an agent and an arm
        assert plays.count(f">{name}<") == 5  # as a heading, and as an arm in each of four bands


@pytest.mark.parametrize(("format", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_report_writes_every_file(format, start, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    paths = report(compare(ENV, ["ucb"], 1, {"horizon": 1}), "~/out", format)
    assert {path.parent for path in paths} == {tmp_path / "out"}
    if format == "pdf":  # which a browser can't show as a picture
        assert {source[:18] for source in Page(tmp_path / "out").sources} == {"data:image/svg+xml"}
    assert [path.suffix for path in paths[:3]] == [".csv", ".md", ".tex"]
    assert [path.stem for path in paths[3:]] == ["regret", "plays", "problem", "run"]
    assert {path.read_bytes()[:4] for path in paths[3:]} == {start}


def test_each_figure_is_drawn_once_and_the_page_holds_it(awkward, tmp_path, monkeypatch):
    drawn, draw = [], Figure.draw
    monkeypatch.setattr(Figure, "draw", lambda self, to: drawn.append(self) or draw(self, to))
    report(awkward, tmp_path)
    assert len(drawn) == 4
    held = [base64.b64decode(source.partition(",")[2]) for source in Page(tmp_path).sources]
    assert held == [
        (tmp_path / f"{name}.png").read_bytes() for name in ("problem", "run", "regret")
    ]


def test_a_users_style_outranks_ours(awkward, tmp_path):
    with matplotlib.rc_context({"legend.fontsize": 13}):
        before = dict(matplotlib.rcParams)
        report(awkward, tmp_path, "svg")
        assert dict(matplotlib.rcParams) == before
    assert "13px" in (tmp_path / "regret.svg").read_text()


def test_the_page_has_the_numbers_the_versions_and_the_command(tmp_path):
    typed = ["compare", ENV, "--agents", "ucb,random", "--seeds", "5", "--out", str(tmp_path)]
    assert main(typed) == 0
    page, regrets = Page(tmp_path), compare(ENV, ["ucb"], 5).final["regret"]
    row, split = (row for row in page.rows if row[0] == "ucb")
    parts = load(tmp_path).measure(agents="ucb", bonus=lambda run: run["fidelity_reward"].sum())
    assert split[2] == f"{parts['bonus'].mean():.1f}"
    assert row[1].startswith(f"{regrets.mean():.1f} ")
    assert row[-3:] == [f"{regrets.max():.1f}", "5", "1"]
    assert np.__version__ in page.text
    assert f"fidelity-gym compare {ENV} --agents ucb,random --seeds 5" in page.text


def test_a_report_makes_no_frame_with_a_row_for_each_run_and_round(tmp_path, monkeypatch):
    for frame in ("plays", "curves"):
        monkeypatch.setattr(Results, frame, None)
    assert report(compare(ENV, ["random"], 2, {"horizon": 5}), tmp_path, "svg")


def test_a_large_sweep_lists_every_cell_and_draws_a_few(tmp_path):
    plan = {"envs": [ENV], "agents": ["random"], "seeds": 2, "grid": {"horizon": range(2, 22)}}
    report(sweep(plan), tmp_path, "svg")
    page = Page(tmp_path)
    page.assert_is_inert_and_whole()
    assert sum(row[0].startswith(ENV) for row in page.rows) == 20
    assert "6 of the 20 settings" in page.text
    assert (tmp_path / "regret.svg").read_text().count(f">{ENV}, T = ") == 6


@pytest.fixture(scope="module", params=["compare", "sweep"])
def hostile_folder(request, tmp_path_factory):
    folder, agents = tmp_path_factory.mktemp("page"), {HOSTILE: "ucb", "x" * 200: "random"}
    if request.param == "compare":
        table = pd.DataFrame(np.eye(2), columns=[HOSTILE, "b"])
        results = compare(ENV, agents, 2, {"base_rewards": table})
    else:
        plan = {"name": HOSTILE, "envs": [ENV], "agents": agents, "seeds": 1}
        results = sweep(plan | {"grid": {"n_arms": [2, 3]}})
    report(results, folder, command=HOSTILE)
    return folder


def test_names_stay_text_on_the_page(hostile_folder):
    page = Page(hostile_folder)
    assert HOSTILE in page.text
    page.assert_is_inert_and_whole()


def test_the_page_fits_a_browser(hostile_folder):
    assert_fits_a_browser(hostile_folder, images=len(Page(hostile_folder).sources))
