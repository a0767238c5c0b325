"""A scorecard of the standard one-lane tests. It certifies nothing."""

import contextlib
from collections.abc import Collection
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from .._core._checks import as_float, as_host_float, on_host, require_concrete
from .._core._errors import SolverError
from .._core._html import html_table
from .._core._notices import quietly
from .._core._origin import study
from .._core._readable import Readable
from ..backends._blocks import Progress
from ..laws._base import AbstractController, Surroundings, speed_limit
from ..laws._entry import as_controller
from ..laws._standstill import AbstractStoppingController, stop_at_zero
from ..scenarios._equilibrium import equilibrium
from ..scenarios._leaders import NewLeader, outline
from ..scenarios._platoon import Platoon
from ..scenarios._scenario import Scenario
from ..vehicles._fleet import (
    Vehicle,
    as_fleet,
    fleet_of,
    is_real,
    own_vehicles,
    parts_of,
    usual_count,
)
from ..vehicles._limits import MOST_GRIP, Limits, limit_at
from ..vehicles._set_speed import set_speed_names, with_set_speed
from ._margins import RANGES, Margins, margins
from ._run import Run
from ._simulate import quick_run
from ._standard_tests import (
    HORIZON,
    ISO,
    KMH,
    R157,
    USUAL_TIME_GAP,
    Situation,
    Test,
    least_gap_of_r157,
    standard_tests,
    stop_and_go,
)
from ._string_stability import StringStability, string_stability

SPEEDS = (5.0, 10.0, 15.0, 20.0, 25.0)
_STEP = 0.025
_ROUNDING = 1e-4
_RAISED = 1.2
_COMFORT = "Braking, over 2 s", "Acceleration, over 2 s", "Negative jerk, over 1 s"
_STEADY = "Time gap of 0.8 s", "Following distance"
BEYOND_THE_CAR = "beyond this car"


class Check(NamedTuple):
    """One line of the card.

    Attributes:
        passed: None where the test cannot be run, or where even full braking from the first instant
            fails it in this car. `remark` then says why.
        margin: how far inside its limit the worst case is, in `unit`; negative for a failure. For a
            situation it is the least gap, or else the speed of the impact, or else the
            acceleration beyond 1 g.
    """

    test: str
    source: str
    passed: bool | None
    margin: float = np.nan
    unit: str = ""
    remark: str = ""


class Assessment(Readable):
    """The result of `assess`: how one law did in the standard tests.

    Attributes:
        checks: a `Check` for each test, with `test`, `source`, `passed`, `margin` and `unit`.
        stability: the linear string stability at each of several speeds, keyed by the speed in m/s;
            None where the law has no steady state.
        margins: the longest "lag" and "delay" with which five cars come safely through the stop
            test of ISO 15622; None if the cars cannot start that test.
        stop: the run of that stop test, for the tested car.
    """

    checks: tuple[Check, ...]
    stability: dict[float, StringStability | None]
    margins: Margins | None
    stop: Run | None

    @property
    def passed(self) -> int:
        """How many of the checks were passed."""
        return sum(bool(check.passed) for check in self.checks)

    @property
    def judged(self) -> int:
        """How many checks were either passed or failed. The other checks say nothing of the law."""
        return sum(check.passed is not None for check in self.checks)

    def to_frame(self) -> pd.DataFrame:
        """One row for each test."""
        return pd.DataFrame(self.checks)

    def _repr_html_(self) -> str:
        title = f"{self.passed} of {self.judged} tests passed. This certifies nothing."
        return html_table(title, self.to_frame())


