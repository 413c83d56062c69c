"""A user's model that would give a wrong regret is refused."""

from typing import NamedTuple

import gymnasium
import numpy as np
import pytest

from agents.experiments import compare
from fidelity_gym import Problem, models, regret
from fidelity_gym._core import WrongOptimum
from fidelity_gym.models import _checks
from fidelity_gym.shapes import Linear, Step
from tests.made_up_models import registered


class Card(NamedTuple):
    """Counts plays, and starts again after `memory[0]` of them."""

    plays: np.ndarray
    memory: np.ndarray

    def advance(self, arm):
        self.plays[arm] = (self.plays[arm] + 1) % self.memory[0]


def card(size, **attributes):
    members = {"name": "card", "History": Card, "initial_memory": lambda *_: [size]}
    return registered(type("Mine", (models.Model,), members | attributes))


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        ({"counts_plays": True}, "counts_plays, which is false in round 701 "),
        ({"caps_plays": True}, "caps_plays, which is false in round 700 "),
    ],
)
def test_a_claim_is_tested_up_to_the_horizon(claim, message):
    with card(700, **claim):
        assert gymnasium.make("Card-v0", horizon=690).unwrapped.problem.model == "card"
        with pytest.raises(ValueError, match=message):
            gymnasium.make("Card-v0", horizon=1000)


class Late(NamedTuple):
    plays: np.ndarray
    memory: np.ndarray

    def advance(self, arm):
        self.memory[0] = min(self.memory[0] + 1, 300)
        is_late = self.memory[0] == 300
        self.plays[arm] = is_late + is_late  # 1 for NumPy, and 2 for Numba


def test_a_rule_must_mean_the_same_in_python_and_compiled():
    with card(0, History=Late), pytest.raises(ValueError, match="first seen in round 300 "):
        gymnasium.make("Card-v0", horizon=400)


def test_a_real_number_is_not_cut_short():
    def advance(self, arm):
        self.plays[arm] = 0.5 * self.plays[arm] + 1

    with (
        card(0, History=type("Halving", (Card,), {"advance": advance})),
        pytest.raises(ValueError, match=r"in round 2.*stores 1.5.*0.5 \* self.plays"),
    ):
        gymnasium.make("Card-v0")


@pytest.mark.parametrize(
    ("claim", "fidelity", "base", "notion"),
    [
        ({"counts_plays": True}, [Linear().table(200)] * 2, np.zeros((200, 2)), "single_arm"),
        ({"caps_plays": True}, [[0.5] * 200, Step(20).table(200)], [0.8, 0.5], "pseudo"),
    ],
)
def test_a_false_claim_that_passes_is_caught_when_its_plan_is_played(
    claim, fidelity, base, notion, monkeypatch
):
    monkeypatch.setattr(_checks, "check_claims", lambda *_: None)
    with card(50, **claim), pytest.raises(WrongOptimum, match=r"should earn .* its rule pays"):
        regret.regrets(Problem("card", fidelity), base, [0] * 200, [notion])


def regrets_with(**methods):
    with card(3, **methods):
        return regret.regret_curve(Problem("card", np.zeros((2, 9))), [1, 0], [0] * 9, [1, 9])


def test_an_agent_that_beats_the_optimum_gets_no_negative_regret():
    with (
        card(3, best_arms=lambda self, problem, levels, horizon: [1] * horizon),
        pytest.raises(WrongOptimum, match="more than the exact optimum"),
    ):
        compare("Card-v0", ["random"], 2, {"means": [1, 0], "horizon": 9})


def test_a_models_own_optimum_is_checked():
    assert not regrets_with(best_arms=lambda self, problem, levels, horizon: [0] * horizon).any()
    with pytest.raises(ValueError, match="best_arms must return an arm for each of the 1 rounds"):
        regrets_with(best_arms=lambda self, problem, levels, horizon: [0] * 9)
    with pytest.raises(WrongOptimum, match="earned 9 more than the exact optimum"):
        regrets_with(best_arms=lambda self, problem, levels, horizon: [1] * horizon)
    with pytest.raises(WrongOptimum, match="should earn 18, and its rule pays 9"):
        regrets_with(best_values=lambda self, problem, levels, rounds: 2.0 * rounds)


def test_a_window_that_is_too_long_is_named():
    with pytest.raises(ValueError, match=r"^window=1000000000 "):
        gymnasium.make("Delay-v0", window=10**9)


def test_a_fault_in_the_formula_is_not_blamed_on_advance():
    class Short(NamedTuple):
        levels: np.ndarray

        def bonus(self, arm):
            return self.levels[arm + 3]

        def advance(self, arm):
            pass

    members = {"name": "short", "start": lambda self, n_arms: Short(np.zeros(n_arms))}
    with (
        registered(type("Mine", (models.Model,), members)),
        pytest.raises(ValueError, match=r"IndexError.*levels\[arm \+ 3\]`?\. Check that formula"),
    ):
        gymnasium.make("Short-v0")
