from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
import optax
import pandas as pd
from jaxtyping import ArrayLike

from .._core._checks import (
    Numbers,
    added_field,
    as_float,
    require,
    require_concrete,
    require_count,
    require_positive,
)
from .._core._notices import warn
from .._core._origin import study
from .._core._readable import Readable
from .._core._text import count
from ..backends._backend import Backend
from ..backends._blocks import Progress, concatenate, take
from ..laws._base import AbstractController, set_speed, speed_limit
from ..laws._entry import as_controller
from ..monitors._gamma import gamma_of_rows
from ..scenarios._cautions import (
    found_no_room,
    no_room,
    tell_if_no_follower_is_left,
    tell_of_late_events,
)
from ..scenarios._equilibrium import equilibrium
from ..scenarios._events import Events, EventsLike, event_time, everyone, last_vehicle
from ..scenarios._leaders import SpeedProfile
from ..scenarios._platoon import Platoon
from ..scenarios._resolve import for_each, is_list_of_scenarios, resolve_one
from ..scenarios._samplers import as_range
from ..scenarios._scenario import Scenario, bare, unchecked_scenario
from ..solve._solve import require_horizon
from ..solve._status import Status, failure
from ..studies._run import Run, least_gap
from ..studies._simulate import quick_run
from ..vehicles._fleet import as_fleet, usual_count
from ._box import MAX_STARTS
from ._descent import MAX_STEPS, Evaluation, default_optimizer, descend, unconstrained
from ._manoeuvre_space import Manoeuvres, effects

MAX_PIECES = 64
_OBJECTIVES = ("spacing", "speed")
_CHECKED_VALUES = 2_000_000
_AGREEMENT = 1e-3


class WorstCase(Readable):
    """The result of `worst_case`: the most harmful manoeuvre of the leader that was found.

    A manoeuvre that causes a collision counts as worse than any other.

    Attributes:
        leader: the manoeuvre. `simulate(controller, initial, times, leader=leader)` replays the
            run.
        initial: the platoon's state at time 0.
        run: the `Run` of a plain simulation behind `leader`.
        objective: what the search aimed at: "spacing" for the least spacing, or "speed" for γ.
        value: the least spacing, in m, or the last vehicle's amplification factor γ, as measured on
            `run`.
        confirmed: whether `run` agrees with what the search saw.
        found_by: "gradient", or "random" if random search did better.
        searches: one row each for the gradient search, for random search with as many solves, and
            for random search at the same cost, with each partial derivative counted as a solve.
        history: one row for each solve of either search, in order.
        message: the outcome in a sentence or two.
        backend: the backend on which the search ran.
    """

    leader: SpeedProfile
    initial: Platoon
    run: Run
    objective: str
    value: float
    confirmed: bool
    found_by: str
    searches: pd.DataFrame
    history: pd.DataFrame
    message: str
    backend: str = eqx.field(static=True, default="")
    _events: Events = added_field()

    @property
    def collided(self) -> bool:
        """Whether the worst run ends in a collision."""
        return int(self.run.status) == Status.COLLISION

    @property
    def reference_speed(self) -> float:
        """The starting speed, from which γ counts deviations, in m/s."""
        return float(self.initial.speed[0])

    @property
    def gamma(self) -> float:
        """The last vehicle's γ (5.3) in the worst run, whatever the objective was."""
        return _gamma(self.run, self.initial, self.leader, self._events or ())

    def to_frame(self) -> pd.DataFrame:
        """The leader's speed up to the end of the run. Saved as CSV, the table is a recording."""
        knots, end = np.asarray(self.leader.time, float), float(self.run.time[-1])
        step = knots[1] / np.ceil(knots[1] / 0.1 - 1e-6)
        time = np.round(step * np.arange(np.ceil(end / step - 1e-6) + 1), 12)
        return pd.DataFrame(
            {"time_s": time, "speed_m_s": np.interp(time, knots, self.leader.speed)}
        )


