"""The part of `Results` that plays runs again, to show or to measure every round of them."""

import json
import numbers
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import astuple
from functools import cached_property
from typing import Any, Self

import gymnasium
import numpy as np
import pandas as pd

from agents._runtime.trainable import TrainableRecipe
from agents.experiments.analysis.frames import Frames
from agents.experiments.execution.replay import replay
from agents.experiments.header import agree, is_complete, json_form
from agents.experiments.records import Runs
from agents.experiments.setup.environments import Draw, Env, Environments, game_of
from agents.experiments.setup.experiment import Experiment, Inputs, checked_seeds
from agents.experiments.setup.line_up import (
    AgentSpec,
    LineUp,
    entry_name,
    is_built_in,
    named_entries,
)
from agents.experiments.setup.settings import sketches_of
from agents.experiments.storing.files import read_arrays
from agents.experiments.usercode.fingerprint import fingerprint, running_user_code
from agents.experiments.usercode.loading import is_library
from fidelity_gym import Problem
from fidelity_gym._core import Floats, one_of, short_repr, whole
from fidelity_gym.envs import PRESETS

Measure = Callable[[pd.DataFrame], float]


class _CodeNeeded(ValueError):
    """A replay needs something of the user's that stored results don't hold."""


class Replays(Frames):
    """Runs that can be played again.

    What the caller hasn't handed over comes from the header, which never makes us run a file.
    """

    def instance(self, seed: int) -> dict[str, Any]:
        """The keywords that `instances` drew for a seed, as JSON; empty if none were drawn."""
        drawn = self._any_run(seed).instances
        return {} if drawn is None else json.loads(json.dumps(drawn[0]))

    def problem(self, seed: int) -> tuple[Problem, Floats]:
        """A seed's problem, and its K means or T×K table, as `fidelity_gym.regret` takes them."""
        env, keywords, instances = self._arguments(run := self._any_run(seed), 0)
        environments = Environments(env, keywords, instances, self.notions[0])
        with running_user_code(environments.given_code):
            game, drawn, _ = environments.instance(seed := int(seed))
            self._check_model(environments)
            self._check_problem(environments, run, drawn)
            return game.problem, game.base(game.first_episode(seed))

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
        """These results, with those of `agents` that are the user's marked as not repeating."""
        listed = self._header.agents.items()
        header = self._header.with_findings(
            name for name, each in listed if name in agents and not is_built_in(each.given)
        )
        if header is self._header:
            return self
        return type(self)(header, self._runs.values(), self.folder, self._inputs, self._trainings)

    def can_replay(self, agent: str | None = None) -> bool:
        """Whether the agent repeats, and needs no code but ours and what these results were given.

        Without an agent, whether `problem` needs no other code.
        """
        if agent is not None:
            stored = self._header.agents[one_of("agent", agent, self._runs)]
            is_at_hand = agent in (self._inputs.agents or {}) or is_built_in(stored.given)
            return is_at_hand and stored.repeats and self.can_replay()
        try:
            env, _ = self._env_and_keywords()
        except _CodeNeeded:
            return False
        return self._inputs.env is not None or (env in PRESETS and "model" not in self.settings)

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
        return zip(runs.seeds.tolist(), self._frames(runs), strict=True)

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

    @cached_property
    def _arrays(self) -> dict[str, Any]:
        return read_arrays(self.folder)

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

    def _frames(self, runs: Runs) -> Iterator[pd.DataFrame]:
        spec = (self._inputs.agents or {}).get(runs.agent) or self._find_agent(runs.agent)
        start = 0
        while start < len(runs.seeds):
            env, keywords, instances = self._arguments(runs, start)
            experiment = self._experiment(runs, spec, env, keywords, instances)
            # An instance that was read from the results is a whole environment, for one run.
            is_single = runs.instances is not None and instances is None
            stop = start + 1 if is_single else len(runs.seeds)
            with running_user_code(experiment.user_code):
                yield from replay(experiment, runs.take(slice(start, stop)))
            start = stop

    def _experiment(
        self, runs: Runs, spec: AgentSpec, env: Any, keywords: Mapping[str, Any], instances: Any
    ) -> Experiment:
        name, stored = runs.agent, self._header.agents[runs.agent]
        notion, parameters = self.notions[0], {name: stored.parameters}
        experiment = Experiment(env, {name: spec}, keywords, notion, instances, parameters)
        self._check_model(experiment.environments)
        # A built-in agent's stored fingerprint covers several instances, and this one may not.
        is_comparable = runs.instances is None or not is_built_in(spec)
        present = experiment.header([]).agents[name].fingerprint
        if is_comparable and present != stored.fingerprint:
            raise _has_changed(f"the agent {name!r}")
        if isinstance(experiment.line_up[name].recipe, TrainableRecipe):
            return experiment.with_trainings({name: self._trainings.get(name, {})})
        return experiment

    def _check_model(self, environments: Environments) -> None:
        present = next(map(fingerprint, environments.models), None)
        if present != self.settings.get("model"):
            raise _has_changed(f"the model {game_of(environments.first).problem.model!r}")

    def _check_problem(self, environments: Environments, run: Runs, drawn: Any) -> None:
        """Refuse keywords or code that no longer give what was played."""
        if run.instances is not None and not environments.draw:  # the stored instance itself
            return
        pairs = zip(self._header.sketches, sketches_of(environments.samples()), strict=False)
        is_same = all(agree(then, {key: now.get(key) for key in then}) for then, now in pairs)
        if not is_same or (
            run.instances is not None and not agree(json_form(drawn), run.instances[0])
        ):
            raise _has_changed("the environment")

    def _env_and_keywords(self) -> tuple[Any, Mapping[str, Any]]:
        env, keywords = self._inputs.env, self._header.env_kwargs
        if env is None:
            preset = self._header.preset
            env, keywords = astuple(preset) if preset.env else (self.settings["env"], keywords)
            if "model" in self.settings and env not in gymnasium.registry:
                raise _CodeNeeded(
                    f"stored results don't hold the model of {env}; call models.register with it"
                )
            lacks_wrappers = "wrappers" in self.settings and env in PRESETS
            # With a colon, Gymnasium would import the module that the folder names.
            if lacks_wrappers or env not in gymnasium.registry or ":" in env:
                raise _is_needed("the environment", "env")
        if self._inputs.env_kwargs is not None:
            return env, self._inputs.env_kwargs
        keywords = {name: self._arrays.get(name, value) for name, value in keywords.items()}
        if not is_complete(keywords):
            raise _is_needed("a function or a large table among the keywords", "env_kwargs")
        return env, keywords

    def _arguments(self, runs: Runs, row: int) -> tuple[Any, Mapping[str, Any], Any]:
        """The `env`, `env_kwargs` and `instances` that give one run's environment."""
        env, keywords = self._env_and_keywords()
        if runs.instances is None or self._inputs.instances is not None:
            return env, keywords, self._inputs.instances
        if is_complete(runs.instances[row]):
            return env, {**keywords, **runs.instances[row]}, None
        if self.settings["instances"].startswith("random "):
            return env, keywords, "random"
        raise _is_needed("the function that drew this instance", "instances")

    def _find_agent(self, name: str) -> AgentSpec:
        """A built-in agent, or a factory of that name that the user's program already holds."""
        stored = self._header.agents[name]
        if is_built_in(stored.given):
            return stored.given
        modules = [module for key, module in [*sys.modules.items()] if not is_library(key)]
        namesakes = [
            value
            for module in filter(None, modules)
            for value in [*vars(module).values()]
            if callable(value) and json_form(value) == stored.given
        ]
        if stored.given == json_form(lambda: None):  # all lambdas have one name
            namesakes = [each for each in namesakes if fingerprint(each) == stored.fingerprint]
        if not namesakes:
            raise _is_needed(f"the agent {name!r}", "factory")
        return max(namesakes, key=lambda value: fingerprint(value) == stored.fingerprint)


def _has_changed(what: str) -> ValueError:
    return ValueError(
        f"{what} has changed since this run, so a replay wouldn't show it; run the comparison "
        "again, or undo the change"
    )


def _is_needed(what: str, keyword: str) -> ValueError:
    other_keyword = "agents" if keyword == "factory" else keyword
    return _CodeNeeded(
        f"stored results don't hold {what}; pass it, as in replay(..., {keyword}=...) or "
        f"results.with_code({other_keyword}=...)"
    )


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
