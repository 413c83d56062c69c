"""The finished runs of one comparison: their DataFrames, summary, tables and replays."""

import copy
import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from agents._runtime.trainable import Training, train_seed_of
from agents.experiments.analysis.measures import Measure, check_measures, measured_value
from agents.experiments.analysis.names import labels
from agents.experiments.analysis.ranking import SUMMARY, Totals, quantity, summary_rows
from agents.experiments.analysis.statistics import interval_over_runs
from agents.experiments.analysis.tables import format_table, wrapper_warnings
from agents.experiments.execution.replay import Inputs, Replayer
from agents.experiments.records import REWARD, Header, Runs
from agents.experiments.setup.line_up import AgentSpec, LineUp, entry_name, named_entries
from agents.experiments.setup.seeds import checked_seeds
from agents.experiments.storing.files import read_arrays
from fidelity_gym import Problem
from fidelity_gym._core import Floats, one_of, whole


class Results:
    """The runs of one comparison. Rows are ordered by agent, as given, and then by seed.

    Attributes:
        settings: what was played: `env`, `horizon`, `n_arms`, `notion`, `arm_names` and more.
        folder: where the runs are stored, or None.

    Examples:
        >>> from agents.experiments import compare
        >>> results = compare("LoyaltyCoupon-v0", ["random"], seeds=3, env_kwargs={"horizon": 20})
        >>> results.final.columns.tolist(), len(results.final)
        (['agent', 'seed', 'reward', 'regret'], 3)
    """

    # Defaults for what a pickle may lack.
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
            rows = first[np.isin(seeds, header["seeds"])]
            if np.array_equal(rows, np.arange(len(joined.seeds))):
                self._runs[name] = joined  # `take` would copy them
            elif len(rows):
                self._runs[name] = joined.take(rows)

    def __repr__(self) -> str:
        return f"{self.title}\n{self.table()}"

    def _repr_html_(self) -> str:
        return self.table("html", title=self.title)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_inputs"}

    @property
    def title(self) -> str:
        """The environment and its sizes."""
        settings = self.settings
        parts = [f"{settings['env']} (wrapped)" if "wrappers" in settings else settings["env"]]
        for letter, key in (("K", "n_arms"), ("T", "horizon"), ("m", "window")):
            if isinstance(size := settings.get(key), int):
                parts.append(f"{letter} = {size:,}")
        if "instances" in settings:
            parts.append("random instances")
        return ", ".join(parts)

    @property
    def notions(self) -> list[str]:
        """The notions that were scored. The column `regret` of `final` is under the first."""
        return [self.settings["notion"], *self.settings.get("other_notions", ())]

    @property
    def changes_rewards(self) -> bool:
        """Whether a wrapper changed the rewards. Regret is then that under the unchanged ones."""
        return bool(self._header.get("changes_rewards"))

    @property
    def ranked_by(self) -> str:
        """The notion that tables and plots show: the first, or "reward" if `changes_rewards`."""
        return REWARD if self.changes_rewards else self.notions[0]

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
        columns: Any = {"reward": lambda runs: runs.rewards}
        columns["regret"] = lambda runs: self._regret_curves(runs)[:, -1]
        for notion in self.notions if "notions" in self._header else []:
            columns[notion] = lambda runs, notion=notion: self._values(runs, notion)
        final = self._frame(**columns)
        listed = {name: self._train_seeds(name) for name in self._runs}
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
        columns = {"regret": self._regret_curves}
        if self.ranked_by == REWARD:
            columns["reward"] = self._reward_curves
        return self._frame(self._header["curve_rounds"], **columns)

    @cached_property
    def plays(self) -> pd.DataFrame:
        """`agent`, `seed`, `round`, and the `arm` played then, at up to 100 rounds."""
        return self._frame(self._header["play_rounds"], arm=lambda r: r.plays.astype(np.int64))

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
        frame = pd.DataFrame(rows, columns=["agent", "train_seed", "steps", "regret"])
        if self.notions[0] == REWARD:
            return frame.assign(reward=frame["regret"], regret=np.nan)
        return frame

    def mean_curve(self, agent: str) -> pd.DataFrame:
        """A row a `round`: the agent's mean `regret`, with a 95% interval from `low` to `high`.

        If the results are ranked by reward, the interval is that of a further column, `reward`.
        """
        runs, trainings = self._runs_of(agent), len(self._train_seeds(agent))
        curves = self._reward_curves(runs) if self.ranked_by == REWARD else runs.curves
        # One round at a time, since the whole array would be copied.
        figures = [interval_over_runs(column, runs.seeds, trainings) for column in curves.T]
        mean, low, high = np.transpose(figures)
        frame = {"round": self._header["curve_rounds"], "regret": np.nan, "low": low, "high": high}
        return pd.DataFrame(frame | {quantity(self.ranked_by): mean})

    def arm_shares(self, agent: str) -> pd.DataFrame:
        """For each round of `plays` (rows) and each arm (columns), the share of seeds on it."""
        plays, n_arms = self._runs_of(agent).plays, len(self.settings["arm_names"])
        counts = [np.bincount(played.astype(np.intp), minlength=n_arms) for played in plays.T]
        rounds = pd.Index(self._header["play_rounds"], name="round")
        return pd.DataFrame(np.array(counts) / len(plays), rounds)

    def totals(self, notion: str | None = None) -> list[Totals]:
        """What `summary` is made from: for each agent, arrays with an entry a seed."""
        notion = one_of("notion", notion or self.ranked_by, dict.fromkeys([*self.notions, REWARD]))
        return [
            Totals(
                agent=name,
                note=(described := self._header["agents"][name])["note"],
                notion=notion,
                seeds=runs.seeds,
                values=self._values(runs, notion),
                rewards=runs.rewards,
                bonuses=None if self.changes_rewards else runs.bonuses,
                knows_more=described["knows_more"],
                repeatable=described.get("repeats", True),
                train_seeds=len(self._train_seeds(name)),
            )
            for name, runs in self._runs.items()
        ]

    def summary(self, *, notion: str | None = None) -> pd.DataFrame:
        """A row an agent: its average `regret`, with a 95% interval from `low` to `high`.

        Under the notion "reward", `regret` is NaN, and every statistic is of the total `reward`.

        - `behind`, from `behind_low` to `behind_high`: how much worse it is than the best learner,
          seed by seed. Pairing cancels the luck that they share.
        - `q05`, `median`, `q95`, `worst`, and `iqm`, the mean of the middle half: of single runs.
        - `reward`, which is `base_reward` plus `fidelity_reward`: the average totals.
        - `fragile`: a few runs dominate the average, so use more seeds. See `rests_on_few`.
        - `repeatable`: False if a seed gave another result when it was played again.
        - `train_seeds`: with several, the intervals cover the luck of the training too.

        With one seed, intervals are NaN.

        Args:
            notion: one of `notions`, or "reward". The default is `ranked_by`.
        """
        return pd.DataFrame(summary_rows(self.totals(notion)), columns=SUMMARY.split())

    def table(self, format: str = "text", *, notion: str | None = None, **options: Any) -> str:
        """The summary as "text", "markdown", "latex", "html" or "csv". See `SweepResults.table`."""
        notions = table_notions(self, notion, options)
        summary = pd.concat([self.summary(notion=each) for each in notions], ignore_index=True)
        if options.get("layout") == "wide":
            summary["series"] = self.settings["env"]
        warnings = wrapper_warnings(self.changes_rewards, notion)
        return format_table(summary, format, warnings=warnings, **options)

    def instance(self, seed: int) -> dict[str, Any]:
        """The keywords that `instances` drew for a seed, as JSON; empty if none were drawn."""
        drawn = self._any_run(seed).instances
        return {} if drawn is None else json.loads(json.dumps(drawn[0]))

    def problem(self, seed: int) -> tuple[Problem, Floats]:
        """A seed's problem, and its K means or T×K table, as `fidelity_gym.regret` takes them."""
        return self._replayer().problem(self._any_run(seed))

    def with_code(
        self,
        agents: LineUp | None = None,
        *,
        env: Any = None,
        env_kwargs: Mapping[str, Any] | None = None,
        instances: Any = None,
    ) -> Self:
        """These results, with your own agents or environment, so that their runs can be replayed.

        A folder or a pickle holds no code. The arguments are those that `compare` was given.
        """
        given = {} if agents is None else named_entries(agents)
        for name in given:
            one_of("agent", name, self._runs)
        new = Inputs(env, {**(self._inputs.agents or {}), **given}, env_kwargs, instances)
        pairs = zip(new, self._inputs, strict=True)
        results = copy.copy(self)
        vars(results)["_inputs"] = Inputs(*(old if new is None else new for new, old in pairs))
        return results

    def can_replay(self, agent: str | None = None) -> bool:
        """Whether the agent repeats, and needs no code but ours and what these results were given.

        Without an agent, whether `problem` needs no other code.
        """
        return self._replayer().can_replay(agent and one_of("agent", agent, self._runs))

    def replay(
        self,
        agent: AgentSpec,
        seed: int,
        *,
        factory: AgentSpec | None = None,
        env: Any = None,
        env_kwargs: Mapping[str, Any] | None = None,
        instances: Any = None,
    ) -> pd.DataFrame:
        """One run, played again: its `round`, `arm`, `base_reward` and `fidelity_reward`.

        Further columns hold the `reward` if a wrapper changed it, the numbers that wrappers add to
        the info, and those that the agent's `trace()` returns.

        Args:
            agent: its name, or its factory.
            seed: one that it played.
            factory: after `load`, your agent's factory. `env`, `env_kwargs` and `instances` are
                as in `with_code`.

        Raises:
            ValueError: if the agent has changed since, or the run doesn't come out as it did.
        """
        name = one_of("agent", entry_name(agent), self._runs)
        factory = factory or (agent if callable(agent) else None)
        if not factory and self._header["agents"][name]["given"] == name:
            # By naming "mine.py:Stay", the caller has asked for that code.
            factory = (self._inputs.agents or {}).get(name, name)
        given = {name: factory} if factory else None
        results = self.with_code(given, env=env, env_kwargs=env_kwargs, instances=instances)
        ((_, frame),) = results.replays(name, [seed])
        return frame

    def replays(
        self, agent: str, seeds: Iterable[int] | None = None
    ) -> Iterator[tuple[int, pd.DataFrame]]:
        """Each seed, by default all, with its `replay`. The agent is set up only once."""
        runs = self._runs_of(agent) if seeds is None else self._select(agent, seeds)
        return zip(runs.seeds.tolist(), self._replayer().frames(runs), strict=True)

    def measure(
        self,
        *,
        agents: Iterable[str] | str | None = None,
        seeds: Iterable[int] | int | None = None,
        **functions: Measure,
    ) -> pd.DataFrame:
        """Your own numbers for each run: `agent`, `seed`, and a column for each function.

        Every run is replayed, so this takes about as long as the comparison did, and at least a
        millisecond a run. After `load`, your own agents may need `with_code`.

        Args:
            agents: the names of those to measure. By default, all.
            seeds: a count or a list. By default, all.
            **functions: each gets a run's `replay` frame, and returns a number.

        Examples:
            >>> from agents.experiments import compare
            >>> keywords = {"horizon": 20, "means": [0.9, 0.1], "fidelity": "coupon:period=5"}
            >>> results = compare("LoyaltyCoupon-v0", ["oracle"], 2, keywords)
            >>> results.measure(coupons=lambda run: (run["fidelity_reward"] > 0).sum())
                agent  seed  coupons
            0  oracle     0        4
            1  oracle     1        4
        """
        check_measures(functions)
        names = [agents] if isinstance(agents, str) else self._runs if agents is None else agents
        listed = None if seeds is None else checked_seeds(seeds)
        rows = []
        for name, replays in {name: self.replays(name, listed) for name in names}.items():
            for seed, frame in replays:
                where = f"{name!r} on seed {seed}"
                values = [measured_value(*each, frame, where) for each in functions.items()]
                rows.append([name, seed, *values])
        return pd.DataFrame(rows, columns=["agent", "seed", *functions])

    def _replayer(self) -> Replayer:
        return Replayer(self._header, self._inputs, read_arrays(self.folder), self._trainings)

    def _runs_of(self, agent: str) -> Runs:
        return self._runs[one_of("agent", agent, self._runs)]

    def _select(self, agent: str, seeds: Iterable[int]) -> Runs:
        runs, asked = self._runs_of(agent), [whole("seed", seed, 0) for seed in seeds]
        if missing := set(asked).difference(runs.seeds.tolist()):
            raise ValueError(f"{agent!r} has no run of seed {min(missing)}")
        return runs.take(np.isin(runs.seeds, asked))

    def _any_run(self, seed: int) -> Runs:
        for name, runs in self._runs.items():
            if seed in runs.seeds:
                return self._select(name, [seed])
        raise ValueError(f"there is no run of seed {seed}")

    def _values(self, runs: Runs, notion: str) -> Floats:
        """Each run's total reward, or its final regret under `notion`."""
        if notion == REWARD:
            return runs.rewards
        position = self.notions.index(notion)
        return runs.other_regrets[:, position - 1] if position else runs.curves[:, -1]  # type: ignore[index]

    def _regret_curves(self, runs: Runs) -> Floats:
        if self.notions[0] == REWARD:
            return np.broadcast_to(np.nan, runs.curves.shape)
        return runs.curves

    def _reward_curves(self, runs: Runs) -> Floats:
        if self.notions[0] == REWARD:
            return runs.curves
        if runs.reward_curves is None:  # version 0.2 didn't keep them
            return np.broadcast_to(np.nan, runs.curves.shape)
        return runs.reward_curves

    def _train_seeds(self, agent: str) -> list[int]:
        return sorted(map(int, self._header["agents"][agent].get("trainings", ())))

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


def table_notions(results: Results, notion: str | None, options: Mapping[str, Any]) -> list[str]:
    """Unless one is asked for, a long table shows every notion, and a wide one the first."""
    if notion or results.changes_rewards or options.get("layout") == "wide":
        return [notion or results.ranked_by]
    return results.notions
