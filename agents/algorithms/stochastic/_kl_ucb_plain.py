"""`kl-ucb`: play the arm with the best KL upper bound on its mean, plus its scheduled bonus."""

from typing import NamedTuple

from agents.algorithms._parts.arm_stats import ArmStats, base_reward_stats, kl_index, record_reward
from agents.algorithms._parts.batches import Batch, is_batch_over, no_batch, start_batch
from agents.algorithms._parts.bonus_schedule import (
    BonusSchedule,
    batch_length,
    bonus,
    bonus_schedule,
)
from agents.algorithms._parts.index_ranking import IndexRanking, leader, set_index, untried_ranking
from agents.compiled import kernel
from fidelity_gym import Problem


class KlUcb(NamedTuple):
    horizon_per_arm: float  # T/K
    schedule: BonusSchedule
    stats: ArmStats
    ranking: IndexRanking
    batch: Batch


def start(problem: Problem) -> KlUcb:
    return KlUcb(
        problem.horizon / problem.n_arms,
        bonus_schedule(problem),
        base_reward_stats(problem),
        untried_ranking(problem.n_arms),
        no_batch(),
    )


@kernel
def choose(state: KlUcb, t: int, key: int) -> int:
    if is_batch_over(state.batch, t):
        arm = leader(state.ranking, t, key)
        start_batch(state.batch, arm, t, batch_length(state.schedule, arm, state.stats.counts[arm]))
    return state.batch.arm[0]


@kernel
def learn(state: KlUcb, t: int, arm: int, base: float, reward: float, key: int) -> None:
    record_reward(state.stats, arm, base)
    if is_batch_over(state.batch, t + 1):
        mean = kl_index(state.stats, arm, state.horizon_per_arm)
        set_index(state.ranking, arm, mean + bonus(state.schedule, arm, state.stats.counts[arm]))
