"""What a recommendation must face besides its own leaders: an emergency stop and small waves."""

from typing import Any

import numpy as np

from .._core._checks import on_host
from .._core._notices import quietly
from ..backends._backend import FEWEST_IN_A_ROW
from ..backends._blocks import take
from ..laws._base import AbstractController, set_speed
from ..laws._parameters import with_parameters
from ..scenarios._equilibrium import equilibrium
from ..scenarios._leaders import SpeedProfile
from ..scenarios._scenario import Scenario
from ..solve._status import Status, failure
from ..studies._linearisation import as_it_starts
from ..studies._string_stability import MAX_LINEARISED_VEHICLES, roughly_judged
from ..vehicles._fleet import as_fleet
from ..vehicles._imperfect import admitting
from ..vehicles._production_cars import FULL_BRAKING
from ._pose import pose
from ._real_car_trial import Trial

_AFTER_THE_STOP = 10.0
_SLOWEST = 1.0


def emergency_stop(
    trial: Trial, car: AbstractController, seeds: list[int]
) -> dict[str, float] | None:
    """The leader brakes fully from its cruising speed, in each case and with each seed."""
    search = trial.search
    if not search.sweep.is_led:
        return None
    speed, count = max(_speeds(trial, car)[1], _SLOWEST), search.sweep.vehicles
    leader = SpeedProfile([0.0, speed / FULL_BRAKING], [speed, 0.0])
    horizon = speed / FULL_BRAKING + _AFTER_THE_STOP + 2.0 * count
    bounds = {name: search.box.bounds(name) for name in search.box.names}
    options: Any = {"spread": trial.cases, "seeded": True, "backend": search.backends[0].asked}
    stop = Scenario(leader=leader, horizon=horizon, vehicles=count)
    stopping = pose(car, stop, bounds=bounds, **options)[1].without_gradients().with_seeds(seeds)
    found = take(stopping.settled(search.box.own(car)[None], gradients=False), 0).found
    if (status := found.status.max()) > Status.COLLISION:
        raise failure(status, found.horizon[found.status.argmax()])
    gap = 0.0 if status == Status.COLLISION else float(found.min_gap.min())
    return {"speed": speed, "braking": FULL_BRAKING, "gap": gap}


def string_gain(trial: Trial, car: AbstractController) -> dict[str, Any] | None:
    """The worst of the first and the last case, at the leaders' least speed and when cruising."""
    count, found = trial.search.sweep.vehicles, []
    if count > MAX_LINEARISED_VEHICLES:
        return None
    for case in {0: trial.cases[0], len(trial.cases) - 1: trial.cases[-1]}.values():
        member = with_parameters(admitting(car, case), **case)
        for speed in np.unique(np.maximum(_speeds(trial, car), _SLOWEST)).tolist():
            with quietly():
                verdict, peak, omega = roughly_judged(member, speed, count)
            if verdict not in (None, "no coupling"):
                found.append({"verdict": verdict, "peak": peak, "omega": omega, "speed": speed})
    order = "stable", "unstable", "unstable loop"
    return max(found, key=lambda x: (order.index(x["verdict"]), x["peak"]), default=None)


def compile_string_gain(trial: Trial) -> None:
    if (count := trial.search.sweep.vehicles) < FEWEST_IN_A_ROW:
        platoon = equilibrium(trial.car, count, max(_speeds(trial, trial.car)[0], _SLOWEST))
        as_it_starts(as_fleet(trial.car), platoon)


def _speeds(trial: Trial, car: AbstractController) -> tuple[float, float]:
    """The leaders' least speed, and the speed at which the platoon starts."""
    batches = on_host(trial.search.sweep.batches)
    if not trial.search.sweep.is_led:
        return (float(np.mean(batches[0].rows.speed)),) * 2  # pyright: ignore[reportReturnType]
    least = min(float(x.rows.outline.least_speed.min()) for x in batches)
    first = max(float(x.rows.outline.first_speed.max()) for x in batches)
    return min(least, cruise := float(set_speed(car, first))), cruise
