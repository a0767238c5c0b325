"""Threads that share very long rows must give what one thread gives, and must all end."""

import concurrent.futures
import os
import signal
import threading
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal

import acc_jax as acc
from acc_jax.backends.native._codegen import Target, host, llvm_text
from acc_jax.backends.native._llvm import object_code
from acc_jax.backends.native.rows._codegen import RowWriter
from acc_jax.backends.native.rows._team import VERY_LONG
from acc_jax.backends.native.rows._trace import row_program
from tests.backends.test_compiler import compiled
from tests.backends.test_rows import CHANGES, FLUIDS, LAW, random_program

LENGTH = VERY_LONG + 77
SCHEDULES = [(301, 64), (LENGTH, 32), (LENGTH, 64)]
"""A length and a size of registers for each. The first slides its rows, and is not shared."""
slow = pytest.mark.slow


def host_with(size):
    """This CPU, taken for one with registers of another size, which has another schedule."""
    return type("Resized", (Target,), {"vector_bytes": size})(*host())


def spread(x, steps):
    """Each step has a stencil of a stencil, a sum, and a row that is overwritten."""

    def step(carry):
        y, count = carry
        bend = jnp.diff(jnp.pad(y * y, 2, "wrap"), 2)
        return y + 0.01 * (bend[2:] + 2 * bend[1:-1] + bend[:-2]) / y.mean(), count + 1

    return lax.while_loop(lambda carry: carry[1] < steps, step, (x, 0.0))[0]


@pytest.fixture(scope="module")
def spreading():
    rows = np.random.default_rng(0).random((3, LENGTH))
    kernel = compiled(spread, rows, np.ones(3), row=LENGTH)

    def run(samples, threads, steps=200.0, progress=None):
        return kernel([rows[:samples], np.full(samples, steps)], samples, threads, progress)[0]

    assert_allclose(run(1, 1)[0], spread(rows[0], 200), rtol=1e-12, equal_nan=False)
    return run


@pytest.mark.parametrize(("length", "size"), SCHEDULES)
@pytest.mark.parametrize("seed", [0, *(pytest.param(x, marks=slow) for x in range(1, 13))])
def test_random_programs_give_the_very_same_numbers(seed, length, size):
    random = np.random.default_rng(seed)
    program, rows = (
        random_program(random, seed),
        random.integers(1, 999, (2, 1, length)) / 4 - 99.125,
    )
    found = compiled(program, *rows, row=length, target=host_with(size))(rows, 1, threads=3)
    for x, expected in zip(found, jax.jit(jax.vmap(program))(*rows), strict=True):
        assert_array_equal(x, expected)


@slow
@pytest.mark.parametrize(("length", "size"), SCHEDULES)
def test_a_table_of_rows_is_read_and_written_in_the_order_of_the_code(length, size):
    def once(_, carried):
        for change in CHANGES:
            carried = change(*carried)
        return carried

    def program(row):
        return lax.fori_loop(0, 3, once, (jnp.broadcast_to(row, (129, length)), row))

    rows = np.random.default_rng(0).integers(1, 999, (1, length)) / 4 - 99.125
    found = compiled(program, rows, row=length, target=host_with(size))([rows], 1, threads=3)
    for x, expected in zip(found, jax.jit(jax.vmap(program))(rows), strict=True):
        assert_array_equal(x, expected)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_reductions_see_every_part_and_keep_its_nan(dtype):
    def program(x):
        return x.max(), (-x).min(), x.sum(), x.argmax(), (x < 2).all(), (x != x).any()

    rows = np.ones((6, LENGTH), dtype)
    rows[range(6), [0, LENGTH // 2, -1] * 2] = [3, 4, 5, np.nan, np.nan, np.nan]
    found = compiled(program, rows, row=LENGTH)([rows], 6, threads=12)
    # Against NumPy, since XLA's maximum of so long a row can drop a NaN.
    assert_array_equal(np.transpose(found), list(map(program, rows)))


def test_no_bit_depends_on_the_threads_or_on_other_calls(spreading):
    alone, teams = spreading(3, 1), [(1, 2), (1, 3), (1, 40), (2, 5), (3, 2), (3, 9)] * 2
    with concurrent.futures.ThreadPoolExecutor(len(teams)) as callers:
        for found in callers.map(lambda team: spreading(*team), teams):
            assert_array_equal(found, alone[: len(found)])


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_ends_the_leader_and_its_helpers(spreading, request):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))

    def interrupt(*_):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    # Were they left running, this many would use up the pool, and the last call would hang.
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            spreading(1, 4 * os.cpu_count(), np.inf, interrupt)
    assert_array_equal(spreading(1, 2), spreading(1, 1))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
def test_a_fork_has_a_team_of_its_own(spreading):
    expected = spreading(1, 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        child = os.fork()
    if not child:
        try:
            os._exit(int(not np.array_equal(spreading(1, 2), expected)))
        finally:
            os._exit(2)
    assert os.waitpid(child, 0)[1] == 0


def test_it_compiles_for_aarch64():
    target = Target("aarch64-unknown-linux-gnu", "generic", "+neon")
    program = row_program(jax.make_jaxpr(spread)(np.ones(LENGTH), 1.0), [True, True], LENGTH)
    assert object_code(
        llvm_text(RowWriter(program, 2, LENGTH, target), target), target, lambda: None
    )


@slow
@pytest.mark.parametrize("cells", [301, LENGTH])
@pytest.mark.parametrize("boundary", ["periodic", "open", "inflow"])
@pytest.mark.parametrize("model", ["bidirectional", "viscous", "arz"])
def test_a_long_fluid_on_both_compilers(model, boundary, cells):
    grid = acc.macro.Grid(0.0, 13.0 * cells, cells, boundary.replace("inflow", "open"))
    angle = 2 * np.pi * (cells // 50) * np.arange(cells) / cells
    run = FLUIDS[model], grid, 0.06 + 0.01 * np.sin(angle), 28 + 2 * np.cos(angle), [1.0, 4.0]
    inflow = acc.macro.Inflow(0.06, 29.0) if boundary == "inflow" else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        native, xla = (acc.macro.solve(*run, inflow=inflow, backend=x) for x in ("native", "xla"))
    assert native.steps == xla.steps
    for name in ("density", "speed", "entered", "left", "shock_time"):
        assert_allclose(getattr(native, name), getattr(xla, name), rtol=1e-10, atol=1e-13)


@slow
def test_a_very_long_platoon_on_both_compilers():
    random = np.random.default_rng(0)
    starts = acc.Platoon(
        random.uniform(16, 24, (1, LENGTH - 1)), random.uniform(27, 34, (1, LENGTH))
    )
    native, xla = (
        acc.monte_carlo(LAW, starts, horizon=2.0, tolerance=1e-8, backend=x)
        for x in ("native", "xla")
    )
    assert_allclose(native.final.spacing, xla.final.spacing, rtol=0, atol=1e-6)
    assert_allclose(native.min_gap, xla.min_gap, rtol=0, atol=1e-6)
