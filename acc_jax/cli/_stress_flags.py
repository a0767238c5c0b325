"""The flags of `stress`: the scenario, the scan and the search for the worst case."""

import dataclasses
import enum
from pathlib import Path
from typing import Annotated, Any

import acc_jax as acc

from ..reports._contents import Contents
from ._controller_flags import ControllerFlags
from ._flags import assignments, numbers, only_given, panel, tell_of_unused
from ._leader_flags import LeaderFlags


class Kind(enum.StrEnum):
    SINUSOID = "sinusoid"
    STOP = "stop"
    CUT_IN = "cut-in"
    RANDOM = "random"


class WorstObjective(enum.StrEnum):
    SPACING = "spacing"
    GAMMA = "gamma"
    NONE = "none"


_scenario_flag = panel("Scenario")
_margin_flag = panel("Margins")
_worst_flag = panel("Worst case")
_OWN_FLAGS = {
    Kind.STOP: ("cruise", "stop_braking"),
    Kind.CUT_IN: ("cruise", "slower_by", "gap_share"),
    Kind.RANDOM: ("samples",),
}


@dataclasses.dataclass
class ScenarioFlags:
    leader: LeaderFlags
    scenario: Annotated[
        Kind | None,
        _scenario_flag("What the platoon goes through, if not a recording.", default="sinusoid"),
    ] = None
    horizon: Annotated[
        float | None, _scenario_flag("The length of a run.", "S", default="to suit it")
    ] = None
    cruise: Annotated[
        float | None,
        _scenario_flag("The speed before a stop or a cut-in.", "M/S", default="v*, or 30"),
    ] = None
    stop_braking: Annotated[
        float | None, _scenario_flag("How hard the leader stops.", "M/S²", default="6")
    ] = None
    slower_by: Annotated[
        float | None, _scenario_flag("How much slower a car cuts in.", "M/S", default="3")
    ] = None
    gap_share: Annotated[
        float | None,
        _scenario_flag("The share of the gap that a cut-in leaves.", "X", default="0.5"),
    ] = None
    samples: Annotated[int | None, _scenario_flag("How many random starts.", "N", default="16")] = (
        None
    )
    seed: Annotated[int, _scenario_flag("The seed of the starts and the searches.", "N")] = 0

    def build(
        self, path: Path | None, law: ControllerFlags, report: Contents
    ) -> "tuple[acc.AbstractController, acc.Scenario]":
        from .._core._checks import replaced
        from ..scenarios._resolve import resolve_one
        from ..studies._paper_defaults import example_1_starts

        self._require_consistent(path)
        if self.scenario == Kind.RANDOM:
            controller, free = self.leader.build_free(law, report)
            starts = example_1_starts(controller, free.vehicles)
            return controller, acc.Scenario(starts, self.horizon, events=free.events)
        controller, behind, _ = self.leader.build_one(path, law, report)
        if self.scenario in (None, Kind.SINUSOID):
            return controller, resolve_one(controller, behind, horizon=self.horizon)[2]

        wave = report.inputs.pop("sinusoids")[0]
        del report.inputs["leaders"]
        named = dict(braking=self.stop_braking, slower_by=self.slower_by, gap_share=self.gap_share)
        given = {"speed": wave["mean"]} | only_given(named | {"speed": self.cruise})
        make = acc.Scenario.emergency_stop if self.scenario == Kind.STOP else acc.Scenario.cut_in
        made = make(controller, behind.vehicles, horizon=self.horizon, **given)
        return controller, replaced(
            made, events=behind.events, name=f"{made.name} at {given['speed']:g} m/s"
        )

    def _require_consistent(self, path: Path | None) -> None:
        if path is not None and self.scenario is not None:
            raise ValueError("The scenario is the recording, so --scenario does not apply.")
        own = _OWN_FLAGS.get(self.scenario or Kind.SINUSOID, ())
        given = {name: getattr(self, name) for flags in _OWN_FLAGS.values() for name in flags}
        if self.scenario not in (None, Kind.SINUSOID):
            given |= {x: getattr(self.leader, x) for x in ("omega", "amplitude", "mean_speed")}
            given |= vars(self.leader.reading)
        for name in only_given(given):
            if name not in own:
                kind = "recording" if path else self.scenario or Kind.SINUSOID
                raise ValueError(
                    f"--{name.replace('_', '-')} does not apply to the {kind} scenario."
                )


@dataclasses.dataclass
class ScanFlags:
    scan: Annotated[
        list[str] | None,
        _margin_flag(
            "The range to scan for lag, delay, period or braking. Repeatable.",
            "NAME=LOW,HIGH",
            default="0.01 to 3 s, and 0.05 to 50 m/s²",
        ),
    ] = None
    resolution: Annotated[
        float, _margin_flag("How finely to find a margin, as a share of it.", "X")
    ] = 0.01
    pair: Annotated[
        str, _margin_flag("The two imperfections to draw a map over.", "NAME,NAME", name="--map")
    ] = "lag,delay"
    map_size: Annotated[int, _margin_flag("The cells along each side.", "N")] = 20

    def options(self) -> dict[str, Any]:
        """Keyword arguments of `acc.stress`."""
        from ..studies._margins import RANGES

        pair = self.pair.lower().replace(",", " ").split()
        if len(pair) != 2 or len(set(pair) & set(RANGES)) != 2:
            raise ValueError(f"--map must be two of {', '.join(RANGES)}, but it is {self.pair!r}.")
        return {
            "ranges": assignments(self.scan, "--scan", 2),
            "resolution": self.resolution,
            "map_axes": pair,
            "map_size": self.map_size,
        }


@dataclasses.dataclass
class WorstFlags:
    worst: Annotated[
        WorstObjective, _worst_flag("What the leader tries to make worse; none to skip this.")
    ] = WorstObjective.SPACING
    leader_speed: Annotated[
        str | None,
        _worst_flag(
            "The worst leader's speeds, in m/s.", "LOW,HIGH", default="half the usual, to v_max"
        ),
    ] = None
    leader_acceleration: Annotated[
        float, _worst_flag("The worst leader's most acceleration.", "M/S²")
    ] = 2.0
    leader_braking: Annotated[float, _worst_flag("The worst leader's most braking.", "M/S²")] = 3.5
    duration: Annotated[float, _worst_flag("The manoeuvre's length.", "S")] = 20.0
    pieces: Annotated[int, _worst_flag("The manoeuvre's spells of constant acceleration.", "N")] = (
        10
    )
    starts: Annotated[int, _worst_flag("How many starting points.", "N")] = 8
    steps: Annotated[int, _worst_flag("The most steps from each starting point.", "N")] = 25

    def options(self) -> dict[str, Any]:
        """Keyword arguments of `acc.stress`."""
        if self.worst == WorstObjective.NONE:
            tell_of_unused("with --worst none", dataclasses.replace(self, worst=WorstFlags.worst))
            return {"worst": None}
        speeds = self.leader_speed and numbers(self.leader_speed, "--leader-speed", 2)
        search = {
            "speed_range": speeds,
            "acceleration": self.leader_acceleration,
            "braking": self.leader_braking,
        }
        search |= {name: getattr(self, name) for name in ("duration", "pieces", "starts", "steps")}
        return {"worst": self.worst.value, "worst_options": search}
