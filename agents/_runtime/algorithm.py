"""Running an `Algorithm`: many episodes in one compiled loop, or a round at a time."""

import contextlib
import functools
import inspect
import math
import warnings
from array import array
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from agents._compat import Snapshot, built_in, upgraded_agent
from agents._runtime.agent import (
    Agent,
    CannotPlay,
    Player,
    Recipe,
    check_reward,
    for_this_instance,
    problem_of,
)
from agents._runtime.kernel_errors import checked_kernels, index_error, is_compiled
from agents._runtime.state import check_unshared, copied, with_memory
from fidelity_gym import Problem
from fidelity_gym._core import (
    AGENT,
    UNCHANGED,
    Episodes,
    LoopInputs,
    Record,
    base_rewards,
    bonus_of,
    checked_arm,
    converted,
    episode_loop,
    loop_inputs,
    one_of,
    positive,
    seed_key,
    seed_keys,
)
from fidelity_gym._jit import (
    KernelError,
    as_python,
    is_ours,
    recompile_changed,
    specialised,
    with_current_code,
)
from fidelity_gym.models import MODELS
from fidelity_gym.problem import FAMILIES

EVERY_SETTING = "general loyalty", "general subscription", "general window"
"""Stands for every model, later ones too. Stored fingerprints and pickles hold this very value."""


@dataclass(frozen=True)
class Algorithm:
    """A compiled algorithm. It is also a factory `(env, seed) -> agent`, which `compare` takes.

    Args:
        name: what tables call it.
        start: `(problem, *, parameters) -> state`, in plain Python.
        choose: the kernel `(state, t, key) -> arm`.
        learn: the kernel `(state, t, arm, base, reward, key)`.
        settings: the families and models that it can play, such as "decreasing loyalty". The
            default means every model, including those that users register.
        unit_rewards: whether it needs bounded base rewards, and so can't play unclipped noise.
            It is then given `problem.normalised()`, and rewards to match, as the built-in
            algorithms always are. Otherwise it sees the problem's own units.
        refuses: `(problem) -> str | None`, any other reason not to play a problem.
        revision: raise it when a correction changes the results, so that stored runs don't mix.
            If only some problems are affected, give a function `(problem) -> int`.
        needs_table: whether it refuses a model whose bonus is a formula. By default, only the
            built-in algorithms do.

    Examples:
        >>> from agents.compiled import Algorithm, kernel, learn_nothing
        >>> @kernel
        ... def choose(n_arms, t, key):
        ...     return t % n_arms
        >>> rotate = Algorithm("rotate", lambda problem: problem.n_arms, choose, learn_nothing)
        >>> agent = rotate(Problem("loyalty", np.zeros((3, 10))), seed=0)
        >>> agent.act(None)
        0
        >>> agent.observe(0, reward=0.5)
        >>> agent.act(None)
        1
    """

    name: str
    start: Callable[..., Any]
    choose: Callable[..., int]
    learn: Callable[..., None]
    settings: tuple[str, ...] = EVERY_SETTING
    unit_rewards: bool = False
    refuses: Callable[[Problem], str | None] | None = None
    revision: int | Callable[[Problem], int] = 1
    needs_table: bool | None = None

    def __post_init__(self) -> None:
        if self.needs_table is None:
            del vars(self)["needs_table"]  # the instance's attributes enter stored fingerprints
        if isinstance(self.settings, str):
            raise ValueError(f"settings must be a tuple; write ({self.settings!r},)")
        for setting in self.settings:
            one_of("setting", setting, (f"{f} {model}" for model in MODELS for f in FAMILIES))
        if not all(map(is_compiled, (self.choose, self.learn))):
            raise ValueError("choose and learn must be compiled; put @kernel above each")

    def __call__(self, env: Any, seed: int, **parameters: Any) -> Agent:
        """A fresh agent for an environment or a `Problem`. `parameters` go to `start`."""
        return for_this_instance(CompiledRecipe(self, problem_of(env), parameters)(env, seed), env)

    def as_seen(self, problem: Problem) -> Problem:
        """The problem in the units in which this algorithm is started and fed."""
        return problem.normalised() if self.unit_rewards or _is_built_in(self) else problem

    def misfit(self, problem: Problem) -> str | None:
        """Why the algorithm can't play the problem, or None if it can."""
        needs_table = _is_built_in(self) if self.needs_table is None else self.needs_table
        if needs_table and not problem.has_table:
            return f"{self.name} needs a table of f, and the bonus of {problem.model} is a formula"
        problem = self.as_seen(problem)
        if self.settings != EVERY_SETTING and not any(_is_in(problem, s) for s in self.settings):
            return f"{self.name} can't play {problem.setting}; it plays {', '.join(self.settings)}"
        if self.unit_rewards and problem.noise_sd is not None:
            return f"{self.name} needs bounded base rewards, so it can't play unclipped noise"
        reason = self.refuses and self.refuses(problem)
        return f"{self.name} can't play this: {reason}" if reason else None

    def first_state(self, problem: Problem, /, **parameters: Any) -> Any:
        """What `start` returns, once the problem and the parameters' names have been checked.

        It is for an algorithm that holds others as its parts, and runs them with `KernelOfState`.
        """
        if reason := self.misfit(problem):
            raise CannotPlay(reason)
        if self.as_seen(problem) is not problem:
            raise ValueError(
                f"{self.name} plays only in the paper's units; give the algorithm that holds it "
                "unit_rewards=True, so that it is started and fed in those"
            )
        check_parameters(self.name, self.start, parameters)
        try:
            state = self.start(problem, **parameters)
            if not is_ours(self.start):
                check_unshared(state)
            return state
        except ValueError as error:
            kind = CannotPlay if isinstance(error, CannotPlay) else ValueError
            raise kind(f"{self.name}: {error}") from None

    def revision_for(self, problem: Problem | None) -> int:
        """The revision on this problem. For None, corrections to only some problems don't count."""
        if not callable(self.revision):
            return self.revision
        return 1 if problem is None else self.revision(self.as_seen(problem))


