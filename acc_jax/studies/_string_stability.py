from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from .._core._checks import (
    Numbers,
    as_float,
    as_scalar,
    require,
    require_concrete,
    require_count,
    require_positive,
)
from .._core._origin import study
from .._core._readable import Readable
from ..backends._backend import FEWEST_IN_A_ROW
from ..laws._base import AbstractController
from ..laws._entry import as_controller
from ..scenarios._equilibrium import equilibrium
from ..scenarios._platoon import Platoon
from ..scenarios._ring import ring, uniform_speed
from ..solve._field import inner_spacing
from ..vehicles._fleet import as_fleet, own_vehicles
from ..vehicles._model import FleetModel
from ._linearisation import (
    Linearised,
    as_it_starts,
    endless_string,
    finite_string,
    on_the_host,
    without_idle_states,
)
from ._transfer import frequencies, growth, holds_steady, is_connected, losses, terms

if TYPE_CHECKING:
    import pandas as pd

MAX_LINEARISED_VEHICLES = 500
_SHOWN = np.geomspace(1e-3, 10.0, 401)
_LEAST_LAPS = 3
_CARS_IN_LAPS = 128

_MEANINGS = {
    "stable": "no small wave grows on its way back",
    "unstable": "a small wave grows on its way back",
    "unstable loop": "the cars do not even settle behind a steady leader",
    "no coupling": "a car does not respond to small changes ahead, so linear theory says nothing",
}


class StringStability(Readable):
    """The result of `string_stability`: how a small wave in speed changes on its way back.

    Attributes:
        omega: the angular frequencies of the waves, in rad/s.
        gain: the ratio of amplitudes at each frequency: from one car to the next in an endless
            string, or from the leader to the last car of a platoon.
        peak: the greatest gain at any frequency, whether or not that frequency is in `omega`. With
            no coupling or an unstable loop there is no steady wave, and `peak` and `gain` are NaN.
        peak_omega: the frequency of the peak, in rad/s; 0 if the peak is the limit of slow waves.
        speed: the steady speed, in m/s.
        spacing: the steady spacing, or each steady spacing of a platoon, in m.
        verdict: "stable" if no small wave grows on its way back, and "unstable" if some wave does;
            "unstable loop" if the cars cannot hold even the steady state; "no coupling" if a car
            does not respond to small changes ahead.
    """

    omega: Float[np.ndarray, " frequencies"]
    gain: Float[np.ndarray, " frequencies"]
    peak: float
    peak_omega: float
    speed: float
    spacing: Float[np.ndarray, " *links"]
    verdict: str = eqx.field(static=True)

    @property
    def stable(self) -> bool | None:
        """Whether the verdict is "stable". None for "no coupling", which decides nothing."""
        return None if self.verdict == "no coupling" else self.verdict == "stable"

    @property
    def message(self) -> str:
        """The verdict in a sentence."""
        peak = f" (gain {self.peak:.4g} at {self.peak_omega:.3g} rad/s)"
        meaning = _MEANINGS[self.verdict] + peak * (self.verdict == "unstable")
        return f"{self.verdict.capitalize()} at {self.speed:.4g} m/s: {meaning}."

    def to_frame(self) -> "pd.DataFrame":
        """One row for each frequency."""
        import pandas as pd

        return pd.DataFrame({"omega": self.omega, "gain": self.gain})


