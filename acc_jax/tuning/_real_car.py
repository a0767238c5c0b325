"""Whether gains survive a car with lag, delay and limits, and which gains do."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from .._core._checks import added_field, require_count
from .._core._html import html_table
from .._core._origin import study
from .._core._readable import Readable
from ..backends._backend import Differentiated
from ..backends._blocks import Progress, take
from ..backends._trust import Fleets
from ..laws._base import AbstractController
from ..laws._entry import as_controller
from ..laws._parameters import value_of, with_parameters
from ..scenarios._events import everyone
from ..scenarios._resolve import ScenariosLike
from ..solve._method import Scheme
from ..solve._status import Status
from ..studies._factors import Amplification
from ..studies._margins import Margins, scanned
from ..studies._survival import FAULTS, SURVIVAL, Verdict, Verdicts
from ..studies._waves import Waves
from ..vehicles._body import IDEAL
from ..vehicles._fleet import as_fleet, parts_of
from ..vehicles._imperfect import admitting, in_car
from ..vehicles._limits import Limits
from ._box import starting_points
from ._descent import MAX_STEPS, descend
from ._pose import RealCarOptions, default_bounds, pose
from ._search import Search, faults_of
from ._tune import conclude, usual_optimizer
from ._tune_result import Tuning

LAGS, DELAY = (0.1, 0.2, 0.3), 0.2
_STARTS, _RATE = 4, 0.03
_NEARLY = 0.02
_NOISE = 0.01
_SLACK = 1.02
"""The search sees lag and delay so much longer, since its best gains lie where ringing begins."""
_SCANNED = np.array([0.0, 0.1, 0.2, 0.3, 0.45, 0.7, 1.0, 1.5])
_RESOLUTION, _REFINED = 0.15, 4


class RealCar(Readable):
    """The result of `real_car`: whether given gains survive in a car with lag, delay and limits.

    If the given gains fail, the result also holds gains that were tuned for that car. Gains survive
    if no vehicle collides, no speed passes v_max, no spacing falls below the floor `min_spacing`,
    and no speed keeps oscillating. `margins` asks only for the first two.

    Attributes:
        survives: whether the given gains survive in every case.
        cause: how the given gains fail in the first case that fails, named as in `Margin.cause`; or
            None.
        message: the outcome in a sentence.
        car: the car with the given gains and the longest of the lags.
        cases: the lag, the delay and any other settings of each case that was tried.
        found: the `Amplification` of the given gains behind each leader, for each case in turn.
            With no leader it is their `Waves`.
        margins: the longest "lag" that the given gains survive at the car's delay, and the longest
            "delay" at the longest lag. Both are scanned up to 1.5 s.
        tuning: the search for other gains, or None if the given gains survive.
        tuned_margins: the margins of the tuned gains, or None if no gains were found or needed.
        fragile: whether the recommended gains lead to a collision, or to speeds that keep
            oscillating, once each sensed spacing has 1 cm of noise. Such gains survive only because
            nothing sets an unstable motion off.
    """

    survives: bool
    cause: str | None
    message: str
    car: AbstractController
    cases: list[dict[str, float]]
    found: Amplification | Waves
    margins: Margins
    tuning: Tuning | None
    tuned_margins: Margins | None
    _given: tuple[dict[str, Any], float]
    fragile: bool = dataclasses.field(default=False, kw_only=True)
    _gamma: float | None = added_field()

    @property
    def feasible(self) -> bool:
        """Whether the given gains survive, or tuning found other gains that survive."""
        return self.tuning is None or self.tuning.feasible

    @property
    def parameters(self) -> dict[str, Any] | None:
        """The recommended gains for this car, by name, or None if no gains survive."""
        return self._best()[0]

    @property
    def objective(self) -> float | None:
        """The objective of the recommended gains, at its worst over all leaders and lags."""
        return self._best()[1]

    @property
    def gamma(self) -> float | None:
        """The last vehicle's γ with the recommended gains, at its worst over all leaders and lags.

        γ is the amplification factor. The result is None if no gains survive or there is no leader.
        """
        if self.tuning is None:
            return self._gamma
        return self.tuning.gamma if self.feasible else None

    def _best(self) -> tuple[Any, Any]:
        if self.tuning is None:
            return self._given
        return (self.tuning.parameters, self.tuning.objective) if self.feasible else (None, None)

    def _repr_html_(self) -> str:
        rows = {x: getattr(self, x) for x in ("survives", "feasible", "fragile", "objective")}
        return html_table(self.message, rows | (self.parameters or {}))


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
    given, search, cases, scores = first_trial(
        controller, leaders, vehicles, lags=lags, delay=delay, limits=limits, **options
    )
    own = search.box.own(given)
    verdicts = _verdicts(search, scores).reshape(len(cases), -1)
    failed = np.flatnonzero((verdicts != Verdict.SAFE).any(axis=1))
    cause, message, tuning, tuned = None, "The gains survive.", None, None
    if failed.size:
        verdict = next(x for x in FAULTS if x in verdicts[failed[0]])
        where = " and ".join(f"{name} = {x:g}" for name, x in cases[failed[0]].items())
        cause = verdict.name.lower()
        message = f"The cars {FAULTS[verdict]}{f' with {where}' * bool(where)}."
        tuning = _tuned(given, search, scores, steps, seed, progress)
        if tuning.feasible:
            tuned = _margins(search, search.box.own(tuning.controller), cases)
    return RealCar(
        not failed.size,
        cause,
        message,
        given,
        cases,
        dataclasses.replace(scores.found, backend=search.backend),
        _margins(search, own, cases),
        tuning,
        tuned,
        (search.box.as_parameters(given, own), float(search.worst(scores))),
        _gamma=float(scores.found.last_gamma.max()) if search.sweep.is_led else None,
        fragile=(not failed.size or tuned is not None)
        and _is_fragile(search, tuning.controller if tuning else given, cases[-1]),
    )


def _is_fragile(search: Search, car: AbstractController, case: dict[str, float]) -> bool:
    if as_fleet(car := with_parameters(admitting(car, case), **case)).is_random:
        return False
    noisy = as_fleet(with_parameters(admitting(car, ["spacing_noise"]), spacing_noise=_NOISE))
    for backend, (scenario, rows) in zip(search.backends, search.sweep.batches, strict=True):
        backend.expect(Fleets(everyone(noisy, search.sweep.vehicles, scenario.events)[0]))
        found = backend.solve(
            _measured, (search.cases.measure, noisy, scenario, search.cases.options), rows
        )
        if np.any(found.rings | (found.status == Status.COLLISION)):
            return True
    return False


def _measured(shared: Any, leader: Any, scheme: Scheme) -> Any:
    measure, fleet, scenario, options = shared
    return measure(fleet, scenario, leader, options, scheme, (0.0, 0.0))


def first_trial(
    controller: AbstractController,
    *leaders: Any,
    lags: Any,
    delay: Any,
    limits: Limits | None,
    bounds: Any = None,
    spread: Any = None,
    **options: Any,
) -> tuple[AbstractController, Search, list[dict[str, float]], Differentiated]:
    """The car, its search, its cases, and how the controller's own gains do in them."""
    controller = as_controller(controller)
    bounds = bounds or default_bounds(controller)
    car, cases = _in_real_car(controller, spread or [{}], bounds, lags, delay, limits)
    given, search = pose(car, *leaders, bounds=bounds, spread=cases, survive=True, **options)
    return (
        given,
        search,
        cases,
        take(search.settled(search.box.own(given)[None], gradients=False), 0),
    )


