"""The speed of vehicle 1 as a function of time, which is v* + d(t) in (5.1)."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core._bisection import count_leading
from .._core._checks import (
    Numbers,
    as_float,
    is_traced,
    on_host,
    replaced,
    require,
    require_finite,
    require_positive,
    require_times,
    with_array_leaves,
)
from .._core._readable import Readable
from ..laws._base import AbstractController, speed_limit

Scalar = Float[Array, ""]

_SAMPLES = 2**15 + 1
_UNSEEN = 0.01
"""The share of a function's range by which it may stray between two stages of a step."""


class Outline(NamedTuple):
    """What a leader does, in a few numbers."""

    first_speed: Scalar
    least_speed: Scalar
    greatest_speed: Scalar


class Lead(NamedTuple):
    """What the vehicles whose motion is given do at some time.

    Attributes:
        trailing: of one behind the last: whether it is there, its speed, and how far it is from
            the one ahead of the last.
    """

    speed: Any
    acceleration: Any = 0.0
    trailing: tuple[Array, Array, Array] | None = None


class AbstractLeader(Readable):
    """The speed of a platoon's front vehicle, prescribed as a function of time."""

    @abc.abstractmethod
    def __call__(self, t: Numbers) -> Float[Array, "..."]:
        """The leader's speed, in m/s, at the time `t`, in s."""

    @abc.abstractmethod
    def _outline(self, horizon: Any) -> Outline: ...

    @abc.abstractmethod
    def _duration(self) -> Scalar: ...

    def _max_step(self) -> Any:
        return jnp.inf

    def _piece(self, t: Scalar) -> tuple["AbstractLeader", Scalar]:
        return self, jnp.full_like(t, jnp.inf)

    def _keeps_moving(self) -> bool:
        return True

    def _watched(self, horizon: Any) -> "AbstractLeader":
        return self

    def _sweep_shape(self) -> tuple[int, ...]:
        return ()

    def _lead(self, t: Array) -> Lead:
        return Lead(*jax.jvp(self, (t,), (jnp.ones_like(t),)))

    def _seen_before(self, spacing: Array, speed: Array) -> tuple[Array, Array]:
        return spacing, speed


class Sinusoid(AbstractLeader):
    """A leader whose speed oscillates: v₁(t) = mean + α·sin(ω̄t), which is the paper's (5.5).

    Arguments that are arrays broadcast into a sweep of many leaders, which `amplification` runs as
    one batch.

    Args:
        mean: the cruising speed, in m/s.
        amplitude: α, in m/s. With a negative amplitude the leader brakes first.
        omega: ω̄, the angular frequency, in rad/s.
    """

    mean: Float[Array, "*sweep"]
    amplitude: Float[Array, "*sweep"]
    omega: Float[Array, "*sweep"]

    def __init__(self, mean: Numbers, amplitude: Numbers, omega: Numbers) -> None:
        named = {"mean": mean, "amplitude": amplitude, "omega": omega}
        values = [as_float(value, name) for name, value in named.items()]
        require_finite("mean", values[0])
        require_finite("amplitude", values[1])
        require_positive("omega", values[2])
        shapes = [value.shape for value in values]
        try:
            shape = np.broadcast_shapes(*shapes)
        except ValueError:
            raise ValueError(
                f"mean, amplitude and omega must broadcast, but their shapes are {shapes}."
            ) from None
        spread = jnp.broadcast_to if is_traced(values) else np.broadcast_to
        self.mean, self.amplitude, self.omega = (
            value if value.shape == shape else as_float(spread(value, shape)) for value in values
        )

    def __call__(self, t: Numbers) -> Float[Array, "..."]:
        return self.mean + self.amplitude * jnp.sin(self.omega * jnp.asarray(t))

    def _outline(self, horizon: Any) -> Outline:
        return Outline(self.mean, self.mean - abs(self.amplitude), self.mean + abs(self.amplitude))

    def _duration(self) -> Scalar:
        return 3 * jnp.pi / self.omega

    def _max_step(self) -> Any:
        return jnp.pi / (8 * self.omega)

    def _sweep_shape(self) -> tuple[int, ...]:
        return self.omega.shape


