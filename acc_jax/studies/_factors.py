"""The amplification factors behind one leader: the part that `amplification` and `tune` share."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._core._checks import added_field, is_traced, replaced
from .._core._derivatives import frozen
from .._core._html import html_table
from .._core._readable import Readable
from .._core._rows import larger, largest, smaller
from .._core._tracing import is_for_xla
from ..laws._base import FAR, Surroundings, set_speed
from ..laws._potential import AbstractPotential, CubicPotential
from ..monitors._base import Monitors
from ..monitors._extremes import PeakAcceleration, Ranges
from ..monitors._gamma import peak_deviation
from ..monitors._measure import numbers_like
from ..monitors._settling import PeakSettling
from ..scenarios._equilibrium import cruising_spacing, steady_or_cruising
from ..scenarios._events import cut_ins, on_the_run_clock, with_newcomers
from ..scenarios._leaders import Lead, Outline, Sinusoid, duration, keeps_moving
from ..scenarios._platoon import Platoon, unchecked_platoon
from ..scenarios._scenario import Scenario, count_of, start_of, unchecked_scenario
from ..scenarios._sweeps import Leaders
from ..solve._field import driven_part, informed, inner_spacing, slopes
from ..solve._method import Method, Scheme, Stepping
from ..solve._road import Road
from ..solve._solve import Ending, solve
from ..solve._status import Status
from ..solve._timeline import by_vehicle
from ..vehicles._memory import Packed
from ..vehicles._model import FleetModel
from ._extras import Extras, longest_step

if TYPE_CHECKING:
    import pandas as pd

LONGEST_SETTLING = 1e5
"""How long, in s, a run may go on after its leader's manoeuvre in the hope of settling."""

_AFTERMATH, _AFTERMATH_FOR_EACH = 30.0, 5.0
"""How long measures go on after a manoeuvre or an event, and how much more for each vehicle."""
_SECTION_5_REACH = 61.0 - 5.1


