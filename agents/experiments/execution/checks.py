"""Checking by playing: a run that is played again must come out the same.

A fingerprint can't see all that a user's code depends on, such as a data file, `os.environ`, or
state that outlives an episode. So runs that involve such code are checked twice: after they are
played, by `find_unrepeatable`, and before stored ones are reused, by `replay_stored`.
"""

from concurrent.futures import Future

import numpy as np

from agents.experiments.execution.backends import Backend, WorkerDied
from agents.experiments.execution.progress import warn
from agents.experiments.execution.runner import Runner
from agents.experiments.header import Header
from agents.experiments.records import Outcome, Runs
from agents.experiments.setup.environments import is_unwrapped
from agents.experiments.setup.experiment import Experiment

# A replay covers one round in 100 of all that the agent played, so a whole episode from 100 seeds
# up. With fewer seeds it still covers the following numbers of rounds, which take under a second.
_SHARE = 0.01
_LEAST_ROUNDS_AFTER_PLAY = 5_000
_LEAST_ROUNDS_BEFORE_REUSE = 50_000
_COMPILED_SPEED_UP = 20
_BATCHED_SHARE = 0.1
"""The most of an episode, beyond those rounds, for a batched agent. A few seeds cost it as many."""
_UNREPEATABLE_CODE: set[str] = set()
"""The fingerprints of the agents that have failed to repeat in this process. One that keeps what
it has learnt from episode to episode soon settles, and would pass a later check."""


def find_unrepeatable(
    experiment: Experiment, backend: Backend, played: list[Runs], header: Header
) -> list[str]:
    """The agents whose last or first seed comes out differently when played again, or once did.

    The two are played in one process, one after the other. So state that outlives an episode
    shows even if that process is new. A batched agent plays them as one batch, so whatever it
    takes from the rest of its batch shows too.
    """
    environments = experiment.environments
    is_wrapped = not is_unwrapped(environments.first)
    waiting = [runs for runs in played if _is_checked(experiment, runs.agent, is_wrapped)]
    unrepeatable = header.unrepeatable
    while waiting:
        batch, waiting = waiting[: backend.slots], waiting[backend.slots :]
        kept = [runs.take([runs.seeds.argmax(), runs.seeds.argmin()]) for runs in batch]
        futures = [
            _start(experiment, backend, ends, len(runs.seeds), _LEAST_ROUNDS_AFTER_PLAY)
            for runs, ends in zip(batch, kept, strict=True)
        ]
        for ends, future in zip(kept, futures, strict=True):
            if not _is_same(experiment, ends, _outcome(backend, future)):
                unrepeatable.append(ends.agent)
    own = {
        name: header.agents[name].fingerprint
        for name, entry in experiment.line_up.items()
        if entry.code is not None
    }
    if not (environments.given_code or environments.models):  # which may be to blame instead
        _UNREPEATABLE_CODE.update(own[name] for name in unrepeatable if name in own)
    return unrepeatable + [name for name in own if own[name] in _UNREPEATABLE_CODE]


def replay_stored(experiment: Experiment, backend: Backend, stored: Runs) -> tuple[bool, bool]:
    """Whether the last stored seed still comes out the same, and whether rewards were changed."""
    environments = experiment.environments
    has_users_code = bool(environments.given_code or environments.models)
    if not _is_checked(experiment, stored.agent, has_users_code):
        return True, False
    last = stored.take([stored.seeds.argmax()])
    future = _start(experiment, backend, last, len(stored.seeds), _LEAST_ROUNDS_BEFORE_REUSE)
    outcome = _outcome(backend, future)
    return _is_same(experiment, last, outcome), outcome.changes_rewards


def warn_about(header: Header) -> None:
    """Warn of what the checks found, each time that results are played, reused or loaded."""
    for name in header.unrepeatable:
        warn(
            f"{name!r} does not repeat: a seed came out differently when it was played again, so "
            "its results may be wrong, and may depend on workers and on the other seeds. The usual "
            "causes, in an agent or a wrapper, are state that outlives an episode (a factory that "
            "returns the same agent each time, a global or a class attribute), random numbers that "
            "don't come from the seed, and the clock or a changing file. A batched agent is played "
            "again in another batch, so it must take random numbers only from `rng`, and never mix "
            "rows, as a mean over the wrong axis does"
        )
    if header.changes_rewards and header.scores[0].is_regret:
        warn(
            "a wrapper or a subclass changes the rewards. `reward` is what each agent received, "
            "but regret is that of its arms under the unchanged rewards, so agents are ranked by "
            'reward; notion="reward" leaves regret out'
        )


def _is_checked(experiment: Experiment, name: str, is_environment_suspect: bool) -> bool:
    entry = experiment.line_up[name]
    # The other built-in agents are neural networks, which are slow and differ between machines.
    return entry.code is not None or (is_environment_suspect and entry.recipe.compiled)


def _start(
    experiment: Experiment, backend: Backend, runs: Runs, n_seeds: int, least_rounds: int
) -> Future:
    entry = experiment.line_up[runs.agent]
    is_compiled = entry.is_compiled
    if is_compiled:
        least_rounds *= _COMPILED_SPEED_UP
    seeds, share = runs.seeds.tolist(), _SHARE * n_seeds
    if entry.is_batched:
        share = min(share, _BATCHED_SHARE)
        if n_seeds <= len(seeds):  # the batch must differ from the one that they were played in
            seeds.append(max(seeds) + 1)
    until = max(least_rounds, share * experiment.game.problem.horizon)
    return backend.submit(Runner.run, [runs.agent], seeds, until, compiled=is_compiled)


def _outcome(backend: Backend, future: Future) -> Outcome:
    try:
        outcome: Outcome = backend.result(future)
    except WorkerDied:
        return Outcome([], [], 0.0)
    if outcome.interrupted:
        raise KeyboardInterrupt
    return outcome


def _is_same(experiment: Experiment, kept: Runs, outcome: Outcome) -> bool:
    """Whether a replay agrees with `kept`, to rounding, as far as it went."""
    if outcome.failures or not outcome.runs:
        return False
    again = outcome.runs[0].take(slice(len(kept.seeds)))
    n_points, n_plays = again.curves.shape[1], again.plays.shape[1]
    scale = experiment.game.problem.units.scale
    tolerance = scale * (1e-11 * experiment.curve_rounds[:n_points] + 1e-9)
    is_whole = n_points == len(experiment.curve_rounds)
    return bool(
        np.array_equal(again.plays, kept.plays[:, :n_plays])
        and np.allclose(again.curves, kept.curves[:, :n_points], 1e-9, tolerance)
        and (not is_whole or np.allclose(again.rewards, kept.rewards, 1e-9, tolerance[-1]))
    )
