"""A law as one C99 file and its header."""

import os
import re
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .. import __version__
from .._core._files import atomic_path
from ..backends.native._program import Unsupported
from ..laws._base import FAR, AbstractController
from ..vehicles._fleet import parts_of
from ._c_writer import HELPERS, CBody, CValue, c_body, literal
from ._parameters import Parameter, comment, identifier, parameters_of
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


class Input(NamedTuple):
    start: Any
    unit: str
    description: str


INPUTS = {
    "speed": Input(0.0, "m/s", "Its own speed"),
    "spacing_ahead": Input(FAR, "m", "The gap to the vehicle ahead, plus L"),
    "speed_ahead": Input(0.0, "m/s", "The speed of that vehicle"),
    "spacing_behind": Input(FAR, "m", "The gap to the vehicle behind, plus L"),
    "speed_behind": Input(0.0, "m/s", "The speed of that vehicle"),
    "has_ahead": Input(True, "", "Whether there is a vehicle ahead"),
    "has_behind": Input(True, "", "Whether there is a vehicle behind"),
    "vehicle": Input(np.int32(1), "", "Its place in the row, with 0 for the front one"),
    "message_ahead": Input(0.0, "", "What the vehicle ahead sends, or zeros"),
    "has_message": Input(False, "", "Whether that vehicle sends a message of this form"),
    "acceleration": Input(0.0, "m/s2", "Its own acceleration, which only a state's rate reads"),
}
_MOTION = {
    "demand": "The command, within the limits (m/s2)",
    "acceleration": "What the drive line gives (m/s2)",
    "speed_change": "Over the last step (m/s)",
    "distance": "Driven in the last step (m)",
}

_COMPLETE = """if (!in->has_ahead) {{
    in->spacing_ahead = {far};
    in->speed_ahead = in->speed;
}}
if (!in->has_behind) {{
    in->spacing_behind = {far};
    in->speed_behind = in->speed;
}}"""

_INTEGRATE = """static const double node[4] = {{0.0, 0.5, 0.5, 1.0}};
static const double weight[4] = {{1.0, 2.0, 2.0, 1.0}};
const double count = ceil(dt / {longest} * (1 - 1e-12)), h = count > 0 ? dt / count : 0.0;
for (long done = 0; done < count; done++) {{
    const {name}_state start = *state;
    {name}_state trial = start;
    double rate[{size}] = {{0.0}};
    for (int stage = 0; stage < 4; stage++) {{
        for (int i = 0; i < {size}; i++) trial.law[i] = start.law[i] + h * node[stage] * rate[i];
        {name}_state_rate(p, in, &trial, rate);
        for (int i = 0; i < {size}; i++) state->law[i] += h / 6 * weight[stage] * rate[i];
    }}
}}"""


