"""A result as the files of an output folder."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from butterfish_sca.config.run import toml_text
from butterfish_sca.data.text import csv_bytes, file_stem
from butterfish_sca.results import archive, draws
from butterfish_sca.results.fit import Fit, Study, draws_of, origin, stocks_of
from butterfish_sca.results.writing import write_results


def is_assessment(result: Fit | Study) -> bool:
    """Whether the result has a summary.json and a report. A folder holds only one such, beside any estimators'."""
    return isinstance(result, Fit) or result.kind in ("comparison", "bridge")


def stock_folder(name: str) -> str:
    """The subfolder for one stock of a joint fit."""
    return f"stocks/{file_stem(name)}"


def write_folder(result: Fit | Study, folder: Path, drawn: Mapping[str, bytes], inputs: Iterable[Path]) -> list[str]:
    """Write the result's files, and those `drawn`, which are its figures and report. Returns notices.

    Neither the `inputs` nor a fit's own input files are written over.
    """
    kind = result.kind if isinstance(result, Study) and not is_assessment(result) else "assessment"
    protected = list(inputs)
    if isinstance(result, Fit):
        protected += origin(result).run.files.on_disk()

    files = _files(result)
    holds_an_assessment = (folder / archive.FILE_NAME).exists() or (folder / "report.html").exists()
    if kind == "growth" and not holds_an_assessment:
        files["summary.json"] = files["growth.json"]
    if kind == "natural_mortality" and result.summary[kind]["changes"]:
        files["mortality_prior.toml"] = toml_text(result.summary[kind]["changes"]).encode()
    for name, stock_result in stocks_of(result).items():
        for path, content in _files(stock_result).items():
            files[f"{stock_folder(name)}/{path}"] = content
    return write_results(folder, kind, {**files, **drawn}, protected)


def _files(result: Fit | Study) -> dict[str, bytes]:
    """The result's tables and summary, and a fit's further files, by name."""
    files = {f"{name}.csv": csv_bytes(table) for name, table in result.tables.items()}
    summary = {**result.summary, "warnings": result.warnings, "notices": result.notices}
    # Estimators name their summaries apart, so that a chain of them can share a folder.
    stem = result.kind if isinstance(result, Study) and not is_assessment(result) else "summary"
    files[f"{stem}.json"] = archive.json_bytes(summary, indent=2)
    if isinstance(result, Fit):
        files |= _further_files(result)
    return files


def _further_files(fit: Fit) -> dict[str, bytes]:
    """The saved fit, and the files for other programs and for the user that its studies call for."""
    summary = fit.summary
    files = {archive.FILE_NAME: archive.pack(fit)}
    posterior_draws = draws_of(fit)
    if posterior_draws:
        files[draws.FILE_NAME] = draws.netcdf_bytes(posterior_draws)
    if "starting_numbers" in fit.tables:
        files["starting_numbers.bsn"] = _agepro_bootstrap(fit.tables["starting_numbers"])
    if not fit.converged:
        lines = ["This fit did not converge. Do not use its numbers.", *fit.warnings, ""]
        files["NOT_CONVERGED.txt"] = "\n".join(lines).encode()
    if "changes" in summary.get("jitter", {}):
        files["jitter_optimum.toml"] = toml_text(summary["jitter"]["changes"]).encode()
    if "reweighting" in summary:
        files["reweighting.toml"] = toml_text(summary["reweighting"]["changes"]).encode()
    return files


def _agepro_bootstrap(numbers: pd.DataFrame) -> bytes:
    """Numbers, [draws, ages], as AGEPRO reads a bootstrap."""
    lines = []
    for draw in numbers.to_numpy(float).tolist():
        lines.append(" ".join(f"{value:.7g}" for value in draw) + "\n")
    return "".join(lines).encode()
