"""The flags that choose a control law and set its parameters."""

import dataclasses
from pathlib import Path
from typing import Annotated

import acc_jax as acc

from ..reports._contents import Contents
from ._car_flags import CarFlags
from ._flags import assignments, law_flag, only_given

LAW_NAMES = (
    "bidirectional",
    "pseudo-relativistic",
    "viscous",
    "viscous-pseudo-relativistic",
    "follow-the-leader",
    "idm",
    "linear",
    "bilateral",
    "cacc",
    "follower-stopper",
    "optimal-velocity",
    "milanes-shladover",
)
CHOICES = (
    f"One of {', '.join(LAW_NAMES)}; a saved JSON file; a fleet as TOML; or a law of your own, as "
    "my_law.py:MyLaw or package.module:MyLaw."
)
OwnLawOption = Annotated[
    list[str] | None,
    law_flag(
        "The code of a law of your own that a JSON or TOML file names. Repeatable.",
        "FILE.py:NAME",
        name="--law",
    ),
]


@dataclasses.dataclass
class ControllerFlags:
    controller: Annotated[str, law_flag(CHOICES, "NAME|FILE", default=False)] = "bidirectional"
    mu: Annotated[float | None, law_flag("μ, the relaxation rate, in 1/s.")] = None
    eps: Annotated[float | None, law_flag("ε, the width of the smoothing, in m/s².")] = None
    v_star: Annotated[float | None, law_flag("v*, the set speed, in m/s.")] = None
    v_max: Annotated[float | None, law_flag("The speed limit, in m/s.")] = None
    lam: Annotated[float | None, law_flag("λ, the spacing at which vehicles interact, in m.")] = (
        None
    )
    length: Annotated[float | None, law_flag("L, the spacing at which vehicles touch, in m.")] = (
        None
    )
    settings: Annotated[
        list[str] | None,
        law_flag(
            "Set any other parameter; 3.lag or IDM.a for some of a fleet. Repeatable.",
            "NAME=VALUE",
            name="--set",
        ),
    ] = None
    own_laws: OwnLawOption = None
    car: CarFlags = dataclasses.field(default_factory=CarFlags)

    def given(self) -> dict[str, float]:
        """The parameter values that the user has set."""
        named = {name: getattr(self, name) for name in ("mu", "eps", "v_star", "v_max", "lam")}
        values = only_given(named | {"L": self.length})
        return values | {name: x for name, (x,) in assignments(self.settings, "--set", 1).items()}

    def left_to_recordings(self) -> list[str]:
        """The parameters that each of several recordings sets: those that no flag or file has."""
        from ..studies._paper_defaults import OF_THE_LAW
        from ..workflows._several_recordings import OF_THE_ROAD

        names = OF_THE_LAW if self.controller.lower() in LAW_NAMES else OF_THE_ROAD
        return [name for name in names if name not in self.given()]

    def suited(self, recording: "acc.Recording | None") -> "acc.Bidirectional":
        """The paper's law with these flags' settings, and the recording's for the rest."""
        from ..studies._paper_defaults import OF_THE_LAW, suited_controller

        return suited_controller(
            recording, **{k: x for k, x in self.given().items() if k in OF_THE_LAW}
        )

    def build(self, like: "acc.Bidirectional", report: Contents) -> "acc.AbstractController":
        """The chosen law. What no flag or file sets comes from `like`, the command's own case."""
        from ..laws._parameters import has_parameter
        from ..vehicles._storage import to_plain

        controller = named_or_saved(self.controller, like, report, self.own_laws)
        given = self.given()
        # To a law without a set speed, v* is just the speed about which a recording is replayed.
        if not has_parameter(controller, "v_star") and given.get("v_star") == float(like.v_star):
            del given["v_star"]
        controller = self.car.with_settings(controller, given)
        report.inputs["controller"] = to_plain(controller)
        return controller


def named_or_saved(
    choice: str, like: "acc.Bidirectional", report: Contents, own_laws: list[str] | None
) -> "acc.AbstractController":
    from ..laws._own_code import is_code
    from ..vehicles._catalog import NAMED

    laws = [imported(name, report) for name in own_laws or ()]
    if choice.lower() in NAMED:
        return NAMED[choice.lower()](like)
    if is_code(choice) and not Path(choice).exists():
        return imported(choice, report)
    if choice.endswith(".py"):
        raise ValueError(f"Name the law in that file too, as in {choice}:MyLaw.")
    if not Path(choice).exists():
        raise ValueError(
            f"The controller {choice!r} is neither a file nor one of {', '.join(NAMED)}."
        )
    controller = acc.load_controller(choice, laws)
    report.source(Path(choice))
    return controller


def imported(name: str, report: Contents) -> "acc.AbstractController":
    from ..laws._own_code import import_law, is_code

    if not is_code(name):
        raise ValueError(
            f"--law must look like my_law.py:MyLaw or package.module:MyLaw, but it is {name!r}."
        )
    law, origin = import_law(name)
    if origin._asdict() not in (known := report.inputs.setdefault("code", [])):
        known.append(origin._asdict())
    return law


def label_of(choice: str) -> str:
    """A short name for a law on the command line."""
    from ..laws._own_code import is_code

    return choice.rpartition(":")[2] if is_code(choice) else Path(choice).stem
