"""Potentials V(s), by which vehicles repel each other."""

import abc
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._checks import as_float, is_traced, require, require_entry_by_entry, require_positive
from .._core._identity import is_shipped
from .._core._readable import Readable
from .._core._rows import larger
from ._base import Parameter, elementwise_slope, parameter


class AbstractPotential(Readable):
    """A potential V(s), by which vehicles at the spacing s repel each other.

    Subclass it with the fields `L` and `lam`, in m, and a method `__call__`. V must meet the
    paper's (2.3): infinite at `L`, convex, falling, and zero from `lam` on. The value of V at or
    below `L` does not matter, since the solver rejects a step that lands there.
    """

    L: eqx.AbstractVar[Any]
    lam: eqx.AbstractVar[Any]

    @abc.abstractmethod
    def __call__(self, spacing: Float[Array, "..."]) -> Float[Array, "..."]:
        """V(s), in m²/s², for each entry of an array of spacings in m."""

    def slope(self, spacing: Float[Array, "..."]) -> Float[Array, "..."]:
        """V'(s), in m/s². By default it comes from automatic differentiation."""
        return elementwise_slope(self, as_spacing(spacing))

    def __check_init__(self) -> None:
        require_positive("L", self.L)
        require("lam", self.lam, lambda lam, L: lam > L, "above L = {}", self.L)
        if not is_shipped(self) and not is_traced(self) and not jnp.ndim(self.lam + self.L):
            require_entry_by_entry(type(self).__name__, self, self.L, self.lam)

    def _exercise(self, x: Float[Array, ""]) -> Any:
        return self.L, self.lam, self(x + self.L), self.slope(x + self.L)


class CubicPotential(AbstractPotential):
    """V(s) = (λ − s)³ / (s − L) for L < s ≤ λ and 0 beyond, the paper's (4.1).

    At and below L, where vehicles overlap, V is ∞ and V' is −∞.

    Args:
        L: the spacing at which two vehicles touch, in m.
        lam: λ, the spacing from which vehicles ignore each other, in m.

    Example:
        >>> import acc_jax as acc
        >>> acc.CubicPotential(L=5.0, lam=20.0)([10.0, 25.0]).tolist()
        [200.0, 0.0]
    """

    L: Parameter = parameter("L")
    lam: Parameter = parameter("lam")

    def __call__(self, spacing: Float[Array, "..."]) -> Float[Array, "..."]:
        depth, ratio = self._terms(spacing)
        return depth * depth * ratio

    def slope(self, spacing: Float[Array, "..."]) -> Float[Array, "..."]:
        depth, ratio = self._terms(spacing)
        return depth * ratio * (-3 - ratio)

    def _terms(self, spacing: Float[Array, "..."]) -> tuple[Array, Array]:
        """λ − s and (λ − s)/gap. Past contact the gap counts as 0, so the ratio is infinite."""
        spacing = as_spacing(spacing)
        depth = larger(0.0, self.lam - spacing)
        return depth, depth / larger(0.0, spacing - self.L)


def as_spacing(spacing: Any) -> Float[Array, "..."]:
    return spacing if eqx.is_inexact_array(spacing) else as_float(spacing, "spacing")
