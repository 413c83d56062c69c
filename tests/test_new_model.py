"""A model is one class and one entry: the example of docs/architecture.md, played."""

import itertools
from typing import ClassVar, NamedTuple

import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec, make, make_vec

import agents
from fidelity_gym import envs, models, wrappers
from fidelity_gym.envs.presets import Preset
from fidelity_gym.shapes import Linear
from tests.helpers import follow, play


class Points(NamedTuple):
    plays: np.ndarray
    memory: np.ndarray

    def advance(self, arm):
        for other in range(len(self.plays)):
            self.plays[other] = max(self.plays[other] + (1 if other == arm else -1), 0)


def by_hand(arms, means):
    points, total = [0, 0], 0.0
    for arm in arms:
        total += means[arm] + 1 - points[arm] / 4
        points[arm], points[1 - arm] = points[arm] + 1, max(points[1 - arm] - 1, 0)
    return total


class Fading(models.Model):
    name, History = "fading", Points
    presets: ClassVar = {"general": lambda arm, n_arms, plays: Linear(1, 0)}

    def shown(self, history):
        return {"points": history.plays.copy()}

    def plays(self, observation):
        return observation["points"]

    def best_arms(self, problem, levels, horizon):
        sequences = itertools.product((0, 1), repeat=horizon)
        return np.array(max(sequences, key=lambda arms: by_hand(arms, levels[0])))

    def why_too_costly(self, problem, horizon, is_table):
        return None


def test_a_new_model_has_environments_wrappers_and_regret(monkeypatch):
    monkeypatch.setitem(models.MODELS, "fading", Fading())
    monkeypatch.setitem(envs.PRESETS, "Fading-v0", Preset("fading", "general"))
    keywords = {"preset": "Fading-v0", "horizon": 5, "means": [1, 0]}
    spec = EnvSpec(
        "Fading-v0", envs.FidelityEnv, kwargs=keywords, vector_entry_point=envs.FidelityVectorEnv
    )
    arms = [0, 0, 0, 1, 0]
    steps = follow(wrappers.FeatureObservation(wrappers.RecordRegret(make(spec))), arms)
    assert sum(step[1] for step in steps) == by_hand(arms, [1, 0]) == 7.75
    assert steps[-1][4]["regret"] == {"pseudo": 0.5}  # the best is 0, 1, 0, 0, 0
    assert steps[-1][0][-2:] == pytest.approx([3 / 5, 0])
    batch = follow(make_vec(spec, 2), [[arm, 1] for arm in arms])
    assert [step[1][0] for step in batch] == [step[1] for step in steps]
    env = make(spec)
    assert play(env, agents.make("oracle", env), 0)[1] == 8.25
