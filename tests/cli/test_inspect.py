import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "cars.csv"
    path.write_text(
        "Vehicle_order,[bold]$x^$\x1b[2J,B,C\nTime,Speed1,Speed3\n"
        "5,10,10\n6,10,\n7,8,10\n8,10,7\n9,10,10\n"
    )
    return path


def test_json_and_files(cli, file, tmp_path):
    result = cli("inspect", file, "--json", "--out", "out")
    found = result.json
    assert (found["rows"], found["duration"], found["vehicles"]) == (5, 4, [1, 3])
    assert_allclose(found["speed_std"], [0.8, np.std([10, 10, 7, 10])])
    assert (found["v_star"], found["amplification"]) == (10, [1.5])
    assert found["dropouts"][0]["bridged"] is True
    assert "no speed for 2" in result.stderr
    assert (tmp_path / "out" / "speeds.png").read_bytes().startswith(b"\x89PNG")
    again = acc.read_recording(tmp_path / "out" / "recording.csv")
    assert_allclose(again.speed, acc.read_recording(file).speed)
    record = json.loads((tmp_path / "out" / "record.json").read_text())
    assert record["inputs"]["files"][0]["notes"] == found["notes"]


def test_the_tables_show_a_files_text_as_text(cli, file):
    shown = cli("inspect", file).stdout
    assert "Format: OpenACC" in shown and "[bold]$x^$" in shown and "\x1b" not in shown
    assert "Dropouts" in shown


def test_flags_reach_the_reader(cli, tmp_path):
    (tmp_path / "t.csv").write_text("a;b;c\n0;36;72\n1000;36;72\n2000;36;54\n3000;0;0\n")
    flags = "--column time=a --column speed=c --column speed=b --speed-unit km/h --time-unit ms"
    found = cli("inspect", "t.csv", *flags.split(), "--window", "1,2", "--json").json
    assert (found["rows"], found["origin"]) == (2, 1)
    assert_allclose(found["speed_mean"], [17.5, 10])


def test_a_steady_leader_is_shown_without_factors(cli, tmp_path):
    (tmp_path / "t.csv").write_text("t,v1_mps,v2_mps\n0,5,5\n1,5,6\n")
    result = cli("inspect", "t.csv", "--json")
    assert result.json["amplification"] == [None] and "nothing to amplify" in result.stderr


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ([], "set --speed-unit"),
        (["--speed-unit", "furlongs"], "one of km/h, mph, ft/s, m/s"),
        (["--column", "speed"], "ROLE=NAME"),
        (["--window", "3"], "--window must be 2 numbers"),
    ],
)
def test_a_mistake_is_one_sentence(cli, tmp_path, flags, phrase):
    (tmp_path / "t.csv").write_text("time,speed\n0,50\n1,51\n")
    result = cli("inspect", "t.csv", *flags)
    assert result.exit_code == 2 and phrase in result.stderr and result.stderr.count("\n") == 1
    assert not (tmp_path / "results").exists()


def test_it_does_not_import_jax(python, file):
    process = python("-X", "importtime", "-m", "acc_jax", "inspect", file)
    imported = {line.rpartition("|")[2].strip() for line in process.communicate()[1].splitlines()}
    assert process.returncode == 0 and "pandas" in imported and "jax" not in imported
