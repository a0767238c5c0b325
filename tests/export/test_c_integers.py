"""Whole numbers and single bits give in C what they give in JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_array_equal

import acc_jax as acc
from tests.export.test_c import Compiled, pytestmark, random_inputs  # noqa: F401

WHOLE = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]


def law_of(function):
    class Own(acc.AbstractController):
        L: float = 5.0

        def acceleration(self, view):
            return function(view)

    return Own()


def assert_agrees(cases, pairs, folder):
    """`cases(speed, speed_ahead)` gives a list of results, of which `vehicle` chooses one."""
    law = law_of(
        lambda view: lax.select_n(
            view.vehicle, *(x.astype(float) for x in cases(view.speed, view.speed_ahead))
        )
    )
    count = len(jax.eval_shape(cases, 1.0, 1.0))
    inputs = random_inputs(count * len(pairs), 5.0)
    inputs["speed"], inputs["speed_ahead"] = np.repeat(pairs, count, axis=0).T
    inputs["vehicle"] = np.tile(np.arange(count, dtype=np.int32), len(pairs))
    compiled = Compiled(law, folder)
    rows = ({key: x[at] for key, x in inputs.items()} for at in range(count * len(pairs)))
    found = [compiled("acceleration", compiled.inputs(row)) for row in rows]
    assert_array_equal(found, jax.jit(law.acceleration)(acc.Surroundings(**inputs)))


@pytest.mark.parametrize("kind", WHOLE)
def test_whole_numbers_wrap_shift_and_saturate(kind, tmp_path):
    def cases(x, y):
        a, b = x.astype(kind), y.astype(kind)
        shifts = lax.shift_left, lax.shift_right_logical, lax.shift_right_arithmetic
        found = [a, a + b, a - b, a * b, -a, abs(a), ~a, a ^ b, a**3, a < b, a + 1 > a]
        found += [f(a, b) for f in (lax.div, lax.rem, lax.max, lax.min, *shifts)]
        # The low bits too, which a float would round away.
        return found + [x & 127 for x in found[:5] + found[11:]] + [a.astype(x) for x in WHOLE]

    ends = np.iinfo(kind)
    values = [0, 1, -1, 7, -100.5, 100, 200, ends.min, ends.max, ends.max / 1.5, 1e30, np.nan]
    assert_agrees(cases, [(x, y) for x in values for y in values], tmp_path)


def test_functions_of_a_floats_bits(tmp_path):
    def cases(x, y):
        short = x.astype("float32"), y.astype("float32")
        flipped = lax.bitcast_convert_type(short[0], jnp.uint32) ^ np.uint32(2**31)
        found = [jnp.copysign(x, y), jnp.copysign(*short), jnp.signbit(y), *jnp.frexp(x)]
        return [*found, lax.bitcast_convert_type(flipped, jnp.float32)]

    values = [0.0, -0.0, 2.5, -1e10, np.inf]
    assert_agrees(cases, [(x, y) for x in values for y in values], tmp_path)


def solves(view):
    return jnp.linalg.solve(jnp.eye(2) + view.speed.sum(), jnp.ones(2))[0] + view.speed


def steps_in_a_loop(view):
    def body(_, x):
        return jnp.nextafter(x, 0.0)

    return lax.fori_loop(0, 3, body, view.speed)


def draws(view):
    key = jnp.stack([view.vehicle.sum()] * 2).astype("uint32")
    return view.speed + jax.random.normal(key)


def halves(view):
    return view.speed.astype("float16").astype(float)


@pytest.mark.parametrize(
    ("function", "written"),
    [
        (solves, "jnp.linalg.solve"),
        (steps_in_a_loop, "jnp.nextafter"),
        (draws, "jax.random.normal"),
        (halves, '"float16"'),
    ],
)
def test_a_refusal_quotes_the_line_that_the_user_wrote(function, written, tmp_path):
    with pytest.raises(ValueError, match=rf"{written}.*in line \d+ of test_c_integers.py"):
        acc.export_c(law_of(function), tmp_path)
