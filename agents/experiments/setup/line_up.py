"""The line-up: the agents of a comparison, from what the user wrote to recipes that can play."""

import copy
import inspect
import json
import sys
from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from typing import Any, Self

import gymnasium

from agents._registry import fits, recipe
from agents._registry import names as built_in_names
from agents._runtime.agent import Agent, Factory, Recipe, problem_of
from agents._runtime.algorithm import Algorithm, CompiledRecipe
from agents._runtime.trainable import Distribution, Pretrained, TrainableRecipe, Training
from agents.experiments.header import AgentDescription, json_form
from agents.experiments.setup.environments import Environments, game_of, is_unwrapped
from agents.experiments.threads import interruptible
from agents.experiments.usercode.fingerprint import fingerprint
from agents.experiments.usercode.loading import load_function, split_reference
from fidelity_gym._core import parse_spec, short_repr

AgentSpec = str | Factory
"""An agent as the user gives it: "fewa:alpha=0.06", "mine.py:Stay", or a factory."""
LineUp = Iterable[AgentSpec] | Mapping[str, AgentSpec] | AgentSpec


class LineUpEntry:
    """All that is known of one agent of a line-up. It doesn't change once it is made.

    Attributes:
        name: what the results call it.
        given: the agent as the user gave it.
        parameters: those that a sweep's grid sets.
        code: the user's factory or `Algorithm`, or None for a built-in agent.
        spec: what plays: `given`, with its file loaded, `parameters` set and any training done.
    """

    def __init__(
        self, name: str, given: AgentSpec, parameters: Mapping[str, Any], environments: Environments
    ) -> None:
        self.name, self.given, self.parameters = name, given, dict(parameters)
        spec = loaded(given)
        self.code = None if isinstance(spec, str | Recipe | Pretrained) else spec
        # Taken now, before the code runs and changes any variables of its own.
        self._code_fingerprint = None if self.code is None else fingerprint(self.code)
        self.spec, self._environments = _with_parameters(spec, parameters), environments

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "recipe"}

    @cached_property
    def recipe(self) -> Recipe:
        """The agent, set up for the environment of seed 0."""
        return self._new_recipe(self._environments.first)

    def recipe_for(self, env: gymnasium.Env) -> Recipe:
        """The agent, set up for one seed's environment."""
        return self.recipe if env is self._environments.first else self._new_recipe(env)

    @property
    def is_compiled(self) -> bool:
        """Whether whole episodes run in machine code, and so without the GIL."""
        return self.recipe.compiled and is_unwrapped(self._environments.first)

    @property
    def is_batched(self) -> bool:
        """Whether it plays many seeds at once, which no wrapper of one environment allows."""
        return self.recipe.batched and is_unwrapped(self._environments.first)

    def with_trainings(self, trainings: Mapping[int, Training]) -> Self:
        """A copy of a trainable entry that plays these policies, given by training seed."""
        trained = copy.copy(self)
        trained.spec = self.recipe.with_trainings(trainings)  # type: ignore[attr-defined]
        return trained

    def describe(self, samples: list[gymnasium.Env]) -> AgentDescription:
        """The entry in the header."""
        first = self.recipe
        # A note shows that the name, such as `auto`, may mean other algorithms on other instances.
        may_differ = first.note and not isinstance(first, TrainableRecipe)
        recipes = [self.recipe_for(env) for env in samples] if may_differ else [first]
        recipe_fingerprints = "; ".join(sorted({each.fingerprint for each in recipes}))
        trainings = first.trainings if isinstance(first, TrainableRecipe) else {}
        return AgentDescription(
            given=json_form(self.given),
            note=" or ".join(sorted({each.note for each in recipes})),
            knows_more=all(each.knows_more for each in recipes),
            fingerprint=self._code_fingerprint or recipe_fingerprints,
            parameters=json_form(self.parameters),
            trainings=json_form(dict(trainings)),
            spec=" or ".join(sorted({each.spec for each in recipes})),
            revision=max(each.revision or 0 for each in recipes) or None,
            lacks_guarantee=any(each.lacks_guarantee for each in recipes),
        )

    def _new_recipe(self, env: gymnasium.Env) -> Recipe:
        spec = self.spec
        if isinstance(spec, Recipe):
            return spec
        if isinstance(spec, str):
            notion = self._environments.notions[0]
            keywords = {"notion": notion} if spec == "oracle" else {}
            # Some agents solve a planning problem at this point, which can take long.
            instances = _distribution(self._environments)
            return interruptible(partial(recipe, spec, env, None, instances, **keywords))
        if isinstance(spec, Pretrained):
            return spec.recipe(env)
        algorithm, parameters = getattr(spec, "func", spec), getattr(spec, "keywords", {})
        if isinstance(algorithm, Algorithm):
            return CompiledRecipe(algorithm, problem_of(env), parameters)
        return _FactoryRecipe(spec)


