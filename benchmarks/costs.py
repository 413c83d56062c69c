"""What each agent and comparator costs, and how a comparison scales. See docs/performance.md."""

import argparse
import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import gymnasium
import numpy as np
from speed import seconds

import agents
from agents.experiments import compare
from fidelity_gym import ENV_IDS, regret

HOMES = {"planner": "Loyalty-v0", "batch-exp3": "SubscriptionCoupon-v0"}
SKIPPED = {"paper", "auto", "oracle", "ppo", "a2c", "dqn", "sb3"}


def run(agent, env, n_arms, horizon, seeds):
    return compare(env, [agent], seeds, {"n_arms": n_arms, "horizon": horizon})


def seconds_a_run(agent, env, n_arms, horizon, budget):
    """Over enough seeds to fill `budget` seconds, so that they share the set-up."""
    run(agent, env, n_arms, 10, 1)
    seeds = 1
    while (taken := seconds(run, agent, env, n_arms, horizon, seeds)) < budget:
        seeds *= 3
    return taken / seeds


def agent_table(horizon, budget):
    print("| Agent | Played on | M rounds/s |\n|---|---|---:|")
    ids = ["LoyaltyCoupon-v0", *ENV_IDS]
    fitting = {env: agents.names(gymnasium.make(env)) for env in ids}
    for agent in (name for name in agents.names() if name not in SKIPPED):
        env = HOMES.get(agent) or next(env for env in ids if agent in fitting[env])
        rate = horizon / seconds_a_run(agent, env, 10, horizon, budget) / 1e6
        print(f"| `{agent}` | {env.removesuffix('-v0')} | {rate:.2g} |", flush=True)
    print("\n| One run | Seconds |\n|---|---:|")
    for agent, env, rounds in (
        ("exp4", "LoyaltyDecreasing-v0", horizon // 10),
        ("lazy-ewa", "SubscriptionDecreasing-v0", horizon),
    ):
        taken = seconds_a_run(agent, env, 5, rounds, budget)
        print(f"| `{agent}`, K = 5, T = {rounds:,} | {taken:.2f} |")


def time_comparison(n_arms, horizon, seeds):
    run("ucb", "LoyaltyCoupon-v0", 2, 10, 1)
    return seconds(run, "ucb", "LoyaltyCoupon-v0", n_arms, horizon, seeds)


def time_comparator(name, env, horizon):
    def timed(rounds):
        problem = gymnasium.make(f"{env}-v0", n_arms=10, horizon=rounds).unwrapped.problem
        base = np.random.default_rng(0).random((rounds, 10) if "Adversarial" in env else 10)
        return seconds(getattr(regret, name), problem, base)

    timed(10)
    return timed(horizon)


def with_peak(function, *arguments):
    taken, status = function(*arguments), Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return f"{taken:.2f} | " + (f"{int(peak[1]) / 1024:,.0f}" if peak else "not measured")


def in_a_new_process(*job):
    """Seconds and peak megabytes, which only a process of its own can tell."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(with_peak, *job).result()


def scaling_table(sizes):
    print("\n| K | T | Seeds | Seconds | Peak MB |\n|" + "---:|" * 5)
    for size in sizes:
        cells = " | ".join(f"{number:,}" for number in size)
        print(f"| {cells} | {in_a_new_process(time_comparison, *size)} |", flush=True)


def comparator_table(jobs):
    print("\n| Function | Setting | T | Seconds | Peak MB |\n|---|---|---:|---:|---:|")
    for name, env, horizon in jobs:
        measured = in_a_new_process(time_comparator, name, env, horizon)
        print(f"| `{name}` | {env} | {horizon:,} | {measured} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny run, to see that it works")
    if parser.parse_args().quick:
        agent_table(100, budget=0)
        scaling_table([(2, 100, 2)])
        comparator_table([("best_sequence", "LoyaltyCoupon", 100)])
        return
    agent_table(10**5, budget=3)
    scaling_table(
        [(10, 10**5, 1000), (100, 10**5, 1000), (10, 10**6, 1000), (10, 10**5, 10_000)],
    )
    stochastic = [env.removesuffix("-v0") for env in ENV_IDS if "Adversarial" not in env]
    comparator_table(
        [
            *(("best_sequence", env, 10**6) for env in stochastic),
            ("best_sequence", "SubscriptionDecreasingAdversarial", 10**6),
            ("best_sequence", "LoyaltyDecreasingAdversarial", 10**5),
            ("best_periodic", "SubscriptionDecreasingAdversarial", 10**6),
        ]
    )


if __name__ == "__main__":
    main()
