"""Age-structured stock assessment in JAX. The names in `__init__.pyi` are the public interface; see docs/python.md."""

import types
from typing import Any

import lazy_loader

from butterfish_sca.version import __version__ as __version__

# Each is imported at its first use, so that `--help` and reading a saved fit don't wait for JAX.
_import, __dir__, _public_names = lazy_loader.attach_stub(__name__, __file__)
__all__ = list(_public_names)

# Earlier releases' names still work. docs/upgrading.md lists them.
_OLD_NAMES = {
    "catch_advice": "advice",
    "historical_retrospective": "history",
    "one_step_ahead": "residuals",
    "write_example": "example",
}


def __getattr__(name: str) -> Any:
    name = _OLD_NAMES.get(name, name)
    if name not in globals():
        value = _import(name)
        if isinstance(value, types.FunctionType):
            from butterfish_sca.api.calls import public

            value = public(name, value)
        globals()[name] = value
    return globals()[name]
