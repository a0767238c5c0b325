"""Keep whole kernels on disk, so that a second run of a command need not even trace them.

An entry is named by the package's source, the libraries' versions, the processor, and the form of
the call. That names the code only if it is all the package's own, and unchanged in memory. So this
is for commands alone: a notebook may have replaced any function.
"""

import dataclasses
import functools
import hashlib
import importlib
import importlib.metadata
import itertools
import json
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
from jaxtyping import PyTree

from .._core._cache_folder import whole_kernels
from .._core._checks import unchecked
from ._kernel_cache import keep, recalled

_LIBRARIES = "jax", "jaxlib", "equinox", "numpy", "llvmlite"
_BUILT_IN = {"tuple": tuple, "list": list}


class _NotPlain(Exception):
    """Something has no description that another process would agree on."""


def name_of(call: Any) -> bytes | None:
    """For all that decides a kernel, with its arrays as shapes. None if it is not to be kept."""
    if not whole_kernels.is_set():
        return None
    try:
        return _environment() + json.dumps(_described(call)).encode()
    except (_NotPlain, ImportError, OSError):
        return None


def kernels_named(name: bytes) -> Iterator[tuple[Any, Any]]:
    """Each kernel that was kept, with the structure of its results. They differ in foresight."""
    from .native._runner import Kernel

    for content in _entries(name):
        about, _, code = content.partition(b"\0")
        kernel, results = json.loads(about)
        yield Kernel.restored(kernel, code), jax.tree.structure(_rebuilt(results))


def keep_kernel(name: bytes, kernel: Any, structure: Any) -> None:
    try:
        results = _described(structure.unflatten([0] * structure.num_leaves))
        if jax.tree.structure(_rebuilt(results)) != structure:
            return
    except _NotPlain:
        return
    about, code = kernel.saved()
    place = sum(1 for _ in _entries(name))
    keep(b"%d %b" % (place, name), json.dumps([about, results]).encode() + b"\0" + code)


def _entries(name: bytes) -> Iterator[bytes]:
    every = (recalled(b"%d %b" % (place, name)) for place in itertools.count())
    return itertools.takewhile(bool, every)  # pyright: ignore[reportReturnType]


@functools.cache
def _environment() -> bytes:
    from .native._codegen import host

    digest = hashlib.sha256(repr((host(), *map(importlib.metadata.version, _LIBRARIES))).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.digest()


def _described(x: Any) -> Any:
    """As plain data: a number or text itself, or a list that starts with a type's name."""
    if x is None or type(x) in (bool, int, float, str):
        return x
    if eqx.is_array(x) or isinstance(x, jax.ShapeDtypeStruct):
        return ["array", str(x.dtype), x.shape]
    if type(x) in (tuple, list):
        return [type(x).__name__, *map(_described, x)]
    if type(x) is dict and all(type(key) is str for key in x):
        return ["dict", {key: _described(value) for key, value in x.items()}]
    if isinstance(x, jax.tree_util.PyTreeDef):
        return ["tree", _described(x.unflatten([0] * x.num_leaves))]  # pyright: ignore
    if isinstance(x, types.FunctionType):
        return ["function", _path(x)]
    if isinstance(x, tuple) and hasattr(x, "_fields"):
        return [_path(type(x)), *map(_described, x)]
    if dataclasses.is_dataclass(x):
        return [_path(type(x)), {name: _described(value) for name, value in vars(x).items()}]
    raise _NotPlain


def _path(member: Any) -> str:
    """Only a member of one of the package's modules is known by its name alone."""
    if not (member.__module__.startswith("acc_jax.") and member.__qualname__.isidentifier()):
        raise _NotPlain
    return f"{member.__module__}:{member.__qualname__}"


def _rebuilt(described: Any) -> PyTree:
    if not isinstance(described, list):
        return described
    name, *parts = described
    if name in _BUILT_IN:
        return _BUILT_IN[name](map(_rebuilt, parts))
    if name == "dict":
        return {key: _rebuilt(value) for key, value in parts[0].items()}
    if not name.startswith("acc_jax."):
        raise _NotPlain
    module, _, member = name.partition(":")
    kind = getattr(importlib.import_module(module), member)
    if issubclass(kind, tuple):
        return kind(*map(_rebuilt, parts))
    return unchecked(kind, **_rebuilt(["dict", *parts]))
