"""`recommend`: tune a law, and check the result in a real car and from many starts."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core._checks import replaced, require_count, require_non_negative, require_positive
from .._core._origin import origin_of, remember, study
from .._core._readable import Readable
from ..backends._blocks import Progress
from ..laws._base import AbstractController, set_speed
from ..laws._entry import as_controller
from ..laws._parameters import with_parameters
from ..laws._timing_checks import require_delay
from ..recordings._recording import Recording
from ..scenarios._events import EventsLike
from ..scenarios._presets import harsh_platoons
from ..scenarios._resolve import ScenarioLike, ScenariosLike, one_by_one, resolve
from ..scenarios._samplers import require_admissible_draws
from ..scenarios._scenario import FLOOR, Scenario, count_of
from ..scenarios._sweeps import as_sweep
from ..solve._solve import require_horizon
from ..studies._paper_defaults import OF_THE_LAW, section_5_leaders, suited_controller
from ..studies._run import Run
from ..studies.ensemble._ensemble import MAX_SAMPLED_VEHICLES
from ..studies.ensemble._monte_carlo import monte_carlo
from ..studies.ensemble._result import MonteCarlo
from ..tuning._held_out import judged_behind
from ..tuning._held_out import unseen as held_back
from ..tuning._learn import SHAPE_BOUNDS, other_leaders, with_splines
from ..tuning._objectives import ObjectiveLike
from ..tuning._pose import default_bounds
from ..tuning._real_car_result import RealCar, law_for_the_road
from ..tuning._tune import tune
from ..tuning._tune_result import Tuning
from ..vehicles._fleet import usual_count
from ..vehicles._imperfect import admitting
from ..vehicles._limits import Limits
from ._cautions import cautions_of, real_car_cautions
from ._costs import Costs, costs_of, hardest_first, measured_costs, other_set_speeds
from ._real_car_step import RealCarStep
from ._several_recordings import OF_THE_ROAD, cars_in, with_own_settings
from ._usual import cruising_speed, usual_floor


class Recommendation(Readable):
    """Tuned gains, with what they cost and how they fare in a real car and from random starts.

    `acc.report` of it gives the verdict in words.

    Attributes:
        tuning: the search in the given car, which is an ideal one for a bare law.
        real_car: those gains in a real car, and any others tuned for it; None if that was skipped.
        monte_carlo: the tuned controller from many random starts; None with no leader.
        costs: γ, gaps, accelerations and fuel at their worst, for each of the stages "measured",
            "before", "after", "in_real_car" and "real_car" that there is; None with no leader.
        runs: each simulated stage's run in the scenario `hardest`.
        hardest: the scenario whose wave the tuned gains damp least.
        set_speed: behind a recording, the outcome with v* off by up to 20%; or None.
        warnings: a sentence for each doubt about the result, by its code, such as "left_behind".
    """

    tuning: Tuning
    real_car: RealCar | None
    monte_carlo: MonteCarlo | None
    costs: dict[str, Costs] | None
    runs: dict[str, Run]
    hardest: Scenario | None
    set_speed: list[dict[str, Any]] | None
    warnings: dict[str, str]

    @property
    def controller(self) -> AbstractController:
        """The given controller with its tuned gains. A real car may need `real_controller`."""
        return self.tuning.controller

    @property
    def real_controller(self) -> AbstractController | None:
        """The law to use in the real car, with any wrappers; None if nothing survives there."""
        return self.real_car and law_for_the_road(self.controller, self.real_car)

    @property
    def car(self) -> AbstractController | None:
        """`real_controller` in the real car, ready for `assess` or `string_stability`; or None."""
        return self.real_car and self.real_car.recommended_car

    @property
    def gamma(self) -> float | None:
        """The last vehicle's γ with `controller`, at its worst over the leaders."""
        return self.tuning.gamma

    def _printed_fields(self) -> dict[str, Any]:
        return {x: getattr(self, x) for x in ("controller", "gamma", "real_controller", "warnings")}


