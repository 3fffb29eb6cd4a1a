"""What every public function does around its work."""

import functools
import inspect
import sys
import typing
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any


def _as_meant(value: Any, annotation: Any) -> Any:
    """R has no whole numbers unless asked, and no lists of one: 2.0 may stand for 2, and "a" for ["a"]."""
    kinds = typing.get_args(annotation) if isinstance(annotation, type(int | None)) else (annotation,)
    if int in kinds and float not in kinds and isinstance(value, float) and value.is_integer():
        return int(value)
    lists = [kind for kind in kinds if typing.get_origin(kind) in (list, tuple, Sequence, Iterable)]
    if lists and value is not None and type(value) not in kinds:
        values = value.tolist() if hasattr(value, "tolist") else value
        values = [values] if isinstance(values, str | int | float) else values
        if isinstance(values, list | tuple):
            return [_as_meant(each, typing.get_args(lists[0])[0]) for each in values]
    return value


@contextmanager
def double_precision() -> Iterator[None]:
    """Other code in this process may have turned it off, for all threads or for this one."""
    jax = sys.modules.get("jax")
    if jax is None or (jax.config.jax_enable_x64 and _is_on_elsewhere(jax)):
        yield
        return
    was_on = _is_on_elsewhere(jax)
    jax.config.update("jax_enable_x64", True)
    try:
        with jax.enable_x64(True):
            yield
    finally:
        jax.config.update("jax_enable_x64", was_on)


def _is_on_elsewhere(jax: Any) -> bool:
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1) as other:
        return bool(other.submit(lambda: jax.config.jax_enable_x64).result())


def public(function: Callable[..., Any]) -> Callable[..., Any]:
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        from butterfish_sca.results.fit import Fit, blaming
        from butterfish_sca.runtime.cluster import using_its_devices
        from butterfish_sca.runtime.jobs import Compute

        bound = signature.bind(*arguments, **options)
        for name, value in bound.arguments.items():
            bound.arguments[name] = _as_meant(value, signature.parameters[name].annotation)
        with double_precision(), ExitStack() as stack:
            for value in bound.arguments.values():
                if isinstance(value, Compute) and value.scheduler:
                    stack.enter_context(using_its_devices(value.scheduler))
                for each in value.values() if isinstance(value, dict) else [value]:
                    if isinstance(each, Fit):
                        stack.enter_context(blaming(each))
            return function(*bound.args, **bound.kwargs)

    return call
