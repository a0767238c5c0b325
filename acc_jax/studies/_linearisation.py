"""The slopes of a string of vehicles at a steady state, by differentiation of their laws."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core._identity import compiled
from ..backends._backend import Backend
from ..backends._blocks import take
from ..laws._base import FAR, Radio, Surroundings
from ..scenarios._leaders import Lead
from ..scenarios._platoon import Platoon
from ..scenarios._ring import among_its_like
from ..scenarios._steady_state import settled
from ..solve._field import Slopes, driven_part, informed, inner_spacing, received
from ..solve._road import Road
from ..vehicles._body import Body, ideal_body
from ..vehicles._laws import repeated
from ..vehicles._model import FleetModel
from ..vehicles._radar import within_range

SENSED = (*Slopes._fields, "acceleration")

Cars = Float[Any, " cars"]


class Linearised(NamedTuple):
    """One car stands for an endless uniform string.

    Attributes:
        spacing: the true one ahead of each car.
        residual: its demand and its state's rates, which are 0 in a steady state.
        slopes: of those and of what it sends, by `SENSED`, by its state and by what it hears.
            A digital law's demand and message are those after a tick, and the rate of its state
            includes the change in a tick.
        digital: 1 if its law is digital, or else 0.
        drift: the slopes of its state's rates between two ticks.
        in_step: 1 if the neighbour ahead, or behind, is digital with the same period, or else 0.
        neighbour_lags: the lags of those two neighbours, in s.
    """

    speed: Cars
    spacing: Cars
    residual: Float[np.ndarray, "cars 1+states"]
    slopes: Float[Any, "cars outputs inputs"]
    body: Body
    radio: Radio
    digital: Cars
    drift: Float[Any, "cars states inputs"]
    in_step: Float[Any, "cars 2"]
    neighbour_lags: Float[Any, "cars 2"]

    @property
    def states(self) -> int:
        return self.residual.shape[1] - 1

    @property
    def messages(self) -> int:
        return self.slopes.shape[1] - self.residual.shape[1]

    @property
    def rate(self) -> float:
        """About the fastest that any car responds, in 1/s."""
        slopes, digital = self.slopes[:, : 1 + self.states, : 6 + self.states], self.digital > 0
        size = np.abs(slopes[~digital]).max(axis=0, initial=0.0)
        # What passes through the state counts like what does not.
        gains = size[0, :5] + size[0, 6:] @ size[1:, :5]
        if digital.any():
            # A difference over one tick has huge slopes that cancel, so take a wave near 1 rad/s.
            period, slopes = self.body.period[digital, None, None], slopes[digital]
            change = slopes[:, 1:] + (period - 1) * self.drift[digital, :, : 6 + self.states]
            loop = period * (0.5 + 1j) * np.eye(self.states) - change[..., 6:]
            found = slopes[:, :1, :5] + slopes[:, :1, 6:] @ np.linalg.solve(loop, change[..., :5])
            gains = np.maximum(gains, np.abs(found).max(axis=(0, 1)))
        return float(gains[::2].max() + gains[1::2].max() ** 0.5 + size[1:, 6:].max(initial=0.0))

    @property
    def nyquist(self) -> Cars:
        """π over a digital law's period, in rad/s, and infinity for any other law."""
        return np.where(self.digital, np.pi / np.where(self.digital, self.body.period, 1.0), np.inf)


def without_idle_states(cars: Linearised) -> Linearised:
    """Without the numbers of a state that never reach a demand or a message.

    A fail-safe that is not acting has only such numbers, and the work grows as the cube of them.
    """
    k, first = cars.states, len(SENSED)
    reads = cars.slopes[:, :, first : first + k].any(axis=0)
    among = reads[1 : 1 + k] | cars.drift[:, :, first : first + k].any(axis=0)
    kept = reads[0] | reads[1 + k :].any(axis=0)
    for _ in range(k):
        kept = kept | among[kept].any(axis=0)
    rows = np.r_[True, kept, np.ones(cars.messages, bool)]
    columns = np.r_[np.ones(first, bool), kept, np.ones(cars.slopes.shape[2] - first - k, bool)]
    return cars._replace(
        residual=cars.residual[:, rows[: 1 + k]],
        slopes=cars.slopes[:, rows][..., columns],
        drift=cars.drift[:, kept][..., columns],
    )


def on_the_host(found: Linearised) -> Linearised:
    return jax.tree.map(lambda x: np.asarray(x, float), found)


@compiled
def endless_string(fleet: FleetModel, spacing: Array, speed: Array) -> Linearised:
    """Of one kind of vehicle, at a spacing as its law sees it."""
    return _endless(fleet, (spacing, speed))


def _endless(
    fleet: FleetModel, steady: tuple[Array, Array], unit: Array | None = None
) -> Linearised:
    spacing, speed = (x[None] for x in steady)
    view = among_its_like(fleet, spacing, speed)
    if unit is None:
        view = settled(fleet, view, view.has_message)
    else:
        view = dataclasses.replace(view, state=fleet.initial_state(view))
        heard = tuple(jnp.where(view.has_message, x, 0.0) for x in fleet.message(view))
        view = dataclasses.replace(view, message_ahead=heard)
    view = dataclasses.replace(view, spacing_ahead=spacing)
    return _linearised(fleet, view, spacing + fleet.parts.lengths - fleet.L, False, unit)


