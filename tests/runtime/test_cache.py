import os
import subprocess
import sys
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from butterfish_sca.runtime import cache_folder, compile_cache, core_clients


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a program as a new process would, and says whether it had to be traced."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def run(size=2):
        traced = []
        monkeypatch.setattr(compile_cache, "_loaded", type(compile_cache._loaded)())
        program = compile_cache.Program("root", lambda x: traced.append(x) or jnp.linalg.cholesky(x), jax.devices()[0])
        np.testing.assert_allclose(program(4 * np.eye(size)), 2 * np.eye(size))
        return bool(traced)

    return run


def test_a_stored_program_is_not_traced_again(run, tmp_path):
    assert [run(), run(), run(3)] == [True, False, True]
    assert len(list(tmp_path.glob("butterfish-sca/*.program"))) == 2


def test_a_call_that_would_wait_runs_on_a_copy_and_gives_the_same(run, monkeypatch):
    monkeypatch.setattr(core_clients, "_clients", [core_clients._CoreClient(), core_clients._CoreClient()])
    program, values = compile_cache.Program("sine", jnp.sin, jax.devices()[0]), jnp.arange(5.0)
    first, executable = program(values), program.prepare(values).executable
    executable.seconds_waited = 9.0
    with core_clients._clients[0].busy:
        np.testing.assert_array_equal(program(values), first)
    assert executable.copies[core_clients._clients[1]] is not executable.compiled


def test_a_large_program_is_not_copied_for_a_wait_shorter_than_its_loading(monkeypatch):
    monkeypatch.setattr(core_clients, "_clients", [core_clients._CoreClient(), core_clients._CoreClient()])
    small, large = (core_clients.Executable(None, lambda _: None, size) for size in (10**5, 10**7))
    small.seconds_waited = large.seconds_waited = 1.0
    core_clients._clients[0].busy.acquire()
    assert small._take_a_client() is core_clients._clients[1]
    core_clients._clients[1].busy.release()
    threading.Timer(0.05, core_clients._clients[0].busy.release).start()
    assert large._take_a_client() is core_clients._clients[0]


def test_other_code_does_not_use_it(run, monkeypatch):
    run()
    monkeypatch.setattr(compile_cache, "code_digest", lambda: "a later release")
    monkeypatch.setattr(compile_cache, "_build", compile_cache._build.__wrapped__)
    assert run()


@pytest.mark.parametrize("damage", [lambda raw: b"", lambda raw: raw[:-50], lambda raw: raw[:99] + b"xxxx" + raw[103:]])
def test_a_corrupt_entry_is_replaced(run, tmp_path, damage):
    run()
    (entry,) = tmp_path.glob("butterfish-sca/*")
    entry.write_bytes(damage(entry.read_bytes()))
    assert [run(), run()] == [True, False]


def test_a_folder_that_cannot_be_written_only_costs_time(run, tmp_path):
    (tmp_path / "butterfish-sca").write_text("in the way")
    assert [run(), run()] == [True, True]


def test_the_least_recently_used_go_when_it_is_full(run, tmp_path, monkeypatch):
    run(2)
    (entry,) = tmp_path.glob("butterfish-sca/*")
    os.utime(entry, (0, 0))
    monkeypatch.setattr(cache_folder, "MAX_BYTES", 1.6 * entry.stat().st_size)
    assert [run(3), run(3), entry.exists()] == [True, False, False]


def test_processes_can_share_it(tmp_path):
    code = (
        "import jax, numpy; from butterfish_sca.runtime.compile_cache import Program\n"
        "for n in range(2, 7): print(Program('root', jax.numpy.linalg.cholesky, jax.devices()[0])(4 * "
        "numpy.eye(n)).sum())"
    )
    for _ in range(2):
        processes = [
            subprocess.Popen(
                [sys.executable, "-c", code], env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)}, stdout=subprocess.PIPE
            )
            for _ in range(3)
        ]
        assert all(process.communicate()[0].split() == b"4.0 6.0 8.0 10.0 12.0".split() for process in processes)
    assert len(list(tmp_path.glob("butterfish-sca/*"))) == 5


@pytest.mark.skipif(sys.platform == "win32", reason="a process can't send itself Ctrl-C there")
def test_ctrl_c_while_compiling_does_not_crash_the_exit(tmp_path):
    code = """
import os, signal, sys, threading, jax, numpy
from butterfish_sca.runtime import compile_cache

def long_to_compile(x):
    for turn in range(300):
        x = jax.numpy.sin(x @ x.T) * turn + jax.numpy.roll(x, turn, 0)
    return x

def pressing(*arguments, compiled_for=compile_cache.compiled_for):
    threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
    return compiled_for(*arguments)

signal.signal(signal.SIGINT, signal.default_int_handler)
compile_cache.compiled_for = pressing
try:
    compile_cache.Program("long", long_to_compile, jax.devices("cpu")[0])(numpy.ones((9, 9)))
except KeyboardInterrupt:
    sys.exit(130)
"""
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    assert subprocess.run([sys.executable, "-c", code], env=environment, check=False).returncode == 130
