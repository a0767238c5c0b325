"""Functions of pytrees on the native backend, compiled once for each shape."""

import contextlib
import functools
import threading
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from .._core._compiling import compiling
from .._core._identity import identified_as, identity
from .._core._jax_internals import setting
from .._core._tracing import for_native_code
from .._core._workers import stop_if_abandoned
from ._blocks import Progress, core_count, take
from ._kernel_cache import cached
from ._whole_kernels import keep_kernel, kernels_named, name_of
from .native._program import Unsupported

PerSample = Callable[[PyTree, PyTree], PyTree]
"""From what all samples share, and from one sample's own row, to its result."""

_SETTINGS = ("jax_enable_x64", "jax_threefry_partitionable")
"""Those of JAX's that change what a function is traced to."""


class _Array(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype
    per_sample: bool


def map_natively(
    function: PerSample,
    shared: PyTree,
    rows: PyTree,
    progress: Progress | None = None,
    row: int | None = None,
) -> PyTree:
    """Raises `Unsupported`, before any sample has run, if the function cannot be compiled.

    With the length of a `row`, the code loops along such rows and does not grow with them.
    """
    (common, outer), (own, inner) = jax.tree.flatten(shared), jax.tree.flatten(rows)
    arrays, form = [], []
    for per_sample, leaves in ((False, common), (True, own)):
        for leaf in leaves:
            if eqx.is_array(leaf):
                arrays.append(np.asarray(leaf))
                form.append(_Array(leaf.shape[per_sample:], leaf.dtype, per_sample))
            else:
                form.append((type(leaf), leaf))
    samples = len(arrays[-1])
    settings = tuple(map(setting, _SETTINGS))
    code = (known := identity((shared, rows))), bool(known and row)
    call = function, outer, inner, tuple(form), settings, *code
    with _one_at_a_time(call):
        name = kernel = structure = None
        with contextlib.suppress(ImportError, OSError):  # Compiling will say what is missing.
            name = None if known else name_of((function, shared, take(rows, 0), settings, row))
            kept = (x for x in (_kept(name) if name else ()) if x[0].suits(arrays))
            kernel, structure = next(kept, (None, None))
        if kernel is None or structure is None:
            closed, structure, kernels = _traced(*call)
            per_sample = [x.per_sample for x in form if isinstance(x, _Array)]
            kernel = _kernel(closed, per_sample, arrays, row, kernels.setdefault(row, []))
            if name:
                keep_kernel(name, kernel, structure)
                _kept(name).append((kernel, structure))
    results = kernel(arrays, samples, core_count(), progress)
    if progress is not None:
        progress(samples, samples)
    return structure.unflatten(results)


@functools.lru_cache(maxsize=256)
def _one_at_a_time(call: Any) -> Any:
    """A thread that needs what another is compiling waits for that."""
    return threading.RLock()


@functools.cache
def _kept(name: bytes) -> list[tuple[Any, Any]]:
    return list(kernels_named(name))


def _kernel(
    closed: Any, per_sample: list[bool], arrays: list[np.ndarray], row: int | None, known: list[Any]
) -> Any:
    """One that suits these arguments. `known` keeps those compiled, or why one was not."""
    for kernel in known:
        if isinstance(kernel, Unsupported):
            raise kernel.with_traceback(None)
        if kernel.suits(arrays):
            return kernel
    try:
        from .native._runner import Kernel

        with compiling():
            kernel = Kernel(
                closed,
                per_sample,
                arguments=arrays,
                row=row,
                cache=cached,
                waiting=stop_if_abandoned,
            )
    except Unsupported as error:
        known.append(error)
        raise error.with_traceback(None) from None
    except Exception as error:  # The compiler reads JAX's internals, which any version may change.
        known.append(refusal := Unsupported(_cause(error)))
        raise refusal from error
    known.append(kernel)
    return kernel


def _cause(error: Exception) -> str:
    places = (x.filename for x in traceback.extract_tb(error.__traceback__))
    names = [getattr(error, "name", None) or "", *places]
    if isinstance(error, ImportError | OSError) and any("llvmlite" in x for x in names):
        return f"llvmlite cannot be loaded ({error})"
    return (
        f"its compiler failed with JAX {jax.__version__} ({type(error).__name__}: {error!s:.200})"
    )


@functools.lru_cache(maxsize=256)
def _traced(
    function: PerSample,
    outer: Any,
    inner: Any,
    form: tuple,
    settings: tuple,
    known: str,
    along_rows: bool,
) -> Any:
    """The jaxpr, the structure of its results, and a place for its kernels.

    `known` is the identity of any code of a user's own, which is traced apart for rows.
    """

    def flat(*arrays: Any) -> PyTree:
        given = iter(arrays)
        leaves = [next(given) if isinstance(x, _Array) else x[1] for x in form]
        split = outer.num_leaves
        return function(outer.unflatten(leaves[:split]), inner.unflatten(leaves[split:]))

    arrays = [x for x in form if isinstance(x, _Array)]
    shapes = (jax.ShapeDtypeStruct(x.shape, jax.dtypes.canonicalize_dtype(x.dtype)) for x in arrays)
    with compiling(), for_native_code(along_rows), identified_as(known):
        closed, result = jax.make_jaxpr(flat, return_shape=True)(*shapes)
    return closed, jax.tree.structure(result), {}