class Amplification(Readable):
    """The result of `amplification`: what vehicles 2 to n did behind a leader.

    Leading axes count the leaders of a sweep or a list. Vehicles that cut in come after vehicle n,
    and are measured while they are in the lane. In a sweep, or under `jit`, `vmap` or `grad`, a
    failed solve raises nothing: `status` reports the failure, and the run's numbers are infinite.

    Attributes:
        speed: the factor γ (5.3): each follower's largest deviation from `reference_speed`, divided
            by the leader's. `gamma` is another name for this field.
        spacing: the factor δ (5.4), in 1/s: each follower's largest force |V'(s)|, divided by the
            leader's largest deviation. `delta` is another name for this field.
        min_spacing: each follower's least spacing, in m.
        min_gap: each follower's least gap, from bumper to bumper, in m.
        max_spacing: each follower's greatest spacing within the horizon, in m. Under the
            bidirectional law vehicles only repel, so a spacing may go on growing.
        peak_acceleration: each follower's largest acceleration or braking, in m/s².
        disturbance: ‖d‖∞, the leader's largest deviation from `reference_speed`, in m/s.
        horizon: how long the run was, in s. A collision ends the run.
        settled: whether the peaks had stopped growing. If not, the factors are lower bounds.
        status: how the run ended, as a `Status`.
        collision_vehicle: the number of the vehicle that ran into the vehicle ahead, or 0.
        backend: the backend that ran: "native", "xla" or "diffrax".
        fuel: with `costs=True`, each follower's fuel, in g/km. The three costs cover the leader's
            manoeuvre, two periods of a sinusoid, or a fixed horizon.
        discomfort: with `costs=True`, each follower's root mean square acceleration, in m/s².
        time_to_collision: with `costs=True`, the least ratio of each follower's gap to its closing
            speed, in s.
        rings: whether a vehicle's speed kept oscillating, which ended the run. Only studies that
            check survival, such as `tune(survive=True)`, fill this field.
        speeding: whether a speed passed v_max. Only studies that check survival fill this field.
        reference_speed: the speed from which γ counts deviations, in m/s.
        measures: each of the `measures` that were asked for, by name. γ, δ, the least gap, the
            spacings and the peak acceleration cover the whole run. Any other measure covers the
            time `measured_for`.
        measured_for: the time from 0 that those other measures cover, in s: a given horizon; or
            else two periods of a sinusoid, and at least until 30 s, and 5 s more for each vehicle,
            after any other leader's manoeuvre and after the last event.
        last_vehicle: the number of the vehicle at the back, once all events have happened.
        fail_safe_share: the share of each follower's ticks in which its `FailSafe` lowered the
            command of a moving car. None if no vehicle has a fail-safe.
    """

    speed: Float[Array, "*sweep followers"]
    spacing: Float[Array, "*sweep followers"]
    min_spacing: Float[Array, "*sweep followers"]
    max_spacing: Float[Array, "*sweep followers"]
    peak_acceleration: Float[Array, "*sweep followers"]
    disturbance: Float[Array, "*sweep"]
    horizon: Float[Array, "*sweep"]
    settled: Bool[Array, "*sweep"]
    status: Int[Array, "*sweep"]
    collision_vehicle: Int[Array, "*sweep"]
    backend: str = eqx.field(static=True, default="")
    min_gap: Float[Array, "*sweep followers"] = added_field()
    fuel: Float[Array, "*sweep followers"] = added_field()
    discomfort: Float[Array, "*sweep followers"] = added_field()
    time_to_collision: Float[Array, "*sweep followers"] = added_field()
    rings: Bool[Array, "*sweep"] = added_field()
    speeding: Bool[Array, "*sweep"] = added_field()
    reference_speed: Float[Array, "*sweep"] = added_field()
    measures: dict[str, Float[Array, "*sweep followers"]] = added_field()
    measured_for: Float[Array, "*sweep"] | None = added_field()
    last_vehicle: Int[Array, "*sweep"] = added_field()
    fail_safe_share: Float[Array, "*sweep followers"] | None = added_field()

    @property
    def last_gamma(self) -> Float[Array, "*sweep"]:
        """γ of the vehicle at the back. After events it need not be the last column of `gamma`."""
        return of_the_last(self, self.speed)

    @property
    def gamma(self) -> Float[Array, "*sweep followers"]:
        """Each follower's amplification factor γ (5.3). The field `speed` is the same."""
        return self.speed

    @property
    def delta(self) -> Float[Array, "*sweep followers"]:
        """Each follower's factor δ (5.4), in 1/s. The field `spacing` is the same."""
        return self.spacing

    def to_frame(self) -> "pd.DataFrame":
        """One row for each leader and follower."""
        import pandas as pd

        shape = (self.status.size, self.speed.shape[-1])
        leader, follower = np.indices(shape).reshape(2, -1)
        columns = {"leader": leader, "vehicle": follower + 2}
        own = {k: x for k, x in (self.measures or {}).items() if k not in ("gamma", "delta")}
        for name, values in (vars(self) | own).items():
            if name in ("backend", "measures") or values is None:
                continue
            columns[name] = np.broadcast_to(np.reshape(values, (shape[0], -1)), shape).ravel()
        return pd.DataFrame(columns).rename(columns={"speed": "gamma", "spacing": "delta"})

    def _printed_fields(self) -> dict[str, Any]:
        names = {"speed": "gamma", "spacing": "delta"}
        return {names.get(name, name): x for name, x in vars(self).items()}

    def _repr_html_(self) -> str | None:
        return None if is_traced(self) else html_table("Amplification", self.to_frame())


def of_the_last(found: Amplification, values: Any) -> Any:
    """The entries of `values`, which has the followers on its last axis, for the rearmost."""
    column: Any = values.shape[-1] - 1 if found.last_vehicle is None else found.last_vehicle - 2
    if np.ndim(column) == 0 and not is_traced(column):
        return values[..., int(column)]
    return numbers_like(values).take_along_axis(values, column[..., None], -1)[..., 0]


class FactorOptions(eqx.Module):
    """How the runs of a study are solved, and what is measured along them."""

    tolerance: Float[Array, ""]
    """For a disturbance of 1 m/s."""
    method: Method = Method()
    potential: AbstractPotential | None = None
    extras: Extras = Extras()
    follows_contact: bool = eqx.field(static=True, default=False)
    """As in `Stepping`."""
    with_the_leader: bool = eqx.field(static=True, default=False)
    """Whether the start and γ's reference are at the leader's first speed, and not at v*."""