@study
def assess(
    controller: AbstractController, *, progress: Progress | None = None, backend: str = "auto"
) -> Assessment:
    """Put a law, in any vehicle, through one-lane tests after ISO 15622, UN R157 and Euro NCAP.

    The result certifies nothing: the tests simulate car following alone, and their figures were
    read at second hand. In each situation the law's set speed is set to the highest speed of that
    situation, as a driver would set it. In a fleet the second vehicle is tested, and the other
    vehicles follow behind. If this car would fail a test even with full braking, that test is not
    held against the law.

    Args:
        controller: the law, the vehicle or the fleet.
        progress: a function that is called with the number of tests done and the number in all.
        backend: "native" or "xla". "auto" takes the fastest backend that can do the job.

    Returns:
        An `Assessment`, with the verdict and the margin of each test.

    Example:
        >>> import acc_jax as acc
        >>> found = acc.assess(acc.IDM())
        >>> print(found.passed, "of", found.judged)
        14 of 15
    """
    controller = as_controller(controller)
    require_concrete("assess", controller)
    for law in parts_of(controller).laws.examples():
        set_speed_names(law)
    limits = _margins(controller, backend)
    checks, stop = standard_checks(controller, backend, progress=progress)
    return Assessment(tuple(checks), {v: _stability(controller, v) for v in SPEEDS}, limits, stop)


def test_names() -> list[str]:
    """In the order of the card."""
    first, *others = (test.name for test in standard_tests())
    return [first, *_COMFORT, *_STEADY, *others]


def standard_checks(
    controller: AbstractController,
    backend: str,
    names: Collection[str] | None = None,
    progress: Progress | None = None,
) -> tuple[list[Check], Run | None]:
    """The lines of the card, or those with these names; and the run of the stop test."""
    wanted, asked = set(names or test_names()), None if backend == "auto" else backend
    checks, stop, tests = [], None, standard_tests()
    for done, test in enumerate(tests, 1):
        if test.name in wanted or (test.source == ISO and wanted & set(_COMFORT)):
            check, runs = _survived(controller, test, asked)
            checks.append(check)
            if test.source == ISO:
                stop = runs[0] if runs else None
                checks += _within_comfort(stop, check.remark)
        if test.source == ISO and wanted & set(_STEADY):
            checks += _steady_gaps(controller)
        if progress is not None:
            progress(done, len(tests))
    return [check for check in checks if check.test in wanted], stop


def _front_length(controller: AbstractController) -> float:
    return float(np.ravel(parts_of(controller).lengths)[0])


def _set_to(controller: AbstractController, speed: float) -> AbstractController:
    if speed >= speed_limit(controller):
        raise ValueError(f"{speed:.3g} m/s is not below its v_max.")
    return with_set_speed(controller, speed)


def _following(
    controller: AbstractController, speed: float, highest: float, vehicles: int
) -> tuple[AbstractController, Platoon]:
    """The controller with its set speed for a situation, and its steady platoon at `speed`.

    A law such as the IDM follows only a car that is slower than its set speed, so that is raised.
    """
    try:
        return (law := _set_to(controller, highest)), equilibrium(law, vehicles, speed)
    except ValueError as reason:
        with contextlib.suppress(ValueError):
            return (law := _set_to(controller, _RAISED * highest)), equilibrium(
                law, vehicles, speed
            )
        raise reason from None


def _staged(
    controller: AbstractController, situation: Situation
) -> tuple[AbstractController, Scenario]:
    speed, gap, leader, _, appears, hidden = situation
    highest = max(speed, float(outline(leader).greatest_speed))
    vehicles, length = own_vehicles(controller) or 2, _front_length(controller)
    law, spacing = _set_to(controller, highest), np.array([length + USUAL_TIME_GAP * speed])
    needs_steady = gap is None or vehicles > 2
    if needs_steady or appears:
        # A law with no steady state of its own is taken to have followed at the usual time gap.
        with contextlib.suppress(*[ValueError] * (not needs_steady)):
            law, steady = _following(controller, speed, highest, vehicles)
            spacing = np.array(steady.spacing)
    first_speed, followed = float(leader(0.0)), float(spacing[0])
    if appears:
        leader = NewLeader(*map(as_float, (first_speed, speed, followed)))
    if gap is not None:
        spacing[0] = length + gap + hidden * followed
    start = Platoon(spacing, np.r_[first_speed, np.full(vehicles - 1, speed)])
    return law, Scenario(start, HORIZON, leader)