def _in_real_car(
    controller: AbstractController,
    spread: Sequence[Mapping[str, float]],
    tuned: Any,
    lags: Any,
    delay: Any,
    limits: Limits | None,
) -> tuple[AbstractController, list[dict[str, float]]]:
    """The car, and the members of its spread from the shortest lag on."""
    body = parts_of(controller).body
    if limits is None and not (body and has_limits(body.limits)):
        limits = Limits.iso_15622()
    car = admitting(controller, ["lag"]) if limits is None else in_car(controller, limits=limits)
    choices = {}
    for name, asked, usual in (("lag", lags, LAGS), ("delay", delay, DELAY)):
        own = np.unique(getattr(body, name) if body else IDEAL[name])
        is_set = any(key.rpartition(".")[2] == name for key in itertools.chain(tuned, *spread))
        if asked is not None:
            choices[name] = np.ravel(asked).tolist()
        elif not is_set and len(own) == 1:
            choices[name] = own.tolist() if own.any() else np.ravel(usual).tolist()
    if not all(choices.values()):
        raise ValueError("lags must hold one value or more, but it is empty.")
    members = [
        tuple((dict(member) | dict(zip(choices, values, strict=True))).items())
        for member in spread
        for values in itertools.product(*choices.values())
    ]
    cases = sorted(
        map(dict, dict.fromkeys(members)), key=lambda x: (x.get("lag", 0), x.get("delay", 0))
    )
    return with_parameters(admitting(car, cases[-1]), **cases[-1]), cases


def has_limits(limits: Limits) -> bool:
    return any(x is not None and np.isfinite(x).any() for x in vars(limits).values())


def _verdicts(search: Search, scores: Differentiated) -> np.ndarray:
    faults, floors = faults_of(scores.found), (x for x in search.limits if x.name == "min_spacing")
    too_close = np.any(
        [np.full(scores.status.shape, False), *(x.breach(scores.values) > 0 for x in floors)],
        axis=0,
    )
    found = [*faults.values(), too_close, scores.status != Status.OK]
    return np.select(found, list(map(int, FAULTS)), int(Verdict.SAFE))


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


def _margins(search: Search, values: np.ndarray, cases: list[dict[str, float]]) -> Margins:
    """Of the quantities that are the same for every vehicle, about the last case."""
    names = list(search.cases.names[len(search.box.names) :])

    def judge(wanted: dict[str, np.ndarray]) -> dict[str, Verdicts]:
        owner = np.repeat(list(wanted), [len(x) for x in wanted.values()])
        settings = np.tile(search.settings[-1], (len(owner), 1))
        for name, tried in wanted.items():
            settings[owner == name, names.index(name)] = tried
        scores = take(
            search.changed(settings).settled(values[None], rough=True, gradients=False), 0
        )
        verdict, time, vehicle, spacing, peak = (
            x.reshape(len(owner), -1)
            for x in (
                _verdicts(search, scores),
                scores.found.horizon,
                scores.found.collision_vehicle,
                scores.values[:, 1],
                scores.values[:, 2],
            )
        )
        first = (verdict != Verdict.SAFE).argmax(axis=1)
        chosen = (x[np.arange(len(owner)), first] for x in (verdict, time, vehicle))
        found = Verdicts(*chosen, spacing.min(axis=1), first, peak.max(axis=1))  # pyright: ignore[reportCallIssue]
        return {name: take(found, owner == name) for name in wanted}

    wanted = {
        name: np.union1d(_SCANNED, [case[name] for case in cases if name in case])
        for name in ("lag", "delay")
        if name in names
    }
    found = scanned(judge, wanted, _RESOLUTION, _REFINED)
    found.backend, found.criteria = search.backend, SURVIVAL
    return found
