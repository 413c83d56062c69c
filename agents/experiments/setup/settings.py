"""The settings of an experiment: all that must agree for its runs to be compared.

They describe the problem that the keywords came to, however those were written. A large array is
recorded in two ways: by a digest, which is exact, and by a sketch, which tolerates rounding.
"""

import hashlib
import json
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from agents.experiments.header import Preset, is_complete, json_form
from agents.experiments.setup.environments import Environments, game_of, is_unwrapped
from agents.experiments.usercode.fingerprint import DependencyWalk, fingerprint
from agents.experiments.usercode.loading import is_library
from fidelity_gym import Problem
from fidelity_gym._core import Floats, Game
from fidelity_gym.envs import PRESETS, keywords_of
from fidelity_gym.regret import BEST_FOUND_REVISION

_SKETCH_SIZE = 4
_SKETCH_BLOCK = 1024
_PROBE_CELLS = 10**6
"""The most rounds, times arms, in each of a probe's sequences."""


def settings_of(environments: Environments, samples: list[gymnasium.Env]) -> dict[str, Any]:
    """The header's `settings`. What differs between the sample instances is "varies"."""
    described = [_game_settings(game_of(env), _digest) for env in samples]
    if environments.given_code:
        made_again = game_of(environments.make(environments.drawn(0)))
        if _game_settings(made_again, _digest) != described[0]:
            raise ValueError(
                "the environment comes out differently each time that it is made, so runs wouldn't "
                "repeat; draw what is random in instances=draw, and only from the rng that it gets"
            )
    settings = {"env": environments.name} | {
        key: value if all(each.get(key) == value for each in described) else "varies"
        for key, value in described[0].items()
    }
    settings["arm_names"] = max((each["arm_names"] for each in described), key=len)

    game, digests = game_of(environments.first), environments.digests
    if not environments.is_preset:
        settings["setting"] = game.problem.setting
    if not is_unwrapped(environments.first):
        settings["wrappers"] = digests.maker
    if environments.draw:
        settings["instances"] = f"{digests.draw} {DependencyWalk(json.dumps(described)).digest}"
    if _has_users_adversary(game):
        settings["base_rewards_code"] = digests.base_rewards or digests.maker or digests.draw
    if environments.models:
        settings["model"] = fingerprint(environments.models[0])
    settings["notion"], *others = environments.notions
    if others:
        settings["other_notions"] = others
    if "best_found" in environments.notions:
        settings["best_found_revision"] = BEST_FOUND_REVISION
    return settings


def sketches_of(samples: list[gymnasium.Env]) -> list[dict[str, Any]]:
    """The header's `sketches`: each sample's settings, with sketches in place of digests."""
    return [_game_settings(game, sketch) | _probe(game.problem) for game in map(game_of, samples)]


