"""The line-up of a comparison: names, users' factories, and the default."""

from collections.abc import Iterable, Mapping

import gymnasium

from agents._agent import Agent, Factory, Recipe
from agents._algorithm import Algorithm, CompiledRecipe
from agents._registry import names as fitting
from agents._registry import recipe
from agents.experiments.running.fingerprint import fingerprint
from fidelity_gym._core import brief
from fidelity_gym.envs import FidelityEnv

Entry = str | Factory
LineUp = Iterable[Entry] | Mapping[str, Entry] | Entry


def named_entries(agents: LineUp | None, env: FidelityEnv) -> dict[str, Entry]:
    if agents is None:
        blind = "blind-exp3" if env.ledger.game.adversarial else "blind-ucb"
        agents = [name for name in ("paper", "auto", blind, "random") if name in fitting(env)]
    if isinstance(agents, Mapping):
        pairs = [(str(name), entry) for name, entry in agents.items()]
    else:
        several = isinstance(agents, Iterable) and not isinstance(agents, str)
        pairs = [(_name(entry), entry) for entry in (agents if several else [agents])]  # type: ignore[union-attr]
    if not pairs:
        raise ValueError("agents is empty; name at least one, or leave it out for the default")
    names = [name for name, _ in pairs]
    for name, entry in pairs:
        if not (isinstance(entry, str) or callable(entry)):
            raise ValueError(f"an agent is a name or a factory (env, seed); got {brief(entry)}")
        if names.count(name) > 1:
            raise ValueError(f"two agents are called {name!r}; pass a dict to name them apart")
    return dict(pairs)


def entry_recipe(entry: Entry, env: FidelityEnv, notion: str) -> Recipe:
    if isinstance(entry, str):
        return recipe(entry, env, **({"notion": notion} if entry == "oracle" else {}))
    if isinstance(entry, Recipe):
        return entry
    algorithm, parameters = getattr(entry, "func", entry), getattr(entry, "keywords", {})
    made: Recipe
    if isinstance(algorithm, Algorithm):
        made = CompiledRecipe(algorithm, env.problem, parameters)
    else:
        made = _UserRecipe(entry)
    made.fingerprint = fingerprint(entry)
    return made


class _UserRecipe(Recipe):
    def __init__(self, factory: Factory) -> None:
        self._factory = factory
        self.knows_more = bool(getattr(factory, "knows_more", False))

    def __call__(self, env: gymnasium.Env, seed: int) -> Agent:
        return self._factory(env, seed)


def _name(entry: object) -> str:
    if isinstance(entry, str):
        return entry
    core = getattr(entry, "func", entry)
    return (
        core.name if isinstance(core, Algorithm) else getattr(core, "__name__", type(core).__name__)
    )
