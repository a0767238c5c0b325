"""What every command does alike: share flags, save a report, end a mistake with one sentence."""

import contextlib
import copy
import dataclasses
import functools
import inspect
import warnings
from collections.abc import Callable, Iterator
from typing import Annotated, Any, get_args

import typer
from typer.models import OptionInfo

from .._core._errors import SolverError
from . import _console
from ._compile_cache import healed
from ._flags import DeviceOption
from ._host_flags import leave_if_joined
from ._output import OutputFlags, reporting, show

USER_MISTAKE = 2
NO_RESULT = 1
INTERRUPTED = 130


def command(function: Callable[..., object]) -> Callable[..., None]:
    """Make a Typer command. A parameter whose type is a dataclass becomes one flag per field.

    A parameter `report` stands for the output flags. The function puts its inputs on record in the
    report, and returns the result to show and save. A command with --backend gets --device too.
    """
    parameters = inspect.signature(function).parameters

    @functools.wraps(function)
    def run(**flags: Any) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("default", UserWarning)
                warnings.showwarning = lambda text, *_, **__: healed(text) or _console.warn(text)
                with _on_device(None if "device" in parameters else flags.get("device")):
                    _call(function, flags)
        except ValueError as error:
            _fail(error, USER_MISTAKE)
        except OSError as error:
            _fail(
                f"{error.filename or 'Reading or writing failed'}: {error.strerror or error}.",
                USER_MISTAKE,
            )
        except SolverError as error:
            _fail(error, NO_RESULT)
        except KeyboardInterrupt:
            _fail("Interrupted; no half-written file was left.", INTERRUPTED)

    # The help is wrapped to the terminal, which the docstring's own line ends would spoil.
    paragraphs = (inspect.getdoc(function) or "").split("\n\n")
    run.__doc__ = "\n\n".join(paragraph.replace("\n", " ") for paragraph in paragraphs)
    flat = [flag for parameter in parameters.values() for flag in _spread(parameter)]
    if "backend" in (names := [flag.name for flag in flat]) and "device" not in names:
        at = names.index("backend")
        flat[at:at] = _spread(
            flat[at].replace(name="device", default=None, annotation=DeviceOption)
        )
    run.__signature__ = inspect.Signature(flat)  # pyright: ignore[reportAttributeAccessIssue]
    run.__annotations__ = {flag.name: flag.annotation for flag in flat}
    return run


@contextlib.contextmanager
def _on_device(kind: str | None) -> Iterator[None]:
    """As `jax.default_device` does, but for every thread."""
    if kind is None:
        yield
        return
    import jax

    from .._core._jax_internals import setting
    from ..backends._devices import as_devices

    before, devices = setting("jax_default_device"), as_devices(kind) or []
    jax.config.update("jax_default_device", devices[0].platform)
    try:
        yield
    finally:
        jax.config.update("jax_default_device", before)


def _call(function: Callable[..., object], flags: dict[str, Any]) -> None:
    given = _gather(function, flags)
    if "report" not in given:
        function(**given)
        return
    with reporting(function.__name__, given.pop("report")) as report:
        if (result := function(**given, report=report)) is not None:
            show(result, report)
    if report.exit_code_on_failure and report.passed is False:
        raise typer.Exit(report.exit_code_on_failure)


def _spread(parameter: inspect.Parameter) -> list[inspect.Parameter]:
    if group := _group(parameter):
        return [flag for x in inspect.signature(group).parameters.values() for flag in _spread(x)]
    kind, option = get_args(parameter.annotation)
    # Typer would add a --no- form to a switch that is off, and spell --lane as its metavar LANE.
    if isinstance(option, OptionInfo) and not option.param_decls and parameter.default is not True:
        option = copy.copy(option)
        option.param_decls = (f"--{parameter.name.replace('_', '-')}",)
    return [parameter.replace(kind=parameter.KEYWORD_ONLY, annotation=Annotated[kind, option])]


def _gather(target: Callable[..., Any], flags: dict[str, Any]) -> dict[str, Any]:
    return {
        name: group(**_gather(group, flags)) if (group := _group(p)) else flags[name]
        for name, p in inspect.signature(target).parameters.items()
    }


def _group(parameter: inspect.Parameter) -> type | None:
    kind = OutputFlags if parameter.name == "report" else parameter.annotation
    return kind if isinstance(kind, type) and dataclasses.is_dataclass(kind) else None


def _fail(message: object, code: int) -> None:
    _console.error(message)
    leave_if_joined(code)
    raise typer.Exit(code)
