"""Where the vehicles are at the start: given, or drawn at random."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core._checks import (
    as_float,
    is_traced,
    on_host,
    require,
    require_count,
    require_finite,
    require_positive,
)
from .._core._readable import Readable
from ._controller import Controller, as_controller, require_set_speed
from ._field import RoadState, Surface
from ._pairs import around

MAX_VEHICLES, MAX_DRAWN = 100_000, 20_000_000
_ROAD_EACH, _TRIES = 15.0, 2000
"""The length of road, in m, that each vehicle of a random start has by default."""
_CLEARANCE, _WIDTH_USED, _HEADING_USED = 1.6, 0.8, 0.2

Vehicles = Float[Array, "*samples vehicles"]
Numbers = ArrayLike | Sequence[float]


class Traffic(Readable):
    """The vehicles on a road without lanes, at one moment, in any order.

    Each of the first five is one number for all the vehicles, or has one for each. A first axis
    before that makes a batch of roads, for `monte_carlo` and `tune`.

    Args:
        x: the positions along the road, in m.
        y: the positions across the road, from its middle, in m.
        heading: the angles to the road, in rad.
        speed: the speeds, in m/s.
        set_speed: each vehicle's own set speed, in m/s. By default all have the controller's.
        length: the length of a periodic road, whose end joins its start, in m. By default the road
            is open.

    Example:
        >>> import acc_jax as acc
        >>> acc.lanefree.Traffic([0, -20], [1, -3], 0, [25, 33]).vehicles
        2
    """

    x: Vehicles
    y: Vehicles
    heading: Vehicles
    speed: Vehicles
    set_speed: Vehicles | None
    length: Float[Array, "*samples"] | None

    def __init__(
        self,
        x: Numbers,
        y: Numbers,
        heading: Numbers,
        speed: Numbers,
        *,
        set_speed: Numbers | None = None,
        length: ArrayLike | None = None,
    ) -> None:
        given = {"x": x, "y": y, "heading": heading, "speed": speed}
        given |= {} if set_speed is None else {"set_speed": set_speed}
        arrays = {name: on_host(as_float(value, name)) for name, value in given.items()}
        shapes = {name: value.shape for name, value in arrays.items()}
        shape = max(shapes.values(), key=len)
        if not 0 < len(shape) <= 2 or any(
            x != shape[len(shape) - len(x) :] for x in shapes.values()
        ):
            raise ValueError(
                f"{', '.join(shapes)} must each have one entry for each vehicle, but their shapes "
                f"are {', '.join(map(str, shapes.values()))}."
            )
        require_count("the number of vehicles", shape[-1], 1, MAX_VEHICLES)
        self.set_speed = self.length = None
        for name, value in arrays.items():
            require_finite(name, value)
            setattr(self, name, as_float(value + np.zeros(shape), name))
        if length is not None:
            require_positive("length", length := on_host(as_float(length, "length")))
            if length.shape not in ((), shape[:-1]):
                raise ValueError(f"length must be one number, but its shape is {length.shape}.")
            self.length = as_float(length + np.zeros(shape[:-1]), "length")

    @property
    def vehicles(self) -> int:
        """The number of vehicles on each road."""
        return self.x.shape[-1]

    def __getitem__(self, index: int | slice | np.ndarray) -> "Traffic":
        """One road of a batch, or several."""
        if self.x.ndim < 2 or (isinstance(index, int) and index >= len(self.x)):
            raise IndexError(f"There is no road {index} in traffic of the shape {self.x.shape}.")
        return jax.tree.map(lambda x: x[index], self)


def posed(law: Controller, traffic: Traffic) -> tuple[Surface, RoadState]:
    set_speed = law.v_star if traffic.set_speed is None else traffic.set_speed
    zero = jnp.zeros_like(traffic.x[0])
    start = RoadState(traffic.x, traffic.y, jnp.sin(traffic.heading), traffic.speed, zero)
    return Surface(law, set_speed, traffic.length), start


def require_admissible(law: Controller, traffic: Any) -> None:
    """Refuse a start outside the state space, with the vehicle and the rule."""
    if not isinstance(traffic, Traffic):
        raise ValueError(f"The start must be an acc.lanefree.Traffic, but it is {traffic!r:.60}.")
    if is_traced(law, traffic):
        return
    law, traffic = on_host((law, traffic))
    if traffic.set_speed is not None:
        require_set_speed("set_speed", traffic.set_speed, law)
    if traffic.length is not None:
        require(
            "length",
            traffic.length,
            lambda x, lam: x >= 2 * lam,
            "at least twice lam = {}",
            law.lam,
        )

    def refuse(index: Any, fault: str) -> None:
        road = f" of road {index[0]}" if len(index) > 1 else ""
        raise ValueError(f"Vehicle {index[-1] + 1}{road} {fault}.")

    for name, limit, low, unit in (
        ("y", "half_width", None, "m"),
        ("heading", "max_heading", None, "rad"),
        ("speed", "v_max", 0.0, "m/s"),
    ):
        values, high = getattr(traffic, name), float(getattr(law, limit))
        low = -high if low is None else low
        for at in np.argwhere((values <= low) | (values >= high))[:1]:
            rule = f"must lie strictly between {low:g} and {limit} = {high:g}"
            refuse(at, f"starts with {name} = {values[*at]:g} {unit}, which {rule}")
    length = None if traffic.length is None else np.asarray(traffic.length)[..., None]
    order = np.argsort(traffic.x if length is None else traffic.x % length)
    x, y = (np.take_along_axis(np.asarray(each), order, -1) for each in (traffic.x, traffic.y))
    for step in range(1, traffic.vehicles):
        dx, dy = around(np.roll(x, -step, -1) - x, length), np.roll(y, -step, -1) - y
        distance = np.sqrt(dx * dx + law.lateral_weight * dy * dy)
        for *road, at in np.argwhere(distance <= law.L)[:1]:
            one, other = sorted(order[*road][[at, (at + step) % traffic.vehicles]])
            refuse(
                (*road, one),
                f"starts at the distance {distance[*road, at]:.4g} m from vehicle {other + 1}, "
                f"but √(Δx² + lateral_weight·Δy²) must exceed L = {float(law.L):g} m",
            )
        if np.abs(dx).min() > law.L:
            break


def random_traffic(
    controller: Controller,
    vehicles: int = 10,
    samples: int | None = None,
    *,
    span: float | None = None,
    speed: tuple[float, float] | None = None,
    set_speed: tuple[float, float] | None = None,
    periodic: bool = False,
    seed: int = 0,
) -> Traffic:
    """Draw admissible starts for a road without lanes.

    One after another, each vehicle gets a uniform place on the middle 80% of the road's width, at
    least 1.6·L from the others. Headings are uniform within a fifth of their limit.

    Args:
        controller: the controller, whose limits the starts must keep.
        vehicles: the number of vehicles on each road.
        samples: the number of roads. By default there is one, with no axis for the samples.
        span: the length of road over which the vehicles are spread, in m. By default 15 m each.
        speed: the (low, high) of the uniform speeds, in m/s. By default from 0.8·v* to halfway
            between v* and v_max.
        set_speed: the (low, high) of each vehicle's own set speed, in m/s. By default all have v*.
        periodic: whether the road is periodic, with the length `span`.
        seed: the random seed.

    Returns:
        The `Traffic`.

    Raises:
        ValueError: if the vehicles do not fit.

    Example:
        >>> import acc_jax as acc
        >>> acc.lanefree.random_traffic(acc.lanefree.Controller(), 4, samples=100).x.shape
        (100, 4)
    """
    law, count = (
        on_host(as_controller(controller)),
        require_count("vehicles", vehicles, 1, MAX_VEHICLES),
    )
    roads = 1 if samples is None else require_count("samples", samples, 1, MAX_DRAWN // count)
    require_positive("span", span := _ROAD_EACH * count if span is None else float(span))
    random = np.random.default_rng(require_count("seed", seed, 0, 2**64 - 1))
    x, y = _places(law, (roads, count), span, periodic, random)

    def uniform(name: str, ends: Any, random: Any = random) -> np.ndarray:
        if np.shape(ends) != (2,) or not ends[0] <= ends[1]:
            raise ValueError(f"{name} must be (low, high), but it is {ends!r:.60}.")
        return random.uniform(*ends, (roads, count))

    heading = _HEADING_USED * law.max_heading * uniform("heading", (-1, 1))
    usual = 0.8 * law.v_star, 0.5 * (law.v_star + law.v_max)
    speeds = uniform("speed", usual if speed is None else speed)
    # From a stream of their own, so that roads of any length get the same set speeds.
    apart = np.random.default_rng([seed, 1])
    own = None if set_speed is None else uniform("set_speed", set_speed, apart)
    found = Traffic(x, y, heading, speeds, set_speed=own, length=span if periodic else None)
    require_admissible(controller, found := found[0] if samples is None else found)
    return found


def _places(law: Any, shape: tuple[int, int], span: float, periodic: bool, random: Any) -> Any:
    x, y = np.zeros((2, *shape))
    for at in range(shape[1]):
        left = np.arange(shape[0])
        for _ in range(_TRIES):
            x[left, at] = random.uniform(0, span, left.size)
            y[left, at] = _WIDTH_USED * law.half_width * random.uniform(-1, 1, left.size)
            dx, dy = (each[left, :at] - each[left, at, None] for each in (x, y))
            square = around(dx, span if periodic else None) ** 2 + law.lateral_weight * dy * dy
            if not (left := left[(square < (_CLEARANCE * law.L) ** 2).any(axis=1)]).size:
                break
        else:
            raise ValueError(
                f"{shape[1]} vehicles do not fit at random on {span:.4g} m of this road, which "
                f"was full after {at}. Lower the density, which is now "
                f"{1000 * shape[1] / span:.4g} vehicles a km."
            )
    return x, y
