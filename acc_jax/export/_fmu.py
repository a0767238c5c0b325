"""A law's C, wrapped as an FMU for co-simulation, of FMI 2.0."""

import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
import uuid
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._core._files import atomic_path
from .._core._notices import collecting, warn
from ..laws._base import AbstractController
from ..vehicles._limits import UNLIMITED
from ._c_files import INPUTS, CLaw
from ._render import render
from ._rules import rules_of
from ._written import FmuPath

_POWERS = {"m": (1, 0), "s": (0, 1), "1/m": (-1, 0), "1/s": (0, -1), "1/s2": (0, -2)}
_POWERS |= {"m/s": (1, -1), "m/s2": (1, -2), "m/s3": (1, -3)}
_PLATFORMS = {"linux": ("linux", "so"), "darwin": ("darwin", "dylib"), "win32": ("win", "dll")}
_KINDS = {"f": "Real", "b": "Boolean", "i": "Integer"}


class Variable(NamedTuple):
    name: str
    place: str
    """The member of the C struct `Model` that holds the variable."""
    causality: str
    unit: str
    description: str
    start: Any = 0.0

    @property
    def kind(self) -> str:
        return _KINDS[np.asarray(self.start).dtype.kind]

    @property
    def is_given(self) -> bool:
        return self.causality in ("input", "parameter")


def export_fmu(
    controller: AbstractController | None,
    path: str | os.PathLike[str],
    *,
    name: str | None = None,
    law_only: bool = False,
    overwrite: bool = False,
) -> Path:
    """Write a law as an FMU for co-simulation (FMI 2.0), to run in tools such as Simulink.

    The FMU holds the law's C sources. With a C compiler (`CC`, or else cc, gcc or clang) the FMU
    also holds a binary for this system. Without a compiler a warning says that there is no binary.

    In each step, set the inputs, take the step, and then get the outputs. A neighbour whose spacing
    is never set is missing. A step fails if a tuned parameter breaks one of the law's rules.

    A digital law runs once in each of its periods. A step that would pass over a tick fails, so
    step by the period, which is the FMU's default, or by a whole fraction of it.

    Args:
        controller: a law, or a `Vehicle`, whose limits and lag go into the step function. A
            vehicle's delay, sampling and noise belong to the system that feeds the law, and are
            left out. None is the paper's law of Section 5.
        path: the file to write, in a folder that exists. Given a folder, the file in it is
            called after `name`.
        name: the FMU's model identifier, and the prefix of every C name. By default the name of the
            law's class, in lower case.
        law_only: whether to leave out a vehicle's limits and lag too.
        overwrite: whether to replace a file that exists already.

    Returns:
        The path of the FMU. `acc.report` of that path lists what the FMU holds.

    Raises:
        ValueError: if the law uses an operation that has no C form, such as a random draw; if the
            vehicles of a fleet differ; if `name` is no C name; or if the file exists and
            `overwrite` is false.

    Example:
        >>> import zipfile
        >>> import acc_jax as acc
        >>> path = acc.export_fmu(acc.Vehicle(acc.IDM(), lag=0.3), "car.fmu")
        >>> with zipfile.ZipFile(path) as fmu:
        ...     fmu.namelist()[:3]
        ['modelDescription.xml', 'sources/idm.c', 'sources/idm.h']
    """
    law, path = CLaw(controller, name, law_only), Path(path)
    fmu = FmuPath(path / f"{law.name}.fmu" if path.is_dir() else path)
    with collecting() as notices:
        binary = _write(law, Path(fmu), overwrite)
    inputs = (x.name for x in variables_of(law) if x.causality == "input")
    fmu.written = law.written([fmu], inputs)._replace(binary=binary, notices=tuple(notices))
    return fmu


def _write(law: CLaw, path: Path, overwrite: bool) -> str | None:
    """Write the FMU. Returns the platform of its binary, such as "linux64", or None."""
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, law.header + law.source)}}}"
    variables = variables_of(law)
    names = {x.place.partition("[")[0]: x.name.partition("[")[0] for x in variables}
    rules = rules_of(law, [names.get(f"p.{x.name}", x.name) for x in law.parameters])
    values = {"law": law, "variables": variables, "rules": rules, "guid": guid, "powers": _POWERS}
    sources = {f"{law.name}.c": law.source, f"{law.name}.h": law.header}
    # Named after the law, so that no name of a law can be the same.
    sources[f"{law.name}_fmi2.c"] = render("fmi2.c", **values)
    sources[f"{law.name}_model.h"] = render("model.h", **values)
    sources[f"{law.name}_types.h"] = render("types.h", **values)
    with atomic_path(path, overwrite=overwrite) as draft:
        files: dict[str, Any] = {"modelDescription.xml": render("modelDescription.xml", **values)}
        files |= {f"sources/{name}": text for name, text in sources.items()}
        files |= (binary := _binary(law.name, sources))
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(name, content)
    return next((name.split("/")[1] for name in binary), None)


