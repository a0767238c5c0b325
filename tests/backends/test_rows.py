"""Loops along a row must give what XLA gives: for any program, for fluids and for long platoons."""

import itertools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal

import acc_jax as acc
from acc_jax.backends.native._program import Unsupported
from tests.backends.test_compiler import assert_like_xla, awkward, compiled
from tests.cases import EXAMPLE_1, bidirectional
from tests.own_laws import Integral, Relay

LAW, LONG = bidirectional(EXAMPLE_1), 130
"""No other layout takes so many vehicles."""

# Each takes two rows and gives one. None rounds, or rounds differently when it is fused.
STEPS = [
    jnp.maximum,
    jnp.subtract,
    lambda x, y: jnp.where(x < y, x, -y),
    lambda x, y: jnp.roll(x, 1) - y,
    lambda x, y: jnp.roll(x, -3),
    lambda x, y: jnp.roll(x, jnp.argmax(y)),
    lambda x, y: jnp.concatenate([y[:1], x[:-1]]),
    lambda x, y: jnp.concatenate([x[2:] - x[:-2], y[-2:]]),
    lambda x, y: jnp.diff(jnp.pad(x, 1, constant_values=y[4]), 2),
    lambda x, y: jnp.concatenate([x, y])[7 : 7 + len(x)],
    lambda x, y: x - jnp.min(y, where=y > 0, initial=9.0),
    lambda x, y: jnp.where((y > 0).sum() > len(y) // 2, x, y),
    lambda x, y: x.at[0].set(y[-1]).at[jnp.argmin(y)].add(1.0),
    lambda x, y: x.at[1:].set(y[:-1]),
    lambda x, y: x[(np.arange(len(x)) * 7) % len(x)],
    lambda x, y: x + jnp.arange(len(x)),
    lambda x, y: jnp.stack([x, y], axis=1).max(axis=1),
    lambda x, y: jnp.array([1.0, -2.0, 4.0])[(y > 0).astype(int) + (x > 1)],
    lambda x, y: lax.cond(x[3] > y[3], lambda: jnp.roll(x, 1), lambda: y - x.max()),
    lambda x, y: lax.fori_loop(0, 2 + (y[0] > 0), lambda _, z: (jnp.roll(z[1], 1), z[0]), (x, y))[
        0
    ],
    lambda x, y: lax.scan(lambda z, a: (jnp.roll(z, -1) - a, z), x, y[:3])[1].min(axis=0),
    lambda x, y: lax.scan(lambda z, a: (jnp.minimum(z, a), z), y[0], x, reverse=True)[1],
    lambda x, y: jnp.cumsum(x) - lax.cummax(y, reverse=True),
    lambda x, y: jnp.concatenate([x - y, y[:1], -y, x])[(np.arange(len(x)) * 11) % (3 * len(x))],
    lambda x, y: x - jnp.concatenate([abs(x[1:]), jnp.maximum(x, y), y - x]).sum(),
]


def random_program(random, seed):
    chosen = np.r_[2 * seed, 2 * seed + 1, random.integers(len(STEPS), size=8)] % len(STEPS)
    plan = [
        (STEPS[x], *random.integers(at + 2, size=2))
        for at, x in enumerate(random.permutation(chosen))
    ]

    def program(*rows):
        rows = list(rows)
        for step, first, second in plan:
            rows.append(step(rows[first], rows[second]))
        return rows[2:] if seed % 2 else [rows[-1], *(x[5] + x.max() for x in rows[2:])]

    return program


@pytest.mark.parametrize("seed", range(13))
def test_random_programs_give_the_very_same_numbers(seed):
    random = np.random.default_rng(seed)
    length = int(random.choice([24, 29, 32, 61, 150]))
    program = random_program(random, seed)
    dtype = np.float32 if seed % 4 == 3 else np.float64
    rows = [
        random.integers(1, 999, (5, length)) * random.choice([-0.25, 0.25], (5, length))
        for _ in "xy"
    ]
    with jax.enable_x64(dtype == np.float64):
        assert_like_xla(program, *(x.astype(dtype) for x in rows), row=length, rtol=1e-30)


def _slots(x, table):
    """Some of them are out of range."""
    return (4 * x).astype(int) % (len(table) + 2)


# Each takes a table and a row, and gives both anew.
CHANGES = [
    lambda t, x: (t.at[_slots(x[0], t)].set(x), x),
    lambda t, x: (t.at[_slots(x, t), np.arange(len(x))].set(x), x),
    lambda t, x: (t.at[_slots(x[1], t), 3].set(x.max()), x),
    lambda t, x: (t.at[np.array([2, 5])].set(jnp.stack([x, -x])), x),
    lambda t, x: (lax.dynamic_update_slice(t, x[None, 2:], (_slots(x[2], t), 1)), x),
    lambda t, x: (t.at[_slots(x[3], t)].set(jnp.roll(t[_slots(x[3], t)], 1)), x),
    lambda t, x: (t, x - t[_slots(x[0], t)]),
    lambda t, x: (t, x + t.at[_slots(x, t), np.arange(len(x))[::-1]].get(mode="clip")),
    lambda t, x: (t, x - t[_slots(x[1], t), 3]),
    lambda t, x: (t, x - t[jnp.arange(len(x)) % 7, jnp.arange(len(x))]),
    lambda t, x: (t[_slots(x[0], t)], t.at[_slots(x[0], t)].set(x))[::-1],
    lambda t, x: (t, lax.cond(x[4] > 0, lambda: t[_slots(x[5], t)] + x, lambda: -x)),
    lambda t, x: lax.fori_loop(
        0, 1 + (x[0] > 0), lambda i, z: (z[0].at[i].set(z[1]), -z[1]), (t, x)
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_loop_reads_and_writes_a_table_of_rows_in_the_order_of_the_code(seed):
    random = np.random.default_rng(seed)
    length, slots = int(random.choice([24, 29, 61])), int(random.choice([64, 129]))
    plan = [CHANGES[at] for at in random.permutation(len(CHANGES))]

    def once(_, carried):
        for change in plan:
            carried = change(*carried)
        return carried

    def program(row, table):
        first = table if seed % 2 else jnp.broadcast_to(row, table.shape)
        return lax.fori_loop(0, 3, once, (first, row))

    rows, tables = (random.integers(1, 999, (3, *x, length)) / 4 - 99.125 for x in ([], [slots]))
    assert_like_xla(program, rows, tables, row=length, rtol=1e-30)


def test_a_table_that_is_read_after_it_has_been_overwritten_is_refused():
    def program(x):
        table = jnp.broadcast_to(x, (64, 64))
        return table.at[2].set(-x)[2] + table[2]

    with pytest.raises(Unsupported, match="used again"):
        compiled(program, np.ones((1, 64)), row=64)


def _places(x, table):
    """Indices for the table's first two axes, some of them out of range."""
    return (x * 7).astype(int) % (len(table) + 2), (x * 3).astype(int) % table.shape[1]


# Each takes one entry of a row and a table, and gives one number without rounding.
LOOKUPS = [
    lambda x, table: table.at[_places(x, table)].get(mode="clip").sum(),
    lambda x, table: table.at[_places(x, table)].get(mode="fill", fill_value=-1.0).max(),
    lambda x, table: table.swapaxes(0, 1)[_places(x, table)[::-1]].sum(),
    lambda x, table: (2 * table - 1)[_places(x, table)].min(),
    lambda x, table: lax.dynamic_slice(table, [*_places(x, table), 0], (2, 2, 1)).sum(),
    lambda x, table: table[_places(x, table)[0], 1, 0] + table[3, _places(x, table)[1], -1],
    lambda x, table: lax.cond(x > 0, lambda: table[_places(x, table)][0], lambda: table.max()),
    lambda x, table: jnp.searchsorted(jnp.cumsum(abs(table[:, 0, 0])), 9 * abs(x)) + 0.0,
    lambda x, table: jnp.maximum(table[:, 1, 0], x).sum(),
]


@pytest.mark.parametrize("declared", [False, True], ids=["by vmap", "declared"])
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(x, marks=pytest.mark.slow) for x in range(1, len(LOOKUPS)))]
)
def test_tables_of_several_dimensions_and_of_the_rows_own_size(seed, declared):
    random, lookup = np.random.default_rng(seed), LOOKUPS[seed]
    length = int(random.choice([24, 29, 40]))
    row = random.integers(-999, 999, (3, length)) / 4
    shapes = [(length, 5, 2), (length + 17, 3, 1), (4, length, 1), (length, length, 1)]
    for shape in shapes[: 3 + declared]:
        tables = random.integers(-99, 99, (3, *shape)) / 2

        def program(row, own, fixed=tables[0]):
            def one(x):
                return lookup(x, own), lookup(x + 1, jnp.asarray(fixed))

            found = lax.map(one, row) if declared else jax.vmap(one)(row)
            return *found, jnp.diff(found[0])

        try:
            assert_like_xla(program, row, tables, row=length)
        except Unsupported:
            # Only where the axis is declared can a row be told from a table's axis of its size.
            assert seed > 5 and not declared


