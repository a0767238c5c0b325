"""Kernels on disk. A wrong entry must never be loaded, and no state of the folder is an error."""

import json
import os
import stat
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from acc_jax._core import _cache_folder
from acc_jax.backends._kernel_cache import cached
from acc_jax.backends._kernels import map_natively
from acc_jax.backends.native import _llvm, _runner
from acc_jax.backends.native._codegen import host

posix = pytest.mark.skipif(os.name != "posix", reason="needs owners and modes")
X = np.arange(5.0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("ACC_JAX_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache" / "kernels"


@pytest.fixture
def built(monkeypatch):
    """Has an item for each run of LLVM."""
    seen, usual = [], _runner.object_code
    monkeypatch.setattr(_runner, "object_code", lambda *given: seen.append(1) or usual(*given))
    return seen


def scale(factor, dtype=float):
    """The function is new at each call, so only the disk can know its kernel."""
    assert_array_equal(map_natively(lambda _, x: factor * x, None, X.astype(dtype)), factor * X)


def test_a_kernel_is_compiled_once_and_any_change_compiles_again(built):
    scale(2.0), scale(2.0)
    assert len(built) == 1
    scale(np.nextafter(2.0, 3).item()), scale(2.0, np.float32)
    assert len(built) == 3


def test_a_table_is_not_taken_from_the_entry(built):
    for table in np.random.default_rng(0).random((2, 200)):
        found = map_natively(lambda _, at, t=table: jnp.asarray(t)[at], None, np.arange(200))
        assert_array_equal(found, table)


def test_the_key_has_the_target_and_the_version_of_llvm(monkeypatch):
    targets = [host(), *(host()._replace(**{name: "other"}) for name in host()._fields)]
    keys = {_llvm.recipe("text", target) for target in targets}
    monkeypatch.setattr(_llvm.llvmlite, "__version__", "other")
    assert len(keys | {_llvm.recipe("text", host())}) == 5


@pytest.mark.parametrize(
    "damage",
    [lambda x: b"", lambda x: x[:-1], lambda x: x[:200] + bytes([x[200] ^ 1]) + x[201:]],
    ids=["empty", "cut short", "one bit"],
)
def test_a_damaged_entry_heals(folder, built, damage):
    scale(2.0)
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    scale(2.0), scale(2.0)
    assert len(built) == 2


def test_an_entry_under_the_name_of_another_is_not_loaded(folder):
    scale(2.0), scale(3.0)
    one, other = folder.iterdir()
    other.write_bytes(one.read_bytes())
    scale(2.0), scale(3.0)


def test_the_entries_that_were_used_last_are_kept(folder, monkeypatch):
    monkeypatch.setattr(_cache_folder, "MOST_BYTES", 2500)
    for name in (b"a", b"b"):
        cached(name, lambda name=name: name * 1000)
    for entry in folder.iterdir():
        os.utime(entry, (0, 0))
    (folder / "notes.txt").write_bytes(bytes(5000))
    cached(b"a", pytest.fail), cached(b"c", lambda: b"c" * 1000)
    assert sorted(x.read_bytes()[-1:] for x in folder.iterdir()) == [b"\0", b"a", b"c"]


def test_writers_and_readers_share_a_folder_that_keeps_overflowing(monkeypatch):
    monkeypatch.setattr(_cache_folder, "MOST_BYTES", 25_000)
    names = [bytes([at % 4]) for at in range(80)]
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda x: cached(x, lambda: x * 10_000), names))
    assert found == [x * 10_000 for x in names]


@posix
def test_only_the_owner_can_write_whatever_the_umask(folder, request):
    usual = os.umask(0)
    request.addfinalizer(lambda: os.umask(usual))
    scale(2.0)
    modes = [stat.S_IMODE(x.stat().st_mode) for x in (folder.parent, folder, *folder.iterdir())]
    assert modes == [0o700, 0o700, 0o600]


@posix
@pytest.mark.parametrize(("fault", "count"), [("folder", 3), ("owner", 3), ("entry", 2)])
def test_what_another_user_could_have_written_is_not_loaded(
    folder, built, monkeypatch, fault, count
):
    scale(2.0)
    if fault == "owner":
        monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    else:
        (folder if fault == "folder" else next(folder.iterdir())).chmod(0o770)
    with warnings.catch_warnings(record=True, action="always") as heard:
        scale(2.0), scale(2.0)
    assert len(built) == count and len(heard) == 1
    assert str(folder) in str(heard[0].message) and "ACC_JAX_CACHE_DIR" in str(heard[0].message)


@pytest.mark.parametrize("place", ["off", "file/cache", "~no-such-user/cache"])
def test_without_a_folder_it_compiles_in_silence(tmp_path, monkeypatch, built, place):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    monkeypatch.setenv("ACC_JAX_CACHE_DIR", place)
    scale(2.0), scale(2.0)
    assert len(built) == 2 and os.listdir() == ["file"]


def test_the_default_folder_is_in_the_users_cache(tmp_path, monkeypatch):
    monkeypatch.delenv("ACC_JAX_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    scale(2.0)
    assert len(list(tmp_path.glob("acc-jax/kernels/*"))) == 1


_SCRIPT = """
import sys, acc_jax, jax.numpy as jnp, numpy as np
from acc_jax.backends._kernels import map_natively
from acc_jax.backends.native import _runner
if sys.argv[1] == "warm":
    _runner.object_code = None
x = np.linspace(1, 1e12, 600).reshape(3, 200)
for row, rows in (None, x[:, :3]), (200, x):
    f = lambda _, x: jnp.sin(x[1:]) + jnp.cos(x[:-1]) * jnp.arctan2(x[1:], 3.0) + jnp.tan(x).sum()
    print(map_natively(f, None, rows, row=row).tolist())
"""


@pytest.mark.slow
def test_another_process_loads_the_entries_and_links_the_c_library(python, tmp_path):
    cold = [python("-c", _SCRIPT, "cold", PYTHONHASHSEED=seed) for seed in "12"]
    printed = [process.communicate() for process in cold]
    printed.append(python("-c", _SCRIPT, "warm", PYTHONHASHSEED="3").communicate())
    assert printed[0][0] and printed == [(printed[0][0], "")] * 3
    assert len(list(tmp_path.glob("cache/kernels/*"))) == 2


_COMMAND = """
import sys
from acc_jax.backends import _kernels
from acc_jax.cli import main
if sys.argv.pop(1) == "warm":
    _kernels._traced = None
main()
"""


@pytest.mark.slow
def test_a_second_command_traces_nothing_and_another_branch_gets_its_own_kernel(python):
    def gamma(kind, *flags):
        car = "amplify --controller linear --vehicles 2 --omega 0.5 --period 0.1 --lag 0.2 --json"
        out, errors = python("-c", _COMMAND, kind, *car.split(), *flags).communicate()
        assert out, errors
        return json.loads(out)["speed"]

    plain, late = gamma("cold"), gamma("cold", "--delay", 0.2)
    assert (gamma("warm"), gamma("warm", "--delay", 0.2)) == (plain, late) and plain != late
    assert gamma("warm", "--set", "k_gap=0.3") != plain