@study
def worst_case(
    controller: AbstractController,
    vehicles: int | Scenario | Sequence[Scenario] | None = None,
    *,
    objective: str = "spacing",
    speed: ArrayLike | None = None,
    speed_range: Numbers | None = None,
    acceleration: ArrayLike = 2.0,
    braking: ArrayLike = 3.5,
    duration: ArrayLike = 20.0,
    horizon: ArrayLike | None = None,
    events: EventsLike | None = None,
    pieces: int = 10,
    starts: int = 8,
    steps: int = 25,
    optimizer: optax.GradientTransformation | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    backend: str = "auto",
) -> WorstCase:
    """Search by gradient for the leader's manoeuvre that does the most harm, within limits.

    The search is local from each random manoeuvre. Finding no collision is therefore evidence of
    safety, but no proof.

    Args:
        controller: the law or the `Vehicle` of every follower, or a `Fleet`. The followers start in
            their steady state.
        vehicles: the number of vehicles, with the leader; by default a fleet's own number, or 5. A
            `Scenario` with a leader, or a list of such scenarios, may be given instead. A scenario
            gives the number of vehicles, the starting speed and the events, and the search replaces
            the scenario's leader.
        objective: "spacing" to shrink the least spacing, or "speed" to raise the last vehicle's
            amplification factor γ.
        speed: the starting speed, in m/s. By default it is the law's set speed v*.
        speed_range: the leader's least and greatest speed, in m/s. By default the least is half of
            `speed`, and the greatest is the law's v_max, or else 5 m/s above `speed`.
        acceleration: the leader's greatest acceleration, in m/s².
        braking: the leader's hardest braking, in m/s².
        duration: the length of the manoeuvre, in s. The leader then holds its speed.
        horizon: the length of each run, in s. By default it is `duration` plus 20 s, whatever a
            scenario's own horizon is.
        events: a list of `CutIn` and `CutOut`, which happen whatever the leader does.
        pieces: how many spells of constant acceleration the manoeuvre has.
        starts: how many random manoeuvres the search starts from.
        steps: the greatest number of search steps. Each step evaluates all starting points once.
        optimizer: an optax optimizer in place of the default.
        seed: the seed of the random manoeuvres.
        progress: a function that is called with the number of steps done and the number in all.
        backend: "native", "xla" or "diffrax". "auto" takes the fastest backend that can do the job.

    Returns:
        A `WorstCase`, with the manoeuvre as `leader`, its `run`, and the harm done as `value`. A
        list of scenarios gives a list of results.

    Example:
        >>> import acc_jax as acc
        >>> found = acc.worst_case(acc.IDM(), 2, speed=20.0, pieces=2, starts=2, steps=5)
        >>> print(found.collided, f"{found.value:.0f} m")
        False 21 m
    """
    if is_list_of_scenarios(vehicles):
        return for_each(worst_case, "vehicles", locals())
    controller = as_controller(controller)
    require_concrete("worst_case", controller)
    if objective not in _OBJECTIVES:
        raise ValueError(f'objective must be "spacing" or "speed", but it is {objective!r:.80}.')
    if isinstance(vehicles, Scenario) and vehicles.leader is not None:
        given: Any = resolve_one(controller, vehicles, events=events)[2]
        vehicles, events = given.vehicles, given.events
        speed = (
            min(float(given.leader(0.0)), float(set_speed(controller, np.inf)))
            if speed is None
            else speed
        )
    if isinstance(vehicles, Platoon | Scenario | Sequence):
        raise ValueError(
            "worst_case chooses what a leader does, and builds its own platoon behind the leader. "
            "Give a number of vehicles. For a ring or a free platoon, which has no leader, use "
            "`monte_carlo` to try many starts."
        )
    initial = equilibrium(controller, usual_count(controller, vehicles), speed)
    limits = {"acceleration": acceleration, "braking": braking, "duration": duration}
    space = manoeuvres(controller, float(initial.speed[0]), speed_range, pieces, **limits)
    horizon = as_horizon(horizon, float(space.time[-1]))
    starts = require_count("starts", starts, 1, MAX_STARTS)
    steps = require_count("steps", steps, 1, MAX_STEPS)
    random = np.random.default_rng(require_count("seed", seed, 0, 2**64 - 1))
    pieces = len(space.time) - 1
    # Any leader stands in for the manoeuvres, so that the events are checked as behind one.
    posed = Scenario(initial, horizon, SpeedProfile([0.0], [space.speed]), events)
    _, fleet, scenario = resolve_one(controller, posed, reference_speed=space.speed)
    scenario, events = bare(scenario, leader=None), scenario.events
    tell_of_late_events(events, None, horizon)
    if objective == "speed":
        tell_if_no_follower_is_left(events, initial.vehicles, event_time(horizon, None))
    column, sign = _OBJECTIVES.index(objective), 1 if objective == "spacing" else -1
    trail = []
    runner = Backend(backend, *everyone(fleet, initial.vehicles, events))

    def evaluate(points: np.ndarray) -> Evaluation:
        found = effects(runner, fleet, scenario, space, points, gradients=True)
        trail.append((points, found._replace(gradients=None)))
        # A start that has found a collision has nowhere worse to go.
        crashed = (found.status == Status.COLLISION)[:, None]
        gradient = np.where(crashed, 0.0, sign * found.gradients[:, column])
        return unconstrained(sign * found.values[:, column], gradient)

    optimizer = default_optimizer(steps, rate=0.25) if optimizer is None else optimizer
    descend(evaluate, random.random((starts, pieces)), optimizer, steps, progress)
    solves = starts * len(trail)
    draws = random.random((solves * (1 + pieces), pieces))
    drawn = effects(runner, fleet, scenario, space, draws, gradients=False)._replace(gradients=None)
    points, found = concatenate([*trail, (draws, drawn)])

    history = pd.DataFrame(
        {
            "search": np.repeat(["gradient", "random"], [solves, len(draws)]),
            "cost": np.r_[(1 + pieces) * np.arange(1, solves + 1), np.arange(1, len(draws) + 1)],
            "value": np.where(found.status > Status.COLLISION, np.nan, found.values[:, column]),
            "collided": found.status == Status.COLLISION,
        }
    )
    # Among collisions the earliest is the worst, and a tie goes to the gradient.
    crash_time = np.where(history["collided"], found.found.time, np.inf)
    rank = np.lexsort((sign * history["value"], crash_time))
    worst = take(found, rank[0])
    if worst.status > Status.COLLISION:
        raise failure(int(worst.status), float(worst.found.time))
    leader = space.leader(as_float(points[rank[0]]))
    run, value = _replay(controller, initial, leader, events, float(horizon), objective)  # pyright: ignore[reportArgumentType]
    seen = worst.values[column]
    confirmed = bool(run.status == worst.status) and abs(value - seen) <= _AGREEMENT * abs(seen)
    if not confirmed:
        warn(
            "unconfirmed",
            f"The search saw a {'least spacing (m)' if objective == 'spacing' else 'γ'} of "
            f"{seen:.6g}, but a plain simulation of its worst case does not agree; "
            f"the result is the simulation's {value:.6g}.",
        )
    return WorstCase(
        leader,
        initial,
        run,
        objective,
        value,
        bool(confirmed),
        str(history["search"][rank[0]]),
        _compare(history, solves, rank),
        history,
        _message(run, objective, value, history),
        runner.name,
        _events=events,
    )


