"""A result's figures and page, as files."""

from butterfish_sca.data.text import file_stem
from butterfish_sca.report import figures, page
from butterfish_sca.results.fit import Fit, Study
from butterfish_sca.results.folder import is_assessment


def report_files(result: Fit | Study) -> dict[str, bytes]:
    drawn, lost = {}, []
    for name, entry in figures.entries(result).items():
        try:
            drawn[name] = entry, figures.png(figures.figure(result, name))
        except (ValueError, OverflowError, IndexError) as error:  # a failed fit's numbers may be beyond drawing
            lost.append(f"The figure {name} could not be drawn: {error}")
    files = {f"figures/{file_stem(name)}.png": image for name, (_, image) in drawn.items()}
    if lost:
        files["figures/NOT_DRAWN.txt"] = "\n".join([*lost, ""]).encode()
    if is_assessment(result):
        files["report.html"] = page.page(result, drawn, lost)
    return files
