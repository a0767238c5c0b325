import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import acc_jax as acc

TIME = np.arange(201) / 10


def ramps(rows=slice(None), blank=(), **options):
    """Straight lines, on which bridging is exact. `blank` holds (column, first row, last row)."""
    frame = pd.DataFrame(
        {"time_s": 500 + TIME, "v1_mps": 10 + TIME, "v2_mps": 9 + TIME / 2, "gap_m": 20 + TIME}
    )
    for column, first, last in blank:
        frame.loc[first:last, column] = np.nan
    return acc.read_recording(frame.iloc[rows], **options)


def test_a_short_dropout_is_bridged_reported_and_left_blank_in_the_arrays():
    rec = ramps(blank=[("v1_mps", 50, 69)])
    assert np.isnan(rec.speed[50:70, 0]).all()
    assert_allclose(rec.leader().speed, 10 + TIME)
    assert_allclose(rec.pair(2), [TIME, 10 + TIME, 9 + TIME / 2, 20 + TIME], atol=1e-12)
    assert "1 short dropout, of up to 2 s, at vehicle 1" in rec.notes[-1]
    (dropout,) = rec.dropouts().itertuples()
    assert_allclose([dropout.start, dropout.end, dropout.seconds], [4.9, 7, 2])


def test_a_long_dropout_splits_the_run_and_a_window_chooses_the_other_part():
    rec = ramps(blank=[("v1_mps", 50, 70)])
    assert "4.9 to 7.1 s (vehicle 1)" in rec.notes[-1]
    with pytest.warns(UserWarning, match="Only 7.1 to 20 s of 20 s .* another stretch: 0 to 4.9 s"):
        leader = rec.leader()
    assert_allclose(leader.time, TIME[:130], atol=1e-12)
    assert_allclose(leader.speed, 10 + TIME[71:])
    with pytest.warns(UserWarning):
        assert rec.unbroken().origin == pytest.approx(507.1)
    early = rec.window(0, 4.9)
    assert not any("ropout" in note for note in early.notes)
    assert_allclose(early.leader().speed, 10 + TIME[:50])
    assert len(ramps(blank=[("v1_mps", 50, 70)], max_dropout=3).leader().time) == 201


def test_missing_rows_are_a_dropout_too():
    rec = ramps(np.r_[0:120, 170:201])
    with pytest.warns(UserWarning, match="Only 0 to 11.9 s"):
        assert len(rec.pair(2).time) == 120
    line = acc.plot.recording(rec, acc.plot.figure()[1]).lines[0]
    assert np.flatnonzero(np.isnan(line.get_ydata())).tolist() == [120]


def test_the_corners_of_a_hand_written_profile_are_no_dropouts(read):
    rec = read("time_s,speed_m_s\n0,30\n10,0\n20,0\n30,30\n600,30\n")
    assert rec.notes == ()
    assert_array_equal(rec.leader().time, [0, 10, 20, 30, 600])


def test_a_blank_first_row_keeps_the_leaders_clock_and_starts_no_fit():
    rec = ramps(blank=[("v1_mps", 0, 0)])
    assert_allclose(rec.leader().speed[:3], [10.1, 10.1, 10.2])
    assert_allclose([series[0] for series in rec.pair(2)], [0, 10.1, 9.05, 20.1])


def test_a_dropout_in_the_gap_limits_the_pair_but_not_the_leader():
    rec = ramps(blank=[("gap_m", 150, 200)])
    assert len(rec.leader().time) == 201
    with pytest.warns(UserWarning, match="Only 0 to 14.9 s"):
        assert_allclose(rec.pair(2).gap, 20 + TIME[:150])


def test_amplification_is_about_the_cruising_speed_which_a_dip_does_not_move():
    dip = np.exp(-(((TIME - 10) / 1.5) ** 2))
    speeds = {f"v{car}_mps": 20 - depth * dip for car, depth in enumerate([4, 6, 2], 1)}
    rec = acc.read_recording(pd.DataFrame({"time_s": TIME, **speeds}))
    assert_allclose(rec.amplification(), [1.5, 0.5], rtol=1e-4)
    assert_allclose(rec.amplification(v_star=19), [5 / 3, 1 / 3])


def test_a_steady_leader_has_no_amplification(read):
    with pytest.raises(ValueError, match="nothing to amplify"):
        read("t,v1_mps,v2_mps\n0,5,5\n1,5,6\n").amplification()


def test_its_frame_reads_back():
    rec = ramps(blank=[("v2_mps", 3, 4)])
    again = acc.read_recording(rec.to_frame())
    for name in ("time", "speed", "gap", "vehicles"):
        assert_array_equal(getattr(again, name), getattr(rec, name))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (
            lambda: ramps().pair(1),
            "behind the front one, but it is 1; these vehicles have a gap: 2",
        ),
        (lambda: ramps(blank=[("gap_m", 0, 200)]).pair(2), "the recording has no gaps"),
        (lambda: ramps().window(30, 40), "0 to 20 s, but 30 to 40 s holds 0"),
        (lambda: ramps().amplification(-1), "v_star must be"),
        (lambda: ramps(blank=[("v1_mps", 0, 99)]).window(0, 5).leader(), "no stretch"),
        (lambda: ramps(max_dropout=-1), "--max-dropout"),
        (lambda: ramps(window=5), "window must be"),
        (lambda: ramps(cars=[1, 1]), "each car once"),
        (lambda: ramps(front=7), "--front .* among the vehicles 1, 2"),
        (lambda: ramps(lane=1), "no lanes"),
        (lambda: ramps(run=1), "only one run"),
        (lambda: acc.read_recording([1, 2]), "a path or a pandas frame"),
        (lambda: acc.read_recording("absent.csv"), "absent.csv cannot be read"),
    ],
)
def test_refusals(ask, message):
    with pytest.raises(ValueError, match=message):
        ask()
