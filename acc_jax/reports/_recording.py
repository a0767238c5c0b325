from typing import Any

import pandas as pd

from .. import plot
from .._core._text import count
from ..recordings._drivers import who_drove
from ..recordings._recording import Recording
from ..recordings._wording import option
from ._contents import Contents

_MOST_ROWS = 25
_MOST_DROPOUTS = 12
_STANDING = 0.3


def write_recording(recording: Recording, report: Contents) -> None:
    report.results |= _summary(recording) | _amplification(
        recording, report.inputs.get("v_star"), report
    )
    _write_vehicles(recording, report)
    _write_dropouts(report)
    credit(recording, None, report)
    report.csv("recording.csv", recording.to_frame())
    report.csv("dropouts.csv", recording.dropouts())
    report.figure("speeds", "Measured speeds", size=(8, 3.8))(
        lambda ax: plot.recording(recording, ax)
    )


def credit(recording: Any, name: str | None, report: Contents, several: bool = False) -> list[str]:
    """Name a recording under every figure, and warn of what was noted while it was read.

    Among `several`, each warning starts with the name. The warnings are returned.
    """
    notes = [f"{name}: " * several + note for note in recording.notes]
    kind = f" ({recording.format})" * (recording.format != "table")
    lines = (
        f"Data: {name or 'a recording'}{kind}.",
        who_drove(recording.vehicles, recording.drivers),
    )
    if not any(x.startswith(f"Data: {name}" if name else "Data:") for x in report.sources):
        report.sources += filter(None, lines)
        for note in notes:
            report.find("reading", "warning", note)
    return notes


def units_of(recording: Recording) -> str:
    return "; ".join(f"{name} in {unit}" for name, unit in recording.units.items())


def _summary(recording: Recording) -> dict[str, Any]:
    return {
        "format": recording.format,
        "units": recording.units,
        "rows": len(recording.time),
        "duration": recording.duration,
        "origin": recording.origin,
        "vehicles": recording.vehicles,
        "names": recording.names,
        "drivers": recording.drivers,
        "length": recording.length,
        "speed_mean": pd.DataFrame(recording.speed).mean().to_numpy(),
        "speed_std": recording.speed_std,
        "min_gap": pd.DataFrame(recording.gap).min().to_numpy(),
        "dropouts": recording.dropouts().to_dict("records"),
        "notes": recording.notes,
    }


def _amplification(recording: Recording, v_star: float | None, report: Contents) -> dict[str, Any]:
    """A file is worth showing even when it has no factors."""
    if v_star is not None and not 0 <= v_star < float("inf"):
        raise ValueError(
            f"--v-star (v_star= in Python) must be finite and zero or more, but it is {v_star}."
        )
    try:
        v_star = recording.cruising_speed if v_star is None else v_star
        return {"v_star": v_star, "amplification": recording.amplification(v_star)}
    except ValueError as reason:
        report.find("no_factors", "warning", str(reason))
        return {"v_star": v_star, "amplification": [None] * (len(recording.vehicles) - 1)}


def _write_vehicles(recording: Recording, report: Contents) -> None:
    found = report.results
    cars = len(recording.vehicles)
    report.say(f"Format: {recording.format}. Units: {units_of(recording)}")
    report.find(
        "recording",
        "info",
        f"{count(cars, 'vehicle')}, {found['rows']:,} rows, {recording.duration:.6g} s; "
        f"time 0 is {recording.origin:.12g} s on the file's clock.",
    )
    spread = found["speed_std"]
    columns: dict[str, Any] = {"Vehicle": [str(number) for number in recording.vehicles]}
    if any(recording.names):
        columns["Name"] = list(recording.names)
    if any(recording.drivers):
        columns["Driver"] = [driver or "–" for driver in recording.drivers]
    columns |= {"Mean (m/s)": found["speed_mean"], "Deviation (m/s)": spread}
    if cars > 1:
        columns["× front"] = [
            None,
            *(s / spread[0] if spread[0] else None for s in spread[1:]),
        ]
        columns["Amplification"] = [None, *found["amplification"]]
        columns["Least gap (m)"] = [None, *found["min_gap"]]
    rows = list(zip(*columns.values(), strict=True))
    if cars > _MOST_ROWS:
        rows = rows[: _MOST_ROWS - 1] + rows[-1:]
    part = f" ({len(rows)} of {cars:,}; record.json has all)" * (len(rows) < cars)
    report.table("Vehicles, front first" + part, list(columns), rows)
    if cars > 1 and found["v_star"] is not None:
        report.say(
            "Deviation is the speed's standard deviation, and × front is that over the front "
            "car's. Amplification (5.3) is a car's greatest "
            f"|v − v*| over the front car's, with v* = {found['v_star']:.4g} m/s."
        )
        if (recording.speed[:, 0] < _STANDING).any() and found["v_star"] > 5 * _STANDING:
            report.say(
                "The front car stands still at some time, and no car can dip further than that, so "
                f"factors near 1 say little; {option('window')} can leave the stop out."
            )


def _write_dropouts(report: Contents) -> None:
    dropouts = sorted(report.results["dropouts"], key=lambda dropout: -round(dropout["seconds"], 6))
    if not dropouts:
        report.say("No dropouts.")
        return
    report.say(f"Dropouts: {len(dropouts):,}; the longest lasts {dropouts[0]['seconds']:.3g} s.")
    shown = dropouts[:_MOST_DROPOUTS]
    report.table(
        "Dropouts, longest first"
        + f" ({len(shown)} of {len(dropouts):,}; dropouts.csv has all)" * (shown != dropouts),
        ["Vehicle", "Of", "From (s)", "To (s)", "Missing (s)", "Bridged"],
        [
            (
                str(d["vehicle"]),
                d["quantity"],
                f"{d['start']:.7g}",
                f"{d['end']:.7g}",
                d["seconds"],
                d["bridged"],
            )
            for d in shown
        ],
        main=len(shown) < 5,
    )
