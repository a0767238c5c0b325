"""The published layouts, each known by its header. A new one is an entry in `FORMATS`."""

import copy
import dataclasses
import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from ._cells import is_value, label, numbers
from ._headings import key, split_unit
from ._layout import Layout
from ._table import CellTable
from ._wording import some

NGSIM, SUMO = "NGSIM", "SUMO floating-car output"
_SI = {"time": "s", "speed": "m/s", "distance": "m"}
_FEET = {"speed": "ft/s", "distance": "ft"}


@dataclasses.dataclass
class Format:
    """A long table. Its patterns are for headings in lower case, without spaces or punctuation.

    Attributes:
        needs: by role, the columns by which the format is known.
        may_have: its other columns.
        settings: those of its `Layout`.
        finish: changes the layout where a pattern cannot say enough.
    """

    name: str
    needs: dict[str, str]
    may_have: dict[str, str]
    units: dict[str, str] = dataclasses.field(default_factory=lambda: _SI)
    settings: dict[str, Any] = dataclasses.field(default_factory=lambda: {"traffic": True})
    finish: Callable[[Layout, CellTable], None] = lambda layout, table: None

    def __call__(self, table: CellTable) -> Layout | None:
        columns = _find(table, **self.needs, **self.may_have)
        if not set(self.needs) <= set(columns):
            return None
        columns = {role: at for role, at in columns.items() if not role.startswith("_")}
        layout = Layout(self.name, columns, dict(self.units), **copy.deepcopy(self.settings))
        self.finish(layout, table)
        return layout


def _find(table: CellTable, **patterns: str) -> dict[str, list[int]]:
    """For each role the first column whose heading, in bare lower case, fits the pattern."""
    keys = [key(title) for title in table.header]
    found = {
        role: [at for at, name in enumerate(keys) if re.fullmatch(pattern, name)][:1]
        for role, pattern in patterns.items()
    }
    return {role: places for role, places in found.items() if places}


def _openacc(table: CellTable) -> Layout | None:
    places = {key(title): at for at, title in reversed(list(enumerate(table.header)))}
    about = {key(cells[0]): cells[1:] for row in table.above if (cells := [c for c in row if c])}
    cars = sorted(int(name[5:]) for name in places if re.fullmatch(r"speed(0|[1-9]\d*)", name))
    gaps = [places.get(f"ivs{car}") for car in cars[:-1]]
    marked = {"vehicleorder", "numberofvehicles"} & set(about) or set(gaps) - {None}
    if not (cars and marked and "time" in places):
        return None
    order = dict(enumerate(about.get("vehicleorder", []), 1))
    columns = {"time": [places["time"]], "speed": [places[f"speed{car}"] for car in cars]}
    if set(gaps) - {None}:
        columns["gap"] = gaps  # pyright: ignore[reportArgumentType]
    layout = Layout("OpenACC", columns, _SI, cars, [order.get(car, "") for car in cars])
    # The line is about the followers. In most campaigns a person drove the first car.
    mode = {"0": "human", "1": "ACC", "2": "mixed"}.get(
        label("".join(about.get("acc", [])[:1])), ""
    )
    layout.drivers = [mode if car > 1 or mode == "human" else "" for car in cars]
    if set(drivers := [places.get(f"driver{car}") for car in cars]) - {None}:
        layout.columns["driver"] = drivers
    if absent := [car for car in order if car not in cars]:
        layout.notes.append(
            f"The file lists {len(order)} vehicles but has no speed for {some(absent)}; the other "
            "vehicles keep their numbers."
        )
    return layout


def _pair_of_speeds(layout: Layout, table: CellTable) -> None:
    # ID_LV and ID_FAV are codes for models of car, often -1 and 0, and so they number nothing.
    layout.columns["speed"] += layout.columns.pop("follower")
    layout.vehicles, layout.names = [1, 2], ["LV", "FAV"]


def _ngsim_spacing(layout: Layout, table: CellTable) -> None:
    if {"ahead", "spacing"} <= set(layout.columns):
        layout.columns.pop("position", None)


