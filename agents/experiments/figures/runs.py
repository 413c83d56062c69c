"""What lies behind an average: the spread of the runs, and the arms that they played."""

import math
from typing import Any

import numpy as np
from matplotlib import rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from agents.experiments.analysis.results import Results
from agents.experiments.analysis.sweeps import SweepResults
from agents.experiments.analysis.tables import shortened
from agents.experiments.figures.drawing import Canvas, Labels, Phrase, Style, Words, cells, styles
from fidelity_gym._core import Floats, Ints

_MOST_DOTS = 1000
_KEY = "\ndots: runs; box: quartiles; bar: 95th percentile; marker: average"


def plot_distribution(
    results: Results | SweepResults,
    *,
    ax: Any = None,
    labels: Labels = None,
    mathtext: bool = False,
) -> Figure:
    """Each agent's final regret, run by run, with its quartiles, 95th percentile and average.

    Past 1,000 runs, the dots are evenly spaced ranks, from the best run to the worst. The
    arguments are those of `plot_regret`.
    """
    shown, words = cells(results), Words(labels, mathtext)
    looks = styles(name for cell in shown.values() for name in cell.notes)
    most = max((len(cell.notes) for cell in shown.values()), default=0)
    canvas = Canvas(len(shown), ax, (1.25, 0.3 + 0.085 * most))
    for panel, (title, cell) in zip(canvas.panels, shown.items(), strict=True):
        phrases = {name: words(name, label) for name, label in cell.labels.items()}
        for row, (name, runs) in enumerate(cell.final.groupby("agent", sort=False)):
            _spread(panel, row, runs["regret"].to_numpy(), looks[name], phrases[name])
        panel.set_yticks(range(len(phrases)), [phrase.escaped for phrase in phrases.values()])
        panel.set_ylim(max(len(phrases), 1) - 0.5, -0.5)
        x = words.regret(cell.settings["notion"])
        x = x if "regret" in (labels or {}) else x._replace(text=f"final {x.text}{_KEY}")
        canvas.finish(panel, words(title), x, None)
    return canvas.figure


def plot_plays(
    results: Results, *, ax: Any = None, labels: Labels = None, mathtext: bool = False
) -> Figure:
    """Which arm was played when: a band for each agent, with the share of seeds on each arm.

    Results keep the arms of 100 rounds. Past T = 100 each of those is a thin mark, and the rounds
    between them are left blank. The arguments are those of `plot_regret`; `labels` renames arms
    too.
    """
    if not isinstance(results, Results):
        raise ValueError("plot_plays takes one cell of a sweep: results[series, horizon]")
    arms, horizon = results.settings["arm_names"], results.settings["horizon"]
    words, rounds = Words(labels, mathtext), np.unique(results.plays["round"])
    shares = {
        name: _shares(plays["arm"].to_numpy().reshape(-1, len(rounds)), len(arms))
        for name, plays in results.plays.groupby("agent", sort=False)
    }
    # An agent's band has a row for each arm, below a gap for its name.
    stride = math.ceil(len(arms) / min(max(80 // max(len(shares), 1), 4), 40))
    gap = 1.6 * stride
    band = gap + len(arms)
    canvas = Canvas(min(len(shares), 1), ax, (1.25, 0.22 + 0.04 * len(shares) * band / stride))
    (panel,) = canvas.panels
    is_styled = rcParams["image.cmap"] != rcParamsDefault["image.cmap"]
    scale = Normalize(0, max(share.max() for share in shares.values()))
    colours = ScalarMappable(scale, rcParams["image.cmap"] if is_styled else "Blues")

    ticks, short = {}, shortened(arms, 24)
    for i, (name, share) in enumerate(shares.items()):
        top, phrase = i * band + gap, words(name, results.labels[name])
        _band(panel, top, rounds, share, horizon, colours)
        panel.plot([], [], linestyle="", label=phrase.escaped)
        heading = panel.text(0.005, top - 0.6, "", transform=panel.get_yaxis_transform())
        heading.set(va="bottom", **phrase._replace(text=phrase.text.replace("\n", " ")).keywords)
        for arm in range(0, len(arms), stride):
            ticks[top + arm] = words(arms[arm], short[arms[arm]]).escaped.lstrip()
    panel.set_yticks(list(ticks), ticks.values(), size="small")
    panel.set(xlim=(0.5, horizon + 0.5), ylim=(len(shares) * band - 0.25, -0.5))
    panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    panel.grid(False)
    panel.get_figure().colorbar(  # type: ignore[union-attr]
        colours, ax=panel, label="share of seeds", ticks=MaxNLocator(3), aspect=30, pad=0.02
    )
    sampled = f" ({len(rounds)} sampled; the others are blank)" * (len(rounds) < horizon)
    canvas.finish(panel, words(results.title), words("round", f"round{sampled}"), None)
    return canvas.figure


def _spread(panel: Axes, row: int, regrets: Floats, look: Style, phrase: Phrase) -> None:
    ranks = np.linspace(0, len(regrets) - 1, min(len(regrets), _MOST_DOTS)).round().astype(int)
    jitter = 0.5 * (np.arange(len(ranks)) * (math.sqrt(5) - 1) / 2 % 1 - 0.5)
    colour, ink = look["color"], rcParams["text.color"]
    panel.scatter(np.sort(regrets)[ranks], row + jitter, s=9, color=colour, alpha=0.45, lw=0)
    low, median, high, q95 = np.quantile(regrets, [0.25, 0.5, 0.75, 0.95])
    top, foot = row - 0.3, row + 0.3
    box = [(median, top), (low, top), (low, foot), (high, foot), (high, top), (median, top)]
    whisker = [(median, foot), (np.nan, row), (high, row), (q95, row), (q95, top), (q95, foot)]
    panel.plot(*zip(*box, *whisker, strict=True), color=ink, lw=0.8, ls="-", marker="")
    panel.plot(regrets.mean(), row, label=phrase.escaped, mec=ink, **look)[0].set_linestyle("")


def _shares(arms: Ints, n_arms: int) -> Floats:
    """From seeds × rounds to arms × rounds."""
    return np.array([np.bincount(played, minlength=n_arms) for played in arms.T]).T / len(arms)


def _band(
    panel: Axes, top: float, rounds: Ints, share: Floats, horizon: int, colours: ScalarMappable
) -> None:
    look: Style = {"cmap": colours.cmap, "norm": colours.norm}
    if len(rounds) == horizon:
        extent = 0.5, horizon + 0.5, top + len(share) - 0.5, top - 0.5
        look |= {"aspect": "auto", "interpolation": "nearest", "origin": "upper"}
        panel.imshow(share, extent=extent, **look)
    else:
        # A block from one sampled round to the next would show a streak that was never played.
        arms, samples = np.nonzero(share)
        ends = top + arms - 0.45, top + arms + 0.45
        panel.vlines(rounds[samples], *ends, lw=1.3, **look).set_array(share[arms, samples])
