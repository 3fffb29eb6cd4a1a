"""A result as the files of an output folder."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from butterfish_sca.config.run import toml_text
from butterfish_sca.data.text import csv_bytes, file_stem
from butterfish_sca.results import archive, draws
from butterfish_sca.results.fit import Fit, Study, draws_of, origin, stocks_of
from butterfish_sca.results.writing import write_results


def is_assessment(result: Fit | Study) -> bool:
    return isinstance(result, Fit) or result.kind in ("comparison", "bridge")


def write_folder(result: Fit | Study, folder: Path, drawn: Mapping[str, bytes], inputs: Iterable[Path]) -> list[str]:
    """`drawn` are the figures and the report. Returns notices."""
    kind = result.kind if isinstance(result, Study) and not is_assessment(result) else "assessment"
    protected = [*inputs, *(origin(result).run.files.on_disk() if isinstance(result, Fit) else [])]
    files = _files(result)
    if kind == "growth" and not any((folder / name).exists() for name in ("saved_fit.zip", "report.html")):
        files["summary.json"] = files["growth.json"]
    if kind == "natural_mortality" and (changes := result.summary[kind]["changes"]):
        files["mortality_prior.toml"] = toml_text(changes).encode()
    for name, own in stocks_of(result).items():
        files |= {f"{stock_folder(name)}/{path}": content for path, content in _files(own).items()}
    return write_results(folder, kind, {**files, **drawn}, protected)


def stock_folder(name: str) -> str:
    return f"stocks/{file_stem(name)}"


def _files(result: Fit | Study) -> dict[str, bytes]:
    files = {f"{name}.csv": csv_bytes(table) for name, table in result.tables.items()}
    summary = {**result.summary, "warnings": result.warnings, "notices": result.notices}
    # Estimators name their summaries apart, so that a chain of them can share a folder.
    stem = result.kind if isinstance(result, Study) and not is_assessment(result) else "summary"
    files[f"{stem}.json"] = archive.json_bytes(summary, indent=2)
    if isinstance(result, Fit):
        files[archive.FILE_NAME] = archive.pack(result)
        if sampled := draws_of(result):
            files[draws.FILE_NAME] = draws.netcdf_bytes(sampled)
        if (numbers := result.tables.get("starting_numbers")) is not None:  # as AGEPRO reads a bootstrap
            lines = (" ".join(f"{value:.7g}" for value in row) + "\n" for row in numbers.to_numpy(float).tolist())
            files["starting_numbers.bsn"] = "".join(lines).encode()
        if not result.converged:
            files["NOT_CONVERGED.txt"] = "\n".join(
                ["This fit did not converge. Do not use its numbers.", *result.warnings, ""]
            ).encode()
        if "changes" in summary.get("jitter", {}):
            files["jitter_optimum.toml"] = toml_text(summary["jitter"]["changes"]).encode()
        if "reweighting" in summary:
            files["reweighting.toml"] = toml_text(summary["reweighting"]["changes"]).encode()
    return files
