"""Writing a set of files so that a crash or a full disk leaves a whole result, and no one else's file is lost.

The files are first written to a staging folder. Renaming that folder commits them; they are then moved into
place, and if that is interrupted the next reader or writer finishes it. If a file can't be replaced, as Windows has
it while Excel holds one open, the old ones are put back. A manifest lists what we wrote; a lock parts writers.
"""

import contextlib
import hashlib
import itertools
import json
import os
import shutil
import time
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from butterfish_sca.errors import InputError, bad_input
from butterfish_sca.runtime import disk
from butterfish_sca.runtime.disk import check_folder as check_folder
from butterfish_sca.runtime.disk import write_file as write_file

MANIFEST = ".butterfish-sca.json"  # lists the files that we wrote
_LOCK = ".butterfish-sca.lock"
_STAGING = ".butterfish-sca-staging-"  # starts the name of a folder that is being written
_COMMITTED = ".butterfish-sca-committed"  # that folder's name once it is whole
_OLD = ".old"  # within the committed folder: the files that are being replaced
_WAITING = "not_in_place"  # starts the name of a folder with a result that could not be moved in
_ABANDONED_AFTER = 3600  # seconds; a judgement, far longer than any result takes to write


class _ListedFile(NamedTuple):
    """A file in the manifest."""

    digest: str
    kind: str  # of the result that it is part of


def write_results(folder: Path, kind: str, files: Mapping[str, bytes], inputs: Iterable[Path] = ()) -> list[str]:
    """Replace our earlier result of this `kind` in `folder` with these `files`, by name. Returns notices for the user.

    None of the paths in `inputs` is written over or removed.
    """
    check_folder(folder)
    protected = {path.resolve() for path in inputs}
    for name in files:
        if not _stays_inside(name):
            raise bad_input(folder, "", f"'{name}' would lie outside this folder")
        if (folder / name).resolve() in protected:
            raise bad_input(folder / name, "", "this input would be overwritten by a result. Choose another folder")
    with locked(folder):
        notices = finish_interrupted(folder)
        _remove_abandoned(folder)
        staging = _stage(folder, kind, files, protected)
        try:
            disk.rename(staging, folder / _COMMITTED)
        except OSError as error:
            cause = f"the new files can't be moved in ({error.strerror or error}), perhaps as an antivirus holds them"
            raise _keep_aside(folder, staging, folder, cause) from None
        return notices + finish_interrupted(folder)


