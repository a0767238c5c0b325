"""Every backend gives the same answer, and says which one gave it."""

import sys

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import acc_jax as acc
from acc_jax.backends import _kernels
from acc_jax.backends._backend import Backend
from acc_jax.backends.native import _elementwise
from acc_jax.solve import _ideal
from acc_jax.solve._field import Road, State, rates
from acc_jax.vehicles._fleet import as_fleet
from tests.backends.test_compiler import awkward
from tests.cases import EXAMPLE_1, SECTION_5, Careless, bidirectional

LAW = bidirectional(EXAMPLE_1)
STARTS = acc.UniformPlatoons(3, (16, 24), (27, 34))
WAVE = acc.Sinusoid(30, -2.5, 0.5)
SHIPPED = [
    LAW,
    acc.PseudoRelativistic(0.5, 30.0, 35.0, LAW.potential),
    acc.Viscous(LAW, 0.3),
    acc.Scaled(LAW, 3),
    acc.IDM(),
    acc.LinearACC(),
    acc.Bilateral(),
    acc.FollowTheLeader(),
    acc.Mixed([acc.IDM(), acc.LinearACC(), acc.IDM(a=1.0)]),
]


def field_and_slope(fleet, state):
    def field(state):
        return rates(fleet, Road(), State(state[0], fleet.momentum(state[1])), None)[:2]

    return jax.jvp(field, (state,), (jax.tree.map(jnp.ones_like, state),))


@pytest.mark.parametrize("law", SHIPPED, ids=lambda law: type(law).__name__)
def test_every_law_has_the_same_field_and_derivative_on_both_compilers(law):
    random, fleet = np.random.default_rng(1), as_fleet(law)
    usual = random.uniform(5.2, 70, (101, 2)), random.uniform(0.1, 34, (101, 3))
    strange = 20 + awkward(random, 37, 2), awkward(random, 37, 3)
    for states, parts in ((usual, 4), (strange, 2)):
        found, plain = (
            jax.tree.leaves(Backend(name, fleet, 3).map(field_and_slope, fleet, states))[:parts]
            for name in ("native", "xla")
        )
        for a, b in zip(found, plain, strict=True):
            assert_allclose(a, b, rtol=1e-10, atol=1e-11)


@pytest.mark.slow
def test_monte_carlo_agrees_on_all_three_backends_and_for_stiff_samples():
    spacing = np.random.default_rng(0).uniform(16, 24, (13, 2))
    spacing[5, 1] = 5.001
    starts = acc.Platoon(spacing, np.tile([28.0, 33.0, 30.0], (13, 1)))
    names = "native", "xla", "diffrax"
    native, *others = (acc.monte_carlo(LAW, starts, backend=name) for name in names)
    assert tuple(x.backend for x in (native, *others)) == names
    assert native.summary()["backend"] == "native" and not native.status.any()
    for other in others:
        assert_allclose(other.final.spacing, native.final.spacing, atol=1e-3, rtol=0)
        assert_allclose(other.max_speed, native.max_speed, atol=1e-4, rtol=0)


@pytest.mark.slow
def test_noisy_delayed_cars_agree_on_both_compilers():
    car = acc.Imperfect(acc.LinearACC(), lag=0.2, delay=0.13, speed_noise=0.1, dropout=0.1)
    native, xla = (acc.monte_carlo(car, STARTS, 5, horizon=4, backend=x) for x in ("native", "xla"))
    assert_allclose(native.final.speed, xla.final.speed, atol=1e-5, rtol=0)


@pytest.mark.parametrize(
    "leader",
    [
        WAVE,
        acc.SpeedProfile(np.arange(300) / 10, 30 - np.sin(np.arange(300) / 40) ** 2),
        acc.SpeedFunction(lambda t: 30 - 2 * jnp.exp(-((t - 5) ** 2)), duration=20),
    ],
    ids=lambda leader: type(leader).__name__,
)
def test_every_kind_of_leader_runs_natively(leader):
    law = bidirectional(SECTION_5)
    native, xla = (acc.amplification(law, leader, 2, backend=x) for x in ("auto", "xla"))
    assert (native.backend, xla.backend) == ("native", "xla")
    assert_allclose(native.speed, xla.speed, rtol=1e-5)


def test_a_sample_does_not_depend_on_its_neighbours():
    whole = acc.monte_carlo(LAW, STARTS, 301)
    some = np.random.default_rng(0).permutation(301)[:7]
    alone = acc.monte_carlo(LAW, whole.initial[some])
    assert_array_equal(alone.final.spacing, whole.final.spacing[some])


class Undefined(acc.AbstractController):
    L: float = 5.0

    def acceleration(self, view):
        return jnp.maximum(jnp.sqrt(32 - view.speed), 0.0) * 0 + 0.5 * (30 - view.speed)


@pytest.mark.parametrize("backend", ["native", "xla"])
def test_a_law_that_returns_nan_fails_those_samples_alone(backend):
    found = acc.monte_carlo(Undefined(), STARTS, 30, horizon=1.0, backend=backend)
    undefined = (found.initial.speed > 32).any(axis=1)
    assert 0 < undefined.sum() < 30
    assert_array_equal(found.status, np.where(undefined, acc.Status.SOLVER_FAILED, acc.Status.OK))


class Median(acc.AbstractController):
    L: float = 5.0

    def acceleration(self, view):
        speeds = jnp.stack([view.speed_behind, view.speed, view.speed_ahead])
        return jnp.sort(speeds, axis=0)[1] - view.speed


