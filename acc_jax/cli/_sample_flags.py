"""The flags of the random starts, and of all else that `montecarlo` and `risk` draw."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from .._core._extras import require_parquet
from ..reports._contents import Contents
from ._controller_flags import ControllerFlags
from ._flags import assignments, numbers, output_flag, start_flag
from ._leader_flags import LeaderFlags


@dataclasses.dataclass
class StartFlags:
    spacing: Annotated[str | None, start_flag("The starting spacings, in m.", "LOW,HIGH")] = None
    speed: Annotated[str | None, start_flag("The starting speeds, in m/s.", "LOW,HIGH")] = None
    horizon: Annotated[float, start_flag("The length of each run, in s.")] = 60.0
    seed: Annotated[int, start_flag("The seed of everything random.")] = 0

    def ranges(self) -> tuple[Any, Any]:
        """The (low, high) of the spacings and of the speeds, each None unless it is given."""
        from .._core._checks import require_positive
        from ..solve._solve import require_horizon

        require_positive("--horizon", self.horizon)
        require_horizon(self.horizon, "--horizon")
        spacing = self.spacing and numbers(self.spacing, "--spacing", 2)
        return spacing, self.speed and numbers(self.speed, "--speed", 2)


@dataclasses.dataclass
class SampleFlags(StartFlags):
    samples: Annotated[int, start_flag("How many starting states.", "N")] = 4096
    parquet: Annotated[bool, output_flag("Write samples.parquet, not samples.csv.")] = False

    def __post_init__(self) -> None:
        if self.parquet:
            require_parquet()

    def record(self, starts: Any, report: Contents) -> None:
        """Put these flags on record, with the sampler or the number of vehicles that was used."""
        report.inputs |= {"monte_carlo": vars(self) | ranges_of(starts), "seed": self.seed}
        report.parquet = self.parquet


def ranges_of(starts: Any) -> dict[str, Any]:
    return {"vehicles": starts} if isinstance(starts, int) else vars(starts)


@dataclasses.dataclass
class PopulationFlags:
    vary: Annotated[
        list[str] | None,
        start_flag(
            "Draw this too: a parameter, for each vehicle; leader.omega; or events.0.time. "
            "Repeatable.",
            "NAME=LOW,HIGH",
        ),
    ] = None
    shuffle: Annotated[bool, start_flag("Draw the fleet's order.")] = False

    def build(
        self,
        recording: Path | None,
        leader: LeaderFlags,
        starts: StartFlags,
        law: ControllerFlags,
        report: Contents,
    ) -> tuple[Any, Any, Any, dict[str, Any]]:
        """The controller, the scenario, its sampler or number of vehicles, and more keywords."""
        from .._core._checks import replaced
        from ..studies._paper_defaults import example_1_starts

        hint = "; --vary leader.omega=LOW,HIGH draws it"
        controller, scenario = leader.build_free_or_one(recording, law, report, hint)
        drawn = report.inputs.get("vehicles", leader.vehicles)
        if any(ranges := starts.ranges()) or scenario.leader is None:
            drawn = example_1_starts(controller, drawn, *ranges)
            scenario = replaced(scenario, initial=drawn)
        options = {"vary": assignments(self.vary, "--vary", 2), "shuffle": self.shuffle}
        report.inputs |= options
        options |= {"horizon": starts.horizon, "seed": starts.seed}
        return controller, scenario, drawn, options
