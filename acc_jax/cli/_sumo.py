from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .._core._extras import require_sumo
from . import _console
from ._controller_flags import ControllerFlags, describe
from ._export import VehicleOption, chosen_vehicle
from ._report import OutputFlags, Report, reporting

if TYPE_CHECKING:
    from ..export._bridge import SumoBridge
    from ..export._sumo_run import SumoRun

_MEASURES = {
    "arrived": "Vehicles that arrived",
    "travel_time": "Their mean travel time (s)",
    "mean_speed": "Mean speed (m/s)",
    "speed_std": "Deviation of the speeds (m/s)",
    "discomfort": "RMS acceleration (m/s²)",
    "peak_acceleration": "Peak acceleration or braking (m/s²)",
    "min_gap": "Least gap (m)",
    "time_to_collision": "Least time to collision (s)",
    "conflict_time": "Time with that under 3 s (s)",
    "fuel": "Fuel, as petrol sedans (g/km)",
}
_EVENTS = {
    "collisions": "Collisions",
    "teleports": "Teleports",
    "emergency_stops": "Emergency stops",
    "unfinished": "Vehicles still to arrive",
    "duration": "Length of the run (s)",
}
_RUNS = {"without_law": "Without the law", "with_law": "With the law"}
_OFTEN = 0.05


def _flag(text: str, *names: str, **option: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="SUMO", **option)


def sumo(
    config: Annotated[
        Path | None, typer.Argument(help="A .sumocfg file.", show_default="a built-in on-ramp")
    ] = None,
    *,
    types: Annotated[
        list[str] | None,
        _flag("A vehicle type to drive. Repeatable.", "--type", metavar="NAME", show_default="all"),
    ] = None,
    safe_speed: Annotated[
        bool, _flag("Let SUMO's safe speed cap the law, which sees no junction, signal or limit.")
    ] = True,
    step: Annotated[
        float, _flag("SUMO's step in both runs, at which the law acts.", metavar="S")
    ] = 0.1,
    horizon: Annotated[
        float | None,
        _flag("The most to run.", metavar="S", show_default="the configuration's, or 3600"),
    ] = None,
    sensor_range: Annotated[float, _flag("How far the law sees.", metavar="M")] = 250.0,
    seed: Annotated[int | None, _flag("SUMO's seed.", show_default="the configuration's")] = None,
    vehicle: VehicleOption = None,
    law: ControllerFlags,
    output: OutputFlags,
) -> None:
    """Drive vehicles of a SUMO scenario with a law, and compare that with SUMO's own drivers.

    Any output files that the configuration names get the prefixes with_law. and without_law.
    """
    require_sumo("libsumo", *["sumo"] * (config is None))
    if config is not None and not config.is_file():
        raise ValueError(f"There is no SUMO configuration {config}.")
    with reporting("sumo", output, page=True) as report:
        from .._core._checks import require, require_positive
        from ..export._bridge import SumoBridge
        from ..export._sumo_run import ON_RAMP_TYPE, measured_run, running, write_on_ramp

        require(
            "--step",
            step,
            lambda x: abs(1000 * x - max(1, round(1000 * step))) < 1e-6,
            "whole milliseconds",
        )
        require_positive("--horizon", 1.0 if horizon is None else horizon)
        controller = chosen_vehicle(law, vehicle, report)
        if config is None:
            config, types = write_on_ramp(report.path("")), types or [ON_RAMP_TYPE]
        else:
            report.source(config)
        # SUMO would count a gap below minGap as a collision, and take the vehicle off the road.
        options = {"step-length": step, "collision.mingap-factor": 0, "no-step-log": "true"}
        options |= {"no-warnings": "true"} | ({} if seed is None else {"seed": seed})
        settings: Any = {
            "types": types or [],
            "safe_speed": safe_speed,
            "sensor_range": sensor_range,
        }
        report.inputs["sumo"] = options | settings | {"horizon": horizon}

        def is_chosen(name: str, kind: str) -> bool:
            return not types or kind.removesuffix(f"@{name}") in types

        runs, bridge = {}, None
        for name in reversed(_RUNS):
            with (
                _console.progress(f"Running SUMO {_RUNS[name].lower()}") as progress,
                running(config, options | {"output-prefix": f"{name}."}) as simulation,
            ):
                own = None if runs else (bridge := SumoBridge(simulation, controller, **settings))
                runs[name] = measured_run(simulation, own, is_chosen, horizon, progress)
                if not runs[name].events["chosen"]:
                    known = [x for x in simulation.vehicletype.getIDList() if "@" not in x]
                    raise ValueError(
                        f"No vehicle{' of that --type' * bool(types)} entered the road; the types "
                        f"are {', '.join(known):.400}."
                    )
                report.inputs["sumo"]["version"] = simulation.getVersion()[1]
        assert bridge is not None
        report.say(describe(controller))
        report.sources.append(f"Simulated by {report.inputs['sumo']['version']}, with acc-jax.")
        _report({name: runs[name] for name in _RUNS}, bridge, report)


