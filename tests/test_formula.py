"""Models whose bonus is a formula, against closed forms and brute force."""

import copy
import dataclasses
import itertools
import pickle
import warnings
from typing import NamedTuple

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import agents
from fidelity_gym import Problem, models, regret, wrappers
from fidelity_gym._core.history import _fill_bonuses_along
from fidelity_gym.envs import keywords_of
from tests.helpers import assert_same, follow, play
from tests.made_up_models import Habit, Habits, Tally, registered

LEQI = {
    "retention": [0.5, 0.5, 0.6, 0.7, 0.8],
    "influence": [1, 3, 3, 2, 2],
    "means": [2, 3, 4, 2, 10],
    "noise": "gaussian:sd=0.1,clip=false",
}


@pytest.fixture(autouse=True, scope="module")
def made_up_models():
    with registered(Habit()), registered(Tally()):
        yield


def paid(earlier, arm, problem):
    if problem.model != "satiation":
        return problem.rules.paid(earlier, arm, problem)
    retention, influence = (np.resize(v, problem.n_arms)[arm] for v in problem.parameters.values())
    ages = [age for age, played in enumerate(reversed(earlier), 1) if played == arm]
    return -influence * sum(retention**age for age in ages)


NUMBERS = st.integers(-20, 20).map(lambda n: n / 4)
PARAMETERS = {
    "satiation": {"retention": st.floats(0, 1), "influence": NUMBERS},
    "habit": {"rate": st.floats(0.05, 1), "steepness": NUMBERS},
    "tally": {"weights": st.lists(NUMBERS, min_size=1, max_size=3)},
}


