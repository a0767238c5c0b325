"""`acc.report` gives in Python what the commands print and write."""

import json
import re
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import acc_jax as acc

WAVE = acc.Sinusoid(20, -2, 0.5)
STARTS = acc.UniformPlatoons(3, (30, 40), (18, 22))


def codes(report, severity):
    return [x.code for x in report.findings if x.severity == severity]


def test_a_report_has_the_files_and_the_numbers_of_the_command(cli):
    done = cli(
        "amplify", "--controller", "idm", "--omega", 0.5, "--vehicles", 3, "--json", "--out", "a"
    )
    law = json.loads(Path("a/record.json").read_bytes())["inputs"]["controller"]
    saved = {"format": "acc-jax controller", "version": 2, "controller": law}
    Path("idm.json").write_text(json.dumps(saved))
    idm = acc.load_controller("idm.json")
    report = acc.report(acc.amplification(idm, acc.Sinusoid(30, -2.5, 0.5), 3))
    folder = report.save("b")
    assert {x.name for x in folder.iterdir()} == {x.name for x in Path("a").iterdir()}
    assert report.results | {"out": "a"} == done.json
    assert (folder / "factors.csv").read_text() == Path("a/factors.csv").read_text()
    assert [x["sentence"] for x in done.json["findings"]] == [x.sentence for x in report.findings]
    with pytest.raises(ValueError, match="overwrite=True"):
        report.save("b")


def test_the_text_the_page_and_the_findings_agree_and_a_silenced_warning_is_still_there():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = acc.amplification(acc.LinearACC(k_speed=0.05), WAVE, 3, horizon=20)
    report = acc.report(found)
    assert report.passed is False and codes(report, "fail") == ["amplifies"]
    assert codes(report, "warning") == ["unsettled"]
    assert report.findings[0].numbers["gamma"] == found.gamma[-1]
    page = report._repr_html_()
    assert all(x.sentence in str(report) for x in report.findings)
    assert (
        "Fail, with 1 warning" in page and '<p class="warning"><b>Warning:</b> At t = 20 s' in page
    )
    assert page.count("<img") == len(report.figures) == 1 and "<html" not in page
    np.testing.assert_array_equal(next(iter(report.tables.values()))["γ"], found.gamma)


def test_a_law_that_guarantees_nothing_has_no_column_for_that():
    close = acc.Measure("<b>close</b>", lambda m: m.gap < 28, unit="s")
    report = acc.report(acc.monte_carlo(acc.IDM(), STARTS, 64, horizon=5, measures=[close]))
    assert "uarantee" not in report.text(verbose=True) and report.passed
    assert set(report.figures) == {"monte_carlo", "drivers"}
    assert "&lt;b&gt;close" in report._repr_html_()


