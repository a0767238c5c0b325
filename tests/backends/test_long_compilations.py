"""A long compilation shows that it is running, and Ctrl-C does not wait for it."""

import io
import os
import queue
import signal
import subprocess
import sys
import threading
import types

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from acc_jax._core import _compiling
from acc_jax._core._identity import compiled
from acc_jax._core._status_line import StatusLine, shown_by
from acc_jax._core._workers import Workers, stop_if_abandoned
from acc_jax.backends._blocks import map_blocks
from acc_jax.backends._kernels import map_natively
from acc_jax.backends.native import _llvm
from acc_jax.cli import _console

X = np.arange(5.0)
PATIENCE = 60
"""In s. Only a test that fails waits so long."""

posix = pytest.mark.skipif(os.name != "posix", reason="sends a signal")


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def ctrl_c():
    # A shell's background job ignores Ctrl-C.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    signal.signal(signal.SIGINT, usual)


@pytest.fixture
def children(monkeypatch):
    """Every text counts as long. This lists the processes that are started."""
    started, usual = [], subprocess.Popen

    def start(*arguments, **options):
        started.append(usual(*arguments, **options))
        return started[-1]

    monkeypatch.setenv("ACC_JAX_CACHE_DIR", "off")
    monkeypatch.setattr(_llvm, "LONG_TEXT", 0)
    monkeypatch.setattr(subprocess, "Popen", start)
    return started


@pytest.fixture
def shown(monkeypatch):
    """Every compilation counts as long. This is a queue of the texts that are shown."""
    monkeypatch.setattr(_compiling, "QUIET_SECONDS", 0)
    with shown_by((texts := queue.SimpleQueue()).put):
        yield texts


def double(_, x):
    return 2 * x


def test_a_long_text_compiles_in_another_process(children):
    assert_array_equal(map_natively(lambda _, x: 2 * x, None, X), 2 * X)
    assert [child.returncode for child in children] == [0]


@pytest.mark.parametrize("fault", ["no python", "embedded", "it fails"])
def test_without_another_process_it_compiles_in_this_one(children, monkeypatch, tmp_path, fault):
    if fault == "it fails":
        monkeypatch.setattr(_llvm, "__file__", f"{_llvm.__file__}.missing")
    else:
        monkeypatch.setattr(sys, "executable", "" if fault == "embedded" else f"{tmp_path}/python")
    assert_array_equal(map_natively(lambda _, x: 2 * x, None, X), 2 * X)
    assert len(children) == (fault == "it fails")


@posix
def test_ctrl_c_kills_llvm_and_the_same_call_then_works(children, ctrl_c, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("acc_jax.backends._kernels.stop_if_abandoned", ctrl_c)
        map_natively(double, None, X)
    assert children[0].wait() == -signal.SIGKILL
    assert_array_equal(map_natively(double, None, X), 2 * X)


@posix
def test_ctrl_c_waits_for_no_block_and_removes_the_line(ctrl_c, shown):
    released, ended = threading.Event(), threading.Event()

    @compiled
    def endless(_, rows):
        assert shown.get(timeout=PATIENCE).startswith("Compiling")
        ctrl_c()
        released.wait(PATIENCE), ended.set()
        return rows

    with pytest.raises(KeyboardInterrupt):
        map_blocks(endless, None, X, block=5)
    assert [shown.get() for _ in range(shown.qsize())][-1] == "" and not ended.is_set()
    released.set()


def test_ctrl_c_reaches_the_workers_of_a_worker():
    started, released, pool = threading.Event(), threading.Event(), Workers(1)

    def inner():
        stop_if_abandoned(), started.set(), released.wait(PATIENCE), stop_if_abandoned()

    job = pool.submit(lambda: Workers(1).submit(inner).exception())
    assert started.wait(PATIENCE)
    with pytest.raises(KeyboardInterrupt):
        try:
            raise KeyboardInterrupt
        finally:
            pool.close()
    released.set()
    assert isinstance(job.result(), KeyboardInterrupt)


def test_the_line_is_gone_before_the_result_is_returned(shown):
    with _compiling.compiling():
        assert shown.get(timeout=PATIENCE).startswith("Compiling, ")
    assert [shown.get() for _ in range(shown.qsize())][-1] == ""


def test_the_stages_of_xla_count_only_if_the_package_starts_them(monkeypatch):
    stages = []
    monkeypatch.setattr(_compiling._watch, "begin", stages.append)
    jax.jit(lambda x: x + 1)(X)
    assert not stages
    map_blocks(jax.jit(lambda _, x: x + 1), None, X, block=5)
    assert len(stages) == 2


@pytest.mark.parametrize(("stream", "text"), [(Terminal, "ab\r  \r"), (io.StringIO, "")])
def test_a_terminal_gets_a_line_and_a_log_nothing(monkeypatch, capsys, stream, text):
    monkeypatch.setattr(sys, "stderr", errors := stream())
    (line := StatusLine()).show("ab"), line.show("")
    assert errors.getvalue() == text and not capsys.readouterr().out


def test_a_notebook_gets_one_output_which_is_then_emptied(monkeypatch):
    seen = []
    handle = types.SimpleNamespace(update=lambda content, raw: seen.append(content))
    ipython = types.SimpleNamespace(
        get_ipython=lambda: types.SimpleNamespace(kernel=None),
        display=lambda content, **_: seen.append(("new", content)) or handle,
    )
    for name in ("IPython", "IPython.display"):
        monkeypatch.setitem(sys.modules, name, ipython)
    (line := StatusLine()).show("a"), line.show("b"), line.show("")
    assert seen == [("new", {"text/plain": "a"}), {"text/plain": "b"}, {}]


def test_a_commands_bar_has_the_line_in_its_label(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", errors := Terminal())
    with _console.progress("Tuning"):
        StatusLine().show("Compiling, 3 s")
    assert "Tuning (compiling, 3 s)" in errors.getvalue()


_ENDLESS_COMMAND = """
import os, signal, threading
from acc_jax.backends import _backend
from acc_jax.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)
_backend.map_on_xla = lambda *_: (os.kill(os.getpid(), signal.SIGINT), threading.Event().wait())
main()
"""


@posix
@pytest.mark.slow
def test_a_command_exits_though_a_thread_is_still_compiling(python, tmp_path):
    arguments = ["montecarlo", "--samples", "1", "--backend", "xla", "--json", "--out", "out"]
    running = python("-c", _ENDLESS_COMMAND, *arguments)
    try:
        printed, errors = running.communicate(timeout=PATIENCE)
    finally:
        running.kill()
    assert running.returncode == 130 and not printed and not list(tmp_path.glob("out/.draft*"))
    assert errors.endswith("Error: Interrupted; no half-written file was left.\n")
