"""A fleet that is typed by hand, as TOML."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._core._checks import require_count
from .._core._files import read_typed_toml
from ..laws._base import AbstractController
from ..laws._digital import is_digital
from ..laws._own_code import CodeNeeded, is_code
from ..laws._parameters import with_parameters
from ._body import SETTINGS
from ._catalog import NAMED, with_defaults
from ._fleet import MAX_VEHICLES, Fleet, Vehicle
from ._limits import Limits

FORMAT = "acc-jax fleet"
VERSION = 1
MAX_BYTES = 1_000_000


def is_typed_fleet(path: str | os.PathLike[str]) -> bool:
    """Whether the file is TOML. The content decides, since JSON may be saved under any name."""
    try:
        with open(path, "rb") as file:
            start = file.read(MAX_BYTES).removeprefix(b"\xef\xbb\xbf").lstrip()
    except OSError:
        return False
    return not start.startswith(b"{") and (
        Path(path).suffix.lower() == ".toml" or b"[[vehicle" in start
    )


def read_fleet(path: str | os.PathLike[str], own: Mapping[str, AbstractController]) -> Fleet:
    content = read_typed_toml(path, FORMAT, VERSION, MAX_BYTES)
    tables = content.pop("vehicle", None)
    if not isinstance(tables, list) or not tables or not all(isinstance(x, dict) for x in tables):
        raise ValueError(f"{path} must have a [[vehicle]] table for each vehicle, front first.")
    if content:
        raise ValueError(f"{path} has {next(iter(content))!r:.40} outside any [[vehicle]] table.")
    members, counts = [], []
    for number, table in enumerate(tables, 1):
        try:
            counts.append(require_count("count", table.pop("count", 1), 1, MAX_VEHICLES))
            require_count("the number of vehicles", sum(counts), 1, MAX_VEHICLES)
            members.append(typed_vehicle(table, own))
        except CodeNeeded as error:
            raise ValueError(f"{path} {error}.") from None
        except (ValueError, TypeError, OverflowError) as error:
            raise ValueError(f"{path}, [[vehicle]] number {number}: {error}") from None
    return Fleet(members, np.repeat(np.arange(len(members)), counts))


def typed_vehicle(table: dict[str, Any], own: Mapping[str, AbstractController]) -> Vehicle:
    name = table.pop("law", None)
    if isinstance(name, str) and is_code(name) and name.rpartition(":")[2] not in own:
        raise CodeNeeded(name.rpartition(":")[2], name)
    laws = {key.lower(): law for key, law in own.items()}
    if (key := str(name).rpartition(":")[2].lower()) not in laws and key not in NAMED:
        raise ValueError(
            f"law must be one of {', '.join(NAMED)}, or one of your own that is given with --law, "
            f"but it is {name!r:.60}."
        )
    law = laws[key] if key in laws else with_defaults(key)
    limits, preset = _limits(table.pop("limits", None)), table.pop("preset", None)
    for field, value in table.items():
        if type(value) not in (int, float):
            raise ValueError(f"{field:.40} must be a number, but it is {value!r:.40}.")
    # A law's own `delay`, say, is "law.delay".
    of_the_car = [x for x in (*SETTINGS, "length", "seed") if x != "period" or not is_digital(law)]
    body = {field: table.pop(field) for field in of_the_car if field in table}
    values = {field.removeprefix("law."): value for field, value in table.items()}
    try:
        law = with_parameters(law, **values)
    except ValueError as error:
        more = f" A vehicle also has count, preset, length, limits, {', '.join(SETTINGS)} and seed."
        raise ValueError(str(error) + more * ("choose from" in str(error))) from None
    return Vehicle(law, limits=limits, preset=preset, **body)


def _limits(given: Any) -> Limits | None:
    if given is None or given == "iso":
        return given and Limits.iso_15622()
    names = list(vars(Limits()))
    if (
        not isinstance(given, dict)
        or not set(given) <= set(names)
        or bool in map(type, given.values())
    ):
        raise ValueError(
            f'limits must be "iso", or a table of some of {", ".join(names)}, '
            f"but it is {given!r:.60}."
        )
    return Limits(**given)
