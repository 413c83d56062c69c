"""Writes `release_0_2.zip` and `release_0_2.json`. It was run with commit 862e06d on the path.

That release writes format 1 with more fields. These files never change.
"""

import importlib
import inspect
import json
import os
import pickle
import shutil
import sys
import tempfile
from pathlib import Path

import gymnasium
import numpy as np

import agents
from agents.experiments import bench, compare, random_instances, sweep
from fidelity_gym import ENV_IDS, Problem, regret, rewards, shapes, wrappers
from tests.released.write_format_1 import MODULES, play, signature

RL = "ppo", "recurrent-ppo", "a2c", "dqn", "sb3"
CHOOSERS = "paper", "auto", "blind", "anytime"
PPO = "ppo:steps=400,n_envs=4,n_steps=10,batch_size=40"
USER_FILE = '''
from typing import NamedTuple

import gymnasium
import numpy as np

from agents.compiled import Algorithm, argmax, kernel

FAVOURITE = 1


class Stay:
    """Plays one arm."""

    plays: int

    def __init__(self, env, seed, shift=0):
        self.arm = FAVOURITE + shift

    def act(self, observation):
        return self.arm

    def observe(self, action, reward, info):
        pass


class Sums(NamedTuple):
    sums: np.ndarray


def start(problem):
    return Sums(np.zeros(problem.n_arms))


@kernel
def choose(state, t, key):
    return argmax(state.sums, t, key)


@kernel
def learn(state, t, arm, base, reward, key):
    state.sums[arm] += reward - 1


GREEDY = Algorithm("greedy", start, choose, learn)


def draw(rng):
    return {"means": rng.uniform(size=3).tolist()}


def table(horizon, n_arms, rng):
    return rng.uniform(size=(horizon, n_arms))


def wrapped():
    return gymnasium.wrappers.RecordEpisodeStatistics(gymnasium.make("Loyalty-v0", horizon=30))
'''


def comparisons(mine):
    """For each folder, the arguments of the `compare` that wrote it."""
    short = {"horizon": 30}
    line_up = {"file": "pinned_agents.py:Stay:shift=1", "Stay": mine.Stay, "greedy": mine.GREEDY}
    return {
        "own_agents": ("SubscriptionDecreasing-v0", line_up | {"ucb": "blind-ucb"}, 3, short, {}),
        "random_instances": ("LoyaltyCoupon-v0", ["ucb"], 3, short, {"instances": "random"}),
        "own_instances": ("Window-v0", ["planner"], 3, short, {"instances": mine.draw}),
        "wrapped": (mine.wrapped, ["random"], 2, None, {}),
        "notions": (
            "LoyaltyCouponAdversarial-v0",
            ["exp3"],
            2,
            {"base_rewards": np.linspace(0, 1, 120).reshape(40, 3)},
            {"notion": ["mean", "hindsight"]},
        ),
        "own_adversary": (
            "LoyaltyIncreasing-v0",
            ["exp3"],
            2,
            short | {"base_rewards": mine.table},
            {},
        ),
        "trained": ("SubscriptionStep-v0", [PPO], 2, {"horizon": 20}, {}),
    }


SWEEP = {
    "envs": ["WindowDecreasing-v0"],
    "agents": ["blind-ucb", "tsallis-inf"],
    "seeds": 2,
    "grid": {"horizon": [20, 40], "agents.batch": [1, 2]},
}


def public_names():
    found = {}
    for module in map(importlib.import_module, (*MODULES, "fidelity_gym.models")):
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{module.__name__}:{name}"] = signature(value)
            for member in vars(value) if inspect.isclass(value) else ():
                if member[0] != "_":
                    found[f"{module.__name__}:{name}.{member}"] = signature(getattr(value, member))
    return found


def named_algorithms(env_id):
    names = agents.names(gymnasium.make(env_id, horizon=60))
    return [name for name in names if name not in (*RL, *CHOOSERS, "bayes")]


VARIANTS = [
    ("kl-ucb:lookahead=true", "LoyaltyDecreasing-v0"),
    ("kl-ucb:lookahead=true", "SubscriptionCoupon-v0"),
    ("planner:lookahead=true", "Window-v0"),
    ("planner:lookahead=true", "Loyalty-v0"),
    ("probe-commit:lookahead=true", "LoyaltyIncreasing-v0"),
    ("cycle-ucb:lookahead=true", "SubscriptionDecreasing-v0"),
    ("blind-graph:forget=true", "SubscriptionDecreasingAdversarial-v0"),
    ("anytime-graph:forget=true", "Window-v0"),
    ("anytime-ucb:forget=true", "LoyaltyDecreasingAdversarial-v0"),
    ("lazy-ewa:repair=false", "SubscriptionDecreasingAdversarial-v0"),
    ("block-ewa:repair=false", "SubscriptionDecreasingAdversarial-v0"),
    ("batch-exp3:batches=own", "SubscriptionCouponAdversarial-v0"),
]


