"""Users' own algorithms on the compiled path."""

import re
from functools import partial

import gymnasium
import numpy as np
import pytest
from numba.core import event

from agents.algorithms import ALGORITHMS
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


@kernel
def fails_on_some_seeds(state, t, key):
    is_new, visits, _ = state
    is_clean = is_new[0] and visits.sum() == 0
    is_new[0], visits[1, 2] = False, 1
    return -1 if t == 0 and (key % 3 == 0 or not is_clean) else 0


def test_seeds_of_one_call_share_neither_their_state_nor_an_error():
    def start(problem):
        return np.ones(3, bool), np.zeros((3, 3), np.int16), np.zeros(0)

    algorithm = Algorithm("mine", start, fails_on_some_seeds, learn)
    env = gymnasium.make(ENV, horizon=5)
    failing = [seed for seed in range(40) if algorithm(env, seed).act(None) == -1]
    with pytest.raises(AgentFailure, match="not an arm") as failure:
        compare(ENV, [algorithm], 40, {"horizon": 5})
    assert 5 < len(failing) < 25
    assert sorted(each.seed for each in failure.value.failures) == failing
    assert failure.value.results.final["seed"].tolist() == sorted(set(range(40)) - set(failing))


def test_a_kernel_is_not_cached_with_the_globals_of_an_earlier_run(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import os\nfrom agents.compiled import kernel\nARM = int(os.environ['ARM'])\n"
        "@kernel\ndef choose(): return ARM\nprint(choose())"
    )
    assert [int(run_python("import mine", tmp_path, ARM=arm)) for arm in "02"] == [0, 2]


def test_each_kernel_is_compiled_once(tmp_path, monkeypatch):
    monkeypatch.setenv("FIDELITY_GYM_CACHE_DIR", str(tmp_path))
    # New code, since kernels with the same code share their machine code.
    fresh = (
        kernel(lambda state, t, key: state[0] + 0),
        kernel(lambda state, t, arm, base, reward, key: None),
    )
    compare(ENV, [Algorithm("mine", start, *fresh)], 2, {"horizon": 5})
    assert [len(function.signatures) for function in fresh] == [1, 1]


def failure(choose, learn=learn, state=lambda problem: (np.zeros(3),), seeds=1):
    with pytest.raises(AgentFailure) as raised:
        compare(ENV, [Algorithm("mine", state, choose, learn)], seeds, {"horizon": 9})
    return raised.value


def test_a_kernel_that_does_not_compile_is_tried_once():
    wrong = kernel(lambda state, t, key: state.absent)
    with event.install_recorder("numba:compile") as recorder:
        failed = failure(wrong, seeds=50)
    assert re.search(r"seed 0 and 49 more.*absent", str(failed))
    compiled = [each.data["dispatcher"] for _, each in recorder.buffer if each.is_start]
    assert compiled.count(wrong.dispatcher) == 1


@kernel
def reads_too_far(state, t, key):
    return int(state[0][t])


