"""The results of a sweep: its cells, and their frames stacked."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from agents.experiments.analysis.ranking import (
    Totals,
    averages,
    best_learner,
    scores_in,
    summary_frame,
    summary_row,
)
from agents.experiments.analysis.results import Results, table_notions
from agents.experiments.analysis.statistics import power_law
from agents.experiments.analysis.tables import format_table, wrapper_warnings
from agents.experiments.setup.grid import series_word
from fidelity_gym._core import one_of

CellKey = tuple[str, int]
"""A series and a horizon."""

RANKED_TOGETHER = "Settings that differ only in an agent's parameter are ranked together."
_CELL_COLUMNS = "series", "env", "n_arms", "horizon"


class SweepResults(Mapping[CellKey, Results]):
    """The `Results` of each cell of a sweep, by (series, horizon).

    A cell is one combination of the grid's values, and a series is a set of cells that differ only
    in their horizon. The DataFrames are those of `Results`, with the columns `series`, `env`,
    `n_arms` and `horizon` in front, and then one for each other key of the grid.
    `SweepResults([(name, results), ...])` joins separate comparisons.

    Examples:
        >>> from agents.experiments import sweep
        >>> plan = {"envs": ["LoyaltyCoupon-v0"], "agents": ["random"], "seeds": 2}
        >>> list(sweep(plan | {"grid": {"horizon": [10, 20]}}))
        [('LoyaltyCoupon-v0', 10), ('LoyaltyCoupon-v0', 20)]
    """

    def __init__(
        self,
        cells: Iterable[tuple[str, Results]],
        points: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        self._cells = {(series, each.settings["horizon"]): each for series, each in cells}
        # State that outlives an episode may show in one cell, and affects them all.
        marked = {t.agent for each in self.values() for t in each.totals() if not t.repeatable}
        self._cells = {cell: each.with_unrepeatable(marked) for cell, each in self.items()}
        self._points = {  # by series, its value of each key of the grid
            series: dict((points or {}).get(series, _point_in_name(series, each)))
            for (series, _), each in self._cells.items()
        }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        cells = ((series, each) for (series, _), each in saved["_cells"].items())
        SweepResults.__init__(self, cells, saved.get("_points"))

    def __getitem__(self, key: CellKey) -> Results:
        return self._cells[key]

    def __iter__(self) -> Iterator[CellKey]:
        return iter(self._cells)

    def __len__(self) -> int:
        return len(self._cells)

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return self.table("html")

    @property
    def axes(self) -> list[str]:
        """The keys of the grid that take several values. Any of them can be an `x`."""
        values = defaultdict(set)
        for series, horizon in self:
            for key, label in ({"horizon": horizon} | self._points[series]).items():
                values[key].add(label)
        return [key for key, taken in values.items() if len(taken) > 1]

    @cached_property
    def problems(self) -> list[list[CellKey]]:
        """The cells, with those together that differ only in the parameters of agents."""
        groups = defaultdict(list)
        for (series, horizon), results in self.items():
            settings, point = results.settings, self._points[series]
            # The settings describe all of a problem but the keywords of a user's wrapper.
            unseen = [k for k in point if "wrappers" in settings and not k.startswith("agents.")]
            name = self._without(series, [key for key in point if key not in unseen])
            groups[name, json.dumps(settings, sort_keys=True)].append((series, horizon))
        return list(groups.values())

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

    def measure(self, **arguments: Any) -> pd.DataFrame:
        """`Results.measure` of every cell."""
        return self._stacked(lambda results: results.measure(**arguments))

    def summary(
        self, x: str = "horizon", *, notion: str | None = None, against: str | None = None
    ) -> pd.DataFrame:
        """A row for each agent in each cell, with the columns of `Results.summary`.

        `behind` is measured from the best learner in any cell of the same problem, so the values
        of an agent's parameter are paired against each other.

        Args:
            x: a key of the grid. The column `series` then names cells that differ only in it.
            notion: as in `Results.summary`.
            against: measure `behind` from this agent instead, within each cell.
        """
        summary = self._summary(lambda results: [notion or results.ranked_by], against)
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
        """The summary as "text", "markdown", "latex", "html" or "csv".

        Args:
            format: with the wide layout, "latex" needs the package booktabs.
            notion: one of those scored, or "reward". By default, the long layout has all that
                were scored, and the wide one the first.
            **options: `layout` is "long", with a row for each agent in each cell; or "wide", with
                a row a cell, a column an agent, and the best learner of each problem marked.
                `labels` has new names for agents, series and headings. With `mathtext`, LaTeX and
                Markdown get those as they are, as for "$K$".
        """
        summary = self._summary(lambda results: table_notions(results, notion, options))
        if options.get("layout") == "wide":
            axes = options["keys"] = self.axes
            summary["series"] = [self._without(series, axes) for series in summary["series"]]
        notes = [RANKED_TOGETHER] if len(self.problems) < len(self) else []
        warnings = wrapper_warnings(any(each.changes_rewards for each in self.values()), notion)
        return format_table(summary, format, notes=notes, warnings=warnings, **options)

    def slopes(self, x: str = "horizon") -> pd.DataFrame:
        """For each `series` and `agent`, the fit of its average regret to `scale`·x^`slope`.

        Under the notion "reward" it is the reward that is fitted. The fit is NaN with one value of
        x, or where x or an average isn't a positive number. If any regret is only a lower bound,
        the column `lower_bound` says which.
        """
        summary = self.summary(x)
        slopes = fitted_slopes(summary, x, averages(summary))
        if summary["lower_bound"].any():
            groups = summary.groupby(["series", "agent"], sort=False)
            slopes["lower_bound"] = groups["lower_bound"].any().to_numpy()
        return slopes

    @property
    def _keys(self) -> list[str]:
        return list(dict.fromkeys(key for series, _ in self for key in self._points[series]))

    def _without(self, series: str, keys: list[str]) -> str:
        """The name of a series, less the words for these keys of the grid."""
        name = f"{series} "
        for key, label in self._points[series].items():
            if key in keys:
                name = name.replace(f" {series_word(key, label)} ", " ")
        return name[:-1]

    def _cell_columns(self) -> dict[CellKey, dict[str, Any]]:
        """For each cell, the values of the columns that name it."""
        if not self:
            raise ValueError("this sweep has no results yet; run it again")
        blank = dict.fromkeys([*_CELL_COLUMNS, *self._keys], np.nan)
        return {
            (series, horizon): blank
            | {"series": series}
            | {key: results.settings[key] for key in _CELL_COLUMNS[1:]}
            | self._points[series]
            for (series, horizon), results in self.items()
        }

    def _summary(
        self, notions_of: Callable[[Results], list[str]], against: str | None = None
    ) -> pd.DataFrame:
        named, rows = self._cell_columns(), defaultdict(list)
        for cells in self.problems if against is None else ([cell] for cell in self):
            by_notion: dict[str, list[tuple[CellKey, Totals]]] = defaultdict(list)
            for cell in cells:
                for notion in notions_of(self[cell]):
                    by_notion[notion] += [(cell, each) for each in self[cell].totals(notion)]
            for rivals in filter(None, by_notion.values()):
                agents = [totals for _, totals in rivals]
                if against is not None:
                    one_of("agent", against, [totals.agent for totals in agents])
                best = best_learner(each for each in agents if against in (None, each.agent))
                for cell, totals in rivals:
                    rows[cell].append(named[cell] | summary_row(totals, best))
        listed = [row for cell in self for row in rows[cell]]
        return summary_frame(listed, [*_CELL_COLUMNS, *self._keys])

    def _stacked(self, frame_of: Callable[[Results], pd.DataFrame]) -> pd.DataFrame:
        frames = []
        for cell, names in self._cell_columns().items():
            frame = frame_of(self[cell])
            if clashes := names.keys() & set(frame):
                raise ValueError(f"{min(clashes)} is a key of the grid; use another name")
            frames.append(frame.assign(**names)[[*names, *frame]])
        return pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)


def _point_in_name(series: str, results: Results) -> dict[str, Any]:
    """For a series that came without its grid. Of the values in its name, only K is sure."""
    n_arms = results.settings["n_arms"]
    return {"n_arms": n_arms} if f" n_arms={n_arms} " in f"{series} " else {}


def fitted_slopes(summary: pd.DataFrame, x: str, y: pd.Series) -> pd.DataFrame:
    """The power laws of `y`, which has a value for each of these rows of `summary(x)`."""
    sizes = pd.to_numeric(summary[x], errors="coerce").to_numpy(float)
    values, rows = y.to_numpy(float), []
    for names, own in summary.reset_index(drop=True).groupby(["series", "agent"], sort=False):
        at = own.index
        is_comparable = len({score.column for score in scores_in(own)}) == 1
        rows.append(
            [*names, *(power_law(sizes[at], values[at]) if is_comparable else [np.nan] * 2)]
        )
    return pd.DataFrame(rows, columns=["series", "agent", "slope", "scale"])
