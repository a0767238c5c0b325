"""Laws that are built around another law."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from .._core._checks import replaced, unchecked
from ._base import (
    NO_STATE,
    AbstractController,
    Surroundings,
    Traits,
    law_method,
    own_method,
    set_speed,
)


class _States(NamedTuple):
    """The state that a solver holds when both a wrapper and its inner law have one."""

    wrapper: PyTree
    law: PyTree


class AbstractWrapper(AbstractController):
    """A law built around another law. Subclass it with a field `law`, and override what changes.

    The wrapper takes over the inner law's `L`, state, message, radio, set speed, `v_max` and
    potential. The inner law's parameters stay reachable by name, and as attributes.

    - Override `acceleration` to change the demand. `self.inner(view)` is the inner law's demand.
    - Override `inner_view` to change what the inner law senses.
    - Define `initial_state` and `state_rate` to keep a state. In every method of the wrapper,
      `view.state` is the wrapper's own state; the inner law's state is carried beside it.
    - Give it a field `period`, and `next_state` in place of `state_rate`, to make it digital. At
      each tick the wrapper's state is updated first, and then the inner law's.
    - Define `message` to send something in place of the inner law's message.
    - Set `guarantees` to claim any. By default a wrapper claims none, since it changes the law.

    Example:
        >>> import acc_jax as acc
        >>> class Gentle(acc.AbstractWrapper):
        ...     law: acc.AbstractController
        ...     most: float = 1.0
        ...     def acceleration(self, view):
        ...         return self.inner(view).clip(max=self.most)
        >>> law = acc.with_parameters(Gentle(acc.IDM()), time_gap=1.2, most=0.5)
        >>> float(law.time_gap), float(law.most)
        (1.2, 0.5)
    """

    law: eqx.AbstractVar[AbstractController]

    _runs_after_its_law = False
    """Whether its `next_state` is to see the inner law's state after the tick, and not before."""

    @property
    def L(self) -> Float[Array, ""]:
        """The inner law's spacing at which two vehicles touch, in m."""
        return self.law.L

    @property
    def guarantees(self) -> tuple[str, ...]:
        """Empty, unless a subclass claims some. Monte Carlo reports every breach all the same."""
        return ()

    def acceleration(self, view: Surroundings) -> Float[Array, "..."]:
        """The demanded acceleration, in m/s². By default it is the inner law's."""
        return self.inner(view)

    def inner(self, view: Surroundings) -> Float[Array, "..."]:
        """The acceleration, in m/s², that the inner law demands when the wrapper senses `view`."""
        return self.law.acceleration(self.inner_view(view))

    def inner_view(self, view: Surroundings) -> Surroundings:
        """What the inner law senses: by default `view`. Change it with `dataclasses.replace`.

        The inner law's demand, state and message all follow the view that is returned.
        """
        return view

    def __getattr__(self, name: str) -> Any:
        # Private names, such as the protocols of copy and JAX, and methods stay with the inner law.
        is_own = name == "law" or name.startswith("_") or hasattr(type(self), name)
        if is_own or own_method(self.law, name) or not hasattr(self.law, name):
            return object.__getattribute__(self, name)
        return getattr(self.law, name)

    def __check_init__(self) -> None:
        if not isinstance(self.law, AbstractController):
            raise ValueError(f"law must be an AbstractController, but it is {self.law!r:.80}.")
        if "L" in vars(self):
            raise ValueError(
                f"{type(self).__name__} must have no field L, since a wrapper uses the L of its "
                "inner law. Remove the field, and set L on the inner law."
            )

    def _for_both_laws(self, name: str) -> Callable[[Surroundings], PyTree] | None:
        """The method `name` as a solver calls it, with the states of both laws in the view."""
        own, inner = own_method(self, name), law_method(self.law, name)
        keeps, inner_keeps = own_method(self, "initial_state"), Traits(self.law).initial_state

        def unchanged(state: PyTree) -> PyTree:
            return state if name == "next_state" else jax.tree.map(jnp.zeros_like, state)

        def method(given: Surroundings) -> PyTree:
            if name == "next_state" and inner and self._runs_after_its_law:
                wrapper, view = self._unpacked(given, starting=False)
                of_inner = wrapper.law.next_state(wrapper.inner_view(view))
                later = dataclasses.replace(given, state=_States(view.state, of_inner))
                wrapper, view = self._unpacked(later, starting=False)
                return _States(wrapper.next_state(view), of_inner)
            wrapper, view = self._unpacked(given, starting=name == "initial_state")
            found = own and getattr(wrapper, name)(view)
            if name in ("acceleration", "message"):
                return found if own else getattr(wrapper.law, name)(wrapper.inner_view(view))
            if keeps and not own:
                found = unchanged(view.state)
            if not inner_keeps:
                return found
            if keeps and name != "state_rate":
                view = dataclasses.replace(view, state=found)
            if inner:
                of_inner = getattr(wrapper.law, name)(wrapper.inner_view(view))
            else:
                of_inner = unchanged(given.state.law if keeps else given.state)
            return _States(found, of_inner) if keeps else of_inner

        return method if own or inner else None

    def _unpacked(self, view: Surroundings, starting: bool) -> tuple[Any, Surroundings]:
        """A copy of the wrapper whose law knows its own state, and the view with the wrapper's."""
        traits = Traits(self.law)
        if traits.initial_state is None and traits.message is None:
            return self, view
        own = inner = view.state
        if own_method(self, "initial_state") is None:
            own = NO_STATE
        elif traits.initial_state is None:
            inner = NO_STATE
        elif isinstance(view.state, _States):
            own, inner = view.state

        def state_in(seen: Surroundings) -> PyTree:
            if starting and traits.initial_state:
                return traits.initial_state(dataclasses.replace(seen, state=NO_STATE))
            return inner

        law = unchecked(_LawWithState, law=self.law, _state_in=state_in)
        return replaced(self, law=law), dataclasses.replace(view, state=own)

    def _momentum_rate(self, view: Surroundings) -> Float[Array, "..."]:
        return Traits(self).acceleration(view)

    def _kinetic_energy(self, momentum: Float[Array, "..."]) -> Float[Array, "..."]:
        # The inner law's own momentum cannot serve, as it may bar speeds that the wrapper reaches.
        inner = Traits(self.law)
        return inner.kinetic_energy(inner.momentum(momentum + set_speed(self.law, 0.0)))

    def _fit_bounds(self) -> dict[str, tuple[float, float]]:
        return Traits(self.law).fit_bounds


