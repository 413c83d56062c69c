"""Finished runs, as DataFrames."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agents._runtime.trainable import Training, train_seed_of
from agents.experiments.analysis.statistics import (
    grouped_interval,
    interquartile_mean,
    interval,
    rests_on_few,
)
from agents.experiments.analysis.tables import format_table, labels
from agents.experiments.execution.replay import Inputs, Replayer
from agents.experiments.records import Header, Runs
from agents.experiments.setup.line_up import Entry, entry_name
from agents.experiments.storing.files import read_arrays
from fidelity_gym._core import Floats, Ints, one_of, whole

SUMMARY = (
    "agent note notion seeds regret low high behind behind_low behind_high median q95 worst fragile"
    " iqm train_seeds"
)


class Results:
    """The runs of one environment. Rows are ordered by agent, as given, and then by seed.

    Attributes:
        settings: what was played: `env`, `horizon`, `n_arms`, `notion`, `arm_names` and more.
        folder: where the runs are stored, or None.
    """

    folder: Path | None = None
    _inputs = Inputs()
    _trainings: Mapping[str, Mapping[int, Training]] = {}

    def __init__(
        self,
        header: Header,
        runs: Iterable[Runs],
        folder: Path | None = None,
        inputs: Inputs = _inputs,
        trainings: Mapping[str, Mapping[int, Training]] = _trainings,
    ) -> None:
        self.settings: dict[str, Any] = header["settings"]
        self.folder = folder and folder.absolute()
        self._header, self._inputs, self._trainings = header, inputs, trainings
        parts = defaultdict(list)
        for each in runs:
            parts[each.agent].append(each)
        self._runs: dict[str, Runs] = {}
        for name in filter(parts.get, header["agents"]):
            joined = Runs.joined(parts[name])
            # Two commands at once may both have played a seed, with the same outcome.
            seeds, first = np.unique(joined.seeds, return_index=True)
            if (asked := np.isin(seeds, header["seeds"])).any():
                self._runs[name] = joined.take(first[asked])

    def __repr__(self) -> str:
        return f"{self.title}\n{self.table()}"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_inputs"}

    @property
    def title(self) -> str:
        """The environment and its sizes."""
        settings = self.settings
        parts = [settings["env"] + " (wrapped)" * ("wrappers" in settings)]
        for letter, key in (("K", "n_arms"), ("T", "horizon"), ("m", "window")):
            if isinstance(size := settings.get(key), int):
                parts.append(f"{letter} = {size:,}")
        return ", ".join(parts + ["random instances"] * ("instances" in settings))

    @property
    def notions(self) -> list[str]:
        """The notions of regret that were scored. `regret` is the first."""
        return [self.settings["notion"], *self.settings.get("other_notions", ())]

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

    @cached_property
    def final(self) -> pd.DataFrame:
        """A row a run: `agent`, `seed`, total `reward`, and `regret` after the last round.

        If a list of notions was given, each has a column too. If an agent has several training
        seeds, `train_seed` says which one played.
        """
        notions = self.notions if "notions" in self._header else []
        regrets = {"regret": self.notions[0]} | {notion: notion for notion in notions}
        columns: Any = {name: lambda r, n=n: self._regrets(r, n) for name, n in regrets.items()}
        final = self._frame(reward=lambda runs: runs.rewards, **columns)
        listed = {name: self._train_seeds(name) for name in self._runs}
        if any(len(each) > 1 for each in listed.values()):
            runs = zip(final["agent"].map(listed), final["seed"], strict=True)
            players = [train_seed_of(own, seed) if own else None for own, seed in runs]
            final["train_seed"] = pd.array(players, "Int64")
        return final

    @cached_property
    def curves(self) -> pd.DataFrame:
        """`agent`, `seed`, `round`, and the `regret` on the rounds so far, at log-spaced rounds."""
        return self._frame(self._header["curve_rounds"], regret=lambda runs: runs.curves)

    @cached_property
    def plays(self) -> pd.DataFrame:
        """`agent`, `seed`, `round`, and the `arm` played then, at up to 100 rounds."""
        return self._frame(self._header["play_rounds"], arm=lambda r: r.plays.astype(np.int64))

    @cached_property
    def learning(self) -> pd.DataFrame:
        """`agent`, `train_seed`, training `steps`, and the mean `regret` on held-out episodes."""
        rows = [
            (name, seed, *point)
            for name in self._runs
            for seed, training in self._trainings.get(name, {}).items()
            for point in zip(training.steps, training.regrets, strict=True)
        ]
        return pd.DataFrame(rows, columns=["agent", "train_seed", "steps", "regret"])

    def mean_curve(self, agent: str) -> pd.DataFrame:
        """A row a `round`: the agent's mean `regret`, with a 95% interval from `low` to `high`."""
        runs = self._runs[one_of("agent", agent, self._runs)]
        figures = self._interval([agent], runs.seeds, runs.curves)
        columns = dict(zip(("regret", "low", "high"), figures, strict=True))
        return pd.DataFrame({"round": self._header["curve_rounds"]} | columns)

    def summary(self, *, notion: str | None = None) -> pd.DataFrame:
        """A row an agent: its mean `regret`, with a 95% interval from `low` to `high`.

        `behind` is its mean difference, seed by seed, from the learner with the least regret.
        Pairing cancels the luck that they share. With one seed, intervals are NaN. `median`, `q95`
        and `worst` describe the runs. If `fragile`, a few runs carry the mean, and the intervals
        are too narrow: use more seeds. `notion` is one of `notions`, by default the first.

        `iqm` is the mean of the middle half of the runs. With several `train_seeds`, intervals
        cover the luck of the training too.
        """
        agents, notion = (
            self._header["agents"],
            one_of("notion", notion or self.notions[0], self.notions),
        )
        final = {n: pd.Series(self._regrets(r, notion), r.seeds) for n, r in self._runs.items()}
        best = min(final, key=lambda n: (agents[n]["knows_more"], final[n].mean()), default="")
        rows = []
        for name, regret in final.items():
            values, behind = regret.to_numpy(), (regret - final[best]).dropna()
            figures = (
                *self._interval([name], regret.index.to_numpy(), values),
                *self._interval([name, best], behind.index.to_numpy(), behind.to_numpy()),
                *np.quantile(values, [0.5, 0.95, 1]),
            )
            described = name, agents[name]["note"], notion, len(regret)
            last = rests_on_few(values), interquartile_mean(values), len(self._train_seeds(name))
            rows.append([*described, *map(float, figures), *last])
        return pd.DataFrame(rows, columns=SUMMARY.split())

    def table(self, format: str = "text", *, notion: str | None = None, **options: Any) -> str:
        """The summary as "text", "markdown", "latex" or "csv". See `SweepResults.table`."""
        if options.get("layout") != "wide":
            return format_table(all_notions(self, notion), format, **options)
        summary = self.summary(notion=notion).assign(series=self.settings["env"])
        return format_table(summary, format, **options)

    def instance(self, seed: int) -> dict[str, Any]:
        """The keywords that `instances` drew for a seed, as JSON; empty if none were drawn."""
        played = [name for name, runs in self._runs.items() if seed in runs.seeds]
        if not played:
            raise ValueError(f"there is no run of seed {seed}")
        drawn = self._run(played[0], seed).instances
        return {} if drawn is None else json.loads(json.dumps(drawn[0]))

    def replay(
        self,
        agent: Entry,
        seed: int,
        *,
        factory: Entry | None = None,
        env: Any = None,
        env_kwargs: Mapping[str, Any] | None = None,
        instances: Any = None,
    ) -> pd.DataFrame:
        """One run, played again: its `round`, `arm`, `base_reward` and `fidelity_reward`.

        A folder holds no code. So after `load`, it may ask for the agent's `factory`, or for `env`,
        `env_kwargs` or `instances` as `compare` took them. Raises ValueError if the agent has
        changed since, or the run doesn't come out as it did.
        """
        run = self._run(entry_name(agent), seed)
        factory = factory or (agent if callable(agent) else None)
        if factory is None and self._header["agents"][run.agent]["given"] == agent:
            factory = None if agent.startswith("<") else agent
        given = Inputs(env, factory and {run.agent: factory}, env_kwargs, instances)  # type: ignore[arg-type]
        inputs = [old if new is None else new for new, old in zip(given, self._inputs, strict=True)]
        arrays = read_arrays(self.folder)
        (frame,) = Replayer(self._header, Inputs(*inputs), arrays, self._trainings).frames(run)
        return frame

    def _run(self, agent: str, seed: int) -> Runs:
        runs = self._runs[one_of("agent", agent, self._runs)]
        if not (rows := runs.seeds == whole("seed", seed, 0)).any():
            raise ValueError(f"{agent!r} has no run of seed {seed}")
        return runs.take(rows)

    def _regrets(self, runs: Runs, notion: str) -> Floats:
        position = self.notions.index(notion)
        return runs.other_regrets[:, position - 1] if position else runs.curves[:, -1]  # type: ignore[index]

    def _interval(self, agents: list[str], seeds: Ints, samples: Floats) -> tuple[Floats, ...]:
        """The mean of `samples`, which come from these agents' runs, and its 95% interval."""
        counts = [count for name in agents if (count := len(self._train_seeds(name))) > 1]
        # Runs share a trained policy if their seeds are equal modulo the number of trainings.
        return grouped_interval(samples, seeds % math.gcd(*counts)) if counts else interval(samples)

    def _train_seeds(self, agent: str) -> list[int]:
        return sorted(map(int, self._header["agents"][agent].get("trainings", ())))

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


def all_notions(results: Results, notion: str | None) -> pd.DataFrame:
    notions = [notion] if notion else results.notions
    return pd.concat([results.summary(notion=each) for each in notions])
