"""What a study was given, in words and for the record."""

import collections
import contextlib
import string
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .._core._origin import origin_of
from .._core._text import count
from ..laws._base import AbstractController
from ..laws._entry import as_controller
from ..laws._parameters import parameters
from ..laws._wrapper import name_with_wrappers
from ..scenarios._events import CutIn, Events, as_events
from ..scenarios._leaders import Sinusoid
from ..scenarios._platoon import Platoon
from ..scenarios._recorded_leaders import lead_in
from ..scenarios._resolve import one_by_one, resolve
from ..scenarios._scenario import Scenario
from ..vehicles._body import imperfections
from ..vehicles._fleet import as_fleet, distinct, fleet_of, parts_of
from ..vehicles._storage import to_plain
from ..workflows._usual import settings_in_use
from ._contents import Contents
from ._recording import credit

_MOST_LISTED = 8
_MOST_RECORDED = 1000
_KEYWORDS = ("initial", "horizon", "events", "reference_speed")
_SETTINGS = {
    "v_star": "Set speed v* (m/s)",
    "v_max": "Speed limit v_max (m/s)",
    "L": "Length L (m)",
    "lam": "Interaction spacing λ (m)",
    "min_spacing": "Spacing floor (m)",
}


def plain_inputs(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A study's arguments in a form that JSON takes."""
    return {name: _plain(x) for name, x in arguments.items() if name != "progress"}


def _plain(value: Any) -> Any:
    if isinstance(value, AbstractController):
        with contextlib.suppress(ValueError):
            return to_plain(value)
    if isinstance(value, Mapping):
        return {str(name): _plain(x) for name, x in value.items()}
    if isinstance(value, list | tuple) and len(value) <= _MOST_RECORDED:
        return list(map(_plain, value))
    if hasattr(value, "__array__") and np.asarray(value).size <= _MOST_RECORDED:
        return np.asarray(value).tolist()
    is_plain = isinstance(value, bool | int | float | str | None)
    return value if is_plain else " ".join(repr(value).split())[: 10 * _MOST_RECORDED]


def arguments_of(result: Any) -> dict[str, Any]:
    """Those of the study that made a result, for a report that cannot do without them."""
    if not (arguments := origin_of(result).arguments):
        raise ValueError(
            f"The inputs of this {type(result).__name__} are unknown, so it has no report. Give "
            "acc.report the very object that the study returned, and not a copy or a part."
        )
    return arguments


def controller_of(result: Any) -> AbstractController | None:
    given = origin_of(result).arguments.get("controller")
    return None if given is None else as_controller(given)


def scenarios_of(result: Any, name: str) -> list[Scenario]:
    """Those of the study's argument `name`, resolved, with one for each run; if they are known."""
    if not (given := origin_of(result).arguments):
        return []
    given = given | given.get("options", {})
    keywords = {x: given[x] for x in _KEYWORDS if x in given}
    return one_by_one(
        resolve(
            given["controller"], given[name], given.get("vehicles"), keep_settings=True, **keywords
        ).scenarios
    )


def introduce(
    controller: AbstractController | None,
    scenarios: list[Scenario],
    report: Contents,
    min_spacing: float | None = None,
    main: bool = False,
    drawn: Collection[str] = (),
) -> None:
    """The controller, and for a recording its source, its warnings and its settings."""
    if controller is not None:
        report.say(f"Controller: {describe(controller, drawn)}", main)
    for scenario in scenarios:
        if (recording := scenario.recording) is None:
            continue
        credit(recording, scenario.name, report, len(scenarios) > 1)
        report.say(
            "The leader ramps from v* into the recording, and back to v* after it, at 1 m/s². "
            f"The first ramp takes {float(lead_in(scenario.leader)):.3g} s. Events count their "
            "time from the end of that ramp.",
            main=bool(scenario.events),
        )
    if rows := [(x.name, dict(x._settings)) for x in scenarios if x._settings]:
        names = [name for name in _SETTINGS if name in rows[0][1]]
        own = [(name, *(x[key] for key in names)) for name, x in rows]
        header = ["Recording", *(_SETTINGS[name] for name in names)]
        report.table("Each recording's own settings", header, own, False)
        report.inputs["recording_settings"] = dict(rows)
    if controller is not None and len(scenarios) == 1 and scenarios[0].recording is not None:
        settings = settings_in_use(scenarios[0], controller, min_spacing)
        shown = {k: x for k, x in settings.items() if k != "min_spacing" or min_spacing is not None}
        rows = [(_SETTINGS[name], *setting) for name, setting in shown.items()]
        report.table(
            f"Settings for {scenarios[0].name}", ["Setting", "Value", "Origin"], rows, False
        )
        report.inputs["settings"] = {name: x._asdict() for name, x in shown.items()}


def events_of(result: Any, name: str) -> Events:
    """The study's argument `events`, or else those of any scenario in its argument `name`."""
    given = origin_of(result).arguments
    events = given.get("events")
    return as_events(getattr(given.get(name), "events", None) if events is None else events)


def list_events(events: Events, report: Contents, drawn: Collection[str] = ()) -> None:
    """`drawn` has the names in `vary`, whose given values no run uses."""
    if not events or "events" in drawn:
        return

    def told(at: int, event: Any) -> str:
        def value(name: str, form: str, otherwise: str) -> str:
            is_drawn = f"events.{at}.{name}" in drawn
            return otherwise if is_drawn else form.format(float(getattr(event, name)))

        when = value("time", "at {:g} s", "at a random time")
        if not isinstance(event, CutIn):
            return f"{when} {value('vehicle', 'vehicle {:g}', 'a random vehicle')} cuts out"
        return (
            f"{when} a vehicle cuts in {value('gap', '{:g} m', 'a random gap')} ahead of "
            f"{value('ahead_of', 'vehicle {:g}', 'a random vehicle')}, "
            f"at {value('speed', '{:g} m/s', 'a random speed')}"
        )

    shown = [told(*x) for x in enumerate(events[:_MOST_LISTED])]
    more = [f"and {len(events) - _MOST_LISTED} more"] * (len(events) > _MOST_LISTED)
    report.say(f"Events: {'; '.join(shown + more)}.")


def situation(scenario: Scenario) -> str:
    """The scenario in words that follow "5 vehicles"."""
    start = scenario.initial
    if scenario.recording is not None:
        return f"behind {scenario.name or 'a recording'}"
    if isinstance(scenario.leader, Sinusoid):
        return f"behind a sinusoid of {float(scenario.leader.omega):g} rad/s"
    if isinstance(start, Platoon) and start.speed.ndim > 1:
        return f"from {count(start.speed[..., 0].size, 'random start')}"
    if scenario.name is not None:
        return f"in {scenario.name}"
    return "from the given start" if scenario.leader is None else "behind the given leader"


def describe(controller: Any, drawn: Collection[str] = ()) -> str:
    """A law and its parameters on one line, or a fleet's vehicles. `drawn` ones get no value."""
    if "controller" in drawn:
        return "drawn at random"
    parts = parts_of(controller)
    if parts.vehicles is not None:
        members, order = distinct(fleet_of(controller, parts.vehicles))
        briefs = [
            name_with_wrappers(x.law) + f" ({describe_car(x, drawn)})".replace(" (ideal)", "")
            for x in members
        ]
        if len(set(briefs)) > _MOST_LISTED:
            briefs = [name_with_wrappers(x.law) for x in members]
        counts = collections.Counter(briefs[at] for at in order)
        return f"A fleet of {parts.vehicles}: " + "; ".join(f"{n} × {x}" for x, n in counts.items())
    law = parts.laws.shared[0]
    values = ", ".join(_setting(name, x, drawn) for name, x in parameters(law).items())
    return f"{name_with_wrappers(law)}: {values}" + (
        "" if law is controller else f"; car: {describe_car(controller, drawn)}"
    )


def describe_car(car: AbstractController, drawn: Collection[str] = ()) -> str:
    """All that is not ideal."""
    parts = parts_of(car)
    shown = {"length": parts.length} if parts.length else {}
    shown |= imperfections(body) if (body := as_fleet(car).body) else {}
    shown.pop("seed", None)
    limits = vars(shown.pop("limits")) if "limits" in shown else {}
    shown |= {
        f"{name} limit": x for name, x in limits.items() if x is not None and x < float("inf")
    }
    return ", ".join(_setting(name, x, drawn) for name, x in shown.items()) or "ideal"


def _setting(name: str, value: Any, drawn: Collection[str]) -> str:
    # A parameter goes by its own name or by a path that ends in that name. A path that starts
    # with a number draws for some vehicles only, and the others keep the value.
    own = "." + name.removesuffix(" limit")
    paths = (f".{x}" for x in drawn if not x.startswith(("leader.", "events.", *string.digits)))
    is_drawn = any(x.endswith(own) or own.endswith(x) for x in paths)
    return f"{name} drawn at random" if is_drawn else f"{name} = {float(value):.4g}"
