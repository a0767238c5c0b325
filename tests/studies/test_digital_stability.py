"""String stability of digital laws, against a z-transform that shares no code, and against runs."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import acc_jax as acc
from tests.digital_laws import Eased, Smoothed

OMEGA = np.array([1e-3, 0.05, 0.4, 1.5, 7.0, 25.0])


def drive_line(lag, time):
    """How the position, speed and acceleration, and a held command, move the first three."""
    if not lag:
        return np.array([[1, time, 0], [0, 1, 0], [0, 0, 0]]), np.array([time**2 / 2, time, 1])
    rates = np.array([[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, -1 / lag, 1 / lag], [0, 0, 0, 0]])
    moved = scipy.linalg.expm(rates * time)
    return moved[:3, :3], moved[:3, 3]


def split(delay, period):
    """A reading is taken so many ticks back, and then so many seconds on."""
    ticks = int(delay / period + 1e-9) + 1
    return ticks, ticks * period - delay


def z_transform(law, lag, delay, omega, age=1):
    """The ratio of the commands of two cars in a row."""
    z, (ticks, rest) = np.exp(1j * omega * law.period), split(delay, law.period)
    (A, B), (C, D) = drive_line(lag, law.period), drive_line(lag, rest)
    x, v, a = (C @ np.linalg.solve(z * np.eye(3) - A, B) + D) * z**-ticks
    smooth, kept = law.share * z / (z - 1 + law.share), (1 - law.memory / z) / (1 - law.memory)
    own = kept + law.k_gap * (x + law.time_gap * v) + law.k_speed * v + law.felt * a
    heard = law.forward * z**-age
    ahead = law.k_gap * x + law.k_speed * smooth * v + heard * (1 - 0.1 * v)
    return max(np.roots([own, -ahead, -heard * 0.1 * smooth * v]), key=abs)


def spectral_radius(law, lag, delay):
    """Of one car behind a steady leader, whose state holds its past motion and commands."""
    ticks, rest = split(delay, law.period)
    (A, B), (C, D) = drive_line(lag, law.period), drive_line(lag, rest)
    step = np.eye(3 + 4 * ticks, k=-4)
    gains = -np.array([law.k_gap, law.k_gap * law.time_gap + law.k_speed, law.felt])
    command = np.zeros(len(step))
    command[-4:] = (1 - law.memory) * gains @ np.c_[D, C]
    command[3] += law.memory
    step[:3, :3] = A
    step[:3] += np.outer(B, command)
    step[3] = command
    return np.abs(np.linalg.eigvals(step)).max()


@pytest.mark.parametrize(
    ("period", "lag", "delay"),
    [(0.1, 0.0, 0.0), (0.1, 0.3, 0.2), (0.1, 0.02, 0.137), (0.5, 0.0, 0.21), (0.002, 0.4, 0.05)],
)
@pytest.mark.slow
def test_the_gain_is_that_of_the_z_transform(period, lag, delay):
    law = Smoothed(period)
    found = acc.string_stability(acc.Vehicle(law, lag=lag, delay=delay), 20.0, omega=OMEGA)
    assert_allclose(found.gain, [abs(z_transform(law, lag, delay, x)) for x in OMEGA], rtol=1e-8)
    dense = max(abs(z_transform(law, lag, delay, x)) for x in np.geomspace(1e-3, 6.0, 300))
    assert dense - 1e-7 <= found.peak <= dense + 1e-3
    assert found.stable == (dense <= 1)


@pytest.mark.slow
def test_a_single_car_is_stable_where_its_poles_lie_inside_the_unit_circle():
    # A large `felt`, or a `memory` below -1, makes the command alternate at every tick.
    sides = {"felt": [0.1, 1.0, 2.5, 9.0], "memory": [-1.1, -0.8, 0.0, 0.7, 0.97]}
    for period, lag, delay in [(0.1, 0.0, 0.0), (0.002, 0.0, 0.0), (0.3, 0.2, 0.37)]:
        found = acc.stability_map(acc.Vehicle(Smoothed(period), lag=lag, delay=delay), sides, 20.0)
        laws = [
            [Smoothed(period, felt=x, memory=y) for y in sides["memory"]] for x in sides["felt"]
        ]
        grows = np.array([[spectral_radius(x, lag, delay) > 1 for x in row] for row in laws])
        assert 0 < grows.sum() < grows.size
        assert np.array_equal(found.verdict == "unstable loop", grows)


class Late(Smoothed):
    radio_delay: float = 0.0


@pytest.mark.slow
@pytest.mark.parametrize(("late", "age"), [(0.05, 1), (0.1, 1), (0.3, 3), (0.31, 4)])
def test_a_late_message_is_heard_at_the_first_tick_after_it_arrives(late, age):
    found = acc.string_stability(law := Late(radio_delay=late), 20.0, omega=OMEGA)
    assert_allclose(found.gain, [abs(z_transform(law, 0, 0, x, age)) for x in OMEGA], rtol=1e-8)


class Incremental(acc.AbstractController):
    """A PD law on differences over one tick, whose sum and difference cancel."""

    period: float = 0.01
    time_gap: float = 2.0
    L: float = 5.0

    def initial_state(self, view):
        return view.spacing_ahead, view.spacing_ahead

    def next_state(self, view):
        return view.spacing_ahead, view.state[0]

    def acceleration(self, view):
        now, before = view.state
        return 0.2 * (now - 7 - self.time_gap * view.speed) + 0.7 * (now - before) / self.period


@pytest.mark.slow
def test_a_difference_over_a_short_tick_has_the_boundary_of_the_range_rate():
    # Linear ACC is string stable from k_gap·h² + 2·k_speed·h = 2 on, which is h = 1.217 s.
    sides = {"time_gap": [1.19, 1.24], "delay": [0.0, 0.05]}
    found = acc.stability_map(Incremental(0.001), sides, 20.0)
    assert found.verdict.tolist() == [["unstable"] * 2, ["stable"] * 2]


SLOW = Smoothed(0.25, back=0.2)
CARS = {
    "late": acc.Vehicle(SLOW, lag=0.3, delay=0.17),
    "no lag": acc.Vehicle(SLOW, delay=0.25),
    "fleet": acc.Fleet([acc.Vehicle(SLOW, lag=x, delay=0.4 - x) for x in (0.1, 0.0, 0.35, 0.2)]),
    "continuous state": acc.Vehicle(Eased(acc.CACC(), 0.25), lag=0.1),
    "and a late radio": acc.Vehicle(Eased(acc.CACC(radio_delay=0.35), 0.25), lag=0.1),
}


def first_harmonic(car, omega):
    """Of the last car's speed, over whole cycles of the wave and of the ticks."""
    times = np.linspace(80.0, 85.0, 2001)[:-1]
    start = acc.equilibrium(car, 4, 20.0)
    run = acc.simulate(car, start, times, leader=acc.Sinusoid(20.0, 0.01, omega), tolerance=1e-11)
    return 200 * abs(np.mean((run.speed[:, -1] - 20) * np.exp(-1j * omega * times)))


