"""Users' own algorithms on the compiled path."""

from functools import partial
from unittest.mock import Mock

import gymnasium
import numpy as np
import pytest

from agents import _mistakes
from agents.compiled import Algorithm, argmax, kernel
from agents.experiments import AgentFailure, compare
from tests.helpers import play, run_python

ENV = "LoyaltyDecreasing-v0"


def start(problem, *, arm=0):
    return (arm,)


@kernel
def choose(state, t, key):
    return state[0]


@kernel
def learn(state, t, arm, base, reward, key):
    pass


FIXED = Algorithm("fixed", start, choose, learn, ("decreasing loyalty",))


def test_parameters_reach_start_in_both_loops():
    factory, env = partial(FIXED, arm=2), gymnasium.make(ENV, horizon=5)
    plays = compare(ENV, [factory], 1, {"horizon": 5}).plays
    assert plays[["agent", "arm"]].to_numpy().tolist() == [["fixed", 2]] * 5
    assert play(env, factory(env, 0), 0)[0] == [2] * 5


def test_a_kernel_is_not_cached_with_the_globals_of_an_earlier_run(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import os\nfrom agents.compiled import kernel\nARM = int(os.environ['ARM'])\n"
        "@kernel\ndef choose(): return ARM\nprint(choose())"
    )
    assert [int(run_python("import mine", tmp_path, ARM=arm)) for arm in "02"] == [0, 2]


def test_a_kernel_that_does_not_compile_is_tried_once(monkeypatch):
    monkeypatch.setattr(_mistakes, "specialised", attempts := Mock(wraps=_mistakes.specialised))
    broken = Algorithm("broken", start, kernel(lambda state, t, key: state.absent), learn)
    with pytest.raises(AgentFailure, match=r"(?s)seed 0 and 49 more.*absent"):
        compare(ENV, [broken], 50)
    assert attempts.call_count == 1


def test_mistakes_are_named():
    with pytest.raises(AgentFailure, match="not an arm"):
        compare(ENV, [partial(FIXED, arm=3)], 1)
    with pytest.raises(ValueError, match="fixed can't play coupon subscription"):
        compare("SubscriptionCoupon-v0", [FIXED])
    with pytest.raises(ValueError, match="Did you mean 'coupon loyalty'"):
        Algorithm("mine", start, choose, learn, ("coupons loyalty",))
    with pytest.raises(ValueError, match="put @kernel"):
        Algorithm("mine", start, choose.py_func, learn)
    for values in ([np.nan, 1], [1, np.nan]):
        with pytest.raises(ValueError, match="NaN"):
            argmax(np.array(values), 0, 0)
