"""A user's own measures of a run: functions from its replay to a number."""

import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fidelity_gym._core import short_repr

Measure = Callable[[pd.DataFrame], float]


def check_measures(functions: Mapping[str, Any]) -> None:
    if not functions:
        raise ValueError(
            'name a function, as in measure(bonus=lambda run: run["fidelity_reward"].sum())'
        )
    for name, function in functions.items():
        if name in ("agent", "seed"):
            raise ValueError(f"{name} is already a column; give the measure another name")
        if not callable(function):
            raise ValueError(
                f"{name} must be a function of a run's frame; got {short_repr(function)}"
            )


def measured_value(name: str, function: Measure, frame: pd.DataFrame, where: str) -> Any:
    try:
        value: Any = function(frame.copy())  # so that one function's edits don't reach the next
    except Exception as error:
        error.add_note(f"in the measure {name!r}, for {where}; the columns are {list(frame)}")
        raise
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real):
        got = type(value).__name__
        raise ValueError(f"the measure {name!r} must return one number; got a {got} for {where}")
    return value
