"""The environment of each seed: a preset or a user's, shared by all seeds or drawn for each."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec, load_env_creator
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker, TimeLimit

from agents.experiments.records import REWARD
from agents.experiments.usercode.fingerprint import fingerprint, running_user_code
from agents.experiments.usercode.loading import (
    is_library,
    load_function,
    load_module,
    split_reference,
)
from fidelity_gym._core import Game, one_of, short_repr, unknown, unwrapped_env
from fidelity_gym.envs import KEYWORDS, PRESETS, FidelityEnv, keywords_of
from fidelity_gym.envs.instances import (
    Draw,
    RandomInstances,
    checked_draw,
    drawn_keywords,
    make_game,
)
from fidelity_gym.models import Model
from fidelity_gym.regret import NOTIONS, exact_notion

Env = str | Callable[..., gymnasium.Env]

_SAMPLES = 8
"""How many instances are made in advance, to check and describe a draw."""
_PASSIVE_WRAPPERS = OrderEnforcing, PassiveEnvChecker, TimeLimit
"""Those that `gymnasium.make` adds. They change nothing in a full episode."""
_NOT_OF_GAME = {"render_mode", "disable_env_checker", "instances"}
_OWN_INSTANCES = (
    "the environment draws instances of its own; leave them out there, and pass instances= to the "
    "comparison, which then plays the same ones"
)


def random_instances(env: Env, **env_kwargs: Any) -> Draw:
    """The `draw(rng)` behind `instances="random"`: keywords for an instance of the id's family.

    Each arm gets a mean in [0.1, 0.9], and a shape whose bonus peaks in [0.1, 1]. Adversarial ids
    get shapes alone.

    Args:
        env: an id, or a function that makes an environment.
        **env_kwargs: its keywords. `means` or `fidelity` is not drawn if it is among them.

    Examples:
        >>> draw = random_instances("LoyaltyCoupon-v0", n_arms=4)
        >>> keywords = draw(np.random.default_rng(0))
        >>> sorted(keywords), len(keywords["means"])
        (['fidelity', 'means'], 4)
    """
    return Environments(env, env_kwargs).random_draw()


class CodeDigests(NamedTuple):
    """Fingerprints of the user's code that makes the environments; "" where there is none."""

    maker: str
    draw: str
    base_rewards: str


class Instance(NamedTuple):
    """One seed's game, the keywords that were drawn for it, and perhaps its environment."""

    game: Game
    drawn: dict[str, Any]
    env: gymnasium.Env | None


