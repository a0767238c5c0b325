import dataclasses

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._compare import SeveralControllers
from ._flags import BackendOption


def assess(
    *, laws: SeveralControllers, backend: BackendOption = "auto", report: Contents
) -> object:
    """Put controllers through one-lane tests after ISO 15622, UN R157 and Euro NCAP.

    The scorecard has a column for each --controller, by default the paper's, in the car that
    the flags describe. It certifies nothing.
    """
    from ..vehicles._catalog import section_5_controller

    if "v_star" in laws.given():
        _console.warn(
            "--v-star does not apply to the driving tests, since each sets its own speed. It "
            "counts only in the steady gaps and the string stability of a law that has a v*."
        )
    like = laws.paper().build(section_5_controller(), report)
    laws, found = dataclasses.replace(laws, controller=laws.controller or ["bidirectional"]), {}
    for name, law in laws.build_all(like, report).items():  # pyright: ignore[reportArgumentType]
        with _console.progress(f"Testing {name}") as progress:
            found[name] = acc.assess(law, progress=progress, backend=backend)
    return found
