"""`trust`: follow a stochastic agent while an audit allows it, and then a safe agent for good.

The trusted agent plays as if rewards were stochastic, and starts again when they change (see
`change_tracking`). The `audit` overrides it with rare random probes, and estimates its regret. The
safe agent takes over, with no memory of rewards, before that estimate can pass `budget`. It does so
earlier if the table is plainly not stochastic: if means keep falling, or if a periodic plan could
gain half of the budget by keeping in step with the rewards (see `cycle_test`).

`trusted` and `safe` are names, as in "cycle-ucb:lookahead=true", or `Algorithm`s. The trusted one
needs a kernel `forget(state, arm)`, and the safe one `take_over(state, history, t)`. With
`safe="none"` there is no audit. The default budget is B = 2((c + K)T²)^(1/3), where c is the
switching cost, or 4√((c + K)T) if the safe agent is `tsallis-inf`.

Guarantee: for an oblivious table in [0, 1], and any trusted agent, expected regret against each
audited comparator is at most B plus the safe agent's regret against it on the remaining rounds.
Those are the single arms or, under a decreasing subscription, the periodic plans with m = T or
m ≤ M = ⌈T^(1/3)⌉; any other plan earns at most 4T/M + M more. docs/proofs.md has the proof. Without
a safe agent there is no guarantee. The other constants are tuned, and don't enter the proof.
Revisions: it rises by one with each revision of an algorithm that can be a part.
"""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from agents.algorithms._parts.batches import shortfall
from agents.algorithms.adversarial.trust.audit import (
    Audit,
    audited_arm,
    is_between_slots,
    is_within_budget,
    new_audit,
    record_round,
)
from agents.algorithms.adversarial.trust.change_detection import pooled_variance
from agents.algorithms.adversarial.trust.change_tracking import (
    Tracker,
    changes_too_often,
    new_tracker,
    tracker_arm,
    update_tracker,
)
from agents.algorithms.adversarial.trust.cycle_test import (
    CycleTest,
    gain_from_cycle,
    new_cycle_test,
    record_reward,
)
from agents.algorithms.adversarial.trust.no_agent import NoAgent
from agents.algorithms.adversarial.trust.safe_agents import NONE, safe_agent
from agents.algorithms.adversarial.tsallis_inf import TsallisInf
from agents.compiled import (
    Algorithm,
    Floats,
    Ints,
    KernelOfState,
    kernel,
    one_of,
    parse_spec,
    positive,
    subkey,
)
from fidelity_gym import Problem
from fidelity_gym._jit import with_kernels
from fidelity_gym.regret import headline_notion

_choose, _learn = KernelOfState("choose"), KernelOfState("learn")
_forget, _take_over = KernelOfState("forget"), KernelOfState("take_over")

_BUILT_IN_PARTS = {
    "trusted": ("approximate-planner", "cycle-ucb", "kl-ucb", "planner", "probe-commit"),
    "safe": ("block-exp4", "spot-check", "tsallis-inf"),
}

_TRUSTED_KEY, _AUDIT_KEY, _SAFE_KEY = range(3)
"""The proof needs the three parts' random numbers to be independent."""


class Trust(NamedTuple):
    is_audited: bool
    trusted: Any
    tracker: Tracker
    audit: Audit
    cycle_test: CycleTest
    history: Any
    safe: Any
    has_handed_over: Ints


def start(
    problem: Problem,
    *,
    trusted: str | Algorithm = "approximate-planner",
    safe: str | Algorithm | None = None,
    budget: float | None = None,
) -> Trust:
    if safe is None:
        safe = safe_agent(problem)
        safe = safe if can_audit(problem, safe) else NONE
    is_audited, costs = safe != NONE, _switching_costs(problem)
    if is_audited and problem.noise_sd is not None:
        raise ValueError("the audit needs bounded base rewards; use safe=none")
    if not is_audited and budget is not None:
        raise ValueError("a budget needs a safe agent, and there is none; name one as safe")
    safe_state = _start_part("safe", safe, "take_over", problem) if is_audited else NoAgent()
    if budget is None:  # of the same order as the safe agent's bound
        check_cost = costs.max() + problem.n_arms
        if isinstance(safe_state, TsallisInf):
            budget = 4 * math.sqrt(check_cost * problem.horizon)
        else:
            budget = 2 * (check_cost * problem.horizon**2) ** (1 / 3)
    audit = new_audit(problem, positive("budget", budget), costs)
    return Trust(
        is_audited=is_audited,
        trusted=_start_part("trusted", trusted, "forget", problem),
        tracker=new_tracker(problem, costs),
        audit=audit,
        cycle_test=new_cycle_test(problem, audit.periods),
        history=problem.history(),
        safe=safe_state,
        has_handed_over=np.zeros(1, np.int64),
    )


