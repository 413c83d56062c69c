"""The JSON form that shapes, noises and adversaries share: {"kind": ..., parameter: value}."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

from fidelity_gym._checks import brief, one_of


@dataclasses.dataclass(frozen=True)
class Form:
    kind: ClassVar[str]

    def to_json(self) -> dict[str, Any]:
        """The JSON form, which is accepted wherever the object is."""
        return {"kind": self.kind, **vars(self)}

    def _keep(self, **checked: Any) -> None:
        """Replace fields by their checked, plain values."""
        vars(self).update(checked)


Kind = TypeVar("Kind", bound=Form)


def from_json(keyword: str, form: Any, classes: tuple[type[Kind], ...]) -> Kind:
    """Build one of `classes` from its JSON form, or from its kind alone."""
    kinds = {cls.kind: cls for cls in classes}
    parameters = dict(form) if isinstance(form, Mapping) else {"kind": form}
    try:
        cls = kinds[one_of("kind", parameters.pop("kind", None), kinds)]
        fields = dataclasses.fields(cls)
        for name in parameters:
            one_of("key", name, [field.name for field in fields])
        for field in fields:
            if field.default is dataclasses.MISSING and field.name not in parameters:
                raise ValueError(f"the key {field.name!r} is missing")
        return cls(**parameters)
    except ValueError as error:
        raise ValueError(f"{keyword}={brief(form)}: {error}") from None