class SpeedProfile(AbstractLeader):
    """A leader whose speed is linear between the given points, and constant before and after them.

    Args:
        time: the moments of the points, in s, in increasing order.
        speed: the leader's speed at each moment, in m/s.
    """

    time: Float[Array, " points"]
    speed: Float[Array, " points"]

    def __init__(self, time: Numbers, speed: Numbers) -> None:
        self.time = as_float(time, "time")
        self.speed = as_float(speed, "speed")
        require_times("time", self.time)
        if self.speed.shape != self.time.shape:
            raise ValueError(
                f"speed must have one value for each of the {self.time.size} times, "
                f"but its shape is {self.speed.shape}."
            )
        require_finite("speed", self.speed)

    def __call__(self, t: Numbers) -> Float[Array, "..."]:
        return _interpolate(self, as_float(t, "t"))

    def _piece(self, t: Scalar) -> tuple["AbstractLeader", Scalar]:
        count = self.time.size
        time, speed = jnp.asarray(self.time), jnp.asarray(self.speed)
        after = count_leading(lambda at: time[at] <= t, count, t.shape)
        left, right = jnp.maximum(after - 1, 0), jnp.minimum(after, count - 1)
        span = jnp.where(left == right, 1.0, time[right] - time[left])
        end = jnp.where(after < count, time[right], jnp.inf)
        return _Ramp(time[left], speed[left], (speed[right] - speed[left]) / span), end

    def _outline(self, horizon: Any) -> Outline:
        return Outline(self.speed[0], self.speed.min(), self.speed.max())

    def _duration(self) -> Scalar:
        return self.time[-1]

    def _keeps_moving(self) -> bool:
        return False


@jax.jit
def _interpolate(profile: SpeedProfile, t: Float[Array, "..."]) -> Float[Array, "..."]:
    return profile._piece(t)[0](t)


class _Ramp(AbstractLeader):
    """One piece of a `SpeedProfile`, which spares each stage of a step the search for it."""

    start: Scalar
    speed: Scalar
    slope: Scalar

    def __call__(self, t: Any) -> Float[Array, "..."]:
        return self.speed + self.slope * (t - self.start)

    def _outline(self, horizon: Any) -> Outline:
        first, last = self(0.0), self(horizon)
        return Outline(first, jnp.minimum(first, last), jnp.maximum(first, last))

    def _duration(self) -> Scalar:
        return self.start


class SpeedFunction(AbstractLeader):
    """A leader whose speed is any function of time.

    A bare function that is given to a study as its leader is wrapped in this class.

    Args:
        function: takes one time in s and gives one speed in m/s, written with `jax.numpy`.
        kinks: the moments, in s, at which the speed or the acceleration jumps, if there are any.
        max_step: the longest solver step, in s. The step is shortened for any manoeuvre that shows
            when the function is evaluated at 32,768 moments of the run. For a manoeuvre too brief
            to show there, set `max_step` below the manoeuvre's length.
        duration: the least time, in s, for which `amplification` runs behind this leader.
    """

    function: Callable[[Scalar], Any]
    kinks: Float[Array, " kinks"]
    max_step: Scalar
    duration: Scalar

    def __init__(
        self,
        function: Callable[[Scalar], Any],
        *,
        kinks: Numbers = (),
        max_step: ArrayLike = 0.5,
        duration: ArrayLike = 600.0,
    ) -> None:
        self.function = _with_explicit_inputs(with_array_leaves(function))
        self.kinks = as_float(kinks, "kinks")
        self.max_step = as_float(max_step, "max_step")
        self.duration = as_float(duration, "duration")
        if self.kinks.size:
            require_times("kinks", self.kinks)
        require_positive("max_step", self.max_step)
        require_positive("duration", self.duration)

    def __call__(self, t: Numbers) -> Float[Array, "..."]:
        return jnp.vectorize(lambda t: jnp.asarray(self.function(t), t.dtype))(as_float(t))

    def _exercise(self, x: Scalar) -> Any:
        first = (0,) * self.max_step.ndim  # In a sweep every array has a row for each leader.
        return jax.tree.map(lambda y: y[first] if eqx.is_array(y) else y, self.function)(x)

    def _outline(self, horizon: Any) -> Outline:
        speed = self(jnp.linspace(0.0, self.duration if horizon is None else horizon, _SAMPLES))
        # The sum lets no NaN slip through.
        return Outline(speed[0], speed.min() + 0 * speed.sum(), speed.max())

    def _duration(self) -> Scalar:
        return self.duration

    def _max_step(self) -> Any:
        return self.max_step

    def _watched(self, horizon: Any) -> "AbstractLeader":
        span = float(self.duration if horizon is None else horizon)
        if not span > 0:
            return self
        with jax.ensure_compile_time_eval():
            speed = np.asarray(self(np.linspace(0.0, span, _SAMPLES)))
        shortest = _shortest_excursion(speed, _SAMPLES * float(self.max_step) / span)
        step = np.minimum(self.max_step, shortest * span / _SAMPLES).astype(speed.dtype)
        return replaced(self, max_step=np.asarray(step))

    def _piece(self, t: Scalar) -> tuple["AbstractLeader", Scalar]:
        return self, jnp.min(self.kinks, where=self.kinks > t, initial=jnp.inf)


