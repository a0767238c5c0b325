"""What `real_car` returns."""

import dataclasses
from typing import Any

from .._core._checks import added_field, replaced
from .._core._html import html_table
from .._core._readable import Readable
from ..laws._base import AbstractController
from ..laws._parameters import with_parameters
from ..studies._factors import Amplification
from ..studies._margins import Margins
from ..studies._waves import Waves
from ..vehicles._fleet import fleet_from, parts_of
from ._tune_result import Tuning


class RealCar(Readable):
    """The result of `real_car`: whether given gains survive in a car with lag, delay and limits.

    If the given gains fail, the result also holds gains that were tuned for that car. Gains survive
    if no vehicle collides, no speed passes v_max, no spacing falls below the floor `min_spacing`,
    and no speed keeps oscillating. `margins` asks only for the first two.

    Attributes:
        survives: whether the given gains survive in every case.
        cause: how the given gains fail in the first case that fails, named as in `Margin.cause`; or
            None.
        message: the outcome in a sentence.
        car: the car with the given gains and the longest of the lags.
        cases: the lag, the delay and any other settings of each case that was tried.
        found: the `Amplification` of the given gains behind each leader, for each case in turn.
            With no leader it is their `Waves`. With a radar each case has a row for each seed.
        margins: the longest "lag" that the given gains survive at the car's delay, and the longest
            "delay" at the longest lag. Both are scanned up to 1.5 s; with a radar the delay is
            scanned only a little past the car's own.
        tuning: the search for other gains, or None if the given gains survive. With a radar it is
            a search of the wrapped law, and its outcome is that on seeds which it did not see.
        tuned_margins: the margins of the tuned gains, or None if no gains were found or needed.
        fragile: whether the recommended gains lead to a collision, or to speeds that keep
            oscillating, once each sensed spacing has 1 cm of noise. Such gains survive only because
            nothing sets an unstable motion off.
        compensated: whether the recommendation is the law inside `Compensated` and `FailSafe`.
        noise_seeds: with a radar, the seeds of the noise on which the recommendation was judged.
        emergency_stop: with a radar, how the recommendation fares when its leader brakes to rest:
            the leader's "speed" and "braking", and the least "gap" of any case and seed. None with
            no leader.
        string_gain: the most by which the recommended platoon amplifies a small wave of any
            frequency, from the leader to the last car: the "peak", and its "omega", "speed" and
            `StringStability` "verdict". None if linear theory says nothing of this law.
    """

    survives: bool
    cause: str | None
    message: str
    car: AbstractController
    cases: list[dict[str, float]]
    found: Amplification | Waves
    margins: Margins
    tuning: Tuning | None
    tuned_margins: Margins | None
    _given: tuple[dict[str, Any], float]
    fragile: bool = dataclasses.field(default=False, kw_only=True)
    _gamma: float | None = added_field()
    compensated: bool = dataclasses.field(default=False, kw_only=True)
    noise_seeds: list[int] | None = added_field()
    emergency_stop: dict[str, float] | None = added_field()
    string_gain: dict[str, Any] | None = added_field()

    @property
    def recommended_car(self) -> AbstractController | None:
        """The recommended law in the car with the longest lag, or None if nothing survives."""
        if self.tuning is None:
            return self.car
        return self.tuning.controller if self.feasible else None

    @property
    def feasible(self) -> bool:
        """Whether the given gains survive, or tuning found other gains that survive."""
        return self.tuning is None or self.tuning.feasible

    @property
    def parameters(self) -> dict[str, Any] | None:
        """The recommended gains for this car, by name, or None if no gains survive."""
        return self._best()[0]

    @property
    def objective(self) -> float | None:
        """The objective of the recommended gains, at its worst over all leaders and lags."""
        return self._best()[1]

    @property
    def gamma(self) -> float | None:
        """The last vehicle's γ with the recommended gains, at its worst over all leaders and lags.

        γ is the amplification factor. The result is None if no gains survive or there is no leader.
        """
        if self.tuning is None:
            return self._gamma
        return self.tuning.gamma if self.feasible else None

    def _best(self) -> tuple[Any, Any]:
        if self.tuning is None:
            return self._given
        return (self.tuning.parameters, self.tuning.objective) if self.feasible else (None, None)

    def _repr_html_(self) -> str:
        rows = {x: getattr(self, x) for x in ("survives", "feasible", "fragile", "objective")}
        return html_table(self.message, rows | (self.parameters or {}))


def law_for_the_road(given: AbstractController, found: RealCar) -> AbstractController | None:
    """The recommendation without the real car, for a controller that was `given` to `real_car`."""
    if (car := found.recommended_car) is None or found.parameters is None:
        return None
    if not found.compensated:
        return with_parameters(given, **found.parameters)
    parts = replaced(parts_of(car), body=None)
    return parts.laws.shared[0] if parts.vehicles is None else fleet_from(parts)
