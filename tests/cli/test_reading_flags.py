"""The flags that read and fit a recording, on made-up files whose values are known."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from tests.car_following import recording_of, write_csv
from tests.linear_car import linear_follower

TIMES = np.linspace(0, 80, 801)
DIPS = [0, 5, 12, 20, 30, 45, 55, 62, 70], [15, 15, 8, 8, 20, 14, 18, 10, 15]


def test_lane_and_car_length_choose_the_cars_and_set_their_gaps(cli):
    """Lane 1 has three cars 30 m apart, and lane 2 has two cars 50 m apart."""
    cars = [(1, 1, 60, 10), (2, 1, 30, 10), (3, 1, 0, 10), (4, 2, 50, 20), (5, 2, 0, 20)]
    rows = [(t, car, lane, x + v * t, v) for t in range(6) for car, lane, x, v in cars]
    columns = ["time (s)", "vehicle", "lane", "position (m)", "speed (m/s)"]
    pd.DataFrame(rows, columns=columns).to_csv("road.csv", index=False)
    found = cli("inspect", "road.csv", "--lane", 2, "--car-length", 12, "--json").json
    assert found["vehicles"] == [4, 5]
    assert_allclose(found["speed_mean"], [20, 20])
    assert_allclose(found["min_gap"], [50 - 12])


def test_sheet_reads_that_sheet_and_not_the_first(cli):
    with pd.ExcelWriter("runs.xlsx") as book:
        for name, speed in (("Monday", 10), ("Tuesday", 20)):
            table = {"time_s": [0, 1, 2], "speed1_m_s": speed, "speed2_m_s": speed + 1}
            pd.DataFrame(table).to_excel(book, sheet_name=name, index=False)
    found = cli("inspect", "runs.xlsx", "--sheet", "Tuesday", "--json").json
    assert_allclose(found["speed_mean"], [20, 21])


@pytest.mark.slow
def test_hold_out_keeps_the_end_of_the_run_from_the_fit(cli):
    """The gaps of the last quarter are 2 m off, in 200 of its 201 rows."""
    cars = recording_of([acc.LinearACC(0.1, 0.3, 1.2, 6.0)], [25.0], DIPS, TIMES)
    write_csv(dataclasses.replace(cars, gap=cars.gap + 2.0 * (TIMES > 60.05)[:, None]), "cars.csv")
    found = cli("calibrate", "cars.csv", "--hold-out", 0.25, "--json").json
    fitted = [found[name] for name in ("k_gap", "k_speed", "time_gap", "standstill_gap")]
    assert_allclose(fitted, [0.1, 0.3, 1.2, 6.0], rtol=1e-5)
    assert found["held_out_gap_rmse"] == pytest.approx(2 * (200 / 201) ** 0.5, rel=1e-4)


@pytest.mark.slow
def test_lag_and_delay_are_fitted_too(cli):
    car = {"k_gap": 0.2, "k_speed": 0.6, "time_gap": 1.3, "lag": 0.5, "delay": 0.3}
    ahead = np.interp(TIMES, *DIPS)
    gap, speed, _ = linear_follower(TIMES, ahead, **car)
    write_csv(acc.Recording(TIMES, np.c_[ahead, speed], gap[:, None], (1, 2), ("", "")), "cars.csv")
    found = cli("calibrate", "cars.csv", "--lag-and-delay", "--json").json
    assert {name: found[name] for name in car} == pytest.approx(car, rel=1e-2)


@pytest.mark.slow
def test_one_cars_log_of_point_cars_can_be_calibrated(cli):
    time = np.arange(100) / 5
    log = {"t": time, "v_mps": 15 + np.cos(time / 2), "spacing": 20 + 2 * np.sin(time / 2)}
    pd.DataFrame(log).to_csv("log.csv", index=False)
    fitted = cli("calibrate", "log.csv", "--car-length", 0, "--starts", 1, "--steps", 3)
    assert fitted.exit_code == 0 and "rebuilt" in fitted.stderr
