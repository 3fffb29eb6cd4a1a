import hashlib
import os
from functools import cache

__version__ = "0.1.0"


@cache
def code_digest() -> str:
    """Changes with any of the package's code, so nothing stored by other code is taken for current."""
    digest = hashlib.sha256()
    for folder, _, names in sorted(os.walk(os.path.dirname(__file__))):
        for name in sorted(name for name in names if name.endswith(".py")):
            with open(os.path.join(folder, name), "rb", buffering=0) as file:
                digest.update(file.read())
    return digest.hexdigest()
