"""Average regret or reward: against the round, the training steps, or what a sweep varies."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.markers import CARETDOWN
from matplotlib.ticker import EngFormatter, NullLocator

from agents.experiments.analysis.names import labels as short_labels
from agents.experiments.analysis.ranking import averages, scores_in
from agents.experiments.analysis.results import Results
from agents.experiments.analysis.statistics import interval
from agents.experiments.analysis.sweeps import SweepResults, fitted_slopes
from agents.experiments.figures.drawing import (
    Bounds,
    Canvas,
    Labeller,
    Labels,
    Phrase,
    Style,
    cells,
    curve,
    draw_bounds,
    styles,
)
from agents.experiments.records import Score

_AXIS_NAMES = {"horizon": "horizon T", "n_arms": "arms K", "window": "window m"}
_AVERAGE, _PLACE = "average value", "place on the x-axis"  # columns that no grid has as a key
_OFF_THE_AXIS = "\narrowheads: the mean or its interval reaches 0 or below"


def plot_regret(
    results: Results | SweepResults,
    *,
    ax: Any = None,
    labels: Labels = None,
    mathtext: bool = False,
    bounds: Bounds = None,
    against: str | None = None,
) -> Figure:
    """Each agent's average regret against the round, with 95% intervals.

    Results that are ranked by reward show the total reward so far.

    Args:
        results: a comparison, or a sweep, which gets a panel for each cell.
        ax: the Matplotlib Axes to draw on, or as many as there are panels. A later
            `ax.legend()` lists the agents.
        labels: new text for agents, titles, "round", "regret", "reward" and "shortfall", by their
            present names.
        mathtext: whether to read `$…$` as mathematics in `labels` and in the names of `bounds`.
        bounds: further lines, by name: each a number, or a function of the round.
        against: show how much less each agent earns than this one, paired seed by seed.

    Examples:
        >>> from agents.experiments import compare
        >>> results = compare("LoyaltyCoupon-v0", ["random"], 5, {"horizon": 100})
        >>> plot_regret(results).axes[0].get_ylabel()
        'regret (notion: pseudo)'
    """
    return draw_curves(cells(results), Labeller(labels, mathtext), ax, bounds, against)


def draw_curves(
    shown: Mapping[str, Results],
    label: Labeller,
    ax: Any = None,
    bounds: Bounds = None,
    against: str | None = None,
) -> Figure:
    """`plot_regret` of these cells, by title."""
    agent_styles = styles(name for cell in shown.values() for name in cell.notes)
    canvas = Canvas(len(shown), ax)
    for panel, (title, cell) in zip(canvas.panels, shown.items(), strict=True):
        legend: dict[Any, Phrase] = {}
        column, rounds = "behind" if against else Score.of(cell.ranked_by).column, []
        for name, text in cell.labels.items():
            rows = cell.shortfall_curve(name, against) if against else cell.mean_curve(name)
            rounds = rows["round"].tolist()
            legend[curve(panel, rounds, rows, column, agent_styles[name])] = label(name, text)
        legend |= draw_bounds(panel, rounds, bounds, label)
        y_label = label.axis(cell.summary(), against)
        canvas.annotate(panel, label(title), label("round"), y_label, legend)
    return canvas.figure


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


def plot_scaling(
    results: SweepResults,
    x: str | None = None,
    *,
    fit: bool | None = None,
    ax: Any = None,
    labels: Labels = None,
    mathtext: bool = False,
    bounds: Bounds = None,
    against: str | None = None,
) -> Figure:
    """Average final regret or reward, with 95% intervals, against something that a sweep varies.

    Cells that differ in anything else get different panels. A log axis can't show 0, so a mean or
    an interval that reaches it gets an arrowhead at the foot of the panel.

    Args:
        results: a sweep.
        x: one of `results.axes`, such as "n_arms". The default is the horizon if it varies, and
            else the first of them.
        fit: whether to draw power laws on log-log axes, with their slopes, in place of joining
            the points. The default is to do so against the horizon, for regret or for shortfalls
            that are all positive.
        bounds: further lines, by name: each a number, or a function of x.

    The other arguments are those of `plot_regret`.

    Examples:
        >>> from agents.experiments import sweep
        >>> plan = {"envs": ["LoyaltyCoupon-v0"], "agents": ["random"], "seeds": 2}
        >>> plot_scaling(sweep(plan | {"grid": {"n_arms": [2, 3]}})).axes[0].get_xlabel()
        'arms K'
    """
    if not isinstance(results, SweepResults):
        raise ValueError("plot_scaling needs several horizons or settings; run a sweep with a grid")
    x = x or default_axis(results) or "horizon"
    summary = results.summary(x, against=against)
    return draw_scaling(summary, x, Labeller(labels, mathtext), fit, ax, bounds, against)


def draw_scaling(
    summary: pd.DataFrame,
    x: str,
    label: Labeller,
    fit: bool | None = None,
    ax: Any = None,
    bounds: Bounds = None,
    against: str | None = None,
) -> Figure:
    """`plot_scaling` of these rows of `SweepResults.summary(x, against=against)`."""
    agent_styles, summary = styles(summary["agent"]), _with_values(summary, against)
    if fit is None and against:
        fit = x == "horizon" and bool((summary[_AVERAGE] > 0).all())
    elif fit is None:
        fit = x == "horizon" and all(score.is_regret for score in scores_in(summary))
    is_numeric = pd.api.types.is_numeric_dtype(summary[x]) and summary[x].dtype != bool
    if fit and not (is_numeric and (summary[x] > 0).all()):
        raise ValueError(f"a power law needs positive numbers, and {x} has others; use fit=False")
    fits = (
        fitted_slopes(summary, x, summary[_AVERAGE]).set_index(["series", "agent"]) if fit else None
    )
    canvas = Canvas(summary["series"].nunique(), ax)
    for panel, (series, rows) in zip(
        canvas.panels, summary.groupby("series", sort=False), strict=True
    ):
        rows = _placed(panel, rows, x, is_numeric, label)
        if is_numeric and (fit or _spans_a_decade(rows[x])):
            panel.set_xscale("log")
        if (rows[_AVERAGE] > 0).any() and (fit or _spans_a_decade(rows[_AVERAGE])):
            panel.set_yscale("log")
        if is_numeric and x != "horizon" and len(ticks := rows[x].unique()) <= 8:
            panel.set_xticks(ticks, [f"{tick:,g}" for tick in ticks])
            panel.xaxis.set_minor_locator(NullLocator())

        legend: dict[Any, Phrase] = {}
        is_cut, by_agent = False, rows.groupby("agent", sort=False)
        shown = (
            rows["spec"].where(rows["spec"] != "", rows["note"]).groupby(rows["agent"], sort=False)
        )
        notes = shown.agg(lambda own: own.iloc[0] if own.nunique() == 1 else "")
        for name, text in short_labels(notes.to_dict()).items():
            own, style = by_agent.get_group(name).sort_values(_PLACE), agent_styles[name]
            slope, scale = (math.nan, math.nan) if fits is None else fits.loc[series, name]
            is_fitted = not math.isnan(slope)
            is_joined = is_numeric and not is_fitted
            points = _points(panel, own, style if is_joined else style | {"linestyle": ""})
            if is_fitted:
                panel.plot(own[x], scale * own[x] ** slope, **style)[0].set_marker("")
            legend[points] = label(name, text, f": slope {slope:.2f}" if is_fitted else "")
            is_cut |= _mark_cut(panel, own, style)
        if bounds and not is_numeric:
            raise ValueError(f"a bound needs numbers on the x-axis, and {x} has other values")
        legend |= draw_bounds(panel, sorted(set(rows[_PLACE].tolist())), bounds, label)
        x_label = label(x, _AXIS_NAMES.get(x, x))
        if is_cut:
            x_label = x_label._replace(text=x_label.text + _OFF_THE_AXIS)
        if against and panel.get_yscale() != "log":
            zero = panel.axhline(0, color=agent_styles[against]["color"], ls="--", zorder=1)
            legend[zero] = label(against)
        y_label = label.axis(rows, against)
        canvas.annotate(panel, label(series), x_label, y_label, legend)
    return canvas.figure


def _with_values(summary: pd.DataFrame, against: str | None) -> pd.DataFrame:
    """The rows to draw, with their values in `_AVERAGE`, `low` and `high`."""
    if not against:
        return summary.assign(**{_AVERAGE: averages(summary)})
    rows = summary[summary["agent"] != against]
    ends = {"low": rows["behind_low"], "high": rows["behind_high"]}
    return rows.assign(**{_AVERAGE: rows["behind"]}, **ends)


def default_axis(results: SweepResults) -> str | None:
    """The horizon if a series has several, or else the first key that varies, if any does."""
    if len({series for series, _ in results}) < len(results):
        return "horizon"
    return next((key for key in results.axes if key != "horizon"), None)


def _placed(panel: Axes, rows: pd.DataFrame, x: str, is_numeric: bool, label: Labeller) -> Any:
    """`rows` with the column `_PLACE`. Values that aren't numbers get a tick each."""
    if is_numeric:
        return rows.assign(**{_PLACE: rows[x]})
    places, values = pd.factorize(rows[x].map(str))
    panel.set_xticks(range(len(values)), [label(value).escaped for value in values])
    panel.set_xlim(-0.5, len(values) - 0.5)
    agents, names = pd.factorize(rows["agent"])
    offsets = 0.5 * ((agents + 0.5) / len(names) - 0.5)  # so that agents stand side by side
    return rows.assign(**{_PLACE: places + offsets})


def _spans_a_decade(values: pd.Series) -> bool:
    return bool(0 < 10 * values.min() <= values.max())


def _points(panel: Axes, rows: pd.DataFrame, style: Style) -> Any:
    is_shown = (rows[_AVERAGE] > 0) | (panel.get_yscale() != "log")
    (points,) = panel.plot(rows[_PLACE], rows[_AVERAGE].where(is_shown), **style)
    panel.vlines(rows[_PLACE], rows["low"], rows["high"], color=style["color"])
    return points


def _mark_cut(panel: Axes, rows: pd.DataFrame, style: Style) -> bool:
    """Put an arrowhead wherever a log axis can't show all of a row. Returns whether it did."""
    places = rows[_PLACE][rows[[_AVERAGE, "low"]].min(axis=1) <= 0]
    if panel.get_yscale() != "log" or places.empty:
        return False
    foot: Style = {"transform": panel.get_xaxis_transform(), "clip_on": False, "linestyle": ""}
    panel.plot(places, [0] * len(places), marker=CARETDOWN, ms=9, color=style["color"], **foot)
    return True