def _run(controller: AbstractController, situation: Situation, backend: str | None) -> Run:
    times = as_host_float(np.linspace(0, HORIZON, round(HORIZON / _STEP) + 1), "times")
    controller, scenario = _staged(controller, situation)
    return on_host(quick_run(as_fleet(controller), scenario, times, 1e-7, backend))


class _FullBraking(AbstractStoppingController):
    """The most that any law can do: 1 g, or what the car's limits and its lag leave of that."""

    L: Any
    seen_speed: Any
    """It brakes once the car ahead reads slower than this."""

    def acceleration(self, view: Surroundings) -> Float[Array, "..."]:
        braking = jnp.where(view.speed_ahead < self.seen_speed, -MOST_GRIP, 0.0)
        return stop_at_zero(braking, view.speed)


def _is_beyond_the_car(
    controller: AbstractController, situation: Situation, backend: str | None
) -> bool:
    """Whether the tested car collides even if it brakes fully as soon as any law could."""
    if situation.gap is None:  # The law has chosen the gap.
        return False
    car = fleet_of(controller, own_vehicles(controller) or 2)[1]
    seen_speed = situation.speed - 1e-3 if situation.appears else np.inf
    law: AbstractController = _FullBraking(*map(as_float, (_front_length(controller), seen_speed)))
    if is_real(controller):
        # A car that appears is seen only after the delay, at the next sample.
        late = {"delay": car.delay, "period": car.period} if situation.appears else {}
        law = Vehicle(law, lag=car.lag, limits=car.limits, **late)
    return bool(_run(law, situation, backend).collision_vehicle)


def _survived(
    controller: AbstractController, test: Test, backend: str | None
) -> tuple[Check, list[Run]]:
    try:
        runs = [_run(controller, situation, backend) for situation in test.situations]
    except (ValueError, SolverError) as error:
        return Check(test.name, test.source, None, remark=str(error)), []
    outcomes = [_outcome(run) for run in runs]
    failed = [x for x, outcome in zip(test.situations, outcomes, strict=True) if outcome[0] < 2]
    if beyond := [x for x in failed if _is_beyond_the_car(controller, x, backend)]:
        remark = f"{BEYOND_THE_CAR}: it collides even with full braking from the first instant"
        remark += " at which it can see the other car" * beyond[0].appears
        if len(runs) > 1:
            remark += (
                f" ({'; '.join(x.label for x in beyond)}); the law fails "
                f"{len(failed) - len(beyond)} of the other {len(runs) - len(beyond)} cases"
            )
        return Check(test.name, test.source, None, remark=remark), runs
    at = min(range(len(runs)), key=lambda at: outcomes[at][:2])
    rank, margin, unit, remark = outcomes[at]
    if failed and len(runs) > 1:
        remark += f" ({test.situations[at].label}); {len(failed)} of {len(runs)} cases fail"
    fastest, highest = runs[at].speed[:, 1].max(), runs[at].speed[0, :2].max()
    if failed and fastest > _RAISED * highest and not _has_set_speed(controller):
        remark += f"; it declares no set speed, and so speeds up to {fastest / KMH:.3g} km/h"
    return Check(test.name, test.source, rank == 2, margin, unit, remark), runs


def _has_set_speed(controller: AbstractController) -> bool:
    return bool(set_speed_names(fleet_of(controller, own_vehicles(controller) or 2)[1].law))


