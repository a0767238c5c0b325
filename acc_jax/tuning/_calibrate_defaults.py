"""The law's settings and the bounds that a fit has unless its user gives others."""

from collections.abc import Mapping
from typing import Any

from .._core._notices import warn
from ..laws._base import AbstractController, Traits
from ..laws._bidirectional import Bidirectional
from ..laws._parameters import has_parameter, parameters
from ..recordings._recording import Recording
from ..studies._paper_defaults import suited_controller
from ..vehicles._fleet import own_vehicles, parts_of
from ..vehicles._imperfect import admitting

_TIMING_BOUNDS = {"lag": (0.0, 3.0), "delay": (0.0, 2.0)}


def settings_to_fit(recording: Recording) -> Bidirectional:
    """The paper's law as it suits a recording, from which a named law takes its settings."""
    settings = recording.settings()
    suited = {x: settings[x].value for x in ("v_max", "L", "lam")}
    # Until it is fitted, any v* will do, and this one is valid even if the leader stands still.
    return suited_controller(recording, v_star=0.5 * suited["v_max"], **suited)


def default_fit_bounds(vehicle: AbstractController) -> dict[str, tuple[float, float]]:
    parts = parts_of(vehicle)
    return Traits(parts.laws.shared[0]).fit_bounds | (_TIMING_BOUNDS if parts.body else {})


def changed_bounds(
    controller: AbstractController, bounds: Any, changes: Any, lag_and_delay: bool
) -> Any:
    """The bounds to fit within; None if each law of a fleet keeps its own."""
    if not isinstance(changes, Mapping):
        raise ValueError(
            f"extra_bounds must map names to (low, high) or to None, but it is {changes!r:.80}."
        )
    if bounds is not None and not (bounds and isinstance(bounds, Mapping)):
        return bounds  # `as_box` says what is wrong.
    if bounds is None and own_vehicles(controller):
        if not changes and not lag_and_delay:
            return None
        if all(x is None for x in changes.values()):
            raise ValueError(
                "With a fleet, holding a parameter fixed or fitting the lag and the delay needs "
                "bounds (--bound) for each of its laws' parameters to fit."
            )
    elif bounds is None:
        bounds = default_fit_bounds(controller)
    whole = {**(bounds or {})}
    whole |= {k: x for k, x in _TIMING_BOUNDS.items() if lag_and_delay and k not in whole}
    for name in (name for name, x in changes.items() if x is None):
        # A misspelt name would leave its parameter free.
        if not has_parameter(admitting(controller, [name]), name):
            warn("unused_bound", f"The controller has no parameter {name!r} to hold fixed.")
    if not (free := {name: x for name, x in {**whole, **changes}.items() if x is not None}):
        raise ValueError(
            "Name the parameters to fit with bounds, as in --bound NAME=LOW,HIGH; choose from "
            f"{', '.join(parameters(controller))}."
        )
    return free
