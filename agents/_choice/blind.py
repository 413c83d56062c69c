"""What `blind` plays. It may know the model, the family, K, T, m and the noise, but not f."""

from fidelity_gym import Problem

# For each setting: (stochastic, adversarial).
_BLIND = {
    "increasing loyalty": ("blind-trend", "blind-tsallis:batch=1"),
    "decreasing loyalty": ("raw-ucb", "blind-tsallis:batch=1"),
    "coupon loyalty": ("blind-runs", "blind-tsallis"),
    "step loyalty": ("blind-trend", "blind-tsallis"),
    "general loyalty": ("blind-trend", "blind-tsallis:batch=1"),
    "increasing subscription": ("blind-trend", "blind-trend"),
    "coupon subscription": ("blind-runs", "blind-tsallis"),
    "step subscription": ("blind-runs", "blind-tsallis"),
    "increasing window": ("blind-runs", "blind-tsallis"),
}
_CYCLES = "blind-graph", "blind-graph:forget=true"


def choose(problem: Problem, adversarial: bool) -> str:
    is_slow_to_fill = 10 * problem.n_arms * (problem.window or 0) > problem.horizon
    if is_slow_to_fill and problem.family == "increasing":
        return "blind-trend"
    return _BLIND.get(problem.setting, _CYCLES)[adversarial]