class CLaw:
    """The two texts, and what an FMU must know of them.

    Attributes:
        inputs: the fields of its inputs, each with its size if it is an array.
        holds: in a sentence, what it holds of the vehicle.
    """

    def __init__(self, controller: AbstractController, name: str | None, law_only: bool) -> None:
        vehicle = one_vehicle(controller)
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
        left = [x.replace("_", " ") for x in sensing_faults(vehicle)]
        left += ["limits and lag"] * (line is not None and law_only)
        more = ", with its car's limits and lag" if self.drive_line else " alone"
        self.holds = f"It holds the law{more}."
        self.holds += f" It leaves out the car's {', '.join(left)}." * bool(left)
        self._leaves, self._structure = jax.tree.flatten((vehicle.law, self.drive_line))
        self.parameters = parameters_of(vehicle.law, self.drive_line)
        self._functions: list[tuple[str, str, list[str]]] = []
        self._reads: set[str] = set()
        try:
            with jax.enable_x64(True):
                self._write_functions()
        except Unsupported as error:
            raise ValueError(f"{self.title} cannot be written as C: {error}.") from None
        self.parameters = [
            x for x in self.parameters if f"p->{x.name}" in self._reads or x.name == "L"
        ] or [Parameter("L", np.asarray(vehicle.L, float), "m", "a vehicle's length, in m.", -1)]
        self.contact = float(vehicle.L)
        self.inputs = {
            field: message_size(self._model) if field == "message_ahead" else None
            for at, field in enumerate(INPUTS)
            if at < 8 or f"in->{field}" in self._reads or (self.message_size and at < 10)
        }

    def _traced(self, function: Callable[..., Any], *more: CValue) -> CBody:
        """`function` takes the model, the drive line, the view and `more`."""
        own = [CValue(f"p->{x.name}", x.value) for x in self.parameters]
        starts = {field: np.asarray(x.start) for field, x in INPUTS.items()}
        starts["message_ahead"] = np.zeros(message_size(self._model))
        given = [CValue(f"in->{field}", x) for field, x in starts.items()]

        def flat(*values: Any) -> Any:
            leaves, rest = list(self._leaves), iter(values)
            for parameter in self.parameters:
                leaves[parameter.position] = next(rest)
            law, line = self._structure.unflatten(leaves)
            readings = {field: next(rest)[..., None] for field in INPUTS}
            return function(bare(law), line, view_of(readings, next(rest)[:, None]), *rest)

        state = CValue("state->law", np.zeros(self.state_size))
        body = c_body(flat, [*own, *given, state, *more])
        self._reads |= body.reads
        return body

    def _add(self, what: str, signature: str, lines: list[str]) -> None:
        name = self.name
        signature = signature.format(
            f=name,
            given=f"const {name}_parameters *p, const {name}_inputs *in",
            state=f"{name}_state *state",
        )
        text = "\n".join(lines)
        unused = [x for x in re.findall(r"\*(\w+)", signature) if not re.search(rf"\b{x}\b", text)]
        self._functions.append(
            (what, signature, [f"(void){x};" for x in unused] + text.split("\n"))
        )

    def _write_functions(self) -> None:
        def stored(body: CBody, target: str) -> list[str]:
            return body.lines + [f"{target}[{at}] = {x};" for at, x in enumerate(body.results)]

        self._add(
            "Make a missing neighbour look as the law expects: far away, and at the same speed.",
            "void {f}_complete_inputs({f}_inputs *in)",
            [_COMPLETE.format(far=literal(FAR))],
        )
        with_state = ", const {state}" * bool(self.state_size)
        body = self._traced(lambda model, _, view: model.demand(view))
        self._add(
            "The acceleration that the law asks for, in m/s2. It means nothing after contact.",
            f"double {{f}}_acceleration({{given}}{with_state})",
            [*body.lines, f"return {body.results[0]};"],
        )
        if self.message_size:
            self._add(
                "What it sends, which the vehicle behind reads as message_ahead.",
                f"void {{f}}_message({{given}}{with_state}, double message[{self.message_size}])",
                stored(self._traced(lambda model, _, view: model.message(view)), "message"),
            )
        if self.has_state:
            first = stored(self._traced(lambda model, _, x: model.initial_state(x)), "state->law")
            first += [f"state->{field} = 0.0;" for field in _MOTION if self.drive_line]
            self._add(
                "Call this once, at the start.", "void {f}_initial_state({given}, {state})", first
            )
            self._write_step()

    def _write_step(self) -> None:
        name, size = self.name, self.state_size
        step = [f"const double command = {name}_acceleration(p, in{', state' * bool(size)});"]
        if size:
            body = self._traced(lambda model, _, view: model.state_rate(view))
            self._add(
                "How fast each number of the law's state changes, per second.",
                f"void {{f}}_state_rate({{given}}, const {{state}}, double rate[{size}])",
                body.lines + [f"rate[{at}] = {x};" for at, x in enumerate(body.results)],
            )
            step.append(_INTEGRATE.format(name=name, size=size, longest=literal(LONGEST_SUBSTEP)))
        if self.drive_line:
            given = ("command", "before.demand", "before.acceleration", "dt")
            body = self._traced(
                lambda _, line, view, command, *rest: respond(
                    line, command, jnp.squeeze(view.speed), *rest
                ),
                *(CValue(x, np.float64(0)) for x in given),
            )
            results = zip(Response._fields, body.results, strict=True)
            self._add(
                "Put a command through the limits and the lag for dt seconds.",
                "void {f}_respond({given}, {state}, double command, double dt)",
                [f"const {name}_state before = *state;", *body.lines]
                + [f"state->{field} = {x};" for field, x in results],
            )
            step.append(f"{name}_respond(p, in, state, command, dt);")
        mean = "dt > 0 ? state->speed_change / dt : state->acceleration"
        self._add(
            "Advance the state by dt seconds, with the inputs and the command held. It returns the "
            "mean acceleration over that step, in m/s2.",
            "double {f}_step({given}, {state}, double dt)",
            [*step, f"return {mean if self.drive_line else 'command'};"],
        )

    @property
    def header(self) -> str:
        name, guard = self.name, f"ACC_JAX_{self.name.upper()}_H"
        parameters = [
            (f"double {x.name}" + f"[{x.value.size}]" * bool(x.value.ndim), x.description)
            for x in self.parameters
        ]
        inputs = [
            (
                f"{'double' if isinstance(x.start, float) else 'int'} {field}"
                + f"[{size}]" * bool(size),
                x.description + f" ({x.unit})" * bool(x.unit),
            )
            for field, size in self.inputs.items()
            for x in [INPUTS[field]]
        ]
        state = [(f"double law[{self.state_size}]", "The law's own")] * bool(self.state_size)
        state += [(f"double {field}", text) for field, text in _MOTION.items() if self.drive_line]
        parts = [
            self._opening,
            f'#ifndef {guard}\n#define {guard}\n\n#ifdef __cplusplus\nextern "C" {{\n#endif',
            _struct(f"{name}_parameters", parameters),
            f"/* The values that it was exported with. */\n"
            f"extern const {name}_parameters {name}_defaults;",
            _struct(f"{name}_inputs", inputs),
            *([_struct(f"{name}_state", state)] if state else []),
            *(f"{_remark(what)}\n{_wrapped(signature)};" for what, signature, _ in self._functions),
            "#ifdef __cplusplus\n}\n#endif\n\n#endif\n",
        ]
        return "\n\n".join(parts)

    @property
    def source(self) -> str:
        def value(x: np.ndarray) -> str:
            return "{" + ", ".join(map(literal, x.ravel())) + "}" if x.ndim else literal(x)

        defaults = [f".{x.name} = {value(x.value)}," for x in self.parameters]
        functions = [f"{_wrapped(x)}\n{_braced(lines)}" for _, x, lines in self._functions]
        helpers = [x for key, x in HELPERS.items() if re.search(rf"\b{key}\(", "".join(functions))]
        parts = [
            self._opening,
            f'#include <math.h>\n\n#include "{self.name}.h"',
            f"const {self.name}_parameters {self.name}_defaults = {_braced(defaults)};",
            *["\n".join(helpers)] * bool(helpers),
            *functions,
        ]
        return "\n\n".join(parts) + "\n"

    @property
    def _opening(self) -> str:
        return _remark(
            f"{self.title}, written by acc-jax {__version__} from the trace of its JAX code. "
            f"{self.holds} Units are metres and seconds. A spacing is the gap from bumper to "
            f"bumper plus L, which is {self.contact:g} m, whatever the true lengths are. Do not "
            "compile it with -ffast-math, which drops infinities."
        )


