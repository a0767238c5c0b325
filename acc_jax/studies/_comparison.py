import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import ArrayLike, Float, Int

from .._core._checks import (
    added_field,
    require,
    require_concrete,
    require_count,
)
from .._core._html import html_table
from .._core._notices import quietly, warn
from .._core._origin import study
from .._core._readable import Readable
from ..backends._blocks import Progress
from ..laws._base import AbstractController, set_speed
from ..laws._entry import as_controller
from ..monitors._measure import Measure
from ..monitors._measure_table import (
    FOLDED,
    MeasureLike,
    as_measures,
    is_own,
    over_vehicles,
    tell_of_nan,
)
from ..monitors._series import WINDOW, Followers, Measures, measure
from ..recordings._recording import Recording
from ..scenarios._equilibrium import equilibrium
from ..scenarios._events import Events, EventsLike, cut_ins, last_vehicle
from ..scenarios._leaders import AbstractLeader, RecordedProfile, as_one_leader, duration, lead_in
from ..scenarios._platoon import Platoon
from ..scenarios._resolve import (
    ScenariosLike,
    for_each,
    is_list_of_scenarios,
    resolve_one,
)
from ..scenarios._scenario import Scenario, count_of, start_of
from ..solve._solve import require_horizon
from ..solve._status import Status
from ..vehicles._fleet import own_vehicles
from ._run import Run
from ._simulate import MAX_SAVED_VALUES, simulate

MEASURED = "measured"
_TIME_STEP = 0.02
_LEAST_HORIZON = 2000.0
_STILL_GROWING = 1.002
SUMMARISED = (
    "amplification",
    "speed_std",
    "mean_speed",
    "fuel",
    "min_gap",
    "time_to_collision",
    "max_gap",
    "peak_acceleration",
    "acceleration",
    "jerk",
    "distance_lost",
)
_AVAILABLE = ("gamma", *FOLDED, "acceleration", "jerk", "distance_lost")


class Comparison(Readable):
    """The result of `compare`: how platoons of several laws did behind one leader.

    Each measure is an array with a row for each of `names` and a column for each of vehicles 2 to
    n. On a ring vehicle 1 is a follower too, and has the first column. Without a leader there is no
    amplification. Behind a recording the first row is "measured", for the recorded cars, with NaN
    for what the file lacks. For a law that collided, the least gap and the time to collision cover
    the run up to the collision. That law's other measures are NaN, since a run that is cut short
    would look calm.

    Attributes:
        names: the name of each row.
        amplification: the factor γ (5.3): each follower's largest deviation from `reference_speed`,
            divided by the leader's.
        speed_std: the standard deviation of each follower's speed over time, in m/s. `share_sweep`
            pools all cars instead.
        min_gap: each follower's least bumper gap, in m.
        max_gap: each follower's greatest bumper gap, in m.
        time_to_collision: the least ratio of each follower's gap to its closing speed, in s.
        peak_acceleration: each follower's largest acceleration or braking at any instant, in m/s².
        acceleration: each follower's largest mean acceleration or braking over 1 s, in m/s². Unlike
            the instant peak, this mean is known for measured cars too.
        jerk: the largest change of the 1 s mean acceleration from one second to the next, in m/s³.
        mean_speed: each follower's mean speed, in m/s.
        mean_spacing: each follower's mean spacing, front to front, in m.
        distance_lost: the most by which each follower's distance driven fell short of the front
            car's, in m.
        fuel: the fuel that a petrol sedan would burn in each follower's place, in g/km.
        collision_time: the time of each row's collision, in s, on the clock of `runs`; infinite if
            there was none. The time is negative for a collision on the ramp that leads from the
            law's set speed into a recording.
        collision_vehicle: for each row, the number of the vehicle that ran into the vehicle ahead,
            or 0.
        reference_speed: the speed from which γ counts deviations, in m/s.
        runs: each law's `Run`, by name. Behind a recording the runs use the recording's clock.
        recording: the stretch of the recording that was used, or None.
        vehicles: the number of the vehicle in each column.
        measures: each of the `measures` that were asked for, by name.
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
    measures: dict[str, Followers] = added_field()
    _asked: tuple[Measure, ...] = added_field()
    _last: int = added_field(static=True)
    """The column of the vehicle at the back, which those that cut in come after."""

    @property
    def gamma(self) -> Followers:
        """Each follower's amplification factor γ (5.3) within the run; equal to `amplification`."""
        return self.amplification

    def to_frame(self) -> pd.DataFrame:
        """One row for each name and follower."""
        row, follower = np.indices(self.amplification.shape).reshape(2, -1)
        columns = {
            "controller": np.array(self.names)[row],
            "vehicle": np.array(self.vehicles)[follower],
        }
        tables = {name: x for name, x in vars(self).items() if getattr(x, "ndim", 0) == 2}
        tables |= self.measures or {}
        return pd.DataFrame(columns | {name: x.ravel() for name, x in tables.items()})

    def summary(self) -> pd.DataFrame:
        """A table with one row for each name.

        The last car gives γ and the deviation of speed, and the worst car gives each extreme.
        `flow` is the mean speed divided by the mean spacing, in vehicles per hour.
        """
        rows = {name: getattr(self, name) for name in SUMMARISED}
        columns = {name: over_vehicles(name, x, self._last) for name, x in rows.items()}
        for x in self._asked or ():
            columns[x.name] = over_vehicles(x, self.measures[x.name], self._last)
        spacing = over_vehicles("mean_speed", self.mean_spacing)
        columns["flow"] = 3600 * columns["mean_speed"] / spacing
        columns |= {name: getattr(self, name) for name in ("collision_time", "collision_vehicle")}
        return pd.DataFrame(columns, pd.Index(self.names, name="controller"))

    def _repr_html_(self) -> str:
        return html_table("Comparison", self.summary().T.reset_index(names=""))