def _ngsim_text(table: CellTable) -> Layout | None:
    """The original files have no header. Those of streets have six more columns near the end."""
    first = table.sample[0]
    if table.header or table.width not in (18, 24) or not all(map(is_value, first)):
        return None
    places = {"vehicle": 0, "time": 1, "epoch": 3, "length": 8, "speed": 11, "lane": 13}
    places |= {"ahead": table.width - 4, "spacing": table.width - 2}
    columns = {role: [at] for role, at in places.items()}
    layout = Layout(NGSIM, columns, dict(_FEET), traffic=True, frame_rate=10)
    return layout if len(first) > 3 and len(first[3]) >= 10 else None


def _vissim_units(layout: Layout, table: CellTable) -> None:
    """They follow the network's settings, and the comments above the table state them."""
    lines = [" ".join(row) for row in table.above]
    for quantity, attribute in (("speed", "SPEED"), ("distance", "POS")):
        for line in lines:
            stated = re.match(rf"\W*{attribute}:.*\[(.+?)\]", line, re.IGNORECASE)
            if stated and (unit := split_unit(stated[1], quantity)[0]):
                layout.units[quantity] = unit


def _fastsim(table: CellTable) -> Layout | None:
    columns = _find(
        table, time="cycsecs|times|timeseconds", speed="cycmps|mps|speedmeterspersecond"
    )
    return Layout("FASTSim drive cycle", columns, _SI, [1], [""]) if len(columns) == 2 else None


def _epa(table: CellTable) -> Layout | None:
    """Two columns under "Test Time, secs Target Speed, mph", however that line is broken up."""
    line = " ".join(table.header or (table.above or [[]])[-1])
    unit, rest = split_unit(line, "speed")
    worded = re.search(r"\b(secs?|seconds)\b", rest) and not re.search(r"speed.*time", rest)
    if table.width == 2 and unit and worded and (len(table.header) != 2 or "test time" in rest):
        units = {"time": "s", "speed": unit}
        return Layout("EPA drive cycle", {"time": [0], "speed": [1]}, units, [1], [""])
    return None


def _own(table: CellTable) -> Layout | None:
    """The frames of a run and of a recording. Their numbers give the order, even on a ring."""
    names = {key(title) for title in table.header} - {""}
    columns = _find(table, **{r: r for r in ("time", "vehicle", "speed", "gap", "spacing")})
    if names >= {"time", "vehicle", "position", "spacing", "speed", "acceleration"}:
        return Layout("acc-jax run", columns | _find(table, run="sample|controller"), _SI)
    if names - {"driver"} == {"time", "vehicle", "speed", "gap"}:
        columns |= _find(table, driver="driver")
        note = "The header is that of Recording.to_frame(), so units that are not given are SI."
        return Layout("acc-jax recording", columns, _SI, notes=[note])
    return None


def unfolded(table: CellTable) -> CellTable:
    """The EPA's 10 Hz cycles have a row for each second, with ten speeds under one heading."""
    unit = split_unit(" ".join(table.header[1:]), "speed")[0]
    if not (table.width == 11 and len(table.header) == 2 and unit):
        return table
    if split_unit(table.header[0], "time")[0] != "s":
        return table

    def load(*_: Collection[int]) -> pd.DataFrame:
        cells = table.load(range(11), ()).sort_index(axis=1).dropna(how="all")
        seconds = numbers(cells[0], table.title(0), table.decimal, [])
        if not np.allclose(np.diff(seconds), 1):
            raise ValueError(
                "A table with ten speeds in each row must have its rows one second apart."
            )
        time = (seconds[:, None] + np.arange(10) / 10).ravel()
        rows = pd.DataFrame({0: time, 1: cells.iloc[:, 1:].to_numpy().ravel()})
        return rows.loc[: rows[1].last_valid_index()]

    sample = [row[:2] for row in table.sample]
    header = ["Test time, secs", f"Speed, {unit}"]
    return dataclasses.replace(table, header=header, sample=sample, load=load)


