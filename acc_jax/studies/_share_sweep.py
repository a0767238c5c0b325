import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from .._core._checks import (
    Numbers,
    added_field,
    as_float,
    on_host,
    require,
    require_concrete,
    require_count,
    require_positive,
    require_times,
)
from .._core._notices import warn
from .._core._origin import study
from .._core._readable import Readable
from ..backends._backend import Backend
from ..backends._blocks import Progress, concatenate
from ..backends._trust import Fleets
from ..laws._base import AbstractController, speed_limit
from ..laws._entry import as_controller
from ..monitors._gamma import gamma_of_rows
from ..monitors._series import pooled
from ..scenarios._cautions import (
    found_no_room,
    no_room,
    tell_if_no_follower_is_left,
    tell_of_late_events,
    tell_of_short_default,
)
from ..scenarios._equilibrium import equilibrium
from ..scenarios._events import Events, EventsLike, event_time, everyone, last_vehicle
from ..scenarios._leaders import LeaderLike, duration, lawful_leader
from ..scenarios._platoon import Platoon, require_admissible, unchecked_platoon
from ..scenarios._resolve import for_each, is_list_of_scenarios, resolve_one
from ..scenarios._scenario import Scenario, start_of, unchecked_scenario
from ..solve._method import Scheme, Stepping, as_tolerance
from ..solve._solve import require_horizon
from ..solve._status import Status, failure
from ..vehicles._fleet import (
    MAX_VEHICLES,
    Fleet,
    as_fleet,
    fleet_from,
    own_vehicles,
    parts_of,
    require_vehicles,
)
from ..vehicles._model import FleetModel, joined
from ._run import Run
from ._simulate import MAX_SAVED_VALUES, Saved, padded_times, save

if TYPE_CHECKING:
    import pandas as pd

MAX_ORDERS = 1000
TIME_STEP = 0.25
_VEHICLES, _HORIZON = 21, 300.0
_AFTERMATH = 5.0
"""For each vehicle, in s: time for a recording's last wave to reach the back."""
_SAVED_AT_ONCE = 4_000_000

Shares = Float[np.ndarray, " shares"]


class ShareSweep(Readable):
    """The result of `share_sweep`: how traffic changes with the share of cars that have a law.

    There is one run for each share and each order of the cars. The measures are taken at the saved
    times, and leave out any leader. `mean_speed`, `speed_std`, `min_speed` and `flow` cover the
    second half of the run. All measures but `min_gap` are NaN for a run that ended in a collision.
    With several orders, each measure is the median over the orders for which it is not NaN.

    Attributes:
        share: the share of cars with the law `other`, after rounding to whole cars.
        equipped: which vehicles have the law `other`, for each share, in the first order.
        run: the runs of the first order, with the shares on the first axis.
        mean_speed: the mean of all speeds, in m/s.
        speed_std: the standard deviation of all speeds, pooled over vehicles and times, in m/s: the
            size of the waves. `compare` gives a deviation for each car instead.
        min_speed: the least speed of any car, in m/s.
        flow: the mean speed divided by the mean spacing, in vehicles per hour.
        min_gap: the least bumper gap of the whole run, in m. It is 0 after a collision, or negative
            by the overlap if a vehicle cut in where it did not fit.
        peak_acceleration: the largest acceleration or braking of the whole run, in m/s².
        amplification: the last car's amplification factor γ, which counts deviations from
            `reference_speed`; NaN without a leader.
        reference_speed: the leader's first speed, or a scenario's own reference speed, in m/s.
        collisions: how many of the orders ended in a collision, for each share.
        by_order: each measure by name, with a row for each order and a column for each share.
    """

    share: Shares
    equipped: Bool[np.ndarray, "shares vehicles"]
    run: Run
    mean_speed: Shares
    speed_std: Shares
    min_speed: Shares
    flow: Shares
    min_gap: Shares
    peak_acceleration: Shares
    amplification: Shares = added_field()
    collisions: Int[np.ndarray, " shares"] = added_field()
    by_order: dict[str, Float[np.ndarray, "orders shares"]] = added_field()

    reference_speed: float = added_field()

    @property
    def gamma(self) -> Shares:
        """The last car's γ (5.3) for each share. The field `amplification` is the same."""
        return self.amplification

    def band(self, measure: str) -> tuple[Shares, Shares]:
        """The least and the greatest value over the orders of the measure named, for each share."""
        return np.fmin.reduce(self.by_order[measure]), np.fmax.reduce(self.by_order[measure])

    def to_frame(self) -> "pd.DataFrame":
        """One row for each share. With several orders each measure has its `band` too."""
        import pandas as pd

        measures = {name: x for name, x in vars(self).items() if getattr(x, "ndim", 0) == 1}
        ending = {name: getattr(self.run, name) for name in ("collision_time", "collision_vehicle")}
        columns = {"share": self.share, "cars": self.equipped.sum(axis=1)} | measures | ending
        for name in self.by_order if len(self.by_order["flow"]) > 1 else ():
            columns[f"{name}_low"], columns[f"{name}_high"] = self.band(name)
        return pd.DataFrame(columns)


