"""The exported code is compiled with warnings as errors, and compared with the JAX law."""

import ctypes
import dataclasses
import re
import shutil
import subprocess

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import acc_jax as acc
from acc_jax.vehicles._catalog import NAMED, section_5_controller
from tests.own_laws import Integral, Network, Relay

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")

STRICT = "-std=c99 -pedantic -Wall -Wextra -Wshadow -Werror -O2 -ffp-contract=off"
PAPER = section_5_controller()
TYPES = {"double": ctypes.c_double, "int": ctypes.c_int}


class Scheduled(acc.AbstractController):
    """Tables, a loop, a branch, and names that C has taken."""

    table: jax.Array = eqx.field(default_factory=lambda: jnp.array([0.1, 0.5, 0.3, 0.2]))
    double: float = 0.3
    acceleration_: float = 2.0
    κ: float = 0.7
    L: float = 4.0

    def acceleration(self, view):
        def one(speed, spacing):
            grid = np.linspace(0, 40, 200)
            gain = jnp.interp(speed, np.array([0.0, 10, 20, 40]), self.table)
            gain += jnp.interp(speed, grid, np.sin(grid))
            root = jax.lax.while_loop(
                lambda x: jnp.abs(x * x - spacing) > 1e-9, lambda x: (x + spacing / x) / 2, spacing
            )
            bent = jax.lax.cond(speed > 15, jnp.arctan, lambda x: -(x**1.5) % 3, speed)
            return gain * root + self.double * bent + jax.nn.softplus(self.κ * (speed - 20))

        found = jnp.vectorize(one)(view.speed, view.spacing_ahead)
        return found - self.acceleration_ * jax.nn.sigmoid(view.vehicle - 2.0) * ~view.has_behind


LAWS = {name: make(PAPER) for name, make in NAMED.items()}
LAWS["spline"] = dataclasses.replace(
    PAPER, potential=acc.SplinePotential(5.1, 61.0, np.random.default_rng(0).normal(size=12), 0.7)
)
LAWS |= {"scaled": acc.Scaled(PAPER, 0.5), "network": Network(), "scheduled": Scheduled()}
LAWS |= {"integral": Integral(), "relay": Relay()}


class Compiled:
    def __init__(self, law, folder, **options):
        source, header = acc.export_c(law, folder, name="law", **options)
        subprocess.run(
            ["cc", *STRICT.split(), "-shared", "-fPIC", source, "-o", folder / "law.so", "-lm"],
            check=True,
        )
        assert re.findall(r"#include <(.*)>", source.read_text() + header.read_text()) == ["math.h"]
        self.library, self.structs = ctypes.CDLL(str(folder / "law.so")), {}
        for body, name in re.findall(r"struct \{(.*?)\} law_(\w+);", header.read_text(), re.S):
            types = TYPES | {f"law_{key}": x for key, x in self.structs.items()}
            fields = [
                (field, types[kind] * int(size) if size else types[kind])
                for kind, field, size in re.findall(r"^    (\w+) (\w+)(?:\[(\d+)\])?;", body, re.M)
            ]
            self.structs[name] = type(name, (ctypes.Structure,), {"_fields_": fields})
        defaults = self.structs["parameters"].in_dll(self.library, "law_defaults")
        self.parameters = type(defaults).from_buffer_copy(defaults)

    def inputs(self, values):
        inputs = self.structs["inputs"]()
        for name, _ in inputs._fields_:
            value = values[name].item()
            setattr(inputs, name, (value,) if name == "message_ahead" else value)
        return inputs

    def __call__(self, name, *arguments):
        function = getattr(self.library, f"law_{name}")
        function.restype = ctypes.c_double
        given = (ctypes.c_double(x) if isinstance(x, float) else ctypes.byref(x) for x in arguments)
        return function(ctypes.byref(self.parameters), *given)


def random_inputs(count, contact):
    random = np.random.default_rng(0)
    found = {x: random.uniform(0.5, 34.5, count) for x in ("speed", "speed_ahead", "speed_behind")}
    for side in ("ahead", "behind"):
        found[f"spacing_{side}"] = contact + 10 ** random.uniform(-1, 2.2, count)
        found[f"has_{side}"] = random.random(count) < 0.8
    found |= {x: random.normal(size=count) for x in ("message_ahead", "acceleration")}
    return found | {"vehicle": random.integers(0, 5, count), "has_message": np.ones(count, bool)}


