"""Which environment each seed plays: ours or a user's, one for all seeds or one drawn for each."""

import dataclasses
import inspect
import json
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec, load_env_creator
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker, TimeLimit

from agents.experiments.setup.describing import game_settings
from agents.experiments.setup.instances import Draw, RandomInstances
from agents.experiments.usercode.fingerprint import DependencyWalk, fingerprint, playing
from agents.experiments.usercode.loading import load_function, load_module, split_reference
from fidelity_gym import ENV_IDS
from fidelity_gym._core import Game, brief, inner, seed_key, unknown
from fidelity_gym.envs import PRESETS, FidelityEnv

Env = str | Callable[..., gymnasium.Env]

_INSTANCE_STREAM = 2
_SAMPLES = 8


def random_instances(env: Env, **env_kwargs: Any) -> Draw:
    """The `draw(rng)` behind `instances="random"`: keywords for an instance of the id's family.

    Each arm gets a mean in [0.1, 0.9], and a shape whose bonus peaks in [0.1, 1]. Adversarial ids
    get shapes alone. `means` or `fidelity` is not drawn if it is among `env_kwargs`.
    """
    return Environments(env, env_kwargs, None).random_draw()


class Environments:
    """Makes them. It holds only what it was given, so it travels light.

    Attributes:
        draw: the function that draws each seed's keywords, or None.
        user_code: the user's functions among these.
    """

    def __init__(self, env: Env, keywords: Mapping[str, Any] | None, instances: Any) -> None:
        if not isinstance(keywords, Mapping | None):
            raise ValueError(f"env_kwargs must be a dict of keywords; got {brief(keywords)}")
        self.keywords, self._maker = dict(keywords or {}), _maker(env)
        self._is_ours = isinstance(self._maker, _Registered) and self._maker.spec.id in PRESETS
        is_random = isinstance(instances, str) and instances == "random"
        self.draw: Draw | None = None if is_random else _draw(instances)
        self.user_code = [self._maker] * (not self._is_ours) + [self.draw] * (self.draw is not None)
        # These are taken before the code runs, which may change what it keeps.
        self._maker_digest = "" if self._is_ours else fingerprint(self._maker)
        self._draw_digest = "random" if is_random else fingerprint(self.draw)
        if is_random:
            with playing(self.user_code):
                self.draw = self.random_draw()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "first"}

    @cached_property
    def first(self) -> gymnasium.Env:
        """That of seed 0."""
        return self.make(self.drawn(0))

    @property
    def name(self) -> str:
        if isinstance(self._maker, _Registered):
            return self._maker.spec.id
        name, spec = getattr(self._maker, "__name__", ""), self.first.unwrapped.spec
        return name if name.isidentifier() else spec.id if spec else type(self.first).__name__

    def drawn(self, seed: int) -> dict[str, Any]:
        """The keywords that are this seed's own."""
        if self.draw is None:
            return {}
        rng = np.random.default_rng(seed_key(seed, _INSTANCE_STREAM))
        keywords = _called(f"instances, on seed {seed},", self.draw, rng)
        if not isinstance(keywords, Mapping):
            raise ValueError(f"instances must return a dict of keywords; got {brief(keywords)}")
        return dict(keywords)

    def make(self, drawn: Mapping[str, Any]) -> gymnasium.Env:
        keywords = self.keywords | dict(drawn)
        if "max_episode_steps" in keywords:
            raise ValueError("max_episode_steps would cut episodes short; set horizon instead")
        if self._is_ours:
            return self._maker(**keywords)
        name = getattr(getattr(self._maker, "spec", None), "id", "the environment's factory")
        env = _called(name, self._maker, **keywords)
        if not (isinstance(env, gymnasium.Env) and isinstance(env.unwrapped, FidelityEnv)):
            raise ValueError(
                f"{name} gives {brief(env)}, which is not a fidelity environment; it must be one "
                "that gymnasium.make gives for one of fidelity_gym.ENV_IDS, wrapped or subclassed"
            )
        limit = env.spec.max_episode_steps if env.spec else None
        if limit and limit < env.unwrapped.problem.horizon:
            raise ValueError("max_episode_steps would cut episodes short; set horizon instead")
        return env

    def random_draw(self) -> Draw:
        env = self.make({})
        game, spec = game_of(env), env.unwrapped.spec
        given = self.keywords | (spec.kwargs if spec else {})
        family = PRESETS[given["preset"]].family if "preset" in given else game.problem.family
        return RandomInstances.like(game, family, [k for k, v in given.items() if v is not None])

    def samples(self) -> list[gymnasium.Env]:
        """Those of the first few seeds, if they differ."""
        more = range(1, _SAMPLES) if self.draw else ()
        return [self.first, *(self.make(self.drawn(seed)) for seed in more)]

    def settings(self, samples: list[gymnasium.Env]) -> dict[str, Any]:
        """All that must agree for runs to be compared."""
        described = [game_settings(game_of(env)) for env in samples]
        if self.user_code and described[0] != game_settings(game_of(self.make(self.drawn(0)))):
            raise ValueError(
                "the environment comes out differently each time that it is made, so runs wouldn't "
                "repeat; draw what is random in instances=draw, and only from the rng that it gets"
            )
        for env in samples:
            self.check_like_first(env)
        settings = {"env": self.name} | {
            key: value if all(each.get(key) == value for each in described) else "varies"
            for key, value in described[0].items()
        }
        settings["arm_names"] = max((each["arm_names"] for each in described), key=len)
        if not self._is_ours:
            settings["setting"] = game_of(self.first).problem.setting
        if not is_unwrapped(self.first):
            settings["wrappers"] = self._maker_digest
        if self.draw:
            samples_digest = DependencyWalk(json.dumps(described)).digest
            settings["instances"] = f"{self._draw_digest} {samples_digest}"
        return settings

    def check_like_first(self, env: gymnasium.Env) -> None:
        game, first = game_of(env), game_of(self.first)
        if (game.problem.horizon, game.adversarial) != (first.problem.horizon, first.adversarial):
            raise ValueError(
                "instances must share one horizon, and be all stochastic or all adversarial; to "
                "vary those, use a sweep"
            )


