"""The flags of `stress`: the scenario, the scan and the search for the worst case."""

import dataclasses
import enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from ._command import assignments, numbers
from ._controller_flags import ControllerFlags
from ._leader_flags import LeaderFlags
from ._report import Report

if TYPE_CHECKING:
    from ..laws._base import AbstractController
    from ..scenarios._scenario import Scenario


class Kind(enum.StrEnum):
    SINUSOID = "sinusoid"
    STOP = "stop"
    CUT_IN = "cut-in"
    RANDOM = "random"


class WorstObjective(enum.StrEnum):
    SPACING = "spacing"
    GAMMA = "gamma"
    NONE = "none"


class StressCase(NamedTuple):
    controller: "AbstractController"
    scenario: "Scenario"
    cruise: float
    label: str


def _flag(panel: str, text: str, default: str | bool = True, *names: str, **option: Any) -> Any:
    return typer.Option(*names, help=text, show_default=default, rich_help_panel=panel, **option)


_OWN_FLAGS = {
    Kind.STOP: ("cruise", "stop_braking"),
    Kind.CUT_IN: ("cruise", "slower_by", "gap_share"),
    Kind.RANDOM: ("samples",),
}


@dataclasses.dataclass
class ScenarioFlags:
    leader: LeaderFlags
    scenario: Annotated[
        Kind | None, _flag("Scenario", "What to survive, if not a recording.", "sinusoid")
    ] = None
    horizon: Annotated[
        float | None, _flag("Scenario", "The length of a run.", "to suit it", metavar="S")
    ] = None
    cruise: Annotated[
        float | None,
        _flag("Scenario", "The speed before a stop or a cut-in.", "v*, or 30", metavar="M/S"),
    ] = None
    stop_braking: Annotated[
        float | None, _flag("Scenario", "How hard the leader stops.", "6", metavar="M/S²")
    ] = None
    slower_by: Annotated[
        float | None, _flag("Scenario", "How much slower a car cuts in.", "3", metavar="M/S")
    ] = None
    gap_share: Annotated[
        float | None, _flag("Scenario", "The share of the gap that it leaves.", "0.5", metavar="X")
    ] = None
    samples: Annotated[
        int | None, _flag("Scenario", "How many random starts.", "16", metavar="N")
    ] = None
    seed: Annotated[
        int, _flag("Scenario", "The seed of the starts and the searches.", metavar="N")
    ] = 0

    def build(self, path: Path | None, law: ControllerFlags, report: Report) -> StressCase:
        from ..scenarios._presets import example_1_controller
        from ..vehicles._catalog import section_5_controller

        self._require_consistent(path)
        case = self._without_events(path, law, report)
        like = example_1_controller() if self.scenario == Kind.RANDOM else section_5_controller()
        events = self.leader.events.build(like, law.own_laws, report)
        return case._replace(scenario=dataclasses.replace(case.scenario, events=events))

    def _without_events(
        self, path: Path | None, law: ControllerFlags, report: Report
    ) -> StressCase:
        from .._core._checks import require_count
        from ..laws._base import set_speed
        from ..scenarios._scenario import Scenario

        require_count("--seed", self.seed, 0, 2**64 - 1)
        if self.scenario == Kind.RANDOM:
            return self._random(law, report)
        base = self.leader.scenario(path, law, report)
        if len(base.leaders) > 1:
            raise ValueError("stress takes one --omega and one --amplitude.")
        controller, (leader,), vehicles = base.controller, base.leaders, base.vehicles
        if self.scenario in (None, Kind.SINUSOID):
            scenario = Scenario.behind(controller, leader, vehicles, horizon=self.horizon)
            label = f"behind {'the recording' if path else 'a sinusoid of'} {base.labels[0]}"
            return StressCase(controller, scenario, float(leader(0.0)), label)

        del report.inputs["leaders"], report.inputs["sinusoids"]
        cruise = float(set_speed(controller, leader(0.0))) if self.cruise is None else self.cruise
        named = {"braking": self.stop_braking, "slower_by": self.slower_by}
        given = {k: x for k, x in (named | {"gap_share": self.gap_share}).items() if x is not None}
        make = Scenario.emergency_stop if self.scenario == Kind.STOP else Scenario.cut_in
        scenario = make(controller, vehicles, speed=cruise, horizon=self.horizon, **given)
        event = "an emergency stop" if self.scenario == Kind.STOP else "a cut-in"
        return StressCase(controller, scenario, cruise, f"in {event} at {cruise:g} m/s")

    def _random(self, law: ControllerFlags, report: Report) -> StressCase:
        import numpy as np

        from .._core._checks import require_count
        from ..laws._base import set_speed
        from ..scenarios._presets import example_1_controller, example_1_platoons
        from ..scenarios._scenario import Scenario
        from ..studies.ensemble._draw import draw
        from ..vehicles._fleet import usual_count

        controller = law.build(example_1_controller(), report)
        vehicles = usual_count(controller, self.leader.vehicles, 6)
        samples = require_count("--samples", 16 if self.samples is None else self.samples, 1, 4096)
        sampler = example_1_platoons(vehicles, controller)
        starts = draw(sampler, self.seed, np.arange(samples), vehicles)
        report.csv("starts.csv", starts.to_frame())
        scenario = Scenario(starts, 60.0 if self.horizon is None else self.horizon)
        cruise = float(set_speed(controller, 30.0))
        return StressCase(controller, scenario, cruise, f"from each of {samples:,} random starts")

    def _require_consistent(self, path: Path | None) -> None:
        if path is not None and self.scenario is not None:
            raise ValueError("The scenario is the recording, so --scenario does not apply.")
        own = _OWN_FLAGS.get(self.scenario or Kind.SINUSOID, ())
        given = {name: getattr(self, name) for flags in _OWN_FLAGS.values() for name in flags}
        if self.scenario not in (None, Kind.SINUSOID):
            given |= {x: getattr(self.leader, x) for x in ("omega", "amplitude", "mean_speed")}
            given |= vars(self.leader.reading)
        for name, value in given.items():
            if value is not None and name not in own:
                kind = "recording" if path else self.scenario or Kind.SINUSOID
                raise ValueError(
                    f"--{name.replace('_', '-')} does not apply to the {kind} scenario."
                )


