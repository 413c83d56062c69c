"""A colour for each arm, shared by the pictures of one seed."""

import numpy as np
from matplotlib import rcParams
from matplotlib.colors import to_hex
from matplotlib.patches import Patch

from agents.experiments.analysis.example_runs import ExampleRuns
from agents.experiments.analysis.names import shortened
from agents.experiments.figures.drawing import Labeller, Phrase, has_own_colours

GREY = "#c4c8cc"
_COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#999933",
    "#882255",
    "#7F6FC4",
    "#8C6D31",
)


class ArmColours:
    """If there are more arms than colours, those that are played most get one. The rest are grey.

    Attributes:
        coloured: the colour of each arm that has its own, in the order of the arms.
        names: each arm's name, cut to fit a legend.
    """

    def __init__(self, example: ExampleRuns) -> None:
        palette = rcParams["axes.prop_cycle"].by_key().get("color") if has_own_colours() else None
        palette, n_arms = palette or _COLOURS, example.problem.n_arms
        arms = list(range(n_arms))
        if n_arms > len(palette):
            runs = [run for run in (example.plan, *example.runs.values()) if run]
            plays = np.max([np.zeros(n_arms), *(run.counts.sum(axis=0) for run in runs)], axis=0)
            arms = sorted(np.argsort(-plays, kind="stable")[: len(palette)].tolist())
        self.coloured = {arm: to_hex(colour) for arm, colour in zip(arms, palette, strict=False)}
        self.has_grey = len(arms) < n_arms
        self._given_names = example.results.settings["arm_names"]
        short = shortened([self._given_names[arm] for arm in arms], 24)
        self.names = {arm: short[self._given_names[arm]] for arm in arms}

    def __getitem__(self, arm: int) -> str:
        return self.coloured.get(arm, GREY)

    def legend(self, label: Labeller) -> dict[Patch, Phrase]:
        entries = {
            Patch(color=colour): label(self._given_names[arm], self.names[arm])
            for arm, colour in self.coloured.items()
        }
        if self.has_grey:
            entries[Patch(color=GREY)] = label("other arms")
        return entries
