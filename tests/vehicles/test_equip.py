"""Wrappers whose figures come from the car, and what reports say of a fail-safe."""

import json

import numpy as np
import pytest

import acc_jax as acc

LINEAR = acc.LinearACC(0.2, 0.8, 1.4)


def test_the_wrappers_take_their_figures_from_the_car_and_its_spread():
    car = acc.Vehicle(LINEAR, preset="slow", acceleration_bias=0.1, bias_swing=-0.2, length=12)
    law = (found := acc.equip(car, spread=[{"lag": 0.1}, {"lag": 0.7}])).law
    expected = {"assumed_lag": 0.4, "longest_lag": 0.7, "longest_delay": 0.1, "period": 0.07}
    expected |= {"spacing_error": 4 * 0.4 + 0.0625, "speed_error": 4 * 0.12 + 0.125}
    expected |= {"acceleration_error": 0.3, "sensor_range": 250, "leader_braking": 8.1}
    assert {name: float(getattr(law, name)) for name in expected} == pytest.approx(expected)
    assert (found.lag, found.length, found.period, law.emergency.acceleration) == (
        0.5,
        12,
        0.07,
        1.5,
    )


def test_a_wrapper_that_is_there_stays_and_the_fail_safe_stays_outermost():
    law = acc.equip(acc.Vehicle(acc.FailSafe(LINEAR, 0.45, period=0.1), lag=0.2)).law
    assert (type(law), type(law.law), law.law.law) == (acc.FailSafe, acc.Compensated, LINEAR)
    assert (law.longest_lag, law.assumed_lag, law.law.period) == (0.45, 0.2, 0.1)
    assert acc.equip(law).law == law


def test_each_vehicle_of_a_fleet_gets_its_own_figures():
    cars = [acc.Vehicle(LINEAR, lag=0.2), acc.Vehicle(acc.IDM(), lag=0.6, delay=0.1)]
    fleet = acc.equip(acc.Fleet(cars, [0, 1, 0]), compensate=False)
    assert [float(x.law.longest_lag) for x in fleet] == [0.2, 0.6, 0.2]


def test_the_flags_wrap_the_law_after_the_car_is_set_and_before_the_wrappers_are(cli):
    flags = "--car typical --compensate --fail-safe --set lag=0.4 --set clearance=1 --out out"
    cli("export", "linear", *flags.split())
    with open("out/record.json", encoding="utf-8") as file:
        law = json.load(file)["inputs"]["controller"]["law"]
    assert (law["longest_lag"], law["clearance"], law["law"]["assumed_lag"]) == (0.4, 1, 0.4)


def test_a_saved_wrapped_law_shows_its_gains_where_a_bare_law_has_them(tmp_path):
    acc.save_controller(acc.equip(LINEAR).law, path := tmp_path / "law.json")
    content = json.loads(path.read_text())
    assert content["controller"]["k_gap"] == acc.load_controller(path).k_gap == 0.2
    content["controller"]["k_gap"] = 0.3
    path.write_text(json.dumps(content))
    with pytest.raises(ValueError, match='"k_gap" at the top is a copy'):
        acc.load_controller(path)


def findings(car):
    stop = acc.Scenario.emergency_stop(car, 3, speed=25.0, braking=8.0)
    run = acc.simulate(car, stop, horizon=10.0)
    return run, {x.code: x for x in acc.report(run).findings}


@pytest.mark.filterwarnings("ignore:Vehicle . ran into")
def test_a_report_says_how_often_the_fail_safe_stepped_in_and_whether_its_assumptions_hold():
    car = acc.equip(acc.Vehicle(LINEAR, lag=0.3, limits=acc.Limits(2, 8)), compensate=False)
    run, found = findings(car)
    assert run.status == 0 and 0.1 < run.fail_safe_share[0] < 0.5
    assert found["fail_safe"].numbers["fail_safe_share"] == run.fail_safe_share.max()
    assert "fail_safe_assumptions" not in found and "meets" in found["fail_safe"].sentence
    broken = findings(acc.Vehicle(car, lag=0.6, limits=acc.Limits(2, 5)))[1][
        "fail_safe_assumptions"
    ]
    assert "lag is 0.6 s" in broken.sentence and "braking is limited to 5" in broken.sentence


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*had not settled")
def test_the_share_of_overrides_is_counted_for_each_vehicle_of_a_fleet():
    close = acc.equip(acc.Vehicle(acc.LinearACC(0.2, 0.8, 0.1), lag=0.3), compensate=False)
    far = acc.equip(acc.Vehicle(LINEAR, lag=0.3))
    fleet = acc.Fleet([acc.IDM(), close, acc.Vehicle(LINEAR, period=0.1), far])
    for backend in ("native", "xla"):
        found = acc.amplification(fleet, acc.Sinusoid(20, -1, 0.5), horizon=20.01, backend=backend)
        np.testing.assert_allclose(found.fail_safe_share, [1, 0, 0], atol=0.02)


@pytest.mark.slow
def test_the_assumptions_are_checked_at_the_ends_of_what_is_drawn():
    car, start = acc.equip(acc.Vehicle(LINEAR, lag=0.3)), acc.Platoon([40.0], [20.0, 20.0])

    def codes(law, **vary):
        found = acc.monte_carlo(law, start, 4, vary=vary, horizon=1.0)
        return {x.code for x in acc.report(found).findings}

    assert "fail_safe_assumptions" not in codes(car, lag=(0.1, 0.3))
    assert "fail_safe_assumptions" in codes(car, lag=(0.3, 1.5))
    with pytest.raises(ValueError, match="range_ahead makes a reading jump"):
        codes(LINEAR, range_ahead=(10, 60))
