"""The finished runs of one comparison, with their summary and tables."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from agents._runtime.trainable import trained_on_instance
from agents.experiments.analysis.ranking import Totals, best_learner, summary_frame, summary_row
from agents.experiments.analysis.replays import Replays
from agents.experiments.analysis.tables import format_table, wrapper_warnings
from agents.experiments.records import REWARD, Score
from fidelity_gym._core import one_of


class Results(Replays):
    """The runs of one comparison. Rows are ordered by agent, as given, and then by seed.

    Attributes:
        settings: what was played: `env`, `horizon`, `n_arms`, `notion`, `arm_names` and more.
        folder: where the runs are stored, or None.

    Examples:
        >>> from agents.experiments import compare
        >>> results = compare("LoyaltyCoupon-v0", ["random"], seeds=3, env_kwargs={"horizon": 20})
        >>> results.final.columns.tolist(), len(results.final)
        (['agent', 'seed', 'reward', 'regret'], 3)
    """

    def __repr__(self) -> str:
        return f"{self.title}\n{self.table()}"

    def _repr_html_(self) -> str:
        return self.table("html", title=self.title)

    def totals(self, notion: str | None = None) -> list[Totals]:
        """What `summary` is made from: for each agent, arrays with an entry a seed."""
        notion = one_of("notion", notion or self.ranked_by, dict.fromkeys([*self.notions, REWARD]))
        return [
            Totals(
                agent=name,
                note=(described := self._header.agents[name]).note,
                score=Score.of(notion),
                seeds=runs.seeds,
                values=self._values(runs, notion),
                rewards=runs.rewards,
                bonuses=None if self.changes_rewards else runs.bonuses,
                knows_more=described.knows_more or trained_on_instance(described.note),
                repeatable=described.repeats,
                train_seeds=len(described.trainings),
                spec=described.spec,
                revision=described.revision,
                lacks_guarantee=described.lacks_guarantee,
            )
            for name, runs in self._runs.items()
        ]

    def summary(self, *, notion: str | None = None) -> pd.DataFrame:
        """A row an agent: its average `regret`, with a 95% interval from `low` to `high`.

        Under the notion "reward", `regret` is NaN, and every statistic is of the total `reward`.

        - `behind`, from `behind_low` to `behind_high`: how much worse it is than the best learner,
          seed by seed. Pairing cancels the luck that they share.
        - `q05`, `median`, `q95`, `worst`, and `iqm`, the mean of the middle half: of single runs.
        - `reward`, which is `base_reward` plus `fidelity_reward`: the average totals.
        - `fragile`: a few runs dominate the average, so use more seeds. See `rests_on_few`.
        - `repeatable`: False if a seed gave another result when it was played again.
        - `train_seeds`: with several, the intervals cover the luck of the training too.
        - `spec`: for a name such as "auto", the algorithm and parameters that reproduce the row.
          `note` has that algorithm's name alone, and `revision` its revision.
        - `lacks_guarantee`: the rewards are adversarial, and the agent has no defence against that.
        - `lower_bound`: the true regret may be higher. `beats_plan` says that it certainly is.

        With one seed, intervals are NaN.

        Args:
            notion: one of `notions`, or "reward". The default is `ranked_by`.
        """
        agents = self.totals(notion)
        best = [best_learner(agents)] * len(agents) if agents else []
        return summary_frame(list(map(summary_row, agents, best)))

    def table(self, format: str = "text", *, notion: str | None = None, **options: Any) -> str:
        """The summary as "text", "markdown", "latex", "html" or "csv". See `SweepResults.table`."""
        notions = table_notions(self, notion, options)
        summary = pd.concat([self.summary(notion=each) for each in notions], ignore_index=True)
        if options.get("layout") == "wide":
            summary["series"] = self.settings["env"]
        warnings = wrapper_warnings(self.changes_rewards, notion)
        return format_table(summary, format, warnings=warnings, **options)


def table_notions(results: Results, notion: str | None, options: Mapping[str, Any]) -> list[str]:
    """Unless one is asked for, a long table shows every notion, and a wide one the first."""
    if notion or results.changes_rewards or options.get("layout") == "wide":
        return [notion or results.ranked_by]
    return results.notions
