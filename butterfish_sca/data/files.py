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
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def normal_path(path: str) -> str:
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
        """For reporting all faults at once. It gives `attempt(function, ...)`, whose result is None after a fault."""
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
        return Files(self.folder, dict(self.contents), earlier_rules=self.earlier_rules)

    def label(self, path: str) -> str:
        """The path as error messages show it."""
        path = normal_path(path)
        return path if self.folder is None or path.startswith(MEMORY) else str(self.folder / path)

    def on_disk(self) -> list[Path]:
        """The files read so far."""
        return [self.folder / path for path in self.contents if self.folder and not path.startswith(MEMORY)]

    def note(self, notice: str) -> None:
        if notice not in self.notices:
            self.notices.append(notice)

    def listing(self, path: str) -> list[str] | None:
        """Names of the files in a folder, or None when `path` is no folder."""
        path = normal_path(path)
        if path in self.contents:
            return None
        if self.folder is None or path.startswith(MEMORY):
            names = [posixpath.basename(p) for p in self.contents if (posixpath.dirname(p) or ".") == path]
            return sorted(names) if names or path.startswith(MEMORY) else None
        try:
            if not (self.folder / path).is_dir():
                return None
            return sorted(p.name for p in (self.folder / path).iterdir() if p.is_file())
        except (OSError, ValueError) as error:
            raise bad_input(self.label(path), "", f"the folder can't be read ({error})") from None

    def read(self, path: str) -> bytes:
        path = normal_path(path)
        if path not in self.contents:
            if self.folder is None:
                raise bad_input(path, "", "this file is not among those stored with the fit")
            self.contents[path] = read_bytes(self.folder / path)
        return self.contents[path]

    def text(self, path: str) -> str:
        """The file's text, in whatever encoding it marks, with every line ending as a line feed."""
        raw = self.read(path)
        encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None) or _unmarked(raw)
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError as error:
            if encoding != "utf-8":
                raise bad_input(self.label(path), f"byte {error.start}", f"not valid {encoding} text") from None
            if not raw.decode("utf-8", errors="ignore").isascii():
                place = f"line {len(raw[: error.start + 1].splitlines())}"
                raise bad_input(self.label(path), place, "its encoding is mixed or unknown. Save it as UTF-8") from None
            text = raw.decode("cp1252", errors="replace")
            self.note(
                f"{normal_path(path)} is not UTF-8, so it was read as Windows-1252. Numbers are unaffected; "
                "if names look wrong, save it as UTF-8."
            )
        if "\0" in text:
            raise bad_input(self.label(path), "", "this is not a text file")
        return (
            text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").replace("\u00a0", " ").rstrip("\x1a")
        )

    def checksums(self) -> dict[str, str]:
        return {path: hashlib.sha256(raw).hexdigest() for path, raw in sorted(self.contents.items())}


def open_file(path: str | Path) -> tuple[Files, str]:
    """A `Files` at the file's folder, and the file's name in it."""
    path = Path(path)
    return Files(path.parent), path.name or "."


def read_bytes(path: Path) -> bytes:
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


def _unmarked(raw: bytes) -> str:
    """UTF-16 without a mark shows as a zero in every other byte."""
    head = raw[:2000]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 4 else "utf-8"
