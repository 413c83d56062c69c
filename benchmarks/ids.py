"""How far random play and plain UCB fall short on each id, at its defaults: docs/environments.md.

Regret is in the id's default notion. Where no optimum is in reach, it is `best_found`.
"""

import gymnasium
from common.script import parser, print_header, print_row

from agents.experiments import compare
from fidelity_gym import ENV_IDS, regret

AGENTS = ["random", "blind-ucb"]


def regrets(env_id, seeds, horizon, notion=None):
    results = compare(env_id, AGENTS, seeds, {"horizon": horizon}, notion=notion)
    return results.final.groupby("agent")["regret"].mean()[AGENTS]


def main():
    quick = parser(__doc__).parse_args().quick
    seeds, horizon = (2, 50) if quick else (1000, 1000)
    ids = [env_id for env_id in ENV_IDS if "Adversarial" not in env_id]
    print_header("Id", "Optimum", *AGENTS, *(f"adversarial: {agent}" for agent in AGENTS))
    for env_id in ids[:1] + ids[-1:] if quick else ids:
        env = gymnasium.make(env_id, horizon=horizon)
        problem, means = env.unwrapped.problem, env.reset(seed=0)[1]["means"]
        notion = "pseudo" if "pseudo" in regret.available_notions(problem, False) else "best_found"
        twin = env_id.replace("-v0", "Adversarial-v0")
        print_row(
            env_id,
            regret.comparator(problem, means, notion).value,
            *regrets(env_id, seeds, horizon, notion),
            *(regrets(twin, seeds, horizon) if twin in ENV_IDS else ("", "")),
        )


if __name__ == "__main__":
    main()
