"""Writing a folder's tables, figures and page."""

import inspect
import os
import warnings
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from agents.experiments.analysis.example_runs import ExampleRuns
from agents.experiments.analysis.names import shortened
from agents.experiments.analysis.results import Results
from agents.experiments.analysis.sweeps import RANKED_TOGETHER, SweepResults
from agents.experiments.analysis.tables import caveats, measured, wrapper_warnings
from agents.experiments.figures.arm_colours import ArmColours
from agents.experiments.figures.drawing import Labeller, cells
from agents.experiments.figures.page import embedded, house_style, image, page
from agents.experiments.figures.plots import default_axis, draw_curves, draw_scaling, plot_regret
from agents.experiments.figures.problem import draw_problem
from agents.experiments.figures.run import draw_runs
from agents.experiments.figures.spread import plot_plays
from agents.experiments.records import Score
from agents.experiments.storing.files import folder_path, write_atomically
from fidelity_gym import Problem
from fidelity_gym._core import one_of

_TABLES = {"csv": "csv", "md": "markdown", "tex": "latex"}
_MAX_PANELS, _SAMPLE_PANELS = 12, 6
_MAX_TABLE_ROWS = 200

_Contents = tuple[dict[str, Figure], dict[str, Any]]
"""A page's figures by name, and the other values for its template."""


def report(
    results: Results | SweepResults,
    folder: str | os.PathLike[str],
    format: str = "png",
    *,
    command: str = "",
) -> list[Path]:
    """Write the summary as CSV, Markdown and LaTeX, the figures, and `report.html`.

    The page is one file that needs no network. A comparison has the figures `regret` and `plays`,
    and `problem` and `run` where the runs can be replayed. Your own code is run for that only if
    these results were given it, by `compare` or `with_code`. A sweep has `regret` and `scaling`,
    which show six of their panels if there are more than twelve.

    Args:
        results: a comparison or a sweep.
        folder: where to write. It is made if it is missing.
        format: of the figures: "png", "pdf" or "svg".
        command: what the page shows as the way to repeat it.

    Returns:
        The paths of the tables and the figures.

    Examples:
        >>> import tempfile
        >>> from agents.experiments import compare
        >>> results = compare("LoyaltyCoupon-v0", ["random"], 2, {"horizon": 20})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     print(*(path.name for path in report(results, folder, "svg")))
        summary.csv summary.md summary.tex regret.svg plays.svg problem.svg run.svg
    """
    one_of("figure format", format, ("png", "pdf", "svg"))
    folder, shown, is_sweep = folder_path(folder), cells(results), isinstance(results, SweepResults)
    with house_style():
        figures, values = (
            _sweep(results) if isinstance(results, SweepResults) else _compare(results)
        )
        images = {name: image(figure, format) for name, figure in figures.items()}
        on_page = [name for name in figures if name != "plays" or values["shows_plays"]]
        inline = {name: embedded(figures[name], format, images[name]) for name in on_page}
    files = {f"summary.{suffix}": results.table(kind).encode() for suffix, kind in _TABLES.items()}
    files |= {f"{name}.{format}": content for name, content in images.items()}
    scores = list(dict.fromkeys(Score.of(cell.ranked_by) for cell in shown.values()))
    html = page(
        "sweep.html" if is_sweep else "compare.html",
        shown.values(),
        command,
        figures=inline,
        scores=scores,
        quantity=measured(scores),
        caveats=caveats(scores),
        warnings=wrapper_warnings(any(cell.changes_rewards for cell in shown.values())),
        **values,
    )
    if not is_sweep:
        _warn_of_lost_figures(folder, figures)
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in (files | {"report.html": html}).items():
        write_atomically(folder / name, content)
    return [folder / name for name in files]


def _compare(results: Results) -> _Contents:
    settings = results.settings
    figures = {"regret": plot_regret(results), "plays": plot_plays(results)}
    example, why_not = None, "it needs your own code, which a folder doesn't hold"
    if results.can_replay():
        try:
            example = ExampleRuns(results, list(results.notes)).replay(only_given_code=True)
        except ValueError as error:
            why_not = str(error)
    if example:
        figures["problem"] = draw_problem(example)
    if example and example.runs:
        figures["run"] = draw_runs(example, Labeller())
    return figures, {
        "cell": results,
        "rows": results.summary().to_dict("records"),
        "example": example,
        "rule": example and _rule(example.problem),
        "is_fixed": "instances" not in settings and isinstance(settings.get("means"), list),
        "why_no_example": why_not,
        "colours": example and ArmColours(example),
        "shows_plays": not example or bool(example.left_out),
    }


def _rule(problem: Problem) -> str:
    """The first paragraph of the docstring of a user's model, or else of its `advance`."""
    if problem.rules.is_built_in:
        return ""
    text = type(problem.rules).__doc__ or problem.history().advance.__doc__ or ""
    return " ".join(inspect.cleandoc(text).partition("\n\n")[0].split())


def _warn_of_lost_figures(folder: Path, figures: dict[str, Figure]) -> None:
    names = ("problem", "run")
    if lost := [name for name in names if name not in figures and any(folder.glob(f"{name}.*"))]:
        warnings.warn(
            f"{folder} has figures that the new report.html lacks: {', '.join(lost)}. If they need "
            "your own code, run the comparison again, which reuses the stored runs",
            stacklevel=3,
        )


def _sweep(results: SweepResults) -> _Contents:
    """Figures and details are of a few cells, so that the page stays short and quick to make."""
    summary, by_title = results.summary(), cells(results)
    titles = dict(zip(results, by_title, strict=True))
    rows: dict[str, list[Any]] = {title: [] for title in by_title}
    for row in summary.to_dict("records"):
        rows[titles[row["series"], row["horizon"]]].append(row)
    # The values of an agent's parameter are listed next to each other.
    played = [titles[cell] for group in results.problems for cell in group if rows[titles[cell]]]
    detailed = {title: by_title[title] for title in _drawn(played)}
    figures, series = {"regret": draw_curves(detailed, Labeller())}, []
    if x := default_axis(results):
        along_x = summary if x == "horizon" else results.summary(x)
        series = along_x["series"].unique().tolist()
        is_drawn = along_x["series"].isin(_drawn(series))
        figures["scaling"] = draw_scaling(along_x[is_drawn], x, Labeller())
    return figures, {
        "cell_count": len(results),
        "series_count": len(series),
        "series_drawn": len(_drawn(series)),
        "rows": rows,
        "listed": _evenly_spaced(played, _MAX_TABLE_ROWS),
        "detailed": detailed,
        "names": shortened(summary["agent"]),
        "ranked_together": RANKED_TOGETHER if len(results.problems) < len(results) else "",
    }


def _drawn(panels: list[str]) -> list[str]:
    return panels if len(panels) <= _MAX_PANELS else _evenly_spaced(panels, _SAMPLE_PANELS)


def _evenly_spaced(items: list[str], most: int) -> list[str]:
    """At most `most` of them, the first and the last included."""
    if len(items) <= most:
        return items
    return [items[round(i * (len(items) - 1) / (most - 1))] for i in range(most)]
