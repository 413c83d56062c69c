"""The benchmark's scores, from the regrets."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agents.experiments.analysis.markup import UNREPEATABLE, Table, TableEntry, as_html, as_text
from agents.experiments.analysis.names import labels, shortened
from agents.experiments.analysis.results import Results
from agents.experiments.benchmark.challenges import Challenge
from fidelity_gym._core import one_of

RANDOM_AGENT = "random"
"""The agent whose regret gives a score of 0."""

SCORED, CANNOT_PLAY, FAILED = "ok", "can't play", "failed"

_NO_DETAILS = {
    "note": "",
    "seeds": 0,
    "fragile": False,
    "repeatable": True,
    "spec": "",
    "revision": None,
    "lacks_guarantee": False,
}
"""The columns that come from a challenge's summary, as they are for an agent with no score."""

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
        return pd.DataFrame(sorted(rows, key=lambda row: order[row["agent"]])).astype(
            {"revision": "Int64"}
        )

    def summary(self, challenges: Iterable[str] | None = None) -> pd.DataFrame:
        """A row an agent, best first: its mean `score`, from `low` to `high`, on `challenges`.

        Means over different challenges can't be compared, so agents with fewer come later.
        `random` comes last.

        Args:
            challenges: count only those of these names, as `scored(agent)` gives them.
        """
        counted = [
            one_of("challenge", name, self) for name in (self if challenges is None else challenges)
        ]
        rows = []
        for agent, own in self.scores.groupby("agent", sort=False):
            own = own[(own["status"] == SCORED) & own["challenge"].isin(counted)]
            mean, count = own["score"].mean(), len(own)
            # No two challenges share a seed, so their errors add in quadrature.
            down, up = (math.dist(own["score"], own[end]) / (count or 1) for end in ("low", "high"))
            rows.append([agent, mean, mean - down, mean + up, count])
        table = pd.DataFrame(rows, columns=["agent", "score", "low", "high", "challenges"])
        ranked = table.sort_values(["challenges", "score"], ascending=False)
        return ranked.sort_values(
            "agent", key=lambda names: names == RANDOM_AGENT, kind="stable", ignore_index=True
        )

    def scored(self, agent: str) -> list[str]:
        """The challenges on which an agent has a score."""
        one_of("agent", agent, self._agents)
        return [name for name in self if (name, agent) not in self._absences]

    def on_equal_terms(self) -> dict[str, pd.DataFrame]:
        """By heading, the `summary` of all challenges, and of those of each agent that lacks some.

        Each has only the agents that are scored on all its challenges.
        """
        headings = {tuple(self): "overall"}
        for agent, short in shortened(self._agents).items():
            if own := tuple(self.scored(agent)):
                headings.setdefault(own, f"on the {len(own)} that {short} plays")
        return {
            heading: self.summary(own).query(f"challenges == {len(own)}")
            for own, heading in headings.items()
        }

    @property
    def _title(self) -> str:
        return f"Benchmark {self.suite}: 0 is random play, and 1 is no regret"

    def _table(self) -> Table:
        """A row a challenge, and a column an agent."""
        scores = self.scores.set_index(["agent", "challenge"]).to_dict("index")
        names = labels(dict.fromkeys(self._agents, ""))
        agents = self.summary()["agent"].tolist()
        rows = [[TableEntry(""), *(TableEntry(names[agent]) for agent in agents)]]
        rows += [[TableEntry(name), *(_entry(scores[a, name]) for a in agents)] for name in self]
        foot = []
        for heading, summary in self.on_equal_terms().items():
            means = {r.agent: f"{r.score:.2f}" for r in summary.itertuples()}
            ends = {r.agent: f"{r.low:.2f} to {r.high:.2f}" for r in summary.itertuples()}
            foot.append([heading, *(means.get(agent, "n/a") for agent in agents)])
            foot.append(["95% interval", *(ends.get(agent, "n/a") for agent in agents)])
        foot.append(["challenges", *(f"{len(self.scored(a))} of {len(self)}" for a in agents)])
        return Table(rows + [list(map(TableEntry, row)) for row in foot], name_columns=1)

    def _rows(self, challenge: Challenge) -> Iterator[dict[str, Any]]:
        summary = self[challenge.name].summary().set_index("agent")

        def regret_of(agent: str) -> Estimate:
            return tuple(summary.loc[agent, ["regret", "low", "high"]])

        random = regret_of(RANDOM_AGENT)
        for agent in self._agents:
            regret = scored = (math.nan,) * 3
            if unscored := self._absences.get((challenge.name, agent)):
                status, details = unscored.status, _NO_DETAILS | {"note": unscored.reason}
            else:
                status, regret = SCORED, regret_of(agent)
                details = {column: summary.loc[agent, column] for column in _NO_DETAILS}
                scored = (0.0, 0.0, 0.0) if agent == RANDOM_AGENT else score(regret, random)
            yield {
                "agent": agent,
                "challenge": challenge.name,
                **dict(zip(("score", "low", "high"), scored, strict=True)),
                **dict(zip(("regret", "regret_low", "regret_high"), regret, strict=True)),
                "random_regret": random[0],
                "notion": challenge.notion,
                "seeds": details.pop("seeds"),
                "fragile": details.pop("fragile"),
                "status": status,
                "note": details.pop("note"),
                "suite": self.suite,
                **details,
            }


def _entry(row: Mapping[str, Any]) -> TableEntry:
    if row["status"] != SCORED:
        return TableEntry(row["status"])
    footnotes = [] if row["repeatable"] else [UNREPEATABLE]
    return TableEntry(f"{row['score']:.2f}", footnotes=footnotes)
