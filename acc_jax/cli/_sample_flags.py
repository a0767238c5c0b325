"""The flags of a Monte Carlo check, and how its result is reported."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .._core._extras import require_parquet
from . import _console
from ._command import numbers
from ._population_flags import write_replay
from ._report import Report

if TYPE_CHECKING:
    from ..laws._base import AbstractController
    from ..studies.ensemble._result import MonteCarlo

_CHECKS = {
    "spacing": "Spacing above L (2.7)",
    "speed": "Speed within [0, v_max] (2.7)",
    "energy": "Energy never rises (2.11)",
    "spacing_bound": "Spacing bound (2.12)",
}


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

    def sampler(self, controller: "AbstractController", usual: Callable[..., Any]) -> Any:
        """The sampler that `usual` makes, given the ranges of these flags."""
        from .._core._checks import require_positive
        from ..scenarios._samplers import require_admissible_draws
        from ..solve._solve import require_horizon

        sampler = usual(
            spacing=self.spacing and numbers(self.spacing, "--spacing", 2),
            speed=self.speed and numbers(self.speed, "--speed", 2),
        )
        require_admissible_draws(controller, sampler)
        require_positive("--horizon", self.horizon)
        require_horizon(self.horizon, "--horizon")
        return sampler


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

    def sampler(self, controller: "AbstractController", usual: Callable[..., Any]) -> Any:
        from .._core._checks import require_count
        from ..studies.ensemble._ensemble import MAX_SAMPLED_VEHICLES

        sampler = super().sampler(controller, usual)
        require_count("--samples", self.samples, 1, MAX_SAMPLED_VEHICLES // sampler.vehicles)
        return sampler

    def run(
        self, controller: "AbstractController", sampler: Any, report: Report, **options: Any
    ) -> "MonteCarlo":
        from ..studies.ensemble._monte_carlo import monte_carlo

        ranges = {"vehicles": sampler} if isinstance(sampler, int) else vars(sampler)
        report.inputs["monte_carlo"] = vars(self) | ranges
        report.inputs["seed"] = self.seed
        with _console.progress(f"Checking {self.samples:,} starting states") as progress:
            return monte_carlo(
                controller,
                sampler,
                self.samples,
                horizon=self.horizon,
                seed=self.seed,
                progress=progress,
                **options,
            )


def _verdict(found: "MonteCarlo", peak_acceleration: float) -> str:
    samples, peak = found.status.size, _console.brief(peak_acceleration)
    hits = found.collisions
    text = (
        f"Of {samples:,} random starts, {f'{hits:,}' if hits else 'none'} collide{'s' * (hits < 2)}"
    )
    if hits and found.unavoidable is not None:
        text += f" ({found.unavoidable:,} that no braking could have saved)"
    if found.harsh:
        saved = f"{found.harsh:,} {'is' if found.harsh == 1 else 'are'} saved"
        text += f", {'and' if hits else 'but'} {saved} only by more than 1 g, up to {peak} m/s²"
    return text + "." + f" The solver failed on {found.failures:,}." * bool(found.failures)


def report_monte_carlo(
    found: "MonteCarlo", report: Report, leader_flags: Any = None
) -> dict[str, Any]:
    """Print and write the result, and return its summary. `controller.json` must be written too.

    `leader_flags` gives, for a sample's leader, the flags of `simulate` that make it again.
    """
    from .. import plot
    from ..studies.ensemble._ensemble import SETTLED_WITHIN

    summary, asked = found.summary(), report.inputs["monte_carlo"]
    report.verdict(_verdict(found, summary["peak_acceleration"]))
    start, target = "from their steady states", "each other" if leader_flags else "v*"
    if asked["spacing"] is not None:
        spacing, speed = (
            "{:.4g} to {:.4g}".format(*asked[x].tolist()) for x in ("spacing", "speed")
        )
        start = f"from spacings of {spacing} m and speeds of {speed} m/s"
    report.table(
        f"{summary['samples']:,} platoons of {asked['vehicles']} "
        f"for {asked['horizon']:g} s, {start}",
        ["Check", "Claimed by the law", "Samples that break it"],
        [(_CHECKS[name], name in found.guarantees, n) for name, n in summary["breaches"].items()],
    )
    bounded = "rate, upper bound at 95% confidence (%)"
    claims = [("Guarantees that the law claims", "none")]
    if found.guarantees:
        claims = [
            ("Violations of a claimed guarantee", summary["violations"]),
            (f"Violation {bounded}", 100 * summary["violation_bound"]),
        ]
    report.table(
        "Outcome",
        ["", "Value"],
        [
            ("Collisions", summary["collisions"]),
            (f"Collision {bounded}", 100 * summary["collision_bound"]),
            *[("Collisions that no braking could have saved", found.unavoidable)]
            * (found.unavoidable is not None),
            ("Saved only by more than 1 g (%)", 100 * summary["harsh_share"]),
            ("Peak acceleration (m/s²)", summary["peak_acceleration"]),
            *claims,
            ("Solver failures", summary["failures"]),
            (
                f"Not yet within {SETTLED_WITHIN} m/s of {target} (no violation)",
                summary["unsettled"],
            ),
            ("Median settling time of the settled (s)", summary["median_settling_time"]),
            ("Longest settling time of the settled (s)", summary["max_settling_time"]),
            ("Least spacing (m)", summary["min_spacing"]),
            ("Least gap (m)", summary["min_gap"]),
        ],
    )
    if found.failures:
        _console.warn(f"The solver failed on {found.failures:,} samples, which show nothing.")

    worst = found.initial[found.worst]
    write_replay(found, found.worst, "worst", leader_flags, report)
    report.say(f"The worst sample is number {found.worst}; `sh replay_worst.sh` runs it again.")

    if asked["parquet"]:
        found.to_frame().to_parquet(report.path("samples.parquet"), index=False)
    else:
        report.csv("samples.csv", found.to_frame())
    figure, (left, middle, right) = plot.figure(1, 3)
    plot.least_spacings(found, ax=left)
    plot.peak_accelerations(found, ax=middle)
    plot.settling(found, ax=right)
    report.figure("monte_carlo", figure, f"{summary['samples']:,} random starts")
    return summary | {"worst_spacing": worst.spacing, "worst_speed": worst.speed}
