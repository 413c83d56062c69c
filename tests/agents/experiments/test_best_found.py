"""Regret against the best plan found is a lower bound, and everything that shows it says so."""

import gymnasium
import numpy as np
import pytest

from agents.experiments import (
    compare,
    load,
    plot_distribution,
    plot_regret,
    plot_run,
    plot_scaling,
    report,
    sweep,
)
from fidelity_gym.regret import _best_found
from tests.agents.experiments.pages import Page
from tests.agents.experiments.players import Stay

ENV, BOUND, BEATEN = "Satiation-v0", "lower bound on the true regret", "beats the best plan found"
FORMATS = "text", "markdown", "latex", "html"
PLAN = {"envs": [ENV], "seeds": 2, "notion": "best_found", "grid": {"horizon": [30, 40]}}


@pytest.fixture(autouse=True)
def poor_search(monkeypatch):
    """It finds only the plan of staying on arm 0, which any mix of arms beats."""

    def stay(problem, levels, horizon):
        arms = np.zeros(horizon, np.int64)
        yield arms, np.cumsum(levels[0, 0] + problem.bonuses_along(arms))

    monkeypatch.setattr(_best_found, "_plans", stay)
    monkeypatch.setattr(_best_found, "_searched", _best_found._searched.__wrapped__)


@pytest.mark.parametrize(("agent", "beats_plan"), [(Stay, False), ("random", True)])
def test_every_table_and_plot_says_so(agent, beats_plan, tmp_path):
    swept = sweep(PLAN | {"agents": {"mine": agent}})
    cell = swept[ENV, 40]
    assert cell.summary()["beats_plan"].item() == beats_plan
    assert swept.slopes()["lower_bound"].all()
    texts = [swept.table(f, layout=layout) for f in FORMATS for layout in ("long", "wide")]
    texts += [plot_regret(cell).axes[0].get_ylabel(), plot_scaling(swept).axes[0].get_ylabel()]
    texts += [plot_distribution(cell).axes[0].get_xlabel()]
    for results in (swept, cell):
        report(results, tmp_path, "svg")
        texts.append(Page(tmp_path).text)
    assert [(BOUND in text, BEATEN in text) for text in texts] == [(True, beats_plan)] * len(texts)
    assert all("lower_bound" in swept.table("csv", layout=each) for each in ("long", "wide"))
    assert plot_run(cell).axes[0].texts[0].get_text() == "best plan found"


def test_regret_is_the_plans_total_less_the_agents():
    results = compare(ENV, ["random"], 1, {"horizon": 30}, notion="best_found")
    problem, means = gymnasium.make(ENV, horizon=30).unwrapped.problem, results.problem(0)[1]
    plan, arms = [0] * 30, results.replay("random", 0)["arm"].to_numpy()
    totals = [(means[each] + problem.bonuses_along(each)).sum() for each in (plan, arms)]
    assert results.final["regret"].item() == pytest.approx(totals[0] - totals[1])


def test_another_revision_of_the_search_does_not_join_a_folder(monkeypatch, tmp_path):
    def play(seeds):
        return compare(ENV, ["random"], seeds, {"horizon": 30}, out=tmp_path, notion="best_found")

    play(1)
    revision = play(2).settings["best_found_revision"]
    monkeypatch.setattr("agents.experiments.setup.settings.BEST_FOUND_REVISION", revision + 1)
    with pytest.raises(ValueError, match=f"best_found_revision is {revision} there"):
        play(3)
    assert len(load(tmp_path).final) == 2
