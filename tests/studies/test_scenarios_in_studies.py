"""Every study takes a `Scenario` or a list of them, with one clock for events."""

import dataclasses

import numpy as np
import pytest

import acc_jax as acc

pytestmark = pytest.mark.filterwarnings("ignore:.*had not settled")

LAW = acc.LinearACC(k_gap=0.2, k_speed=0.6, time_gap=1.2)
PAPER = acc.Bidirectional(1.0, 0.5, 22.0, 30.0, acc.CubicPotential(5.0, 35.0))
WAVE = acc.Sinusoid(20, -2, 0.4)
CUT_IN = acc.CutIn(5, 3, None, 19, 10)
TIME = np.arange(0, 30.1, 0.5)
DRIVE = acc.Recording(TIME, 18 + np.sin(TIME / 3)[:, None], np.zeros((61, 0)), (1,), ("",))


@pytest.mark.slow
def test_a_scenario_gives_what_the_keywords_give():
    scenario = acc.Scenario(None, 40, WAVE, vehicles=3, reference_speed=21)
    found = acc.amplification(LAW, scenario)
    plain = acc.amplification(LAW, WAVE, 3, horizon=40, reference_speed=21)
    np.testing.assert_array_equal(found.gamma, plain.speed)
    compared = acc.compare({"linear": LAW}, scenario)
    np.testing.assert_allclose(compared.gamma[0], found.gamma, rtol=1e-5)
    assert found.reference_speed == compared.reference_speed == 21
    assert acc.amplification(LAW, scenario, horizon=10).horizon == 10


@pytest.mark.slow
def test_each_result_says_which_reference_its_gamma_has():
    law, wave = acc.with_parameters(PAPER, v_star=24.0), acc.Sinusoid(21, -2.5, 0.25)
    assert acc.amplification(law, wave, 3).reference_speed == 24
    assert acc.compare({"paper": law}, wave, 3, horizon=50).reference_speed == 21
    scenario = acc.Scenario(acc.equilibrium(law, 3, 21), 50, wave, reference_speed=22)
    swept = acc.share_sweep(law, law, [1], scenario, np.linspace(0, 50, 5001))
    assert swept.reference_speed == 22
    assert swept.gamma[0] == pytest.approx(
        float(acc.amplification(law, scenario).gamma[-1]), rel=1e-4
    )


@pytest.mark.slow
def test_scenarios_that_differ_in_all_things_run_as_one_list():
    scenarios = [
        acc.Scenario(None, 30, WAVE, [CUT_IN], vehicles=3),
        acc.Scenario(leader=acc.Sinusoid(15, -1, [0.2, 0.6]), vehicles=3),
        acc.Scenario.emergency_stop(LAW, 3, speed=10, braking=0.5),
    ]
    found = acc.amplification(LAW, scenarios, measures=["max_gap"])
    alone = [np.atleast_2d(acc.amplification(LAW, x).gamma) for x in scenarios]
    assert found.gamma.shape == (4, 3) and np.isnan(found.measures["max_gap"][1:, 2]).all()
    np.testing.assert_allclose(found.gamma[:, :2], np.vstack([x[:, :2] for x in alone]), rtol=1e-6)

    best = acc.tune(LAW, scenarios[:2], bounds={"k_speed": (0.3, 1.5)}, starts=1, steps=8)
    again = acc.amplification(best.controller, scenarios[:2])
    assert best.objective == pytest.approx(float(again.gamma[:, 1].max()), rel=1e-5)
    assert best.objective < best.start_objective


@pytest.mark.slow
def test_a_list_gives_a_result_for_each_or_a_margin_for_all():
    stops = [acc.Scenario.emergency_stop(acc.IDM(), 2, speed=20, braking=x) for x in (2, 7)]
    ranges = {"delay": (0.1, 3.0)}
    both, mild, hard = (acc.margins(acc.IDM(), x, ranges)["delay"] for x in (stops, *stops))
    assert both.safe == hard.safe < mild.safe and both.start == 1
    assert [float(x.time[-1]) for x in acc.simulate(acc.IDM(), stops)] == [20, 10 + 20 / 7]
    runs = acc.monte_carlo(acc.IDM(), stops, 4, vary={"a": (1, 2)})
    assert [x.end_time[0] for x in runs] == [20, 10 + 20 / 7]
    assert len(acc.compare({"idm": acc.IDM()}, stops)) == 2


