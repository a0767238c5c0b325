"""The flags with which every command reads a measured file."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._flags import numbers, only_given, panel

_flag = panel("Reading the file")


@dataclasses.dataclass
class RecordingFlags:
    window: Annotated[
        str | None, _flag("The seconds to use, on the clock that inspect plots.", "START,END")
    ] = None
    front: Annotated[str | None, _flag("The car that leads, by its number or name.", "CAR")] = None
    cars: Annotated[str | None, _flag("The cars to use, front car first.", "CAR,CAR,...")] = None
    lane: Annotated[str | None, _flag("The lane in which to look for a platoon.", "LANE")] = None
    run: Annotated[
        str | None, _flag("An Ultra-AV Trajectory_ID, an NGSIM Location or a table's run.", "NAME")
    ] = None
    sheet: Annotated[
        str | None, _flag("An Excel sheet, or a variable of a .mat or .npz file.", "NAME")
    ] = None
    column: Annotated[
        list[str] | None,
        _flag(
            "A column's header, or its place from 1. Roles: time, speed, vehicle, gap, spacing, "
            "length, position, x, y, lat, lon, vx, vy, lane, edge, ahead, run, driver, week, "
            "range_rate. Repeat for each column.",
            "ROLE=NAME",
        ),
    ] = None
    speed_unit: Annotated[
        str | None, _flag("m/s, km/h, mph, ft/s or knots.", "UNIT", default="from the file")
    ] = None
    time_unit: Annotated[
        str | None, _flag("s, ms, us, ns, min, h or days.", "UNIT", default="from the file")
    ] = None
    frame_rate: Annotated[
        float | None, _flag("Frames in a second, if the time or the rows count frames.", "N")
    ] = None
    distance_unit: Annotated[
        str | None, _flag("m, ft, km or mi.", "UNIT", default="from the file")
    ] = None
    car_length: Annotated[
        float | None, _flag("Turns spacings into gaps.", "M", default="from the file, or 5")
    ] = None
    max_dropout: Annotated[
        float | None, _flag("The longest dropout to bridge.", "S", default="2")
    ] = None

    def read(self, path: Path, report: Contents) -> "acc.Recording":
        """Read the file, put it and these flags on record, and warn of every note."""
        recording = acc.read_recording(path, **self._options())
        return self._on_record(path, path.name, recording, report)

    def read_all(self, paths: list[Path], report: Contents) -> "dict[str, acc.Recording]":
        """The same for several files and folders. The recordings are by name."""
        from ..recordings._several import with_paths

        found = with_paths(paths, **self._options())
        return {
            x: self._on_record(path, x, read, report, len(found) > 1)
            for x, (path, read) in found.items()
        }

    def _options(self) -> dict[str, Any]:
        given = only_given(vars(self))
        if self.window is not None:
            given["window"] = numbers(self.window, "--window", 2)
        if self.cars is not None:
            given["cars"] = [car.strip() for car in self.cars.split(",")]
        if given.pop("column", None):
            given["columns"] = self._columns()
        return given

    def _on_record(
        self,
        path: Path,
        name: str,
        recording: "acc.Recording",
        report: Contents,
        several: bool = False,
    ) -> "acc.Recording":
        from ..reports._recording import credit, units_of

        report.source(path)
        report.inputs["files"][-1] |= {"read_with": self._options(), "notes": recording.notes}
        report.inputs["files"][-1]["drivers"] = recording.drivers
        report.inputs["files"][-1]["units"] = recording.units
        # inspect prints the units with the rest of what it found.
        if report.name != "inspect" and "from the format" in str(recording.units):
            report.say(f"{name} is read as {recording.format}, with {units_of(recording)}.")
        for note in credit(recording, name, report, several):
            _console.warn(note)
        return recording

    def as_text(self) -> list[str]:
        """The flags as they were typed."""
        given = {k: x if isinstance(x, list) else [x] for k, x in only_given(vars(self)).items()}
        return [f"--{name.replace('_', '-')}={x}" for name, values in given.items() for x in values]

    def _columns(self) -> dict[str, list[str]]:
        columns = {}
        for text in self.column or []:
            role, equals, name = text.partition("=")
            if not equals:
                raise ValueError(f"--column must look like ROLE=NAME, but it is {text!r}.")
            columns.setdefault(role.strip().lower(), []).append(name)
        return columns
