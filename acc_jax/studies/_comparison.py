import contextlib
import warnings
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from .._core._checks import (
    added_field,
    as_float,
    is_traced,
    replaced,
    require,
    require_count,
    require_non_negative,
)
from .._core._html import html_table
from ..backends._blocks import Progress
from ..laws._base import AbstractController, set_speed
from ..laws._entry import as_controller
from ..monitors._series import WINDOW, Followers, Measures, measure
from ..recordings._recording import Recording
from ..recordings._settings import derive_settings, leader_about
from ..scenarios._equilibrium import equilibrium
from ..scenarios._events import Events, as_events, cut_ins
from ..scenarios._leaders import AbstractLeader, as_one_leader, duration
from ..scenarios._scenario import Scenario
from ..scenarios._platoon import Platoon
from ..solve._solve import require_horizon
from ..solve._status import Status
from ..vehicles._fleet import MAX_VEHICLES, own_vehicles
from ._run import Run
from ._simulate import MAX_SAVED_VALUES, simulate

MEASURED = "measured"
_TIME_STEP = 0.02
_LEAST_HORIZON = 2000.0
_STILL_GROWING = 1.002


class Comparison(eqx.Module):
    """Several laws behind one leader. Each array has a row for each name and vehicles 2..n.

    On a ring vehicle 1 follows too, and comes first. Without a leader there is no amplification.
    Behind a recording the first row is "measured", with NaN for what the file lacks. For a law
    that collided, the least gap and time to collision cover the run up to then. Its other measures
    are NaN, since a run that is cut short would look calm.

    Attributes:
        amplification: γ (5.3), each follower's largest |v − v*| over the leader's.
        speed_std: the standard deviation of its own speed over time, in m/s. `share_sweep` pools
            the cars instead.
        min_gap: its least bumper gap, in m; `max_gap` is its greatest.
        time_to_collision: its least gap over closing speed, in s.
        peak_acceleration: its largest acceleration or braking at any instant, in m/s².
        acceleration: the largest mean over 1 s, which measured cars have too.
        jerk: the largest change of that mean from one second to the next, in m/s³.
        mean_speed: in m/s.
        mean_spacing: front to front, in m.
        distance_lost: the most by which it had driven less far than the front car, in m.
        fuel: what a petrol sedan would burn, in g/km.
        collision_time: for each row, on the clock of `runs`; infinite if there was none. It is
            negative for a collision on the ramp that leads from the law's v* into a recording.
        collision_vehicle: the number of the vehicle that ran into the one ahead, or 0.
        reference_speed: the v* of γ, in m/s.
        runs: each law's run. Behind a recording its time is the recording's.
        recording: the stretch that was used.
        vehicles: the number of the vehicle in each column.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    amplification: Followers
    speed_std: Followers
    min_gap: Followers
    max_gap: Followers
    time_to_collision: Followers
    peak_acceleration: Followers
    acceleration: Followers
    jerk: Followers
    mean_speed: Followers
    mean_spacing: Followers
    collision_time: Float[np.ndarray, " rows"]
    collision_vehicle: Int[np.ndarray, " rows"]
    reference_speed: float
    runs: dict[str, Run]
    recording: Recording | None
    vehicles: tuple[int, ...] = added_field(static=True)
    distance_lost: Followers = added_field()
    fuel: Followers = added_field()
    _last: int = added_field(static=True)
    """The column of the vehicle at the back, which those that cut in come after."""

    def to_frame(self) -> pd.DataFrame:
        """One row for each name and follower."""
        row, follower = np.indices(self.amplification.shape).reshape(2, -1)
        columns = {
            "controller": np.array(self.names)[row],
            "vehicle": np.array(self.vehicles)[follower],
        }
        tables = {name: x for name, x in vars(self).items() if getattr(x, "ndim", 0) == 2}
        return pd.DataFrame(columns | {name: x.ravel() for name, x in tables.items()})

    def summary(self) -> pd.DataFrame:
        """One row for each name: the last car's γ and deviation, and the worst of any car.

        `flow` is the mean speed over the mean spacing, in vehicles per hour.
        """
        cars = self.to_frame().groupby("controller", sort=False)
        rules = {"amplification": "last", "speed_std": "last", "mean_speed": "mean", "fuel": "mean"}
        rules |= dict.fromkeys(("min_gap", "time_to_collision"), "min")
        rules |= dict.fromkeys(("max_gap", "peak_acceleration", "acceleration", "jerk"), "max")
        rules["distance_lost"] = "max"
        table = pd.DataFrame(cars.agg(rules))
        if self._last + 1 < len(self.vehicles):
            table = table.assign(
                **{x: getattr(self, x)[:, self._last] for x in ("amplification", "speed_std")}
            )
        return table.assign(
            flow=3600 * table["mean_speed"] / cars["mean_spacing"].mean(),
            collision_time=self.collision_time,
            collision_vehicle=self.collision_vehicle,
        )

    def _repr_html_(self) -> str:
        return html_table("Comparison", self.summary().T.reset_index(names=""))


def compare(
    controllers: Mapping[str, AbstractController],
    leader: Any,
    vehicles: int | None = None,
    *,
    horizon: Any = None,
    events: Any = None,
    reference_speed: Any = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run a platoon of each law behind one leader, and measure its gains and its costs.

    Each platoon starts in its own steady state at the leader's first speed. Behind a recording a
    law with a v* starts at that speed instead, and its leader ramps from there into the recording;
    every measure covers the recording alone.

    Args:
        controllers: the laws, vehicles or fleets, by name.
        leader: any that `simulate` takes. A recording's own cars join the comparison. Or a
            `Scenario`, or a `Platoon` with no leader such as a ring, from which they all start.
        vehicles: n, with the leader. By default a fleet's own, or as many as were recorded, or 5.
        horizon: in s. By default all of a recording, or else at least 2,000 s, with a warning if
            a peak is still growing.
        events: a list of `CutIn` and `CutOut`.
        reference_speed: v*. By default the leader's first speed; behind a recording, the first v*
            that a law has, or else the leader's usual speed.
        progress: called with the number of laws done, and their number in all.
    """
    if not isinstance(controllers, Mapping) or not controllers or MEASURED in controllers:
        raise ValueError(
            f"controllers must map names other than {MEASURED!r} to laws, "
            f"but it is {controllers!r:.80}."
        )
    laws = {str(name): as_controller(law) for name, law in controllers.items()}
    if is_traced(laws, leader):
        raise ValueError("compare cannot run under jit, vmap or grad.")
    for name, value in {"horizon": horizon, "reference_speed": reference_speed}.items():
        if value is not None:
            require_non_negative(name, as_float(value, name))
    recording, until_settled, start = None, False, None
    vehicles = vehicles or next(filter(None, map(own_vehicles, laws.values())), None)
    if isinstance(leader, Platoon):
        leader = Scenario(leader, _LEAST_HORIZON if horizon is None else horizon)
    if isinstance(leader, Scenario):
        horizon, events = (
            float(leader.horizon if horizon is None else horizon),
            events or leader.events,
        )
        start, leader, vehicles = leader.initial, leader.leader, leader.initial.vehicles
        first = np.nan if leader is None else leader(0.0)
        reference = float(first if reference_speed is None else reference_speed)
    elif isinstance(leader, Recording):
        recording = leader.unbroken().window(0.0, horizon)
        speeds = (reference_speed, *map(set_speed, laws.values()))
        usual = derive_settings(recording, {})["v_star"].value
        reference = float(next((speed for speed in speeds if speed is not None), usual))
        leader = recording.leader()
        horizon, vehicles = recording.duration, vehicles or len(recording.vehicles)
    else:
        leader, until_settled = as_one_leader(leader), horizon is None
        reference = float(leader(0.0) if reference_speed is None else reference_speed)
        horizon = max(_LEAST_HORIZON, 4 * float(duration(leader))) if until_settled else horizon
    vehicles = require_count("vehicles", 5 if vehicles is None else vehicles, 2, MAX_VEHICLES)
    require("horizon", horizon, lambda t: t > 2 * WINDOW, f"above {2 * WINDOW:g} s")
    require_horizon(horizon)
    steps = int(np.ceil(horizon / _TIME_STEP - 1e-6))
    require_count("laws × vehicles × times", len(laws) * vehicles * steps, 1, MAX_SAVED_VALUES)
    time = np.linspace(0.0, horizon, steps + 1)
    events = as_events(events)
    if start is None and not events and np.all(leader(time) == reference):  # pyright: ignore[reportOptionalCall]
        raise ValueError(f"The leader holds {reference:g} m/s, so there is nothing to compare on.")

    rows, runs = {}, {}
    if recording is not None and len(recording.vehicles) > 1:
        rows[MEASURED] = measures_of_recording(
            recording, vehicles, len(cut_ins(events)), reference, next(iter(laws.values()))
        )
    for done, (name, law) in enumerate(laws.items(), 1):
        front = (leader, 0.0) if recording is None else _ramped(recording, law, vehicles, reference)
        runs[name] = _run(name, law, *front, start or vehicles, events, time)
        rows[name] = measures_of_run(runs[name], reference, leader is not None)
        if until_settled:
            _tell_if_growing(name, runs[name], reference)
        if progress is not None:
            progress(done, len(laws))
    first = 1 if start is not None and start.ring else 2
    return Comparison(
        names=tuple(rows),
        **jax.tree.map(lambda *values: np.stack(values), *rows.values()),
        collision_time=np.array([runs[x].collision_time if x in runs else np.inf for x in rows]),
        collision_vehicle=np.array([runs[x].collision_vehicle if x in runs else 0 for x in rows]),
        reference_speed=reference,
        runs=runs,
        recording=recording,
        vehicles=tuple(range(first, vehicles + len(cut_ins(events)) + 1)),
        _last=vehicles - first,
    )


