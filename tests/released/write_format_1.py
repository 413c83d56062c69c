"""Writes `format_1.zip` and `format_1.json`. It was run with commit 8f5e385 on the path.

A later release gets a script and files of its own; these never change.
"""

import importlib
import inspect
import json
import os
import pickle
import shutil
import tempfile
from pathlib import Path

import gymnasium
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import agents
from agents.experiments import AgentFailure, compare, sweep
from agents.rl import FidelityVecEnv
from fidelity_gym import ENV_IDS, load_rewards, regret, rewards, shapes, wrappers

MODULES = (
    "fidelity_gym",
    "fidelity_gym.envs",
    "fidelity_gym.regret",
    "fidelity_gym.regret.bounds",
    "fidelity_gym.rewards",
    "fidelity_gym.shapes",
    "fidelity_gym.wrappers",
    "fidelity_gym.wrappers.vector",
    "agents",
    "agents.compiled",
    "agents.experiments",
    "agents.experiments.cli",
    "agents.rl",
)
RL = "ppo", "a2c", "dqn", "sb3"
MINE = """
class Stay:
    def __init__(self, env, seed):
        pass

    def act(self, observation):
        return 1

    def observe(self, action, reward, info):
        pass
"""


def signature(value):
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def public_names():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{module.__name__}:{name}"] = signature(value)
            for member in vars(value) if inspect.isclass(value) else ():
                if member[0] != "_":
                    found[f"{module.__name__}:{name}.{member}"] = signature(getattr(value, member))
    return found


def regrets():
    found = {}
    for env_id in ENV_IDS:
        names = [name for name in agents.names(gymnasium.make(env_id)) if name not in RL]
        final = compare(env_id, names, 3, {"horizon": 400}).final
        found[env_id] = {name: list(rows["regret"]) for name, rows in final.groupby("agent")}
    return found


def base_rewards():
    keywords = [{"noise": noise} for noise in ("bernoulli", "beta", "gaussian:sd=0.2")]
    keywords += [{"means": "random"}]
    kinds = "switching", "drift", "periodic", "two-case", "lottery", "random-walk"
    keywords += [{"base_rewards": kind} for kind in kinds]
    found = []
    for each in keywords:
        env = gymnasium.make("LoyaltyIncreasing-v0", horizon=8, **each)
        for seed in (2**70 + 5, None):
            env.reset(seed=seed)
            table = [env.step(0)[4]["base_rewards"].tolist() for _ in range(8)]
        found.append([each, table])
    return found


def play(env, agent, observation, rounds):
    steps = []
    for _ in range(rounds):
        arm = agent.act(observation)
        observation, reward, _, _, info = env.step(arm)
        agent.observe(arm, reward, info)
        steps.append([int(arm), reward])
    return observation, steps


def agents_in_mid_episode():
    cases = [("planner", "Loyalty-v0"), ("planner", "Subscription-v0")]
    for name in agents.names():
        if name not in ("paper", "auto", "planner", *RL):
            env_id = next(i for i in ENV_IDS if name in agents.names(gymnasium.make(i)))
            cases.append((name, env_id))
    cases.append(("probe-commit", "SubscriptionIncreasing-v0"))
    cases.append(("kl-ucb", "SubscriptionStep-v0"))
    cases.append(("tsallis-inf", "SubscriptionCouponAdversarial-v0"))
    found = {}
    for name, env_id in cases:
        env = gymnasium.make(env_id, horizon=60, n_arms=3)
        agent = agents.make(name, env, seed=1)
        observation, _ = play(env, agent, env.reset(seed=1)[0], 25)
        file = f"{name}-{env_id}.pkl"
        Path(file).write_bytes(pickle.dumps((env, agent, observation)))
        found[file] = play(env, agent, observation, 35)[1]
    return found


def environments_in_mid_episode():
    Path("table.csv").write_text("a,b,c\n" + "0.1,0.5,0.9\n0.7,0.2,0.3\n" * 6)
    keywords = {
        "Loyalty-v0": {"means": "random", "noise": rewards.Beta(3), "fidelity": shapes.Step(2)},
        "SubscriptionDecreasing-v0": {"noise": rewards.Gaussian(0.1)},
        "SubscriptionCouponAdversarial-v0": {"base_rewards": rewards.Drift()},
        "LoyaltyDecreasing-v0": {"base_rewards": load_rewards("table.csv")},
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
            notion = "single_arm" if "base_rewards" in each else "pseudo"
            found[f"{kind}-{env_id}.pkl"] = {
                "rewards": np.array([step[1] for step in steps]).tolist(),
                "features": steps[-1][0].tolist(),
                "regret": [notion, np.array(steps[-1][4]["regret"][notion]).tolist()],
            }
    return found


def stored_results():
    Path("mine.py").write_text(MINE)
    namespace = {"__name__": "mine"}
    exec(MINE, namespace)
    line_up = ["ucb", "raw-ucb", "random", namespace["Stay"]]
    results = compare("LoyaltyDecreasing-v0", line_up, 3, {"horizon": 50}, out="comparison")
    plan = {"envs": ["SubscriptionStep-v0"], "agents": ["paper", "random"], "seeds": 2}
    swept = sweep(plan | {"grid": {"horizon": [20, 40], "n_arms": [2, 3]}}, out="sweep")
    try:
        compare("Loyalty-v0", {"random": "random", "none": lambda env, seed: None}, 2)
    except AgentFailure as failure:
        failure.__notes__.clear()
        failure.failures[:] = [each._replace(traceback="") for each in failure.failures]
        Path("failure.pkl").write_bytes(pickle.dumps(failure))
    problem = gymnasium.make("Subscription-v0", horizon=6).unwrapped.problem
    table = np.linspace(0, 1, 18).reshape(6, 3)
    values = problem, regret.best_sequence(problem, table), regret.weak_bracket(problem, table)
    for name, value in {"results": results, "swept": swept, "values": values}.items():
        Path(f"{name}.pkl").write_bytes(pickle.dumps(value))
    return {"comparison": results.final.to_dict("list"), "sweep": swept.final.to_dict("list")}


def saved_model():
    env = VecNormalize(FidelityVecEnv("SubscriptionDecreasing-v0", 2, features=True, horizon=20))
    model = PPO("MlpPolicy", env, n_steps=32, seed=0, policy_kwargs={"net_arch": [4]}).learn(128)
    model.save("model.zip")
    env.save("statistics.pkl")
    entry = "sb3:path=model.zip,normalizer=statistics.pkl"
    return list(compare("SubscriptionDecreasing-v0", [entry], 3, {"horizon": 20}).final["regret"])


if __name__ == "__main__":
    target = Path(__file__).resolve().with_name("format_1")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        writers = public_names, regrets, base_rewards, agents_in_mid_episode
        writers += environments_in_mid_episode, stored_results, saved_model
        record = {write.__name__: write() for write in writers}
        shutil.make_archive(str(target), "zip", folder)
    sections = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in record.items())
    target.with_suffix(".json").write_text("{\n" + ",\n".join(sections) + "\n}\n")