@compiled
def finite_string(fleet: FleetModel, platoon: Platoon) -> Linearised:
    """Of the followers of a steady platoon, or of all the vehicles of a ring."""
    return _string(fleet, platoon)


def as_it_starts(fleet: FleetModel, steady: Platoon | tuple[Array, Array]) -> Linearised:
    """`finite_string`, or `endless_string`, about the laws' initial states. Those may be unsteady.

    Each slope is a sample of its own, so the code is short even for a large state.
    """
    inputs = (
        len(SENSED)
        + fleet.state_size
        + max(x.message.size if x.message else 1 for x in fleet.memories)
    )
    backend = Backend("auto", fleet, steady.vehicles if isinstance(steady, Platoon) else 2)
    found = backend.map(_one_slope, (fleet, steady), np.eye(inputs, dtype=jnp.result_type(float)))
    joined = {x: np.concatenate(getattr(found, x), axis=-1) for x in ("slopes", "drift")}
    return take(found, 0)._replace(**joined)


def _one_slope(shared: tuple[FleetModel, Any], unit: Array) -> Linearised:
    return (_string if isinstance(shared[1], Platoon) else _endless)(*shared, unit)


def _string(fleet: FleetModel, platoon: Platoon, unit: Array | None = None) -> Linearised:
    road, true = Road(platoon.ring, not platoon.ring), platoon.spacing
    lead = None if road.ring else Lead(platoon.speed[0])
    view = road.view(inner_spacing(fleet, platoon), platoon.speed[road.led :], lead)
    if (fleet := driven_part(fleet, road.led)).has_memory:
        hearing = received(fleet, road, view, ())
        echoes = hearing.has_message & ~road.neighbours(len(view.speed)).follows_leader
        steady = (
            settled(fleet, hearing, echoes).state if unit is None else fleet.initial_state(view)
        )
        view = informed(fleet, road, view, steady)
    return _linearised(fleet, view, jnp.roll(true, int(road.ring)), road.led, unit)


def _linearised(
    fleet: FleetModel, view: Surroundings, spacing: Array, led: bool, unit: Array | None = None
) -> Linearised:
    """With a `unit`, only the slopes along that change of the inputs."""
    state, zero = view.state or (), jnp.zeros_like(view.speed)
    view = view if fleet.is_ideal else within_range(view, view, fleet.body, fleet.L)
    heard = view.message_ahead if fleet.has_memory else (view.message_ahead,) * fleet.may_listen
    inputs = jnp.stack([x + zero for x in (*(getattr(view, x) for x in SENSED), *state, *heard)])

    def outputs(inputs: Array) -> Array:
        sensed = dict(zip(SENSED, inputs, strict=False))
        # A missing neighbour mirrors the vehicle's own speed.
        for side in ("ahead", "behind"):
            there = getattr(view, f"has_{side}")
            sensed[f"speed_{side}"] = jnp.where(there, sensed[f"speed_{side}"], sensed["speed"])
            sensed[f"spacing_{side}"] = jnp.where(there, sensed[f"spacing_{side}"], FAR)
        own, messages = jnp.split(inputs[len(SENSED) :], [len(state)])
        messages = tuple(jnp.where(view.has_message, x, 0.0) for x in messages) or 0.0
        now = dataclasses.replace(view, **sensed, state=tuple(own), message_ahead=messages)
        after = dataclasses.replace(now, state=fleet.next_state(now)) if fleet.is_digital else now
        sent = fleet.message(after) if heard else ()
        rates = *fleet.state_change(now), *sent, *fleet.state_rate(now)
        return jnp.stack([fleet.demand(after), *rates])

    units = jnp.eye(len(inputs), dtype=zero.dtype) if unit is None else unit[None]
    units = units[..., None] + zero[None, None]
    value, slopes = jax.vmap(lambda x: jax.jvp(outputs, (inputs,), (x,)), out_axes=(None, 0))(units)
    slopes, drift = jnp.split(slopes.T, [len(value) - len(state)], axis=1)
    digital = fleet.parts.laws.by_kind([zero.dtype.type(x.is_digital) for x in fleet.memories])
    each = fleet.body or ideal_body(), fleet.radio or Radio(), digital
    body, radio, digital = repeated(each, len(zero))

    def of_neighbours(x: Array) -> Array:
        return jnp.stack([jnp.roll(x, 1), jnp.roll(x, -1)], axis=1)

    period = body.period[:, None]
    in_step = abs(of_neighbours(digital * body.period) - period) < 1e-6 * period
    in_step = in_step.at[0, 0].set(False) if led else in_step
    timing = body, radio, digital, drift, in_step, of_neighbours(body.lag)
    return Linearised(view.speed, spacing, value[: 1 + len(state)].T, slopes, *timing)
