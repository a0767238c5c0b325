"""`compare_in_sumo`: one SUMO scenario with a law in some of its vehicles, and without."""

import math
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._core._checks import require, require_positive
from .._core._extras import require_sumo
from .._core._origin import chose, study
from .._core._readable import Readable
from ..backends._blocks import Progress
from ..export._bridge import WHOLE_STEPS, SumoBridge
from ..export._sampled import one_vehicle, sensing_faults
from ..export._sumo_run import ON_RAMP_TYPE, SumoRun, measured_run, running, write_on_ramp
from ..laws._base import AbstractController
from ..vehicles._catalog import section_5_controller

_SHORTEST_CHOSEN = 10
"""In ms. A shorter step makes a run so slow that the user must ask for it."""


class SumoComparison(Readable):
    """Two runs of SUMO: with its own drivers, and with a law in the chosen vehicles.

    Attributes:
        without_law: the run with SUMO's own drivers. Its `measures` are by name, for
            "all_vehicles" and "chosen_vehicles", and its `events` count collisions and teleports.
            A vehicle is not measured while it is parked or stands at a stop.
        with_law: the same for the run with the law. Among its `events`, "limited_steps" counts the
            steps in which the law asked for more than a vehicle type's emergency braking.
        safe_speed: whether SUMO's safe speed could cap the law.
        capped_steps: in how many of the driven `vehicle_steps` it did so.
        settings: SUMO's options and its version.
    """

    without_law: SumoRun
    with_law: SumoRun
    safe_speed: bool
    capped_steps: int
    vehicle_steps: int
    settings: dict[str, Any]
    _files: dict[str, bytes]
    """Those of the built-in scenario, which a report saves."""


@study
def compare_in_sumo(
    controller: AbstractController | None = None,
    config: str | os.PathLike[str] | None = None,
    *,
    types: Sequence[str] | None = None,
    safe_speed: bool = True,
    step: float = 0.1,
    horizon: float | None = None,
    sensor_range: float = 250.0,
    seed: int | None = None,
    progress: Progress | None = None,
) -> SumoComparison:
    """Drive vehicles of a SUMO scenario with a law, and compare that with SUMO's own drivers.

    This is `acc-jax sumo`, and needs the extra `sumo`. Any output files that the configuration
    names get the prefixes `with_law.` and `without_law.`.

    Args:
        controller: the law or the `Vehicle` of every driven vehicle; by default the paper's law of
            Section 5.
        config: the path of a .sumocfg file; by default a built-in motorway with an on-ramp.
        types: the names of the vehicle types to drive. By default all types, or on the built-in
            road the cars on the motorway.
        safe_speed: whether SUMO's safe speed caps the law, which sees no junction, signal, stop or
            limit. The cap also keeps the acceleration within the vehicle type's `accel`.
        step: SUMO's time step in both runs, at which the law acts, in s. If the car's period or a
            delay is no multiple of it, the longest shorter step that suits them all is used, down
            to 0.01 s.
        horizon: the most to run, in s. By default the configuration's own end, or 3,600.
        sensor_range: how far the law sees, in m.
        seed: SUMO's seed; by default the configuration's.
        progress: called with the seconds of a run that are done, and their number in all.

    Returns:
        A `SumoComparison`.

    Example:
        >>> import acc_jax as acc
        >>> found = acc.compare_in_sumo(acc.IDM(), horizon=20)
        >>> found.with_law.events["collisions"]
        0
    """
    controller = section_5_controller() if controller is None else controller
    chose(controller=controller)
    require_sumo("libsumo", *["sumo"] * (config is None))
    if config is not None and not Path(config).is_file():
        raise ValueError(f"There is no SUMO configuration {config}.")
    require(
        "step",
        step,
        lambda x: abs(1000 * x - max(1, round(1000 * step))) < 1e-6,
        "whole milliseconds",
    )
    step = _suited_step(controller, step)
    require_positive("horizon", 1.0 if horizon is None else horizon)
    types = [types] if isinstance(types, str) else list(types or [ON_RAMP_TYPE] * (config is None))
    # SUMO would count a gap below minGap as a collision, and take the vehicle off the road.
    options = {"step-length": step, "collision.mingap-factor": 0, "no-step-log": "true"}
    options |= {"no-warnings": "true"} | ({} if seed is None else {"seed": seed})
    driving: Any = {"types": types, "safe_speed": safe_speed, "sensor_range": sensor_range}

    def is_chosen(name: str, kind: str) -> bool:
        return not types or kind.removesuffix(f"@{name}") in types

    def run(path: Path, is_driven: bool) -> tuple[SumoRun, Any, str]:
        prefix = "with_law." if is_driven else "without_law."
        with running(path, options | {"output-prefix": prefix}) as simulation:
            bridge = SumoBridge(simulation, controller, **driving) if is_driven else None
            found = measured_run(
                simulation, bridge, is_chosen, horizon, progress or (lambda *_: None)
            )
            if not found.events["chosen"]:
                known = [x for x in simulation.vehicletype.getIDList() if "@" not in x]
                raise ValueError(
                    f"No vehicle{' of that type' * bool(types)} entered the road; the types are "
                    f"{', '.join(known):.400}."
                )
            return found, bridge, simulation.getVersion()[1]

    with tempfile.TemporaryDirectory() as folder:
        path = write_on_ramp(Path(folder)) if config is None else Path(config)
        (driven, bridge, version), (usual, *_) = run(path, True), run(path, False)
        files = {x.name: x.read_bytes() for x in Path(folder).iterdir()}
    settings = options | driving | {"horizon": horizon, "version": version}
    return SumoComparison(
        usual, driven, safe_speed, bridge.capped_steps, bridge.vehicle_steps, settings, files
    )


def _suited_step(controller: AbstractController, step: float) -> float:
    """The longest step up to `step` that suits the car; or `step`, for the bridge to refuse."""
    faults = sensing_faults(one_vehicle(controller))
    common = math.gcd(*(round(1000 * faults.get(name, 0.0)) for name in WHOLE_STEPS))
    shorter = range(round(1000 * step), _SHORTEST_CHOSEN - 1, -1)
    return next((x / 1000 for x in shorter if common % x == 0), step)