@study
def compare(
    controllers: Mapping[str, AbstractController],
    leader: ScenariosLike,
    vehicles: int | None = None,
    *,
    horizon: ArrayLike | None = None,
    events: EventsLike | None = None,
    reference_speed: ArrayLike | None = None,
    progress: Progress | None = None,
    measures: Sequence[MeasureLike] | None = None,
) -> Comparison:
    """Run a platoon of each law behind one leader, and measure damping, safety, comfort and fuel.

    Each platoon starts in its own steady state at the leader's first speed. Behind a recording, a
    law with a set speed v* starts at v* instead, and the leader ramps from v* into the recording.
    The measures then cover the recording alone, without the ramps.

    Args:
        controllers: the laws, vehicles or fleets, by name.
        leader: any leader that `simulate` takes, or a `Scenario`, or a list of scenarios. A
            recording's own cars join the comparison. A `Platoon`, such as a ring, is a start for
            every law, with no leader.
        vehicles: the number of vehicles, with the leader. By default it is a fleet's own number, or
            as many as were recorded, or 5.
        horizon: the length of each run, in s. By default it is all of a recording, or else at least
            2,000 s, with a warning if a peak is still growing.
        events: a list of `CutIn` and `CutOut`.
        reference_speed: the speed from which the amplification factor γ counts deviations, in m/s.
            By default it is the leader's first speed. Behind a recording the default is the v* of
            the first law that has one, or else the leader's usual speed.
        progress: a function that is called with the number of laws done and the number in all.
        measures: a list of `Measure`s, and of names such as "discomfort", to report in
            `Comparison.measures`. For a measured car, a measure sees the mean acceleration over
            1 s.

    Returns:
        A `Comparison`, with a row for each law and a column for each follower. A list of scenarios
        gives a list of comparisons.

    Example:
        >>> import acc_jax as acc
        >>> laws = {"short": acc.IDM(time_gap=1.0), "long": acc.IDM(time_gap=2.0)}
        >>> found = acc.compare(laws, acc.Sinusoid(20, -2, 0.5), vehicles=3, horizon=60)
        >>> print(found.gamma.round(2))
        [[0.8  0.66]
         [0.61 0.4 ]]
    """
    if is_list_of_scenarios(leader):
        return for_each(compare, "leader", locals())
    if not isinstance(controllers, Mapping) or not controllers or MEASURED in controllers:
        raise ValueError(
            f"controllers must map names other than {MEASURED!r} to laws, "
            f"but it is {controllers!r:.80}."
        )
    laws = {str(name): as_controller(law) for name, law in controllers.items()}
    require_concrete("compare", laws, leader)
    asked = as_measures(measures, _AVAILABLE)
    own = list(filter(is_own, asked))
    if isinstance(leader, Recording):
        leader = Scenario.from_recording(leader)
    if not (vehicles or getattr(leader, "vehicles", None)):
        vehicles = next(filter(None, map(own_vehicles, laws.values())), None)
    keywords = {"horizon": horizon, "events": events or None, "reference_speed": reference_speed}
    *_, scenario = resolve_one(next(iter(laws.values())), leader, vehicles, **keywords)
    recording, vehicles, events = scenario.recording, count_of(scenario), scenario.events
    start = None if scenario.initial is None else start_of(scenario)
    horizon, reference_speed = scenario.horizon, scenario.reference_speed
    until_settled = horizon is None and recording is None and scenario.leader is not None

    if recording is not None:
        recording = recording.window(0.0, None if horizon is None else float(horizon))
        speeds = (reference_speed, *map(set_speed, laws.values()))
        usual = recording.settings()["v_star"].value
        reference = float(next((speed for speed in speeds if speed is not None), usual))
        front, horizon = recording.leader(), recording.duration
    else:
        front = None if scenario.leader is None else as_one_leader(scenario.leader)
        first = np.nan if front is None else front(0.0)
        reference = float(first if reference_speed is None else reference_speed)
        usual = max(_LEAST_HORIZON, 0.0 if front is None else 4 * float(duration(front)))
        horizon = usual if horizon is None else float(horizon)
    require("horizon", horizon, lambda t: t > 2 * WINDOW, f"above {2 * WINDOW:g} s")
    require_horizon(horizon)
    seconds: Any = horizon
    steps = int(np.ceil(seconds / _TIME_STEP - 1e-6))
    require_count("laws × vehicles × times", len(laws) * vehicles * steps, 1, MAX_SAVED_VALUES)
    time = np.linspace(0.0, seconds, steps + 1)
    if start is None and not events and front is not None and np.all(front(time) == reference):
        raise ValueError(f"The leader holds {reference:g} m/s, so there is nothing to compare on.")

    rows, runs = {}, {}
    if recording is not None and len(recording.vehicles) > 1:
        rows[MEASURED] = measures_of_recording(
            recording, vehicles, len(cut_ins(events)), reference, next(iter(laws.values())), own
        )
    for done, (name, law) in enumerate(laws.items(), 1):
        ahead = front if recording is None else _ramped(front, law, vehicles, reference)
        runs[name] = _run(name, law, ahead, start or vehicles, events, time)
        rows[name] = measures_of_run(runs[name], reference, front is not None, own)
        if until_settled:
            _tell_if_growing(name, runs[name], reference)
        if progress is not None:
            progress(done, len(laws))
    first = 1 if start is not None and start.ring else 2
    found = jax.tree.map(lambda *values: np.stack(values), *rows.values())
    found["gamma"] = found["amplification"]
    whole = [name in runs and runs[name].status == Status.OK for name in rows]
    tell_of_nan(own, {x.name: found[x.name][whole] for x in own})
    return Comparison(
        names=tuple(rows),
        **{name: found[name] for name in (*SUMMARISED, "mean_spacing")},
        measures={x.name: found[x.name] for x in asked},
        _asked=asked,
        collision_time=np.array([runs[x].collision_time if x in runs else np.inf for x in rows]),
        collision_vehicle=np.array([runs[x].collision_vehicle if x in runs else 0 for x in rows]),
        reference_speed=reference,
        runs=runs,
        recording=recording,
        vehicles=tuple(range(first, vehicles + len(cut_ins(events)) + 1)),
        _last=last_vehicle(events, vehicles) - first,
    )


