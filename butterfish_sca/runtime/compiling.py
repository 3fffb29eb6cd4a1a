"""Turning a traced program into machine code, with options that suit small kernels."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import jax

from butterfish_sca.runtime import jax_setup as jax_setup

# The kernels are tiny, so threads and library fusions cost more than they save. These change speed and no result.
CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_use_fusion_emitters": False,  # gone in JAX 0.12
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_prefer_vector_width": 512,  # where the processor has it
}
LEAST_EFFORT = {"xla_backend_optimization_level": 0}  # for a program that runs for less time than it compiles


def compiled_for(lowered: Any, device: Any, runs_seldom: bool) -> Any:
    """The executable of a `lowered` program for its `device`. One that `runs_seldom` is compiled with less effort."""
    if device.platform != "cpu":
        return lowered.compile()
    options = CPU_OPTIONS | LEAST_EFFORT if runs_seldom else CPU_OPTIONS
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError:  # each release of XLA drops some options; a refusal comes at once
        return lowered.compile(accepted_options(options))


def sharding_on(device: Any) -> Any:
    """What tells JAX that an argument lies on this device. Its releases name the class differently."""
    return jax.device_put(0.0, device).sharding


def accepted_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the compiler's `options` for a CPU that the installed XLA takes."""
    return {name: value for name, value in options.items() if _is_accepted(name, value)}


@cache
def _is_accepted(name: str, value: Any) -> bool:
    """Whether XLA compiles a trivial program with this option."""
    on_cpu = sharding_on(jax.devices("cpu")[0])
    trial = jax.jit(jax.lax.neg).lower(jax.ShapeDtypeStruct((), float, sharding=on_cpu))
    try:
        trial.compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


@cache
def link_lapack() -> None:
    """JAX links LAPACK while lowering a call to it for a CPU, which a stored executable never does.

    The platform is named, as on a machine with a graphics card the default is that card.
    """
    cholesky = jax.jit(jax.lax.linalg.cholesky).trace(jax.ShapeDtypeStruct((2, 2), float))
    cholesky.lower(lowering_platforms=("cpu",))
