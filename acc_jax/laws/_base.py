"""The one interface through which everything reaches a control law."""

import abc
import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from .._core._checks import as_float
from .._core._readable import Readable

FAR = 1e6
"""The spacing, in metres, that a law sees where there is no neighbour."""

if TYPE_CHECKING:
    Parameter = Flag = Any  # A plain number may be given, and an array is read back.
else:
    Parameter, Flag = Float[Array, ""], Bool[Array, "..."]

GUARANTEES = ("spacing", "speed", "energy", "spacing_bound")
_SOLVER_METHODS = ("acceleration", "initial_state", "state_rate", "next_state", "message")


class Unavailable(eqx.Module):
    """A placeholder for a field of a view that a law cannot know. Using it raises the `reason`."""

    reason: str = eqx.field(static=True)

    def _refuse(self, *_: Any) -> Any:
        raise ValueError(self.reason)

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __neg__ = __pow__ = _refuse
    __truediv__ = __rtruediv__ = __lt__ = __gt__ = __getitem__ = __iter__ = _refuse


NO_STATE = Unavailable(
    "view.state is read by a law that has no state. Give the law the method initial_state, and "
    "state_rate or next_state. A law that calls another law should subclass acc.AbstractWrapper, "
    "which carries the inner law's state."
)
NO_COMMAND = Unavailable(
    "view.command can be read by a digital law alone. Give the law a field `period`, the time "
    "between two of its runs in s."
)
OWN_ACCELERATION = Unavailable(
    "view.acceleration can be read in state_rate alone, since the acceleration is a result of the "
    "law's demand. To use it elsewhere, filter it into the state, and read view.state."
)
MESSAGE_OF_NOW = Unavailable(
    "initial_state and message cannot read view.message_ahead, since a message would then pass "
    "through every vehicle in no time. Read it in state_rate or next_state, and send view.state."
)


class Surroundings(Readable):
    """What a vehicle senses: the `view` that each method of a law is given.

    A law of your own is asked for one vehicle at a time, so each field is one number. A missing
    neighbour looks 1,000 km away and as fast as the vehicle itself, so most laws can ignore
    `has_ahead` and `has_behind`.

    Attributes:
        speed: the vehicle's own speed, in m/s.
        spacing_ahead: the gap to the vehicle ahead plus the law's `L`, in m.
        speed_ahead: the speed of the vehicle ahead, in m/s.
        spacing_behind: the gap to the vehicle behind plus the law's `L`, in m.
        speed_behind: the speed of the vehicle behind, in m/s.
        has_ahead: whether there is a vehicle ahead.
        has_behind: whether there is a vehicle behind.
        vehicle: the vehicle's index, which is 0 for the front vehicle.
        state: the law's own state, if the law keeps one.
        message_ahead: the message from the vehicle ahead, or zeros if there is none. A leader
            sends its acceleration.
        has_message: whether the vehicle ahead sends a message in the format that this law reads.
        acceleration: the vehicle's own acceleration, in m/s². Only `state_rate`, and any method
            of a digital law, can read it.
        command: in a digital law, the acceleration that the whole controller last sent, in m/s²,
            before the car's limits. It is 0 until the first tick.
        is_stale: in a digital law, whether this tick's reading was lost, so that the view holds
            the last one again.
    """

    speed: Float[Array, "..."]
    spacing_ahead: Float[Array, "..."]
    speed_ahead: Float[Array, "..."]
    spacing_behind: Float[Array, "..."]
    speed_behind: Float[Array, "..."]
    has_ahead: Bool[Array, "..."]
    has_behind: Bool[Array, "..."]
    vehicle: Int[Array, "..."]
    state: PyTree = None
    message_ahead: PyTree = 0.0
    has_message: Flag = False
    acceleration: Parameter = 0.0
    # None is no leaf, so a view that is built without these two can still be mapped by `vmap`.
    command: Parameter = None
    is_stale: Flag = None
    _packet_lost: Flag = None
    """Whether `message_ahead` is an old one. None where single packets are not simulated."""


