"""The benchmark's scores, from the regrets."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agents.experiments.analysis.markup import UNREPEATABLE, Table, TableEntry, as_html, as_text
from agents.experiments.analysis.names import labels
from agents.experiments.analysis.results import Results
from agents.experiments.benchmark.challenges import Challenge

RANDOM_AGENT = "random"
"""The agent whose regret gives a score of 0."""

SCORED, CANNOT_PLAY, FAILED = "ok", "can't play", "failed"

Estimate = tuple[float, float, float]
"""A value, and the low and high ends of its 95% interval."""


class Unscored(NamedTuple):
    """Why an agent has no score on a challenge."""

    status: str
    reason: str


def score(regret: Estimate, random: Estimate) -> Estimate:
    """1 − ln(1 + R)/ln(1 + R_random), within [0, 1].

    The interval treats the two regrets as independent: each moves the score by some amount at the
    end of its own interval, and the two amounts are added in quadrature.

    Examples:
        >>> round(score((9, 9, 9), random=(99, 99, 99))[0], 2)
        0.5
    """

    def unclipped(own: float, random: float) -> float:
        return 1 - math.log1p(max(own, 0)) / math.log1p(max(random, 1e-9))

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
        absences: Mapping[tuple[str, str], Unscored],
    ) -> None:
        self.suite, self.challenges = suite, tuple(challenges)
        self._agents, self._results = list(agents), results
        self._absences = absences  # by challenge and agent; releases fix both names

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        vars(self).pop("scores", None)  # another release's may have other columns

    def __getitem__(self, challenge: str) -> Results:
        return self._results[challenge]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"{self._title}\n{as_text(self._table()).rstrip()}"

    def _repr_html_(self) -> str:
        return as_html(self._table(), self._title)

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
            # No two challenges share a seed, so their errors add in quadrature.
            down, up = (math.dist(own["score"], own[end]) / (count or 1) for end in ("low", "high"))
            rows.append([agent, mean, mean - down, mean + up, count])
        table = pd.DataFrame(rows, columns=["agent", "score", "low", "high", "challenges"])
        ranked = table.sort_values(["challenges", "score"], ascending=False)
        return ranked.sort_values(
            "agent", key=lambda names: names == RANDOM_AGENT, kind="stable", ignore_index=True
        )

    @property
    def _title(self) -> str:
        return f"Benchmark {self.suite}: 0 is random play, and 1 is no regret"

    def _table(self) -> Table:
        """A row a challenge, and a column an agent."""
        scores = self.scores.set_index(["agent", "challenge"]).to_dict("index")
        names = labels(dict.fromkeys(self._agents, ""))
        headings = ["", *self, "overall", "95% interval", "challenges"]
        columns = [list(map(TableEntry, headings))]
        for agent, mean, low, high, count in self.summary().itertuples(index=False):
            overall = [f"{mean:.2f}", f"{low:.2f} to {high:.2f}"] if count else ["n/a", "n/a"]
            entries = [_entry(scores[agent, challenge]) for challenge in self]
            foot = map(TableEntry, [*overall, f"{count} of {len(self)}"])
            columns.append([TableEntry(names[agent]), *entries, *foot])
        return Table([list(row) for row in zip(*columns, strict=True)], name_columns=1)

    def _rows(self, challenge: Challenge) -> Iterator[dict[str, Any]]:
        summary = self[challenge.name].summary().set_index("agent")

        def regret_of(agent: str) -> Estimate:
            return tuple(summary.loc[agent, ["regret", "low", "high"]])

        random = regret_of(RANDOM_AGENT)
        for agent in self._agents:
            regret = scored = (math.nan,) * 3
            if unscored := self._absences.get((challenge.name, agent)):
                (status, note), seeds, is_fragile, is_repeatable = unscored, 0, False, True
            else:
                status, regret = SCORED, regret_of(agent)
                columns = ["note", "seeds", "fragile", "repeatable"]
                note, seeds, is_fragile, is_repeatable = summary.loc[agent, columns]
                scored = (0.0, 0.0, 0.0) if agent == RANDOM_AGENT else score(regret, random)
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
                "repeatable": is_repeatable,
            }


def _entry(row: Mapping[str, Any]) -> TableEntry:
    if row["status"] != SCORED:
        return TableEntry(row["status"])
    footnotes = [] if row["repeatable"] else [UNREPEATABLE]
    return TableEntry(f"{row['score']:.2f}", footnotes=footnotes)