def _is_built_in(algorithm: Algorithm) -> bool:
    return getattr(algorithm.start, "__module__", "").startswith("agents.algorithms.")


def _is_in(problem: Problem, setting: str) -> bool:
    family, model = setting.split(maxsplit=1)
    return model == problem.model and problem.is_all(family)


def check_parameters(name: str, function: Callable[..., Any], given: Iterable[str]) -> None:
    """Refuse any of `given` that `function` doesn't take after its first argument."""
    for parameter in given:
        one_of(f"{name} parameter", parameter, list(inspect.signature(function).parameters)[1:])


class CompiledRecipe(Recipe):
    """An algorithm with its parameters and its first state, for one problem."""

    compiled = True
    _compile_error: Exception | None = None

    def __init__(self, algorithm: Algorithm, problem: Problem, parameters: dict[str, Any]) -> None:
        self.algorithm, self.problem, self.parameters = algorithm, problem, parameters
        self.revision = algorithm.revision_for(problem)
        self._loops: dict[int, Callable[..., int]] = {}
        if not self._has_only_our_kernels():
            # Now, because `start` may call them, and they may be pickled for a worker.
            recompile_changed((algorithm.start, algorithm.choose, algorithm.learn))
        seen = algorithm.as_seen(problem)
        self.units = UNCHANGED if seen is problem else problem.units
        if _is_built_in(algorithm) and seen is not problem and (sigma := parameters.get("sigma")):
            # It is a reward too.
            parameters = parameters | {"sigma": positive("sigma", sigma) / self.units.scale}
        state = algorithm.first_state(seen, **parameters)
        self._start = with_current_code(state, algorithm.choose, algorithm.learn)

    def __call__(self, env: Any, seed: int) -> Agent:
        return CompiledAgent(self, seed)

    def fresh_state(self) -> Any:
        return copied(self._start)

    def kernels(self) -> tuple[Callable[..., int], Callable[..., None]]:
        """`choose` and `learn` as machine code."""
        return self._compile(checked_kernels, self.algorithm, self._start)

    def player(self, record: Record) -> Player:
        state, memory = with_memory(self._start)
        first_memory = memory.copy()

        def play_seeds(episodes: Episodes, seeds: Sequence[int]) -> int:
            inputs = loop_inputs(self.problem, episodes, record)._replace(
                keys=seed_keys(seeds, AGENT),
                units=np.array(() if self.units is UNCHANGED else self.units, float),
                memory=memory,
                first_memory=first_memory,
            )
            loop = self._loops.get(episodes.noise_code) or self._compile_loop(state, inputs)
            try:
                return loop(state, inputs)
            except IndexError as error:
                if len(seeds) > 1:
                    raise
                explain = functools.partial(self._fail_in_python, loop, state, inputs)
                raise index_error(self.algorithm.name, error, explain) from None

        return play_seeds

    def _has_only_our_kernels(self) -> bool:
        return is_ours(self.algorithm.choose) and is_ours(self.algorithm.learn)

    def _compile(self, compile_: Callable[..., Any], *arguments: Any) -> Any:
        """A failure takes seconds, so it is remembered rather than repeated for each seed."""
        if self._compile_error is None:
            try:
                return compile_(*arguments)
            except KernelError as error:
                self._compile_error = error
        raise self._compile_error.with_traceback(None)

    def _compile_loop(self, state: Any, inputs: LoopInputs) -> Callable[..., int]:
        if not self._has_only_our_kernels():
            self.kernels()  # compiled alone, a kernel gives a clearer error
        noise = inputs.episodes.noise_code
        loop = episode_loop(self.algorithm.choose, self.algorithm.learn, noise)
        self._loops[noise] = self._compile(specialised, loop, state, inputs)
        return self._loops[noise]

    def _fail_in_python(self, loop: Callable[..., int], state: Any, inputs: LoopInputs) -> None:
        """Play a failed episode again, with the round that failed as plain Python."""
        record, history, key = inputs.record, inputs.history, inputs.keys.item()
        record.arms[0] = -1
        with contextlib.suppress(IndexError):
            loop(state, inputs)
        t = int(np.argmin(record.arms[0]))  # the first round with no arm
        loop(state, inputs._replace(record=record._replace(rounds=np.array([t]))))
        arm = as_python(self.algorithm.choose)(state, t, key)
        bonuses = np.array([bonus_of(inputs.bonus_table, history, j) for j in range(inputs.n_arms)])
        base = base_rewards(inputs.episodes.episode(0), t, t + 1, bonuses)[0, arm]
        history.advance(arm)
        base, bonus = as_python(converted)(self.units, base, bonuses[arm])
        as_python(self.algorithm.learn)(state, t, arm, base, base + bonus, key)


