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
    horizon: Annotated[float | None, start_flag("The length of each run, in s.", default="60")] = (
        None
    )
    seed: Annotated[int, start_flag("The seed of everything random.")] = 0

    @property
    def run_length(self) -> float:
        from ..studies.ensemble._ensemble import HORIZON

        return HORIZON if self.horizon is None else self.horizon

    def ranges(self) -> tuple[Any, Any]:
        """The (low, high) of the spacings and of the speeds, each None unless it is given."""
        from .._core._checks import require_positive
        from ..solve._solve import require_horizon

        require_positive("--horizon", self.run_length)
        require_horizon(self.run_length, "--horizon")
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
        used = vars(self) | {"horizon": self.run_length} | ranges_of(starts)
        report.inputs |= {"monte_carlo": used, "seed": self.seed}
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
        from ..scenarios._cautions import tell_of_short_default
        from ..scenarios._resolve import resolve_one
        from ..studies._paper_defaults import example_1_starts

        hint = "; --vary leader.omega=LOW,HIGH draws it"
        controller, scenario = leader.build_free_or_one(recording, law, report, hint)
        if starts.horizon is None and recording is not None:
            ramped = resolve_one(controller, scenario)[2].leader
            tell_of_short_default(ramped, starts.run_length, "--horizon")
        drawn = report.inputs.get("vehicles", leader.vehicles)
        if any(ranges := starts.ranges()) or scenario.leader is None:
            drawn = example_1_starts(controller, drawn, *ranges)
            scenario = replaced(scenario, initial=drawn)
        options = {"vary": assignments(self.vary, "--vary", 2), "shuffle": self.shuffle}
        report.inputs |= options
        options |= {"horizon": starts.run_length, "seed": starts.seed}
        return controller, scenario, drawn, options
