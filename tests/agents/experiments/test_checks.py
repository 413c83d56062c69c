"""Checking by playing: what a fingerprint can't see still gives no wrong number in silence."""

import itertools
import os
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from agents.experiments import AgentFailure, compare, load, sweep
from fidelity_gym.wrappers import RecordRegret, vector
from tests.agents.experiments.players import (
    Stay,
    Sticky,
    arms,
    assert_same_results,
    stored_agents,
)

ENV, SHORT = "LoyaltyCoupon-v0", {"horizon": 20}

pytestmark = [pytest.mark.usefixtures("project"), pytest.mark.filterwarnings("error::UserWarning")]


def from_environ(env, seed):
    return Stay(env, seed, int(os.getenv("ARM")))


def from_file(env, seed):
    return Stay(env, seed, int(Path("arm.txt").read_text()))


def set_arm(monkeypatch, arm):
    monkeypatch.setenv("ARM", str(arm))
    Path("arm.txt").write_text(str(arm))


@pytest.mark.parametrize("factory", [from_environ, from_file])
def test_an_agent_that_reads_its_surroundings_gets_no_stale_runs(factory, monkeypatch):
    for arm, more in ((1, {}), (1, {}), (2, {"mine #2": 3}), (1, {"mine #2": 3})):
        set_arm(monkeypatch, arm)
        results = compare(ENV, {"mine": factory, "ucb": "ucb"}, 3, SHORT, out="out")
        assert arms(results)["mine"] == arms(load("out"))["mine"] == {arm}
        assert stored_agents("out") == {"mine": 3, "ucb": 3} | more


def test_a_change_in_one_early_round_is_found(monkeypatch):
    class Once(Stay):
        def act(self, observation):
            return int(os.getenv("ARM")) if observation["counts"].sum() == 3 else 0

    def run(out=None):
        return compare(ENV, [Once], 1, {"horizon": 3000}, out=out)

    for arm in (0, 1):
        set_arm(monkeypatch, arm)
        assert_same_results(run("out"), run())


def test_a_changed_wrapper_outdates_every_agent(monkeypatch):
    class Shifted(gymnasium.ActionWrapper):
        def action(self, action):
            return action if action == 0 else int(os.getenv("ARM"))

    def run(line_up):
        return compare(lambda: Shifted(gymnasium.make(ENV, **SHORT)), line_up, 2, out="out")

    set_arm(monkeypatch, 1)
    run([Stay, "random", Sticky])
    set_arm(monkeypatch, 2)
    assert arms(run([Stay, "random"])) == arms(load("out")) == {"Stay": {0}, "random": {0, 2}}
    assert {"Stay #2", "Sticky"} < set(stored_agents("out"))


def test_a_sweep_never_joins_versions_that_only_a_replay_tells_apart(monkeypatch):
    for arm, horizons in ((1, [5, 9]), (2, [5])):
        set_arm(monkeypatch, arm)
        plan = {"envs": [ENV], "agents": [from_environ], "seeds": 1, "grid": {"horizon": horizons}}
        sweep(plan, out="out")
    assert set(load("out").plays["arm"]) == {2}


def test_a_mark_from_a_later_cell_is_stored_in_an_earlier_one():
    plan = {"envs": [ENV], "agents": {"mine": settles_after((6, 7))}, "seeds": 3}
    with pytest.warns(UserWarning, match="does not repeat"):
        sweep(plan | {"grid": {"horizon": [5, 6]}}, out="out")
    with pytest.warns(UserWarning, match="does not repeat"):
        assert not load(f"out/{ENV}-T5").summary()["repeatable"].item()


def one_agent_for_all_seeds():
    agent = Sticky(gymnasium.make(ENV), 0)
    return lambda env, seed: agent


def counting_episodes():
    episodes = itertools.count()
    return lambda env, seed: Stay(env, seed, min(next(episodes), 1))


def unseeded():
    return lambda env, seed: Sticky(env, None)


@pytest.mark.parametrize("seeds", [1, 5])
@pytest.mark.parametrize("build", [one_agent_for_all_seeds, counting_episodes, unseeded])
def test_an_agent_that_does_not_repeat_is_marked_for_good(build, seeds):
    run = partial(compare, ENV, {"mine": build(), "good": Sticky}, seeds, {"horizon": 100})
    for use in (partial(run, out="out"), partial(run, out="out"), partial(load, "out")):
        with pytest.warns(UserWarning, match="'mine' does not repeat.*outlives an episode") as seen:
            results = use()
        assert [warning.filename for warning in seen] == [__file__]
        assert results.summary()["repeatable"].tolist() == [False, True]
    assert stored_agents("out") == {"mine": seeds, "good": seeds}


