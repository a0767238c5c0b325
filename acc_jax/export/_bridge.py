"""Drive vehicles of a SUMO simulation with a law."""

import functools
import itertools
import operator
from collections.abc import Iterable
from types import ModuleType
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .._core._checks import as_scalar, require_positive
from .._core._errors import SolverError
from .._core._notices import warn
from ..laws._base import FAR, AbstractController, Radio, Traits
from ..vehicles._body import RADAR, ideal_body
from ..vehicles._drive_line import bias_at
from ..vehicles._fleet import parts_of
from ..vehicles._radar import NEAREST, as_measured, noise_sizes
from ._batch import SENSED, Batched, Carried, advance
from ._sampled import (
    DriveLine,
    bare,
    message_size,
    one_vehicle,
    sensing_faults,
    view_of,
)
from ._sumo_brakes import Brakes
from ._sumo_road import NOBODY, Stops, neighbour_finders

if TYPE_CHECKING:
    from traci.connection import Connection  # pyright: ignore[reportMissingImports]

WHOLE_STEPS = "delay", "period", "radio_delay"
"""The times that must be multiples of SUMO's step."""


class SumoBridge:
    """Drives chosen vehicles of a running SUMO with a law. Call `step` for `simulationStep`.

    In each step the bridge reads every driven vehicle's speed and neighbours, asks the law for all
    the accelerations at once, and sets the speeds. SUMO still routes the vehicles and changes their
    lanes. With SUMO's ballistic update they move as in `simulate` with a `period` of SUMO's step.

    A driven vehicle brakes no harder than its own limit or its SUMO type's `emergencyDecel`. While
    a vehicle is parked or stands at a stop, SUMO has it back, and afterwards the law starts anew.

    Args:
        sumo: the module `libsumo` or `traci`, or a TraCI connection, after SUMO has been started.
        controller: a law or a `Vehicle`, whose delays and period must be multiples of SUMO's step.
            A digital law runs once in each of its periods, on a clock that all vehicles share.
            Vehicle lengths come from SUMO, and the law sees each gap plus the law's own L.
        types: the SUMO vehicle types to drive. With no `types` and no `vehicles`, every vehicle is
            driven.
        vehicles: the SUMO names of further vehicles to drive.
        safe_speed: whether SUMO's own safe speed caps the speed that the law asks for. The law sees
            no junction, signal, stop or speed limit, so without the cap vehicles ignore them all.
            The cap also keeps the acceleration within the type's `accel`.
        sensor_range: the gap beyond which a neighbour counts as missing, in m.

    Attributes:
        driven: the names of the vehicles that the bridge drove in the last step.
        vehicle_steps: how many steps the bridge has driven, summed over the vehicles.
        capped_steps: in how many of the `vehicle_steps` SUMO gave a lower speed than the law asked.
        limited_steps: in how many of the `vehicle_steps` the law asked for harder braking than the
            type's `emergencyDecel`.

    Raises:
        ValueError: if a delay or the period is no multiple of SUMO's step, or if the vehicles of a
            fleet differ.
    """

    def __init__(
        self,
        sumo: "ModuleType | Connection",
        controller: AbstractController,
        *,
        types: str | Iterable[str] = (),
        vehicles: str | Iterable[str] = (),
        safe_speed: bool = True,
        sensor_range: float = 250.0,
    ) -> None:
        if not hasattr(sumo, "simulationStep"):
            raise ValueError(f"sumo must be libsumo or traci, but it is {sumo!r:.80}.")
        vehicle, self.safe_speed = one_vehicle(controller), bool(safe_speed)
        require_positive("sensor_range", reach := float(as_scalar(sensor_range, "sensor_range")))
        self._sumo: Any = sumo
        self._reach, self._dt = reach, self._sumo.simulation.getDeltaT()
        self._types, self._names = (
            {x} if isinstance(x, str) else set(x) for x in (types, vehicles)
        )
        self._model, self._contact = bare(vehicle.law), float(vehicle.L)
        self._body = body = jax.tree.map(np.asarray, parts_of(vehicle).body or ideal_body())
        self._radio, self._faults = Traits(vehicle.law).radio or Radio(), sensing_faults(vehicle)
        self._delay, self._period, self._radio_delay = map(self._whole_steps, WHOLE_STEPS)
        self._random = np.random.default_rng([int(body.seed), int(self._radio.seed)])
        fixed = self._model, DriveLine(body.lag, body.limits), self._dt, self._radio_delay == 0
        self._advance = Batched(functools.partial(advance, *fixed))
        self._brakes = Brakes(sumo, body.limits, self.safe_speed)
        self._stops, self._finders = Stops(sumo), neighbour_finders(sumo)
        self._present: tuple[str, ...] = ()
        self._waiting: set[str] = set()
        self._warns_of_stops = not self.safe_speed
        self._standstill: dict[str, float] = {}
        self._chosen: set[str] = set()
        self._places: dict[str, int] = {}
        self._memory: dict[str, np.ndarray] = {}
        self.driven: list[str] = []
        self.vehicle_steps = self.capped_steps = self._steps = 0

    @property
    def limited_steps(self) -> int:
        return self._brakes.limited_steps

    def step(self) -> None:
        """Set the speeds of the driven vehicles, and advance SUMO by one step."""
        self.drive()
        self._sumo.simulationStep()

    def drive(self) -> None:
        """Set the speeds of the driven vehicles, without advancing SUMO.

        With several bridges, call `drive` on each bridge and then SUMO's `simulationStep` once.
        """
        fresh, cars = self._take_roll(), self._sumo.vehicle
        if not (names := self.driven):
            return
        memory, speed = self._memory, np.fromiter(map(cars.getSpeed, names), float)
        capped = ~fresh & (speed < memory["asked"] - 1e-9)
        self.capped_steps += int(capped.sum())
        # The car has done what SUMO made of the command.
        before = np.where(fresh, speed, memory["speed"])
        overruled = ~fresh & (abs(speed - memory["asked"]) > 1e-9)
        acceleration = np.where(overruled, (speed - before) / self._dt, memory["acceleration"])
        readings, ahead = self._read(speed)
        held = Carried(*(memory[x] for x in Carried._fields))._replace(acceleration=acceleration)
        ticks = np.full(len(names), self._steps % max(1, self._period) == 0)
        # A digital law counts on its period, so in a new vehicle it waits for the next tick.
        due = ticks if self._model.is_digital else fresh | ticks
        felt = np.where(speed > 0, acceleration, 0.0)
        sensed, stale = self._sensed(np.vstack([readings, felt]), fresh, fresh | due)
        latest_tick = self._steps - self._steps % max(1, self._period)
        bias = bias_at(self._body, latest_tick * self._dt, np)
        bias = None if bias is None else np.full(len(names), bias)
        rows = held, sensed, stale, speed, bias, ahead, fresh, due, *self._listening(ahead, fresh)
        found = self._advance(rows)
        asked = np.maximum(speed + found[1], 0.0)
        if not np.isfinite(asked).all():
            raise SolverError(
                f"At t = {self._sumo.simulation.getTime():g} s the law gives no finite "
                f"acceleration for the vehicle {names[np.argmin(np.isfinite(asked))]!r}."
            )
        memory |= found[0]._asdict() | {"asked": asked, "speed": speed}
        memory["sent"] = np.concatenate([found[2][None], memory["sent"][:-1]])
        memory["sent"][1:, :, fresh] = found[3][:, fresh]
        self._brakes.set_speeds(asked, speed, before)
        self.vehicle_steps, self._steps = self.vehicle_steps + len(names), self._steps + 1

    def _whole_steps(self, name: str) -> int:
        steps = self._faults.get(name, 0.0) / self._dt
        if abs(steps - round(steps)) > 1e-6 * max(1.0, steps):
            raise ValueError(
                f"{name} must be a multiple of SUMO's step, {self._dt:g} s, but it is "
                f"{self._faults[name]:g} s; choose a shorter step."
            )
        return round(steps)

    def _take_roll(self) -> np.ndarray:
        """Note which vehicles have entered, left or stopped. Returns a mask of the newly driven."""
        cars = self._sumo.vehicle
        waiting = self._stops.update(present := cars.getIDList())
        if self._warns_of_stops:
            self._warn_of_stops(self._stops.reached & self._chosen)
        if (present, waiting) == (self._present, self._waiting):
            return np.zeros(len(self.driven), bool)
        known = self._standstill
        self._standstill = {x: known[x] if x in known else cars.getMinGap(x) for x in present}
        entered = [x for x in present if x not in known and self._is_chosen(x)]
        if self._warns_of_stops:
            self._warn_of_stops(x for x in entered if cars.getStops(x, 1))
        for name in waiting.intersection(self.driven):
            cars.setSpeed(name, -1)  # This hands the vehicle back to SUMO.
        self._present, self._waiting = present, waiting
        self._chosen = self._chosen.intersection(present).union(entered)
        rows, driven = {x: at for at, x in enumerate(self.driven)}, self._chosen - waiting
        self.driven = [name for name in present if name in driven]
        self._brakes.take_over(self.driven)
        before = np.array([rows.get(name, -1) for name in self.driven], int)
        self._order = self.driven + [name for name in present if name not in driven]
        self._places = {name: at for at, name in enumerate(self._order)}
        self._min_gaps = np.array([self._standstill[name] for name in self._order])
        heard, sensed = message_size(self._model), len(SENSED) + 3
        shapes = dict.fromkeys(("command", "demand", "acceleration", "asked", "speed"), ())
        shapes |= {"state": (self._model.state_size,), "heard": (heard,), "seen": (sensed,)}
        shapes |= {"past": (self._delay + 1, sensed), "sent": (max(1, self._radio_delay), heard)}
        shapes |= {"noise": (len(SENSED) + 1,), "packet": ()}
        for key, shape in shapes.items():
            old = self._memory.get(key, np.zeros((*shape, 0)))
            self._memory[key] = np.concatenate([old, np.zeros((*shape, 1))], axis=-1)[..., before]
        return before < 0

    def _is_chosen(self, name: str) -> bool:
        # SUMO gives a vehicle a type of its own, "type@name", once one of its values is set.
        kind = self._sumo.vehicle.getTypeID(name).removesuffix(f"@{name}")
        return not (self._types or self._names) or name in self._names or kind in self._types

    def _warn_of_stops(self, names: Iterable[str]) -> None:
        if (name := min(names, default=None)) is not None:
            self._warns_of_stops = False
            warn(
                "sumo_stops",
                f"The vehicle {name!r} has a stop on its route, but the law sees no stops and "
                "SUMO's safe speed is off. Such a vehicle overshoots its stop, and SUMO may then "
                "halt it in one step. Keep the safe speed on, or leave these vehicles to SUMO.",
            )

    def _read(self, speed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows `SENSED`, has_ahead and has_behind; and each sender ahead's index, or -1."""
        cars, count, places = self._sumo.vehicle, len(speed), []
        gaps, speeds = np.zeros((2, count)), np.resize(speed, len(self._order))
        for side, find in enumerate(self._finders):
            found = [x or NOBODY for x in map(find, self.driven, itertools.repeat(self._reach))]
            gaps[side] = np.fromiter(map(operator.itemgetter(1), found), float, count)
            named = map(self._places.get, map(operator.itemgetter(0), found), itertools.repeat(-1))
            places.append(np.fromiter(named, int, count))
        ahead, behind = places = np.array(places)
        # SUMO leaves the minGap of the rear vehicle of a pair out of their distance.
        gaps += self._min_gaps[:count], self._min_gaps[behind]
        there = (places >= 0) & (gaps <= self._reach)
        there[1] &= gaps[1] > 0  # That one is alongside, on a lane that merges.
        for at in np.unique(places[there & (places >= count)]).tolist():
            speeds[at] = cars.getSpeed(self._order[at])
        spacings = np.where(there, self._contact + np.maximum(gaps, NEAREST), FAR)
        readings = np.vstack([speed, spacings, np.where(there, speeds[places], speed), there])
        sends = there[0] & (ahead < count) & (self._model.memories[0].message is not None)
        return readings, np.where(sends, ahead, -1)

    def _is_tick(self, interval: Any) -> bool:
        ticks = np.floor((self._steps + np.array([-1, 0]) + 1e-6) * self._dt / interval)
        return bool(ticks[0] != ticks[1])

    def _sensed(
        self, readings: np.ndarray, fresh: np.ndarray, due: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The readings after the sensors' delay, noise and sampling, and which were lost."""
        memory, body = self._memory, self._body
        if self._delay:
            past = np.concatenate([readings[None], memory["past"][:-1]])
            memory["past"] = np.where(fresh, readings, past)
            readings = memory["past"][-1].copy()
        noise = np.zeros_like(memory["noise"])
        if body.is_noisy:
            drawn = self._random.standard_normal(noise.shape)
            drawn[-1] = self._random.random(len(fresh)) < body.dropout
            noise = np.where(fresh | self._is_tick(body.refresh), drawn, memory["noise"])
            memory["noise"] = noise
        if body.is_noisy or self._faults.keys() & RADAR:
            names = *SENSED, "has_ahead", "has_behind"
            true = dict(zip(names, [*readings[:5], *(readings[5:7] > 0)], strict=True))
            errors = np.array(noise_sizes(body, np))[:, None] * noise[:5]
            view = as_measured(view_of(true | {"vehicle": 0}), body, errors, self._contact, np)
            readings[:7] = [getattr(view, name) for name in names]
        lost = ~fresh & (noise[-1] > 0)
        memory["seen"] = np.where(due & ~lost, readings, memory["seen"])
        return memory["seen"], lost

    def _listening(self, ahead: np.ndarray, fresh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The delayed message for each vehicle, and a mask of the vehicles that lost a packet."""
        memory, radio = self._memory, self._radio
        if "packet_loss" in self._faults and self._is_tick(float(radio.packet_interval)):
            memory["packet"] = self._random.random(len(fresh)) < float(radio.packet_loss)
        return memory["sent"][-1][:, ahead], (memory["packet"] > 0) & ~fresh
