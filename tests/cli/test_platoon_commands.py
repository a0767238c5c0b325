import json
import shlex
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from tests.cases import REFERENCE


@pytest.mark.slow
def test_tune_with_no_arguments_meets_the_reference_and_its_record_repeats_it(cli):
    printed = cli("tune", "--verbose").stdout
    assert "Feasible; active: eps at its upper bound, min_spacing." in printed
    folder = Path("results/tune-1")
    assert {"tuning.png", "monte_carlo.png", "factors.csv", "history.csv", "samples.csv"} < {
        path.name for path in folder.iterdir()
    }
    record = json.loads((folder / "record.json").read_text())
    results = record["results"]
    assert_allclose(results["objective"], REFERENCE["tuning"][0]["best"]["objective"], rtol=1e-2)
    assert printed.startswith("Use mu = ") and results["warnings"] == [
        "on_bound",
        "fails_in_real_car",
    ]
    answer = ["use", "achieves", "real_costs", "guaranteed", "not_tested"]
    assert [x["code"] for x in results["findings"][:5]] == answer
    assert "fail" not in [x["severity"] for x in results["findings"]]
    real = results["real_car"]
    assert not real["survives"] and real["feasible"] and real["objective"] <= 0.36
    car = acc.load_controller(folder / "car.json")
    assert (car.lag, car.spacing_noise, car.period, car.limits.braking) == (0.3, 0.1, 0.05, 8)
    assert acc.load_controller(folder / "controller-real.json").eps == real["parameters"]["eps"]
    assert results["monte_carlo"]["harsh_share"] > 0.99
    assert results["feasible"] and np.min(results["after"]["min_spacing"]) >= 45
    assert [results["monte_carlo"][n] for n in ("samples", "violations", "failures")] == [
        4096,
        0,
        0,
    ]
    assert acc.load_controller(folder / "controller.json").mu == results["mu"]
    assert record["inputs"]["seed"] == 0 and "jax" in record["versions"]
    assert cli(*record["arguments"], "--json").json == results | {
        "out": str(Path("results/tune-2"))
    }


@pytest.mark.slow
def test_tune_behind_a_recording_that_the_test_makes(cli):
    time = np.arange(0, 40, 0.5)
    dips = {
        f"speed{n + 1}_m_s": 10 - (2 + n) * np.exp(-((time - 15 - n) ** 2) / 8) for n in range(5)
    }
    pd.DataFrame({"time_s": time, **dips}).to_csv("run.csv", index=False)
    done = cli(
        "tune",
        "run.csv",
        "--lam",
        25,
        "--samples",
        64,
        "--starts",
        2,
        "--out",
        "out",
        "--verbose",
        "--no-compensate",
    )
    assert "the leader's median speed" in done.stdout and "γ measured" in done.stdout
    record = json.loads(Path("out/record.json").read_text())
    assert record["inputs"]["settings"]["lam"] == {"value": 25, "origin": "given"}
    assert_allclose(record["results"]["measured"], [1.5, 2, 2.5, 3], rtol=1e-2)
    assert record["results"]["feasible"] and record["results"]["objective"] < 1
    assert Path("out/speeds.png").stat().st_size > 10_000


@pytest.mark.slow
def test_tune_damps_the_wave_that_real_cars_amplified(cli, data):
    found = cli("tune", data / "openacc" / "dynamic_part23.csv", "--json").json
    assert found["feasible"] and found["objective"] < 0.1 < 1.5 < found["measured"][-1]
    assert found["monte_carlo"]["violations"] == 0
    assert found["real_car"]["feasible"] and found["real_car"]["gamma"] <= 0.05


@pytest.mark.slow
def test_an_impossible_floor_is_a_result_that_names_it(cli):
    done = cli("tune", "--min-spacing", 60, "--omega", 0.25, "--samples", 8, "--json")
    assert done.json["feasible"] is False and "min_spacing = 60 m cannot be kept" in done.stderr


def test_amplify(cli):
    found = cli("amplify", "--json", "--out", "out").json
    assert_allclose(
        found["speed"], [case["speed"] for case in REFERENCE["amplification"][:4]], rtol=2e-3
    )
    assert pd.read_csv("out/factors.csv")["leader"].iloc[-1] == "1 rad/s"
    short = cli("amplify", "--horizon", 5)
    assert "NOT settled" in short.stdout and "had not settled" in short.stderr


