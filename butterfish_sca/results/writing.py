"""Writing a set of files so that a crash or a full disk leaves a whole result, and no one else's file is lost.

The files are first written to a staging folder. Renaming that folder commits them; they are then moved into
place, and if that is interrupted the next reader or writer finishes it. A manifest lists what we wrote.
"""

import hashlib
import json
import os
import shutil
import tempfile
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from butterfish_sca.errors import bad_input

MANIFEST = ".butterfish-sca.json"
_STAGING, _COMMITTED = ".butterfish-sca-staging-", ".butterfish-sca-committed"
_ABANDONED_AFTER = 3600  # seconds


class _Entry(NamedTuple):
    digest: str
    kind: str  # of the result that it is part of


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_file(path: Path, content: bytes) -> None:
    """One file, whole or not at all."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        _write(partial, content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def check_folder(folder: Path) -> None:
    """Refuse a place that can't take results, before any work is done for it."""
    existing = next(p for p in (folder, *folder.absolute().parents) if p.exists())
    if not existing.is_dir():
        raise bad_input(existing, "", "this is a file, so results can't be written under it")
    if not os.access(existing, os.W_OK):
        raise bad_input(existing, "", "this folder can't be written to")


def _manifest(folder: Path) -> dict[str, _Entry]:
    try:
        listed = json.loads((folder / MANIFEST).read_bytes())["files"]
        inside = folder.resolve()
        return {
            name: _Entry(*entry) for name, entry in listed.items() if (folder / name).resolve().is_relative_to(inside)
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _is_ours(path: Path, digest: str | None) -> bool:
    return digest is not None and path.is_file() and not path.is_symlink() and _digest(path.read_bytes()) == digest


def finish_interrupted(folder: Path) -> list[str]:
    """Move a committed set into place. Returns notices of files that had to be set aside."""
    committed = folder / _COMMITTED
    notices: list[str] = []
    if not committed.is_dir():
        return notices
    if (committed / MANIFEST).exists():
        old, new = ({name: entry.digest for name, entry in _manifest(place).items()} for place in (folder, committed))
        for name, digest in new.items():
            source, target = committed / name, folder / name
            if not source.exists():
                continue
            if os.path.lexists(target) and not (_is_ours(target, old.get(name)) or _is_ours(target, digest)):
                names = (target.with_name(f"{target.stem}.kept-{n}{target.suffix}") for n in range(1, 10_000))
                kept = target.rename(next(path for path in names if not os.path.lexists(path)))
                notices.append(f"{target} was yours or had been edited, so it is kept as {kept.name}.")
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
        for name in old.keys() - new.keys():
            if _is_ours(folder / name, old[name]):
                (folder / name).unlink()
        (committed / MANIFEST).replace(folder / MANIFEST)
    shutil.rmtree(committed)
    return notices


def write_results(folder: Path, kind: str, files: Mapping[str, bytes], inputs: Iterable[Path] = ()) -> list[str]:
    """Replace our earlier result of this kind in `folder` with these files. Returns notices for the user."""
    check_folder(folder)
    protected = {path.resolve() for path in inputs}
    for name in files:
        if (folder / name).resolve() in protected:
            raise bad_input(folder / name, "", "this input would be overwritten by a result. Choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    notices = finish_interrupted(folder)
    for stale in folder.glob(f"{_STAGING}*"):
        if time.time() - stale.stat().st_mtime > _ABANDONED_AFTER:
            shutil.rmtree(stale, ignore_errors=True)
    staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
    try:
        for name, content in files.items():
            _write(staging / name, content)
        listed = {
            name: entry
            for name, entry in _manifest(folder).items()
            if entry.kind != kind or (folder / name).resolve() in protected
        }
        listed |= {name: _Entry(_digest(content), kind) for name, content in files.items()}
        _write(staging / MANIFEST, json.dumps({"files": listed}).encode())
        staging.rename(folder / _COMMITTED)
    except BaseException:
        shutil.rmtree(staging, ignore_errors=True)
        raise
    return notices + finish_interrupted(folder)


def write_inputs(folder: Path, files: Mapping[str, bytes]) -> None:
    """Files that users go on to edit: none is ever written over."""
    check_folder(folder)
    for name, content in files.items():
        if os.path.lexists(folder / name) and not _is_ours(folder / name, _digest(content)):
            raise bad_input(
                folder / name, "", "this file exists and differs, so nothing was written. Choose another place"
            )
    for name, content in files.items():
        write_file(folder / name, content)
