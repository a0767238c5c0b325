import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike

from .._core._checks import as_float, require, require_count
from .._core._html import html_table
from .._core._origin import study
from ..backends._blocks import Progress, concatenate, take
from ..laws._base import AbstractController
from ..scenarios._scenario import Scenario
from ..vehicles._body import ideal_body
from ..vehicles._limits import Limits
from ._amplification import name_of
from ._survival import SAFETY, UNITS, SafetyRuns, Verdict, Verdicts, can_vary_period, digital_laws

if TYPE_CHECKING:
    import pandas as pd

RANGES = {"lag": (0.01, 3.0), "delay": (0.01, 3.0), "period": (0.01, 3.0), "braking": (0.05, 50.0)}
_REFINED = 15
_FINEST = 2e-3
"""A margin that is below this, in s, may be given as 0."""


@dataclasses.dataclass(frozen=True)
class Margin:
    """How far one imperfection, such as the lag, can go from the ideal before a run fails.

    Values are in s for a lag, a delay or a period, and in m/s² for braking.

    Attributes:
        safe: the last value before the first failure; every value tried from the ideal up to this
            value was safe. None if the ideal value fails already.
        unsafe: the first value that failed, or None if no value failed.
        resolution: the distance between `safe` and `unsafe`, or None if either is None.
        cause: why the run at `unsafe` failed: "collision" or "speeding", or "unsolved" if the
            solver gave up, which shows nothing about the law. `real_car` can also give "ringing", a
            speed that keeps oscillating, and "too_close", a spacing below the floor.
        time: when the run at `unsafe` failed, in s.
        vehicle: the number of the vehicle that failed.
        start: which starting state failed, counted from 0 through all the scenarios.
        safe_again: values beyond `unsafe` that were safe, since safety need not be monotonic.
        peak_acceleration: the largest acceleration or braking at the value `safe`, in m/s².
    """

    safe: float | None
    unsafe: float | None = None
    resolution: float | None = None
    cause: str | None = None
    time: float | None = None
    vehicle: int | None = None
    start: int | None = None
    safe_again: tuple[float, ...] = ()
    peak_acceleration: float | None = None


class Margins(dict[str, Margin]):
    """A `Margin` for each of "lag", "delay", "period" and "braking" that was scanned.

    Attributes:
        backend: the backend that ran: "native" or "xla".
        criteria: the faults that count as a failure. From `margins` the faults are "collision" and
            "speeding". `real_car` adds "ringing", which is a speed that keeps oscillating, and
            "too_close", which is a spacing below the floor.
    """

    backend: str
    criteria: tuple[str, ...] = SAFETY
    _tried: dict[str, tuple[np.ndarray, Verdicts]]

    def to_frame(self) -> "pd.DataFrame":
        """One row for each value that was tried, starting from each quantity's ideal value."""
        import pandas as pd

        frames = [
            pd.DataFrame({"quantity": name, "value": values, **verdicts.columns()})
            for name, (values, verdicts) in self._tried.items()
        ]
        return pd.concat(frames, ignore_index=True)

    def _repr_html_(self) -> str:
        import pandas as pd

        rows = [{"quantity": name} | dataclasses.asdict(margin) for name, margin in self.items()]
        return html_table("Margins", pd.DataFrame(rows).drop(columns=["start", "safe_again"]))


@study
def margins(
    controller: AbstractController,
    scenario: Scenario | Sequence[Scenario],
    ranges: Mapping[str, tuple[float, float]] | None = None,
    *,
    points: int = 47,
    resolution: float = 0.01,
    tolerance: ArrayLike | None = None,
    progress: Progress | None = None,
    backend: str = "auto",
) -> Margins:
    """Find the longest lag, delay and sampling period, and the weakest brakes, that are safe.

    A run is safe if nothing collides and no speed passes v_max. `real_car` has a stricter test,
    which it calls survival. Each quantity is varied by itself, while the car keeps its other
    imperfections. All quantities are scanned in one batch, and then the first failure of each is
    located more finely. An unsafe band narrower than a step of the scan can be missed.

    Args:
        controller: any law, vehicle or fleet. In a fleet every vehicle gets the same value.
        scenario: the `Scenario` in which the cars must be safe, or a list of scenarios.
        ranges: (low, high) for each quantity to scan. By default 0.01 to 3 s for "lag", "delay"
            and "period", and 0.05 to 50 m/s² for "braking". The ideal value is always tried too,
            except that a digital law, whose own `period` is what varies, is not tried at 0.
        points: how many values to scan in each range, evenly on a logarithmic scale.
        resolution: how finely to locate each margin, as a share of the margin's value.
        tolerance: the largest error of one solver step, in m and m/s.
        progress: a function that is called, as each batch runs, with the number of runs done and
            the number in that batch.
        backend: "native" or "xla". "auto" takes the fastest backend that can do the job.

    Returns:
        A `Margins`, which maps the name of each quantity to its `Margin`.

    Example:
        The weakest brakes with which a follower avoids a leader that stops from 20 m/s.

        >>> import acc_jax as acc
        >>> stop = acc.Scenario.emergency_stop(acc.IDM(), vehicles=2, speed=20.0)
        >>> found = acc.margins(acc.IDM(), stop, {"braking": (1.0, 10.0)}, points=5)
        >>> print(f"{found['braking'].safe:.1f} m/s²", found["braking"].cause)
        3.6 m/s² collision
    """
    test = SafetyRuns(controller, scenario, tolerance, backend)
    points = require_count("points", points, 2, 10_000)
    require("resolution", resolution, lambda r: (r >= 1e-6) & (r <= 1), "from 1e-06 to 1")
    ranges = usual_ranges(test.controller) if ranges is None else ranges
    if not isinstance(ranges, Mapping) or not ranges:
        raise ValueError(f"ranges must map names to (low, high), but it is {ranges!r:.80}.")
    wanted = {name: _scan(name, ends, points) for name, ends in ranges.items()}
    if "period" in wanted and digital_laws(test.controller):
        wanted["period"] = wanted["period"][1:]
    found = scanned(lambda wanted: _run_each(test, wanted, progress), wanted, resolution)
    found.backend = name_of(test.backends)
    return found


