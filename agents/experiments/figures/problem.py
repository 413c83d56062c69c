"""The problem of one seed: its fidelity functions, and its means or its table."""

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from agents.experiments.analysis.example_runs import ExampleRuns
from agents.experiments.figures.arm_colours import ArmColours
from agents.experiments.figures.drawing import Labeller, NotebookFigure, legend_below
from fidelity_gym import Problem
from fidelity_gym._core import Floats, Ints

_MAX_GREY_LINES = 40
_MAX_POINTS = 400
_MAX_MARKERS = 40
_MAX_TABLE_POINTS = 50


def draw_problem(example: ExampleRuns) -> Figure:
    figure = NotebookFigure((10, 3.1), layout="constrained")
    left, right = figure.subplots(1, 2)
    colours = ArmColours(example)
    grey = [arm for arm in range(example.problem.n_arms) if arm not in colours.coloured]
    arms = [*grey[:_MAX_GREY_LINES], *colours.coloured]  # the coloured ones are drawn on top
    _functions(left, example.problem, arms, colours)
    if example.base.ndim == 1:
        _means(right, example.base, colours)
    else:
        _table(right, example.base, arms, colours)
    legend_below(figure, colours.legend(Labeller()))
    return figure


def _functions(panel: Axes, problem: Problem, arms: list[int], colours: ArmColours) -> None:
    fidelity = problem.fidelity[:, : problem.max_count]
    is_shared = all(np.array_equal(f, fidelity[0]) for f in fidelity[1:])
    last = max(_last_of_interest(fidelity[arm], problem.periods[arm]) for arm in arms)
    for place, arm in enumerate(arms[:1] if is_shared else arms):
        # Wide lines first, so that arms with the same function all show.
        width = 1.2 + 0.7 * min(len(arms) - 1 - place, 4) if arm in colours.coloured else 0.6
        colour, width = (rcParams["text.color"], 1.5) if is_shared else (colours[arm], width)
        n = _thinned(fidelity[arm, :last])
        marker = "o" if last <= _MAX_MARKERS else ""
        panel.plot(
            n + 1, fidelity[arm, n], color=colour, lw=width, marker=marker, ms=2 + 1.4 * width
        )
    meaning = problem.rules.n_means or f"as the {problem.model} model counts it"
    panel.set(xlabel=f"n: {meaning}", ylabel="f(n)", ylim=(-0.05, 1.05))
    panel.set_title("bonus of a play, the same for all arms" if is_shared else "bonus of a play")
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def _last_of_interest(f: Floats, period: int) -> int:
    """The n by which f has shown three periods, or has settled within 1% of its range."""
    unsettled = np.flatnonzero(np.abs(f - f[-1]) > 0.01 * np.ptp(f))
    settled = int(1.25 * (unsettled.max(initial=0) + 2))
    return min(len(f), max(5, min(3 * period, settled)))


def _thinned(f: Floats) -> Ints:
    """The positions to draw: in each stretch its lowest and highest, so that no coupon is lost."""
    stretches = np.array_split(np.arange(len(f)), min(len(f), _MAX_POINTS))
    ends = [(s[0], s[f[s].argmin()], s[f[s].argmax()], s[-1]) for s in stretches]
    return np.unique(ends)


def _means(panel: Axes, means: Floats, colours: ArmColours) -> None:
    arms, coloured = np.arange(len(means)), list(colours.coloured)
    if colours.has_grey:
        panel.vlines(arms, 0, means, color=colours[-1], lw=min(200 / len(means), 12))
        panel.scatter(coloured, means[coloured], c=list(colours.coloured.values()), zorder=3)
    else:
        bars = panel.bar(arms, means, 0.6, color=list(colours.coloured.values()))
        panel.bar_label(bars, fmt="%.3g")
    panel.set(title="mean base reward", xlabel="arm", ylim=(0, 1.1))
    panel.xaxis.set_major_locator(MaxNLocator(9, integer=True))
    panel.grid(False, axis="x")


def _table(panel: Axes, table: Floats, arms: list[int], colours: ArmColours) -> None:
    stride = -(-len(table) // _MAX_TABLE_POINTS)
    edges = np.append(np.arange(0, len(table), stride), len(table))
    for arm in arms:
        averages = np.add.reduceat(table[:, arm], edges[:-1]) / np.diff(edges)
        width = 1.5 if arm in colours.coloured else 0.6
        panel.stairs(averages, edges + 0.5, baseline=None, color=colours[arm], lw=width)
    title = "base reward" if stride == 1 else f"base reward, averaged over {stride:,} rounds"
    panel.set(title=title, xlabel="round")
