"""The line-up of a comparison: names, users' factories, and the default."""

import inspect
import json
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import gymnasium

from agents._registry import fits, recipe
from agents._registry import names as built_in_names
from agents._runtime.agent import Agent, Factory, Recipe, problem_of
from agents._runtime.algorithm import Algorithm, CompiledRecipe
from agents.experiments.execution.threads import interruptible
from agents.experiments.setup.describing import json_form
from agents.experiments.setup.environments import game_of
from agents.experiments.usercode.loading import load_function, split_reference
from fidelity_gym._core import brief, parse_spec

AgentSpec = Entry = str | Factory
LineUp = Iterable[Entry] | Mapping[str, Entry] | Entry


def default_line_up(env: gymnasium.Env) -> dict[str, Entry]:
    blind = "blind-exp3" if game_of(env).adversarial else "blind-ucb"
    return {name: name for name in ("paper", "auto", blind, "random") if fits(name, env)}


def named_entries(agents: LineUp) -> dict[str, Entry]:
    if isinstance(agents, Mapping):
        pairs = [(str(name), entry) for name, entry in agents.items()]
    else:
        several = isinstance(agents, Iterable) and not isinstance(agents, str)
        pairs = [(entry_name(entry), entry) for entry in (agents if several else [agents])]  # type: ignore[union-attr]
    if not pairs:
        raise ValueError("agents is empty; name at least one, or leave it out for the default")
    names = [name for name, _ in pairs]
    for name, entry in pairs:
        if not (isinstance(entry, str) or callable(entry)):
            raise ValueError(f"an agent is a name or a factory (env, seed); got {brief(entry)}")
        if names.count(name) > 1:
            raise ValueError(f"two agents are called {name!r}; pass a dict to name them apart")
    return dict(pairs)


def entry_name(entry: object) -> str:
    if isinstance(entry, str):
        return entry
    core = getattr(entry, "func", entry)
    return (
        core.name if isinstance(core, Algorithm) else getattr(core, "__name__", type(core).__name__)
    )


def reference_in(entry: Any) -> tuple[str, str, str] | None:
    """The parts of an entry such as "mine.py:Stay:arm=1"."""
    if not isinstance(entry, str) or entry.partition(":")[0].strip() in built_in_names():
        return None
    return split_reference(entry)


def is_built_in(entry: Any) -> bool:
    """Whether an entry is one of our names, and names no file."""
    name = entry.partition(":")[0].strip() if isinstance(entry, str) else None
    return name != "sb3" and name in built_in_names()


def loaded(entry: Entry) -> Entry:
    """The factory that an entry names in a file or a module. Any other entry stays as it is."""
    if reference := reference_in(entry):
        where, name, listed = reference
        factory, parameters = load_function(where, name), parse_spec(f"{name}:{listed}")[1]
        return partial(factory, **parameters) if parameters else factory
    return entry


def with_parameters(entry: Entry, parameters: Mapping[str, Any]) -> Entry:
    if not parameters:
        return entry
    if not isinstance(entry, str):
        return partial(entry, **parameters)
    listed = ",".join(f"{key}={json.dumps(json_form(value))}" for key, value in parameters.items())
    return f"{entry}{',' if ':' in entry else ':'}{listed}"


def entry_recipe(entry: Entry, env: gymnasium.Env, notion: str) -> Recipe:
    if isinstance(entry, str):
        keywords = {"notion": notion} if entry == "oracle" else {}
        return interruptible(partial(recipe, entry, env, **keywords))  # some solve a problem first
    if isinstance(entry, Recipe):
        return entry
    algorithm, parameters = getattr(entry, "func", entry), getattr(entry, "keywords", {})
    if isinstance(algorithm, Algorithm):
        return CompiledRecipe(algorithm, problem_of(env), parameters)
    return _UserRecipe(entry)


class _UserRecipe(Recipe):
    def __init__(self, factory: Factory) -> None:
        self._factory, core = factory, getattr(factory, "func", factory)
        self.knows_more = any(getattr(each, "knows_more", False) for each in (factory, core))
        try:
            inspect.signature(factory, follow_wrapped=False)
        except ValueError as error:
            if isinstance(error.__cause__, TypeError):  # else it merely has no signature
                raise ValueError(f"{entry_name(factory)}: {error.__cause__}") from None

    def __call__(self, env: gymnasium.Env, seed: int) -> Agent:
        return self._factory(env, seed)
