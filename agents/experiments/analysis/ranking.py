"""The rows of a summary: each agent's average, and how far it is behind the best learner."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agents.experiments.analysis.statistics import (
    interquartile_mean,
    interval_over_runs,
    paired_interval,
    rests_on_few,
)
from agents.experiments.records import Score
from fidelity_gym._core import Floats, Ints

SUMMARY = (
    "agent note notion seeds regret low high behind behind_low behind_high median q95 worst fragile"
    " iqm train_seeds reward base_reward fidelity_reward q05 repeatable"
    " spec revision lacks_guarantee lower_bound beats_plan"
)


class Totals(NamedTuple):
    """One agent's runs at the last round. Each array has an entry a seed."""

    agent: str
    note: str
    score: Score
    seeds: Ints  # in rising order
    values: Floats  # of `score`
    rewards: Floats
    bonuses: Floats | None  # the part of the reward that f paid, if that is known
    knows_more: bool
    repeatable: bool
    train_seeds: int
    spec: str
    revision: int | None
    lacks_guarantee: bool

    @property
    def notion(self) -> str:
        return self.score.notion

    @property
    def losses(self) -> Floats:
        """`values`, with the sign that makes less better."""
        return self.score.sign * self.values

    @property
    def beats_plan(self) -> bool:
        """Whether a run earned more than a comparator that stands in for the optimum."""
        rounding = 1e-12 * np.abs(self.rewards).max()
        return self.score.is_lower_bound and bool(self.values.min() < -rounding)


def averages(summary: pd.DataFrame) -> pd.Series:
    """The average by which each row is ranked: its reward or its regret."""
    is_regret = np.array([Score.of(notion).is_regret for notion in summary["notion"]], bool)
    return summary["regret"].where(is_regret, summary["reward"])


def scores_in(summary: pd.DataFrame) -> list[Score]:
    """Those of a summary's rows, each once."""
    return [Score.of(notion) for notion in summary["notion"].unique()]


def best_learner(agents: Iterable[Totals]) -> Totals:
    """The agent with the best average. One that knows more counts only if all do."""
    return min(agents, key=lambda totals: (totals.knows_more, totals.losses.mean()))


def summary_row(own: Totals, best: Totals) -> dict[str, Any]:
    """The columns `SUMMARY` of one agent, paired with `best` on the seeds that both played."""
    values, is_regret = own.values, own.score.is_regret
    mean, low, high = interval_over_runs(values, own.seeds, own.train_seeds)
    behind, behind_low, behind_high = paired_interval(
        (own.losses, best.losses), (own.seeds, best.seeds), (own.train_seeds, best.train_seeds)
    )
    q05, median, q95 = np.quantile(values, [0.05, 0.5, 0.95])
    reward, bonus = own.rewards.mean(), math.nan if own.bonuses is None else own.bonuses.mean()
    return {
        "regret": mean if is_regret else math.nan,
        "low": low,
        "high": high,
        "behind": behind,
        "behind_low": behind_low,
        "behind_high": behind_high,
        "median": median,
        "q95": q95,
        "worst": values[own.losses.argmax()],
        "iqm": interquartile_mean(values),
        "reward": reward,
        "base_reward": reward - bonus,
        "fidelity_reward": bonus,
        "q05": q05,
        "agent": own.agent,
        "note": own.note,
        "notion": own.notion,
        "seeds": len(values),
        # 2% of a total reward would hide any outlier, so measure from the best run.
        "fragile": rests_on_few(values if is_regret else values.max() - values),
        "train_seeds": own.train_seeds,
        "repeatable": own.repeatable,
        "spec": own.spec,
        "revision": own.revision,
        "lacks_guarantee": own.lacks_guarantee,
        "lower_bound": own.score.is_lower_bound,
        "beats_plan": own.beats_plan,
    }


def summary_frame(rows: list[dict[str, Any]], first_columns: Iterable[str] = ()) -> pd.DataFrame:
    columns = dict.fromkeys([*first_columns, *SUMMARY.split()])
    frame = pd.DataFrame(rows, columns=list(columns))
    frame["revision"] = frame["revision"].astype("Int64")
    return frame


def typical_seed(agents: list[Totals]) -> int:
    """The seed, of those that all played, on which their runs are nearest to their medians."""
    distances = [
        (pd.Series(each.values, each.seeds).rank() - (len(each.seeds) + 1) / 2) / len(each.seeds)
        for each in agents
    ]
    total = sum((each**2 for each in distances[1:]), distances[0] ** 2).dropna()
    if total.empty:
        raise ValueError("these agents have no seed in common; choose fewer with agents=[...]")
    return int(total.idxmin())
