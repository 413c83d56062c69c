from .analysis.results import Results
from .analysis.sweeps import SweepResults
from .figures.learning import plot_learning
from .figures.plots import plot_plays, plot_regret, plot_scaling
from .figures.report import report
from .running.compare import AgentFailure, compare
from .running.environments import random_instances
from .running.sweep import sweep
from .storing.store import load

__all__ = [
    "AgentFailure",
    "Results",
    "SweepResults",
    "compare",
    "load",
    "plot_learning",
    "plot_plays",
    "plot_regret",
    "plot_scaling",
    "random_instances",
    "report",
    "sweep",
]
