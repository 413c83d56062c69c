"""`load`: the results in a folder."""

import os
from typing import Any

from agents.experiments.analysis.results import Results
from agents.experiments.analysis.sweeps import SweepResults
from agents.experiments.execution.checks import warn_about
from agents.experiments.records import renamed
from agents.experiments.storing import files
from agents.experiments.storing.agent_versions import current_keys
from agents.experiments.storing.files import EXPERIMENT, SWEEP
from agents.experiments.storing.trainings import StoredTrainings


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
    folder = files.folder_path(folder)
    if (folder / SWEEP).exists():
        cells = [c for c in files.read_cells(folder) if (folder / c.folder / EXPERIMENT).exists()]
        return SweepResults(
            [(cell.series, load(folder / cell.folder, earlier=earlier)) for cell in cells],
            {cell.series: cell.point for cell in cells if cell.point is not None},
        )
    if (stored := files.read_header(folder)) is None:
        raise ValueError(f"{folder} holds no results: it has no {EXPERIMENT} or {SWEEP}")
    # A first version's key is the bare name, so it needs a number too.
    names = {key: key if a.name else f"{key} #1" for key, a in stored.agents.items() if earlier}
    names |= {key: name for name, key in current_keys(stored).items()}
    header = stored.but(agents={name: stored.agents[key] for key, name in names.items()})
    trainings = {n: StoredTrainings(folder).by_seed(a.trainings) for n, a in header.agents.items()}
    warn_about(header)
    runs = renamed(files.read_runs(folder, stored), names)
    return Results(header, runs, folder, trainings=trainings)
