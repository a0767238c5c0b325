"""`design`, against a dense grid of closed forms."""

from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest

import acc_jax as acc
from tests.cli.test_pinned_json import write_drive
from tests.linear_car import linear_follower

WAVE = {"mean": 20, "amplitude": 1, "omega": 0.5}
BOUNDS = {"time_gap": [0.5, 3], "k_speed": [0.05, 1]}


def designed(scenarios, goal, car=None, law=None, **options):
    content = {"vehicles": 2, "car": car or {}, "scenario": scenarios, "design": goal}
    return acc.design(law or acc.LinearACC(), acc.load_requirements(content), **options)


@pytest.mark.slow
def test_no_point_of_a_dense_grid_beats_the_design():
    scenarios = [
        {"sinusoid": WAVE, "horizon": 60, "require": ["peak_acceleration <= 0.46"]},
        {"speeds": [20]},
    ]
    best = designed(scenarios, {"minimise": "max_gap", "bounds": BOUNDS}, {"lag": [0.1, 0.3]})
    times, z = np.linspace(0, 60, 601), 1j * np.geomspace(1e-3, 10, 400)

    def widest(time_gap, k_speed):
        gaps = []
        for lag in (0.1, 0.3):
            loop = z * z * (1 + lag * z) + 0.23 + (k_speed + 0.23 * time_gap) * z
            if np.abs((0.23 + k_speed * z) / loop).max() > 1 + 1e-12:
                return np.inf
            leader = 20 + np.sin(0.5 * times)
            gap, _, push = linear_follower(times, leader, time_gap, k_speed=k_speed, lag=lag)
            gaps.append(gap.max() if np.abs(push).max() <= 0.46 else np.inf)
        return max(gaps)

    grid = min(widest(h, k) for h in np.linspace(0.8, 1.6, 33) for k in np.linspace(0.4, 1, 21))
    assert best.passes and best.objective <= grid * 1.003 < np.inf
    assert widest(**best.parameters) == pytest.approx(best.objective, rel=1e-3)
    assert best.controller.time_gap == best.parameters["time_gap"]


@pytest.mark.slow
def test_it_names_the_requirements_that_conflict_and_no_other():
    # SciPy finds γ down to 0.64 within the bounds, but only at the longest time gaps.
    require = ["gamma <= 0.7", "max_gap <= 35", "peak_acceleration <= 3"]
    best = designed([{"name": "w", "sinusoid": WAVE, "require": require}], {"bounds": BOUNDS})
    assert not best.passes and set(best.conflicts) == {"w: gamma <= 0.7", "w: max_gap <= 35"}
    report = acc.report(best)
    assert not report.passed and "It misses" in report.findings[1].sentence
    alone = designed(
        [{"name": "w", "sinusoid": WAVE, "require": ["max_gap <= 5"]}], {"bounds": BOUNDS}
    )
    assert alone.conflicts == ["w: max_gap <= 5"] and "even this alone" in alone.message


@pytest.mark.slow
def test_a_worse_car_inside_the_range_joins_the_search():
    scenario = {"sinusoid": WAVE | {"omega": 0.9}, "require": ["gamma <= 1"]}
    goal = {"minimise": "max_gap", "bounds": {"time_gap": [0.5, 3]}}
    best = designed([scenario], goal, {"lag": [0.2, 2.2]}, acc.LinearACC(0.2, 0.6, 1.0))
    assert best.passes and best.rounds > 1


@pytest.mark.slow
def test_a_held_out_recording_decides_the_answer_and_is_never_tuned_on(cli):
    write_drive("drive.csv")
    Path("fast.csv").write_text("time_s,speed_m_s\n0,30\n10,31\n20,30\n")
    text = (
        "vehicles = 2\n[[scenario]]\nrecordings = 'drive.csv'\nheld_out = 'fast.csv'\n"
        "stretches = 20\nrequire = 'max_gap <= 45'\n"
        "[design]\nminimise = 'gamma'\nover = 'mean'\n"
        "bounds = { time_gap = [1, 3], k_speed = [1, 1] }"
    )
    Path("r.toml").write_text(text)
    done = cli("design", "r.toml", "--strict", "--json", "--out", "out")
    tuned_on, held_out = (x for x in done.json["rows"] if x["requirement"] == "max_gap <= 45")
    assert done.exit_code == 3 and "not the held-out" in done.json["message"]
    assert 44.5 < tuned_on["value"] <= 45 < held_out["value"]
    assert (
        acc.load_controller("out/controller.json").time_gap == done.json["parameters"]["time_gap"]
    )


@pytest.mark.slow
def test_it_tunes_the_weights_of_a_network_under_a_fail_safe():
    class Network(acc.AbstractController):
        net: eqx.nn.MLP
        L: float = 5.0

        def acceleration(self, view):
            error, rate = view.spacing_ahead - 35.0, view.speed_ahead - view.speed
            inputs = jax.numpy.stack([0.1 * error, rate])
            return 0.1 * error + 0.4 * rate + self.net(inputs) - self.net(0 * inputs)

    net = eqx.nn.MLP(2, "scalar", 3, 1, jax.numpy.tanh, key=jax.random.key(0))
    scenario = {"sinusoid": WAVE, "horizon": 30, "require": ["min_gap >= 27"]}
    goal = {"minimise": "gamma", "bounds": {"net": [-2, 2]}, "steps": 12}
    with pytest.warns(UserWarning, match="ran out of steps"):
        best = designed([scenario], goal, {"lag": 0.2, "period": 0.1}, Network(net), fail_safe=True)
    assert best.passes and best.objective < 0.8 * best.start_objective
    assert isinstance(best.controller, acc.FailSafe) and best.parameters["net"].size == 13


@pytest.mark.slow
def test_the_example_ends_in_a_yes(cli):
    cli("check", "--example")
    assert cli("design", "requirements.toml", "--json").json["passes"]


@pytest.mark.slow
def test_the_stretches_reach_the_end_of_a_recording(tmp_path):
    # Only the last 10 s are fast enough to break the limit, and no whole stretch is left for them.
    time = np.arange(51.0)
    rows = np.c_[time, 20 + np.sin(0.3 * time) + np.interp(time, [41, 46], [0, 5])]
    np.savetxt(tmp_path / "d.csv", rows, "%.4f", ",", header="time_s,speed_m_s", comments="")
    scenario = {"recordings": str(tmp_path / "d.csv"), "stretches": 20, "require": "max_gap <= 45"}
    goal = {"minimise": "discomfort", "bounds": {"time_gap": [1, 3]}}
    best = designed([scenario], goal, law=acc.LinearACC(k_speed=0.6))
    assert best.passes and best.rounds == 1
