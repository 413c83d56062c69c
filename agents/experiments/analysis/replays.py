"""The part of `Results` that plays runs again, to show or to measure every round of them."""

import json
import numbers
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from agents.experiments.analysis.frames import Frames
from agents.experiments.execution.replay import Replayer
from agents.experiments.records import Runs
from agents.experiments.setup.environments import Draw, Env
from agents.experiments.setup.experiment import Inputs, checked_seeds
from agents.experiments.setup.line_up import (
    AgentSpec,
    LineUp,
    entry_name,
    is_built_in,
    named_entries,
)
from agents.experiments.storing.files import read_arrays
from fidelity_gym import Problem
from fidelity_gym._core import Floats, one_of, short_repr, whole

Measure = Callable[[pd.DataFrame], float]


class Replays(Frames):
    """Runs that can be played again."""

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
        env: Env | None = None,
        env_kwargs: Mapping[str, Any] | None = None,
        instances: Draw | str | None = None,
    ) -> Self:
        """These results, with your own agents or environment, so that their runs can be replayed.

        A folder or a pickle holds no code. The arguments are those that `compare` was given.
        """
        given = {} if agents is None else named_entries(agents)
        for name in given:
            one_of("agent", name, self._runs)
        passed = Inputs(env, {**(self._inputs.agents or {}), **given}, env_kwargs, instances)
        changes = {name: value for name, value in passed._asdict().items() if value is not None}
        inputs = self._inputs._replace(**changes)
        return type(self)(self._header, self._runs.values(), self.folder, inputs, self._trainings)

    def with_unrepeatable(self, agents: Collection[str]) -> Self:
        """These results, with those of `agents` that are your own code marked as not repeating."""
        listed = self._header.agents.items()
        own = [
            n for n, each in listed if n in agents and each.repeats and not is_built_in(each.given)
        ]
        if not own:
            return self
        header, runs = self._header.with_unrepeatable(own), self._runs.values()
        return type(self)(header, runs, self.folder, self._inputs, self._trainings)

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
        env: Env | None = None,
        env_kwargs: Mapping[str, Any] | None = None,
        instances: Draw | str | None = None,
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
        if not factory and self._header.agents[name].given == name:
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
        _check_measures(functions)
        names = [agents] if isinstance(agents, str) else self._runs if agents is None else agents
        listed = None if seeds is None else checked_seeds(seeds)
        rows = []
        for name, replays in {name: self.replays(name, listed) for name in names}.items():
            for seed, frame in replays:
                where = f"{name!r} on seed {seed}"
                values = [_measured_value(*each, frame, where) for each in functions.items()]
                rows.append([name, seed, *values])
        return pd.DataFrame(rows, columns=["agent", "seed", *functions])

    def _replayer(self) -> Replayer:
        return Replayer(self._header, self._inputs, read_arrays(self.folder), self._trainings)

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


def _check_measures(functions: Mapping[str, Any]) -> None:
    if not functions:
        raise ValueError(
            'name a function, as in measure(bonus=lambda run: run["fidelity_reward"].sum())'
        )
    for name, function in functions.items():
        if name in ("agent", "seed"):
            raise ValueError(f"{name} is already a column; give the measure another name")
        if not callable(function):
            raise ValueError(
                f"{name} must be a function of a run's frame; got {short_repr(function)}"
            )


def _measured_value(name: str, function: Measure, frame: pd.DataFrame, where: str) -> Any:
    try:
        value: Any = function(frame.copy())  # so that one function's edits don't reach the next
    except Exception as error:
        error.add_note(f"in the measure {name!r}, for {where}; the columns are {list(frame)}")
        raise
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real):
        got = type(value).__name__
        raise ValueError(f"the measure {name!r} must return one number; got a {got} for {where}")
    return value
