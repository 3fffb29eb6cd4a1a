"""Compiled programs, kept in memory and in the user's cache folder.

JAX first traces a function, which records its arithmetic much as TMB tapes a template, and then compiles that record.
What we keep is the machine code itself, so a warm start does neither. Its key covers everything that it depends on:
this package's code, JAX's version and flags, the processor, and the arguments' shapes. Any trouble with the folder
only costs a compilation.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import sys
import threading
import zlib
from collections import OrderedDict
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from butterfish_sca.runtime import jax_setup as jax_setup
from butterfish_sca.runtime.cache_folder import read_entry, write_entry
from butterfish_sca.runtime.compiling import compiled_for, link_lapack, sharding_on
from butterfish_sca.runtime.core_clients import Executable
from butterfish_sca.runtime.progress import tell
from butterfish_sca.runtime.threads import meanwhile
from butterfish_sca.version import code_digest

MAX_IN_MEMORY = 48  # programs; a judgement

ShapeAndType = tuple[tuple[int, ...], str]  # of one array


class CompiledProgram(NamedTuple):
    executable: Executable  # takes and gives flat lists of arrays
    result_nesting: Any  # JAX's record of how the function nested the arrays that it gave


_loaded: OrderedDict[tuple[str, Any], CompiledProgram] = OrderedDict()  # by key and device; the last used is last
_locks: dict[str, threading.Lock] = {}  # by key, so that two threads don't compile the same program
_tracing = threading.RLock()  # it holds Python's lock anyway; in turns, one program compiles while the next is traced
_passed_checks: set[str] = set()


class Program:
    """A function, compiled at its first call. Later calls must have arguments of the same shapes.

    `name` must tell apart all functions whose traces differ. One that runs `seldom` is compiled with less effort.
    """

    def __init__(self, name: str, function: Callable[..., Any], device: Any, seldom: bool = False) -> None:
        self.name = name
        self.function = function
        self.device = device
        self.seldom = seldom
        self._compiled: CompiledProgram | None = None

    def __call__(self, *arguments: Any) -> Any:
        compiled = self._compiled or self.prepare(*arguments)
        results = compiled.executable(jax.tree.leaves(arguments))
        return compiled.result_nesting.unflatten(results)

    def prepare(self, *arguments: Any) -> CompiledProgram:
        """The program for arguments of these shapes: from memory, from the cache folder, or compiled now."""
        arrays, nesting = jax.tree.flatten(arguments)
        shapes = [(array.shape, array.dtype.str) for array in arrays]
        key = self._key(nesting, shapes)
        with _locks.setdefault(key, threading.Lock()):
            compiled = _loaded.pop((key, self.device), None)
            if compiled is None:
                compiled = _from_the_folder(key, self.device)
            if compiled is None:
                compiled = self._compile(key, nesting, shapes)
            _loaded[key, self.device] = compiled
            self._compiled = compiled
            while len(_loaded) > MAX_IN_MEMORY:
                _loaded.popitem(last=False)
        return compiled

    def working_bytes(self) -> int:
        """The scratch memory that one call takes; 0 until the program is compiled."""
        if self._compiled is None:
            return 0
        return int(self._compiled.executable.compiled.memory_analysis().temp_size_in_bytes)

    def _key(self, nesting: Any, shapes: list[ShapeAndType]) -> str:
        device = (self.device.platform, self.device.device_kind, self.device.id)
        identity = (_build(), self.name, str(nesting), shapes, device)
        return hashlib.sha256(repr(identity).encode()).hexdigest()

    def _compile(self, key: str, nesting: Any, shapes: list[ShapeAndType]) -> CompiledProgram:
        tell("Compiling: a new kind of model does this once")
        lowered, result_nesting = self._trace(nesting, shapes)
        # In the main thread, Ctrl-C would leave XLA compiling unseen, and Python would then crash as it left.
        wait_for_it = meanwhile(lambda: compiled_for(lowered, self.device, self.seldom))
        compiled = wait_for_it()
        stored = None
        with contextlib.suppress(Exception):  # a read-only or full disk, or a device that can't serialise
            stored = _packed(compiled, result_nesting)
            write_entry(f"{key}.program", stored)
        return CompiledProgram(_executable(compiled, stored, self.device), result_nesting)

    def _trace(self, nesting: Any, shapes: list[ShapeAndType]) -> tuple[Any, Any]:
        """The function of flat lists as the compiler takes it, and how its results were nested."""
        result_nesting = None

        def of_lists(*arrays: Any) -> list[Any]:
            nonlocal result_nesting
            results, result_nesting = jax.tree.flatten(self.function(*nesting.unflatten(arrays)))
            return results

        sharding = sharding_on(self.device)
        placeholders = [jax.ShapeDtypeStruct(shape, dtype, sharding=sharding) for shape, dtype in shapes]
        with _tracing, _without_source_lines():
            lowered = jax.jit(of_lists).lower(*placeholders)
        return lowered, result_nesting


def has_passed(check: str) -> bool:
    """Whether this code has passed a check of that name, in this process or an earlier one."""
    return check in _passed_checks or read_entry(_record_of(check)) is not None


def record_as_passed(check: str) -> None:
    _passed_checks.add(check)
    with contextlib.suppress(OSError):
        write_entry(_record_of(check), b"")


def _record_of(check: str) -> str:
    return hashlib.sha256((_build() + check).encode()).hexdigest() + ".passed"


@cache
def _build() -> str:
    """All that machine code depends on, apart from the function itself and its arguments."""
    features = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
    present_features = sorted(name for name, is_present in features.items() if is_present)
    machine = (platform.machine(), sys.version, present_features)
    versions = (jax.__version__, jaxlib.__version__, np.__version__)
    return repr((code_digest(), versions, machine, os.environ.get("XLA_FLAGS")))


@contextlib.contextmanager
def _without_source_lines() -> Iterator[None]:
    """A program would carry the Python lines behind each of its steps, which only a profiler reads."""
    usual_limit = jax.config.jax_traceback_in_locations_limit  # type: ignore[attr-defined]
    jax.config.update("jax_traceback_in_locations_limit", 0)
    try:
        yield
    finally:
        jax.config.update("jax_traceback_in_locations_limit", usual_limit)


def _executable(compiled: Any, stored: bytes | None, device: Any) -> Executable:
    """On a CPU, the `stored` form lets other cores load their own copies."""
    if stored is None or device.platform != "cpu":
        return Executable(compiled, None, 0)
    return Executable(compiled, lambda other_device: _unpacked(stored, other_device)[0], len(stored))


def _packed(compiled: Any, result_nesting: Any) -> bytes:
    code, inputs, outputs = serialize_executable.serialize(compiled)
    return zlib.compress(pickle.dumps((code, inputs, outputs, result_nesting)), level=1)


def _unpacked(stored: bytes, device: Any) -> tuple[Any, Any]:
    """What `_packed` was given, with the program loaded on this device."""
    code, inputs, outputs, result_nesting = pickle.loads(zlib.decompress(stored))
    if b"lapack_" in code:
        link_lapack()
    compiled = serialize_executable.deserialize_and_load(code, inputs, outputs, device.client, [device])
    return compiled, result_nesting


def _from_the_folder(key: str, device: Any) -> CompiledProgram | None:
    stored = read_entry(f"{key}.program")
    if stored is None:
        return None
    try:
        compiled, result_nesting = _unpacked(stored, device)
    except Exception:  # whatever the reason, it can be compiled again
        return None
    return CompiledProgram(_executable(compiled, stored, device), result_nesting)