class AbstractController(Readable):
    """A control law. Subclass it with a field `L` and a method `acceleration`.

    `L` is the spacing at which two vehicles touch, in m. A law may also have the fields `v_star`,
    its set speed, and `v_max`, its speed limit, both in m/s. If the set speed is a field of another
    name, name that field in the class, as in `set_speed_name = "cruise"`, so that `assess` sets it.

    To keep a state, define `initial_state(view)` and `state_rate(view)`. To send something to the
    vehicle behind, define `message(view)`. A state or a message may be any pytree of numbers. The
    fields `radio_delay` and `packet_loss`, as in `CACC`, make received messages late or lossy.

    A law with a field `period`, in s, is digital: it runs once in each period, and its command is
    held in between. It may read `view.command`, and may define `next_state(view)` in place of
    `state_rate`. `acceleration` then sees the state after this tick's update.

    To build a law around another law, subclass `AbstractWrapper`.

    Example:
        >>> import acc_jax as acc
        >>> class Cruise(acc.AbstractController):
        ...     v_star: float = 25.0
        ...     L: float = 5.0
        ...     def acceleration(self, view):
        ...         return 0.5 * (self.v_star - view.speed)
        >>> Cruise(v_star=30.0)
        Cruise(v_star=30, L=5)
    """

    L: eqx.AbstractVar[Any]

    @abc.abstractmethod
    def acceleration(self, view: Surroundings) -> Float[Array, "..."]:
        """The acceleration, in m/s², that one vehicle demands when it senses `view`."""

    @property
    def guarantees(self) -> tuple[str, ...]:
        """The guarantees that the law claims: "spacing", "speed", "energy" or "spacing_bound".

        Monte Carlo counts a breach of a claimed guarantee as a violation. By default a law claims
        every guarantee that can be checked. "energy" needs the fields `potential` and `v_star`, and
        "spacing_bound", the paper's (2.12), needs `potential`, `mu` and `v_max`.
        """
        return Traits(self).checkable

    # The methods below are read through `Traits`. The solvers integrate a momentum in place of the
    # speed. A law redefines the momentum if its speed comes closer to a limit than floats resolve.

    def _momentum(self, speed: Float[Array, "..."]) -> Float[Array, "..."]:
        return speed if (v_star := set_speed(self)) is None else speed - v_star

    def _speed(self, momentum: Float[Array, "..."]) -> Float[Array, "..."]:
        return momentum if (v_star := set_speed(self)) is None else momentum + v_star

    def _momentum_rate(self, view: Surroundings) -> Float[Array, "..."]:
        return self.acceleration(view)

    def _kinetic_energy(self, momentum: Float[Array, "..."]) -> Float[Array, "..."]:
        return 0.5 * momentum * momentum

    def _forces(self) -> "Forces | None":
        return None

    def _fit_bounds(self) -> dict[str, tuple[float, float]]:
        return {}

    def _exercise(self, x: Float[Array, ""]) -> Any:
        return exercise_laws([self], x)


class Forces(NamedTuple):
    """The drag and the response of a law that acts through forces alone, and so has a fluid."""

    drag: Callable[[Surroundings], Any]
    respond: Callable[[Array, Any, Array], Array]
    """The acceleration, as a function of the force, the drag and the speed."""


class Radio(NamedTuple):
    """How a law's messages reach it. `CACC` says what each field means."""

    radio_delay: Any = 0.0
    packet_loss: Any = 0.0
    packet_interval: Any = 0.1
    seed: Any = 0


class Traits:
    """Reads a law's optional fields and methods. Each is None if the law does not have it.

    Reading them here keeps their names off `AbstractController`, where they could clash with the
    names in a user's law.
    """

    def __init__(self, law: Any) -> None:
        self._law = law

    # Properties, since a fleet has to compute some of these values.
    set_speed: Any = property(lambda self: getattr(self._law, "v_star", None))
    relaxation_rate: Any = property(lambda self: getattr(self._law, "mu", None))
    potential: Any = property(lambda self: getattr(self._law, "potential", None))
    v_max: Any = property(lambda self: getattr(self._law, "v_max", None))
    set_speed_name: Any = property(lambda self: getattr(self._law, "set_speed_name", None))
    acceleration: Any = property(lambda self: law_method(self._law, "acceleration"))
    initial_state: Any = property(lambda self: law_method(self._law, "initial_state"))
    state_rate: Any = property(lambda self: law_method(self._law, "state_rate"))
    next_state: Any = property(lambda self: law_method(self._law, "next_state"))
    message: Any = property(lambda self: law_method(self._law, "message"))

    @property
    def checkable(self) -> tuple[str, ...]:
        """The guarantees that have a meaning for this law."""
        needs = {
            "energy": (potential := self.potential, self.set_speed),
            "spacing_bound": (potential, self.relaxation_rate, self.v_max),
        }
        return tuple(x for x in GUARANTEES if all(part is not None for part in needs.get(x, ())))

    @property
    def forces(self) -> Forces | None:
        return self._law._forces()

    @property
    def radio(self) -> Radio | None:
        """The law's radio settings, or else those of the first inner law that has any."""
        fields = {x: getattr(self._law, x) for x in Radio._fields if hasattr(self._law, x)}
        if {"radio_delay", "packet_loss"} & set(fields):
            return Radio(**fields)
        return next(filter(None, (Traits(law).radio for law in inner_laws(self._law))), None)

    @property
    def fit_bounds(self) -> dict[str, tuple[float, float]]:
        """The parameters that `calibrate` fits by default, within bounds that suit any car."""
        return self._law._fit_bounds()

    def momentum(self, speed: Array) -> Float[Array, "..."]:
        return self._law._momentum(speed)

    def speed(self, momentum: Array) -> Float[Array, "..."]:
        return self._law._speed(momentum)

    def momentum_rate(self, view: Surroundings) -> Float[Array, "..."]:
        return self._law._momentum_rate(view)

    def kinetic_energy(self, momentum: Array) -> Float[Array, "..."]:
        return self._law._kinetic_energy(momentum)


