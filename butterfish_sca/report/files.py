"""A result's figures and page, as files."""

from butterfish_sca.data.text import file_stem
from butterfish_sca.report import figures, page
from butterfish_sca.results.fit import Fit, Study, stocks_of
from butterfish_sca.results.folder import is_assessment, stock_folder


def _drawn(result: Fit | Study) -> tuple[page.Figures, list[str]]:
    drawn, lost = {}, []
    for name, entry in figures.entries(result).items():
        try:
            drawn[name] = entry, figures.png(figures.figure(result, name))
        except (ValueError, OverflowError, IndexError) as error:  # a failed fit's numbers may be beyond drawing
            lost.append(f"The figure {name} could not be drawn: {error}")
    return drawn, lost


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
