"""An mkdocs hook that describes agents from their docstrings, all in one layout.

A line `<!-- agents: GROUP … -->` in a page is replaced by a section for each agent of those groups.
A group is `choosers`, or a folder of `agents/algorithms/`.
"""

import functools
import inspect
import re
import textwrap
from collections import defaultdict

import gymnasium

from agents._choice import CHOOSERS
from agents._registry import fits, resolved, spec_text
from agents._runtime.algorithm import EVERY_SETTING
from agents.algorithms import ALGORITHMS
from fidelity_gym import ENV_IDS

LABEL = re.compile(r"^(Guarantee|Examples|Departures?|Revisions?(?: \d+)?):\s", re.M)


def on_page_markdown(markdown, **_):
    return re.sub(r"^<!-- agents: (.*) -->$", describe_groups, markdown, flags=re.M)


def describe_groups(marker):
    sections = []
    for group in marker[1].split():
        if group == "choosers":
            sections += map(describe_chooser, CHOOSERS)
        for algorithm in ALGORITHMS.values():
            if algorithm.start.__module__.split(".")[2] == group:
                sections.append(describe_algorithm(algorithm))
    return re.sub(r"docs/(\w+\.md)", r"[\1](\1)", "\n\n".join(sections))


@functools.cache
def choices(name):
    """For each spec that a chooser plays, the ids on whose presets it does."""
    ids_by_choice = defaultdict(list)
    for env_id in ENV_IDS:
        if fits(name, env := gymnasium.make(env_id)):
            algorithm, parameters = resolved(name, env)
            ids_by_choice[spec_text(algorithm.name, parameters)].append(env_id)
    return dict(ids_by_choice)


def describe_chooser(name):
    rows = (f"| {', '.join(ids)} | `{spec}` |" for spec, ids in choices(name).items())
    opening = "On these ids, with their presets:\n"
    applies = "\n".join([opening, "| Ids | It plays |", "|---|---|", *rows])
    return layout(name, CHOOSERS[name], applies, "Those of the algorithm that it plays.")


def describe_algorithm(algorithm):
    settings = algorithm.settings
    applies = "Any model" if settings == EVERY_SETTING else ", ".join(settings).capitalize()
    applies += ", with bounded rewards." if algorithm.unit_rewards else "."
    if ids := choices("paper").get(algorithm.name):
        applies += f" `paper` plays it on {', '.join(ids)}."
    if algorithm.refuses:
        applies += " It refuses some problems; `agents.names(env)` says whether it fits."
    _, *parameters = inspect.signature(algorithm.start).parameters.values()
    listed = ", ".join(f"`{each.name}={each.default!r}`" for each in parameters)
    return layout(algorithm.name, algorithm.start, applies, f"{listed or 'None'}.")


def layout(name, function, applies, parameters):
    """The section for the agent whose docstring is that of `function`'s module."""
    opening, *labelled = LABEL.split(inspect.getdoc(inspect.getmodule(function)))
    parts = dict(zip(labelled[::2], labelled[1::2], strict=True))
    summary, _, method = opening.removeprefix(f"`{name}`: ").partition("\n")
    example = textwrap.dedent(parts.pop("Examples", ""))
    paragraphs = [
        f"### `{name}`",
        summary[0].upper() + summary[1:],
        f"**When it applies.** {applies}",
        example and f"**Example.**\n\n```pycon\n{example}\n```",
        method.strip() and f"**Method.** {method.strip()}",
        f"**Parameters.** {parameters}",
        f"**Guarantee:** {parts.pop('Guarantee', 'none.')}",
        *(f"**{label}:** {text}" for label, text in parts.items()),
    ]
    return "\n\n".join(filter(None, paragraphs))
