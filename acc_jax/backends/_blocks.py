"""Run a batch in blocks of one shape, on every core or every device of this process."""

import os
import queue
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from .._core._checks import on_host
from .._core._identity import identified_as, identity
from .._core._jax_internals import setting
from .._core._workers import Workers
from ._devices import as_devices, suited_devices

Progress = Callable[[int, int], None]
"""Told how much of the work is done, and how much there is in all."""


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def take(tree: PyTree, index: Any) -> PyTree:
    """Index every array along its first axis."""
    return jax.tree.map(lambda x: x[index] if eqx.is_array(x) else x, tree)


def put(tree: PyTree, index: Any, rows: PyTree) -> None:
    """Write `rows` into NumPy arrays of the same structure."""
    for whole, part in zip(jax.tree.leaves(tree), jax.tree.leaves(rows), strict=True):
        whole[index] = part


def row_count(tree: PyTree) -> int:
    return len(next(filter(eqx.is_array, jax.tree.leaves(tree))))


def concatenate(trees: Sequence[PyTree]) -> PyTree:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *trees)


def _on(device: Any, tree: PyTree) -> PyTree:
    if jax.local_device_count() == 1 and device.platform == jax.default_backend():
        return tree
    arrays, static = eqx.partition(tree, eqx.is_array)
    return eqx.combine(jax.device_put(arrays, device), static)


def map_blocks(
    function: Callable[[PyTree, PyTree], PyTree],
    shared: PyTree,
    batch: PyTree,
    *,
    block: int,
    devices: Sequence[Any] | None = None,
    progress: Progress | None = None,
) -> PyTree:
    """Call `function(shared, rows)` on `block` rows at a time, and join the results.

    Every array of `batch` and of the result has the samples on its first axis. The last block is
    filled with copies of its last row, so one compiled function serves any batch size. A
    free worker takes the next block, so a slow block holds up no other.
    """
    batch, total = on_host(batch), row_count(batch)
    starts = range(0, total, block)
    devices = as_devices(devices) or suited_devices(total)
    per_device = -(-core_count() // len(devices)) if devices[0].platform == "cpu" else 1
    seats: queue.SimpleQueue[PyTree] = queue.SimpleQueue()
    for seat in [(device, _on(device, shared)) for device in devices] * per_device:
        seats.put(seat)
    x64, known = bool(setting("jax_enable_x64")), identity((shared, batch))

    def run(start: int) -> PyTree:
        index = np.arange(start, start + block)
        whole = start + block <= total
        rows = take(batch, slice(start, start + block) if whole else np.minimum(index, total - 1))
        device, shared_here = seat = seats.get()
        try:
            # JAX's settings belong to a thread, so each worker repeats the caller's.
            with jax.enable_x64(x64), jax.default_device(device), identified_as(known):
                result = jax.tree.map(np.asarray, function(shared_here, rows))
        finally:
            seats.put(seat)
        return take(result, slice(total - start))

    results = []
    pool = Workers(min(len(starts), len(devices) * per_device))
    try:
        for start, result in zip(starts, pool.map(run, starts), strict=True):
            results.append(result)
            if progress is not None:
                progress(min(start + block, total), total)
    finally:
        pool.close()
    return concatenate(results)
