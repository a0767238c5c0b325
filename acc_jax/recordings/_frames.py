"""Tell a count of frames from seconds, by how far the cars move in one step of it."""

import numpy as np

from ._layout import Layout
from ._plain_layout import unused_columns
from ._table import CellTable

# Below 4, a speed in km/h that was taken for m/s would look the same.
_RATES = (4.0, 130.0)


def apparent_frame_rate(
    table: CellTable, layout: Layout, sizes: dict[str, list[float]]
) -> tuple[float, int] | None:
    """The steps of time in a second, with the column that shows it, if the first rows tell."""
    columns = layout.columns
    if not (axes := [role for role in ("speed", "vx", "vy") if role in columns]):
        return None
    rows = slice(None)
    if layout.is_long:
        at = columns["vehicle"][0]
        rows = np.array([row[at : at + 1] == table.sample[0][at : at + 1] for row in table.sample])

    def values(at: int) -> np.ndarray:
        return table.first_numbers(at)[rows]

    time = values(columns["time"][0])
    speed = np.linalg.norm([sizes[role][0] * values(columns[role][0]) for role in axes], axis=0)
    if (time % 1 > 0).any():
        return None
    speed = (speed[1:] + speed[:-1]) / 2
    named = {columns[role][0]: sizes[role][0] for role in ("position", "x", "y") if role in columns}
    moved = {at: size * abs(np.diff(values(at))) for at, size in named.items()}
    if "x" in columns:
        moved[columns["x"][0]] = np.hypot(moved[columns["x"][0]], moved.pop(columns["y"][0]))
    moved = moved or {at: abs(np.diff(values(at))) for at in unused_columns(table, layout)}
    for at, distance in moved.items():
        usable = (speed > 1) & (distance > 0) & (np.diff(time) > 0)
        if usable.sum() < 4:
            continue
        rates = (speed * np.diff(time))[usable] / distance[usable]
        # A column that is not known to be a position must follow the changes of the speed.
        most = 0.2 if named else min(0.03, 0.5 * _variation(speed[usable]))
        if _variation(rates) < most and _RATES[0] < np.median(rates) < _RATES[1]:
            return float(np.median(rates)), at
    return None


def _variation(values: np.ndarray) -> float:
    return float(values.std() / values.mean())
