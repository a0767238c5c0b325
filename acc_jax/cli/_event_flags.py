"""The flags by which vehicles cut in and out."""

import dataclasses
from typing import Annotated

import acc_jax as acc

from ..reports._contents import Contents
from ._controller_flags import named_or_saved
from ._flags import numbers, panel

_flag = panel("Events")


@dataclasses.dataclass
class EventFlags:
    cut_in: Annotated[
        list[str] | None,
        _flag(
            "At the time S, a vehicle enters ahead of car CAR at the speed M/S, and leaves the "
            "gap M behind it. It is like CAR, unless a controller is named last. Behind a "
            "recording, S counts from the recording's start. Repeatable.",
            "S,CAR,M/S,M[,NAME]",
        ),
    ] = None
    cut_out: Annotated[
        list[str] | None, _flag("At the time S, car CAR leaves the lane. Repeatable.", "S,CAR")
    ] = None

    def build(
        self, like: "acc.Bidirectional", own_laws: list[str] | None, report: Contents
    ) -> "list[acc.CutIn | acc.CutOut]":
        """The cut-ins, and then the cut-outs."""
        events = []
        for text in self.cut_in or ():
            parts = text.split(",", 4)
            time, ahead_of, speed, gap = numbers(",".join(parts[:4]), "--cut-in", 4)
            vehicle = (
                named_or_saved(parts[4].strip(), like, report, own_laws) if parts[4:] else None
            )
            events.append(acc.CutIn(time, ahead_of, vehicle, speed, gap))
        events += [acc.CutOut(*numbers(text, "--cut-out", 2)) for text in self.cut_out or ()]
        if events:
            report.inputs["events"] = vars(self)
        return events
