"""The five lines that lead a recommendation for a real car with a radar."""

from typing import Any

import numpy as np

from .._core._text import brief
from ..tuning._real_car_result import RealCar
from ..vehicles._assumptions import broken_assumptions, fail_safes_of
from ..vehicles._equip import DEVIATIONS
from ..vehicles._fleet import is_real
from ..workflows._cautions import CAR_FILE, REAL_FILE, fail_safe_share
from ..workflows._costs import AMPLIFIES
from ..workflows._recommend import Recommendation
from ._amplification import effect_of
from ._contents import Contents
from ._fail_safe import stepped_in
from ._inputs import arguments_of
from ._real_car import described_car, measure_of
from ._tuning import gains

_CODES = "use", "achieves", "real_costs", "guaranteed", "not_tested"


def write_answer(found: Recommendation, tried: RealCar, report: Contents) -> None:
    report.answer = ("no_real_car_gains", "gains", "real_car")
    if tried.parameters is None:
        return
    report.answer = _CODES
    how = ", compensated and under a fail-safe" * tried.compensated
    report.find(
        "use",
        "pass",
        f"Use {gains(tried.parameters)}{how}. {REAL_FILE} holds that law, and "
        f"{CAR_FILE} the law in its car.",
        **{name: x for name, x in tried.parameters.items() if not np.ndim(x)},
    )
    report.judge(
        "achieves", (tried.gamma or 0) <= AMPLIFIES, _achieved(found, tried), gamma=tried.gamma
    )
    if found.costs is not None:
        costs = found.costs.get("real_car") or found.costs["in_real_car"]
        report.find(
            "real_costs",
            "info",
            f"It costs gaps of {brief(costs['min_gap'])} to {brief(costs['max_gap'])} m, up to "
            f"{brief(costs['peak_acceleration'])} m/s², and {brief(costs['fuel'])} g of fuel a km.",
            min_gap=costs["min_gap"],
            peak_acceleration=costs["peak_acceleration"],
        )
    report.find("guaranteed", "info", _guaranteed(tried))
    report.find("not_tested", "info", _not_tested(found, tried))


def _achieved(found: Recommendation, tried: RealCar) -> str:
    measure, car = measure_of(tried), f"In a real car ({described_car(tried)})"
    own = f"{measure} is {tried.objective:.3g}"
    if tried.gamma is None:
        return f"{car} {own}."
    first = next(iter(found.costs or ()), "")
    given = "the car of your flags alone" if is_real(found.controller) else "an ideal car"
    before = f"{found.tuning.gamma:.3g} in {given}"
    if first == "measured" and found.costs and np.isfinite(found.costs[first]["gamma"]):
        before += f", and {found.costs[first]['gamma']:.3g} for the measured cars"
    return (
        f"{car} it {effect_of(tried.gamma)} the wave: at the last car it is "
        f"at most γ = {tried.gamma:.3g} times the leader's, against {before}"
        f"{f'; {own}' * (measure != 'γ')}."
    )


def _guaranteed(tried: RealCar) -> str:
    car: Any = tried.recommended_car
    stop = ""
    if (seen := tried.emergency_stop) is not None:
        stop = f" In an emergency stop from {seen['speed']:.3g} m/s, "
        stop += f"{brief(seen['gap'])} m were left." if seen["gap"] else "the cars collided."
    if not (guards := fail_safes_of(car)):
        return f"Nothing is guaranteed in this car; --fail-safe would prevent collisions.{stop}"
    if broken_assumptions(car):
        return f"Nothing is guaranteed, since the car is outside the fail-safe's assumptions.{stop}"
    share = fail_safe_share(tried)
    acted = "" if share is None else f" In the waves the fail-safe {stepped_in(share)}."
    safe = "a safe gap"
    if seen is not None:
        gap = max(float(x.safe_gap(seen["speed"], seen["speed"])) for x in guards)
        safe = f"a gap of {np.ceil(10 * gap) / 10:g} m at {seen['speed']:.3g} m/s"
    return (
        f"Guaranteed: from {safe}, no collision with a car that brakes at up to "
        f"{min(float(x.leader_braking) for x in guards):g} m/s², while the noise stays within "
        f"{DEVIATIONS} standard deviations.{stop}{acted}"
    )


def _not_tested(found: Recommendation, tried: RealCar) -> str:
    given = arguments_of(found)
    runs = (tried.found.status.size // len(tried.cases)) // len(tried.noise_seeds or [0])
    kind = "start" if tried.gamma is None else "leader"
    left = [f"other {kind}s than the {runs if runs > 1 else 'one'} that it was tuned for"]
    left += ["cut-ins"] * (not given["events"]) + ["an emergency stop"] * (not tried.emergency_stop)
    return (
        f"Not tested: {', '.join(left)}, and the standard tests, which acc-jax assess --controller "
        f"{CAR_FILE} runs."
    )
