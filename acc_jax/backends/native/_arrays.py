"""A rule for each primitive that moves or combines entries.

It takes the program, the equation and the operands, and gives the result or a list of them.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import lax

from . import _elementwise
from ._memory import Value, constants, each, is_inside, read, write
from ._program import BOOL, Program, Scalar, Unsupported, where

RULES: dict[str, Callable[..., Any]] = {}
TAKE_TABLES = ("slice", "dynamic_slice", "dynamic_update_slice", "gather", "scatter")
"""The primitives whose first operand may stay in memory."""


def _rule(*names: str) -> Callable[[Any], Any]:
    return lambda function: RULES.update({name: function for name in names}) or function


def _moves(name: str, function: Callable[..., Any], *settings: str) -> None:
    RULES[name] = lambda _, eqn, *x: function(*x, *(eqn.params[key] for key in settings))


_moves("transpose", np.transpose, "permutation")
_moves("squeeze", np.squeeze, "dimensions")
_moves("rev", lambda x, axes: np.flip(x, axes) if axes else x, "dimensions")
_moves("concatenate", lambda *x: np.concatenate(x[:-1], x[-1]), "dimension")
_moves("stack", lambda *x: np.stack(x[:-1], x[-1]), "axis")
_moves("unstack", lambda x, axis: list(np.moveaxis(x, axis, 0)), "axis")
_moves("split", lambda x, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis), "sizes", "axis")
_moves("tile", np.tile, "reps")


@_rule("reshape")
def _reshape(_: Program, eqn: Any, x: np.ndarray) -> np.ndarray:
    order = eqn.params["dimensions"]
    return (x if order is None else x.transpose(order)).reshape(eqn.params["new_sizes"])


@_rule("broadcast_in_dim")
def _broadcast(_: Program, eqn: Any, x: np.ndarray) -> np.ndarray:
    shape, kept = eqn.params["shape"], eqn.params["broadcast_dimensions"]
    lengths = dict(zip(kept, x.shape, strict=True))
    return np.broadcast_to(x.reshape([lengths.get(axis, 1) for axis in range(len(shape))]), shape)


@_rule("empty", "empty2")
def _empty(program: Program, eqn: Any) -> np.ndarray:
    result = eqn.outvars[0].aval
    return constants(program, np.zeros(result.shape), np.dtype(result.dtype))


@_rule("iota")
def _iota(program: Program, eqn: Any) -> np.ndarray:
    counts = np.indices(eqn.params["shape"])[eqn.params["dimension"]]
    return constants(program, counts, eqn.outvars[0].aval.dtype)


@_rule("iota_2x32_shape")
def _wide_iota(program: Program, eqn: Any) -> list[np.ndarray]:
    counts = np.arange(math.prod(shape := eqn.params["shape"])).reshape(shape)
    return [constants(program, words, np.dtype(np.uint32)) for words in (0 * counts, counts)]


@_rule("bitcast_convert_type")
def _bitcast(_: Program, eqn: Any, x: np.ndarray) -> np.ndarray:
    old, new = eqn.invars[0].aval.dtype.itemsize, np.dtype(eqn.params["new_dtype"])
    if new.itemsize > old:
        raise Unsupported("it has no rule for a bitcast to a wider type")
    if new.itemsize == old:
        return each(lambda entry: entry.bits_as(new), x)

    def part(entry: Scalar, byte: int) -> Scalar:
        return (entry.bits_as(f"u{old}") >> 8 * byte).to(f"u{new.itemsize}").bits_as(new)

    return each(part, x[..., None], np.arange(0, old, new.itemsize))


@_rule("pad")
def _pad(_: Program, eqn: Any, x: np.ndarray, value: np.ndarray) -> np.ndarray:
    for axis, (low, _, between) in enumerate(eqn.params["padding_config"]):
        x, length = np.moveaxis(x, axis, 0), eqn.outvars[0].aval.shape[axis]
        padded = np.full((length, *x.shape[1:]), value.item(), object)
        places = low + (between + 1) * np.arange(len(x))
        kept = (places >= 0) & (places < length)
        padded[places[kept]] = x[kept]
        x = np.moveaxis(padded, 0, axis)
    return x


@_rule("slice")
def _slice(_: Program, eqn: Any, x: Value) -> np.ndarray:
    starts, ends = eqn.params["start_indices"], eqn.params["limit_indices"]
    window = read(x, list(map(int, starts)), np.subtract(ends, starts).tolist())
    return window[(*(slice(None, None, step) for step in eqn.params["strides"] or ()), ...)]


@_rule("dynamic_slice")
def _dynamic_slice(_: Program, eqn: Any, x: Value, *starts: np.ndarray) -> np.ndarray:
    return read(x, [start.item() for start in starts], eqn.params["slice_sizes"])


@_rule("dynamic_update_slice")
def _update(program: Program, _: Any, x: Value, window: np.ndarray, *starts: np.ndarray) -> Value:
    return write(x, [start.item() for start in starts], window, program.constant(True, BOOL))


def _starts(rank: int, indices: np.ndarray, place: tuple, *axes: tuple[int, ...]) -> list[Any]:
    """Where the window starts that `indices[place]` names, for a gather or a scatter."""
    indexed, batched, batched_indices = axes
    starts = dict(zip(indexed, indices[place], strict=True))
    starts |= {axis: place[at] for axis, at in zip(batched, batched_indices, strict=True)}
    return [starts.get(axis, 0) for axis in range(rank)]


@_rule("gather")
def _gather(program: Program, eqn: Any, x: Value, indices: np.ndarray) -> np.ndarray:
    numbers, sizes, result = (
        eqn.params["dimension_numbers"],
        eqn.params["slice_sizes"],
        eqn.outvars[0].aval,
    )
    axes = numbers.start_index_map, numbers.operand_batching_dims
    kept = [result.shape[axis] for axis in numbers.offset_dims]
    found = np.empty((*indices.shape[:-1], *kept), object)
    for place in np.ndindex(indices.shape[:-1]):
        starts = _starts(len(sizes), indices, place, *axes, numbers.start_indices_batching_dims)
        window = read(x, starts, sizes)
        if eqn.params["mode"] == lax.GatherScatterMode.FILL_OR_DROP:
            fill = program.constant(eqn.params["fill_value"], result.dtype)
            window = each(where, is_inside(program, x.shape, starts, sizes), window, fill)
        found[(*place, ...)] = window.reshape(kept)
    return np.moveaxis(found, range(indices.ndim - 1, found.ndim), numbers.offset_dims)


@_rule("scatter", "scatter-add", "scatter-sub", "scatter-mul", "scatter-min", "scatter-max")
def _scatter(program: Program, eqn: Any, x: Value, indices: np.ndarray, new: np.ndarray) -> Value:
    numbers, rank = eqn.params["dimension_numbers"], len(x.shape)
    axes = numbers.scatter_dims_to_operand_dims, numbers.operand_batching_dims
    combine = _elementwise.RULES.get(eqn.primitive.name.partition("-")[2])
    new = np.moveaxis(new, numbers.update_window_dims, range(indices.ndim - 1, new.ndim))
    dropped = sorted((*numbers.inserted_window_dims, *numbers.operand_batching_dims))
    for place in np.ndindex(indices.shape[:-1]):
        starts = _starts(rank, indices, place, *axes, numbers.scatter_indices_batching_dims)
        window = np.expand_dims(new[(*place, ...)], dropped)
        if combine is not None:
            window = each(combine, read(x, starts, window.shape), window)
        clips = eqn.params["mode"] == lax.GatherScatterMode.CLIP
        x = write(x, starts, window, is_inside(program, x.shape, starts, window.shape) | clips)
    return x


def _combiner(name: str) -> Callable[..., Any]:
    return _elementwise.RULES[{"sum": "add", "prod": "mul"}.get(name, name)]


def neutral(name: str, dtype: np.dtype) -> Any:
    """What a reduction of no entries gives."""
    if name in ("sum", "or", "prod"):
        return name == "prod"
    if name == "and" or dtype.kind == "b":
        return np.zeros((), dtype) if name == "max" else ~np.zeros((), dtype)
    ends = (-np.inf, np.inf) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return ends[name == "min"]


def _combined(combine: Callable[..., Any], parts: list[Any]) -> Any:
    """In pairs, so that the operations do not wait for each other."""
    while len(parts) > 1:
        pairs = [each(combine, a, b) for a, b in zip(parts[::2], parts[1::2], strict=False)]
        parts = pairs + parts[2 * len(pairs) :]
    return parts[0]


@_rule(*(f"reduce_{name}" for name in ("sum", "prod", "max", "min", "and", "or")))
def _reduce(program: Program, eqn: Any, x: np.ndarray) -> np.ndarray:
    name, axes, result = eqn.primitive.name[7:], eqn.params["axes"], eqn.outvars[0].aval
    if not x.size:
        return constants(program, np.full(result.shape, neutral(name, result.dtype)), result.dtype)
    rows = np.moveaxis(x, axes, range(len(axes))).reshape(-1, *result.shape)
    return _combined(_combiner(name), list(rows))


@_rule("cumsum", "cumprod", "cummax", "cummin")
def _accumulate(_: Program, eqn: Any, x: np.ndarray) -> np.ndarray:
    name, axis = eqn.primitive.name[3:], eqn.params["axis"]
    combine = _combiner(name)
    turned = functools.partial(np.flip, axis=axis) if eqn.params["reverse"] else np.asarray
    return turned(np.frompyfunc(combine, 2, 1).accumulate(turned(x), axis))


@_rule("argmax", "argmin")
def _position(program: Program, eqn: Any, x: np.ndarray) -> np.ndarray:
    def first_extreme(*row: Scalar) -> Scalar:
        best, place = row[0], program.constant(0, eqn.outvars[0].aval.dtype)
        for at, value in enumerate(row[1:], 1):
            beats = value > best if eqn.primitive.name == "argmax" else value < best
            beats |= value.differs(value) & best.equals(best)
            best, place = where(beats, value, best), where(beats, at, place)
        return place

    rows = np.moveaxis(x, eqn.params["axes"][0], -1)
    found = [first_extreme(*row) for row in rows.reshape(-1, rows.shape[-1])]
    return np.array(found, object).reshape(rows.shape[:-1])


@_rule("dot_general")
def _dot(program: Program, eqn: Any, *operands: np.ndarray) -> np.ndarray:
    (summed, batched), result = eqn.params["dimension_numbers"], eqn.outvars[0].aval
    sides = []
    for x, inner, batch in zip(operands, summed, batched, strict=True):
        x = each(lambda entry: entry.to(result.dtype), x)
        lengths = (math.prod(x.shape[axis] for axis in axes) for axes in (inner, batch))
        sides.append(np.moveaxis(x, (*inner, *batch), range(len(inner) + len(batch))))
        sides[-1] = sides[-1].reshape(*lengths, -1)
    if not sides[0].size or result.dtype == bool:
        raise Unsupported("a product of matrices is empty, or is of flags")
    terms = [each(Scalar.__mul__, a[:, :, None], b[:, None]) for a, b in zip(*sides, strict=True)]
    return _combined(Scalar.__add__, terms).reshape(result.shape)


@_rule("tridiagonal_solve")
def _tridiagonal(_: Program, eqn: Any, *operands: np.ndarray) -> np.ndarray:
    """Gaussian elimination with partial pivoting, on rows of three entries and the right sides."""
    found = np.empty(operands[3].shape, object)
    for batch in np.ndindex(found.shape[:-2]):
        lower, diagonal, upper, right = (x[batch] for x in operands)
        zero, pivots = diagonal[0].like(0), []
        upper = [*upper[:-1], zero]
        row = np.array([diagonal[0], upper[0], zero, *right[0]], object)
        for at in range(1, len(diagonal)):
            below = np.array([lower[at], diagonal[at], upper[at], *right[at]], object)
            swap = abs(below[0]) > abs(row[0])
            pivots.append(each(where, swap, below, row))
            rest = each(where, swap, row, below)
            row = np.insert((rest - pivots[-1] * (rest[0] / pivots[-1][0]))[1:], 2, zero)
        later: list[Any] = [zero, zero]
        for at, pivot in reversed(list(enumerate([*pivots, row]))):
            later = [(pivot[3:] - later[0] * pivot[1] - later[1] * pivot[2]) / pivot[0], later[0]]
            found[(*batch, at)] = later[0]
    return found
