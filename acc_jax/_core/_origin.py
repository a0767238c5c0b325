"""Remember which call made a result, so that its report can give the inputs and the warnings.

The record is kept beside the result and not in it, so a result stays a plain pytree.
"""

import contextvars
import functools
import inspect
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, TypeVar

from ._checks import is_traced
from ._identity import code_held_still
from ._notices import Notice, collecting

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Call(NamedTuple):
    """The arguments of a study by name, with their defaults, and the warnings that it gave."""

    arguments: dict[str, Any]
    notices: list[Notice]


_origins: dict[int, Call] = {}
_choices = contextvars.ContextVar[dict[str, Any]]("choices")


def origin_of(result: object) -> Call:
    """The origin is empty for a result that was made under `jit`, or changed afterwards."""
    return _origins.get(id(result), Call({}, []))


def remember(result: object, origin: Call) -> None:
    if not is_traced(result):
        _origins[id(result)] = origin
        weakref.finalize(result, _origins.pop, id(result), None)


def chose(**arguments: Any) -> None:
    """Inside a study, put on record the values that it took for arguments that were left open."""
    _choices.get().update(arguments)


def study(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Give each result of this function the record of its `Call`."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*positional: Arguments.args, **named: Arguments.kwargs) -> Result:
        token = _choices.set(choices := {})
        try:
            with collecting() as notices, code_held_still():
                result = function(*positional, **named)
        finally:
            _choices.reset(token)
        bound = signature.bind(*positional, **named)
        bound.apply_defaults()
        # The members of a list or a dictionary come from calls of their own.
        if not isinstance(result, list) and type(result) is not dict:
            remember(result, Call(bound.arguments | choices, notices))
        return result

    return call
