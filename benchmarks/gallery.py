"""Draws docs/gallery.png: each id's fidelity functions, and its best plan for the default means."""

import argparse
import math
import tempfile
from pathlib import Path

import gymnasium
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fidelity_gym import regret
from fidelity_gym.envs import PRESETS
from fidelity_gym.models import MODELS

HORIZON = 40
COLOURS = "#0072B2", "#E69F00", "#009E73"


def draw(env_id, functions, plan):
    env = gymnasium.make(env_id, horizon=HORIZON)
    problem, means = env.unwrapped.problem, env.reset(seed=0)[1]["means"]
    for arm, f in enumerate(problem.fidelity[:, : problem.max_count]):
        # Wide to narrow, so that arms which share a function all show.
        label, plays = f"arm {arm}, mean {means[arm]:.2f}", np.arange(1, len(f) + 1)
        functions.step(plays, f, where="mid", color=COLOURS[arm], lw=4.5 - 1.7 * arm, label=label)
    functions.set(
        title=env_id, ylim=(-0.05, 1.05), xlabel=f"n: {problem.rules.n_means}", ylabel="f(n)"
    )
    functions.xaxis.label.set_size(9)
    functions.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    functions.spines[["top", "right"]].set_visible(False)

    best = regret.best_sequence(problem, means)
    lost = regret.regrets(problem, means, [0] * HORIZON)["pseudo"]
    style = {
        "cmap": ListedColormap(COLOURS),
        "vmin": 0,
        "vmax": 2,
        "edgecolors": "white",
        "lw": 0.4,
    }
    plan.pcolormesh(best.arms[None], **style)
    plan.set_axis_off()
    plan.set_title(f"best plan: {best.value:.1f}; arm 0 alone: {best.value - lost:.1f}", size=9)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="draw two, and keep nothing")
    quick = parser.parse_args().quick
    ids = [env_id for env_id, preset in PRESETS.items() if not preset.adversarial]
    ids = [env_id for env_id in ids if gymnasium.make(env_id).unwrapped.problem.has_table]
    ids.sort(key=lambda env_id: list(MODELS).index(PRESETS[env_id].model))
    if quick:
        ids = ids[:2]
    rows = math.ceil(len(ids) / 4)
    figure = Figure((13, 3.1 * rows), layout="constrained")
    for env_id, cell in zip(ids, figure.subfigures(rows, 4).flat, strict=False):
        functions, plan = cell.subplots(2, height_ratios=(8, 1))
        draw(env_id, functions, plan)
    figure.legend(
        *functions.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    with tempfile.TemporaryDirectory() as folder:
        figure.savefig(
            Path(folder if quick else Path(__file__).parents[1] / "docs", "gallery.png"), dpi=90
        )


if __name__ == "__main__":
    main()
