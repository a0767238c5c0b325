import dataclasses
from typing import TYPE_CHECKING, Annotated

import typer

from . import _console
from ._controller_flags import CHOICES, ControllerFlags, describe, label_of, named_or_saved
from ._leader_flags import LeaderFlags, RecordingArgument
from ._report import OutputFlags, Report, reporting

if TYPE_CHECKING:
    from ..laws._base import AbstractController
    from ..laws._bidirectional import Bidirectional
    from ..studies._comparison import Comparison

_USUAL = ["bidirectional", "idm", "linear", "bilateral"]
_NOTABLE = 0.05
_LAWS_IN_A_TABLE = 5

# Each has a label, a unit, and 1 if more is better or -1 if less is.
_ROWS = {
    "amplification": ("amplification", "γ within this run, last car", -1),
    "speed_std": ("speed deviation", "m/s, last car", -1),
    "min_gap": ("least gap", "m", 1),
    "max_gap": ("greatest gap", "m", -1),
    "time_to_collision": ("time to collision", "s, least", 1),
    "acceleration": ("acceleration", "m/s², over 1 s", -1),
    "peak_acceleration": ("peak acceleration", "m/s²", -1),
    "jerk": ("jerk", "m/s³, over 1 s", -1),
    "distance_lost": ("distance lost", "m, to the leader", -1),
    "fuel": ("fuel", "g/km", -1),
    "mean_speed": ("mean speed", "m/s", 1),
    "flow": ("flow", "vehicles/h", 1),
}
_DRAWN = ("amplification", "speed", "min_gap", "max_gap", "time_to_collision", "acceleration")


@dataclasses.dataclass
class SeveralControllers(ControllerFlags):
    """A parameter's flag applies to each law that has the parameter."""

    controller: Annotated[  # pyright: ignore[reportAssignmentType]
        list[str] | None,
        typer.Option(
            help=f"{CHOICES} Repeatable.",
            metavar="NAME|FILE",
            show_default=False,
            rich_help_panel="Controller",
        ),
    ] = None

    def paper(self) -> ControllerFlags:
        """The flags that set the scene, as they would be for the paper's law alone."""
        return ControllerFlags(
            "bidirectional",
            self.mu,
            self.eps,
            self.v_star,
            self.v_max,
            self.lam,
            self.length,
            own_laws=self.own_laws,
        )

    def build_all(self, like: "Bidirectional", report: Report) -> dict[str, "AbstractController"]:
        from ..laws._parameters import has_parameter, with_parameters
        from ..vehicles._imperfect import admitting
        from ..vehicles._storage import to_plain

        choices, given = self.controller or _USUAL, self.given()
        if len(set(choices)) < len(choices):
            raise ValueError("--controller names the same law twice.")
        stems = [label_of(choice) for choice in choices]
        laws, used = {}, {"v_star", "L"}
        for choice, stem in zip(choices, stems, strict=True):
            law = self.car.apply(named_or_saved(choice, like, report, self.own_laws))
            law = admitting(law, given)
            own = {name: x for name, x in given.items() if has_parameter(law, name)}
            used |= set(own)
            clear = stems.count(stem) == 1 and stem not in ("controller", "measured")
            laws[stem if clear else choice] = with_parameters(law, **own)
        if unused := sorted(set(given) - used):
            raise ValueError(f"None of the controllers has a parameter {unused[0]!r}.")
        report.inputs.pop("controller", None)
        report.inputs["controllers"] = {name: to_plain(law) for name, law in laws.items()}
        return laws


