"""The flags that `check` and `design` share."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import acc_jax as acc

from ..reports._contents import Contents
from ._controller_flags import OwnLawOption, imported, named_or_saved
from ._flags import BackendOption, assignments, flag, law_flag

A_NO = 3


@dataclasses.dataclass
class RequirementFlags:
    settings: Annotated[
        list[str] | None,
        law_flag("Set a parameter of the law. Repeatable.", "NAME=VALUE", name="--set"),
    ] = None
    compensate: Annotated[
        bool, law_flag("Wrap the law in an observer and a predictor, for the file's cars.")
    ] = False
    fail_safe: Annotated[bool, law_flag("Wrap the law in a fail-safe, for the file's cars.")] = (
        False
    )
    own_laws: OwnLawOption = None
    measure: Annotated[
        list[str] | None,
        flag("An acc.Measure of your own that the file names. Repeatable.", "FILE.py:NAME"),
    ] = None
    strict: Annotated[bool, flag(f"Exit with code {A_NO} if the answer is no.")] = False
    seed: Annotated[int, flag("Chooses the cars inside the range, and the noise.", "N")] = 0
    backend: BackendOption = "auto"

    def requirements(self, file: Path, report: Contents) -> "acc.Requirements":
        from ..laws._own_code import import_member, is_code

        if wrong := [x for x in self.measure or () if not is_code(x)]:
            raise ValueError(f"--measure must look like my_file.py:NAME, but it is {wrong[0]!r}.")
        own = [import_member(x, "measure") for x in self.measure or ()]
        report.inputs["measure_code"] = [origin._asdict() for _, origin in own]
        report.exit_code_on_failure = A_NO * self.strict
        laws = [imported(name, report) for name in self.own_laws or ()]
        return acc.load_requirements(file, [x for x, _ in own], laws)

    def laws(self, choices: list[str], report: Contents) -> list["acc.AbstractController"]:
        """Each --set applies to the laws that have its parameter."""
        from ..laws._parameters import has_parameter
        from ..vehicles._catalog import section_5_controller
        from ..vehicles._storage import to_plain

        given = {name: x for name, (x,) in assignments(self.settings, "--set", 1).items()}
        laws = [named_or_saved(x, section_5_controller(), report, self.own_laws) for x in choices]
        unused = {name for name in given if not any(has_parameter(law, name) for law in laws)}
        own = [
            {k: x for k, x in given.items() if k in unused or has_parameter(law, k)} for law in laws
        ]
        laws = [acc.with_parameters(law, **values) for law, values in zip(laws, own, strict=True)]
        report.inputs["controllers"] = dict(zip(choices, map(to_plain, laws), strict=True))
        return laws

    def options(self, report: Contents) -> dict[str, Any]:
        options = {x: getattr(self, x) for x in ("seed", "compensate", "fail_safe", "backend")}
        report.inputs |= options
        return options
