from typing import Any

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._controller_flags import ControllerFlags
from ._flags import BackendOption
from ._leader_flags import RecordingArgument
from ._output import arguments_used
from ._stress_flags import ScanFlags, ScenarioFlags, WorstFlags


def stress(
    recording: RecordingArgument = None,
    *,
    situation: ScenarioFlags,
    scan: ScanFlags,
    search: WorstFlags,
    law: ControllerFlags,
    backend: BackendOption = "auto",
    report: Contents,
) -> object:
    """Find how much lag, delay and sampling a controller is safe with, and its worst leader.

    A run is safe if nothing collides and no speed passes v_max. Each imperfection is varied by
    itself, in the car that the flags describe. By default this is the paper's Section 5.
    """
    options: Any = scan.options() | search.options() | {"seed": situation.seed}
    options |= {} if situation.samples is None else {"samples": situation.samples}
    controller, scenario = situation.build(recording, law, report)
    with _console.progress("Scanning, mapping and searching") as progress:
        found = acc.stress(controller, scenario, progress=progress, backend=backend, **options)
    report.inputs |= {name: x for name, x in vars(situation).items() if name != "leader"}
    report.inputs |= {"vehicles": found.scenario.vehicles, "horizon": found.scenario.horizon}
    report.inputs |= arguments_used(found, "ranges", "resolution") | {"worst_case": None}
    if found.worst_case is not None:
        names = "speed", "objective", *options["worst_options"]
        report.inputs["worst_case"] = arguments_used(found.worst_case, *names)
    return found
