"""`auto`, `anytime` and `blind` in models that no single cycle need suit."""

from typing import NamedTuple

import gymnasium
import numpy as np
import pytest

import agents
from agents._choice import CHOOSERS
from agents.experiments import compare
from fidelity_gym import Problem
from fidelity_gym.models import Model
from tests.made_up_models import Habit, Tally, registered
from tests.regret.test_best_found import KEYWORDS


class Offers(NamedTuple):
    plays: np.ndarray
    round: np.ndarray
    calendar: np.ndarray  # the arm on offer after each round, so a later `advance` is an IndexError

    def advance(self, arm):
        for j in range(len(self.plays)):
            self.plays[j] = 1 if j == self.calendar[self.round[0]] else 0
        self.round[0] += 1


class Seasons(Model):
    """One arm at a time pays a bonus, whatever is played. So greedy play is optimal."""

    name = "seasons"

    def start(self, n_arms, *, length=7, rounds=4000):
        calendar = np.arange(rounds) // length % 2
        calendar.flags.writeable = False
        return Offers(np.zeros(n_arms, np.int64), np.zeros(1, np.int64), calendar)


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["approximate-planner", "anytime", "blind"])
@pytest.mark.parametrize("length", [7, 100, 500])
def test_agents_follow_a_calendar_and_never_read_past_its_end(agent, length):
    keywords = {"means": [0.6, 0.4, 0.1], "fidelity": "step:m=1", "horizon": 4000, "length": length}
    with registered(Seasons()):
        regrets = compare("Seasons-v0", [agent], 3, keywords).final["regret"]
    assert regrets.max() < 0.06 * 4000  # staying on the best arm loses 0.4 a round


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["auto", "anytime"])
def test_on_satiation_they_come_near_the_best_plan_found(agent):
    keywords = KEYWORDS | {"horizon": 400}
    results = compare("Satiation-v0", [agent], 5, keywords, notion="best_found")
    assert results.final["regret"].max() < 60  # greedy play, told the means, loses 303


@pytest.mark.slow
def test_a_detour_never_gives_up_what_the_cycle_invests():
    # Greedy play stays on arm 0. Arm 1 overtakes it only after 35 plays or so in a row.
    keywords = {"means": [0.5, 0.2], "rate": 0.02, "steepness": 40, "horizon": 3000}
    with registered(Habit()):
        rewards = compare("Habit-v0", ["auto"], 3, keywords, notion="reward").final["reward"]
    assert rewards.min() > 1.1 * 3000  # switching between the arms can't build both habits


@pytest.mark.slow
def test_auto_plans_exactly_for_a_formula_with_few_states():
    with registered(Tally()):
        results = compare("Tally-v0", ["auto", "random"], 3, {"n_arms": 3, "horizon": 2000})
    regret = results.summary().set_index("agent")["regret"]
    assert results.notes["auto"] == "planner"
    assert regret["auto"] < 0.02 * regret["random"]


def test_blind_says_why_it_cannot_play_a_formula():
    with pytest.raises(ValueError, match=r"function of a count n.*blind-ucb"):
        agents.make("blind", gymnasium.make("Satiation-v0"))


@pytest.mark.slow
def test_a_copy_of_a_built_in_model_gets_the_same_choice():
    class Rested(type(Problem("delay", np.eye(2, 5)).rules)):
        name = "rested"

    choices = set()
    with registered(Rested()):
        for m in range(3, 10):
            f = np.tile(np.arange(m) % 3 + np.arange(m) / m, (5, 1)) / 4
            problems = (Problem(model, f, window=m, horizon=1000) for model in ("delay", "rested"))
            choices.add(tuple(CHOOSERS["auto"](problem, False) for problem in problems))
    assert choices == {("approximate-planner",) * 2, ("planner:lookahead=true",) * 2}
