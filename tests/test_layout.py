"""The public surface, and the direction of imports."""

import ast
import importlib
import inspect

import pytest

from tests.conftest import ROOT

PUBLIC = (
    "fidelity_gym",
    "fidelity_gym.envs",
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


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_a_docstring(name):
    module = importlib.import_module(name)
    for public in module.__all__:
        value = getattr(module, public)
        assert value.__doc__, public
        for attribute, member in vars(value).items() if inspect.isclass(value) else ():
            if attribute[0] != "_" and (inspect.isfunction(member) or isinstance(member, property)):
                assert inspect.getdoc(getattr(value, attribute)), f"{public}.{attribute}"


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


@pytest.mark.parametrize(
    ("package", "above"), [("fidelity_gym", "agents"), ("agents", "agents.experiments")]
)
def test_imports_run_one_way(package, above):
    for path in (ROOT / package).rglob("*.py"):
        if path.parent.name != "experiments":
            assert not [name for name in imported(path) if name.startswith(above)], path
