import numpy as np
import pytest

import acc_jax as acc
from acc_jax.studies._share_sweep import _place


def test_the_ring_starts_at_the_steady_speed_with_one_car_out_of_place():
    start = acc.ring(acc.IDM(), 22, 230.0, nudge=0.5)
    speed, gap = float(start.speed[0]), 230 / 22 - 5
    assert (2 + 1.5 * speed) / np.sqrt(1 - (speed / 30) ** 4) == pytest.approx(gap, rel=1e-12)
    np.testing.assert_allclose(start.spacing - 230 / 22, [0.5, *[0] * 20, -0.5], atol=1e-12)


def test_cars_are_spread_evenly_or_at_random():
    shares = np.array([0, 0.1, 0.26, 1])
    even, random = _place(shares, 40, None, 1)[0], _place(shares, 40, 3, 1)[0]
    assert even.sum(axis=1).tolist() == random.sum(axis=1).tolist() == [0, 4, 10, 40]
    assert set(np.diff(np.flatnonzero(even[2]))) == {4}
    assert (random[1] <= random[2]).all()


@pytest.mark.slow
def test_idm_cars_stop_and_go_until_bidirectional_ones_join(cli, tmp_path):
    size = "--vehicles", 22, "--circumference", 260, "--nudge", 3, "--horizon", 560
    found = cli("ring", *size, "--shares", "0,0.1", "--out", "out", "--json").json
    switch = found["switch_on"]
    assert switch["speed_std_after"] < 0.5 * switch["speed_std_before"]
    assert found["base_string_stable"] is False
    assert found["outcome"] == ["stop-and-go", "smooth"]
    assert found["cars"] == [0, 2]
    assert found["min_speed"][0] == 0
    steady = float(acc.ring(acc.IDM(), 22, 260.0).speed[0])
    assert found["flow"][0] < found["flow"][1] == pytest.approx(3600 * steady * 22 / 260, rel=1e-4)
    assert (tmp_path / "out" / "time_space.png").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--shares", "0,20"), "shares must be from 0 to 1"),
        (("--circumference", 200), "above vehicles × L"),
        (("--circumference", 260), "cannot move"),
        (("--nudge", 10), "less than the gap"),
    ],
)
def test_mistakes_get_one_sentence(cli, flags, message):
    result = cli("ring", *flags)
    assert result.exit_code == 2
    assert message in result.stderr
