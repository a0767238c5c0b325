"""Whether gains survive a car with lag, delay and limits, and which gains do."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from .._core._checks import require_count
from .._core._origin import study
from ..backends._backend import Differentiated
from ..backends._blocks import Progress
from ..backends._trust import Fleets
from ..laws._base import AbstractController
from ..laws._parameters import value_of, with_parameters
from ..scenarios._events import everyone
from ..scenarios._resolve import ScenariosLike
from ..solve._method import Scheme
from ..solve._status import Status
from ..vehicles._fleet import as_fleet
from ..vehicles._imperfect import admitting
from ..vehicles._limits import Limits
from ._box import starting_points
from ._cases import as_set_behind
from ._compensated_search import tuned_for_noise
from ._descent import MAX_STEPS, descend
from ._pose import RealCarOptions
from ._real_car_margins import margins_of
from ._real_car_result import RealCar
from ._real_car_trial import SEEDS, posed_trial
from ._road_test import emergency_stop, string_gain
from ._search import Search
from ._tune import conclude, usual_optimizer
from ._tune_result import Tuning

_STARTS, _RATE = 4, 0.03
_NEARLY = 0.02
_NOISE = 0.01
_SLACK = 1.02
"""The search sees lag and delay so much longer, since its best gains lie where ringing begins."""


@study
def real_car(
    controller: AbstractController,
    leaders: ScenariosLike | None,
    vehicles: int | None = None,
    *,
    lags: Sequence[float] | None = None,
    delay: float | None = None,
    limits: Limits | None = None,
    steps: int = 10,
    seed: int = 0,
    progress: Progress | None = None,
    compensate: bool = False,
    **options: Unpack[RealCarOptions],
) -> RealCar:
    """Try a controller's gains in a car with lag, delay and limits, and retune them if they fail.

    Args:
        controller: the law, the vehicle or the fleet, with the gains to try.
        leaders: a leader, a `Sinusoid` of arrays, a `Scenario`, or a list of leaders or scenarios.
            For traffic with no leader, give a starting `Platoon`, such as a ring.
        vehicles: the number of vehicles, with the leader. By default it is a fleet's own number, or
            5.
        lags: the actuator lags to try, in s. By default the car's own lag is tried, or 0.1, 0.2 and
            0.3 if the car has none.
        delay: the car's delay, in s. By default it is the car's own delay, or 0.2.
        limits: the car's `Limits`. By default they are the car's own, or the limits of ISO 15622.
        steps: the greatest number of search steps. Each step evaluates all starting points once.
        seed: the random seed of the search's starting points.
        progress: a function that is called with the number of steps done and with `steps`.
        compensate: whether to do as `acc-jax tune` does. The car then also has a radar, at 20 Hz
            with noise of 0.1 m and 0.1 m/s unless it has its own, and by default limits of 2 and
            8 m/s². Gains must survive six seeds of that noise, and a leader's emergency stop. If
            the given gains do not, the law is wrapped by `equip` and then tuned.
        options: the keyword arguments of `tune` that pose the problem, such as `min_spacing` and
            `bounds`.

    Returns:
        A `RealCar`, which says whether the given gains survive, and holds the recommended gains.

    Example:
        These gains survive, so no tuning is needed.

        >>> import acc_jax as acc
        >>> wave = acc.Sinusoid(20, -2, 0.5)
        >>> found = acc.real_car(acc.IDM(), wave, 2, lags=[0.2], bounds={"time_gap": (1.0, 2.0)})
        >>> print(found.survives, found.tuning)
        True None
    """
    steps = require_count("steps", steps, 1, MAX_STEPS)
    problem: Any = {"lags": lags, "delay": delay, "limits": limits, "radar": compensate, **options}
    trial = first = posed_trial(controller, leaders, vehicles, **problem)
    given, search = first.car, first.search
    seeds = list(range(1, 1 + SEEDS)) if compensate else None
    scores = first.scores(given, seeds)
    failure, stop, tuning = first.failure(scores), None, None
    if seeds and not failure and (stop := emergency_stop(first, given, seeds)) and not stop["gap"]:
        failure = (
            "collision",
            f"The cars collide if their leader stops at {stop['braking']:g} m/s².",
        )
    if failure and compensate:
        trial = posed_trial(controller, leaders, vehicles, wrapped=True, **problem)
        tuning, seeds = tuned_for_noise(trial, steps, seed, progress)
        stop = emergency_stop(trial, tuning.controller, seeds) if tuning.feasible else None
    elif failure:
        tuning = _tuned(given, search, scores, steps, seed, progress)
    best = given if tuning is None else tuning.controller if tuning.feasible else None
    return RealCar(
        not failure,
        *(failure or (None, "The gains survive.")),
        given,
        first.cases,
        dataclasses.replace(scores.found, backend=search.backend),
        margins_of(first, given),
        tuning,
        margins_of(trial, best) if tuning is not None and best is not None else None,
        (search.box.as_parameters(given, search.box.own(given)), float(search.worst(scores))),
        _gamma=float(scores.found.last_gamma.max()) if search.sweep.is_led else None,
        fragile=best is not None and _is_fragile(search, best, first.cases[-1]),
        compensated=bool(failure and compensate),
        noise_seeds=seeds,
        emergency_stop=stop,
        string_gain=None if best is None else string_gain(trial, best),
    )


def _is_fragile(search: Search, car: AbstractController, case: dict[str, float]) -> bool:
    if as_fleet(car := with_parameters(admitting(car, case), **case)).is_random:
        return False
    noisy = with_parameters(admitting(car, ["spacing_noise"]), spacing_noise=_NOISE)
    for backend, (scenario, rows) in zip(search.backends, search.sweep.batches, strict=True):
        backend.expect(Fleets(everyone(as_fleet(noisy), search.sweep.vehicles, scenario.events)[0]))
        found = backend.solve(
            _measured, (search.cases.measure, noisy, scenario, search.cases.options), rows
        )
        if np.any(found.rings | (found.status == Status.COLLISION)):
            return True
    return False


def _measured(shared: Any, leader: Any, scheme: Scheme) -> Any:
    measure, car, scenario, options = shared
    fleet = as_fleet(as_set_behind(leader, car))
    return measure(fleet, scenario, leader, options, scheme, (0.0, 0.0))


def _tuned(
    given: Any,
    search: Search,
    before: Differentiated,
    steps: int,
    seed: int,
    progress: Progress | None,
) -> Tuning:
    """The longest lag is as a rule the hardest, so the others join in only if they must."""
    timing = np.isin(search.cases.names[len(search.box.names) :], ("lag", "delay"))
    hardest = search.changed(search.settings[-1:] * np.where(timing, _SLACK, 1.0))
    box = search.box
    own = box.own(given)
    if "log_stiffness" in box.names:  # A shape learned on paper is too stiff, so it starts afresh.
        own = box.own(with_parameters(given, log_stiffness=0 * value_of(given, "log_stiffness")))
        steps *= 2
    points = hardest.most_promising(starting_points(box, own, _STARTS, seed))
    optimizer = usual_optimizer(box, steps, _RATE)
    descent = descend(hardest.evaluator(), points, optimizer, steps, progress)
    search.faults |= hardest.faults
    best = conclude(given, search, descent, before)
    if not best.feasible and descent.violation.min() < _NEARLY:
        points = descent.best()
        if (descent.violation == 0).any():  # They failed in another case.
            points = search.most_promising(points)
        again = descend(search.evaluator(), points, optimizer, steps, progress)
        best = conclude(given, search, again, before)
    return best
