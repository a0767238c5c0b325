"""The tick stepper against the collocation stepper, on random fleets of sampled cars."""

import functools
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import acc_jax as acc
from acc_jax.backends._backend import Backend
from acc_jax.laws._entry import as_controller
from acc_jax.laws._parameters import substitute
from acc_jax.monitors._base import Monitors
from acc_jax.monitors._extremes import Extremes, PeakAcceleration
from acc_jax.monitors._measure_table import named_measure
from acc_jax.scenarios._events import everyone
from acc_jax.scenarios._scenario import unchecked_scenario
from acc_jax.solve._delayed import DelayedStepper
from acc_jax.solve._method import Scheme, Stepping
from acc_jax.solve._solve import solve
from acc_jax.studies._extras import measured
from acc_jax.vehicles._fleet import as_fleet
from tests.own_laws import Integral, Predicting

LINEAR = acc.LinearACC(0.2, 0.8, 1.4)
TWO_SIDED = acc.Bidirectional(1.0, 2.0, 25.0, 35.0, acc.CubicPotential(5.0, 45.0))
STOP_AND_GO = acc.SpeedProfile([0, 1.03, 7.2, 13, 19], [24, 24, 0, 0, 12])
SLOWING = acc.SpeedProfile([0, 1, 4.03, 7, 10], [24, 24, 19, 19, 24])
WAVE = acc.Sinusoid(24.0, -3.0, 0.7)
EVENTS = (acc.CutIn(3.0, 3, None, 24.0, 18.0), acc.CutOut(7.33, 2))
SAMPLES = 24


class Feedforward(acc.AbstractController):
    """It keeps no state, and reads the leader's acceleration."""

    L: float = 5.0

    def acceleration(self, view):
        return LINEAR.acceleration(view) + 0.5 * view.message_ahead


def car(law, **more):
    return acc.Vehicle(law, **{"lag": 0.1, "limits": acc.Limits(2.0, 5.0, 4.0)} | more)


# The controller, whether it is on a ring, the leader and the events.
FORMS = {
    "stop and go": (car(LINEAR), False, STOP_AND_GO, ()),
    "limits by speed": (car(LINEAR, limits=acc.Limits.iso_15622()), False, STOP_AND_GO, ()),
    "ring": (acc.Fleet([car(TWO_SIDED), car(acc.IDM())], [0, 1, 0]), True, None, ()),
    "free": (car(TWO_SIDED, dropout=0.2), False, None, ()),
    "events": (
        acc.Fleet([car(TWO_SIDED), car(LINEAR, length=9.0)], [0, 1, 0]),
        False,
        WAVE,
        EVENTS,
    ),
    "states": (
        acc.Fleet([car(acc.CACC(radio_delay=0.07, packet_loss=0.2)), car(Integral())], [0, 0, 1]),
        False,
        SLOWING,
        (),
    ),
    "digital": (car(Predicting(), dropout=0.1), False, WAVE, EVENTS),
    "function": (car(LINEAR), False, acc.SpeedFunction(lambda t: 24 - 2 * jnp.abs(jnp.sin(t))), ()),
    "feedforward": (car(Feedforward()), False, SLOWING, EVENTS),
    "long delay": (car(LINEAR), False, WAVE, ()),
}


def random_cars(controller, form):
    """Half are round numbers, at which clocks coincide, and some imperfections are 0."""
    random = np.random.default_rng(0)
    shape = (SAMPLES, 3) if isinstance(controller, acc.Fleet) else (SAMPLES,)

    def drawn(low, high, *round_values):
        values = random.uniform(low, high, shape)
        return np.where(random.random(shape) < 0.5, random.choice(round_values, shape), values)

    period = drawn(0.01, 0.02, 0.01) if form == "long delay" else drawn(0.05, 0.3, 0.05, 0.1, 0.5)
    values = {"lag": drawn(0.01, 0.5, 0.0, 0.2), "delay": drawn(0, 0.35, 0.0, 0.1, 0.3)}
    values |= {
        "period": period,
        "speed_noise": drawn(0, 0.2, 0.0),
        "spacing_noise": drawn(0, 0.2, 0.0),
    }
    return values if form == "limits by speed" else values | {"jerk": drawn(1, 8, np.inf)}


def watched(shared, row):
    (controller, leader, events, scheme, tolerance), (values, start) = shared, row
    fleet = as_fleet(substitute(controller, values))
    scenario = unchecked_scenario(start, jnp.asarray(22.0), leader, events)
    costs = measured((named_measure("discomfort"),), fleet, scenario, scheme)
    monitors = Monitors({"ranges": Extremes(), "peak": PeakAcceleration(), "costs": costs})
    end = solve(fleet, scenario, monitors, Stepping(tolerance, scheme))
    return {
        "status": end.status,
        "vehicle": end.collision_vehicle,
        "time": end.time,
        "spacing": end.platoon.spacing,
        "speed": end.platoon.speed,
        "peak": end.record["peak"],
        **{name: getattr(end.record["ranges"], name) for name in end.record["ranges"]._fields[:4]},
        **costs.values(end.record["costs"]),
    }


@functools.cache
def solved(form, slots, backend="native"):
    controller, ring, leader, events = FORMS[form]
    controller, random = as_controller(controller), np.random.default_rng(1)
    # The shortest spacings end in collisions.
    spacing = np.geomspace(12, 50, SAMPLES)[:, None] + random.uniform(0, 3, (SAMPLES, 2 + ring))
    start = acc.Platoon(
        spacing + 25 * bool(events), random.uniform(21, 27, (SAMPLES, 3)), ring=ring
    )
    shared = controller, leader, events, Scheme(slots=slots), np.asarray(1e-10 if slots else 1e-12)
    runner = Backend(backend, *everyone(as_fleet(controller), 3, events))
    # Such fine steps would crowd collocation's usual history.
    with mock.patch("acc_jax.solve._solve.DelayedStepper", lambda *_: DelayedStepper(8192)):
        return runner.map(watched, shared, (random_cars(controller, form), jax.device_get(start)))


@pytest.mark.parametrize(
    "form", [pytest.param(x, marks=[pytest.mark.slow] * (x != "stop and go")) for x in FORMS]
)
def test_it_agrees_with_collocation(form):
    ticks, plain = solved(form, 128 if form == "long delay" else 8), solved(form, 0)
    assert np.isin(ticks["status"], [acc.Status.OK, acc.Status.COLLISION]).all()
    assert np.count_nonzero(ticks["status"] == acc.Status.OK) >= 6
    for name, values in ticks.items():
        # A measure is summed at three points of a step, whatever the tolerance.
        allowed = 2e-4 if name == "discomfort" else 5e-7
        np.testing.assert_allclose(values, plain[name], 0, allowed, err_msg=name)


def test_those_fleets_stop_and_collide():
    ticks = solved("stop and go", 8)
    assert (ticks["status"] == acc.Status.COLLISION).any()
    assert ((ticks["min_speed"] == 0) & (ticks["speed"][:, 1:] > 1)).any()


@pytest.mark.slow
@pytest.mark.parametrize("form", ["limits by speed", "events", "digital"])
def test_xla_gives_what_native_code_does(form):
    for name, values in solved(form, 8, "xla").items():
        np.testing.assert_allclose(values, solved(form, 8)[name], 0, 1e-7, err_msg=name)
