"""The public surface, and the walls between packages. `lint-imports` checks their order."""

import ast
import dataclasses
import functools
import importlib
import inspect
import re
from typing import NamedTuple

import pytest

from fidelity_gym.models import MODELS
from tests.conftest import ROOT

PUBLIC = (
    "fidelity_gym",
    "fidelity_gym.envs",
    "fidelity_gym.models",
    "fidelity_gym.problem",
    "fidelity_gym.regret",
    "fidelity_gym.regret.bounds",
    "fidelity_gym.rewards",
    "fidelity_gym.shapes",
    "fidelity_gym.wrappers",
    "fidelity_gym.wrappers.vector",
    "agents",
    "agents.compiled",
    "agents.experiments",
    "agents.rl",
)
INTERNAL = "fidelity_gym._core", "fidelity_gym._jit", "fidelity_gym.envs.instances"
DESCRIPTORS = property, functools.cached_property, classmethod, staticmethod


def has_docstring(value):
    """One that somebody wrote for it: `dataclass` and `NamedTuple` supply the signature as one."""
    text = value.__doc__ or ""
    is_generated = inspect.isclass(value) and re.fullmatch(rf"{value.__name__}(\(.*\))?", text)
    return bool(text.strip()) and not is_generated and text != type(value).__doc__


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_a_docstring(name):
    module, missing = importlib.import_module(name), []
    for public in set(module.__all__) - {"Floats", "Ints"}:
        value = getattr(module, public)
        if callable(value) and not has_docstring(value):
            missing.append(public)
        for attribute, member in vars(value).items() if inspect.isclass(value) else ():
            is_code = inspect.isfunction(member) or isinstance(member, DESCRIPTORS)
            if attribute[0] != "_" and is_code and not inspect.getdoc(getattr(value, attribute)):
                missing.append(f"{public}.{attribute}")
    assert not missing


def test_a_generated_docstring_does_not_count():
    @dataclasses.dataclass
    class Data:
        size: int

    class Row(NamedTuple):
        size: int

    assert not any(map(has_docstring, (Data, Row, functools.partial(max), lambda: None)))


def sources(folder):
    return {path: ast.parse(path.read_text("utf-8")) for path in (ROOT / folder).rglob("*.py")}


def imports(folder):
    for path, tree in sources(folder).items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                yield from ((path.name, node.module, alias.name) for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from ((path.name, alias.name, None) for alias in node.names)


def is_public(module, name, modules=PUBLIC):
    return f"{module}.{name}" in modules or (
        module in modules
        and name in (None, "__version__", *importlib.import_module(module).__all__)
    )


@pytest.mark.parametrize(
    ("folder", "packages", "allowed"),
    [
        ("agents", "fidelity_gym", (*PUBLIC, *INTERNAL)),
        ("agents/algorithms/paper", ("fidelity_gym", "agents._", "agents.compiled"), PUBLIC),
        ("benchmarks", ("fidelity_gym", "agents"), PUBLIC),
    ],
)
def test_only_public_names_cross_a_wall(folder, packages, allowed):
    crossing = [each for each in imports(folder) if each[1].startswith(packages)]
    assert crossing
    assert not [each for each in crossing if not is_public(*each[1:], allowed)]


def test_agents_touch_no_private_attribute_of_our_other_objects():
    ours = {
        node.attr
        for package in ("agents", "fidelity_gym")
        for tree in sources(package).values()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self"
    } - {"_replace"}  # a NamedTuple's, and public
    touched = [
        f"{path.name}: {ast.unparse(node)}"
        for path, tree in sources("agents").items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr) and node.attr in ours
        if ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    assert not touched


def asks_for_the_model(tree):
    """The places where code learns which model is played, rather than what the model claims.

    Having a window doesn't make a model the window model. But `problem.window or default` is
    the largest n in any model, and a dict of keywords only records it.
    """
    nodes = list(ast.walk(tree))
    sizes = [node.values[0] for node in nodes if isinstance(getattr(node, "op", None), ast.Or)]
    sizes += [value for node in nodes if isinstance(node, ast.Dict) for value in node.values]
    classes = "|".join(type(model).__name__ for model in MODELS.values())
    is_instance = rf"isinstance\(.*, .*\b({classes})\b"
    for node in nodes:
        if isinstance(node, ast.Attribute) and node.attr in ("subscription", "window"):
            is_size = node.attr == "window" and node in sizes
            if not is_size and ast.unparse(node.value).lower().endswith("problem"):
                yield node.attr
        elif isinstance(node, ast.Compare | ast.Match):
            first = ast.unparse(node.left if isinstance(node, ast.Compare) else node.subject)
            names = {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)}
            if re.search(r"(\bmodel|rules\.name)$", first) and names & MODELS.keys():
                yield "name"
        elif isinstance(node, ast.Call) and re.match(is_instance, ast.unparse(node)):
            yield "class"


@pytest.mark.parametrize(
    "code",
    [
        "cost = 2 if problem.window else 1",
        "m = self._problem.window",
        "resets = game.problem.subscription",
        "problem.model in ('delay', 'window')",
        "problem.rules.name != 'loyalty'",
        "match problem.model:\n    case 'delay': pass",
        "isinstance(problem.rules, models.Subscription)",
    ],
)
def test_each_way_of_asking_for_the_model_is_seen(code):
    assert list(asks_for_the_model(ast.parse(code)))


MAY_ASK = {
    ("problem/__init__.py", "name"),  # `Problem.subscription` is a released name
    ("envs/instances.py", "window"),  # these two only compare or pass on the sizes
    ("planners/graph.py", "window"),
    ("planners/bayes.py", "window"),  # for a message
    # These three take any model that has an m for the window model.
    ("_parts/policy_iteration.py", "window"),
    ("blind/blind_plan.py", "window"),
    ("_legacy/blind_runs.py", "window"),
}


def test_only_the_models_know_which_one_is_played():
    asking = {
        (f"{path.parent.name}/{path.name}", what)
        for path, tree in (sources("agents") | sources("fidelity_gym")).items()
        if path.parent.name != "models"
        for what in asks_for_the_model(tree)
    }
    assert not asking - MAY_ASK
