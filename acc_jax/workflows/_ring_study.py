"""`ring_study`: stop-and-go waves on a ring road, and what a share of another law does to them."""

import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from .._core._checks import require, require_positive
from .._core._notices import quietly, warn
from .._core._origin import chose, study
from .._core._readable import Readable
from ..backends._blocks import Progress, take
from ..laws._base import AbstractController
from ..laws._bidirectional import Bidirectional
from ..laws._entry import as_controller
from ..laws._parameters import with_parameters
from ..scenarios._events import EventsLike
from ..scenarios._platoon import Platoon
from ..scenarios._presets import example_1_controller
from ..scenarios._ring import ring
from ..studies._run import Run
from ..studies._share_sweep import ShareSweep, even_times, share_sweep
from ..studies._string_stability import StringStability, string_stability
from ..vehicles._catalog import NAMED
from ..vehicles._fleet import usual_count

TOLERANCE = 1e-6
_SWITCH_ON = 600.0
_SHOWN_AFTER = 200.0
_JUDGED_OVER = 60.0


class RingStudy(Readable):
    """The waves on a ring road, for each share of a second law.

    Attributes:
        sweep: the runs and their measures, for each share.
        controller: the law that was mixed in.
        start: the evenly spaced cars, of which one is nudged.
        stability: the linear string stability of the base law alone; None if theory cannot say.
        switch_on: the `time` at which the greatest `share` was switched on in a jam, the speeds'
            deviation before and after it (`speed_std_before`, `speed_std_after`), and any
            `collision_time`. None if that run could not be made.
        switched_run: that run, up to 200 s after the switch.
    """

    sweep: ShareSweep
    controller: AbstractController
    start: Platoon
    stability: StringStability | None
    switch_on: dict[str, Any] | None
    switched_run: Run | None


def base_settings() -> Bidirectional:
    """What a base law takes its settings from. With this speed limit the IDM keeps its own v0."""
    return with_parameters(example_1_controller(), v_star=15.0, v_max=30.0)


def suited_to_the_ring(
    base: AbstractController, vehicles: int | None, circumference: float
) -> Bidirectional:
    """The paper's law of Example 1, with the same steady state on this ring as the base law."""
    vehicles = usual_count(base, vehicles, 40)
    speed, spacing = (
        float(ring(base, vehicles, circumference, nudge=0.0).speed[0]),
        circumference / vehicles,
    )
    if speed <= 0:
        raise ValueError(f"Cars {spacing:.4g} m apart cannot move; lengthen the ring.")
    limit = max(float(base_settings().v_max), 1.2 * speed)
    return with_parameters(base_settings(), v_star=speed, v_max=limit, L=base.L, lam=spacing)


def _switch_time(given: float | None, horizon: float) -> float:
    name = "the time of the switch"
    moment = (_SWITCH_ON if horizon > _SWITCH_ON else 0.5 * horizon) if given is None else given
    require_positive(name, moment)
    require(name, moment, np.less, "before the horizon of {} s", horizon)
    return moment


@study
def ring_study(
    controller: AbstractController | None = None,
    base: AbstractController | None = None,
    shares: Sequence[float] = (0, 0.025, 0.05, 0.1, 0.25, 1),
    *,
    vehicles: int | None = None,
    circumference: float = 600.0,
    nudge: float = 1.0,
    horizon: float = 1200.0,
    switch_on: float | None = None,
    events: EventsLike | None = None,
    orders: int = 1,
    seed: int | None = None,
    progress: Progress | None = None,
    backend: str = "auto",
) -> RingStudy:
    """Let cars form stop-and-go waves on a ring, then mix in cars with another law: `acc-jax ring`.

    One more run lets a jam form among the base cars alone, and then switches the greatest share on.

    Args:
        controller: the law to mix in. By default the paper's, with v* and λ set to the speed and
            the spacing of the evenly spaced cars.
        base: the law of the other cars; by default the IDM.
        shares: the shares of cars that get `controller`, each from 0 to 1.
        vehicles: the number of cars; by default a fleet's own, or 40.
        circumference: the length of the ring, in m.
        nudge: how far one car starts ahead of its place, in m.
        horizon: the length of each run, in s.
        switch_on: the moment of the switch, in s; by default 600, or halfway through a shorter run.
        events: a list of `CutIn` and `CutOut`, for all runs but the one with the switch.
        orders: in how many random orders to place the cars.
        seed: for those orders. With one order and no seed the cars are spread evenly.
        progress: called with the number of runs done, and their number in all.
        backend: "native", "xla" or "diffrax". By default the fastest that can do the job.

    Returns:
        A `RingStudy`.

    Example:
        >>> import acc_jax as acc
        >>> found = acc.ring_study(shares=[0, 1], vehicles=6, circumference=90, horizon=100)
        >>> bool(found.sweep.speed_std[1] < found.sweep.speed_std[0])
        True
    """
    times, moment = even_times(horizon), _switch_time(switch_on, horizon)
    chose(switch_on=moment)
    rest = as_controller(NAMED["idm"](base_settings()) if base is None else base)
    suited = suited_to_the_ring(rest, vehicles, circumference)
    other = suited if controller is None else as_controller(controller)
    start = ring(rest, usual_count(rest, vehicles, 40), circumference, nudge=nudge)
    options: Any = {"tolerance": TOLERANCE, "backend": backend}
    sweep = share_sweep(
        rest,
        other,
        shares,
        start,
        times,
        events=events,
        orders=orders,
        seed=seed,
        progress=progress,
        **options,
    )
    stability = None
    # Linear theory may have nothing to say, as for a law with a kink at its steady state.
    with contextlib.suppress(ValueError):
        stability = string_stability(rest, spacing=start.spacing.mean())

    def run(share: float, start: Platoon) -> Run:
        placed = (seed or 0) if orders > 1 else seed
        with quietly():
            return take(
                share_sweep(rest, other, [share], start, times, seed=placed, **options).run, 0
            )

    if events:
        warn("no_events", "The run with a switch has no cut-ins or cut-outs; only the shares do.")
    return RingStudy(
        sweep, other, start, stability, *_switched(run, float(np.max(shares)), start, times, moment)
    )


def _switched(
    run: Callable[[float, Platoon], Run],
    share: float,
    start: Platoon,
    times: np.ndarray,
    moment: float,
) -> tuple[dict[str, Any] | None, Run | None]:
    """The second run starts from the state of the first, with its sensors and any lag at rest."""
    before, row = run(0.0, start), int(np.searchsorted(times, moment))
    moment = float(times[row])
    try:
        if before.collision_time <= moment:
            raise ValueError("the base cars collide before it.")
        # A solver leaves a standing car within its tolerance of 0, on either side.
        speed = np.where(abs(before.speed[row]) < TOLERANCE, 0.0, before.speed[row])
        after = run(share, Platoon(before.spacing[row], speed, ring=True))
    except ValueError as reason:
        warn("no_switch", f"The run with a switch at {moment:g} s is left out: {reason}")
        return None, None

    whole = _joined(before, after, row)
    spread = [
        float(np.std(x.speed[(x.time > end - _JUDGED_OVER) & (x.time <= end)]))
        for x, end in ((before, moment), (after, min(_SHOWN_AFTER, times[-1])))
    ]
    found: dict[str, Any] = {"time": moment, "share": share, "speed_std_before": spread[0]}
    found["speed_std_after"] = None if after.collision_time <= _SHOWN_AFTER else spread[1]
    return found | {"collision_time": whole.collision_time}, whole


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
