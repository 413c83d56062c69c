from ._compare import AgentFailure, compare
from ._figures import plot_plays, plot_regret, plot_scaling
from ._report import report
from ._results import Results, SweepResults
from ._store import load
from ._sweep import sweep

__all__ = [
    "AgentFailure",
    "Results",
    "SweepResults",
    "compare",
    "load",
    "plot_plays",
    "plot_regret",
    "plot_scaling",
    "report",
    "sweep",
]
