"""Keywords and games as JSON."""

import hashlib
from typing import Any

import numpy as np

from fidelity_gym._core import Floats, Form, Game


def game_settings(game: Game) -> dict[str, Any]:
    """What the keywords came to, however they were written."""
    problem = game.problem
    return {
        "horizon": problem.horizon,
        "n_arms": problem.n_arms,
        **({"window": problem.window} if problem.window else {}),
        "fidelity": _digest(problem.fidelity),
        "base_rewards" if game.adversarial else "means": _source(game),
        "noise": _noise(game),
        "arm_names": list(game.arm_names),
    }


def json_form(value: Any) -> Any:
    """`value` as JSON. What is large or has no JSON form is only described, as in "<lambda>"."""
    if isinstance(value, Form):
        return json_form(value.to_json())
    if isinstance(value, dict):
        return {str(key): json_form(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic) and value.size <= 100:
        return json_form(value.tolist())
    if isinstance(value, list | tuple) and len(value) <= 100:
        return [json_form(item) for item in value]
    if isinstance(value, str | int | float | None):
        return value
    return f"<{getattr(value, '__name__', type(value).__name__)}>"


def is_complete(form: Any) -> bool:
    """Whether `json_form` left nothing out."""
    if isinstance(form, dict | list):
        return all(map(is_complete, form.values() if isinstance(form, dict) else form))
    return not (isinstance(form, str) and form.startswith("<"))


def _noise(game: Game) -> Any:
    return (
        list(map(json_form, game.noise)) if isinstance(game.noise, tuple) else json_form(game.noise)
    )


def _source(game: Game) -> Any:
    if isinstance(game.source, np.ndarray) and not game.adversarial:
        return game.source[0].tolist()
    if isinstance(game.source, np.ndarray) or game.source.kind == "function":
        # A user's function is known by the table that it gives for one seed.
        return _digest(game.first_episode(0).levels)
    return json_form(game.source)


def _digest(array: Floats) -> str:
    return "sha256:" + hashlib.sha256(array.data).hexdigest()[:16]