def factors(
    fleet: FleetModel,
    shared: Scenario,
    lead: Leaders,
    options: FactorOptions,
    scheme: Scheme,
    resolution: Any = (0.0, 0.0),
) -> Amplification:
    """The factors behind one leader. `resolution` is growth of γ, and of δ, to be ignored.

    `shared` has all of the scenario but the leader. An infinite horizon runs until settled.
    """
    leader, vehicles, first = lead.leader, count_of(shared), lead.outline.first_speed
    if shared.initial is None:
        cruise = set_speed(fleet, first) + jnp.zeros_like(first)
        if options.with_the_leader:
            spacing = steady_or_cruising(fleet, cruise := smaller(cruise, first), vehicles)
            shared = replaced(shared, reference_speed=first)
        else:
            spacing = cruising_spacing(fleet, cruise, vehicles)
        initial = unchecked_platoon(jnp.asarray(spacing), jnp.full(vehicles, cruise))
    else:
        initial = start_of(shared)
    reference, disturbance = disturbance_of(fleet, lead.outline, shared, larger)
    asked: Any = shared.horizon
    floor = 30 * jnp.finfo(first.dtype).eps * (1 + first)
    tolerance = larger(options.tolerance * smaller(disturbance, 5.0), floor)
    tolerance, until_settled = jax.lax.stop_gradient(tolerance), jnp.isinf(asked)
    events, inner = on_the_run_clock(shared.events, leader), inner_spacing(fleet, initial)
    whole, times = with_newcomers(fleet, vehicles, events), [event.time for event in events]
    shown = functools.reduce(larger, times, duration(leader))
    is_measured = options.extras.folded or options.extras.windowed
    if options.extras.costs or is_measured:  # They cover whole periods of a sinusoid.
        shown = larger(shown, 4 / 3 * duration(leader) * isinstance(leader, Sinusoid))
    costed = jax.lax.stop_gradient(jnp.where(until_settled, shown, asked))
    if is_measured:  # The followers need time to react to what happens once.
        once = [*times, *[duration(leader)] * (not isinstance(leader, Sinusoid))]
        aftermath = _AFTERMATH + _AFTERMATH_FOR_EACH * vehicles
        shown = functools.reduce(larger, [x + aftermath for x in once], shown)
    measured_for = jax.lax.stop_gradient(jnp.where(until_settled, shown, asked))
    horizon = jnp.where(until_settled, shown + _patience(whole, vehicles), asked)

    scenario = unchecked_scenario(initial, jax.lax.stop_gradient(horizon), leader, shared.events)
    extras = options.extras.monitors(fleet, scenario, scheme, costed, disturbance, measured_for)
    potential = options.potential or fleet.potential
    potential = potential or CubicPotential(fleet.L, fleet.L + _SECTION_5_REACH)
    travel = 2 * (vehicles - 1) * whole.latency
    settling = PeakSettling(
        potential,
        by_vehicle(Road(led=True), inner, len(cut_ins(events)), fleet.L),
        reference,
        disturbance,
        # With noise a new peak may come at any time.
        earliest=jnp.where(whole.is_random, jnp.inf, shown + travel),
        first_event=functools.reduce(smaller, times, jnp.inf),
        # Two thirds of a sinusoid's duration are its period.
        quiet_spell=travel + duration(leader) * (2 / 3 * keeps_moving(leader)),
        tolerance=tolerance,
        stop_early=until_settled,
        resolution=resolution,
        leader_keeps_moving=keeps_moving(leader),
    )
    longest = smaller(stable_step(fleet, initial, Lead(first), scheme), longest_step(extras))
    outcome = solve(
        fleet,
        scenario,
        Monitors({"peaks": settling, "acceleration": PeakAcceleration()} | extras),
        Stepping(tolerance, scheme, options.method, longest, options.follows_contact),
    )
    ranges, disturbance, _, settled_after = outcome.record["peaks"]
    if events:
        ranges = _with_overlap(ranges, outcome, fleet)
    # A potential of the user's choice may have its pole above L, and no derivative there.
    apart = ranges.closest > potential.L
    force = jnp.abs(potential.slope(jnp.where(apart, smaller(ranges.closest, FAR), potential.lam)))
    followers = (
        larger(0.0, peak_deviation(ranges.min_speed, ranges.max_speed, reference, larger))
        / disturbance,
        jnp.where(apart, force / disturbance, jnp.inf),
        ranges.min_spacing,
        ranges.max_spacing,
        outcome.record["acceleration"],
    )
    failed = outcome.status > Status.COLLISION
    found = Amplification(
        *(jnp.where(failed, jnp.inf, values) for values in followers),
        min_gap=jnp.where(failed, jnp.inf, ranges.closest - fleet.L),
        disturbance=disturbance,
        horizon=outcome.time,
        settled=(outcome.time >= settled_after) & (outcome.status == Status.OK),
        status=outcome.status,
        collision_vehicle=outcome.collision_vehicle,
        reference_speed=reference + jnp.zeros_like(first),
        last_vehicle=np.int32(shared._last or vehicles),  # pyright: ignore[reportArgumentType]
        fail_safe_share=outcome.fail_safe_share,
        measured_for=smaller(measured_for, outcome.time) if options.extras.measures else None,
        **options.extras.fields(extras, scenario, outcome, fleet, ranges, tolerance),
    )
    if not options.extras.measures:
        return found
    own = found.measures
    every = {
        x.name: own[x.name] if x.name in own else getattr(found, x.name)
        for x in options.extras.measures
    }
    return replaced(found, measures={k: jnp.where(failed, jnp.inf, x) for k, x in every.items()})


