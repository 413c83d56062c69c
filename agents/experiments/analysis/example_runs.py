"""One seed in detail: its problem, the optimal plan, and each agent's run, cut down to plot."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from agents.experiments.analysis.ranking import Totals, typical_seed
from agents.experiments.analysis.results import Results
from agents.experiments.records import Score
from fidelity_gym import Problem, regret
from fidelity_gym._core import Floats, Ints, one_of, short_repr, whole

_CLOSE_UP_ROUNDS = 48
_SHORT_HORIZON = 100  # up to here, the close-up is the whole episode
_MAX_INTERVALS, _MIN_INTERVAL_ROUNDS = 50, 10
_QUICK_PLAN_STEPS = 2 * 10**9  # a few seconds
_PLAN_NAMES = {
    "single_arm": "best single arm in hindsight",
    "periodic": "best periodic plan in hindsight",
    "best_found": "best plan found",
    "mean": "optimal plan for the table's averages",
}


class RunOutline(NamedTuple):
    """A sequence of plays, in little memory. Stochastic base rewards count as their means."""

    base_total: float
    bonus_total: float
    switches: int
    counts: Ints  # for each interval of the episode, the plays of each arm
    average_bonuses: Floats  # for each interval
    arms: Ints  # this and the next two have an entry for each round of the close-up
    bases: Floats
    bonuses: Floats
    received: float | None = None  # the total reward, if a wrapper changed it


class ExampleRuns:
    """What `plot_run` and a report show of one seed.

    Attributes:
        base: the seed's K means, or its T×K table.
        edges: the episode's intervals hold the rounds from `edges[i] + 1` to `edges[i + 1]`.
        close_up: the rounds that are shown one by one.
        plan: the comparator's plays, called `plan_name`; None if finding them costs too much.
        runs: those of the agents that `replay` could play again.
        left_out: for each of the others, the reason.
    """

    def __init__(
        self,
        results: Results,
        agents: Sequence[str],
        seed: int | None = None,
        rounds: tuple[int, int] | None = None,
    ) -> None:
        totals = {each.agent: each for each in results.totals()}
        self._totals = [totals[one_of("agent", name, totals)] for name in agents]
        self.results = results
        self.seed = typical_seed(self._totals) if seed is None else whole("seed", seed, 0)
        self.close_up = _close_up(horizon := results.settings["horizon"], rounds)
        intervals = np.clip(horizon // _MIN_INTERVAL_ROUNDS, 1, _MAX_INTERVALS)
        self.edges = np.linspace(0, horizon, intervals + 1).round().astype(np.int64)
        self.problem, self.base = results.problem(self.seed)
        self.plan, self.plan_name = self._plan(Score.of(results.notions[0]))
        self.runs: dict[str, RunOutline] = {}
        self.left_out: dict[str, str] = {}

    @property
    def bonus_scale(self) -> tuple[float, float]:
        """The ends of an axis for bonuses: 0 and 1 in the paper's units, or else 0 and all."""
        least, most = self.problem.bonus_range
        if least >= 0 and most <= 1 and (self.problem.reward_range == (0, 1) or not most):
            return 0, 1
        return min(least, 0), max(most, 0)

    def replay(self, *, only_given_code: bool) -> Self:
        """Fill `runs`. Unless `only_given_code`, factories that this program defines count too."""
        for totals in self._totals:
            if not totals.repeatable:
                self.left_out[totals.agent] = "its runs do not repeat"
            elif only_given_code and not self.results.can_replay(totals.agent):
                self.left_out[totals.agent] = "it needs your own code, which a folder doesn't hold"
            else:
                try:
                    self.runs[totals.agent] = self._replayed(totals)
                except ValueError as error:
                    self.left_out[totals.agent] = str(error)
                except Exception as error:  # in a user's code, such as `trace`
                    self.left_out[totals.agent] = f"it raised {type(error).__name__}: {error}"
        return self

    def _replayed(self, totals: Totals) -> RunOutline:
        ((_, frame),) = self.results.replays(totals.agent, [self.seed])
        arms, bonuses = frame["arm"].to_numpy(), frame["fidelity_reward"].to_numpy()
        if len(arms) < self.problem.horizon:
            raise ValueError(f"a wrapper ended its episode at round {len(arms)}")
        received = totals.rewards[totals.seeds == self.seed].item()
        bases = self.base[arms] if self.base.ndim == 1 else frame["base_reward"].to_numpy()
        outline = self._outline(arms, bases, bonuses)
        return outline._replace(received=received) if self.results.changes_rewards else outline

    def _plan(self, score: Score) -> tuple[RunOutline | None, str]:
        problem, base, is_table = self.problem, self.base, self.base.ndim == 2
        notion = score.notion if score.is_regret else regret.headline_notion(problem, is_table)
        name = _PLAN_NAMES.get(notion, "optimal plan")
        if self.results.changes_rewards:
            name += " for the unchanged rewards"
        if notion == "mean":
            notion, base = "pseudo", base.mean(axis=0)
        # Whoever compares by reward may do so to avoid this very wait.
        if not (score.is_regret or _is_quick(problem, notion)):
            return None, name
        try:
            plan: Any = regret.comparator(problem, base, notion)
        except ValueError:
            return None, name
        arms = plan.arms
        bases = base[arms] if base.ndim == 1 else base[np.arange(len(arms)), arms]
        return self._outline(arms, bases, problem.bonuses_along(arms)), name

    def _outline(self, arms: Ints, bases: Floats, bonuses: Floats) -> RunOutline:
        intervals = np.split(arms, self.edges[1:-1])
        shown = np.array(self.close_up) - 1
        return RunOutline(
            base_total=float(bases.sum()),
            bonus_total=float(bonuses.sum()),
            switches=int(np.count_nonzero(arms[1:] != arms[:-1])),
            counts=np.array([np.bincount(a, minlength=self.problem.n_arms) for a in intervals]),
            average_bonuses=np.add.reduceat(bonuses, self.edges[:-1]) / np.diff(self.edges),
            arms=arms[shown],
            bases=bases[shown],
            bonuses=bonuses[shown],
        )


def _is_quick(problem: Problem, notion: str) -> bool:
    if notion in ("single_arm", "periodic") or problem.has_one_best_arm:
        return True
    return problem.plan_steps(at_most=_QUICK_PLAN_STEPS) <= _QUICK_PLAN_STEPS


def _close_up(horizon: int, rounds: tuple[int, int] | None) -> range:
    if rounds is None and horizon <= _SHORT_HORIZON:
        return range(1, horizon + 1)
    if rounds is None:
        first = min(horizon // 2, horizon - _CLOSE_UP_ROUNDS) + 1
        return range(first, first + _CLOSE_UP_ROUNDS)
    if not isinstance(rounds, tuple | list) or len(rounds) != 2:
        raise ValueError(f"rounds must be a pair (first, last); got {short_repr(rounds)}")
    first, last = (whole("a round", each, 1) for each in rounds)
    if not first <= last <= min(horizon, first + 9999):
        raise ValueError(
            f"rounds must rise within 1 … {horizon:,}, and span at most 10,000; "
            f"got {short_repr(rounds)}"
        )
    return range(first, last + 1)
