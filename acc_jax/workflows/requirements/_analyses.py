"""The requirements that are no measure of runs: the string gain, the standard tests and a risk."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core._notices import quietly
from ...laws._base import AbstractController
from ...studies._assessment import BEYOND_THE_CAR, standard_checks
from ...studies._string_stability import MAX_LINEARISED_VEHICLES, gains_of, judged, steady_string
from ...studies.ensemble._risk import collision_probability
from ._cars import Case, Lineup
from ._result import Judgement
from ._spec import RequiredScenario, Requirement

_OMEGAS = np.geomspace(3e-3, 30.0, 72)
_SLOW = 0.3
"""Below this frequency, in rad/s, every gain tends to 1."""
_RISK_SAMPLES, _RISKIEST = 4000, 2
_TEST_SCALES = {"m": 10.0, "km/h": 30.0, "m/s²": 3.0, "m/s³": 3.0, "s": 1.0}


def string_rows(scenario: RequiredScenario, lineup: Lineup, cases: list[Case]) -> list[Judgement]:
    cells = [(case, speed) for case in cases for speed in scenario.numbers]
    peaks = [_peak(lineup.in_case(case), speed, scenario.vehicles) for case, speed in cells]
    # Among stable cars, whose peaks are all 1, the worst is the one nearest to instability.
    at = max(range(len(cells)), key=lambda at: peaks[at][:2])
    (case, speed), (peak, _, remark) = cells[at], peaks[at]
    return [
        Judgement(
            scenario.name,
            str(asked),
            asked.holds(peak),
            peak,
            asked.limit,
            asked.margin(peak),
            car=case.car,
            where=f"{speed:g} m/s",
            cases=len(cells),
            remark=remark,
            _replay=lambda: (lineup.in_case(case), None),
            _handle=speed,
        )
        for asked in scenario.requirements
    ]


def _peak(controller: AbstractController, speed: float, vehicles: int) -> tuple[float, float, str]:
    try:
        cars, endless = _string(controller, speed, vehicles)
    except ValueError as reason:
        return np.inf, np.inf, str(reason)
    verdict, _, peak, omega = judged(cars, _OMEGAS[:1], endless)
    if verdict == "unstable loop":
        return np.inf, np.inf, "the cars do not even settle behind a steady leader"
    if verdict == "no coupling":
        return 0.0, 0.0, "a car does not respond to small changes ahead"
    remark = [f"at {omega:.3g} rad/s"] * (verdict != "stable")
    remark += [f"from the leader to car {vehicles}"] * (not endless)
    return (
        min(peak, 1.0) if verdict == "stable" else peak,
        _excess(cars, endless, 1.0),
        ", ".join(remark),
    )


def _string(controller: AbstractController, speed: float, vehicles: int) -> tuple[Any, bool]:
    with quietly():
        return steady_string(controller, speed, min(vehicles, MAX_LINEARISED_VEHICLES))


def _excess(cars: Any, endless: bool, limit: float) -> float:
    """Above 0 if some gain is above the limit.

    The peak itself is 1 for every stable law, and so would not say how near instability is.
    """
    omega = _OMEGAS[cars.nyquist.min() > _OMEGAS]
    with np.errstate(all="ignore"):
        gain = np.nan_to_num(gains_of(cars, omega, endless), nan=0.0)
    excess = np.log(np.maximum(gain, 1e-9) / limit) * (1 + (_SLOW / omega) ** 2)
    return float(np.clip(excess.max(), -10.0, 10.0))


def string_breach(
    vehicles: int, asked: Requirement, is_strict: bool, speed: float, controller: AbstractController
) -> float:
    """If it `is_strict`, the cars must settle too, which takes longer to find."""
    try:
        cars, endless = _string(controller, speed, vehicles)
    except ValueError:
        return np.inf
    if is_strict and judged(cars, np.zeros(0), endless)[0] == "unstable loop":
        return np.inf
    return _excess(cars, endless, asked.limit)


def test_rows(
    scenario: RequiredScenario,
    lineup: Lineup,
    cases: list[Case],
    backend: str,
    tick: Callable[[], None],
) -> list[Judgement]:
    cards = []
    for case in cases:
        cards.append(standard_checks(lineup.in_case(case), backend, scenario.numbers)[0])
        tick()
    rows = []
    for checks in zip(*cards, strict=True):
        at = min(range(len(cases)), key=lambda at, checks=checks: _standing(checks[at]))
        worst, case = checks[at], cases[at]
        excused = sum(x.remark.startswith(BEYOND_THE_CAR) for x in checks)
        remark = worst.remark
        if 0 < excused < len(cases):
            remark = "; ".join(filter(None, [remark, f"beyond {excused} of the {len(cases)} cars"]))
        rows.append(
            Judgement(
                scenario.name,
                worst.test,
                None if worst.passed is None else bool(worst.passed),
                worst.margin,
                0.0,
                worst.margin,
                worst.unit,
                case.car,
                seed=case.seed if lineup.is_noisy else None,
                cases=len(cases),
                counts=excused < len(cases),
                remark=remark,
                _replay=lambda case=case: (lineup.in_case(case), None),
                _handle=worst.test,
            )
        )
    return rows


def _standing(check: Any) -> tuple[int, float]:
    """Least for a failure, and most for a test that is beyond the car."""
    if check.passed is None:
        return 3 if check.remark.startswith(BEYOND_THE_CAR) else 1, 0.0
    return 2 * bool(check.passed), check.margin / _TEST_SCALES[check.unit]


def test_breach(backend: str, name: str, controller: AbstractController) -> float:
    rank, margin = _standing(standard_checks(controller, backend, [name])[0][0])
    return {1: 1.0, 3: -1.0}.get(rank, -margin)


def risk_rows(
    scenario: RequiredScenario,
    lineup: Lineup,
    cases: list[Case],
    gaps: np.ndarray,
    seed: int,
    backend: str,
) -> list[Judgement]:
    """In the cars whose random starts came closest. The value is the 95% interval's upper end."""
    if not (asked := [x for x in scenario.requirements if x.measure is None]):
        return []
    closest = {tuple(cases[at].car.values()): cases[at] for at in np.argsort(-gaps)[::-1]}
    found = []
    for case in list(closest.values())[:_RISKIEST]:
        risk = collision_probability(
            lineup.in_case(case),
            scenario.numbers[0],
            _RISK_SAMPLES,
            horizon=scenario.horizon or 60.0,
            events=scenario.events or None,
            seed=seed,
            least_probability=max(0.1 * min(x.limit for x in asked), 1e-15),
            backend=backend,
        )
        found.append((_upper_bound(risk), case, risk))
    (value, case, risk), solves = max(found, key=lambda x: x[0]), sum(x[2].solves for x in found)
    replay = None if risk.cases is None else functools.partial(risk.cases.case, 0)
    remark = "no collision was found, so this is a bound"
    if risk.probability is not None:
        remark = f"the upper end of the 95% interval about {risk.probability:.3g}"
    return [
        Judgement(
            scenario.name,
            str(x),
            x.holds(value) or (None if risk.probability is None else False),
            value,
            x.limit,
            x.margin(value),
            car=case.car,
            where="the likeliest collision" * (replay is not None),
            seed=case.seed if lineup.is_noisy else None,
            cases=solves,
            remark=remark,
            _replay=replay,
            _handle=None if risk.cases is None else risk.cases.initial[0],
        )
        for x in asked
    ]


def _upper_bound(risk: Any) -> float:
    if risk.interval is not None:
        return float(risk.interval[1])
    # A collision is rarer than the least gap that was reached, and than the rule of three allows.
    reached = float(risk.levels["probability"].min()) if len(risk.levels) else 3 / _RISK_SAMPLES
    return min(reached, 3 / _RISK_SAMPLES)
