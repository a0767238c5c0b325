"""`compare`: a platoon of each law behind one leader."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike

from .._core._checks import (
    require,
    require_concrete,
    require_count,
)
from .._core._notices import quietly, warn
from .._core._origin import chose, study
from ..backends._blocks import Progress
from ..laws._base import AbstractController, set_speed
from ..laws._entry import as_controller
from ..monitors._measure_table import (
    FOLDED,
    MeasureLike,
    as_measures,
    is_own,
    tell_of_nan,
)
from ..monitors._series import WINDOW
from ..recordings._recording import Recording
from ..scenarios._cautions import found_no_room, no_room, tell_if_no_follower_is_left
from ..scenarios._equilibrium import equilibrium
from ..scenarios._events import Events, EventsLike, cut_ins, last_vehicle
from ..scenarios._leaders import AbstractLeader, as_one_leader, duration
from ..scenarios._platoon import Platoon
from ..scenarios._recorded_leaders import RecordedProfile, lead_in
from ..scenarios._resolve import (
    ScenariosLike,
    for_each,
    for_each_recording,
    is_list_of_scenarios,
    resolve_one,
    suited,
)
from ..scenarios._scenario import Scenario, count_of, start_of
from ..solve._solve import require_horizon
from ..solve._status import Status
from ..vehicles._fleet import own_vehicles
from ._comparison import SUMMARISED, Comparison, when
from ._row_measures import measures_of_recording, measures_of_run
from ._run import Run, least_gap
from ._simulate import MAX_SAVED_VALUES, simulate

MEASURED = "measured"
_TIME_STEP = 0.02
_LEAST_HORIZON = 2000.0
_STILL_GROWING = 1.002
_AVAILABLE = ("gamma", *FOLDED, "acceleration", "jerk", "distance_lost")

_Laws = Mapping[str, AbstractController]


@study
def compare(
    controllers: _Laws | Callable[[Recording], _Laws],
    leader: ScenariosLike | Mapping[str, Recording | Scenario],
    vehicles: int | None = None,
    *,
    horizon: ArrayLike | None = None,
    events: EventsLike | None = None,
    reference_speed: ArrayLike | None = None,
    progress: Progress | None = None,
    measures: Sequence[MeasureLike] | None = None,
    backend: str = "auto",
) -> Comparison:
    """Run a platoon of each law behind one leader, and measure damping, safety, comfort and fuel.

    Each platoon starts in its own steady state at the leader's first speed. Behind a recording, a
    law with a set speed v* starts at v* instead, and the leader ramps from v* into the recording.
    The measures then cover the recording alone, without the ramps.

    Args:
        controllers: the laws, vehicles or fleets, by name. Or a function that makes them for a
            recording, so that each recording has its own set speed v*, for example.
        leader: any leader that `simulate` takes, or a `Scenario`, or a list of scenarios. A
            recording's own cars join the comparison. A `Platoon`, such as a ring, is a start for
            every law, with no leader. It may also be several recordings by name, as
            `read_recordings` gives them.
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
        backend: "native", "xla" or "diffrax", as in `simulate`.

    Returns:
        A `Comparison`, with a row for each law and a column for each follower. A list of scenarios
        gives a list of comparisons, and recordings by name a dictionary, which `report` sums up.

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
    if isinstance(leader, Mapping):
        return for_each_recording(compare, "leader", "controllers", locals())  # pyright: ignore
    chose(controllers=(controllers := suited(controllers, leader)))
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
    chose(vehicles=vehicles)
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

    if front is not None:
        tell_if_no_follower_is_left(events, vehicles, seconds)

    rows, runs = {}, {}
    if recording is not None and len(recording.vehicles) > 1:
        if np.any(np.diff(numbers := recording.vehicles[:vehicles]) > 1):
            warn(
                "missing_cars",
                f"The measured cars are numbers {', '.join(map(str, numbers))} of their file, and "
                "are shown here as 1, 2 and so on. If cars between them are missing, each measured "
                "car is further back than the simulated one beside it.",
            )
        rows[MEASURED] = measures_of_recording(
            recording, vehicles, len(cut_ins(events)), reference, next(iter(laws.values())), own
        )
    for done, (name, law) in enumerate(laws.items(), 1):
        ahead = front if recording is None else _ramped(front, law, vehicles, reference)
        runs[name] = _run(name, law, ahead, start or vehicles, events, time, backend)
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
        _last=last_vehicle(events, vehicles, seconds) - first,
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
    name: str,
    law: AbstractController,
    leader: Any,
    start: Platoon | int,
    events: Events,
    time: Any,
    backend: str,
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
            run = jax.device_get(
                simulate(law, start, time + before, leader=leader, events=events, backend=backend)
            )
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    hit = run.collision_time - before
    if run.status == Status.COLLISION:
        vehicle = run.collision_vehicle
        if found_no_room(gap := least_gap(run)):
            warn("no_room", f"With {name}, {when(hit)} {no_room(vehicle, gap)}.")
        else:
            warn("collision", f"With {name}, vehicle {vehicle} ran into the one ahead {when(hit)}.")
    return eqx.tree_at(lambda run: (run.time, run.collision_time), run, (time, hit))


def _start(law: AbstractController, cars: int, speed: float) -> Platoon:
    try:
        return equilibrium(law, cars, speed)
    except ValueError:
        # The paper's law, for one, has no steady state above its own v*.
        if set_speed(law) is None:
            raise
        return Platoon(equilibrium(law, cars).spacing, np.full(cars, speed))


def _tell_if_growing(name: str, run: Run, reference: float) -> None:
    early, late = (half.max(axis=0) for half in np.array_split(np.abs(run.speed - reference), 2))
    if run.status == Status.OK and np.any(late > _STILL_GROWING * early + 1e-6):
        warn(
            "unsettled",
            f"With {name} a peak still grew after {0.5 * run.time[-1]:g} s, so its amplification "
            "may be too low; give a longer horizon.",
        )
