"""A user's model, from its name and its History alone, against brute force."""

import copy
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

import agents
import fidelity_gym
from fidelity_gym import Problem, models, regret, wrappers
from fidelity_gym._core import state_graph
from fidelity_gym.models.delay import Rests
from fidelity_gym.models.subscription import Subscription
from fidelity_gym.shapes import Coupon, Linear, Step
from tests import reference
from tests.helpers import assert_same, follow, play, random_arms, run_python
from tests.made_up_models import Automaton, Fading, Points, registered


class Resting(models.Model):
    """The delay model's rule, without its claims: arms recover with rest."""

    name, History, default_window = "resting", Rests, 3
    families = ("increasing",)

    def initial_memory(self, problem):
        return [problem.window]

    @staticmethod
    def count(earlier, arm, problem):
        since = [*reversed(earlier), arm].index(arm) + 1
        return min(since, problem.window)


@pytest.fixture(autouse=True, scope="module")
def made_up_models():
    with registered(Fading()), registered(Automaton()), registered(Resting()):
        yield


def brute_force(problem):
    """Every sequence, and the bonus of each of its rounds, from the model's plain `count`."""
    arms = list(itertools.product(range(problem.n_arms), repeat=problem.horizon))
    paid = {(): []}
    for _ in range(problem.horizon):
        paid = {
            (*earlier, arm): [
                *bonuses,
                problem.fidelity[arm, problem.rules.count(earlier, arm, problem) - 1],
            ]
            for earlier, bonuses in paid.items()
            for arm in range(problem.n_arms)
        }
    return np.array(arms), np.array([paid[each] for each in arms])


@st.composite
def made_up_cases(draw, name, most=250):
    loyalty, table = draw(reference.tiny_cases(["loyalty"], most=most))
    model = Automaton(draw(st.integers(0, 999))) if name == "automaton" else name
    return Problem(model, loyalty.fidelity), table


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fading", "automaton", "resting"])
@settings(max_examples=60)
@given(data=st.data())
def test_every_exact_notion_and_its_curve(name, data):
    problem, table = data.draw(made_up_cases(name))
    (arms, bonuses), rounds = brute_force(problem), np.arange(1, problem.horizon + 1)
    on_table = np.cumsum(bonuses + table[rounds - 1, arms], axis=1)
    column_means = table.cumsum(axis=0) / rounds[:, None]
    curves = {
        "pseudo": np.cumsum(bonuses + table[0, arms], axis=1).max(axis=0),
        "hindsight": on_table.max(axis=0),
        "single_arm": on_table[np.ptp(arms, axis=1) == 0].max(axis=0),
        "mean": [(bonuses + column_means[t - 1, arms])[:, :t].sum(axis=1).max() for t in rounds],
    }
    assert {*regret.available_notions(problem, True), "pseudo"} == {*curves, "weak", "strong"}
    for notion, curve in curves.items():
        base = table[0] if notion == "pseudo" else table
        assert regret.comparator_curve(problem, base, rounds, notion) == pytest.approx(curve)
        assert regret.comparator(problem, base, notion).value == pytest.approx(curve[-1])

    past = arms[data.draw(st.integers(0, len(arms) - 1)), : data.draw(st.sampled_from(rounds - 1))]
    same_start = (arms[:, : len(past)] == past).all(axis=1)
    best_rest = (bonuses + table[rounds - 1, arms])[same_start, len(past) :].sum(axis=1).max()
    assert regret.best_sequence(problem, table, after=past).value == pytest.approx(best_rest)
    history, plan = problem.history(), np.zeros(problem.horizon - len(past), np.int64)
    for arm in past:
        history.advance(arm)
    problem.planner().plan_ahead(history, table[0], plan)
    best = (bonuses + table[0, arms])[same_start].sum(axis=1).max()
    assert regret.total_reward(problem, table[0], [*past, *plan]) == pytest.approx(best)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fading", "automaton", "resting"])
@settings(max_examples=15)
@given(data=st.data())
def test_weak_and_strong_lie_in_their_brackets(name, data):
    problem, table = data.draw(made_up_cases(name, most=100))
    arms, bonuses = brute_force(problem)
    weak, strong = reference.weak_and_strong(arms, bonuses.sum(axis=1), table)
    low, high = regret.weak_bracket(problem, table)
    assert low - 1e-9 <= weak <= high + 1e-9
    low, high = regret.strong_bracket(problem, table)
    assert low - 1e-9 <= strong <= high + 1e-9


