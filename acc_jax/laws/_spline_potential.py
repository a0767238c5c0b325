"""A potential whose shape can be tuned, and that meets (2.3) whatever that shape is."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core._checks import (
    require,
    require_concrete,
    require_count,
    require_finite,
    require_positive,
    with_array_leaves,
)
from .._core._rows import larger, smaller
from ._base import Parameter, elementwise_slope, parameter
from ._potential import AbstractPotential, as_spacing

MAX_KNOTS = 100
_WIDEST = 25.0
"""A log stiffness is clipped to this size, so that no force overflows float32."""


class SplinePotential(AbstractPotential):
    """A potential with a tunable shape, which is valid (2.3) for every value of its parameters.

    V'' is e^θₖ times that of `CubicPotential` at knot k, and linear in (s − L)⁻³ between knots.
    The cubic's own V'' is linear in (s − L)⁻³, so θ = 0 is the cubic and equal θ scale it. V'' is
    continuous, positive below λ and 0 at λ, and inside the last knot it grows as the cubic's does.
    V is its second integral, in closed form, and so meets (2.3) for every θ.

    Of K knots, number k lies at λ − (λ − L)·(k/(K + 1))²: closest near λ, where vehicles drive.

    Args:
        L: the spacing at which two vehicles touch, in m.
        lam: λ, the spacing from which vehicles ignore each other, in m.
        log_stiffness: θ, one entry for each knot from λ inward. Entries are clipped to ±25.
        scale: a positive factor on the whole of V.
    """

    L: Parameter = parameter("L")
    lam: Parameter = parameter("lam")
    log_stiffness: Parameter = parameter("log_stiffness")
    scale: Parameter = parameter("scale", default=1.0)

    @classmethod
    def like(cls, potential: AbstractPotential, knots: int = 12) -> "SplinePotential":
        """A spline with the same L and λ as `potential`, and the same V'' at each of its `knots`.

        A `CubicPotential` is matched exactly.
        """
        if not isinstance(potential, AbstractPotential):
            raise ValueError(
                f"potential must be an AbstractPotential, but it is {potential!r:.80}."
            )
        count = require_count("knots", knots, 1, MAX_KNOTS)
        require_concrete("SplinePotential.like", potential)
        potential, gaps = with_array_leaves(potential), 1 - _depths(count)[1:]
        knots_at = as_spacing(potential.L + (potential.lam - potential.L) * gaps)
        stiffness = np.asarray(elementwise_slope(potential.slope, knots_at))
        require("V'' at the knots", stiffness, lambda x: x >= -1e-9, "zero or more (2.3)")
        logs = np.log(np.maximum(stiffness, 1e-30) / (2 / gaps**3 - 2)).round(12) + 0.0
        middle = np.median(logs)
        return cls(potential.L, potential.lam, (logs - middle).clip(-_WIDEST), np.exp(middle))

    @property
    def knots(self) -> Float[Array, " knots"]:
        """The spacings of the knots, in m, from λ inward."""
        return self.lam - (self.lam - self.L) * _depths(self.log_stiffness.shape[-1])[1:]

    def __call__(self, spacing: Float[Array, "..."]) -> Float[Array, "..."]:
        depth, ratio, (energy, force, stiffness, weight) = self._piece(spacing)
        inside = energy + depth * (force + depth * (0.5 * stiffness + weight * ratio))
        return self.scale * (self.lam - self.L) ** 2 * inside

    def slope(self, spacing: Float[Array, "..."]) -> Float[Array, "..."]:
        depth, ratio, (_, force, stiffness, weight) = self._piece(spacing)
        inside = force + depth * (stiffness + weight * ratio * (3 + ratio))
        return self.scale * (self.L - self.lam) * inside

    def _piece(self, spacing: Any) -> tuple[Array, Array, Any]:
        """The depth into the spacing's piece over λ − L, depth/gap, and its row of `_pieces`."""
        spacing, per_metre = as_spacing(spacing), 1 / (self.lam - self.L)
        count = len(self.log_stiffness)
        depth = larger(0.0, self.lam - spacing) * per_metre
        place = smaller(count, jnp.floor((count + 1) * jnp.sqrt(jax.lax.stop_gradient(depth))))
        numbers = _pieces(self.log_stiffness).at[place.astype(jnp.int32)].get(mode="clip")
        depth = depth - (place * (1 / (count + 1))) ** 2
        ratio = depth / (larger(0.0, spacing - self.L) * per_metre)
        return depth, ratio, jnp.moveaxis(numbers, -1, 0)

    def __check_init__(self) -> None:
        if self.log_stiffness.ndim != 1 or not 1 <= self.log_stiffness.size <= MAX_KNOTS:
            raise ValueError(
                f"log_stiffness must hold a number for each of 1 to {MAX_KNOTS} knots, but its "
                f"shape is {self.log_stiffness.shape}."
            )
        require_finite("log_stiffness", self.log_stiffness)
        require_positive("scale", self.scale)


def _depths(knots: int) -> Float[np.ndarray, " pieces"]:
    """(λ − s)/(λ − L) at λ and at each knot, where the pieces begin."""
    return (np.arange(knots + 1) / (knots + 1)) ** 2


@jax.jit
def _pieces(log_stiffness: Float[Array, " knots"]) -> Float[Array, "pieces 4"]:
    """For λ − L = 1: V, −V' and V'' where each piece begins, and the weight of the cubic in it.

    A piece that begins at the gap X has V'' = stiffness + weight·2(X³/gap³ − 1).
    """
    gaps = 1 - _depths(len(log_stiffness)).astype(log_stiffness.dtype)
    width, ratio = -np.diff(gaps), -np.diff(gaps) / gaps[1:]
    factor = jnp.exp(jnp.clip(log_stiffness, -_WIDEST, _WIDEST))
    stiffness = jnp.pad(factor * (2 / gaps[1:] ** 3 - 2), (1, 0))
    weight = jnp.diff(stiffness) * (0.5 / ((1 + ratio) ** 3 - 1))
    force = jnp.pad(jnp.cumsum(width * (stiffness[:-1] + weight * (ratio * (3 + ratio)))), (1, 0))
    rise = width * (force[:-1] + width * (0.5 * stiffness[:-1] + weight * ratio))
    weight = jnp.append(weight, factor[-1] / gaps[-1] ** 3)
    return jnp.stack([jnp.pad(jnp.cumsum(rise), (1, 0)), force, stiffness, weight], axis=-1)
