"""Time steps: Euler for the first-order schemes, and SSP Runge-Kutta 2 for MUSCL."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._core._checks import numbers_for, on_host
from ._barrier import materialize
from ._boundary import Boundaries
from ._model import AbstractModel
from ._scheme import FiniteVolumes, FluidState, change, euler, heun
from ._status import Status

_SAFETY = 0.9
_RELAXATION_PER_STEP = 0.05


class Progress(NamedTuple):
    state: FluidState
    elapsed: Float[Array, ""]
    """The time since the last saved moment."""
    ceiling: Float[Array, ""]
    """The longest next step: finite only after a step that had to be taken back."""
    passed: Float[Array, "2"]
    """The vehicles that have entered and left."""
    recycled: Float[Array, ""]
    peak_rate: Float[Array, ""]
    steps: Int[Array, ""]
    status: Int[Array, ""]


class Stepper(eqx.Module):
    """`dt` is the user's step, or 0 to follow the waves and the relaxation."""

    model: AbstractModel
    road: Boundaries
    dt: Float[Array, ""]
    scheme: FiniteVolumes = eqx.field(static=True)

    @property
    def least_rate(self) -> Float[Array, ""]:
        """Steps a second for accuracy. In the moving frame the CFL limit alone can be very long."""
        parts = self.model._relaxation, self.model._cruise, self.road.grid.dx, self.dt
        (relaxation, cruise, dx, dt), numbers = on_host(parts), numbers_for(parts)
        rate = relaxation / _RELAXATION_PER_STEP + numbers.zeros_like(dt)
        return rate if cruise is None else numbers.maximum(rate, cruise / dx)

    def step(self, now: Progress, start: Array, span: Array) -> Progress:
        """One step, at most to `span` after `start`. A run that is there or has failed stays."""
        time, remaining = start + now.elapsed, span - now.elapsed
        fixed, busy = self.dt > 0, is_busy(now, span)
        first = change(self.model, self.scheme, self.road, now.state, time)
        rate = first.rate
        if self.road.recycles:
            rate = jnp.maximum(rate, self.road.travelled(jnp.ones_like(span)))

        pace = jnp.maximum(jnp.maximum(rate / _SAFETY, self.least_rate), 1e-12)
        dt = jnp.where(fixed, self.dt, jnp.minimum(1 / pace, now.ceiling))
        dt = jnp.minimum(dt, self.road.steady_for(time)) if self.road.inflow else dt
        last = remaining <= dt * (1 + 1e-6)
        dt = jnp.where(last, remaining, dt)
        safe = dt * rate <= 1
        taken = materialize(jnp.where(busy & safe, dt, 0.0))
        state, flux = euler(self.model, now.state, first, taken), first.through_ends

        if self.scheme.order == 2:
            # The waves can be far faster after the first stage, as when free traffic closes up.
            second = change(self.model, self.scheme, self.road, state, time + taken)
            rate = jnp.maximum(rate, second.rate)
            safe &= dt * rate <= 1
            taken = materialize(jnp.where(safe, taken, 0.0))
            state = heun(
                self.model, now.state, state, second, taken, jnp.where(taken > 0, 0.5, 0 * taken)
            )
            flux = 0.5 * (flux + second.through_ends)

        status = jnp.where(fixed & ~safe, Status.STEP_TOO_LONG.value, Status.OK.value)
        stalled = ~last & (now.elapsed + dt == now.elapsed)
        status = jnp.where(stalled, Status.TOO_MANY_STEPS.value, status)
        status = jnp.where(jnp.isfinite(rate), status, Status.LEFT_BOUNDS.value)
        later = Progress(
            state=state,
            elapsed=jnp.where(busy & safe & last, span, now.elapsed + taken),
            ceiling=jnp.where(busy & ~safe, 0.5 * dt, jnp.inf),
            passed=now.passed if self.road.grid.ring else now.passed + taken * flux,
            recycled=now.recycled,
            peak_rate=jnp.where(
                busy & (safe | fixed), jnp.maximum(now.peak_rate, rate), now.peak_rate
            ),
            steps=now.steps + busy.astype(now.steps.dtype),
            status=jnp.where(busy, status.astype(now.status.dtype), now.status),
        )
        return self.recycle(later, start + later.elapsed) if self.road.recycles else later

    def recycle(self, now: Progress, time: Array) -> Progress:
        """Keep the moving cells of an open road within half a cell of the fixed ones."""
        due = jnp.round(self.road.travelled(time)) > now.recycled
        density = now.state.density
        passing = jnp.stack([density[0], density[-1]]) * self.road.grid.dx
        return now._replace(
            state=FluidState(*(self.road.recycled(field, due) for field in now.state)),
            passed=now.passed + jnp.where(due, passing, 0.0),
            recycled=jnp.where(due, now.recycled + 1, now.recycled),
        )


def is_busy(now: Progress, span: Array) -> Array:
    return (now.elapsed < span) & (now.status == Status.OK.value)
