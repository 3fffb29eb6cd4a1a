"""Checking, converting and copying data, without a fit."""

from collections.abc import Mapping
from dataclasses import replace
from importlib.resources import files as package_files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.config import defaults
from butterfish_sca.config.data_checks import slips
from butterfish_sca.config.edits import edited_stock
from butterfish_sca.config.projection_warnings import future_slips
from butterfish_sca.config.run import open_run
from butterfish_sca.data.asap3.write import asap3_text
from butterfish_sca.data.folder.write import folder_tables
from butterfish_sca.data.read import data_format
from butterfish_sca.data.stock import log_sd
from butterfish_sca.data.text import csv_bytes
from butterfish_sca.errors import bad_input
from butterfish_sca.fitting.tables.columns import COMPOSITION_TABLES, counts_table
from butterfish_sca.fitting.tables.inputs import input_tables
from butterfish_sca.methods.asap3.settings import with_defaults
from butterfish_sca.methods.catch_at_age.prepare import prepare
from butterfish_sca.model.joint.inputs import prepare_joint
from butterfish_sca.model.joint.specification import JointSpecification
from butterfish_sca.model.specification import Specification
from butterfish_sca.results.fit import Study, joined
from butterfish_sca.results.writing import write_inputs


def write_example(folder: str | Path) -> Path:
    """Write the bundled butterfish inputs. Returns the path of their run.toml.

    They go in `folder`.
    """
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
    run, out = open_run(source), Path(out)
    run = run if first_age is None else run.changed({"first_age": first_age})
    stock, _ = edited_stock(run)
    own = [*run.config.fleets.values(), *run.config.surveys.values()]
    if run.config.composition.ageing_error or any(each.ageing_error or each.plus_group is not None for each in own):
        run.files.note("Ageing error and a source's own plus group stay in the run file, and are not in these data.")
    series = [*(fleet.catch for fleet in stock.fleets), *(survey.index for survey in stock.surveys if survey.use)]
    lacks_errors = any(((each.total > 0) & np.isnan(each.cv)).any() for each in series)
    if out.suffix.lower() != ".dat":
        write_inputs(out, {f"{name}.csv": csv_bytes(table) for name, table in folder_tables(stock).items()})
        if lacks_errors:
            run.files.note("The data have no CVs or sample sizes. Fill them in, or give them in the run file.")
        if data_format(run.files, run.config.data) == "asap3":
            run.files.note(
                "Not carried over, as no fit uses them: the weights of total catch and discards, and the "
                "selectivity rows of forms not chosen."
            )
        return run.files.notices
    if any(each.lengths for each in (*series, *(fleet.discards for fleet in stock.fleets))):
        raise bad_input(source, "", "these data have length compositions, which an ASAP3 file can't hold")
    if lacks_errors:
        raise bad_input(source, "", "an ASAP3 file needs CVs and sample sizes. Convert a run file that gives them")
    write_inputs(out.parent, {out.name: asap3_text(with_defaults(stock)).encode()})
    if stock.first_age != 1:
        run.files.note(f"ASAP3 numbers ages from 1, so a run file for {out.name} needs first_age = {stock.first_age}.")
    if not stock.asap3:
        run.files.note("The data have no ASAP3 phases, lambdas or guesses, so defaults were written.")
    return run.files.notices


def check(source: str | Path | Mapping[str, Any], changes: Mapping[str, Any] | None = None) -> Study:
    """Validate what `fit` would be given, as it would, and tabulate the data for plotting.

    `source` is a run file, bare data or a dict of a run file's keys, and `changes` are merged into its settings.
    """
    run = open_run(source)
    run = defaults.with_defaults(run.changed(changes) if changes else run)
    if not run.config.stocks:
        return _checked(Specification(run, prepare(run)))
    whole = JointSpecification(run, prepare_joint(run))
    study = joined("check", dict(zip(whole.names, map(_checked, whole.members), strict=True)), ["sources"])
    summary = {**study.summary, "n_parameters": len(whole.free), "checksums": run.files.checksums()}
    warnings, notices = [*whole.warnings, *study.warnings], [*run.files.notices, *study.notices]
    return replace(study, summary=summary, warnings=warnings, notices=notices)


def _checked(problem: Specification) -> Study:
    run = problem.run
    stock, streams, samples = problem.inputs.stock, problem.inputs.observed_series, problem.samples
    overview, totals = [], []
    for row, stream in enumerate(streams):
        years = stock.years[samples.has_total[row]]
        span = f"{years[0]}-{years[-1]}" if len(years) else ""
        overview.append((stream.name, stream.kind, span, len(years), int(samples.has_composition[row].sum())))
        totals.append(
            pd.DataFrame(
                {
                    "source": stream.name,
                    "kind": stream.kind,
                    "year": stock.years,
                    "observed": stream.data.total,
                    "log_sd": log_sd(stream.data.cv),
                }
            )
        )
    binned = [counts_table(problem.inputs, counts, counts.proportions > 0) for counts in samples.counts]
    tables = {
        "sources": pd.DataFrame(overview, columns=["source", "kind", "years", "totals", "compositions"]),
        "totals": pd.concat(totals, ignore_index=True),
        **dict(zip(COMPOSITION_TABLES, binned, strict=False)),
        **input_tables(problem.inputs, stock.natural_mortality),
    }
    summary = {
        "name": stock.name,
        "years": stock.years[[0, -1]].tolist(),
        "ages": stock.ages,
        "units": run.config.units.model_dump(),
        "n_parameters": len(problem.free),
        "checksums": run.files.checksums(),
    }
    warnings = slips(run, problem.inputs) + future_slips(run, problem.inputs)
    return Study("check", tables, summary, warnings, [*run.files.notices, *samples.notices])
