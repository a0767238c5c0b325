from typing import Annotated, Any

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._controller_flags import ControllerFlags
from ._event_flags import EventFlags
from ._flags import BackendOption, numbers, panel, share_flag
from ._output import arguments_used
from ._share_flags import ORDERS_HELP, SHARES_HELP, BaseFlags

_flag = panel("Ring")


def ring(
    *,
    shares: Annotated[str, share_flag(SHARES_HELP, "S,S,...")] = "0,0.025,0.05,0.1,0.25,1",
    others: BaseFlags,
    orders: Annotated[int, share_flag(ORDERS_HELP, "N")] = 1,
    vehicles: Annotated[
        int | None, _flag("How many cars.", "N", default="40, or the fleet's")
    ] = None,
    circumference: Annotated[float, _flag("The ring's length, in m.")] = 600.0,
    nudge: Annotated[float, _flag("How far one car starts ahead of its place, in m.")] = 1.0,
    horizon: Annotated[float, _flag("The length of each run, in s.")] = 1200.0,
    switch_on: Annotated[
        float | None,
        _flag(
            "When the greatest share is switched on, in one more run.",
            "S",
            default="600, or halfway through a run that is no longer",
        ),
    ] = None,
    seed: Annotated[int | None, _flag("Place the cars at random.", default="evenly spread")] = None,
    events: EventFlags,
    law: ControllerFlags,
    backend: BackendOption = "auto",
    report: Contents,
) -> object:
    """Let IDM cars form stop-and-go waves on a ring, then mix in cars with another law.

    Unless you set them, v* is the speed of the evenly spaced cars and λ is their spacing,
    so every share has the same steady state. μ and ε are those of the paper's Example 1.
    The flags of an imperfect car apply to every car.
    """
    from ..workflows._ring_study import base_settings, suited_to_the_ring

    options: Any = {"shares": numbers(shares, "--shares"), "seed": seed, "orders": orders}
    options |= {"circumference": circumference, "nudge": nudge, "horizon": horizon}
    rest = others.build(base_settings(), law, report)
    like = suited_to_the_ring(rest, vehicles, circumference)
    with _console.progress("Running the shares") as progress:
        found = acc.ring_study(
            law.build(like, report),
            rest,
            vehicles=vehicles,
            switch_on=switch_on,
            events=events.build(like, law.own_laws, report),
            progress=progress,
            backend=backend,
            **options,
        )
    report.inputs |= options | {"vehicles": found.start.vehicles}
    report.inputs |= arguments_used(found, "switch_on")
    return found
