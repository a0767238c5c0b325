"""`stress`: the margins of a controller, a map of two of them, and its worst leader."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._core._checks import replaced, require_count
from .._core._origin import chose, study
from .._core._readable import Readable
from ..backends._blocks import Progress
from ..laws._base import AbstractController, set_speed
from ..laws._entry import as_controller
from ..recordings._recording import Recording
from ..scenarios._resolve import ScenarioLike, ready_to_run, resolve_one
from ..scenarios._samplers import AbstractSampler
from ..scenarios._scenario import Scenario, count_of, start_of
from ..studies._grid import MAX_SIDE
from ..studies._margins import RANGES, Margin, Margins, margins, usual_ranges
from ..studies._margins_map import SafetyMap, safety_map
from ..studies._paper_defaults import example_1_starts, section_5_leaders, suited_controller
from ..studies._survival import digital_laws
from ..studies.ensemble._draw import draw
from ..tuning._box import MAX_STARTS
from ..tuning._descent import MAX_STEPS
from ..tuning._worst_case import WorstCase, manoeuvres, worst_case

_OBJECTIVES = {"spacing": "spacing", "gamma": "speed"}
_MANOEUVRE = {
    "speed_range": None,
    "acceleration": 2.0,
    "braking": 3.5,
    "duration": 20.0,
    "pieces": 10,
}


class Stress(Readable):
    """How much a controller can take.

    Attributes:
        margins: the longest lag, delay and period, and the weakest brakes, with which it is safe.
        map: the outcome over a grid of two of those imperfections.
        worst_case: the worst leader that a search found; None if that search was skipped.
        scenario: the scenario of the margins and the map, with its start and its horizon.
    """

    margins: Margins
    map: SafetyMap
    worst_case: WorstCase | None
    scenario: Scenario


@study
def stress(
    controller: AbstractController | None = None,
    scenario: ScenarioLike | AbstractSampler | int | None = None,
    *,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    resolution: float = 0.01,
    map_axes: Sequence[str] = ("lag", "delay"),
    map_size: int = 20,
    worst: str | None = "spacing",
    worst_options: Mapping[str, Any] | None = None,
    samples: int = 16,
    seed: int = 0,
    progress: Progress | None = None,
    backend: str = "auto",
) -> Stress:
    """Find a controller's safety margins, map two of them, and seek its worst leader.

    This is `acc-jax stress`: `margins`, `safety_map` and `worst_case` in a row.

    Args:
        controller: the law, the vehicle or the fleet. By default the paper's law of Section 5, or
            behind a recording that law with the recording's `settings`.
        scenario: a `Scenario`, a leader, a `Recording`, or a sampler of random starts. A number of
            vehicles gives random starts like those of the paper's Example 1. By default it is the
            paper's sinusoid at 0.25 rad/s.
        ranges: the (low, high) to scan for any of "lag", "delay", "period" and "braking". The
            others keep the ranges that `margins` has by default.
        resolution: how finely to find each margin, as a share of it.
        map_axes: the two of those four names over which to draw the map.
        map_size: the number of cells along each side of the map.
        worst: what the worst leader makes worse: "spacing" or "gamma". None skips that search.
        worst_options: keyword arguments for `worst_case`, such as `braking` and `steps`.
        samples: the number of starts to draw from a sampler.
        seed: for those starts and for the search.
        progress: called with the number of runs of a batch that are done, and their number.
        backend: "native" or "xla". By default the faster one that can do the job.

    Returns:
        A `Stress`.

    Example:
        >>> import acc_jax as acc
        >>> stop = acc.Scenario.emergency_stop(acc.IDM(), 2, speed=20)
        >>> found = acc.stress(acc.IDM(), stop, resolution=0.2, map_size=2, worst=None)
        >>> 0.5 < found.margins["delay"].safe < 2
        True
    """
    if isinstance(scenario, Recording):
        scenario = Scenario.from_recording(scenario)
    if controller is None:
        controller = suited_controller(getattr(scenario, "recording", None))
    controller = as_controller(controller)
    if isinstance(scenario, int):
        scenario = example_1_starts(controller, scenario)
    *_, case = resolve_one(
        controller, section_5_leaders(controller, [0.25])[0] if scenario is None else scenario
    )
    seed, vehicles = require_count("seed", seed, 0, 2**64 - 1), count_of(case)
    if isinstance(case.initial, AbstractSampler):
        drawn = np.arange(require_count("samples", samples, 1, 4096))
        case = replaced(case, initial=draw(case.initial, seed, drawn, vehicles))
    case, scanned = ready_to_run(controller, case), usual_ranges(controller) | dict(ranges or {})

    # All is checked first, so that a mistake shows before the long work.
    require_count("map_size", map_size, 2, MAX_SIDE)
    axes = [name for name in RANGES if name in scanned]
    if len(map_axes) != 2 or len(set(map_axes) & set(axes)) != 2:
        raise ValueError(f"map_axes must be two of {', '.join(axes)}, but it is {map_axes!r:.80}.")
    search = None if worst is None else _search(controller, case, worst, dict(worst_options or {}))

    chose(ranges=scanned)
    running: Any = {"progress": progress, "backend": backend}
    found = margins(controller, case, scanned, resolution=resolution, **running)
    sides = {name: _side(name, found[name], scanned[name], map_size) for name in map_axes}
    if "period" in sides and digital_laws(controller):  # Such a law has no period of 0.
        sides["period"] = _side("period", found["period"], scanned["period"], map_size + 1)[1:]
    mapped = safety_map(controller, case, sides, **running)
    if search is None:
        return Stress(found, mapped, None, case)
    hardest = worst_case(controller, vehicles, events=case.events, seed=seed, **running, **search)
    return Stress(found, mapped, hardest, case)


def _search(
    controller: AbstractController, case: Scenario, worst: str, options: dict[str, Any]
) -> dict[str, Any]:
    """The keyword arguments of `worst_case`."""
    if worst not in _OBJECTIVES:
        raise ValueError(f'worst must be "spacing", "gamma" or None, but it is {worst!r:.80}.')
    if start_of(case).ring:
        raise ValueError("A ring has no leader to make worse; give worst=None.")
    cruise = (
        set_speed(controller, 30.0) if case.leader is None else np.ravel(start_of(case).speed)[-1]
    )
    limits: dict[str, Any] = {
        x: options.get(x, y) for x, y in (_MANOEUVRE | {"speed": float(cruise)}).items()
    }
    require_count("starts", options.get("starts", 1), 1, MAX_STARTS)
    require_count("steps", options.get("steps", 1), 1, MAX_STEPS)
    speeds = manoeuvres(controller, **limits).speed_range.tolist()
    return options | limits | {"speed_range": speeds, "objective": _OBJECTIVES[worst]}


def _side(name: str, margin: Margin, ends: Any, cells: int) -> Any:
    """Values that show the margin, and some way past it."""
    edge = margin.unsafe if margin.safe is not None else None
    if name == "braking":
        return np.linspace(0.0, 3 * edge if edge else 10.0, cells + 1)[1:]
    # No cell of a period is so short that it would take most of the time.
    return np.linspace(
        0.0, min(max(1.5 * edge, 0.005 * cells), ends[1]) if edge else ends[1], cells
    )