@pytest.mark.slow
@pytest.mark.parametrize("name", CARS)
def test_a_platoon_passes_a_small_wave_on_as_a_run_does(name):
    omega = 2 * np.pi / 5
    found = acc.string_stability(CARS[name], 20.0, vehicles=4, omega=omega)
    assert_allclose(found.gain, first_harmonic(CARS[name], omega), rtol=1e-6)


@pytest.mark.slow
def test_beside_cars_on_other_clocks_the_gain_is_close_to_a_runs():
    fleet = acc.Fleet([acc.IDM(), SLOW, acc.Vehicle(acc.LinearACC(), lag=0.2), Smoothed()])
    found = acc.string_stability(fleet, 20.0, omega=2 * np.pi / 5)
    assert_allclose(found.gain, first_harmonic(fleet, 2 * np.pi / 5), rtol=2e-3)


@pytest.mark.slow
def test_the_gain_is_the_amplification_of_a_small_sinusoid():
    car = acc.Vehicle(Smoothed(time_gap=0.5, forward=0.0), lag=0.3, delay=0.13)
    gain = acc.string_stability(car, 20.0, vehicles=3, omega=0.4).gain[0]
    found = acc.amplification(car, acc.Sinusoid(20.0, 0.01, 0.4), 3)
    assert gain > 1.1
    assert_allclose(found.last_gamma, gain, rtol=0.01)
