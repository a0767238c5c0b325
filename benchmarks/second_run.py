"""A command's second run against its first, in fresh processes that share a new compile cache."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from .timing import timed

COMMANDS = ("stress", "tune")


def _seconds(command, folder):
    """On the clock, and of the CPU."""
    # Matplotlib's list of fonts stays where it is, since making it is no compilation.
    environment = os.environ | {"ACC_JAX_CACHE_DIR": str(Path(folder, "cache"))}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    with tempfile.TemporaryDirectory() as out:
        arguments = [sys.executable, "-m", "acc_jax", command, "--out", out]
        options = {"env": environment, "check": True, "capture_output": True}
        before = os.times()
        clock, _ = timed(lambda: subprocess.run(arguments, **options))
        after = os.times()
    cpu = (x.children_user + x.children_system for x in (after, before))
    return clock, next(cpu) - next(cpu)


def _two_runs(command):
    with tempfile.TemporaryDirectory() as folder:
        return [_seconds(command, folder) for _ in range(2)]


def run(quick):
    for command in COMMANDS[:1] if quick else COMMANDS:
        first, second = np.median([_two_runs(command) for _ in range(1 if quick else 3)], axis=0)
        yield {
            "Command": f"acc-jax {command}",
            "First (s)": first[0],
            "Second (s)": second[0],
            "Speed-up": first[0] / second[0],
            "First, CPU (s)": first[1],
            "Second, CPU (s)": second[1],
        }
