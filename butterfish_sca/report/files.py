"""A result's figures and page, as files."""

from concurrent.futures import ThreadPoolExecutor

from butterfish_sca.data.text import file_stem
from butterfish_sca.report import figures, page
from butterfish_sca.report.drawing.pixels import png
from butterfish_sca.results.fit import Fit, Study, stocks_of
from butterfish_sca.results.folder import is_assessment, stock_folder
from butterfish_sca.runtime.threads import cores

BEYOND_DRAWING = (ValueError, OverflowError, IndexError)  # as a failed fit's numbers may be


def _drawn(result: Fit | Study) -> tuple[page.Figures, list[str]]:
    entries, source = figures.entries(result), figures.source_of(result)
    drawn, troubles, images = {}, {}, {}
    # Shrinking and compressing release Python's lock. Tables are read in this thread only.
    with ThreadPoolExecutor(cores()) as painters:
        for name, entry in entries.items():
            try:
                images[name] = painters.submit(png, figures.sketched(entry, source))
            except BEYOND_DRAWING as error:
                troubles[name] = error
    for name, image in images.items():
        try:
            drawn[name] = entries[name], image.result()
        except BEYOND_DRAWING as error:
            troubles[name] = error
    return drawn, [f"The figure {name} could not be drawn: {error}" for name, error in troubles.items()]


def _files(
    result: Fit | Study, drawn: page.Figures, lost: list[str], of_stocks: dict[str, page.Figures]
) -> dict[str, bytes]:
    files = {f"figures/{file_stem(name)}.png": image for name, (_, image) in drawn.items()}
    if lost:
        files["figures/NOT_DRAWN.txt"] = "\n".join([*lost, ""]).encode()
    if is_assessment(result):
        files["report.html"] = page.page(result, drawn, lost, of_stocks)
    return files


def report_files(result: Fit | Study) -> dict[str, bytes]:
    (drawn, lost), of_stocks = _drawn(result), {}
    files: dict[str, bytes] = {}
    for name, own in stocks_of(result).items():
        of_stocks[name], own_lost = _drawn(own)
        files |= {
            f"{stock_folder(name)}/{path}": raw for path, raw in _files(own, of_stocks[name], own_lost, {}).items()
        }
        lost += [f"{name}: {text}" for text in own_lost]
    return _files(result, drawn, lost, of_stocks) | files
