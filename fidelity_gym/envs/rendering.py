"""Each arm's plays, streak and next bonus, as text or as a picture."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fidelity_gym._core.game import Game
from fidelity_gym.envs.interface import Observation, shown_range

_FORMATS = {"plays": "{:.0f}", "streak": "{:.0f}", "next bonus": "{:.3f}"}
_MOST_SHOWN = 12


def render(mode: str | None, game: Game, observation: Observation) -> Any:
    if mode is None:
        return None
    problem, counts, streaks = game.problem, observation["counts"], observation["streaks"]
    title = f"{problem.setting}, round {counts.sum()} of {problem.horizon}"
    for name in sorted(observation.keys() - {"counts", "streaks"}):
        values = observation[name].ravel()
        if shown_range(problem, name):
            values = values[values >= 0]  # −1 stands for a round that hasn't been played
        style = ".3g" if values.dtype.kind == "f" else "d"
        listed = " ".join(format(value, style) for value in values[-_MOST_SHOWN:]) or "none"
        title += f", {name}: … {listed}" if len(values) > _MOST_SHOWN else f", {name}: {listed}"
    columns = dict(zip(_FORMATS, (counts, streaks, problem.next_bonus(**observation)), strict=True))
    draw = _text if mode == "ansi" else _picture
    return draw(title, game.arm_names, columns)


def _text(title: str, names: tuple[str, ...], columns: dict[str, Any]) -> str:
    width = max(map(len, names))
    lines = [title, " " * width + "".join(heading.rjust(12) for heading in columns)]
    for arm, name in enumerate(names):
        cells = (_FORMATS[heading].format(values[arm]) for heading, values in columns.items())
        lines.append(name.ljust(width) + "".join(cell.rjust(12) for cell in cells))
    return "\n".join(lines) + "\n"


def _picture(title: str, names: tuple[str, ...], columns: dict[str, Any]) -> NDArray[np.uint8]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    # Video encoders want sides that are multiples of 16.
    figure = Figure((8, min(1.6 + 0.32 * len(names), 16)), dpi=100, layout="constrained")
    figure.suptitle(title)
    panels = figure.subplots(1, len(columns), sharey=True)
    for panel, (heading, values) in zip(panels, columns.items(), strict=True):
        bars = panel.barh(range(len(names)), values, color="#0072B2")
        panel.bar_label(bars, fmt=_FORMATS[heading], padding=3)
        low, high = min(values.min(), 0), max(values.max(), 1)
        room = 0.35 * (high - low)  # for the labels
        panel.set(title=heading, xlim=(low - 1.5 * room if low else 0, high + room), xticks=[])
    panels[0].set_yticks(range(len(names)), names, parse_math=False)
    panels[0].invert_yaxis()
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[:, :, :3].copy()
