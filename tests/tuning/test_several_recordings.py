"""Tuning behind several recordings, on their mean, and judged behind held-out ones."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import acc_jax as acc
from tests.linear_car import linear_follower

pytestmark = pytest.mark.filterwarnings("ignore:.*(ran out of steps|skipped)")


def write_dip(path, speed, seconds):
    time = np.arange(0, seconds, 0.5)
    rows = np.c_[time, speed - 0.15 * speed * np.exp(-((time - 12) ** 2) / 8)]
    np.savetxt(path, rows, "%.5f", ",", header="time_s,speed_m_s", comments="")


def test_the_mean_over_the_leaders_and_held_out_leaders_in_any_tuning():
    waves, other = acc.Sinusoid(20, 1, [0.3, 0.9]), {"slow": acc.Sinusoid(20, 3, 0.2)}
    options = {"bounds": {"time_gap": (1, 2)}, "starts": 1, "max_spacing": 50, "horizon": 40}
    best = acc.tune(acc.LinearACC(), waves, 2, over="mean", held_out=other, **options)
    assert (
        best.objective == pytest.approx(best.after.last_gamma.mean())
        and best.objective < best.gamma
    )
    with pytest.warns(UserWarning, match="had not settled"):
        unseen = acc.amplification(best.controller, other["slow"], 2, horizon=40)
    after = best.held_out.iloc[-1]
    assert after["objective"] == pytest.approx(float(unseen.gamma[0]), rel=1e-6)
    assert (after["stage"], after["leader"], after["feasible"]) == ("after", "slow", False)
    assert "fails_held_out" in [x.code for x in acc.report(best).findings]


def test_a_folder_is_read_but_for_what_is_no_recording(tmp_path):
    write_dip(tmp_path / "a.csv", 10, 30)
    (tmp_path / "notes.txt").write_text("We drove on a Tuesday.")
    with pytest.warns(UserWarning, match="skipped.*notes.txt"):
        assert list(acc.read_recordings(tmp_path)) == ["a.csv"]
    with pytest.raises(ValueError, match="notes.txt"):
        acc.read_recordings([tmp_path / "a.csv", tmp_path / "notes.txt"])


@pytest.mark.slow
def test_each_recording_has_its_own_settings_and_floor(cli):
    Path("drives").mkdir()
    for name, *shape in (("drives/a.csv", 10, 30), ("drives/b.csv", 25, 40), ("c.csv", 18, 35)):
        write_dip(name, *shape)
    flags = "--vehicles 3 --starts 2 --steps 6 --samples 4 --no-real-car --over mean --json"
    found = cli("tune", "drives", "--held-out", "c.csv", *flags.split()).json
    gammas = [*np.array(found["after"]["speed"])[:, -1], found["held_out"][-1]["objective"]]
    least = np.min(found["after"]["min_spacing"], axis=1)
    for at, drive in enumerate(acc.read_recordings(["drives", "c.csv"]).values()):
        own = {name: x.value for name, x in drive.settings().items()}
        potential = acc.CubicPotential(own["L"], own["lam"])
        law = acc.Bidirectional(found["mu"], found["eps"], own["v_star"], own["v_max"], potential)
        alone = acc.amplification(law, acc.Scenario.from_recording(drive, 3))
        assert gammas[at] == pytest.approx(float(alone.last_gamma), rel=1e-4)
        assert at == 2 or least[at] >= own["min_spacing"]
    assert found["objective"] == pytest.approx(np.mean(gammas[:2]))


def write_pair(path, speed, time_gap):
    """A linear ACC with a standstill gap of 2 m, as SciPy drives it."""
    time = np.arange(0, 40, 0.2)
    ahead = speed + np.sin(0.4 * time) ** 3
    gap, own, _ = linear_follower(time, ahead, time_gap, k_speed=0.5)
    header = "time_s,speed1_m_s,speed2_m_s,gap2_m"
    np.savetxt(path, np.c_[time, ahead, own, gap], "%.6f", ",", header=header, comments="")


@pytest.mark.slow
def test_a_fit_to_each_file_and_one_to_them_all(cli):
    Path("drives").mkdir()
    write_pair("drives/a.csv", 10, 1.0)
    write_pair("drives/b.csv", 25, 1.6)
    each = cli("calibrate", "drives", "--starts", "2", "--json", "--out", "each").json["recordings"]
    assert [x["time_gap"] for x in each.values()] == pytest.approx([1.0, 1.6], rel=1e-3)
    assert acc.load_controller("each/2-controller.json").time_gap == each["b.csv"]["time_gap"]
    # No one law is both cars, so an error is left.
    both = cli("calibrate", "drives", "--pooled", "--hold-out", "0.3", "--json", "--out", "o").json
    assert both["gap_rmse"] > 0.1 > max(x["gap_rmse"] for x in each.values())
    traces = pd.read_csv("o/traces.csv").query("part == 'fitted'")
    assert set(traces["recording"]) == {"a.csv", "b.csv"}
    assert both["gap_rmse"] == pytest.approx(((traces.fitted_gap - traces.gap) ** 2).mean() ** 0.5)
    write_pair("drives/b.csv", 25, 1.0)
    same = acc.calibrate(None, acc.read_recordings("drives"), pooled=True, starts=2).controller
    assert (same.time_gap, same.standstill_gap) == pytest.approx((1.0, 2.0), rel=1e-3)


@pytest.mark.slow
def test_a_comparison_behind_several_files_is_that_behind_each(cli):
    write_pair("a.csv", 10, 1.0)
    write_dip("b.csv", 25, 30)
    laws = ["--controller", "bidirectional", "--controller", "idm", "--vehicles", "2", "--json"]
    both = cli("compare", "a.csv", "b.csv", *laws, "--out", "out").json
    for name, found in both["recordings"].items():
        assert found["controllers"] == cli("compare", name, *laws).json["controllers"]
    assert len(pd.read_csv("out/summary.csv")) == 5 and Path("out/2-comparison.png").exists()
