"""From an id and its keywords to a `Game`. All sizes are checked before anything large is built."""

import dataclasses
import inspect
import math
import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from fidelity_gym._core.checks import (
    Floats,
    check_size,
    finite_array,
    one_of,
    short_repr,
    unknown,
    whole,
)
from fidelity_gym._core.episode import GAUSSIAN, RESAMPLED
from fidelity_gym._core.forms import from_json
from fidelity_gym._core.game import Game
from fidelity_gym._core.units import OTHER_UNITS, checked_range, spread_over
from fidelity_gym.envs import presets
from fidelity_gym.models import MODELS
from fidelity_gym.models._start import default_parameters, has_formula
from fidelity_gym.problem import Problem
from fidelity_gym.problem._inputs import checked_base, checked_window
from fidelity_gym.rewards.adversaries import ADVERSARIES, Adversary, UserFunction
from fidelity_gym.rewards.means import MEANS, DrawnMeans
from fidelity_gym.rewards.noise import NOISES, Gaussian, Noise, is_on_total, noise_sd
from fidelity_gym.rewards.tables import RewardTable, as_table
from fidelity_gym.shapes import SHAPES, Shape

MAX_ARMS = 10**6


class UnknownKeyword(ValueError, TypeError):
    """Also a TypeError, with Python's own message, which TorchRL looks for."""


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
    window: Any = None,
    reward_range: Any = None,
    **parameters: Any,
) -> Game:
    """The game of an id. `FidelityEnv` documents the keywords; the rest go to the model."""
    preset = presets.PRESETS[one_of("environment", env_id, presets.PRESETS)]
    for name, value in parameters.items():
        if name not in keywords_of(env_id):
            raise UnknownKeyword(
                f"got an unexpected keyword argument {name!r} in {name}={short_repr(value)}: "
                f"{unknown('keyword', name, keywords_of(env_id))}"
            )
    if means is not None and base_rewards is not None:
        raise ValueError("give means (stochastic) or base_rewards (adversarial), not both")
    adversarial = base_rewards is not None or (preset.adversarial and means is None)
    source = _read_adversary(base_rewards) if adversarial else _read_means(means)
    noise = _read_noise(noise, adversarial)
    sizes = {"horizon": horizon, "n_arms": n_arms, "window": window}
    horizon, n_arms, window = _sizes(preset, source, noise, fidelity, **sizes)

    reward_range = checked_range(reward_range)
    noises = () if adversarial else noise if isinstance(noise, tuple) else (noise,) * n_arms
    if source is None:
        source = spread_over(reward_range, presets.default_means(n_arms))
    problem = _problem(preset, fidelity, horizon, n_arms, window, noises, reward_range, parameters)
    _check_means(noises, source, problem)
    if isinstance(source, RewardTable):
        table = checked_base(problem, "base_rewards", source.values, 2)
        return Game(problem, table, noise, source.names)
    names = tuple(f"arm {arm}" for arm in range(n_arms))
    if isinstance(source, Adversary):
        try:
            source.check(problem)
        except ValueError as error:
            raise ValueError(f"base_rewards={short_repr(base_rewards)}: {error}") from error
        return Game(problem, source, noise, names)
    return Game(problem, source[None], noise, names)


KEYWORDS = tuple(inspect.getfullargspec(make_game).kwonlyargs)
"""The keywords that decide an environment's problem and rewards, in every model."""


def keywords_of(env_id: str) -> tuple[str, ...]:
    """`KEYWORDS`, and then the parameters of the id's model."""
    return *KEYWORDS, *default_parameters(MODELS[presets.PRESETS[env_id].model])


def _read_means(means: Any) -> Floats | Adversary | None:
    if isinstance(means, str):
        one_of("means", means.partition(":")[0].strip(), [each.kind for each in MEANS])
    if isinstance(means, str | Mapping):
        return from_json("means", means, MEANS)
    return means if isinstance(means, DrawnMeans | None) else finite_array("means", means, 1)


