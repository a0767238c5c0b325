import dataclasses
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from . import _console
from ._command import numbers, tell_of_unused
from ._controller_flags import ControllerFlags, describe
from ._leader_flags import LeaderFlags, RecordingArgument
from ._report import OutputFlags, Report, reporting

if TYPE_CHECKING:
    from ..studies._run import Run

_MAX_ROWS = 5_000_000


def _flag(text: str, *names: str, **option: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Platoon", **option)


def simulate(
    recording: RecordingArgument = None,
    *,
    spacing: Annotated[
        str | None, _flag("The starting spacings, front first, in m.", metavar="S,S,...")
    ] = None,
    speed: Annotated[
        str | None, _flag("The starting speeds, front first, in m/s.", metavar="V,V,...")
    ] = None,
    ring: Annotated[bool, _flag("A ring road: give one more spacing.", "--ring")] = False,
    horizon: Annotated[
        float | None, _flag("The length of the run, in s.", show_default="60, or as recorded")
    ] = None,
    time_step: Annotated[float, _flag("The time between saved rows, in s.")] = 0.1,
    seed: Annotated[int, _flag("The seed of a random starting state.")] = 0,
    leader: LeaderFlags,
    law: ControllerFlags,
    animate: Annotated[
        bool, typer.Option("--animate", help="Also write a GIF.", rich_help_panel="Output")
    ] = False,
    output: OutputFlags,
) -> None:
    """Simulate one platoon: free, behind a sinusoid, or behind a recording.

    With no leader this is the paper's Example 1, from a random state unless you give one.
    With --omega or --amplitude it is Section 5. Behind a leader it starts at equilibrium.
    """
    with reporting("simulate", output) as report:
        import numpy as np

        from .. import plot
        from .._core._checks import require_count, require_positive
        from ..scenarios._platoon import Platoon
        from ..studies._simulate import simulate as integrate

        if (spacing is None) != (speed is None) or (ring and spacing is None):
            raise ValueError("--spacing and --speed go together, and --ring needs both.")
        controller, front, events, platoon, usual = _case(
            recording, leader, law, seed, report, speed is None
        )
        if spacing is not None and speed is not None:
            platoon = Platoon(numbers(spacing, "--spacing"), numbers(speed, "--speed"), ring=ring)
            if leader.vehicles not in (None, platoon.vehicles):
                raise ValueError(
                    f"--vehicles is {leader.vehicles}, but --speed has {platoon.vehicles}."
                )
        horizon = usual if horizon is None else horizon
        require_positive("--horizon", horizon)
        require_positive("--time-step", time_step)
        intervals = np.ceil(horizon / time_step - 1e-9)
        require_count("the number of rows", (intervals + 1) * platoon.vehicles, 1, _MAX_ROWS)
        times = np.minimum(np.round(np.arange(intervals + 1) * time_step, 12), horizon)
        report.inputs |= {"spacing": platoon.spacing, "speed": platoon.speed, "ring": ring}
        report.inputs |= {"horizon": horizon, "time_step": time_step, "seed": seed}

        with _console.progress("Simulating"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Vehicle .* ran into")  # The verdict says so.
            run = integrate(controller, platoon, times, leader=front, events=events)
        if run.collision_vehicle:
            run = _until_contact(run)
            report.verdict(
                f"COLLISION: vehicle {run.collision_vehicle} runs into the one ahead at "
                f"{run.collision_time:.5g} s, and the run ends there."
            )
        report.say(describe(controller))
        _summarise(run, report)
        report.csv("run.csv", run.to_frame())
        figure, panels = plot.figure(1, 3)
        for draw, ax in zip((plot.speeds, plot.spacings, plot.accelerations), panels, strict=True):
            draw(run, ax)
        report.figure("run", figure, f"{platoon.vehicles} vehicles: {describe(controller)}")
        if animate:
            plot.animate(run, report.path("run.gif"))


def _until_contact(run: "Run") -> "Run":
    import jax
    import numpy as np

    rows = run._rows_until_contact()
    run = jax.tree.map(lambda x: np.asarray(x)[rows] if x.ndim else np.asarray(x), run)
    return dataclasses.replace(run, time=np.minimum(run.time, run.collision_time))


def _case(
    path: Path | None,
    flags: LeaderFlags,
    law: ControllerFlags,
    seed: int,
    report: Report,
    start: bool,
) -> tuple[Any, Any, Any, Any, float]:
    """The controller, the leader, the events, any starting state, and the usual horizon."""
    import numpy as np

    from .._core._checks import require_count
    from ..scenarios._equilibrium import equilibrium
    from ..scenarios._leaders import duration
    from ..scenarios._presets import example_1_controller, example_1_platoons
    from ..studies.ensemble._draw import draw
    from ..vehicles._fleet import own_vehicles

    if path is None and not flags.is_sinusoid:
        tell_of_unused("without a recording", flags.reading)
        controller = law.build(example_1_controller(), report)
        events = flags.events.build(example_1_controller(), law.own_laws, report)
        if not start:
            return controller, None, events, None, 60.0
        vehicles = (own_vehicles(controller) or 6) if flags.vehicles is None else flags.vehicles
        sampler = example_1_platoons(vehicles, controller)
        seed = require_count("--seed", seed, 0, 2**64 - 1)
        return (
            controller,
            None,
            events,
            draw(sampler, seed, np.arange(1), sampler.vehicles)[0],
            60.0,
        )

    scenario = flags.scenario(path, law, report)
    if len(scenario.leaders) > 1:
        raise ValueError("simulate takes one --omega and one --amplitude; amplify takes several.")
    controller, (leader,) = scenario.controller, scenario.leaders
    platoon = equilibrium(controller, scenario.vehicles, scenario.cruise) if start else None
    return (
        controller,
        leader,
        scenario.events,
        platoon,
        60.0 if path is None else float(duration(leader)),
    )


def _summarise(run: "Run", report: Report) -> None:
    import numpy as np

    from ..scenarios._platoon import spacing_ahead

    speed, least, most = np.asarray(run.speed), np.fmin.reduce, np.fmax.reduce
    spacing, gap = (spacing_ahead(x, run.ring) for x in (run.spacing, run.gap))
    columns = {
        "min_speed": ("Least speed (m/s)", least(speed)),
        "max_speed": ("Greatest speed (m/s)", most(speed)),
        "min_spacing": ("Least spacing (m)", least(spacing)),
        "min_gap": ("Least gap (m)", least(gap).round(9) + 0),
        "max_spacing": ("Greatest spacing (m)", most(spacing)),
        "peak_acceleration": ("Peak |a| (m/s²)", most(np.abs(run.acceleration))),
    }
    titles, values = zip(*columns.values(), strict=True)
    rows = list(zip(range(1, speed.shape[1] + 1), *values, strict=True))
    report.table(
        "Up to the COLLISION, at the saved times"
        if run.collision_vehicle
        else "At the saved times",
        ["Vehicle", *titles],
        _console.ends(rows),
    )
    report.results = dict(zip(columns, values, strict=True)) | {
        "final_spacing": run.spacing[-1],
        "final_speed": run.speed[-1],
        "collision_time": run.collision_time,
        "collision_vehicle": int(run.collision_vehicle) or None,
    }