def _shortest_excursion(speed: np.ndarray, most: float) -> float:
    """In how few samples the speed leaves and regains its course; infinite if over `most`."""
    width, low, high = 1, np.minimum(speed[:-1], speed[1:]), np.maximum(speed[:-1], speed[1:])
    while width < most and 2 * width < len(speed):
        low, high = np.minimum(low[:-width], low[width:]), np.maximum(high[:-width], high[width:])
        width *= 2
        ends = speed[:-width], speed[width:]
        excursion = np.maximum(np.minimum(*ends) - low, high - np.maximum(*ends)).max()
        if excursion > _UNSEEN * np.ptp(speed):
            return width / 2
    return np.inf


def _with_explicit_inputs(function: Callable[[Scalar], Any]) -> Callable[[Scalar], Any]:
    """Check the function, and make leaves of traced values in its closure, for derivatives."""
    moment = as_float(0.0)
    try:
        converted = eqx.filter_closure_convert(lambda t: jnp.asarray(function(t), t.dtype), moment)
    except jax.errors.JAXTypeError:
        raise ValueError(
            "A leader's function must be written with jax.numpy, with jnp.where in place of `if`; "
            "or sample it into a SpeedProfile."
        ) from None
    if shape := jax.eval_shape(converted, moment).shape:
        raise ValueError(
            f"A leader's function must give one speed, but it gives the shape {shape}."
        )
    return converted if is_traced(converted) else function


class NewLeader(AbstractLeader):
    """A car at constant `speed` that has entered the lane at time 0.

    It is an event like any other cut-in. The follower's law starts in the state that it had behind
    the car that it was following before, and its sensors show that car until they catch up.
    """

    speed: Scalar
    old_speed: Scalar
    old_spacing: Scalar

    def __call__(self, t: Any) -> Float[Array, "..."]:
        return self.speed + 0 * jnp.asarray(t)

    def _outline(self, horizon: Any) -> Outline:
        return Outline(self.speed, self.speed, self.speed)

    def _duration(self) -> Scalar:
        return 0 * self.speed

    def _seen_before(self, spacing: Array, speed: Array) -> tuple[Array, Array]:
        return self.old_spacing, self.old_speed

    def _keeps_moving(self) -> bool:
        return False


class Recorded(Protocol):
    """A `Recording`, whose front car can lead a platoon. Scenarios come before its module."""

    def leader(self) -> SpeedProfile: ...


LeaderLike = AbstractLeader | Recorded | Callable[[Scalar], ArrayLike]


