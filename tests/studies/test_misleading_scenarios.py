"""A run that misses part of its scenario says so, and a report says what was run."""

import subprocess
import sys

import numpy as np
import pytest

import acc_jax as acc
from acc_jax._core._notices import collecting
from acc_jax.scenarios._cautions import tell_of_late_events, tell_of_short_default
from acc_jax.scenarios._recorded_leaders import RampedProfile

LAW = acc.LinearACC(k_gap=0.3, k_speed=0.6, time_gap=1.2)
WAVE = acc.Sinusoid(20, -2, 0.3)
LATE_BRAKING = acc.SpeedProfile([0, 90, 94, 120], [25, 25, 1, 1])
VARY = {"time_gap": (1.1, 1.3)}
SEARCH = {"pieces": 3, "starts": 2, "steps": 3}


def behind_the_wave(*events):
    return acc.Scenario(None, 40, WAVE, events, vehicles=3)


def test_only_a_speed_that_still_changes_makes_a_default_horizon_short():
    with pytest.warns(UserWarning, match="changes until 94 s"):
        tell_of_short_default(LATE_BRAKING, 60, "horizon=")
    for leader, horizon in ((LATE_BRAKING, 100), (WAVE, 1), (None, 1)):
        tell_of_short_default(leader, horizon, "horizon=")


def test_the_ramp_before_a_recording_can_make_an_event_late():
    tell_of_late_events((acc.CutOut(60, 2),), WAVE, 60)
    with pytest.warns(UserWarning, match="CutOut at 55 s never happens.* 50 s after the start"):
        tell_of_late_events((acc.CutOut(55, 2),), RampedProfile([0, 10], [30, 20], 10), 60)


@pytest.mark.slow
def test_a_default_horizon_warns_and_the_same_horizon_by_choice_does_not(cli):
    with pytest.warns(UserWarning, match="default horizon of 60 s"):
        assert acc.monte_carlo(LAW, 3, 8, leader=LATE_BRAKING, vary=VARY).end_time[0] == 60
    acc.monte_carlo(LAW, 3, 8, leader=LATE_BRAKING, vary=VARY, horizon=60)
    rows = np.c_[np.arange(121), LATE_BRAKING(np.arange(121.0))]
    np.savetxt("late.csv", rows, delimiter=",", header="time_s,speed_m_s", comments="")
    flags = "montecarlo late.csv --controller linear --vehicles 3 --samples 8 --vary time_gap=1,2"
    for more, warns in (("", True), ("--horizon 60", False)):
        findings = cli(*f"{flags} {more} --json".split()).json["findings"]
        assert ("short_horizon" in [x["code"] for x in findings]) == warns


@pytest.mark.slow
def test_an_event_past_the_horizon_warns_and_does_not_change_which_vehicle_is_last():
    late = behind_the_wave(acc.CutOut(80, 3))
    with pytest.warns(UserWarning, match="CutOut at 80 s never happens"):
        swept = acc.share_sweep(LAW, LAW, [0], late)
    with pytest.warns(UserWarning, match="never happens|had not settled"):
        found = acc.amplification(LAW, late)
    with pytest.warns(UserWarning, match="CutOut at 80 s never happens"):
        assert acc.worst_case(LAW, late, objective="speed", **SEARCH).confirmed
    assert found.last_vehicle == 3
    assert swept.gamma[0] == pytest.approx(float(found.gamma[1]), rel=1e-3)
    with pytest.warns(UserWarning, match="CutOut at 50 s never happens"):
        acc.monte_carlo(LAW, late, 8, vary={"events.0.time": (10, 50)})
    acc.monte_carlo(LAW, late, 8, vary={"events.0.time": (10, 30)})


