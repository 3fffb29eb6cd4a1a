"""What Windows and shared drives do to files, acted out on any system."""

import errno
import json
import os
import shutil
import stat
from pathlib import Path

import pytest
from helpers import EXAMPLE, ROOT, cli

import butterfish_sca as bsca
from butterfish_sca.results import writing
from butterfish_sca.runtime import disk
from butterfish_sca.version import code_digest, digest_of_code

OLD = {"a.csv": b"old", "b.csv": b"old"}
NEW = {"a.csv": b"new", "b.csv": b"new"}


def tables_in(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")}


def refuse_renames(monkeypatch, is_refused):
    replace = Path.replace

    def guarded(source, target):
        if is_refused(source, target):
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", guarded)
    monkeypatch.setattr(disk, "RENAME_PAUSES", (0, 0, 0))


def test_a_drive_that_does_not_exist_is_named(tmp_path, monkeypatch):
    if os.name == "nt":
        folder = next(Path(f"{letter}:/results") for letter in "QRSTUVWXY" if not os.path.exists(f"{letter}:/"))
    else:
        folder = tmp_path / "results"
        monkeypatch.setattr(os.path, "exists", lambda path: False)
    with pytest.raises(bsca.InputError, match=r"results: the drive .* doesn't exist"):
        disk.check_folder(folder)


def test_a_name_that_no_folder_can_have_is_refused_before_the_work(tmp_path):
    with pytest.raises(bsca.InputError, match="no folder can have this name"):
        disk.check_folder(tmp_path / "new" / ("run 1?" if os.name == "nt" else "x" * 300))
    disk.check_folder(tmp_path / "new" / "run 1")
    assert not list(tmp_path.iterdir())


def test_renames_that_an_antivirus_refuses_for_a_moment_are_tried_again(tmp_path, monkeypatch):
    writing.write_results(tmp_path, "fit", OLD)
    tries = []
    refuse_renames(monkeypatch, lambda *rename: tries.append(rename) or tries.count(rename) <= 2)
    assert writing.write_results(tmp_path, "fit", NEW) == []
    disk.write_file(tmp_path / "c.csv", b"new")
    assert tables_in(tmp_path) == NEW | {"c.csv": b"new"}


@pytest.mark.parametrize("held", ["folders", "folders and a file", "a file and then its folder"])
def test_new_results_are_kept_when_a_rename_is_never_allowed(tmp_path, monkeypatch, held):
    writing.write_results(tmp_path, "fit", OLD)
    is_refused = {
        "folders": lambda source, target: source.is_dir(),
        "folders and a file": lambda source, target: True,
        "a file and then its folder": lambda source, target: target.name in ("b.csv", "not_in_place-1"),
    }
    with monkeypatch.context() as patch:
        refuse_renames(patch, is_refused[held])
        with pytest.raises(bsca.InputError, match=r"the new one is in .*not_in_place-1"):
            writing.write_results(tmp_path, "fit", NEW)
    writing.finish_interrupted(tmp_path)
    assert tables_in(tmp_path) == OLD
    assert tables_in(tmp_path / "not_in_place-1") == NEW


@pytest.mark.skipif(os.name == "nt", reason="there, Python turns the mode 0o700 into an access list for the owner")
def test_results_are_staged_where_colleagues_may_read_them(tmp_path, monkeypatch):
    (tmp_path / "ordinary").mkdir()
    modes = set()
    refuse_renames(monkeypatch, lambda source, _: source.is_dir() and modes.add(stat.S_IMODE(source.stat().st_mode)))
    writing.write_results(tmp_path / "out", "fit", NEW)
    assert modes == {stat.S_IMODE((tmp_path / "ordinary").stat().st_mode)}


def test_a_checkout_with_crlf_is_the_same_code(tmp_path):
    package = shutil.copytree(ROOT / "butterfish_sca", tmp_path / "package", ignore=shutil.ignore_patterns("*.pyc"))
    for path in package.rglob("*.py"):
        path.write_bytes(b"\r\n".join(path.read_bytes().splitlines()) + b"\r\n")
    assert digest_of_code(str(package)) == code_digest()
    (package / "errors.py").write_text("changed = True")
    assert digest_of_code(str(package)) != code_digest()


def test_messages_reach_r_in_utf8_whatever_the_code_page(tmp_path):
    name = "relevé Łeba"
    arguments = {"source": str(EXAMPLE / "run.toml"), "changes": {"surveys": {name: {"cv": 0.3}}}}
    request = {"protocol": 1, "function": "check", "arguments": arguments, "out": str(tmp_path), "report": False}
    (tmp_path / "request").write_text(json.dumps(request))
    in_code_page = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = cli("from-r", tmp_path / "request", tmp_path / "answer", env=in_code_page, encoding="utf-8")
    assert done.returncode == 2
    assert name in done.stderr
