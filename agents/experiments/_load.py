"""`load`: the results in a folder."""

import os
from typing import Any

from agents.experiments.analysis.results import Results
from agents.experiments.analysis.sweeps import SweepResults
from agents.experiments.execution.checks import warn_about
from agents.experiments.storing.files import EXPERIMENT, SWEEP, folder_path, read_cells
from agents.experiments.storing.store import read_experiment


def load(folder: str | os.PathLike[str], *, earlier: bool = False) -> Any:
    """Read a folder back: `Results` if `compare` wrote it, `SweepResults` if `sweep` did.

    Args:
        folder: what `compare` or `sweep` had as `out`.
        earlier: an agent that has changed has the runs of the version that was last asked for.
            With `earlier`, its other versions come too, under names such as "mine #1".

    Examples:
        >>> from tempfile import TemporaryDirectory
        >>> from agents.experiments import compare
        >>> with TemporaryDirectory() as folder:
        ...     played = compare("LoyaltyCoupon-v0", ["random"], seeds=3, out=folder)
        ...     load(folder).final.equals(played.final)
        True
    """
    folder = folder_path(folder)
    if (folder / SWEEP).exists():
        cells = [c for c in read_cells(folder) if (folder / c.folder / EXPERIMENT).exists()]
        return SweepResults(
            [(cell.series, load(folder / cell.folder, earlier=earlier)) for cell in cells],
            {cell.series: cell.point for cell in cells if cell.point is not None},
        )
    header, runs, trainings = read_experiment(folder, earlier)
    warn_about(header)
    return Results(header, runs, folder, trainings=trainings)
