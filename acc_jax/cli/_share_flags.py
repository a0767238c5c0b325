"""What `ring` and `shares` have in common: the flags of the other cars."""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..reports._contents import Contents
from ._command import assignments
from ._controller_flags import ControllerFlags, named_or_saved

if TYPE_CHECKING:
    from ..laws._base import AbstractController
    from ..laws._bidirectional import Bidirectional

SHARES_HELP = "The shares of cars that have --controller, from 0 to 1."
ORDERS_HELP = "In how many random orders to place those cars. Several give a range of results."


def share_flag(text: str, *names: str, **option: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Shares", **option)


@dataclasses.dataclass
class BaseFlags:
    base: Annotated[
        str, share_flag("The other cars, as for --controller.", metavar="NAME|FILE")
    ] = "idm"
    base_set: Annotated[
        list[str] | None,
        share_flag("Set a parameter of the other cars. Repeatable.", metavar="NAME=VALUE"),
    ] = None

    def build(
        self, like: "Bidirectional", law: ControllerFlags, report: Contents
    ) -> "AbstractController":
        """Before the flags of an imperfect car."""
        from ..laws._parameters import with_parameters
        from ..vehicles._imperfect import admitting

        changes = {} if law.length is None else {"L": law.length}
        changes |= {name: x for name, (x,) in assignments(self.base_set, "--base-set", 1).items()}
        usual = named_or_saved(self.base, like, report, law.own_laws)
        return with_parameters(admitting(usual, changes), **changes)
