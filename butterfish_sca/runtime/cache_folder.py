"""The files of the compile cache. Each starts with a checksum, and the least recently used go when it is full."""

import contextlib
import hashlib
import os
import uuid
from pathlib import Path

import platformdirs

MAX_BYTES = 500 * 1024**2  # of the whole folder; a judgement
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_OUR_SUFFIXES = (".program", ".passed", ".partial", ".list")  # only earlier releases wrote the last


def cache_folder() -> Path:
    base = os.environ.get("XDG_CACHE_HOME")
    return Path(base, "butterfish-sca") if base else platformdirs.user_cache_path("butterfish-sca")


def read_entry(name: str) -> bytes | None:
    """What was stored under this name. None if it is absent, unreadable or damaged."""
    path = cache_folder() / name
    stored = b""
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        path.touch()  # marks it as recently used
    content = stored[_CHECKSUM_BYTES:]
    return content if stored[:_CHECKSUM_BYTES] == _checksum(name, content) else None


def write_entry(name: str, content: bytes) -> None:
    """Store `content` under this name, so that another process sees all of it or none."""
    folder = cache_folder()
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    # `tempfile` is not used: on Windows it tries new names without end in a folder that refuses them.
    partial = folder / f"{uuid.uuid4().hex}.partial"
    try:
        partial.write_bytes(_checksum(name, content) + content)
        partial.replace(folder / name)
    finally:
        partial.unlink(missing_ok=True)  # Windows refuses the rename while another process reads the entry
    _remove_least_recently_used(folder)


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _remove_least_recently_used(folder: Path) -> None:
    statuses = {path: path.stat() for path in folder.iterdir() if path.suffix in _OUR_SUFFIXES}
    total_bytes = 0
    for path in sorted(statuses, key=lambda path: statuses[path].st_mtime, reverse=True):
        total_bytes += statuses[path].st_size
        if total_bytes > MAX_BYTES:
            path.unlink(missing_ok=True)
