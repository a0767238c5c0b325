import contextlib
import gc
import importlib.metadata
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings
from typer.testing import CliRunner

os.environ.setdefault("MPLBACKEND", "Agg")
# Compiling is most of the suite's time, so it compiles with little optimisation. The processes
# that tests start do not, and nor does the suite if XLA_FLAGS is set, even to nothing.
QUICK_FLAGS = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
OLD_JAX = importlib.metadata.version("jax").startswith("0.10.")
QUICK_FLAGS += " --xla_cpu_use_fusion_emitters=false" * OLD_JAX
os.environ.setdefault("XLA_FLAGS", QUICK_FLAGS)

import jax

import acc_jax as acc  # noqa: F401
from acc_jax.cli._app import app

# Compiled programs pile up, and by default Python would keep searching them for cycles.
gc.set_threshold(100_000, 20, 100)
jax.config.update("jax_traceback_in_locations_limit", 0)

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("quick")

JSON_KEYS = json.loads(Path(__file__).with_name("public_surface.json").read_text())["json_keys"]


def pytest_configure(config):
    """A run has a compile cache of its own. Its workers start later, and inherit the folder."""
    if "ACC_JAX_TEST_CACHE" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="acc-jax-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["ACC_JAX_TEST_CACHE"] = folder.name
    os.environ["ACC_JAX_CACHE_DIR"] = os.environ["ACC_JAX_TEST_CACHE"]


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    if not os.environ.get("ACC_JAX_DATA"):
        pytest.skip("ACC_JAX_DATA is not set")
    return Path(os.environ["ACC_JAX_DATA"]).resolve()


def recorded_keys(arguments):
    """What `--json` would have printed, from the record that the command wrote."""
    folder = Path(arguments[arguments.index("--out") + 1])
    record = max(folder.rglob("record.json"), key=lambda path: path.stat().st_mtime_ns)
    return [*json.loads(record.read_text(encoding="utf-8"))["results"], "out"]


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in this process, inside an empty folder. `.json` is its parsed output."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        arguments = [str(argument) for argument in arguments]
        monkeypatch.setattr(sys, "argv", ["acc-jax", *arguments])
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        if "--json" in arguments and result.stdout:
            result.json = json.loads(result.stdout)
        if result.exit_code == 0 and ("--json" in arguments or "--out" in arguments):
            keys = result.json if "--json" in arguments else recorded_keys(arguments)
            if "recordings" in keys and "--json" in arguments:  # Each has the usual keys.
                keys = [*keys, *next(iter(result.json["recordings"].values()))]
            assert set(JSON_KEYS[arguments[0]]) <= set(keys), "a released key is gone"
        return result

    return run


@pytest.fixture
def python(tmp_path):
    """Start Python as a process of its own, with its own compile cache."""

    def start(*arguments, **environment):
        return subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ
            | {"ACC_JAX_CACHE_DIR": str(tmp_path / "cache"), "XLA_FLAGS": ""}
            | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    return start


@pytest.fixture
def compilations():
    """`with compilations() as seen:` lists the programs that XLA compiles inside the block."""

    @contextlib.contextmanager
    def watch():
        seen = []

        def listen(event, _seconds, **details):
            if event.endswith("backend_compile_duration"):
                seen.append(details.get("fun_name"))

        jax.monitoring.register_event_duration_secs_listener(listen)
        try:
            yield seen
        finally:
            jax.monitoring.unregister_event_duration_listener(listen)

    return watch
