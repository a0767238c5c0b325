"""The rules that a law's constructor holds its parameters to, as C that an FMU checks.

The package's checks go through `require`, so they are traced, and a rule between two parameters
holds whichever is tuned. Of any other check, only the sign that it wants is found, by trial.
"""

import inspect
import types
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._core._checks import is_traced, require
from ..laws._digital import period_of
from ..laws._parameters import recheck
from ..laws._timing_checks import require_interval
from ..vehicles._limits import UNLIMITED, Limits
from ._c_files import CLaw
from ._c_writer import CValue, c_body


class Rule(NamedTuple):
    holds: str
    """A C expression."""
    message: str
    """A format for `printf`."""
    numbers: list[str]
    """The C expression of each number in the message."""


class Rules(NamedTuple):
    lines: list[str]
    """The C statements that come before the rules."""
    rules: list[Rule]


def rules_of(law: CLaw, names: list[str]) -> Rules:
    """The rules of the law's parameters, which the messages call by `names`."""
    signs, messages = [_sign_rule(law, at) for at in range(len(law.parameters))], []

    def traced(*values: Any) -> list[list[Any]]:
        found, known = [], {id(x): name for x, name in zip(values, names, strict=True)}

        def note(name: str, value: Any, good: Any, rule: str, *others: Any) -> None:
            text = f"{known.get(id(value), name)} must be {rule}, but it is {{}}."
            message = text.replace("%", "%%").replace("{}", "%.10g")
            if is_traced(good) and (id(value) not in known or message not in messages):
                for entry in zip(
                    *map(jnp.ravel, jnp.broadcast_arrays(good, *others, value)), strict=True
                ):
                    messages.append(message)
                    found.append([entry[0], *(x.astype(float) for x in entry[1:])])

        def record(name: str, value: Any, holds: Any, rule: str, *others: Any) -> None:
            holds = getattr(jnp, holds.__name__) if isinstance(holds, np.ufunc) else holds
            note(name, value, holds(value, *others), rule, *others[: rule.count("{}")])
            note(name, value, jnp.isfinite(value), "finite")

        tuned, line = law.with_values(values)
        for module in _modules((tuned, line)):
            _run_checks(module, record)
            for name in ("acceleration", "braking", "jerk") if isinstance(module, Limits) else ():
                if (slow := getattr(module, f"slow_{name}")) is not None:
                    agree = (slow < UNLIMITED) == (getattr(module, name) < UNLIMITED)
                    note(name, slow, agree, f"unlimited if and only if the {name} limit is")
        if line is not None:
            record("lag", line.lag, np.greater_equal, "zero or more", 0.0)
        if law.period:
            _redirected(require_interval, record)("period", period_of(tuned))
        for value, sign in zip(values, signs, strict=True):
            if sign is not None:
                note("", value, value > 0 if sign == "positive" else value >= 0, sign)
        return found

    with jax.enable_x64(True):
        body = c_body(traced, [CValue(f"p->{x.name}", x.value) for x in law.parameters])
    results = iter(body.results)
    rules = [
        Rule(next(results), x, [next(results) for _ in range(x.count("%.10g"))]) for x in messages
    ]
    return Rules(body.lines, rules)


def _modules(tree: Any) -> list[eqx.Module]:
    """Every module in `tree`, each after its own parts."""
    parts = jax.tree.leaves(tree, is_leaf=lambda x: x is not tree and isinstance(x, eqx.Module))
    inner = [x for part in parts if isinstance(part, eqx.Module) for x in _modules(part)]
    return [*inner, tree] if isinstance(tree, eqx.Module) else inner


def _run_checks(module: eqx.Module, record: Callable[..., None]) -> None:
    for kind in type(module).__mro__:
        check = vars(kind).get("__check_init__")
        # A user's own check need not work on traced numbers.
        if check and kind.__module__.startswith("acc_jax."):
            _redirected(inspect.unwrap(check), record)(module)


def _redirected(check: Any, record: Callable[..., None]) -> Callable[..., None]:
    """A copy of a check that calls `record` for `require`, as do its `require_...` helpers."""
    if check is require:
        return record
    helpers = {
        name: _redirected(helper, record)
        for name in check.__code__.co_names
        if name.startswith("require") and inspect.isfunction(helper := check.__globals__.get(name))
    }
    names = check.__globals__ | helpers
    copy = types.FunctionType(check.__code__, names, None, check.__defaults__, check.__closure__)
    copy.__kwdefaults__ = check.__kwdefaults__
    return copy


def _sign_rule(law: CLaw, at: int) -> str | None:
    """Whether the checks want that parameter "positive" or "zero or more", or else None."""

    def is_refused(value: float) -> bool:
        values: list[Any] = [None] * len(law.parameters)
        values[at] = np.asarray(value, jax.dtypes.canonicalize_dtype(float))
        try:
            with np.errstate(all="ignore"):
                recheck(law.with_values(values))
        except Exception:  # A user's own check may raise anything.
            return True
        return False

    value = law.parameters[at].value
    if value.ndim or value < 0 or not (is_refused(-1e-30) and is_refused(-1.0)):
        return None
    return "positive" if is_refused(0.0) else "zero or more"
