"""The compiled run: from the initial fields through every saved moment."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._core._identity import compiled
from ._breakdown import Watch, blow_up_time, least_slope
from ._fluid import FreeFlow
from ._loop import LONGEST, Loop, differentiable, plain_loop
from ._model import Field
from ._scheme import FluidState
from ._status import Status
from ._stepping import Progress, Stepper, is_busy

MAX_CELL_STEPS = 100_000_000_000
_STEPS_BETWEEN_LOOKS = 8


class FluidOutcome(NamedTuple):
    """A `Flow` without its axes, and with what an error message needs."""

    density: Float[Array, "*samples moments cells"]
    speed: Float[Array, "*samples moments cells"]
    passed: Float[Array, "*samples moments 2"]
    shock_time: Float[Array, "*samples"]
    steps: Int[Array, "*samples"]
    status: Int[Array, "*samples"]
    peak_rate: Float[Array, "*samples"]
    reached: Float[Array, "*samples"]


def step_limit(cells: int) -> int:
    return min(LONGEST, MAX_CELL_STEPS // cells)


@compiled
def integrate(
    stepper: Stepper,
    times: Float[Array, " moments"],
    density: Float[Array, "*samples cells"],
    speed: Float[Array, "*samples cells"],
) -> FluidOutcome:
    """Each sample takes its own steps, so it does not depend on the others in its block."""

    def one(density: Field, speed: Field) -> FluidOutcome:
        return differentiable(_spoiled_march)((stepper, times, density, speed))

    return (one if density.ndim == 1 else jax.vmap(one))(density, speed)


def unspoiled(shared: tuple[Stepper, Array], fields: tuple[Field, Field]) -> FluidOutcome:
    """One sample, without derivatives. The fields of a run that has failed mean nothing."""
    return _march((*shared, *fields), plain_loop)


def _spoiled_march(inputs: tuple[Stepper, Array, Field, Field], loop: Loop) -> FluidOutcome:
    outcome = _march(inputs, loop)
    # A product, since `where` would give a failed run the plausible derivative 0.
    spoil = jnp.where(outcome.status == Status.OK.value, 1.0, jnp.nan)
    return FluidOutcome._make([*(field * spoil for field in outcome[:3]), *outcome[3:]])


def _march(inputs: tuple[Stepper, Array, Field, Field], loop: Loop) -> FluidOutcome:
    stepper, times, density, speed = inputs
    model, road = stepper.model, stepper.road
    spans = jnp.diff(times, prepend=jnp.zeros(1, times.dtype))

    def look(now: Progress, watch: Watch, start: Array) -> Watch:
        if model._defines_shocks:
            return watch
        return watch.after(road, now.state.density, model._speed(*now.state), start + now.elapsed)

    def leg(carry: tuple[Progress, Watch, Array], moment: tuple[Array, Array]) -> tuple[Any, Any]:
        (now, watch, reached), (end, span) = carry, moment
        start = end - span

        def busy(carry: tuple[Progress, Watch, Array]) -> Array:
            return is_busy(carry[0], span)

        def advance(carry: tuple[Progress, Watch, Array]) -> tuple[Progress, Watch, Array]:
            now, watch, count = carry
            due = count % _STEPS_BETWEEN_LOOKS == 0
            watch = jax.lax.cond(due, lambda: look(now, watch, start), lambda: watch)
            now = stepper.step(now, start, span)
            spent = (now.steps >= step_limit(road.grid.cells)) & is_busy(now, span)
            return _failing(now, spent, Status.TOO_MANY_STEPS), watch, count + 1

        alive = now.status == Status.OK.value
        now = now._replace(elapsed=jnp.zeros_like(now.elapsed))
        now, watch, _ = loop(busy, advance, (now, watch, jnp.zeros((), int)))
        now = _failing(now, is_busy(now, span), Status.TOO_MANY_STEPS)
        reached = jnp.where(alive, start + now.elapsed, reached)
        watch = look(now, watch, start)
        density, moved = road.at_road_positions(now.state.density, end, now.recycled)
        speed, _ = road.at_road_positions(model._speed(*now.state), end, now.recycled)
        now = _failing(now, ~jnp.all(model._keeps(density, speed)), Status.LEFT_BOUNDS)
        passed = now.passed
        if road.recycles:
            passed += jnp.stack([moved[0], moved[-1]]) * road.grid.dx
        return (now, watch, reached), (density, speed, passed)

    zero, count = jnp.zeros((), density.dtype), jnp.zeros((), int)
    state = FluidState(density, model._carried(density, speed))
    now = Progress(state, zero, zero + jnp.inf, jnp.stack([zero, zero]), zero, zero, count, count)
    now = _failing(now, ~_admissible(stepper, spans, density, speed), Status.BAD_INPUT)
    watch = Watch(zero, zero + jnp.inf)
    if isinstance(model, FreeFlow):
        blow_up = blow_up_time(model.omega, least_slope(speed, road.grid.dx, road.grid.ring))
        now = _failing(now, blow_up <= times[-1], Status.BREAKDOWN)

    (now, watch, reached), saved = jax.lax.scan(leg, (now, watch, zero), (times, spans))
    notes = jax.lax.stop_gradient((watch.shock_time, now.steps, now.status, now.peak_rate, reached))
    return FluidOutcome._make([*saved, *notes])


def _failing(now: Progress, where: Array, status: Status) -> Progress:
    """The first failure stands."""
    fails = where & (now.status == Status.OK.value)
    return now._replace(status=jnp.where(fails, status.value, now.status))


def _admissible(stepper: Stepper, spans: Array, density: Field, speed: Field) -> Array:
    """The checks of a plain call, for values that were traced."""
    model, road = stepper.model, stepper.road
    good = jnp.all(spans >= 0) & (road.grid.dx > 0) & (stepper.dt >= 0) & model._is_valid
    if road.inflow is not None and road.inflow.speed is not None:
        good &= jnp.all(model._allows(road.inflow.density, road.inflow.speed))
    return good & jnp.all(model._allows(density, speed))
