"""How shapes, noises and adversaries are written: as JSON, or as kind:key=value."""

import contextlib
import dataclasses
import json
import re
from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

from fidelity_gym._core.checks import one_of, short_repr


@dataclasses.dataclass(frozen=True)
class Form:
    """A frozen dataclass that can also be given as JSON or as text, under the name `kind`."""

    kind: ClassVar[str]

    def to_json(self) -> dict[str, Any]:
        """The JSON form, which is accepted wherever the object is."""
        return {"kind": self.kind, **vars(self)}

    def _keep(self, **checked: Any) -> None:
        """Replace fields by their checked, plain values."""
        vars(self).update(checked)


Kind = TypeVar("Kind", bound=Form)


def from_json(keyword: str, form: Any, classes: tuple[type[Kind], ...]) -> Kind:
    """Build one of `classes` from its JSON form, or from text such as "coupon:period=5"."""
    kinds = {cls.kind: cls for cls in classes}
    try:
        kind, parameters = (
            (form.get("kind"), {**form}) if isinstance(form, Mapping) else parse_spec(form)
        )
        cls = kinds[one_of("kind", kind, kinds)]
        parameters.pop("kind", None)
        fields = dataclasses.fields(cls)
        for name in parameters:
            one_of("key", name, [field.name for field in fields])
        for field in fields:
            if field.default is dataclasses.MISSING and field.name not in parameters:
                raise ValueError(f"the key {field.name!r} is missing")
        return cls(**parameters)
    except ValueError as error:
        raise ValueError(f"{keyword}={short_repr(form)}: {error}") from None


def parse_spec(text: str) -> tuple[str, dict[str, Any]]:
    """Split "name:key=value,key=value". A comma inside brackets belongs to its value."""
    name, _, listed = str(text).partition(":")
    parameters = {}
    for item in filter(None, re.split(r",(?![^\[\]]*\])", listed)):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise ValueError(f"in {text!r}, {item!r} should be key=value")
        parameters[key] = parse_value(value)
    return name.strip(), parameters


def parse_value(text: str) -> Any:
    """JSON, or a number as Python writes it, or else plain text. Never code."""
    for read in (json.loads, int, float):
        with contextlib.suppress(ValueError):
            return read(text.lower() if text in ("True", "False") else text)
    return text
