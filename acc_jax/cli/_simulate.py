from typing import Annotated

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._controller_flags import ControllerFlags
from ._flags import numbers, output_flag, platoon_flag
from ._leader_flags import LeaderFlags, RecordingArgument
from ._output import show

_MAX_ROWS = 5_000_000


def simulate(
    recording: RecordingArgument = None,
    *,
    spacing: Annotated[
        str | None, platoon_flag("The starting spacings, front first, in m.", "S,S,...")
    ] = None,
    speed: Annotated[
        str | None, platoon_flag("The starting speeds, front first, in m/s.", "V,V,...")
    ] = None,
    ring: Annotated[bool, platoon_flag("A ring road: give one more spacing.")] = False,
    horizon: Annotated[
        float | None, platoon_flag("The length of the run, in s.", default="60, or as recorded")
    ] = None,
    time_step: Annotated[float, platoon_flag("The time between saved rows, in s.")] = 0.1,
    seed: Annotated[int, platoon_flag("The seed of a random starting state.")] = 0,
    leader: LeaderFlags,
    law: ControllerFlags,
    animate: Annotated[bool, output_flag("Also write a GIF.")] = False,
    report: Contents,
) -> object:
    """Simulate one platoon: free, behind a sinusoid, or behind a recording.

    With no leader this is the paper's Example 1, from a random state unless you give one.
    With --omega or --amplitude it is Section 5. Behind a leader it starts at equilibrium.
    """
    import numpy as np

    from .. import plot
    from .._core._checks import replaced, require_count, require_positive
    from .._core._notices import quietly
    from ..scenarios._leaders import duration
    from ..scenarios._presets import example_1_platoons
    from ..scenarios._resolve import ready_to_run, resolve_one
    from ..scenarios._scenario import start_of
    from ..studies._simulate import saved_times
    from ..studies.ensemble._draw import draw
    from ..vehicles._fleet import usual_count

    if (spacing is None) != (speed is None) or (ring and spacing is None):
        raise ValueError("--spacing and --speed go together, and --ring needs both.")
    if recording is None and not leader.is_sinusoid:
        controller, events = leader.build_free(law, report)
        scenario = acc.Scenario(events=events)
    else:
        controller, scenario, _ = leader.build_one(
            recording, law, report, "; amplify takes several"
        )
    if spacing is not None and speed is not None:
        start = acc.Platoon(numbers(spacing, "--spacing"), numbers(speed, "--speed"), ring=ring)
        if leader.vehicles not in (None, start.vehicles):
            raise ValueError(f"--vehicles is {leader.vehicles}, but --speed has {start.vehicles}.")
        scenario = replaced(scenario, initial=start)
    elif scenario.leader is None:
        starts = example_1_platoons(usual_count(controller, leader.vehicles, 6), controller)
        drawn = draw(
            starts, require_count("--seed", seed, 0, 2**64 - 1), np.arange(1), starts.vehicles
        )
        scenario = replaced(scenario, initial=drawn[0])
    if seed and (speed is not None or scenario.leader is not None):
        _console.warn("--seed has no effect unless the start is random.")

    scenario = ready_to_run(*resolve_one(controller, scenario))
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
        run = acc.simulate(controller, scenario, saved_times(horizon, time_step))
    show(run, report)
    if animate:
        report.files["run.gif"] = lambda path, _: plot.animate(run, path)
