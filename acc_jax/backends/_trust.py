"""The native backend is a young compiler, so it is checked on each law of a user's own."""

from typing import Any

import equinox as eqx
import jax
import numpy as np

from ..laws._base import speed_limit
from ..solve._field import State, rates
from ..solve._road import Road
from ..vehicles._laws import is_shipped
from ..vehicles._model import FleetModel
from ._kernels import map_natively
from .native._program import Unsupported

_STATES = 8
_checked: dict[Any, bool] = {}


def require_faithful(fleet: FleetModel, vehicles: int, row: int | None = None) -> None:
    """Raise `Unsupported` unless a kernel of the vector field agrees with plain JAX.

    The comparison is made at a few states, once for each form of law.
    """
    laws = fleet.parts.laws
    if is_shipped(laws.shared):
        return
    leaves, structure = jax.tree.flatten(laws)
    form = structure, vehicles, row, *((x.dtype, x.shape) if eqx.is_array(x) else x for x in leaves)
    if form not in _checked:
        _checked[form] = _agrees(fleet.with_body(None), vehicles, row)
    if not _checked[form]:
        raise Unsupported("its vector field for this law differs from plain JAX's")


def _agrees(fleet: FleetModel, vehicles: int, row: int | None) -> bool:
    random, length = np.random.default_rng(0), np.asarray(fleet.L)
    spacing = length + 0.3 * 500 ** random.random((_STATES, vehicles - 1))
    speed = min(float(speed_limit(fleet)), 35.0) * random.random((_STATES, vehicles))
    dtype = np.result_type(length, np.float32)
    states = spacing.astype(dtype), speed.astype(dtype)
    rates = map_natively(_field, fleet, states, row=row), _plainly(fleet, states)
    found, plain = (np.concatenate(x, axis=1) for x in rates)
    noise = float(np.finfo(found.dtype).eps) ** 0.6
    scale = np.abs(np.nan_to_num(plain, posinf=0, neginf=0)).max(axis=1, keepdims=True)
    return bool(np.isclose(found, plain, noise, noise * (1 + scale), equal_nan=True).all())


def _field(fleet: FleetModel, state: tuple[Any, Any]) -> Any:
    spacing, speed = state
    law_state = tuple(x + 0.01 * speed for x in fleet.initial_state(Road().view(*state, None)))
    rate = rates(fleet, Road(), State(spacing, fleet.momentum(speed), law_state or None), None)
    return jax.tree.leaves(rate[1:])


_plainly = eqx.filter_jit(eqx.filter_vmap(_field, in_axes=(None, 0)))
