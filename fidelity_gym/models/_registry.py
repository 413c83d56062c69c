"""The models by name, and their Gymnasium ids."""

import inspect
import re
import warnings
from dataclasses import dataclass
from typing import Any, TypeVar

import gymnasium

from fidelity_gym._core.checks import one_of, short_repr, whole
from fidelity_gym._jit import keep_live
from fidelity_gym.models._start import default_parameters, is_method_of_arm, start_of
from fidelity_gym.models.model import Model
from fidelity_gym.shapes import Shape

FAMILY_NAMES = "increasing", "decreasing", "coupon", "step", "general"

_TAKEN_KEYWORDS = {
    *("model", "family", "noise_sd", "binary_rewards", "parameters"),  # by a problem
    *("n_arms", "means", "noise", "base_rewards", "fidelity", "reward_range", "instances"),
    *("preset", "render_mode", "num_envs", "max_episode_steps"),  # by Gymnasium
}

ModelOrClass = TypeVar("ModelOrClass", bound=Model | type[Model])


@dataclass(frozen=True)
class Preset:
    """What an id stands for."""

    model: str
    family: str
    adversarial: bool = False

    @property
    def id(self) -> str:
        model = re.sub("[_-]", "", self.model.title())
        family = "" if self.family == "general" else self.family.title()
        return f"{model}{family}{'Adversarial' if self.adversarial else ''}-v0"

    def fidelity(self, n_arms: int, plays: int) -> list[Shape]:
        """Each arm's default shape."""
        shape = MODELS[self.model].presets[self.family]
        return [shape(arm, n_arms, plays) for arm in range(n_arms)]


MODELS: dict[str, Model] = {}
"""Each model by the name that `Problem.model` holds."""

PRESETS: dict[str, Preset] = {}
"""For each id, its `model`, its `family` and whether it is `adversarial`."""


def register(model: ModelOrClass) -> ModelOrClass:
    """Add a model of your own, and its ids: `Fading-v0` for the name "fading".

    Call it at any time. Registering a name again replaces the model; environments and problems
    that were made before keep the old one.

    Args:
        model: a subclass of `Model`, or an instance of one.

    Returns:
        `model`, so that `register` can decorate a class.

    Examples:
        >>> from typing import NamedTuple
        >>> import gymnasium, numpy as np
        >>> from fidelity_gym import models
        >>> class Wear(NamedTuple):
        ...     wear: np.ndarray
        ...     rate: float
        ...     def bonus(self, arm): return 1 - self.wear[arm]
        ...     def advance(self, arm): self.wear[arm] += self.rate
        >>> @models.register
        ... class Fading(models.Model):
        ...     name = "fading"
        ...     def start(self, n_arms, *, rate=0.1): return Wear(np.zeros(n_arms), rate)
        >>> gymnasium.make("Fading-v0", rate=0.25).unwrapped.problem.bonuses_along([0, 0, 1])
        array([1.  , 0.75, 1.  ])
        >>> models.unregister("fading")
    """
    instance = model() if isinstance(model, type) and issubclass(model, Model) else model
    if not isinstance(instance, Model):
        raise ValueError(
            f"register takes a subclass of Model, or an instance; got {short_repr(model)}"
        )
    old = MODELS.get(_checked_name(instance))
    if old and old.is_built_in:
        if type(instance) is type(old):
            return model
        raise ValueError(f"{old.name!r} is a built-in model; give yours another name")
    (_check_start if start_of(instance) else _check_history)(instance)
    _check_attributes(instance)
    for preset in _presets(instance):
        owner = PRESETS.get(preset.id)
        if preset.id in gymnasium.registry and not (owner and owner.model == instance.name):
            raise ValueError(f"the id {preset.id} is taken; give the model another name")
    if old:
        unregister(old.name)
    add(instance)
    keep_live(*type(instance).__mro__)
    return model


def unregister(name: str) -> None:
    """Remove a model that `register` added, and its ids."""
    del MODELS[one_of("model of yours", name, (n for n in MODELS if not MODELS[n].is_built_in))]
    for preset in [each for each in PRESETS.values() if each.model == name]:
        del PRESETS[preset.id]
        gymnasium.registry.pop(preset.id, None)


