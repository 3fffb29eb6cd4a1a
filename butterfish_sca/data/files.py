"""The one way that input files are read.

`Files` keeps the bytes of all that a run reads. A saved fit stores them, its checksums come from them, and
workers on other machines get them without needing the disk.
"""

import codecs
import hashlib
import posixpath
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from butterfish_sca.data.limits import MAX_BYTES
from butterfish_sca.errors import InputError, bad_input, raise_all

MEMORY = "<memory>"  # the folder of the tables that were given in memory; no real one has this name
# The byte order marks with which a file may declare its encoding. UTF-32's come first, as one starts like UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def normal_path(path: str) -> str:
    """The path with forward slashes and no needless parts, so that each file has one name."""
    return posixpath.normpath(path.replace("\\", "/"))


@dataclass
class Files:
    """Files by their path as the run file gives it. Without a `folder`, only `contents` exists."""

    folder: Path | None
    contents: dict[str, bytes] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    places: dict[tuple[str, str, int], tuple[str, int]] = field(default_factory=dict)  # table, owner, year: file, line
    faults: list[str] | None = None  # while they are being gathered
    # A fit of model version 1 or 2 keeps the meaning that its release gave to these bytes. docs/upgrading.md lists
    # what is now read otherwise.
    earlier_rules: bool = False

    @contextmanager
    def gathering(self) -> Iterator[Callable[..., Any]]:
        """Gather the faults that are found inside the `with` block, and raise them as one error at its end.

        It gives `attempt(function, *arguments)`, which calls the function, and returns None if that finds a fault.
        """
        faults = self.faults = []

        def attempt(function: Callable[..., Any], *arguments: Any) -> Any:
            try:
                return function(*arguments)
            except InputError as error:
                faults.append(str(error))
                return None

        try:
            yield attempt
        except InputError as error:
            faults.append(str(error))
        finally:
            self.faults = None
        raise_all(faults)

    def fork(self) -> "Files":
        """A copy that has the files read so far, and whose further reading and notices leave this one as it is."""
        return Files(self.folder, dict(self.contents), earlier_rules=self.earlier_rules)

    def label(self, path: str) -> str:
        """The path as error messages show it."""
        path = normal_path(path)
        return path if self.folder is None or path.startswith(MEMORY) else str(self.folder / path)

    def on_disk(self) -> list[Path]:
        """The paths of the files that have been read from the disk so far."""
        if self.folder is None:
            return []
        return [self.folder / path for path in self.contents if not path.startswith(MEMORY)]

    def note(self, notice: str) -> None:
        if notice not in self.notices:
            self.notices.append(notice)

    def listing(self, path: str) -> list[str] | None:
        """The names of the files in a folder, or None when `path` is no folder."""
        path = normal_path(path)
        if path in self.contents:
            return None
        if self.folder is None or path.startswith(MEMORY):
            names = [posixpath.basename(file) for file in self.contents if (posixpath.dirname(file) or ".") == path]
            is_folder = bool(names) or path.startswith(MEMORY)
            return sorted(names) if is_folder else None
        try:
            if not (self.folder / path).is_dir():
                return None
            return sorted(entry.name for entry in (self.folder / path).iterdir() if entry.is_file())
        except (OSError, ValueError) as error:
            raise bad_input(self.label(path), "", f"the folder can't be read ({error})") from None

    def read(self, path: str) -> bytes:
        """The file's bytes. They are read from the disk once, and then kept."""
        path = normal_path(path)
        if path not in self.contents:
            if self.folder is None:
                raise bad_input(path, "", "this file is not among those stored with the fit")
            self.contents[path] = read_bytes(self.folder / path)
        return self.contents[path]

    def text(self, path: str) -> str:
        """The file's text, in whatever encoding it marks, with every line ending as a line feed."""
        text = self._decoded(path)
        if "\0" in text:
            raise bad_input(self.label(path), "", "this is not a text file")
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        text = text.replace("\ufeff", "")  # byte order marks, which joining files leaves in the middle
        text = text.replace("\u00a0", " ")  # no-break spaces
        return text.rstrip("\x1a")  # DOS's mark for the end of a file

    def _decoded(self, path: str) -> str:
        """The file's characters. One that marks no encoding and is not UTF-8 is taken as Windows-1252."""
        raw = self.read(path)
        encoding = _encoding(raw)
        try:
            return raw.decode(encoding)
        except UnicodeDecodeError as error:
            if encoding != "utf-8":
                raise bad_input(self.label(path), f"byte {error.start}", f"not valid {encoding} text") from None
            is_partly_utf8 = not raw.decode("utf-8", errors="ignore").isascii()
            if is_partly_utf8:
                place = f"line {len(raw[: error.start + 1].splitlines())}"
                raise bad_input(self.label(path), place, "its encoding is mixed or unknown. Save it as UTF-8") from None
        self.note(
            f"{normal_path(path)} is not UTF-8, so it was read as Windows-1252. Numbers are unaffected; "
            "if names look wrong, save it as UTF-8."
        )
        return raw.decode("cp1252", errors="replace")

    def checksums(self) -> dict[str, str]:
        """The SHA-256 digest of each file that has been read, by its path."""
        return {path: hashlib.sha256(raw).hexdigest() for path, raw in sorted(self.contents.items())}


def open_file(path: str | Path) -> tuple[Files, str]:
    """A `Files` at the file's folder, and the file's name in it."""
    path = Path(path)
    return Files(path.parent), path.name or "."


def read_bytes(path: Path) -> bytes:
    """The bytes of a file on the disk. One that is absent, unreadable or too large is a fault."""
    try:
        if path.exists() and not path.is_file():
            raise bad_input(path, "", "a file is needed here, and this is a folder or a device")
        size = path.stat().st_size
        if size > MAX_BYTES:
            raise bad_input(path, "", f"{size / 1024**2:.0f} MB is over the limit of {MAX_BYTES // 1024**2} MB")
        return path.read_bytes()
    except FileNotFoundError:
        raise bad_input(path, "", "no such file") from None
    except OSError as error:
        raise bad_input(path, "", f"the file can't be read ({error.strerror})") from None


def _encoding(raw: bytes) -> str:
    """The encoding that a file's first bytes show, or else UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark shows as a zero in every other byte.
    head = raw[:2000]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 4:
        return "utf-16-be"
    return "utf-8"
