"""Checking, converting and copying data, without a fit."""

from collections.abc import Mapping
from importlib.resources import files as package_files
from pathlib import Path
from typing import Any

import numpy as np

from butterfish_sca.config.edits import edited_stock
from butterfish_sca.config.run import Run, open_run
from butterfish_sca.data.asap3.write import asap3_text
from butterfish_sca.data.folder.write import folder_tables
from butterfish_sca.data.read import data_format
from butterfish_sca.data.stock import Series, Stock
from butterfish_sca.data.text import csv_bytes
from butterfish_sca.errors import bad_input
from butterfish_sca.methods.asap3.settings import with_asap3_defaults
from butterfish_sca.methods.registry import check_run
from butterfish_sca.results.fit import Study
from butterfish_sca.results.writing import write_inputs


def example(folder: str | Path) -> Path:
    """Write the bundled butterfish inputs into `folder`. Returns the path of their run.toml."""
    bundled = Path(str(package_files("butterfish_sca"))) / "example"
    if not bundled.is_dir():  # running from a checkout
        bundled = Path(__file__).parents[2] / "inputs" / "butterfish"
    paths = [path for path in sorted(bundled.rglob("*")) if path.is_file() and "__pycache__" not in path.parts]
    write_inputs(Path(folder), {path.relative_to(bundled).as_posix(): path.read_bytes() for path in paths})
    return Path(folder) / "run.toml"


def convert(source: str | Path, out: str | Path, *, first_age: int | None = None) -> list[str]:
    """Write stock data as a folder of CSV tables, or as an ASAP3 file if `out` ends in .dat. Returns notices.

    `source` is data in any format, or a run file, whose changes to the data (CVs, years, M) are then made.

    `first_age` is the true age of an ASAP3 file's first, which that format numbers 1.
    """
    out = Path(out)
    run = open_run(source)
    if first_age is not None:
        run = run.changed({"first_age": first_age})
    stock, _ = edited_stock(run)
    if _has_ageing_error_or_own_plus_groups(run):
        run.files.note("Ageing error and a source's own plus group stay in the run file, and are not in these data.")
    if out.suffix.lower() == ".dat":
        _write_asap3_file(run, stock, source, out)
    else:
        _write_folder_of_tables(run, stock, out)
    return run.files.notices


def _has_ageing_error_or_own_plus_groups(run: Run) -> bool:
    sources = [*run.config.fleets.values(), *run.config.surveys.values()]
    if run.config.composition.ageing_error:
        return True
    return any(settings.ageing_error or settings.plus_group is not None for settings in sources)


def _catches_and_used_indices(stock: Stock) -> list[Series]:
    return [fleet.catch for fleet in stock.fleets] + [survey.index for survey in stock.surveys if survey.use]


def _lacks_cvs(stock: Stock) -> bool:
    """Whether any catch or index is without a CV, as those from Lowestoft files are."""
    return any(((series.total > 0) & np.isnan(series.cv)).any() for series in _catches_and_used_indices(stock))


def _write_folder_of_tables(run: Run, stock: Stock, folder: Path) -> None:
    write_inputs(folder, {f"{name}.csv": csv_bytes(table) for name, table in folder_tables(stock).items()})
    if _lacks_cvs(stock):
        run.files.note("The data have no CVs or sample sizes. Fill them in, or give them in the run file.")
    if data_format(run.files, run.config.data) == "asap3":
        run.files.note(
            "Not carried over, as no fit uses them: the weights of total catch and discards, and the "
            "selectivity rows of forms not chosen."
        )


def _write_asap3_file(run: Run, stock: Stock, source: str | Path, path: Path) -> None:
    all_series = _catches_and_used_indices(stock) + [fleet.discards for fleet in stock.fleets]
    if any(series.lengths for series in all_series):
        raise bad_input(source, "", "these data have length compositions, which an ASAP3 file can't hold")
    if _lacks_cvs(stock):
        raise bad_input(source, "", "an ASAP3 file needs CVs and sample sizes. Convert a run file that gives them")
    write_inputs(path.parent, {path.name: asap3_text(with_asap3_defaults(stock)).encode()})
    if stock.first_age != 1:
        run.files.note(f"ASAP3 numbers ages from 1, so a run file for {path.name} needs first_age = {stock.first_age}.")
    if not stock.asap3:
        run.files.note("The data have no ASAP3 phases, lambdas or guesses, so defaults were written.")


def check(source: str | Path | Mapping[str, Any], changes: Mapping[str, Any] | None = None) -> Study:
    """Validate what `fit` would be given, as it would, and tabulate the data for plotting.

    `source` is a run file, bare data or a dict of a run file's keys, and `changes` are merged into its settings.
    """
    run = open_run(source)
    if changes:
        run = run.changed(changes)
    return check_run(run)
