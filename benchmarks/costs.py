"""What each agent and comparator costs, and how a comparison scales. See docs/speed.md."""

import multiprocessing
import re
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import gymnasium
import numpy as np
from common.script import algorithms, parser, print_header, print_row, short
from speed import seconds

import agents
from agents.experiments import compare
from fidelity_gym import ENV_IDS, regret
from fidelity_gym.shapes import Cycle

HOMES = {
    "planner": "Loyalty-v0",
    "approximate-planner": "Window-v0",
    "batch-exp3": "SubscriptionCoupon-v0",
    "tsallis-plan": "Loyalty-v0",
    "spot-check": "SubscriptionStep-v0",
    "blind-graph": "SubscriptionDecreasing-v0",
    "anytime-graph": "Subscription-v0",
    "blind-plan": "Subscription-v0",
    "blind-stay": "SubscriptionStep-v0",
    "blind-trend": "LoyaltyIncreasing-v0",
}
DEFAULT_AGENTS = "paper", "auto", "anytime", "blind"
CYCLE = {"fidelity": Cycle((0.2, 0, 0.9, 0.1, 0.5, 0, 0.7))}


def run(agent, env, n_arms, horizon, seeds):
    return compare(env, [agent], seeds, {"n_arms": n_arms, "horizon": horizon})


def seconds_a_run(agent, env, n_arms, horizon, budget):
    """Over enough seeds to fill `budget` seconds, so that they share the set-up."""
    run(agent, env, n_arms, 10, 1)
    seeds = 1
    while (taken := seconds(run, agent, env, n_arms, horizon, seeds)) < budget:
        seeds *= 3
    return taken / seeds


def agent_table(names, horizon, budget):
    print_header("Agent", "Played on", "M rounds/s")
    fitting = {env: algorithms(gymnasium.make(env)) for env in ["LoyaltyCoupon-v0", *ENV_IDS]}
    for agent in names:
        env = HOMES.get(agent) or next(env for env in fitting if agent in fitting[env])
        rate = horizon / seconds_a_run(agent, env, 5, horizon, budget) / 1e6
        print_row(f"`{agent}`", short(env), f"{rate:.0f}" if rate >= 10 else f"{rate:.2g}")


def milliseconds_a_seed(agent, env, n_arms, horizon):
    """Of processor time, for the agent alone: with total reward there is no comparator to find."""
    keywords, seeds = {"n_arms": n_arms, "horizon": horizon}, 1
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        agents.make(agent, gymnasium.make(env, **keywords), seed=0)
    if any(issubclass(each.category, UserWarning) for each in caught):
        return "warns of a long wait"
    compare(env, [agent], 1, keywords, notion="reward", progress=False)  # compiles
    while True:
        started = time.process_time()
        compare(env, [agent], seeds, keywords, notion="reward", progress=False)
        if (taken := time.process_time() - started) > 0.1:
            return f"{1000 * taken / seeds:,.1f}"
        seeds *= 10


def arms_table(names, envs, arm_counts, horizon):
    """A cost that jumps from one column to the next is a cliff."""
    print_header(f"ms a seed, T = {horizon:,}", "Agent", *(f"K = {k:,}" for k in arm_counts))
    for env in envs:
        for agent in (name for name in names if name in agents.names(gymnasium.make(env))):
            cells = (milliseconds_a_seed(agent, env, n_arms, horizon) for n_arms in arm_counts)
            print_row(short(env), f"`{agent}`", *cells)


def time_comparison(n_arms, horizon, seeds):
    run("ucb", "LoyaltyCoupon-v0", 2, 10, 1)
    return seconds(run, "ucb", "LoyaltyCoupon-v0", n_arms, horizon, seeds)


def time_comparator(name, env, n_arms, horizon, keywords):
    def timed(rounds):
        made = gymnasium.make(f"{env}-v0", n_arms=n_arms, horizon=rounds, **keywords)
        base = np.random.default_rng(0).random((rounds, n_arms) if "Adversarial" in env else n_arms)
        return seconds(getattr(regret, name), made.unwrapped.problem, base)

    timed(100)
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
    print_header("K", "T", "Seeds", "Seconds", "Peak MB")
    for size in sizes:
        print_row(*size, in_a_new_process(time_comparison, *size))


def comparator_table(jobs):
    print_header("Function", "Setting", "K", "T", "Seconds", "Peak MB")
    for name, env, n_arms, horizon, keywords in jobs:
        measured = in_a_new_process(time_comparator, name, env, n_arms, horizon, keywords)
        print_row(
            f"`{name}`", env + (", `Cycle` of 7" if keywords else ""), n_arms, horizon, measured
        )


def comparator_jobs():
    names = [short(env) for env in ENV_IDS if "Adversarial" not in env]
    stochastic = [name for name in names if name.startswith(("Loyalty", "Subscription"))]
    return [
        *(("best_sequence", env, 10, 10**6, {}) for env in stochastic),
        *(("best_sequence", env, 10, 10**6, CYCLE) for env in ("Loyalty", "Subscription")),
        ("best_sequence", "Window", 5, 10**5, {}),
        ("best_sequence", "Delay", 5, 10**5, {}),
        ("best_sequence", "WindowDecreasingAdversarial", 5, 10**5, {}),
        ("best_sequence", "SubscriptionDecreasingAdversarial", 10, 10**6, {}),
        ("best_sequence", "LoyaltyDecreasingAdversarial", 10, 10**5, {}),
        ("best_periodic", "SubscriptionDecreasingAdversarial", 10, 10**6, {}),
    ]


def main():
    options = parser(__doc__, ["agents", "arms", "scaling", "comparators"]).parse_args()
    if options.quick:
        agent_table(["ucb"], 100, budget=0)
        arms_table(["paper"], ["LoyaltyCoupon-v0"], [10], 100)
        scaling_table([(2, 100, 2)])
        comparator_table([("best_sequence", "Loyalty", 2, 100, CYCLE)])
        return
    if "agents" in options.tables:
        agent_table(algorithms(), 10**5, budget=1)
    if "arms" in options.tables:
        arms_table(DEFAULT_AGENTS, ENV_IDS, [10, 100, 1000], 1000)
    if "scaling" in options.tables:
        scaling_table(
            [(10, 10**5, 1000), (100, 10**5, 1000), (10, 10**6, 1000), (10, 10**5, 10_000)]
        )
    if "comparators" in options.tables:
        comparator_table(comparator_jobs())


if __name__ == "__main__":
    main()
