"""The header: an experiment as plain data, which is what `experiment.json` holds.

`Header.read` is the one way in for a folder or a pickle, whichever release wrote it.
"""

import contextlib
import dataclasses
import functools
import json
import math
import platform
import re
from collections.abc import Callable, Iterable
from dataclasses import MISSING, dataclass, field
from importlib import metadata
from typing import Any, Self, get_args, get_origin

import numpy as np

from agents._registry import spec_text
from agents.experiments.records import REWARD, Score
from fidelity_gym import __version__
from fidelity_gym._core import Floats, Form, parse_spec

_ROUNDING = 1e-12
_PACKAGES = "gymnasium", "numpy", "numba", "stable-baselines3", "torch"


@dataclass(frozen=True)
class AgentDescription:
    """One version of an agent. Stored runs are reused only for an equal description.

    Attributes:
        given: the agent as the user gave it. Code is only named, as in "<Stay>".
        note, knows_more, fingerprint: those of its `Recipe`; or the fingerprint of a user's code.
        parameters: those that a sweep's grid sets.
        trainings: by training seed, the key of each trained policy.
        spec, revision, lacks_guarantee: those of its `Recipe`. They are only shown.
        name: the agent's name, if a folder keeps this version under another key.
        repeats: False if a seed came out differently when it was played again.
    """

    given: str
    note: str
    knows_more: bool
    fingerprint: str
    parameters: dict[str, Any] = field(default_factory=dict)
    trainings: dict[str, str] = field(default_factory=dict)
    spec: str = field(default="", compare=False)
    revision: int | None = field(default=None, compare=False)
    lacks_guarantee: bool = field(default=False, compare=False)
    name: str | None = field(default=None, compare=False)
    repeats: bool = field(default=True, compare=False)

    @property
    def train_seeds(self) -> list[int]:
        return sorted(map(int, self.trainings))


@dataclass(frozen=True)
class Preset:
    """An id and its keywords, as JSON. With no id, there is none."""

    env: str = ""
    env_kwargs: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Header:
    """The settings, agents and seeds of one experiment.

    Attributes:
        settings: all that must agree for two runs to be compared. See `settings_of`.
        agents: by name; or in a folder, by the key of each version.
        curve_rounds, play_rounds: the rounds at which `Runs.curves` and `Runs.plays` are taken.
        env_kwargs: the environment's keywords. What JSON can't hold is only named.
        sketches: the arrays behind the digests in `settings`, in a form that tolerates rounding;
            and under `probe`, how a user's model behaves.
        preset: what gives the same as a user's environment, without their code.
        notions: those that were asked for in a list, each of which gets a column of its own.
        changes_rewards: whether a wrapper changed the rewards that the agents received.
        current: in a folder, the key that each name last meant; None if it is out of date.
        versions: the package versions of each command that contributed.
    """

    settings: dict[str, Any]
    agents: dict[str, AgentDescription]
    seeds: list[int]
    curve_rounds: list[int]
    play_rounds: list[int]
    env_kwargs: dict[str, Any] = field(default_factory=dict)
    sketches: list[dict[str, Any]] = field(default_factory=list)
    preset: Preset = Preset()
    notions: list[str] = field(default_factory=list)
    changes_rewards: bool = False
    current: dict[str, str | None] = field(default_factory=dict)
    versions: list[dict[str, str]] = field(default_factory=list)

    @classmethod
    def read(cls, stored: Any) -> Self:
        """From what any release stored. Raises ValueError if that is not a header."""
        header = from_json(cls, stored)
        if header.curve_rounds[-1:] != [from_json(_Settings, header.settings, "settings").horizon]:
            raise ValueError("curve_rounds doesn't end at the horizon")
        return header.but(agents={key: _upgraded(each) for key, each in header.agents.items()})

    def as_json(self) -> dict[str, Any]:
        """What `read` takes."""
        return json.loads(json.dumps(self, default=to_json))

    @property
    def scores(self) -> list[Score]:
        """What was scored. `Runs.curves` are of the first."""
        notions = self.settings["notion"], *self.settings.get("other_notions", ())
        return list(map(Score.of, notions))

    @property
    def ranked_by(self) -> Score:
        """The first score, unless a wrapper has made regret misleading."""
        return Score.of(REWARD) if self.changes_rewards else self.scores[0]

    @property
    def unrepeatable(self) -> list[str]:
        return [key for key, each in self.agents.items() if not each.repeats]

    @property
    def unrecorded(self) -> tuple[str, ...]:
        """The settings that the release which wrote it didn't keep, so that any value may fit."""
        if not self.sketches:
            return "base_rewards_code", "probe"
        return () if "probe" in self.sketches[0] else ("probe",)

    def but(self, **changes: Any) -> Self:
        """A copy with these fields changed."""
        return dataclasses.replace(self, **changes)

    def with_findings(self, unrepeatable: Iterable[str], changes_rewards: bool = False) -> Self:
        """A copy with what the checks have found; or this header, if it says all that already."""
        new = [key for key in unrepeatable if self.agents[key].repeats]
        if not new and changes_rewards <= self.changes_rewards:
            return self
        marked = {key: dataclasses.replace(self.agents[key], repeats=False) for key in new}
        changes_rewards |= self.changes_rewards
        return self.but(agents=self.agents | marked, changes_rewards=changes_rewards)


