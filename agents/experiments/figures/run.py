"""One run of each agent, beside the optimal plan."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from agents.experiments.analysis.example_runs import ExampleRuns, RunOutline
from agents.experiments.analysis.results import Results
from agents.experiments.analysis.tables import decimals, number
from agents.experiments.figures.arm_colours import GREY, ArmColours
from agents.experiments.figures.drawing import (
    Canvas,
    Labeller,
    Labels,
    NotebookFigure,
    Phrase,
    legend_below,
)
from fidelity_gym._core import Floats, Ints

# Each run has a row of height 1. From the bottom: the strip of arms, the bars, and the heading.
_STRIP, _BARS_START, _BARS_END = 0.14, 0.19, 0.69
_ROW_INCHES = 1.15
_MAX_NUMBERED_ROUNDS = 100


def plot_run(
    results: Results,
    agents: Iterable[str] | str | None = None,
    *,
    seed: int | None = None,
    rounds: tuple[int, int] | None = None,
    ax: Any = None,
    labels: Labels = None,
    mathtext: bool = False,
) -> Figure:
    """One typical run of each agent, with its arms in order, below the optimal plan.

    A close-up shows each round's arm, bonus and base reward. Past T = 100, a panel beside it shows
    the arms' shares and the average bonus over the whole episode. The plan is the comparator of
    the results' notion, and is left out if it costs too much to find. The runs are replayed, so
    after `load` your own agents need `results.with_code`; without it, they are left out with a
    warning.

    Args:
        results: a comparison, or one cell of a sweep.
        agents: the names of those to show. By default, all.
        seed: by default, the one on which the agents are nearest to their medians.
        rounds: the first and last round of the close-up. By default, 48 from the middle.
        ax: two Matplotlib Axes; or one, for the close-up alone.
        labels: new text for agents, arms and the title. `mathtext` is as in `plot_regret`.

    Examples:
        >>> from agents.experiments import compare
        >>> results = compare("SubscriptionDecreasing-v0", ["random"], 5)
        >>> plot_run(results, seed=2, rounds=(1, 30)).get_suptitle()
        'SubscriptionDecreasing-v0, K = 3, T = 1,000, seed 2'
    """
    if not isinstance(results, Results):
        raise ValueError(
            "plot_run takes a comparison, or one cell of a sweep: results[series, horizon]"
        )
    names = (
        [agents] if isinstance(agents, str) else list(results.notes if agents is None else agents)
    )
    if not names:
        raise ValueError("there are no finished runs to plot")
    example = ExampleRuns(results, names, seed, rounds).replay(only_given_code=False)
    reasons = "; ".join(f"{name!r}: {reason}" for name, reason in example.left_out.items())
    if not example.runs:
        raise ValueError(f"no run can be replayed. {reasons}")
    if reasons:
        warnings.warn(f"plot_run leaves out {reasons}", stacklevel=2)
    return draw_runs(example, Labeller(labels, mathtext), ax)


def draw_runs(example: ExampleRuns, label: Labeller, ax: Any = None) -> Figure:
    results, colours = example.results, ArmColours(example)
    rows = [(label(example.plan_name), example.plan)] if example.plan else []
    rows += [(label(name, results.labels[name]), run) for name, run in example.runs.items()]
    is_ours = ax is None
    if is_ours:
        figure = NotebookFigure((10, 1.5 + _ROW_INCHES * len(rows)), layout="constrained")
        is_short = len(example.close_up) == example.problem.horizon
        ax = (
            figure.subplots()
            if is_short
            else figure.subplots(1, 2, width_ratios=(2, 3), gridspec_kw={"wspace": 0.03})
        )
    canvas = Canvas(min(np.size(ax), 2), ax)
    *overview, close_up = canvas.panels

    ends = np.concatenate(
        [[0], *(end for _, run in rows for end in (run.bonuses, _pale_bars(run)[1]))]
    )
    for i, (name, run) in enumerate(rows):
        bottom = len(rows) - 1 - i
        _heading(canvas.panels[0], bottom, name, run)
        _rounds(close_up, bottom, run, example.close_up, (ends.min(), ends.max()), colours)
        for panel in overview:
            _shares(panel, bottom, run, example, colours)

    _set_axes(close_up, example.close_up[0] - 0.5, example.close_up[-1] + 0.5, len(rows))
    base = "base reward" if example.base.ndim == 2 else "mean base reward"
    key = f"strip: the arm played; solid bar: its bonus; pale bar: its {base}"
    canvas.annotate(close_up, Phrase("round by round"), label("round", suffix=f"\n{key}"), None)
    for panel in overview:
        _set_axes(panel, 0, example.problem.horizon, len(rows))
        key = "colours: shares of the plays; line: average bonus, {:.3g} to {:.3g}"
        key = key.format(*example.bonus_scale)
        canvas.annotate(panel, Phrase("whole episode"), label("round", suffix=f"\n{key}"), None)
    if is_ours:
        title = label(results.title, suffix=f", seed {example.seed}").on_one_line
        canvas.figure.suptitle("", size="medium").set(**title.keywords)
    legend_below(canvas.figure if is_ours else close_up, colours.legend(label))
    return canvas.figure


def _set_axes(panel: Axes, first: float, last: float, rows: int) -> None:
    panel.set(xlim=(first, last), ylim=(-0.04, rows), yticks=[])
    panel.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    panel.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    panel.xaxis.label.set_fontsize("small")
    panel.spines[["left", "right", "top"]].set_visible(False)
    panel.patch.set_visible(False)  # headings run across both panels
    panel.grid(False)


def _heading(panel: Axes, bottom: float, name: Phrase, run: RunOutline) -> None:
    size = abs(run.base_total) + abs(run.bonus_total)
    digits = 0 if size >= 100 else 1 if size >= 1 else decimals(size)
    base, bonus = round(run.base_total, digits), round(run.bonus_total, digits)
    total, paid, extra = (f"{x:z,.{digits}f}" for x in (base + bonus, base, abs(bonus)))
    text = f"  earns {total} = {paid} base {'−' if bonus < 0 else '+'} {extra} bonus"
    if run.received is not None:
        text += f", which the wrapper makes {number(run.received)}"
    text += f", with {run.switches:,} switch{'' if run.switches == 1 else 'es'}"
    place: Any = {"transform": panel.get_yaxis_transform(), "in_layout": False}
    heading = panel.text(0, bottom + _BARS_END + 0.03, "", weight="bold", va="bottom", **place)
    heading.set(**name.on_one_line.keywords)
    panel.annotate(text, (1, 0), xycoords=heading, va="bottom", in_layout=False)


def _pale_bars(run: RunOutline) -> tuple[Floats, Floats]:
    """Where each base reward's bar starts and ends: on the bonus's, if both have one sign."""
    starts = np.where(run.bases * run.bonuses > 0, run.bonuses, 0)
    return starts, starts + run.bases


def _rounds(
    panel: Axes,
    bottom: float,
    run: RunOutline,
    rounds: range,
    ends: tuple[float, float],
    colours: ArmColours,
) -> None:
    """For each round of the close-up: its arm, and a bar for its bonus and its base reward."""

    def height(reward: Any) -> Any:
        return bottom + np.interp(reward, ends, (_BARS_START, _BARS_END))

    x, fills = np.array(rounds), [colours[arm] for arm in run.arms.tolist()]
    _rectangles(panel, x - 0.5, x + 0.5, bottom, bottom + _STRIP, fills, antialiased=False)
    _rectangles(panel, x - 0.4, x + 0.4, height(0), height(run.bonuses), fills)
    starts, tops = _pale_bars(run)
    _rectangles(panel, x - 0.4, x + 0.4, height(starts), height(tops), fills, alpha=0.28)
    if ends[0] < 0:
        panel.axhline(height(0), color=rcParams["text.color"], lw=0.5, ls="-", marker="")
    if len(rounds) <= _MAX_NUMBERED_ROUNDS:
        _number_grey_arms(panel, bottom, run.arms, x, colours)


def _number_grey_arms(panel: Axes, bottom: float, arms: Ints, x: Ints, colours: ArmColours) -> None:
    """Arms that share a colour are told apart by their number, at the start of each streak."""
    for i in np.flatnonzero(np.diff(arms, prepend=-1)):
        if arms[i] not in colours.coloured:
            style: Any = {"size": 5.5, "color": "black", "rotation": 90 if arms[i] > 99 else 0}
            panel.text(
                x[i],
                bottom + _STRIP / 2,
                str(arms[i]),
                ha="center",
                va="center",
                in_layout=False,
                **style,
            )


def _shares(
    panel: Axes, bottom: float, run: RunOutline, example: ExampleRuns, colours: ArmColours
) -> None:
    """For each interval of the episode: the arms' shares, stacked, and the average bonus."""
    edges, height = example.edges, _BARS_END
    counts = run.counts[:, list(colours.coloured)].T
    tops = np.vstack([counts.cumsum(axis=0) / np.diff(edges), np.ones(len(edges) - 1)])
    starts = np.vstack([np.zeros(len(edges) - 1), tops[:-1]])
    fills = np.repeat([*colours.coloured.values(), GREY], len(edges) - 1).tolist()
    ends = bottom + height * starts, bottom + height * tops
    _rectangles(panel, edges[:-1], edges[1:], *ends, fills, alpha=0.7, antialiased=False)
    ink = rcParams["text.color"]
    (least, most), bonuses = example.bonus_scale, run.average_bonuses
    levels = bottom + height * (np.append(bonuses, bonuses[-1]) - least) / (most - least)
    panel.plot(edges, levels, color=ink, lw=1.3, ls="-", marker="", drawstyle="steps-post")
    shown = example.close_up
    panel.plot((shown[0] + shown[-1]) / 2, bottom - 0.03, "^", color=ink, ms=3, clip_on=False)


def _rectangles(
    panel: Axes,
    left: Any,
    right: Any,
    bottom: Floats | float,
    top: Floats | float,
    fills: list[str],
    **style: Any,
) -> None:
    """Many rectangles as one artist, which draws far faster than `bar`."""
    x0, x1, y0, y1 = (each.ravel() for each in np.broadcast_arrays(left, right, bottom, top))
    corners = np.array([(x0, y0), (x1, y0), (x1, y1), (x0, y1)]).transpose(2, 0, 1)
    panel.add_collection(
        PolyCollection(list(corners), facecolors=fills, lw=0, **style), autolim=False
    )
