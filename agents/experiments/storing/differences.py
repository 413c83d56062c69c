"""Whether a folder holds the same problem as the one asked for, and if not, how they differ.

Settings that agree to rounding are the same settings, because another CPU or another version of
NumPy may compute f differently in the last place.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from agents.experiments.header import Header, agree, is_complete
from agents.experiments.setup.settings import sketch
from fidelity_gym._core import Floats, short_repr

_DIGESTED = "fidelity", "base_rewards", "parameters", "instances"
"""The settings that may hold a digest of arrays."""
_CODE_DIGESTS = {
    "wrappers": "the code that makes the environment",
    "model": "the model's code",
    "base_rewards_code": "the code behind base_rewards",
}


def different_settings(folder: Path, difference: str) -> ValueError:
    return ValueError(f"{folder} holds different settings: {difference}. Use another folder")


def settings_difference(stored: Header, asked: Header, arrays: Mapping[str, Floats]) -> str:
    """What differs, in words; empty if nothing does. `arrays` are those of the stored folder."""
    there, here = stored.settings, asked.settings
    keys = [
        key
        for key in _differing_keys(there, here)
        if not (key in _DIGESTED and _differs_by_rounding(key, stored, asked, arrays))
        and key not in stored.unrecorded
    ]
    if (
        not keys
        and "probe" not in stored.unrecorded
        and not _sketches_agree("probe", stored, asked)
    ):
        return (
            "the model pays other bonuses for the same plays, so something that it reads, such as "
            "a file or os.environ, has changed"
        )
    return _in_words(keys, there, here)


def series_difference(stored: Header, asked: Header) -> str:
    """What differs between two cells of a sweep, apart from the horizon and all that it affects."""

    def identity(header: Header) -> dict[str, Any]:
        settings = header.settings
        played = {key: settings.get(key) for key in ("env", "notion", "setting", *_CODE_DIGESTS)}
        return played | header.env_kwargs | {"instances": _draw(header), "horizon": None}

    there, here = identity(stored), identity(asked)
    keys = [key for key in _differing_keys(there, here) if key not in stored.unrecorded]
    return _in_words(keys, there, here)


def _differs_by_rounding(
    key: str, stored: Header, asked: Header, arrays: Mapping[str, Floats]
) -> bool:
    """Whether the arrays behind two different digests agree."""
    if _draw(stored) != _draw(asked):
        return False
    if stored.sketches:
        return _sketches_agree(key, stored, asked)
    # A header without sketches has the array in its folder, or says how it was asked for.
    if _draw(stored) not in (None, "random"):
        return False
    keywords = _preset_keywords(stored), _preset_keywords(asked)
    if key == "instances":
        return keywords[0] is not None and is_complete(keywords[0]) and agree(*keywords)
    if key in arrays:
        plays = np.arange(stored.settings["horizon"])
        array = arrays[key].take(plays, axis=1, mode="clip") if key == "fidelity" else arrays[key]
        return agree(sketch(array), asked.sketches[0].get(key))
    if keywords[0] is None or keywords[1] is None:
        return False
    return is_complete(keywords[0].get(key)) and agree(keywords[0].get(key), keywords[1].get(key))


def _sketches_agree(key: str, stored: Header, asked: Header) -> bool:
    """Whether they do in each sample instance. The digest of "instances" covers every key."""
    return all(
        agree(then.get(name), now.get(name))
        for then, now in zip(stored.sketches, asked.sketches, strict=False)
        for name in ({*then, *now} - {*stored.unrecorded} if key == "instances" else [key])
    )


def _draw(header: Header) -> str | None:
    """The fingerprint of the function that draws instances, or "random", or None."""
    return header.settings.get("instances", "").partition(" ")[0] or None


def _preset_keywords(header: Header) -> dict[str, Any] | None:
    """The keywords, if they and one of our ids decide the problem without any user's code."""
    if header.preset.env:
        return header.preset.env_kwargs | {"preset": header.preset.env}
    return None if "setting" in header.settings else header.env_kwargs


def _differing_keys(there: dict[str, Any], here: dict[str, Any]) -> list[str]:
    return [key for key in there | here if not agree(there.get(key), here.get(key))]


def _in_words(keys: list[str], there: dict[str, Any], here: dict[str, Any]) -> str:
    return "; ".join(
        f"{_CODE_DIGESTS[key]} has changed ({key})"
        if key in _CODE_DIGESTS and there.get(key) and here.get(key)
        else f"{key} is {short_repr(there.get(key))} there and {short_repr(here.get(key))} here"
        for key in keys
    )
