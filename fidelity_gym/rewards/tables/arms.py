"""Which columns are arms, and which only label the rounds."""

import re
from collections.abc import Sequence
from itertools import pairwise
from numbers import Integral

import numpy as np

from fidelity_gym._core.checks import Floats, short_repr, unknown
from fidelity_gym.rewards.tables.cells import FORMULA_ERROR, Kind, is_whole, kind_of, plain_spaces
from fidelity_gym.rewards.tables.grid import Column, listed

_PEOPLE = "user|subject|subj|participant|respondent|customer|visitor"
_CHOICES = "arm|action|choice|chosen|option|item|movie|product|variant"
DATE_NAME = re.compile(r"(.* )?(date(time)?|timestamp)|time( stamp)?|year|yyyymm(dd)?|datum|fecha")
SURE_LABEL = re.compile(
    rf"{DATE_NAME.pattern}|(.* )?id|round|unnamed 0|user|subject|participant"
    rf"|({_PEOPLE}|{_CHOICES}|session|row|u)id"
)
# These also name arms: T is a ticker, and "day" may stand beside "night".
ROUND = re.compile(
    r"(((round|time|step|timestep|trial|period|epoch|episode|iter|iteration|index|idx|row|obs|month"
    r"|quarter|week|weekday|day|hour|minute|number|num|no|nr|[tni#])s?"
    rf"|date|year|run|seed|block|session|({_PEOPLE})( ?id)?)( |$))+"
)
CHOICE = re.compile(rf"((chosen|selected|played) )?({_CHOICES})( ?(id|index|name|chosen))?")
OUTCOME = re.compile(r"(reward|payoff|outcome|rating|click|clicked)s?")
SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE)
_NUMBER_WITH_UNIT = re.compile(r"[-+<>~]? ?\d[\d., ]*\D*")
_LONG = 20  # A column that rises for so many rows does not do so by chance.


def says(name: str, *meanings: re.Pattern[str]) -> bool:
    """Whether `name` has one of the meanings, however it is spelt: "TimeStep (s)" is a ROUND."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[(\[].*", " ", name)
    words = " ".join(re.findall(r"[^\W_]+|#", spaced.lower()))
    return any(meaning.fullmatch(words) for meaning in meanings)


def pick(names: list[str], wanted: Sequence[object], by_position: bool = True) -> list[int]:
    """The positions of the columns that a user asked for, by name or else by position."""
    positions = []
    for key in wanted:
        text = plain_spaces(str(key))
        is_position = by_position and text.isdecimal() and int(text) < len(names)
        if text in filter(None, names) and not (is_position and isinstance(key, Integral)):
            if names.count(text) > 1:
                raise ValueError(f"several columns are {key!r}; give a position. {listed(names)}")
            positions.append(names.index(text))
        elif is_position:
            positions.append(int(text))
        else:
            raise unknown("column", key, (name or str(j) for j, name in enumerate(names)))
    if not positions or len(set(positions)) < len(positions):
        raise ValueError(f"name each arm once, and no column twice; got {short_repr(wanted)}")
    return positions


def guess_arms(columns: list[Column]) -> tuple[list[Column], list[str]]:
    """The columns that hold rewards, and a note on each of the others."""
    reasons = {column: _why_no_numbers(column) for column in columns}
    filled = [column for column in columns if reasons[column] != "empty"]
    has_corner = len(filled) > 1 and not filled[0].name and all(c.name for c in filled[1:])
    numeric = [column for column in filled if not reasons[column]]
    arms = [c for c in numeric if not (_is_named_label(c) or (has_corner and c is filled[0]))]
    for edge in (0, -1):
        while len(arms) > 1 and _counts_rounds(arms[edge], arms[1:] if edge == 0 else arms[:-1]):
            arms.pop(edge)
    reasons |= dict.fromkeys(set(numeric) - set(arms), "a date, time or index")
    while len(arms) > 2 and _sums_up(arms[-1], arms[:-1]):
        reasons[arms.pop()] = "the total or mean of the others"
    return arms, [f"{column} ({reason})" for column, reason in reasons.items() if reason]


def label_columns(columns: list[Column], arms: list[Column]) -> list[Column]:
    """The columns that may label the rounds: neither `arms`, nor other rewards, nor totals."""
    guessed = guess_arms(columns)[0]
    falling = [c for c in guessed if is_whole(c.values) and (np.diff(c.values) < 0).all()]
    rewards = set(guessed).difference(unlikely_arms(guessed), falling).union(arms)
    return [c for c in columns if c not in rewards and not SUMMARY.fullmatch(c.name)]


def unlikely_arms(arms: list[Column]) -> list[Column]:
    """Arms that seem to be ids or step counters, or another arm's copy, as "acc_max" of "acc"."""
    tops = sorted(map(_top, arms))
    if len(arms) < 3:
        return []
    limit = 1 if tops[1] <= 1 else 100 * tops[-2]  # Far above the scale of the others.
    ids = [a for a in arms if len(v := a.known()) > 2 and is_whole(v) and np.median(v) > limit]
    alike = [(a, b) for a, b in pairwise(arms) if np.array_equal(a.values, b.values, True)]
    return ids + [b for a, b in alike if a.name and re.match(re.escape(a.name) + r"[\W_]", b.name)]


