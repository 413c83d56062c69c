"""Playing stored runs again, to see every round of them."""

import functools
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

import gymnasium
import numpy as np
import pandas as pd

from agents._runtime.trainable import TrainableRecipe, Training
from agents.experiments.execution.runner import Failed, Runner
from agents.experiments.header import Header, agree, is_complete, json_form
from agents.experiments.records import Runs
from agents.experiments.setup.environments import Environments, game_of
from agents.experiments.setup.experiment import Experiment, Inputs
from agents.experiments.setup.line_up import AgentSpec, is_built_in
from agents.experiments.setup.settings import sketches_of
from agents.experiments.threads import interruptible
from agents.experiments.usercode.fingerprint import fingerprint, running_user_code
from agents.experiments.usercode.loading import is_library
from fidelity_gym import Problem
from fidelity_gym._core import (
    Episode,
    Episodes,
    Floats,
    Ints,
    blank_record,
    episode_loop,
    loop_inputs,
    short_repr,
)
from fidelity_gym._jit import kernel
from fidelity_gym.envs import PRESETS

__all__ = ["Inputs", "Replayer"]

_COLUMNS = "round", "arm", "base_reward", "fidelity_reward", "reward"
_OWN_INFO = "base_reward", "fidelity_reward", "base_rewards"
_LOGGED_ROUNDS = 2**21
"""The most rounds, over all its seeds, that a batch logs at once."""


class Replayer:
    """Replays the runs that `header` describes.

    Args:
        header: of the results.
        inputs: what the caller has handed over. Whatever is None comes from the header, which
            never makes us import or run a file.
        arrays: the keywords that the header couldn't hold.
        trainings: trained policies, by agent and then by training seed.
    """

    def __init__(
        self,
        header: Header,
        inputs: Inputs,
        arrays: Mapping[str, Floats],
        trainings: Mapping[str, Mapping[int, Training]],
    ) -> None:
        self._header, self._inputs = header, inputs
        self._arrays, self._trainings = arrays, trainings

    def can_replay(self, agent: str | None = None) -> bool:
        """Whether the problem, and `agent` if given, need only our code and that in `inputs`.

        This runs nothing. An agent that does not repeat can't be replayed.
        """
        try:
            env, _ = self._env_and_keywords()
        except ValueError:
            return False
        is_ours = isinstance(env, str) and env in PRESETS and "model" not in self._settings
        if self._inputs.env is None and not is_ours:
            return False
        if agent is None:
            return True
        stored = self._header.agents[agent]
        is_at_hand = agent in (self._inputs.agents or {}) or is_built_in(stored.given)
        return is_at_hand and stored.repeats

    def problem(self, run: Runs) -> tuple[Problem, Floats]:
        """The problem of a single run, and its K means or T×K table."""
        env, keywords, instances = self._arguments(run, 0)
        environments = Environments(env, keywords, instances, self._settings["notion"])
        seed = int(run.seeds[0])
        with running_user_code(environments.given_code):
            game, drawn, _ = environments.instance(seed)
            self._check_model(environments)
            self._check_problem(environments, run, drawn)
            return game.problem, game.base(game.first_episode(seed))

    def frames(self, runs: Runs) -> Iterator[pd.DataFrame]:
        """The rounds of each run. Raises ValueError unless it comes out as it did."""
        spec = (self._inputs.agents or {}).get(runs.agent) or self._find_agent(runs.agent)
        start = 0
        while start < len(runs.seeds):
            env, keywords, instances = self._arguments(runs, start)
            experiment = self._experiment(runs, spec, env, keywords, instances)
            # An instance that was read from the results is a whole environment, for one run.
            is_single = runs.instances is not None and instances is None
            stop = start + 1 if is_single else len(runs.seeds)
            with running_user_code(experiment.user_code):
                yield from _replays(experiment, runs.take(slice(start, stop)))
            start = stop

    @property
    def _settings(self) -> dict[str, Any]:
        return self._header.settings

    def _experiment(
        self, runs: Runs, spec: AgentSpec, env: Any, keywords: Mapping[str, Any], instances: Any
    ) -> Experiment:
        name, stored = runs.agent, self._header.agents[runs.agent]
        parameters = {name: stored.parameters}
        notion = self._settings["notion"]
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
        if present != self._settings.get("model"):
            raise _has_changed(f"the model {game_of(environments.first).problem.model!r}")

    def _check_problem(self, environments: Environments, run: Runs, drawn: Any) -> None:
        """Refuse keywords or code that no longer give what was played."""
        if run.instances is not None and not environments.draw:  # the stored instance itself
            return
        pairs = zip(self._header.sketches, sketches_of(environments.samples()), strict=False)
        is_same = all(agree(then, {key: now.get(key) for key in then}) for then, now in pairs)
        if not is_same or (environments.draw and not agree(json_form(drawn), run.instances[0])):
            raise _has_changed("the environment")

    def _env_and_keywords(self) -> tuple[Any, Mapping[str, Any]]:
        env, keywords = self._inputs.env, self._header.env_kwargs
        if env is None:
            stored = self._header.preset or {"env": self._settings["env"]}
            env, keywords = stored["env"], stored.get("env_kwargs", keywords)
            if "model" in self._settings and env not in gymnasium.registry:
                raise ValueError(
                    f"stored results don't hold the model of {env}; call models.register with it"
                )
            lacks_wrappers = "wrappers" in self._settings and env in PRESETS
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
        if self._settings["instances"].startswith("random "):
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
        if not namesakes:
            raise _is_needed(f"the agent {name!r}", "factory")
        return max(namesakes, key=lambda value: fingerprint(value) == stored.fingerprint)