@study
def recommend(
    leader: ScenariosLike | Mapping[str, ScenarioLike] | None = None,
    controller: AbstractController | None = None,
    vehicles: int | None = None,
    *,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    min_spacing: float | None = None,
    max_acceleration: float | None = None,
    max_spacing: float | None = None,
    objective: ObjectiveLike = "speed",
    spread: Sequence[Mapping[str, float]] | None = None,
    starts: int = 8,
    steps: int = 40,
    learn_potential: bool = False,
    held_out: Mapping[str, ScenarioLike] | None = None,
    events: EventsLike | None = None,
    real_car: bool = True,
    real_lags: Sequence[float] | None = None,
    real_delay: float | None = None,
    real_limits: Limits | None = None,
    samples: int = 4096,
    start_spacing: Sequence[float] | None = None,
    start_speed: Sequence[float] | None = None,
    start_horizon: float = 60.0,
    seed: int = 0,
    progress: Progress | None = None,
    backend: str = "auto",
    compensate: bool = True,
    over: str = "worst",
    derive: Sequence[str] | None = None,
) -> Recommendation:
    """Tune a law to damp waves, then try it in a real car and from many starts: `acc-jax tune`.

    Args:
        leader: a `Recording`, a `Scenario`, a leader, or several of those in a list or by name;
            or a `Platoon` on a ring.
            By default the four sinusoids of the paper's Section 5. A recording is replayed as by
            `Scenario.from_recording`.
        controller: the law, the vehicle or the fleet to tune. By default the paper's law of Section
            5, or behind a recording that law with the recording's `settings`.
        vehicles: the number of vehicles, with the leader. By default as many as were recorded, a
            fleet's own number, or 5.
        bounds: (low, high) for each parameter to tune; by default those of μ and ε in `tune`.
        min_spacing: the least spacing allowed, in m. By default a recording's own floor, or 45 m
            for Section 5 and the like for another λ. There is none by default on a ring, or for a
            law with no potential behind leaders of your own.
        max_acceleration: the largest acceleration or braking allowed, in m/s².
        max_spacing: the greatest spacing allowed, in m.
        objective: what to minimise, as in `tune`. By default the last vehicle's γ, or on a ring the
            deviation of the speeds.
        spread: several settings of other parameters, such as "lag", that the gains must cope with.
        starts: the number of starting points of the search.
        steps: the most steps of the optimiser.
        learn_potential: whether to shape the potential too.
        held_out: recordings or leaders, by name, that judge the result and are not tuned on. A
            learned potential is judged behind some sinusoids too.
        events: a list of `CutIn` and `CutOut`. They happen in every run but the random starts.
        real_car: whether to try the gains in a real car, and to tune for it if they fail there.
        real_lags: that car's actuator lags, in s; by default its own, or 0.1, 0.2 and 0.3.
        real_delay: its sensor delay, in s; by default its own, or 0.2.
        real_limits: its `Limits`; by default its own, or 2 and 8 m/s². Without `compensate`
            they are those of ISO 15622.
        samples: the number of random starts.
        start_spacing: their (low, high) spacing, in m. By default the gaps are from a tenth of the
            steady gap to 1.2 times that gap.
        start_speed: their (low, high) speed, in m/s; by default any legal speed.
        start_horizon: the length of the run from each random start, in s.
        seed: for the search and the random starts.
        progress: called with the number of the optimiser's steps that are done, and `steps`.
        backend: "native", "xla" or "diffrax". By default the fastest that can do the job.
        compensate: whether the real car has a radar, and a law that fails in it is wrapped in
            `Compensated` and `FailSafe`; see `real_car`. If not, the car's sensors are exact, and
            only the gains are tuned for it.
        over: "worst" or "mean": how the objective's values behind the leaders become one.
        derive: behind several recordings, and behind held-out ones, the parameters that each
            recording sets for itself, of "v_star", "v_max", "L" and "lam". By default all four for
            the default controller, and the first two for any other. The result has the
            controller's own values of them.

    Returns:
        A `Recommendation`. Read its `warnings`, or give it to `acc.report`.

    Example:
        >>> import acc_jax as acc
        >>> found = acc.recommend(vehicles=3, starts=1, steps=5, samples=16, real_car=False)
        >>> found.gamma < found.tuning.start_objective, found.monte_carlo.collisions
        (True, 0)
    """
    members: Any = leader if isinstance(leader, list | tuple) else [leader] * (leader is not None)
    members = list(map(_ramped, members))
    if isinstance(leader, Mapping):
        members = [_named(_ramped(x), name) for name, x in leader.items()]
    derive = (OF_THE_LAW if controller is None else OF_THE_ROAD) if derive is None else derive
    if controller is None:
        controller = suited_controller(getattr(members[0], "recording", None) if members else None)
    controller = as_controller(controller)
    given = section_5_leaders(controller) if leader is None else members
    bounds = default_bounds(controller) if bounds is None else bounds
    derive = [name for name in derive if name not in bounds]
    floor, is_derived = min_spacing, min_spacing is None
    if are_several := sum(bool(getattr(x, "recording", None)) for x in members) > 1:
        if not all(getattr(x, "recording", None) for x in members):
            raise ValueError("Give several recordings alone, with no other kind of leader.")
        given, floor = with_own_settings(members, controller, derive, floor, is_derived)
        vehicles = (
            vehicles
            or members[0].vehicles
            or usual_count(controller, None, cars_in(x.recording for x in members))
        )
    resolved = resolve(controller, given, vehicles, events=events, keep_settings=True)
    scenarios = one_by_one(resolved.scenarios)
    is_led, count = scenarios[0].leader is not None, count_of(scenarios[0])
    # Section 5's floor says nothing of another law behind other leaders.
    has_floor = leader is None or scenarios[0].recording or getattr(controller, "potential", None)
    if is_derived and has_floor and not are_several:
        floor = usual_floor(controller, scenarios[0])

    def random_starts(law: AbstractController) -> Any:
        cruise = cruising_speed(law, scenarios[0])
        require_admissible_draws(
            law, drawn := harsh_platoons(law, count, cruise, start_spacing, start_speed)
        )
        return drawn

    # All is checked first, so that a mistake shows before the long work.
    if is_led:
        random_starts(controller)
        require_count("samples", samples, 1, MAX_SAMPLED_VEHICLES // count)
        require_positive("start_horizon", start_horizon)
        require_horizon(start_horizon, "start_horizon")
    require_non_negative("real_lags", np.array(0.0 if real_lags is None else real_lags))
    require_delay("real_delay", np.array(real_delay or 0.0))
    unseen = None
    if held_out:
        own = None if learn_potential else (derive, floor, is_derived)
        unseen = _held_out(controller, scenarios, held_out, own)

    problem: dict[str, Any] = {
        "bounds": bounds,
        "objective": objective,
        "spread": spread,
        "over": over,
        "backend": backend,
    }
    problem |= {
        "min_spacing": floor,
        "max_spacing": max_spacing,
        "max_acceleration": max_acceleration,
    }
    car = problem | {"lags": real_lags, "delay": real_delay, "limits": real_limits}
    car["compensate"] = bool(compensate)
    if learn_potential:
        car["bounds"] = {**bounds, **SHAPE_BOUNDS, **bounds, "scale": (1.0, 1.0)}
    effort: Any = {"starts": starts, "steps": steps, "seed": seed, "progress": progress}

    with RealCarStep(scenarios, car if real_car else None) as step:
        step.prepare(with_splines(controller) if learn_potential else controller)
        best = tune(
            controller,
            scenarios,
            learn_potential=learn_potential,
            held_out=unseen,
            **effort,
            **problem,
        )
        step.start(best.controller, seed)
        checked = stages = hardest = None
        if is_led:
            checked = monte_carlo(
                best.controller,
                random_starts(best.controller),
                samples,
                horizon=start_horizon,
                seed=seed,
                backend=backend,
            )
            hardest = hardest_first(best.after, scenarios)
            stages = _in_the_given_car(controller, best, hardest, (spread or [{}])[-1], backend)
            for early in step.cars(best.parameters):
                costs_of(early, best.after, hardest[:1], backend)  # It compiles during the wait.
        tried = step.finish()

    if tried is not None and tried.recommended_car is not None and best.held_out is not None:
        posed = {**problem, "spread": tried.cases, "survive": True}
        search = held_back(
            tried.recommended_car, unseen, as_sweep(controller, scenarios, True), posed
        )
        rows = judged_behind(search, unseen, {"real_car": tried.recommended_car})
        every = pd.concat([best.held_out, rows], ignore_index=True)
        remember(with_rows := dataclasses.replace(best, held_out=every), origin_of(best))
        best = with_rows
    warnings = cautions_of(best, tried and tried.gamma) | (
        real_car_cautions(tried) if tried else {}
    )
    if stages is None or hardest is None:
        return Recommendation(best, tried, None, None, {}, None, None, warnings)
    if tried is not None:
        stages["in_real_car"] = costs_of(tried.car, tried.found, hardest, backend)
        if (tuned := tried.tuning) is not None and tuned.feasible:
            stages["real_car"] = costs_of(tuned.controller, tuned.after, hardest, backend)
    measured = measured_costs(controller, scenarios)
    costs = ({"measured": measured} if measured else {}) | {
        name: x for name, (x, _) in stages.items()
    }
    runs = {name: run for name, (_, run) in stages.items() if run is not None}
    others = other_set_speeds(best.controller, scenarios, floor, backend)
    return Recommendation(best, tried, checked, costs, runs, hardest[0], others, warnings)


def _ramped(given: Any, cruise: float | None = None) -> Any:
    return (
        Scenario.from_recording(given, reference_speed=cruise)
        if isinstance(given, Recording)
        else given
    )


def _in_the_given_car(
    given: AbstractController,
    best: Tuning,
    scenarios: list[Scenario],
    member: Mapping[str, float],
    backend: str,
) -> dict[str, tuple[Costs, Run | None]]:
    """The costs before and after tuning. With a spread, the runs are those of one `member`."""
    stages = {
        "before": (admitting(given, best.parameters), best.before),
        "after": (best.controller, best.after),
    }
    return {
        name: costs_of(with_parameters(admitting(law, member), **member), found, scenarios, backend)
        for name, (law, found) in stages.items()
    }


def _named(given: Any, name: str) -> Scenario:
    return replaced(
        given if isinstance(given, Scenario) else Scenario(leader=given), name=str(name)
    )


def _held_out(
    controller: AbstractController, scenarios: list[Scenario], given: Any, own: Any
) -> dict[str, Any]:
    """The given leaders with their `own` settings; or with none, and then the usual leaders."""
    if not isinstance(given, Mapping) or scenarios[0].leader is None:
        raise ValueError("held_out must map names to recordings or leaders, and a ring takes none.")
    is_fixed = own is None and set_speed(controller) is None
    cruise = cruising_speed(controller, scenarios[0]) if is_fixed else None
    leaders = {name: _ramped(x, cruise) for name, x in given.items()}
    for name, leader in leaders.items():
        try:
            if own and getattr(leader, "recording", None):
                leader = leaders[name] = _with_settings(leader, controller, *own)
            resolved = resolve(controller, [leader], scenarios[0].vehicles, keep_settings=True)
            as_sweep(controller, resolved.scenarios, True)
        except ValueError as error:
            raise ValueError(
                f"The held-out {name} does not suit this controller: {error}"
            ) from None
    if own:
        return leaders
    return leaders | other_leaders(controller, as_sweep(controller, scenarios, True))


def _with_settings(
    scenario: Scenario, controller: Any, derive: Any, floor: float | None, is_derived: bool
) -> Scenario:
    """Its floor counts from that of the tuning."""
    (found,), own = with_own_settings([scenario], controller, derive, floor, is_derived)
    raised = {FLOOR: own - floor} if own and floor else {}
    return replaced(found, _settings=tuple((dict(found._settings) | raised).items()))
