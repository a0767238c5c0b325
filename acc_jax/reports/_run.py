import dataclasses
from typing import Any

import jax
import numpy as np

from .._core._checks import on_host
from .._core._origin import origin_of
from .._core._text import brief
from ..scenarios._cautions import found_no_room, no_room
from ..scenarios._platoon import spacing_ahead
from ..scenarios._scenario import Scenario
from ..solve._status import Status, failure
from ..studies._run import Run
from ._contents import Contents
from ._inputs import controller_of, describe, introduce, scenarios_of
from ._text import ends


def write_run(found: Run, report: Contents) -> None:
    controller, run = controller_of(found), on_host(found)
    if run.speed.ndim != 2:
        raise ValueError("A report shows one run, and this is a batch; monte_carlo sums up many.")
    if run.status > Status.COLLISION:
        raise failure(int(run.status), float(run.time[np.isfinite(run.speed[:, 0]).sum() - 1]))
    is_scenario = isinstance(origin_of(found).arguments.get("platoon"), Scenario)
    introduce(controller, scenarios_of(found, "platoon") if is_scenario else [], report, main=True)
    if run.collision_vehicle:
        rows = run._rows_until_contact()
        run = jax.tree.map(lambda x: x[rows] if x.ndim else x, run)
        run = dataclasses.replace(run, time=np.minimum(run.time, run.collision_time))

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
    closest, peak = least(columns["min_gap"][1]), most(columns["peak_acceleration"][1])
    if vehicle := run.collision_vehicle:
        when = f"at {run.collision_time:.5g} s"
        what = f"vehicle {vehicle} runs into the one ahead {when}, and the run ends there"
        if found_no_room(closest):
            what = f"{when} {no_room(vehicle, closest)}"
        report.find("collision", "fail", f"COLLISION: {what}.", collision_time=run.collision_time)
    else:
        report.find(
            "no_collision",
            "pass",
            f"Nothing collides in {run.time[-1]:.6g} s. The least gap is {brief(closest)} m, and "
            f"the peak acceleration is {brief(peak)} m/s².",
            min_gap=closest,
            peak_acceleration=peak,
        )
    title = (
        "Up to the COLLISION, at the saved times" if run.collision_vehicle else "At the saved times"
    )
    report.table(
        title,
        ["Vehicle", *titles],
        ends(list(zip(range(1, speed.shape[1] + 1), *values, strict=True))),
    )
    report.results |= dict(zip(columns, values, strict=True)) | {
        "final_spacing": run.spacing[-1],
        "final_speed": run.speed[-1],
        "collision_time": run.collision_time,
        "collision_vehicle": int(run.collision_vehicle) or None,
    }
    report.csv("run.csv", run.to_frame())

    law = "" if controller is None else f" with {describe(controller)}"

    @report.figure("run", f"{speed.shape[1]} vehicles{law}", 1, 3)
    def _(*panels: Any) -> None:
        from ..plot._run import overview

        overview(run, *panels)
