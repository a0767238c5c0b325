"""What the commands say first, and the page that they write."""

import json
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import acc_jax as acc

QUICK = "--no-real-car", "--samples", 16, "--starts", 2, "--steps", 6
HOSTILE = "<img src=x onerror=alert(1)>"


def town_cycle(name="town.csv"):
    time, speed = [0, 10, 25, 70, 85, 100, 108, 160, 170], [0, 0, 20, 20, 0, 0, 6, 6, 0]
    seconds = np.arange(171)
    pd.DataFrame({"cycSecs": seconds, "cycMps": np.interp(seconds, time, speed)}).to_csv(
        name, index=False
    )
    return name


@pytest.mark.slow
def test_left_behind_is_no_damping_and_the_advice_works(cli):
    printed = cli("tune", town_cycle(), *QUICK, "--out", "first").stdout
    first = json.loads(Path("first/record.json").read_text())["results"]
    assert "left_behind" in first["warnings"] and "damps the wave" not in printed
    assert printed.startswith("In an ideal car") and first["real_car"] is None
    flags = re.search(r"a command takes (.*)", printed)[1].split()
    second = cli("tune", "town.csv", *QUICK, *flags, "--json").json
    assert "left_behind" not in second["warnings"]
    assert second["costs"]["after"]["max_gap"] < 0.1 * first["costs"]["after"]["max_gap"]

    # Each row of the set speeds is what amplify gives, with its origins stated truly.
    row = first["set_speed"][-1]
    again = "amplify", "town.csv", "--controller", "first/controller.json"
    assert cli(*again, "--v-star", row["v_star"], "--json").json["speed"][0][-1] == pytest.approx(
        row["gamma"]
    )
    assert re.search(
        r"v\* \(m/s\) +[\d.]+ +given", cli(*again, "--v-star", row["v_star"], "--verbose").stdout
    )


@pytest.mark.slow
def test_the_advice_works_on_the_urban_cycle(cli, data):
    first = cli("tune", data / "cycles" / "udds.csv", *QUICK, "--json").json
    assert {"left_behind", "harsh"} <= set(first["warnings"])
    flags = re.search(r"a command takes (.*)", "\n".join(first["verdict"]))[1].split()
    second = cli("tune", data / "cycles" / "udds.csv", *QUICK, *flags, "--json").json
    assert "left_behind" not in second["warnings"] and second["costs"]["after"]["max_gap"] < 60


@pytest.mark.slow
def test_an_objective_of_ones_own_and_a_platoon_that_amplifies(cli):
    Path("mine.py").write_text("def cost(found):\n    return found.fuel.mean() + found.speed[-1]\n")
    law = "--controller", "linear", "--bound", "k_gap=0.2,0.3", "--min-spacing", 6, "--omega", 0.3
    found = cli("tune", *law, "--objective", "mine.py:cost", *QUICK, "--json").json
    after = found["after"]
    assert found["objective"] == pytest.approx(np.mean(after["fuel"]) + after["speed"][0][-1])
    assert "amplifies" in found["warnings"]


def test_a_collision_comes_first_and_ends_the_run(cli):
    start = "--spacing", "12,30", "--speed", "10,30,30"
    done = cli(
        "simulate",
        "--controller",
        "linear",
        *start,
        "--out",
        "run",
        "--format",
        "svg",
        "--format",
        "pdf",
    )
    assert done.stdout.startswith("COLLISION: vehicle 2")
    last = pd.read_csv("run/run.csv").tail(3)
    assert last["time"].max() == pytest.approx(0.379, abs=1e-3) and last["gap"].min() < 1e-9
    assert {path.name for path in Path("run").glob("run.*")} == {"run.csv", "run.svg", "run.pdf"}


def test_a_plot_ends_at_a_collision():
    with pytest.warns(UserWarning):
        run = acc.simulate(
            acc.LinearACC(), acc.Platoon([12, 30], [10, 30, 30]), np.linspace(0, 9, 91)
        )
    ax = acc.plot.accelerations(run, acc.plot.figure()[1])
    assert max(np.max(line.get_xdata()) for line in ax.lines) == run.collision_time


