"""Turn LLVM's text into object code.

LLVM cannot be interrupted, and llvmlite lets only one thread use it at a time. So a long text goes
to a process that can be killed. That process runs this file as a script, which therefore imports
nothing of the package.
"""

import contextlib
import os
import pkgutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import llvmlite
import llvmlite.binding as llvm

LONG_TEXT = 200_000
"""A text with fewer characters compiles in a fraction of a second."""

_LOOK_EVERY = 0.1


def target_machine(triple: str, cpu: str, features: str) -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm.Target.from_triple(triple).create_target_machine(cpu, features, opt=2, jit=True)


def parsed(text: str, triple: str) -> Any:
    module = llvm.parse_assembly(text)
    module.triple = triple
    module.verify()
    return module


def recipe(text: str, target: Sequence[str]) -> bytes:
    """All that `object_code` depends on. That includes this file, which has LLVM's options."""
    tools = llvmlite.__version__, llvm.llvm_version_info, pkgutil.get_data(__name__, "_llvm.py")
    return f"{(*tools, *target)!r}\n{text}".encode()


def object_code(text: str, target: Sequence[str], waiting: Callable[[], None]) -> bytes:
    """For a target's triple, CPU and features. `waiting` is called often, and raises to give up."""
    # Where Python is embedded, the executable is another program.
    if len(text) >= LONG_TEXT and os.path.basename(sys.executable or "").startswith("python"):
        with contextlib.suppress(OSError):
            if code := _in_a_process(text, target, waiting):
                return code
    return _in_this_process(text, target)


def _in_this_process(text: str, target: Sequence[str]) -> bytes:
    with target_machine(*target) as machine, parsed(text, target[0]) as module:
        module.data_layout = str(machine.target_data)
        return machine.emit_object(module)


def _in_a_process(text: str, target: Sequence[str], waiting: Callable[[], None]) -> bytes | None:
    child: Any = subprocess.Popen(
        [sys.executable, "-P", "-S", __file__, *target],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.path.dirname(llvmlite.__path__[0])},
        start_new_session=True,  # What Ctrl-C means is for the parent to decide.
    )
    with child:
        try:
            child.stdin.write(text.encode())
            while True:
                waiting()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    code = child.communicate(timeout=_LOOK_EVERY)[0]
                    return code if child.returncode == 0 else None
        finally:
            child.kill()


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_LOOK_EVERY)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with, args=[os.getppid()], daemon=True).start()
    with open(sys.stdout.fileno(), "wb", closefd=False) as pipe:
        pipe.write(_in_this_process(sys.stdin.buffer.read().decode(), sys.argv[1:]))
