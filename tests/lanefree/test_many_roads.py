"""Monte Carlo, tuning and the density sweep on the road without lanes."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from acc_jax import lanefree
from tests.lanefree.plain import by_scipy, plain

LAW = lanefree.Controller()


@pytest.mark.parametrize(
    ("backend", "vehicles", "drawing"),
    [
        ("native", 4, {"span": 30}),
        pytest.param("xla", 4, {"span": 30}, marks=pytest.mark.slow),
        pytest.param(
            "native",
            3,
            {"span": 60, "periodic": True, "set_speed": (24, 33)},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_extremes_are_those_of_a_dense_solution(backend, vehicles, drawing):
    starts, times = lanefree.random_traffic(LAW, vehicles, 9, **drawing), np.linspace(0, 6, 6001)
    found = lanefree.monte_carlo(LAW, starts, horizon=6, backend=backend)
    assert found.backend == backend and not found.violated.any()
    assert ("energy" in found.breaches) == (starts.set_speed is None)
    worst = int(found.peak_across.argmax())
    states, field = by_scipy(LAW, starts[worst], times), plain(LAW, starts[worst])
    seen = [field(*x) for x in states]
    velocity = np.array([x[0][:2] for x in seen])
    peaks = np.abs(np.gradient(velocity, times, axis=0, edge_order=2)).max(axis=(0, 2))
    assert_allclose([found.peak_along[worst], found.peak_across[worst]], peaks, rtol=0.01)
    assert found.min_distance[worst] == pytest.approx(min(x[3].min() for x in seen), abs=1e-3)
    assert found.edge_clearance[worst] == pytest.approx(7.2 - abs(states[:, 1]).max(), abs=1e-4)
    assert_allclose(found.final.y[worst], states[-1, 1], atol=1e-3)


def test_a_barrier_too_weak_for_round_off_is_found_to_fail():
    road = lanefree.Traffic([0, -10, 100, 200], 0, 0, [20, 34, 30, 30])
    found = lanefree.monte_carlo(lanefree.Controller(strength=1e-30), road)
    assert [name for name, x in found.breaches.items() if x[0]] == ["distance"]
    assert found.violation_bound() == 1 and not acc.report(found).passed


@pytest.mark.slow
def test_a_lone_vehicle_is_tuned_to_its_closed_form():
    # Its speed relaxes at k = μ + v_max·ε/(2·v*·(v_max − v*)), and 4·k is its peak acceleration.
    alone, rest = lanefree.Traffic([0], 0, 0, 26), 35 * 0.2 / (2 * 30 * 5)
    best = lanefree.tune(LAW, alone, max_acceleration=2, bounds={"mu": (0.02, 2)})
    assert best.feasible and best.parameters["mu"] == pytest.approx(0.5 - rest, rel=2e-3)
    assert best.after.settling_time[0] == pytest.approx(np.log(4 / 0.5) / 0.5, rel=0.01)
    assert not lanefree.tune(LAW, alone, max_acceleration=0.1, bounds={"mu": (0.02, 2)}).feasible


@pytest.mark.slow
def test_each_job_of_the_command(cli):
    two = ["lanefree", "--vehicles", "2", "--json"]
    swept = cli(*two, "--densities", "10,40", "--horizon", "400").json
    assert swept["flow"] == pytest.approx([10 * 108, 40 * 108], rel=1e-4)
    flags = ["--periodic", "60", "--set-speeds", "25,32", "--seed", "3", "--set", "mu=0.2"]
    assert cli(*two, *flags, "--samples", "64").json["violations"] == 0
    tuned = cli(*two, "--tune", "--max-acceleration", "3", "--samples", "4").json
    assert (
        tuned["feasible"] and max(tuned["after"]["peak_along"], tuned["after"]["peak_across"]) <= 3
    )
    cli(*two, *flags, "--horizon", "5", "--out", "one")
    assert {"paths.gif", "paths.png", "report.html"} <= {x.name for x in Path("one").iterdir()}
    assert "at most 40 a km" in cli(*two, "--densities", "50").stderr
