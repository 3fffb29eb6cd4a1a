"""Options that XLA, JAX's compiler, takes only for a whole process. This module loads no JAX.

Only the command sets them, in its own process, and its workers inherit them. A Python session is its user's, and is
left alone. With them, a first fit takes up to a sixth less time; docs/fitting.md has the measurements.
"""

import os

BACKEND_OPTIONS = (
    "xla_cpu_disable_loop_unrolling",
    "xla_cpu_disable_slp_vectorizer",
    "xla_cpu_small_while_loop_byte_threshold=60000",  # a loop over fewer bytes becomes one kernel
)


def tune_this_process() -> None:
    """Set XLA up for small kernels, before JAX is imported. A value that the user has set wins."""
    os.environ.setdefault("PJRT_NPROC", "1")
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_backend_extra_options={','.join(BACKEND_OPTIONS)}".strip()
