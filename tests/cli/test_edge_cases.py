"""Commands one step away from their defaults."""

import json
from pathlib import Path

import numpy as np
import pytest

import acc_jax as acc

COASTING = """
import acc_jax as acc


class Coasting(acc.AbstractController):
    L: float = 5.0

    def acceleration(self, view):
        return 0.0
"""


def test_given_ranges_need_no_steady_state(cli):
    Path("coasting.py").write_text(COASTING)
    flags = "--spacing 12,30 --speed 20,30 --vehicles 2 --samples 50 --horizon 2 --out a --json"
    found = cli("montecarlo", "--controller", "coasting.py:Coasting", *flags.split()).json
    starts = acc.monte_carlo(acc.IDM(), acc.UniformPlatoons(2, (12, 30), (20, 30)), 50).initial
    closed = starts.spacing[:, 0] - 2 * np.diff(starts.speed)[:, 0] <= 5
    assert found["collisions"] == closed.sum() > 0


RING = "ring --base linear --controller idm --shares 0,0.5 --vehicles 6 --circumference 180"


def test_a_switch_past_the_horizon_is_refused(cli):
    refused = cli(*RING.split(), "--horizon", 40, "--switch-on", 40)
    assert refused.exit_code == 2 and "before the horizon of 40 s" in refused.stderr


@pytest.mark.slow
def test_the_switch_comes_when_it_is_asked_for_and_its_cars_are_placed_by_the_seed(cli):
    def switch(*flags):
        return cli(*RING.split(), "--horizon", 40, "--json", *flags).json["switch_on"]

    assert switch()["time"] == 20 and (even := switch("--switch-on", 10))["time"] == 10
    assert switch("--switch-on", 10, "--seed", 1)["speed_std_after"] != even["speed_std_after"]


@pytest.mark.slow
def test_compare_names_every_law_that_collides_and_tells_of_the_ramp(cli):
    time = np.arange(0, 30.0, 0.5)
    np.savetxt(
        "slow.csv",
        np.c_[time, 5 + np.sin(time)],
        delimiter=",",
        header="time_s,speed_m_s",
        comments="",
    )
    laws = "--controller bidirectional --controller pseudo-relativistic --v-star 25 --v-max 30"
    flags = f"slow.csv {laws} --braking-limit 0.2 --vehicles 2 --out a"
    shown = cli("compare", *flags.split()).stdout
    assert "both collide" in shown and shown.count("before the recording starts") == 2
    for law in json.loads(Path("a/record.json").read_text())["results"]["controllers"].values():
        assert law["collided_on_ramp"] and law["min_gap"] == 0
        assert law["peak_acceleration"] is None and law["jerk"] is None


def test_samples_that_are_all_one_run_are_told_of():
    with pytest.warns(UserWarning, match="one run repeated"):
        acc.monte_carlo(acc.IDM(), 2, 3, leader=acc.Sinusoid(20, 1, 1), horizon=1.0)


FORKING = """
import multiprocessing
import acc_jax as acc

def gamma(vehicles):
    return float(acc.amplification(acc.IDM(), acc.Sinusoid(20, 1, 1), vehicles).speed[-1])

first = gamma(2)
with multiprocessing.get_context("fork").Pool(1) as pool:
    try:
        pool.apply_async(gamma, (3,)).get(60)
    except RuntimeError as error:
        print(error)
"""


@pytest.mark.slow
def test_a_forked_worker_is_told_to_use_spawn(python):
    assert 'get_context("spawn")' in python("-c", FORKING).communicate()[0]