def _outcome(run: Run) -> tuple[int, float, str, str]:
    """0 for contact, 1 for more than a car can do, or 2; the margin with its unit; and a remark."""
    if run.collision_vehicle:
        impact = -float(run.range_rate[-1, run.collision_vehicle - 2]) / KMH
        return 0, -impact, "km/h", f"hits at {impact:.3g} km/h"
    # A stiff law's peak may fall between two rows, where only the change of speed shows it.
    rates = run.acceleration[:, 1:], np.diff(run.speed[:, 1:], axis=0) / _STEP
    peak = max(float(np.abs(x).max()) for x in rates)
    if peak > MOST_GRIP + _ROUNDING:
        return 1, MOST_GRIP - peak, "m/s²", f"needs {peak:,.{int(peak < 100)}f} m/s²"
    return 2, float(run.gap.min()), "m", ""


def _within_comfort(run: Run | None, why_not: str) -> list[Check]:
    """The limits of ISO 15622, at the lowest speed of the 2 s over which each is judged."""
    names, second = _COMFORT, round(1 / _STEP)
    speed = np.zeros(0) if run is None else np.asarray(run.speed)[run._rows_until_contact(), 1]
    if run is None or len(speed) <= 2 * second:
        return [Check(name, ISO, None, remark=why_not) for name in names]
    windows, iso = (
        np.lib.stride_tricks.sliding_window_view(speed, 2 * second + 1),
        Limits.iso_15622(),
    )
    before, now, after = windows[:, ::second].T
    used = (before - after) / 2, (after - before) / 2, 2 * now - before - after
    checks = []
    for name, kind, values in zip(names, ("braking", "acceleration", "jerk"), used, strict=True):
        limit = limit_at(getattr(iso, kind), getattr(iso, f"slow_{kind}"), windows.min(axis=1))
        margin, unit = float(np.min(limit - values)), "m/s³" if kind == "jerk" else "m/s²"
        check = Check(name, ISO, margin > -_ROUNDING, margin, unit)
        cut_short = check.passed and run.collision_vehicle
        checks.append(Check(name, ISO, None, remark="it collides first") if cut_short else check)
    return checks


def _steady_gaps(controller: AbstractController) -> list[Check]:
    """With the law's own v*, behind a slower leader."""

    def gaps(speeds: Any) -> tuple[np.ndarray, np.ndarray]:
        found = {}
        for speed in speeds:
            with contextlib.suppress(ValueError):
                steady = equilibrium(controller, own_vehicles(controller) or 2, speed)
                found[speed] = float(np.asarray(steady.spacing)[0]) - _front_length(controller)
        return np.array(list(found)), np.array(list(found.values()))

    def check(name: str, source: str, speeds: Any, margins: np.ndarray, unit: str) -> Check:
        if not margins.size:
            return Check(name, source, None, remark="it has no steady state at these speeds")
        margin = float(margins.min())
        remark = f"at {speeds[margins.argmin()] / KMH:.3g} km/h" * (margin <= -_ROUNDING)
        return Check(name, source, margin > -_ROUNDING, margin, unit, remark)

    (fast, wide), (slow, narrow) = gaps((*SPEEDS, 30.0)), gaps(KMH * np.arange(10, 61, 10))
    return [
        check(_STEADY[0], ISO, fast, wide / fast - 0.8, "s"),
        check(_STEADY[1], R157, slow, narrow - least_gap_of_r157(slow), "m"),
    ]


def _stability(controller: AbstractController, speed: float) -> StringStability | None:
    """A law that also looks back has no endless steady string, and so it is judged as five cars."""
    for vehicles in (None, usual_count(controller, None)):
        with contextlib.suppress(ValueError), quietly():
            return string_stability(controller, speed, vehicles=vehicles)
    return None


def _margins(controller: AbstractController, backend: str) -> Margins | None:
    speed, _, leader, *_ = stop_and_go()
    try:
        law, start = _following(controller, speed, speed, usual_count(controller, None))
    except ValueError:
        return None
    ranges = {name: RANGES[name] for name in ("lag", "delay")}
    return margins(
        law, Scenario(start, HORIZON, leader), ranges, points=24, resolution=0.03, backend=backend
    )
