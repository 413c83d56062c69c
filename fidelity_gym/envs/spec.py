"""A spec that can be written as JSON whatever our keywords hold."""

import copy
import dataclasses
import enum
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from fidelity_gym._core.forms import Form
from fidelity_gym.rewards.tables import as_table


class _Spec(EnvSpec):
    """Converts its keywords only when asked for JSON, since a large table takes seconds."""

    def to_json(self) -> str:
        written = copy.copy(self)
        written.kwargs = {name: _json_form(name, value) for name, value in self.kwargs.items()}
        return EnvSpec.to_json(written)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, EnvSpec):
            return NotImplemented
        try:
            return json.loads(self.to_json()) == json.loads(_Spec.to_json(other))  # type: ignore[arg-type]
        except ValueError:  # one holds a function
            return vars(self) == vars(other)


class WithJsonSpec:
    """Turns the spec that Gymnasium assigns to a new environment into a `_Spec`."""

    @property
    def spec(self) -> EnvSpec | None:
        """How `gymnasium.make` made this environment."""
        return vars(self).get("spec")

    @spec.setter
    def spec(self, given: EnvSpec | None) -> None:
        names = [field.name for field in dataclasses.fields(EnvSpec) if field.init]
        vars(self)["spec"] = given and _Spec(**{name: getattr(given, name) for name in names})


def _json_form(keyword: str, value: Any) -> Any:
    if isinstance(value, Form):
        value = value.to_json()
    if keyword == "base_rewards" and hasattr(value, "__array__"):
        table = as_table(value)
        return {"kind": "table", "values": table.values.tolist(), "names": list(table.names)}
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, Mapping):
        return {key: _json_form(f"{keyword}.{key}", item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [item if type(item) is float else _json_form(f"{keyword}[]", item) for item in value]
    if callable(value):
        raise ValueError(f"{keyword} holds a function, which has no JSON form; give its values")
    return value.value if isinstance(value, enum.Enum) else value
