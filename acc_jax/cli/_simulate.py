from typing import Annotated

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._controller_flags import ControllerFlags
from ._flags import BackendOption, numbers, output_flag, platoon_flag
from ._leader_flags import LeaderFlags, RecordingArgument
from ._output import arguments_used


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
    backend: BackendOption = "auto",
    report: Contents,
) -> object:
    """Simulate one platoon: free, behind a sinusoid, or behind a recording.

    With no leader this is the paper's Example 1, from a random state unless you give one.
    With --omega or --amplitude it is Section 5. Behind a leader it starts at equilibrium.
    """
    from .._core._checks import replaced
    from .._core._notices import quietly

    if (spacing is None) != (speed is None) or (ring and spacing is None):
        raise ValueError("--spacing and --speed go together, and --ring needs both.")
    hint = "; amplify takes several"
    controller, scenario = leader.build_free_or_one(recording, law, report, hint)
    if spacing is not None and speed is not None:
        start = acc.Platoon(numbers(spacing, "--spacing"), numbers(speed, "--speed"), ring=ring)
        if leader.vehicles not in (None, start.vehicles):
            raise ValueError(f"--vehicles is {leader.vehicles}, but --speed has {start.vehicles}.")
        scenario = replaced(scenario, initial=start)
    with _console.progress("Simulating"), quietly("collision"):  # The verdict tells of one.
        run = acc.simulate(
            controller, scenario, horizon=horizon, time_step=time_step, seed=seed, backend=backend
        )
    used = arguments_used(run, "platoon")["platoon"]
    report.inputs |= {"spacing": used.initial.spacing, "speed": used.initial.speed, "ring": ring}
    report.inputs |= {"horizon": used.horizon, "time_step": time_step, "seed": seed}
    if animate:
        report.files["run.gif"] = lambda path, _: acc.plot.animate(run, path)
    return run