@pytest.mark.slow
def test_every_study_gives_the_overlap_of_a_cut_in_that_does_not_fit():
    scenario, said = behind_the_wave(acc.CutIn(5, 3, None, 19, 100)), "where it does not fit"
    with pytest.warns(UserWarning, match=said):
        run = acc.simulate(LAW, scenario)
    overlap = pytest.approx(float(run.gap[-1, -1]), abs=1e-3)
    assert run.gap[-1, -1] < -70 and said in acc.report(run).findings[0].sentence
    with pytest.warns(UserWarning, match=said):
        swept = acc.share_sweep(LAW, LAW, [0], scenario)
    with pytest.warns(UserWarning, match="did not fit"):
        assert acc.amplification(LAW, scenario).min_gap.min() == overlap
    assert swept.min_gap[0] == overlap
    report = acc.report(swept)
    assert "at 5 s a vehicle cuts in 100 m ahead of vehicle 3, at 19 m/s" in report.text()
    assert report.figures["shares"].get_suptitle().startswith("LinearACC mixed in with")
    worst = acc.worst_case(LAW, scenario, **SEARCH)
    assert worst.confirmed and worst.value < -60 and said in worst.message


@pytest.mark.slow
def test_with_no_follower_left_the_search_and_its_replay_agree_and_warn():
    scenario = behind_the_wave(acc.CutOut(5, 2), acc.CutOut(6, 3))
    with pytest.warns(UserWarning, match="Every follower"), collecting() as heard:
        acc.share_sweep(LAW, LAW, [0], scenario)
        assert len(heard) == 1
        heard.clear()
        assert acc.worst_case(LAW, scenario, objective="speed", **SEARCH).confirmed
    assert [x.code for x in heard] == ["no_follower_left"]


@pytest.mark.slow
def test_speeds_that_cross_at_the_horizon_have_not_settled():
    starts = acc.UniformPlatoons(2, (29, 31), (19, 21))
    time = np.arange(20, 30, 0.01)
    run = acc.simulate(LAW, acc.equilibrium(LAW, 2, 20.0), time, leader=WAVE)
    crossing = time[np.argmin(np.ptp(run.speed, axis=1))]
    assert acc.monte_carlo(LAW, starts, 8, leader=WAVE, horizon=crossing).unsettled == 8
    ripple = acc.Sinusoid(20, -0.05, 0.3)
    assert acc.monte_carlo(LAW, starts, 8, leader=ripple, horizon=40).unsettled == 0


@pytest.mark.slow
def test_a_report_names_the_events_and_the_draws_and_no_value_that_was_redrawn():
    vary = VARY | {"events.0.gap": (4, 100)}
    found = acc.monte_carlo(LAW, behind_the_wave(acc.CutIn(5, 3, None, 19, 8)), 8, vary=vary)
    text = acc.report(found).text()
    assert "Of 8 runs," in text and "random start" not in text and "does not fit" in text
    assert "time_gap drawn at random" in text and "k_gap = 0.3" in text
    assert "Each run draws time_gap from 1.1 to 1.3, events.0.gap from 4 to 100." in text
    assert "at 5 s a vehicle cuts in a random gap ahead of vehicle 3, at 19 m/s" in text


@pytest.mark.slow
def test_a_speed_that_the_leader_replaces_drives_nothing():
    starts, options = acc.UniformPlatoons(2, (20, 40), (18, 22)), {"leader": WAVE, "horizon": 5}
    risk = acc.collision_probability(LAW, starts, 1000, min_gap=15, **options)
    plain = acc.monte_carlo(LAW, starts, 64, **options)
    assert set(risk.drivers["input"]) == set(plain.drivers()["input"]) == {"spacing_2", "speed_2"}
    assert "Each run draws spacing from 20 to 40, speed from 18 to 22." in acc.report(risk).text()


@pytest.mark.slow
def test_a_log_of_both_streams_has_each_warning_once(tmp_path):
    flags = ["simulate", "--vehicles", "2", "--horizon", "1", "--cut-out", "5,2", "--out"]
    command = [sys.executable, "-m", "acc_jax", *flags, tmp_path / "out"]
    log = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=True)
    assert log.stdout.count(b"never happens") == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*still improving")
def test_a_fit_on_a_bound_advises_the_argument_that_keeps_the_other_parameters_free():
    run = acc.simulate(LAW, acc.equilibrium(LAW, 2, 20.0), np.arange(0, 30, 0.5), leader=WAVE)
    drive = acc.Recording(run.time, run.speed, run.gap, (1, 2), ("", ""))
    fit = acc.calibrate(LAW, drive, 2, extra_bounds={"time_gap": (0.5, 0.8)}, starts=2)
    assert len(fit.parameters) > 1 and "(extra_bounds= in Python)" in acc.report(fit).text()
