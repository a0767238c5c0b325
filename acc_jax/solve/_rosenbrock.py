"""Rodas5P, a linearly implicit method of order 5, at a cost that is linear in the platoon's length.

The coefficients are those of G. Steinebach, "Construction of Rosenbrock-Wanner method Rodas5P and
numerical benchmarks within the Julia Differential Equations package", BIT 63, 2023.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from .._core._tracing import is_for_xla
from ..scenarios._leaders import Scalar
from ._field import State, harmless, slopes
from ._problem import Problem


def _square(rows: list[list[float]]) -> np.ndarray:
    return np.array([row + [0.0] * (8 - len(row)) for row in rows])


# fmt: off
_GAMMA = 0.21193756319429014
_FINAL = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
          0.030198172008377946]
_A = _square([
    [],
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    _FINAL,
    _FINAL + [1.0],
    _FINAL + [1.0, 1.0],
])
_C = _square([
    [],
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627],
])
_NODES = [0.0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664,
          1.0, 1.0, 1.0]
_DRIFT = [_GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734,
          2.325825639765069, 0.0, 0.0, 0.0]
_DENSE = np.array([
    [25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493],
    [-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372],
    [11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722],
])
# fmt: on
_WEIGHTS = np.array(_FINAL + [1.0, 1.0, 1.0])

_SHORT = 32

DenseTerms = tuple[State, State, State]


def rosenbrock_step(
    problem: Problem, t: Scalar, h: Scalar, y: State
) -> tuple[State, State, DenseTerms]:
    """The new state, its error, and the terms by which `between` bends the line to it."""
    solve = (_banded_solver if is_tridiagonal(problem) else _dense_solver)(
        problem, t, y, _GAMMA * h
    )
    drift = jax.jvp(lambda t: problem.guarded_rates(t, y), (t,), (jnp.ones_like(t),))[1]

    def stage(stages: State, row: tuple[Array, ...]) -> tuple[State, None]:
        index, a, c, node, weight = row
        rate = problem.guarded_rates(t + node * h, jax.tree.map(jnp.add, y, _mix(a, stages)))
        right = jax.tree.map(
            lambda f, past, d: f + past / h + h * weight * d, rate, _mix(c, stages), drift
        )
        return jax.tree.map(lambda all_, k: all_.at[index].set(k), stages, solve(right)), None

    table = (jnp.arange(8), *(jnp.asarray(x, h.dtype) for x in (_A, _C, _NODES, _DRIFT)))
    empty = jax.tree.map(lambda x: jnp.zeros((8, *x.shape), x.dtype), y)
    stages = jax.lax.scan(stage, empty, table)[0]
    end = jax.tree.map(jnp.add, y, _mix(_WEIGHTS.tolist(), stages))
    first, second, third = (_mix(row, stages) for row in _DENSE.tolist())
    return end, jax.tree.map(lambda k: k[-1], stages), (first, second, third)


def between(start: State, end: State, terms: DenseTerms, share: Scalar) -> State:
    """The state a `share` of the way through a step, to order 4."""

    def blend(y0: Array, y1: Array, a: Array, b: Array, c: Array) -> Array:
        return y0 + share * (y1 - y0 + (1 - share) * (a + share * (b + share * c)))

    return jax.tree.map(blend, start, end, *terms)


def end_rates(start: State, end: State, terms: DenseTerms, h: Scalar) -> tuple[State, State]:
    """The slopes of `between` at its ends.

    In a stiff step the vector field would multiply the state's small error by the stiffness.
    """
    first = jax.tree.map(lambda y0, y1, a: (y1 - y0 + a) / h, start, end, terms[0])
    return first, jax.tree.map(lambda y0, y1, *b: (y1 - y0 - sum(b)) / h, start, end, *terms)


def _mix(weights: Array | list[float], stages: State) -> State:
    return jax.tree.map(lambda k: sum(weights[j] * k[j] for j in range(8)), stages)


def is_tridiagonal(problem: Problem) -> bool:
    """Whether each vehicle responds to the rows beside its own alone, through its momentum."""
    return problem.timeline is None and not problem.fleet.has_memory


def _dense_solver(problem: Problem, t: Scalar, y: State, c: Scalar) -> Callable[[State], State]:
    """Solve (I/c − J)k = r for any J, at a cost that suits short platoons alone."""
    point, unravel = ravel_pytree(y)
    jacobian = jax.jacfwd(lambda x: ravel_pytree(problem.guarded_rates(t, unravel(x)))[0])(point)
    factors = jax.scipy.linalg.lu_factor(jnp.eye(len(point), dtype=c.dtype) / c - jacobian)
    return lambda right: unravel(jax.scipy.linalg.lu_solve(factors, ravel_pytree(right)[0]))


def _banded_solver(problem: Problem, t: Scalar, y: State, c: Scalar) -> Callable[[State], State]:
    """Solve (I/c − J)k = r. With the spacings eliminated it is tridiagonal in the momenta."""
    fleet, road, y = problem.fleet, problem.road, harmless(problem.fleet, y)
    speed, by_momentum = jax.jvp(fleet.speed, (y.momentum,), (jnp.ones_like(y.momentum),))
    slope = slopes(fleet.momentum_rate, road.view(y.spacing, speed, problem.lead(t)))
    gap_ahead, gap_behind = slope.spacing_ahead, slope.spacing_behind
    bands = (
        -(slope.speed_ahead + c * gap_ahead) * jnp.roll(by_momentum, 1),
        1 / c - (slope.speed + c * (gap_behind - gap_ahead)) * by_momentum,
        -(slope.speed_behind - c * gap_behind) * jnp.roll(by_momentum, -1),
    )
    solve_bands = _cyclic_solver(*bands) if road.ring else lambda r: _solve_bands(*bands, r)

    def solve(right: State) -> State:
        front, back = road.around(right.spacing, 0.0)
        momentum = solve_bands(right.momentum + c * (gap_ahead * front + gap_behind * back))
        speed = by_momentum * momentum
        moved = (
            None if right.position is None else c * (right.position + speed[:1] * (not road.led))
        )
        return State(c * (right.spacing + road.range_rate(speed, 0.0)), momentum, None, moved)

    return solve


def _solve_bands(lower: Array, diagonal: Array, upper: Array, right: Array) -> Array:
    """Solve a tridiagonal system.

    Short ones are solved here, which `vmap` can do for many side by side, and so are all in native
    code. There is no pivoting: a short step makes the diagonal dominate, and a poor solution of a
    long one fails by its error.
    """
    if len(right) > _SHORT and is_for_xla():
        # The elimination below pays for each row as for a kernel of its own.
        bands = lower.at[0].set(0.0), diagonal, upper.at[-1].set(0.0)
        return jax.lax.linalg.tridiagonal_solve(*bands, right[:, None])[:, 0]

    def eliminate(above: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple, tuple]:
        low, middle, high, value = row
        pivot = middle - low * above[0]
        reduced = high / pivot, (value - low * above[1]) / pivot
        return reduced, reduced

    def substitute(below: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        unknown = row[1] - row[0] * below
        return unknown, unknown

    zero = jnp.zeros_like(right[0])
    reduced = jax.lax.scan(eliminate, (zero, zero), (lower, diagonal, upper, right))[1]
    return jax.lax.scan(substitute, zero, reduced, reverse=True)[1]


def _cyclic_solver(lower: Array, diagonal: Array, upper: Array) -> Callable[[Array], Array]:
    """On a ring two corners close the band. The formula of Sherman and Morrison takes them out."""
    head, corner = -diagonal[0], -lower[0] / diagonal[0]
    opened = diagonal.at[0].add(-head).at[-1].add(-upper[-1] * corner)
    column = jnp.zeros_like(diagonal).at[0].set(head).at[-1].set(upper[-1])
    correction = _solve_bands(lower, opened, upper, column)

    def solve(right: Array) -> Array:
        plain = _solve_bands(lower, opened, upper, right)
        return plain - correction * (plain[0] + corner * plain[-1]) / (
            1 + correction[0] + corner * correction[-1]
        )

    return solve