@study
def share_sweep(
    base: AbstractController,
    other: AbstractController,
    shares: Numbers,
    platoon: Platoon | int | Scenario | Sequence[Scenario],
    times: Numbers | None = None,
    *,
    leader: LeaderLike | None = None,
    events: EventsLike | None = None,
    orders: int = 1,
    seed: int | None = None,
    tolerance: ArrayLike | None = None,
    progress: Progress | None = None,
    backend: str = "auto",
) -> ShareSweep:
    """Give the law `other` to several shares of the cars, and run them all as one batch.

    Args:
        base: the law or the vehicle of the cars that do not get `other`, or a fleet.
        other: the law or the vehicle that is mixed in, or a fleet with a vehicle for each place.
        shares: the shares of the cars that get `other`, each from 0 to 1.
        platoon: the state from which the `base` cars start, on an open road or a ring. Cars of
            another length start with the same bumper gaps. Behind a leader, a number of vehicles
            starts each run from its own steady state. A `Scenario`, by default of 21 vehicles, or a
            list of scenarios may be given too.
        times: the moments to save, in s. By default every 0.25 s up to a scenario's horizon. A
            `Scenario.from_recording` runs until its last wave has reached the back of the platoon.
            Any other run lasts 300 s, with a warning if the leader's manoeuvre lasts longer.
        leader: the speed of vehicle 1, as a `Sinusoid`, a `SpeedProfile`, a recording or a function
            of time. With no leader, vehicle 1 follows the law too.
        events: a list of `CutIn` and `CutOut`.
        orders: in how many random orders to place the cars.
        seed: the seed of the random orders. With one order and no seed, the cars that get `other`
            are spread evenly.
        tolerance: the largest error of one solver step, in m and m/s.
        progress: a function that is called with the number of runs done and the number in all.
        backend: "native", "xla" or "diffrax". "auto" takes the fastest backend that can do the job.

    Returns:
        A `ShareSweep`, whose measures have an entry for each share. A list of scenarios gives a
        list of sweeps.

    Raises:
        SolverError: if any solve fails. A collision is a result, and gives a warning.

    Example:
        The more cars keep a long time gap, the less of the leader's wave reaches the last car.

        >>> import acc_jax as acc
        >>> short, long = acc.IDM(time_gap=1.0), acc.IDM(time_gap=2.0)
        >>> wave = acc.Scenario(leader=acc.Sinusoid(20, -2, 0.5), horizon=60, vehicles=3)
        >>> print(acc.share_sweep(short, long, [0.0, 0.5, 1.0], wave).gamma.round(2))
        [0.66 0.51 0.4 ]
    """
    if is_list_of_scenarios(platoon):
        return for_each(share_sweep, "platoon", locals())
    base, other, reference, horizon = as_controller(base), as_controller(other), None, None
    if isinstance(platoon, Scenario):
        count = platoon.vehicles or own_vehicles(base) or own_vehicles(other) or _VEHICLES
        *_, given = resolve_one(other, platoon, count, leader=leader, events=events)
        leader, events, reference = given.leader, given.events, given.reference_speed
        platoon = count if given.initial is None else start_of(given)
        if given.horizon is not None:
            horizon = given.horizon
        elif leader is not None and given.recording is not None:
            horizon = float(duration(leader)) + _AFTERMATH * count
    led, is_default = leader is not None, times is None and horizon is None
    if times is None:
        times = even_times(_HORIZON if horizon is None else horizon)
    require_concrete(
        "share_sweep", base, other, shares, platoon, instead="use vmap over a Fleet's order"
    )
    if not isinstance(platoon, Platoon) and not (led and isinstance(platoon, int)):
        raise ValueError(
            f"platoon must be a Platoon, or behind a leader a number of vehicles, "
            f"but it is {platoon!r:.80}."
        )
    shares, times = np.ravel(as_float(shares, "shares")), as_float(times, "times")
    require("shares", shares, lambda share: (share >= 0) & (share <= 1), "from 0 to 1")
    require_times("times", times, strict=False)
    require_horizon(times, "times")
    count = (
        platoon.vehicles
        if isinstance(platoon, Platoon)
        else require_count("platoon", platoon, 2, MAX_VEHICLES)
    )
    size = require_count(
        "shares × times × vehicles", shares.size * times.size * count, 1, MAX_SAVED_VALUES
    )
    orders = require_count("orders", orders, 1, MAX_ORDERS)
    equipped = np.pad(_place(shares, count - led, seed, orders), ((0, 0), (0, 0), (int(led), 0)))

    both = _one_after_the_other(base, other, count)
    places = (np.arange(count) + count * equipped).astype(np.int32)
    end = on_host(times)[-1]
    leader = lawful_leader(both, leader, end)
    reference = np.nan if leader is None else float(leader(0.0) if reference is None else reference)  # pyright: ignore[reportCallIssue, reportArgumentType]
    starts = _starts(base, both, platoon, leader, places)
    first = Fleet(both, places[0, 0])  # pyright: ignore[reportArgumentType]
    _, fleet, posed = resolve_one(first, Scenario(None, None, leader, events), count)
    events, until = posed.events, event_time(end, posed.leader)
    if is_default:
        tell_of_short_default(posed.leader, _HORIZON, "--horizon (times= in Python)")
    tell_of_late_events(events, posed.leader, end)
    if led:
        tell_if_no_follower_is_left(events, count, until)
    runner = Backend(backend, *everyone(fleet, count, events))
    shared = both, leader, events, padded_times(times, count), as_tolerance(tolerance, 1e-9, 1e-4)

    share, found, shown, step = (
        equipped[0, :, led:].mean(axis=1),
        [],
        None,
        max(_SAVED_AT_ONCE // size, 1),
    )
    for at in range(0, orders, step):
        rows = jax.tree.map(lambda x, at=at: np.concatenate(x[at : at + step]), (places, starts))
        tell = progress and (
            lambda done, _, at=at: progress(at * len(share) + done, orders * len(share))
        )
        runner.expect(Fleets((both, events), rows[0], _fleet_in_order))
        run, reached = runner.solve(_run_row, shared, rows, tell)
        if (failed := np.flatnonzero(run.status > Status.COLLISION)).size:
            raise failure(run.status[failed[0]], reached[failed[0]])
        run = jax.tree.map(lambda x: x[:, : times.size] if x.ndim > 1 else x, run)
        with warnings.catch_warnings():  # A lane that every follower has left has no measures.
            warnings.filterwarnings("ignore", "All-NaN|Mean of empty", RuntimeWarning)
            found.append(_measures(run, last_vehicle(events, count, until), led, reference))
        shown = shown or jax.tree.map(lambda x: x[: len(share)].copy(), run)
    by_order = {name: x.reshape(orders, -1) for name, x in concatenate(found).items()}
    crashes = by_order.pop("collision_time"), by_order.pop("collision_vehicle")
    _tell_of_collisions(share, *crashes, by_order["min_gap"])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        medians = {name: np.nanmedian(x, axis=0) for name, x in by_order.items()}
    return ShareSweep(
        share,
        equipped[0],
        shown,  # pyright: ignore[reportArgumentType]
        **medians,
        collisions=(crashes[1] > 0).sum(axis=0),
        by_order=by_order,
        reference_speed=reference,
    )


def even_times(horizon: Any) -> np.ndarray:
    """From 0 to the horizon, at most `TIME_STEP` apart."""
    require_positive("horizon", horizon)
    require_horizon(horizon)
    return np.linspace(
        0.0,
        float(horizon),
        require_count("the saved times", np.ceil(float(horizon) / TIME_STEP) + 1, 2, 10**6),
    )


def _one_after_the_other(base: AbstractController, other: AbstractController, count: int) -> Fleet:
    for controller in (base, other):
        require_vehicles(controller, count)
    return fleet_from(joined([parts_of(base), parts_of(other)], [count, count]))


def _starts(
    base: Any, both: Fleet, platoon: Platoon | int, leader: Any, places: np.ndarray
) -> Platoon:
    if not isinstance(platoon, Platoon):
        flat = places.reshape(-1, platoon)
        each = [equilibrium(Fleet(both, row), platoon, leader(0.0)) for row in flat]  # pyright: ignore[reportArgumentType]
        return jax.tree.map(lambda *x: np.reshape(x, (*places.shape[:2], -1)), *each)
    if platoon.speed.ndim != 1:
        raise ValueError(
            f"platoon must be one state, but its speeds have the shape {platoon.speed.shape}."
        )
    require_admissible(base, platoon)
    require("speed", platoon.speed, np.less_equal, "from 0 to v_max = {} (2.7)", speed_limit(both))
    length = np.asarray(both.length)
    longer = (length[places] - length[: platoon.vehicles])[..., : platoon.spacing.size]
    speed = np.broadcast_to(platoon.speed, places.shape)
    return unchecked_platoon(np.asarray(platoon.spacing) + longer, speed, platoon.ring)


def _fleet_in_order(shared: tuple[Fleet, Events], places: Any) -> FleetModel:
    return everyone(as_fleet(Fleet(shared[0], places)), len(places), shared[1])[0]  # pyright: ignore[reportArgumentType]


def _run_row(shared: Any, row: tuple[Any, Platoon], scheme: Scheme) -> Saved:
    (both, leader, events, times, tolerance), (places, start) = shared, row
    scenario = unchecked_scenario(start, times[-1], leader, events)
    return save(as_fleet(Fleet(both, places)), scenario, times, Stepping(tolerance, scheme))


def _measures(run: Any, last: int, led: bool, reference: float) -> dict[str, np.ndarray]:
    late, each, whole = run.time[0] >= 0.5 * run.time[0, -1], (1, 2), run.status == Status.OK
    speed, gamma = run.speed[:, late, led:], np.nan
    mean, deviation = (pooled(name, speed) for name in ("mean_speed", "speed_std"))
    if led:
        gamma = np.array([gamma_of_rows(x[:, [0, last - 1]], reference)[0] for x in run.speed])
    waves = {
        "mean_speed": mean,
        "speed_std": deviation,
        "min_speed": np.nanmin(speed, each),
    }
    waves |= {"flow": 3600 * mean / np.nanmean(run.spacing[:, late], each), "amplification": gamma}
    waves["peak_acceleration"] = np.nanmax(np.abs(run.acceleration[..., led:]), each)
    gap = np.nanmin(run.gap, each)
    return {name: np.where(whole, x, np.nan) for name, x in waves.items()} | {
        "min_gap": np.where(whole | found_no_room(gap), gap, 0.0),
        "collision_time": run.collision_time,
        "collision_vehicle": run.collision_vehicle,
    }


def _tell_of_collisions(
    share: Shares, time: np.ndarray, vehicle: np.ndarray, gap: np.ndarray
) -> None:
    if (misfit := found_no_room(gap)).any():
        first, shares = tuple(np.argwhere(misfit)[0]), share[misfit.any(axis=0)]
        warn(
            "no_room",
            f"A cut-in finds no room with a share of {', '.join(f'{x:.3g}' for x in shares)}. "
            f"With {share[first[1]]:.3g}, at t = {time[first]:.6g} s "
            f"{no_room(vehicle[first], gap[first])}.",
        )
        time, vehicle = np.where(misfit, np.inf, time), np.where(misfit, 0, vehicle)
    for at in np.flatnonzero(vehicle.any(axis=0)):
        order, often = time[:, at].argmin(), np.count_nonzero(vehicle[:, at])
        others = f", and {often} of {len(time)} orders collide" * (len(time) > 1)
        warn(
            "collision",
            f"With a share of {share[at]:.3g}, vehicle {vehicle[order, at]} ran into the one "
            f"ahead at t = {time[order, at]:.6g} s{others}.",
        )


def _place(
    shares: Shares, cars: int, seed: int | None, orders: int
) -> Bool[np.ndarray, "orders shares cars"]:
    counts = np.floor(shares * cars + 0.5).astype(int)[:, None]
    if seed is not None or orders > 1:
        random = np.random.default_rng(require_count("seed", seed or 0, 0, 2**64 - 1))
        return np.array([random.permutation(cars) < counts for _ in range(orders)])
    # A car is equipped wherever the running total, rounded, steps up.
    return np.diff((2 * counts * np.arange(cars + 1) + cars) // (2 * cars), axis=1)[None] > 0
