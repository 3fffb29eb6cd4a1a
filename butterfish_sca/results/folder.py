"""A result as the files of an output folder."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from butterfish_sca.config.run import toml_text
from butterfish_sca.data.text import csv_bytes
from butterfish_sca.results import archive, draws
from butterfish_sca.results.fit import Fit, Study, draws_of, origin
from butterfish_sca.results.writing import write_results


def is_assessment(result: Fit | Study) -> bool:
    return isinstance(result, Fit) or result.kind == "comparison"


def write_folder(result: Fit | Study, folder: Path, drawn: Mapping[str, bytes], inputs: Iterable[Path]) -> list[str]:
    """`drawn` are the figures and the report. Returns notices."""
    files = {f"{name}.csv": csv_bytes(table) for name, table in result.tables.items()}
    summary = {**result.summary, "warnings": result.warnings, "notices": result.notices}
    protected = list(inputs)
    # Estimators name their summaries apart, so that a chain of them can share a folder.
    kind = result.kind if isinstance(result, Study) and not is_assessment(result) else "assessment"
    files["summary.json" if is_assessment(result) else f"{kind}.json"] = archive.json_bytes(summary, indent=2)
    if isinstance(result, Fit):
        files[archive.FILE_NAME] = archive.pack(result)
        protected += origin(result).run.files.on_disk()
        if sampled := draws_of(result):
            files[draws.FILE_NAME] = draws.netcdf_bytes(sampled)
        if (numbers := result.tables.get("starting_numbers")) is not None:  # as AGEPRO reads a bootstrap
            text = numbers.to_csv(sep=" ", header=False, index=False, float_format="%.7g", lineterminator="\n")
            files["starting_numbers.bsn"] = text.encode()
        if not result.converged:
            files["NOT_CONVERGED.txt"] = "\n".join(
                ["This fit did not converge. Do not use its numbers.", *result.warnings, ""]
            ).encode()
        if "reweighting" in summary:
            files["reweighting.toml"] = toml_text(summary["reweighting"]["changes"]).encode()
    return write_results(folder, kind, {**files, **drawn}, protected)
