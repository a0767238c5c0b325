from typing import Annotated, Any

import typer

from . import _console
from ._command import numbers
from ._controller_flags import ControllerFlags
from ._leader_flags import LeaderFlags, RecordingArgument
from ._output import OutputFlags, reporting, show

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
        from .._core._checks import replaced, require_count, require_positive
        from .._core._notices import quietly
        from ..scenarios._leaders import duration
        from ..scenarios._platoon import Platoon
        from ..scenarios._presets import example_1_platoons
        from ..scenarios._resolve import ready_to_run, resolve_one
        from ..scenarios._scenario import Scenario, start_of
        from ..studies._simulate import saved_times
        from ..studies._simulate import simulate as integrate
        from ..studies.ensemble._draw import draw
        from ..vehicles._fleet import usual_count

        if (spacing is None) != (speed is None) or (ring and spacing is None):
            raise ValueError("--spacing and --speed go together, and --ring needs both.")
        if recording is None and not leader.is_sinusoid:
            controller, events = leader.build_free(law, report)
            scenario = Scenario(events=events)
        else:
            controller, scenario, _ = leader.build_one(
                recording, law, report, "; amplify takes several"
            )
        if spacing is not None and speed is not None:
            start = Platoon(numbers(spacing, "--spacing"), numbers(speed, "--speed"), ring=ring)
            if leader.vehicles not in (None, start.vehicles):
                raise ValueError(
                    f"--vehicles is {leader.vehicles}, but --speed has {start.vehicles}."
                )
            scenario = replaced(scenario, initial=start)
        elif scenario.leader is None:
            starts = example_1_platoons(usual_count(controller, leader.vehicles, 6), controller)
            drawn = draw(
                starts, require_count("--seed", seed, 0, 2**64 - 1), np.arange(1), starts.vehicles
            )
            scenario = replaced(scenario, initial=drawn[0])
        if seed and (speed is not None or scenario.leader is not None):
            _console.warn("--seed has no effect unless the start is random.")

        scenario = ready_to_run(controller, resolve_one(controller, scenario)[2])
        if horizon is None:
            horizon = float(duration(scenario.leader)) if recording and scenario.leader else 60.0
        require_positive("--horizon", horizon)
        require_positive("--time-step", time_step)
        start = start_of(scenario)
        require_count(
            "the number of rows",
            (np.ceil(horizon / time_step - 1e-9) + 1) * start.vehicles,
            1,
            _MAX_ROWS,
        )
        report.inputs |= {"spacing": start.spacing, "speed": start.speed, "ring": ring}
        report.inputs |= {"horizon": horizon, "time_step": time_step, "seed": seed}
        with _console.progress("Simulating"), quietly("collision"):  # The verdict tells of one.
            run = integrate(controller, scenario, saved_times(horizon, time_step))
        show(run, report)
        if animate:
            report.files["run.gif"] = lambda path, _: plot.animate(run, path)
