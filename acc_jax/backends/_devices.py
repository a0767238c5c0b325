"""Which of this process's devices a batch runs on."""

from collections.abc import Sequence
from typing import Any

import jax

from .._core._jax_internals import setting

FEWEST_FOR_A_GPU = 100_000
"""Samples times vehicles, or cells. The host solves a smaller batch within about 0.1 s, which is
less than a GPU would spend on compiling and on launching each step."""


def as_devices(devices: str | Sequence[Any] | None) -> list[Any] | None:
    """Those that were asked for, here or by `jax.default_device`; None if none were."""
    chosen: Any = devices or setting("jax_default_device")
    if not isinstance(chosen, str):
        return chosen and (list(chosen) if devices else [chosen])
    try:
        return jax.local_devices(backend=chosen)
    except RuntimeError:
        raise ValueError(
            f"There is no {chosen!r} device; JAX has {jax.default_backend()!r}."
        ) from None


def suited_devices(size: int) -> list[Any]:
    """JAX's default devices, or the host's if those are GPUs and the batch is small."""
    usual = jax.local_devices()
    if usual[0].platform == "cpu" or size >= FEWEST_FOR_A_GPU:
        return usual
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:  # JAX_PLATFORMS has left the CPU out.
        return usual
