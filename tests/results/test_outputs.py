"""Saved fits, safe writing, the report, and users' names."""

import errno
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, EXAMPLE, WHAM
from matplotlib.figure import Figure

import butterfish_sca as bsca
from butterfish_sca.results import archive, writing
from butterfish_sca.runtime import disk


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_saved_fit_needs_neither_its_inputs_nor_a_refit(example, tmp_path):
    fit = bsca.fit(example / "run.toml")
    fit = fit.including(bsca.one_step_ahead(fit))
    bsca.save(fit, tmp_path / "out", report=False)
    example.rename(tmp_path / "gone")
    loaded = bsca.load(tmp_path / "out")
    assert loaded.summary == fit.summary
    for name, table in fit.tables.items():
        pd.testing.assert_frame_equal(loaded.tables[name], table, check_dtype=False)
    pd.testing.assert_frame_equal(bsca.project(loaded).table, bsca.project(fit).table, check_exact=True)


@pytest.mark.parametrize("version", range(1, archive.FORMAT_VERSION + 1))
def test_every_version_of_saved_fit_still_opens(version):
    fit = bsca.load(DATA / f"saved_fit_v{version}.zip")
    np.testing.assert_allclose(fit.timeseries["ssb"], WHAM["timeseries"]["ssb"], rtol=1e-5)
    projected = bsca.project(fit, {"f50": {"f": "spr"}}, recruitment="continue").table
    np.testing.assert_allclose(projected["ssb_cv"], WHAM["projections"]["f50"]["ssb_cv"], rtol=1e-3)
    assert np.isfinite(bsca.retrospective(fit, 1).summary["mohns_rho"]["ssb"])
    assert bsca.compare({"old": fit}).table["rho_ssb"][0] == pytest.approx(WHAM["mohns_rho"]["ssb"], abs=1e-5)
    assert isinstance(bsca.figure(fit, "projections"), Figure)
    advice = bsca.catch_advice(fit, p_star=0.4, ofl_cv=0.6, simulations=200).table
    assert ((advice["abc"] > 0) & (advice["abc"] < advice["ofl"])).all()


def test_a_damaged_or_newer_saved_fit_is_refused(tmp_path):
    (tmp_path / "cut.zip").write_bytes((DATA / "saved_fit_v1.zip").read_bytes()[:5000])
    with zipfile.ZipFile(tmp_path / "new.zip", "w") as file:
        file.writestr("fit.json", json.dumps({"format": archive.FORMAT, "format_version": 99}))
    for name, cause in (("cut.zip", "damaged"), ("new.zip", "newer release"), ("", "no saved fit")):
        with pytest.raises(bsca.InputError, match=cause):
            bsca.load(tmp_path / name)


def test_a_full_disk_leaves_the_earlier_result_whole(tmp_path, monkeypatch):
    writing.write_results(tmp_path, "fit", {"a.csv": b"old", "b.csv": b"old"})
    before, write = contents(tmp_path), disk.write_to_disk

    def filling(path, content):
        if path.name == "b.csv":
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, content)

    monkeypatch.setattr(disk, "write_to_disk", filling)
    with pytest.raises(OSError, match="No space"):
        writing.write_results(tmp_path, "fit", {"a.csv": b"new", "b.csv": b"new"})
    assert contents(tmp_path) == before


def test_a_crash_while_files_are_moved_is_finished_by_the_next_reader(tmp_path, monkeypatch):
    writing.write_results(tmp_path, "fit", {"a.csv": b"old", "b.csv": b"old"})
    move = Path.replace
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Path, "replace", lambda source, target: 1 / 0 if source.name == "b.csv" else move(source, target))
        writing.write_results(tmp_path, "fit", {"a.csv": b"new", "b.csv": b"new"})
    assert writing.finish_interrupted(tmp_path) == []
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes() == b"new"


