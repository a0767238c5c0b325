"""Give SUMO the speeds that a law asks for, with no harder braking than the vehicles have."""

from typing import Any

import numpy as np

from ..vehicles._limits import FAST, SLOW, Limits

# SUMO's speed modes. Under _CAPPED its safe speed, right of way and red lights apply, and it brakes
# at no more than the vehicle's decel. Without that bound, the safe speed brakes without limit.
_CAPPED, _BRAKING_HARD, _FREE = 1 + 4 + 8 + 16, 8 + 16, 32
_ROUND_OFF = 1e-9


class Brakes:
    """Sets the speeds of the driven vehicles.

    SUMO can bound its safe speed only by `decel`, the ordinary braking that it also plans with. So
    for a step of harder braking, the safe speed is switched off and the bound is applied here.

    Attributes:
        limited_steps: in how many steps, summed over the vehicles, the law asked for more than the
            type's `emergencyDecel`.
    """

    def __init__(self, sumo: Any, limits: Limits, safe_speed: bool) -> None:
        self._cars, self._dt = sumo.vehicle, sumo.simulation.getDeltaT()
        self._safe_speed, self.limited_steps = safe_speed, 0
        slow = limits.braking if limits.slow_braking is None else limits.slow_braking
        self._own = float(slow), float(limits.braking)
        self._decels: dict[str, tuple[float, float]] = {}
        self._names: list[str] = []
        self._hard: set[str] = set()
        self._ordinary = self._emergency = np.zeros(0)

    def take_over(self, names: list[str]) -> None:
        """Make `names` the driven vehicles, in the order of the arrays for `set_speeds`."""
        self._decels = {x: self._decels.get(x) or self._prepare(x) for x in names}
        self._names, self._hard = names, self._hard.intersection(names)
        self._ordinary, self._emergency = np.reshape(list(self._decels.values()), (-1, 2)).T

    def set_speeds(self, asked: np.ndarray, speed: np.ndarray, before: np.ndarray) -> None:
        """Ask for the speeds `asked`. The vehicles have `speed`, and a step ago had `before`."""
        least = speed - self._emergency * self._dt
        self.limited_steps += int(np.sum(asked < least - _ROUND_OFF))
        if self._safe_speed:
            asked = np.minimum(asked, self._emergency_speeds(speed, before))
            hard = np.flatnonzero(asked < speed - self._ordinary * self._dt - _ROUND_OFF)
            self._switch_modes({self._names[at] for at in hard.tolist()})
        # A negative speed would hand the vehicle back to SUMO.
        for name, value in zip(self._names, np.maximum(asked, least).clip(0).tolist(), strict=True):
            self._cars.setSpeed(name, value)

    def _prepare(self, name: str) -> tuple[float, float]:
        """Set a new vehicle's speed mode. Returns its ordinary and its emergency braking."""
        cars = self._cars
        decel, emergency = cars.getDecel(name), cars.getEmergencyDecel(name)
        cars.setSpeedMode(name, _CAPPED if self._safe_speed else _FREE)
        if self._safe_speed and (most := min(*self._own, emergency)) < decel:
            # SUMO then also starts to brake for a red light as early as this car must.
            cars.setDecel(name, decel := most)
        return decel, emergency

    def _emergency_speeds(self, speed: np.ndarray, before: np.ndarray) -> np.ndarray:
        """The speeds that follow SUMO's own driver where, in the last step, it braked hard."""
        found, ordinary = np.full(len(speed), np.inf), self._ordinary * self._dt
        for at in np.flatnonzero(before - speed > ordinary - _ROUND_OFF).tolist():
            drop = before[at] - self._cars.getSpeedWithoutTraCI(self._names[at])
            if drop > ordinary[at] + _ROUND_OFF:
                own = np.interp(speed[at], (SLOW, FAST), self._own)
                found[at] = speed[at] - min(drop, own * self._dt)
        return found

    def _switch_modes(self, hard: set[str]) -> None:
        for name in hard ^ self._hard:
            self._cars.setSpeedMode(name, _BRAKING_HARD if name in hard else _CAPPED)
        self._hard = hard
