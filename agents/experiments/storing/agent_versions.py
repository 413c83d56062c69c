"""Where an agent counts as changed, and how a folder keeps its versions apart.

An agent is a stored version if both of these hold, and is a new version otherwise:

1. Its description is the same: how it was given, its parameters and its fingerprint. See
   `AgentDescription`, and `usercode.fingerprint` for what a fingerprint covers.
2. One of that version's runs still comes out the same. See `execution.checks`.

Each version stores its runs under a key of its own: the agent's name for the first, and then
"name #2" and so on. The header's `current` has the key that each name last meant.
"""

import itertools
from collections.abc import Callable, Collection, Mapping

from agents.experiments.header import AgentDescription, Header
from agents.experiments.records import Runs
from agents.experiments.setup.line_up import is_built_in

StillHolds = Callable[[Runs], bool]
"""Whether a replay agrees with these stored runs of an agent in the line-up."""


def choose_keys(
    asked: Header, stored: Header, runs: Mapping[str, Runs], still_holds: StillHolds
) -> dict[str, str | None]:
    """The key that each name now means. None says that all its stored versions are out of date.

    `runs` are the stored ones, by key.
    """
    keys: dict[str, str | None] = {}
    for name, description in asked.agents.items():
        candidates = _described_alike(name, description, stored)
        keys[name] = _first_that_holds(name, candidates, stored, runs, still_holds)
        if candidates and keys[name] not in candidates[:1] and is_built_in(description.given):
            # One of our own agents plays differently, so the user's environment has changed.
            keys = dict.fromkeys([*current_keys(stored), *asked.agents])
            break
    taken = {*stored.agents, *runs}
    for name in asked.agents:
        key = keys[name] or _new_key(name, taken)
        keys[name] = key
        taken.add(key)
    return keys


def current_keys(header: Header) -> dict[str, str]:
    """For each name in a stored header, the key of the version that was last asked for."""
    agents, current = header.agents, header.current
    names = [name_of(key, header) for key in agents]
    return {name: key for name in names if (key := current.get(name, name)) in agents}


def name_of(key: str, header: Header) -> str:
    """The name of the agent whose version is stored under `key`."""
    return header.agents[key].name or key


def _described_alike(name: str, description: AgentDescription, stored: Header) -> list[str]:
    """The keys of the versions with this name and description, the current one first."""
    keys = [
        key
        for key, version in stored.agents.items()
        if name_of(key, stored) == name and version == description
    ]
    current = current_keys(stored).get(name)
    return sorted(keys, key=lambda key: key != current)


def _first_that_holds(
    name: str, keys: list[str], stored: Header, runs: Mapping[str, Runs], still_holds: StillHolds
) -> str | None:
    for key in keys:
        # A replay says nothing about an agent that does not repeat.
        can_check = key in runs and stored.agents[key].repeats
        if not can_check or still_holds(runs[key]._replace(agent=name)):
            return key
    return None


def _new_key(name: str, taken: Collection[str]) -> str:
    numbered = (f"{name} #{number}" for number in itertools.count(2))
    return next(key for key in itertools.chain([name], numbered) if key not in taken)