@pytest.mark.parametrize("held", ["b.csv", "stale.csv"])
def test_a_file_held_open_leaves_all_old_and_keeps_the_new(tmp_path, monkeypatch, held):
    writing.write_results(tmp_path, "fit", dict.fromkeys(("a.csv", "b.csv", "stale.csv"), b"old"))
    (tmp_path / "c.csv").write_bytes(b"theirs")
    before, move = contents(tmp_path), Path.replace

    def as_on_windows(source, target):
        if tmp_path / held in (source, target):
            raise PermissionError(errno.EACCES, "Access is denied")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(disk, "RENAME_PAUSES", (0, 0))
    with pytest.raises(bsca.InputError, match=f"{held}.*close it.*not_in_place-1"):
        writing.write_results(tmp_path, "fit", dict.fromkeys(("a.csv", "c.csv", "b.csv"), b"new"))
    assert {name: raw for name, raw in contents(tmp_path).items() if len(name.parts) == 1} == before
    assert [path.read_bytes() for path in (tmp_path / "not_in_place-1").glob("*.csv")] == [b"new"] * 3


def test_two_studies_of_one_folder_are_both_kept(butterfish, tmp_path):
    bsca.save(butterfish.including(bsca.retrospective(butterfish, 1)), tmp_path, report=False)
    first, second = bsca.load(tmp_path), bsca.load(tmp_path)
    with ThreadPoolExecutor(2) as threads:
        studies = bsca.retrospective(first, 2), bsca.project(second, simulations=0)
        list(threads.map(lambda study: bsca.save(study, tmp_path, report=False), studies))
    assert bsca.load(tmp_path).tables["retrospective"]["peel"].max() == 2 and (tmp_path / "projections.csv").exists()


def test_only_our_own_untouched_files_are_ever_removed(tmp_path):
    writing.write_results(tmp_path, "fit", dict.fromkeys(("stale.csv", "edited.csv", "again.csv"), b"ours"))
    writing.write_results(tmp_path, "consumption", {"other.csv": b"ours"})
    for name in ("edited.csv", "notes.txt", "new.csv"):
        (tmp_path / name).write_bytes(b"theirs")
    notices = writing.write_results(tmp_path, "fit", {"again.csv": b"new", "new.csv": b"new"})
    found = {str(name): content for name, content in contents(tmp_path).items() if not name.name.startswith(".")}
    assert found == {"again.csv": b"new", "new.csv": b"new", "other.csv": b"ours"} | dict.fromkeys(
        ("edited.csv", "notes.txt", "new.kept-1.csv"), b"theirs"
    )
    assert "new.kept-1.csv" in notices[0]


def test_inputs_are_never_written_over(example):
    with pytest.raises(bsca.InputError, match="would be overwritten"):
        bsca.save(bsca.fit(example / "run.toml"), example / "data", report=False)
    (example / "run.toml").write_text("my edits")
    with pytest.raises(bsca.InputError, match="exists and differs"):
        bsca.write_example(example)
    assert (example / "run.toml").read_text() == "my edits"
    assert contents(example / "data") == contents(EXAMPLE / "data")


def test_names_stay_text_in_a_whole_report(example, tmp_path):
    name = "=../<script>$\\x{$|_é"
    for path in (example / "data").iterdir():
        path.write_text(path.read_text().replace("neamap_fall", name))
    fit = bsca.fit(
        example / "assessment.toml",
        {"name": "<b>@stock</b>", "retrospective": {"peels": 1}, "projection": {"scenarios": {"+$a^$": {"f": 1}}}},
    )
    serial = {"compute": bsca.Compute(workers=1)}
    studies = (
        bsca.jitter(fit, 1, **serial),
        bsca.self_test(fit, 2, **serial),
        bsca.hindcast(fit, 1, horizon=1, **serial),
        bsca.profile(fit, f"q.{name}", [0.2, 0.3], **serial),
    )
    fit = fit.including(*studies, bsca.reweight(fit))
    out = tmp_path / "out"
    bsca.save(fit, out)
    page = (out / "report.html").read_text()
    assert (
        "<script" not in page
        and "<b>@" not in page
        and "&lt;script&gt;" in page
        and "&lt;b&gt;@stock" in fit._repr_html_()
    )
    assert (
        'src="http' not in page
        and page.count("data:image/png") == len(bsca.figure_names(fit)) == len(list(out.glob("figures/*.png"))) > 20
    )
    assert fit.summary["checksums"]["data/catch.csv"] in page
    assert f"'{name}" in set(pd.read_csv(out / "totals.csv")["source"]) and "'+$a^$" in set(
        pd.read_csv(out / "projections.csv")["scenario"]
    )
    assert bsca.figure(fit, f"fit_{name}").get_suptitle() == name
    bsca.convert(example / "data", tmp_path / "again")
    assert name in set(bsca.check(tmp_path / "again").table["source"])