@pytest.mark.slow
def test_a_saved_script_replays_a_sample_behind_a_recording_from_python(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    time = np.arange(0, 20.1, 0.5)
    drive = acc.Recording(time, 18 + np.sin(time / 3)[:, None], np.zeros((41, 0)), (1,), ("",))
    scenario = acc.Scenario.from_recording(drive, 3, events=[acc.CutIn(5, 3, acc.IDM(), 16, 8)])
    found = acc.monte_carlo(acc.LinearACC(), scenario, 8, horizon=20, vary={"time_gap": (1, 2)})
    script = (acc.report(found).save("a folder") / "replay_worst.sh").read_text()
    Path("a folder/run.sh").write_text(script.replace("acc-jax", f"{sys.executable} -m acc_jax", 1))
    monkeypatch.setenv("PYTHONPATH", str(Path(acc.__file__).parents[1]))
    done = subprocess.run(["sh", "a folder/run.sh", "--json"], capture_output=True, check=True)
    replayed = min(filter(None, json.loads(done.stdout)["min_gap"]))
    assert replayed == pytest.approx(found.min_gap[found.worst], abs=0.02)


def small_results():
    law, stop = acc.IDM(), acc.Scenario.emergency_stop(acc.IDM(), 2, speed=20)
    search = {"bounds": {"a": (0.5, 2.0)}, "steps": 2}
    near = acc.Measure("near", lambda m: m.gap < 24, unit="s")
    ring = acc.ring(law, 4, 90)
    grid = acc.macro.Grid(-1, 8, 50)
    model, density, speed = acc.macro.example_3()
    return {
        "run": lambda: acc.simulate(law, ring, np.arange(5.0)),
        "run under jit": lambda: jax.jit(lambda x: acc.simulate(law, x, np.arange(5.0)))(ring),
        "sweep": lambda: acc.amplification(
            law, acc.Sinusoid(20, [[-1], [-2]], [0.3, 0.5]), 3, measures=[near]
        ),
        "compare": lambda: acc.compare({"a": law}, WAVE, 2, horizon=20, measures=[near]),
        "compare on a ring": lambda: acc.compare({"a": law}, ring, horizon=20),
        "risk": lambda: acc.collision_probability(law, STARTS, 4000, horizon=3, event=near),
        "shares": lambda: acc.share_sweep(
            law, acc.LinearACC(), [0, 1], 3, np.arange(20.0), leader=WAVE
        ),
        "shares on a ring": lambda: acc.share_sweep(law, law, [0, 1], ring, np.arange(20.0)),
        "margins": lambda: acc.margins(
            law, [stop, stop], {"delay": (0.1, 3)}, points=4, resolution=1
        ),
        "map": lambda: acc.safety_map(law, stop, {"lag": [0, 1], "delay": [0, 2]}),
        "worst": lambda: acc.worst_case(law, 2, speed=20, starts=1, steps=2, pieces=2),
        "assess": lambda: acc.assess(law),
        "tune": lambda: acc.tune(law, WAVE, 3, starts=1, objective=near, **search),
        "tune on a ring": lambda: acc.tune(law, ring, starts=1, horizon=10, **search),
        "real car": lambda: acc.real_car(law, WAVE, 2, lags=[0.2], **search),
        "tradeoff": lambda: acc.tradeoff(law, WAVE, 2, points=2, map_size=3, **search),
        "flow": lambda: acc.macro.solve(model, grid, density(grid.x), speed(grid.x), [0, 1.0]),
    }


@pytest.mark.slow
@pytest.mark.parametrize("kind", small_results())
def test_the_result_of_every_study_has_a_report(kind, tmp_path):
    report = acc.report(small_results()[kind]())
    folder = report.save(tmp_path / "out", formats=["svg"])
    record = json.loads((folder / "record.json").read_text("utf-8"))
    assert record["results"] == report.results and report.findings
    assert {f"{stem}.svg" for stem in report.figures} < set(record["files"])
    lines = report.text(verbose=True).splitlines()
    assert all("Python" in x for x in lines if re.search(r"--[a-z]", x))
    assert len(report.text().splitlines()) <= 45 and "nan" not in report.text().split()


def test_advice_that_names_a_flag_names_the_argument_in_python_too():
    table = pd.DataFrame({"time (s)": range(4), "speed1 (m/s)": [0, 9, 9, 9], "speed2 (m/s)": 9})
    text = acc.report(acc.read_recording(table.assign(spacing2=30))).text(verbose=True)
    assert "--window (window= in Python)" in text and "(car_length= in Python)" in text
    assert not re.search(r"--[a-z-]+(?![a-z-]| \(\w+= in Python)", text)


def test_one_sample_is_singular():
    text = acc.report(acc.monte_carlo(acc.IDM(), STARTS, 1, horizon=5)).text(verbose=True)
    assert "Of 1 random start, none collides." in text and "1 platoon of 3" in text


def test_each_measure_of_a_platoon_has_a_column_with_its_unit():
    found = acc.amplification(acc.IDM(), WAVE, 3, measures=["fuel", "max_gap"])
    table = acc.report(found).tables["The measures of the platoon"]
    assert [x.rpartition(" ")[2] for x in table.columns[2:]] == ["(g/km)", "(m)"]


def test_what_has_no_report_is_refused():
    found = acc.amplification(acc.IDM(), WAVE, 3)
    with pytest.raises(ValueError, match="a report of its own"):
        acc.report([found])
    with pytest.raises(ValueError, match="would write factors"):
        acc.report(found, found)


@pytest.mark.slow
def test_recommend_is_the_command(cli):
    small = {"vehicles": 3, "starts": 2, "steps": 4, "samples": 16}
    done = cli("tune", *(f"--{name}={x}" for name, x in small.items()), "--json", "--out", "a")
    found = acc.recommend(**small)
    report = acc.report(found)
    assert report.results | {"out": "a"} == done.json
    assert list(found.warnings) == done.json["warnings"] and "fails_in_real_car" in found.warnings
    folder = report.save("b")
    assert {x.name for x in folder.iterdir()} == {x.name for x in Path("a").iterdir()}
    assert acc.load_controller("b/controller.json").mu == found.controller.mu
    assert len(str(report).splitlines()) <= 40 < len(report.text(verbose=True).splitlines())


def test_verbose_prints_the_tables_that_the_page_has(cli):
    flags = "amplify", "--controller", "idm", "--omega", "0.5,1", "--vehicles", 3
    short, whole = cli(*flags).stdout, cli(*flags, "--verbose").stdout
    assert "Behind 0.5 rad/s (settled" in whole and "Behind 0.5 rad/s (settled" not in short
    assert "Behind 0.5 rad/s (settled" in Path("results/amplify-1/report.html").read_text("utf-8")