def name_with_wrappers(law: AbstractController) -> str:
    """As in "FailSafe around IDM"."""
    inner = f" around {name_with_wrappers(law.law)}" if isinstance(law, AbstractWrapper) else ""
    return type(law).__name__ + inner


def when_steady(law: AbstractController) -> AbstractController:
    """A law with the same steady states, without the wrappers that know a simpler one."""
    if not hasattr(type(law), "_when_steady"):
        return law
    return replaced(law, law=when_steady(law.law))._when_steady()  # pyright: ignore[reportAttributeAccessIssue]


class _LawWithState(eqx.Module):
    """Stands for `self.law` in a wrapper's methods, and puts the inner law's state into each view.

    So even a direct call, `self.law.acceleration(view)`, never reads the wrapper's state.
    """

    law: AbstractController
    _state_in: Callable[[Surroundings], PyTree]

    def __getattr__(self, name: str) -> Any:
        if name == "law" or name.startswith("__"):
            raise AttributeError(name)
        if (method := law_method(self.law, name)) is None:
            return getattr(self.law, name)
        return functools.partial(self._call, method)

    def _call(self, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        def with_state(x: Any) -> Any:
            is_view = isinstance(x, Surroundings)
            return dataclasses.replace(x, state=self._state_in(x)) if is_view else x

        return method(*map(with_state, arguments), **{k: with_state(x) for k, x in options.items()})
