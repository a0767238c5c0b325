"""The native backend is a young compiler, so each call checks it on any law of a user's own.

The check uses the call's own values, since a flat table or a weight of 0 would hide a fault.
On a JAX that is newer than those tested, the package's own laws are checked too.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._core._checks import on_host
from .._core._identity import compiled, identified_as, identity
from .._core._jax_internals import is_newer_than_tested
from .._core._tracing import is_for_xla
from ..laws._base import speed_limit
from ..laws._potential import AbstractPotential
from ..solve._field import State, informed, rates
from ..solve._road import Road
from ..vehicles._memory import Packed, each_number
from ..vehicles._model import FleetModel
from ._blocks import row_count, take
from ._kernels import map_natively
from .native._program import Unsupported

_MOST_STATES, _FEWEST_STATES, _VEHICLES_CHECKED = 256, 8, 2048


class Unfaithful(Unsupported):
    """Native code gave other numbers than plain JAX."""


class Fleets(NamedTuple):
    """The fleets of a batch: `build(shared, row)` for each of `rows`, or `shared` for them all."""

    shared: PyTree
    rows: PyTree = None
    build: Callable[[PyTree, PyTree], FleetModel] | None = None


def require_faithful(fleets: Fleets, vehicles: int, row: int | None = None) -> None:
    """Raise `Unfaithful` unless a kernel of the vector field agrees with plain JAX.

    The two are compared at random states, which are shared out among the fleets.
    """
    known = identity(fleets.shared)
    if fleets.shared is None or not (known or is_newer_than_tested()):
        return
    count = int(np.clip(_VEHICLES_CHECKED // vehicles, _FEWEST_STATES, _MOST_STATES))
    shares = np.random.default_rng(0).random((count, 2, vehicles + 1), np.float32)
    own = on_host(fleets.rows)
    if own is not None:
        own = take(own, np.arange(count) * row_count(own) // count)
    job, rows = (fleets.build, fleets.shared), (own, shares)
    with identified_as(known):
        found, plain = map_natively(_field, job, rows, row=row), _plainly(job, rows)
    found, plain = (np.hstack(x) for x in (found, plain))
    noise = float(np.finfo(found.dtype).eps) ** 0.6
    scale = np.abs(np.nan_to_num(plain, posinf=0, neginf=0)).max(axis=1, keepdims=True)
    if not np.isclose(found, plain, noise, noise * (1 + scale), equal_nan=True).all():
        raise Unfaithful("its vector field for this law differs from plain JAX's")


def _field(job: tuple[Any, PyTree], row: tuple[PyTree, Float[Array, "2 entries"]]) -> list[Array]:
    (build, shared), (own, shares) = job, row
    fleet = (build(shared, own) if build else shared).with_body(None)
    dtype = jnp.result_type(fleet.L, np.float32)
    shares = shares.astype(dtype)
    # The speeds of a state lie close together or far apart, since a law may tell the two apart.
    level, spread = shares[0, 0], shares[1, 0] * shares[1, 0]
    share = level + spread * (shares[0, 1:] - level)
    speed = jnp.minimum(speed_limit(fleet), 35.0).astype(dtype) * share
    spacing = fleet.L + 0.3 + 150 * shares[1, 2:] ** 3
    view = Road().view(spacing, speed, None)
    law_state = fleet.initial_state(view, stacked=is_for_xla())
    law_state = each_number(lambda x: x + 0.01 * speed, 1, law_state)
    rate = rates(fleet, Road(), State(spacing, fleet.momentum(speed), law_state or None), None)
    if fleet.is_digital:
        rate = rate._replace(law_state=fleet.state_change(informed(fleet, Road(), view, law_state)))
    rate = rate._replace(law_state=rate.law_state and _blend(rate.law_state))
    potential = fleet.potential if isinstance(fleet.potential, AbstractPotential) else None
    return jax.tree.leaves((rate[1:], potential and (potential(spacing), potential.slope(spacing))))


def _blend(state: Packed) -> Array:
    """A sum with unequal weights, since LLVM's time grows as the square of a kernel's results."""
    if state[0].ndim == 1:
        return sum((1 + at / len(state)) * x for at, x in enumerate(state))  # pyright: ignore[reportReturnType]
    return (1 + jnp.arange(len(state[0]), dtype=state[0].dtype) / len(state[0])) @ state[0]


@compiled
def _plainly(job: PyTree, rows: PyTree) -> list[Array]:
    return eqx.filter_vmap(lambda row: _field(job, row))(rows)
