"""A user's own code gives its true numbers: with tables, after a change, and with common slips."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.interpolate import RegularGridInterpolator
from jax.scipy.ndimage import map_coordinates
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import acc_jax as acc
from acc_jax.backends.native import _elementwise

pytestmark = pytest.mark.filterwarnings("ignore:.*had not settled")

WAVE = acc.Sinusoid(25, -2, 0.3)
FALLING = np.tile([1.2, 0.9, 0.7, 0.5, 0.3], (41, 1))
SETTINGS = {"headway": 1.5, "size": 1.0}


@pytest.fixture(autouse=True)
def settings():
    SETTINGS.update(headway=1.5, size=1.0)


def by_scipy(acceleration, vehicles, first_gap, horizon=100.0):
    """The last vehicle's γ behind the wave, for a law of (gap, speed, speed ahead) in NumPy."""

    def rates(t, y):
        gap, speed = np.split(y, 2)
        ahead = np.r_[25 - 2 * np.sin(0.3 * t), speed[:-1]]
        return np.r_[ahead - speed, acceleration(gap, speed, ahead)]

    start, times = np.repeat([first_gap, 25.0], vehicles - 1), np.linspace(0, horizon, 10_001)
    speed = solve_ivp(rates, (0, horizon), start, t_eval=times, rtol=1e-9, atol=1e-9).y[-1]
    return np.abs(speed - 25).max() / 2


class Scheduled(acc.AbstractController):
    """Its gain on the range rate comes from a table over the speed and the range rate."""

    table: jax.Array = eqx.field(converter=jnp.asarray)
    how: str = eqx.field(static=True, default="map_coordinates")
    weight: float = 1.0
    L: float = 5.0

    def acceleration(self, view):
        speed, opening = view.speed, view.speed_ahead - view.speed
        table, row = 0.7 + self.weight * (self.table - 0.7), speed * (len(self.table) - 1) / 40
        if self.how == "map_coordinates":
            gain = map_coordinates(table, [row, opening + 2], order=1, mode="nearest")
        elif self.how == "interpolator":
            axes = jnp.arange(len(table), dtype=float), jnp.arange(5.0)
            gain = RegularGridInterpolator(axes, table)(jnp.stack([row, opening + 2], -1))
        else:
            left = jnp.clip(jnp.floor(opening + 2), 0, 3).astype(int)
            low, high = (self.table[row.astype(int), left + x] for x in (0, 1))
            gain = low + (opening + 2 - left) * (high - low)
        return 0.2 * (view.spacing_ahead - self.L - 2 - 1.2 * speed) + gain * opening


def scheduled_in_numpy(gap, speed, ahead):
    gain = np.interp(ahead - speed + 2, np.arange(5), FALLING[0])
    return 0.2 * (gap - 2 - 1.2 * speed) + gain * (ahead - speed)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("how", "rows"),
    [("map_coordinates", 41), slow("interpolator", 23), slow("index", 24), slow("index", 200)],
)
def test_a_table_of_two_dimensions_in_a_long_platoon(how, rows):
    falling = np.resize(FALLING, (rows, 5))
    for table in (0 * falling + 0.7, falling):
        found = acc.amplification(Scheduled(table, how), WAVE, 24, horizon=100, backend="native")
    assert found.speed[-1] == pytest.approx(0.52556, abs=2e-5)
    assert found.speed[-1] == pytest.approx(by_scipy(scheduled_in_numpy, 24, 32.0), abs=2e-5)


@pytest.mark.slow
def test_a_table_and_a_wide_network_loop_along_a_fleet_too_long_to_be_written_out():
    from tests.own_laws import Network

    fleet = acc.Fleet([Scheduled(FALLING), Network(), acc.IDM()], np.arange(140) % 3)
    native, xla = (
        acc.amplification(fleet, WAVE, horizon=15.0, backend=name) for name in ("native", "xla")
    )
    assert_allclose(native.speed, xla.speed, atol=1e-6)


@pytest.mark.slow
def test_tuning_from_a_weight_of_zero_reports_the_true_value():
    law, options = Scheduled(FALLING, weight=0.0), {"horizon": 60.0}
    best = acc.tune(law, WAVE, 24, bounds={"weight": (-1, 1)}, starts=1, steps=4, **options)
    truth = acc.amplification(best.controller, WAVE, 24, backend="xla", **options)
    assert best.backend == "native" and abs(best.parameters["weight"]) > 0.1
    assert best.objective == pytest.approx(float(truth.speed[-1]), abs=1e-6)


