"""Figures as files, and the one-file HTML page that shows them."""

import base64
import io
import math
from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from agents.experiments.analysis.markup import printable
from agents.experiments.analysis.results import Results
from agents.experiments.analysis.tables import footnotes, number
from agents.experiments.records import Score

_MEDIA_TYPES = {"png": "image/png", "svg": "image/svg+xml"}
_HOUSE_STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "axes.titley": 1.0,  # quicker than finding each title's place
    "grid.alpha": 0.25,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.markersize": 5,
    "savefig.dpi": 150,
    "text.hinting": "no_hinting",  # slow, and not needed at this resolution
    # Text that stays text, as journals ask.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
}


def house_style() -> AbstractContextManager[None]:
    """Our Matplotlib settings, wherever the user's style leaves the default."""
    now, default = matplotlib.rcParams, matplotlib.rcParamsDefault
    return matplotlib.rc_context({k: v for k, v in _HOUSE_STYLE.items() if now[k] == default[k]})


def image(figure: Figure, format: str) -> bytes:
    """The figure as a file's content, with at most 8,000 pixels a side."""
    dpi = matplotlib.rcParams["savefig.dpi"]
    figure.set_dpi(
        min(figure.dpi if dpi == "figure" else dpi, 8000 / max(figure.get_size_inches()))
    )
    if layout := figure.get_layout_engine():
        # Left in place, the layout would have `savefig` draw everything twice.
        layout.execute(figure)
        figure.set_layout_engine(None)
    file = io.BytesIO()
    # Half the time of the default level, for a file that is a few percent larger.
    options: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if format == "png" else {}
    figure.savefig(file, format=format, dpi="figure", **options)
    return file.getvalue()


def embedded(figure: Figure, format: str, content: bytes = b"") -> dict[str, Any]:
    """An `img` element's `src` and `width`. `content` is the figure in `format`, if it is drawn."""
    if format not in _MEDIA_TYPES:
        format, content = "svg", b""
    data = base64.b64encode(content or image(figure, format)).decode()
    width = round(100 * figure.get_figwidth())
    return {"src": f"data:{_MEDIA_TYPES[format]};base64,{data}", "width": width}


def page(template: str, played: Iterable[Results], command: str, **values: Any) -> bytes:
    """Fill a template. All text is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_printable,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = number
    environment.filters["footnotes"] = footnotes
    environment.filters["score"] = Score.of
    environment.tests["nan"] = math.isnan
    versions: dict[str, dict[str, None]] = {}
    for used in (each for results in played for each in results.versions):
        for package, version in used.items():
            versions.setdefault(package, {})[version] = None
    filled = environment.get_template(template).render(values, versions=versions, command=command)
    return filled.encode(errors="backslashreplace")


def _printable(value: Any) -> Any:
    return printable(value) if type(value) is str and not value.isprintable() else value
