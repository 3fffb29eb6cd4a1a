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
import threading
import uuid
import zlib
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

from butterfish_sca.runtime import jax_setup as jax_setup
from butterfish_sca.runtime.compiling import compiled_for, link_lapack, sharding_on
from butterfish_sca.runtime.core_clients import Executable
from butterfish_sca.runtime.progress import tell
from butterfish_sca.version import code_digest

_SUFFIXES = (".program", ".list", ".passed", ".partial")
MAX_BYTES = 500 * 1024**2
MAX_IN_MEMORY, MOST_FORESEEN = 48, 6

_loaded: OrderedDict[str, "_Entry"] = OrderedDict()
_locks: dict[str, threading.Lock] = {}
_tracing = threading.RLock()  # it holds Python's lock anyway; in turns, one program compiles while the next is traced
_passed: set[str] = set()
_asked: dict[str, None] = {}  # the keys of the programs that this process has used, in order


def cache_folder() -> Path:
    base = os.environ.get("XDG_CACHE_HOME")
    return Path(base, "butterfish-sca") if base else platformdirs.user_cache_path("butterfish-sca")


@cache
def _build() -> str:
    features = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
    machine = (platform.machine(), sys.version, sorted(name for name, present in features.items() if present))
    versions = jax.__version__, jaxlib.__version__, np.__version__
    return repr((code_digest(), versions, machine, os.environ.get("XLA_FLAGS")))


@dataclass
class _Entry:
    """The executable takes and gives plain lists, so it can be loaded before the model's classes are imported."""

    executable: Executable
    pickled_results: bytes

    @cached_property
    def results(self) -> Any:
        """How the list that it gives is nested."""
        return pickle.loads(self.pickled_results)


class Program:
    """A function, compiled at its first call. Later calls must have arguments of the same shapes.

    `name` must tell apart all functions whose traces differ. One that runs `seldom` is compiled with less effort.
    """

    def __init__(self, name: str, function: Callable[..., Any], device: Any, seldom: bool = False) -> None:
        self.name, self.function, self.device, self.seldom = name, function, device, seldom
        self._compiled: _Entry | None = None

    def __call__(self, *arguments: Any) -> Any:
        entry = self._compiled or self.prepare(*arguments)
        return entry.results.unflatten(entry.executable(jax.tree.leaves(arguments)))

    def prepare(self, *arguments: Any) -> _Entry:
        leaves, tree = jax.tree.flatten(arguments)
        shapes = [(leaf.shape, leaf.dtype.str) for leaf in leaves]
        where = (self.device.platform, self.device.device_kind, self.device.id)
        key = hashlib.sha256(repr((_build(), self.name, str(tree), shapes, where)).encode()).hexdigest()
        with _locks.setdefault(key, threading.Lock()):
            if self.device.platform == "cpu" and self.device.id == 0 and len(_asked) < MOST_FORESEEN:
                _asked[key] = None
            compiled = _loaded.pop(key, None) or _load(key, self.device) or self._compile(key, tree, shapes)
            _loaded[key] = self._compiled = compiled
            while len(_loaded) > MAX_IN_MEMORY:
                _loaded.popitem(last=False)
        return compiled

    def working_bytes(self) -> int:
        """The scratch memory that one call takes."""
        return int(self._compiled.executable.compiled.memory_analysis().temp_size_in_bytes) if self._compiled else 0

    def _compile(self, key: str, tree: Any, shapes: list[tuple[tuple[int, ...], str]]) -> _Entry:
        tell("Compiling: a new kind of model does this once")
        sharding, nestings = sharding_on(self.device), []

        def of_lists(*leaves: Any) -> list[Any]:
            results, nesting = jax.tree.flatten(self.function(*tree.unflatten(leaves)))
            nestings.append(pickle.dumps(nesting))
            return results

        abstract = [jax.ShapeDtypeStruct(*shape, sharding=sharding) for shape in shapes]
        with _tracing, _without_source_lines():
            lowered = jax.jit(of_lists).lower(*abstract)
        compiled = compiled_for(lowered, self.device, self.seldom)
        payload = None
        with contextlib.suppress(Exception):  # a read-only or full disk, or a device that can't serialise
            payload = zlib.compress(pickle.dumps((*serialize_executable.serialize(compiled), nestings[0])), 1)
            _store(f"{key}.program", payload)
        return _entry(compiled, nestings[0], payload, self.device)


