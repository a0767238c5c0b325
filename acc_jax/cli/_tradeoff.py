from typing import Annotated

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._controller_flags import ControllerFlags
from ._flags import BackendOption, search_flag
from ._leader_flags import LeaderFlags, RecordingArgument
from ._search_flags import MEASURE_NAMES, SearchFlags, measure_named


def tradeoff(
    recording: RecordingArgument = None,
    *,
    measures: Annotated[
        str, search_flag(f"Two of {', '.join(MEASURE_NAMES)}.", "NAME,NAME")
    ] = "gamma,min-spacing",
    points: Annotated[int, search_flag("The most points on the front.", "N")] = 12,
    map_size: Annotated[int, search_flag("The points along each side of the map.", "N")] = 20,
    search: SearchFlags,
    leader: LeaderFlags,
    law: ControllerFlags,
    backend: BackendOption = "auto",
    report: Contents,
) -> object:
    """Show what one measure costs in another: the front, its gains, and a map over μ and ε.

    By default this is γ against the least spacing, in the paper's Section 5.
    """
    from ..vehicles._fleet import is_real

    names = [measure_named(name) or "" for name in measures.split(",")]
    if len(names) != 2 or len(set(names) - {""}) != 2:
        raise ValueError(
            f"--measures must be two of {', '.join(MEASURE_NAMES)}, but it is {measures!r}."
        )
    controller, scenarios, _ = leader.build(recording, law, report)
    options = search.options(controller, scenarios[0])
    options |= {"measures": (names[0], names[1]), "points": points, "map_size": map_size}
    report.inputs["search"] = options
    survive = is_real(controller) or any(options["spread"])
    with _console.progress("Mapping, then following the front") as progress:
        return acc.tradeoff(
            controller, scenarios, survive=survive, progress=progress, backend=backend, **options
        )
