"""A law as one C99 file and its header."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._core._files import atomic_path
from ..backends.native._program import Unsupported
from ..laws._base import FAR, AbstractController
from ..laws._digital import period_of
from ..laws._entry import as_controller
from ..vehicles._catalog import section_5_controller
from ..vehicles._fleet import own_vehicles, parts_of
from ._c_writer import CBody, CValue, c_body
from ._parameters import Parameter, comment, identifier, parameters_of
from ._render import render
from ._sampled import (
    LONGEST_SUBSTEP,
    DriveLine,
    Response,
    bare,
    message_size,
    one_vehicle,
    respond,
    sensing_faults,
    view_of,
)
from ._written import CFiles, Written


class Input(NamedTuple):
    start: Any
    unit: str
    description: str


INPUTS = {
    "speed": Input(0.0, "m/s", "Its own speed"),
    "spacing_ahead": Input(FAR, "m", "The gap to the vehicle ahead, plus L; 1e6 for none"),
    "speed_ahead": Input(0.0, "m/s", "The speed of that vehicle"),
    "spacing_behind": Input(FAR, "m", "The gap to the vehicle behind, plus L; 1e6 for none"),
    "speed_behind": Input(0.0, "m/s", "The speed of that vehicle"),
    "has_ahead": Input(True, "", "Whether there is a vehicle ahead"),
    "has_behind": Input(True, "", "Whether there is a vehicle behind"),
    "vehicle": Input(np.int32(1), "", "Its place in the row, with 0 for the front one"),
    "message_ahead": Input(0.0, "", "What the vehicle ahead sends, or zeros"),
    "has_message": Input(False, "", "Whether that vehicle sends a message of this form"),
    "acceleration": Input(0.0, "m/s2", "Its own acceleration, as measured"),
    "is_stale": Input(False, "", "Whether the reading was lost, and is the last one again"),
}


class CLaw:
    """A law traced into C, with all that the templates of the C files and the FMU need.

    Attributes:
        source: the text of the C file.
        header: the text of the header.
        bodies: the traced statements of each C function, by the last part of the function's name.
        inputs: the fields of the C struct of inputs, each with its size if the field is an array.
        holds: a sentence that says which parts of the vehicle were exported.
        contact: the law's L, the spacing at which two vehicles touch, in m.
        period: a digital law's period, in s, or else None.
    """

    def __init__(
        self, controller: AbstractController | None, name: str | None, law_only: bool
    ) -> None:
        controller = section_5_controller() if controller is None else as_controller(controller)
        vehicle = one_vehicle(controller)
        self._controller = vehicle if own_vehicles(controller) else controller
        self.title, self._model = comment(type(vehicle.law).__name__), bare(vehicle.law)
        if name is not None and not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,49}", name):
            raise ValueError(
                f"name must be a letter and up to 49 letters, digits or _, but it is {name!r:.60}."
            )
        self.name = name or identifier(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", self.title).lower())
        line = DriveLine.of(parts_of(vehicle).body)
        self.drive_line = None if law_only else line
        self.state_size, sends = self._model.state_size, self._model.memories[0].message
        self.message_size = 0 if sends is None else sends.size
        self.has_state = bool(self.state_size or self.drive_line)
        faults = sensing_faults(vehicle)
        self.period = faults.pop("period") if self._model.is_digital else None
        left = [x.replace("_", " ") for x in faults]
        left += ["limits and lag"] * (line is not None and law_only)
        more = ", with its car's limits and lag" if self.drive_line else " alone"
        self.holds = f"It holds the law{more}."
        self.holds += f" It leaves out the car's {', '.join(left)}." * bool(left)
        if self.period:
            self.holds += (
                f" The law is digital: it runs once in every {self.period:g} s, so step it by that "
                "period, or by a whole fraction of it."
            )
        self._leaves, self._structure = jax.tree.flatten((vehicle.law, self.drive_line))
        self.parameters = parameters_of(vehicle.law, self.drive_line)
        try:
            with jax.enable_x64(True):
                self.bodies = self._trace_functions()
        except Unsupported as error:
            raise ValueError(f"{self.title} cannot be written as C: {error}.") from None
        reads = {x for body in self.bodies.values() for x in body.reads}
        self.parameters = [
            x for x in self.parameters if f"p->{x.name}" in reads or x.name == "L"
        ] or [Parameter("L", np.asarray(vehicle.L, float), "m", "a vehicle's length, in m.", ())]
        self.contact = float(vehicle.L)
        self.inputs = {
            field: message_size(self._model) if field == "message_ahead" else None
            for at, field in enumerate(INPUTS)
            if at < 8 or f"in->{field}" in reads or (self.message_size and at < 10)
        }
        values = {"inputs": INPUTS, "motion": Response._fields, "far": FAR}
        self.header, self.source = (
            render(x, law=self, substep=LONGEST_SUBSTEP, **values) for x in ("law.h", "law.c")
        )

    def written(self, paths: Sequence[Path], inputs: Iterable[str]) -> Written:
        return Written(
            self._controller,
            self.name,
            {path.name: path.read_bytes() for path in paths},
            self.holds,
            self.drive_line is not None,
            self.contact,
            self.parameters,
            list(inputs),
        )

    def with_values(self, values: Iterable[Any]) -> tuple[Any, Any]:
        """The law and the drive line, unchecked, with a new value or None for each parameter."""
        leaves = list(self._leaves)
        for parameter, value in zip(self.parameters, values, strict=True):
            for position in () if value is None else parameter.positions:
                leaves[position] = value
        return self._structure.unflatten(leaves)

    def _traced(self, function: Callable[..., Any], *more: CValue) -> CBody:
        """The C statements of `function(model, drive_line, view, *more)`."""
        own = [CValue(f"p->{x.name}", x.value) for x in self.parameters]
        starts = {field: np.asarray(x.start) for field, x in INPUTS.items()}
        starts["message_ahead"] = np.zeros(message_size(self._model))
        given = [CValue(f"in->{field}", x) for field, x in starts.items()]

        def flat(*values: Any) -> Any:
            law, line = self.with_values(values[: len(own)])
            rest = iter(values[len(own) :])
            readings = {field: next(rest)[..., None] for field in INPUTS}
            return function(bare(law), line, view_of(readings, next(rest)[:, None]), *rest)

        state = CValue("state->law", np.zeros(self.state_size))
        return c_body(flat, [*own, *given, state, *more])

    def _trace_functions(self) -> dict[str, CBody]:
        bodies = {"acceleration": self._traced(lambda model, _, view: model.demand(view))}
        if self.message_size:
            bodies["message"] = self._traced(lambda model, _, view: model.message(view))
        if self.has_state:
            bodies["initial_state"] = self._traced(lambda model, _, view: model.initial_state(view))
        if self.period:
            bodies["next_state"] = self._traced(lambda model, _, view: model.next_state(view))
            bodies["period"] = self._traced(lambda model, *_: period_of(model.common_law))
        if self._model.has_rates:
            bodies["state_rate"] = self._traced(lambda model, _, view: model.state_rate(view))
        if self.drive_line:
            given = ("command", "before.demand", "before.acceleration", "dt")
            bodies["respond"] = self._traced(
                lambda _, line, view, command, *rest: respond(
                    line, command, jnp.squeeze(view.speed), *rest
                ),
                *(CValue(x, np.float64(0)) for x in given),
            )
        return bodies


def export_c(
    controller: AbstractController | None,
    folder: str | os.PathLike[str],
    *,
    name: str | None = None,
    law_only: bool = False,
    overwrite: bool = False,
) -> tuple[Path, Path]:
    """Write a law as C99 that needs only `math.h`, to run in a car or on a test bench.

    The C comes from tracing the law's JAX code, so a law of your own exports too. The law's present
    parameters become the defaults. The header describes every struct and function.

    The step function runs a digital law once in each of the law's periods. A step that would pass
    over a tick returns NaN, so step by the period, or by a whole fraction of it.

    Args:
        controller: a law, or a `Vehicle`, whose limits and lag go into the step function. A
            vehicle's delay, sampling and noise belong to the system that feeds the law, and are
            left out. None is the paper's law of Section 5.
        folder: the folder for the two files, which is made if it is missing.
        name: the name of both files, and the prefix of every C name. By default the name of the
            law's class, in lower case.
        law_only: whether to leave out a vehicle's limits and lag too.
        overwrite: whether to replace files that exist already.

    Returns:
        The paths of the C file and of the header. `acc.report` of that pair lists what they hold.

    Raises:
        ValueError: if the law uses an operation that has no C form, such as a random draw; if the
            vehicles of a fleet differ; if `name` is no C name; or if a file exists and `overwrite`
            is false.

    Example:
        >>> import acc_jax as acc
        >>> source, header = acc.export_c(acc.LinearACC(time_gap=1.5), "c")
        >>> source.name, header.name
        ('linear_acc.c', 'linear_acc.h')
        >>> ".time_gap = 1.5," in source.read_text()
        True
    """
    law, folder = CLaw(controller, name, law_only), Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    source, header = folder / f"{law.name}.c", folder / f"{law.name}.h"
    with (
        atomic_path(source, overwrite=overwrite) as one,
        atomic_path(header, overwrite=overwrite) as other,
    ):
        one.write_text(law.source, "ascii")
        other.write_text(law.header, "ascii")
    files = CFiles((source, header))
    files.written = law.written(files, law.inputs)
    return files