def _read_adversary(base_rewards: Any) -> RewardTable | Adversary:
    if base_rewards is None:
        return presets.ADVERSARY
    if isinstance(base_rewards, DrawnMeans):
        raise ValueError(f"base_rewards={base_rewards} draws means; give it as means")
    if isinstance(base_rewards, Adversary):
        return base_rewards
    if isinstance(base_rewards, str) and "." in base_rewards and "=" not in base_rewards:
        raise ValueError(
            f"base_rewards={base_rewards!r}: to use a file, pass fidelity_gym.load_rewards(path)"
        )
    if isinstance(base_rewards, Mapping) and base_rewards.get("kind") == "table":
        table = as_table(base_rewards.get("values"))
        names = tuple(map(str, base_rewards.get("names", table.names)))
        _agreed("arms", {"values": len(table.names), "names": len(names)}, 0, 2)
        return dataclasses.replace(table, names=names)
    if isinstance(base_rewards, str | Mapping):
        return from_json("base_rewards", base_rewards, ADVERSARIES)
    _refuse_class("base_rewards", base_rewards)
    return UserFunction(base_rewards) if callable(base_rewards) else as_table(base_rewards)


def _read_noise(noise: Any, adversarial: bool) -> Any:
    if adversarial and noise is not None:
        raise ValueError(
            f"noise={short_repr(noise)} is for stochastic rewards; leave it out, or give means"
        )
    if adversarial:
        return None
    if _is_list(noise):
        return tuple(_one_noise(f"noise[{arm}]", each) for arm, each in enumerate(noise))
    return _one_noise("noise", "bernoulli" if noise is None else noise)


def _one_noise(keyword: str, noise: Any) -> Noise:
    _refuse_class(keyword, noise)
    return noise if isinstance(noise, Noise) else from_json(keyword, noise, NOISES)


def _check_means(noises: tuple[Noise, ...], source: Any, problem: Problem) -> None:
    """Refuse a mean that its noise can't have, and warn of one that clips it heavily."""
    low, high = ends = problem.reward_range
    has_warned = False
    for arm, noise in enumerate(noises):
        extremes = source.ends(ends).tolist() if isinstance(source, DrawnMeans) else [source[arm]]
        if is_on_total(noise):
            _check_totals(problem, arm, extremes)
        if noise.code in (GAUSSIAN, RESAMPLED) or is_on_total(noise):
            continue
        for mean in extremes:
            if not low <= mean <= high:
                raise ValueError(
                    f"means must lie in [{low:g}, {high:g}]; got {mean} at index [{arm}]"
                    f"{OTHER_UNITS}, or unbounded noise such as gaussian:sd=1,clip=false"
                )
            sd = noise.actual_sd(mean, ends) if isinstance(noise, Gaussian) else math.inf
            if sd < noise.parameter / 2 and not has_warned:
                has_warned = True
                warnings.warn(
                    f"clipping leaves arm {arm}, at mean {mean:g}, an sd of {sd:.2g} in place of "
                    f"{noise.parameter:g}; for true Gaussian noise, use "
                    f"gaussian:sd={noise.parameter:g},clip=false",
                    stacklevel=2,
                )


def _check_totals(problem: Problem, arm: int, means: list[float]) -> None:
    if not problem.has_table:
        raise ValueError("noise on the total needs a table of f; use noise on the base reward")
    (low, high), f = problem.reward_range, problem.fidelity[arm]
    rounding = 1e-12 * (high - low)
    for mean, bonus in ((max(means), f.max()), (min(means), f.min())):
        if not low - rounding <= mean + bonus <= high + rounding:
            raise ValueError(
                "with Bernoulli noise on the total, a mean plus a bonus gives a probability, "
                f"and must not exceed {high:g} or fall below {low:g}; arm {arm} reaches "
                f"{mean:g} + {bonus:g}. Change means or fidelity, or widen reward_range"
            )


def _refuse_class(keyword: str, value: Any) -> None:
    if isinstance(value, type):
        raise ValueError(f"{keyword}={value.__name__} is a class; call it: {value.__name__}(...)")


def _is_list(value: Any) -> bool:
    if hasattr(value, "__array__"):
        return np.ndim(value) > 0
    return isinstance(value, Sequence) and not isinstance(value, str)


def _is_per_arm(fidelity: Any) -> bool:
    return _is_list(fidelity) and not isinstance(next(iter(fidelity), 0), Real | np.bool_)


