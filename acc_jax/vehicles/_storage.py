"""Controllers, vehicles and fleets as versioned JSON files. A file holds numbers, and no code."""

import contextlib
import functools
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from .._core._checks import replaced
from .._core._files import read_versioned_json, write_json
from .._core._notices import warn
from ..laws._base import AbstractController
from ..laws._entry import as_controller
from ..laws._own_code import CodeNeeded, instance_of, origin_of
from ..laws._parameters import recheck
from ..laws._wrapper import AbstractWrapper
from ._body import OPTIONAL
from ._catalog import SINCE_VERSION_2, STORABLE
from ._compensated import Compensated
from ._fail_safe import FailSafe
from ._fleet import Fleet, Vehicle, arguments_of
from ._typed_fleet import is_typed_fleet, read_fleet

FORMAT = "acc-jax controller"
VERSION = 3
OWN = "own"
"""The type of a law of a user's own."""

_WRAPPERS = {"Compensated": Compensated, "FailSafe": FailSafe}
_KEYS_SINCE_VERSION_3 = {*OPTIONAL, "fallback_time_gap"}

OwnLaws = Mapping[str, Any]
"""A user's laws by the name of their class. A wrapper may be the class itself, not yet built."""


def save_controller(
    controller: AbstractController, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write a law, a vehicle or a fleet to a JSON file.

    `load_controller` and every command's `--controller` read the file. For a law of your own the
    file holds the class's name and the numbers, but no code.

    Args:
        controller: the law, the vehicle or the fleet.
        path: the file to write.
        overwrite: whether to replace a file that exists.

    Returns:
        None.

    Raises:
        ValueError: if the file exists and `overwrite` is false, or if one of the package's laws
            holds a function or a potential of your own.

    Example:
        >>> import acc_jax as acc
        >>> acc.save_controller(acc.Vehicle(acc.IDM(), lag=0.3), "car.json")
        >>> float(acc.load_controller("car.json").lag)
        0.3
    """
    plain = to_plain(as_controller(controller))
    content = {"format": FORMAT, "version": _least_version(plain), "controller": _with_gains(plain)}
    write_json(path, content, overwrite=overwrite)


def _least_version(plain: Any) -> int:
    """The oldest version that can hold this, so that earlier releases read what they can."""
    if isinstance(plain, list):
        return max(map(_least_version, plain), default=1)
    if not isinstance(plain, dict):
        return 1
    kind = plain.get("type")
    is_3 = kind in _WRAPPERS or (kind != OWN and _KEYS_SINCE_VERSION_3 & set(plain))
    own = 3 if is_3 else 2 if kind in (OWN, *(x.__name__ for x in SINCE_VERSION_2)) else 1
    return max(own, _least_version([x for key, x in plain.items() if key != "parameters"]))


def _with_gains(plain: dict[str, Any]) -> dict[str, Any]:
    """A wrapped law's own fields again at the top, where a script finds those of a bare law."""
    inner = plain
    while inner["type"] in _WRAPPERS:
        inner = inner["law"]
    if inner is plain or inner["type"] == OWN:
        return plain
    taken = {"type", *inspect.signature(_WRAPPERS[plain["type"]]).parameters}
    return plain | {name: x for name, x in inner.items() if name not in taken}


def _without_gains(plain: Any) -> Any:
    if not isinstance(plain, dict) or plain.get("type") not in _WRAPPERS:
        return plain
    known = {"type", *inspect.signature(_WRAPPERS[plain["type"]]).parameters}
    own = {name: x for name, x in plain.items() if name in known}
    copies = {name: x for name, x in _with_gains(own).items() if name not in known}
    if differing := [name for name, x in copies.items() if plain.get(name, x) != x]:
        raise ValueError(
            f'"{differing[0]}" at the top is a copy of the one in the innermost "law", and the two '
            "differ; change both, or remove the copy"
        )
    return {name: x for name, x in plain.items() if name not in copies}


def load_controller(
    path: str | os.PathLike[str],
    laws: Sequence[AbstractController | Callable[..., AbstractController]] = (),
) -> AbstractController:
    """Read a file that `save_controller` or a command wrote, or a fleet typed as TOML.

    Args:
        path: the file to read. A file never makes any code run.
        laws: the code of each law of your own that the file names: an instance, or a class whose
            fields have defaults. A wrapper's `law` needs no default. The numbers come from the
            file.

    Returns:
        The law, the vehicle or the fleet that was saved.

    Raises:
        ValueError: if the file is damaged, or names a law of your own that is not in `laws`.

    Example:
        >>> import acc_jax as acc
        >>> acc.save_controller(acc.LinearACC(time_gap=1.8), "law.json")
        >>> acc.load_controller("law.json")
        LinearACC(k_gap=0.23, k_speed=0.07, time_gap=1.8, standstill_gap=2, L=5)
    """
    own, is_typed = {}, is_typed_fleet(path)
    for law in laws if isinstance(laws, list | tuple) else [laws]:
        if isinstance(law, type) and issubclass(law, AbstractWrapper) and not is_typed:
            own[law.__name__] = law
        else:
            law = instance_of(law, getattr(law, "__name__", "laws"))
            own[type(law).__name__] = law
    if is_typed:
        return read_fleet(path, own)
    content = read_versioned_json(path, FORMAT, VERSION)
    try:
        return as_controller(_from_plain(_without_gains(content.get("controller")), own))
    except (
        ValueError,
        TypeError,
        AttributeError,
        KeyError,
        OverflowError,
        RecursionError,
    ) as error:
        cause = str(error).rstrip(".")
        lacks_code = isinstance(error, CodeNeeded)
        raise ValueError(
            f"{path} {'holds no valid controller: ' * (not lacks_code)}{cause}."
        ) from None


def to_plain(value: Any) -> Any:
    """A module as nested dicts of its constructor's arguments, each with its "type"."""
    if isinstance(value, eqx.Module) and type(value) in STORABLE:
        if isinstance(value, Vehicle | Fleet):
            fields = arguments_of(value)
        else:
            fields = {
                name: getattr(value, name) for name in inspect.signature(type(value)).parameters
            }
        given = {name: to_plain(field) for name, field in fields.items() if field is not None}
        return {"type": type(value).__name__} | given
    if isinstance(value, AbstractController) and not type(value).__module__.startswith("acc_jax."):
        origin, inner = origin_of(type(value)), {}
        code = {"source": origin.name, "sha256": origin.sha256} if origin else {}
        if isinstance(value, AbstractWrapper):
            # An inner law that cannot be saved whole stays among the wrapper's numbers.
            with contextlib.suppress(ValueError):
                inner, value = {"law": to_plain(value.law)}, replaced(value, law=None)
        numbers = {path: to_plain(leaf) for path, leaf in _numbers(value).items()}
        return {"type": OWN, "class": type(value).__name__, **code, "parameters": numbers, **inner}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if eqx.is_array(value):
        array = np.asarray(value)
        # As text, since JSON has no infinity.
        return np.where(np.isinf(array), array.astype(str), array.astype(object)).tolist()
    if isinstance(value, bool | int | float | str):
        return value
    name = getattr(value, "__name__", type(value).__name__)
    raise ValueError(
        f"{name} is code of your own inside one of the package's laws, and a file cannot hold code."
        if not type(value).__module__.startswith("acc_jax.")
        else f"{name} cannot be saved to a file."
    )


def _numbers(law: AbstractController) -> dict[str, Any]:
    return {
        jax.tree_util.keystr(path, simple=True, separator="."): leaf
        for path, leaf in jax.tree.leaves_with_path(law)
        if eqx.is_array(leaf) or isinstance(leaf, bool | int | float | str)
    }


def _from_plain(value: Any, own: OwnLaws) -> Any:
    if isinstance(value, list):
        return tuple(_from_plain(item, own) for item in value)
    if not isinstance(value, dict):
        return float(value) if value in ("inf", "-inf") else value
    if value.get("type") == OWN:
        return _own_law(value, own)
    kinds = {kind.__name__: kind for kind in STORABLE}
    if value.get("type") not in kinds:
        raise ValueError(f"the type {value.get('type')!r:.60} is none of {', '.join(kinds)}")
    arguments = {name: _from_plain(item, own) for name, item in value.items() if name != "type"}
    return kinds[value["type"]](**arguments)


def _own_law(value: dict[str, Any], own: OwnLaws) -> AbstractController:
    name, saved = value.get("class", ""), dict(value.get("parameters", {}))
    if name not in own:
        raise CodeNeeded(name, value.get("source"))
    like, inner = own[name], {}
    if "law" in value:
        # A wrapper that was given as an instance brings the code of its inner law.
        given = {type(like.law).__name__: like.law} if isinstance(like, AbstractWrapper) else {}
        inner["law"] = _from_plain(value["law"], {**given, **own})
    like = instance_of(functools.partial(like, **inner) if isinstance(like, type) else like, name)
    like, origin = replaced(like, **dict.fromkeys(inner)), origin_of(type(like))
    if differing := sorted(set(saved) ^ set(_numbers(like))):
        raise ValueError(
            f"the saved {name} and the one in `laws` differ in the field {differing[0]!r:.60}"
        )
    if origin and value.get("sha256") not in (None, origin.sha256):
        warn("code_changed", f"The code of {name} has changed since these parameters were saved.")

    def filled(path: Any, leaf: Any) -> Any:
        field = jax.tree_util.keystr(path, simple=True, separator=".")
        if field not in saved:
            return leaf
        if not eqx.is_array(leaf):
            numbers = isinstance(leaf, int) and isinstance(saved[field], float)
            if type(saved[field]) is not type(leaf) and not numbers:
                raise ValueError(
                    f"{field} must be like {leaf!r:.40}, but it is {saved[field]!r:.40}"
                )
            return saved[field]
        array = np.asarray(_from_plain(saved[field], {}), leaf.dtype)
        if array.shape != leaf.shape or np.isnan(array).any():
            raise ValueError(
                f"{field} must be numbers of the shape {leaf.shape}, but it is {saved[field]!r:.40}"
            )
        return jax.device_put(array)

    recheck(law := replaced(jax.tree.map_with_path(filled, like), **inner))
    return law