@study
def string_stability(
    controller: AbstractController,
    speed: ArrayLike | None = None,
    *,
    spacing: ArrayLike | None = None,
    vehicles: int | None = None,
    omega: Numbers | None = None,
) -> StringStability:
    """Find whether small waves in speed grow or shrink as they pass back along a line of cars.

    This is linear string stability, from the derivatives of any law, vehicle or fleet. By default
    the string is endless and uniform, and the gain is from one car to the next. A law that also
    looks back may have no uniform steady state at a given speed, and in a finite platoon of such a
    law waves also echo from the tail. Give `vehicles` for such a law.

    Lags and delays count exactly, a sampling period by its first harmonic, and lost readings or
    packets by their mean. Limits and noise do not change a small wave. A digital law is exact, as
    the sampled system that it is, among cars of the same period. Its peak is sought up to the
    Nyquist frequency, π/period, since the law takes any quicker wave for a slower one.

    Args:
        controller: the law, the vehicle or the fleet.
        speed: the steady speed, in m/s. By default it is the steady speed at `spacing`, or else the
            law's set speed v*.
        spacing: the uniform spacing, in m. By default it is the spacing that `equilibrium` gives.
            For a fleet, `spacing` is the mean spacing on a ring, and the gain is over one lap.
        vehicles: the number of vehicles, with the leader, to get the gain from the leader to the
            last car of the platoon that `equilibrium` gives. By default it is a fleet's own number.
        omega: the frequencies at which to report the gain, in rad/s.

    Returns:
        A `StringStability`, with the verdict, the gain at each frequency and the peak gain.

    Raises:
        ValueError: if the state is not steady, or for other bad input.

    Example:
        >>> import acc_jax as acc
        >>> found = acc.string_stability(acc.IDM(), speed=10.0)
        >>> print(found.verdict, round(found.peak, 2))
        unstable 1.03
    """
    controller = as_controller(controller)
    require_concrete("string_stability", controller, speed, spacing)
    omega = np.atleast_1d(_SHOWN if omega is None else as_float(omega, "omega")).astype(float)
    require_positive("omega", omega)
    if omega.ndim != 1:
        raise ValueError(f"omega must be a list of frequencies, but its shape is {omega.shape}.")
    fleet, own = as_fleet(controller), own_vehicles(controller)
    if spacing is not None:
        if vehicles is not None:
            raise ValueError(
                "When `vehicles` is given, the platoon sets its own spacings; give a speed, and no "
                "spacing."
            )
        spacing, contact = as_scalar(spacing, "spacing"), np.mean(fleet.parts.lengths)
        require("spacing", spacing, np.greater, "above L = {}", contact)
    vehicles, measured = own if vehicles is None else vehicles, slice(None)
    if vehicles is not None:
        vehicles = require_count("vehicles", vehicles, 2, MAX_LINEARISED_VEHICLES)
    if endless := vehicles is None:
        cars = _uniform(controller, speed, spacing)
    elif spacing is None:
        cars = _about(fleet, equilibrium(controller, vehicles, speed))
    elif speed is None:
        cars = finite_string(fleet, ring(controller, vehicles, vehicles * spacing, nudge=0.0))
        measured = slice(vehicles, 2 * vehicles)
    else:
        raise ValueError(
            "For a fleet, spacing is the mean spacing on a ring, which sets the speed. "
            "Give speed or spacing, not both."
        )
    cars = on_the_host(cars)
    if flaw := unsteadiness(cars, type(controller).__name__):
        raise ValueError(flaw)
    speed, spacings = float(cars.speed[0]), cars.spacing[0] if endless else cars.spacing
    if measured.start:
        laps = max(_LEAST_LAPS, _CARS_IN_LAPS // measured.start)
        cars = jax.tree.map(lambda x: np.concatenate([x] * laps), cars)
    verdict, gain, peak, peak_omega = judged(cars, omega, endless, measured)
    return StringStability(omega, gain, peak, peak_omega, speed, spacings, verdict)


def roughly_judged(
    controller: AbstractController, speed: float, vehicles: int
) -> tuple[str | None, float, float]:
    """A platoon's verdict, its peak gain and that frequency. No verdict if it is never steady."""
    try:
        cars = _about(as_fleet(controller), equilibrium(controller, vehicles, speed))
    except ValueError:
        return None, np.nan, np.nan
    if unsteadiness(cars, ""):
        return None, np.nan, np.nan
    verdict, _, peak, omega = judged(cars, np.zeros(0), False)
    return verdict, peak, omega


def steady_string(
    controller: AbstractController, speed: float, vehicles: int
) -> tuple[Linearised, bool]:
    """The endless string if there is a steady one, or else the platoon; and which it is."""
    if own_vehicles(controller) is None:
        cars = on_the_host(_uniform(controller, speed, None))
        if not unsteadiness(cars, ""):
            return cars, True
    cars = _about(as_fleet(controller), equilibrium(controller, vehicles, speed))
    if flaw := unsteadiness(cars, type(controller).__name__):
        raise ValueError(flaw)
    return cars, False


def gains_of(cars: Linearised, omega: np.ndarray, endless: bool) -> np.ndarray:
    """With no check that the cars settle."""
    cars = without_idle_states(cars) if cars.digital.any() else cars
    return np.exp(_log_gain(losses(cars, omega, endless=endless)))


def _log_gain(loss: Any) -> np.ndarray:
    return -0.5 * np.log1p(growth(loss)).sum(axis=0)


def _about(fleet: FleetModel, steady: Any) -> Linearised:
    """About a platoon, or the (spacing, speed) of an endless string.

    A digital law's state is as a rule steady from the start, and a search for it is slow.
    """
    is_finite = isinstance(steady, Platoon)
    if fleet.is_digital and not (is_finite and steady.vehicles >= FEWEST_IN_A_ROW):
        cars = on_the_host(as_it_starts(fleet, steady))
        is_unmoved = np.abs(cars.residual).max() <= _precision() ** 0.6
        # A wrapper's state cannot mend an endless string that its law makes unsteady.
        if is_unmoved or not fleet.when_steady().state_size:
            return cars
    return on_the_host(
        finite_string(fleet, steady) if is_finite else endless_string(fleet, *steady)
    )


def _uniform(controller: AbstractController, speed: Any, spacing: Any) -> Linearised:
    fleet = as_fleet(controller)
    if spacing is None:
        pair = equilibrium(controller, 2, speed)
        return _about(fleet, (np.asarray(inner_spacing(fleet, pair))[0], np.asarray(pair.speed)[1]))
    spacing = spacing - (fleet.parts.lengths - fleet.L)
    speed = uniform_speed(fleet, spacing) if speed is None else as_scalar(speed, "speed")
    return _about(fleet, (spacing, speed))


def unsteadiness(cars: Linearised, name: str) -> str | None:
    """Why these cars have no small waves about a steady state, if they have none."""
    speed, residual = cars.speed[0], cars.residual
    if not speed > 0:
        return f"speed must be positive, since a car at rest cannot slow down, but it is {speed:g}."
    if not (np.isfinite(cars.slopes).all() and np.isfinite(cars.spacing).all()):
        return f"{name} has no derivative at {speed:g} m/s."
    # A state that changes nothing, such as a clock, need not be steady.
    matters = np.c_[
        np.ones(len(residual), bool), cars.slopes[:, :, 6 : 6 + cars.states].any(axis=1)
    ]
    car, row = np.unravel_index(np.abs(residual * matters).argmax(), residual.shape)
    if abs(residual[car, row]) > _precision() ** 0.4 * (1 + speed * cars.rate):
        change = "its law's state changes at" if row else "it accelerates at"
        return (
            f"Uniform traffic at {speed:g} m/s and a spacing of {cars.spacing[car]:.6g} m is not "
            f"steady, since {change} {residual[car, row]:.3g}{' m/s²' * (not row)}; give only a "
            "spacing, or give `vehicles` for a platoon behind a leader."
        )
    return None


def _precision() -> float:
    return float(jnp.finfo(jnp.result_type(float)).eps)


def judged(
    cars: Linearised, omega: np.ndarray, endless: bool, measured: slice = slice(None)
) -> tuple[str, np.ndarray, float, float]:
    """The verdict, the gains, the peak and its frequency. With no `omega` the peak is rough."""
    cars = without_idle_states(cars) if cars.digital.any() else cars
    noise, rate, no_wave = (
        100 * _precision(),
        cars.rate,
        (np.full_like(omega, np.nan), np.nan, np.nan),
    )
    steady, resonances = holds_steady(cars, noise, endless=endless) if rate else (True, omega)
    if not steady:
        return "unstable loop", *no_wave
    near = terms(cars, np.array([rate or 1.0], complex))
    coupling = np.abs(near.A[:, 0]) + rate * np.abs(near.F[:, 0]).sum(axis=-1)
    if np.any(coupling <= noise * rate**2):
        return "no coupling", *no_wave

    def losses_at(omega: Any) -> Any:
        return losses(cars, np.atleast_1d(omega), endless=endless)[measured]

    # Near the boundary the peak moves toward zero frequency. A wave and the message that goes
    # with it cannot be told apart quite so far down.
    blurred, density = endless and is_connected(cars), 200 if omega.size else 30
    # Nor can a digital law's sums and differences, which may cancel.
    is_coarse = blurred or cars.digital.any()
    searched = frequencies(cars, 1e-4 if is_coarse else 1e-9, 1e2, density)
    # A sharp resonance could hide between the points of any grid, but not from the loop's own test.
    searched = np.unique(
        np.r_[searched, resonances[(resonances > searched[0]) & (resonances < searched[-1])]]
    )
    searched = searched if is_coarse else np.r_[1e-40 * rate, searched]
    found = _log_gain(loss := losses_at(searched))
    doubt = noise * (np.minimum(np.abs(loss) ** 2, 1).sum(axis=0) + 1e3 * blurred)
    at, gain = int(np.argmax(found)), np.exp(_log_gain(losses_at(omega))) if omega.size else omega
    verdict = "unstable" if np.any(found > doubt) else "stable"
    if at == 0 or (verdict == "stable" and found[at] - found[0] <= doubt[at]):
        return verdict, gain, float(np.exp(found[0])), 0.0
    height, where = found[at], searched[at]
    if omega.size:
        from scipy.optimize import minimize_scalar

        ends = np.log(searched[[at - 1, min(at + 1, len(searched) - 1)]])
        best: Any = minimize_scalar(
            lambda x: -_log_gain(losses_at(np.exp(x)))[0],
            bounds=tuple(ends),
            options={"xatol": 1e-10},
        )
        height, where = max((-best.fun, np.exp(best.x)), (height, where))
    return verdict, gain, float(np.exp(height)), float(where)
