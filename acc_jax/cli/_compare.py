import dataclasses
from typing import Annotated, Any

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._controller_flags import CHOICES, ControllerFlags, label_of, named_or_saved
from ._flags import BackendOption, law_flag, platoon_flag
from ._leader_flags import LeaderFlags, RecordingsArgument
from ._output import arguments_used

_USUAL = ["bidirectional", "idm", "linear", "bilateral"]


@dataclasses.dataclass
class SeveralControllers(ControllerFlags):
    """A parameter's flag applies to each law that has the parameter."""

    controller: Annotated[list[str] | None, law_flag(f"{CHOICES} Repeatable.", "NAME|FILE")] = None  # pyright: ignore[reportAssignmentType]

    def paper(self) -> ControllerFlags:
        """The flags that set the scene, as they would be for the paper's law alone."""
        scene = ("mu", "eps", "v_star", "v_max", "lam", "length", "own_laws")
        return ControllerFlags(**{name: getattr(self, name) for name in scene})

    def build_all(
        self, like: "acc.Bidirectional", report: Contents
    ) -> dict[str, "acc.AbstractController"]:
        from ..laws._parameters import has_parameter
        from ..vehicles._storage import to_plain

        choices, given = self.controller or _USUAL, self.given()
        if len(set(choices)) < len(choices):
            raise ValueError("--controller names the same law twice.")
        stems = [label_of(choice) for choice in choices]
        laws, used = {}, {"v_star", "L"}
        for choice, stem in zip(choices, stems, strict=True):
            law = named_or_saved(choice, like, report, self.own_laws)
            law = self.car.with_settings(law, given, strict=False)
            used |= {name for name in given if has_parameter(law, name)}
            clear = stems.count(stem) == 1 and stem not in ("controller", "measured")
            laws[stem if clear else choice] = law
        if unused := sorted(set(given) - used):
            raise ValueError(f"None of the controllers has a parameter {unused[0]!r}.")
        report.inputs.pop("controller", None)
        report.inputs["controllers"] = {name: to_plain(law) for name, law in laws.items()}
        return laws


def compare(
    recording: RecordingsArgument = None,
    *,
    leader: LeaderFlags,
    horizon: Annotated[
        float | None, platoon_flag("The length of the runs, in s.", default="2000, or as recorded")
    ] = None,
    laws: SeveralControllers,
    backend: BackendOption = "auto",
    report: Contents,
) -> object:
    """Compare controllers behind a leader, beside the measured cars if there are any.

    It shows amplification, gaps, time to collision, acceleration, jerk and flow.
    By default they are bidirectional, idm, linear and bilateral.
    With no recording the leader is the sinusoid of the paper's Section 5.
    With several, each has its own settings, and a table sums them up.
    """
    from ..reports._inputs import plain_inputs

    paper, scenarios, like = leader.build(recording or None, laws.paper(), report, [0.25])
    controllers: Any
    if recording and len(scenarios) > 1:
        ahead: Any = {x.name: leader.alone(x, laws.paper()) for x in scenarios}
        controllers, reference = (lambda x: laws.build_all(laws.paper().suited(x), report)), None
    elif len(scenarios) > 1:
        raise ValueError("compare takes one --omega and one --amplitude.")
    else:
        controllers, ahead = laws.build_all(paper, report), scenarios[0]  # pyright: ignore[reportArgumentType]
        reference = like.v_star if recording else None
    with _console.progress("Running the controllers") as progress:
        found = acc.compare(
            controllers,
            ahead,
            horizon=horizon,
            reference_speed=reference,
            progress=progress,
            backend=backend,
        )
    if isinstance(found, dict):
        del report.inputs["settings"], report.inputs["vehicles"]
        used = {name: arguments_used(x, "controllers")["controllers"] for name, x in found.items()}
        report.inputs |= plain_inputs({"controllers": used, "horizon": horizon})
    else:
        report.inputs |= arguments_used(found, "horizon", "vehicles")
    return found
