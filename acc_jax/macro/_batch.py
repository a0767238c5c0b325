"""One sample, a traced batch, or a concrete batch in blocks on every core or device."""

import math
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from .._core._tracing import is_concrete
from ..backends._backend import Backend
from ..backends._blocks import Progress, core_count, map_blocks
from ..backends._trust import Fleets
from ..vehicles._fleet import as_fleet
from ._fluid import Fluid
from ._integrate import FluidOutcome, integrate, unspoiled
from ._status import Status
from ._stepping import Stepper

# Cells in a block of XLA's. On a CPU its arrays then stay in the L2 cache, and from 4,096 entries
# XLA hands reductions to a library that is slower at this size.
_CPU_BLOCK = 4000
_GPU_BLOCK = 1 << 22


def over_samples(
    stepper: Stepper,
    times: Float[Array, " moments"],
    density: Float[Array, "*samples cells"],
    speed: Float[Array, "*samples cells"],
    backend: str,
    progress: Progress | None = None,
) -> tuple[FluidOutcome, str]:
    """The outcome, with any number of axes of samples, and the backend that ran."""
    (*samples, cells), concrete = density.shape, is_concrete(stepper, times, density, speed)
    runner = Backend(backend, None, cells, concrete=concrete)
    if isinstance(stepper.model, Fluid):  # Its forces are those of its law's platoon.
        runner.expect(Fleets(as_fleet(stepper.model.controller)))
    rows = tuple((np.asarray(x) if concrete else x).reshape(-1, cells) for x in (density, speed))
    result, name = runner.natively(unspoiled, (stepper, times), rows, progress), "native"
    if result is not None:
        for field in result[:3]:
            field[result.status != Status.OK] = np.nan
    elif not samples:
        return integrate(stepper, times, density, speed), "xla"
    elif concrete:
        devices = runner.devices_for(len(rows[0]))
        block = _block_rows(cells, len(rows[0]), devices)
        options: Any = {"block": block, "devices": devices, "progress": progress}
        result, name = (
            map_blocks(lambda x, y: integrate(*x, *y), (stepper, times), rows, **options),
            "xla",
        )
    else:
        result, name = integrate(stepper, times, *rows), "xla"  # pyright: ignore[reportArgumentType]
    result = jax.tree.map(lambda leaf: leaf.reshape((*samples, *leaf.shape[1:])), result)
    return result, name


def _block_rows(cells: int, samples: int, devices: list[Any]) -> int:
    """How many samples run side by side. Few values occur, so few shapes are ever compiled."""
    on_cpu = devices[0].platform == "cpu"
    most = (_CPU_BLOCK if on_cpu else _GPU_BLOCK) // cells
    workers = core_count() if on_cpu else len(devices)
    return max(1, min(most, 2 ** math.ceil(math.log2(max(1, samples / workers)))))