def _with_overlap(ranges: Ranges, end: Ending, fleet: FleetModel) -> Ranges:
    """A vehicle that found no room overlaps another, which no step has seen."""
    closest = fleet.L + end.platoon.gap
    overlaps = (end.status == Status.COLLISION) & (closest < ranges.closest)
    return ranges._replace(
        min_spacing=jnp.where(overlaps, end.platoon.spacing, ranges.min_spacing),
        min_inner_spacing=jnp.where(overlaps, closest, ranges.closest),
    )


def disturbance_of(
    fleet: FleetModel, speeds: Outline, scenario: Scenario, larger: Any = np.maximum
) -> tuple[Any, Any]:
    """The speed from which deviations count, and the leader's ‖d‖∞ about it."""
    reference = scenario.reference_speed
    reference = set_speed(fleet, speeds.first_speed) if reference is None else reference
    return reference, peak_deviation(speeds.least_speed, speeds.greatest_speed, reference, larger)


def _patience(fleet: FleetModel, vehicles: int) -> Any:
    """An imperfect car may ring for ever, in short steps. With noise it surely does."""
    if fleet.is_ideal:
        return LONGEST_SETTLING
    return jnp.where(fleet.is_random, 100.0 + 20.0 * vehicles, LONGEST_SETTLING / 10)


def stable_step(fleet: FleetModel, initial: Platoon, lead: Lead | None, scheme: Scheme) -> Any:
    """A step that damps small deviations from the starting state.

    At rest there is no error to limit the step, and a long one would blow derivatives up. Ticks
    need no such limit.
    """
    if scheme.slots and not fleet.is_ideal:
        return jnp.inf
    fleet, initial, lead = frozen((fleet, initial, lead))
    road = Road(initial.ring, lead is not None)
    view = road.view(inner_spacing(fleet, initial), initial.speed[road.led :], lead)
    fleet = driven_part(fleet, road.led)
    view = informed(fleet, road, view, state := fleet.initial_state(view, stacked=is_for_xla()))
    slope = slopes(fleet.demand, view)
    damping = jnp.abs(slope.speed) + 2 * jnp.sqrt(jnp.abs(slope.speed_ahead * slope.speed_behind))
    fastest = larger(largest(damping), 2.5) if state else largest(damping)
    if fleet.has_rates:
        fastest = larger(fastest, _fastest_state(fleet, view))
    return jnp.clip(2.5 / fastest, 0.02, 10.0)


def _fastest_state(fleet: FleetModel, view: Surroundings) -> Array:
    """The largest slope of the rate of any number of a law's state by that number, in 1/s."""
    state, size = view.state, fleet.state_size
    places = tuple(range(size)) if len(state) == size else (np.arange(size)[:, None],)

    def rates(state: Packed) -> Packed:
        return fleet.state_rate(dataclasses.replace(view, state=state))

    def with_number(at: Array, fastest: Array) -> Array:
        unit = tuple(jnp.zeros_like(x) + (at == y) for x, y in zip(state, places, strict=True))
        each = zip(jax.jvp(rates, (state,), (unit,))[1], unit, strict=True)
        own = sum(jnp.where(one > 0, jnp.abs(slope), 0.0) for slope, one in each)
        return larger(fastest, largest(jnp.ravel(own)))

    return jax.lax.fori_loop(0, size, with_number, jnp.zeros((), view.speed.dtype))
