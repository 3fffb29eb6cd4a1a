"""A result's figures and page, as files."""

from concurrent.futures import ThreadPoolExecutor

from butterfish_sca.data.text import file_stem
from butterfish_sca.report.drawing.pixels import png
from butterfish_sca.report.figures import figure_data, figure_specs, sketched
from butterfish_sca.report.page import Figures, page
from butterfish_sca.results.fit import Fit, Study, stocks_of
from butterfish_sca.results.folder import is_assessment, stock_folder
from butterfish_sca.runtime.threads import cores

BEYOND_DRAWING = (ValueError, OverflowError, IndexError)  # what a failed fit's numbers may raise


def report_files(result: Fit | Study) -> dict[str, bytes]:
    """The figures and any report.html, by their paths in the result's folder. Each stock of a joint fit has its own."""
    figures, failures = _drawn(result)
    figures_by_stock = {}
    stock_files = {}
    for name, stock_result in stocks_of(result).items():
        stock_figures, stock_failures = _drawn(stock_result)
        figures_by_stock[name] = stock_figures
        failures += [f"{name}: {text}" for text in stock_failures]
        for path, content in _files(stock_result, stock_figures, stock_failures, {}).items():
            stock_files[f"{stock_folder(name)}/{path}"] = content
    return _files(result, figures, failures, figures_by_stock) | stock_files


def _drawn(result: Fit | Study) -> tuple[Figures, list[str]]:
    """The result's figures as PNG images, and a sentence on each that could not be drawn."""
    specs = figure_specs(result)
    data = figure_data(result)
    images = {}
    errors = {}
    # Shrinking and compressing release Python's lock. Tables are read in this thread only.
    with ThreadPoolExecutor(cores()) as painters:
        for name, spec in specs.items():
            try:
                images[name] = painters.submit(png, sketched(spec, data))
            except BEYOND_DRAWING as error:
                errors[name] = error
    figures = {}
    for name, image in images.items():
        try:
            figures[name] = (specs[name], image.result())
        except BEYOND_DRAWING as error:
            errors[name] = error
    return figures, [f"The figure {name} could not be drawn: {error}" for name, error in errors.items()]


def _files(
    result: Fit | Study, figures: Figures, failures: list[str], figures_by_stock: dict[str, Figures]
) -> dict[str, bytes]:
    files = {f"figures/{file_stem(name)}.png": image for name, (_, image) in figures.items()}
    if failures:
        files["figures/NOT_DRAWN.txt"] = "\n".join([*failures, ""]).encode()
    if is_assessment(result):
        files["report.html"] = page(result, figures, failures, figures_by_stock)
    return files
