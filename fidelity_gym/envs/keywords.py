"""From an id and its keywords to a `Game`. All sizes are checked before anything large is built."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from fidelity_gym._checks import Floats, brief, check_size, one_of, unit_array, unknown, whole
from fidelity_gym._forms import from_json
from fidelity_gym._game import Game, RandomMeans
from fidelity_gym._problem import FAMILIES, Problem
from fidelity_gym.envs import presets
from fidelity_gym.rewards.adversaries import ADVERSARIES, Adversary, UserFunction
from fidelity_gym.rewards.noise import NOISES, Noise
from fidelity_gym.rewards.tables import RewardTable, as_table
from fidelity_gym.shapes import SHAPES, Shape


def make_game(
    env_id: str,
    /,
    *,
    horizon: Any = None,
    n_arms: Any = None,
    means: Any = None,
    noise: Any = None,
    base_rewards: Any = None,
    fidelity: Any = None,
    **misspelt: Any,
) -> Game:
    for name, value in misspelt.items():
        raise ValueError(f"{name}={brief(value)}: {unknown('keyword', name, KEYWORDS)}")
    preset = presets.PRESETS[one_of("environment", env_id, presets.PRESETS)]
    if means is not None and base_rewards is not None:
        raise ValueError("give means (stochastic) or base_rewards (adversarial), not both")
    adversarial = base_rewards is not None or (preset.adversarial and means is None)
    source = _read_adversary(base_rewards) if adversarial else _read_means(means)
    noise = _read_noise(noise, adversarial)
    horizon, n_arms = _sizes(horizon, n_arms, source, fidelity)

    if fidelity is None:
        fidelity = preset.fidelity(n_arms, horizon)
    problem = _problem(preset, fidelity, horizon, n_arms)
    names = tuple(f"arm {arm}" for arm in range(n_arms))
    if isinstance(source, RewardTable):
        remedy = '; scale it, as load_rewards(..., scale="minmax") or --scale minmax does a file'
        return Game(
            problem, unit_array("base_rewards", source.values, 2, remedy), noise, source.names
        )
    if isinstance(source, Adversary):
        try:
            source.check(problem)
        except ValueError as error:
            raise ValueError(f"base_rewards={brief(base_rewards)}: {error}") from error
        return Game(problem, source, noise, names)
    return Game(
        problem, (presets.default_means(n_arms) if source is None else source)[None], noise, names
    )


KEYWORDS = tuple(inspect.getfullargspec(make_game).kwonlyargs)


def _read_means(means: Any) -> Floats | Adversary | None:
    if isinstance(means, str):
        one_of("means", means, [RandomMeans.kind])
        return RandomMeans()
    return None if means is None else unit_array("means", means, 1)


def _read_adversary(base_rewards: Any) -> RewardTable | Adversary:
    if base_rewards is None:
        return presets.ADVERSARY
    if isinstance(base_rewards, Adversary):
        return base_rewards
    if isinstance(base_rewards, str) and "." in base_rewards and "=" not in base_rewards:
        raise ValueError(
            f"base_rewards={base_rewards!r}: to use a file, pass fidelity_gym.load_rewards(path)"
        )
    if isinstance(base_rewards, str | Mapping):
        return from_json("base_rewards", base_rewards, ADVERSARIES)
    _refuse_class("base_rewards", base_rewards)
    return UserFunction(base_rewards) if callable(base_rewards) else as_table(base_rewards)


def _read_noise(noise: Any, adversarial: bool) -> Noise | None:
    if adversarial and noise is not None:
        raise ValueError(
            f"noise={brief(noise)} is for stochastic rewards; leave it out, or give means"
        )
    if adversarial or isinstance(noise, Noise):
        return noise
    return from_json("noise", "bernoulli" if noise is None else noise, NOISES)


def _refuse_class(keyword: str, value: Any) -> None:
    if isinstance(value, type):
        raise ValueError(f"{keyword}={value.__name__} is a class; call it: {value.__name__}(...)")


def _is_list(value: Any) -> bool:
    if hasattr(value, "__array__"):
        return np.ndim(value) > 0
    return isinstance(value, Sequence) and not isinstance(value, str)


def _is_per_arm(fidelity: Any) -> bool:
    return _is_list(fidelity) and not isinstance(next(iter(fidelity), 0), Real | np.bool_)


def _sizes(horizon: Any, n_arms: Any, source: Any, fidelity: Any) -> tuple[int, int]:
    """T and K, from every keyword that says something about them."""
    horizons, arm_counts = {}, {}
    if horizon is not None:
        horizons["horizon"] = whole("horizon", horizon, 1)
    if n_arms is not None:
        arm_counts["n_arms"] = whole("n_arms", n_arms, 2)
    if isinstance(source, RewardTable):
        horizons["base_rewards"], arm_counts["base_rewards"] = source.values.shape
    elif isinstance(source, np.ndarray):
        arm_counts["means"] = len(source)
    if _is_per_arm(fidelity):
        arm_counts["fidelity"] = len(fidelity)
        horizons |= {f"fidelity[{j}]": len(f) for j, f in enumerate(fidelity) if _is_list(f)}
    elif _is_list(fidelity):
        horizons["fidelity"] = len(fidelity)
    sizes = (
        _agreed("rounds", horizons, presets.HORIZON, 1),
        _agreed("arms", arm_counts, presets.N_ARMS, 2),
    )
    check_size(*sizes)
    if list(horizons) == ["fidelity"] and sizes[0] == sizes[1]:
        warnings.warn(
            f"fidelity={brief(fidelity)} is read as f(1), f(2), … for all arms, so there are only "
            f"{sizes[0]} rounds. Give horizon to confirm that, or give each arm a shape",
            stacklevel=2,
        )
    return sizes


def _agreed(unit: str, sizes: dict[str, int], default: int, least: int) -> int:
    first, size = next(iter(sizes.items()), ("", default))
    for keyword, other in sizes.items():
        if other != size:
            raise ValueError(
                f"{first} gives {size} {unit} but {keyword} gives {other}; make them agree, "
                "or leave one out"
            )
    if size < least:
        raise ValueError(f"{first} gives {size} {unit}; give at least {least}")
    return size


def _problem(preset: presets.Preset, fidelity: Any, horizon: int, n_arms: int) -> Problem:
    table = np.empty((n_arms, horizon))
    if _is_per_arm(fidelity):
        for arm, function in enumerate(fidelity):
            table[arm] = _tabulate(f"fidelity[{arm}]", function, horizon)
    else:
        table[:] = _tabulate("fidelity", fidelity, horizon)
    problem = Problem(preset.model, table, None if preset.family == "general" else preset.family)
    if not problem.is_all(preset.family):
        arm = [FAMILIES[preset.family](f) for f in table].index(False)
        raise ValueError(
            f"fidelity={brief(fidelity)} is not of the {preset.family} family on arm {arm}, as "
            f"{preset.id} requires; {presets.Preset(preset.model, 'general').id} takes any function"
        )
    return problem


def _tabulate(keyword: str, function: Any, horizon: int) -> Floats:
    _refuse_class(keyword, function)
    if isinstance(function, str | Mapping):
        function = from_json(keyword, function, SHAPES)
    if isinstance(function, Shape):
        function = function.table(horizon)
    elif callable(function):
        function = [function(n) for n in range(1, horizon + 1)]
    elif not _is_list(function):
        raise ValueError(
            f"{keyword} must be a shape, a callable of n, or one number a round; "
            f"got {brief(function)}"
        )
    return unit_array(keyword, function, 1)