@pytest.mark.parametrize("name", PARAMETERS)
@settings(max_examples=25)
@given(data=st.data())
def test_every_exact_notion_is_that_of_brute_force(name, data):
    n_arms, horizon = data.draw(st.sampled_from([(2, 1), (2, 7), (3, 4)]))
    parameters = data.draw(st.fixed_dictionaries(PARAMETERS[name]))
    problem = Problem(name, n_arms=n_arms, horizon=horizon, reward_range=(-5, 5), **parameters)
    table = np.reshape([data.draw(NUMBERS) for _ in range(n_arms * horizon)], (horizon, n_arms))
    arms = np.array(list(itertools.product(range(n_arms), repeat=horizon)))
    bonuses = np.array([[paid(s[:t], s[t], problem) for t in range(horizon)] for s in arms])
    rounds = np.arange(1, horizon + 1)
    on_table = np.cumsum(bonuses + table[rounds - 1, arms], axis=1)
    curves = {
        "pseudo": np.cumsum(bonuses + table[0, arms], axis=1).max(axis=0),
        "hindsight": on_table.max(axis=0),
        "single_arm": on_table[np.ptp(arms, axis=1) == 0].max(axis=0),
        "mean": [(bonuses + table[:t].mean(axis=0)[arms])[:, :t].sum(axis=1).max() for t in rounds],
    }
    for notion, curve in curves.items():
        base = table[0] if notion == "pseudo" else table
        assert_allclose(regret.comparator_curve(problem, base, rounds, notion), curve, atol=1e-9)
        assert_allclose(regret.comparator(problem, base, notion).value, curve[-1], atol=1e-9)
    past = arms[data.draw(st.integers(0, len(arms) - 1)), : horizon // 2]
    same_start = (arms[:, : len(past)] == past).all(axis=1)
    best_rest = (bonuses + table[rounds - 1, arms])[same_start, len(past) :].sum(axis=1).max()
    assert_allclose(regret.best_sequence(problem, table, after=past).value, best_rest, atol=1e-9)


def test_a_planner_continues_from_a_history():
    problem, means = Problem("tally", n_arms=2, horizon=500), np.array([0.9, 0.1])
    history, plan = problem.history(), np.zeros(497, np.int64)
    for arm in (1, 1, 0):
        history.advance(arm)
    problem.planner().plan_ahead(history, means, plan)
    expected = regret.best_sequence(problem, means, after=[1, 1, 0]).arms
    totals = [regret.total_reward(problem, means, [1, 1, 0, *arms]) for arms in (plan, expected)]
    assert_allclose(*totals)


@pytest.mark.parametrize(("horizon", "total"), [(30, 140.34), (400, 1634.88)])
def test_greedy_play_under_satiation_earns_the_known_total(horizon, total):
    env = gymnasium.make("Satiation-v0", horizon=horizon, **LEQI)
    problem, observation, arms = env.unwrapped.problem, env.reset(seed=0)[0], []
    for _ in range(horizon):
        arms.append(np.argmax(LEQI["means"] + problem.next_bonus(**observation)))
        observation = env.step(arms[-1])[0]
    assert round(regret.total_reward(problem, LEQI["means"], arms), 2) == total
    assert "pseudo" not in regret.available_notions(problem, False)


@pytest.mark.parametrize(
    ("env_id", "shown"), [("Satiation-v0", "satiation"), ("Tally-v0", "played")]
)
def test_the_environment_follows_the_formula(env_id, shown):
    env = gymnasium.make(env_id, horizon=12, render_mode="ansi")
    problem, arms = env.unwrapped.problem, np.random.default_rng(0).integers(3, size=12)
    observation = env.reset(seed=0)[0]
    for t, arm in enumerate(arms):
        expected = [paid(arms[:t], j, problem) for j in range(3)]
        assert_allclose(problem.next_bonus(**observation), expected)
        env = pickle.loads(pickle.dumps(env)) if t % 2 else copy.deepcopy(env)
        observation, *_, info = env.step(arm)
        assert_allclose(info["fidelity_reward"], expected[arm])
        assert set(observation) == {"counts", "streaks", shown}
        assert observation in env.observation_space
    assert "round 12 of 12" in env.render()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gymnasium.make(env_id).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("instances", [None, lambda rng: {"rate": rng.uniform(0.1, 0.9)}])
def test_the_vector_form_agrees_bit_for_bit_with_single_environments(instances):
    keywords = {"horizon": 6, "steepness": 3, "instances": instances}
    looped = gymnasium.make_vec("Habit-v0", 2, "sync", wrappers=[wrappers.RecordRegret], **keywords)
    native = wrappers.vector.RecordRegret(gymnasium.make_vec("Habit-v0", 2, **keywords))
    actions = np.random.default_rng(0).integers(3, size=(15, 2))
    if instances is None:
        native = pickle.loads(pickle.dumps(native))
    assert_same(follow(native, actions), follow(looped, actions))
    assert_same(native.unwrapped.next_bonus(), np.array(looped.call("next_bonus")))


def test_rendering_shows_a_state_and_a_bonus_below_zero():
    def frame(env_id, mode, arms, **keywords):
        env = gymnasium.make(env_id, render_mode=mode, **keywords)
        follow(env, arms)
        return env.render()

    assert "strength: -0.333 0 0\n" in frame("Habit-v0", "ansi", [0], rate=-1 / 3, horizon=2)
    pictures = (frame("Satiation-v0", "rgb_array", [0], influence=each) for each in (0, 2))
    no_bar, one_bar = ((picture == (0, 114, 178)).all(axis=2).sum() for picture in pictures)
    assert one_bar > no_bar + 500


def test_a_new_value_of_a_parameter_compiles_nothing():
    def compiled_versions(**parameters):
        Problem("satiation", n_arms=2, horizon=3, **parameters).bonuses_along([0, 0])
        Problem("habit", n_arms=2, horizon=3, rate=parameters["influence"]).bonuses_along([0, 0])
        return len(_fill_bonuses_along.dispatcher.signatures)

    assert compiled_versions(influence=0.5) == compiled_versions(influence=1, retention=[0, 1])


def test_parameters_are_keywords_and_survive_a_pickle():
    assert keywords_of("Habit-v0")[-2:] == ("rate", "steepness")
    problem = pickle.loads(pickle.dumps(gymnasium.make("Habit-v0", rate=1).unwrapped.problem))
    assert problem.parameters == {"rate": 1.0, "steepness": 6.0}
    assert (
        repr(problem) == "Problem(general habit, n_arms=3, horizon=1000, rate=1.0, steepness=6.0)"
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"retentoin": 0.5}, "Did you mean 'retention'"),
        ({"retention": "high"}, "retention must be a finite number"),
        ({"retention": np.nan}, "retention must be a finite number"),
        ({"retention": [0.5, 0.5]}, "one for each arm.*n_arms=3"),
        ({"fidelity": "linear"}, "is a formula; leave fidelity out"),
        ({"influence": 1e308, "retention": 1}, "not a finite number"),
        ({"noise": "bernoulli:total=true"}, "needs a table of f"),
    ],
)
@pytest.mark.filterwarnings("ignore:overflow")
def test_bad_keywords_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        gymnasium.make("Satiation-v0", **keywords)