def test_staying_earns_what_the_model_pays_and_not_the_sum_of_f():
    problem = Problem("resting", [[0, 0.3, 0.6]] * 3, horizon=7)
    assert regret.best_single_arm(problem, [0.6, 0.5, 0.1]).value == pytest.approx(4.2)
    assert regret.best_sequence(problem, [0.6, 0.5, 0.1]).value == pytest.approx(6.3)
    assert not problem.average_bonus.any()
    assert (problem.family, problem.has_one_best_arm) == ("increasing", False)


def test_points_that_decay_can_collect_a_coupon_more_often_than_staying_does():
    problem, table = Problem("fading", [Coupon(3).table(9), np.zeros(9)]), np.zeros((9, 2))
    assert regret.best_single_arm(problem, table).value == 3
    assert regret.strong_bracket(problem, table) == (4, 4)  # 0, 0, 0, 1, 0, 1, 0, 1, 0


def test_states_are_merged_only_where_the_model_allows():
    fidelity, arms = [Step(1).table(8)] * 2, [0, 0, 0, 1, 1, 0]
    graph, state = state_graph(Problem("fading", fidelity), 2, 10**4), 0
    for arm in arms[:-1]:
        state = graph.successors[state, arm]
    assert graph.plays[state].tolist() == [1, 1]  # capped at 1 all along, arm 0 would have 0
    assert len(state_graph(Problem("subscription", fidelity), 2, 10**4).plays) == 3


@pytest.mark.parametrize("env_id", ["Fading-v0", "FadingCouponAdversarial-v0", "Automaton-v0"])
def test_the_environment_follows_the_rule_and_shows_the_next_bonuses(env_id):
    assert env_id in fidelity_gym.ENV_IDS
    env = gymnasium.make(env_id, horizon=20, render_mode="ansi")
    problem, arms = env.unwrapped.problem, random_arms(env)
    observation = env.reset(seed=0)[0]
    for t, arm in enumerate(arms):
        counts = [problem.rules.count(arms[:t], j, problem) for j in range(3)]
        expected = problem.fidelity[range(3), np.subtract(counts, 1)]
        assert_same(problem.next_bonus(**observation), expected)
        env = pickle.loads(pickle.dumps(env)) if t % 2 else copy.deepcopy(env)
        observation, *_, info = env.step(arm)
        assert info["fidelity_reward"] == expected[arm]
        assert observation in env.observation_space
    assert f"{problem.model}, round 20 of 20" in env.render()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gymnasium.make(env_id).unwrapped, skip_render_check=True)


def test_the_vector_form_and_the_wrappers_agree_with_single_environments():
    def single(env):
        return wrappers.FeatureObservation(wrappers.RecordRegret(env))

    looped = gymnasium.make_vec("Automaton-v0", 2, "sync", wrappers=[single], horizon=6)
    native = gymnasium.make_vec("Automaton-v0", 2, horizon=6)
    native = wrappers.vector.FeatureObservation(wrappers.vector.RecordRegret(native))
    actions = np.random.default_rng(0).integers(3, size=(15, 2))
    steps = follow(native, actions)
    assert_same(steps, follow(looped, actions))
    assert all(step[0] in native.observation_space for step in steps)
    assert "regret" in steps[5][4]


def test_the_oracle_earns_the_optimum():
    env = gymnasium.make("Fading-v0", means=[1, 0], fidelity=Linear(1, 0), horizon=5)
    assert play(env, agents.make("oracle", env), 0)[1] == 8.25  # 0, 1, 0, 0, 0


def test_a_pickle_brings_the_model_to_a_new_process(tmp_path):
    env = gymnasium.make("Fading-v0", fidelity=Step(2), horizon=9)
    follow(env, [0, 0])
    (tmp_path / "env.pkl").write_bytes(pickle.dumps(env))
    code = (
        f"import pickle, gymnasium; env = pickle.load(open({str(tmp_path / 'env.pkl')!r}, 'rb'))\n"
        "print(env.step(0)[4]['fidelity_reward'], gymnasium.make('Fading-v0').spec.id)"
    )
    assert run_python(code).split() == ["1.0", "Fading-v0"]


def edited(source, names):
    """Run a notebook cell that defines and registers a model."""
    names |= {"NamedTuple": NamedTuple, "models": models, "__name__": __name__}
    exec(source, names)


CELL = """
class Steps(NamedTuple):
    plays: object
    memory: object
    def advance(self, arm):
        self.plays[arm] = min(self.plays[arm] + {step}, 3)

@models.register
class Edited(models.Model):
    name, History = "fading", Steps
"""


