"""Writing a folder's tables and figures."""

import io
import os
from pathlib import Path

import matplotlib

from agents.experiments.analysis.results import Results
from agents.experiments.analysis.sweeps import SweepResults
from agents.experiments.figures.plots import plot_plays, plot_regret, plot_scaling
from agents.experiments.storing.files import write_atomically
from fidelity_gym._core import one_of

_TABLES = {"csv": "csv", "md": "markdown", "tex": "latex"}
_EDITABLE_TEXT = {"pdf.fonttype": 42, "svg.fonttype": "none"}


def report(
    results: Results | SweepResults, folder: str | os.PathLike[str], format: str = "png"
) -> list[Path]:
    """Write the summary as CSV, Markdown and LaTeX, and the figures as "png", "pdf" or "svg".

    The figures are `regret`, and `plays` for a comparison or `scaling` for a sweep over horizons.
    Returns the paths.
    """
    one_of("figure format", format, ("png", "pdf", "svg"))
    figures = {"regret": plot_regret(results)}
    if isinstance(results, Results):
        figures["plays"] = plot_plays(results)
    elif len({series for series, _ in results}) < len(results):
        figures["scaling"] = plot_scaling(results)

    files = {f"summary.{suffix}": results.table(kind).encode() for suffix, kind in _TABLES.items()}
    for name, figure in figures.items():
        image = io.BytesIO()
        with matplotlib.rc_context(_EDITABLE_TEXT):  # type: ignore[arg-type]
            figure.savefig(image, format=format, dpi=min(150, 8000 / max(figure.get_size_inches())))
        files[f"{name}.{format}"] = image.getvalue()
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        write_atomically(Path(folder, name), content)
    return [Path(folder, name) for name in files]