def usual_ranges(controller: AbstractController) -> dict[str, tuple[float, float]]:
    return {
        name: x for name, x in RANGES.items() if name != "period" or can_vary_period(controller)
    }


def scanned(
    judge: Callable[[dict[str, np.ndarray]], dict[str, Verdicts]],
    wanted: dict[str, np.ndarray],
    resolution: float,
    refined: int = _REFINED,
) -> Margins:
    """Judge the `wanted` values of each quantity, then ever finer ones before its first failure."""
    found = Margins()
    tried = found._tried = {}
    while wanted:
        for name, verdicts in judge(wanted).items():
            values, verdicts = concatenate(
                [(wanted[name], verdicts), *([tried[name]] if name in tried else [])]
            )
            tried[name] = take(
                (values, verdicts), np.argsort(-values if name == "braking" else values)
            )
            found[name] = _margin(*tried[name])
        wanted = {
            name: np.linspace(margin.safe, margin.unsafe, refined + 2)[1:-1]  # pyright: ignore
            for name, margin in found.items()
            if _is_coarse(margin, resolution)
        }
    return found


def require_values(name: str, values: np.ndarray) -> None:
    """Refuse a name that cannot be varied, or a value that no car can have."""
    if name not in UNITS:
        raise ValueError(f"Only {', '.join(UNITS)} can be varied, and {name!r} is none of them.")
    for value in np.unique(values):
        Limits(braking=value) if name == "braking" else dataclasses.replace(
            ideal_body(), **{name: value}
        )


def _scan(name: str, ends: Any, points: int) -> np.ndarray:
    ends = np.asarray(as_float(ends, f"the range of {name}"), float)
    if ends.shape != (2,) or not 0 < ends[0] < ends[1] < np.inf:
        raise ValueError(
            f"The range of {name} must be (low, high), both positive, but it is {ends.tolist()}."
        )
    require_values(name, ends)
    return np.r_[np.inf if name == "braking" else 0.0, np.geomspace(ends[0], ends[1], points)]


def _run_each(
    test: SafetyRuns, wanted: dict[str, np.ndarray], progress: Any
) -> dict[str, Verdicts]:
    """Vary each quantity by itself, all in one batch."""
    owner = np.repeat(list(wanted), [len(values) for values in wanted.values()])
    values = np.concatenate(list(wanted.values()))
    verdicts = test.run({n: np.where(owner == n, values, np.nan) for n in wanted}, progress)
    return {name: take(verdicts, owner == name) for name in wanted}


def _margin(values: np.ndarray, verdicts: Verdicts) -> Margin:
    safe = verdicts.verdict == Verdict.SAFE
    if safe.all():
        return Margin(float(values[-1]), peak_acceleration=float(verdicts.peak_acceleration[-1]))
    at = int(np.argmin(safe))
    return Margin(
        float(values[at - 1]) if at else None,
        float(values[at]),
        float(abs(values[at] - values[at - 1])) if at else None,
        Verdict(verdicts.verdict[at]).name.lower(),
        float(verdicts.time[at]),
        int(verdicts.vehicle[at]) or None,
        int(verdicts.start[at]),
        tuple(values[at:][safe[at:]].tolist()),
        float(verdicts.peak_acceleration[at - 1]) if at else None,
    )


def _is_coarse(margin: Margin, resolution: float) -> bool:
    if margin.safe is None or margin.resolution is None or np.isinf(margin.resolution):
        return False
    return margin.resolution > (resolution * margin.safe or _FINEST)