def as_leader(leader: Any) -> AbstractLeader:
    """Accept a leader, a recording or a function of time."""
    if isinstance(leader, AbstractLeader):
        return leader
    if not isinstance(leader, eqx.Module) and hasattr(leader, "leader"):
        return leader.leader()
    if callable(leader):
        return SpeedFunction(leader)
    raise ValueError(
        "leader must be a Sinusoid, a SpeedProfile, a recording or a function of time, "
        f"but it is {leader!r:.80}."
    )


def as_one_leader(leader: Any) -> AbstractLeader:
    leader = as_leader(leader)
    if shape := sweep_shape(leader):
        raise ValueError(f"leader must be one leader, but it is a sweep of the shape {shape}.")
    return leader


def lead_at(leader: AbstractLeader | None, t: Array) -> Lead | None:
    return None if leader is None else leader._lead(t)


def distance_driven(leader: AbstractLeader, t: Scalar, x: Array) -> Array:
    """From the time `t` to each `t + x`, within a smooth piece. The rule is of the sixth order."""
    first, last = leader._lead(t), leader._lead(t + x)
    mean = (7 / 30) * (first.speed + last.speed) + (8 / 15) * leader(t + 0.5 * x)
    return x * (mean + x * (1 / 60) * (first.acceleration - last.acceleration))


def distance_error(leader: AbstractLeader, t: Scalar, x: Scalar) -> list[Scalar]:
    """The error of `distance_driven`, for a leader that may have a kink that it does not name."""
    if not isinstance(leader, SpeedFunction):
        return []
    shares, weights = (np.asarray(y / 2, x.dtype) for y in np.polynomial.legendre.leggauss(3))
    by_gauss = x * jnp.sum(weights * leader(t + x * (0.5 + shares)))
    return [jax.lax.stop_gradient(abs(distance_driven(leader, t, x) - by_gauss))]


def seen_before(leader: AbstractLeader, spacing: Array, speed: Array) -> tuple[Array, Array]:
    """The spacing and the speed ahead that vehicle 2 saw before time 0, given those at time 0."""
    return leader._seen_before(spacing, speed)


def sweep_shape(leader: AbstractLeader) -> tuple[int, ...]:
    return leader._sweep_shape()


def duration(leader: AbstractLeader) -> Scalar:
    """The time by which the leader has shown all that it does."""
    return on_host(leader)._duration()


def keeps_moving(leader: AbstractLeader) -> bool:
    """Whether its speed may still change after its duration."""
    return leader._keeps_moving()


def smooth_piece(leader: AbstractLeader, t: Scalar) -> tuple[AbstractLeader, Scalar, Any]:
    """A smooth leader that equals this one from `t` on, up to when, and the longest step.

    No longer step is sure not to pass over a manoeuvre unseen.
    """
    return *leader._piece(t), leader._max_step()


def outline(leader: AbstractLeader, horizon: Any = None) -> Outline:
    """Only a function needs the horizon. By default it is sampled over its duration."""
    if is_traced(leader, horizon):
        return leader._outline(horizon)
    with jax.ensure_compile_time_eval():
        return on_host(on_host(leader)._outline(horizon))


def watched(leader: AbstractLeader, horizon: Any) -> AbstractLeader:
    """With steps short enough for all that it does by the horizon, as far as that can be seen."""
    return leader if is_traced(leader, horizon) else leader._watched(horizon)


def require_lawful(controller: AbstractController, speeds: Outline) -> None:
    """Refuse a leader outside (5.2)."""
    least, greatest = speeds.least_speed, speeds.greatest_speed
    require("the leader's least speed", least, lambda v: v >= -1e-12, "zero or more (5.2)")
    require(
        "the leader's greatest speed",
        greatest,
        lambda v, limit: v <= limit * (1 + 1e-12),
        "at most v_max = {} (5.2)",
        speed_limit(controller),
    )


def lawful_leader(controller: AbstractController, leader: Any, horizon: Any) -> Any:
    """One leader that keeps to (5.2) up to the horizon, or None."""
    if leader is not None:
        leader = watched(as_one_leader(leader), horizon)
        require_lawful(controller, outline(leader, horizon))
    return leader
