"""PPO, A2C and DQN under the three protocols, beside `paper`, `auto` and `random`, at T = 200.

Prints the tables of docs/rl.md.
"""

import argparse
import time

import gymnasium
import numpy as np
import pandas as pd
from scipy import stats

import agents
from agents.experiments import sweep
from fidelity_gym import ENV_IDS
from fidelity_gym.regret import best_sequence

SETTINGS = [env for env in ENV_IDS if env not in ("Loyalty-v0", "Subscription-v0")]
STOCHASTIC = [env for env in SETTINGS if "Adversarial" not in env]
ADVERSARIAL = ["LoyaltyDecreasingAdversarial-v0", "SubscriptionStepAdversarial-v0"]
BANDITS = ["paper", "auto", "random"]
ALGORITHMS = ["ppo", "a2c", "dqn"]
PROTOCOLS = ["online", "trained", "meta"]
TRAIN_SEEDS = range(3)


def line_up(protocols, bandits, budget):
    """Entries by names such as "ppo meta/2", where 2 is the training seed."""
    return {name: name for name in bandits} | {
        f"{name} {protocol}/{seed}": f"{name}:protocol={protocol},train_seed={seed}"
        + ("" if protocol == "online" else f",{budget}")
        for protocol in protocols
        for name in ALGORITHMS
        for seed in TRAIN_SEEDS
    }


def mean_regret(runs):
    """With a 95% interval: those over training seeds and evaluation seeds, added in quadrature."""
    regrets = runs.pivot(index="agent", columns="seed", values="regret").to_numpy()
    half_widths = [
        stats.t.ppf(0.975, len(means) - 1) * stats.sem(means)
        for means in (regrets.mean(axis=0), regrets.mean(axis=1))
        if len(means) > 1
    ]
    return f"{regrets.mean():z.1f} ± {np.linalg.norm(half_widths):.1f}"


def show(title, table):
    print(f"\n{title}\n\n| Environment |", " | ".join(table), "|")
    print("|---|" + "---:|" * table.shape[1])
    for env, row in table.iterrows():
        print(f"| {env.removesuffix('-v0')} |", " | ".join(row), "|")


def show_regrets(title, final, protocol, bandits):
    final = final.assign(player=final["agent"].str.partition("/")[0])
    table = final.groupby(["env", "player"]).apply(mean_regret, include_groups=False).unstack()
    columns = [f"{name} {protocol}" for name in ALGORITHMS] + bandits
    show(title, table.loc[final["env"].unique(), columns])


def train_ppo(env_id, horizon, budget):
    """The seconds that training seed 0 takes. With one worker, the sweep reuses that policy."""
    started = time.perf_counter()
    agents.make(f"ppo:{budget}", gymnasium.make(env_id, horizon=horizon))
    return time.perf_counter() - started


def show_shares(summary, seconds, horizon):
    rows = {}
    for env_id in seconds:
        env = gymnasium.make(env_id, horizon=horizon)
        best = best_sequence(env.unwrapped.problem, env.reset(seed=0)[1]["means"]).value
        ppo = summary[(summary["env"] == env_id) & summary["agent"].str.match("ppo trained")]
        rows[env_id] = {
            "Label": ppo["note"].iloc[0],
            "Seconds": f"{seconds[env_id]:.0f}",
            "Optimal return": f"{best:.1f}",
            "Share, by training seed": ", ".join(f"{1 - r / best:.1%}" for r in ppo["regret"]),
        }
    show("Trained PPO's share of the optimal return", pd.DataFrame(rows).T)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny run, to see that it works")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--out", help="a folder that keeps the runs, and from which they resume")
    options = parser.parse_args()
    if options.quick:
        stochastic, adversarial, bandits = STOCHASTIC[:1], [], ["random"]
        horizon, seeds, budget = 10, 2, "steps=100,n_envs=100,n_steps=10"
    else:
        stochastic, adversarial, bandits = STOCHASTIC, ADVERSARIAL, BANDITS
        horizon, seeds, budget = 200, 15, ""

    presets = {
        "envs": stochastic + adversarial,
        "agents": line_up(PROTOCOLS, bandits, budget),
        "seeds": seeds,
    }
    unseen = {
        "name": "unseen",
        "envs": stochastic,
        "agents": line_up(["meta"], bandits, budget),
        "seeds": 2 * seeds,
        "env_kwargs": {"means": "random"},
    }
    seconds = {env_id: train_ppo(env_id, horizon, budget) for env_id in stochastic}
    plan = {"env_kwargs": {"horizon": horizon}, "experiment": [presets, unseen]}
    results = sweep(plan, options.workers, options.out)

    show_shares(results.summary(), seconds, horizon)
    final, is_unseen = results.final, results.final["series"].str.match("unseen")
    for protocol in PROTOCOLS:
        show_regrets(f"Regret on the presets: {protocol}", final[~is_unseen], protocol, bandits)
    show_regrets("Regret on random means: meta", final[is_unseen], "meta", bandits)


if __name__ == "__main__":
    main()
