"""What a fresh Jupyter kernel shows."""

import base64
import os
import sys

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

from tests.agents.experiments.pages import HOSTILE
from tests.conftest import ROOT

pytestmark = pytest.mark.slow

SET_UP = f"""
from agents.experiments import *
from agents.experiments.benchmark.challenges import VERSIONS

name = {HOSTILE!r}
results = compare("LoyaltyCoupon-v0", {{name: "ucb", "random": "random"}}, 2, {{"horizon": 9}})
"""
TABLES = [
    "results",
    "SweepResults([(name, results)])",
    "BenchResults('v1', VERSIONS[1][:1], [name, 'random'], {'commitment': results}, {})",
]
PLOTS = ["plot_regret(results)", "plot_run(results)"]
AFTER_PYPLOT = "import matplotlib.pyplot as plt; plt.close(plt.figure()); plot_regret(results)"


def test_plots_appear_once_and_results_are_tables(tmp_path, monkeypatch):
    for variable in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    kernel = AsyncKernelManager(kernel_name="python3")
    kernel.kernel_spec.argv[0] = sys.executable
    cells = map(nbformat.v4.new_code_cell, [SET_UP, *TABLES, *PLOTS, AFTER_PYPLOT])
    notebook = nbformat.v4.new_notebook(cells=list(cells))
    NotebookClient(notebook, kernel, timeout=600, startup_timeout=600).execute(cleanup_kc=True)

    shown = [[out["data"] for out in cell.outputs if "data" in out] for cell in notebook.cells[1:]]
    for (table,) in shown[: len(TABLES)]:
        assert "<table>" in table["text/html"]
        assert "&lt;script&gt;" in table["text/html"]
        assert "<script>" not in table["text/html"]
    for (plot,) in shown[len(TABLES) :]:
        assert base64.b64decode(plot["image/png"]).startswith(b"\x89PNG")
