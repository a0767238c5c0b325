"""The flags that say what `montecarlo` and `risk` draw."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import acc_jax as acc

from ..reports._contents import Contents
from ._controller_flags import ControllerFlags
from ._flags import assignments, start_flag
from ._leader_flags import LeaderFlags
from ._sample_flags import StartFlags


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
        from ..scenarios._presets import example_1_platoons
        from ..vehicles._fleet import usual_count

        if recording is None and not leader.is_sinusoid:
            controller, events = leader.build_free(law, report)
            scenario, drawn = (
                acc.Scenario(events=events),
                usual_count(controller, leader.vehicles, 6),
            )
        else:
            hint = "; --vary leader.omega=LOW,HIGH draws it"
            controller, scenario, _ = leader.build_one(recording, law, report, hint)
            drawn = report.inputs["vehicles"]
        if any(ranges := starts.ranges()) or scenario.leader is None:
            drawn = example_1_platoons(drawn, controller, *ranges)
            scenario = replaced(scenario, initial=drawn)
        options = {"vary": assignments(self.vary, "--vary", 2), "shuffle": self.shuffle}
        report.inputs |= options
        return (
            controller,
            scenario,
            drawn,
            options | {"horizon": starts.horizon, "seed": starts.seed},
        )