def _sizes(
    preset: presets.Preset,
    source: Any,
    noise: Any,
    fidelity: Any,
    horizon: Any,
    n_arms: Any,
    window: Any,
) -> tuple[int, int, int | None]:
    """T, K and m, from every keyword that says something about them."""
    horizons, arm_counts, windows = {}, {}, {}
    span = checked_window(MODELS[preset.model], window)
    if window is not None:
        windows["window"] = whole("window", window, 1)
    if isinstance(noise, tuple):
        arm_counts["noise"] = len(noise)
    if horizon is not None:
        horizons["horizon"] = whole("horizon", horizon, 1)
    if n_arms is not None:
        arm_counts["n_arms"] = whole("n_arms", n_arms, 2)
    if isinstance(source, RewardTable):
        horizons["base_rewards"], arm_counts["base_rewards"] = source.values.shape
    elif isinstance(source, np.ndarray):
        arm_counts["means"] = len(source)
    lengths = windows if span else horizons
    if _is_per_arm(fidelity):
        arm_counts["fidelity"] = len(fidelity)
        lengths |= {f"fidelity[{j}]": len(f) for j, f in enumerate(fidelity) if _is_list(f)}
    elif _is_list(fidelity):
        lengths["fidelity"] = len(fidelity)
    sizes = (
        _agreed("rounds", horizons, presets.HORIZON, 1),
        _agreed("arms", arm_counts, presets.N_ARMS, 2),
    )
    span = span and _agreed("plays", windows, span, 1)
    check_size(*sizes, span)
    if sizes[1] > MAX_ARMS:
        raise ValueError(f"n_arms={sizes[1]:,} is past the limit of {MAX_ARMS:,} arms; use fewer")
    if list(horizons) == ["fidelity"] and sizes[0] == sizes[1]:
        warnings.warn(
            f"fidelity={short_repr(fidelity)} is read as f(1), f(2), … for all arms, so there "
            f"are only {sizes[0]} rounds. Give horizon to confirm that, or give each arm a shape",
            stacklevel=2,
        )
    return *sizes, span


def _agreed(unit: str, sizes: dict[str, int], default: int, least: int) -> int:
    """The size on which all the keywords in `sizes` agree, or `default` if there are none."""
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


def _problem(
    preset: presets.Preset,
    fidelity: Any,
    horizon: int,
    n_arms: int,
    window: int | None,
    noises: tuple[Noise, ...],
    reward_range: tuple[float, float],
    parameters: dict[str, Any],
) -> Problem:
    family = None if preset.family == "general" else preset.family
    is_binary = bool(noises) and all(map(is_on_total, noises))
    known = family, window, noise_sd(noises, reward_range), horizon, is_binary
    keywords = {"n_arms": n_arms, "reward_range": reward_range, **parameters}
    if fidelity is not None:
        table = _table(fidelity, n_arms, window or horizon)
    elif has_formula(MODELS[preset.model], n_arms, horizon, window, parameters):
        table = None
    else:
        fidelity = preset.fidelity(n_arms, window or horizon)
        table = _table(fidelity, n_arms, window or horizon) * (reward_range[1] - reward_range[0])
    problem = Problem(preset.model, table, *known, **keywords)
    if not problem.is_all(preset.family):
        arm = problem.members[preset.family].index(False)
        general = presets.Preset(preset.model, "general")
        raise ValueError(
            f"fidelity={short_repr(fidelity)} is not of the {preset.family} family on arm {arm}, "
            f"as {preset.id} requires; {general.id} takes any function"
        )
    return problem


def _table(fidelity: Any, n_arms: int, plays: int) -> Floats:
    table = np.empty((n_arms, plays))
    if _is_per_arm(fidelity):
        previous = None
        for arm, function in enumerate(fidelity):
            if isinstance(function, Shape) and isinstance(previous, Shape) and function == previous:
                table[arm] = table[arm - 1]
            else:
                table[arm] = _tabulate(f"fidelity[{arm}]", function, plays)
            previous = function
    else:
        table[:] = _tabulate("fidelity", fidelity, plays)
    return table


def _tabulate(keyword: str, function: Any, horizon: int) -> Floats:
    """f(1), …, f(horizon), from any form of a function."""
    _refuse_class(keyword, function)
    if isinstance(function, str | Mapping):
        function = from_json(keyword, function, SHAPES)
    if isinstance(function, Shape):
        function = function.table(horizon)
    elif callable(function):
        function = [function(n) for n in range(1, horizon + 1)]
    elif not _is_list(function):
        raise ValueError(
            f"{keyword} must be a shape, a callable of n, or one number a play; "
            f"got {short_repr(function)}"
        )
    return finite_array(keyword, function, 1)