def manoeuvres(
    controller: AbstractController, speed: float, speed_range: Any, pieces: Any, **limits: Any
) -> Manoeuvres:
    """Check the leader's `acceleration`, `braking`, `duration` and other limits."""
    for name, limit in limits.items():
        limits[name] = as_float(limit, name)
        if limits[name].ndim:
            raise ValueError(f"{name} must be one number, but it is {limit!r:.80}.")
        require_positive(f"the leader's {name}", limits[name])
    v_max = float(speed_limit(controller))
    usual = (0.5 * speed, v_max if v_max < np.inf else speed + 5.0)
    ends = as_range(usual if speed_range is None else speed_range, "speed_range")
    low, high = np.asarray(ends)
    if not (low <= speed <= high <= v_max and low < high):
        raise ValueError(
            f"speed_range must have low < high, hold the starting speed {speed:g} m/s and not "
            f"exceed v_max = {v_max:g}, but it is ({low:g}, {high:g})."
        )
    pieces = require_count("pieces", pieces, 1, MAX_PIECES)
    time = as_float(np.linspace(0.0, float(limits.pop("duration")), pieces + 1))
    return Manoeuvres(time, as_float(speed), ends, **limits)


def as_horizon(horizon: Any, duration: float) -> Any:
    horizon = as_float(duration + 20.0 if horizon is None else horizon, "horizon")
    require("horizon", horizon, lambda t, d: t >= d, "at least the duration, {} s", duration)
    require_horizon(horizon)
    return horizon


