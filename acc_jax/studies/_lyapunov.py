"""The strict Lyapunov function of Theorem 2.2, built as its proof builds it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .._core._bisection import last_within
from .._core._checks import (
    Numbers,
    as_float,
    is_traced,
    require_count,
    require_non_negative,
    require_positive,
)
from .._core._identity import compiled
from ..laws._base import elementwise_slope
from ..laws._bidirectional import Bidirectional, as_bidirectional
from ..scenarios._platoon import Platoon
from ..solve._field import vector_field
from ..vehicles._fleet import MAX_VEHICLES
from ._energy import as_states, energy
from ._run import Run

if TYPE_CHECKING:
    import pandas as pd

MOST_VEHICLES = {"float64": 21, "float32": 7}
"""The sum in (2.15) shrinks like 4⁻ⁿ beside W. Past these it is mostly below W's last digit."""

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_SPACINGS = 4096


class LyapunovCheck(eqx.Module):
    """The result of `StrictLyapunov.check`: both sides of two inequalities, for each state.

    The paper's (2.13) bounds the Lyapunov function W by the energy: H ≤ W ≤ κ(H)·H. Its (2.14) says
    how fast W must fall.

    Attributes:
        energy: the energy H, the left side of (2.13).
        value: the Lyapunov function W.
        upper_bound: κ(H)·H, the right side of (2.13).
        rate: Ẇ, the time derivative of W, and the left side of (2.14).
        rate_bound: the right side of (2.14), which Ẇ must not exceed.
    """

    energy: Float[Array, "*states"]
    value: Float[Array, "*states"]
    upper_bound: Float[Array, "*states"]
    rate: Float[Array, "*states"]
    rate_bound: Float[Array, "*states"]

    @property
    def bounded(self) -> Bool[Array, "*states"]:
        """Whether each state meets H ≤ W ≤ κ(H)·H, which is (2.13), with no tolerance."""
        return (self.energy <= self.value) & (self.value <= self.upper_bound)

    @property
    def decreasing(self) -> Bool[Array, "*states"]:
        """Whether each state meets `rate` ≤ `rate_bound`, which is (2.14)."""
        return self.rate <= self.rate_bound

    @property
    def violations(self) -> int:
        """How many states are not `bounded` or not `decreasing`."""
        return int(np.sum(~(self.bounded & self.decreasing)))

    def to_frame(self) -> "pd.DataFrame":
        """One row for each state."""
        import pandas as pd

        columns = vars(self) | {"bounded": self.bounded, "decreasing": self.decreasing}
        return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})


