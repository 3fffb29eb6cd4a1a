"""What every public function does around its work."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

from butterfish_sca.api.arguments import checked
from butterfish_sca.results.fit import SIGNS_OF_DAMAGE, Fit, blaming
from butterfish_sca.runtime.cluster import using_its_devices
from butterfish_sca.runtime.jobs import Compute

# These only read what a fit holds. With their other arguments checked, whatever goes wrong comes from that.
_ONLY_READ_FITS = ("save", "compare", "figure", "figure_names", "history", "update")
# The others also compute, and call the user's functions. Only a missing key, table or column points at the file.
SIGNS_OF_A_GAP = (KeyError,)


def public(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """The function as users get it under this `name`: with its arguments checked, and in double precision."""
    signature = inspect.signature(function)
    blamed_errors = SIGNS_OF_DAMAGE if name in _ONLY_READ_FITS else SIGNS_OF_A_GAP

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        bound = signature.bind(*arguments, **options)
        for argument, value in bound.arguments.items():
            bound.arguments[argument] = checked(argument, value, signature.parameters[argument].annotation)
        with double_precision(), ExitStack() as contexts:
            compute = bound.arguments.get("compute")
            if isinstance(compute, Compute) and compute.scheduler:
                contexts.enter_context(using_its_devices(compute.scheduler))
            for fit in _fits_among(bound.arguments.values()):
                contexts.enter_context(blaming(fit, blamed_errors))
            return function(*bound.args, **bound.kwargs)

    return call


def _fits_among(arguments: Iterable[Any]) -> list[Fit]:
    """The arguments that are fits, and the fits in those that are dicts or lists."""
    fits = []
    for argument in arguments:
        if isinstance(argument, Fit):
            fits.append(argument)
        elif isinstance(argument, Mapping):
            fits += _fits_among(argument.values())
        elif isinstance(argument, list):
            fits += _fits_among(argument)
    return fits


@contextmanager
def double_precision() -> Iterator[None]:
    """Within this, JAX works in double precision. Other code may have turned that off, for all threads or for one."""
    jax = sys.modules.get("jax")
    if jax is None:  # importing the engine will turn it on
        yield
        return
    is_on_in_new_threads = _is_on_in_a_new_thread(jax)
    if is_on_in_new_threads and jax.config.jax_enable_x64:
        yield
        return
    jax.config.update("jax_enable_x64", True)
    try:
        with jax.enable_x64(True):
            yield
    finally:
        jax.config.update("jax_enable_x64", is_on_in_new_threads)


def _is_on_in_a_new_thread(jax: Any) -> bool:
    """The setting for the whole process, which this thread's own may hide."""
    with ThreadPoolExecutor(1) as new_thread:
        return bool(new_thread.submit(lambda: jax.config.jax_enable_x64).result())
