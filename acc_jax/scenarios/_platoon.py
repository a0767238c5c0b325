from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from .._core._checks import Numbers, as_float, require, require_count, unchecked
from .._core._readable import Readable
from ..laws._base import AbstractController, speed_limit
from ..vehicles._fleet import MAX_VEHICLES, parts_of, require_vehicles
from ..vehicles._laws import rows_of

if TYPE_CHECKING:
    import pandas as pd


class Platoon(Readable):
    """The spacings and speeds of n vehicles at one moment, with vehicle 1 in front.

    Leading axes, if there are any, make a batch of samples.

    Args:
        spacing: s₂ … sₙ, from each follower's front to the front of the vehicle ahead, in m. On a
            ring one more entry follows: the spacing from vehicle 1 forward to vehicle n.
        speed: v₁ … vₙ, in m/s.
        ring: whether the road is a ring, whose length is then the sum of the spacings.
    """

    spacing: Float[Array, "*samples links"]
    speed: Float[Array, "*samples vehicles"]
    ring: bool = eqx.field(static=True)

    def __init__(self, spacing: Numbers, speed: Numbers, *, ring: bool = False) -> None:
        self.spacing = as_float(spacing, "spacing")
        self.speed = as_float(speed, "speed")
        self.ring = bool(ring)
        if self.speed.ndim == 0:
            raise ValueError("speed must hold one value for each vehicle, but it is one number.")
        require_count("the number of vehicles", self.vehicles, 2, MAX_VEHICLES)
        wanted = (*self.speed.shape[:-1], self.vehicles - (not ring))
        if self.spacing.shape != wanted:
            raise ValueError(
                f"spacing must have the shape {wanted} for {self.vehicles} vehicles on "
                f"{'a ring' if ring else 'an open road'}, but its shape is {self.spacing.shape}."
            )
        require("spacing", self.spacing, lambda s: s > 0, "positive")
        require("speed", self.speed, lambda v: v >= 0, "zero or more")

    @property
    def vehicles(self) -> int:
        """The number of vehicles, with the front vehicle."""
        return self.speed.shape[-1]

    def __getitem__(self, samples: int | slice | Numbers | tuple[Any, ...]) -> "Platoon":
        """One sample of a batch, or several."""
        if self.speed.ndim < 2:
            raise ValueError("This is one platoon, not a batch, so it has no samples to index.")
        if isinstance(samples, int) and not -len(self.speed) <= samples < len(self.speed):
            raise IndexError(f"There is no sample {samples} in a batch of {len(self.speed)}.")
        return jax.tree.map(lambda x: x[samples], self)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each vehicle, and for each sample of a batch."""
        import pandas as pd

        speed = np.reshape(self.speed, (-1, self.vehicles))
        sample, vehicle = np.indices(speed.shape).reshape(2, -1)
        columns = {"sample": sample} if self.speed.ndim > 1 else {}
        spacing = spacing_ahead(self.spacing, self.ring).ravel()
        return pd.DataFrame(
            {**columns, "vehicle": vehicle + 1, "spacing": spacing, "speed": speed.ravel()}
        )


def unchecked_platoon(spacing: Any, speed: Any, ring: bool = False) -> Platoon:
    """A `Platoon` that holds results or rates, which need not be a valid state."""
    return unchecked(Platoon, spacing=spacing, speed=speed, ring=ring)


def spacing_ahead(spacing: Any, ring: bool) -> Float[np.ndarray, "*samples vehicles"]:
    """The spacing in front of each vehicle, for tables: NaN where the road is open."""
    spacing = np.asarray(spacing)
    if ring:
        return np.roll(spacing, 1, axis=-1)
    return np.concatenate([np.full_like(spacing[..., :1], np.nan), spacing], axis=-1)


def require_apart(controller: AbstractController, spacing: Any, links: int) -> None:
    parts = parts_of(controller)
    contact = rows_of(parts.lengths, slice(links))
    uniform = parts.length is None and parts.vehicles is None
    rule = "above L = {} (2.7)" if uniform else "above the length of the vehicle ahead, {} m (2.7)"
    require("spacing", spacing, lambda s, L: s > L, rule, contact)


def require_admissible(controller: AbstractController, platoon: Any) -> None:
    """Refuse a state outside (2.7)."""
    if not isinstance(platoon, Platoon):
        raise ValueError(f"The state must be a Platoon, but it is {platoon!r:.80}.")
    require_vehicles(controller, platoon.vehicles)
    require_apart(controller, platoon.spacing, platoon.spacing.shape[-1])
    require(
        "speed",
        platoon.speed,
        lambda v, limit: (v >= 0) & (v <= limit),
        "from 0 to v_max = {} (2.7)",
        speed_limit(controller),
    )
