import enum
from typing import Any

from .._core._errors import SolverError


class Status(enum.IntEnum):
    """How a run ended. A result's `status` is one of these integers for each sample."""

    OK = 0
    """The run reached its end."""
    COLLISION = 1
    """Two vehicles touched. A collision ends the run, and is a result, not an error."""
    TOO_MANY_STEPS = 2
    """The solver ran out of steps. The law may chatter, or be too stiff for the solver."""
    SOLVER_FAILED = 3
    """No step gave a valid state. The law may return NaN, or a fixed step may be too long."""
    RUNAWAY = 4
    """An imperfect car's speed grew without bound."""


# Only an unfinished run has one of these.
RUNNING = -1
REDO = -2
"""The quick stepper cannot do this run, which is stiff or not sampled. A general one is to."""


def failure(status: Any, time: Any) -> SolverError:
    if status == Status.RUNAWAY:
        cause = "a speed grew without bound; the law is unstable in this car"
    elif status == Status.TOO_MANY_STEPS:
        cause = "it took too many steps; the law may chatter, or be too stiff for this solver"
    else:
        cause = "no step gave a valid state; the law may return NaN, or a fixed step be too long"
    return SolverError(f"The solver stopped at t = {time:.6g} s because {cause}.")
