"""Gains in a car with lag, delay and limits."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc

PAPER = acc.Bidirectional(3.713, 20, 30, 35, acc.CubicPotential(5.1, 61))
WAVES = acc.Sinusoid(30, -2.5, [0.1, 0.25, 0.5, 1.0])


def in_car(law, lag, delay=0.2):
    return acc.Imperfect(law, lag=lag, delay=delay, limits=acc.Limits.iso_15622())


def long_run(car):
    """Far longer than the search looks, in case ringing builds up slowly."""
    time, leader = np.linspace(0, 1500, 15_001), acc.Sinusoid(30, -2.5, 0.1)
    return jax.device_get(
        acc.simulate(car, acc.equilibrium(car, 5), time, leader=leader, tolerance=1e-7)
    )


@pytest.mark.slow
def test_the_papers_gains_ring_and_others_are_found_that_do_not():
    found = acc.real_car(PAPER, WAVES, 5, min_spacing=45)
    assert (found.survives, found.cause, found.feasible) == (False, "ringing", True)
    assert found.objective <= 0.41 and abs(long_run(found.car).acceleration).max() > 3
    law = acc.with_parameters(PAPER, **found.parameters)
    for lag in (0.1, 0.2, 0.3):
        run = long_run(in_car(law, lag))
        assert run.spacing.min() >= 45 and abs(run.acceleration).max() < 0.5
        assert abs(run.speed[:, -1] - 30).max() / 2.5 == pytest.approx(found.objective, rel=2e-3)

    lag, delay = found.tuned_margins["lag"], found.tuned_margins["delay"]
    assert found.margins["lag"].safe < 0.1 and lag.safe >= 0.3 and delay.safe >= 0.2
    for car in (in_car(law, 1.1 * lag.unsafe), in_car(law, 0.3, 1.1 * delay.unsafe)):
        assert abs(long_run(car).acceleration).max() > 2


@pytest.mark.slow
def test_gains_that_survive_are_kept():
    found = acc.real_car(acc.with_parameters(PAPER, mu=3.6, eps=0.1), WAVES, 5, min_spacing=45)
    assert found.survives and found.tuning is None and found.parameters == {"mu": 3.6, "eps": 0.1}
    assert_allclose(found.objective, 0.41, atol=0.005)
    assert "survive" in found._repr_html_()


@pytest.mark.slow
def test_no_gains_survive_a_long_lag():
    found = acc.real_car(PAPER, WAVES, 5, min_spacing=45, lags=[0.1, 0.5])
    assert (found.feasible, found.parameters, found.objective) == (False, None, None)
    assert "keep oscillating" in found.tuning.message


@pytest.mark.slow
def test_a_floor_that_breaks_is_no_survival():
    found = acc.real_car(acc.with_parameters(PAPER, mu=3.6, eps=0.1), WAVES, 5, min_spacing=46.2)
    assert found.cause == "too_close" and found.parameters["mu"] < 3.5


@pytest.mark.slow
def test_tune_can_require_survival():
    options = {"min_spacing": 45, "starts": 2, "steps": 4, "spread": [{"lag": 0.5, "delay": 0.2}]}
    with pytest.warns(UserWarning, match="keep oscillating"):
        assert "ringing" in acc.tune(in_car(PAPER, 0.5), WAVES, 5, survive=True, **options).violated


@pytest.mark.slow
def test_a_law_that_amplifies_does_not_ring_and_a_fleet_keeps_its_own_lags():
    law = acc.LinearACC(0.23, 0.3, 1.1)
    fleet = acc.Fleet([acc.Vehicle(law, lag=lag) for lag in (0.1, 0.1, 0.2, 0.3)])
    found = acc.real_car(fleet, acc.Sinusoid(20, -0.02, 0.4), bounds={"k_gap": (0.1, 1)})
    assert found.survives and found.objective > 1.5
    assert found.cases == [{"delay": 0.2}] and found.car.lag.tolist() == [0.1, 0.1, 0.2, 0.3]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*had not settled")
def test_compensated_gains_damp_section_5_in_a_range_of_noisy_cars(tmp_path):
    found = acc.real_car(PAPER, WAVES, 5, min_spacing=45, lags=[0.1, 0.5], compensate=True)
    assert (found.survives, found.feasible, found.compensated) == (False, True, True)
    assert found.gamma <= 0.36 and found.emergency_stop["gap"] > 0.5
    assert found.string_gain["verdict"] == "stable" and found.noise_seeds[0] > 0
    report = acc.report(found)
    law = acc.load_controller(report.save(tmp_path / "out") / "controller-real.json")
    assert report.passed and law.mu == found.parameters["mu"] and law.longest_lag == 0.5
    # A lag and a seed that neither the search nor the judging has seen.
    radar = {"spacing_noise": 0.1, "speed_noise": 0.1, "refresh": 0.05, "seed": 99}
    again = acc.amplification(acc.Imperfect(law, lag=0.4, delay=0.2, **radar), WAVES, 5)
    assert again.last_gamma.max() <= 0.36 and again.min_spacing.min() >= 45
    assert again.fail_safe_share.max() == 0


@pytest.mark.slow
def test_gains_that_survive_the_waves_must_survive_a_stop_and_are_checked_for_quick_waves():
    law, wave = acc.LinearACC(0.27, 2.0, 2.2), acc.Sinusoid(25, -2, 0.1)
    options = {"lags": [0.4], "bounds": {"k_gap": (0.02, 1)}, "compensate": True}
    found = acc.real_car(law, wave, 3, **options)
    assert found.survives and not found.compensated and found.emergency_stop["gap"] > 0
    z = 1j * found.string_gain["omega"]
    late = np.exp(-z * 0.2) * -np.expm1(-z * 0.05) / (z * 0.05)
    each = late * (0.27 + 2 * z) / (z * z * (1 + 0.4 * z) + late * (0.27 + (2 + 0.27 * 2.2) * z))
    assert found.string_gain["peak"] == pytest.approx(abs(each) ** 2, rel=1e-3) and abs(each) > 2
    assert "string_unstable" in [x.code for x in acc.report(found).findings]

    soft = acc.real_car(acc.LinearACC(0.05, 0.3, 1.0), wave, 3, **options)
    assert "if their leader stops" in soft.message and soft.compensated
    assert soft.emergency_stop["gap"] > 0
