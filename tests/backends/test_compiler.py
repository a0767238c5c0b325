"""The native backend as a compiler: any JAX program must give what XLA gives."""

import os
import platform
import signal
import threading

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal

from acc_jax.backends.native._codegen import Target, Writer, llvm_text
from acc_jax.backends.native._llvm import parsed
from acc_jax.backends.native._program import TooLarge, Unsupported
from acc_jax.backends.native._runner import Kernel
from acc_jax.backends.native._trace import batch_program

SPECIAL = [0.0, -0.0, np.inf, -np.inf, np.nan, 1.0, -1.0, 0.5, 2.5, -3.0, 1e30, -1e-30]
PLAIN_X86 = Target("x86_64-unknown-linux-gnu", "x86-64", "")


def awkward(random, *shape, dtype=np.float64):
    """Ordinary numbers, with a quarter of them special."""
    special = random.choice(SPECIAL, shape)
    return np.where(random.random(shape) < 0.25, special, random.normal(0, 3, shape)).astype(dtype)


def compiled(function, *rows, **options):
    closed = jax.make_jaxpr(function)(*(x[0] for x in rows))
    return Kernel(closed, [True] * len(rows), **options)


def native(function, *rows, **options):
    return compiled(function, *rows, **options)(rows, len(rows[0]), threads=2)


def assert_like_xla(function, *rows, rtol=0.0, **options):
    expected = jax.tree.leaves(jax.jit(jax.vmap(function))(*rows))
    for at, (found, truth) in enumerate(
        zip(native(function, *rows, **options), expected, strict=True)
    ):
        assert (found.dtype, found.shape) == (truth.dtype, truth.shape), at
        if rtol and found.dtype.kind == "f":
            assert_allclose(found, truth, rtol=rtol, atol=rtol * 1e-2, err_msg=str(at))
        else:
            assert_array_equal(found, truth, err_msg=str(at))
        if found.dtype.kind == "f":
            zeros = (found == 0) & (truth == 0)
            assert_array_equal(np.signbit(found[zeros]), np.signbit(truth)[zeros], str(at))


# Each rounds once, and no two of them fuse, so the results must agree to the last bit.
EXACT = [
    jnp.add,
    jnp.subtract,
    jnp.maximum,
    jnp.minimum,
    jnp.copysign,
    lambda x, y: jnp.where(x < y, x, -y),
    lambda x, y: jnp.where((x >= y) ^ (x != x), jnp.abs(x), jnp.sign(y)),
    lambda x, y: jnp.abs(x * y),
    lambda x, y: jnp.floor(x) - jnp.ceil(y),
    lambda x, y: jnp.round(x) + lax.round(y),
    lambda x, y: jnp.sqrt(jnp.abs(x)) - (y == 0),
    lambda x, y: jnp.clip(x, -1.0, jnp.abs(y)),
    lambda x, y: jnp.where(jnp.isfinite(x), jnp.roll(y, 1), x[::-1]),
    lambda x, y: jnp.minimum(x.max(), y),
    lambda x, y: jnp.concatenate([x[1:], y[:1]]),
    lambda x, y: x[jnp.argmax(y)] - y,
    lambda x, y: x.at[jnp.argmin(y)].set(y[0]),
    lambda x, y: lax.cummax(x) - y.astype(jnp.int32),
    lambda x, y: lax.cond(x[0] > 0, lambda: x, lambda: -y),
    lambda x, y: lax.switch(jnp.argmax(x), [jnp.negative, jnp.abs, jnp.floor], y),
    lambda x, y: lax.scan(lambda c, z: (jnp.maximum(c, z), c), y[0], x, reverse=True)[1],
    lambda x, y: lax.while_loop(lambda z: (z[0] > 0) & (z[0] < 9), lambda z: z + 1, x),
    lambda x, y: lax.fori_loop(0, jnp.argmax(y), lambda i, z: z.at[i].add(1.0), x),
]


