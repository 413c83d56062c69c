"""Each algorithm's regret under each of its revisions, as `revisions.json` records it.

After raising a revision, or changing what a name such as `auto` plays, add the new numbers with

    python -m tests.released.revisions [name ...]

It never replaces numbers that are recorded. The first of them were written by commit 7edcba6.
"""

import json
import sys
from pathlib import Path

import gymnasium
import numpy as np

import agents
from agents._registry import resolved
from agents.experiments import compare
from fidelity_gym import ENV_IDS
from tests.released.write_0_2 import RL, VARIANTS

FILE = Path(__file__).with_name("revisions.json")
UNBOUNDED = {"noise": "gaussian:sd=1,clip=false", "means": [0.9, 0.5, 0.1]}
INSTANCES = {env_id: (env_id, {}) for env_id in ENV_IDS} | {
    f"{env_id}, unbounded": (env_id, UNBOUNDED)
    for env_id in ("SubscriptionDecreasing-v0", "SubscriptionStep-v0")
}
INSTANCES["DelayIncreasing-v0, large m"] = "DelayIncreasing-v0", {"window": 20}
SEEDS, HORIZON = 2, 400


def versions(instance):
    """For each entry that can play the instance, the algorithm, parameters and revision."""
    env_id, keywords = INSTANCES[instance]
    env = gymnasium.make(env_id, horizon=HORIZON, **keywords)
    entries = [name for name in agents.names(env) if name not in (*RL, "oracle", "bayes")]
    entries += [entry for entry, at in VARIANTS if at == instance]
    found = {}
    for entry in entries:
        name, _, given = entry.partition(":")
        algorithm, chosen = resolved(name, env)
        parameters = given or ",".join(f"{key}={value}" for key, value in chosen.items())
        revision = algorithm.revision_for(env.unwrapped.problem)
        found[entry] = f"{algorithm.name}:{parameters}".rstrip(":") + f" revision {revision}"
    return found


def regrets(instance, entries):
    env_id, keywords = INSTANCES[instance]
    # Satiation has no exact optimum at this horizon, so its total reward stands in.
    notion, column = ("reward", "reward") if env_id == "Satiation-v0" else (None, "regret")
    final = compare(env_id, entries, SEEDS, keywords | {"horizon": HORIZON}, notion=notion).final
    return {entry: list(rows[column]) for entry, rows in final.groupby("agent", observed=True)}


def recorded():
    return json.loads(FILE.read_text("utf-8")) if FILE.exists() else {}


def record_new(names):
    numbers = recorded()
    for instance in INSTANCES:
        new = {
            entry: key
            for entry, version in versions(instance).items()
            if (key := f"{instance}: {version}") not in numbers
            and (not names or version.replace(":", " ").split()[0] in names)
        }
        if new:
            for entry, values in regrets(instance, list(new)).items():
                numbers[new[entry]] = values
    lines = (f"{json.dumps(key)}: {json.dumps(numbers[key])}" for key in sorted(numbers))
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    np.power = np.float_power  # which rounds alike on all CPUs
    record_new(sys.argv[1:])
