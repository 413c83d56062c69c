"""After how many plays a function repeats."""

import numpy as np

from fidelity_gym._core.checks import Floats, Ints
from fidelity_gym._jit import compiled


@compiled
def shortest_periods(rows: Floats) -> Ints:
    """Each row's length less its longest border, found as by Knuth, Morris and Pratt."""
    periods, borders = np.empty(len(rows), np.int64), np.zeros(rows.shape[1], np.int64)
    for j in range(len(rows)):
        border = 0
        for n in range(1, rows.shape[1]):
            while border and rows[j, n] != rows[j, border]:
                border = borders[border - 1]
            borders[n] = border = border + (rows[j, n] == rows[j, border])
        periods[j] = rows.shape[1] - border
    return periods
