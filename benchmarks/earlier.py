"""This version beside another, which is installed in an environment of its own.

Each measurement is a fresh process with an empty compile cache, and the two take turns.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from .timing import timed

_SETUP = """
import time, warnings, numpy as np, acc_jax as acc
warnings.simplefilter("ignore")
monte_carlo, amplification = acc.monte_carlo, acc.amplification
law = acc.Bidirectional(0.5, 0.2, 30.0, 35.0, acc.CubicPotential(5.0, 20.0))
section_5 = acc.Bidirectional(2.0, 2.0, 30.0, 35.0, acc.CubicPotential(5.1, 61.0))
waves = acc.Sinusoid(30, -2.5, [0.1, 0.25, 0.5, 1.0])
six, sixty = (acc.UniformPlatoons(n, (16, 24), (27, 34)) for n in (6, 60))
shares = np.random.default_rng(0).random((4096, 11))
spacing = 16 + 8 * shares[:, :5]
spacing[::100, 2] = 5.001
near_contact = acc.Platoon(spacing, 27 + 7 * shares[:, 5:])
delayed = acc.Imperfect(law, lag=0.2, delay=0.1)
"""
_CLOCKED = """
began = time.perf_counter()
for count in range(22):
    start = time.perf_counter()
    np.asarray({call}.status)
    print(time.perf_counter() - start)
    if count and time.perf_counter() - began > 8:
        break
"""
CALLS = {
    "The headline monte_carlo": "monte_carlo(law, six)",
    "amplification, 5 vehicles": "amplification(section_5, waves, 5)",
    "amplification, 25 vehicles": "amplification(section_5, waves, 25)",
    "amplification, 5 vehicles for 100 s": "amplification(section_5, waves, 5, horizon=100)",
    "amplification, 25 vehicles for 100 s": "amplification(section_5, waves, 25, horizon=100)",
    "Platoons of 60": "monte_carlo(law, sixty)",
    "One start in 100 is 1 mm from contact": "monte_carlo(law, near_contact)",
    "Lag and delay, 1,024 samples": "monte_carlo(delayed, six, 1024)",
}
COMMANDS = ("macro", "tune", "tune dynamic_part23.csv", "stress", "calibrate dynamic_part23.csv")


def _process(python, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"XDG_CACHE_HOME": folder, "ACC_JAX_CACHE_DIR": folder}
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        options = {"cwd": folder, "env": environment, "check": True, "capture_output": True}
        return timed(lambda: subprocess.run([python, *arguments], **options).stdout)


def _row(name, ours, theirs):
    return {"Measure": name, "This (s)": ours, "Other (s)": theirs, "Speed-up": theirs / ours}


def run(quick, python):
    pythons, rounds = (sys.executable, python), range(1 if quick else 3)
    for name, call in CALLS.items():
        code = _SETUP + _CLOCKED.format(call=call)
        runs = [[_process(x, "-c", code)[1].split() for x in pythons] for _ in rounds]
        seconds = [[np.array(printed, float) for printed in pair] for pair in runs]
        yield _row(name, *np.median([[np.median(x[1:]) for x in pair] for pair in seconds], axis=0))
        yield _row("  its first call", *np.median([[x[0] for x in p] for p in seconds], axis=0))
    data = Path(os.environ.get("ACC_JAX_DATA", ""), "openacc").resolve()
    for command in COMMANDS:
        name, *files = command.split()
        if all((data / file).exists() for file in files):
            arguments = "-m", "acc_jax", name, *(data / file for file in files)
            seconds = [[_process(x, *arguments)[0] for x in pythons] for _ in rounds]
            yield _row(f"acc-jax {command}", *np.median(seconds, axis=0))