def test_an_edited_model_or_global_never_meets_old_machine_code(request):
    request.addfinalizer(lambda: models.register(Fading))

    def staying():
        return regret.best_single_arm(Problem("fading", [[0, 0.25, 0.5, 1]] * 2), [0, 0]).value

    old, names = Problem("fading", [[0, 0.25, 0.5, 1]] * 2), {"STEP": 2}
    edited(CELL.format(step=0), names)
    assert staying() == 0
    edited(CELL.format(step="STEP"), names)
    assert staying() == 2.5
    names["STEP"] = 3
    assert staying() == 3
    assert regret.best_single_arm(old, [0, 0]).value == 1.75


def test_a_count_past_the_last_value_of_f_is_refused_everywhere(request):
    request.addfinalizer(lambda: models.register(Automaton))

    class TooMany(Automaton):
        def tables(self, problem):
            return np.zeros((1, 2), int), np.full((1, 2), problem.horizon)

    models.register(TooMany)
    env = gymnasium.make("Automaton-v0", n_arms=2, horizon=4)
    envs = gymnasium.make_vec("Automaton-v0", 1, n_arms=2, horizon=4)
    problem = env.unwrapped.problem
    for use in (
        lambda: follow(env, [0, 0]),
        lambda: follow(envs, [[0], [0]]),
        lambda: regret.total_reward(problem, [0, 0], [0, 0]),
        lambda: regret.best_sequence(problem, [0, 0]),
        lambda: regret.best_single_arm(problem, [0, 0]),
    ):
        with pytest.raises(ValueError, match="outside 0 … horizon − 1"):
            use()


def model_with(**attributes):
    return type("Mine", (models.Model,), {"name": "mine", "History": Points} | attributes)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Points, "subclass of Model"),
        (model_with(name="my model"), "needs a `name`"),
        (model_with(name="window"), "built-in"),
        (model_with(name="fading_coupon"), "FadingCoupon-v0 is taken"),
        (model_with(History=None), "advance"),
        (model_with(History=type("Plain", (), {"advance": Points.advance})), "NamedTuple"),
        (model_with(families=("rising",)), "unknown family 'rising'"),
        (model_with(notion="periodic"), "breaks_streaks"),
        (model_with(memory_size=2), r"def memory_size\(self, problem\)"),
        (type("Mine", (Subscription,), {"name": "mine", "History": Points}), "derive it from"),
    ],
)
def test_a_faulty_model_is_refused_and_leaves_no_trace(model, message):
    before = fidelity_gym.ENV_IDS
    with pytest.raises(ValueError, match=message):
        models.register(model)
    assert before == fidelity_gym.ENV_IDS


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"caps_plays": True}, "claims caps_plays"),
        ({"breaks_streaks": True}, "claims breaks_streaks"),
        ({"order_matters": False}, "claims order_matters"),
        ({"memory_span": lambda self, problem: 3}, "claims memory_span"),
        (
            {"counts_plays": True, "History": Rests, "initial_memory": lambda *_: [3]},
            "claims counts_plays",
        ),
        ({"shown": lambda self, history: {"points": history.plays.copy()}}, "must recover"),
        ({"shown": lambda self, history: {"plays": history.plays}}, "a copy"),
    ],
)
def test_a_false_claim_is_refused(attributes, message):
    with registered(model_with(**attributes)), pytest.raises(ValueError, match=message):
        gymnasium.make("Mine-v0")


def draws_at_random(self, arm):
    self.plays[arm] = _RNG.integers(5)


def returns_the_state(self, arm):
    return self._replace(plays=self.plays + 1)


def lacks_memory(self, arm):
    self.memory[0] = arm


def assigns_a_field(self, arm):
    self.plays = self.plays + 1


def overruns_the_last_arm(self, arm):
    self.plays[arm + 1] = 1


_RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("advance", "message"),
    [
        (draws_at_random, "two results for one state"),
        (returns_the_state, "returns a value"),
        (lacks_memory, r"IndexError.*self.memory\[0\] = arm.*memory_size"),
        (assigns_a_field, "AttributeError.*in place"),
        (overruns_the_last_arm, r"IndexError.*\(5 numbers\)"),
    ],
)
def test_a_faulty_advance_is_refused(advance, message):
    history = type("Faulty", (Points,), {"advance": advance})
    with registered(model_with(History=history)), pytest.raises(ValueError, match=message):
        gymnasium.make("Mine-v0", n_arms=5)


@pytest.mark.parametrize("name", reference.MODELS)
@pytest.mark.parametrize("horizon", [1, 4, 100])
def test_the_claims_of_the_built_in_models_pass_the_same_test(name, horizon):
    with registered(type("Copy", (type(models.MODELS[name]),), {"name": "copy"})):
        assert gymnasium.make("Copy-v0", horizon=horizon).unwrapped.problem.model == "copy"
