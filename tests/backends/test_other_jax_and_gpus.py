"""Another version of JAX, and a GPU, as far as stand-ins can show them."""

import builtins
import re
import types
from pathlib import Path

import jax
import numpy as np
import pytest

import acc_jax as acc
from acc_jax.backends import _backend, _kernels, _trust
from acc_jax.backends.native import _trace
from tests.test_public_surface import command_flags

GPU = types.SimpleNamespace(platform="gpu")
STARTS = acc.UniformPlatoons(2, spacing=(30, 40), speed=(19, 21))


def least_gaps(samples=4, **options):
    return acc.monte_carlo(acc.LinearACC(), STARTS, samples, horizon=2.0, **options)


@pytest.fixture
def uncompiled():
    yield _kernels._traced.cache_clear()
    _kernels._traced.cache_clear()


def test_one_module_has_every_unstable_use_of_jax():
    unstable = r"jax\.(extend|core|interpreters|experimental)\b"
    unstable += r"|\.(jaxpr|consts)\b|config\.read|ClosedJaxpr"
    files = Path(acc.__file__).parent.rglob("*.py")
    assert [x.name for x in files if re.search(unstable, x.read_text("utf-8"))] == [
        "_jax_internals.py"
    ]


@pytest.mark.slow
def test_any_failure_of_the_compiler_falls_back_and_names_its_cause(monkeypatch, uncompiled):
    monkeypatch.setattr(_trace.Tracer, "run", lambda *_: {}["renamed"])
    with pytest.warns(UserWarning, match="XLA is used.*failed with JAX.*KeyError: 'renamed'"):
        assert least_gaps().backend == "xla"
    with pytest.raises(ValueError, match="native backend cannot.*KeyError"):
        least_gaps(backend="native")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "blamed"), [("jax.extend", "with JAX"), ("llvmlite", "llvmlite")])
def test_a_failed_import_is_blamed_on_the_right_library(name, blamed, monkeypatch, uncompiled):
    def failing(module, *rest, real=builtins.__import__, **named):
        if module.endswith("native._runner"):
            raise ImportError("gone", name=name)
        return real(module, *rest, **named)

    monkeypatch.setattr(builtins, "__import__", failing)
    with pytest.warns(UserWarning, match=f"{blamed}.*gone"):
        assert least_gaps().backend == "xla"


@pytest.mark.slow
def test_on_a_newer_jax_a_shipped_law_is_checked_against_plain_jax(monkeypatch):
    plainly = _trust._plainly
    monkeypatch.setattr(_trust, "_plainly", lambda *x: [1.01 * y for y in plainly(*x)])
    monkeypatch.setattr(jax, "__version__", "0.12.9")
    assert least_gaps().backend == "native"
    monkeypatch.setattr(jax, "__version__", "0.13.0.dev1")
    with pytest.warns(UserWarning, match="differs from plain JAX"):
        assert least_gaps().backend == "xla"
    monkeypatch.setattr(_trust, "_plainly", plainly)
    assert least_gaps().backend == "native"


@pytest.mark.slow
def test_with_a_gpu_the_size_of_the_batch_chooses(monkeypatch):
    host, blocks, real = jax.local_devices(), [], _backend.map_blocks

    def noting(*given, block, devices, **options):
        blocks.append((devices[0].platform, block, len(given[2].speed)))
        return real(*given, block=256, devices=host, **options)

    monkeypatch.setattr(
        jax, "local_devices", lambda backend="": host if backend == "cpu" else [GPU]
    )
    monkeypatch.setattr(_backend, "map_blocks", noting)
    assert least_gaps(4096).backend == "native" and not blocks
    large = least_gaps(60_000)
    assert large.backend == "xla" and blocks == [("gpu", 65_536, 60_000)]
    for options in ({"backend": "native"}, {"devices": "cpu"}):
        on_host = least_gaps(60_000, **options)
        assert on_host.backend == "native"
    np.testing.assert_allclose(on_host.min_gap, large.min_gap, atol=1e-4)
    with jax.default_device("cpu"):
        assert least_gaps(60_000).backend == "native"
    assert least_gaps(devices="gpu").backend == "xla" and blocks[-1] == ("gpu", 1024, 4)
    with pytest.warns(UserWarning, match="GPU is not used"):
        assert least_gaps(devices="gpu", backend="native").backend == "native"


def test_every_command_with_a_backend_has_a_device(cli):
    assert all("--device" in x for x in command_flags().values() if "--backend" in x)
    assert "no 'abacus' device" in cli("amplify", "--device", "abacus").stderr
    assert cli("simulate", "--device", "cpu", "--horizon", "-1").exit_code == 2
    assert jax.config.jax_default_device is None
