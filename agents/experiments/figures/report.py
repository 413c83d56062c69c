"""Writing a folder's tables, figures and page."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from agents.experiments.analysis.results import Results
from agents.experiments.analysis.sweeps import SweepResults
from agents.experiments.analysis.tables import shortened
from agents.experiments.figures.drawing import cells
from agents.experiments.figures.page import embedded, house_style, image, page
from agents.experiments.figures.plots import default_axis, plot_regret, plot_scaling
from agents.experiments.figures.runs import plot_plays
from agents.experiments.storing.files import write_atomically
from fidelity_gym._core import one_of

_TABLES = {"csv": "csv", "md": "markdown", "tex": "latex"}


def report(
    results: Results | SweepResults,
    folder: str | os.PathLike[str],
    format: str = "png",
    *,
    command: str = "",
) -> list[Path]:
    """Write the summary as CSV, Markdown and LaTeX, and the figures as "png", "pdf" or "svg".

    The figures are `regret`, and `plays` for a comparison or `scaling` for a sweep with a grid.
    Returns their paths and the tables'. Beside them, `report.html` shows it all on one page that
    needs no network, with `command` as the way to repeat it.
    """
    one_of("figure format", format, ("png", "pdf", "svg"))
    shown = cells(results)
    with house_style():
        figures = _figures(results)
        images = {name: image(figure, format) for name, figure in figures.items()}
        inline = {name: embedded(figures[name], format, images[name]) for name in figures}
    files = {f"summary.{suffix}": results.table(kind).encode() for suffix, kind in _TABLES.items()}
    files |= {f"{name}.{format}": content for name, content in images.items()}
    html = page(
        "compare.html" if isinstance(results, Results) else "sweep.html",
        shown.values(),
        command,
        cells=shown,
        rows={title: cell.summary().to_dict("records") for title, cell in shown.items()},
        names=shortened(agent for cell in shown.values() for agent in cell.notes),
        figures=inline,
    )
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, content in (files | {"report.html": html}).items():
        write_atomically(Path(folder, name), content)
    return [Path(folder, name) for name in files]


def _figures(results: Results | SweepResults) -> dict[str, Figure]:
    figures = {"regret": plot_regret(results)}
    if isinstance(results, Results):
        figures["plays"] = plot_plays(results)
    elif default_axis(results):
        figures["scaling"] = plot_scaling(results)
    return figures