def _ramped(
    recording: Recording, law: AbstractController, cars: int, reference: float
) -> tuple[AbstractLeader, float]:
    """The recorded leader, after a ramp from a speed at which the law can start; and its length."""
    first = max(float(recording.leader()(0.0)), 0.0)
    if set_speed(law) is None:
        # Cars that can start as the measured ones did are not disturbed beforehand.
        with contextlib.suppress(ValueError):
            equilibrium(law, cars, first)
            return leader_about(recording, first)
    return leader_about(recording, float(set_speed(law, reference)))


def _run(
    name: str,
    law: AbstractController,
    leader: Any,
    lead_in: float,
    start: Platoon | int,
    events: Events,
    time: Any,
) -> Run:
    events = tuple(replaced(event, time=event.time + lead_in) for event in events)
    try:
        start = start if isinstance(start, Platoon) else _start(law, start, float(leader(0.0)))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Vehicle .* ran into")
            run = jax.device_get(simulate(law, start, time + lead_in, leader=leader, events=events))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    hit = run.collision_time - lead_in
    if run.status == Status.COLLISION:
        warnings.warn(
            f"With {name}, vehicle {run.collision_vehicle} ran into the one ahead {when(hit)}.",
            stacklevel=3,
        )
    return eqx.tree_at(lambda run: (run.time, run.collision_time), run, (time, hit))