_NGSIM = {"vehicle": "vehicleid", "speed": "vvel|vehiclevelocity"}
_NGSIM_OTHERS = {
    "length": "vlength|vehiclelength",
    "lane": "laneid|laneidentification",
    "ahead": "precee?ding(vehicle)?",
    "spacing": "spaceh(ea)?dwa?y|spacing",
    "position": "localy",
    "run": "location",
}
_SUMO = {"vehicle": "(vehicle)?id", "speed": "(vehicle)?speed"}
_SUMO_OTHERS = {
    role: f"(vehicle)?{name}"
    for role, name in {
        "position": "pos",
        "lane": "lane",
        "edge": "edge",
        "x": "x",
        "y": "y",
    }.items()
} | {"ahead": "(vehicle)?leaderid", "gap": "(vehicle)?leadergap"}

# The first that fits is taken. A role that starts with "_" only marks the format.
FORMATS: tuple[Callable[[CellTable], Layout | None], ...] = (
    _openacc,
    Format(
        "Ultra-AV",
        {"time": "timeindex", "speed": "speedlv", "follower": "speedfav"},
        {"run": "trajectoryid", "gap": "(space|spatial)gap", "spacing": "(space|spatial)headway"},
        settings={},
        finish=_pair_of_speeds,
    ),
    Format(
        NGSIM,
        _NGSIM | {"time": "frameid"},
        _NGSIM_OTHERS | {"epoch": "globaltime"},
        _FEET,
        {"traffic": True, "frame_rate": 10},
        _ngsim_spacing,
    ),
    Format(
        NGSIM,
        _NGSIM | {"time": "globaltime"},
        _NGSIM_OTHERS,
        _FEET | {"time": "ms"},
        finish=_ngsim_spacing,
    ),
    _ngsim_text,
    Format(SUMO, _SUMO | {"time": "timesteptime"}, _SUMO_OTHERS),
    Format(SUMO, _SUMO | {"time": "time", "_1": "angle", "_2": "type", "_3": "pos"}, _SUMO_OTHERS),
    Format(
        "highD",
        {"time": "frame", "vehicle": "id", "speed": "xvelocity", "position": "x"}
        | {"length": "width", "ahead": "precedingid"},
        {"lane": "laneid"},
        {"speed": "m/s", "distance": "m"},
        {"traffic": True, "frame_rate": 25, "anchor": "least"},
    ),
    *(
        Format(
            "TGSIM",
            {"time": "time", "vehicle": "id", "x": "xlockf", "y": "ylockf"} | speed,
            {"lane": "lanekf", "length": "lengthsmoothed", "run": "runindex", "driver": "av|acc"},
            settings={"traffic": True, "anchor": "centre"},
        )
        for speed in ({"speed": "speedkf"}, {"vx": "speedkfx", "vy": "speedkfy"})
    ),
    Format(
        "Flow",
        {"time": "time", "vehicle": "id", "speed": "speed", "position": "relativeposition"}
        | {"edge": "edgeid", "lane": "lanenumber"},
        {"x": "x", "y": "y", "ahead": "leaderid", "gap": "headway"},
    ),
    Format(
        "VISSIM",
        {"time": "(vehicle)?simsec", "vehicle": "(vehicle)?no", "position": "(vehicle)?pos"},
        {"speed": "(vehicle)?speed", "edge": "(vehicle)?(lane)?link(no)?"}
        | {"lane": "(vehicle)?lane(index)?", "length": "(vehicle)?length"}
        | {"run": "(vehicle)?simrun"},
        {"time": "s"},
        finish=_vissim_units,
    ),
    Format(
        "GPX",
        {"time": "trkpttime", "vehicle": "trk", "lat": "trkptlat", "lon": "trkptlon"},
        {"speed": "trkptspeed"},
    ),
    Format(
        "NMEA",
        {"time": "nmeatime", "lat": "nmealat", "lon": "nmealon"},
        {"speed": "nmeaspeed"},
        {"time": "s", "speed": "knots"},
        {"vehicles": [1], "names": [""]},
    ),
    _fastsim,
    _epa,
    _own,
)


def known_layout(table: CellTable) -> Layout | None:
    return next((layout for recognise in FORMATS if (layout := recognise(table))), None)
