"""Check and convert the controller that a user gives to a public function."""

from typing import Any

import jax
import numpy as np

from .._core._checks import replaced, with_array_leaves
from ._base import AbstractController, Traits, inner_laws, own_method
from ._digital import is_digital
from ._parameters import AbstractCarrier, is_a_law
from ._wrapper import AbstractWrapper


def as_controller(controller: Any) -> AbstractController:
    if not isinstance(controller, AbstractController):
        raise ValueError(f"controller must be an AbstractController, but it is {controller!r:.80}.")
    for path, leaf in jax.tree.leaves_with_path(controller):
        field = getattr(path[-1], "name", None)
        if (
            field in ("mu", "eps", "v_star", "v_max", "lam", "L")
            and len(path) < 3
            and np.ndim(leaf)
        ):
            raise ValueError(
                f"{field} must be one number, but its shape is {np.shape(leaf)}; "
                "use jax.vmap to run several controllers."
            )
    if not isinstance(controller, AbstractCarrier):
        _require_nothing_dropped(controller)
    return with_array_leaves(controller)


def with_energy(controller: Any) -> Any:
    """`as_controller`, for a function that needs the energy H."""
    controller = as_controller(controller)
    if "energy" not in Traits(controller).checkable:
        raise ValueError(
            "To have an energy, controller must have the fields potential and v_star, "
            f"but {type(controller).__name__} does not."
        )
    return controller


def vehicle_inside_law(vehicle: Any, law: str = "MyLaw") -> ValueError:
    return ValueError(
        f"{law} has {type(vehicle).__name__} inside it, whose lag, delay, length and other "
        f"settings would be dropped. Put the law inside the vehicle: "
        f"acc.Vehicle({law}(law), lag=...), and not {law}(acc.Vehicle(law, lag=...))."
    )


def _require_nothing_dropped(law: AbstractController) -> None:
    name = type(law).__name__
    changes = own_method(law, "state_rate") or own_method(law, "next_state")
    if own_method(law, "next_state") and not own_method(law, "initial_state"):
        raise ValueError(f"{name} has next_state, so it needs initial_state too.")
    if (own_method(law, "initial_state") is None) != (changes is None):
        raise ValueError(
            f"{name} must have both initial_state and state_rate, or neither. A digital law has "
            "next_state in place of state_rate."
        )
    for inner in inner_laws(law):
        if not is_a_law(inner):
            raise vehicle_inside_law(inner, name)
        _require_nothing_dropped(inner)
    for inner in inner_laws(replaced(law, law=None) if isinstance(law, AbstractWrapper) else law):
        # The methods of a wrapper cover its own state alone, so they cannot be passed on by hand.
        for method, lost in (
            ("state_rate", "state"),
            ("next_state", "state"),
            ("message", "message"),
        ):
            by_hand = own_method(law, method) and not isinstance(inner, AbstractWrapper)
            if getattr(Traits(inner), method) and not by_hand:
                raise ValueError(
                    f"{name} has {type(inner).__name__} inside it, whose {lost} would be dropped. "
                    f"Make {name} a subclass of acc.AbstractWrapper, which carries the state and "
                    "the message of the one law in its field `law`."
                )
        if is_digital(inner) and not is_digital(law):
            raise ValueError(
                f"{name} has the digital law {type(inner).__name__} inside it, whose period would "
                f"be dropped. Make {name} a subclass of acc.AbstractWrapper."
            )
