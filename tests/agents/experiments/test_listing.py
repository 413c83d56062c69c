"""`fidelity-gym list`: what it prints can be typed back in."""

import os
import re
import subprocess
import sys

import gymnasium
import pytest
from numpy.testing import assert_allclose

import agents
from agents.experiments.cli import flags, main
from fidelity_gym import ENV_IDS


@pytest.fixture
def listed(capsys):
    def listed(*name):
        assert main(["list", *name]) == 0
        return capsys.readouterr().out

    return listed


def section(text, title):
    return re.search(rf"^{title}.*:\n((  .*\n)+)", text, re.M)[1]


def pairs(text, title):
    return dict(line.split(maxsplit=1) for line in section(text, title).splitlines())


def test_the_list_has_every_id_and_agent_and_no_paper_for_a_window(listed):
    text = listed("--all")
    assert {*ENV_IDS, *agents.names()} <= set(re.findall(r"[\w-]+", text))
    assert pairs(text, "The window model")["WindowDecreasing-v0"].startswith("pseudo regret; auto")


def test_our_own_algorithms_are_listed_only_on_request(listed):
    text, whole = listed(), listed("--all")
    assert {"exp4", "lazy-ewa", "ucb"} <= set(re.findall(r"[\w-]+", section(text, "The paper's")))
    words = set(re.findall(r"[\w-]+", text))
    assert {"paper", "auto", "anytime", "blind", "blind-ucb", "random", "ppo"} <= words
    assert not {"quota-ucb", "blind-runs", "blind-plan"} & words
    assert "kl-ucb" in section(whole, "Ours for stochastic")
    assert "quota-ucb" in section(whole, "Superseded")


def test_a_closed_pipe_is_no_error():
    code = "from agents.experiments.cli import main; raise SystemExit(main())"
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(
        [sys.executable, "-c", code, "list", "oracle"], stdout=writing, stderr=subprocess.PIPE
    )
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_an_ids_defaults_make_the_same_environment(env_id, listed):
    text, preset = listed(env_id), gymnasium.make(env_id)
    keywords = {
        key: flags.list_or_value(value)
        if key != "base_rewards" and "fidelity" not in key
        else value
        for key, value in pairs(text, "Defaults").items()
    }
    shapes = [keywords.pop(key) for key in list(keywords) if key.startswith("fidelity")]
    fidelity = shapes if shapes[1:] else next(iter(shapes), None)
    typed = gymnasium.make(env_id, fidelity=fidelity, **keywords)
    assert {"horizon", "n_arms", *preset.unwrapped.problem.parameters} < keywords.keys()
    assert bool(shapes) == preset.unwrapped.problem.has_table
    assert_allclose(typed.unwrapped.problem.bonus_table, preset.unwrapped.problem.bonus_table)
    for env in (typed, preset):
        env.reset(seed=0)
    assert [typed.step(1)[1] for _ in range(9)] == pytest.approx(
        [preset.step(1)[1] for _ in range(9)]
    )
    assert re.sub(r"\(.*?\)|,", "", section(text, "Agents")).split() == agents.names(preset)


def test_an_id_shows_its_headline_notion(listed):
    assert (
        pairs(listed("SubscriptionDecreasingAdversarial-v0"), "Notions")["headline"] == "periodic"
    )


def test_an_agent_shows_its_parameters_and_where_it_plays(listed):
    text = listed("fewa")
    assert pairs(text, "Parameters").items() >= {"alpha": "0.06", "efficient": "false"}.items()
    assert "LoyaltyDecreasing-v0" in section(text, "Environments")
    assert "Subscription" not in section(text, "Environments")
    assert pairs(listed("paper"), "It plays")["LoyaltyDecreasing-v0"] == "raw-ucb"


@pytest.mark.parametrize(
    ("name", "parameter"), [("oracle", "notion"), ("ppo", "learning_rate"), ("sb3", "path")]
)
def test_agents_that_are_no_algorithm_show_theirs_too(name, parameter, listed):
    assert parameter in pairs(listed(name), "Parameters")


def test_an_unknown_name_gets_the_nearest(capsys):
    assert main(["list", "fewer"]) == 2
    assert "Did you mean 'fewa'?" in capsys.readouterr().err