def own_method(law: Any, name: str) -> Any:
    """The method that the law's class defines, or None."""
    return getattr(law, name) if callable(getattr(type(law), name, None)) else None


def law_method(law: Any, name: str) -> Any:
    """The method as a solver must call it, or None. A wrapper's covers its inner law too."""
    if name in _SOLVER_METHODS and hasattr(type(law), "_for_both_laws"):
        return law._for_both_laws(name)
    return own_method(law, name)


def inner_laws(law: AbstractController) -> list[AbstractController]:
    """The laws that this law holds directly, without the laws nested inside them."""

    def is_inner(part: Any) -> bool:
        return part is not law and isinstance(part, AbstractController)

    return list(filter(is_inner, jax.tree.leaves(law, is_leaf=is_inner)))


def demand_of_one(method: Callable[[Surroundings], Any], view: Surroundings) -> Float[Array, ""]:
    """What a user's `method` gives for the view of one vehicle, whose fields are single numbers.

    A method that needs arrays, because it writes `view.speed[:, None]`, gets arrays of one entry.
    """
    try:
        demand = jnp.asarray(method(view))
    except (IndexError, TypeError, ValueError) as error:
        try:
            demand = jnp.asarray(method(jax.tree.map(lambda x: jnp.asarray(x)[None], view)))
        except Exception:
            raise error from None
    if demand.size != 1:
        raise ValueError(
            "A law is asked for one vehicle at a time, so its acceleration must be one number, "
            f"but it has the shape {demand.shape}."
        )
    return demand.reshape(())


def exercise_laws(
    laws: list[AbstractController], x: Float[Array, ""], command: Any = None
) -> list[Any]:
    """Call every method of these laws on a view made from the number x, and list the results.

    Checkpoints recognise a user's code by these results, so their order must not change.
    """
    sensed = x, 2 * x + 6, 0.97 * x + 0.5, 1.5 * x + 7, 1.02 * x + 0.1
    flags = x > 1, x > 2, jnp.asarray(x, int) % 3
    if command is None:
        # Even an unused product would change the trace by which a checkpoint knows another law.
        command = 0.03 * x if any(hasattr(law, "period") for law in laws) else x
    first = Surroundings(*sensed, *flags, NO_STATE, 0.01 * x, x > 3, 0.02 * x, command, flags[1])
    traits, views = list(map(Traits, laws)), []
    for law in traits:
        state = law.initial_state and jax.tree.map(lambda y: y + 0.01 * x, law.initial_state(first))
        views.append(dataclasses.replace(first, state=NO_STATE if state is None else state))
    pairs = list(zip(traits, views, strict=True))
    sent = [
        law.message and jax.tree.map(lambda y: y + 0 * x, law.message(seen)) for law, seen in pairs
    ]
    found: list[Any] = [sent]
    for law, (own, view), message in zip(laws, pairs, sent, strict=True):
        heard = next(y for y in (message, *sent, view.message_ahead) if y is not None)
        view = dataclasses.replace(view, message_ahead=heard)
        found += [demand_of_one(own.acceleration, view), own.state_rate and own.state_rate(view)]
        found += [view.state, law.L, own.set_speed, own.v_max, own.relaxation_rate, own.radio]
        found.append(own.potential(view.spacing_ahead) if callable(own.potential) else None)
        found.append(own.next_state and own.next_state(view))
    return found


def set_speed(controller: Any, default: Any = None) -> Any:
    """The set speed v*, or `default` for a law that has none."""
    v_star = Traits(controller).set_speed
    return default if v_star is None else v_star


def speed_limit(controller: Any) -> Any:
    """v_max, or infinity for a law that has none."""
    v_max = Traits(controller).v_max
    return jnp.inf if v_max is None else v_max


def parameter(name: str, **field: Any) -> Any:
    """A module field that turns what it is given into a float array."""

    def converted(value: ArrayLike) -> Float[Array, "..."]:
        return as_float(value, name)

    return eqx.field(converter=converted, **field)


def optional_parameter(name: str) -> Any:
    """A `parameter` that is None until it is given."""

    def converted(value: ArrayLike | None) -> Float[Array, ""] | None:
        return None if value is None else as_float(value, name)

    return eqx.field(converter=converted, default=None)


def elementwise_slope(function: Callable[[Array], Array], x: Array) -> Float[Array, "..."]:
    return jax.jvp(function, (x,), (jnp.ones_like(x),))[1]