@pytest.mark.parametrize("name", LAWS)
def test_the_c_gives_what_the_law_does(name, tmp_path):
    law, compiled = LAWS[name], Compiled(LAWS[name], tmp_path)
    inputs, has_state = random_inputs(300, float(law.L)), "state" in compiled.structs
    view, size = acc.Surroundings(**inputs), 0
    if has_state:
        first, unravel = ravel_pytree(law.initial_state(view))
        numbers = np.random.default_rng(1).normal(size=(300, size := first.size))
        view = dataclasses.replace(view, state=jax.vmap(unravel)(numbers.astype(first.dtype)))

    def wanted(method):
        flat = lambda x: ravel_pytree(getattr(law, method)(x))[0]  # noqa: E731
        return np.asarray(jax.jit(jax.vmap(flat))(view))

    found = {x: [] for x in ("acceleration", "state_rate", "message") if hasattr(law, x)}
    for at in range(300):
        given = [compiled.inputs({key: x[at] for key, x in inputs.items()})]
        given += [compiled.structs["state"](tuple(numbers[at]))] if has_state else []
        found["acceleration"].append([compiled("acceleration", *given)])
        for method in set(found) - {"acceleration"}:
            compiled(method, *given, result := (ctypes.c_double * size)())
            found[method].append(list(result))
    for method, values in found.items():
        expected = wanted(method)
        width = 1 if method != "state_rate" else None
        # Relay's spare rate is one number that stands for two.
        assert_allclose(
            np.array(values)[:, :width][:, -expected.shape[1] :], expected, 1e-12, 1e-12
        )
        assert np.ptp(expected[:, -1]) > 0.1


def test_a_changed_parameter_takes_effect(tmp_path):
    compiled, inputs = Compiled(PAPER, tmp_path), random_inputs(1, 20.0)
    compiled.parameters.mu, compiled.parameters.lam = 3.5, 90.0
    other = acc.with_parameters(PAPER, mu=3.5, lam=90.0)
    found = compiled("acceleration", compiled.inputs(inputs))
    assert_allclose(found, other.acceleration(acc.Surroundings(**inputs))[0], rtol=1e-12)


def test_the_step_of_a_state_and_a_lag_against_closed_forms(tmp_path):
    """With the inputs held, CACC's state relaxes exponentially, and so does a lag."""
    compiled = Compiled(acc.Vehicle(acc.CACC(), lag=0.3), tmp_path)
    values = random_inputs(1, 20.0) | {"has_ahead": np.array([True])}
    inputs, state = compiled.inputs(values), compiled.structs["state"]()
    compiled("initial_state", inputs, state)
    state.law[0] = 1.0
    mean = compiled("step", inputs, state, 0.25)
    aim = acc.CACC().acceleration(acc.Surroundings(**values))[0] + values["message_ahead"][0]
    assert_allclose(state.law[0], aim + (1 - aim) * np.exp(-0.25 / 0.5), rtol=1e-9)
    assert_allclose(state.acceleration, 1 - np.exp(-0.25 / 0.3), rtol=1e-12)
    assert_allclose(mean, 1 - 0.3 * state.acceleration / 0.25, rtol=1e-12)


def test_the_command_names_what_it_holds_and_keeps_text_as_text(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import acc_jax as acc\n"
        "class Mine(acc.AbstractController):\n"
        '    """Mine.\n\n    Args:\n        gain: */ int x; /* ??/ \\\\, in 1/s.\n    """\n'
        "    gain: float = 0.25\n"
        "    L: float = 5.0\n"
        "    def acceleration(self, view):\n"
        "        closing = view.speed - view.speed_ahead\n"
        "        return -self.gain * closing\n"
    )
    found = cli(
        "export", "mine.py:Mine", "--lag", 0.2, "--delay", 0.1, "--law-only", "--out", "c", "--json"
    ).json
    assert found["holds"] == ["law"] and found["parameters"] == {"gain": 0.25, "L": 5.0}
    source = (tmp_path / "c" / "mine.c").read_text()
    assert "const double closing_1 = in->speed - in->speed_ahead;" in source
    assert "leaves out the car's delay, limits and lag" in source.replace("\n *", "")
    subprocess.run(["cc", *STRICT.split(), "-c", "c/mine.c"], check=True)


def test_what_cannot_be_exported_is_refused_by_name(tmp_path):
    class Solving(acc.AbstractController):
        L: float = 5.0

        def acceleration(self, view):
            return jnp.linalg.solve(jnp.eye(2) + view.speed.sum(), jnp.ones(2))[0] + 0 * view.speed

    with pytest.raises(ValueError, match="Solving cannot be written as C: .* primitive lu"):
        acc.export_c(Solving(), tmp_path)
    with pytest.raises(ValueError, match="differ, so choose one"):
        acc.export_c(acc.Fleet([PAPER, acc.IDM()]), tmp_path)
    with pytest.raises(ValueError, match="name must be a letter"):
        acc.export_c(PAPER, tmp_path, name="../up")
    assert not list(tmp_path.iterdir())
    acc.export_c(acc.Fleet([PAPER, acc.Vehicle(PAPER, length=9.0)]), tmp_path)
    with pytest.raises(ValueError, match="exists already"):
        acc.export_c(PAPER, tmp_path)
