"""The one way from what a study is given to a checked fleet and checked scenarios."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._core._checks import on_host, replaced, require_count
from ..laws._base import AbstractController, set_speed
from ..laws._entry import as_controller
from ..vehicles._fleet import MAX_VEHICLES, as_fleet, own_vehicles, require_vehicles
from ..vehicles._model import FleetModel
from ..vehicles._sampling_checks import check_sampling
from ._cautions import tell_of_late_events
from ._events import event_time, last_vehicle, require_possible
from ._leaders import LeaderLike, Sinusoid, as_leader, lawful_leader, sweep_shape
from ._platoon import Platoon, require_admissible
from ._recorded_leaders import RecordedProfile
from ._samplers import AbstractSampler
from ._scenario import Scenario, as_set_in, count_of, steady_start, usual_horizon

USUAL_VEHICLES = 5

ScenarioLike = Scenario | Platoon | LeaderLike
ScenariosLike = ScenarioLike | Sequence[ScenarioLike]


class Resolved(NamedTuple):
    """Each scenario has its number of vehicles, and a leader that suits the controller.

    Attributes:
        controller: in the user's own form, whose parameters have names.
        fleet: the same, in the one form that the solvers take.
    """

    controller: AbstractController
    fleet: FleetModel
    scenarios: list[Scenario]


def resolve(
    controller: Any,
    given: Any,
    vehicles: int | None = None,
    *,
    keep_settings: bool = False,
    **keywords: Any,
) -> Resolved:
    """Check a study's controller against its scenarios.

    Args:
        controller: a law, a vehicle or a fleet.
        given: a `Scenario`, a leader, a starting `Platoon`, None, or a list of those.
        vehicles: the study's own argument of that name.
        keep_settings: whether the study gives the law each scenario's own settings.
        keywords: any of the study's arguments `initial`, `horizon`, `leader`, `events` and
            `reference_speed`. One that is not None takes the place of the scenario's own.
    """
    controller = as_controller(controller)
    members = given if isinstance(given, list | tuple) else [given]
    if not members:
        raise ValueError("The list of leaders or scenarios is empty; the number of leaders is 0.")
    asked = Scenario(vehicles=vehicles, **keywords)
    changes = {name: getattr(asked, name) for name, x in keywords.items() if x is not None}
    if vehicles is not None:
        changes["_vehicles"] = asked._vehicles
    scenarios, behind = [], None
    for member in members:
        if isinstance(member, Platoon | AbstractSampler | None):
            member = Scenario(member)
        if isinstance(member, Scenario):
            member = replaced(member, **changes, _settings=member._settings * keep_settings)
            scenarios.append(_checked(as_set_in(member, controller), member))
        else:
            # Bare leaders share all else, so a long list of them is checked once.
            leader = as_leader(member)
            behind = behind or _checked(controller, replaced(asked, leader=leader))
            scenarios.append(replaced(behind, leader=leader))
    check_sampling(fleet := as_fleet(controller))
    return Resolved(controller, fleet, scenarios)


def _checked(controller: AbstractController, scenario: Scenario) -> Scenario:
    initial, vehicles, leader = scenario.initial, scenario._vehicles, scenario.leader
    if isinstance(initial, Platoon):
        require_admissible(controller, initial)
    if (own := getattr(initial, "vehicles", None)) is not None and vehicles not in (None, own):
        raise ValueError(f"vehicles is {vehicles}, but the initial platoon has {own} vehicles.")
    recorded = scenario.recording and len(scenario.recording.vehicles)
    usual = recorded if recorded and recorded > 1 else USUAL_VEHICLES
    vehicles = own or vehicles or own_vehicles(controller) or usual
    if not isinstance(initial, AbstractSampler) or own is not None:
        require_vehicles(controller, require_count("vehicles", vehicles, 2, MAX_VEHICLES))
    if isinstance(leader, RecordedProfile):
        usual = leader.cruise if scenario.reference_speed is None else scenario.reference_speed
        leader = leader.ramped(set_speed(controller, usual))
    require_possible(controller, scenario.events, vehicles, leader is not None)
    last = last_vehicle(scenario.events, vehicles, event_time(scenario.horizon, leader))
    return replaced(scenario, _last=last, _vehicles=vehicles, leader=leader)


def resolve_one(
    controller: Any, given: Any, vehicles: int | None = None, **keywords: Any
) -> tuple[AbstractController, FleetModel, Scenario]:
    controller, fleet, (scenario,) = resolve(controller, [given], vehicles, **keywords)
    return controller, fleet, scenario


def ready_to_run(controller: AbstractController, scenario: Scenario) -> Scenario:
    """A resolved scenario with a horizon, a start, and one leader that keeps to (5.2)."""
    leader, initial, horizon = scenario.leader, scenario.initial, scenario.horizon
    horizon = usual_horizon(leader) if horizon is None else horizon
    leader = lawful_leader(controller, leader, horizon)
    if isinstance(initial, AbstractSampler):
        raise ValueError(
            "Only monte_carlo and collision_probability draw starts from a sampler; give this "
            "study a Platoon."
        )
    tell_of_late_events(scenario.events, leader, horizon)
    if initial is None:
        initial = steady_start(controller, count_of(scenario), leader)
    return replaced(scenario, initial=initial, horizon=horizon, leader=leader)


def one_by_one(scenarios: list[Scenario]) -> list[Scenario]:
    """A scenario for each sinusoid of any sweep, and a name for each that has none."""
    single = []
    for scenario in scenarios:
        if (shape := () if scenario.leader is None else sweep_shape(scenario.leader)) == ():
            single.append(scenario)
            continue
        waves = on_host(scenario.leader)
        for at in np.ndindex(shape):
            single.append(
                replaced(
                    scenario, leader=jax.tree.map(lambda x, at=at: x[(*at, ...)], waves), name=None
                )
            )
    waves = [on_host(x.leader) for x in single if isinstance(x.leader, Sinusoid)]
    varied = [
        name for name in ("amplitude", "mean") if len({float(getattr(x, name)) for x in waves}) > 1
    ]

    def usual(scenario: Scenario, number: int) -> str:
        if isinstance(wave := scenario.leader, Sinusoid):
            more = (f"{'about ' * (x == 'mean')}{float(getattr(wave, x)):g} m/s" for x in varied)
            return ", ".join([f"{float(wave.omega):g} rad/s", *more])
        kind = "start" if wave is None else "leader" if scenario.recording is None else "recording"
        return f"{kind} {number}" if single[1:] else f"the {kind}"

    return [replaced(x, name=x.name or usual(x, at)) for at, x in enumerate(single, 1)]


def is_list_of_scenarios(given: Any) -> bool:
    return isinstance(given, list | tuple) and any(isinstance(x, Scenario) for x in given)


def for_each(study: Callable[..., Any], name: str, arguments: dict[str, Any]) -> Any:
    """A list of a study's results, one for each scenario of its argument `name`."""
    return [study(**arguments | {name: member}) for member in arguments[name]]


def for_each_recording(
    study: Callable[..., Any], name: str, laws: str, arguments: dict[str, Any]
) -> dict[str, Any]:
    """A study's results by name, one for each recording of its argument `name`.

    Its argument `laws` may be a function of the recording.
    """
    if not (recordings := arguments[name]):
        raise ValueError(f"{name} must have at least one recording, but it is empty.")
    found, tell = {}, arguments["progress"]
    for at, (key, member) in enumerate(recordings.items()):
        part = tell and (
            lambda done, total, at=at: tell(at * total + done, len(recordings) * total)
        )
        try:
            own = {name: member, laws: suited(arguments[laws], member), "progress": part}
            found[str(key)] = study(**arguments | own)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    return found


def suited(laws: Any, given: Any) -> Any:
    """The laws themselves, or what a function gives for this recording."""
    if not callable(laws) or isinstance(laws, AbstractController | type):
        return laws
    return laws(getattr(given, "recording", None) or given)
