"""What all plots share: panels, text, each agent's line style, and legends.

Nothing here uses pyplot or sets a size or a colour that Matplotlib's style could have chosen.
"""

import io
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
from agents.experiments.analysis.ranking import scores_in
from agents.experiments.analysis.results import Results
from agents.experiments.analysis.sweeps import SweepResults
from fidelity_gym._core import short_repr

Style = dict[str, Any]
Labels = Mapping[Any, str] | None
Bounds = Mapping[str, float | Callable[[Any], float]] | None

# Okabe and Ito's palette, with three of Paul Tol's muted colours for a long line-up.
_RESERVED = {"paper": "#0072B2", "auto": "#D55E00", "oracle": "#000000", "random": "#888888"}
_COLOURS = "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#332288", "#999933", "#882255"
_MARKERS = "os^Dv"
_DASHES = "--", ":", "-."
_LINE_LENGTH = 48
_MAX_LEGEND_LINES = 8  # a longer legend goes beside its panel


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot has not been used."""

    def _repr_png_(self) -> bytes:
        self.savefig(file := io.BytesIO(), format="png", dpi="figure")
        return file.getvalue()


class Phrase(NamedTuple):
    """Text for a figure. It is mathtext only if its user said so."""

    text: str
    is_math: bool = False

    @property
    def escaped(self) -> str:
        """The text, escaped for places where Matplotlib makes the `Text`, such as a legend."""
        text = self.text
        if not self.is_math and rcParams["text.usetex"]:
            text = re.sub(r"[\\{}$&#^_%~<>|]", lambda found: rf"\symbol{{{ord(found[0])}}}", text)
        elif not self.is_math and rcParams["text.parse_math"]:
            text = text.replace("$", r"\$")
        # A legend skips a label that starts with an underscore.
        return f" {text}" if text.startswith("_") else text

    @property
    def on_one_line(self) -> "Phrase":
        return self._replace(text=self.text.replace("\n", " "))

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords of a Matplotlib `Text` that shows this phrase."""
        text = self.escaped if rcParams["text.usetex"] else self.text
        return {"text": text, "parse_math": self.is_math}


class Labeller:
    """Turns names into phrases, by the `labels` and `mathtext` that every plot takes."""

    def __init__(self, labels: Labels = None, mathtext: bool = False) -> None:
        if not isinstance(labels, Mapping | None):
            raise ValueError(
                f"labels must be a dict from names to new ones; got {short_repr(labels)}"
            )
        self._labels, self._mathtext = labels or {}, mathtext

    def __call__(self, name: Any, default: str | None = None, suffix: str = "") -> Phrase:
        if name in self._labels:
            return self.given(f"{self._labels[name]}{suffix}")
        return Phrase(_wrapped(printable(str(name) if default is None else default)) + suffix)

    def given(self, text: str) -> Phrase:
        """Text that the user wrote for this figure."""
        return Phrase(text, self._mathtext)

    def axis(self, summary: pd.DataFrame, against: str | None = None) -> Phrase:
        """The label of an axis that shows these rows' scores, or their shortfalls from an agent."""
        if summary.empty:
            return Phrase("")
        scores, caveat = scores_in(summary), ""
        if summary["lower_bound"].any():
            caveat = "\na lower bound on the true regret"
        if summary["beats_plan"].any():
            caveat += "\n(an agent beats the best plan found)"
        if against is None:
            return self(scores[0].column, " or ".join(score.label for score in scores), caveat)
        agent = self(against)
        default = agent._replace(text=f"shortfall from {agent.text}, paired{caveat}")
        return self("shortfall", suffix=caveat) if "shortfall" in self._labels else default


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
            figure = NotebookFigure(tuple(size * (self._columns, rows)), layout="constrained")
            ax = [figure.add_subplot(rows, self._columns, i + 1) for i in range(count)]
        self.panels: list[Axes] = list(np.ravel(ax))
        if len(self.panels) != count or not all(isinstance(p, Axes) for p in self.panels):
            raise ValueError(
                f"this plot has {count} panel(s), so ax must hold as many Matplotlib Axes; got "
                f"{short_repr(ax)}. One cell of a sweep is results[series, horizon]"
            )
        self.figure: Figure = self.panels[0].get_figure(root=True)  # type: ignore[assignment]

    def annotate(
        self,
        panel: Axes,
        title: Phrase | None,
        x: Phrase | None,
        y: Phrase | None,
        legend: Mapping[Any, Phrase] | None = None,
    ) -> None:
        """Set the title and axis labels that are still empty, and add a legend."""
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
        if lines <= _MAX_LEGEND_LINES and max(map(len, labels)) <= 0.75 * _LINE_LENGTH:
            made = legend()
            if self._is_ours or (_inches(made) < _inches(panel)).all():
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