@dataclasses.dataclass
class ScanFlags:
    scan: Annotated[
        list[str] | None,
        _flag(
            "Margins",
            "The range to scan for lag, delay, period or braking. Repeatable.",
            "0.01 to 3 s, and 0.05 to 50 m/s²",
            metavar="NAME=LOW,HIGH",
        ),
    ] = None
    resolution: Annotated[
        float, _flag("Margins", "How finely to find a margin, as a share of it.", metavar="X")
    ] = 0.01
    pair: Annotated[
        str, _flag("Margins", "The two to draw a map over.", True, "--map", metavar="NAME,NAME")
    ] = "lag,delay"
    map_size: Annotated[int, _flag("Margins", "The cells along each side.", metavar="N")] = 20

    def checked(self) -> tuple[dict[str, Any], list[str]]:
        """The ranges, and the two names of the map."""
        from .._core._checks import require_count
        from ..studies._grid import MAX_SIDE
        from ..studies._margins import RANGES

        require_count("--map-size", self.map_size, 2, MAX_SIDE)
        pair = self.pair.lower().replace(",", " ").split()
        if len(pair) != 2 or len(set(pair) & set(RANGES)) != 2:
            raise ValueError(f"--map must be two of {', '.join(RANGES)}, but it is {self.pair!r}.")
        return RANGES | assignments(self.scan, "--scan", 2), pair


@dataclasses.dataclass
class WorstFlags:
    worst: Annotated[
        WorstObjective,
        _flag("Worst case", "What the leader tries to make worse; none to skip this."),
    ] = WorstObjective.SPACING
    leader_speed: Annotated[
        str | None,
        _flag("Worst case", "Its speeds, in m/s.", "half the usual, to v_max", metavar="LOW,HIGH"),
    ] = None
    leader_acceleration: Annotated[
        float, _flag("Worst case", "Its most acceleration.", metavar="M/S²")
    ] = 2.0
    leader_braking: Annotated[float, _flag("Worst case", "Its most braking.", metavar="M/S²")] = 3.5
    duration: Annotated[float, _flag("Worst case", "The manoeuvre's length.", metavar="S")] = 20.0
    pieces: Annotated[
        int, _flag("Worst case", "Its spells of constant acceleration.", metavar="N")
    ] = 10
    starts: Annotated[int, _flag("Worst case", "How many starting points.", metavar="N")] = 8
    steps: Annotated[int, _flag("Worst case", "The most steps from each.", metavar="N")] = 25

    def options(self, case: StressCase) -> dict[str, Any]:
        """The keyword arguments of `acc.worst_case`, checked before any long work."""
        from .._core._checks import require_count
        from ..tuning._box import MAX_STARTS
        from ..tuning._descent import MAX_STEPS
        from ..tuning._worst_case import manoeuvres

        speeds = self.leader_speed and numbers(self.leader_speed, "--leader-speed", 2)
        limits = {
            "speed": case.cruise,
            "speed_range": speeds,
            "acceleration": self.leader_acceleration,
            "braking": self.leader_braking,
            "duration": self.duration,
            "pieces": self.pieces,
        }
        return limits | {
            "speed_range": manoeuvres(case.controller, **limits).speed_range.tolist(),
            "objective": "speed" if self.worst == WorstObjective.GAMMA else "spacing",
            "starts": require_count("--starts", self.starts, 1, MAX_STARTS),
            "steps": require_count("--steps", self.steps, 1, MAX_STEPS),
        }
