"""Writes `release_0_3.zip` and `release_0_3.json`. It was run with commit 7edcba6 on the path.

That release writes formats 1 and 2. These files never change. Its regrets are in `revisions.json`.
"""

import importlib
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
from agents.experiments import compare, random_instances, sweep
from fidelity_gym import ENV_IDS, Problem, regret, wrappers
from tests.released.write_0_2 import CHOOSERS, PPO, VARIANTS, named_algorithms, public_names
from tests.released.write_format_1 import play

USER_FILE = """
from typing import NamedTuple

import numpy as np

from agents.compiled import Algorithm, argmax, kernel
from fidelity_gym import models


class Points(NamedTuple):
    plays: np.ndarray
    memory: np.ndarray

    def advance(self, arm):
        for j in range(len(self.plays)):
            self.plays[j] = min(max(self.plays[j] + (1 if j == arm else -1), 0), self.memory[0])


@models.register
class Pinned(models.Model):
    name, History = "pinned", Points

    def initial_memory(self, problem):
        return [4]


class Greedy(NamedTuple):
    fidelity: np.ndarray
    history: tuple
    values: np.ndarray


def start(problem):
    return Greedy(problem.fidelity, problem.history(), np.zeros(problem.n_arms))


@kernel
def choose(state, t, key):
    for arm in range(len(state.values)):
        state.values[arm] = state.fidelity[arm, state.history.plays[arm]]
    return argmax(state.values, t, key)


@kernel
def learn(state, t, arm, base, reward, key):
    state.history.advance(arm)


GREEDY = Algorithm("greedy", start, choose, learn)


class Stay:
    def __init__(self, env, seed):
        pass

    def act(self, observation):
        return 1

    def observe(self, action, reward, info):
        pass
"""

SWEEP = {
    "envs": ["DelayIncreasing-v0"],
    "agents": ["blind-ucb", "random"],
    "seeds": 2,
    "notion": "reward",
    "grid": {"horizon": [20, 40]},
}


def comparisons(mine):
    """For each folder, the arguments of the `compare` that wrote it."""
    short, own = {"horizon": 30}, {"Stay": mine.Stay, "greedy": mine.GREEDY, "oracle": "oracle"}
    return {
        "own_model": ("Pinned-v0", own, 3, short, {}),
        "own_model_drawn": ("Pinned-v0", ["random"], 2, short, {"instances": "random"}),
        "reward": ("Delay-v0", ["blind-ucb", "random"], 3, short, {"notion": "reward"}),
        "choosers": ("LoyaltyCoupon-v0", ["auto", "paper"], 2, short, {}),
        "trained": ("Delay-v0", [PPO], 2, {"horizon": 20}, {}),
    }


def users_module():
    Path("pinned_model.py").write_text(USER_FILE)
    sys.path.insert(0, os.getcwd())
    return importlib.import_module("pinned_model")


def stored_results():
    found = {
        folder: compare(env, line_up, seeds, keywords, out=folder, **options)
        for folder, (env, line_up, seeds, keywords, options) in comparisons(users_module()).items()
    }
    found["sweep"] = sweep(SWEEP, out="sweep")
    for name, results in found.items():
        Path(f"{name}.pkl").write_bytes(pickle.dumps(results))
    columns = ["agent", "seed", "reward", "regret"]
    return {name: each.final.filter(columns).to_dict("list") for name, each in found.items()}


def agents_in_mid_episode():
    cases = {}
    for env_id in reversed(ENV_IDS):
        cases |= {name: (name, env_id) for name in named_algorithms(env_id) if name not in cases}
    choosers = [
        (name, env_id)
        for name in CHOOSERS[1:]
        for env_id in ("DelayIncreasingAdversarial-v0", "LoyaltyCouponAdversarial-v0")
    ]
    found = {}
    for number, (name, env_id) in enumerate([*cases.values(), *VARIANTS, *choosers]):
        env = gymnasium.make(env_id, horizon=60)
        agent = agents.make(name, env, seed=1)
        observation, _ = play(env, agent, env.reset(seed=1)[0], 25)
        file = f"{number}-{name.partition(':')[0]}.pkl"
        Path(file).write_bytes(pickle.dumps((env, agent, observation)))
        found[file] = play(env, agent, observation, 35)[1]
    return found


def environments_in_mid_episode():
    users_module()
    on_total = {"noise": "bernoulli:total=true", "means": [0, 0.1, 0.2]}
    keywords = {"Delay-v0": on_total | {"fidelity": [0, 0.1, 0.3, 0.7, 0.2]}, "Pinned-v0": {}}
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
            found[f"{kind}-{env_id}.pkl"] = {
                "rewards": np.array([step[1] for step in steps]).tolist(),
                "features": steps[-1][0].tolist(),
                "regret": ["pseudo", np.array(steps[-1][4]["regret"]["pseudo"]).tolist()],
            }
    return found


def other_pickles():
    mine = users_module()
    problems = [
        gymnasium.make("Pinned-v0", horizon=9).unwrapped.problem,
        Problem("delay", [[0, 0.5], [0, 0.25]], window=2, horizon=9, binary_rewards=True),
    ]
    env, own = gymnasium.make("Delay-v0", horizon=20), gymnasium.make("Pinned-v0", horizon=20)
    agent = mine.GREEDY(own, 1)
    observation, _ = play(own, agent, own.reset(seed=1)[0], 8)
    values = {
        "problems": problems,
        "histories": [each.history() for each in problems],
        "planners": [each.planner() for each in problems],
        "plan": regret.best_sequence(problems[0], [0.3, 0.4, 0.5]),
        "draw": random_instances("Pinned-v0"),
        "policy": agents.make(PPO, env, seed=0),
        "own_agent": (own, agent, observation),
    }
    Path("values.pkl").write_bytes(pickle.dumps(values))
    return {
        "drawn_means": np.asarray(values["draw"](np.random.default_rng(0))["means"]).tolist(),
        "policy": play(env, values["policy"], env.reset(seed=0)[0], 20)[1],
        "own_agent": play(own, agent, observation, 12)[1],
    }


if __name__ == "__main__":
    target = Path(__file__).resolve().with_name("release_0_3")
    sys.dont_write_bytecode = True
    np.power = np.float_power  # which rounds alike on all CPUs
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        writers = public_names, stored_results, other_pickles, environments_in_mid_episode
        record = {write.__name__: write() for write in (*writers, agents_in_mid_episode)}
        shutil.make_archive(str(target), "zip", folder)
    sections = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in record.items())
    target.with_suffix(".json").write_text("{\n" + ",\n".join(sections) + "\n}\n")
