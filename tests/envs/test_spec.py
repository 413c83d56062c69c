"""What other libraries ask of an environment."""

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from fidelity_gym.rewards import Beta, Drift, Gaussian, Uniform
from fidelity_gym.shapes import Coupon, Cycle, Tiers
from fidelity_gym.wrappers import FeatureObservation, RecordRegret
from tests.helpers import assert_same, follow

TABLE = np.random.default_rng(0).random((4, 2))


@pytest.mark.parametrize(
    "keywords",
    [
        {"means": np.array([0.2, 0.7]), "horizon": np.int64(4), "noise": Beta(3)},
        {"means": Uniform(0.2, 0.4), "noise": [Gaussian(1, clip=False), "bernoulli"], "horizon": 4},
        {"fidelity": (Coupon(2), Tiers((0.5, 0.1), (1, 3)), Cycle((0, 1, 0.5))), "horizon": 4},
        {"fidelity": TABLE.T, "base_rewards": Drift(jitter=0.2)},
        {"base_rewards": TABLE, "fidelity": [np.linspace(0, 1, 4), {"kind": "step", "m": 1}]},
        {"base_rewards": pd.DataFrame(TABLE, columns=["red", "blue"]), "render_mode": "ansi"},
    ],
)
def test_a_spec_survives_json(keywords):
    env = FeatureObservation(RecordRegret(gymnasium.make("Loyalty-v0", **keywords)), blind=True)
    spec = EnvSpec.from_json(env.spec.to_json())
    again = gymnasium.make(spec)
    assert spec == env.spec == again.spec != gymnasium.make("Loyalty-v0").spec
    assert_same(follow(again, [0, 1, 1, 0]), follow(env, [0, 1, 1, 0]))
    assert again.render() == env.render()


def test_a_vector_spec_survives_json():
    env = gymnasium.make_vec("Window-v0", 2, means=TABLE[0], autoreset_mode=AutoresetMode.DISABLED)
    again = gymnasium.make_vec(EnvSpec.from_json(env.spec.to_json()))
    assert again.autoreset_mode is AutoresetMode.DISABLED
    assert_same(again.reset(seed=0), env.reset(seed=0))


def test_a_function_has_no_json_form():
    with pytest.raises(ValueError, match="fidelity holds a function"):
        gymnasium.make("Loyalty-v0", fidelity=lambda n: 0).spec.to_json()


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
@pytest.mark.parametrize("kind", [TypeError, ValueError])
def test_an_unknown_keyword_is_refused_in_pythons_words(make, kind):
    with pytest.raises(kind, match="unexpected keyword argument 'frameskip'"):
        make("Loyalty-v0", frameskip=1)
