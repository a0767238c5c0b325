"""The flags by which vehicles cut in and out."""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..reports._contents import Contents
from ._command import numbers
from ._controller_flags import named_or_saved

if TYPE_CHECKING:
    from ..laws._bidirectional import Bidirectional
    from ..scenarios._events import Events


def _flag(text: str, **option: Any) -> Any:
    return typer.Option(help=text, show_default=False, rich_help_panel="Events", **option)


@dataclasses.dataclass
class EventFlags:
    cut_in: Annotated[
        list[str] | None,
        _flag(
            "At the time S, a vehicle enters ahead of car CAR at the speed M/S, and leaves the "
            "gap M "
            "behind it. It is like CAR, unless a controller is named last. Behind a recording, S "
            "counts from the recording's start. Repeatable.",
            metavar="S,CAR,M/S,M[,NAME]",
        ),
    ] = None
    cut_out: Annotated[
        list[str] | None,
        _flag("At the time S, car CAR leaves the lane. Repeatable.", metavar="S,CAR"),
    ] = None

    def build(
        self, like: "Bidirectional", own_laws: list[str] | None, report: Contents
    ) -> "Events":
        """The cut-ins, and then the cut-outs."""
        from ..scenarios._events import CutIn, CutOut

        events = []
        for text in self.cut_in or ():
            parts = text.split(",", 4)
            time, ahead_of, speed, gap = numbers(",".join(parts[:4]), "--cut-in", 4)
            vehicle = (
                named_or_saved(parts[4].strip(), like, report, own_laws) if parts[4:] else None
            )
            events.append(CutIn(time, ahead_of, vehicle, speed, gap))
        events += [CutOut(*numbers(text, "--cut-out", 2)) for text in self.cut_out or ()]
        if events:
            report.inputs["events"] = vars(self)
        return tuple(events)