def when(collision_time: float) -> str:
    """The moment of a collision in words, on a clock on which a recording starts at 0."""
    if collision_time >= 0:
        return f"at t = {collision_time:.5g} s"
    return (
        f"{-collision_time:.3g} s before the recording starts, on the ramp into the recording "
        "that acc-jax adds to bring the leader from v* to its first measured speed"
    )


def _start(law: AbstractController, cars: int, speed: float) -> Platoon:
    try:
        return equilibrium(law, cars, speed)
    except ValueError:
        # The paper's law, for one, has no steady state above its own v*.
        if set_speed(law) is None:
            raise
        return Platoon(equilibrium(law, cars).spacing, np.full(cars, speed))


def measures_of_run(run: Run, reference: float, led: bool) -> Measures:
    rows = run._rows_until_contact()
    time, speed, acceleration = (
        np.asarray(x[rows]) for x in (run.time, run.speed, run.acceleration)
    )
    spacing, gap, range_rate = (
        np.roll(x[rows], int(run.ring), 1) for x in (run.spacing, run.gap, run.range_rate)
    )
    if run.ring:
        speed, acceleration = (np.hstack([x[:, -1:], x]) for x in (speed, acceleration))
    length = np.asarray(pd.DataFrame(spacing - gap).mean())
    found = measure(time, speed, gap, acceleration, reference, length, range_rate)
    if not (led and np.nanmax(np.abs(speed[:, 0] - reference)) > 0):
        found["amplification"] = np.full(gap.shape[1], np.nan)
    if run.status == Status.OK:
        return found
    # A run that was cut short would look calm, and no longer compares with the others.
    contact = np.arange(2, speed.shape[1] + 1) - run.ring == run.collision_vehicle
    # After a collision on the ramp, the other cars have not driven any of the recording.
    seen = np.where(run.collision_time < time[0], np.nan, 1.0)
    closest = {x: np.where(contact, 0.0, seen * found[x]) for x in ("min_gap", "time_to_collision")}
    return dict.fromkeys(found, np.full(len(contact), np.nan)) | closest


def measures_of_recording(
    recording: Recording, cars: int, newcomers: int, reference: float, like: AbstractController
) -> Measures:
    speed, gap = recording.speed[:, :cars], recording.gap[:, : cars - 1]
    absent = ((0, 0), (0, cars + newcomers - speed.shape[1]))
    speed, gap = (np.pad(x, absent, constant_values=np.nan) for x in (speed, gap))
    length = recording.length or float(like.L)
    return measure(recording.time, speed, gap, None, reference, length)


def _tell_if_growing(name: str, run: Run, reference: float) -> None:
    early, late = (half.max(axis=0) for half in np.array_split(np.abs(run.speed - reference), 2))
    if run.status == Status.OK and np.any(late > _STILL_GROWING * early + 1e-6):
        warnings.warn(
            f"With {name} a peak still grew after {0.5 * run.time[-1]:g} s, so its amplification "
            "may be too low; give a longer horizon.",
            stacklevel=3,
        )
