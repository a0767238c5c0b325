from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from ..._core._checks import added_field, require
from ..._core._html import html_table
from ..._core._readable import Readable
from ...laws._base import AbstractController
from ...monitors._measure import Measure, sign
from ...monitors._measure_table import MeasureLike, over_vehicles
from ...scenarios._platoon import Platoon
from ...scenarios._scenario import Scenario
from ...solve._status import Status
from ...vehicles._limits import MOST_GRIP
from ._drivers import drivers, named_inputs
from ._variation import Variation

if TYPE_CHECKING:
    import pandas as pd

Samples = Float[np.ndarray, " samples"]
Mask = Bool[np.ndarray, " samples"]

_MOST_COLUMNS = 200


class MonteCarlo(Readable):
    """The result of `monte_carlo`: what happened to each sample.

    The arrays are NumPy's, with the samples on the first axis. For a sample that collided, or whose
    solve failed, the numbers cover the run up to `end_time`.

    Attributes:
        initial: the starting states. `initial[worst]` is ready for `simulate`.
        final: the states at `end_time`.
        min_spacing: the least spacing of any pair at any time, in m.
        min_gap: the least bumper gap of any pair at any time, in m.
        min_speed: the least speed of any vehicle, in m/s.
        max_speed: the greatest speed of any vehicle, in m/s.
        peak_acceleration: the largest acceleration or braking of any vehicle, in m/s².
        too_close_to_brake: whether some car starts so close that even full braking at once would
            not keep it off a car ahead that holds its speed. None for ideal cars.
        spacing_excess: the most by which a spacing exceeded the paper's bound (2.12), in m;
            negative if the bound held. None for a law to which the bound does not apply.
        energy_rise: the largest rise of the energy H, divided by H + √H. None for a law to which
            the energy check does not apply.
        settling_time: the time from which the speeds stayed near the set speed v*, or behind a
            leader near each other, in s; infinite if the speeds did not settle.
        end_time: when each run ended, in s.
        status: how each run ended, as a `Status`.
        collision_vehicle: the number of the vehicle that ran into the vehicle ahead, or 0.
        breaches: for each check by name, which samples failed the check, whether or not the law
            claims it as a guarantee.
        drawn: what each sample drew, by name: the values of `vary`, and any "order" of the fleet
            and "seed" of the noise.
        measures: each of the `measures` that were asked for, by name, with a column for each
            follower: vehicles 2 to n and then any that cut in, or on a ring vehicles 1 to n.
        fail_safe_share: the greatest share of any vehicle's ticks in which its `FailSafe` lowered
            the command of a moving car. None if no vehicle has a fail-safe.
        guarantees: the names of the checks that the law claims to pass.
        backend: the backend that ran: "native", "xla" or "diffrax".
    """

    initial: Platoon
    final: Platoon
    min_spacing: Samples
    min_speed: Samples
    max_speed: Samples
    spacing_excess: Samples | None
    energy_rise: Samples | None
    settling_time: Samples
    end_time: Samples
    status: Int[np.ndarray, " samples"]
    collision_vehicle: Int[np.ndarray, " samples"]
    breaches: dict[str, Mask]
    guarantees: tuple[str, ...] = eqx.field(static=True)
    backend: str = eqx.field(static=True, default="")
    min_gap: Samples = added_field()
    peak_acceleration: Samples = added_field()
    too_close_to_brake: Mask | None = added_field()
    drawn: dict[str, Any] = added_field()
    measures: dict[str, Float[np.ndarray, "samples followers"]] = added_field()
    fail_safe_share: Samples | None = added_field()
    _measures: tuple[Measure, ...] = added_field()
    _variation: Variation = added_field()
    _horizon: ArrayLike | None = added_field()
    _steady: bool = added_field(static=True)
    """Whether each sample started from its steady state, which is then no input."""

    def case(self, sample: int) -> tuple[AbstractController, Scenario]:
        """The controller and the scenario of one sample, from which `simulate` repeats its run."""
        initial = self.initial[int(sample)]
        controller, leader, events = self._variation.arrangement(
            jax.tree.map(lambda x: x[sample, ...], self.drawn)
        )
        return controller, Scenario(initial, self._horizon, leader, events)

    @property
    def violated(self) -> Mask:
        """Whether each sample broke a guarantee that the law claims."""
        none = np.zeros(self.status.shape, bool)
        return np.any([none, *(self.breaches[name] for name in self.guarantees)], axis=0)

    @property
    def violations(self) -> int:
        """How many samples broke a guarantee."""
        return int(self.violated.sum())

    @property
    def collisions(self) -> int:
        """How many samples ended in a collision."""
        return int(np.sum(self.status == Status.COLLISION))

    @property
    def unavoidable(self) -> int | None:
        """How many of the collisions no braking could have prevented. None for ideal cars."""
        if self.too_close_to_brake is None:
            return None
        return int(np.sum(self.too_close_to_brake & (self.status == Status.COLLISION)))

    @property
    def harsh(self) -> int:
        """How many collision-free samples needed braking or acceleration above 1 g.

        No real car has that much grip.
        """
        return int(np.sum((self.status == Status.OK) & (self.peak_acceleration > MOST_GRIP)))

    @property
    def failures(self) -> int:
        """How many samples the solver could not finish."""
        return int(np.sum(self.status > Status.COLLISION))

    @property
    def unsettled(self) -> int:
        """How many samples reached the horizon without settling. That breaks no theorem."""
        return int(np.sum((self.status == Status.OK) & np.isinf(self.settling_time)))

    @property
    def worst(self) -> int:
        """The index of the sample with the least gap.

        The sample is chosen among the violations if there are any, or else among the runs that
        collided or failed, or else among all samples.
        """
        for suspects in (self.violated, self.status != Status.OK):
            if suspects.any():
                return int(np.argmin(np.where(suspects, self.min_gap, np.inf)))
        return int(np.argmin(self.min_gap))

    def drivers(self, measure: MeasureLike = "min_gap", share: float = 0.1) -> "pd.DataFrame":
        """Find which random inputs drive a measure, by how the worst samples differ from the rest.

        Args:
            measure: one of `measures` or its name; or "min_gap", "min_spacing",
                "peak_acceleration", "settling_time" or "collision", which every result has.
            share: the share of the samples that count as the worst. A sample that collided always
                counts among the worst, since its run was cut short.

        Returns:
            A row for each input, the most influential first. `influence` is the greatest distance
            between the input's distribution in the worst samples and in the rest, from 0 to 1.
            An influence below `noise_floor` may be chance alone. `usual` and `failing` are the
            input's medians in the rest and in the worst samples.
        """
        require("share", share, lambda x: (x > 0) & (x <= 0.5), "above 0 and at most 0.5")
        name, crashed = (
            measure if isinstance(measure, str) else measure.name,
            self.status == Status.COLLISION,
        )
        badness = {
            x.name: sign(x) * over_vehicles(x, self.measures[x.name]) for x in self._measures or ()
        }
        badness |= {
            "min_gap": -self.min_gap,
            "min_spacing": -self.min_spacing,
            "collision": crashed * 1.0,
        }
        badness |= {x: getattr(self, x) for x in ("peak_acceleration", "settling_time")}
        if name not in badness:
            raise ValueError(
                f"This result has the measures {', '.join(badness)}, and not {name!r}; give it to "
                "monte_carlo in `measures`."
            )
        values = np.where(crashed, np.inf, badness[name])
        known = ~np.isnan(values) & (self.status <= Status.COLLISION)
        edge = np.quantile(values[known], 1 - share, method="lower") if known.any() else np.nan
        worst = known & (values > edge if np.any(values[known] > edge) else values >= edge)
        if not worst.any() or not (rest := known & ~worst).any():
            raise ValueError(f"No input drives {name}, since it is the same in every sample.")
        led = self._variation.base.leader is not None
        inputs = named_inputs(None if self._steady else self.initial, self.drawn, led)
        usual, failing = ({k: x[rows] for k, x in inputs.items()} for rows in (rest, worst))
        return drivers(usual, failing, np.arange(worst.sum()))

    def violation_bound(self, confidence: float = 0.95) -> float | None:
        """An upper bound, at this `confidence`, on the chance that a run breaks a guarantee.

        The method and its conditions are the same as for `collision_bound`. The result is None if
        the law claims no guarantee.
        """
        bound = self._rate_bound(self.violated, confidence)
        return bound if self.guarantees else None

    def collision_bound(self, confidence: float = 0.95) -> float:
        """An upper bound, at this `confidence`, on the chance that a run ends in a collision.

        The bound is Clopper and Pearson's. A failed solve counts against the law, since that run
        did not show the law to be safe. The samples must be independent draws for the bound to mean
        anything.
        """
        return self._rate_bound(self.status == Status.COLLISION, confidence)

    def _rate_bound(self, seen: Mask, confidence: float) -> float:
        return rate_bound(seen | (self.status > Status.COLLISION), confidence)

    def summary(self) -> dict[str, Any]:
        """The counts and extremes, as plain numbers."""
        times = self.settling_time[np.isfinite(self.settling_time)]
        return {
            "samples": self.status.size,
            "violations": self.violations,
            "guarantees": list(self.guarantees),
            "breaches": {name: int(mask.sum()) for name, mask in self.breaches.items()},
            "collisions": self.collisions,
            "unavoidable_collisions": self.unavoidable,
            "harsh": self.harsh,
            "harsh_share": self.harsh / self.status.size,
            "peak_acceleration": float(np.fmax.reduce(self.peak_acceleration)),
            "failures": self.failures,
            "unsettled": self.unsettled,
            "violation_bound": self.violation_bound(),
            "collision_bound": self.collision_bound(),
            "min_spacing": float(self.min_spacing.min()),
            "min_gap": float(self.min_gap.min()),
            "min_speed": float(self.min_speed.min()),
            "max_speed": float(self.max_speed.max()),
            "median_settling_time": float(np.median(times)) if times.size else None,
            "max_settling_time": float(times.max()) if times.size else None,
            "worst": self.worst,
            "backend": self.backend,
        }

    def _repr_html_(self) -> str:
        plain = {name: x for name, x in self.summary().items() if not isinstance(x, list | dict)}
        return html_table("Monte Carlo", plain)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each sample. A `Measure` has one column, for its worst follower."""
        import pandas as pd

        columns = {
            name: x for name, x in vars(self).items() if isinstance(x, np.ndarray) and x.ndim
        }
        for name, values in self.drawn.items():
            if isinstance(values, np.ndarray) and values[0].size <= _MOST_COLUMNS:
                each = enumerate(values.reshape(len(values), -1).T, 1)
                columns |= {f"{name}_{at}" if values.ndim > 1 else name: x for at, x in each}
        for measure in self._measures or ():
            values = self.measures[measure.name]
            columns.setdefault(measure.name, over_vehicles(measure, values))
        breaches = {f"breach_{name}": mask for name, mask in self.breaches.items()}
        sample = np.arange(self.status.size)
        return pd.DataFrame({"sample": sample, **columns, **breaches, "violated": self.violated})


def rate_bound(seen: Mask, confidence: float) -> float:
    """Clopper and Pearson's upper bound on the chance of what was seen in independent samples."""
    from scipy.special import betaincinv

    if not 0 < confidence < 1:
        raise ValueError(f"confidence must be between 0 and 1, but it is {confidence}.")
    good = seen.size - (bad := int(np.sum(seen)))
    return float(betaincinv(bad + 1, good, confidence)) if good else 1.0
