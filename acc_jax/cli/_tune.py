import dataclasses
import functools
from pathlib import Path
from typing import Annotated, Any

import typer

from . import _console
from ._command import BackendOption, numbers, tell_of_unused
from ._controller_flags import ControllerFlags
from ._leader_flags import LeaderFlags, RecordingArgument
from ._recording_flags import RecordingFlags
from ._report import OutputFlags, Report, reporting
from ._sample_flags import SampleFlags, report_monte_carlo
from ._search_flags import SearchFlags, objective_named, search_flag


@dataclasses.dataclass
class TuneFlags:
    problem: SearchFlags
    objective: Annotated[
        str,
        search_flag(
            "What to minimise: the last vehicle's gamma or delta, weights for both as in 1,0.1, "
            "fuel, discomfort, or your own function of the measures as FILE.py:NAME."
        ),
    ] = "gamma"
    starts: Annotated[int, search_flag("How many starting points.", metavar="N")] = 8
    steps: Annotated[int, search_flag("The most steps of the optimiser.", metavar="N")] = 40
    learn_potential: Annotated[
        bool,
        typer.Option(
            "--learn-potential",
            help="Shape the potential V too, within the conditions of the theorems.",
            rich_help_panel="Search",
        ),
    ] = False
    held_out: Annotated[
        list[Path] | None,
        search_flag(
            "A recording that judges the learned potential, and is not tuned on. Repeatable.",
            False,
            metavar="FILE",
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.held_out and not self.learn_potential:
            raise ValueError(
                "--held-out judges a learned potential, so it needs --learn-potential."
            )

    def for_the_real_car(self, controller: Any, problem: dict[str, Any]) -> tuple[Any, Any]:
        """The controller in the form that the tuned one will have, and the problem there."""
        from ..tuning._learn import SHAPE_BOUNDS, with_splines

        if not self.learn_potential:
            return controller, problem
        bounds = problem["bounds"]
        return with_splines(controller), problem | {
            "bounds": bounds | SHAPE_BOUNDS | bounds | {"scale": (1.0, 1.0)}
        }

    def options(self, controller: Any, min_spacing: float | None, report: Report) -> dict[str, Any]:
        """Those of `acc.tune` that pose the problem. They go on record with the others."""
        options = self.problem.options(controller, min_spacing)
        objective = objective_named(self.objective, report)
        named = {"objective": self.objective if callable(objective) else objective}
        report.inputs["search"] = options | named | {"starts": self.starts, "steps": self.steps}
        report.inputs["search"]["learn_potential"] = self.learn_potential
        return options | {"objective": objective}


def _flag(text: str, *names: str, **option: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="In a real car", **option)


@dataclasses.dataclass
class RealCarFlags:
    real_car: Annotated[
        bool, _flag("Try the gains in a real car, and tune for it if they fail.")
    ] = True
    real_lag: Annotated[
        str | None,
        _flag("Its lags, in s.", metavar="S,S,...", show_default="--lag, or 0.1,0.2,0.3"),
    ] = None
    real_delay: Annotated[
        float | None, _flag("Its delay.", metavar="S", show_default="--delay, or 0.2")
    ] = None
    real_limits: Annotated[
        str | None,
        _flag(
            "Its most acceleration, braking and jerk; inf for no limit.",
            metavar="A,B,J",
            show_default="the car's own, or ISO 15622's",
        ),
    ] = None

    def options(self) -> dict[str, Any] | None:
        """The keyword arguments of `acc.real_car`, checked early; None to skip the step."""
        import numpy as np

        from .._core._checks import require_non_negative
        from ..laws._timing_checks import require_delay
        from ..vehicles._limits import Limits

        if not self.real_car:
            tell_of_unused("with --no-real-car", self, "real_lag", "real_delay", "real_limits")
            return None
        lags = None if self.real_lag is None else numbers(self.real_lag, "--real-lag")
        require_non_negative("--real-lag", np.array(lags or [0.0]))
        require_delay("--real-delay", np.array(self.real_delay or 0.0))
        limits: Any = self.real_limits and numbers(self.real_limits, "--real-limits", 3)
        return {
            "lags": lags,
            "delay": self.real_delay,
            "limits": Limits(*limits) if limits else None,
        }


def tune(
    recording: RecordingArgument = None,
    *,
    search: TuneFlags,
    real: RealCarFlags,
    ring: Annotated[
        float | None,
        typer.Option(
            help="Damp the waves on a ring this long, with no leader, for --horizon seconds.",
            metavar="M",
            show_default=False,
            rich_help_panel="Platoon",
        ),
    ] = None,
    leader: LeaderFlags,
    draws: SampleFlags,
    law: ControllerFlags,
    backend: BackendOption = "auto",
    output: OutputFlags,
) -> None:
    """Tune μ and ε to damp a leader's waves, then try them in a real car and from many starts.

    By default this is the paper's Section 5, at 0.1, 0.25, 0.5 and 1 rad/s. With a recording
    the leader is its front car, and the other settings are derived from it. The random starts
    have any legal speed, and gaps down to a tenth of the usual one.
    """
    with reporting("tune", output, page=True) as report:
        from ..scenarios._presets import SECTION_5_OMEGAS, harsh_platoons
        from ..tuning._tune import tune as minimise
        from ..vehicles._storage import save_controller
        from ._tune_real_car import RealCarStep

        car = real.options()
        if ring is not None:
            if recording is not None or leader.is_sinusoid or search.held_out:
                raise ValueError(
                    "A ring has no leader, so it takes no recording, --omega or --amplitude."
                )
            tell_of_unused("on a ring", leader.reading)
            tell_of_unused("on a ring", draws, "spacing", "speed", "samples", "parquet")
            from ._tune_ring import tune_on_a_ring

            tune_on_a_ring(ring, search, car, leader, draws, law, backend, report)
            return
        floor, reading = search.problem.min_spacing, RecordingFlags()
        if search.held_out and recording is None:  # The flags for reading are then for those files.
            reading, leader = leader.reading, dataclasses.replace(leader, reading=reading)
        case = leader.scenario(
            recording, law, report, omegas=SECTION_5_OMEGAS, min_spacing=floor, has_floor=True
        )
        options = search.options(case.controller, case.min_spacing, report)
        # Made first, so that a mistake in these flags shows before the long work.
        draws.sampler(
            case.controller,
            functools.partial(harsh_platoons, case.controller, case.vehicles, case.cruise),
        )

        problem = options | {"events": case.events, "backend": backend}
        effort: Any = {"starts": search.starts, "steps": search.steps, "seed": draws.seed}
        if search.learn_potential:
            from ._tune_learning import held_out_leaders

            unseen = held_out_leaders(search.held_out or [], reading, case, report)
            effort |= {"learn_potential": True, "held_out": unseen}
        like, in_car = search.for_the_real_car(case.controller, problem)
        with RealCarStep((case.leaders, case.vehicles), in_car, car) as step:
            step.prepare(like)
            with _console.progress("Tuning") as progress:
                best = minimise(
                    case.controller,
                    case.leaders,
                    case.vehicles,
                    progress=progress,
                    **effort,
                    **problem,
                )
            step.start(best, draws.seed)
            # Matplotlib loads while that step runs.
            from ._tune_report import draw_tuning, report_tuning
            from ._tune_verdict import add_warnings

            save_controller(best.controller, report.path("controller.json"))
            with report.for_the_end():
                draw_tuning(best, case, report)
            usual = functools.partial(harsh_platoons, best.controller, case.vehicles, case.cruise)
            checked = draws.run(
                best.controller, draws.sampler(best.controller, usual), report, backend=backend
            )
            with report.for_the_end():
                report.results["monte_carlo"] = report_monte_carlo(checked, report)
            warnings = report_tuning(best, step, case, options, backend, report)
        report.end()
        add_warnings(warnings, report)