def can_audit(problem: Problem, safe: str) -> bool:
    """Whether the audit covers the comparator that `safe` competes with.

    It needs bounded rewards. And it doesn't cover the comparator of `mean` regret where that
    may split its plays among the arms, as it does under a window whose f doesn't rise.
    """
    is_mean_regret = headline_notion(problem, adversarial=True) == "mean"
    may_split = safe == "spot-check" and is_mean_regret and not problem.is_all("increasing")
    return problem.noise_sd is None and safe != "gradient-exp3" and not may_split


def _start_part(role: str, given: str | Algorithm, extra_kernel: str, problem: Problem) -> Any:
    """The state of a part, in a form for which `KernelOfState` finds the part's kernels."""
    from agents.algorithms import ALGORITHMS  # it imports this module

    parameters: dict[str, Any]
    if isinstance(given, Algorithm):
        algorithm, parameters = given, {}
    else:
        name, parameters = parse_spec(given)
        algorithm = ALGORITHMS[one_of(f"{role} agent", name, _BUILT_IN_PARTS[role])]
    state = algorithm.first_state(problem, **parameters)
    extra = getattr(sys.modules[type(state).__module__], extra_kernel, None)
    if extra is None:
        raise ValueError(
            f"{algorithm.name} can't be the {role} agent, which needs the kernel {extra_kernel} in "
            "the module that defines its state"
        )
    if algorithm is ALGORITHMS.get(algorithm.name):
        return state
    kernels = {"choose": algorithm.choose, "learn": algorithm.learn, extra_kernel: extra}
    return with_kernels(state, **kernels)


def _switching_costs(problem: Problem) -> Floats:
    """Each arm's `shortfall` from the best average of any streak, which may be a short one."""
    costs = np.zeros(problem.n_arms)
    if problem.order_matters:
        for arm, earned in enumerate(problem.stay_cumulative):
            best = 1 + np.argmax(earned[1:] / np.arange(1, len(earned)))
            costs[arm] = shortfall(earned[: best + 1], earned[best] / best)
    return costs


@kernel
def choose(state: Trust, t: int, key: int) -> int:
    is_audited = state.is_audited and not state.has_handed_over[0]
    if is_audited and not _keeps_trusting(state.tracker, state.audit, state.cycle_test, t):
        _take_over(state.safe, state.history, t)
        state.has_handed_over[0] = 1
    if state.has_handed_over[0]:
        return _choose(state.safe, t, subkey(key, 0, _SAFE_KEY))
    arm = tracker_arm(state.tracker, _choose(state.trusted, t, subkey(key, 0, _TRUSTED_KEY)))
    return audited_arm(state.audit, arm, t, subkey(key, 0, _AUDIT_KEY)) if is_audited else arm


@kernel
def _keeps_trusting(tracker: Tracker, audit: Audit, cycle_test: CycleTest, t: int) -> bool:
    if not is_between_slots(audit, t):  # the estimates are unbiased only over whole slots
        return True
    if changes_too_often(tracker, t):
        return False
    # The safe agent's own regret is typically half of the budget or more.
    is_due, left = t % audit.review_interval == 0, tracker.horizon - t
    if is_due and gain_from_cycle(cycle_test) * left > audit.budget / 2:
        return False
    return is_within_budget(audit, t, tracker.detector.means, pooled_variance(tracker.detector))


@kernel
def learn(state: Trust, t: int, arm: int, base: float, reward: float, key: int) -> None:
    if state.has_handed_over[0]:
        _learn(state.safe, t, arm, base, reward, subkey(key, 0, _SAFE_KEY))
        return
    if state.is_audited:
        state.history.advance(arm)
        record_round(state.audit, t, arm, base, reward)
        record_reward(state.cycle_test, t, arm, base)
    first, end = update_tracker(state.tracker, t, arm, base)
    for changed in range(first, end):
        _forget(state.trusted, changed)
    _learn(state.trusted, t, arm, base, reward, subkey(key, 0, _TRUSTED_KEY))


def _revision(problem: Problem) -> int:
    from agents.algorithms import ALGORITHMS  # it imports this module

    parts = (ALGORITHMS[name] for names in _BUILT_IN_PARTS.values() for name in names)
    return 1 + sum(part.revision_for(problem) - 1 for part in parts)


ALGORITHM = Algorithm("trust", start, choose, learn, revision=_revision, needs_table=False)