def regrets():
    found = {}
    for env_id in ENV_IDS:
        names = named_algorithms(env_id) + [name for name, at in VARIANTS if at == env_id]
        final = compare(env_id, names, 2, {"horizon": 400}).final
        found[env_id] = {name: list(rows["regret"]) for name, rows in final.groupby("agent")}
    return found


def agents_in_mid_episode():
    cases = {}
    for env_id in reversed(ENV_IDS):
        cases |= {name: (name, env_id) for name in named_algorithms(env_id) if name not in cases}
    choosers = [(name, "WindowDecreasingAdversarial-v0") for name in CHOOSERS[1:]]
    found = {}
    for number, (name, env_id) in enumerate(
        [*cases.values(), *VARIANTS, *choosers, ("bayes", "LoyaltyCoupon-v0")]
    ):
        env = gymnasium.make(env_id, horizon=60, n_arms=2 if name == "bayes" else 3)
        agent = agents.make(name, env, seed=1)
        observation, _ = play(env, agent, env.reset(seed=1)[0], 25)
        file = f"{number}-{name.partition(':')[0]}.pkl"
        Path(file).write_bytes(pickle.dumps((env, agent, observation)))
        found[file] = play(env, agent, observation, 35)[1]
    return found


def environments_in_mid_episode():
    keywords = {
        "Window-v0": {"window": 3, "noise": rewards.Gaussian(2, clip=False)},
        "WindowIncreasing-v0": {"noise": ["bernoulli", "beta", "gaussian:sd=0.1"]},
        "WindowDecreasingAdversarial-v0": {},
        "Loyalty-v0": {"fidelity": shapes.Cycle((0.2, 0.9))},
    }
    arms, found = [0, 1, 1, 2, 2, 2, 2, 0, 0, 1, 0, 0], {}
    for env_id, each in keywords.items():
        single = gymnasium.make(env_id, horizon=12, **each)
        batch = gymnasium.make_vec(env_id, 2, horizon=12, **each)
        for kind, env, module in (("single", single, wrappers), ("vector", batch, wrappers.vector)):
            env = module.FeatureObservation(module.RecordRegret(env))
            actions = arms if kind == "single" else [np.array([arm, 2 - arm]) for arm in arms]
            env.reset(seed=3)
            for action in actions[:5]:
                env.step(action)
            Path(f"{kind}-{env_id}.pkl").write_bytes(pickle.dumps((env, actions[5:])))
            steps = [env.step(action) for action in actions[5:]]
            notion = "single_arm" if "Adversarial" in env_id else "pseudo"
            found[f"{kind}-{env_id}.pkl"] = {
                "rewards": np.array([step[1] for step in steps]).tolist(),
                "features": steps[-1][0].tolist(),
                "regret": [notion, np.array(steps[-1][4]["regret"][notion]).tolist()],
            }
    return found


def stored_results():
    Path("pinned_agents.py").write_text(USER_FILE)
    sys.path.insert(0, os.getcwd())
    mine = importlib.import_module("pinned_agents")
    found = {
        folder: compare(env, line_up, seeds, keywords, out=folder, **options)
        for folder, (env, line_up, seeds, keywords, options) in comparisons(mine).items()
    }
    found["sweep"] = sweep(SWEEP, out="sweep")
    for name, results in found.items():
        Path(f"{name}.pkl").write_bytes(pickle.dumps(results))
    return {
        name: each.final[["agent", "seed", "reward", "regret"]].to_dict("list")
        for name, each in found.items()
    }


def benchmark():
    results = bench(["blind-ucb"], quick=True, out="bench", baselines=())
    Path("bench.pkl").write_bytes(pickle.dumps(results))
    Path("bench/report.html").unlink()
    return str(results)


def other_pickles():
    problem = Problem("window", [[1, 0.5, 0], [0.2, 0.4, 0.6]], window=3, horizon=9, noise_sd=2)
    others = [gymnasium.make(name).unwrapped.problem for name in ("Loyalty-v0", "Subscription-v0")]
    env = gymnasium.make("SubscriptionStep-v0", horizon=20)
    values = {
        "problems": [problem, *others],
        "histories": [each.history() for each in (problem, *others)],
        "planners": [each.planner() for each in (problem, *others)],
        "plan": regret.best_sequence(problem, [0.3, 0.4]),
        "draw": random_instances("LoyaltyCoupon-v0"),
        "policy": agents.make(PPO, env, seed=0),
    }
    Path("values.pkl").write_bytes(pickle.dumps(values))
    return {
        "drawn_means": np.asarray(values["draw"](np.random.default_rng(0))["means"]).tolist(),
        "policy": play(env, values["policy"], env.reset(seed=0)[0], 20)[1],
    }


if __name__ == "__main__":
    target = Path(__file__).resolve().with_name("release_0_2")
    sys.dont_write_bytecode = True
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        writers = stored_results, other_pickles, benchmark, public_names
        writers += environments_in_mid_episode, agents_in_mid_episode, regrets
        record = {write.__name__: write() for write in writers}
        shutil.make_archive(str(target), "zip", folder)
    sections = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in record.items())
    target.with_suffix(".json").write_text("{\n" + ",\n".join(sections) + "\n}\n")
