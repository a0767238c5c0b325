import dataclasses

from . import _console
from ._command import BackendOption
from ._compare import SeveralControllers
from ._output import OutputFlags, reporting, show


def assess(
    *, laws: SeveralControllers, backend: BackendOption = "auto", output: OutputFlags
) -> None:
    """Put controllers through one-lane tests after ISO 15622, UN R157 and Euro NCAP.

    The scorecard has a column for each --controller, by default the paper's, in the car that
    the flags describe. It certifies nothing.
    """
    with reporting("assess", output) as report:
        from ..studies._assessment import assess as run_tests
        from ..vehicles._catalog import section_5_controller

        like = laws.paper().build(section_5_controller(), report)
        laws, found = dataclasses.replace(laws, controller=laws.controller or ["bidirectional"]), {}
        for name, law in laws.build_all(like, report).items():  # pyright: ignore[reportArgumentType]
            with _console.progress(f"Testing {name}") as progress:
                found[name] = run_tests(law, progress=progress, backend=backend)
        show(found, report)
