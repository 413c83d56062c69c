"""Finished runs, as DataFrames."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from agents.experiments.analysis.statistics import interval, power_law
from agents.experiments.analysis.tables import format_table, labels
from agents.experiments.running.experiment import Runs
from agents.experiments.storing.header import Header
from fidelity_gym._core import one_of

_SUMMARY = "agent note notion seeds regret low high behind behind_low behind_high"


class Results:
    """The runs of one environment. Rows are ordered by agent, as given, and then by seed.

    Attributes:
        settings: what was played: `env`, `horizon`, `n_arms`, `notion`, `arm_names` and more.
    """

    def __init__(self, header: Header, runs: Iterable[Runs]) -> None:
        self.settings: dict[str, Any] = header["settings"]
        self._header = header
        parts = defaultdict(list)
        for each in runs:
            parts[each.agent].append(each[1:])
        self._runs: dict[str, Runs] = {}
        for name in filter(parts.get, header["agents"]):
            joined = Runs(name, *map(np.concatenate, zip(*parts[name], strict=True)))
            # Two commands at once may both have played a seed, with the same outcome.
            seeds, first = np.unique(joined.seeds, return_index=True)
            if (asked := np.isin(seeds, header["seeds"])).any():
                self._runs[name] = joined.take(first[asked])

    def __repr__(self) -> str:
        return f"{self.title}\n{self.table()}"

    @cached_property
    def final(self) -> pd.DataFrame:
        """A row a run: `agent`, `seed`, total `reward`, and `regret` after the last round."""
        return self._frame(reward=lambda runs: runs.rewards, regret=lambda runs: runs.curves[:, -1])

    @cached_property
    def curves(self) -> pd.DataFrame:
        """`agent`, `seed`, `round`, and the `regret` on the rounds so far, at log-spaced rounds."""
        return self._frame(self._header["curve_rounds"], regret=lambda runs: runs.curves)

    @cached_property
    def plays(self) -> pd.DataFrame:
        """`agent`, `seed`, `round`, and the `arm` played then, at up to 100 rounds."""
        return self._frame(self._header["play_rounds"], arm=lambda r: r.plays.astype(np.int64))

    def summary(self) -> pd.DataFrame:
        """A row an agent: its mean `regret`, with a 95% interval from `low` to `high`.

        `behind` is its mean difference, seed by seed, from the learner with the least regret.
        Pairing cancels the luck that they share. With one seed, intervals are NaN.
        """
        agents = self._header["agents"]
        final = {name: pd.Series(r.curves[:, -1], r.seeds) for name, r in self._runs.items()}
        best = min(final, key=lambda n: (agents[n]["knows_more"], final[n].mean()), default="")
        rows = []
        for name, regret in final.items():
            behind = (regret - final[best]).dropna()
            figures = map(float, interval(regret.to_numpy()) + interval(behind.to_numpy()))
            rows.append(
                [name, agents[name]["note"], self.settings["notion"], len(regret), *figures]
            )
        return pd.DataFrame(rows, columns=_SUMMARY.split())

    def table(self, format: str = "text") -> str:
        """The summary as "text", "markdown", "latex" or "csv"."""
        return format_table(self.summary(), format)

    @property
    def title(self) -> str:
        """The environment and its sizes."""
        return "{env}, K = {n_arms}, T = {horizon:,}".format(**self.settings)

    @property
    def notes(self) -> dict[str, str]:
        """For each agent that has runs, what a table says beside its name."""
        return {name: self._header["agents"][name]["note"] for name in self._runs}

    @property
    def labels(self) -> dict[str, str]:
        """For each agent that has runs, its name and note, cut to fit a table or a legend."""
        return labels(self.notes)

    @property
    def versions(self) -> list[dict[str, str]]:
        """The package versions of each command that contributed."""
        return self._header.get("versions", [])

    @property
    def env_kwargs(self) -> dict[str, Any]:
        """The environment's keywords, as JSON. What is large is only described."""
        return self._header.get("env_kwargs", {})

    def mean_curve(self, agent: str) -> pd.DataFrame:
        """A row a `round`: the agent's mean `regret`, with a 95% interval from `low` to `high`."""
        runs = self._runs[one_of("agent", agent, self._runs)]
        figures = dict(zip(("regret", "low", "high"), interval(runs.curves), strict=True))
        return pd.DataFrame({"round": self._header["curve_rounds"]} | figures)

    def _frame(
        self, rounds: list[int] | None = None, **columns: Callable[[Runs], Any]
    ) -> pd.DataFrame:
        each, runs = len(rounds) if rounds else 1, self._runs.values()
        if not runs:
            return pd.DataFrame(columns=["agent", "seed", *(["round"] if rounds else []), *columns])
        seeds = np.concatenate([r.seeds for r in runs])
        agents = pd.Index(list(self._runs)).repeat([len(r.seeds) * each for r in runs])
        data = {"agent": agents, "seed": seeds.repeat(each)}
        if rounds:
            data["round"] = np.tile(rounds, len(seeds))
        data |= {
            name: np.concatenate([get(r) for r in runs]).ravel() for name, get in columns.items()
        }
        return pd.DataFrame(data, copy=False)


class SweepResults(Mapping[tuple[str, int], Results]):
    """The `Results` of each cell of a sweep, by (series, horizon).

    A series is a set of cells that differ only in their horizon. The DataFrames are those of
    `Results`, with the columns `series`, `env`, `n_arms` and `horizon` in front.
    """

    def __init__(self, cells: Iterable[tuple[str, Results]]) -> None:
        self._cells = {(series, each.settings["horizon"]): each for series, each in cells}

    def __getitem__(self, key: tuple[str, int]) -> Results:
        return self._cells[key]

    def __iter__(self) -> Iterator[tuple[str, int]]:
        return iter(self._cells)

    def __len__(self) -> int:
        return len(self._cells)

    def __repr__(self) -> str:
        return self.table()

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

    def summary(self) -> pd.DataFrame:
        """A row for each agent in each cell."""
        return self._stacked(Results.summary)

    def table(self, format: str = "text") -> str:
        """The summary as "text", "markdown", "latex" or "csv"."""
        return format_table(self.summary(), format)

    def slopes(self) -> pd.DataFrame:
        """For each `series` and `agent`, the fit of mean regret to `scale`·T^`slope`.

        It is NaN with one horizon, or where a mean regret isn't positive.
        """
        rows = [
            [*names, *power_law(group["horizon"].to_numpy(float), group["regret"].to_numpy())]
            for names, group in self.summary().groupby(["series", "agent"], sort=False)
        ]
        return pd.DataFrame(rows, columns=["series", "agent", "slope", "scale"])

    def _stacked(self, frame_of: Callable[[Results], pd.DataFrame]) -> pd.DataFrame:
        frames = []
        for (series, _), results in self.items():
            cell = {"series": series} | {
                k: results.settings[k] for k in ("env", "n_arms", "horizon")
            }
            frame = frame_of(results)
            frames.append(frame.assign(**cell)[[*cell, *frame]])
        if not frames:
            raise ValueError("this sweep has no results yet; run it again")
        return pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)
