"""The data are SciPy's, from known laws. They have one length, so that compiled code is shared."""

import dataclasses

import numpy as np
import optax
import pytest

import acc_jax as acc
from tests.car_following import recording_of, write_csv

TIMES = np.linspace(0, 80, 801)
DIPS = [0, 5, 12, 20, 30, 45, 55, 62, 70], [15, 15, 8, 8, 20, 14, 18, 10, 15]
STOP = [0, 5, 15, 30, 45, 55, 65], [15, 15, 0, 0, 20, 12, 16]
LINEAR = [acc.LinearACC(0.1, 0.3, 1.2, 6.0), acc.LinearACC(0.25, 0.7, 1.6, 3.0)]


@pytest.fixture(scope="module")
def linear_cars():
    return recording_of(LINEAR, [25.0, 28.0], DIPS, TIMES)


def assert_recovered(found, at, law, rtol):
    for name, values in found.parameters.items():
        if name not in found.unidentified[at]:
            assert values[at] == pytest.approx(float(getattr(law, name)), rel=rtol), name


def test_each_followers_parameters_are_recovered(linear_cars):
    found = acc.calibrate(acc.LinearACC(), linear_cars, hold_out=0.25)
    # The second follower's predecessor is known only at the rows, and is taken as linear between.
    assert_recovered(found, 0, LINEAR[0], 1e-5)
    assert_recovered(found, 1, LINEAR[1], 2e-3)
    assert found.followers == (2, 3)
    assert found.string_stable == (False, True)
    assert found.active == ((), ())
    assert max(*found.gap_rmse, *found.held_out_gap_rmse, *found.held_out_speed_rmse) < 1e-3
    assert found.controller.assignment.tolist() == [0, 0, 1]


def test_the_part_held_out_has_no_say_in_the_fit(linear_cars):
    shifted = dataclasses.replace(linear_cars, gap=linear_cars.gap + 2.0 * (TIMES > 60.05)[:, None])
    found = acc.calibrate(acc.LinearACC(), shifted, hold_out=0.25)
    assert_recovered(found, 0, LINEAR[0], 1e-5)
    assert found.held_out_gap_rmse[0] == pytest.approx(2 * (200 / 201) ** 0.5, rel=1e-4)


def test_a_coarse_logger_gives_the_same_fit():
    times = np.arange(801.0)
    cars = recording_of(LINEAR, [25.0, 28.0], DIPS, times)
    assert_recovered(acc.calibrate(acc.LinearACC(), cars), 0, LINEAR[0], 1e-5)


def test_idm_is_recovered_through_a_standstill():
    law = acc.IDM(v0=26.0, time_gap=1.1, standstill_gap=3.0, a=1.6, b=2.4)
    found = acc.calibrate(acc.IDM(), recording_of([law], [25.0], STOP, TIMES))
    assert found.traces["fitted_speed"].min() == 0
    assert found.gap_rmse[0] < 1e-3
    assert_recovered(found, 0, law, 1e-3)


def test_a_law_that_looks_back_is_fitted_between_both_neighbours():
    law = acc.Bilateral(0.3, 0.5, 0.05, 16.0, time_gap=1.0, standstill_gap=9.0)
    found = acc.calibrate(acc.Bilateral(), recording_of([law] * 2, [25.0, 22.0], DIPS, TIMES), 2)
    assert found.unidentified == (("time_gap", "standstill_gap"),)
    assert float(found.controller.time_gap) == 1.5
    assert_recovered(found, 0, law, 5e-3)


def test_another_optimiser_and_too_few_steps(linear_cars):
    with pytest.warns(UserWarning, match="still improving"):
        found = acc.calibrate(acc.LinearACC(), linear_cars, optimizer=optax.adam(0.02), steps=6)
    error = found.history.query("follower == 2").groupby("step")["gap_rmse"].min()
    assert not found.converged.all()
    assert found.gap_rmse[0] == pytest.approx(error.min(), rel=1e-4)
    assert error.min() < error[0]


def test_the_command_reports_a_bound_and_saves_what_others_load(cli, linear_cars, tmp_path):
    file = write_csv(linear_cars, tmp_path / "cars.csv")
    result = cli("calibrate", file, "--bound", "time_gap=0.1,1.4", "--out", "fit", "--json")
    assert result.json["active"] == [[], ["time_gap at its upper bound"]]
    k_gap, k_speed, gap = (np.array(result.json[x]) for x in ("k_gap", "k_speed", "time_gap"))
    assert result.json["string_stable"] == list(k_gap * gap**2 + 2 * k_speed * gap >= 2)
    assert result.json["gap_rmse"][0] < 1e-4 < 0.05 < result.json["gap_rmse"][1]
    assert float(acc.load_controller("fit/controller-2.json").k_gap) == pytest.approx(0.1, rel=1e-4)
    assert acc.load_controller("fit/controller.json").vehicles == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"followers": 1}, "a car behind the front one"),
        ({"followers": []}, "at least one car"),
        ({"hold_out": 1}, "from 0 to below 1"),
        ({"hold_out": 0.001}, "10 rows or more on each side"),
        ({"bounds": {"mu": (0, 1)}}, "no parameter 'mu'"),
        ({"controller": acc.Mixed(LINEAR)}, "each of the recording's 3 cars"),
        ({"recording": "cars.csv"}, "must be a Recording"),
    ],
)
def test_bad_input_is_named(linear_cars, options, message):
    with pytest.raises(ValueError, match=message):
        acc.calibrate(**{"controller": acc.LinearACC(), "recording": linear_cars} | options)


def test_the_openacc_cars_meet_the_least_squares_reference(cli, data):
    for follower, reference in ((2, 1.5785682), (3, 0.81819866), (4, 0.40925713)):
        file = data / "openacc" / "dynamic_part23.csv"
        found = cli("calibrate", file, "--follower", follower, "--model", "linear", "--json").json
        assert found["gap_rmse"] == pytest.approx(reference, rel=1e-3)
        assert found["string_stable"] is False
        assert found["active"] == ["time_gap at its lower bound"]


@pytest.mark.slow
def test_a_lag_and_a_delay_are_recovered():
    from tests import plain_fleet as plain

    car = plain.Car(plain.linear(0.3, 0.6, 1.2), lag=0.45, delay=0.25)
    times = np.linspace(0, 40, 801)
    gap, speed, _ = plain.run([car] * 2, [20.0], [15.0, 15.0], times, DIPS)
    measured = acc.Recording(times, speed, gap[:, 1:], (1, 2), ("", ""), 5.0)
    found = acc.calibrate(acc.Vehicle(acc.LinearACC(), lag=0.1), measured, starts=3)
    truth = {"k_gap": 0.3, "k_speed": 0.6, "time_gap": 1.2, "lag": 0.45, "delay": 0.25}
    assert {x: found.parameters[x][0] for x in truth} == pytest.approx(truth, rel=5e-3)
