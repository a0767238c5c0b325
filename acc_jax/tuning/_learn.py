"""Shape the potential with the gains, and judge it behind leaders that it was not tuned on."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

from .._core._checks import replaced
from ..laws._base import AbstractController, speed_limit
from ..laws._entry import as_controller
from ..laws._potential import AbstractPotential
from ..laws._spline_potential import SplinePotential
from ..scenarios._leaders import Sinusoid, SpeedProfile
from ..scenarios._platoon import Platoon
from ..scenarios._sweeps import Sweep
from ..vehicles._fleet import Fleet, distinct, fleet_of, own_vehicles
from ._box import as_box
from ._held_out import labels_of, name_of_wave, outcomes, unseen
from ._pose import default_bounds, pose
from ._search import Search
from ._tune_result import Learning, Tuning

SHAPE_BOUNDS = {"scale": (0.01, 100.0), "log_stiffness": (-4.0, 4.0)}
STAGES = ("given", "scaled", "learned")

_OTHER_OMEGAS = (0.1, 0.25, 0.5, 1.0)
_OTHER_SIZES = (0.6, 1.2)
_SOLVER_ERROR = 1e-6
ALL_STEPS = 4
"""In units of `steps`: one for the gains, one with the scale, and the rest with the shape."""


def learned(
    controller: AbstractController,
    leaders: Any,
    held_out: Any,
    problem: dict[str, Any],
    steps: int,
    minimise: Callable[..., Tuning],
) -> Tuning:
    """Tune the gains, then also the scale, and then also the shape, each from the last result."""
    controller = as_controller(controller)
    asked = default_bounds(controller) if problem["bounds"] is None else problem["bounds"]
    as_box(shapeable := with_splines(controller), asked)
    gains = {name: pair for name, pair in asked.items() if name not in SHAPE_BOUNDS}
    whole = {**gains, **SHAPE_BOUNDS, **asked}
    if not gains:
        raise ValueError(
            "bounds must name a gain too, besides the shape of the potential. To hold that gain "
            "at one value, give it equal low and high bounds."
        )
    boxes = gains, gains | {"scale": whole["scale"]}, whole

    def posed(law: AbstractController, bounds: Any) -> Any:
        return pose(law, leaders, **problem | {"bounds": bounds})

    # All are posed first, so that a mistake shows before the long work.
    _, seen = posed(shapeable, boxes[1])
    if held_out is None:
        held_out = other_leaders(seen.cases.controller, seen.sweep)

    def held_back(law: AbstractController, bounds: Any) -> Search:
        return unseen(law, held_out, seen.sweep, problem | {"bounds": bounds})

    held_back(shapeable, boxes[1])

    def after(earlier: Tuning, bounds: Any, *effort: Any, **more: Any) -> Tuning:
        stage = posed(with_splines(earlier.controller), bounds)
        found = minimise(*stage, *effort, **more)
        # The search solves roughly, and so may take a point at the edge of ringing for a good one.
        is_worse = not found.feasible or found.objective > earlier.objective
        return minimise(*stage, [{}], 1, **more) if earlier.feasible and is_worse else found

    given = minimise(*posed(controller, boxes[0]))
    if problem["max_acceleration"] is None and given.feasible:
        peak = float(given.after.peak_acceleration.max())
        problem = problem | {"max_acceleration": peak * (1 + _SOLVER_ERROR)}
    scaled = after(given, boxes[1], done=steps)
    # The shape can stand in for the scale, which is held so that unvisited spacings keep theirs.
    held = boxes[2] | {"scale": (scaled.parameters["scale"],) * 2}
    best = after(scaled, held, _best_starts(scaled), (ALL_STEPS - 2) * steps, done=2 * steps)

    tunings, rows = dict(zip(STAGES, (given, scaled, best), strict=True)), []
    for (name, found), bounds in zip(tunings.items(), (boxes[0], boxes[1], boxes[1]), strict=True):
        own = posed(found.controller, bounds)[1]
        for is_held_out, case in ((True, held_back(found.controller, bounds)), (False, own)):
            labels = labels_of(case.sweep, held_out if is_held_out else None)
            columns = {"potential": name, "held_out": is_held_out, "leader": labels}
            rows.append(pd.DataFrame(columns | outcomes(case, case.cases.controller)))
    controllers = {name: x.controller for name, x in tunings.items()}
    learning = Learning(
        controllers, pd.concat(rows, ignore_index=True), problem["max_acceleration"]
    )
    return dataclasses.replace(
        best, before=given.before, start_objective=given.start_objective, learning=learning
    )


def with_splines(controller: AbstractController) -> AbstractController:
    """The same vehicles, with a spline in place of each potential that is not one."""
    if (count := own_vehicles(controller)) is not None:
        members, order = distinct(fleet_of(controller, count))
        changed: Any = Fleet([_with_spline(member) for member in members], order)
    else:
        changed = _with_spline(controller)
    if not potentials_of(changed):
        raise ValueError(
            f"learn_potential needs a law with a field that is an AbstractPotential, and this "
            f"{type(controller).__name__} has none."
        )
    return changed


def _is_potential(part: Any) -> bool:
    return isinstance(part, AbstractPotential)


def potentials_of(controller: AbstractController) -> list[AbstractPotential]:
    count = own_vehicles(controller)
    members = [controller] if count is None else distinct(fleet_of(controller, count))[0]
    return list(filter(_is_potential, jax.tree.leaves(members, is_leaf=_is_potential)))


def _with_spline(vehicle: AbstractController) -> AbstractController:
    def spline(part: Any) -> Any:
        is_other = _is_potential(part) and not isinstance(part, SplinePotential)
        return SplinePotential.like(part) if is_other else part

    return jax.tree.map(spline, vehicle, is_leaf=_is_potential)


def _best_starts(scaled: Tuning) -> list[dict[str, float]]:
    """The result, and the best point of another start, which may lie in another valley."""
    names = [name for name in scaled.parameters if name in scaled.history]
    ends = scaled.history.sort_values(["violation", "objective"]).drop_duplicates("start")
    return [{}, *ends[names].iloc[1:2].to_dict("records")]  # pyright: ignore[reportReturnType]


def other_leaders(controller: AbstractController, sweep: Sweep) -> Any:
    """Other frequencies at other amplitudes, and a dip. On a ring, other spacings."""
    groups = [batch.rows for batch in sweep.batches]
    if isinstance(starts := groups[0], Platoon):
        spacing = np.concatenate([1.05 * starts.spacing, 1.15 * starts.spacing])
        return replaced(starts, spacing=spacing, speed=np.tile(starts.speed, (2, 1)))
    first, least, greatest = map(np.concatenate, zip(*(x.outline for x in groups), strict=True))
    cruise, size = first[0], np.maximum(first - least, greatest - first).max()
    room = min(cruise, float(speed_limit(controller)) - cruise)
    omegas = np.array(_OTHER_OMEGAS)
    if waves := [x.leader.omega for x in groups if isinstance(x.leader, Sinusoid)]:
        own = np.unique(np.concatenate(waves))
        omegas = np.r_[0.8 * own[0], np.sqrt(own[1:] * own[:-1]), 1.25 * own[-1]]
    sizes = np.unique(np.minimum(size * np.array(_OTHER_SIZES), 0.999 * room))
    leaders: dict[str, Any] = {
        name_of_wave(-a, w): Sinusoid(cruise, -a, w) for a in sizes[sizes > 0] for w in omegas
    }
    dip = cruise - min(size, cruise)
    leaders[f"{cruise - dip:.3g} m/s slower for 10 s"] = SpeedProfile(
        [0, 3, 13, 16], [cruise, dip, dip, cruise]
    )
    return leaders
