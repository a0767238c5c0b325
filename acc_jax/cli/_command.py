"""What every command does alike: share groups of flags, and end a mistake with one sentence."""

import dataclasses
import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from .._core._errors import SolverError
from . import _console
from ._compile_cache import healed
from ._host_flags import leave_if_joined

USER_MISTAKE = 2
NO_RESULT = 1
INTERRUPTED = 130

BackendOption = Annotated[
    str,
    typer.Option(
        help="native, xla or diffrax.",
        show_default="the fastest that can do the job",
        metavar="NAME",
        rich_help_panel="Scale",
    ),
]


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Make a Typer command. A parameter whose type is a dataclass becomes one flag per field."""
    parameters = inspect.signature(function).parameters

    @functools.wraps(function)
    def run(**flags: Any) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("default", UserWarning)
                warnings.showwarning = lambda text, *_, **__: healed(text) or _console.warn(text)
                function(**_gather(function, flags))
        except ValueError as error:
            _fail(error, USER_MISTAKE)
        except OSError as error:
            _fail(f"{error.filename or 'A file'}: {error.strerror or error}.", USER_MISTAKE)
        except SolverError as error:
            _fail(error, NO_RESULT)
        except KeyboardInterrupt:
            _fail("Interrupted; no half-written file was left.", INTERRUPTED)

    # The help is wrapped to the terminal, which the docstring's own line ends would spoil.
    paragraphs = (inspect.getdoc(function) or "").split("\n\n")
    run.__doc__ = "\n\n".join(paragraph.replace("\n", " ") for paragraph in paragraphs)
    flat = [flag for parameter in parameters.values() for flag in _spread(parameter)]
    run.__signature__ = inspect.Signature(flat)  # pyright: ignore[reportAttributeAccessIssue]
    run.__annotations__ = {flag.name: flag.annotation for flag in flat}
    return run


def _spread(parameter: inspect.Parameter) -> list[inspect.Parameter]:
    if not _is_group(parameter):
        return [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)]
    members = inspect.signature(parameter.annotation).parameters.values()
    return [flag for member in members for flag in _spread(member)]


def _gather(target: Callable[..., Any], flags: dict[str, Any]) -> dict[str, Any]:
    return {
        name: p.annotation(**_gather(p.annotation, flags)) if _is_group(p) else flags[name]
        for name, p in inspect.signature(target).parameters.items()
    }


def _is_group(parameter: inspect.Parameter) -> bool:
    return isinstance(parameter.annotation, type) and dataclasses.is_dataclass(parameter.annotation)


def _fail(message: object, code: int) -> None:
    _console.error(message)
    leave_if_joined(code)
    raise typer.Exit(code)


def tell_of_unused(reason: str, flags: Any, *names: str) -> None:
    """Warn of each flag of this group, or each of `names` in it, that is not at its default."""
    fields = [x for x in dataclasses.fields(flags) if x.name in names or not names]
    if given := [x.name for x in fields if getattr(flags, x.name) != x.default]:
        listed = " and ".join(f"--{name.replace('_', '-')}" for name in given)
        _console.warn(f"{listed} {'has' if len(given) == 1 else 'have'} no effect {reason}.")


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