def add(*models: Model) -> None:
    """Enter models and their ids, the general ids last."""
    MODELS.update({model.name: model for model in models})
    presets = [preset for model in models for preset in _presets(model)]
    for preset in sorted(presets, key=lambda preset: preset.family == "general"):
        PRESETS[preset.id], model = preset, MODELS[preset.model]
        gymnasium.register(
            preset.id,
            entry_point="fidelity_gym.envs:FidelityEnv",
            vector_entry_point="fidelity_gym.envs:FidelityVectorEnv",
            kwargs={"preset": preset.id if model.is_built_in else _IdOfModel(preset.id, model)},
            # The environment checks the order of calls itself, and these wrappers slow every step.
            order_enforce=False,
            disable_env_checker=True,
        )


class _IdOfModel(str):
    """An id whose pickle registers a user's model, in the new process of an async environment."""

    model: Model

    def __new__(cls, env_id: str, model: Model) -> "_IdOfModel":
        made = super().__new__(cls, env_id)
        made.model = model
        return made

    def __deepcopy__(self, memo: object) -> "_IdOfModel":
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return _registered_id, (str(self), self.model)


def _registered_id(env_id: str, model: Model) -> str:
    if model.name not in MODELS:
        register(model)
    return _IdOfModel(env_id, model)


def _presets(model: Model) -> list[Preset]:
    """A stochastic id for each family, and an adversarial one for each but "general"."""
    presets = []
    for family in model.presets:
        presets.append(Preset(model.name, family))
        if family != "general":
            presets.append(Preset(model.name, family, adversarial=True))
    return presets


def _checked_name(model: Model) -> str:
    name = getattr(model, "name", None)
    if not (isinstance(name, str) and re.fullmatch("[A-Za-z][A-Za-z0-9_-]*", name)):
        raise ValueError(
            f"{type(model).__name__} needs a `name` of letters, digits, _ and -, such as "
            f'"fading"; got {short_repr(name)}'
        )
    return name


def _check_start(model: Any) -> None:
    label = f"{type(model).__name__}.start"
    for name, default in default_parameters(model).items():
        if default is inspect.Parameter.empty:
            raise ValueError(
                f"{label} needs a default for `{name}`, as in start(self, n_arms, *, {name}=1.0)"
            )
        if name in _TAKEN_KEYWORDS:
            raise ValueError(f"`{name}` already has a meaning; rename that parameter of {label}")
    if "window" in inspect.signature(model.start).parameters and model.default_window is None:
        raise ValueError(f"{label} takes `window`, so set the model's default_window, or rename it")
    _check_parents(model, None)


def _check_history(model: Model) -> None:
    history, label = getattr(model, "History", None), type(model).__name__
    if not is_method_of_arm(history, "advance"):
        raise ValueError(
            f"{label} needs a method start(self, n_arms) that returns its first history: a "
            "NamedTuple with a plain method advance(self, arm)"
        )
    fields = getattr(history, "_fields", ())
    if fields != ("plays", "memory"):
        raise ValueError(
            f"{label}.History must be a NamedTuple of just `plays` and `memory`, in that order; "
            f"its fields are {list(fields)}. For any other history, give the model a method "
            "start(self, n_arms) that returns it"
        )
    if is_method_of_arm(history, "bonus"):
        warnings.warn(
            f"{label} has no method `start`, so its bonus is f and not History.bonus", stacklevel=3
        )
    _check_parents(model, history)


def _check_parents(model: Model, history: type | None) -> None:
    label = type(model).__name__
    for parent in type(model).__mro__[1:]:
        is_ours = parent.__module__.startswith("fidelity_gym.")
        if is_ours and vars(parent).get("History", history) is not history:
            raise ValueError(
                f"{label} has a History of its own, for which what it inherits from "
                f"{parent.__name__} may be wrong; derive it from Model"
            )


def _check_attributes(model: Model) -> None:
    for name, method in inspect.getmembers(Model, inspect.isfunction):
        if not callable(getattr(model, name)):
            parameters = ", ".join(inspect.signature(method).parameters)
            raise ValueError(
                f"{type(model).__name__}.{name} must be a method, as in def {name}({parameters})"
            )
    for family in model.families:
        one_of("family", family, FAMILY_NAMES)
    one_of("notion", model.notion, ("mean", "periodic"))
    if model.notion == "periodic" and not model.breaks_streaks:
        raise ValueError('the notion "periodic" is for models that have breaks_streaks; use "mean"')
    if model.default_window is not None:
        whole("default_window", model.default_window, 1)
