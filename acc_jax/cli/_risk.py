from typing import TYPE_CHECKING, Annotated, Any

import typer

from . import _console
from ._command import BackendOption
from ._controller_flags import ControllerFlags, describe
from ._leader_flags import LeaderFlags, RecordingArgument
from ._population_flags import PopulationFlags, write_replay
from ._report import OutputFlags, Report, reporting
from ._sample_flags import StartFlags

if TYPE_CHECKING:
    from ..studies.ensemble._risk import Risk

_INFLUENTIAL, _MOST_SHOWN = 0.2, 8


def _flag(text: str, **option: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="Risk", **option)


def risk(
    recording: RecordingArgument = None,
    *,
    min_gap: Annotated[
        float, _flag("The gap that counts as a failure, from bumper to bumper.", metavar="M")
    ] = 0.0,
    samples: Annotated[
        int, _flag("The runs at each level. There is a level for each power of ten.", metavar="N")
    ] = 40_000,
    least_probability: Annotated[
        float, _flag("Give up on gaps that are rarer than this.", metavar="P")
    ] = 1e-12,
    tolerance: Annotated[
        float | None, _flag("The most error in a step.", metavar="M", show_default="5e-7")
    ] = None,
    drawn: PopulationFlags,
    starts: StartFlags,
    leader: LeaderFlags,
    law: ControllerFlags,
    backend: BackendOption = "auto",
    output: OutputFlags,
) -> None:
    """Estimate the chance of a collision, down to one in a billion and below.

    It draws what montecarlo draws, and follows the smallest gaps down by subset simulation. The
    result has an interval, the inputs that drive the risk, and failures that can be replayed.
    """
    with reporting("risk", output, page=True) as report:
        from .. import plot
        from ..studies.ensemble._risk import collision_probability
        from ..vehicles._storage import save_controller

        controller, platoons, options, replay = drawn.build(recording, leader, starts, law, report)
        settings: Any = {"horizon": starts.horizon, "seed": starts.seed, "min_gap": min_gap}
        settings |= {"least_probability": least_probability, "tolerance": tolerance}
        ranges = {"vehicles": platoons} if isinstance(platoons, int) else vars(platoons)
        report.inputs["risk"] = settings | ranges | {"samples": samples}
        with _console.progress("Solving") as progress:
            found = collision_probability(
                controller,
                platoons,
                samples,
                progress=progress,
                backend=backend,
                **settings,
                **options,
            )
        report.verdict(found.message)
        report.say(describe(controller))
        report.say(_what_is_drawn(ranges, options, starts.horizon))
        save_controller(controller, report.path("controller.json"))
        report.results = found.summary() | {
            "levels": found.levels.to_dict("records"),
            "drivers": found.drivers.to_dict("records"),
            "cases": _report_cases(found, replay, report),
        }
        header = ["Gap (m)", "Chance of a smaller one", "Moves accepted"]
        report.table("Levels", header, found.levels.itertuples(index=False))
        report.csv("levels.csv", found.levels)
        if len(found.levels):
            figure, ax = plot.figure()
            plot.risk(found, ax=ax)
            report.figure("risk", figure, f"The least gap within {starts.horizon:g} s")


def _what_is_drawn(ranges: dict[str, Any], options: dict[str, Any], horizon: float) -> str:
    spans = {name: ranges[name].tolist() for name in ("spacing", "speed") if name in ranges}
    parts = [
        f"{name} from {a:.4g} to {b:.4g}" for name, (a, b) in (spans | options["vary"]).items()
    ]
    parts += ["the order of the fleet"] * options["shuffle"]
    drawn = f", with uniform draws of {', '.join(parts)}" * bool(parts)
    return f"A run is {ranges['vehicles']} vehicles for {horizon:g} s{drawn}."


def _report_cases(found: "Risk", leader_flags: Any, report: Report) -> list[dict[str, Any]]:
    if (cases := found.cases) is None:
        return []
    strong = found.drivers[
        found.drivers["influence"] > found.drivers["noise_floor"].clip(lower=_INFLUENTIAL)
    ].head(_MOST_SHOWN)
    if len(strong):
        ways = [
            f"{'high' if x['failing'] > x['usual'] else 'low'} {x['input']}"
            for x in strong.head(4).to_dict("records")
        ]
        report.verdict(f"It is driven most by: {', '.join(ways)}.")
    header = ["Input", "Influence, 0 to 1", "Usual median", "Median in failures", "Noise floor"]
    shown = found.drivers.head(_MOST_SHOWN).itertuples(index=False)
    report.table("What drives the risk", header, shown)
    report.say("An influence below its noise floor may be chance alone.")
    report.csv("drivers.csv", found.drivers)
    rows = []
    for at, share in enumerate(found.shares):
        write_replay(cases, at, name := f"case_{at + 1}", leader_flags, report)
        crashed = cases.collision_vehicle[at] > 0
        rows.append(
            {
                "script": f"replay_{name}.sh",
                "share": share,
                "min_gap": max(cases.min_gap[at], 0.0),
                "collision_vehicle": cases.collision_vehicle[at] if crashed else None,
                "collision_time": cases.end_time[at] if crashed else None,
            }
        )
    header = ["Run with sh", "Share of the risk", "Least gap (m)", "Who collides", "When (s)"]
    report.table("The likeliest failure of each kind", header, (x.values() for x in rows))
    report.csv("cases.csv", cases.to_frame())
    return rows