def _ramped(front: Any, law: AbstractController, cars: int, reference: float) -> AbstractLeader:
    """The recorded leader, after a ramp from a speed at which the law can start."""
    recorded, first = (
        RecordedProfile(front.time, front.speed, reference),
        max(float(front(0.0)), 0.0),
    )
    if set_speed(law) is None:
        # Cars that can start as the measured ones did are not disturbed beforehand.
        with contextlib.suppress(ValueError):
            equilibrium(law, cars, first)
            return recorded.ramped(first)
    return recorded.ramped(set_speed(law, reference))


def _run(
    name: str, law: AbstractController, leader: Any, start: Platoon | int, events: Events, time: Any
) -> Run:
    before = float(lead_in(leader))
    try:
        if not isinstance(start, Platoon):
            start = (
                equilibrium(law, start)
                if leader is None
                else _start(law, start, float(leader(0.0)))
            )
        with quietly("collision"):
            run = jax.device_get(simulate(law, start, time + before, leader=leader, events=events))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    hit = run.collision_time - before
    if run.status == Status.COLLISION:
        warn(
            "collision",
            f"With {name}, vehicle {run.collision_vehicle} ran into the one ahead {when(hit)}.",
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


def measures_of_run(run: Run, reference: float, led: bool, own: Sequence[Measure] = ()) -> Measures:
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
    found = measure(time, speed, gap, acceleration, reference, length, range_rate, own)
    if not led:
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
    recording: Recording,
    cars: int,
    newcomers: int,
    reference: float,
    like: AbstractController,
    own: Sequence[Measure] = (),
) -> Measures:
    speed, gap = recording.speed[:, :cars], recording.gap[:, : cars - 1]
    absent = ((0, 0), (0, cars + newcomers - speed.shape[1]))
    speed, gap = (np.pad(x, absent, constant_values=np.nan) for x in (speed, gap))
    length = recording.length or float(like.L)
    return measure(recording.time, speed, gap, None, reference, length, own=own)


def _tell_if_growing(name: str, run: Run, reference: float) -> None:
    early, late = (half.max(axis=0) for half in np.array_split(np.abs(run.speed - reference), 2))
    if run.status == Status.OK and np.any(late > _STILL_GROWING * early + 1e-6):
        warn(
            "unsettled",
            f"With {name} a peak still grew after {0.5 * run.time[-1]:g} s, so its amplification "
            "may be too low; give a longer horizon.",
        )
