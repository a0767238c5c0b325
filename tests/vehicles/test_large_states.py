"""Laws with many numbers in their state: the answers, and the size of the code."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend import core
from numpy.testing import assert_allclose

import acc_jax as acc
from acc_jax._core._elimination import solve_linear
from acc_jax.backends._kernels import map_natively
from acc_jax.backends.native._program import needed_in
from acc_jax.backends.native._trace import batch_program
from acc_jax.scenarios._equilibrium import steady_spacing
from acc_jax.scenarios._leaders import Lead
from acc_jax.solve._method import Scheme
from acc_jax.studies._factors import stable_step
from acc_jax.vehicles._fleet import as_fleet

WAVE = acc.Sinusoid(20.0, -2.0, 0.5)
START = acc.Platoon([37.0, 37.0], [20.0] * 3)


def error(view):
    return view.spacing_ahead - 7.0 - 1.5 * view.speed


def shifted(new, old):
    return jnp.concatenate([new[None], old[:-1]])


class Chain(acc.AbstractController):
    """Filters in a row, which start empty. Each passes on the share `gain` of its input."""

    size: int = eqx.field(static=True, default=4)
    gain: float = 0.99
    rate: float = 2.0
    L: float = 5.0

    def initial_state(self, view):
        return jnp.zeros(self.size)

    def state_rate(self, view):
        return self.rate * (self.gain * shifted(view.speed_ahead, view.state) - view.state)

    def acceleration(self, view):
        return 0.3 * error(view) + view.speed_ahead - view.speed + 0.05 * view.state.mean()

    def steady_spacing(self, speed):
        mean = speed * sum(self.gain**k for k in range(1, self.size + 1)) / self.size
        return 7.0 + 1.5 * speed - 0.05 * mean / 0.3


class Register(acc.AbstractController):
    """Its last commands and readings."""

    size: int = eqx.field(static=True, default=4)
    period: float = 0.1
    L: float = 5.0

    def initial_state(self, view):
        return jnp.ones(self.size // 2), jnp.zeros(self.size // 2)

    def next_state(self, view):
        return shifted(view.command, view.state[0]), shifted(error(view), view.state[1])

    def acceleration(self, view):
        commands, errors = view.state
        return 0.3 * errors.mean() - 0.1 * commands.mean() + view.speed_ahead - view.speed - 0.6


class DigitalPI(acc.AbstractController):
    """Its command changes by at most `most` in a tick."""

    integral: float = 0.02
    bias: float = 0.0
    most: float = 100.0
    period: float = 0.1
    L: float = 5.0

    def initial_state(self, view):
        return 0.0

    def next_state(self, view):
        return view.state + self.period * error(view)

    def acceleration(self, view):
        wanted = 0.3 * error(view) + self.integral * view.state + self.bias
        return view.command + jnp.clip(wanted - view.command, -self.most, self.most)


class RateLimited(acc.AbstractController):
    period: float = 0.1
    L: float = 5.0

    def acceleration(self, view):
        return view.command + jnp.clip(0.3 * error(view) + 0.6 - view.command, -0.05, 0.05)


def spacing_of(law, speed):
    return steady_spacing(as_fleet(law), speed, 3)


def natively(function, shared, row):
    return jax.tree.map(lambda x: x[0], map_natively(function, shared, np.array([row])))


def on_xla(function, shared, row):
    return eqx.filter_jit(function)(shared, jnp.asarray(row))


either_backend = pytest.mark.parametrize("run", [natively, on_xla])


def solved(matrix, right):
    return solve_linear(lambda x: x @ matrix.T, right)


@either_backend
@pytest.mark.parametrize("size", [3, 12])
def test_a_system_that_needs_pivoting_is_solved(run, size):
    matrix, right = np.split(np.random.default_rng(size).normal(size=(size + 2, size)), [size])
    matrix *= (1 - np.eye(size)) * (np.abs(matrix) > 0.5 * (size > 3))
    assert_allclose(run(solved, matrix, right), np.linalg.solve(matrix, right.T).T, rtol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("run", "size"), [(natively, 1), (natively, 40), (on_xla, 1), (on_xla, 256)]
)
def test_the_steady_spacing_of_a_chain_of_filters(run, size):
    law = Chain(size)
    found = run(spaced, as_fleet(law), 20.0)
    assert_allclose(found, law.steady_spacing(20.0), rtol=1e-12)


@pytest.mark.slow
@either_backend
@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_the_steady_spacing_has_its_derivative(run, mode):
    def slope(law, gain):
        return mode(lambda x: spacing_of(eqx.tree_at(lambda y: y.gain, law, x), 20 + 0 * x)[0])(
            gain
        )

    exact = jax.grad(lambda gain: Chain(12, gain).steady_spacing(20.0))(0.9)
    assert_allclose(run(slope, Chain(12), 0.9), exact, rtol=1e-10)


@pytest.mark.slow
@either_backend
@pytest.mark.parametrize(
    ("law", "spacing"),
    [
        (Register(40), 39.0),
        (RateLimited(), 35.0),
        (DigitalPI(bias=0.6), 37.0),
        (DigitalPI(bias=0.6, most=0.05), 37.0),
        (DigitalPI(bias=-0.6, most=0.05), 37.0),
    ],
)
def test_the_steady_spacing_of_a_digital_law(run, law, spacing):
    assert_allclose(run(spaced, as_fleet(law), 20.0), spacing, rtol=1e-12)


def spaced(fleet, speed):
    return steady_spacing(fleet, speed, 3)


def test_the_fastest_filter_limits_the_step():
    fleet = as_fleet(Chain(20, rate=jnp.full(20, 2.0).at[13].set(25.0)))
    step = eqx.filter_jit(stable_step)(fleet, START, Lead(jnp.asarray(20.0)), Scheme())
    assert_allclose(step, 0.1)


CARS = {
    "ideal": Chain,
    "unsampled": lambda size: acc.Vehicle(Chain(size), lag=0.2, delay=0.1),
    "sampled": lambda size: acc.Vehicle(Chain(size), lag=0.2, delay=0.1, period=0.1),
    "digital": lambda size: acc.Vehicle(Register(size), lag=0.2, delay=0.1),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*had not settled")
@pytest.mark.parametrize("kind", CARS)
def test_the_backends_agree_with_a_newcomer_of_another_size(kind):
    """Native code has an array for each number, and XLA has one for all."""
    events = [acc.CutIn(3.0, 3, CARS[kind](2), speed=20.0, gap=15.0)]
    native, xla = (
        acc.amplification(CARS[kind](4), WAVE, initial=START, horizon=10, events=events, backend=x)
        for x in ("native", "xla")
    )
    assert_allclose(native.min_spacing, xla.min_spacing, rtol=1e-8)


def equations(jaxpr):
    return len(jaxpr.eqns) + sum(map(equations, core.subjaxprs(jaxpr)))


@pytest.mark.slow
@pytest.mark.parametrize("kind", CARS)
def test_the_program_for_xla_does_not_grow_with_the_state(kind):
    def size_of(car):
        traced = jax.make_jaxpr(lambda: acc.amplification(car, WAVE, 3, horizon=10).gamma)
        return equations(traced().jaxpr)

    assert size_of(CARS[kind](256)) < 1.05 * size_of(CARS[kind](16))


@pytest.mark.slow
def test_the_native_code_of_a_steady_state_grows_linearly():
    def operations(size):
        closed = jax.make_jaxpr(lambda speed: spacing_of(Chain(size), speed))(20.0)
        return len(needed_in(batch_program(closed, [True])))

    assert operations(64) < 4 * operations(16)


@pytest.mark.slow
def test_a_very_large_state_goes_to_xla_unasked():
    assert acc.monte_carlo(Chain(256), START, 1, horizon=1, leader=WAVE).backend == "xla"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*had not settled")
@pytest.mark.parametrize("size", [1, 12])
def test_a_long_row_starts_from_its_steady_state(size):
    """So many vehicles cannot be written out, so the native code loops along them."""
    law, level = Chain(size), acc.Sinusoid(20.0, -1e-3, 0.5)
    found = acc.amplification(law, level, 130, horizon=1e-6, backend="native")
    assert_allclose(found.min_spacing, law.steady_spacing(20.0), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ideal", "digital"])
def test_a_run_with_a_stacked_state_has_a_reverse_derivative(kind):
    def last_spacing(spacing):
        start = acc.Platoon(jnp.full(2, spacing), START.speed)
        return acc.simulate(CARS[kind](6), start, [0.0, 2.0], leader=WAVE).spacing[-1, -1]

    both = jax.jit(jax.value_and_grad(last_spacing))
    assert_allclose(both(37.0)[1], (both(37.01)[0] - both(36.99)[0]) / 0.02, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("bias", [0.6, -0.6])
def test_the_steady_speed_of_a_rate_limited_digital_law_on_a_ring(bias):
    ring = acc.ring(DigitalPI(bias=bias, most=0.05), 4, 4 * 37.0)
    assert_allclose(ring.speed, 20.0, rtol=1e-7)