def test_an_unknown_primitive_falls_back_and_says_so():
    with pytest.warns(UserWarning, match="XLA is used .* primitive sort"):
        assert acc.monte_carlo(Median(), STARTS, 3, horizon=1.0).backend == "xla"
    with pytest.raises(ValueError, match="native backend cannot .* primitive sort"):
        acc.monte_carlo(Median(), STARTS, 3, backend="native")


def test_a_miscompiled_law_is_caught(monkeypatch):
    class Gentle(acc.AbstractController):
        L: float = 5.0

        def acceleration(self, view):
            return jnp.tanh(30 - view.speed)

    monkeypatch.setitem(_elementwise.RULES, "tanh", _elementwise.RULES["sin"])
    with pytest.warns(UserWarning, match="differs from plain JAX"):
        found = acc.monte_carlo(Gentle(), STARTS, 3, horizon=1.0)
    truth = 30 - np.arcsinh(np.sinh(30 - found.initial.speed) / np.e)
    assert found.backend == "xla"
    assert_allclose(found.final.speed, truth, atol=1e-4)


def test_without_llvmlite_xla_is_used(monkeypatch):
    for name in [x for x in sys.modules if x.endswith(("native._runner", "native._codegen"))]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "llvmlite", None)
    monkeypatch.setattr(_kernels, "_traced", _kernels._traced.__wrapped__)
    with pytest.warns(UserWarning, match="llvmlite cannot be loaded"):
        assert acc.monte_carlo(LAW, STARTS, 3).backend == "xla"


class Searching(acc.LinearACC):
    """Its loop has no fixed length, so its code cannot loop along a row."""

    def acceleration(self, view):
        return jax.lax.while_loop(lambda x: x > 1, lambda x: x / 2, super().acceleration(view))


@pytest.mark.slow
def test_what_auto_chooses():
    long = acc.UniformPlatoons(128, (30, 40), (27, 30))
    assert acc.monte_carlo(LAW, long, 1, horizon=0.1).backend == "native"
    assert acc.monte_carlo(acc.Vehicle(LAW, lag=0.1), long, 1, horizon=0.1).backend == "native"
    longer = acc.UniformPlatoons(33, (30, 40), (27, 30))
    assert acc.monte_carlo(Searching(), longer, 1, horizon=0.1).backend == "xla"
    assert acc.monte_carlo(Careless(), STARTS, 1, solver=diffrax.Tsit5()).backend == "diffrax"
    assert jax.eval_shape(lambda: acc.amplification(LAW, WAVE, 2)).backend == "xla"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: acc.tune(LAW, WAVE, 2, backend="numba"), "one of auto, native, xla, diffrax"),
        (
            lambda: acc.amplification(Searching(), WAVE, 500, backend="native"),
            "at most 127 vehicles",
        ),
        (jax.jit(lambda: acc.amplification(LAW, WAVE, 2, backend="native")), "not run under jit"),
        (lambda: acc.monte_carlo(LAW, STARTS, backend="xla", dt0=0.1), "use the diffrax backend"),
        (lambda: acc.monte_carlo(acc.CACC(), STARTS, backend="diffrax"), "cannot integrate"),
    ],
)
def test_a_backend_that_cannot_do_the_job_says_why(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_new_value_or_batch_size_compiles_nothing(compilations):
    acc.monte_carlo(LAW, STARTS, 3)
    before = _kernels._traced.cache_info().misses
    with compilations() as seen:
        acc.monte_carlo(bidirectional(EXAMPLE_1, mu=0.7), STARTS, 77, horizon=9.0, seed=3)
    assert not seen and _kernels._traced.cache_info().misses == before


@pytest.mark.slow
@pytest.mark.parametrize("shuffle", [False, True])
def test_code_without_a_branch_is_not_used_for_settings_that_take_it(shuffle):
    plain = {"lag": 0.1}
    rough = {"delay": 0.2, "speed_noise": 0.3, "limits": acc.Limits(jerk=1.0)}
    starts = acc.UniformPlatoons(2, (25, 45), (18, 26))
    for body in (plain, plain | rough, plain):
        fleet = acc.Fleet([acc.Vehicle(acc.LinearACC(), **x) for x in (plain, body)])
        native, xla = (
            acc.monte_carlo(
                fleet, starts, 4, horizon=3.0, shuffle=shuffle, backend=name
            ).final.speed
            for name in ("native", "xla")
        )
        assert_allclose(native, xla, atol=1e-5)


def test_the_explicit_method_is_diffraxs_tsit5():
    table = diffrax.Tsit5.tableau
    assert_allclose(np.concatenate(_ideal.TSIT5_STAGES), np.concatenate(table.a_lower), rtol=1e-14)
    assert_allclose(_ideal.TSIT5_NODES, table.c, rtol=1e-14)
    assert_allclose(_ideal.TSIT5_ERROR, table.b_error, rtol=1e-12)


def test_a_command_takes_a_backend_and_records_it(cli):
    flags = "amplify", "--omega", 0.5, "--vehicles", 2, "--json"
    assert cli(*flags).json["backend"] == "native"
    assert cli(*flags, "--backend", "xla").json["backend"] == "xla"
    wrong = cli(*flags, "--backend", "fast")
    assert wrong.exit_code == 2 and "backend must be one of" in wrong.stderr