def write_inputs(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write `files`, by name, into `folder`. Users go on to edit these, so none is ever written over."""
    check_folder(folder)
    for name, content in files.items():
        path = folder / name
        if os.path.lexists(path) and not _has_digest(path, _digest(content)):
            raise bad_input(path, "", "this file exists and differs, so nothing was written. Choose another place")
    for name, content in files.items():
        write_file(folder / name, content)


def locked(folder: Path) -> AbstractContextManager[object]:
    """Waits for any other process that is writing to `folder`. This one may take the lock again while it has it."""
    import filelock

    folder.mkdir(parents=True, exist_ok=True)
    return filelock.FileLock(folder.resolve() / _LOCK, is_singleton=True)


def finish_interrupted(folder: Path) -> list[str]:
    """Move a set that was committed in `folder` into place. Returns notices of files that had to be set aside."""
    committed = folder / _COMMITTED
    if not committed.is_dir() or committed.is_symlink():
        return []
    with locked(folder):
        notices = _move_in(folder, committed) if (committed / MANIFEST).exists() else []
        shutil.rmtree(committed, ignore_errors=True)
    return notices


def waiting_place(folder: Path) -> Path:
    """An unused name within `folder`, for a result that can't take the place of the one that is there."""
    return _first_unused(folder / f"{_WAITING}-{number}" for number in itertools.count(1))


def _first_unused(paths: Iterable[Path]) -> Path:
    return next(path for path in paths if not os.path.lexists(path))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _has_digest(path: Path, digest: str | None) -> bool:
    """Whether there is a plain file at `path`, whose content has this digest."""
    return digest is not None and path.is_file() and not path.is_symlink() and _digest(path.read_bytes()) == digest


def _stays_inside(name: str) -> bool:
    """Whether a file of this name would lie within the folder that it is written to, on any system."""
    path = PureWindowsPath(name)  # which knows both kinds of slash
    return bool(path.parts) and not path.anchor and ".." not in path.parts


def _manifest(folder: Path) -> dict[str, _ListedFile]:
    """The files that we wrote there, by name. A damaged manifest lists none."""
    try:
        listed = json.loads((folder / MANIFEST).read_bytes())["files"]
        inside = folder.resolve()
        return {
            name: _ListedFile(*entry)
            for name, entry in listed.items()
            if _stays_inside(name) and (folder / name).resolve().is_relative_to(inside)
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _remove_abandoned(folder: Path) -> None:
    """Remove the staging folders that crashed runs have left."""
    for staging in folder.glob(f"{_STAGING}*"):
        if time.time() - staging.stat().st_mtime > _ABANDONED_AFTER:
            shutil.rmtree(staging, ignore_errors=True)


def _stage(folder: Path, kind: str, files: Mapping[str, bytes], protected: set[Path]) -> Path:
    """A new folder with the files, and with the manifest that `folder` is to have."""
    listed = {
        name: entry
        for name, entry in _manifest(folder).items()
        if entry.kind != kind or (folder / name).resolve() in protected
    }
    listed |= {name: _ListedFile(_digest(content), kind) for name, content in files.items()}
    staging = disk.new_folder(folder, _STAGING)
    try:
        for name, content in files.items():
            disk.write_to_disk(staging / name, content)
        disk.write_to_disk(staging / MANIFEST, json.dumps({"files": listed}).encode())
    except BaseException:
        shutil.rmtree(staging, ignore_errors=True)
        raise
    return staging


class _Moves:
    """Renames that can be taken back."""

    def __init__(self) -> None:
        self.way_back: list[tuple[Path, Path]] = []  # from where to where; the last is done first

    def move(self, source: Path, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        disk.rename(source, target)
        self.way_back.append((target, source))

    def overwrite(self, source: Path, target: Path, spare: Path) -> None:
        """The old file is copied to `spare`, and not moved, so that a reader never finds `target` absent."""
        spare.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(target, spare)
        disk.rename(source, target)
        self.way_back += [(spare, target), (target, source)]

    def undo(self) -> None:
        for source, target in reversed(self.way_back):
            disk.rename(source, target)


class _Replacement:
    """Replaces the files in `folder` with those in `committed`, by moves that can be taken back."""

    def __init__(self, folder: Path, committed: Path) -> None:
        self.folder = folder
        self.committed = committed
        self.old_digests = {name: entry.digest for name, entry in _manifest(folder).items()}
        self.new_digests = {name: entry.digest for name, entry in _manifest(committed).items()}
        self.moves = _Moves()
        self.notices: list[str] = []
        self.target = folder  # the file in hand, for an error to name

    def put_in_new_files(self) -> None:
        for name, new_digest in self.new_digests.items():
            source = self.committed / name
            self.target = self.folder / name
            if not source.is_file():  # it is another result's, or was moved before an interruption
                continue
            if not self.target.parent.resolve().is_relative_to(self.folder.resolve()):
                raise PermissionError("its folder is a link to another place")
            is_ours = _has_digest(self.target, self.old_digests.get(name)) or _has_digest(self.target, new_digest)
            if is_ours:
                self.moves.overwrite(source, self.target, spare=self.committed / _OLD / name)
                continue
            if os.path.lexists(self.target):
                self._set_aside(self.target)
            self.moves.move(source, self.target)

    def _set_aside(self, users_file: Path) -> None:
        kept = _first_unused(users_file.with_stem(f"{users_file.stem}.kept-{number}") for number in itertools.count(1))
        self.moves.move(users_file, kept)
        self.notices.append(f"{users_file} was yours or had been edited, so it is kept as {kept.name}.")

    def take_out_old_files(self) -> None:
        """Take out our earlier files that the new result lacks, unless they have been edited."""
        removed = []
        for name in sorted(self.old_digests.keys() - self.new_digests.keys()):
            self.target = self.folder / name
            if _has_digest(self.target, self.old_digests[name]):
                self.moves.move(self.target, self.committed / _OLD / name)
                removed.append(name)
        tables = [name for name in removed if name.endswith(".csv")]
        if tables:
            self.notices.append(f"These were part of the earlier result, and are removed: {', '.join(tables)}.")

    def put_in_manifest(self) -> None:
        self.target = self.folder / MANIFEST
        self.moves.move(self.committed / MANIFEST, self.target)


def _move_in(folder: Path, committed: Path) -> list[str]:
    """Put all the committed files in place, or none. Returns notices."""
    replacement = _Replacement(folder, committed)
    try:
        replacement.put_in_new_files()
        replacement.take_out_old_files()
        replacement.put_in_manifest()
    except OSError as error:
        replacement.moves.undo()
        shutil.rmtree(committed / _OLD, ignore_errors=True)
        cause = f"this file can't be replaced ({error.strerror or error}). If it is open, in Excel say, close it"
        raise _keep_aside(folder, committed, replacement.target, cause) from None
    return replacement.notices


def _keep_aside(folder: Path, new_files: Path, blocked: Path, cause: str) -> InputError:
    """Make a result that can't be put in place a folder of its own. Gives the error that says where it is."""
    waiting = waiting_place(folder)
    try:
        new_files.replace(waiting)
    except OSError:  # a file that is held open can still be read
        shutil.copytree(new_files, waiting)
        with contextlib.suppress(OSError):  # first, so that whatever can't be removed is no longer a committed set
            (new_files / MANIFEST).unlink()
        shutil.rmtree(new_files, ignore_errors=True)
    has_fit = (waiting / "saved_fit.zip").exists()
    remedy = f'butterfish-sca report "{waiting}" --out "{folder}"' if has_fit else "this again"
    whereabouts = f"The earlier result is whole, and the new one is in {waiting}"
    return bad_input(blocked, "", f"{cause}. {whereabouts}. To put it in place, run {remedy}")