def random_program(seed, length=40):
    random = np.random.default_rng(seed)
    steps = [(random.choice(EXACT), *random.integers(at + 3, size=2)) for at in range(length)]

    def program(*values):
        values = list(values)
        for operation, a, b in steps:
            # Left alone, XLA simplifies across operations, in ways that change the sign of a zero.
            values.append(operation(*lax.optimization_barrier((values[a], values[b]))))
        return values

    return program


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(x, marks=pytest.mark.slow) for x in range(2, 8))]
)
def test_random_programs_agree_with_jax_to_the_bit(seed):
    random, program = np.random.default_rng(seed), random_program(seed)
    dtype, samples = (np.float64, np.float32)[seed % 2], int(random.integers(1, 70))
    rows = [awkward(random, samples, 3, dtype=dtype) for _ in range(3)]
    # Operation by operation, so that nothing is fused.
    for found, truth in zip(native(program, *rows), jax.vmap(program)(*rows), strict=True):
        assert_array_equal(found, truth)
        assert_array_equal(np.signbit(found) & (found == 0), np.signbit(truth) & (found == 0))


def test_no_shortcut_loses_a_nan_or_the_sign_of_a_zero():
    def identities(numbers, x):
        return [
            0 * x,
            x + 0.0,
            x - 0.0,
            0.0 - x,
            x + -0.0,
            x * 1,
            x / 1,
            x - x,
            numbers.negative(x),
        ]

    x = np.array(SPECIAL)
    with np.errstate(invalid="ignore"):
        expected = identities(np, x)
    for found, truth in zip(native(lambda x: identities(jnp, x), x), expected, strict=True):
        assert_array_equal(found, truth)
        assert_array_equal(np.signbit(found[truth == 0]), np.signbit(truth[truth == 0]))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_every_mathematical_function_at_special_values(dtype):
    def functions(x, y):
        names = "exp expm1 log log1p tanh sin cos tan arctan sinh cosh arcsinh arcsin arccos cbrt"
        found = [getattr(jnp, name)(x) for name in f"{names} exp2 square sqrt".split()]
        found += [x**y, x**3, x**-2, x**4.0, x**0.5, x / y, x % y, jnp.arctan2(x, y), lax.rsqrt(x)]
        found += [jax.nn.sigmoid(x), jax.nn.softplus(x), jax.nn.gelu(x), lax.erf(x), lax.erfc(x)]
        return [*found, jnp.hypot(x, y), jax.scipy.special.ndtri(jnp.abs(x) / 10)]

    random = np.random.default_rng(0)
    rows = [awkward(random, 999, dtype=dtype) for _ in range(2)]
    assert_like_xla(functions, *rows, rtol=1e-12 if dtype == np.float64 else 1e-4)


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("exp", -700, 709),
        ("expm1", -50, 700),
        ("log", 0, 1e300),
        ("log1p", -1, 1e9),
        ("tanh", -30, 30),
        ("sin", -1e9, 1e9),
        ("cos", -1e9, 1e9),
    ],
)
def test_the_vector_functions_are_good_to_a_few_last_places(name, low, high):
    random = np.random.default_rng(1)
    scaled = random.uniform(low, high, 1500) * (high * 1e9) ** -random.random(1500)
    near = np.r_[1 + random.normal(0, 1e-9, 50), np.pi / 2 * np.arange(1, 19)]
    x = np.r_[random.uniform(low, high, 300), np.nan_to_num(scaled) + (low == 0) * 1e-300, near]
    with mpmath.workdps(40):
        truth = np.array([float(getattr(mpmath, name)(value)) for value in x.tolist()])
    assert_allclose(native(getattr(jnp, name), x)[0], truth, rtol=1e-15, atol=0)