def variables_of(law: CLaw) -> list[Variable]:
    """The FMU's variables, inputs and parameters first. A value reference indexes this list."""

    def spread(one: Variable, starts: Any) -> list[Variable]:
        if not np.ndim(starts):
            return [one._replace(start=starts)]
        return [
            one._replace(name=f"{one.name}[{at + 1}]", place=f"{one.place}[{at}]", start=x)
            for at, x in enumerate(np.ravel(starts))
        ]

    given = []
    for field, size in law.inputs.items():
        start, unit, text = INPUTS[field]
        name = "own_acceleration" if field == "acceleration" else field
        given += spread(
            Variable(name, f"in.{field}", "input", unit, text), np.zeros(size) if size else start
        )
    what = "What the drive line gives now" if law.drive_line else "What the law asks for now"
    results = [Variable("acceleration", "acceleration", "output", "m/s2", what)]
    if law.drive_line:
        results += [
            Variable("command", "command", "output", "m/s2", "What the law asks for now"),
            Variable("speed_change", "state.speed_change", "output", "m/s", "Over the last step"),
            Variable("distance", "state.distance", "output", "m", "Driven in the last step"),
        ]
    message = Variable("message", "message", "output", "", "What it sends the vehicle behind")
    results += spread(message, np.zeros(law.message_size))
    results += spread(
        Variable("state", "state.law", "local", "", "The law's own"), np.zeros(law.state_size)
    )
    taken = {x.name.partition("[")[0] for x in given + results} | {"time"}
    for x in law.parameters:
        name = f"{x.name}_parameter" if x.name in taken else x.name
        # Not every tool reads an infinite start value.
        value = np.clip(x.value, -UNLIMITED, UNLIMITED)
        given += spread(Variable(name, f"p.{x.name}", "parameter", x.unit, x.description), value)
    return given + results


def _folders(system: str) -> list[str]:
    """The folders for this machine's binary, with the standard's own first."""
    if sys.maxsize < 2**32:
        return [f"{system}32"]
    if system != "win" and platform.machine().lower() in ("aarch64", "arm64"):
        # The standard keeps the second for x86, but FMPy looks in it on ARM too.
        return [f"aarch64-{system}", f"{system}64"]
    return [f"{system}64"]


def _binary(name: str, sources: dict[str, str]) -> dict[str, bytes]:
    """The compiled library, by each of its paths in the archive. Empty if no compiler works."""
    asked = shlex.split(os.environ.get("CC", ""), posix=os.name != "nt")
    compiler = asked or [x for x in ("cc", "gcc", "clang") if shutil.which(x)][:1]
    system, suffix = _PLATFORMS.get(sys.platform, (None, None))
    cause = "no C compiler was found (set CC)" if system else f"FMI has no name for {sys.platform}"
    if compiler and system:
        with tempfile.TemporaryDirectory() as folder:
            for file, text in sources.items():
                Path(folder, file).write_text(text, "ascii")
            flags = "-std=c99", "-O2", "-ffp-contract=off", "-shared", "-fPIC"
            command = [
                *compiler,
                *flags,
                "-DFMI2_FUNCTION_PREFIX=",  # A shared library's functions have no prefix.
                "-o",
                f"library.{suffix}",
                f"{name}.c",
                f"{name}_fmi2.c",
                "-lm",
            ]
            try:
                subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)
                library = Path(folder, f"library.{suffix}").read_bytes()
                return {f"binaries/{x}/{name}.{suffix}": library for x in _folders(system)}
            except (OSError, subprocess.CalledProcessError) as error:
                said = (getattr(error, "stderr", None) or str(error)).strip()
                cause = f"{compiler[0]} failed ({said.splitlines()[0]:.200})"
    warn(
        "no_binary",
        f"The FMU has its sources and no binary, since {cause}. Most tools need a binary, which "
        "`fmpy compile` can add.",
    )
    return {}
