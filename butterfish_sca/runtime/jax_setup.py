"""How JAX is set up for this package. Import this before JAX makes its first client."""

import os

# These two can only be set for the whole process; a value that the user has set wins. One thread suits kernels
# this small (cores go to separate fits), and without unrolling they compile twice as fast and run no slower.
os.environ.setdefault("PJRT_NPROC", "1")
if "xla_backend_extra_options" not in os.environ.get("XLA_FLAGS", ""):
    _OPTIONS = ("disable_loop_unrolling", "disable_slp_vectorizer", "small_while_loop_byte_threshold=60000")
    _FLAG = "--xla_backend_extra_options=" + ",".join(f"xla_cpu_{option}" for option in _OPTIONS)
    os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {_FLAG}".strip()

# JAX would take 75% of a graphics card's memory at once, in each worker process, and the second would get none.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

import jax

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_cpu_enable_async_dispatch", False)