@pytest.mark.slow
def test_events_count_from_the_start_of_a_recording_in_every_study():
    """The ramp from v* = 22 m/s down to the recording's 18 m/s takes 4 s."""
    scenario = acc.Scenario.from_recording(DRIVE, 3, events=[CUT_IN])
    run = acc.simulate(PAPER, scenario, np.linspace(0, 60, 6001))
    assert run.time[np.isfinite(run.speed[:, 3]).argmax()] == pytest.approx(9, abs=0.011)
    compared = acc.compare({"paper": PAPER}, scenario).runs["paper"]
    assert compared.time[np.isfinite(compared.speed[:, 3]).argmax()] == pytest.approx(5, abs=0.021)
    entry = acc.Measure("entry", lambda m: m.time, "min")
    found = acc.amplification(PAPER, scenario, horizon=60, measures=[entry])
    np.testing.assert_allclose(found.measures["entry"], [-4, -4, 5], atol=1e-6)
    np.testing.assert_allclose(found.min_gap, np.nanmin(run.gap, axis=0), atol=0.03)
    drawn = acc.monte_carlo(PAPER, scenario, 1, horizon=60, measures=[entry])
    np.testing.assert_allclose(drawn.measures["entry"][0], [-4, -4, 5], atol=1e-6)


def test_tune_warns_when_the_followers_have_stopped_following():
    faster = acc.SpeedProfile([0, 5, 60, 65], [22, 27, 27, 22])
    with pytest.warns(UserWarning, match="left behind.*v-star 27"):
        best = acc.tune(PAPER, faster, 2, starts=1, steps=1)
    assert best.gamma < 0.1 and best.left_behind


def test_a_list_of_scenarios_must_agree_on_the_vehicles():
    scenarios = [acc.Scenario(leader=WAVE, vehicles=x) for x in (3, 4)]
    with pytest.raises(ValueError, match="same number of vehicles"):
        acc.amplification(LAW, scenarios)
    with pytest.raises(ValueError, match="from read_recording"):
        acc.Scenario.from_recording("drive.csv")


def test_a_recording_gives_its_settings_with_their_origins():
    found = DRIVE.settings(L=4.0)
    assert found["v_star"].value == round(float(np.median(DRIVE.speed)), 2)
    assert found["L"] == (4.0, "given")
    assert found["lam"].value == pytest.approx(4 + 1.8 * found["v_star"].value, abs=0.01)


def test_a_wrapper_that_moves_the_steady_spacing_starts_there():
    class Cautious(acc.AbstractWrapper):
        law: acc.AbstractController

        def inner_view(self, view):
            return dataclasses.replace(view, spacing_ahead=view.spacing_ahead - 5)

        def acceleration(self, view):
            return self.inner(view)

    assert acc.equilibrium(Cautious(PAPER), 2).spacing[0] == pytest.approx(40, abs=0.01)


@pytest.mark.slow
def test_a_vehicle_that_has_left_is_not_the_last_one():
    law, scenario = acc.LinearACC(), acc.Scenario(None, 80, WAVE, [acc.CutOut(1, 3)], vehicles=3)
    gamma = pytest.approx(float(acc.amplification(law, WAVE, 2, horizon=80).gamma[0]), rel=2e-3)
    found = acc.amplification(law, scenario)
    assert found.last_gamma == gamma and found.last_vehicle == 2 and not acc.report(found).passed
    assert acc.compare({"linear": law}, scenario).summary()["amplification"].iloc[0] == gamma
    assert acc.share_sweep(law, law, [0], scenario).gamma[0] == gamma
    best = acc.tune(law, scenario, bounds={"k_speed": (0.05, 1)}, starts=1, steps=1)
    assert best.start_objective == gamma and best.gamma == best.objective
