"""A benchmark's scores.csv and report.html."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from agents.experiments.analysis.markup import printable
from agents.experiments.analysis.names import shortened
from agents.experiments.analysis.results import Results
from agents.experiments.analysis.tables import as_csv
from agents.experiments.benchmark.scoring import SCORED, BenchResults
from agents.experiments.figures.page import embedded, house_style, page
from agents.experiments.figures.plots import plot_regret
from agents.experiments.storing.files import write_atomically


def write(results: BenchResults, folder: Path, command: str) -> None:
    write_atomically(folder / "scores.csv", as_csv(results.scores).encode())
    scores = {name: rows.set_index("agent") for name, rows in results.scores.groupby("challenge")}
    with house_style():
        curves = {name: embedded(_curves(results[name], scores[name]), "svg") for name in results}
    html = page(
        "bench.html",
        results.values(),
        command,
        bench=results,
        names=shortened(results.scores["agent"]),
        overall=results.summary().to_dict("records"),
        means={title: rows.to_dict("records") for title, rows in results.on_equal_terms().items()},
        scores={name: rows.to_dict("index") for name, rows in scores.items()},
        curves=curves,
    )
    write_atomically(folder / "report.html", html)


def _curves(results: Results, scores: pd.DataFrame) -> Figure:
    """The regret curves of a challenge, on log axes because the score is logarithmic."""
    labels = {agent: printable(label) for agent, label in shortened(results.notes).items()}
    for agent in labels:
        if scores.loc[agent, "status"] != SCORED:
            labels[agent] += ", finished runs only"
    figure = plot_regret(results, labels=labels | {results.title: ""})
    (panel,) = figure.axes
    panel.set_xscale("log")
    panel.set_yscale("symlog", linthresh=1, linscale=0.5)
    panel.set_ylim(min(0, *(line.get_ydata().min() for line in panel.lines)), None)  # type: ignore[union-attr]
    return figure
