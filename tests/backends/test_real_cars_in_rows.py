"""Long fleets of imperfect cars, and events, must give along rows what they give elsewhere."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import acc_jax as acc
from acc_jax.backends import _backend
from acc_jax.tuning._pose import pose
from tests.own_laws import Network, Relay

LAW, WAVE = acc.LinearACC(0.2, 0.8, 1.4), acc.Sinusoid(25.0, -2.0, 0.5)
CARS = _backend.MOST_WRITTEN_OUT_UNASKED + 3
"""So if "auto" runs native code, that code loops along rows."""
NOISE = {"spacing_noise": 0.1, "speed_noise": 0.1, "dropout": 0.1}
EVENTS = [acc.CutIn(1.0, 5, acc.IDM(), 25.0, 15.0), acc.CutOut(2.0, 9), acc.CutOut(2.5, 1)]


class Smoothed(acc.AbstractController):
    period: float = 0.05
    L: float = 5.0

    def initial_state(self, view):
        return view.speed_ahead

    def next_state(self, view):
        return view.state + 0.2 * (view.speed_ahead - view.state)

    def acceleration(self, view):
        gain = jnp.interp(view.speed, np.linspace(0, 40, CARS), np.linspace(1.0, 0.5, CARS))
        return gain * (view.state - view.speed) + 0.1 * view.command


def starts(vehicles=CARS, ring=False, spacing=(40, 46), speed=(24, 26)):
    random = np.random.default_rng(0)
    spacings = random.uniform(*spacing, (3, vehicles - (not ring)))
    return acc.Platoon(spacings, random.uniform(*speed, (3, vehicles)), ring=ring)


def mixed(periods=(None, None), **rest):
    cars = [
        acc.Vehicle(LAW, lag=0.2, delay=0.1, period=periods[0], **rest),
        acc.Vehicle(Network(), lag=0.3, delay=0.25, period=periods[1], length=7.0, **rest),
    ]
    return acc.Fleet(cars, np.arange(CARS) % 2)


def sampled(law=LAW, **rest):
    return acc.Vehicle(law, **{"lag": 0.3, "delay": 0.22, "period": 0.05} | rest)


def assert_alike(found, expected, error=1e-8):
    assert_array_equal(found.status, expected.status)
    assert_array_equal(found.collision_vehicle, expected.collision_vehicle)
    for name in ("min_gap", "min_speed", "max_speed", "end_time", "peak_acceleration"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=0, atol=error)
    assert_allclose(found.final.spacing, expected.final.spacing, rtol=0, atol=error)


RADIO = acc.CACC(radio_delay=0.1, packet_loss=0.2)
CASES = {
    "sampled, noisy": lambda: (sampled(limits=acc.Limits.iso_15622(), **NOISE), starts(), {}),
    "a long delay": lambda: (sampled(period=0.01), starts(), {"leader": WAVE}),
    "two clocks": lambda: (mixed((0.01, 0.04)), starts(ring=True), {}),
    "sampled radios": lambda: (sampled(RADIO, delay=0.0), starts(ring=True), {}),
    "digital, with events": lambda: (
        sampled(Smoothed()),
        starts(),
        {"leader": WAVE, "events": [acc.CutIn(1.0, 5, None, 25.0, 15.0), *EVENTS[1:]]},
    ),
    "stops and collisions": lambda: (
        sampled(limits=acc.Limits(2.0, 3.0)),
        starts(spacing=(9, 16), speed=(0, 4)),
        {},
    ),
    "varied": lambda: (sampled(), starts(), {"vary": {"delay": (0.0, 0.3), "lag": (0.1, 0.4)}}),
    "unsampled, noisy": lambda: (mixed(limits=acc.Limits(2.0, 3.5, 2.5), **NOISE), starts(), {}),
    "a ring of radios": lambda: (RADIO, starts(ring=True), {}),
    "own radio, with events": lambda: (
        acc.Vehicle(Relay(), lag=0.1, delay=0.05),
        starts(),
        {"leader": WAVE, "events": EVENTS},
    ),
    "ideal, with events": lambda: (LAW, starts(ring=True), {"events": EVENTS}),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_rows_give_the_numbers_of_xla(case):
    car, platoons, options = CASES[case]()
    rows, xla = (
        acc.monte_carlo(car, platoons, horizon=4.0, seed=5, backend=x, **options)
        for x in ("auto", "xla")
    )
    assert rows.backend == "native"
    assert_alike(rows, xla)


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "error"), [("float64", 1e-8), ("float32", 2e-3)])
def test_a_seed_gives_the_same_noise_in_rows_and_in_lanes(dtype, error, monkeypatch):
    count = _backend.FEWEST_IN_A_ROW

    def run():
        return acc.monte_carlo(
            sampled(**NOISE), starts(count), horizon=4.0, dtype=dtype, backend="native"
        )

    with monkeypatch.context() as patch:
        patch.setattr(_backend, "MOST_WRITTEN_OUT", 0)
        rows = run()
    monkeypatch.setattr(_backend, "FEWEST_IN_A_ROW", count + 1)
    assert_alike(rows, run(), error)


@pytest.mark.slow
@pytest.mark.parametrize("period", [0.05, None])
def test_a_simulation_along_rows(period, monkeypatch):
    start = jax.tree.map(lambda x: x[0], starts())

    def run():
        return acc.simulate(
            sampled(period=period),
            start,
            horizon=3.0,
            leader=WAVE,
            events=EVENTS[1:] if period else None,
        )

    with monkeypatch.context() as patch:
        patch.setattr(_backend, "map_on_xla", None)
        rows = run()
    monkeypatch.setattr(_backend.Backend, "natively", lambda *_: None)
    xla = run()
    for name in ("spacing", "speed", "position", "acceleration"):
        assert_allclose(getattr(rows, name), getattr(xla, name), rtol=0, atol=1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*had not settled")
@pytest.mark.parametrize("period", [0.01, None])
def test_the_factors_and_their_derivatives_along_rows(period):
    car = sampled(period=period)
    rows, xla = (
        acc.amplification(car, WAVE, CARS, horizon=8.0, backend=x) for x in ("auto", "xla")
    )
    assert rows.backend == "native"
    assert_allclose(rows.speed, xla.speed, rtol=0, atol=1e-8)
    options = {"objective": "peak_acceleration", "steps": 3, "starts": 1, "horizon": 8.0}
    options["bounds"] = {"k_gap": (0.1, 0.5), "k_speed": (0.3, 1.0)}
    rows, xla = (acc.tune(car, WAVE, CARS, backend=x, **options) for x in ("auto", "xla"))
    assert rows.backend == "native"
    assert_allclose(rows.history["objective"], xla.history["objective"], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("period", [0.05, None], ids=["sampled", "ideal"])
def test_reverse_derivatives_along_rows_agree_with_forward_ones(period, monkeypatch):
    car, bounds = sampled() if period else LAW, {"k_gap": (0.1, 0.5), "k_speed": (0.3, 1.0)}
    monkeypatch.setattr(_backend, "FEW_DIRECTIONS", 0)
    _, search = pose(car, WAVE, CARS, bounds=bounds, horizon=200.0)
    own = search.box.own(car)[None]
    backward = search.settled(own).gradients[0]
    assert search.backends[0].goes_backward(2) and search.backend == "native"
    search.backends[0].goes_backward = lambda _: False
    assert_allclose(backward[0, 0], search.settled(own).gradients[0][0, 0], rtol=1e-6)