def _distribution(environments: Environments) -> Distribution | None:
    if environments.draw is None:
        return None
    keywords = {"env_id": environments.name, **environments.keywords}
    make = None if environments.is_preset else environments.make
    return Distribution(environments.draw, keywords, make, "".join(environments.digests))


def default_line_up(env: gymnasium.Env) -> dict[str, AgentSpec]:
    """Those of `paper`, `auto`, a baseline that ignores fidelity and `random` that can play."""
    baseline = "blind-exp3" if game_of(env).adversarial else "blind-ucb"
    return {name: name for name in ("paper", "auto", baseline, "random") if fits(name, env)}


def named_entries(agents: LineUp) -> dict[str, AgentSpec]:
    """The argument `agents` of `compare`, checked, by name.

    Examples:
        >>> named_entries(["ucb", "fewa:alpha=0.06"])
        {'ucb': 'ucb', 'fewa:alpha=0.06': 'fewa:alpha=0.06'}
    """
    if isinstance(agents, Mapping):
        pairs = [(str(name), spec) for name, spec in agents.items()]
    elif isinstance(agents, Iterable) and not isinstance(agents, str):
        pairs = [(entry_name(spec), spec) for spec in agents]
    else:
        pairs = [(entry_name(agents), agents)]
    if not pairs:
        raise ValueError("agents is empty; name at least one, or leave it out for the default")
    pairs = [(name, _from_sb3(spec)) for name, spec in pairs]
    names = [name for name, _ in pairs]
    for name, spec in pairs:
        if not (isinstance(spec, str) or callable(spec)):
            raise ValueError(f"an agent is a name or a factory (env, seed); got {short_repr(spec)}")
        if names.count(name) > 1:
            raise ValueError(f"two agents are called {name!r}; pass a dict to name them apart")
    return dict(pairs)


def _from_sb3(spec: Any) -> Any:
    """An SB3 model as an agent. Anything else stays as it is, and doesn't import SB3."""
    base = sys.modules.get("stable_baselines3.common.base_class")
    if not (base and isinstance(spec, base.BaseAlgorithm)):
        return spec
    from agents.rl import SB3Agent

    return SB3Agent(spec)


def entry_name(spec: object) -> str:
    """What an agent is called if the user gives it no name."""
    if isinstance(spec, str):
        return spec
    factory = getattr(spec, "func", spec)  # of a functools.partial
    if isinstance(factory, Algorithm):
        return factory.name
    return getattr(factory, "__name__", type(factory).__name__)


def reference_in(spec: Any) -> tuple[str, str, str] | None:
    """The file, name and parameters in "mine.py:Stay:arm=1"; None for any other kind of agent."""
    if not isinstance(spec, str) or spec.partition(":")[0].strip() in built_in_names():
        return None
    return split_reference(spec)


def is_built_in(spec: Any) -> bool:
    """Whether an agent is one of ours by name, and reads no file of the user's."""
    name = spec.partition(":")[0].strip() if isinstance(spec, str) else None
    return name != "sb3" and name in built_in_names()


def loaded(spec: AgentSpec) -> AgentSpec:
    """The factory that `spec` names in a file or a module. Any other agent stays as it is."""
    if reference := reference_in(spec):
        where, name, listed = reference
        factory, parameters = load_function(where, name), parse_spec(f"{name}:{listed}")[1]
        return partial(factory, **parameters) if parameters else _from_sb3(factory)
    return spec


def _with_parameters(spec: AgentSpec, parameters: Mapping[str, Any]) -> AgentSpec:
    if not parameters:
        return spec
    if isinstance(spec, Pretrained):
        raise ValueError(f"{entry_name(spec)} is already trained, so it takes no parameters")
    if not isinstance(spec, str):
        return partial(spec, **parameters)
    listed = ",".join(f"{key}={json.dumps(json_form(value))}" for key, value in parameters.items())
    separator = "," if ":" in spec else ":"
    return spec + separator + listed


class _FactoryRecipe(Recipe):
    """A user's factory of Python agents, plain or batched."""

    def __init__(self, factory: Factory) -> None:
        self._factory, inner_factory = factory, getattr(factory, "func", factory)
        self.knows_more = any(getattr(f, "knows_more", False) for f in (factory, inner_factory))
        self.batched = any(getattr(f, "batched", False) is True for f in (factory, inner_factory))
        # A partial whose keywords don't fit has no signature, and a TypeError as the cause.
        try:
            inspect.signature(factory, follow_wrapped=False)
        except ValueError as error:
            if isinstance(error.__cause__, TypeError):
                raise ValueError(f"{entry_name(factory)}: {error.__cause__}") from None

    def __call__(self, env: gymnasium.Env, seed: int) -> Agent:
        return super().__call__(env, seed) if self.batched else self._factory(env, seed)

    def for_batch(self, envs: Any, rng: Any) -> Any:
        return self._factory(envs, rng)
