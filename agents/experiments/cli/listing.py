"""The `list` command."""

import textwrap
from argparse import Namespace

import gymnasium

import agents
from agents._registry import resolved
from fidelity_gym import ENV_IDS
from fidelity_gym._core import inner
from fidelity_gym.envs import FidelityEnv
from fidelity_gym.regret import headline_notion
from fidelity_gym.rewards import ADVERSARIES
from fidelity_gym.shapes import SHAPES


def run(arguments: Namespace) -> int:
    everywhere = set(agents.names())
    envs = {env_id: inner(gymnasium.make(env_id), FidelityEnv) for env_id in ENV_IDS}
    everywhere.intersection_update(*map(agents.names, envs.values()))
    for env_id, env in envs.items():
        setting = env.problem, env.ledger.game.adversarial
        print(f"{env_id}: {headline_notion(*setting)} regret")
        own = [name for name in agents.names(env) if name not in {*everywhere, "paper"}]
        chosen = (
            [f"paper ({resolved('paper', env)[0].name})"] if "paper" in agents.names(env) else []
        )
        print(_wrapped(", ".join([*chosen, f"auto ({resolved('auto', env)[0].name})", *own])))
    print("\nAgents that fit every environment:")
    print(_wrapped(", ".join(name for name in agents.names() if name in everywhere)))
    for title, forms in (
        ("Adversaries (--adversary)", ADVERSARIES),
        ("Shapes (--fidelity)", SHAPES),
    ):
        print(f"\n{title}:")
        print(_wrapped(", ".join(f"{f.kind}({', '.join(f.__match_args__)})" for f in forms)))
    return 0


def _wrapped(text: str) -> str:
    return textwrap.fill(
        text, 100, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
    )
