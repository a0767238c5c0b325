"""The flags that choose a leader: sinusoids, or a recording with the settings that suit it."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import acc_jax as acc

from ..reports._contents import Contents
from ._controller_flags import ControllerFlags
from ._event_flags import EventFlags
from ._flags import numbers, numbers_if_given, platoon_flag, tell_of_unused
from ._recording_flags import RecordingFlags

RecordingArgument = Annotated[
    Path | None,
    typer.Argument(help="A measured run whose front car is the leader.", show_default=False),
]


RecordingsArgument = Annotated[
    list[Path] | None,
    typer.Argument(
        help="Measured runs, or folders of them, whose front cars are the leaders.",
        show_default=False,
    ),
]


@dataclasses.dataclass
class LeaderFlags:
    reading: RecordingFlags
    vehicles: Annotated[
        int | None,
        platoon_flag(
            "How many vehicles, with the leader.", "N", default="5, as recorded, or the fleet's"
        ),
    ] = None
    omega: Annotated[
        str | None,
        platoon_flag("The leader's frequencies, in rad/s.", "W,W,...", default="as in Section 5"),
    ] = None
    amplitude: Annotated[
        str | None,
        platoon_flag(
            "The leader's amplitudes, in m/s. A negative one brakes first.",
            "A,A,...",
            default="-2.5",
        ),
    ] = None
    mean_speed: Annotated[
        float | None, platoon_flag("The leader's mean speed, in m/s.", "M/S", default="v*, or 30")
    ] = None
    events: EventFlags = dataclasses.field(default_factory=EventFlags)

    @property
    def is_sinusoid(self) -> bool:
        """Whether a flag asks for one."""
        return (self.omega, self.amplitude, self.mean_speed) != (None, None, None)

    def build(
        self,
        path: Path | list[Path] | None,
        law: ControllerFlags,
        report: Contents,
        omegas: Sequence[float] | None = None,
    ) -> "tuple[acc.AbstractController, list[acc.Scenario], acc.Bidirectional]":
        """The controller, a scenario for each leader, and the paper's law as it suits them.

        The leaders are the recordings at `path`, or else sinusoids, by default at `omegas`
        or at the four frequencies of Section 5.
        """
        from ..scenarios._resolve import one_by_one, resolve
        from ..studies._paper_defaults import OF_THE_LAW
        from ..vehicles._fleet import own_vehicles
        from ..workflows._several_recordings import cars_in
        from ..workflows._usual import settings_in_use

        if path is None and self.reading != RecordingFlags():
            raise ValueError("The flags for reading a file need a recording, but none is given.")
        if path is not None and self.is_sinusoid:
            raise ValueError(
                "The leader is a recording, so --omega, --amplitude and --mean-speed do not apply."
            )
        if isinstance(path, list):
            read = self.reading.read_all(path, report)
        else:
            read = {} if path is None else {path.name: self.reading.read(path, report)}
        read = {name: x.unbroken() for name, x in read.items()}
        recording = next(iter(read.values()), None)
        like = law.suited(recording)
        controller = law.build(like, report)
        setting: Any = {
            "vehicles": self.vehicles,
            "events": self.events.build(like, law.own_laws, report),
        }
        if recording is None:
            waves = self._sinusoids(controller, omegas, report)
            scenarios = one_by_one([acc.Scenario(leader=wave, **setting) for wave in waves])
        else:
            is_one = len(read) == 1 or "v_star" in law.given()
            cruise = like.v_star if is_one and getattr(controller, "v_star", None) is None else None
            if len(read) > 1 and self.vehicles is None and own_vehicles(controller) is None:
                setting["vehicles"] = cars_in(read.values())
            scenarios = [
                acc.Scenario.from_recording(x, reference_speed=cruise, name=name, **setting)
                for name, x in read.items()
            ]
            if isinstance(path, Path):
                report.recording_flags = [str(path.resolve()), *self.reading.as_text()]
            settings = settings_in_use(scenarios[0], controller)
            report.inputs["settings"] = {name: settings[name]._asdict() for name in OF_THE_LAW}
        vehicles = resolve(controller, scenarios[0]).scenarios[0].vehicles
        report.inputs |= {"vehicles": vehicles, "leaders": [x.name for x in scenarios]}
        return controller, scenarios, like

    def alone(self, scenario: "acc.Scenario", law: ControllerFlags) -> "acc.Scenario":
        """One of several recordings' scenarios, as it would be without the others."""
        return acc.Scenario.from_recording(
            scenario.recording,
            self.vehicles,
            reference_speed=law.suited(scenario.recording).v_star,
            events=scenario.events,
            name=scenario.name,
        )

    def build_one(
        self, path: Path | None, law: ControllerFlags, report: Contents, hint: str = ""
    ) -> "tuple[acc.AbstractController, acc.Scenario, acc.Bidirectional]":
        controller, (scenario, *others), like = self.build(path, law, report, [0.25])
        if others:
            raise ValueError(f"{report.name} takes one --omega and one --amplitude{hint}.")
        return controller, scenario, like

    def build_free(
        self, law: ControllerFlags, report: Contents
    ) -> "tuple[acc.AbstractController, acc.Scenario]":
        """The controller and the scenario of a platoon with no leader, as in Example 1."""
        from ..scenarios._presets import example_1_controller

        tell_of_unused("without a recording", self.reading)
        like = example_1_controller()
        controller, events = law.build(like, report), self.events.build(like, law.own_laws, report)
        return controller, acc.Scenario(events=events, vehicles=self.vehicles)

    def build_free_or_one(
        self, path: Path | None, law: ControllerFlags, report: Contents, hint: str
    ) -> "tuple[acc.AbstractController, acc.Scenario]":
        if path is None and not self.is_sinusoid:
            return self.build_free(law, report)
        return self.build_one(path, law, report, hint)[:2]

    def _sinusoids(
        self, controller: "acc.AbstractController", omegas: Sequence[float] | None, report: Contents
    ) -> Any:
        from ..studies._paper_defaults import section_5_leaders

        omegas = omegas if self.omega is None else numbers(self.omega, "--omega")
        amplitudes = numbers_if_given(self.amplitude, "--amplitude")
        waves = section_5_leaders(controller, omegas, amplitudes, self.mean_speed)
        report.inputs["sinusoids"] = [vars(wave) for wave in waves]
        return waves
