"""The release's number, and a digest of its code."""

import hashlib
import os
from functools import cache

__version__ = "0.3.0"


@cache
def code_digest() -> str:
    """A digest that changes with any of the package's code, so nothing stored by other code is taken for current."""
    return digest_of_code(os.path.dirname(__file__))


def digest_of_code(package: str) -> str:
    """A digest of the Python files under the folder `package`, which is the same on every system.

    A laptop and its cluster compare theirs. Git on Windows may end lines with CRLF, and its slash sorts differently.
    """
    paths = []
    for folder, _, names in os.walk(package):
        paths += [os.path.join(folder, name) for name in names if name.endswith(".py")]
    digest = hashlib.sha256()
    for path in sorted(paths, key=lambda path: path.split(os.sep)):
        with open(path, "rb", buffering=0) as file:
            digest.update(file.read().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