def _probe(problem: Problem) -> dict[str, Any]:
    """What a model pays on fixed sequences. Unlike a fingerprint, it sees a file that it reads."""
    if problem.rules.is_built_in:
        return {}
    rounds = min(problem.horizon, max(_PROBE_CELLS // problem.n_arms, 100))
    draws = (2**31 * _weights("arms", rounds)[:, 0]).astype(np.int64)
    sequences = (
        draws[np.arange(rounds) // streak] % n_arms
        for streak in (1, 2, 5, rounds // 8 + 1, rounds)
        for n_arms in (2, problem.n_arms)
    )
    return {"probe": sketch(np.concatenate(list(map(problem.bonuses_along, sequences))))}


def sketch(array: Floats) -> list[float]:
    """A few fixed random projections of an array, divided by the square root of its size.

    Rounding errors in the entries move these by about as much as they move one entry. A hash of
    rounded entries would not do: some entry is always next to a rounding boundary.

    Examples:
        >>> f = np.linspace(0, 1, 3000)
        >>> bool(np.allclose(sketch(f), sketch(np.nextafter(f, 1)), rtol=0, atol=1e-14))
        True
    """
    entries = np.ravel(array)
    blocks, rest = np.split(entries, [len(entries) - len(entries) % _SKETCH_BLOCK])
    within = _weights("entries", _SKETCH_BLOCK)
    sums = np.vstack([blocks.reshape(-1, _SKETCH_BLOCK) @ within, rest @ within[: len(rest)]])
    return ((sums * _weights("blocks", len(sums))).sum(axis=0) / np.sqrt(len(entries))).tolist()


def _weights(purpose: str, rows: int) -> Floats:
    """Numbers in [−1, 1] from a hash, because NumPy's generators may change between versions."""
    stream = hashlib.shake_128(purpose.encode()).digest(4 * rows * _SKETCH_SIZE)
    return np.frombuffer(stream, "<i4").reshape(rows, _SKETCH_SIZE) / 2**31


def _digest(array: Floats) -> str:
    return "sha256:" + hashlib.sha256(array.data).hexdigest()[:16]


def _game_settings(game: Game, summarise: Callable[[Floats], Any]) -> dict[str, Any]:
    """The keys, in this order, enter stored digests. So one that doesn't apply is left out."""
    problem, noise = game.problem, game.noise
    settings = {
        "horizon": problem.horizon,
        "n_arms": problem.n_arms,
        "window": problem.window,
        "fidelity": summarise(problem.fidelity) if problem.has_table else None,
        "parameters": json_form(problem.parameters, summarise) or None,
        "reward_range": None if problem.reward_range == (0, 1) else list(problem.reward_range),
        "base_rewards" if game.adversarial else "means": _source(game, summarise),
    }
    describe = partial(json_form, summarise=summarise)
    return {key: value for key, value in settings.items() if value is not None} | {
        "noise": list(map(describe, noise)) if isinstance(noise, tuple) else describe(noise),
        "arm_names": list(game.arm_names),
    }


def _source(game: Game, summarise: Callable[[Floats], Any]) -> Any:
    """The means, the table, or the adversary that draws them."""
    if isinstance(game.source, np.ndarray) and not game.adversarial:
        return game.source[0].tolist()
    if isinstance(game.source, np.ndarray) or game.source.kind == "function":
        return summarise(game.first_episode(0).levels)
    return json_form(game.source)


def _has_users_adversary(game: Game) -> bool:
    if isinstance(game.source, np.ndarray):
        return False
    return game.source.kind == "function" or not is_library(type(game.source).__module__)


def equivalent_preset(environments: Environments) -> Preset:
    """The id and keywords that give the same as a user's unwrapped environment, if there are any.

    With these, a stored run can be replayed without the user's code.
    """
    spec = environments.first.unwrapped.spec
    name = spec.kwargs.get("preset") if spec and is_unwrapped(environments.first) else None
    if environments.is_preset or not spec or name not in PRESETS:
        return Preset()
    return Preset(name, json_form({k: v for k, v in spec.kwargs.items() if k in keywords_of(name)}))


def keyword_arrays(environments: Environments) -> dict[str, Any]:
    """The keywords that the header only names, for replays: as arrays, or else as JSON text."""
    game, preset = game_of(environments.first), equivalent_preset(environments)
    given = preset.env_kwargs if preset.env else json_form(environments.keywords)
    arrays: dict[str, Any] = {
        name: json.dumps(value, default=lambda form: form.to_json())
        for name, value in (game.problem.parameters | {"noise": game.noise}).items()
        if not is_complete(given.get(name))
    }
    if game.problem.has_table and not is_complete(given.get("fidelity")):
        plays = np.arange(game.problem.window or game.problem.horizon)
        arrays["fidelity"] = game.problem.fidelity.take(plays, axis=1, mode="clip")
    source = "base_rewards" if game.adversarial else "means"
    if game.fixed and not is_complete(given.get(source)):
        arrays[source] = game.base(game.first_episode(0))
    return arrays
