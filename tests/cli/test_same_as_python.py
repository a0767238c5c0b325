"""A command and its Python call choose the same defaults, and no flag is dropped in silence."""

import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from tests.cli.test_pinned_json import write_drive


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "call"),
    [
        ("", lambda: acc.simulate()),
        (
            "--vehicles 3 --seed 4 --horizon 2 --time-step 0.5",
            lambda: acc.simulate(None, acc.Scenario(vehicles=3), seed=4, horizon=2, time_step=0.5),
        ),
        ("--omega 0.5", lambda: acc.simulate(leader=acc.Sinusoid(30, -2.5, 0.5))),
        ("drive.csv", lambda: acc.simulate(leader=acc.read_recording("drive.csv"))),
    ],
)
def test_simulate_chooses_the_law_the_start_and_the_times_of_its_command(cli, flags, call):
    write_drive("drive.csv")
    printed, found = cli("simulate", *flags.split(), "--json").json, acc.report(call()).results
    for key in ("final_spacing", "final_speed", "min_speed"):
        assert_allclose(found[key], printed[key], rtol=1e-9)


@pytest.mark.slow
def test_calibrate_chooses_the_law_and_the_bounds_of_its_command(cli):
    write_drive("drive.csv")
    flags = "drive.csv --follower 2 --starts 1 --lag-and-delay --set delay=0 --bound lag=0,1"
    printed = cli("calibrate", *flags.split(), "--json").json
    found = acc.calibrate(
        None,
        acc.read_recording("drive.csv"),
        2,
        extra_bounds={"delay": None, "lag": (0, 1)},
        lag_and_delay=True,
        starts=1,
    )
    assert set(found.parameters) == {"k_gap", "time_gap", "standstill_gap", "k_speed", "lag"}
    for name, (value,) in found.parameters.items():
        assert value == pytest.approx(printed[name])


@pytest.mark.parametrize("to", ["c", pytest.param("fmu", marks=pytest.mark.slow)])
def test_the_report_of_an_export_is_what_its_command_prints(cli, to):
    done = cli("export", "--to", to, "--format", "svg", "--json")
    assert "--format has no effect" in done.stderr
    paths = (acc.export_c if to == "c" else acc.export_fmu)(None, ".")
    report = acc.report(paths)
    for key in report.results.keys() - {"findings"}:
        assert report.results[key] == done.json[key]
    assert [x.code for x in report.findings] == ["exported", "spacing"]
    assert (report.save("saved") / done.json["files"][0]).exists()
    plain = tuple(map(Path, done.json["files"])) if to == "c" else Path("bidirectional.fmu")
    assert paths == plain == pickle.loads(pickle.dumps(paths)) and repr(paths) == repr(plain)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("assess --controller linear --v-star 25", "--v-star does not apply to the driving tests"),
        (
            "macro ring --cells 100 --moments 2 --platoons 40,80 --scheme upwind --backend xla",
            "scheme and backend does not apply to the comparison with platoons",
        ),
        ("simulate --omega 0.5 --horizon 1 --seed 3", "seed has no effect"),
    ],
)
def test_a_flag_that_does_not_apply_gets_a_warning(cli, line, warning):
    done = cli(*line.split(), "--json")
    assert done.exit_code == 0 and warning in done.stderr


def test_the_report_of_a_recording_takes_the_v_star_of_inspect(cli):
    write_drive("drive.csv")
    drive = acc.read_recording("drive.csv")
    found = acc.report(drive, v_star=19.0).results
    assert found["amplification"] == pytest.approx([2.2 / 2, 2.4 / 2], abs=1e-3)
    printed = cli("inspect", "drive.csv", "--v-star", 19, "--json").json
    assert printed["amplification"] == found["amplification"]
    with pytest.raises(ValueError, match="must be finite and zero or more"):
        acc.report(drive, v_star=-1.0)
    with pytest.raises(ValueError, match="report of a Recording alone"):
        acc.report(acc.string_stability(acc.IDM(), 10.0), v_star=19.0)
