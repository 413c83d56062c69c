"""`auto` against `paper` on adversarial rewards, and `gradient-exp3` against its bound.

Prints two tables of docs/results.md. Each seed has a random instance, and each agent is judged by
the built-in adversary that is worst for it.
"""

import gymnasium
from common.script import parser, print_header, print_row, short

import agents
from agents.experiments import sweep
from fidelity_gym import ENV_IDS
from fidelity_gym.regret import bounds
from fidelity_gym.rewards import Drift, Lottery, Periodic, RandomWalk, Switching, TwoCase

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


def gradient_table(arm_counts, horizon, seeds):
    env_id = "LoyaltyDecreasingAdversarial-v0"
    print_header("K", "gradient-exp3", "its bound", "blind-exp3", "the bound of exp4")
    for n_arms in arm_counts:
        own, blind = worst_regrets(env_id, ["gradient-exp3", "blind-exp3"], seeds, n_arms, horizon)
        problem = gymnasium.make(env_id, n_arms=n_arms, horizon=horizon).unwrapped.problem
        print_row(n_arms, own, bounds.gradient_exp3(problem), blind, bounds.exp4(problem))


def main():
    options = parser(__doc__, ["auto", "gradient"]).parse_args()
    env_ids = [env_id for env_id in ENV_IDS if "Adversarial" in env_id]
    if "auto" in options.tables:
        full = env_ids, [(2, 10**4), (5, 1000), (5, 30_000)], 16
        auto_table(*((["LoyaltyCouponAdversarial-v0"], [(2, 200)], 2) if options.quick else full))
    if "gradient" in options.tables:
        gradient_table(*(([2], 200, 2) if options.quick else ([2, 5, 20, 100], 10**5, 8)))


if __name__ == "__main__":
    main()
