"""The pages that docs/hooks.py makes from the agents' docstrings."""

import inspect
import re
import runpy

import pytest

from agents._choice import CHOOSERS
from agents.algorithms import ALGORITHMS
from fidelity_gym import Problem
from tests.conftest import ROOT

PAPERS = [name for name, each in ALGORITHMS.items() if ".paper." in each.start.__module__]


@pytest.fixture(scope="module")
def sections():
    fill = runpy.run_path(str(ROOT / "docs" / "hooks.py"))["on_page_markdown"]
    pages = (
        fill((ROOT / "docs" / p).read_text("utf-8")) for p in ("algorithms.md", "reference.md")
    )
    return re.findall(r"^### `(\S+)`\n(.*?)(?=^##|\Z)", "\n".join(pages), re.M | re.S)


def test_each_agent_is_described_once(sections):
    assert sorted(name for name, _ in sections) == sorted([*CHOOSERS, *ALGORITHMS])


@pytest.mark.parametrize("name", [*CHOOSERS, *PAPERS])
def test_the_layout_is_fixed(name, sections):
    text = dict(sections)[name]
    titles = re.findall(r"^\*\*(When it applies|Example|Parameters|Guarantee)", text, re.M)
    assert titles == ["When it applies", "Example", "Parameters", "Guarantee"]
    assert re.search(rf'^>>> .*"{name}"', text, re.M)


@pytest.mark.parametrize("name", PAPERS)
def test_the_docstring_explains_each_parameter_and_the_guarantee(name):
    start = ALGORITHMS[name].start
    _, *parameters = inspect.signature(start).parameters
    words = re.findall(r"\w+", inspect.getdoc(inspect.getmodule(start)))
    assert {*parameters, "Guarantee"} <= set(words)


def test_a_revised_algorithm_says_how_its_revisions_differ():
    unbounded = Problem("window", [[0, 1, 0, 1]] * 2, window=4, horizon=1000, noise_sd=1.0)
    silent = [
        name
        for name, each in ALGORITHMS.items()
        if each.revision_for(unbounded) > 1
        and not re.search("^Revision", inspect.getmodule(each.start).__doc__, re.M)
    ]
    assert not silent
