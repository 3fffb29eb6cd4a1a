"""The two settings of JAX that hold for the whole process. Import this before JAX makes its first client.

All else is set for our own programs only: see `compiling` and `core_clients`.
"""

import os

# JAX would take 75% of a graphics card's memory at once, in each worker process, and the second would get none.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

import jax

jax.config.update("jax_enable_x64", True)