def legend_below(owner: Figure | Axes, entries: Mapping[Any, Phrase]) -> None:
    """A legend in rows, below a figure or a panel."""
    longest = max(len(phrase.text) for phrase in entries.values())
    place: Style = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.15)}
    if isinstance(owner, Figure):
        place = {"loc": "outside lower center"}
    columns = max(1, min(len(entries), 120 // (longest + 6)))
    texts = [phrase.escaped for phrase in entries.values()]
    legend = owner.legend(list(entries), texts, ncols=columns, frameon=False, **place)
    for text, phrase in zip(legend.get_texts(), entries.values(), strict=True):
        text.set(**phrase.keywords)


def cells(results: Results | SweepResults) -> dict[str, Results]:
    """The results that get a panel each, by title."""
    if isinstance(results, Results):
        return {results.title: results} if results.notes else {}
    if not isinstance(results, SweepResults):
        raise ValueError(f"expected results, as load(folder) gives; got {short_repr(results)}")
    return {f"{series}, T = {horizon:,}": cell for (series, horizon), cell in results.items()}


def has_own_colours() -> bool:
    """Whether the user's Matplotlib style sets a colour cycle."""
    return bool(rcParams["axes.prop_cycle"] != rcParamsDefault["axes.prop_cycle"])


def styles(names: Iterable[str]) -> dict[str, Style]:
    """Each agent's line. A style's own colour cycle is used in order, if it has one.

    Otherwise the name picks the colour and marker, and only a clash moves it to the next colour.
    Agents that must share a colour get different dashes.
    """
    names, cycle = list(dict.fromkeys(names)), rcParams["axes.prop_cycle"]
    chosen, uses = {}, dict.fromkeys(_COLOURS, 0)
    for name in sorted(names):
        marker, first = divmod(zlib.crc32(name.encode(errors="replace")), len(_COLOURS))
        style: Style = {"color": _RESERVED.get(name), "marker": _MARKERS[marker % len(_MARKERS)]}
        earlier_uses = 0
        if has_own_colours():
            earlier_uses, place = divmod(names.index(name), len(cycle))
            style |= {"color": "C0"} | list(cycle)[place]
        elif name not in _RESERVED:
            colour = style["color"] = min(_COLOURS[first:] + _COLOURS[:first], key=uses.__getitem__)
            earlier_uses, uses[colour] = uses[colour], uses[colour] + 1
        if earlier_uses:
            style["linestyle"] = _DASHES[(earlier_uses - 1) % len(_DASHES)]
            style["marker"] = _MARKERS[earlier_uses % len(_MARKERS)]
        chosen[name] = style
    return chosen


def curve(panel: Axes, x: Any, rows: pd.DataFrame, column: str, style: Style) -> Line2D:
    """One column as a line, in a band from `low` to `high` where there is one."""
    (line,) = panel.plot(x, rows[column], markevery=[-1], **style)
    if rows["low"].notna().any():
        panel.fill_between(x, rows["low"], rows["high"], color=style["color"], alpha=0.2, lw=0)
    return line


def draw_bounds(
    panel: Axes, xs: list[Any], bounds: Bounds, label: Labeller
) -> dict[Artist, Phrase]:
    """A dashed line for each bound: a number, or a function that is called with each x."""
    if not isinstance(bounds, Mapping | None):
        raise ValueError(
            f"bounds must be a dict from labels to functions; got {short_repr(bounds)}"
        )
    legend: dict[Artist, Phrase] = {}
    for (name, bound), dashes in zip((bounds or {}).items(), itertools.cycle(_DASHES)):
        values = [float(bound(x) if callable(bound) else bound) for x in xs]
        (line,) = panel.plot(xs, values, color=rcParams["text.color"], ls=dashes, marker="")
        legend[line] = label.given(name)
    return legend


def _wrapped(text: str) -> str:
    unbroken = text.replace(" = ", "\0=\0")  # `printable` has left no such character in it
    return textwrap.fill(unbroken, _LINE_LENGTH, break_on_hyphens=False).replace("\0", " ")


def _inches(artist: Any) -> Any:
    return artist.get_window_extent().size / artist.get_figure(root=True).dpi