@kernel
def writes_too_far(state, t, arm, base, reward, key):
    state[0][t // 2] = 0 * base


@kernel
def passes_a_bad_arm(state, t, key):
    state[0].advance(t)
    return 0


@kernel
def allocates(state, t, key):
    scores = np.zeros(3)
    return argmax(scores, t, key)


@kernel
def makes_a_list(state, t, key):
    return [0, 1][t % 2]


@kernel
def adds_arrays(state, t, key):
    return argmax(state[0] + 1, t, key)


@kernel
def returns_a_float(state, t, key):
    return state[0][0]


@kernel
def first(state, t, key):
    return 0


@pytest.mark.parametrize(
    ("parts", "where", "remedy"),
    [
        (
            {"choose": reads_too_far},
            r"`return int\(state\[0\]\[t\]\)`: index 3 .* size 3",
            "longer",
        ),
        ({"choose": first, "learn": writes_too_far}, r"0 \* base`: index 3", "longer"),
        (
            {"choose": passes_a_bad_arm, "state": lambda p: (p.history(),)},
            r"advance\(t\)`: index 3",
            "longer",
        ),
        ({"choose": allocates}, r"`scores = np.zeros\(3\)`: a kernel can't make", "in start"),
        ({"choose": makes_a_list}, r"`return \[0, 1\].*a kernel can't make", "in start"),
        ({"choose": adds_arrays}, r"\+ 1, t, key\)`: a kernel can't make", "in start"),
        ({"choose": returns_a_float}, "in returns_a_float: it returns float64", "int"),
        ({"choose": choose, "state": lambda p: ([0, 1],)}, r"state\[0\] is a list", "np.array"),
        ({"choose": choose, "state": lambda p: (np.zeros(1, "i8,f8")[0],)}, "is a void", "arrays"),
        ({"choose": first, "learn": first}, "wrong parameters", "base, reward"),
    ],
)
def test_a_mistake_in_a_kernel_gets_two_lines(parts, where, remedy):
    fault, advice = failure(**parts).failures[0].error.splitlines()
    assert re.search(rf"mine: .*test_compiled.py, line \d+.*{where}", fault)
    assert remedy in advice


def test_an_index_fault_is_named_in_the_gym_loop_too():
    env = gymnasium.make(ENV)
    agent = Algorithm("mine", lambda problem: (np.zeros(3),), reads_too_far, learn)(env, 0)
    with pytest.raises(IndexError, match=r"mine: .*index 3 is out of bounds"):
        play(env, agent, 0)


def test_the_check_can_be_switched_off():
    beyond = np.arange(4.0)
    assert kernel(check_bounds=False)(lambda values: values[3])(beyond[:3]) == 3


def test_one_switch_runs_kernels_as_plain_python():
    code = """
import sys
from agents.compiled import Algorithm, kernel, learn_nothing, uniform
from agents.experiments import compare

@kernel
def choose(state, t, key):
    sys.stdout.write("." * (t == 0))
    return int(3 * uniform(key, t, 0))

line_up = [Algorithm("mine", lambda problem: (), choose, learn_nothing), "random"]
print(*compare("WindowDecreasing-v0", line_up, 1, {"horizon": 20}).final["regret"])
"""
    expected = compare("WindowDecreasing-v0", ["random"], 1, {"horizon": 20}).final["regret"][0]
    printed = run_python(code, NUMBA_DISABLE_JIT="1", PYTHONWARNINGS="error::RuntimeWarning")
    assert printed.startswith(".")  # a dot for each play of the seed, which is also replayed
    assert printed.lstrip(".") == f"{expected} {expected}\n"


def test_built_in_algorithms_stay_within_their_arrays():
    # As plain Python every index is checked, and nothing has to be compiled a second time.
    code = """
import inspect, gymnasium, numpy as np
from agents.algorithms import ALGORITHMS
from fidelity_gym import ENV_IDS

def problem_of(env_id, horizon, n_arms):
    return gymnasium.make(env_id, horizon=horizon, n_arms=n_arms).unwrapped.problem

rng, presets = np.random.default_rng(0), {each: problem_of(each, 9, 3) for each in ENV_IDS}
for name, algorithm in ALGORITHMS.items():
    searches = "effort" in inspect.signature(algorithm.start).parameters
    parameters = {"effort": 1e-3} if searches else {}
    if name == "trust":
        parameters = {"trusted": "approximate-planner:effort=1e-3"}
    fitting = [each for each in ENV_IDS if not algorithm.misfit(presets[each])]
    # The first rounds may be a log, of arms that the algorithm didn't choose.
    sizes = (1, 2, 0), (30, 2, 0), (5, 7, 0), (300, 4, 0), (40, 3, 20)
    cases = [(fitting[0], *size) for size in sizes] + [(each, 6, 2, 0) for each in fitting]
    for env_id, horizon, n_arms, logged in cases:
        problem = problem_of(env_id, horizon, n_arms)
        if not algorithm.misfit(problem) and not (name == "bayes" and horizon * n_arms > 60):
            agent = algorithm(problem, horizon, **parameters)
            for t in range(horizon):
                arm = rng.integers(n_arms) if t < logged else agent.act()
                agent.observe(arm, base := rng.integers(2), {"base_reward": base})
    print(name)
"""
    assert run_python(code, NUMBA_DISABLE_JIT="1").split() == list(ALGORITHMS)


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
