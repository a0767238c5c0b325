"""A jam that forms on the ring, and what becomes of it once the other law is switched on."""

import dataclasses
import warnings
from typing import Any

import jax
import numpy as np

from .. import plot
from ..backends._blocks import take
from ..laws._base import AbstractController
from ..scenarios._platoon import Platoon
from ..studies._run import Run
from ..studies._share_sweep import share_sweep
from . import _console
from ._report import Report
from ._share_flags import TOLERANCE

_SHOWN_AFTER = 200.0
_JUDGED_OVER = 60.0


def switch_on_in_a_jam(
    base: AbstractController,
    other: AbstractController,
    share: float,
    start: Platoon,
    times: np.ndarray,
    moment: float,
    backend: str,
    report: Report,
    seed: int | None,
) -> None:
    """The second run starts from the state of the first, with its sensors and any lag at rest."""

    def run(share: float, start: Platoon) -> Run:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sweep = share_sweep(
                base, other, [share], start, times, seed=seed, tolerance=TOLERANCE, backend=backend
            )
        return take(sweep.run, 0)

    report.results["switch_on"] = None
    before = run(0.0, start)
    row = int(np.searchsorted(times, moment))
    moment = float(times[row])
    try:
        if before.collision_time <= moment:
            raise ValueError("the base cars collide before it.")
        # A solver leaves a standing car within its tolerance of 0, on either side.
        speed = np.where(abs(before.speed[row]) < TOLERANCE, 0.0, before.speed[row])
        after = run(share, Platoon(before.spacing[row], speed, ring=True))
    except ValueError as reason:
        _console.warn(f"The run with a switch at {moment:g} s is left out: {reason}")
        return
    whole = _joined(before, after, row)
    spread = [
        float(np.std(run.speed[(run.time > end - _JUDGED_OVER) & (run.time <= end)]))
        for run, end in ((before, moment), (after, min(_SHOWN_AFTER, times[-1])))
    ]
    ending = f"a collision at {whole.collision_time:.4g} s"
    if after.collision_time > _SHOWN_AFTER:
        ending = f"{spread[1]:.2g} m/s after {whole.time[-1] - moment:g} s"
    title = f"{share:.0%} of the cars switch at {moment:g} s"
    report.say(f"If {title}, the speeds' deviation goes from {spread[0]:.2g} m/s to {ending}.")
    report.results["switch_on"] = {
        "time": moment,
        "share": share,
        "speed_std_before": spread[0],
        "speed_std_after": None if after.collision_time <= _SHOWN_AFTER else spread[1],
        "collision_time": whole.collision_time,
    }
    figure, panels = plot.figure(1, 2)
    for draw, ax in zip((plot.time_space, plot.speeds), panels, strict=True):
        draw(whole, ax).axvline(moment, color="black", linestyle="--", linewidth=1)
    report.figure("switch_on", figure, f"{title}, at the dashed line")


def _joined(before: Run, after: Run, row: int) -> Run:
    moment = before.time[row]
    early, late = np.arange(len(before.time)) < row, after.time <= _SHOWN_AFTER
    after = dataclasses.replace(
        after,
        time=after.time + moment,
        position=after.position + before.position[row, 0],
        collision_time=after.collision_time + moment,
    )

    def join(first: Any, second: Any) -> Any:
        return np.concatenate([first[early], second[late]]) if np.ndim(first) else second

    return jax.tree.map(join, before, after)
