"""A row says what played: a spec that reproduces it, its revision, and a missing guarantee."""

import json
import re

import gymnasium
import pytest

import agents
from agents.algorithms import ALGORITHMS
from agents.experiments import compare, load, sweep
from tests.agents.experiments.players import Stay

SHORT = {"horizon": 200}


def shown(results, name):
    return re.search(rf"^{re.escape(name)} \((.*?)\)", results.table(), re.M)[1]


@pytest.mark.parametrize(
    ("env_id", "name"),
    [
        ("LoyaltyDecreasing-v0", "auto"),
        ("LoyaltyDecreasing-v0", "auto:lookahead=false"),
        ("LoyaltyDecreasing-v0", "paper:alpha=0.5"),
        pytest.param("SubscriptionStepAdversarial-v0", "auto", marks=pytest.mark.slow),
        pytest.param("LoyaltyIncreasingAdversarial-v0", "blind", marks=pytest.mark.slow),
    ],
)
def test_the_spec_in_a_row_reproduces_it(env_id, name):
    results = compare(env_id, [name], 5, SHORT)
    again = compare(env_id, [shown(results, name)], 5, SHORT)
    assert again.final["regret"].tolist() == results.final["regret"].tolist()
    assert results.labels[name] == f"{name} ({shown(results, name)})"
    assert results.notes[name] == agents.make(name, gymnasium.make(env_id, **SHORT)).name


def test_the_spec_has_what_a_grid_sets():
    plan = {"envs": ["LoyaltyDecreasing-v0"], "agents": ["paper"], "seeds": 1, "env_kwargs": SHORT}
    summary = sweep(plan | {"grid": {"agents.paper.alpha": [0.5, 2]}}).summary()
    assert summary["spec"].tolist() == ["raw-ucb:alpha=0.5", "raw-ucb:alpha=2"]


def test_a_row_shows_the_revision_of_its_algorithm():
    results = compare("LoyaltyDecreasing-v0", ["auto", "random", Stay], 1, SHORT)
    revision = ALGORITHMS["kl-ucb"].revision_for(results.problem(0)[0])
    assert results.summary()["revision"].fillna(0).tolist() == [revision, 1, 0]
    assert re.search(rf"agent +revision .*\nauto \S+ +{revision} ", results.table())


def test_a_folder_that_has_only_fingerprints_says_what_played(tmp_path):
    compare("LoyaltyDecreasing-v0", ["random"], 1, SHORT, out=tmp_path)
    header = json.loads((path := tmp_path / "experiment.json").read_text())
    header["agents"]["random"] = {
        "given": "auto:budget=5",
        "note": "trust",
        "knows_more": False,
        "fingerprint": "revision 2 with {'trusted': 'kl-ucb:lookahead=true', 'safe': 'none'}",
    }
    path.write_text(json.dumps(header))
    row = load(tmp_path).summary().iloc[0]
    assert row["spec"] == "trust:trusted=kl-ucb:lookahead=true,safe=none,budget=5"
    assert (row["revision"], row["lacks_guarantee"]) == (2, True)


@pytest.mark.slow
def test_a_row_says_when_there_is_no_guarantee():
    line_up = {"safe": "auto", "unsafe": "auto:safe=none", "blind": "blind"}
    results = compare("SubscriptionStepAdversarial-v0", line_up, 1, SHORT)
    assert results.summary()["lacks_guarantee"].tolist() == [False, True, True]
    for format in ("text", "markdown", "latex", "html"):
        assert "has no guarantee" in results.table(format)
    assert "guarantee" not in compare("LoyaltyIncreasing-v0", ["blind"], 1, SHORT).table()


@pytest.mark.parametrize("keywords", [{}, {"n_arms": 30, "window": 30}])
def test_oracle_is_listed_only_where_it_can_play(keywords):
    env = gymnasium.make("Window-v0", **keywords)
    try:
        can_play = bool(agents.make("oracle", env))
    except ValueError:
        can_play = False
    assert ("oracle" in agents.names(env)) == can_play == (not keywords)
