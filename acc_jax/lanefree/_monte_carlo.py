"""Check the controller's guarantees on many roads."""

from typing import Any

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import ArrayLike, Bool, Float, Int

from .._core._checks import as_host_float, on_host, require, require_concrete, require_count
from .._core._origin import chose, study
from .._core._readable import Readable
from ..backends._backend import Backend
from ..backends._blocks import Progress, take
from ..solve._method import as_tolerance
from ..solve._status import Status
from ..studies.ensemble._result import rate_bound
from ._controller import Controller, as_controller
from ._field import AT_A_BARRIER, MAX_HORIZON, RULES
from ._traffic import Traffic, random_traffic, require_admissible
from ._watched_run import RunSettings, Watched, watched_run

MAX_PAIRED = 200

Samples = Float[np.ndarray, " samples"]


class CheckedRoads(Readable):
    """The result of `acc.lanefree.monte_carlo`. Each array has an entry for each road.

    The extremes count the motion between the solver's steps too.

    Attributes:
        initial: the starts. `simulate(controller, found.initial[n])` runs road n again.
        final: the traffic where each run ended.
        breaches: for "distance", "edge", "heading", "speed" and "energy", which roads break that
            rule. No step crosses a barrier, so a run breaks one by stopping at it. With the
            vehicles' own set speeds the energy may rise, and is left out.
        min_distance: the least distance √(Δx² + p·Δy²) of two vehicles, in m, up to at most λ.
        edge_clearance: the least distance of a vehicle from the edge at ±`half_width`, in m.
        peak_along: the hardest acceleration or braking along the road, in m/s².
        peak_across: the hardest acceleration across the road, in m/s².
        energy_rise: the most by which the energy H rose in one step, in m²/s².
        settling_time: the time from which every vehicle's velocity stays within `settle_within` of
            its set speed along the road and of 0 across it, in s; infinite if it does not yet.
        status: `Status.OK` for a run that reached the horizon.
        backend: the backend that ran: "native" or "xla".
    """

    initial: Traffic
    final: Traffic
    breaches: dict[str, Bool[np.ndarray, " samples"]]
    min_distance: Samples
    edge_clearance: Samples
    peak_along: Samples
    peak_across: Samples
    energy_rise: Samples
    settling_time: Samples
    status: Int[np.ndarray, " samples"]
    backend: str = eqx.field(static=True)

    @property
    def violated(self) -> Bool[np.ndarray, " samples"]:
        """Which roads break a rule, or were not solved to the end and so show nothing."""
        return np.any([*self.breaches.values(), self.status != Status.OK], axis=0)

    def violation_bound(self, confidence: float = 0.95) -> float:
        """Clopper and Pearson's upper bound on the chance of that, for independent starts."""
        return rate_bound(self.violated, confidence)

    def to_frame(self) -> pd.DataFrame:
        """One row for each road."""
        columns = {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        breaks = {f"breaks_{name}": x for name, x in self.breaches.items()}
        return pd.DataFrame({"road": np.arange(len(self.status))} | columns | breaks)


@study
def monte_carlo(
    controller: Controller,
    traffic: Traffic | None = None,
    *,
    horizon: float = 60.0,
    settle_within: float = 0.5,
    tolerance: ArrayLike | None = None,
    progress: Progress | None = None,
    backend: str = "auto",
) -> CheckedRoads:
    """Check on many roads that no vehicles touch or leave the road, and what that asks of a car.

    It also checks that speeds and headings keep their bounds, and that the energy H never rises.

    Args:
        controller: the `Controller`.
        traffic: a batch of starts, of up to 200 vehicles each. By default `random_traffic` draws
            4,096 roads of 10 vehicles.
        horizon: the length of each run, in s.
        settle_within: how close a velocity must stay to its aim to count as settled, in m/s.
        tolerance: the largest error that a step may add, in m and m/s. By default 1e-6.
        progress: a function that is called with the number of roads done and the number in all.
        backend: "native" or "xla". "auto" takes the fastest backend that can do the job.

    Returns:
        The `CheckedRoads`.

    Example:
        >>> import acc_jax as acc
        >>> law = acc.lanefree.Controller()
        >>> starts = acc.lanefree.random_traffic(law, vehicles=2, samples=100)
        >>> print(acc.lanefree.monte_carlo(law, starts).violated.sum())
        0
    """
    law = as_controller(controller)
    traffic = random_traffic(law, samples=4096) if traffic is None else traffic
    starts, settings, runner = prepared(law, traffic, horizon, settle_within, tolerance, backend)
    chose(traffic=starts)
    found: Any = runner.map(_one_road, (on_host(law), settings), starts, progress)
    peaks, is_whole = found.peaks, found.status == Status.OK
    stopped = ~is_whole[:, None] & (found.margins < AT_A_BARRIER)
    breaches = dict(zip(RULES, stopped.T, strict=True))
    breaches["distance"] |= peaks.min_distance <= float(law.L)
    breaches["edge"] |= peaks.max_offset >= float(law.half_width)
    if starts.set_speed is None:
        # An error in the state of one tolerance changes H by about so much.
        breaches["energy"] = peaks.energy_rise > settings.tolerance * (1 + found.first_energy)
    x, y, sine, speed, _ = found.final
    return CheckedRoads(
        starts,
        Traffic(x, y, np.arcsin(sine), speed, set_speed=starts.set_speed, length=starts.length),
        breaches,
        peaks.min_distance,
        float(law.half_width) - peaks.max_offset,
        peaks.along,
        peaks.across,
        peaks.energy_rise,
        np.where(is_whole & (peaks.unrest <= 1), peaks.settling_time, np.inf),
        found.status,
        runner.name,
    )


def prepared(
    law: Controller, traffic: Traffic, horizon: Any, within: Any, tolerance: Any, backend: str
) -> tuple[Traffic, RunSettings, Backend]:
    """A checked batch of starts, and what runs it."""
    require_concrete("A study of many roads", law, traffic, instead="acc.lanefree.simulate does")
    require_admissible(law, traffic)
    count = require_count("the number of vehicles", traffic.vehicles, 1, MAX_PAIRED)
    horizon, within = as_host_float(horizon, "horizon"), as_host_float(within, "settle_within")
    require("horizon", horizon, lambda t: (t > 0) & (t <= MAX_HORIZON), "above 0, up to 100,000 s")
    require("settle_within", within, lambda x: x > 0, "positive")
    settings = RunSettings(*on_host((horizon, as_tolerance(tolerance, 1e-6, 1e-3), within)))  # pyright: ignore[reportArgumentType]
    starts = on_host(traffic) if traffic.x.ndim > 1 else take(on_host(traffic), None)
    return starts, settings, Backend(backend, None, count, in_lanes=True)


def _one_road(shared: tuple[Controller, RunSettings], traffic: Traffic) -> Watched:
    return watched_run(shared[0], traffic, shared[1])
