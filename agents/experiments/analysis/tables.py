"""A summary as text, Markdown, LaTeX or CSV. In each, users' names stay text."""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping

import pandas as pd

from fidelity_gym._core import one_of

Rows = list[list[str]]

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's closing \\, these two would be read as its options.
    "[": "{[}",
    "*": "{*}",
} | {symbol: "\\" + symbol for symbol in "&%$#_{}"}


def format_table(summary: pd.DataFrame, format: str) -> str:
    if one_of("table format", format, [*_WRITERS, "csv"]) == "csv":
        return summary.map(_inert).to_csv(index=False, lineterminator="\n")
    columns = _columns(summary)
    rows = [list(map(printable, row)) for row in (columns, *zip(*columns.values(), strict=True))]
    return _WRITERS[format](rows, list(columns).index("agent") + 1)


def label(name: str, note: str) -> str:
    return printable(f"{name} ({note})" if note else name)


def labels(notes: Mapping[str, str]) -> dict[str, str]:
    """Each name with its note. A long name loses its middle, unless that tells it from another."""
    short = {name: shortened(name) for name in notes}
    uses = Counter(short.values())
    return {name: label(name if uses[cut] > 1 else cut, notes[name]) for name, cut in short.items()}


def shortened(name: str, width: int = 40) -> str:
    if len(name) > width:
        name = re.sub(r"[^=:,]*[/\\]", "…/", name)  # the folders of a path
    return name if len(name) <= width else f"{name[: width // 2 - 1]}…{name[-width // 2 :]}"


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _inert(value: object) -> object:
    """A spreadsheet would run a text cell that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]", value) else value


def _columns(summary: pd.DataFrame) -> dict[str, list[str]]:
    def numbers(name: str) -> list[str]:
        return [_number(value) for value in summary[name]]

    def intervals(prefix: str) -> list[str]:
        ends = zip(numbers(prefix + "low"), numbers(prefix + "high"), strict=True)
        return [f"{low} to {high}" if low else "n/a" for low, high in ends]

    columns = {}
    if "series" in summary:
        columns = {"series": list(summary["series"]), "T": [f"{t:,}" for t in summary["horizon"]]}
    return columns | {
        "agent": list(map(label, summary["agent"], summary["note"])),
        "seeds": [f"{seeds:,}" for seeds in summary["seeds"]],
        "notion": list(summary["notion"]),
        "mean regret": numbers("regret"),
        "95% interval": intervals(""),
        "behind best": numbers("behind"),
        "paired 95% interval": intervals("behind_"),
    }


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:z,.{2 if abs(value) < 10 else 1}f}"


def _text(rows: Rows, left: int) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligned = (
        [(cell.ljust if i < left else cell.rjust)(widths[i]) for i, cell in enumerate(row)]
        for row in rows
    )
    return "".join("  ".join(row) + "\n" for row in aligned)


def _markdown(rows: Rows, left: int) -> str:
    rows = [[re.sub(r"([\\`*_\[\]<>|$~&])", r"\\\1", cell) for cell in row] for row in rows]
    rows.insert(1, ["---"] * left + ["---:"] * (len(rows[0]) - left))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _latex(rows: Rows, left: int) -> str:
    head, *body = (
        " & ".join(c.translate(str.maketrans(_LATEX)) for c in row) + r" \\" for row in rows
    )
    opening = r"\begin{tabular}{" + "l" * left + "r" * (len(rows[0]) - left) + "}"
    return "\n".join([opening, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


_WRITERS: dict[str, Callable[[Rows, int], str]] = {
    "text": _text,
    "markdown": _markdown,
    "latex": _latex,
}
