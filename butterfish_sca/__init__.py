"""Age-structured stock assessment in JAX. The names in `__init__.pyi` are the public interface; see docs/python.md."""

import types
from typing import Any

import lazy_loader

from butterfish_sca.version import __version__ as __version__

# Imported at first use, so that `--help` and reading a saved fit don't wait for JAX.
_imported, __dir__, _public = lazy_loader.attach_stub(__name__, __file__)
__all__ = list(_public)


def __getattr__(name: str) -> Any:
    from butterfish_sca.api.calls import public

    found = _imported(name)
    globals()[name] = public(found) if isinstance(found, types.FunctionType) else found
    return globals()[name]