@pytest.mark.parametrize("options", [{}, {"width": 8}, {"width": 2}])
def test_reductions_and_functions_keep_nan_and_ignore_what_lies_past_the_ends(options):
    rows = awkward(np.random.default_rng(0), 9, 37)
    rows[:5] = np.nan_to_num(rows[:5], posinf=3e8, neginf=-1.0)

    def program(x):
        wave = jnp.sin(x[1:]) + abs(x[:-1]) ** 1.5
        extremes = x[2:].max(), x[:-2].min(), jnp.argmin(x), (x > 0).all(), (x != x).any()
        return *extremes, wave, jnp.tanh(x).sum(), jnp.cos(x).prod()

    assert_like_xla(program, rows, row=37, rtol=1e-12, **options)


def test_the_code_does_not_grow_with_the_row_and_what_it_lacks_is_refused():
    def program(x):
        return lax.fori_loop(0, 9, lambda _, y: y + 0.1 * jnp.diff(jnp.pad(y, 1), 2), x).sum()

    assert_like_xla(program, np.random.default_rng(0).random((2, 400_003)), row=400_003, rtol=1e-12)
    for lacking in (
        jnp.flip,
        lambda x: x[::2],
        lambda x: x[:, None] * x,
        lambda x: x @ x,
        lambda x: (x[:, None] * x)[3],
        lambda x: lax.cond(x[0] > 0, lambda: jnp.stack([x] * 64), lambda: jnp.ones((64, 64))),
    ):
        with pytest.raises(Unsupported):
            compiled(lacking, np.ones((1, 64)), row=64)


