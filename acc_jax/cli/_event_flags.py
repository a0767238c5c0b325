"""The flags by which vehicles cut in and out."""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ._command import numbers
from ._controller_flags import named_or_saved
from ._report import Report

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
            "At a time, a vehicle enters ahead of that car at a speed, and leaves a gap behind it. "
            "It is like that car, unless a controller is named last. Repeatable.",
            metavar="S,CAR,M/S,M[,NAME]",
        ),
    ] = None
    cut_out: Annotated[
        list[str] | None, _flag("At a time, that car leaves the lane. Repeatable.", metavar="S,CAR")
    ] = None

    def build(self, like: "Bidirectional", own_laws: list[str] | None, report: Report) -> "Events":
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


def event_flags(events: "Events", report: Report, prefix: str = "") -> list[str]:
    """Those that give the same events again. A vehicle that cuts in is saved beside the results."""
    from ..scenarios._events import CutIn
    from ..vehicles._storage import save_controller

    flags = []
    for at, event in enumerate(events, 1):
        if not isinstance(event, CutIn):
            flags += ["--cut-out", f"{event.time.item()!r},{event.vehicle.item()}"]
            continue
        parts = [repr(x.item()) for x in (event.time, event.ahead_of, event.speed, event.gap)]
        if event.vehicle is not None:
            save_controller(event.vehicle, report.path(name := f"{prefix}cut-in-{at}.json"))
            parts.append(str(report.folder.resolve() / name))
        flags += ["--cut-in", ",".join(parts)]
    return flags
