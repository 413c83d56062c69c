"""From regrets to scores."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agents.experiments.analysis.results import Results
from agents.experiments.analysis.tables import labels
from agents.experiments.benchmark.challenges import Challenge

YARDSTICK = "random"
SCORED, UNFIT, FAILED = "ok", "can't play", "failed"

Estimate = tuple[float, float, float]
"""A value, and the low and high ends of its 95% interval."""


class Absence(NamedTuple):
    """Why an agent has no score on a challenge."""

    status: str
    reason: str


def score(regret: Estimate, random: Estimate) -> Estimate:
    """1 − ln(1 + R)/ln(1 + R_random), within [0, 1].

    Each end of its interval adds, in squares, what the two regrets' own intervals do to it.
    """

    def unclipped(own: float, yardstick: float) -> float:
        return 1 - math.log1p(max(own, 0)) / math.log1p(max(yardstick, 1e-9))

    (own, own_low, own_high), (other, other_low, other_high) = regret, random
    value = unclipped(own, other)
    down = math.hypot(value - unclipped(own_high, other), value - unclipped(own, other_low))
    up = math.hypot(value - unclipped(own_low, other), value - unclipped(own, other_high))
    return tuple(np.clip([value, value - down, value + up], 0, 1).tolist())


class BenchResults(Mapping[str, Results]):
    """The scores of a benchmark, and the `Results` of each challenge by its name.

    Attributes:
        challenges: what was played: each has a `name`, a `question`, an `env`, its `env_kwargs`,
            a `notion` and `seeds`.
        suite: the name to cite the scores by, such as "v1" or "v1-quick".
    """

    def __init__(
        self,
        suite: str,
        challenges: Sequence[Challenge],
        agents: Sequence[str],
        results: Mapping[str, Results],
        absences: Mapping[tuple[str, str], Absence],
    ) -> None:
        self.suite, self.challenges = suite, tuple(challenges)
        self._agents, self._results, self._absences = list(agents), results, absences

    def __getitem__(self, challenge: str) -> Results:
        return self._results[challenge]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        overall = self.summary().set_index("agent")
        shown = self.scores.assign(text=self.scores["score"].map("{:.2f}".format))
        shown["text"] = shown["text"].where(shown["status"] == SCORED, shown["status"])
        table = shown.pivot(index="challenge", columns="agent", values="text")
        table = table.loc[list(self), overall.index]
        table.loc["overall"] = overall["score"].map("{:.2f}".format)
        table.loc["95% interval"] = list(map("{:.2f} to {:.2f}".format, overall.low, overall.high))
        table.loc[["overall", "95% interval"], overall["challenges"] == 0] = "n/a"
        table.loc["challenges"] = [f"{count} of {len(self)}" for count in overall["challenges"]]
        names = labels(dict.fromkeys(self._agents, ""))
        table = table.rename(columns=names).rename_axis(index=None, columns=None)
        return f"Benchmark {self.suite}: 0 is random play, and 1 is no regret\n{table.to_string()}"

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each `agent` and `challenge`.

        `score` has a 95% interval from `low` to `high`, and `regret` one from `regret_low` to
        `regret_high`. They are NaN unless `status` is "ok"; then `note` gives the reason.
        """
        rows = [row for challenge in self.challenges for row in self._rows(challenge)]
        order = {agent: place for place, agent in enumerate(self._agents)}
        return pd.DataFrame(sorted(rows, key=lambda row: order[row["agent"]]))

    def summary(self) -> pd.DataFrame:
        """A row an agent, best first: its mean `score`, from `low` to `high`, on `challenges`.

        Means over different challenges can't be compared, so agents with fewer come later.
        `random` comes last.
        """
        rows = []
        for agent, own in self.scores.groupby("agent", sort=False):
            own = own[own["status"] == SCORED]
            mean, count = own["score"].mean(), len(own)
            # No two challenges share a seed, so their errors add in squares.
            down, up = (math.dist(own["score"], own[end]) / (count or 1) for end in ("low", "high"))
            rows.append([agent, mean, mean - down, mean + up, count])
        table = pd.DataFrame(rows, columns=["agent", "score", "low", "high", "challenges"])
        ranked = table.sort_values(["challenges", "score"], ascending=False)
        return ranked.sort_values(
            "agent", key=lambda names: names == YARDSTICK, kind="stable", ignore_index=True
        )

    def _rows(self, challenge: Challenge) -> Iterator[dict[str, Any]]:
        summary = self[challenge.name].summary().set_index("agent")

        def regret_of(agent: str) -> Estimate:
            return tuple(summary.loc[agent, ["regret", "low", "high"]])

        random = regret_of(YARDSTICK)
        for agent in self._agents:
            regret = scored = (math.nan,) * 3
            if absence := self._absences.get((challenge.name, agent)):
                (status, note), seeds, is_fragile = absence, 0, False
            else:
                status, regret = SCORED, regret_of(agent)
                note, seeds, is_fragile = summary.loc[agent, ["note", "seeds", "fragile"]]
                scored = (0.0, 0.0, 0.0) if agent == YARDSTICK else score(regret, random)
            yield {
                "agent": agent,
                "challenge": challenge.name,
                **dict(zip(("score", "low", "high"), scored, strict=True)),
                **dict(zip(("regret", "regret_low", "regret_high"), regret, strict=True)),
                "random_regret": random[0],
                "notion": challenge.notion,
                "seeds": seeds,
                "fragile": is_fragile,
                "status": status,
                "note": note,
                "suite": self.suite,
            }