def test_agents_play_a_formula_or_say_why_not():
    env = gymnasium.make("Tally-v0", horizon=30, means=[1, 0], reward_range=(0, 1))
    assert {"random", "blind-ucb", "blind-exp3", "oracle"} <= set(agents.names(env))
    best = regret.best_sequence(env.unwrapped.problem, [1, 0]).value
    assert play(env, agents.make("oracle", env), 0)[1] == pytest.approx(best)
    assert play(env, agents.make("blind-ucb", env, 0), 0)[1] < best
    with pytest.raises(ValueError, match="needs a table of f, and the bonus of tally is a formula"):
        agents.make("kl-ucb", env)
    with pytest.raises(ValueError, match="no table of f"):
        _ = env.unwrapped.problem.cumulative


class Stamps(NamedTuple):
    spent: np.ndarray
    plays: np.ndarray
    price: float

    def advance(self, arm):
        self.spent[arm] = min(self.spent[arm] + self.price, 2.0)
        self.plays[arm] = int(self.spent[arm])


def test_a_model_with_plays_can_use_start():
    class Spending(models.Model):
        name = "spending"

        def start(self, n_arms, *, price=1.0, horizon):
            return Stamps(np.zeros(n_arms), np.zeros(n_arms, np.int64), price * 6 / horizon)

    with registered(Spending()):
        env = gymnasium.make("Spending-v0", fidelity=[1, 0.5, 0, 0, 0, 0], means=[0, 0], price=0.5)
        assert [step[1] for step in follow(env, [0] * 5)] == [1, 1, 0.5, 0.5, 0]
        assert regret.best_sequence(env.unwrapped.problem, [0, 0]).value == 5
        longer = dataclasses.replace(env.unwrapped.problem, fidelity=np.zeros((2, 9)))
        assert (longer.horizon, longer.parameters) == (9, {"price": 0.5})


def test_a_users_model_may_take_the_name_satiation(request):
    request.addfinalizer(lambda: models.register(models.satiation.Satiation))
    models.register(type("Mine", (Habit,), {"name": "satiation"}))
    assert "strength" in gymnasium.make("Satiation-v0").observation_space.spaces


def with_method(**methods):
    history = type("Faulty", (Habits,), methods)
    return lambda self, n_arms: history(np.zeros(n_arms), 0.5, 1.0)


class Counted(NamedTuple):
    counts: np.ndarray
    advance = Habits.advance


def changes_the_state(self, arm):
    self.strength[arm] += 1
    return 0.0


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (lambda self, n_arms, *, rate: None, "needs a default for `rate`"),
        (lambda self, n_arms, *, noise=1: None, "`noise` already has a meaning"),
        (lambda self, n_arms, *, window=4: None, "set the model's default_window"),
        (lambda self, n_arms: np.zeros(n_arms), "must return a NamedTuple"),
        (lambda self, n_arms: Habits([0.0] * n_arms, 0.5, 1.0), "a number or a NumPy array"),
        (lambda self, n_arms: Habits(np.zeros(n_arms, bool), 0.5, 1.0), "use np.int64"),
        (lambda self, n_arms: Habits(0.0, 0.5, 1.0), "no writeable array"),
        (lambda self, n_arms: Habits(np.zeros(n_arms, int), 0.5, 1.0), "stores 0.5 in an array"),
        (lambda self, n_arms: Habits(np.random.default_rng().random(3), 1, 1), "same every time"),
        (lambda self, n_arms: Counted(np.zeros(n_arms)), "has `counts` already"),
        (with_method(bonus=None), "needs a plain method bonus"),
        (with_method(bonus=changes_the_state), "bonus changes the state"),
        (with_method(bonus=lambda self, arm: np.inf), "not a finite number"),
    ],
)
def test_a_faulty_start_is_refused(start, message):
    model = type("Mine", (models.Model,), {"name": "mine", "start": start})
    with pytest.raises(ValueError, match=message), registered(model):
        gymnasium.make("Mine-v0")