def _replays(experiment: Experiment, runs: Runs) -> Iterator[pd.DataFrame]:
    entry, runner = experiment.line_up[runs.agent], Runner(experiment)
    rounds, horizon = experiment.curve_rounds, experiment.game.problem.horizon
    seeds, size, done = runs.seeds.tolist(), max(_LOGGED_ROUNDS // horizon, 1), 0
    for batch in runner.batches(seeds, rounds, entry.is_batched, size):
        steps = _StepLog(horizon, len(batch.seeds) if entry.is_batched else 1, entry.recipe.batched)
        next_played = functools.partial(next, batch.play(entry, steps.note), None)
        while True:
            try:
                played = interruptible(next_played) if entry.is_compiled else next_played()
            except KeyboardInterrupt:
                runner.stop()
                raise
            if played is None:
                break
            if isinstance(played, Failed):
                raise played.error
            for i, row in enumerate(range(played.rows.start, played.rows.stop)):
                arms, reward = played.record.arms[i], played.record.rewards[i, -1]
                _check_same(experiment, arms, reward, runs.take([done]))
                problem = batch.games[row].problem
                episode = played.episode or batch.episodes.episode(row)
                yield _frame(problem, episode, arms, steps, row if entry.is_batched else 0)
                done += 1
            if not entry.is_batched:
                steps.clear()


def _check_same(experiment: Experiment, arms: Ints, reward: float, run: Runs) -> None:
    is_same = np.isclose(reward, run.rewards[0], 1e-9, 1e-9) and np.array_equal(
        arms[experiment.play_rounds - 1], run.plays[0]
    )
    if not is_same:
        raise ValueError(
            f"{run.agent!r} on seed {run.seeds[0]} no longer comes out as it did: the agent or the "
            "environment has changed, or one of them depends on more than the seed"
        )


def _frame(
    problem: Problem, episode: Episode, arms: Ints, steps: "_StepLog", logged_row: int
) -> pd.DataFrame:
    arms = arms[arms >= 0]  # fewer, if a wrapper ended the episode
    bases, bonuses = _rewards_of(problem, episode, arms)
    columns = {
        "round": np.arange(1, len(arms) + 1),
        "arm": arms,
        "base_reward": bases,
        "fidelity_reward": bonuses,
    }
    rewards = steps.rewards[: len(arms)]
    if not (np.isnan(rewards).all() or np.allclose(rewards, bases + bonuses, 1e-6, 1e-6)):
        columns["reward"] = rewards
    logged = {name: values[: len(arms), logged_row] for name, values in steps.columns().items()}
    return pd.DataFrame(columns | logged)


class _Log(NamedTuple):
    """The state of an algorithm that plays `arms`, and notes each base reward."""

    arms: Ints
    bases: Floats


@kernel
def _choose(log: Any, t: int, key: int) -> int:
    return log.arms[t]


@kernel
def _learn(log: Any, t: int, arm: int, base: float, reward: float, key: int) -> None:
    log.bases[t] = base


def _rewards_of(problem: Problem, episode: Episode, arms: Ints) -> tuple[Floats, Floats]:
    """The base rewards and the bonuses that `arms` earn in `episode`, round by round."""
    record = blank_record(np.array([len(arms)]))
    log = _Log(np.array(arms, np.int64), np.zeros(len(arms)))
    play = episode_loop(_choose, _learn, episode.noise_code)
    play(log, loop_inputs(problem, Episodes.of(episode), record))
    return log.bases, problem.bonuses_along(arms)


class _StepLog:
    """The numbers that only the Gym loop sees: rewards after wrappers, infos and traces.

    It has a column for each of `seeds` seeds. A round for which a number wasn't given has NaN.
    """

    def __init__(self, horizon: int, seeds: int, is_batched: bool) -> None:
        self._shape, self._is_batched = (horizon, seeds), is_batched
        self.clear()

    def clear(self) -> None:
        self.rewards = np.full(self._shape[0], np.nan)
        self._info: dict[str, Floats] = defaultdict(lambda: np.full(self._shape, np.nan))
        self._trace: dict[str, Floats] = defaultdict(lambda: np.full(self._shape, np.nan))

    def note(self, t: int, agent: Any, reward: float | None, info: dict[str, Any]) -> None:
        self.rewards[t] = reward
        for key, value in info.items():
            if key not in _OWN_INFO and _is_number(value):
                self._info[str(key)][t] = float(value)
        if callable(trace := getattr(agent, "trace", None)):
            values = trace()
            if not (isinstance(values, Mapping) and all(map(self._fits, values.values()))):
                wanted = 'single numbers, as in {"index_0": 0.5}'
                if self._is_batched:
                    wanted = f"arrays of shape ({self._shape[1]},), with a number for each seed"
                raise ValueError(
                    f"trace() must return a dict of {wanted}; got {short_repr(values)}"
                )
            for key, value in values.items():
                self._trace[str(key)][t] = float(value) if _is_number(value) else value

    def _fits(self, value: Any) -> bool:
        return _is_number(value) or (self._is_batched and np.shape(value) == self._shape[1:])

    def columns(self) -> dict[str, Floats]:
        """By name. One that is already taken gets the prefix "info_" or "trace_"."""
        columns: dict[str, Floats] = {}
        for prefix, logged in (("info_", self._info), ("trace_", self._trace)):
            for name, values in logged.items():
                while name in _COLUMNS or name in columns:
                    name = prefix + name
                columns[name] = values
        return columns


def _is_number(value: Any) -> bool:
    """Whether it is one real number or truth value, from Python, NumPy or PyTorch."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    return isinstance(value, Real)


def _has_changed(what: str) -> ValueError:
    return ValueError(
        f"{what} has changed since this run, so a replay wouldn't show it; run the comparison "
        "again, or undo the change"
    )


def _is_needed(what: str, keyword: str) -> ValueError:
    other_keyword = "agents" if keyword == "factory" else keyword
    return ValueError(
        f"stored results don't hold {what}; pass it, as in replay(..., {keyword}=...) or "
        f"results.with_code({other_keyword}=...)"
    )
