"""Single steps on a disk, done so that they also work on Windows and on shared drives."""

import contextlib
import os
import shutil
import time
import uuid
from pathlib import Path

from butterfish_sca.errors import bad_input

# Seconds to wait before each new try of a refused rename. An antivirus or a search indexer opens each new file for a
# moment, and meanwhile Windows lets no one rename it or its folder. A file that is open in Excel outlasts them all.
# The lengths are a judgement.
RENAME_PAUSES = (0.01, 0.05, 0.1, 0.25, 0.5, 1.0, 2.0)


def write_to_disk(path: Path, content: bytes) -> None:
    """Write `content` at `path`, and return only once the disk has it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def rename(source: Path, target: Path) -> None:
    """Give the file or folder `source` the name `target`, replacing any file there. A refusal is tried again."""
    for pause in RENAME_PAUSES:
        try:
            source.replace(target)
        except PermissionError:
            time.sleep(pause)
        else:
            return
    source.replace(target)


def write_file(path: Path, content: bytes) -> None:
    """Write `content` at `path`, whole or not at all."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        write_to_disk(partial, content)
        rename(partial, path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def new_folder(parent: Path, prefix: str) -> Path:
    """A new, empty folder in `parent`, whose name starts with `prefix`. All who may use `parent` may use it.

    `tempfile.mkdtemp` would make one for its owner alone. On Windows, files keep that access list when moved out.
    """
    folder = parent / f"{prefix}{uuid.uuid4().hex[:8]}"
    folder.mkdir()
    return folder


def check_folder(folder: Path) -> None:
    """Refuse a `folder` that can't take results, before any work is done for it."""
    absolute = Path(os.path.abspath(folder))
    existing = next((path for path in (absolute, *absolute.parents) if os.path.exists(path)), None)
    if existing is None:
        raise bad_input(folder, "", f"the drive {absolute.anchor} doesn't exist, or is not connected")
    if not existing.is_dir():
        raise bad_input(existing, "", "this is a file, so results can't be written under it")

    # Only a trial can tell: on Windows, `os.access` ignores access lists, and some characters can't be in a name.
    try:
        trial = new_folder(existing, ".butterfish-sca-trial-")
    except OSError as error:
        raise bad_input(existing, "", f"this folder can't be written to ({error.strerror})") from None
    try:
        (trial / absolute.relative_to(existing)).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise bad_input(folder, "", f"no folder can have this name ({error.strerror})") from None
    finally:
        shutil.rmtree(trial, ignore_errors=True)
