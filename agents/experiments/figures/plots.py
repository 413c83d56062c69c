"""Figures fit for a paper. They use no pyplot state, and read no name as mathtext."""

import math
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from agents.experiments.analysis.results import Results
from agents.experiments.analysis.statistics import interval
from agents.experiments.analysis.sweeps import SweepResults
from agents.experiments.analysis.tables import label, printable
from fidelity_gym._core import brief

# Okabe and Ito's palette, with three of Paul Tol's muted colours for a long line-up.
_RESERVED = {"paper": "#0072B2", "auto": "#D55E00", "oracle": "#000000", "random": "#888888"}
_COLOURS = "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#332288", "#999933", "#882255"
_MARKERS = "os^Dv"


def plot_regret(results: Results | SweepResults) -> Figure:
    """Mean regret against the round, with 95% intervals. A sweep gets a panel for each cell."""
    cells = _cells(results)
    styles = _styles(name for cell in cells.values() for name in cell._runs)
    figure, panels = _panels(len(cells), 6.4, 4.2)
    for panel, (title, cell) in zip(panels, cells.items(), strict=True):
        rounds, lines = cell._header["curve_rounds"], {}
        for name, runs in cell._runs.items():
            mean, low, high = interval(runs.curves)
            (lines[_label(cell, name)],) = panel.plot(rounds, mean, markevery=[-1], **styles[name])
            if len(runs.seeds) > 1:
                panel.fill_between(rounds, low, high, color=styles[name]["color"], alpha=0.2, lw=0)
        _finish(panel, title, "round", f"{cell.settings['notion']} regret", lines)
    return figure


def plot_scaling(results: SweepResults) -> Figure:
    """Final regret against T on log-log axes, with fitted slopes. Each series gets a panel.

    A mean regret that isn't positive can't be drawn, and leaves its agent without a slope.
    """
    if not isinstance(results, SweepResults):
        raise ValueError("plot_scaling needs several horizons; run a sweep with a grid of them")
    summary, fits = results.summary(), results.slopes().set_index(["series", "agent"])
    styles = _styles(summary["agent"])
    figure, panels = _panels(summary["series"].nunique(), 4.8, 3.6)
    for panel, (series, rows) in zip(panels, summary.groupby("series", sort=False), strict=True):
        lines = {}
        for name, own in rows[rows["regret"] > 0].groupby("agent", sort=False):
            own, style = own.sort_values("horizon"), styles[name]
            slope, scale = fits.loc[series, name]
            text = label(name, own["note"].iloc[0] if own["note"].nunique() == 1 else "")
            text += "" if math.isnan(slope) else f": slope {slope:.2f}"
            (lines[text],) = panel.plot(own["horizon"], own["regret"], ls="", **style)
            panel.plot(own["horizon"], scale * own["horizon"] ** slope, color=style["color"])
            low = own["low"].clip(lower=own["regret"] / 10)
            panel.vlines(own["horizon"], low, own["high"], color=style["color"])
        if lines:
            panel.set(xscale="log", yscale="log")
        _finish(panel, series, "horizon T", f"{rows['notion'].iloc[0]} regret", lines)
    return figure


def plot_plays(results: Results) -> Figure:
    """Which arm was played when: for each agent, the share of seeds on each arm at 100 rounds."""
    if not isinstance(results, Results):
        raise ValueError("plot_plays takes one cell of a sweep: results[series, horizon]")
    names, horizon = results.settings["arm_names"], results.settings["horizon"]
    ticks = range(0, len(names), math.ceil(len(names) / 40))
    figure, panels = _panels(len(results._runs), 4.8, 1.6 + 0.14 * len(ticks))
    shares = {
        agent: np.array([(runs.plays == arm).mean(axis=0) for arm in range(len(names))])
        for agent, runs in results._runs.items()
    }
    scale = Normalize(0, max(share.max() for share in shares.values()))
    extent = 0.5, horizon + 0.5, len(names) - 0.5, -0.5
    for panel, (agent, share) in zip(panels, shares.items(), strict=True):
        image = panel.imshow(
            share, "Blues", scale, aspect="auto", interpolation="nearest", extent=extent
        )
        panel.set_yticks(ticks, [printable(names[arm]) for arm in ticks], parse_math=False, size=8)
        panel.set_title(_label(results, agent), parse_math=False, size=10)
        panel.set_xlabel("round")
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    figure.suptitle(results.title)
    figure.colorbar(image, ax=panels, label="share of seeds", aspect=40)
    return figure


def _cells(results: Results | SweepResults) -> dict[str, Results]:
    if isinstance(results, Results):
        return {results.title: results}
    if not isinstance(results, SweepResults):
        raise ValueError(f"expected results, as load(folder) gives; got {brief(results)}")
    return {f"{series}, T = {horizon:,}": cell for (series, horizon), cell in results.items()}


def _label(results: Results, name: str) -> str:
    return label(name, results._header["agents"][name]["note"])


def _styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """An agent's name picks its colour and marker. Only a clash moves it to the next colour."""
    styles, uses = {}, dict.fromkeys(_COLOURS, 0)
    for name in sorted(set(names)):
        marker, first = divmod(zlib.crc32(name.encode(errors="replace")), len(_COLOURS))
        colour = _RESERVED.get(name)
        if colour is None:
            colour = min(_COLOURS[first:] + _COLOURS[:first], key=uses.__getitem__)
            uses[colour] += 1
        styles[name] = {"color": colour, "marker": _MARKERS[marker % len(_MARKERS)], "ms": 5}
    return styles


def _panels(count: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    if count == 0:
        raise ValueError("there are no finished runs to plot")
    columns = min(math.ceil(math.sqrt(count)), 4)
    rows = math.ceil(count / columns)
    figure = Figure((width * columns, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i) for i in range(1, count + 1)]


def _finish(panel: Axes, title: str, x: str, y: str, lines: dict[str, Any]) -> None:
    panel.set_title(printable(title), parse_math=False, size=11)
    panel.set(xlabel=x, ylabel=y)
    panel.grid(alpha=0.25)
    panel.spines[["top", "right"]].set_visible(False)
    for text in panel.legend(lines.values(), lines, frameon=False, fontsize=9).get_texts():
        text.set_parse_math(False)
