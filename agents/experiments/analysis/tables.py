"""A summary as a table: a row for each agent, or a row for each cell and a column an agent."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from agents.experiments.analysis.markup import (
    BEATS_PLAN,
    FRAGILE,
    NO_GUARANTEE,
    UNREPEATABLE,
    WRITERS,
    Footnote,
    Table,
    TableEntry,
    as_html,
)
from agents.experiments.analysis.names import label, shortened
from agents.experiments.analysis.ranking import averages, scores_in
from agents.experiments.records import REWARD, Score
from fidelity_gym._core import one_of

Row = Mapping[str, Any]
_Rename = Callable[[str, str], TableEntry]
"""From a name and its default text to an entry, which has the user's label if there is one."""

_FLAGS = {
    "fragile": (False, FRAGILE),
    "repeatable": (True, UNREPEATABLE),
    "lacks_guarantee": (False, NO_GUARANTEE),
    "beats_plan": (False, BEATS_PLAN),
}
"""For some columns of a summary: the usual value, and the footnote of a row that has the other."""
_SYMBOLS = {"series": "environment", "horizon": "T", "n_arms": "K"}


def format_table(
    summary: pd.DataFrame,
    format: str,
    *,
    layout: str = "long",
    labels: Mapping[str, str] | None = None,
    mathtext: bool = False,
    keys: Sequence[str] = (),
    title: str = "",
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> str:
    """See `SweepResults.table`.

    `keys` are the columns that tell the wide layout's rows apart, beside `series`. `notes` and
    `warnings` are those of a `Table`, and `title` is for HTML.
    """
    one_of("table format", format, [*WRITERS, "csv"])
    is_wide, renamed = one_of("layout", layout, ["long", "wide"]) == "wide", dict(labels or {})

    def rename(name: str, default: str) -> TableEntry:
        return TableEntry(str(renamed.get(name, default)), mathtext and name in renamed)

    if format == "csv":
        shown = summary.copy()
        for column in {"series", "agent"} & set(shown):
            shown[column] = [renamed.get(name, name) for name in shown[column]]
        shown = _wide_frame(shown, keys) if is_wide else shown
        return as_csv(shown.rename(columns=lambda name: renamed.get(name, name)))
    table = _wide(summary, keys, rename) if is_wide else _long(summary, rename, format != "latex")
    table = table._replace(
        notes=[*table.notes, *notes], warnings=[*warnings, *caveats(scores_in(summary))]
    )
    return as_html(table, title) if format == "html" else WRITERS[format](table)


def as_csv(frame: pd.DataFrame) -> str:
    return (
        frame.map(_no_formula)
        .rename(columns=_no_formula)
        .to_csv(None, index=False, lineterminator="\n")
    )


def decimals(value: float) -> int:
    """One or two; or for a small number that is more than rounding, enough to show two digits."""
    if 1e-9 < abs(value) < 0.01:
        return 1 - math.floor(math.log10(abs(value)))
    return 2 if abs(value) < 10 else 1


def number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:z,.{decimals(value)}f}"


def measured(scores: Iterable[Score]) -> str:
    """What these measure: "regret", "reward" or "regret or reward"."""
    return " or ".join(sorted({score.column for score in scores})) or "regret"


def wrapper_warnings(changes_rewards: bool, notion: str | None = None) -> list[str]:
    """What a table or a page of `notion` must say if a wrapper changed the rewards."""
    if not changes_rewards:
        return []
    if notion in (None, REWARD):
        return ["A wrapper changes the rewards, so agents are ranked by the reward they received."]
    return ["A wrapper changes the rewards, and regret is that under the unchanged ones."]


def caveats(scores: Iterable[Score]) -> list[str]:
    """What a table or a page of these scores must say."""
    bounds = (score.notion for score in scores if score.is_lower_bound)
    return [f"Regret under {notion} is a lower bound on the true regret." for notion in bounds]


def footnotes(row: Row) -> list[Footnote]:
    """Those of a summary's row."""
    return [note for column, (usual, note) in _FLAGS.items() if row.get(column, usual) != usual]


