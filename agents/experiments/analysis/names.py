"""Long names, cut to fit a table or a legend."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from agents.experiments.analysis.markup import printable

_FOLDERS = re.compile(r"[^=:,]*[/\\]")
"""The folders of a path within a name, as in "sb3:path=runs/a/model.zip"."""


def label(name: str, note: str) -> str:
    return printable(f"{name} ({note})" if note else name)


def labels(notes: Mapping[str, str]) -> dict[str, str]:
    """Each name, shortened, with its note."""
    return {name: label(short, notes[name]) for name, short in shortened(notes).items()}


def shortened(names: Iterable[str], width: int = 40) -> dict[str, str]:
    """A long name loses its path's folders and then its middle, as far as it stays distinct."""
    alike = defaultdict(list)  # names that differ only in their folders
    for name in (listed := list(dict.fromkeys(names))):
        alike[_FOLDERS.sub("…/", name)].append(name)
    choices: dict[str, list[str]] = {}
    for group in alike.values():
        shared = set.intersection(*({*_split("".join(_FOLDERS.findall(n)))} for n in group))
        choices |= {name: _shorter_forms(name, shared, width) for name in group}
    uses = Counter(form for forms in choices.values() for form in set(forms))
    return {name: next((f for f in choices[name] if uses[f] == 1), name) for name in listed}


def _shorter_forms(name: str, shared_folders: set[str], width: int) -> list[str]:
    """The shortest comes first, and the whole name last."""

    def distinctive_folders(path: re.Match[str]) -> str:
        return "/".join(
            ["…", *(part for part in _split(path[0]) if part not in shared_folders), ""]
        )

    if len(name) <= width:
        return [name]
    cut = _FOLDERS.sub(distinctive_folders, name)
    ends = f"{cut[: width // 2 - 1]}…{cut[-width // 2 :]}" if len(cut) > width else cut
    return [ends, cut, name]


def _split(path: str) -> list[str]:
    return re.split(r"[/\\]", path)
