"""The problem of one seed: its fidelity functions, and its means or its table."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from agents.experiments.analysis.example_runs import ExampleRuns
from agents.experiments.figures.arm_colours import GREY, ArmColours
from agents.experiments.figures.drawing import Labeller, NotebookFigure, legend_below
from fidelity_gym import Problem
from fidelity_gym._core import Floats, Ints

_SHARED_COLOUR = "#566273"
_MAX_GREY_LINES = 40
_MAX_POINTS = 400
_MAX_BARS = 80
_MAX_TABLE_POINTS = 50


def draw_problem(example: ExampleRuns) -> Figure:
    figure = NotebookFigure((10, 3.1), layout="constrained")
    left, right = figure.subplots(1, 2)
    colours = ArmColours(example)
    grey = [arm for arm in range(example.problem.n_arms) if arm not in colours.coloured]
    arms = [*grey[:_MAX_GREY_LINES], *colours.coloured]  # the coloured ones are drawn on top
    _functions(left, example.problem, arms, colours)
    _set_limits(left, *example.bonus_scale)
    if example.base.ndim == 1:
        _means(right, example.base, colours)
        ends = (
            *example.base,
            *(example.problem.reward_range if example.problem.noise_sd is None else ()),
        )
        _set_limits(right, min(0, *ends), max(0, *ends))
    else:
        _table(right, example.base, arms, colours)
    legend_below(figure, colours.legend(Labeller()))
    return figure


def _set_limits(panel: Axes, low: float, high: float) -> None:
    """With room for the labels of bars."""
    room = 0.1 * (high - low or 1)
    panel.set_ylim(low - room if low else -room / 5, high + room)


def _functions(panel: Axes, problem: Problem, arms: list[int], colours: ArmColours) -> None:
    """f; or under a formula, the bonuses of a player who stays on one arm."""
    if problem.has_table:
        fidelity, y = problem.fidelity[:, : problem.max_count], "f(n)"
        x = f"n: {problem.rules.n_means or f'as the {problem.model} model counts it'}"
    else:
        fidelity, y = np.diff(problem.stay_cumulative), "bonus of the n-th play"
        x = "n: plays of one arm in a row, from the first round"
    is_shared = all(np.array_equal(f, fidelity[0]) for f in fidelity[1:])
    last = max(_last_of_interest(fidelity[arm], _period(problem, arm)) for arm in arms)
    shown = {arm: colours[arm] for arm in arms}
    if is_shared:
        shown = {0: _SHARED_COLOUR}
    if len(shown) * last <= _MAX_BARS:
        _function_bars(panel, fidelity[:, :last], shown)
    else:
        _function_lines(panel, fidelity[:, :last], shown)
    panel.xaxis.label.set(**Labeller()(x).on_one_line.keywords)
    panel.set_ylabel(y)
    panel.set_title("bonus of a play, the same for all arms" if is_shared else "bonus of a play")
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    panel.xaxis.set_major_formatter("{x:,.0f}")


def _function_bars(panel: Axes, fidelity: Floats, colours: dict[int, str]) -> None:
    n, width = np.arange(1, fidelity.shape[1] + 1), 0.75 / len(colours)
    for place, (arm, colour) in enumerate(colours.items()):
        panel.bar(n + width * (place - (len(colours) - 1) / 2), fidelity[arm], width, color=colour)
    panel.grid(False, axis="x")


def _function_lines(panel: Axes, fidelity: Floats, colours: dict[int, str]) -> None:
    for place, (arm, colour) in enumerate(colours.items()):
        # Wide lines first, so that arms with the same function all show.
        width = 0.6 if colour == GREY else 1.3 + 0.6 * min(len(colours) - 1 - place, 3)
        n = _thinned(fidelity[arm])
        panel.plot(n + 1, fidelity[arm, n], color=colour, lw=width, drawstyle="steps-mid")


def _period(problem: Problem, arm: int) -> int:
    can_repeat = problem.has_table and problem.family in ("coupon", "general")
    return problem.periods[arm] if can_repeat else problem.horizon


def _last_of_interest(f: Floats, period: int) -> int:
    """The n by which f has shown three periods, or has settled within 1% of its range."""
    unsettled = np.flatnonzero(np.abs(f - f[-1]) > 0.01 * np.ptp(f))
    last = min(int(1.25 * (unsettled.max(initial=0) + 2)), 3 * period)
    return min(len(f), max(5, last))


def _thinned(f: Floats) -> Ints:
    """The positions to draw: in each stretch its lowest and highest, so that no coupon is lost."""
    stretches = np.array_split(np.arange(len(f)), min(len(f), _MAX_POINTS))
    ends = [(s[0], s[f[s].argmin()], s[f[s].argmax()], s[-1]) for s in stretches]
    return np.unique(ends)


def _means(panel: Axes, means: Floats, colours: ArmColours) -> None:
    arms, coloured = np.arange(len(means)), list(colours.coloured)
    if colours.has_grey:
        fills = [colours[arm] for arm in range(len(means))]
        panel.vlines(arms, 0, means, colors=fills, lw=min(200 / len(means), 12))
        panel.scatter(coloured, means[coloured], c=list(colours.coloured.values()), zorder=3)
    else:
        bars = panel.bar(arms, means, 0.6, color=list(colours.coloured.values()))
        panel.bar_label(bars, fmt=lambda mean: f"{float(f'{mean:.3g}'):,.12g}")
    panel.set(title="mean base reward", xlabel="arm")
    panel.xaxis.set_major_locator(MaxNLocator(10, integer=True))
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
