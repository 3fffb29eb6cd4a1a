"""Compiled programs, kept in memory and in the user's cache folder.

An entry is the executable itself, so a warm start neither traces nor compiles. Its key covers everything
that it depends on: this package's code, JAX's version and flags, the processor, and the arguments' shapes.
Any trouble with the folder only costs a compilation.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import sys
import tempfile
import threading
import zlib
from collections import OrderedDict
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

from butterfish_sca.progress import tell
from butterfish_sca.version import code_digest

MAX_BYTES = 500 * 1024**2
MAX_IN_MEMORY = 48
# The kernels are tiny, so threads and library fusions cost more than they save.
CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}

_loaded: OrderedDict[str, Any] = OrderedDict()
_locks: dict[str, threading.Lock] = {}


def cache_folder() -> Path:
    base = os.environ.get("XDG_CACHE_HOME")
    return Path(base, "butterfish-sca") if base else platformdirs.user_cache_path("butterfish-sca")


@cache
def _build() -> str:
    features = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
    machine = (platform.machine(), sys.version, sorted(name for name, present in features.items() if present))
    return repr((code_digest(), jax.__version__, jaxlib.__version__, np.__version__, machine))


class Program:
    """A function, compiled at its first call. Later calls must have arguments of the same shapes.

    `name` must tell apart all functions whose traces differ. One that runs `seldom` is compiled with less effort.
    """

    def __init__(self, name: str, function: Callable[..., Any], device: Any, seldom: bool = False) -> None:
        self.name, self.function, self.device, self.seldom = name, function, device, seldom
        self._compiled: Any = None

    def __call__(self, *arguments: Any) -> Any:
        return (self._compiled or self.prepare(*arguments))(*arguments)

    def prepare(self, *arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        shapes = [(leaf.shape, leaf.dtype.str) for leaf in leaves]
        where = (self.device.platform, self.device.device_kind, self.device.id, os.environ.get("XLA_FLAGS"))
        key = hashlib.sha256(repr((_build(), self.name, str(tree), shapes, where)).encode()).hexdigest()
        with _locks.setdefault(key, threading.Lock()):
            compiled = _loaded.pop(key, None) or self._load(key) or self._compile(key, tree, shapes)
            _loaded[key] = self._compiled = compiled
            while len(_loaded) > MAX_IN_MEMORY:
                _loaded.popitem(last=False)
        return compiled

    def working_bytes(self) -> int:
        """The scratch memory that one call takes."""
        return int(self._compiled.memory_analysis().temp_size_in_bytes)

    def _compile(self, key: str, tree: Any, shapes: list[tuple[tuple[int, ...], str]]) -> Any:
        tell("Compiling: a new kind of model does this once")
        sharding = jax.sharding.SingleDeviceSharding(self.device)
        abstract = tree.unflatten([jax.ShapeDtypeStruct(*shape, sharding=sharding) for shape in shapes])
        effort: dict[str, Any] = {"xla_backend_optimization_level": 0} if self.seldom else {}
        options = CPU_OPTIONS | effort if self.device.platform == "cpu" else None
        lowered = jax.jit(self.function).lower(*abstract)
        try:
            compiled = lowered.compile(options)
        except jax.errors.JaxRuntimeError:  # the options only tune speed, and another XLA may not know them
            compiled = lowered.compile()
        with contextlib.suppress(Exception):  # a read-only or full disk, or a device that can't serialise
            _store(key, zlib.compress(pickle.dumps(serialize_executable.serialize(compiled)), 1))
        return compiled

    def _load(self, key: str) -> Any:
        path = cache_folder() / f"{key}.program"
        try:
            raw = path.read_bytes()
            if hashlib.sha256(key.encode() + raw[32:]).digest() != raw[:32]:
                return None
            program, inputs, outputs = pickle.loads(zlib.decompress(raw[32:]))
            if b"lapack_" in program:
                _link_lapack()
            compiled = serialize_executable.deserialize_and_load(
                program, inputs, outputs, self.device.client, [self.device]
            )
        except Exception:  # absent or unreadable, whatever the reason: compile it again
            return None
        with contextlib.suppress(OSError):
            path.touch()  # the least recently used go first
        return compiled


@cache
def _link_lapack() -> None:
    """JAX links LAPACK while lowering a call to it, which a stored executable never does."""
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), float))


def _store(key: str, payload: bytes) -> None:
    folder = cache_folder()
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    # Written aside and renamed, so that another process sees all of an entry or none.
    with tempfile.NamedTemporaryFile(dir=folder, suffix=".partial", delete=False) as file:
        file.write(hashlib.sha256(key.encode() + payload).digest() + payload)
    os.replace(file.name, folder / f"{key}.program")
    entries = [(path.stat(), path) for path in folder.iterdir() if path.suffix in (".program", ".partial")]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > MAX_BYTES:
            path.unlink(missing_ok=True)
