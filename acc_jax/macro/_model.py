"""What the schemes need to know about a traffic model."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._core._checks import require
from .._core._readable import Readable
from ._grid import as_number

Field = Float[Array, " cells"]


class Cells(NamedTuple):
    """The state with two ghost cells at each end. `spacing` is 1/ρ."""

    density: Field
    spacing: Field
    speed: Field


class AbstractModel(Readable):
    """ρₜ + (ρv)ₓ = 0 and wₜ + v·wₓ = source, where each vehicle carries its w along.

    In the paper's models w is the speed itself.
    """

    @property
    def _cruise(self) -> Any:
        """The speed that all traffic settles at, or None. The cells move at this speed."""
        return None

    @property
    def _relaxation(self) -> Any:
        """The rate at which w relaxes in light traffic, in 1/s."""
        return 0.0

    @property
    def _jam(self) -> Any:
        """The jam density, which the model approaches and never reaches, or None."""
        return None

    @property
    def _defines_shocks(self) -> bool:
        """Whether the equations say how a jump moves."""
        return False

    def _divisor(self, density: Field) -> Field:
        """The density, kept off 0 by a model that allows an empty road."""
        return density

    def _carried(self, density: Field, speed: Field) -> Field:
        return speed

    def _speed(self, density: Field, carried: Field) -> Field:
        return carried

    @abc.abstractmethod
    def _waves(self, cells: Cells) -> tuple[Field, Field]:
        """The speeds of the slowest and the fastest wave."""

    def _pressure(self, cells: Cells) -> Field | None:
        return None

    @abc.abstractmethod
    def _source(self, cells: Cells, push: Any, dx: Array) -> tuple[Any, Any]:
        """The source in each true cell, and a rate whose inverse is a safe Euler step.

        `push` is −Pₓ.
        """

    @property
    @abc.abstractmethod
    def _is_valid(self) -> Array:
        """Whether the parameters are allowed. Traced parameters cannot raise an error."""

    @property
    def _limits(self) -> tuple[Any, Any]:
        return getattr(self, "rho_max", jnp.inf), getattr(self, "v_max", jnp.inf)

    def _allows(self, density: Field, speed: Field) -> Array:
        """Where 0 < ρ < ρ_max and 0 ≤ v ≤ v_max, which is (3.6). False for NaN."""
        rho_max, v_max = self._limits
        return (density > 0) & (density < rho_max) & (speed >= 0) & (speed <= v_max)

    def _keeps(self, density: Field, speed: Field) -> Array:
        """Where a result is within the bounds that the model promises."""
        return self._allows(density, speed)

    def _checked_speed(self, density: Any, speed: Any, whose: str = "") -> Array:
        """The speed that goes with `density`. Raises if either is outside the model's bounds."""
        if speed is None:
            raise ValueError(f"{whose}speed must be given for {type(self).__name__}.")
        (rho_max, v_max), limited = self._limits, hasattr(self, "rho_max")
        require(
            f"{whose}density",
            density,
            lambda rho, top: (rho > 0) & (rho < top),
            "above 0 and below rho_max = {} (the paper's bound (3.6))" if limited else "above 0",
            rho_max,
        )
        require(
            f"{whose}speed",
            speed,
            lambda v, top: (v >= 0) & (v <= top),
            "from 0 to v_max = {} (the paper's bound (3.6))" if limited else "zero or more",
            v_max,
        )
        return speed


def require_model(model: Any) -> None:
    if not isinstance(model, AbstractModel):
        raise ValueError(
            "model must be a macro.Fluid, FreeFlow, LWR or ARZ, "
            f"but it is a {type(model).__name__}."
        )


def number_field(name: str, **field: Any) -> Any:
    """A module field that holds one finite number."""

    def convert(value: ArrayLike) -> Float[Array, ""]:
        return as_number(value, name)

    return eqx.field(converter=convert, **field)
