"""The flags of a law, a car and a road, each against a closed form for what `simulate` writes."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from PIL import Image

pytestmark = pytest.mark.slow

# The front car holds its speed, and the car behind asks for `demand`.
PAIR = "--controller linear --spacing 60 --speed 20,20"
K_GAP, K_SPEED, TIME_GAP = 0.23, 0.07, 1.1


def demand(spacing, speed):
    return K_GAP * (spacing - 7.0 - TIME_GAP * speed) + K_SPEED * (20.0 - speed)


def simulated(cli, flags):
    """run.csv, with a row for each time and a column for each quantity and vehicle."""
    done = cli("simulate", *flags.split(), "--json")
    assert done.exit_code == 0, done.stderr
    return pd.read_csv(Path(done.json["out"], "run.csv")).pivot(index="time", columns="vehicle")


def follower(cli, flags):
    return simulated(cli, f"{PAIR} {flags}").xs(2, axis=1, level="vehicle")


def readings(cli, flags):
    """The follower in the middle of each of 600 spells of 0.1 s, for which a draw lasts."""
    return follower(cli, f"--horizon 60 --time-step 0.05 {flags}").iloc[1::2]


def test_eps_v_max_and_length_enter_the_papers_law(cli):
    """(2.1) at time 0. The follower's force is within ε of 0, where g(F) is a parabola."""
    mu, v_star, lam, eps, v_max, length = 0.5, 30.0, 20.0, 3.0, 33.0, 8.0
    flags = f"--mu {mu} --v-star {v_star} --lam {lam} --eps {eps} --v-max {v_max} --length {length}"
    first = simulated(cli, f"{flags} --spacing 18 --speed 28,32 --horizon 1").iloc[0]
    depth, gap = lam - 18, 18 - length
    force = np.array([1, -1]) * (3 * depth**2 / gap + depth**3 / gap**2)
    smooth = np.array([force[0] + eps / 2, (force[1] + eps) ** 2 / (2 * eps)])
    gain = mu + v_max * smooth / (v_star * (v_max - v_star)) - force / v_star
    assert_allclose(first["acceleration"], force - gain * (np.array([28, 32]) - v_star), rtol=1e-9)


def test_period_holds_each_demand_until_the_next_sample(cli):
    car = follower(cli, "--period 0.5 --horizon 4").iloc[::5]
    spacing, speed, expected = 60.0, 20.0, []
    for _ in range(9):
        expected.append((spacing, speed))
        held = demand(spacing, speed)
        spacing, speed = spacing + 0.5 * (20 - speed) - held * 0.5**2 / 2, speed + 0.5 * held
    assert_allclose(car[["spacing", "speed"]], expected, atol=1e-6, rtol=0)


def test_the_acceleration_rises_at_the_jerk_limit_to_the_acceleration_limit(cli):
    car = follower(cli, "--acceleration-limit 1.2 --jerk-limit 0.8 --horizon 4")
    assert demand(car["spacing"], car["speed"]).min() > 1.2
    assert_allclose(car["acceleration"], np.minimum(0.8 * car.index, 1.2), atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("flags", "deviation"),
    [
        ("--spacing-noise 0.4", 0.4 * K_GAP),
        # The car's own speed and the speed ahead each have an error of their own.
        ("--speed-noise 0.1", 0.1 * np.hypot(K_GAP * TIME_GAP + K_SPEED, K_SPEED)),
    ],
)
def test_noise_reaches_the_acceleration_through_the_laws_gains(cli, flags, deviation):
    car = readings(cli, flags)
    error = car["acceleration"] - demand(car["spacing"], car["speed"])
    # Both tolerances are three standard errors.
    assert error.std() == pytest.approx(deviation, rel=3 / np.sqrt(2 * len(car)))
    assert abs(error.mean()) < 3 * deviation / np.sqrt(len(car))


def test_the_noise_seed_repeats_the_noise_and_another_seed_draws_it_anew(cli):
    cars = (readings(cli, f"--spacing-noise 0.4 --noise-seed {seed}") for seed in (1, 1, 2))
    first, again, other = (x["acceleration"] - demand(x["spacing"], x["speed"]) for x in cars)
    assert first.equals(again)
    assert abs(first.corr(other)) < 3 / np.sqrt(len(first))


def test_dropout_is_the_share_of_the_time_in_which_the_law_acts_on_an_old_reading(cli):
    car = readings(cli, "--dropout 0.3")
    is_old = ~np.isclose(car["acceleration"], demand(car["spacing"], car["speed"]), 0, 1e-10)
    assert is_old.mean() == pytest.approx(0.3, abs=3 * np.sqrt(0.3 * 0.7 / len(car)))


def test_after_a_cut_out_the_car_behind_follows_the_next_car_ahead(cli):
    """All three cars are steady, 29 m apart, until the middle car leaves."""
    run = simulated(
        cli, "--controller linear --spacing 29,29 --speed 20,20,20 --cut-out 0.95,2 --horizon 2"
    )
    assert (run["speed", 2].isna() == (run.index > 0.95)).all()
    assert_allclose(run["spacing", 3].loc[:0.9], 29)
    last = run.xs(3, axis=1, level="vehicle").loc[1.0:]
    assert last["spacing"].iloc[0] == pytest.approx(58 - demand(58, 20) * 0.05**2 / 2, abs=1e-4)
    assert_allclose(last["acceleration"], demand(last["spacing"], last["speed"]), rtol=1e-9)


def test_on_a_ring_the_front_car_follows_the_last(cli):
    """The extra spacing comes last, and is the front car's."""
    run = simulated(cli, "--controller linear --ring --spacing 25,40 --speed 20,20 --horizon 2")
    assert_allclose(run["spacing"].sum(axis=1), 65)
    assert_allclose(run["acceleration"].iloc[0], demand(np.array([40, 25]), 20))


def test_animate_writes_a_frame_for_each_saved_time(cli):
    follower(cli, "--horizon 1 --time-step 0.25 --animate --out moving")
    with Image.open("moving/run.gif") as gif:
        assert (gif.format, gif.n_frames) == ("GIF", 5)
    follower(cli, "--horizon 1 --time-step 0.25 --out still")
    assert not list(Path("still").glob("*.gif"))
