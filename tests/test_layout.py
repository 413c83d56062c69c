"""The public surface, and the walls between packages. `lint-imports` checks their order."""

import ast
import importlib
import inspect
import re

import pytest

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


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_a_docstring(name):
    module = importlib.import_module(name)
    for public in module.__all__:
        value = getattr(module, public)
        assert value.__doc__ or not callable(value) or public in ("Floats", "Ints"), public
        for attribute, member in vars(value).items() if inspect.isclass(value) else ():
            if attribute[0] != "_" and (inspect.isfunction(member) or isinstance(member, property)):
                assert inspect.getdoc(getattr(value, attribute)), f"{public}.{attribute}"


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
        module in modules and name in (None, *importlib.import_module(module).__all__)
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


def test_only_the_models_know_which_one_is_played():
    asks = re.compile(r"""(?<!models)\.subscription\b|model (==|!=|in) \(?["']""")
    files = [*sources("agents"), *sources("fidelity_gym")]
    assert [path.parent.name for path in files if asks.search(path.read_text("utf-8"))] == [
        "problem"
    ]
