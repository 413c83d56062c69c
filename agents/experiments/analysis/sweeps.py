"""The results of a sweep: its cells, and their frames stacked."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from agents.experiments.analysis.results import SUMMARY, Results, all_notions
from agents.experiments.analysis.statistics import power_law
from agents.experiments.analysis.tables import format_table
from fidelity_gym._core import one_of

_CELL = "series", "env", "n_arms", "horizon"
COLUMNS = frozenset(
    [*_CELL, *SUMMARY.split(), "seed", "reward", "round", "arm", "steps", "train_seed"]
)


def series_word(key: str, label: Any) -> str:
    return f"{key}={label if isinstance(label, str) else json.dumps(label)}"


class SweepResults(Mapping[tuple[str, int], Results]):
    """The `Results` of each cell of a sweep, by (series, horizon).

    A series is a set of cells that differ only in their horizon. The DataFrames are those of
    `Results`, with the columns `series`, `env`, `n_arms` and `horizon` in front, and then one for
    each other key of the grid. `SweepResults([(name, results), ...])` joins separate comparisons.
    """

    _points: Mapping[str, Mapping[str, Any]] = {}

    def __init__(
        self,
        cells: Iterable[tuple[str, Results]],
        points: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        self._cells = {(series, each.settings["horizon"]): each for series, each in cells}
        self._points = points or {}

    def __getitem__(self, key: tuple[str, int]) -> Results:
        return self._cells[key]

    def __iter__(self) -> Iterator[tuple[str, int]]:
        return iter(self._cells)

    def __len__(self) -> int:
        return len(self._cells)

    def __repr__(self) -> str:
        return self.table()

    @property
    def axes(self) -> list[str]:
        """The keys of the grid that take several values. Any of them can be an `x`."""
        values = defaultdict(set)
        for series, horizon in self:
            for key, label in ({"horizon": horizon} | self._point(series)).items():
                values[key].add(label)
        return [key for key, taken in values.items() if len(taken) > 1]

    @cached_property
    def final(self) -> pd.DataFrame:
        """A row a run."""
        return self._stacked(lambda results: results.final)

    @cached_property
    def curves(self) -> pd.DataFrame:
        """Each run's regret at log-spaced rounds."""
        return self._stacked(lambda results: results.curves)

    @cached_property
    def plays(self) -> pd.DataFrame:
        """Each run's arm at up to 100 rounds."""
        return self._stacked(lambda results: results.plays)

    @cached_property
    def learning(self) -> pd.DataFrame:
        """Each training's regret after a few numbers of steps."""
        return self._stacked(lambda results: results.learning)

    def summary(self, x: str = "horizon", *, notion: str | None = None) -> pd.DataFrame:
        """A row for each agent in each cell. Its `series` are cells that differ only in `x`."""
        summary = self._stacked(lambda results: results.summary(notion=notion))
        if one_of("x", x, dict.fromkeys(["horizon", "n_arms", *self._keys])) == "horizon":
            return summary
        summary = summary[summary[x].notna()].reset_index(drop=True)
        names = pd.Series([self._without(series, [x]) for series in summary["series"]], dtype=str)
        # A horizon that only follows x, as in a grid of labelled values, starts no new series.
        horizons = summary["horizon"].groupby([names, summary[x]]).transform("nunique")
        if (horizons > 1).any():
            names += " horizon=" + summary["horizon"].astype(str)
        return summary.assign(series=names)

    def table(self, format: str = "text", *, notion: str | None = None, **options: Any) -> str:
        """The summary as "text", "markdown", "latex" or "csv".

        Args:
            format: with the wide layout, "latex" needs the package booktabs.
            notion: one of those scored. By default, the long layout has all and the wide the first.
            **options: `layout` is "long", with a row for each agent in each cell; or "wide", with
                a row a cell, a column an agent, and the best learner of each row marked. `labels`
                has new names for agents, series and headings. With `mathtext`, LaTeX and Markdown
                get those as they are, as for "$K$".
        """
        if options.get("layout") != "wide":
            return format_table(self._stacked(lambda r: all_notions(r, notion)), format, **options)
        summary = self.summary(notion=notion)
        summary["series"] = [self._without(series, self.axes) for series in summary["series"]]
        return format_table(summary, format, keys=self.axes, **options)

    def slopes(self, x: str = "horizon") -> pd.DataFrame:
        """For each `series` and `agent`, the fit of mean regret to `scale`·x^`slope`.

        It is NaN with one value of x, or where x or a mean regret isn't a positive number.
        """
        summary = self.summary(x)
        summary[x] = pd.to_numeric(summary[x], errors="coerce")
        rows = [
            [*names, *power_law(group[x].to_numpy(float), group["regret"].to_numpy())]
            for names, group in summary.groupby(["series", "agent"], sort=False)
        ]
        return pd.DataFrame(rows, columns=["series", "agent", "slope", "scale"])

    @property
    def _keys(self) -> list[str]:
        return list(dict.fromkeys(key for series, _ in self for key in self._point(series)))

    def _point(self, series: str) -> dict[str, Any]:
        if series in self._points:
            return dict(self._points[series])
        # Version 0.1 kept the grid's values only in the name, and K is the one that is sure.
        n_arms = next(r.settings["n_arms"] for (name, _), r in self.items() if name == series)
        return {"n_arms": n_arms} if f" n_arms={n_arms} " in f"{series} " else {}

    def _without(self, series: str, keys: list[str]) -> str:
        name = f"{series} "
        for key, label in self._point(series).items():
            name = name.replace(f" {series_word(key, label)} ", " ") if key in keys else name
        return name[:-1]

    def _stacked(self, frame_of: Callable[[Results], pd.DataFrame]) -> pd.DataFrame:
        frames, keys = [], self._keys
        for (series, _), results in self.items():
            cell = {"series": series} | {key: results.settings[key] for key in _CELL[1:]}
            cell |= {key: np.nan for key in keys if key not in cell} | self._point(series)
            frame = frame_of(results)
            frames.append(frame.assign(**cell)[[*dict.fromkeys([*_CELL, *keys]), *frame]])
        if not frames:
            raise ValueError("this sweep has no results yet; run it again")
        return pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)