class Environments:
    """Makes each seed's environment. A pickle of it holds no environment, so it stays small.

    Attributes:
        keywords: those that all seeds share.
        draw: the function that draws each seed's own keywords, or None.
        is_preset: whether the environment is one of `PRESETS`, given by its id.
        given_code: the user's functions among the arguments.
        digests: their fingerprints, taken before they ran and changed any variables of theirs.
    """

    def __init__(
        self,
        env: Env,
        keywords: Mapping[str, Any] | None,
        instances: Any = None,
        notion: str | Iterable[str] | None = None,
    ) -> None:
        if not isinstance(keywords, Mapping | None):
            raise ValueError(f"env_kwargs must be a dict of keywords; got {short_repr(keywords)}")
        self._maker = _maker(env)
        ours = our_keywords(self._maker)
        self.keywords = {k: _snapshot(v) if k in ours else v for k, v in (keywords or {}).items()}
        if self.keywords.get("instances") is not None:
            raise ValueError(_OWN_INSTANCES)
        self._asked_notions = _listed_notions(notion)
        self.is_preset = isinstance(self._maker, _Registered) and self._maker.spec.id in PRESETS
        is_random = isinstance(instances, str) and instances == "random"
        self.draw = None if is_random else _draw(instances)

        maker = None if self.is_preset else self._maker
        codes = maker, self.draw, _users_adversary(self.keywords.get("base_rewards"))
        self.given_code = [code for code in codes if code is not None]
        self.digests = CodeDigests(*("" if code is None else fingerprint(code) for code in codes))
        if is_random:
            self.digests = self.digests._replace(draw="random")
            with running_user_code(self.given_code):
                self.draw = self.random_draw()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "first"}

    @cached_property
    def first(self) -> gymnasium.Env:
        """The environment of seed 0, which without a `draw` is that of every seed."""
        return self.make(self.drawn(0))

    @cached_property
    def notions(self) -> tuple[str, ...]:
        """The notions of regret to score, of which the first gets a curve; or `REWARD` alone."""
        return _checked_notions(game_of(self.first), self._asked_notions)

    @property
    def models(self) -> list[Model]:
        """The model, if it is one that the user registered; otherwise nothing."""
        model = game_of(self.first).problem.rules
        return [] if type(model).__module__.startswith("fidelity_gym.") else [model]

    @property
    def name(self) -> str:
        """The id, or else the name of the user's function or class."""
        if isinstance(self._maker, _Registered):
            return self._maker.spec.id
        name, spec = getattr(self._maker, "__name__", ""), self.first.unwrapped.spec
        if name.isidentifier():
            return name
        return spec.id if spec else type(self.first).__name__

    def drawn(self, seed: int) -> dict[str, Any]:
        """The keywords that are this seed's own."""
        return drawn_keywords(self.draw, seed) if self.draw is not None else {}

    def make(self, drawn: Mapping[str, Any]) -> gymnasium.Env:
        """A new environment, with `drawn` laid over the shared keywords."""
        keywords = self.keywords | dict(drawn)
        if "max_episode_steps" in keywords:
            raise ValueError("max_episode_steps would cut episodes short; set horizon instead")
        if self.is_preset:
            return self._maker(**keywords)
        name = getattr(getattr(self._maker, "spec", None), "id", "the environment's factory")
        env = _call_users(name, self._maker, **keywords)
        if not (isinstance(env, gymnasium.Env) and isinstance(env.unwrapped, FidelityEnv)):
            raise ValueError(
                f"{name} gives {short_repr(env)}, which is not a fidelity environment; it must be "
                "one that gymnasium.make gives for an id in fidelity_gym.ENV_IDS, wrapped or "
                "subclassed"
            )
        if env.unwrapped.instances:
            raise ValueError(_OWN_INSTANCES)
        limit = env.spec.max_episode_steps if env.spec else None
        if limit and limit < env.unwrapped.problem.horizon:
            raise ValueError("max_episode_steps would cut episodes short; set horizon instead")
        return env

    def instance(self, seed: int, with_env: bool = True) -> Instance:
        """What `seed` plays. An environment takes longer to make than its game does."""
        if self.draw is None:
            return Instance(game_of(self.first), {}, self.first if with_env else None)
        drawn = self.drawn(seed)
        try:
            if with_env or not self.is_preset:
                game = game_of(env := self.make(drawn))
            else:
                given = self.keywords | drawn
                game = make_game(self.name, **{k: given[k] for k in given.keys() - _NOT_OF_GAME})
            self._check_like_first(game)
            _checked_notions(game, self.notions)
        except ValueError as error:
            raise ValueError(f"in the instance of seed {seed}: {error}") from error
        return Instance(game, drawn, env if with_env else None)

    def samples(self) -> list[gymnasium.Env]:
        """The environments of the first few seeds, or just one if all seeds share it."""
        samples = [self.first]
        if self.draw:
            samples += [self.make(self.drawn(seed)) for seed in range(1, _SAMPLES)]
        for env in samples:
            self._check_like_first(game_of(env))
        return samples

    def random_draw(self) -> Draw:
        """The `draw` that `instances="random"` stands for."""
        env = self.make({})
        game, spec = game_of(env), env.unwrapped.spec
        given = self.keywords | (spec.kwargs if spec else {})
        family = PRESETS[given["preset"]].family if "preset" in given else game.problem.family
        return RandomInstances.like(game, family, given)

    def _check_like_first(self, game: Game) -> None:
        first = game_of(self.first)
        if (game.problem.horizon, game.adversarial) != (first.problem.horizon, first.adversarial):
            raise ValueError(
                "instances must share one horizon, and be all stochastic or all adversarial; to "
                "vary those, use a sweep"
            )


