"""Learning curves: regret against training steps."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from agents.experiments.analysis.results import Results
from agents.experiments.analysis.statistics import interval
from agents.experiments.analysis.sweeps import SweepResults
from agents.experiments.figures.drawing import Canvas, Labels, Words, cells, curve, styles


def plot_learning(
    results: Results | SweepResults,
    ax: Any = None,
    *,
    labels: Labels = None,
    mathtext: bool = False,
) -> Figure:
    """Mean regret against training steps, with 95% intervals over the training seeds.

    Agents that don't train, such as `paper` and `auto`, are level lines. A sweep gets a panel for
    each cell with a trained agent. `ax`, `labels` and `mathtext` are as in `plot_regret`.
    """
    shown = {title: cell for title, cell in cells(results).items() if len(cell.learning)}
    if not shown:
        raise ValueError("no agent here has a learning curve; enter one that trains, such as ppo")
    words, canvas = Words(labels, mathtext), Canvas(len(shown), ax)
    looks = styles(name for cell in shown.values() for name in cell.notes)
    for panel, (title, cell) in zip(canvas.panels, shown.items(), strict=True):
        legend, trained = {}, dict(iter(cell.learning.groupby("agent")))
        for name, level in cell.summary().set_index("agent")["regret"].items():
            if name in trained:
                rows = _over_training_seeds(trained[name])
                line = curve(panel, rows.index, rows, looks[name])
            else:
                line = panel.axhline(level, color=looks[name]["color"], linestyle="--")
            legend[line] = words(name, cell.labels[name])
        panel.set_xlim(left=0)
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        regret = words.regret(cell.settings["notion"])
        canvas.finish(panel, words(title), words("steps", "training steps"), regret, legend)
    return canvas.figure


def _over_training_seeds(points: pd.DataFrame) -> pd.DataFrame:
    regrets = points.pivot(index="train_seed", columns="steps", values="regret")
    figures = np.transpose(interval(regrets.to_numpy()))
    return pd.DataFrame(figures, regrets.columns, ["regret", "low", "high"])
