"""Print modules with their numbers, as `IDM(v0=30, ...)`, where Equinox prints `v0=f64[]`."""

import dataclasses
import inspect
import textwrap
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ._checks import is_traced

WIDTH = 100
MAX_ENTRIES = 12
"""A longer array is printed by its shape, and a longer list is cut short."""


class Readable(eqx.Module):
    """A module that prints its values. Fields that are private or None are left out."""

    def _printed_fields(self) -> dict[str, Any]:
        """What to print, by name. Override this to print something other than the fields."""
        return _fields(self)

    def __repr__(self) -> str:
        return _call(self, self._printed_fields(), WIDTH)


def _fields(value: Any) -> dict[str, Any]:
    # A field may be unset, if an error in the constructor is being reported.
    return {x.name: getattr(value, x.name, None) for x in dataclasses.fields(value) if x.repr}


def _text(value: Any, width: int) -> str:
    kind = type(value)
    if isinstance(value, float | np.floating):
        return f"{value:g}"
    if eqx.is_array(value):
        return _array(value)
    if kind.__repr__ is Readable.__repr__:
        return _call(value, value._printed_fields(), width)
    if kind.__repr__ is eqx.Module.__repr__:
        return _call(value, _fields(value), width)
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return _call(value, value._asdict(), width)  # pyright: ignore[reportAttributeAccessIssue]
    if isinstance(value, Mapping | list | tuple):
        return _collection(value, width)
    if kind.__module__.startswith("pandas") and hasattr(value, "shape"):
        return f"<{kind.__name__} of shape {value.shape}>"
    if inspect.isroutine(inspect.unwrap(value) if callable(value) else value):
        return f"<function {getattr(value, '__name__', kind.__name__)}>"
    return repr(value)


def _array(array: Any) -> str:
    if is_traced(array):
        return f"<traced array of shape {array.shape}>" if array.ndim else "<traced>"
    if isinstance(array, jax.Array) and jnp.issubdtype(array.dtype, jax.dtypes.prng_key):
        return "<random key>"
    if array.size > MAX_ENTRIES:
        return f"<array of shape {array.shape}>"
    return _text(np.asarray(array).tolist(), 10**6)


def _call(value: Any, fields: Mapping[str, Any], width: int) -> str:
    shown = {name: x for name, x in fields.items() if x is not None and not name.startswith("_")}
    items = [_labelled(f"{name}=", x, width) for name, x in shown.items()]
    return _bracketed(f"{type(value).__name__}(", items, ")", width)


def _collection(value: Mapping[Any, Any] | list[Any] | tuple[Any, ...], width: int) -> str:
    if isinstance(value, Mapping):
        pairs, brackets = [(f"{key!r}: ", x) for key, x in value.items()], "{}"
    else:
        pairs, brackets = [("", x) for x in value], "[]" if isinstance(value, list) else "()"
    items = [_labelled(label, x, width) for label, x in pairs[:MAX_ENTRIES]]
    items += [f"... {len(pairs):,} in all"] * (len(pairs) > MAX_ENTRIES)
    return _bracketed(brackets[0], items, brackets[1], width)


def _labelled(label: str, value: Any, width: int) -> str:
    """One item, which leaves room for its indent and its comma."""
    return label + _text(value, width - len(label) - 3)


def _bracketed(opening: str, items: list[str], closing: str, width: int) -> str:
    """On one line if that fits, and otherwise with a line for each item."""
    line = opening + ", ".join(items) + closing
    if not items or (len(line) <= width and "\n" not in line):
        return line
    body = textwrap.indent(",\n".join(items), "  ")
    return f"{opening}\n{body},\n{closing}"
