"""How a flag is declared, and how its text is read."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Annotated, Any

import typer

from . import _console


def flag(
    text: str,
    metavar: str | None = None,
    *,
    default: str | bool = True,
    name: str = "",
    **more: Any,
) -> Any:
    """A flag with this help, and with its `default` in words if the value would not tell it.

    It is called after its parameter, unless `name` has one or more spellings.
    """
    return typer.Option(
        ..., *name.split(), help=text, metavar=metavar, show_default=default, **more
    )


def panel(title: str) -> Callable[..., Any]:
    """`flag`, for the flags that the help lists under this title."""
    return functools.partial(flag, rich_help_panel=title)


law_flag = panel("Controller")
output_flag = panel("Output")
platoon_flag = panel("Platoon")
scale_flag = panel("Scale")
search_flag = panel("Search")
share_flag = panel("Shares")
start_flag = panel("Random starts")

BackendOption = Annotated[
    str, scale_flag("native, xla or diffrax.", "NAME", default="the fastest that can do the job")
]
DeviceOption = Annotated[
    str | None, scale_flag("cpu or gpu.", "KIND", default="any GPU, for a large batch")
]


def tell_of_unused(reason: str, flags: Any, *names: str) -> None:
    """Warn of each flag of this group, or each of `names` in it, that is not at its default."""
    fields = [x for x in dataclasses.fields(flags) if x.name in names or not names]
    if given := [x.name for x in fields if getattr(flags, x.name) != x.default]:
        listed = " and ".join(f"--{name.replace('_', '-')}" for name in given)
        _console.warn(f"{listed} {'has' if len(given) == 1 else 'have'} no effect {reason}.")


def only_given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: x for name, x in values.items() if x is not None}


def numbers(text: str, flag: str, count: int | None = None) -> list[float]:
    """The numbers in a flag's value, such as "0.1,0.25"."""
    try:
        values = [float(part) for part in text.replace(",", " ").split()]
    except ValueError:
        values = []
    if not values or count not in (None, len(values)):
        wanted = "numbers" if count is None else f"{count} numbers"
        raise ValueError(f"{flag} must be {wanted} with commas between, but it is {text!r}.")
    return values


def numbers_if_given(text: str | None, flag: str, count: int | None = None) -> list[float] | None:
    return None if text is None else numbers(text, flag, count)


def assignments(texts: list[str] | None, flag: str, count: int | None) -> dict[str, list[float]]:
    """The values of a repeated flag such as `--bound mu=0.1,10`, by name."""
    named = {}
    for text in texts or []:
        name, equals, value = text.partition("=")
        if not equals:
            shape = {1: "NAME=VALUE", 2: "NAME=LOW,HIGH"}.get(count or 0, "NAME=V,V,...")
            raise ValueError(f"{flag} must look like {shape}, but it is {text!r}.")
        named[name.strip()] = numbers(value, f"{flag} {name}", count)
    return named
