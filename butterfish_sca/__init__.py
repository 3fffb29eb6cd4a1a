"""Age-structured stock assessment in JAX. The names in `__init__.pyi` are the public interface; see docs/python.md."""

import lazy_loader

from butterfish_sca.version import __version__ as __version__

# Imported at first use, so that `--help` and reading a saved fit don't wait for JAX.
__getattr__, __dir__, _public = lazy_loader.attach_stub(__name__, __file__)
__all__ = list(_public)