def _replay(
    controller: AbstractController,
    initial: Platoon,
    leader: Any,
    events: Events,
    horizon: float,
    objective: str,
) -> tuple[Run, float]:
    steps = min(max(round(100 * horizon), 100), _CHECKED_VALUES // initial.vehicles)
    # An extreme may lie on either side of an event, which itself happens a little early.
    after, eps = np.array([min(x.time, horizon) for x in events]), np.finfo(initial.speed.dtype).eps
    before = np.maximum(after - len(events) * (1e-6 + 256 * eps * after), 0.0)
    times = np.sort(np.r_[np.linspace(0.0, horizon, steps + 1), before, after])
    # It shares no monitor and no native code with the search, and takes finer steps.
    scenario = unchecked_scenario(initial, as_float(horizon), leader, events)
    run = jax.device_put(quick_run(as_fleet(controller), scenario, times, 1e-9, "xla"))
    if objective == "spacing":
        return run, float(np.nanmin(run.spacing))
    return run, _gamma(run, initial, leader, events)


def _gamma(run: Run, initial: Platoon, leader: Any, events: Events) -> float:
    # The rows may pass over the leader's extremes, and its corners have them.
    column = last_vehicle(events, initial.vehicles, float(run.time[-1])) - 1
    last, front = np.asarray(run.speed[:, column]), np.asarray(leader.speed)
    extremes = np.array([[front.min(), np.nanmin(last)], [front.max(), np.nanmax(last)]])
    return float(gamma_of_rows(extremes, float(initial.speed[0]))[0])


def _compare(history: pd.DataFrame, solves: int, rank: np.ndarray) -> pd.DataFrame:
    spans = {
        "gradient": (0, solves),
        "random, as many solves": (solves, 2 * solves),
        "random, same cost": (solves, len(history)),
    }
    rows = [
        {
            "search": name,
            "solves": stop - start,
            "cost": history["cost"][stop - 1],
            "value": history["value"][rank[(rank >= start) & (rank < stop)][0]],
            "collisions": int(history["collided"][start:stop].to_numpy().sum()),
        }
        for name, (start, stop) in spans.items()
    ]
    return pd.DataFrame(rows)


def _message(run: Run, objective: str, value: float, history: pd.DataFrame) -> str:
    if found_no_room(gap := least_gap(run)):
        return (
            f"In the worst case found, at t = {float(run.collision_time):.4g} s "
            f"{no_room(run.collision_vehicle, gap)}."
        )
    if int(run.status) == Status.COLLISION:
        return (
            f"In the worst case found, vehicle {int(run.collision_vehicle)} runs into the one "
            f"ahead at t = {float(run.collision_time):.4g} s."
        )
    what = "the spacing falls to {:.5g} m" if objective == "spacing" else "γ reaches {:.4g}"
    unsolved = int(history["value"].isna().to_numpy().sum())
    return (
        f"In the worst case found, {what.format(value)}, and nothing collides. That is evidence "
        "and no proof: a worse manoeuvre may exist."
        + f" The solver gave up on {count(unsolved, 'manoeuvre')}."
        * (unsolved > 0)
    )
