"""RL agents under the delay model, models that users register, formulas and other units."""

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import A2C

import agents
from agents.experiments import compare
from agents.rl import train
from tests.helpers import play
from tests.made_up_models import Automaton, Tally, registered

TINY = "steps=80,n_envs=4,n_steps=10"


@pytest.mark.slow
def test_ppo_learns_to_let_arms_rest():
    # Rotating over the three arms earns 1.0 a round, random play 0.73, and arm 0 alone 0.6.
    keywords = {"means": [0.6, 0.5, 0.1], "fidelity": [0, 0.3, 0.6], "horizon": 30}
    final = compare("Delay-v0", ["ppo:steps=20000,gamma=0.8"], 2, keywords).final
    assert final["regret"].mean() < 0.1 * 30


def test_shaping_is_refused_where_n_is_no_count_of_plays():
    with pytest.raises(ValueError, match="unlike the delay model"):
        agents.make("ppo:shaping=true", gymnasium.make("Delay-v0"))


@pytest.mark.parametrize("entry", ["a2c:protocol=online", f"a2c:{TINY},protocol=meta"])
def test_agents_play_under_noise_on_the_total_reward(entry):
    noise = {"kind": "bernoulli", "total": True}
    env = gymnasium.make("Delay-v0", horizon=12, means=[0.1, 0], fidelity=[0, 0.9], noise=noise)
    assert len(play(env, agents.make(entry, env, seed=0), 0)[0]) == 12


def test_a_users_model_may_have_any_memory_and_is_trained_on_again_once_edited(monkeypatch):
    trainings, learn = [], A2C.learn
    monkeypatch.setattr(A2C, "learn", lambda *a, **k: trainings.append(1) or learn(*a, **k))
    for seed in (0, 0, 1):
        with registered(Automaton(seed)):  # 25 numbers of memory, for 3 arms
            env = gymnasium.make("Automaton-v0", horizon=12)
            assert len(play(env, agents.make(f"a2c:{TINY}", env, seed=0), 0)[0]) == 12
    assert len(trainings) == 2


@pytest.mark.slow
def test_ppo_learns_the_formulas_of_instances_that_it_never_met():
    def draw(rng):
        return {"means": [0.5] * 3, "influence": rng.permutation([0.0, 2.0, 2.0])}

    line_up = ["ppo:steps=4000,n_envs=40,batch_size=200", "random"]
    results = compare("Satiation-v0", line_up, 20, {"horizon": 6}, instances=draw)
    ours, random = results.summary()["regret"]
    assert ours < 0.2 * random


@pytest.mark.slow
@pytest.mark.parametrize("entry", ["a2c:protocol=online", f"a2c:{TINY}", f"dqn:{TINY},blind=true"])
def test_agents_play_a_formula_whose_state_has_any_shape(entry):
    with registered(Tally()):
        results = compare("Tally-v0", [entry], 1, {"horizon": 8, "weights": [0.5, -3.0]})
        assert results.replay(entry, 0)["arm"].tolist() == results.plays["arm"].tolist()


def in_units(scale, shift):
    """A problem whose numbers are exact in binary, so that other units round no differently."""
    return {
        "horizon": 16,
        "means": np.array([0.75, 0.25]) * scale + shift,
        "fidelity": np.tile([[0, 0.25], [0.5, 1]], 8) * scale - shift,
        "reward_range": (shift, scale + shift),
    }


@pytest.mark.parametrize("options", ["protocol=online", TINY, f"{TINY},blind=true", None])
def test_other_units_change_only_the_scale_of_regret(options):
    def results(keywords):
        entry = f"a2c:{options}" if options else train("Subscription-v0", f"a2c:{TINY}", **keywords)
        return compare("Subscription-v0", {"rl": entry}, 3, keywords)

    plain, other = results(in_units(1, 0)), results(in_units(64, -32))
    assert other.plays["arm"].tolist() == plain.plays["arm"].tolist()
    assert other.final["regret"].tolist() == pytest.approx(64 * plain.final["regret"])
