"""`auto` on adversarial rewards. Prints two tables of docs/results.md.

In the first, each seed has a random instance, and each agent is judged by the built-in adversary
that is worst for it. The second has tables made against `auto`.
"""

import gymnasium
import numpy as np
from common.script import parser, print_header, print_row, short

import agents
from agents.experiments import compare, sweep
from fidelity_gym import ENV_IDS
from fidelity_gym.rewards import Drift, Lottery, Periodic, RandomWalk, Switching, TwoCase
from fidelity_gym.shapes import Coupon, Linear

ADVERSARIES = Switching(), Drift(), Periodic(), TwoCase(delta=0.5), Lottery(), RandomWalk()


def worst_regrets(env_id, line_up, seeds, n_arms, horizon):
    plan = {
        "envs": [env_id],
        "agents": line_up,
        "seeds": seeds,
        "instances": "random",
        "env_kwargs": {"n_arms": n_arms, "horizon": horizon},
        "grid": {"base_rewards": ADVERSARIES},
    }
    return sweep(plan, progress=False).summary().groupby("agent")["regret"].max()[line_up]


def auto_table(env_ids, sizes, seeds):
    print_header("Environment", "Baseline", *(f"K = {k}, T = {t:,}" for k, t in sizes))
    for env_id in env_ids:
        baseline = "paper" if "paper" in agents.names(gymnasium.make(env_id)) else "blind-exp3"
        pairs = (worst_regrets(env_id, ["auto", baseline], seeds, *size) for size in sizes)
        cells = (f"{auto:,.0f} : {other:,.0f}" for auto, other in pairs)
        print_row(short(env_id).removesuffix("Adversarial"), f"`{baseline}`", *cells)


def hidden_arm(env_id, keywords, horizon, victim):
    """The third arm pays 1, except around the rounds in which `victim` tries it if it pays 0."""
    table = np.tile([0.5, 0.4, 0.0], (horizon, 1))
    results = compare(
        env_id, {"victim": victim}, 20, keywords | {"base_rewards": table}, notion="reward"
    )
    tried = sum(results.replay("victim", seed)["arm"].to_numpy() == 2 for seed in range(20))
    table[np.convolve(tried, np.ones(21), "same") == 0, 2] = 1
    return keywords | {"base_rewards": table}


def hidden_table(horizon, seeds):
    """Regret against one arm, with the audit and without it, on seeds that made no table."""
    print_header("Instance", "`auto`", "Not audited", "Audited", "The safe agent alone")
    loyalty = "LoyaltyIncreasing-v0", "probe-commit:lookahead=true", "tsallis-inf"
    window = "Window-v0", "approximate-planner", "spot-check"
    equal_arms = {"fidelity": Linear(0, 1), "base_rewards": np.full((horizon, 3), 0.5)}
    for name, (env_id, trusted, safe), keywords in [
        (
            "Window of 20, `Coupon(10)`; a hidden arm",
            window,
            {"window": 20, "fidelity": Coupon(10)},
        ),
        ("Increasing loyalty; a hidden arm", loyalty, {}),
        ("Increasing loyalty; equal arms", loyalty, equal_arms),
    ]:
        line_up = ["auto", *(f"trust:trusted={trusted},safe={s}" for s in ("none", safe)), safe]
        if "base_rewards" not in keywords:
            keywords = hidden_arm(env_id, keywords, horizon, line_up[1])
        results = compare(env_id, line_up, range(100, 100 + seeds), keywords, notion="single_arm")
        print_row(name, *results.summary().set_index("agent")["regret"][line_up])


def main():
    options = parser(__doc__, ["auto", "hidden"]).parse_args()
    env_ids = [env_id for env_id in ENV_IDS if "Adversarial" in env_id]
    if "auto" in options.tables:
        full = env_ids, [(2, 10**4), (5, 1000), (5, 30_000)], 16
        auto_table(*((["LoyaltyCouponAdversarial-v0"], [(2, 200)], 2) if options.quick else full))
    if "hidden" in options.tables:
        hidden_table(*((300, 2) if options.quick else (40_000, 50)))


if __name__ == "__main__":
    main()
