"""Learning curves: regret against training steps."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from agents.experiments.analysis.results import Results
from agents.experiments.analysis.statistics import interval
from agents.experiments.analysis.sweeps import SweepResults
from agents.experiments.figures.drawing import Canvas, Labeller, Labels, cells, curve, styles
from agents.experiments.score import Score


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
    label, canvas = Labeller(labels, mathtext), Canvas(len(shown), ax)
    agent_styles = styles(name for cell in shown.values() for name in cell.notes)
    for panel, (title, cell) in zip(canvas.panels, shown.items(), strict=True):
        legend, trained = {}, dict(iter(cell.learning.groupby("agent")))
        score = Score.of(cell.notions[0])
        for totals in cell.totals(score.notion):
            name, level = totals.agent, totals.values.mean()
            if name in trained:
                rows = _over_training_seeds(trained[name], score.column)
                line = curve(panel, rows.index, rows, score.column, agent_styles[name])
            else:
                line = panel.axhline(level, color=agent_styles[name]["color"], linestyle="--")
            legend[line] = label(name, cell.labels[name])
        panel.set_xlim(left=0)
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        canvas.annotate(
            panel,
            label(title),
            label("steps", "training steps"),
            label.axis(cell.summary(notion=score.notion)),
            legend,
        )
    return canvas.figure


def _over_training_seeds(points: pd.DataFrame, column: str) -> pd.DataFrame:
    values = points.pivot(index="train_seed", columns="steps", values=column)
    figures = np.transpose(interval(values.to_numpy()))
    return pd.DataFrame(figures, values.columns, [column, "low", "high"])