@dataclass
class _Settings:
    """Those that readers rely on. The others are only compared."""

    env: str
    horizon: int
    n_arms: int | str
    arm_names: list[str]
    notion: str
    other_notions: list[str] = field(default_factory=list)
    instances: str = ""


def _upgraded(agent: AgentDescription) -> AgentDescription:
    """Up to release 0.3, the revision and what a chooser set were only in the fingerprint."""
    found = re.match(r"revision (\d+)|$", agent.fingerprint)
    if agent.revision or agent.knows_more or not found:
        return agent
    spec = ""
    if re.fullmatch(r"[\w-]+", agent.note) and ";" not in agent.fingerprint:  # just one choice
        chosen = re.findall(r"'(\w+)': '?([^',}]*)", agent.fingerprint.replace("True", "true"))
        spec = spec_text(agent.note, dict(chosen) | parse_spec(agent.given)[1] | agent.parameters)
    return dataclasses.replace(
        agent, spec=spec, revision=int(found[1] or 1), lacks_guarantee="safe=none" in spec
    )


def from_json(kind: Any, value: Any, name: str = "the file") -> Any:
    """`value` as the type `kind`, which is made of dataclasses, lists, dicts and plain types."""
    origin, arguments = get_origin(kind), get_args(kind)
    is_record = dataclasses.is_dataclass(kind)
    expected = dict if is_record else origin if origin in (list, dict) else kind
    if kind is not Any and not isinstance(value, expected):
        raise ValueError(f"{name} holds the wrong kind of value")
    if kind == list[int] and set(map(type, value)) == {int}:
        return value  # a quick way through millions of seeds
    if origin is list:
        return [from_json(arguments[0], item, name) for item in value]
    if origin is dict:
        return {key: from_json(arguments[1], item, key) for key, item in value.items()}
    if not is_record:
        return value
    fields = dataclasses.fields(kind)
    if lacking := [f.name for f in fields if f.name not in value and _default(f) is MISSING]:
        raise ValueError(f"{name} has no {lacking[0]}")
    given = (f for f in fields if f.name in value)
    return kind(**{f.name: from_json(f.type, value[f.name], f.name) for f in given})


def to_json(record: Any) -> dict[str, Any]:
    """A dataclass's fields, less those that have their defaults. It is `json.dumps`'s `default`."""
    values = ((f, getattr(record, f.name)) for f in dataclasses.fields(record))
    return {f.name: value for f, value in values if value != _default(f)}


def _default(of: dataclasses.Field) -> Any:
    return of.default if of.default_factory is MISSING else of.default_factory()


def json_form(value: Any, summarise: Callable[[Floats], Any] | None = None) -> Any:
    """`value` as JSON. What is large or has no JSON form is only named, in angle brackets.

    With `summarise`, a long list of numbers is instead what that makes of it.

    Examples:
        >>> json_form({"means": np.array([0.5, 0.25]), "fidelity": lambda n: 1 / n})
        {'means': [0.5, 0.25], 'fidelity': '<<lambda>>'}
    """
    if isinstance(value, Form):
        return json_form(value.to_json(), summarise)
    if isinstance(value, dict):
        return {str(key): json_form(item, summarise) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic) and value.size <= 100:
        return json_form(value.tolist())
    if isinstance(value, list | tuple) and len(value) <= 100:
        return [json_form(item, summarise) for item in value]
    if isinstance(value, str | int | float | None):
        return value
    if summarise:
        return summarise(np.array(value, float))
    return f"<{getattr(value, '__name__', type(value).__name__)}>"


def agree(first: Any, second: Any) -> bool:
    """Whether two JSON values are equal, but for rounding errors in their floats.

    Examples:
        >>> agree({"means": [0.1 + 0.2]}, {"means": [0.3]}), agree([0.3], [0.300000001])
        (True, False)
    """
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(agree(first[k], second[k]) for k in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(agree, first, second))
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=_ROUNDING, abs_tol=_ROUNDING)
    return first == second


def is_complete(form: Any) -> bool:
    """Whether `json_form` left nothing out."""
    if isinstance(form, dict | list):
        return all(map(is_complete, form.values() if isinstance(form, dict) else form))
    return not (isinstance(form, str) and form.startswith("<"))


@functools.cache
def versions() -> dict[str, str]:
    """The versions of Python and of the installed packages that can affect results."""
    found = {"python": platform.python_version(), "fidelity-gym": __version__}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found
