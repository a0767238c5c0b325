"""What a running SUMO says of its vehicles: which wait at a stop, and which are neighbours."""

from collections.abc import Callable, Iterable
from typing import Any

Neighbour = tuple[str, float]
"""A name and a distance in m. As in SUMO, the distance leaves out the rear vehicle's minGap."""
Finder = Callable[[str, float], Neighbour | None]

NOBODY: Neighbour = "", -1.0
_HALTING = 0.1
"""The speed, in m/s, up to which SUMO counts a vehicle as standing."""


class Stops:
    """Follows the vehicles that have reached a stop of their route. Call `update` in every step."""

    def __init__(self, sumo: Any) -> None:
        self._sumo = sumo
        self.reached: set[str] = set(filter(sumo.vehicle.isStopped, sumo.vehicle.getIDList()))

    def update(self, present: Iterable[str]) -> set[str]:
        """The vehicles among `present` that are parked, or stand at a stop on the road."""
        cars = self._sumo.vehicle
        if likely := self.reached.union(self._sumo.simulation.getStopStartingVehiclesIDList()):
            self.reached = set(filter(cars.isStopped, likely.intersection(present)))
        # A vehicle that passes a waypoint has reached a stop too. A parked vehicle has no lane.
        return {x for x in self.reached if cars.getSpeed(x) <= _HALTING or not cars.getLaneID(x)}


def neighbour_finders(sumo: Any) -> tuple[Finder, Finder]:
    """Functions of a name and a range, in m, that find the vehicle ahead and the vehicle behind."""
    if float(sumo.simulation.getOption("lateral-resolution")) <= 0:
        return sumo.vehicle.getLeader, sumo.vehicle.getFollower
    sublanes = _Sublanes(sumo)
    return sublanes.ahead, sublanes.behind


class _Sublanes:
    """SUMO gives the next vehicle in the lane. This looks past any that leave room to pass."""

    def __init__(self, sumo: Any) -> None:
        self._cars, self._lanes = sumo.vehicle, sumo.lane

    def ahead(self, name: str, reach: float) -> Neighbour:
        cars = self._cars
        other, _ = found = self._overlapping(cars.getLeader, name, reach)
        if other and (road := cars.getRoadID(other)) != cars.getRoadID(name):
            # The search may have followed a vehicle that turns off this vehicle's route.
            is_next = other == cars.getLeader(name, reach)[0]
            if not is_next and cars.getDrivingDistance(name, road, cars.getLanePosition(other)) < 0:
                return NOBODY
        return found

    def behind(self, name: str, reach: float) -> Neighbour:
        return self._overlapping(self._cars.getFollower, name, reach)

    def _overlapping(self, find: Finder, name: str, reach: float) -> Neighbour:
        other, distance, passed = name, 0.0, {name}
        while distance <= reach:
            other, further = find(other, reach) or NOBODY
            if not other or other in passed:
                break
            if self._overlap(name, other):
                return other, distance + further
            distance += further + self._cars.getLength(other) + self._cars.getMinGap(other)
            passed.add(other)
        return NOBODY

    def _overlap(self, name: str, other: str) -> bool:
        cars = self._cars
        apart = cars.getLateralLanePosition(name) - cars.getLateralLanePosition(other)
        if cars.getRoadID(name) == cars.getRoadID(other):
            apart += self._lane_centre(name) - self._lane_centre(other)
        return abs(apart) < (cars.getWidth(name) + cars.getWidth(other)) / 2

    def _lane_centre(self, name: str) -> float:
        """How far the middle of the vehicle's lane is from the right side of the road, in m."""
        road, index = self._cars.getRoadID(name), self._cars.getLaneIndex(name)
        widths = [self._lanes.getWidth(f"{road}_{at}") for at in range(index + 1)]
        return sum(widths) - widths[-1] / 2
