"""A summary as a table: a row for each agent, or a row for each cell and a column an agent."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from agents.experiments.analysis.markup import WRITERS, Table, TableEntry, printable
from fidelity_gym._core import one_of

_Namer = Callable[[str, str], TableEntry]

_SYMBOLS = {"series": "environment", "horizon": "T", "n_arms": "K"}
_FOLDERS = re.compile(r"[^=:,]*[/\\]")


def format_table(
    summary: pd.DataFrame,
    format: str,
    *,
    layout: str = "long",
    labels: Mapping[str, str] | None = None,
    mathtext: bool = False,
    keys: Sequence[str] = (),
) -> str:
    """`keys` are the columns that tell the wide layout's rows apart, beside `series`."""
    one_of("table format", format, [*WRITERS, "csv"])
    is_wide, renamed = one_of("layout", layout, ["long", "wide"]) == "wide", dict(labels or {})

    def named(name: str, default: str) -> TableEntry:
        return TableEntry(str(renamed.get(name, default)), mathtext and name in renamed)

    if format == "csv":
        shown = summary.assign(
            **{
                k: [renamed.get(n, n) for n in summary[k]]
                for k in ("series", "agent")
                if k in summary
            }
        )
        shown = _wide_frame(shown, keys) if is_wide else shown
        inert = shown.map(_inert).rename(columns=lambda name: _inert(renamed.get(name, name)))
        return inert.to_csv(index=False, lineterminator="\n")
    table = _wide(summary, keys, named) if is_wide else _long(summary, named, format != "latex")
    return WRITERS[format](table)


def label(name: str, note: str) -> str:
    return printable(f"{name} ({note})" if note else name)


def labels(notes: Mapping[str, str]) -> dict[str, str]:
    """Each name, shortened, with its note."""
    return {name: label(short, notes[name]) for name, short in shortened(notes).items()}


def shortened(names: Iterable[str], width: int = 40) -> dict[str, str]:
    """A long name loses its path's folders and then its middle, as far as it stays distinct."""
    listed = list(dict.fromkeys(names))
    folders = [{*re.split(r"[/\\]", "".join(_FOLDERS.findall(name)))} for name in listed]

    def forms(name: str) -> list[str]:
        bare = _FOLDERS.sub("…/", name)
        rivals = [
            own for n, own in zip(listed, folders, strict=True) if _FOLDERS.sub("…/", n) == bare
        ]
        shared = set.intersection(*rivals)

        def telling(path: re.Match[str]) -> str:
            kept = [part for part in re.split(r"[/\\]", path[0]) if part not in shared]
            return "/".join(["…", *kept, ""])

        cut = _FOLDERS.sub(telling, name)
        ends = f"{cut[: width // 2 - 1]}…{cut[-width // 2 :]}" if len(cut) > width else cut
        return [ends, cut, name] if len(name) > width else [name] * 3

    choices = {name: forms(name) for name in listed}
    uses = Counter(form for each in choices.values() for form in set(each))
    return {name: next((f for f in each if uses[f] == 1), name) for name, each in choices.items()}


def _inert(value: object) -> object:
    """A spreadsheet would run a text cell that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]", value) else value


def _long(summary: pd.DataFrame, named: _Namer, has_room: bool) -> Table:
    def numbers(name: str) -> list[TableEntry]:
        return [TableEntry(number(value)) for value in summary[name]]

    def intervals(prefix: str) -> list[TableEntry]:
        ends = zip(numbers(prefix + "low"), numbers(prefix + "high"), strict=True)
        return [
            TableEntry(f"{low.text} to {high.text}" if low.text else "n/a") for low, high in ends
        ]

    columns, short = {}, shortened(summary["agent"])
    if "series" in summary:
        series = shortened(summary["series"], 64)
        columns["series"] = [named(name, series[name]) for name in summary["series"]]
        columns["T"] = [TableEntry(f"{horizon:,}") for horizon in summary["horizon"]]
    agents = zip(summary["agent"], summary["note"], strict=True)
    averages = zip(summary["regret"], summary["fragile"], strict=True)
    columns |= {
        "agent": [named(name, label(short[name], note)) for name, note in agents],
        "seeds": [TableEntry(f"{seeds:,}") for seeds in summary["seeds"]],
        "notion": list(map(TableEntry, summary["notion"])),
        "average regret": [TableEntry(number(mean), is_fragile=flag) for mean, flag in averages],
        "95% interval": intervals(""),
        **({"iqm": numbers("iqm")} if (summary["train_seeds"] > 1).any() else {}),
        **{name: numbers(name) for name in ("median", "q95", "worst") if has_room},
        "behind best": numbers("behind"),
        "paired 95% interval": intervals("behind_"),
    }
    rows = [
        [named(name, name) for name in columns],
        *map(list, zip(*columns.values(), strict=True)),
    ]
    return Table(rows, list(columns).index("agent") + 1, is_wide=False)


def _wide_rows(summary: pd.DataFrame, keys: Sequence[str]) -> list[tuple[Any, dict[str, Any]]]:
    """For each cell, the values that name it, and each agent's row of the summary."""
    groups = summary.groupby(["series", *keys, "notion"], sort=False, dropna=False)
    return [(name, {row["agent"]: row for row in own.to_dict("records")}) for name, own in groups]


def _wide(summary: pd.DataFrame, keys: Sequence[str], named: _Namer) -> Table:
    agents, series = shortened(summary["agent"], 24), shortened(summary["series"], 64)
    head = [named(key, _SYMBOLS.get(key, key)) for key in ("series", *keys, "notion")]
    rows = [head + [named(name, short) for name, short in agents.items()]]
    for (name, *values), own in _wide_rows(summary, keys):
        start = [named(name, series[name]), *(named(text, text) for text in map(_value, values))]
        rows.append(start + [_estimate(own[a]) if a in own else TableEntry("") for a in agents])
    return Table(rows, len(head), is_wide=True)


def _wide_frame(summary: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    head, agents = ["series", *keys, "notion", "best"], summary["agent"].unique()
    parts = [(agent, end) for agent in agents for end in ("regret", "low", "high", "fragile")]
    rows = [
        [*name, " and ".join(agent for agent, row in own.items() if _is_best(row))]
        + [own.get(agent, {}).get(end) for agent, end in parts]
        for name, own in _wide_rows(summary, keys)
    ]
    names = [agent if end == "regret" else f"{agent} {end}" for agent, end in parts]
    return pd.DataFrame(rows, columns=head + names)


def _estimate(row: Mapping[str, Any]) -> TableEntry:
    mean, half_width = row["regret"], row["high"] - row["regret"]
    decimals = 2 if abs(mean) < 10 else 1
    text = number(mean) + ("" if math.isnan(half_width) else f" ± {half_width:,.{decimals}f}")
    return TableEntry(text, is_best=_is_best(row), is_fragile=row["fragile"])


def _is_best(row: Mapping[str, Any]) -> bool:
    return bool(row["behind"] == 0)


def _value(value: Any) -> str:
    if isinstance(value, str | bool):
        return str(value)
    return "" if pd.isna(value) else f"{value:,.12g}"


def number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:z,.{2 if abs(value) < 10 else 1}f}"
