"""What all plots share: panels, text, each agent's look, and legends.

Nothing here uses pyplot or sets a size or a colour that Matplotlib's style could have chosen.
"""

import itertools
import math
import re
import textwrap
import zlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import rcParams, rcParamsDefault
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from agents.experiments.analysis.markup import printable
from agents.experiments.analysis.results import Results
from agents.experiments.analysis.sweeps import SweepResults
from fidelity_gym._core import brief

Style = dict[str, Any]
Labels = Mapping[Any, str] | None
Bounds = Mapping[str, float | Callable[[Any], float]] | None

# Okabe and Ito's palette, with three of Paul Tol's muted colours for a long line-up.
_RESERVED = {"paper": "#0072B2", "auto": "#D55E00", "oracle": "#000000", "random": "#888888"}
_COLOURS = "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#332288", "#999933", "#882255"
_MARKERS = "os^Dv"
_DASHES = "--", ":", "-."
_LINE_LENGTH = 48
_MOST_INSIDE = 8


class Phrase(NamedTuple):
    """Text for a figure. It is mathtext only if its user said so."""

    text: str
    is_math: bool = False

    @property
    def escaped(self) -> str:
        """What shows as this phrase wherever Matplotlib reads it, as a later `legend()` does."""
        text = self.text
        if not self.is_math and rcParams["text.usetex"]:
            text = re.sub(r"[\\{}$&#^_%~<>|]", lambda found: rf"\symbol{{{ord(found[0])}}}", text)
        elif not self.is_math and rcParams["text.parse_math"]:
            text = text.replace("$", r"\$")
        return " " * text.startswith("_") + text  # a legend skips what starts with an underscore

    @property
    def keywords(self) -> dict[str, Any]:
        """For a `Text` that we make ourselves."""
        text = self.escaped if rcParams["text.usetex"] else self.text
        return {"text": text, "parse_math": self.is_math}


class Words:
    """Turns names into phrases, by the `labels` and `mathtext` that every plot takes."""

    def __init__(self, labels: Labels = None, mathtext: bool = False) -> None:
        if not isinstance(labels, Mapping | None):
            raise ValueError(f"labels must be a dict from names to new ones; got {brief(labels)}")
        self._labels, self._mathtext = labels or {}, mathtext

    def __call__(self, name: Any, default: str | None = None, suffix: str = "") -> Phrase:
        if name in self._labels:
            return self.given(f"{self._labels[name]}{suffix}")
        text = printable(str(name) if default is None else default) + suffix
        return Phrase(_wrapped(text))

    def given(self, text: str) -> Phrase:
        """Text that the user wrote for this figure."""
        return Phrase(text, self._mathtext)

    def regret(self, notion: str) -> Phrase:
        # Not "mean regret", which reads as an average.
        return self("regret", f"regret (notion: {notion})")


class Canvas:
    """`count` panels: the user's `ax`, or those of a new figure.

    `scale` is a new panel's width and height, as shares of the style's figure size.
    """

    def __init__(self, count: int, ax: Any = None, scale: tuple[float, float] = (1, 0.875)) -> None:
        if count == 0:
            raise ValueError("there are no finished runs to plot")
        self._is_ours, self._legend_width = ax is None, 0.0
        self._columns = min(math.ceil(math.sqrt(count)), 4)
        if ax is None:
            rows = math.ceil(count / self._columns)
            size = np.multiply(rcParams["figure.figsize"], scale) * (0.8 if count > 1 else 1)
            self._height = size[1]
            figure = Figure(tuple(size * (self._columns, rows)), layout="constrained")
            ax = [figure.add_subplot(rows, self._columns, i + 1) for i in range(count)]
        self.panels: list[Axes] = list(np.ravel(ax))
        if len(self.panels) != count or not all(isinstance(p, Axes) for p in self.panels):
            raise ValueError(
                f"this plot has {count} panel(s), so ax must hold as many Matplotlib Axes; got "
                f"{brief(ax)}. One cell of a sweep is results[series, horizon]"
            )
        self.figure: Figure = self.panels[0].get_figure(root=True)  # type: ignore[assignment]

    def finish(
        self,
        panel: Axes,
        title: Phrase | None,
        x: Phrase | None,
        y: Phrase | None,
        legend: Mapping[Any, Phrase] | None = None,
    ) -> None:
        """Write what the user hasn't written already. `legend` has a phrase for each artist."""
        for text, phrase in ((panel.title, title), (panel.xaxis.label, x), (panel.yaxis.label, y)):
            if phrase and not text.get_text():
                text.set(**phrase.keywords)
        if legend:
            for artist, phrase in legend.items():
                artist.set_label(phrase.escaped)
            self._add_legend(panel, legend)

    def _add_legend(self, panel: Axes, ours: Mapping[Artist, Phrase]) -> None:
        artists, labels = panel.get_legend_handles_labels()

        def legend(**keywords: Any) -> Legend:
            made = panel.legend(artists, labels, **keywords)
            for artist, text in zip(artists, made.get_texts(), strict=True):
                text.set(**ours[artist].keywords if artist in ours else {})
            return made

        lines = sum(label.count("\n") + 1 for label in labels)
        points = FontProperties(size=rcParams["legend.fontsize"]).get_size_in_points()
        if lines <= _MOST_INSIDE and max(map(len, labels)) <= 0.75 * _LINE_LENGTH:
            made = legend()
            is_roomy = not self._is_ours and (_inches(made) < _inches(panel)).all()
            if self._is_ours or is_roomy:
                return
        if self._is_ours:
            # Beside the panel, and the figure grows to make room.
            rows = max(int(self._height * 0.8 * 72 / (1.6 * points)), 1)
            made = legend(loc="upper left", bbox_to_anchor=(1, 1), ncols=math.ceil(lines / rows))
            growth = max(_inches(made)[0] - self._legend_width, 0)
            self._legend_width += growth
            self.figure.set_figwidth(self.figure.get_figwidth() + growth * self._columns)
        else:
            # The user's layout is not ours to change, so the legend shrinks to fit the panel.
            columns = math.ceil(lines / 15)
            fit = min(1, *0.9 * _inches(panel) / _inches(legend(ncols=columns)))
            legend(ncols=columns, fontsize=points * fit)


