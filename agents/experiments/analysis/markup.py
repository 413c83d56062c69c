"""Rows of cells as text, Markdown or LaTeX. In each, users' names stay text."""

import re
from typing import NamedTuple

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
_LATEX |= {"±": r"$\pm$", "…": r"\dots{}"}


class TableEntry(NamedTuple):
    text: str
    is_markup: bool = False
    is_best: bool = False
    is_fragile: bool = False


class Table(NamedTuple):
    rows: list[list[TableEntry]]  # the headings first
    left: int  # how many columns hold names, and so align left
    is_wide: bool


_FRAGILE = "A few runs carry this average, so its interval is too narrow; use more seeds."
_WIDE = "Average regret ± half its 95% interval."


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def as_text(table: Table) -> str:
    def written(cell: TableEntry) -> str:
        return "* " * cell.is_best + "! " * cell.is_fragile + printable(cell.text)

    rows = [list(map(written, row)) for row in table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligned = (
        [(cell.ljust if i < table.left else cell.rjust)(widths[i]) for i, cell in enumerate(row)]
        for row in rows
    )
    notes = _notes(table, "* marks the best learner.", "!")
    return "".join(line + "\n" for line in [*map("  ".join, aligned), *notes])


def as_markdown(table: Table) -> str:
    def written(cell: TableEntry) -> str:
        text = printable(cell.text)
        text = text if cell.is_markup else re.sub(r"([\\`*_\[\]<>|$~&])", r"\\\1", text)
        return "† " * cell.is_fragile + (f"**{text}**" if cell.is_best else text)

    rows = [list(map(written, row)) for row in table.rows]
    rows.insert(1, ["---"] * table.left + ["---:"] * (len(rows[0]) - table.left))
    notes = " ".join(_notes(table, "The best learner is in bold.", "†"))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows) + f"\n{notes}\n" * bool(notes)


def as_latex(table: Table) -> str:
    """The long table needs no package, and the wide one booktabs."""

    def written(cell: TableEntry) -> str:
        text = printable(cell.text)
        text = text if cell.is_markup else text.translate(str.maketrans(_LATEX))
        if not cell.is_markup and re.fullmatch(r"-[\d,.]+( .*)?", cell.text):
            text = "$-$" + text[1:]
        return r"$^\dagger$" * cell.is_fragile + (rf"\textbf{{{text}}}" if cell.is_best else text)

    head, *body = (" & ".join(map(written, row)) + r" \\" for row in table.rows)
    top, middle, bottom = (
        (r"\toprule", r"\midrule", r"\bottomrule") if table.is_wide else [r"\hline"] * 3
    )
    columns = "l" * table.left + "r" * (len(table.rows[0]) - table.left)
    lines = [rf"\begin{{tabular}}{{{columns}}}", top, head, middle, *body, bottom]
    if _has_fragile(table):
        note = r"\footnotesize $^\dagger$A few runs carry this average."
        lines.append(rf"\multicolumn{{{len(columns)}}}{{l}}{{{note}}} \\")
    return "\n".join([*lines, r"\end{tabular}", ""])


def _notes(table: Table, best: str, mark: str) -> list[str]:
    return [f"{_WIDE} {best}"] * table.is_wide + [f"{mark} {_FRAGILE}"] * _has_fragile(table)


def _has_fragile(table: Table) -> bool:
    return any(cell.is_fragile for row in table.rows for cell in row)


WRITERS = {"text": as_text, "markdown": as_markdown, "latex": as_latex}
