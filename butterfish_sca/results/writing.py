"""Writing a set of files so that a crash or a full disk leaves a whole result, and no one else's file is lost.

The files are first written to a staging folder. Renaming that folder commits them; they are then moved into
place, and if that is interrupted the next reader or writer finishes it. If a file can't be replaced, as Windows has
it while Excel holds one open, the old ones are put back. A manifest lists what we wrote; a lock parts writers.
"""

import hashlib
import json
import os
import shutil
import tempfile
import time
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from butterfish_sca.errors import InputError, bad_input

MANIFEST = ".butterfish-sca.json"
_STAGING, _COMMITTED = ".butterfish-sca-staging-", ".butterfish-sca-committed"
_LOCK, _OLD, WAITING = ".butterfish-sca.lock", ".old", "not_in_place"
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


def locked(folder: Path) -> AbstractContextManager[object]:
    """Waits for any other process that is writing there. This one may take the lock again while it has it."""
    import filelock

    folder.mkdir(parents=True, exist_ok=True)
    return filelock.FileLock(folder.resolve() / _LOCK, is_singleton=True)


def _stays_inside(name: str) -> bool:
    path = PureWindowsPath(name)  # which knows both kinds of slash
    return bool(path.parts) and not path.anchor and ".." not in path.parts


def _manifest(folder: Path) -> dict[str, _Entry]:
    try:
        listed = json.loads((folder / MANIFEST).read_bytes())["files"]
        inside = folder.resolve()
        return {
            name: _Entry(*entry)
            for name, entry in listed.items()
            if _stays_inside(name) and (folder / name).resolve().is_relative_to(inside)
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _is_ours(path: Path, digest: str | None) -> bool:
    return digest is not None and path.is_file() and not path.is_symlink() and _digest(path.read_bytes()) == digest


def finish_interrupted(folder: Path) -> list[str]:
    """Move a committed set into place. Returns notices of files that had to be set aside."""
    committed, notices = folder / _COMMITTED, list[str]()
    if committed.is_dir() and not committed.is_symlink():
        with locked(folder):
            if (committed / MANIFEST).exists():
                notices = _move_in(folder, committed)
            shutil.rmtree(committed, ignore_errors=True)
    return notices


def _move_in(folder: Path, committed: Path) -> list[str]:
    old, new = ({name: entry.digest for name, entry in _manifest(place).items()} for place in (folder, committed))
    notices, target = [], folder
    moves: list[tuple[Path, Path]] = []  # that would undo what is done, last first

    def move(source: Path, to: Path) -> None:
        to.parent.mkdir(parents=True, exist_ok=True)
        source.replace(to)
        moves.append((to, source))

    try:
        for name, digest in new.items():
            source, target, spare = committed / name, folder / name, committed / _OLD / name
            if not source.is_file():
                continue
            if not target.parent.resolve().is_relative_to(folder.resolve()):
                raise PermissionError("its folder is a link to another place")
            if os.path.lexists(target) and not (_is_ours(target, old.get(name)) or _is_ours(target, digest)):
                names = (target.with_name(f"{target.stem}.kept-{n}{target.suffix}") for n in range(1, 10_000))
                move(target, kept := next(path for path in names if not os.path.lexists(path)))
                notices.append(f"{target} was yours or had been edited, so it is kept as {kept.name}.")
            if is_replaced := target.exists():
                spare.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(target, spare)
            move(source, target)
            if is_replaced:
                moves.insert(-1, (spare, target))
        for name in old.keys() - new.keys():
            if _is_ours(target := folder / name, old[name]):
                move(target, committed / _OLD / name)
        move(committed / MANIFEST, target := folder / MANIFEST)
    except OSError as error:
        for source, to in reversed(moves):
            source.replace(to)
        raise _not_in_place(folder, committed, target, error) from None
    return notices


def _not_in_place(folder: Path, committed: Path, target: Path, error: OSError) -> InputError:
    """The new result becomes a folder of its own."""
    shutil.rmtree(committed / _OLD, ignore_errors=True)
    places = (folder / f"{WAITING}-{n}" for n in range(1, 10_000))
    waiting = committed.rename(next(path for path in places if not os.path.lexists(path)))
    then = (
        f'butterfish-sca report "{waiting}" --out "{folder}"' if (waiting / "saved_fit.zip").exists() else "this again"
    )
    cause = (
        f"this file can't be replaced ({error.strerror or error}). If it is open, in Excel say, close it. The earlier "
        f"result is whole, and the new one is in {waiting}. To put it in place, run {then}"
    )
    return bad_input(target, "", cause)


def write_results(folder: Path, kind: str, files: Mapping[str, bytes], inputs: Iterable[Path] = ()) -> list[str]:
    """Replace our earlier result of this kind in `folder` with these files. Returns notices for the user."""
    check_folder(folder)
    protected = {path.resolve() for path in inputs}
    for name in files:
        if not _stays_inside(name):
            raise bad_input(folder, "", f"'{name}' would lie outside this folder")
        if (folder / name).resolve() in protected:
            raise bad_input(folder / name, "", "this input would be overwritten by a result. Choose another folder")
    with locked(folder):
        return _replace(folder, kind, files, protected)


def _replace(folder: Path, kind: str, files: Mapping[str, bytes], protected: set[Path]) -> list[str]:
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
