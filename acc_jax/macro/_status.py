import enum


class Status(enum.IntEnum):
    """How a run of the fluid ended. Unless the status is `OK`, density and speed are all NaN.

    Attributes:
        OK: the run reached the last moment.
        BAD_INPUT: an input under `jit`, `vmap` or `grad` broke a rule for which a plain call raises
            ValueError.
        BREAKDOWN: in `FreeFlow` the slope of the initial speed is below −ω, and vehicles meet
            before the last moment, so that the density becomes infinite.
        STEP_TOO_LONG: the given `dt` broke the CFL limit, beyond which the scheme is unstable.
        TOO_MANY_STEPS: the run used up its time steps before the last moment.
        LEFT_BOUNDS: the density or the speed left the model's bounds, or was not a number.
    """

    OK = 0
    BAD_INPUT = 1
    BREAKDOWN = 2
    STEP_TOO_LONG = 3
    TOO_MANY_STEPS = 4
    LEFT_BOUNDS = 5
