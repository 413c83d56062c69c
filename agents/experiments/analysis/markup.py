"""A table as text, Markdown, LaTeX or HTML. In each, users' names stay text."""

import html
import re
from collections.abc import Sequence
from typing import NamedTuple

from agents.experiments.analysis.latex import as_latex_text


class Footnote(NamedTuple):
    """A warning about an entry of a table."""

    mark: str
    plain_mark: str  # for a terminal
    text: str
    short_text: str  # for LaTeX, where a long line would widen the table


FRAGILE = Footnote(
    "†",
    "!",
    "A few runs dominate this average, so its interval may be too narrow; use more seeds.",
    "A few runs dominate this average.",
)
UNREPEATABLE = Footnote(
    "‡",
    "?",
    "This agent's runs do not repeat: the same seed gave another result when played again.",
    "This agent's runs do not repeat.",
)
NO_GUARANTEE = Footnote(
    "§",
    "#",
    "This agent has no guarantee here: an adversary may make its regret linear.",
    "This agent has no guarantee here.",
)
BEATS_PLAN = Footnote(
    "↑",
    "^",
    "In some runs this agent beats the best plan found, so that plan is not the optimum.",
    "This agent beats the best plan found.",
)


class TableEntry(NamedTuple):
    text: str
    is_markup: bool = False  # the user wrote it as LaTeX or Markdown, so it is not escaped
    is_best: bool = False
    footnotes: Sequence[Footnote] = ()


class Table(NamedTuple):
    rows: list[list[TableEntry]]  # the headings first
    name_columns: int  # these come first, and align left
    is_wide: bool = False
    notes: Sequence[str] = ()  # how to read it; in LaTeX, that is for the caption to say
    warnings: Sequence[str] = ()  # shown in every format

    @property
    def footnotes(self) -> list[Footnote]:
        used = (footnote for row in self.rows for entry in row for footnote in entry.footnotes)
        return sorted(set(used))


def printable(text: str) -> str:
    """`text` with control characters spelt out, as in a Python string."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def as_text(table: Table) -> str:
    def written(entry: TableEntry) -> str:
        marks = ["*"] if entry.is_best else []
        marks += [footnote.plain_mark for footnote in entry.footnotes]
        return " ".join([*marks, printable(entry.text)])

    def aligned(column: int, text: str) -> str:
        return (text.ljust if column < table.name_columns else text.rjust)(widths[column])

    rows = [list(map(written, row)) for row in table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(aligned(*each) for each in enumerate(row)) for row in rows]
    return "".join(line + "\n" for line in lines + _notes(table, is_plain=True))


def as_markdown(table: Table) -> str:
    def written(entry: TableEntry) -> str:
        text = printable(entry.text)
        text = text if entry.is_markup else re.sub(r"([\\`*_\[\]<>|$~&])", r"\\\1", text)
        return _marks(entry) + (f"**{text}**" if entry.is_best else text)

    rows = [list(map(written, row)) for row in table.rows]
    rows.insert(1, ["---" if i < table.name_columns else "---:" for i in range(len(rows[0]))])
    lines = [f"| {' | '.join(row)} |" for row in rows]
    if notes := _notes(table):
        lines += ["", " ".join(notes)]
    return "".join(line + "\n" for line in lines)


def as_latex(table: Table) -> str:
    """The long table needs no package, and the wide one booktabs."""

    def mark(footnote: Footnote) -> str:
        return f"$^{as_latex_text(footnote.mark).strip('$')}$"

    def written(entry: TableEntry) -> str:
        text = printable(entry.text)
        text = text if entry.is_markup else as_latex_text(text)
        if not entry.is_markup and re.fullmatch(r"-[\d,.]+( (to|±) .*)?", entry.text):
            text = text.replace("-", "$-$")
        marks = "".join(map(mark, entry.footnotes))
        return marks + (rf"\textbf{{{text}}}" if entry.is_best else text)

    head, *body = (" & ".join(map(written, row)) + r" \\" for row in table.rows)
    top, middle, bottom = (
        (r"\toprule", r"\midrule", r"\bottomrule") if table.is_wide else [r"\hline"] * 3
    )
    columns = "l" * table.name_columns + "r" * (len(table.rows[0]) - table.name_columns)
    lines = [rf"\begin{{tabular}}{{{columns}}}", top, head, middle, *body, bottom]
    for note in [
        *map(as_latex_text, table.warnings),
        *(mark(each) + each.short_text for each in table.footnotes),
    ]:
        lines.append(rf"\multicolumn{{{len(columns)}}}{{l}}{{\footnotesize {note}}} \\")
    return "\n".join([*lines, r"\end{tabular}", ""])


def as_html(table: Table, title: str = "") -> str:
    def escaped(text: str) -> str:
        return html.escape(printable(text))

    def row(entries: list[TableEntry], tag: str) -> str:
        cells = []
        for column, entry in enumerate(entries):
            text = f"<b>{escaped(entry.text)}</b>" if entry.is_best else escaped(entry.text)
            side = "left" if column < table.name_columns else "right"
            cells.append(f'<{tag} style="text-align: {side}">{_marks(entry)}{text}</{tag}>')
        return f"<tr>{''.join(cells)}</tr>"

    head, *body = table.rows
    lines = [
        # These classes stop a notebook from typesetting a name such as "$x$".
        '<div class="tex2jax_ignore mathjax_ignore">',
        *([f"<p><b>{escaped(title)}</b></p>"] if title else []),
        f"<table><thead>{row(head, 'th')}</thead><tbody>",
        *(row(entries, "td") for entries in body),
        "</tbody></table>",
        *(f"<p>{escaped(note)}</p>" for note in _notes(table)),
        "</div>",
    ]
    return "".join(line + "\n" for line in lines)


def _marks(entry: TableEntry) -> str:
    return "".join(f"{footnote.mark} " for footnote in entry.footnotes)


def _notes(table: Table, is_plain: bool = False) -> list[str]:
    notes = list(table.notes)
    if table.is_wide:
        notes[0] += " * marks the best learner." if is_plain else " The best learner is in bold."
    footnotes = [f"{f.plain_mark if is_plain else f.mark} {f.text}" for f in table.footnotes]
    return [*notes, *table.warnings, *footnotes]


WRITERS = {"text": as_text, "markdown": as_markdown, "latex": as_latex, "html": as_html}