@pytest.mark.slow
def test_the_worst_sample_replays(cli):
    found = cli("montecarlo", "--samples", 100, "--mu", 0.7, "--json", "--out", "a folder").json
    script = Path("a folder/replay_worst.sh").read_text()
    replay = shlex.split(script.replace('$(dirname "$0")', "a folder"))[1:]
    assert replay.pop() == "$@"
    run = cli(*replay, "--time-step", 0.015, "--json").json
    assert_allclose(min(run["min_spacing"][1:]), found["min_spacing"], atol=2e-3)


def test_simulate_behind_a_sinusoid(cli):
    done = cli("simulate", "--omega", 0.25, "--horizon", 40, "--out", "out")
    run = pd.read_csv("out/run.csv")
    assert_allclose(run["spacing"].min(), 51.750596, atol=1e-3)
    assert run["time"].iloc[-1] == 40 and "51.75" in done.stdout


@pytest.mark.slow
def test_earlier_results_and_other_files_are_kept(cli):
    Path("out").mkdir()
    Path("out/run.csv").write_text("mine")
    assert "exists already" in cli("simulate", "--horizon", 1, "--out", "out").stderr
    assert Path("out/run.csv").read_text() == "mine"
    again = cli("simulate", "--horizon", 2, "--out", "out/run-1")
    assert again.exit_code == 2 and "--overwrite" in again.stderr
    assert cli("simulate", "--horizon", 2, "--out", "out/run-1", "--overwrite").exit_code == 0
    assert pd.read_csv("out/run-1/run.csv")["time"].max() == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("tune --mu 0", "mu must be positive, but it is 0."),
        ("tune --mu nan", "mu must be finite"),
        ("tune --lam 5", "lam must be above L = 5.1"),
        ("tune --v-star 35", "v_star must be below v_max = 35"),
        ("tune --amplitude 9", "(5.2)"),
        ("tune missing.csv", "missing.csv"),
        ("tune --bound mu", "NAME=LOW,HIGH"),
        ("tune --samples 999999999999", "samples must be from 1"),
        ("tune --spacing 1,2", "(2.7)"),
        ("tune --out file/folder", "cannot be written"),
        ("tune --controller nothing", "neither a file nor one of"),
        ("tune --controller file", "not valid JSON"),
        ("amplify --vehicles 1", "vehicles must be from 2"),
        ("amplify --omega fast", "--omega must be numbers"),
        ("amplify --window 1,2", "need a recording"),
        ("simulate --spacing 4 --speed 30,30", "(2.7)"),
        ("simulate --spacing 9,9 --speed 30,30", "spacing must have the shape"),
        ("simulate --spacing 9", "go together"),
        ("simulate --time-step 1e-9", "number of rows"),
        ("montecarlo --resume", "--resume needs --out"),
        ("montecarlo --hosts 2", "go together"),
        ("montecarlo --device abacus", "no 'abacus' device"),
    ],
)
def test_a_mistake_gets_one_sentence_and_leaves_nothing(cli, arguments, message):
    Path("file").write_text("text")
    done = cli(*arguments.split())
    assert done.exit_code == 2 and done.stdout == ""
    assert done.stderr.splitlines()[-1].startswith("Error: ") and message in done.stderr
    assert list(Path().iterdir()) == [Path("file")]


@pytest.mark.slow
def test_ctrl_c_leaves_no_file(python, tmp_path):
    # A shell's background job ignores Ctrl-C, and so would its child.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    running = python("-m", "acc_jax", "tune", "--out", "out")
    signal.signal(signal.SIGINT, handler)
    assert running.stderr.readline() == "Tuning and checking...\n"
    running.send_signal(signal.SIGINT)
    assert "Traceback" not in running.communicate()[1]
    assert running.returncode == 130 and not (tmp_path / "out").exists()


def test_help_does_not_import_jax(python):
    imported = python("-X", "importtime", "-m", "acc_jax", "tune", "--help").communicate()[1]
    modules = {line.rpartition("|")[2].strip() for line in imported.splitlines()}
    assert "typer" in modules and not modules & {"jax", "numpy", "pandas", "matplotlib"}
