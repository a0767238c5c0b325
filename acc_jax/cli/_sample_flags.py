"""The flags of the random starts."""

import dataclasses
from typing import Annotated, Any

import typer

from .._core._extras import require_parquet
from ..reports._contents import Contents
from ._command import numbers


def _flag(text: str, **option: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="Random starts", **option)


@dataclasses.dataclass
class StartFlags:
    spacing: Annotated[
        str | None, _flag("The starting spacings, in m.", metavar="LOW,HIGH", show_default=False)
    ] = None
    speed: Annotated[
        str | None, _flag("The starting speeds, in m/s.", metavar="LOW,HIGH", show_default=False)
    ] = None
    horizon: Annotated[float, _flag("The length of each run, in s.")] = 60.0
    seed: Annotated[int, _flag("The seed of everything random.")] = 0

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
    samples: Annotated[int, _flag("How many starting states.", metavar="N")] = 4096
    parquet: Annotated[
        bool,
        typer.Option(
            "--parquet", help="Write samples.parquet, not samples.csv.", rich_help_panel="Output"
        ),
    ] = False

    def __post_init__(self) -> None:
        if self.parquet:
            require_parquet()

    def record(self, starts: Any, report: Contents) -> None:
        """Put these flags on record, with the sampler or the number of vehicles that was used."""
        ranges = {"vehicles": starts} if isinstance(starts, int) else vars(starts)
        report.inputs |= {"monte_carlo": vars(self) | ranges, "seed": self.seed}
        report.parquet = self.parquet