def game_of(env: gymnasium.Env) -> Game:
    return inner(env, FidelityEnv).ledger.game


def names_code(given: Any) -> bool:
    """Whether an environment or `instances` is given as text that names a file or a module."""
    return isinstance(given, str) and ":" in given.removeprefix("fidelity_gym:")


def is_unwrapped(env: gymnasium.Env) -> bool:
    """Whether the compiled loop plays just what `reset` and `step` would."""
    while type(env) in (OrderEnforcing, PassiveEnvChecker, TimeLimit) and _is_intact(
        env, type(env)
    ):
        env = env.env  # type: ignore[attr-defined]
    return isinstance(env, FidelityEnv) and _is_intact(env, FidelityEnv)


def _is_intact(env: Any, kind: type) -> bool:
    methods = ((getattr(env, name), getattr(kind, name)) for name in ("reset", "step"))
    return all(getattr(own, "__func__", None) is original for own, original in methods)


class _Registered:
    """An id's entry point and wrappers as objects, since a worker may not have it registered."""

    def __init__(self, spec: EnvSpec) -> None:
        entry = spec.entry_point
        creator: Any = load_env_creator(entry) if isinstance(entry, str) else entry
        self.spec = dataclasses.replace(spec, entry_point=creator, additional_wrappers=())
        self._wrappers = [
            (load_env_creator(w.entry_point), w.kwargs) for w in spec.additional_wrappers
        ]

    def __call__(self, **keywords: Any) -> gymnasium.Env:
        env: Any = gymnasium.make(self.spec, **keywords)
        for wrapper, its_keywords in self._wrappers:
            env = wrapper(env=env, **(its_keywords or {}))
        return env


def _maker(env: Any) -> Callable[..., gymnasium.Env]:
    if isinstance(env, gymnasium.Env | gymnasium.vector.VectorEnv):
        raise ValueError("give a function that makes the environment, as in lambda: make(...)")
    if callable(env):
        return env
    name = str(env).removeprefix("fidelity_gym:")
    if names_code(name) and (reference := split_reference(name)):
        where, name, _ = reference
        load_module(where)
        if name not in gymnasium.registry:
            return load_function(where, name)
    if name not in gymnasium.registry:
        raise unknown("environment", name, ENV_IDS)
    return _called(name, _Registered, gymnasium.registry[name])


def _draw(instances: Any) -> Draw | None:
    if isinstance(instances, str) and (reference := split_reference(instances)):
        return load_function(*reference[:2])
    if instances is None or callable(instances):
        return instances
    raise ValueError(
        f'instances must be "random", or a function draw(rng) that returns keywords; '
        f"got {brief(instances)}"
    )


def _called(what: str, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """A user's function, whose errors are mistakes in the input."""
    try:
        return function(*arguments, **keywords)
    except Exception as error:
        message = f"{what} raised {type(error).__name__}: {error}"
        if keywords and inspect.trace()[-1].function == "_called":
            message += "; it must take the keywords that env_kwargs, a grid or instances give"
        raise ValueError(message) from error