class CompiledAgent:
    """Calls an algorithm's two kernels a round at a time.

    A pickle holds its spec, its seed and its log of calls, and loading replays them. So the layout
    of an algorithm's state may change between releases.
    """

    knows_more = False

    def __init__(self, recipe: CompiledRecipe, seed: int) -> None:
        self.name, self._recipe, self._problem = recipe.algorithm.name, recipe, recipe.problem
        self._state, self._history = recipe.fresh_state(), recipe.problem.history()
        self._seed, self._key, self._round = seed, seed_key(seed, AGENT), 0
        self._n_arms, self._horizon = recipe.problem.n_arms, recipe.problem.horizon
        self._choose, self._learn = recipe.kernels()
        self._has_chosen = self._has_had_observation = False
        self._choices: list[int] = []  # what each call of `choose` returned
        self._log = array("d")  # for each round: the choices so far, the arm, base and reward
        self._snapshot: Snapshot | None = None  # where the log starts, if not in round 0

    def __repr__(self) -> str:
        return f"<{self.name} agent, round {self._round} of {self._horizon}>"

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _state=copied(self._state), _history=copied(self._history))
        vars(twin).update(_choices=self._choices[:], _log=self._log[:])
        return twin

    def __getstate__(self) -> dict[str, Any]:
        algorithm = self._recipe.algorithm
        return {
            "algorithm": self.name if built_in(self.name) is algorithm else algorithm,
            "revision": algorithm.revision_for(self._problem),
            "problem": self._problem,
            "parameters": self._recipe.parameters,
            "seed": self._seed,
            "snapshot": self._snapshot,
            "choices": self._choices,
            "log": self._log,
        }

    def __setstate__(self, pickled: Any) -> None:
        saved = upgraded_agent(pickled)
        algorithm = built_in(given) if isinstance(given := saved["algorithm"], str) else given
        if algorithm is None:
            raise ValueError(f"this version has no algorithm {given}; upgrade fidelity-gym")
        recipe = CompiledRecipe(algorithm, saved["problem"], saved["parameters"])
        CompiledAgent.__init__(self, recipe, saved["seed"])
        if snapshot := saved["snapshot"]:
            self._snapshot, self._history = snapshot, snapshot.restore(self.name, self._state)
            self._round, self._has_chosen = snapshot.round, snapshot.has_chosen
        self._replay(saved["choices"], saved["log"])
        if self._choices != saved["choices"]:
            then, now = saved["revision"], algorithm.revision_for(self._problem)
            cause = f"revision {then} is now {now}" if then != now else "does its start repeat?"
            warnings.warn(
                f"{self.name} no longer chooses as it did before it was pickled ({cause}). It has "
                "learnt from every logged round, as it would from another player's log",
                stacklevel=2,
            )

    def _replay(self, choices: Sequence[int], log: Sequence[float]) -> None:
        for i in range(0, len(log), 4):
            n_choices, arm, base, reward = log[i : i + 4]
            while len(self._choices) < n_choices:
                self._call_choose()
            self._call_learn(int(arm), base, reward)
        while len(self._choices) < len(choices):
            self._call_choose()

    def act(self, observation: Any = None) -> int:
        t = self._current_round()
        if not self._has_had_observation and observation is not None:
            self._check_first_observation(observation)
        if self._has_chosen and not (self._snapshot and t == self._snapshot.round):
            warnings.warn(
                f"act was called again before observe, so {self.name} repeats its arm. The calls "
                "must alternate: these agents can't play with delayed or batched feedback",
                stacklevel=2,
            )
        return self._call_choose()

    def observe(self, action: int, reward: float, info: dict[str, Any] | None = None) -> None:
        self._current_round()
        arm, reward = checked_arm(action, self._n_arms), float(reward)
        base = self._base_reward(arm, reward, info or {})
        if (units := self._recipe.units) is not UNCHANGED:
            bonus = (info or {}).get("fidelity_reward", reward - base)
            base, bonus = converted.py_func(units, base, bonus)  # type: ignore[attr-defined]
            reward = base + bonus
        if not self._has_chosen:  # a log is being replayed, and `learn` may rely on `choose`
            self._call_choose()
        self._call_learn(arm, base, reward)

    def _call_choose(self) -> int:
        try:
            arm = self._choose(self._state, self._round, self._key)
        except IndexError as error:
            raise self._index_error(error, self._recipe.algorithm.choose) from None
        self._choices.append(arm)
        self._has_chosen = True
        return arm

    def _call_learn(self, arm: int, base: float, reward: float) -> None:
        try:
            self._learn(self._state, self._round, arm, base, reward, self._key)
        except IndexError as error:
            learn = self._recipe.algorithm.learn
            raise self._index_error(error, learn, arm, base, reward) from None
        self._history.advance(arm)
        self._log.fromlist([len(self._choices), arm, base, reward])
        self._round, self._has_chosen = self._round + 1, False

    def _check_first_observation(self, observation: Any) -> None:
        self._has_had_observation = True
        if not (isinstance(observation, Mapping) and "counts" in observation):
            return
        if (plays := np.sum(observation["counts"])) != self._round:
            warnings.warn(
                f"the observation shows {plays} plays, but {self.name} has seen {self._round}, and "
                "it goes only by those that it has seen. To start in mid-episode, first pass each "
                "earlier round to observe(arm, reward), in order",
                stacklevel=3,
            )

    def _base_reward(self, arm: int, reward: float, info: dict[str, Any]) -> float:
        problem, (least, most) = self._problem, self._total_range
        low, high = problem.reward_range
        if "base_reward" in info:
            base = float(info["base_reward"])
            check_reward(reward, info)
            is_bounded = low <= base <= high and least <= reward <= most
        else:
            base = reward - float(bonus_of(problem.bonus_table, self._history, arm))
            check_reward(reward, {"base_reward": base})
            # `blind` may be given any f, so `base` may be wrong.
            is_bounded = least <= reward <= most
        if not is_bounded and problem.noise_sd is None:
            warnings.warn(
                f"this problem has base rewards in [{low:g}, {high:g}], and a reward doesn't fit "
                "that; give the Problem a reward_range or a noise_sd",
                stacklevel=3,
            )
        return base

    @functools.cached_property
    def _total_range(self) -> tuple[float, float]:
        """Where a base reward plus a bonus must lie: [0, 2] in the paper's units."""
        if not self._problem.has_table:
            return -math.inf, math.inf
        least, most = (self._problem.units.own_total(end, 1) for end in (-1e-12, 2 + 1e-12))
        return least, most

    def _current_round(self) -> int:
        if self._round == self._horizon:
            raise RuntimeError("an agent lives for one episode; call agents.make for the next")
        return self._round

    def _index_error(self, error: IndexError, failed: Any, *outcome: Any) -> Exception:
        arguments = copied(self._state), self._round, *outcome, self._key
        return index_error(self.name, error, lambda: as_python(failed)(*arguments))