@pytest.mark.parametrize("study", ["amplification", slow("tune"), slow("monte_carlo")])
def test_a_miscompiled_term_is_caught_when_its_weight_stops_being_zero(study, monkeypatch):
    class Bent(acc.AbstractController):
        weight: float = 0.0
        L: float = 5.0

        def acceleration(self, view):
            opening = view.speed_ahead - view.speed
            surplus = view.spacing_ahead - 7 - 1.2 * view.speed
            return 0.2 * surplus + 0.3 * opening + self.weight * jnp.arctan(opening)

    def gamma(law, **options):
        return float(acc.amplification(law, WAVE, 3, horizon=20.0, **options).speed[-1])

    monkeypatch.setitem(_elementwise.RULES, "atan", _elementwise.RULES["tanh"])
    gamma(Bent(), backend="native")
    with pytest.warns(UserWarning, match="differs from plain JAX"):
        if study == "amplification":
            assert gamma(Bent(1.0)) == gamma(Bent(1.0), backend="xla")
        elif study == "tune":
            best = acc.tune(Bent(), WAVE, 3, bounds={"weight": (0, 1)}, starts=1, horizon=20.0)
            assert best.objective == pytest.approx(gamma(best.controller, backend="xla"), rel=1e-6)
        else:
            found = acc.monte_carlo(Bent(), 3, 8, leader=WAVE, vary={"weight": (0.5, 1)})
            assert found.backend == "xla"


def wanted_gap(speed):
    return 2 + SETTINGS["headway"] * speed


class Notebook(acc.AbstractController):
    """It reads a global through a helper, as a law in a notebook does."""

    gain: float = 0.2
    L: float = 5.0

    def acceleration(self, view):
        surplus = view.spacing_ahead - self.L - wanted_gap(view.speed)
        return self.gain * surplus + 0.5 * (view.speed_ahead - view.speed)


@pytest.mark.parametrize("backend", ["native", slow("xla"), slow("diffrax")])
def test_a_changed_global_changes_the_law(backend):
    def in_numpy(gap, speed, ahead):
        return 0.2 * (gap - wanted_gap(speed)) + 0.5 * (ahead - speed)

    for SETTINGS["headway"] in (1.5, 0.6, 1.5):
        found = acc.amplification(Notebook(), WAVE, 3, horizon=100, backend=backend)
        assert found.speed[-1] == pytest.approx(by_scipy(in_numpy, 3, wanted_gap(25)), abs=1e-4)


def test_a_changed_helper_changes_the_steady_state_and_the_stability(monkeypatch):
    assert acc.string_stability(acc.Vehicle(Notebook(), lag=0.01), 25.0).stable is False
    monkeypatch.setitem(globals(), "wanted_gap", lambda speed: 3 + 2.5 * speed)
    assert acc.string_stability(acc.Vehicle(Notebook(), lag=0.01), 25.0).stable is True
    fleet = acc.Fleet([acc.IDM(), Notebook()])
    assert acc.equilibrium(fleet, speed=20.0).spacing[0] == pytest.approx(58)


def pull(closing):
    return SETTINGS["size"] * closing


@pytest.mark.slow
@pytest.mark.parametrize(
    "cached",
    [lambda x: jax.lax.cond(x > 0, pull, pull, x), jax.checkpoint(pull), jax.jit(pull)],
    ids=["cond", "checkpoint", "jit"],
)
def test_a_changed_global_is_seen_through_the_caches_of_jax(cached):
    class Matching(acc.AbstractController):
        L: float = 5.0

        def acceleration(self, view):
            return cached(view.speed_ahead - view.speed)

    for SETTINGS["size"] in (0.8, 0.2):
        run = acc.simulate(Matching(), acc.Platoon([50], [20, 18]), [2.0])
        assert run.speed[0, 1] == pytest.approx(20 - 2 * np.exp(-2 * SETTINGS["size"]), abs=1e-6)


def test_unchanged_code_compiles_nothing(compilations):
    acc.equilibrium(Notebook(), 3, 20.0)
    with compilations() as seen:
        acc.equilibrium(Notebook(0.3), 3, 21.0)
    assert not seen


class Sized(acc.AbstractPotential):
    L: float = 5.0
    lam: float = 20.0

    def __call__(self, spacing):
        return SETTINGS["size"] * jnp.maximum(self.lam - spacing, 0.0) ** 3 / (spacing - self.L)


class Drawn(acc.AbstractSampler):
    def sample(self, key):
        return acc.Platoon(30 * SETTINGS["size"] * jnp.ones(2), 20 + jax.random.uniform(key, (3,)))


def dip(t):
    return 25 - SETTINGS["size"] * jnp.exp(-((t - 5) ** 2))


def scaled_objective(found):
    return SETTINGS["size"] * found.speed[-1]


def drawn_gap(key):
    return SETTINGS["size"] * (1 + jax.random.uniform(key))


def bump(x):
    return 0.01 * SETTINGS["size"] * (1 + jnp.exp(-x * x))