def _report(runs: dict[str, "SumoRun"], bridge: "SumoBridge", report: Report) -> None:
    import pandas as pd

    from .. import plot
    from ..plot._style import legend, series, style
    from ..vehicles._limits import MOST_GRIP

    before, after = runs.values()
    old, new = before.measures["all_vehicles"], after.measures["all_vehicles"]
    report.verdict(
        f"With the law in {after.events['chosen']:,} of {after.events['vehicles']:,} vehicles, the "
        f"mean speed is {new['mean_speed']:.3g} m/s against {old['mean_speed']:.3g}, its deviation "
        f"{new['speed_std']:.3g} m/s against {old['speed_std']:.3g}, and there are "
        f"{after.events['collisions']:,} collisions against {before.events['collisions']:,}."
    )
    share = bridge.capped_steps / max(1, bridge.vehicle_steps)
    report.verdict(
        f"SUMO's safe speed is in force. It capped the law in {bridge.capped_steps:,} of "
        f"{bridge.vehicle_steps:,} steps ({share:.1%})"
        + (", so much of this is SUMO's doing." if share > _OFTEN else ".")
        if bridge.safe_speed
        else "SUMO's safe speed is off: the law alone sets the speeds, and ignores junctions, "
        "signals and speed limits."
    )
    if (peak := after.measures["chosen_vehicles"]["peak_acceleration"]) > MOST_GRIP:
        report.verdict(
            f"Warning: the driven vehicles reach {_console.brief(peak)} m/s², which is more than "
            "tyres give; --iso-limits sets limits, and a stiff law may need a shorter --step."
        )
    groups = {"all_vehicles": "All vehicles", "chosen_vehicles": "The vehicles of the chosen types"}
    if after.events["chosen"] == after.events["vehicles"]:
        del groups["chosen_vehicles"]
    figure, panels = plot.figure(1, len(groups), squeeze=False, sharey=True)
    for (group, title), ax in zip(groups.items(), panels.flat, strict=True):
        rows = [
            (text, *(x.measures[group][key] for x in runs.values()))
            for key, text in _MEASURES.items()
        ]
        if group == "all_vehicles":
            rows += [
                (text, *(x.events[key] for x in runs.values())) for key, text in _EVENTS.items()
            ]
        report.table(title, ["", *_RUNS.values()], rows)
        with style():
            for at, (name, run) in enumerate(runs.items()):
                ax.plot(run.series["time"], run.series[group], label=_RUNS[name], **series(at))
            ax.set(title=title, xlabel="Time (s)", ylabel="Mean speed (m/s)")
            legend(ax)
    report.figure("speeds", figure, "The mean speed in SUMO")
    frames = {name: pd.DataFrame(run.series) for name, run in runs.items()}
    report.csv("mean_speeds.csv", pd.concat(frames, names=["run"]).reset_index(0))
    report.results = {name: run.measures | run.events for name, run in runs.items()}
    report.results |= {
        x: getattr(bridge, x) for x in ("safe_speed", "capped_steps", "vehicle_steps")
    }
