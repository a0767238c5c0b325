"""Bounds on named parameters, as a unit box to search in."""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float

from .._core._checks import require_count, require_finite
from ..laws._parameters import by_name, locate, parameters, value_of, with_parameters

MAX_STARTS = 1024
_AT_BOUND = 1e-4

Points = Float[np.ndarray, "*starts parameters"]


class Box(NamedTuple):
    """A parameter whose bounds are positive is searched on a logarithmic scale."""

    names: tuple[str, ...]
    low: Float[np.ndarray, " parameters"]
    high: Float[np.ndarray, " parameters"]
    labels: tuple[str, ...]
    """For each coordinate its name, or "" for an entry of an array."""
    pairs: tuple[tuple[float, float], ...] = ()
    """The bounds of each name."""

    def own(self, controller: eqx.Module) -> Points:
        return np.hstack([[], *(value_of(controller, name) for name in self.names)]).astype(float)

    def bounds(self, name: str) -> tuple[float, float]:
        return self.pairs[self.names.index(name)]

    def named(self, values: Points) -> dict[str, Any]:
        """The parameters that are one number each, which are on the last axis of `values`."""
        return {
            name: x for name, x in zip(self.labels, np.moveaxis(values, -1, 0), strict=True) if name
        }

    def as_parameters(self, controller: eqx.Module, values: Points) -> dict[str, Any]:
        named = by_name(controller, self.names, values)
        return {name: x if x.ndim else float(x) for name, x in named.items()}

    def values(self, points: Points) -> Points:
        low, high = self._scaled(self.low), self._scaled(self.high)
        scaled = low + points * (high - low)
        values = np.where(self.low > 0, np.exp(np.where(self.low > 0, scaled, 0.0)), scaled)
        return np.where(points <= 0, self.low, np.where(points >= 1, self.high, values))

    def slopes(self, points: Points) -> Points:
        """The derivative of `values`."""
        width = self._scaled(self.high) - self._scaled(self.low)
        return width * np.where(self.low > 0, self.values(points), 1.0)

    def points(self, values: Points) -> Points:
        low, high = self._scaled(self.low), self._scaled(self.high)
        scaled = self._scaled(np.clip(values, self.low, self.high))
        return (scaled - low) / np.where(high > low, high - low, 1.0)

    def active(self, point: Points) -> tuple[str, ...]:
        """The bounds on which a point lies, such as "eps at its upper bound"."""
        return tuple(
            f"{name} at its {'lower' if x < 0.5 else 'upper'} bound"
            for name, x, low, high in zip(self.labels, point, self.low, self.high, strict=True)
            if name and min(x, 1 - x) < _AT_BOUND and low < high
        )

    def _scaled(self, values: Points) -> Points:
        return np.where(self.low > 0, np.log(np.where(self.low > 0, values, 1.0)), values)


NOTHING_TO_TUNE = Box((), np.zeros(0), np.zeros(0), ())


def as_box(controller: eqx.Module, bounds: Mapping[str, Any]) -> Box:
    """Check the bounds, and that the controller is valid at their corners."""
    if isinstance(bounds, Mapping) and not bounds:
        raise ValueError(
            "This law has no default parameters to tune, so bounds must map some of "
            f"{', '.join(parameters(controller))} to (low, high)."
        )
    if not isinstance(bounds, Mapping):
        raise ValueError(
            f"bounds must map some of {', '.join(parameters(controller))} to (low, high), "
            f"but it is {bounds!r:.80}."
        )
    for name, pair in bounds.items():
        locate(controller, name)
        if np.shape(pair) != (2,):
            raise ValueError(
                f"The bounds of {name} must be (low, high), but they are {pair!r:.80}."
            )
        require_finite(f"the bounds of {name}", np.asarray(pair, float))
        if pair[0] > pair[1]:
            raise ValueError(
                f"The bounds of {name} must be (low, high), but they are {tuple(pair)}."
            )
    shapes = {name: np.shape(value_of(controller, name)) for name in bounds}
    require_separate(controller, list(bounds))
    for corner in itertools.islice(itertools.product(*bounds.values()), 256):
        try:
            with_parameters(
                controller, **dict(zip(bounds, map(np.full, shapes.values(), corner), strict=True))
            )
        except ValueError as error:
            raise ValueError(f"The bounds allow a controller that is not valid: {error}") from None
    sizes = [math.prod(shape) for shape in shapes.values()]
    low, high = np.repeat(np.array(list(bounds.values()), float), sizes, axis=0).T
    labels = np.repeat(["" if shape else name for name, shape in shapes.items()], sizes)
    return Box(tuple(bounds), low, high, tuple(labels.tolist()), tuple(bounds.values()))


def require_separate(controller: eqx.Module, names: list[str]) -> None:
    """Of two names that reach the same number, the first would do nothing."""
    reached: dict[tuple[int, int], str] = {}
    for name in names:
        for slot in locate(controller, name):
            for row in np.flatnonzero(slot.members if slot.in_rows else True).tolist():
                if (other := reached.setdefault((slot.position, row), name)) != name:
                    raise ValueError(
                        f"{other} and {name} both set the same parameter; give only one."
                    )


def starting_points(box: Box, own: Points, starts: Any, seed: int) -> Points:
    """A given list of starts, or else `own` and a Latin hypercube that reaches every bound."""
    if isinstance(starts, list | tuple):
        require_count("the number of starts", len(starts), 1, MAX_STARTS)
        for start in starts:
            if not isinstance(start, Mapping) or not set(start) <= set(box.labels) - {""}:
                raise ValueError(
                    f"Each start must map some of {', '.join(box.names)} to values, "
                    f"but one is {start!r:.80}."
                )
        given = [[s.get(name, x) for name, x in zip(box.labels, own, strict=True)] for s in starts]
        require_finite("starts", np.array(given, float))
        return box.points(np.array(given, float))
    others = require_count("starts", starts, 1, MAX_STARTS) - 1
    levels = np.linspace(0.03, 0.97, others) if others > 1 else np.full(others, 0.5)
    random = np.random.default_rng(require_count("seed", seed, 0, 2**64 - 1))
    spread = np.stack([random.permutation(levels) for _ in box.labels], axis=-1)
    # A network with weights from all over their bounds is no law, so arrays start as they are.
    spread = np.where(np.array(box.labels) == "", box.points(own), spread)[
        : others * any(box.labels)
    ]
    return np.concatenate([box.points(own)[None], spread])


def even_points(count: int, size: int) -> Points:
    """Points that cover the unit box evenly, and each of its axes too: a Kronecker sequence."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (size + 1))
    return (0.5 + np.outer(np.arange(1, count + 1), root ** -np.arange(1.0, size + 1))) % 1
