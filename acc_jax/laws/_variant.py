from typing import Any

import equinox as eqx
from jaxtyping import Array, Float

from ._base import Traits
from ._mechanical import AbstractMechanicalController


class AbstractVariant(AbstractMechanicalController):
    """A law that changes the forces on a vehicle, and leaves the response to the `law` inside."""

    law: eqx.AbstractVar[AbstractMechanicalController]

    @property
    def mu(self) -> Float[Array, ""]:
        return self.law.mu

    @property
    def v_star(self) -> Float[Array, ""]:
        return self.law.v_star

    @property
    def v_max(self) -> Float[Array, ""]:
        return self.law.v_max

    def _respond(self, force: Array, drag: Any, speed: Array) -> Float[Array, "..."]:
        return self.law._respond(force, drag, speed)

    def _push(self, force: Array, drag: Any, speed: Array) -> Float[Array, "..."]:
        return self.law._push(force, drag, speed)

    def _momentum(self, speed: Array) -> Float[Array, "..."]:
        return self.law._momentum(speed)

    def _speed(self, momentum: Array) -> Float[Array, "..."]:
        return self.law._speed(momentum)

    def _kinetic_energy(self, momentum: Array) -> Float[Array, "..."]:
        return self.law._kinetic_energy(momentum)


def require_mechanical(law: Any) -> None:
    if not isinstance(law, AbstractMechanicalController):
        raise ValueError(
            "law must be a Bidirectional, PseudoRelativistic or Viscous controller, "
            f"but it is a {type(law).__name__}."
        )
    if Traits(law).forces is None:
        raise ValueError(
            f"law must act through its forces, but {type(law).__name__} overrides acceleration, "
            "which Viscous and Scaled would ignore. Use acc.AbstractWrapper to wrap such a law."
        )
