"""What a measure is: a number for each follower at each moment, and a rule over time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core._checks import as_float, with_array_leaves
from .._core._readable import Readable

OVER_TIME = ("integral", "max", "min", "mean", "rms")
"""The rules for a user's own measure. The package's own also have "std" and "per_km"."""


class Following(NamedTuple):
    """One follower at one moment, as the function of a `Measure` gets it.

    Attributes:
        time: the time since the start of the run, or of a recording, in s.
        gap: the gap to the vehicle ahead, from bumper to bumper, in m.
        speed: the follower's speed, in m/s.
        speed_ahead: the speed of the vehicle ahead, in m/s.
        acceleration: the follower's acceleration, in m/s².
    """

    time: Float[Array | np.ndarray, "..."]
    gap: Float[Array | np.ndarray, "..."]
    speed: Float[Array | np.ndarray, "..."]
    speed_ahead: Float[Array | np.ndarray, "..."]
    acceleration: Float[Array | np.ndarray, "..."]


class Measure(Readable):
    """A number of your own that studies work out for each follower over a run.

    `monte_carlo`, `amplification` and `compare` take a list of measures as `measures`, `tune` takes
    one measure as its `objective`, `tradeoff` takes two, and `collision_probability` takes one as
    its `event`. `function` is evaluated at least every 0.04 s, however long the solver's steps are.
    Where a comparison such as `gap < 30` makes the function jump, the moment of the jump is located
    between two evaluations, and derivatives take account of how that moment moves.

    Args:
        name: the key of the measure in results and tables.
        function: takes an object with the fields `time`, `gap`, `speed`, `speed_ahead` and
            `acceleration` of one follower, in SI units, and returns one number or truth value.
            Write it with `jax.numpy`, and with `&`, `|` and `jnp.where` in place of `and`, `or`
            and `if`.
        over_time: how the values of a run become one number: "integral", "max", "min", "mean" or
            "rms". The integral of a truth value is the time for which it held.
        unit: the unit of the resulting number, for tables and figures.
        better: "less" or "more". By default less is better, except with `over_time="min"`.

    Example:
        The time, in s, that each of two followers spends within 30 m of the car ahead.

        >>> import acc_jax as acc
        >>> close = acc.Measure("close", lambda m: m.gap < 30, over_time="integral", unit="s")
        >>> wave = acc.Sinusoid(20, -2, 0.5)
        >>> found = acc.amplification(acc.LinearACC(), wave, vehicles=3, measures=[close])
        >>> print(found.measures["close"].round(1))
        [23.1 21.8]
    """

    name: str = eqx.field(static=True)
    function: Callable[[Following], ArrayLike] | None
    over_time: str = eqx.field(static=True)
    unit: str = eqx.field(static=True)
    better: str = eqx.field(static=True)

    def __init__(
        self,
        name: str,
        function: Callable[[Following], ArrayLike],
        over_time: str = "integral",
        unit: str = "",
        better: str | None = None,
    ) -> None:
        if not (isinstance(name, str) and name.strip() and isinstance(unit, str)):
            raise ValueError(
                f"The name and the unit of a measure must be text, but they are {name!r:.40} and "
                f"{unit!r:.40}."
            )
        for label, value, choices in (
            ("over_time", over_time, OVER_TIME),
            ("better", better or "less", ("less", "more")),
        ):
            if value not in choices:
                raise ValueError(
                    f"{label} must be one of {', '.join(choices)}, but it is {value!r:.80}."
                )
        self.name, self.over_time, self.unit = name, over_time, unit
        self.better = better or ("more" if over_time == "min" else "less")
        self.function = with_array_leaves(function)
        _require_one_number(name, self.function)

    def _exercise(self, x: Float[Array, ""]) -> Any:
        assert self.function is not None
        return self.function(Following(x, 2 * x, x + 1, x + 0.5, 0.1 * x))


def _require_one_number(name: str, function: Any) -> None:
    if not callable(function):
        raise ValueError(f"The measure {name!r} needs a function, but it has {function!r:.80}.")
    try:
        value = jax.eval_shape(lambda x: jnp.asarray(function(Following(*[x] * 5))), as_float(1.0))
    except jax.errors.JAXTypeError:
        raise ValueError(
            f"The function of the measure {name!r} must be written with jax.numpy, with &, | and "
            "jnp.where in place of `and`, `or` and `if`."
        ) from None
    except AttributeError as error:
        raise ValueError(
            f"The function of the measure {name!r} failed: {error}. Its argument has the fields "
            f"{', '.join(Following._fields)}."
        ) from None
    if value.shape:
        raise ValueError(
            f"The function of the measure {name!r} must give one number for one follower, but it "
            f"gives the shape {value.shape}."
        )


def sign(measure: Measure) -> int:
    """The factor that makes less better."""
    return -1 if measure.better == "more" else 1


def is_extreme(measure: Measure) -> bool:
    return measure.over_time in ("min", "max")


def integrands(measure: Measure, value: Any, speed: Any, centre: Any = 0.0) -> tuple[Any, ...]:
    """What is integrated over time. A `centre` near the mean keeps the digits of a deviation."""
    if measure.over_time == "std":
        return value - centre, (value - centre) ** 2
    if measure.over_time == "per_km":
        return value, speed
    return (value * value if measure.over_time == "rms" else value,)


def from_integrals(measure: Measure, integrals: Any, seconds: Any) -> Any:
    """The measure, from the integrals of its `integrands` over so many seconds."""
    numbers, (total, *other) = numbers_like(integrals[0]), integrals
    if measure.over_time == "integral":
        return total
    if measure.over_time == "per_km":
        return 1000 * total / numbers.maximum(other[0], 1e-9)
    seconds = numbers.maximum(seconds, 1e-30)
    if measure.over_time == "mean":
        return total / seconds
    square = other[0] / seconds - (total / seconds) ** 2 if other else total / seconds
    # The root has no derivative at 0.
    least = 0.0 if numbers is np else jnp.finfo(square.dtype).tiny ** 0.5
    return numbers.sqrt(numbers.maximum(square, least))


def numbers_like(array: Any) -> Any:
    """`jax.numpy` for a JAX array, or else NumPy, which compiles nothing."""
    return jnp if isinstance(array, jax.Array) else np
