import importlib
import sys
from pathlib import Path

import pytest


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A user's folder as the current one. A call writes modules, and imports the last afresh."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    written = set()

    def forget():
        for name in written:
            sys.modules.pop(name, None)
        importlib.invalidate_caches()

    def write(**modules):
        for name, text in modules.items():
            Path(f"{name}.py").write_text(text)
        written.update(modules)
        forget()
        return importlib.import_module(name)

    yield write
    forget()
