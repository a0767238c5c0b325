from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core._checks import is_traced, require_entry_by_entry
from ._base import Parameter, parameter
from ._mechanical import AbstractMechanicalController
from ._potential import AbstractPotential

PINNED = 1e30
"""The momentum of a car at exactly 0 or v_max. No finite push changes it."""

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


class PseudoRelativistic(AbstractMechanicalController):
    """v̇ᵢ = g(vᵢ)·(V'(sᵢ) − V'(sᵢ₊₁) − μ(vᵢ − v*)), as Section 7 of the paper proposes.

    The paper leaves g open. The default, g(v) = v(v_max − v) / (v*(v_max − v*)), is the simplest
    that vanishes at 0 and v_max and is 1 at v*. The energy, with K(v) = ∫ (w − v*)/g(w) dw from v*
    to v, falls at the rate μ·Σ(vᵢ − v*)². A car at exactly 0 or v_max stays there, and its energy
    is infinite, so the guarantees hold for speeds strictly between the two.

    Args:
        mu: μ, the rate at which a speed relaxes to v*, in 1/s.
        v_star: v*, the set speed, in m/s.
        v_max: the speed limit, in m/s.
        potential: V, by which neighbours repel each other, such as a `CubicPotential`.
        g: a function of the speed, entry by entry: zero at 0 and v_max, and positive between.
    """

    mu: Parameter = parameter("mu")
    v_star: Parameter = parameter("v_star")
    v_max: Parameter = parameter("v_max")
    potential: AbstractPotential  # pyright: ignore[reportGeneralTypeIssues]
    g: Callable[[Array], Array] | None = None

    @property
    def guarantees(self) -> tuple[str, ...]:
        return ("spacing", "speed", "energy")

    def _respond(self, force: Array, drag: Any, speed: Array) -> Float[Array, "..."]:
        gain = self._default_g(speed) if self.g is None else self.g(speed)
        return gain * (force + drag - self.mu * (speed - self.v_star))

    # A hard push takes the speed to within 1e-100 of a limit, and how close it came decides when
    # it returns. The momentum p = ∫ dv/g, with the default g, keeps that information.

    def _momentum(self, speed: Array) -> Float[Array, "..."]:
        inside = (speed > 0) & (speed < self.v_max)
        safe = jnp.where(inside, speed, self.v_star)
        odds = safe * (self.v_max - self.v_star) / (self.v_star * (self.v_max - safe))
        return jnp.where(inside, self._unit * jnp.log(odds), jnp.sign(speed - self.v_star) * PINNED)

    def _speed(self, momentum: Array) -> Float[Array, "..."]:
        # Each side is written so that it is exactly v* at zero momentum, and cannot overflow.
        fast = momentum > 0
        decay = jnp.exp(jnp.where(fast, -momentum, momentum) / self._unit)
        headroom = self.v_max - self.v_star
        above = self.v_max / (self.v_max + headroom * (decay - 1))
        below = self.v_max / (self.v_max + self.v_star * (decay - 1))
        return jnp.where(fast, self.v_max - headroom * decay * above, self.v_star * decay * below)

    def _push(self, force: Array, drag: Any, speed: Array) -> Float[Array, "..."]:
        return self._relative_g(speed) * (force + drag - self.mu * (speed - self.v_star))

    def _kinetic_energy(self, momentum: Array) -> Float[Array, "..."]:
        if self.g is None:
            # Mirrored like `_speed`, so that it cannot overflow and keeps its digits near v*.
            fast = momentum > 0
            share = jnp.where(fast, self.v_max - self.v_star, self.v_star) / self.v_max
            size = jnp.where(fast, momentum, -momentum) / self._unit
            return self.v_max * self._unit * (jnp.log1p(share * jnp.expm1(-size)) + share * size)

        # K = ∫ (v − v*)/relative_g dp. The nodes crowd toward 0, where the integrand bends.
        shape = (-1,) + (1,) * jnp.ndim(momentum)
        nodes = jnp.asarray((_NODES + 1) / 2, momentum.dtype).reshape(shape)
        weights = jnp.asarray(_WEIGHTS, momentum.dtype).reshape(shape) * nodes
        speed = self._speed(nodes**2 * momentum)
        return momentum * jnp.sum(weights * (speed - self.v_star) / self._relative_g(speed), axis=0)

    @property
    def _unit(self) -> Float[Array, ""]:
        return self.v_star * (self.v_max - self.v_star) / self.v_max

    def _default_g(self, speed: Array) -> Float[Array, "..."]:
        return speed * (self.v_max - speed) / (self.v_star * (self.v_max - self.v_star))

    def _relative_g(self, speed: Array) -> Any:
        """g divided by the default g. Both vanish at the limits, so evaluate just inside."""
        if self.g is None:
            return 1.0
        margin = float(jnp.finfo(speed.dtype).eps) ** 0.5 * self.v_max
        inside = jnp.clip(speed, margin, self.v_max - margin)
        return self.g(inside) / self._default_g(inside)

    def __check_init__(self) -> None:
        if self.g is None or is_traced(self) or jnp.ndim(self.v_max):
            return
        require_entry_by_entry("g", self.g, 0.0, self.v_max / 1.2)
        with jax.ensure_compile_time_eval():
            gain = self.g(jnp.linspace(0.0, self.v_max, 65))
        if is_traced(gain):
            return
        gain = np.broadcast_to(gain, 65)
        if not (gain[1:-1].min() > 0 and np.abs(gain[[0, -1]]).max() <= 1e-6 * gain.max()):
            raise ValueError(
                f"g must be zero at 0 and v_max and positive between, but it is {gain[0]:g} and "
                f"{gain[-1]:g} at the ends, and falls to {gain[1:-1].min():g} between."
            )