FLUIDS = {
    "bidirectional": acc.macro.Fluid(LAW),
    "viscous": acc.macro.Fluid(
        acc.Viscous(acc.PseudoRelativistic(0.5, 30.0, 35.0, LAW.potential), 0.5)
    ),
    "spline": acc.macro.Fluid(
        acc.Bidirectional(0.5, 0.2, 30.0, 35.0, acc.SplinePotential(5, 20, [1, -1, 0.5]))
    ),
    "free": acc.macro.FreeFlow(0.5, 30.0),
    "lwr": acc.macro.LWR(35.0, 0.2),
    "arz": acc.macro.ARZ(35.0, 0.2, 1.3, 0.2),
}


def fluid_cases():
    """All of them are run, and each model, scheme and boundary is in the quick set too."""
    lists = list(FLUIDS), ["muscl", "upwind", "lax-friedrichs"], ["ring", "open", "inflow"]
    for places in itertools.product(*(range(len(x)) for x in lists)):
        quick = places[1:] == (places[0] % 3, (places[0] + places[0] // 3) % 3)
        case = [x[at] for x, at in zip(lists, places, strict=True)]
        yield pytest.param(*case, marks=[] if quick else [pytest.mark.slow])


@pytest.mark.parametrize(("model", "scheme", "boundary"), list(fluid_cases()))
def test_every_fluid_on_both_compilers(model, scheme, boundary):
    grid = acc.macro.Grid(0.0, 600.0, 45, "periodic" if boundary == "ring" else "open")
    angle = 2 * np.pi * np.asarray(grid.x) / 600 + np.arange(3)[:, None]
    fields = 0.06 + 0.01 * np.sin(angle), None if model == "lwr" else 28 + 2 * np.cos(angle)
    inflow = None
    if boundary == "inflow":
        inflow = acc.macro.Inflow(
            [0.05, 0.06], None if model == "lwr" else [28.0, 29.0], [0.0, 2.0]
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        native, xla = (
            acc.macro.solve(
                FLUIDS[model],
                grid,
                *fields,
                [0.0, 1.0, 4.0],
                scheme=scheme,
                inflow=inflow,
                backend=x,
            )
            for x in ("native", "xla")
        )
    assert (native.backend, xla.backend) == ("native", "xla") and not native.status.any()
    assert_array_equal(native.steps, xla.steps)
    for name in ("density", "speed", "entered", "left", "shock_time"):
        assert_allclose(getattr(native, name), getattr(xla, name), rtol=1e-10, atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "moments"), [(12, 3), (17, 40), (200, 150)])
def test_a_fluid_of_few_cells_or_many_moments(cells, moments):
    grid = acc.macro.Grid(0.0, 600.0, cells)
    density = 0.06 + 0.002 * np.sin(2 * np.pi * np.asarray(grid.x) / 600)
    native, xla = (
        acc.macro.solve(FLUIDS["free"], grid, density, 28.0, np.linspace(0, 3, moments), backend=x)
        for x in ("native", "xla")
    )
    assert_allclose(native.density, xla.density, rtol=1e-11)


def test_a_fluid_under_jit_uses_xla_and_has_no_diffrax_backend():
    def solve(**options):
        return acc.macro.solve(
            FLUIDS["free"], acc.macro.Grid(0, 99, 30), 0.01, 29.0, [1.0], **options
        )

    assert jax.eval_shape(solve).backend == "xla"
    with pytest.raises(ValueError, match="has its own solver"):
        solve(backend="diffrax")


def starts(vehicles, ring=False):
    random = np.random.default_rng(0)
    spacing = random.uniform(16, 24, (3, vehicles - (not ring)))
    return acc.Platoon(spacing, random.uniform(27, 34, (3, vehicles)), ring=ring)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("law", "ring", "options"),
    [
        (LAW, False, {}),
        (Relay(), False, {"leader": acc.Sinusoid(30, -2, 0.5)}),
        slow(acc.Viscous(acc.PseudoRelativistic(0.5, 30.0, 35.0, LAW.potential), 0.3), True, {}),
        slow(
            acc.Fleet([acc.IDM(), acc.Vehicle(Integral(), length=7.0), LAW], np.arange(LONG) % 3),
            True,
            {},
        ),
        slow(
            LAW,
            False,
            {"leader": acc.SpeedProfile(np.arange(200) / 20, 30 - np.arange(200) % 7 / 9)},
        ),
        slow(LAW, False, {"vary": {"mu": (0.3, 1.0)}, "dtype": "float32"}),
    ],
    ids=["free", "own law", "ring", "fleet", "recording", "varied"],
)
def test_long_platoons_on_both_compilers(law, ring, options):
    tolerance = None if "dtype" in options else 1e-8
    native, xla = (
        acc.monte_carlo(
            law, starts(LONG, ring), horizon=8.0, backend=x, tolerance=tolerance, **options
        )
        for x in ("native", "xla")
    )
    assert_array_equal(native.status, xla.status)
    error = 2e-3 if "dtype" in options else 1e-5
    for name in ("min_gap", "min_speed", "max_speed", "end_time", "peak_acceleration"):
        assert_allclose(getattr(native, name), getattr(xla, name), rtol=error, atol=error)
    assert_allclose(native.final.spacing, xla.final.spacing, rtol=0, atol=10 * error)


@pytest.mark.slow
def test_a_long_platoon_that_is_stiff_or_that_collides():
    start = starts(LONG)
    spacing = np.array(start.spacing)
    spacing[1, 70] = 5.001
    for law in (LAW, acc.LinearACC(k_gap=0.01, k_speed=0.01)):
        native, xla = (
            acc.monte_carlo(law, acc.Platoon(spacing, start.speed), horizon=5.0, backend=x)
            for x in ("native", "xla")
        )
        assert_array_equal(native.collision_vehicle, xla.collision_vehicle)
        assert_allclose(native.final.spacing, xla.final.spacing, atol=1e-3)
    assert native.collisions == 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*had not settled")
@pytest.mark.parametrize("law", [LAW, acc.IDM()], ids=["bidirectional", "idm"])
def test_the_factors_and_the_tuning_of_a_long_platoon(law):
    wave, options = (
        acc.Sinusoid(25.0 if isinstance(law, acc.IDM) else 30.0, -2.5, 0.3),
        {"horizon": 40.0},
    )
    native, xla = (
        acc.amplification(law, wave, LONG, backend=x, **options) for x in ("native", "xla")
    )
    assert_allclose(native.speed, xla.speed, atol=1e-6)
    options |= {"objective": "peak_acceleration", "steps": 3, "starts": 1}
    options["bounds"] = {"a" if isinstance(law, acc.IDM) else "mu": (0.2, 2.0)}
    native, xla = (acc.tune(law, wave, LONG, backend=x, **options) for x in ("native", "xla"))
    assert_allclose(native.history["objective"], xla.history["objective"], rtol=1e-4)
    assert native.objective < native.start_objective