def compare(
    recording: RecordingArgument = None,
    *,
    leader: LeaderFlags,
    horizon: Annotated[
        float | None,
        typer.Option(
            help="The length of the runs, in s.",
            show_default="2000, or as recorded",
            rich_help_panel="Platoon",
        ),
    ] = None,
    laws: SeveralControllers,
    output: OutputFlags,
) -> None:
    """Compare controllers behind one leader, beside the measured cars if there are any.

    It shows amplification, gaps, time to collision, acceleration, jerk and flow.
    By default they are bidirectional, idm, linear and bilateral.
    With no recording the leader is the sinusoid of the paper's Section 5.
    """
    with reporting("compare", output, page=True) as report:
        from .. import plot
        from ..studies._comparison import compare as run_all
        from ..vehicles._fleet import own_vehicles

        scenario = leader.scenario(recording, laws.paper(), report)
        if len(scenario.leaders) > 1:
            raise ValueError("compare takes one --omega and one --amplitude.")
        controllers = laws.build_all(scenario.controller, report)  # pyright: ignore[reportArgumentType]
        counts = (leader.vehicles, *map(own_vehicles, controllers.values()), scenario.vehicles)
        vehicles = next(count for count in counts if count is not None)
        report.inputs |= {"horizon": horizon, "vehicles": vehicles}
        with _console.progress("Running the controllers") as progress:
            found = run_all(
                controllers,
                scenario.recording or scenario.leaders[0],
                vehicles,
                horizon=horizon,
                events=scenario.events,
                reference_speed=scenario.cruise,
                progress=progress,
            )
        if found.recording is not None:
            report.say(
                "Here a law with no v* needs no ramp: it starts at the first measured speed."
            )
        for name, law in controllers.items():
            report.say(f"{name} is {describe(law)}")
        report.say("")
        _print(found, title := f"{vehicles} cars behind {scenario.labels[0]}", report)

        summary = found.summary().assign(collided_on_ramp=found.collision_time < 0)
        report.results = {"controllers": summary.to_dict("index"), "v_star": found.reference_speed}
        report.csv("summary.csv", summary.reset_index())
        report.csv("vehicles.csv", found.to_frame())
        figure, panels = plot.figure(3, 2)
        for quantity, ax in zip(_DRAWN, panels.flat, strict=True):
            plot.comparison(found, ax, quantity=quantity)
            if quantity not in _DRAWN[-2:]:
                ax.get_legend().remove()
        report.figure("comparison", figure, title)


def _collision(vehicle: int, time: float) -> str:
    if not vehicle:
        return "none"
    return f"car {vehicle}, {'on the ramp' if time < 0 else f'{time:.4g} s'}"


def _print(found: "Comparison", title: str, report: Report) -> None:
    from ..studies._comparison import when

    summary = found.summary()
    end = next(iter(found.runs.values())).time[-1]
    for first in range(0, len(summary), _LAWS_IN_A_TABLE):
        part = summary.iloc[first : first + _LAWS_IN_A_TABLE]
        rows = [(f"{x.capitalize()} ({unit})", *part[key]) for key, (x, unit, _) in _ROWS.items()]
        hits = zip(part["collision_vehicle"], part["collision_time"], strict=True)
        rows.append(("Collision", *(_collision(*hit) for hit in hits)))
        report.table(f"{title}, over {end:.6g} s", ["", *part.index], rows)
    if (
        found.recording is not None
        and 1 < (real := len(found.recording.vehicles)) <= (found.amplification.shape[1])
    ):
        report.say(f"Only {real} cars were measured, so their last is not as far back.")

    crashes = {name: run for name, run in found.runs.items() if run.collision_vehicle}
    for name, run in crashes.items():
        moment = when(float(run.collision_time))
        report.verdict(f"With {name}, vehicle {run.collision_vehicle} collides {moment}.")
    first, *others = found.runs
    pairs = [(name, found.names[0]) for name in found.runs if found.names[0] != first]
    for name, rival in pairs + [(first, other) for other in others]:
        own, theirs = (summary.to_dict("index")[x] for x in (name, rival))
        if crashed := [x for x in (name, rival) if x in crashes]:
            who = f"{crashed[0]} collides" if len(crashed) == 1 else "both collide"
            report.verdict(f"{name} against {rival}: {who}.")
            continue
        sides = {"better": [], "worse": []}
        for key, (label, _, sign) in _ROWS.items():
            if abs(own[key] - theirs[key]) > _NOTABLE * min(abs(own[key]), abs(theirs[key])):
                sides["better" if sign * (own[key] - theirs[key]) > 0 else "worse"].append(label)
        verdicts = (f"{side} on {', '.join(x) or 'nothing'}" for side, x in sides.items())
        report.verdict(f"{name} against {rival}: {'; '.join(verdicts)}.")
    if pairs or others:
        report.verdict(f"Differences under {_NOTABLE:.0%} are left out.")
    elif not crashes:
        factor = _console.brief(summary["amplification"].iloc[-1])
        report.verdict(f"Within this run, {first} has γ = {factor} at the last car.")
    if found.recording is not None:
        report.say(
            "All measures end with the recording. The γ of tune and amplify is for all time, and "
            "can be larger."
        )
