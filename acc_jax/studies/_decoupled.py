"""The closed form of Proposition 3.1."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._core._checks import Numbers, as_float, require, require_count, require_times
from .._core._identity import compiled
from ..laws._bidirectional import Bidirectional, as_bidirectional
from ..scenarios._decoupled import (
    PROPOSITION,
    is_decoupled,
    least_spacing,
    opening,
    relaxation_rate,
)
from ..scenarios._platoon import Platoon, require_admissible
from ..solve._status import Status
from ._run import Run
from ._simulate import MAX_SAVED_VALUES


def decoupled_solution(controller: Bidirectional, platoon: Platoon, times: Numbers) -> Run:
    """The exact motion of a platoon whose vehicles are too far apart to repel each other.

    Every speed relaxes to the set speed v* at the rate ω = μ + g(0), which is the paper's (3.7).
    Under `jit`, `vmap` or `grad`, where no error can be raised, a platoon that does not meet
    `is_decoupled` gives a failed status and infinite values.

    Args:
        controller: a `Bidirectional` law.
        platoon: the state at time 0, or a batch of states.
        times: the moments to save, in s.

    Returns:
        A `Run`, as `simulate` would return. A batch of platoons gives a batch of runs.

    Raises:
        ValueError: for a state that does not meet `is_decoupled`.

    Example:
        >>> import acc_jax as acc
        >>> law = acc.Bidirectional(0.5, 0.2, 30.0, 35.0, acc.CubicPotential(5.0, 20.0))
        >>> far_apart = acc.Platoon(spacing=[40.0, 40.0], speed=[28.0, 30.0, 32.0])
        >>> print(acc.decoupled_solution(law, far_apart, times=[0.0, 2.0]).speed.round(2))
        [[28.  30.  32. ]
         [29.3 30.  30.7]]
    """
    controller = as_bidirectional(controller, PROPOSITION)
    require_admissible(controller, platoon)
    least = least_spacing(controller, platoon.speed, platoon.ring)
    rule = f"at least {{}} for {PROPOSITION}"
    require("spacing", platoon.spacing, lambda s, least: s >= least, rule, least)
    times = as_float(times, "times")
    require_times("times", times, strict=False)
    require_count("times × vehicles", times.size * platoon.speed.size, 1, MAX_SAVED_VALUES)
    return _solution(controller, platoon, times, is_decoupled(controller, platoon))


@compiled
def _solution(controller: Bidirectional, platoon: Platoon, times: Array, valid: Array) -> Run:
    if valid.ndim:
        return jax.vmap(lambda x, ok: _solution(controller, x, times, ok))(platoon, valid)
    omega, v_star = relaxation_rate(controller), controller.v_star
    excess = platoon.speed - v_star
    start = -jnp.cumulative_sum(platoon.spacing, include_initial=True)[: platoon.vehicles]

    def at(t: Array) -> list[Array]:
        left, reach = jnp.exp(-omega * t) * excess, -jnp.expm1(-omega * t) / omega
        spacing = platoon.spacing + reach * opening(platoon.speed, platoon.ring)
        values = spacing, v_star + left, start + v_star * t + reach * excess, -omega * left
        values = *values, spacing - controller.L, opening(left, platoon.ring)
        return [jnp.where(valid, x, jnp.inf) for x in values]

    *motion, gap, range_rate = jax.vmap(at)(times)
    status = jnp.where(valid, int(Status.OK), int(Status.SOLVER_FAILED)).astype(jnp.int32)
    never, nobody = jnp.full_like(omega, jnp.inf), jnp.zeros((), int)
    ending = status, never, nobody, platoon.ring
    return Run(times, *motion, *ending, gap=gap, range_rate=range_rate)  # pyright: ignore[reportCallIssue]