def game_of(env: gymnasium.Env) -> Game:
    """The problem and the base rewards of the fidelity environment inside `env`."""
    return unwrapped_env(env, FidelityEnv).ledger.game


def our_keywords(env: Env) -> tuple[str, ...]:
    """Those that decide the problem: `KEYWORDS`, and for an id the parameters of its model."""
    maker = _maker(env)
    preset = maker.spec.kwargs.get("preset", "") if isinstance(maker, _Registered) else ""
    return keywords_of(preset) if preset in PRESETS else KEYWORDS


def _snapshot(value: Any) -> Any:
    """A copy of numbers that the caller may edit later, when the results still need them."""
    if type(value) is list:
        return list(map(_snapshot, value))
    return value.copy() if isinstance(value, np.ndarray) else value


def _listed_notions(notion: Any) -> list[str | None]:
    is_list = isinstance(notion, Iterable) and not isinstance(notion, str)
    listed = list(notion) if is_list else [notion]
    if not listed or not all(isinstance(each, str | None) for each in listed):
        raise ValueError(f"notion must be a name or a list of names; got {short_repr(notion)}")
    for name in filter(None, listed):
        one_of("notion", name, [*NOTIONS, REWARD])
    if REWARD in listed and set(listed) != {REWARD}:
        raise ValueError(
            f"the notion {REWARD!r} can't be listed with regrets; leave it out, since "
            "results.final always has each run's total reward"
        )
    return listed


def _checked_notions(game: Game, notions: Iterable[str | None]) -> tuple[str, ...]:
    if REWARD in notions:
        return (REWARD,)
    return tuple(dict.fromkeys(exact_notion(game.problem, game.adversarial, n) for n in notions))


def names_code(given: Any) -> bool:
    """Whether an environment or `instances` is given as text that names a file or a module."""
    return isinstance(given, str) and ":" in given.removeprefix("fidelity_gym:")


def is_unwrapped(env: gymnasium.Env) -> bool:
    """Whether no wrapper or subclass takes part in `reset` or `step`.

    Only then does the compiled loop play the same episode as those methods would.
    """
    while type(env) in _PASSIVE_WRAPPERS and _uses_methods_of(env, type(env)):
        env = env.env  # type: ignore[attr-defined]
    return isinstance(env, FidelityEnv) and _uses_methods_of(env, FidelityEnv)


def _uses_methods_of(env: Any, kind: type) -> bool:
    methods = ((getattr(env, name), getattr(kind, name)) for name in ("reset", "step"))
    return all(getattr(own, "__func__", None) is original for own, original in methods)


def _users_adversary(base_rewards: Any) -> Any:
    """The keyword `base_rewards` if it is the user's function or class instance, or else None."""
    if base_rewards is None or callable(base_rewards):
        return base_rewards
    return None if is_library(type(base_rewards).__module__) else base_rewards


class _Registered:
    """Makes a registered id, also in a worker that hasn't registered it.

    The names of this class and of its attributes enter stored digests, so they must stay.
    """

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
            return _not_a_model(load_function(where, name), where)
    if name not in gymnasium.registry:
        raise unknown("environment", name, PRESETS)
    return _call_users(name, _Registered, gymnasium.registry[name])


def _not_a_model(maker: Any, where: str) -> Any:
    if inspect.isclass(maker) and issubclass(maker, Model):
        raise ValueError(
            f"{maker.__name__} is a model; name one of its ids instead, which "
            f"`fidelity-gym list {where}` shows"
        )
    return maker


def _draw(instances: Any) -> Draw | None:
    if isinstance(instances, str) and (reference := split_reference(instances)):
        return load_function(*reference[:2])
    return None if instances is None else checked_draw(instances)


def _call_users(
    what: str, function: Callable[..., Any], /, *arguments: Any, **keywords: Any
) -> Any:
    """Call a user's function, and report any error in it as bad input."""
    try:
        return function(*arguments, **keywords)
    except Exception as error:
        message = f"{what} raised {type(error).__name__}: {error}"
        if keywords and inspect.trace()[-1].function == "_call_users":  # the call itself failed
            message += "; it must take the keywords that env_kwargs, a grid or instances give"
        raise ValueError(message) from error
