"""What `ring` and `shares` have in common: the flags of the other cars."""

import dataclasses
from typing import Annotated

import acc_jax as acc

from ..reports._contents import Contents
from ._controller_flags import ControllerFlags, named_or_saved
from ._flags import assignments, share_flag

SHARES_HELP = "The shares of cars that have --controller, from 0 to 1."
ORDERS_HELP = "In how many random orders to place those cars. Several give a range of results."


@dataclasses.dataclass
class BaseFlags:
    base: Annotated[str, share_flag("The other cars, as for --controller.", "NAME|FILE")] = "idm"
    base_set: Annotated[
        list[str] | None, share_flag("Set a parameter of the other cars. Repeatable.", "NAME=VALUE")
    ] = None

    def build(
        self, like: "acc.Bidirectional", law: ControllerFlags, report: Contents
    ) -> "acc.AbstractController":
        """The other cars' law, in the car that the flags describe."""
        from ..vehicles._imperfect import admitting
        from ..vehicles._storage import to_plain

        changes = {} if law.length is None else {"L": law.length}
        changes |= {name: x for name, (x,) in assignments(self.base_set, "--base-set", 1).items()}
        usual = named_or_saved(self.base, like, report, law.own_laws)
        base = law.car.apply(acc.with_parameters(admitting(usual, changes), **changes))
        report.inputs["base"] = to_plain(base)
        return base
