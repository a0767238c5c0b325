"""The flags with which every command reads a measured file."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..reports._contents import Contents
from . import _console
from ._command import numbers

if TYPE_CHECKING:
    from ..recordings._recording import Recording


def _flag(name: str, metavar: str, text: str, default: str | bool = False) -> Any:
    return typer.Option(
        name, metavar=metavar, help=text, show_default=default, rich_help_panel="Reading the file"
    )


@dataclasses.dataclass
class RecordingFlags:
    window: Annotated[
        str | None,
        _flag("--window", "START,END", "The seconds to use, on the clock that inspect plots."),
    ] = None
    front: Annotated[
        str | None, _flag("--front", "CAR", "The car that leads, by its number or name.")
    ] = None
    cars: Annotated[
        str | None, _flag("--cars", "CAR,CAR,...", "The cars to use, front car first.")
    ] = None
    lane: Annotated[
        str | None, _flag("--lane", "LANE", "The lane in which to look for a platoon.")
    ] = None
    run: Annotated[
        str | None,
        _flag("--run", "NAME", "An Ultra-AV Trajectory_ID, an NGSIM Location or a table's run."),
    ] = None
    sheet: Annotated[str | None, _flag("--sheet", "NAME", "The sheet of an Excel file.")] = None
    column: Annotated[
        list[str] | None,
        _flag(
            "--column",
            "ROLE=NAME",
            "A column's header, or its place from 1. Roles: time, speed, vehicle, gap, spacing, "
            "length, position, x, y, lat, lon, vx, vy, lane, edge, ahead, run, driver, week. "
            "Repeat for each column.",
        ),
    ] = None
    speed_unit: Annotated[
        str | None, _flag("--speed-unit", "UNIT", "m/s, km/h, mph or ft/s.", "from the file")
    ] = None
    time_unit: Annotated[
        str | None, _flag("--time-unit", "UNIT", "s, ms, us, ns, min or h.", "from the file")
    ] = None
    frame_rate: Annotated[
        float | None, _flag("--frame-rate", "N", "Frames in a second, if the time counts frames.")
    ] = None
    distance_unit: Annotated[
        str | None, _flag("--distance-unit", "UNIT", "m, ft, km or mi.", "from the file")
    ] = None
    car_length: Annotated[
        float | None,
        _flag("--car-length", "M", "Turns spacings into gaps.", "from the file, or 5"),
    ] = None
    max_dropout: Annotated[
        float | None, _flag("--max-dropout", "S", "The longest dropout to bridge.", "2")
    ] = None

    def read(self, path: Path, report: Contents) -> "Recording":
        """Read the file, put it and these flags on record, and warn of every note."""
        from ..recordings._read import read_recording
        from ..reports._recording import credit

        given = {name: value for name, value in vars(self).items() if value is not None}
        if self.window is not None:
            given["window"] = numbers(self.window, "--window", 2)
        if self.cars is not None:
            given["cars"] = [car.strip() for car in self.cars.split(",")]
        if given.pop("column", None):
            given["columns"] = self._columns()
        recording = read_recording(path, **given)
        report.source(path)
        report.inputs["files"][-1] |= {"read_with": given, "notes": recording.notes}
        report.inputs["files"][-1]["drivers"] = recording.drivers
        credit(recording, path.name, report)
        for note in recording.notes:
            _console.warn(note)
        return recording

    def as_text(self) -> list[str]:
        """The flags as they were typed."""
        given = {
            name: x if isinstance(x, list) else [x]
            for name, x in vars(self).items()
            if x is not None
        }
        return [f"--{name.replace('_', '-')}={x}" for name, values in given.items() for x in values]

    def _columns(self) -> dict[str, list[str]]:
        columns = {}
        for text in self.column or []:
            role, equals, name = text.partition("=")
            if not equals:
                raise ValueError(f"--column must look like ROLE=NAME, but it is {text!r}.")
            columns.setdefault(role.strip().lower(), []).append(name)
        return columns