class StrictLyapunov(eqx.Module):
    """The paper's strict Lyapunov function (2.15): W = R(H)·H − Σ4ⁱ·V'(sᵢ)(vᵢ − v*).

    H is the `energy` of a platoon with no leader on an open road. To get W, call this object on a
    `Platoon`, a batch of platoons or a `Run`. R(r) is the mean of (6.27) over [r, r + 1], with one
    change: the printed term β/μ proves (2.14) only for μ ≤ 1, so for μ > 1 the term is β.

    Args:
        controller: a `Bidirectional` law, with any potential.
        vehicles: the number of vehicles: at most 21, or 7 in float32. With more vehicles the sum in
            W is lost in round-off.
        beta: β, the weight of the speeds in (2.14).
    """

    controller: Bidirectional
    vehicles: int = eqx.field(static=True)
    beta: Float[Array, ""]

    def __init__(self, controller: Bidirectional, vehicles: int, beta: ArrayLike = 1.0) -> None:
        self.controller = as_bidirectional(controller, "Theorem 2.2")
        self.vehicles = require_count("vehicles", vehicles, 2, MAX_VEHICLES)
        self.beta = as_float(beta, "beta")
        require_positive("beta", self.beta)
        if self.beta.ndim:
            raise ValueError(f"beta must be one number, but its shape is {self.beta.shape}.")
        precision = self.beta.dtype.name
        if self.vehicles > MOST_VEHICLES[precision]:
            raise ValueError(
                f"vehicles must be at most {MOST_VEHICLES[precision]} in {precision}, beyond which "
                f"the weights 4ⁿ leave the sum in (2.15) to round-off, but it is {self.vehicles}."
            )

    def __call__(self, state: Platoon | Run) -> Float[Array, "..."]:
        return _value(self, self._states(state))

    def check(self, state: Platoon | Run) -> LyapunovCheck:
        """Evaluate the bounds (2.13) and the decrease (2.14) of W at each state of `state`.

        Ẇ comes from automatic differentiation along the equations of motion (2.6).
        """
        sides = _sides(self, self._states(state))
        if not is_traced(sides) and not all(np.isfinite(x).all() for x in jax.tree.leaves(sides)):
            raise ValueError(
                "W must be finite to be checked, but it overflows, or the run has failed; "
                f"the least spacing is {np.min(state.spacing):.10g} m."
            )
        return sides

    def R(self, energy: Numbers) -> Float[Array, "..."]:
        """The weight R of the energy in W, the paper's (6.28), at each `energy`, in m²/s²."""
        return _mean_above(self._least_R, _as_energy(energy))

    def kappa(self, energy: Numbers) -> Float[Array, "..."]:
        """The factor κ in the bound W ≤ κ(H)·H, at each `energy` r, in m²/s².

        κ(r) = 1 + R(r) + ½·4²ⁿ·∫γ over [r, r + 1], as the end of the paper's proof suggests.
        """
        gamma = _mean_above(lambda r: self._gamma(self._rho(r)), _as_energy(energy))
        return 1 + self.R(energy) + 0.5 * 16.0**self.vehicles * gamma

    def _least_R(self, energy: Array) -> Array:
        """(6.27), but for its last term."""
        law, weight = self.controller, 4.0**self.vehicles
        closest = self._rho(energy)
        # V and g are convex, so the maxima in (6.19) and (6.20) lie at the ends.
        force = 2 * law.potential.slope(closest)
        gain = jnp.maximum(law.gain(force), law.gain(-force))
        stiffness = self._greatest(lambda s: elementwise_slope(law.potential.slope, s), closest)
        return (
            2
            + 0.5 * weight**2 * self._gamma(closest)
            + weight * (gain + 3.5 / law.mu * stiffness)
            + self.beta / jnp.minimum(law.mu, 1.0)
        )

    def _rho(self, energy: Array) -> Array:
        """V⁻¹, the least spacing that this energy allows (Lemma 6.1)."""
        potential = self.controller.potential
        return last_within(potential, energy, potential.lam, potential.L)

    def _gamma(self, closest: Array) -> Array:
        """h of (6.25)."""
        potential = self.controller.potential
        return self._greatest(lambda s: potential.slope(s) ** 2 / potential(s), closest)

    def _greatest(self, function: Callable[[Array], Array], spacing: Array) -> Array:
        """The maximum over [spacing, λ]. For (4.1) it lies at `spacing`; else a grid finds it."""
        potential = self.controller.potential
        grid = jnp.linspace(potential.L, potential.lam, _SPACINGS + 1)[1:-1]
        values = function(grid)
        beyond = jax.lax.cummax(jnp.append(jnp.where(values > 0, values, 0.0), 0.0), reverse=True)
        next_point = jnp.floor((spacing - potential.L) / (potential.lam - potential.L) * _SPACINGS)
        return jnp.maximum(function(spacing), beyond[next_point.astype(int)])

    def _states(self, state: Any) -> Platoon:
        platoon = as_states(self.controller, state)
        if platoon.ring or platoon.vehicles != self.vehicles:
            raise ValueError(
                f"state must have {self.vehicles} vehicles on an open road, but it has "
                f"{platoon.vehicles}{' on a ring' * platoon.ring}."
            )
        return platoon

    def _weighted_sum(self, terms: Array) -> Array:
        return terms @ jnp.asarray(4.0 ** np.arange(2, self.vehicles + 1), terms.dtype)


def _as_energy(value: Any) -> Float[Array, "..."]:
    value = as_float(value, "energy")
    require_non_negative("energy", value)
    return value


def _mean_above(function: Callable[[Array], Array], start: Array) -> Array:
    """The mean over [r, r + 1]: for a rising function it rises too, lies above, and is smooth."""
    nodes, weights = as_float((_NODES + 1) / 2), as_float(_WEIGHTS / 2)
    return jnp.tensordot(weights, jax.vmap(lambda node: function(start + node))(nodes), axes=1)


@compiled
def _value(lyapunov: StrictLyapunov, platoon: Platoon) -> Float[Array, "..."]:
    law = lyapunov.controller
    level = energy(law, platoon)
    coupling = law.potential.slope(platoon.spacing) * (platoon.speed[..., 1:] - law.v_star)
    return lyapunov.R(level) * level - lyapunov._weighted_sum(coupling)


@compiled
def _sides(lyapunov: StrictLyapunov, platoon: Platoon) -> LyapunovCheck:
    law = lyapunov.controller
    level = energy(law, platoon)
    value, rate = jax.jvp(lyapunov, (platoon,), (vector_field(law, platoon),))
    speeds = jnp.sum((platoon.speed - law.v_star) ** 2, axis=-1)
    forces = lyapunov._weighted_sum(law.potential.slope(platoon.spacing) ** 2)
    bound = -lyapunov.beta * law.mu * speeds - forces / 8
    return LyapunovCheck(level, value, lyapunov.kappa(level) * level, rate, bound)
