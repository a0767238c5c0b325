import dataclasses
from pathlib import Path
from typing import Annotated, Any

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._controller_flags import ControllerFlags
from ._flags import (
    BackendOption,
    numbers,
    numbers_if_given,
    panel,
    platoon_flag,
    search_flag,
    tell_of_unused,
)
from ._leader_flags import LeaderFlags, RecordingsArgument
from ._output import arguments_used, loading_matplotlib
from ._recording_flags import RecordingFlags
from ._sample_flags import SampleFlags
from ._search_flags import SearchFlags, objective_named


@dataclasses.dataclass
class TuneFlags:
    problem: SearchFlags
    objective: Annotated[
        str,
        search_flag(
            "What to minimise: the last vehicle's gamma or delta, weights for both as in 1,0.1, "
            "fuel, discomfort, or as FILE.py:NAME your own acc.Measure or function of the measures."
        ),
    ] = "gamma"
    over: Annotated[
        str,
        search_flag("Minimise the objective's worst or its mean, over the leaders.", "worst|mean"),
    ] = "worst"
    starts: Annotated[int, search_flag("How many starting points.", "N")] = 8
    steps: Annotated[int, search_flag("The most steps of the optimiser.", "N")] = 40
    learn_potential: Annotated[
        bool, search_flag("Shape the potential V too, within the conditions of the theorems.")
    ] = False
    held_out: Annotated[
        list[Path] | None,
        search_flag(
            "A recording, or a folder of them, that judges the result and is not tuned on. "
            "Repeatable.",
            "FILE",
        ),
    ] = None

    def options(self, controller: Any, scenario: Any, report: Contents) -> dict[str, Any]:
        """Keyword arguments of `acc.recommend`, which go on record."""
        options = self.problem.options(controller, scenario)
        options |= {
            name: getattr(self, name) for name in ("starts", "steps", "learn_potential", "over")
        }
        objective = objective_named(self.objective, report)
        named = objective if isinstance(objective, str | dict) else self.objective
        report.inputs["search"] = options | {"objective": named}
        return options | {"objective": objective}

    def recordings(self, reading: RecordingFlags, report: Contents) -> dict[str, Any]:
        """The held-out recordings, by the names of their files."""
        return reading.read_all(self.held_out, report) if self.held_out else {}


_flag = panel("In a real car")


@dataclasses.dataclass
class RealCarFlags:
    real_car: Annotated[
        bool, _flag("Try the gains in a real car, and tune for it if they fail.")
    ] = True
    real_lag: Annotated[
        str | None,
        _flag("The real car's actuator lags, in s.", "S,S,...", default="--lag, or 0.1,0.2,0.3"),
    ] = None
    real_delay: Annotated[
        float | None, _flag("The real car's sensor delay.", "S", default="--delay, or 0.2")
    ] = None
    real_limits: Annotated[
        str | None,
        _flag(
            "The real car's most acceleration, braking and jerk; inf for no limit.",
            "A,B,J",
            default="the car's own, or 2,8,inf",
        ),
    ] = None

    def options(self) -> dict[str, Any]:
        """Keyword arguments of `acc.recommend`."""
        if not self.real_car:
            tell_of_unused("with --no-real-car", self, "real_lag", "real_delay", "real_limits")
            return {"real_car": False}
        limits: Any = self.real_limits and numbers(self.real_limits, "--real-limits", 3)
        return {
            "real_lags": numbers_if_given(self.real_lag, "--real-lag"),
            "real_delay": self.real_delay,
            "real_limits": acc.Limits(*limits) if limits else None,
        }


def tune(
    recording: RecordingsArgument = None,
    *,
    search: TuneFlags,
    real: RealCarFlags,
    ring: Annotated[
        float | None,
        platoon_flag(
            "Damp the waves on a ring this long, with no leader, for --horizon seconds.", "M"
        ),
    ] = None,
    leader: LeaderFlags,
    draws: SampleFlags,
    law: ControllerFlags,
    backend: BackendOption = "auto",
    report: Contents,
) -> object:
    """Tune μ and ε to damp a leader's waves, then try them in a real car and from many starts.

    By default this is the paper's Section 5, at 0.1, 0.25, 0.5 and 1 rad/s. With recordings
    each one's front car is a leader, and the other settings are derived from each. The random
    starts have any legal speed, and gaps down to a tenth of the usual one.

    If the gains fail in the real car, which has a noisy radar, the law is compensated, put under a
    fail-safe and tuned again. With --no-compensate that car has exact sensors and ISO limits, and
    only its gains are tuned.
    """
    options: Any = real.options() | {"seed": draws.seed}
    options["compensate"] = law.car.compensate is not False
    spacing, speed = draws.ranges()
    if ring is None:
        reading = leader.reading
        if search.held_out and not recording:  # The flags for reading are then for those files.
            leader = dataclasses.replace(leader, reading=RecordingFlags())
        controller, scenarios, _ = leader.build(recording or None, law, report)
        options["derive"] = law.left_to_recordings()
        options |= {"samples": draws.samples, "start_horizon": draws.run_length}
        options |= {"start_spacing": spacing, "start_speed": speed}
        # The cars and the window that were chosen in one file say nothing of another.
        if recording:
            reading = dataclasses.replace(
                reading, window=None, front=None, cars=None, lane=None, run=None
            )
        options["held_out"] = search.recordings(reading, report)
    elif recording or leader.is_sinusoid or search.held_out:
        raise ValueError("A ring has no leader, so it takes no recording, --omega or --amplitude.")
    else:
        tell_of_unused("on a ring", draws, "spacing", "speed", "samples", "parquet")
        controller, free = leader.build_free(law, report)
        start = acc.ring(controller, free.vehicles, ring)
        scenarios = [acc.Scenario(start, draws.run_length, events=free.events)]
        report.inputs |= {"ring": ring, "vehicles": start.vehicles}
        report.inputs |= {"horizon": draws.run_length, "seed": draws.seed}
    options |= search.options(controller, scenarios[0], report)
    if (
        len(scenarios) > 1 and scenarios[0].recording
    ):  # Each has its own floor, unless one is given.
        options["min_spacing"] = report.inputs["search"]["min_spacing"] = search.problem.min_spacing
    with _console.progress("Tuning and checking") as progress, loading_matplotlib():
        found = acc.recommend(scenarios, controller, progress=progress, backend=backend, **options)
    if found.monte_carlo is not None:
        draws.record(arguments_used(found.monte_carlo, "platoons")["platoons"], report)
    return found
