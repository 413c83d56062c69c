"""The examples in both packages' docstrings run as they are written."""

import doctest
import importlib

import pytest

from tests.conftest import ROOT

MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in ("agents", "fidelity_gym")
    for path in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_run(name, tmp_path, monkeypatch):
    if name.startswith("agents.rl"):
        pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(name)
    as_a_user = {"__name__": "__main__"}  # or an example's classes would pass for the package's
    failed, attempted = doctest.testmod(
        module, verbose=False, optionflags=doctest.ELLIPSIS, extraglobs=as_a_user
    )
    assert not failed, "the captured output shows which"
    assert attempted