def cells(results: Results | SweepResults) -> dict[str, Results]:
    """The results that get a panel each, by title."""
    if isinstance(results, Results):
        return {results.title: results} if results.notes else {}
    if not isinstance(results, SweepResults):
        raise ValueError(f"expected results, as load(folder) gives; got {brief(results)}")
    return {f"{series}, T = {horizon:,}": cell for (series, horizon), cell in results.items()}


def styles(names: Iterable[str]) -> dict[str, Style]:
    """Each agent's line. A style's own colour cycle is used in order, if it has one.

    Otherwise the name picks the colour and marker, and only a clash moves it to the next colour.
    Agents that must share a colour get different dashes.
    """
    names, cycle = list(dict.fromkeys(names)), rcParams["axes.prop_cycle"]
    is_styled = cycle != rcParamsDefault["axes.prop_cycle"]
    chosen, uses = {}, dict.fromkeys(_COLOURS, 0)
    for name in sorted(names):
        marker, first = divmod(zlib.crc32(name.encode(errors="replace")), len(_COLOURS))
        look: Style = {"color": _RESERVED.get(name), "marker": _MARKERS[marker % len(_MARKERS)]}
        lap = 0
        if is_styled:
            lap, place = divmod(names.index(name), len(cycle))
            look |= {"color": "C0"} | list(cycle)[place]
        elif name not in _RESERVED:
            colour = look["color"] = min(_COLOURS[first:] + _COLOURS[:first], key=uses.__getitem__)
            lap, uses[colour] = uses[colour], uses[colour] + 1
        if lap:
            look["linestyle"] = _DASHES[(lap - 1) % len(_DASHES)]
            look["marker"] = _MARKERS[lap % len(_MARKERS)]
        chosen[name] = look
    return chosen


def curve(panel: Axes, x: Any, rows: pd.DataFrame, style: Style) -> Line2D:
    """The column `regret` as a line, in a band from `low` to `high` where there is one."""
    (line,) = panel.plot(x, rows["regret"], markevery=[-1], **style)
    if rows["low"].notna().any():
        panel.fill_between(x, rows["low"], rows["high"], color=style["color"], alpha=0.2, lw=0)
    return line


def draw_bounds(panel: Axes, xs: list[Any], bounds: Bounds, words: Words) -> dict[Artist, Phrase]:
    """A dashed line for each bound: a number, or a function that is called with each x."""
    if not isinstance(bounds, Mapping | None):
        raise ValueError(f"bounds must be a dict from labels to functions; got {brief(bounds)}")
    legend: dict[Artist, Phrase] = {}
    for (name, bound), dashes in zip((bounds or {}).items(), itertools.cycle(_DASHES)):
        values = [float(bound(x) if callable(bound) else bound) for x in xs]
        (line,) = panel.plot(xs, values, color=rcParams["text.color"], ls=dashes, marker="")
        legend[line] = words.given(name)
    return legend


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _LINE_LENGTH, break_on_hyphens=False)


def _inches(artist: Any) -> Any:
    return artist.get_window_extent().size / artist.get_figure(root=True).dpi
