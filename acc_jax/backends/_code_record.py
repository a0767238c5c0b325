"""What a checkpoint notes of a user's code, so that a run is not resumed with other code."""

import importlib.metadata
import inspect
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .. import __version__
from .._core._checks import as_float
from .._core._files import jsonable
from .._core._identity import UNKNOWN, exercised, identity, own_names, own_parts
from ..laws._own_code import checksum

SOURCE = "the code of "
"""The start of the name of a setting that is the checksum of some source."""

Code = dict[str, dict[str, Any]]
"""By the name of the code: its `identity`, what that was `traced_by`, and some of its `values`."""

_PROBES = np.geomspace(0.13, 47.0, 24)


def source_checksums(value: Any) -> dict[str, str]:
    """One for each of a user's own classes and functions in `value` that has a source."""
    found = {}

    def visit(part: Any) -> bool:
        code = part if inspect.isfunction(part) else type(part)
        if (inspect.isfunction(part) or isinstance(part, eqx.Module)) and (
            digest := checksum(code)
        ):
            name = f"{SOURCE}{code.__qualname__}"
            found[name] = " ".join(sorted({digest, *found.get(name, "").split()}))
        return False

    jax.tree.leaves(value, is_leaf=visit)
    return found


def code_record(value: Any) -> Code:
    """What the user's code in `value` computes, if there is any and it can be traced."""
    if not (known := identity(value)) or known.startswith(UNKNOWN):
        return {}
    parts = own_parts(value)
    results = jax.jit(jax.vmap(lambda x: exercised(parts, x)))(as_float(_PROBES))
    libraries = (f"{name} {importlib.metadata.version(name)}" for name in ("jax", "equinox"))
    record = {
        "identity": known,
        "traced_by": ", ".join([f"acc-jax {__version__}", *libraries, jnp.result_type(float).name]),
        "values": [np.reshape(x, (len(x), -1)).sum(axis=1, dtype=float) for x in results],
    }
    return {own_names(parts): jsonable(record)}


def computes_the_same(earlier: Any, now: dict[str, Any]) -> bool:
    """Other versions of the libraries trace the same code otherwise, and then its values decide."""
    try:
        if earlier["traced_by"] == now["traced_by"] and earlier["identity"] != now["identity"]:
            return False
        old, new = (np.array(x["values"], float) for x in (earlier, now))
    except (KeyError, TypeError, ValueError):
        return False
    return old.shape == new.shape and np.allclose(old, new, 1e-6, 1e-9, equal_nan=True)