def test_a_wrapper_that_does_not_repeat_is_found_with_a_built_in_agent():
    class Shaky(gymnasium.ActionWrapper):
        def action(self, action):
            return np.random.default_rng().integers(3)

    with pytest.warns(UserWarning, match="'random' does not repeat"):
        compare(lambda: Shaky(gymnasium.make(ENV, horizon=50)), ["random"], 2)


@pytest.mark.parametrize(
    ("seeds", "horizon", "after_play", "before_reuse"),
    [(100, 50, 0.02, 0.01), (1, 150_000, 0.1, 0.4)],
)
def test_the_checks_play_a_small_share_of_the_rounds(seeds, horizon, after_play, before_reuse):
    rounds = [0]

    class Counted(Stay):
        def observe(self, action, reward, info):
            rounds[0] += 1

    def share_played():
        before = rounds[0]
        compare(ENV, [Counted], seeds, {"horizon": horizon}, out="out")
        return (rounds[0] - before) / (seeds * horizon)

    assert 1 < share_played() <= 1 + after_play
    assert 0 < share_played() <= before_reuse


class Tampers:
    """Takes back a play, so that the environment pays another bonus than the rule does."""

    def __init__(self, env, seed):
        self.env = env.unwrapped

    def act(self, observation):
        self.env._history.plays[:] = 0
        return 0

    def observe(self, action, reward, info):
        pass


def test_an_episode_must_pay_what_is_scored():
    keywords = {"horizon": 3, "means": [1, 1], "fidelity": [1, 0, 0]}
    with pytest.raises(AgentFailure, match="paid 6, but its arms earn 4"):
        compare("Loyalty-v0", [Tampers], 1, keywords)
    env = RecordRegret(gymnasium.make("Loyalty-v0", **keywords))
    agent, _ = Tampers(env, 0), env.reset()
    for _ in range(2):
        env.step(agent.act(None))
    with pytest.raises(RuntimeError, match="paid 3, but its arms earn 1"):
        env.step(agent.act(None))
    envs = vector.RecordRegret(gymnasium.make_vec("Loyalty-v0", 2, **keywords))
    envs.reset()
    for _ in range(2):
        envs.step([0, 0])
    other = gymnasium.make("Loyalty-v0", **keywords | {"fidelity": [1, 1, 0]})
    envs.unwrapped.games = (other.ledger.game,) * 2
    with pytest.raises(RuntimeError, match="paid 1, but its arms earn 2"):
        envs.step([0, 0])


def test_the_problem_of_results_is_the_one_that_was_played():
    means, bonus = np.array([0.9, 0.1]), [0.5]
    keywords = {"means": means, "fidelity": lambda n: bonus[0], "horizon": 9}
    results = compare("Loyalty-v0", ["random"], 2, keywords)
    drawn = compare(
        "Loyalty-v0", ["random"], [20], instances=lambda rng: keywords | {"means": [*means]}
    )
    means[0] = 0.2
    assert results.problem(0)[1].tolist() == [0.9, 0.1]
    bonus[0] = 0.25
    for changed, seed in (results, 0), (drawn, 20):
        with pytest.raises(ValueError, match="the environment has changed"):
            changed.problem(seed)


def settles_after(episodes):
    """An agent that counts its episodes, and plays another arm in the first few."""
    started = []

    def settling(env, seed):
        started.append(seed)
        return Stay(env, seed, int(episodes[0] <= len(started) <= episodes[1]))

    return settling


@pytest.mark.parametrize("episodes", [(1, 2), (6, 7)])  # in the first cell, or in the second
def test_an_agent_that_fails_to_repeat_in_one_cell_is_marked_in_all(episodes):
    line_up = {"mine": settles_after(episodes), "good": Stay, "random": "random"}
    plan = {"envs": [ENV], "agents": line_up, "seeds": 3, "grid": {"horizon": [5, 6, 7]}}
    for use in (partial(sweep, plan, out="out"), partial(load, "out"), partial(sweep, plan)):
        with pytest.warns(UserWarning, match="'mine' does not repeat"):
            results = use()
        assert results.summary()["repeatable"].tolist() == [False, True, True] * 3
        assert not results[ENV, 5].can_replay("mine")