@pytest.mark.slow
def test_the_map_shows_a_collision_that_follows_speeding():
    law = acc.Bidirectional(2, 2, 30, 35, acc.CubicPotential(5.1, 61))
    scenario = acc.Scenario.behind(law, acc.Sinusoid(30, -2.5, 0.25), 5)
    found = acc.safety_map(law, scenario, {"lag": [0.1, 1.0], "delay": [0.1, 0.5]})
    margin = acc.margins(acc.Imperfect(law, lag=1.0), scenario, {"delay": (0.01, 0.5)})["delay"]
    time = np.linspace(0, float(scenario.horizon), 4001)

    def run(**car):
        return acc.simulate(
            acc.Imperfect(law, **car), scenario.initial, time, leader=scenario.leader
        )

    with pytest.warns(UserWarning, match="ran into"):
        crash = run(lag=1.0, delay=0.5)
    assert (
        margin.cause == "speeding" and crash.speed.max() > 35 and found.verdict[1, 1] == "collision"
    )
    peak = float(abs(run(lag=1.0, delay=margin.safe).acceleration).max())
    assert margin.peak_acceleration == pytest.approx(peak, rel=0.01)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href", "onerror")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def page(cli):
    Path(name := town_cycle(f"{HOSTILE}.csv")).touch()
    assert (
        cli("compare", name, "--controller", "idm", "--out", "out", "--format", "svg").exit_code
        == 0
    )
    return Path("out/report.html").resolve()


def test_the_page_stands_alone_and_keeps_text_as_text(page):
    found = Page(page.read_text(encoding="utf-8"))
    assert "script" not in found.tags and {"table", "img"} <= found.tags
    assert all(link.startswith("data:image/png;base64,iVBOR") for link in found.links)
    assert f"acc-jax compare '{HOSTILE}.csv' --controller idm" in found.text


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_page_in_a_browser(page, tmp_path):
    browser = ["chromium", "--headless", "--no-sandbox", f"--user-data-dir={tmp_path / 'profile'}"]
    shown = subprocess.run(
        [*browser, "--dump-dom", page.as_uri()], capture_output=True, text=True, timeout=120
    )
    found = Page(shown.stdout)
    assert HOSTILE in found.text and len(found.links) == 1
    subprocess.run(
        [*browser, "--print-to-pdf=page.pdf", page.as_uri()], capture_output=True, timeout=120
    )
    assert b"/Image" in Path("page.pdf").read_bytes()


@pytest.mark.slow
def test_assess_and_tradeoff(cli):
    laws = "--controller", "idm", "--controller", "linear"
    done = cli("assess", *laws, "--out", "card")
    assert done.stdout.startswith("idm passes 14 of 15") and "certifies nothing" in done.stdout
    assert len(pd.read_csv("card/scorecard.csv")) == 30
    front = cli("tradeoff", "--map-size", 5, "--points", 3, "--out", "front", "--json").json[
        "front"
    ]
    assert acc.load_controller("front/controller-2.json").mu == front["mu"][1]
    assert all(Path(folder, "report.html").exists() for folder in ("card", "front"))


def test_results_are_short_tables_in_a_notebook():
    found = acc.compare({HOSTILE: acc.IDM()}, acc.SpeedProfile([0, 5, 10], [15, 9, 15]), horizon=30)
    wave = acc.amplification(acc.IDM(), acc.Sinusoid(20, -1, np.linspace(0.2, 1, 40)), 3)
    starts = acc.monte_carlo(acc.IDM(), acc.UniformPlatoons(3, (30, 40), (10, 20)), 8)
    for result in (found, wave, starts):
        shown = result._repr_html_()
        assert 3 < shown.count("<tr") < 30 and "img" not in Page(shown).tags


@pytest.mark.slow
def test_a_car_that_rings_is_not_called_feasible(cli):
    car = "--delay", 0.2, "--spread", "lag=0.1,0.5", "--iso-limits", "--no-compensate"
    printed = cli("tune", *car, "--samples", 16, "--steps", 8, "--starts", 3, "--out", "out").stdout
    assert "No gains were found that survive" in printed and "Feasible" not in printed
    assert not Path("out/controller-real.json").exists()


@pytest.mark.slow
def test_a_real_car_that_cannot_be_run_loses_no_result(cli, monkeypatch):
    def fail(*arguments, **options):
        raise acc.SolverError("It gave up.")

    for name in ("real_car", "posed_trial"):
        monkeypatch.setattr(f"acc_jax.workflows._real_car_step.{name}", fail)
    done = cli("tune", *QUICK[1:], "--json")
    assert done.json["real_car"] is None and "in a real car: It gave up." in done.stderr
