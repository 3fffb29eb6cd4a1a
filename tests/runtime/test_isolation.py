"""The runtime leaves a user's own JAX alone, and knows nothing of the rest of the package."""

import os
import re
import subprocess
import sys

import pytest
from helpers import EXAMPLE, ROOT

from butterfish_sca.runtime import xla_flags


@pytest.mark.parametrize("flags", [None, "--xla_dump_hlo_as_text=false"])
def test_a_fit_in_python_leaves_the_users_settings_alone(flags):
    code = f"""
import os, jax, numpy
import butterfish_sca as bsca
from butterfish_sca.runtime.compile_cache import Program
from butterfish_sca.runtime.devices import find_device

if "XLA_FLAGS" not in os.environ:
    assert bsca.fit({str(EXAMPLE / "run.toml")!r}).converged
assert Program("sine", jax.numpy.sin, find_device("cpu"))(numpy.zeros(1)) == 0
assert find_device("cpu").client is not jax.devices("cpu")[0].client
print(os.environ.get("XLA_FLAGS"), os.environ.get("PJRT_NPROC"), jax.config.read("jax_cpu_enable_async_dispatch"))
"""
    environment = {name: value for name, value in os.environ.items() if name not in ("XLA_FLAGS", "PJRT_NPROC")}
    if flags:
        environment["XLA_FLAGS"] = flags
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert printed.split() == [str(flags), "None", "True"]


def test_the_command_adds_its_flags_to_the_users(monkeypatch):
    monkeypatch.setattr(os, "environ", {"XLA_FLAGS": "--theirs", "PJRT_NPROC": "4"})
    xla_flags.tune_this_process()
    xla_flags.tune_this_process()
    theirs, ours = os.environ["XLA_FLAGS"].split()
    assert theirs == "--theirs" and "disable_loop_unrolling" in ours and os.environ["PJRT_NPROC"] == "4"


def test_it_imports_only_errors_and_version():
    for path in (ROOT / "butterfish_sca" / "runtime").glob("*.py"):
        imported = re.findall(r"(?:from|import) butterfish_sca\.?(\w*)", path.read_text("utf-8"))
        assert set(imported) <= {"errors", "version", "runtime"}, path.name
