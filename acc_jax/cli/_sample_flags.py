"""The flags of the random starts."""

import dataclasses
from typing import Annotated, Any

from .._core._extras import require_parquet
from ..reports._contents import Contents
from ._flags import numbers, output_flag, start_flag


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
        ranges = {"vehicles": starts} if isinstance(starts, int) else vars(starts)
        report.inputs |= {"monte_carlo": vars(self) | ranges, "seed": self.seed}
        report.parquet = self.parquet