@pytest.mark.parametrize("dtype", [np.int32, np.uint32, np.int64, np.int8])
def test_whole_numbers_and_their_edges(dtype):
    def operations(a, b):
        shifts = lax.shift_left, lax.shift_right_logical, lax.shift_right_arithmetic
        found = [a + b, a * b, -a, lax.div(a, b), lax.rem(a, b), a // b, a % b, ~a ^ b, a < b]
        found += [jnp.maximum(a, b), jnp.sign(a), jnp.abs(a), *(shift(a, b) for shift in shifts)]
        return found + [a.astype(kind) for kind in (bool, np.float32, np.uint64, np.int16)]

    limits = np.iinfo(dtype)
    edges = np.array([0, 1, 2, 7, 31, 32, 64, limits.min, limits.max, -1, -7], np.int64)
    assert_like_xla(operations, *np.reshape(np.meshgrid(edges, edges), (2, -1)).astype(dtype))


@pytest.mark.slow
def test_indices_outside_an_array_do_what_they_do_in_xla():
    table = jnp.arange(600.0).reshape(200, 3) ** 2

    def indexed(x, i):
        found = [x[i[0]], x[i], x[:, i], x[i, i], x.at[i].get(mode="fill"), table[50 * i]]
        found += [x.at[i].add(1.0), x.at[i[0], 1].set(7.0), x.at[i].max(0.0, mode="clip")]
        found += [lax.dynamic_slice(x, i, (2, 2)), lax.dynamic_update_slice(x, x[:2, :2], i)]
        found += [jnp.take_along_axis(x, jnp.tile(i, (4, 1)), 1), jnp.pad(x, 1), x.T[::2]]
        return [*found, lax.pad(x, 9.0, [(-1, 2, 1), (1, -1, 0)]), jnp.searchsorted(table[:, 0], x)]

    random = np.random.default_rng(2)
    assert_like_xla(indexed, awkward(random, 61, 4, 3), random.integers(-6, 7, (61, 2)))


def test_arrays_without_entries():
    def function(x):
        none, whole = x[:0], x[:0].astype(jnp.int32)
        extremes = none.min(initial=jnp.inf), none.max(initial=-9.0), whole.min(initial=7)
        flags = (none > 0).all(), (none > 0).any(), (none > 0).min(initial=True)
        return *extremes, *flags, none.sum(), none.prod(), jnp.append(jnp.cumsum(none), x)

    rows = np.arange(6.0).reshape(3, 2)
    for found, expected in zip(native(function, rows), jax.vmap(function)(rows), strict=True):
        assert_array_equal(found, expected)


def test_a_small_network_a_linear_solve_and_their_derivatives():
    def network(x, weights):
        hidden = jnp.tanh(jnp.einsum("ij,kj->ki", weights, x))
        bands = x[0].at[0].set(0), x[1], hidden[0].at[-1].set(0)
        solved = lax.linalg.tridiagonal_solve(*bands, weights)
        return jnp.einsum("bi,bi->b", hidden, x), jnp.cumsum(solved, 0).prod(1), jnp.var(x)

    random = np.random.default_rng(3)
    rows = random.normal(size=(9, 2, 4)), random.normal(size=(9, 4, 4))
    assert_like_xla(lambda *x: jax.jvp(network, x, x), *rows, rtol=1e-9)


def test_random_numbers_are_those_of_jax():
    def draw(words, count):
        key = jax.random.fold_in(jax.random.wrap_key_data(words, impl="threefry2x32"), count)
        floats = jax.random.uniform(key, (2, 3))
        bits = jax.random.bits(key, (3,), jnp.uint32), lax.bitcast_convert_type(floats, jnp.uint32)
        return floats, *bits, jax.random.key_data(key)

    random = np.random.default_rng(4)
    assert_like_xla(draw, *(random.integers(2**32, size=x, dtype=np.uint32) for x in ((7, 2), 7)))


def collatz(start):
    """A main loop of very uneven length, with a ring of its own in memory, and work around it."""

    def step(carry):
        n, count, ring = carry
        following = jnp.where(n % 2 == 1, 3 * n + 1, n // 2)
        return following, count + 1, ring.at[count % 128].set(n + ring[(count - 3) % 128])

    first = lax.fori_loop(0, start % 3, lambda _, n: n + 1, start)
    _, count, ring = lax.while_loop(lambda x: x[0] > 1, step, (first, 0, jnp.full(128, first)))
    return count + first, ring, lax.scan(lambda c, x: (c + x, c), 0, ring)[1]


@pytest.mark.parametrize("width", [1, 4, 8])
def test_lanes_are_refilled_and_batches_may_be_ragged(width):
    starts = np.random.default_rng(5).integers(0, 10_000, 1001)
    kernel, truth = compiled(collatz, starts, width=width), jax.jit(jax.vmap(collatz))(starts)
    for samples, threads in ((1, 1), (3, 2), (5, 1), (37, 3), (1001, 2)):
        for found, expected in zip(
            kernel([starts[:samples]], samples, threads), truth, strict=True
        ):
            assert_array_equal(found, expected[:samples])


def stale(x):
    def step(carry):
        return carry[0] + 1, carry[1].at[carry[0]].set(x), carry[1][carry[0]]

    return lax.while_loop(lambda c: c[0] < x, step, (0, jnp.zeros(128), 0.0))[2]


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda x: jnp.sort(x * jnp.arange(3)), Unsupported, "primitive sort"),
        (lambda x: jnp.abs(x * 1j), Unsupported, "complex"),
        (stale, Unsupported, "used again after it has been updated"),
        (lambda x: jnp.sum(x * jnp.ones(10**6)), TooLarge, "more than"),
    ],
)
def test_what_cannot_be_compiled_is_refused_by_name(function, error, message):
    with pytest.raises(error, match=message):
        compiled(function, np.ones(1))


