"""A result as the files of an output folder."""

from collections.abc import Iterable
from pathlib import Path

from butterfish_sca import archive
from butterfish_sca.config.run import toml_text
from butterfish_sca.data.output import write_results
from butterfish_sca.data.text import csv_bytes, file_stem
from butterfish_sca.results import Fit, Study


def save(
    result: Fit | Study, folder: str | Path, *, report: bool = True, inputs: Iterable[str | Path] = ()
) -> list[str]:
    """Write a result's tables and summary and, with `report`, its figures and report.html. Returns notices.

    A study of a fit is saved together with that fit. An earlier result in the folder is replaced whole or not at
    all. The fit's own input files, and any in `inputs`, are never written over.
    """
    if isinstance(result, Study) and result._fit:
        result = result._fit.including(result)
    files = {f"{name}.csv": csv_bytes(table) for name, table in result.tables.items()}
    summary = {**result.summary, "warnings": result.warnings, "notices": result.notices}
    protected = list(map(Path, inputs))
    # Estimators name their summaries apart, so that a chain of them can share a folder.
    kind = "assessment" if isinstance(result, Fit) or result.kind == "comparison" else result.kind
    files["summary.json" if kind == "assessment" else f"{kind}.json"] = archive.json_bytes(summary, indent=2)
    if isinstance(result, Fit):
        files[archive.FILE_NAME] = archive.pack(result)
        source = result._run.files
        protected += [source.folder / path for path in source.contents] if source.folder else []
        if not result.converged:
            files["NOT_CONVERGED.txt"] = "\n".join(
                ["This fit did not converge. Do not use its numbers.", *result.warnings, ""]
            ).encode()
        if "reweighting" in summary:
            files["reweighting.toml"] = toml_text(summary["reweighting"]["changes"]).encode()
    if report:
        files |= _drawn(result, with_page=kind == "assessment")
    return write_results(Path(folder), kind, files, protected)


def _drawn(result: Fit | Study, with_page: bool) -> dict[str, bytes]:
    from butterfish_sca.report import figures, page  # matplotlib is slow to import

    drawn, lost = {}, {}
    for name, entry in figures.entries(result).items():
        try:
            drawn[name] = entry, figures.png(figures.figure(result, name))
        except (ValueError, OverflowError, IndexError) as error:  # a failed fit's numbers may be beyond drawing
            lost[name] = f"The figure {name} could not be drawn: {error}"
    files = {f"figures/{file_stem(name)}.png": image for name, (_, image) in drawn.items()}
    if lost:
        files["figures/NOT_DRAWN.txt"] = "\n".join([*lost.values(), ""]).encode()
    return files | ({"report.html": page.page(result, drawn, list(lost.values()))} if with_page else {})