@contextlib.contextmanager
def foreseeing(job: str) -> Iterator[None]:
    """Load the programs that this job used last time, on another core, while this one imports and reads."""
    name, ended = hashlib.sha256((_build() + job).encode()).hexdigest() + ".list", threading.Event()
    keys = (_stored(name) or b"").decode().split()

    def load() -> None:
        for key in keys:
            with _locks.setdefault(key, threading.Lock()):
                if not ended.is_set() and key not in _loaded and (compiled := _load(key, jax.devices("cpu")[0])):
                    _loaded[key] = compiled

    threading.Thread(target=load).start()
    try:
        yield
    finally:
        ended.set()
        if _asked and set(_asked) != set(keys):
            with contextlib.suppress(OSError):
                _store(name, " ".join(_asked).encode())


def has_passed(check: str) -> bool:
    """Whether this code has passed a check of that name, in this process or an earlier one."""
    return check in _passed or _stored(_record_of(check)) is not None


def record_as_passed(check: str) -> None:
    _passed.add(check)
    with contextlib.suppress(OSError):
        _store(_record_of(check), b"")


def _record_of(check: str) -> str:
    return hashlib.sha256((_build() + check).encode()).hexdigest() + ".passed"


@contextlib.contextmanager
def _without_source_lines() -> Iterator[None]:
    """A program would carry the Python lines behind each of its steps, which only a profiler reads."""
    was = jax.config.jax_traceback_in_locations_limit  # type: ignore[attr-defined]
    jax.config.update("jax_traceback_in_locations_limit", 0)
    try:
        yield
    finally:
        jax.config.update("jax_traceback_in_locations_limit", was)


def _entry(compiled: Any, results: bytes, payload: bytes | None, device: Any) -> _Entry:
    load = (lambda other: _unpacked(payload, other)[0]) if payload and device.platform == "cpu" else None
    return _Entry(Executable(compiled, load, len(payload or b"")), results)


def _unpacked(payload: bytes, device: Any) -> tuple[Any, bytes]:
    program, inputs, outputs, results = pickle.loads(zlib.decompress(payload))
    if b"lapack_" in program:
        link_lapack()
    return serialize_executable.deserialize_and_load(program, inputs, outputs, device.client, [device]), results


def _load(key: str, device: Any) -> _Entry | None:
    try:
        payload = _stored(f"{key}.program") or b""
        return _entry(*_unpacked(payload, device), payload, device)
    except Exception:  # absent or unreadable, whatever the reason: compile it again
        return None


def _stored(name: str) -> bytes | None:
    path, raw = cache_folder() / name, b""
    with contextlib.suppress(OSError):
        raw = path.read_bytes()
        path.touch()  # the least recently used go first
    return raw[32:] if hashlib.sha256(name.encode() + raw[32:]).digest() == raw[:32] else None


def _store(name: str, payload: bytes) -> None:
    folder = cache_folder()
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    # Written aside and renamed, so that another process sees all of an entry or none.
    # `tempfile` is not used: on Windows it tries new names without end in a folder that refuses them.
    partial = folder / f"{uuid.uuid4().hex}.partial"
    try:
        partial.write_bytes(hashlib.sha256(name.encode() + payload).digest() + payload)
        partial.replace(folder / name)
    finally:
        partial.unlink(missing_ok=True)  # Windows refuses the rename while another process reads the entry
    entries = [(path.stat(), path) for path in folder.iterdir() if path.suffix in _SUFFIXES]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > MAX_BYTES:
            path.unlink(missing_ok=True)
