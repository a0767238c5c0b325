"""Whether the followers have stopped following, which gives a low γ that is no damping."""

import math
from typing import Any

import numpy as np

from .._core._checks import on_host
from ..laws._base import AbstractController, set_speed, speed_limit
from ..laws._parameters import has_parameter
from ..scenarios._equilibrium import cruising_spacing
from ..scenarios._events import CutOut
from ..scenarios._leaders import Sinusoid
from ..scenarios._scenario import start_of
from ..scenarios._sweeps import Sweep
from ..solve._status import Status
from ..vehicles._fleet import as_fleet
from ._factors import Amplification

_SECONDS_BEHIND = 4.0
"""A wave opens a gap by less than the leader drives in this time."""


def left_behind(controller: AbstractController, sweep: Sweep, found: Amplification) -> str | None:
    """A warning, if some gap of the runs of this sweep has opened by more than a wave would."""
    fleet, usual, top = on_host(as_fleet(controller)), 0.0, 0.0
    for scenario, leaders in sweep.batches:
        cruise: Any = np.unique(set_speed(fleet, leaders.outline.first_speed))
        spacing = (
            cruising_spacing(fleet, cruise, sweep.vehicles)
            if scenario.initial is None
            else start_of(scenario).spacing
        )
        # A vehicle that leaves the lane opens a gap too.
        leavers = sum(isinstance(x, CutOut) for x in scenario.events)
        spacing = (leaders.settings or {}).get("lam", spacing)
        usual = max(usual, float(np.max(np.asarray(spacing))) * (1 + leavers))
        top = max(top, float(np.max(leaders.outline.greatest_speed)))
    solved = np.asarray(found.status) == Status.OK
    widest = float(np.nanmax(np.asarray(found.max_spacing)[solved], initial=0.0))
    if not widest - usual > _SECONDS_BEHIND * top:
        return None
    text = (
        f"The followers are left behind: a spacing opens to {widest:,.0f} m, so a low γ does not "
        "mean that they damp the wave. "
    )
    if not has_parameter(controller, "v_star"):
        return text + f"The law does not keep up with {top:.3g} m/s, so raise its set speed."
    v_star = math.ceil(top)
    v_max = math.ceil(max(1.1 * v_star, min(float(speed_limit(controller)), 1e3)))
    first = sweep.batches[0].rows.leader
    wave = f" --mean-speed {float(first.mean[0]):g}" if isinstance(first, Sinusoid) else ""
    return text + (
        "The followers do not chase a leader that is faster than their set speed v*, and this "
        f"leader reaches {top:.3g} m/s. To make them follow, set v* to {v_star} and v_max to "
        f"{v_max} m/s; a command takes --v-star {v_star} --v-max {v_max}{wave}"
    )