def are_dates(values: Floats) -> bool:
    """Whether whole numbers all read as yyyymm, all as yyyymmdd or all as Unix times."""
    for digits_after_month in (0, 2, 4, 6, 8):
        year, month = np.divmod(values // 10**digits_after_month, 100)
        if ((year >= 1800) & (year <= 2100) & (month >= 1) & (month <= 12)).all():
            return True
    return any(values.min() >= 6e8 * unit and values.max() < 3e9 * unit for unit in (1, 1e3, 1e9))


def is_even(steps: Floats) -> bool:
    """Whether the steps are all of one size other than 0. A single one must be 1."""
    size = steps[0] if steps.size > 1 else 1
    return bool(size and np.allclose(steps, size, atol=0))


def _top(column: Column) -> float:
    return float(np.abs(column.known()).max(initial=0))


def _sums_up(column: Column, others: list[Column]) -> bool:
    parts = [other.values for other in others if not SUMMARY.fullmatch(other.name)]
    return bool(SUMMARY.fullmatch(column.name)) and any(
        np.allclose(column.values, np.sum(parts, axis=0) / count, 0.01, 0.01, equal_nan=True)
        for count in (1, max(len(parts), 1))
    )


def _why_no_numbers(column: Column) -> str:
    if np.isfinite(column.values).any():
        return ""
    text = next(filter(None, column.cells()), "")
    kind = kind_of(text)
    if FORMULA_ERROR.fullmatch(text) or (kind is Kind.WORD and _NUMBER_WITH_UNIT.fullmatch(text)):
        return ""  # Probably an arm, so its cells deserve an error.
    if kind not in (Kind.WORD, Kind.DATE):
        return "empty"
    return f"{'dates or times' if kind is Kind.DATE else 'text'}, such as {short_repr(text)}"


def _is_named_label(column: Column) -> bool:
    """Whether the name says that `column` is a label, and its values agree."""
    if not says(column.name, SURE_LABEL, ROUND):
        return False
    is_sure, steps = says(column.name, SURE_LABEL), np.diff(values := column.known())
    if not steps.size:
        return is_sure
    if is_even(steps) or (len(column.name) > 1 and np.all(values == 1)):
        return True
    if values.max() <= 1:
        return bool(column.name.lower().startswith("time") and (steps > 0).all())
    # Months and hours start again now and then, so only most steps need go one way.
    one_way = max((steps >= 0).mean(), (steps <= 0).mean()) >= 0.8
    return is_sure or (is_whole(values) and bool(one_way or (steps == 1).mean() >= 0.5))


def _counts_rounds(column: Column, others: list[Column]) -> bool:
    """Whether the values alone show that `column` is a counter or a date."""
    steps = np.diff(values := column.known())
    if not steps.size or values.max() <= 1 or not ((steps > 0).all() or (steps < 0).all()):
        return False
    largest_other = max(map(_top, others))
    is_long, stands_out = values.size >= _LONG, largest_other <= 1
    if not is_whole(values):
        return stands_out and is_long and is_even(steps)
    if (stands_out and (is_long or is_even(steps))) or (is_long and np.median(abs(steps)) == 1):
        return True
    starts_a_count = values[0] in (0, 1) or 1900 <= values[0] <= 2100
    if (steps == 1).all() and starts_a_count and len(others) > 1:
        return values.size >= (3 if not column.name or column.name.isdecimal() else 5)
    return largest_other < values.min() / 10 and are_dates(values)
