"""The flags that say what `montecarlo` and `risk` draw, and the scripts that replay a sample."""

import dataclasses
import functools
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from ._command import assignments, tell_of_unused
from ._controller_flags import ControllerFlags, code_flags
from ._event_flags import event_flags
from ._leader_flags import LeaderCase, LeaderFlags
from ._report import Report

if TYPE_CHECKING:
    from ..studies.ensemble._result import MonteCarlo
    from ._sample_flags import StartFlags


class Population(NamedTuple):
    """`leader_flags` gives, for a sample's leader, the flags of `simulate` that make it again."""

    controller: Any
    platoons: Any
    options: dict[str, Any]
    leader_flags: Any


@dataclasses.dataclass
class PopulationFlags:
    vary: Annotated[
        list[str] | None,
        typer.Option(
            help="Draw this too: a parameter, for each vehicle; leader.omega; or events.0.time. "
            "Repeatable.",
            metavar="NAME=LOW,HIGH",
            show_default=False,
            rich_help_panel="Random starts",
        ),
    ] = None
    shuffle: Annotated[
        bool,
        typer.Option("--shuffle", help="Draw the fleet's order.", rich_help_panel="Random starts"),
    ] = False

    def build(
        self,
        recording: Path | None,
        leader: LeaderFlags,
        starts: "StartFlags",
        law: ControllerFlags,
        report: Report,
    ) -> Population:
        from ..scenarios._presets import example_1_controller, example_1_platoons
        from ..vehicles._fleet import usual_count

        front = replay = None
        if recording is None and not leader.is_sinusoid:
            tell_of_unused("without a recording", leader.reading)
            controller = law.build(example_1_controller(), report)
            events = leader.events.build(example_1_controller(), law.own_laws, report)
            vehicles = usual_count(controller, leader.vehicles, 6)
        else:
            case = leader.scenario(recording, law, report)
            if len(case.leaders) > 1:
                raise ValueError(
                    "Give one --omega and one --amplitude; --vary leader.omega=LOW,HIGH draws it."
                )
            controller, (front,), events, vehicles = (
                case.controller,
                case.leaders,
                case.events,
                case.vehicles,
            )
            replay = functools.partial(_leader_flags, recording, leader, case)
        platoons = vehicles
        if front is None or starts.spacing is not None or starts.speed is not None:
            platoons = starts.sampler(
                controller, functools.partial(example_1_platoons, vehicles, controller)
            )
        drawn = {"vary": assignments(self.vary, "--vary", 2), "shuffle": self.shuffle}
        report.inputs |= drawn
        return Population(controller, platoons, drawn | {"leader": front, "events": events}, replay)


def write_replay(
    found: "MonteCarlo", sample: int, name: str, leader_flags: Any, report: Report
) -> None:
    """Write replay_NAME.sh. Unless the sample has vehicles of its own, it reads controller.json."""
    from ..vehicles._storage import save_controller

    (controller, case), saved = found.case(sample), "controller.json"
    if found.drawn:
        save_controller(controller, report.path(saved := f"{name}_controller.json"))
    replay = code_flags(report) + (leader_flags(case.leader) if leader_flags else [])
    replay += event_flags(case.events, report, "" if name == "worst" else f"{name}_")
    for flag, values in (("--spacing", case.initial.spacing), ("--speed", case.initial.speed)):
        replay += [flag, ",".join(map(repr, values.tolist()))]
    replay += ["--horizon", f"{float(case.horizon):.12g}"]
    report.path(f"replay_{name}.sh").write_text(
        f'acc-jax simulate --controller "$(dirname "$0")/{saved}" {shlex.join(replay)} "$@"\n',
        encoding="utf-8",
    )


def _leader_flags(
    path: Path | None, flags: LeaderFlags, case: LeaderCase, leader: Any
) -> list[str]:
    from ..laws._base import set_speed

    if path is None:
        named = {"mean-speed": leader.mean, "amplitude": leader.amplitude, "omega": leader.omega}
        return [f"--{name}={x.item()!r}" for name, x in named.items()]
    cruise = [f"--v-star={case.cruise!r}"] * (set_speed(case.controller) is None)
    return [str(path.resolve()), *flags.reading.as_text(), *cruise]