def _remark(text: str) -> str:
    return textwrap.fill(f"/* {comment(text)} */", 100, subsequent_indent=" * ")


def _wrapped(signature: str) -> str:
    return (
        signature
        if len(signature) < 100
        else signature.replace("(", "(\n    ", 1).replace(", ", ",\n    ")
    )


def _braced(lines: list[str]) -> str:
    def broken(line: str) -> str:
        indent = " " * (len(line) - len(line.lstrip()) + 8)
        options: Any = {"break_on_hyphens": False, "break_long_words": False}
        return textwrap.fill(f"    {line}", 100, subsequent_indent=indent, **options)

    return "\n".join(["{", *map(broken, lines), "}"])


def _struct(name: str, fields: list[tuple[str, str]]) -> str:
    width = max(len(field) for field, _ in fields) + 1
    lines = [
        f"    {f'{x};':{width}}" + f" /* {comment(text)} */" * bool(text) for x, text in fields
    ]
    return "\n".join(["typedef struct {", *map(str.rstrip, lines), f"}} {name};"])


def export_c(
    controller: AbstractController,
    folder: str | os.PathLike[str],
    *,
    name: str | None = None,
    law_only: bool = False,
    overwrite: bool = False,
) -> tuple[Path, Path]:
    """Write a law as C99 that needs only `math.h`, and return the paths of the file and its header.

    Args:
        controller: a law, or a `Vehicle`, whose limits and lag go into the step function. Its
            delay, sampling and noise belong to what feeds the law, and are left out.
        folder: where to write. It is made if need be.
        name: of the files, and the start of every name in them. By default it is the law's.
        law_only: whether to leave out a vehicle's limits and lag too.
        overwrite: whether to replace files of these names.

    Raises:
        ValueError: for a law that C cannot be given, with the name of what stands in the way.
    """
    return write_c(CLaw(controller, name, law_only), Path(folder), overwrite)


def write_c(law: CLaw, folder: Path, overwrite: bool = False) -> tuple[Path, Path]:
    folder.mkdir(parents=True, exist_ok=True)
    source, header = folder / f"{law.name}.c", folder / f"{law.name}.h"
    with (
        atomic_path(source, overwrite=overwrite) as one,
        atomic_path(header, overwrite=overwrite) as other,
    ):
        one.write_text(law.source, "ascii")
        other.write_text(law.header, "ascii")
    return source, header