def mixed_bag(x):
    return random_program(0, 25)(x, -x, x + 1), jnp.sin(x) ** x, collatz(x[0].astype(int) % 99)


@pytest.mark.parametrize(
    ("target", "present", "absent"),
    [
        (Target("aarch64-unknown-linux-gnu", "generic", "+neon"), "fmla\tv", "ymm"),
        (Target("arm64-apple-darwin", "apple-m1", ""), "fmla.2d", "ymm"),
        (PLAIN_X86, "mulpd", "vmulpd"),
        (Target(PLAIN_X86.triple, "x86-64-v4", "+avx512f"), "zmm", "fmla"),
    ],
    ids=["aarch64", "apple", "sse2", "avx512"],
)
def test_it_emits_vector_code_for_other_cpus(target, present, absent):
    program = batch_program(jax.make_jaxpr(mixed_bag)(np.ones(3)), [True])
    module = parsed(llvm_text(Writer(program, target.vector_bytes // 8), target), target.triple)
    assembly = target.machine().emit_assembly(module)
    assert present in assembly and absent not in assembly


@pytest.mark.skipif((platform.system(), platform.machine()) != ("Linux", "x86_64"), reason="x86")
def test_code_without_avx_runs():
    rows = awkward(np.random.default_rng(6), 33, 3)
    plain, usual = (native(mixed_bag, rows, target=target) for target in (PLAIN_X86, None))
    for found, expected in zip(plain, usual, strict=True):
        assert_allclose(found, expected, rtol=1e-13)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_an_endless_call_reports_progress_and_ctrl_c_ends_its_threads(request):
    # A shell's background job ignores Ctrl-C.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))

    def count_to(end):
        return lax.while_loop(lambda x: x < end, lambda x: x + 1, 0.0)

    ends, seen = np.r_[np.inf, np.ones(999)], []
    kernel = compiled(count_to, ends)

    def progress(done, total):
        seen.append(done)
        if len(seen) == 2:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    # Were the loops left running, this many would use up the pool, and the last call would hang.
    for _ in range(2):
        seen.clear()
        with pytest.raises(KeyboardInterrupt):
            kernel([np.full(9999, np.inf)], 9999, 4 * os.cpu_count(), progress)
    seen.clear()
    with pytest.raises(KeyboardInterrupt):
        kernel([ends], 1000, 1, progress)
    assert 900 < seen[-1] < 1000, "one slow sample holds no other"
    assert kernel([ends[1:]], 999)[0].sum() == 999
