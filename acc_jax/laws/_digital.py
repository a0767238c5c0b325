"""Digital laws, which run once in each period."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._core._checks import as_host_float, numbers_for, on_host, replaced
from .._core._jax_internals import opened
from .._core._notices import warn
from ._base import (
    MESSAGE_OF_NOW,
    NO_STATE,
    AbstractController,
    Surroundings,
    Traits,
    demand_of_one,
    exercise_laws,
    own_method,
)
from ._timing_checks import require_interval
from ._wrapper import AbstractWrapper


def is_digital(law: AbstractController) -> bool:
    """Whether the law, or a law that it wraps, runs once in each period."""
    return _ticks_itself(law) or (isinstance(law, AbstractWrapper) and is_digital(law.law))


def period_of(law: AbstractController) -> Any:
    """The period of a digital law, in s, which any digital law inside it must have too."""
    inner = law.law if isinstance(law, AbstractWrapper) and is_digital(law.law) else None
    if (period := getattr(law, "period", None)) is None:
        raise ValueError(
            f"{type(law).__name__} has next_state, so it needs a field `period`: the time between "
            "two of its runs, in s."
        )
    period = period if eqx.is_array(period) else as_host_float(period, "period")
    require_interval("a digital law's period", period)
    if inner is None:
        return period
    return one_period(
        period, period_of(inner), type(law).__name__, f"{type(inner).__name__} inside it"
    )


def period_paths(law: AbstractController) -> list[str]:
    """The dotted paths of the fields that hold a digital law's period, outermost first."""
    inner = period_paths(law.law) if isinstance(law, AbstractWrapper) else []
    return ["period"] * _ticks_itself(law) + [f"law.{path}" for path in inner]


def one_period(own: Any, other: Any, law: str, what: str) -> Any:
    """`own`. The `other` must be the same, or 0. Under a trace, two that differ give NaN."""
    numbers, (own, other) = numbers_for(own, other), on_host((own, other))
    agree = (other == 0) | (abs(own - other) <= 1e-6 * own)
    if numbers is np and not np.all(agree):
        own, other = (np.broadcast_to(x, agree.shape)[~agree].flat[0] for x in (own, other))
        raise ValueError(
            f"{law} is digital, with a period of {own:g} s, but {what} has a period of "
            f"{other:g} s. The two must be the same. To change a law's period, use "
            "acc.with_parameters(law, period=...), or --set period=... in a command."
        )
    return numbers.asarray(numbers.where(agree, own, np.nan), own.dtype)


def tell_if_not_digital(law: AbstractController) -> None:
    """Of a law that is not digital, though its author may think that it is."""
    if _has_a_period(law):
        warn(
            "period_is_not_sampling",
            f"{type(law).__name__} runs continuously, though it has a field `period`: it uses that "
            "field in its formulas, and has neither next_state nor view.command. To sample the "
            "law, put it in acc.Vehicle(law, period=...). Another name for the field ends this "
            "warning.",
        )


def _has_a_period(law: Any) -> bool:
    return "period" in vars(law) or isinstance(getattr(type(law), "period", None), float)


def _ticks_itself(law: Any) -> bool:
    if own_method(law, "next_state") is not None:
        return True
    if not _has_a_period(law):
        return False

    # A law may have a `period` of another meaning, such as that of a wave, in its formulas.
    def exercised(period: Array, command: Array, x: Array) -> Any:
        found = exercise_laws([replaced(law, period=period)], x, command)
        return eqx.filter(found, eqx.is_array)

    number = jax.ShapeDtypeStruct((), jnp.result_type(float))
    try:
        jaxpr = opened(jax.make_jaxpr(exercised)(number, number, number))
    except Exception:  # The period is no plain number, or the caller is about to meet this error.
        return False
    read = {id(x) for x in (*jaxpr.outvars, *(x for eqn in jaxpr.eqns for x in eqn.invars))}
    return id(jaxpr.invars[0]) not in read or id(jaxpr.invars[1]) in read


class Kept(NamedTuple):
    """What a solver keeps of a digital law from one tick to the next."""

    state: PyTree
    command: Any
    message: PyTree


class Ticking:
    """A digital law's methods as a solver calls them. The state in their views is a `Kept`.

    `next_state` runs the whole law, so between two ticks there is nothing to ask.
    """

    def __init__(self, law: AbstractController) -> None:
        self._law = Traits(law)

    def initial_state(self, view: Surroundings) -> Kept:
        view = dataclasses.replace(
            _fresh_by_default(view), command=0 * view.speed, acceleration=0 * view.speed
        )
        state = self._law.initial_state and self._law.initial_state(view)
        return self._kept(view, _as_arrays(state, view), view.command)

    def next_state(self, view: Surroundings) -> Kept:
        state, view = view.state.state, _own(view)
        if self._law.next_state is not None:
            state = _like(state, self._law.next_state(view))
            view = dataclasses.replace(view, state=NO_STATE if state is None else state)
        return self._kept(view, state, demand_of_one(self._law.acceleration, view))

    def state_rate(self, view: Surroundings) -> Kept:
        still = jax.tree.map(jnp.zeros_like, view.state)
        rate = self._law.state_rate
        return still if rate is None else still._replace(state=rate(_own(view)))

    def acceleration(self, view: Surroundings) -> Array:
        return view.state.command

    momentum_rate = acceleration

    def message(self, view: Surroundings) -> PyTree:
        return view.state.message

    def _kept(self, view: Surroundings, state: PyTree, command: Array) -> Kept:
        if self._law.message is None:
            return Kept(state, command, None)
        own = NO_STATE if state is None else state
        view = dataclasses.replace(view, state=own, command=command, message_ahead=MESSAGE_OF_NOW)
        return Kept(state, command, self._law.message(view))


def _fresh_by_default(view: Surroundings) -> Surroundings:
    if view.is_stale is not None:
        return view
    return dataclasses.replace(view, is_stale=jnp.zeros_like(view.speed, bool))


def _own(view: Surroundings) -> Surroundings:
    (state, command, _), view = view.state, _fresh_by_default(view)
    return dataclasses.replace(view, state=NO_STATE if state is None else state, command=command)


def _as_arrays(state: PyTree, view: Surroundings) -> PyTree:
    return jax.tree.map(lambda x: jnp.asarray(x, view.speed.dtype), state)


def _like(old: PyTree, new: PyTree) -> PyTree:
    """The new state as the next tick will find it: in floats."""
    shapes, found = (jax.tree.map(lambda x: tuple(jnp.shape(x)), y) for y in (old, new))
    if jax.tree.structure(old) != jax.tree.structure(new) or any(
        jnp.shape(b) != a.shape
        for a, b in zip(jax.tree.leaves(old), jax.tree.leaves(new), strict=True)
    ):
        raise ValueError(
            f"next_state must give a state of the form that initial_state gives, whose shapes are "
            f"{shapes}, but it gives {found}."
        )
    return jax.tree.map(lambda a, b: jnp.asarray(b, a.dtype), old, new)
