import json

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fidelity_gym.shapes import Coupon, Cycle, Geometric, Linear, Power, Step, Tiers


@pytest.mark.parametrize(
    ("shape", "values"),
    [
        (Linear(), [0, 0.25, 0.5, 0.75, 1]),
        (Linear(1, 0.2, over=3), [1, 0.6, 0.2, 0.2, 0.2]),
        (Geometric(0.5), [1, 0.5, 0.25, 0.125, 0.0625]),
        (Geometric(0.5, start=0, end=0.8), [0, 0.4, 0.6, 0.7, 0.75]),
        (Power(2, 0.5), [0.02, 0.08, 0.18, 0.32, 0.5]),
        (Power(-1, 0.6), [0.6, 0.3, 0.2, 0.15, 0.12]),
        (Step(2, 0.3), [0, 0, 0.3, 0.3, 0.3]),
        (Step(9), [0, 0, 0, 0, 0]),
        (Coupon(1, 0.4), [0.4] * 5),
        (Coupon(2, 0.8), [0, 0.8, 0, 0.8, 0]),
        (Tiers([0.1, 0.9, 0.5]), [0.1, 0.9, 0.5, 0.5, 0.5]),
        (Tiers([0.1, 0.9], starts=[1, 4]), [0.1, 0.1, 0.1, 0.9, 0.9]),
    ],
)
def test_values_by_hand_and_through_json(shape, values):
    assert shape.table(5) == pytest.approx(values)
    env = gymnasium.make("Loyalty-v0", horizon=5, fidelity=json.loads(json.dumps(shape.to_json())))
    assert env.unwrapped.problem.fidelity[0] == pytest.approx(values)


@given(st.floats(0, 1), st.floats(0, 1), st.floats(0, 1), st.integers(1, 3_000))
def test_rounding_keeps_a_shape_monotone_and_in_range(start, end, rate, horizon):
    for shape in (Linear(start, end), Geometric(rate, start, end)):
        values = shape.table(horizon)
        assert np.all(np.diff(values) * np.sign(end - start) >= 0)
        assert min(start, end) <= values.min() <= values.max() <= max(start, end)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Linear(0, np.inf), "end.*inf"),
        (lambda: Geometric(float("nan")), "rate.*nan"),
        (lambda: Step(-1), "m must.*-1"),
        (lambda: Tiers([]), "values"),
        (lambda: Tiers([0.1, 0.2], starts=[2, 3]), "starts must rise from 1"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_cycle_repeats_and_a_coupon_is_one():
    assert Cycle((0.1, 0.5, 0)).table(7).tolist() == [0.1, 0.5, 0, 0.1, 0.5, 0, 0.1]
    assert Cycle((0, 0, 0.5)).table(8).tolist() == Coupon(3, 0.5).table(8).tolist()
