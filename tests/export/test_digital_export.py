"""A digital law runs once in each period in C, in an FMU and in SUMO."""

import ctypes
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from tests.digital_laws import START, Eased, Smoothed, by_hand, simulated
from tests.export import test_sumo_bridge as sumo
from tests.export.test_c import Compiled

pytestmark = pytest.mark.slow
needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


def readings(at, spacing, speed, acceleration):
    ahead = {"spacing_ahead": spacing[at - 1], "speed_ahead": speed[at - 1]} if at else {}
    own = {"speed": speed[at], "acceleration": acceleration[at], "has_behind": False}
    return own | ahead | {"has_ahead": at > 0, "has_message": at > 0}


def in_c(compiled, steps):
    spacing, speed, felt = np.array(START.spacing), np.array(START.speed), np.zeros(4)
    states = [compiled.structs["state"]() for _ in speed]
    for count, dt in enumerate(steps):
        given = [
            compiled.structs["inputs"](**readings(at, spacing, speed, felt)) for at in range(4)
        ]
        for at, (inputs, state) in enumerate(zip(given, states, strict=True)):
            compiled.library.law_complete_inputs(ctypes.byref(inputs))
            if not count:
                compiled("initial_state", inputs, state)
            if at < 3 and hasattr(compiled.library, "law_message"):
                compiled("message", inputs, state, given[at + 1].message_ahead)
        felt = np.array([compiled("step", *x, dt) for x in zip(given, states, strict=True)])
        distance, speed = dt * (speed + 0.5 * dt * felt), speed + dt * felt
        if hasattr(states[0], "distance"):
            distance, felt = np.array([(x.distance, x.acceleration) for x in states]).T
        spacing = spacing - np.diff(distance)
    return np.r_[spacing, speed]


@needs_compiler
def test_the_c_ticks_once_in_each_period_whatever_the_steps_within_it(tmp_path):
    compiled = Compiled(Eased(Smoothed()), tmp_path)
    for steps in ([0.1], [0.1 / 3] * 3, [0.0, 0.07, 0.03]):
        assert_allclose(in_c(compiled, steps * 50), by_hand(50, Eased), rtol=0, atol=1e-10)
    compiled.parameters.period = 0.25
    assert_allclose(in_c(compiled, [0.25] * 20), by_hand(20, Eased, 0.25), rtol=0, atol=1e-10)


@needs_compiler
def test_the_c_refuses_a_step_over_a_tick_and_changes_nothing(tmp_path):
    compiled = Compiled(Smoothed(), tmp_path)
    inputs, state = compiled.structs["inputs"](speed=20.0), compiled.structs["state"]()
    compiled("initial_state", inputs, state)
    assert np.isnan(compiled("step", inputs, state, 0.2))
    assert np.isfinite(compiled("step", inputs, state, 0.07))
    before = bytes(state)
    assert np.isnan(compiled("step", inputs, state, 0.07))
    assert bytes(state) == before
    assert compiled("longest_step", state) == pytest.approx(0.03)


@needs_compiler
def test_the_c_holds_a_drive_line_and_a_continuous_state_too(tmp_path):
    from tests.own_laws import Integral

    car = acc.Vehicle(Eased(Integral(time_gap=1.2)), lag=0.3, limits=acc.Limits(1.0, 2.0, 3.0))
    found = in_c(Compiled(car, tmp_path), [0.05] * 100)
    # Between ticks the continuous state runs on the reading of the last tick.
    assert_allclose(found, simulated(car, 5.0), rtol=0, atol=1e-8)


@needs_compiler
def test_the_fmu_ticks_once_in_each_period_and_fails_on_a_step_over_a_tick(tmp_path):
    fmpy = pytest.importorskip("fmpy")
    from fmpy.fmi1 import FMICallException
    from fmpy.validation import validate_fmu

    from tests.export.test_fmu import Car

    path = acc.export_fmu(Smoothed(), tmp_path / "law.fmu")
    assert validate_fmu(str(path)) == []
    assert float(fmpy.read_model_description(path).defaultExperiment.stepSize) == 0.1
    assert np.isfinite(fmpy.simulate_fmu(str(path), stop_time=1.0)["acceleration"]).all()
    cars, dt = [Car(path, f"car{at}") for at in range(4)], 0.05
    spacing, speed, felt = np.array(START.spacing), np.array(START.speed), np.zeros(4)
    for step in range(100):
        for at, car in enumerate(cars):
            given = readings(at, spacing, speed, felt)
            car.set(own_acceleration=given.pop("acceleration"), **given)
            car.set(**{"message_ahead[1]": cars[at - 1].get("message[1]") if at else 0.0})
            if not step:
                car.fmu.exitInitializationMode()
        felt = np.array([car.get("acceleration") for car in cars])
        for car in cars:
            car.fmu.doStep(step * dt, dt)
        spacing, speed = spacing - np.diff(dt * (speed + 0.5 * dt * felt)), speed + dt * felt
    assert_allclose(np.r_[spacing, speed], by_hand(50), rtol=0, atol=1e-10)
    with pytest.raises(FMICallException):
        cars[0].fmu.doStep(5.0, 0.2)


class Late(Smoothed):
    radio_delay: float = 0.15


@sumo.needs_sumo
@pytest.mark.parametrize(
    "car",
    [Smoothed(0.05, time_gap=0.5), acc.Vehicle(Late(time_gap=0.5), delay=0.15), Eased(acc.CACC())],
    ids=["every step", "late", "continuous state"],
)
def test_sumo_matches_simulate(car, tmp_path):
    assert_allclose(sumo.in_sumo(tmp_path, car)[0], sumo.simulated(car), rtol=0, atol=1e-6)


@sumo.needs_sumo
@pytest.mark.parametrize("period", [0.025, 0.08])
def test_sumo_refuses_a_step_over_a_tick(period, tmp_path):
    with pytest.raises(ValueError, match="period must be a multiple of SUMO's step"):
        sumo.in_sumo(tmp_path, Smoothed(period))
