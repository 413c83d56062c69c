from ._compare import AgentFailure, compare
from ._load import load
from ._sweep import sweep
from .analysis.results import Results
from .analysis.statistics import rests_on_few
from .analysis.sweeps import SweepResults
from .benchmark.playing import bench
from .benchmark.scoring import BenchResults
from .figures.plots import plot_learning, plot_regret, plot_scaling
from .figures.report import report
from .figures.run import plot_run
from .figures.spread import plot_distribution, plot_plays
from .setup.environments import random_instances

__all__ = [
    "AgentFailure",
    "BenchResults",
    "Results",
    "SweepResults",
    "bench",
    "compare",
    "load",
    "plot_distribution",
    "plot_learning",
    "plot_plays",
    "plot_regret",
    "plot_run",
    "plot_scaling",
    "random_instances",
    "report",
    "rests_on_few",
    "sweep",
]
