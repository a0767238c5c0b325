"""One whole run of SUMO, with a law or without, and its measures."""

import contextlib
import importlib.resources
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._core._extras import require_sumo
from ..backends._blocks import Progress
from ..monitors._measure import Following, from_integrals, integrands, is_extreme, sign
from ..monitors._measure_table import FOLDED, named_measure
from ._bridge import SumoBridge
from ._sumo_road import NOBODY, Stops, neighbour_finders

ON_RAMP_TYPE = "acc"
"""The type of the cruise-controlled cars in `templates/on_ramp/on_ramp.rou.xml`."""
LONGEST_RUN = 3600.0
_POOLED = [named_measure(name) for name in FOLDED if name != "max_gap"]
_CONFLICT = 3.0
"""The time to collision, in s, below which SUMO's own SSM device counts a conflict."""


class SumoRun(NamedTuple):
    """What a run gave. `measures` has a table for "all_vehicles" and for "chosen_vehicles"."""

    measures: dict[str, dict[str, Any]]
    series: dict[str, np.ndarray]
    """The `time`, and the mean speed of each group."""
    events: dict[str, Any]


def write_on_ramp(folder: Path) -> Path:
    """Write a road on which human drivers merge from a ramp. Returns the .sumocfg's path."""
    require_sumo("sumo")
    import sumo  # pyright: ignore[reportMissingImports]

    for file in (importlib.resources.files("acc_jax.export") / "templates/on_ramp").iterdir():
        (folder / file.name).write_bytes(file.read_bytes())
    files = ["-n", "on_ramp.nod.xml", "-e", "on_ramp.edg.xml", "-x", "on_ramp.con.xml"]
    program = Path(sumo.SUMO_HOME, "bin", "netconvert")
    command = [program, *files, "-o", "on_ramp.net.xml", "--xml-validation", "never"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise ValueError(f"SUMO's netconvert failed: {done.stderr.strip():.300}")
    return folder / "on_ramp.sumocfg"


@contextlib.contextmanager
def running(config: Path, options: dict[str, Any]) -> Iterator[Any]:
    """Start SUMO and yield libsumo. SUMO's own output goes to standard error."""
    require_sumo("libsumo")
    sys.stdout.flush()
    usual = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(
            None
        ):  # Its import warns of any other pyarrow than its own.
            import libsumo  # pyright: ignore[reportMissingImports]
        flags = [text for name, x in options.items() for text in (f"--{name}", str(x))]
        try:
            libsumo.start(["sumo", "-c", str(config), *flags])
            yield libsumo
        except (libsumo.TraCIException, libsumo.FatalTraCIError) as error:
            raise ValueError(f"SUMO cannot run {config}: {str(error).rstrip('.')}.") from None
        finally:
            with contextlib.suppress(libsumo.TraCIException, libsumo.FatalTraCIError):
                libsumo.close()
    finally:
        os.dup2(usual, 1)
        os.close(usual)


def measured_run(
    sumo: Any,
    bridge: SumoBridge | None,
    is_chosen: Callable[[str, str], bool],
    horizon: float | None,
    progress: Progress,
) -> SumoRun:
    """Step SUMO and measure its vehicles until `horizon`, SUMO's end time or the last arrival.

    `is_chosen(name, type)` says which vehicles count among the "chosen_vehicles". A vehicle
    that is parked or stands at a stop is no part of the traffic, and is not measured meanwhile.
    """
    cars, clock = sumo.vehicle, sumo.simulation
    start, dt = clock.getTime(), clock.getDeltaT()
    own = clock.getEndTime() - start
    span: float = horizon or (own if own > 0 else LONGEST_RUN)
    known: dict[str, tuple[bool, float, float]] = {}
    tallies, times = {"all_vehicles": _Tally(), "chosen_vehicles": _Tally()}, []
    events = {"collisions": 0, "teleports": 0, "emergency_stops": 0}
    stops, (find_ahead, _) = Stops(sumo), neighbour_finders(sumo)
    touching: set[frozenset[str]] = set()
    crashed: set[frozenset[str]] = set()
    while clock.getMinExpectedNumber() > 0 and clock.getTime() - start < span - 1e-9:
        sumo.simulationStep() if bridge is None else bridge.step()
        times.append(now := clock.getTime())
        # If SUMO leaves two vehicles on the road, it lists their crash for as long as it lasts.
        pairs = {frozenset((x.collider, x.victim)) for x in clock.getCollisions()}
        events["collisions"] += len(pairs - touching)
        crashed, touching = crashed | touching, pairs
        events["teleports"] += clock.getStartingTeleportNumber()
        events["emergency_stops"] += clock.getEmergencyStoppingVehiclesNumber()
        for name in set(names := cars.getIDList()).difference(known):
            known[name] = is_chosen(name, cars.getTypeID(name)), cars.getMinGap(name), now
        speeds = {name: cars.getSpeed(name) for name in names}
        waiting = stops.update(names)
        rows = np.zeros((len(names) - len(waiting), 5))
        for at, name in enumerate(x for x in names if x not in waiting):
            ahead, gap = find_ahead(name, 250.0) or NOBODY
            # SUMO may still list a car that this one has driven through as the one ahead.
            ahead = None if gap < -known[name][1] and frozenset((name, ahead)) in crashed else ahead
            gap = gap + known[name][1] if ahead else np.inf
            closing = speeds[name] - speeds.get(ahead or "", np.inf)
            rows[at] = speeds[name], cars.getAcceleration(name), gap, closing, known[name][0]
        trips = [(now - known[x][2], known[x][0]) for x in clock.getArrivedIDList() if x in known]
        tallies["all_vehicles"].add(rows, [time for time, _ in trips], dt)
        tallies["chosen_vehicles"].add(
            rows[rows[:, 4] > 0], [time for time, own in trips if own], dt
        )
        progress(int(now - start), int(span))
    events |= {"duration": clock.getTime() - start, "unfinished": clock.getMinExpectedNumber()}
    events |= {"chosen": sum(x[0] for x in known.values()), "vehicles": len(known), "step": dt}
    events["limited_steps"] = 0 if bridge is None else bridge.limited_steps
    series = {"time": np.array(times)} | {name: np.array(x.speeds) for name, x in tallies.items()}
    return SumoRun({name: x.measures() for name, x in tallies.items()}, series, events)


class _Tally:
    """The measures of a group of vehicles, pooled over the vehicles and the steps."""

    def __init__(self) -> None:
        self.totals: dict[str, Any] = {}
        self.seconds = self.conflict = 0.0
        self.trips: list[float] = []
        self.speeds: list[float] = []

    def add(self, rows: np.ndarray, trips: list[float], dt: float) -> None:
        speed, acceleration, gap, closing = rows.T[:4]
        motion: Any = Following(0.0, gap, speed, speed - closing, acceleration)  # pyright: ignore[reportArgumentType]
        for measure in _POOLED:
            value: Any = measure.function(motion)  # pyright: ignore[reportOptionalCall]
            if is_extreme(measure):
                worst = np.max(
                    sign(measure) * value, initial=self.totals.get(measure.name, -np.inf)
                )
                self.totals[measure.name] = worst
            else:
                parts = dt * np.sum(integrands(measure, value, speed), axis=1)
                self.totals[measure.name] = self.totals.get(measure.name, 0.0) + parts
            if measure.name == "time_to_collision":
                self.conflict += dt * np.sum(value < _CONFLICT)
        self.seconds += dt * len(speed)
        self.trips += trips
        self.speeds.append(speed.mean() if len(speed) else np.nan)

    def measures(self) -> dict[str, Any]:
        found = dict.fromkeys((x.name for x in _POOLED), np.nan)
        for x in _POOLED if self.seconds else ():
            total = self.totals[x.name]
            found[x.name] = (
                sign(x) * total if is_extreme(x) else from_integrals(x, total, self.seconds)
            )
        trips = {"arrived": len(self.trips), "travel_time": np.mean(self.trips or np.nan)}
        return trips | found | {"conflict_time": self.conflict}
