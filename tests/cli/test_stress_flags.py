"""The flags of `stress`, on one linear ACC, against closed forms and SciPy."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.linear_car import linear_follower

pytestmark = pytest.mark.slow

SMALL = "--controller linear --vehicles 2 --map-size 2 --resolution 0.5"
LIMITS = "--leader-braking 0.5 --leader-acceleration 0.25"
SEARCH = f"{LIMITS} --horizon 10 --pieces 2 --duration 8 --starts 3"
TIMES = np.linspace(0, 60, 6001)


def stress(cli, flags):
    done = cli("stress", *f"{SMALL} {flags} --json".split())
    assert done.exit_code == 0, done.stderr
    return done.json


def slopes(worst):
    return np.diff(worst["speed"]) / np.diff(worst["time"])


def test_cruise_and_slower_by_set_when_a_car_with_no_brakes_hits_the_car_that_cut_in(cli):
    """The car that cuts in leaves half of the steady gap, which is 2 m + 1.1 s × the speed."""
    found = stress(
        cli, "--braking-limit 1e-9 --scenario cut-in --cruise 18 --slower-by 4 --worst none"
    )
    assert found["margins"]["lag"]["cause"] == "collision"
    assert found["margins"]["lag"]["time"] == pytest.approx(0.5 * (2 + 1.1 * 18) / 4, abs=1e-3)
    assert found["worst_case"] is None and not Path(found["out"], "worst_leader.csv").exists()


def test_the_worst_leader_for_the_spacing_brakes_as_hard_as_it_may(cli):
    worst = stress(cli, SEARCH)["worst_case"]
    assert_allclose(slopes(worst), [-0.5, -0.5], rtol=1e-6)
    gap, _, _ = linear_follower(TIMES, np.interp(TIMES, worst["time"], worst["speed"]))
    assert worst["value"] == pytest.approx(5.1 + gap.min(), abs=1e-3)


def test_a_leader_that_may_not_drop_below_its_first_speed_accelerates_as_hard_as_it_may(cli):
    """The follower then overshoots, and is still fast when the leader slows again."""
    worst = stress(cli, f"{SEARCH} --leader-speed 30,35")["worst_case"]
    assert_allclose(slopes(worst), [0.25, -0.25], rtol=1e-6)


def test_worst_gamma_looks_for_a_leader_whose_wave_grows_more(cli):
    def gamma(ahead):
        return np.abs(linear_follower(TIMES, ahead)[1] - 30).max() / np.abs(ahead - 30).max()

    worst = stress(cli, f"{SEARCH} --worst gamma")["worst_case"]
    found = gamma(np.interp(TIMES, worst["time"], worst["speed"]))
    assert worst["value"] == pytest.approx(found, rel=1e-3)
    worst_for_the_spacing = np.interp(TIMES, [0, 8], [30, 26])
    assert found > 1.2 * gamma(worst_for_the_spacing)
