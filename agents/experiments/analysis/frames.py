"""The part of `Results` that holds the runs, and gives them as DataFrames."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agents._runtime.trainable import Training, train_seed_of
from agents.experiments.analysis.names import labels
from agents.experiments.analysis.statistics import interval_over_runs, paired_interval
from agents.experiments.header import Header
from agents.experiments.records import REWARD, Runs
from agents.experiments.setup.experiment import Inputs
from fidelity_gym._core import Floats, one_of

_NO_INPUTS = Inputs()
_NO_TRAININGS: Mapping[str, Mapping[int, Training]] = {}


class Frames:
    """The runs of one comparison, and what was played."""

    folder: Path | None = None

    def __init__(
        self,
        header: Header | dict[str, Any],
        runs: Iterable[Runs],
        folder: Path | None = None,
        inputs: Inputs = _NO_INPUTS,
        trainings: Mapping[str, Mapping[int, Training]] = _NO_TRAININGS,
    ) -> None:
        header = header if isinstance(header, Header) else Header.read(header)
        self.settings: dict[str, Any] = header.settings
        self.folder = folder and folder.absolute()
        self._header, self._inputs, self._trainings = header, inputs, trainings
        parts = defaultdict(list)
        for each in runs:
            parts[each.agent].append(each)
        self._runs: dict[str, Runs] = {}
        for name in filter(parts.get, header.agents):
            joined = Runs.joined(parts[name])
            # Two commands at once may both have played a seed, with the same outcome.
            seeds, first = np.unique(joined.seeds, return_index=True)
            rows = first[np.isin(seeds, header.seeds)]
            if np.array_equal(rows, np.arange(len(joined.seeds))):
                self._runs[name] = joined  # `take` would copy them
            elif len(rows):
                self._runs[name] = joined.take(rows)

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: vars(self)[name] for name in ("_runs", "folder", "_trainings")}
        return kept | {"_header": self._header.as_json()}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        header, runs, folder = saved["_header"], saved["_runs"].values(), saved.get("folder")
        Frames.__init__(self, header, runs, folder, trainings=saved.get("_trainings", {}))

    @property
    def title(self) -> str:
        """The environment, its sizes, and the model's parameters, unless they are long."""
        settings = self.settings
        parts = [f"{settings['env']} (wrapped)" if "wrappers" in settings else settings["env"]]
        for letter, key in (("K", "n_arms"), ("T", "horizon"), ("m", "window")):
            if isinstance(size := settings.get(key), int):
                parts.append(f"{letter} = {size:,}")
        if isinstance(parameters := settings.get("parameters"), dict):
            for name, value in parameters.items():
                if type(value) in (int, float):
                    parts.append(f"{name} = {value:.12g}")
                elif isinstance(value, list) and len(str(value)) <= 40:
                    parts.append(f"{name} = {value}")
        if "instances" in settings:
            parts.append("random instances")
        return ", ".join(parts)

    @property
    def notions(self) -> list[str]:
        """The notions that were scored. The column `regret` of `final` is under the first."""
        return [score.notion for score in self._header.scores]

    @property
    def changes_rewards(self) -> bool:
        """Whether a wrapper changed the rewards. Regret is then that under the unchanged ones."""
        return self._header.changes_rewards

    @property
    def ranked_by(self) -> str:
        """The notion that tables and plots show: the first, or "reward" if `changes_rewards`."""
        return self._header.ranked_by.notion

    @property
    def notes(self) -> dict[str, str]:
        """For each agent that has runs, a remark, such as the algorithm that it chose."""
        return {name: self._header.agents[name].note for name in self._runs}

    @property
    def labels(self) -> dict[str, str]:
        """For each agent that has runs, its name with its spec or note, cut to fit a legend."""
        agents = self._header.agents
        return labels({name: agents[name].spec or agents[name].note for name in self._runs})

    @property
    def versions(self) -> list[dict[str, str]]:
        """The package versions of each command that contributed."""
        return self._header.versions

    @property
    def env_kwargs(self) -> dict[str, Any]:
        """The environment's keywords, as JSON. What is large is only described."""
        return self._header.env_kwargs

    @cached_property
    def final(self) -> pd.DataFrame:
        """A row a run: `agent`, `seed`, total `reward`, and `regret` after the last round.

        If a list of notions was given, each has a column too. If an agent has several training
        seeds, `train_seed` says which one played.
        """
        columns: Any = {"reward": lambda runs: runs.rewards}
        columns["regret"] = lambda runs: self._curves(runs, "regret")[:, -1]
        for notion in self.notions if self._header.notions else []:
            columns[notion] = lambda runs, notion=notion: self._values(runs, notion)
        final = self._frame(**columns)
        listed = {name: self._header.agents[name].train_seeds for name in self._runs}
        if any(len(each) > 1 for each in listed.values()):
            runs = zip(final["agent"].map(listed), final["seed"], strict=True)
            players = [train_seed_of(own, seed) if own else None for own, seed in runs]
            final["train_seed"] = pd.array(players, "Int64")
        return final

    @cached_property
    def curves(self) -> pd.DataFrame:
        """`agent`, `seed`, `round`, and the `regret` on the rounds so far, at log-spaced rounds.

        Results that are ranked by reward also have the `reward` so far.
        """
        names = "regret", self._header.ranked_by.column
        columns = {name: partial(self._curves, column=name) for name in names}
        return self._frame(self._header.curve_rounds, **columns)

    @cached_property
    def plays(self) -> pd.DataFrame:
        """`agent`, `seed`, `round`, and the `arm` played then, at up to 100 rounds."""
        return self._frame(self._header.play_rounds, arm=lambda r: r.plays.astype(np.int64))

    @cached_property
    def learning(self) -> pd.DataFrame:
        """`agent`, `train_seed`, training `steps`, and the mean `regret` on held-out episodes.

        Under the notion "reward", `regret` is NaN, and a further column has the `reward`.
        """
        rows = [
            (name, seed, *point)
            for name in self._runs
            for seed, training in self._trainings.get(name, {}).items()
            for point in zip(training.steps, training.regrets, strict=True)
        ]
        column = self._header.scores[0].column
        frame = pd.DataFrame(rows, columns=["agent", "train_seed", "steps", column])
        return frame.reindex(columns=list(dict.fromkeys([*frame.columns[:3], "regret", column])))

    def mean_curve(self, agent: str) -> pd.DataFrame:
        """A row a `round`: the agent's mean `regret`, with a 95% interval from `low` to `high`.

        If the results are ranked by reward, the interval is that of a further column, `reward`.
        """
        runs, name = self._runs_of(agent), self._header.ranked_by.column
        curves, trainings = self._curves(runs, name), len(self._header.agents[agent].trainings)
        # One round at a time, since the whole array would be copied.
        figures = [interval_over_runs(column, runs.seeds, trainings) for column in curves.T]
        mean, low, high = np.transpose(figures)
        frame = {"round": self._header.curve_rounds, "regret": np.nan, "low": low, "high": high}
        return pd.DataFrame(frame | {name: mean})

    def shortfall_curve(self, agent: str, against: str) -> pd.DataFrame:
        """A row a `round`: how far `agent` is `behind` another, with a paired 95% interval."""
        score, own, other = self._header.ranked_by, self._runs_of(agent), self._runs_of(against)
        seeds, agents = (own.seeds, other.seeds), self._header.agents
        trainings = len(agents[agent].trainings), len(agents[against].trainings)
        curves = zip(*(self._curves(runs, score.column).T for runs in (own, other)), strict=True)
        figures = [
            paired_interval((score.sign * a, score.sign * b), seeds, trainings) for a, b in curves
        ]
        behind, low, high = np.transpose(figures)
        rounds = self._header.curve_rounds
        return pd.DataFrame({"round": rounds, "behind": behind, "low": low, "high": high})

    def arm_shares(self, agent: str) -> pd.DataFrame:
        """For each round of `plays` (rows) and each arm (columns), the share of seeds on it."""
        plays, n_arms = self._runs_of(agent).plays, len(self.settings["arm_names"])
        counts = [
            np.bincount(arms[arms >= 0].astype(np.intp), minlength=n_arms) for arms in plays.T
        ]
        rounds = pd.Index(self._header.play_rounds, name="round")
        return pd.DataFrame(np.array(counts) / len(plays), rounds)

    def _runs_of(self, agent: str) -> Runs:
        return self._runs[one_of("agent", agent, self._runs)]

    def _values(self, runs: Runs, notion: str) -> Floats:
        """Each run's total reward, or its final regret under `notion`."""
        if notion == REWARD:
            return runs.rewards
        position = self.notions.index(notion)
        return runs.other_regrets[:, position - 1] if position else runs.curves[:, -1]  # type: ignore[index]

    def _curves(self, runs: Runs, column: str) -> Floats:
        """Each run's "regret" or "reward" at the `curve_rounds`; NaN if that wasn't kept."""
        kept = {"reward": runs.reward_curves, self._header.scores[0].column: runs.curves}
        curves = kept.get(column)
        return np.broadcast_to(np.nan, runs.curves.shape) if curves is None else curves

    def _frame(
        self, rounds: list[int] | None = None, **columns: Callable[[Runs], Any]
    ) -> pd.DataFrame:
        """A row for each run, or for each run and each of `rounds`."""
        rows_a_run, runs = len(rounds) if rounds else 1, self._runs.values()
        if not runs:
            return pd.DataFrame(columns=["agent", "seed", *(["round"] if rounds else []), *columns])
        seeds = np.concatenate([r.seeds for r in runs])
        agents = pd.Index(list(self._runs)).repeat([len(r.seeds) * rows_a_run for r in runs])
        data = {"agent": agents, "seed": seeds.repeat(rows_a_run)}
        if rounds:
            data["round"] = np.tile(rounds, len(seeds))
        for name, column_of in columns.items():
            data[name] = np.concatenate([column_of(r) for r in runs]).ravel()
        return pd.DataFrame(data, copy=False)