def _no_formula(value: object) -> object:
    """A spreadsheet would run a text cell that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]", value) else value


def _long(summary: pd.DataFrame, rename: _Rename, with_spread: bool) -> Table:
    def numbers(name: str) -> list[TableEntry]:
        return [TableEntry(number(value)) for value in summary[name]]

    def intervals(prefix: str) -> list[TableEntry]:
        ends = zip(numbers(prefix + "low"), numbers(prefix + "high"), strict=True)
        return [
            TableEntry(f"{low.text} to {high.text}" if low.text else "n/a") for low, high in ends
        ]

    rows, short = summary.to_dict("records"), shortened(summary["agent"])
    scores = scores_in(summary)
    columns = {}
    if "series" in summary:
        series = shortened(summary["series"], 64)
        columns["series"] = [rename(name, series[name]) for name in summary["series"]]
        columns["T"] = [TableEntry(f"{horizon:,}") for horizon in summary["horizon"]]
    columns["agent"] = [
        rename(r["agent"], label(short[r["agent"]], r["spec"] or r["note"])) for r in rows
    ]
    name_columns = len(columns)
    if summary["revision"].notna().any():
        columns["revision"] = [TableEntry(_value(revision)) for revision in summary["revision"]]
    columns["seeds"] = [TableEntry(f"{seeds:,}") for seeds in summary["seeds"]]
    columns["notion"] = list(map(TableEntry, summary["notion"]))
    columns[f"average {measured(scores)}"] = [
        TableEntry(number(average), footnotes=footnotes(row))
        for average, row in zip(averages(summary), rows, strict=True)
    ]
    columns["95% interval"] = intervals("")
    if (summary["train_seeds"] > 1).any():
        columns["iqm"] = numbers("iqm")
    if with_spread:
        bad_tail = f"q{max((score.bad_tail for score in scores), default=95):02}"
        columns |= {name: numbers(name) for name in ("median", bad_tail, "worst")}
    columns["behind best"] = numbers("behind")
    columns["paired 95% interval"] = intervals("behind_")
    head, body = [rename(name, name) for name in columns], zip(*columns.values(), strict=True)
    return Table([head, *map(list, body)], name_columns)


def _wide_rows(summary: pd.DataFrame, keys: Sequence[str]) -> list[tuple[Any, dict[str, Row]]]:
    """For each cell, the values that name it, and each agent's row of the summary."""
    groups = summary.groupby(["series", *keys, "notion"], sort=False, dropna=False)
    return [(name, {row["agent"]: row for row in own.to_dict("records")}) for name, own in groups]


def _wide(summary: pd.DataFrame, keys: Sequence[str], rename: _Rename) -> Table:
    agents, series = shortened(summary["agent"], 24), shortened(summary["series"], 64)
    head = [rename(key, _SYMBOLS.get(key, key)) for key in ("series", *keys, "notion")]
    rows = [head + [rename(name, short) for name, short in agents.items()]]
    for (name, *values), own in _wide_rows(summary, keys):
        start = [rename(name, series[name]), *(rename(text, text) for text in map(_value, values))]
        rows.append(start + [_estimate(own[a]) if a in own else TableEntry("") for a in agents])
    note = f"Average {measured(scores_in(summary))} ± half its 95% interval."
    return Table(rows, len(head), is_wide=True, notes=[note])


def _wide_frame(summary: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    summary = summary.assign(average=averages(summary))
    columns = ["average", "low", "high", "fragile"]
    columns += [
        c for c, (usual, _) in _FLAGS.items() if c not in columns and any(summary[c] != usual)
    ]
    if summary["lower_bound"].any():
        columns.append("lower_bound")
    parts = [(agent, column) for agent in summary["agent"].unique() for column in columns]
    rows = [
        [*name, " and ".join(agent for agent, row in own.items() if _is_best(row))]
        + [own.get(agent, {}).get(column) for agent, column in parts]
        for name, own in _wide_rows(summary, keys)
    ]
    names = [agent if column == "average" else f"{agent} {column}" for agent, column in parts]
    return pd.DataFrame(rows, columns=["series", *keys, "notion", "best", *names])


def _estimate(row: Row) -> TableEntry:
    mean = row[Score.of(row["notion"]).column]
    half_width = row["high"] - mean
    text = number(mean) + ("" if math.isnan(half_width) else f" ± {half_width:,.{decimals(mean)}f}")
    return TableEntry(text, is_best=_is_best(row), footnotes=footnotes(row))


def _is_best(row: Row) -> bool:
    return bool(row["behind"] == 0)


def _value(value: Any) -> str:
    if isinstance(value, str | bool):
        return str(value)
    return "" if pd.isna(value) else f"{value:,.12g}"
