"""RL agents under the delay model, and under models that users register."""

import gymnasium
import pytest
from stable_baselines3 import A2C

import agents
from agents.experiments import compare
from tests.helpers import play
from tests.made_up_models import Automaton, registered

TINY = "steps=80,n_envs=4,n_steps=10"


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