LINEAR, SIZED = acc.LinearACC(), acc.Bidirectional(0.5, 0.2, 30.0, 35.0, Sized())
DIP, FLUID = acc.SpeedFunction(dip), acc.macro.Fluid(SIZED)
DOUBLING = {
    "potential": lambda: acc.energy(SIZED, acc.Platoon([10.0], [30.0, 30.0])),
    "sampler": lambda: acc.monte_carlo(LINEAR, Drawn(), 2, horizon=1.0).initial.spacing[0, 0],
    "profile": lambda: acc.macro.exact(
        acc.macro.FreeFlow(1.0, 1.0), bump, jnp.ones_like, [0.5], [1.0]
    ).density[0, 0],
    "leader": lambda: acc.amplification(LINEAR, DIP, 2, horizon=30.0).peak_acceleration[0],
    "draw": lambda: acc.monte_carlo(
        LINEAR, 2, 2, leader=WAVE, horizon=1.0, vary={"standstill_gap": drawn_gap}
    ).drawn["standstill_gap"][0],
    "objective": lambda: (
        acc.tune(
            LINEAR,
            WAVE,
            2,
            bounds={"k_gap": (0.2, 0.2)},
            objective=scaled_objective,
            starts=1,
            steps=1,
            horizon=9.0,
        ).objective
    ),
    "fluid": lambda: (
        acc.macro.solve(
            FLUID, grid := acc.macro.Grid(0, 600, 30), 0.06 + grid.x / 1e5, 30.0, [1e-6]
        ).speed[0, 15]
        - 30
    ),
    "derivative": lambda: jax.grad(
        lambda speed: (
            acc.simulate(SIZED, acc.Platoon([18.0], jnp.stack([30.0, speed])), [0.0]).acceleration[
                0, 0
            ]
            * speed
        )
    )(30.0),
}


@pytest.mark.filterwarnings("ignore:A shock")
@pytest.mark.parametrize("name", [*list(DOUBLING)[:3], *map(slow, list(DOUBLING)[3:])])
def test_a_changed_global_reaches_every_kind_of_own_code(name):
    before, SETTINGS["size"] = float(DOUBLING[name]()), 2.0
    assert before != 0 and DOUBLING[name]() == pytest.approx(2 * before, rel=1e-4)


def test_code_that_differs_at_each_call_is_refused():
    class Noisy(acc.AbstractController):
        L: float = 5.0

        def acceleration(self, view):
            return view.spacing_ahead - 30 + np.random.default_rng().normal()

    with pytest.raises(ValueError, match="Noisy computes something else at each call"):
        acc.equilibrium(Noisy(), 2, 20.0)


class Slip(acc.AbstractController):
    """Milanés and Shladover's law, with `jnp.min` for `jnp.minimum`; or written for rows alone."""

    rows: bool = eqx.field(static=True, default=False)
    L: float = 5.0

    def acceleration(self, view):
        surplus = view.spacing_ahead - self.L - 2 - 1.1 * view.speed
        follow = 0.23 * surplus + 0.07 * (view.speed_ahead - view.speed)
        both = [follow, 0.4 * (35 - view.speed)]
        return jnp.stack(both, axis=1).min(axis=1) if self.rows else jnp.min(jnp.array(both))


@pytest.mark.parametrize("law", [Slip(), Slip(rows=True), acc.Fleet([Slip()] * 4)])
def test_a_law_means_what_it_does_for_one_vehicle(law):
    platoon = acc.Platoon([30.0, 80.0, 20.0], [25.0, 30.0, 20.0, 28.0])
    found, truth = (acc.vector_field(x, platoon).speed for x in (law, acc.MilanesShladover()))
    assert_allclose(found, truth, rtol=1e-12)


def test_a_law_of_several_numbers_and_functions_that_mix_their_entries_are_refused():
    class Pair(acc.AbstractController):
        L: float = 5.0

        def acceleration(self, view):
            return jnp.array([view.speed, view.speed_ahead])

    class Mixing(Sized):
        def __call__(self, spacing):
            return jnp.max(jnp.array([self.lam - spacing, 0 * spacing])) ** 3 / (spacing - self.L)

    with pytest.raises(ValueError, match=r"must be one number, but it has the shape \(2,\)"):
        acc.vector_field(Pair(), acc.Platoon([30.0], [20.0, 20.0]))
    for make in (
        Mixing,
        lambda: acc.Viscous(SIZED, 1.0, lambda s: jnp.max(jnp.array([20 - s, 0 * s]))),
        lambda: acc.PseudoRelativistic(1, 30, 35, Sized(), lambda v: v * jnp.min(35 - v)),
    ):
        with pytest.raises(ValueError, match="must work entry by entry.*jnp.minimum"):
            make()
