"""How runs differ from seed to seed: in their final regret, and in the arms that they play."""

import math
from typing import Any

import numpy as np
from matplotlib import rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from agents.experiments.analysis.names import shortened
from agents.experiments.analysis.ranking import Totals
from agents.experiments.analysis.results import Results
from agents.experiments.analysis.sweeps import SweepResults
from agents.experiments.figures.drawing import (
    Canvas,
    Labeller,
    Labels,
    Phrase,
    Style,
    cells,
    styles,
)
from agents.experiments.records import Score
from fidelity_gym._core import Floats, Ints

_MAX_DOTS = 1000
_MAX_ARM_LABELS = 80
_KEY = "dots: runs; box: quartiles; bar: {}th percentile; marker: average"


def plot_distribution(
    results: Results | SweepResults,
    *,
    ax: Any = None,
    labels: Labels = None,
    mathtext: bool = False,
) -> Figure:
    """Each agent's final regret, run by run, with its quartiles, 95th percentile and average.

    Results that are ranked by reward show that, with its 5th percentile. Past 1,000 runs, the dots
    are evenly spaced ranks, from the best run to the worst. The arguments are those of
    `plot_regret`.
    """
    shown, label = cells(results), Labeller(labels, mathtext)
    agent_styles = styles(name for cell in shown.values() for name in cell.notes)
    most = max((len(cell.notes) for cell in shown.values()), default=0)
    canvas = Canvas(len(shown), ax, (1.25, 0.3 + 0.085 * most))
    for panel, (title, cell) in zip(canvas.panels, shown.items(), strict=True):
        phrases = {name: label(name, text) for name, text in cell.labels.items()}
        for row, totals in enumerate(cell.totals()):
            _spread(panel, row, totals, agent_styles[totals.agent], phrases[totals.agent])
        panel.set_yticks(range(len(phrases)), [phrase.escaped for phrase in phrases.values()])
        panel.set_ylim(max(len(phrases), 1) - 0.5, -0.5)
        x, score = label.axis(cell.summary()), Score.of(cell.ranked_by)
        if score.column not in (labels or {}):
            x = x._replace(text=f"final {x.text}\n{_KEY.format(score.bad_tail)}")
        canvas.annotate(panel, label(title), x, None)
    return canvas.figure


def plot_plays(
    results: Results, *, ax: Any = None, labels: Labels = None, mathtext: bool = False
) -> Figure:
    """Which arm was played when: a band for each agent, with the share of seeds on each arm.

    Results keep the arms of 100 rounds. Past T = 100 each of those is a thin mark, and the rounds
    between them are left blank. The arguments are those of `plot_regret`; `labels` renames arms
    too. `plot_run` shows the order of the plays.
    """
    if not isinstance(results, Results):
        raise ValueError("plot_plays takes one cell of a sweep: results[series, horizon]")
    arms, horizon = results.settings["arm_names"], results.settings["horizon"]
    label, shares = Labeller(labels, mathtext), {n: results.arm_shares(n) for n in results.notes}
    # An agent's band has a row for each arm, below a gap for its name. Not every arm has a label.
    labels_a_band = np.clip(_MAX_ARM_LABELS // max(len(shares), 1), 4, 40)
    stride = math.ceil(len(arms) / labels_a_band)
    gap = 1.6 * stride
    band = gap + len(arms)
    canvas = Canvas(min(len(shares), 1), ax, (1.25, 0.22 + 0.04 * len(shares) * band / stride))
    (panel,) = canvas.panels
    is_styled = rcParams["image.cmap"] != rcParamsDefault["image.cmap"]
    scale = Normalize(0, max(share.to_numpy().max() for share in shares.values()))
    colours = ScalarMappable(scale, rcParams["image.cmap"] if is_styled else "Blues")

    ticks, short = {}, shortened(arms, 24)
    for i, (name, share) in enumerate(shares.items()):
        top, phrase = i * band + gap, label(name, results.labels[name])
        rounds = share.index.to_numpy()
        _band(panel, top, rounds, share.to_numpy().T, horizon, colours)
        panel.plot([], [], linestyle="", label=phrase.escaped)
        heading = panel.text(0.005, top - 0.6, "", transform=panel.get_yaxis_transform())
        heading.set(va="bottom", **phrase.on_one_line.keywords)
        for arm in range(0, len(arms), stride):
            ticks[top + arm] = label(arms[arm], short[arms[arm]]).escaped.lstrip()
    panel.set_yticks(list(ticks), ticks.values(), size="small")
    panel.set(xlim=(0.5, horizon + 0.5), ylim=(len(shares) * band - 0.25, -0.5))
    panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    panel.grid(False)
    panel.get_figure().colorbar(  # type: ignore[union-attr]
        colours, ax=panel, label="share of seeds", ticks=MaxNLocator(3), aspect=30, pad=0.02
    )
    sampled = f" ({len(rounds)} sampled; the others are blank)" if len(rounds) < horizon else ""
    canvas.annotate(panel, label(results.title), label("round", f"round{sampled}"), None)
    return canvas.figure


def _spread(panel: Axes, row: int, totals: Totals, style: Style, phrase: Phrase) -> None:
    """One agent's dots, box and marker."""
    values = totals.values
    ranks = np.linspace(0, len(values) - 1, min(len(values), _MAX_DOTS)).round().astype(int)
    # Multiples of the golden ratio spread the dots evenly, with no random numbers.
    jitter = 0.5 * (np.arange(len(ranks)) * (math.sqrt(5) - 1) / 2 % 1 - 0.5)
    colour, ink = style["color"], rcParams["text.color"]
    panel.scatter(np.sort(values)[ranks], row + jitter, s=9, color=colour, alpha=0.45, lw=0)
    low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
    tail = np.percentile(values, totals.score.bad_tail)
    edge = np.clip(tail, low, high)
    top, foot = row - 0.3, row + 0.3
    box = [(median, top), (low, top), (low, foot), (high, foot), (high, top), (median, top)]
    whisker = [(median, foot), (np.nan, row), (edge, row), (tail, row), (tail, top), (tail, foot)]
    panel.plot(*zip(*box, *whisker, strict=True), color=ink, lw=0.8, ls="-", marker="")
    panel.plot(values.mean(), row, label=phrase.escaped, mec=ink, **style)[0].set_linestyle("")


def _band(
    panel: Axes, top: float, rounds: Ints, share: Floats, horizon: int, colours: ScalarMappable
) -> None:
    """One agent's shares, given as arms × rounds."""
    style: Style = {"cmap": colours.cmap, "norm": colours.norm}
    if len(rounds) == horizon:
        extent = 0.5, horizon + 0.5, top + len(share) - 0.5, top - 0.5
        style |= {"aspect": "auto", "interpolation": "nearest", "origin": "upper"}
        panel.imshow(share, extent=extent, **style)
    else:
        # A block from one sampled round to the next would show a streak that was never played.
        arms, samples = np.nonzero(share)
        ends = top + arms - 0.45, top + arms + 0.45
        panel.vlines(rounds[samples], *ends, lw=1.3, **style).set_array(share[arms, samples])
