"""The steps that commands share: opening a fit, doing a study or an estimate, and writing the result."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import butterfish_sca as bsca
from butterfish_sca.cli.display import Display
from butterfish_sca.cli.options import DEFAULT_OUT
from butterfish_sca.cli.printing import conclude, table_text
from butterfish_sca.runtime.disk import check_folder


@contextmanager
def working(out: Path) -> Iterator[Display]:
    """Gives the display for a command's work, once it is known that the folder `out` can take the results."""
    check_folder(out)
    display = Display()
    with display.shown():
        yield display


def is_saved(source: Path) -> bool:
    from butterfish_sca.results import archive

    return archive.is_saved(source)


def open_fit(source: Path, device: str | None, display: Display) -> "bsca.Fit":
    """The fit that is saved at `source`; or if that is a run file or data, a new fit without its studies."""
    from butterfish_sca.results.fit import on_device

    if is_saved(source):
        return on_device(bsca.load(source), device)
    return bsca.fit(source, device=device, studies=False, progress=display.say)


def study_folder(source: Path, out: Path | None) -> Path:
    """Where a study goes: to `out` if that is given, or else to the folder of its fit if that has one."""
    if out is not None:
        return out
    return source if source.is_dir() and is_saved(source) else DEFAULT_OUT


def _main_table_lines(study: "bsca.Study") -> list[str]:
    return [table_text(study.table)]


def run_study(
    source: Path,
    out: Path | None,
    no_report: bool,
    device: str | None,
    do_study: Callable[["bsca.Fit", Display, Path], "bsca.Study"],
    lines_of: Callable[["bsca.Study"], list[str]] = _main_table_lines,
) -> "bsca.Study | None":
    """Fit or load, do the study, write both, and give the study. If the fit did not converge, write it and leave.

    `do_study` gets the fit, the display and the results' folder. `lines_of` gives what the console shows of the study.
    """
    from butterfish_sca.api.calls import SIGNS_OF_A_GAP
    from butterfish_sca.api.fitting import refreshed
    from butterfish_sca.results.fit import blaming, stale_studies, with_its_fit

    folder = study_folder(source, out)
    with working(folder) as display:
        fit = open_fit(source, device, display)
        study = None
        fresh_kinds = []
        if fit.converged:
            with blaming(fit, SIGNS_OF_A_GAP):
                study = do_study(fit, display, folder)
        with blaming(fit):
            if study is not None:
                fit = with_its_fit(study)
                fresh_kinds = [study.kind, *stale_studies(fit)]
            fit, notices = refreshed(fit)
        notices += write_beside(fit, fresh_kinds, source, folder, no_report, display)
    if study is None:
        conclude(fit, folder, notices, ["The study was not done."])
    else:
        conclude(fit, folder, notices, lines_of(study) if study.tables else [])
    return study


def run_estimator(
    estimator: Callable[[], "bsca.Study"],
    inputs: Sequence[Path | None],
    out: Path,
    no_report: bool,
    table: str = "",
    columns: str = "",
) -> None:
    """Run the estimator, and write its result without touching the `inputs`.

    The console shows the named `table`, by default the main one, with the `columns` that match that pattern.
    """
    with working(out) as display:
        result = estimator()
        notices = write(result, out, no_report, display, inputs)
    shown_table = result.tables[table] if table else result.table
    conclude(result, out, notices, [table_text(shown_table, columns), *_estimator_lines(result)])


def _estimator_lines(result: "bsca.Study") -> list[str]:
    """Lines on those values of an estimator's summary that a user wants at once."""
    from butterfish_sca.results.numbers import number

    summary = result.summary
    lines = []
    if "mean_consumption_mt" in summary:
        lines.append(f"Mean consumption: {number(summary['mean_consumption_mt'])} mt a year.")
    for length_class, tonnes in summary.get("mean_by_length_mt", {}).items():
        lines.append(f"  {length_class}: {number(tonnes)} mt")
    if "regimes" in summary:
        years = summary["regimes"]["recruitment_years"]
        lines.append(f"For the last regime: reference_points.recruitment_years = {years}")
    if "max_r_hat" in summary:
        lines.append(
            f"Largest R-hat {summary['max_r_hat']:.3f}; "
            f"smallest effective sample size {summary['min_effective_sample_size']:.0f}."
        )
    return lines


def write_beside(
    fit: "bsca.Fit", fresh: Sequence[str], source: Path, out: Path, no_report: bool, display: Display
) -> list[str]:
    """Write a fit that came from `source`, beside any studies of it that `out` has. Returns notices.

    The `fresh` kinds of study are newly done, and replace those there.
    """
    from butterfish_sca.api.fitting import save_beside
    from butterfish_sca.results.fit import blaming

    if not no_report:
        display.say("Drawing figures")
    began_there = source.resolve() == out.resolve() and is_saved(source)
    with blaming(fit):
        return save_beside(fit, fresh, out, not no_report, began_there=began_there)


def write(
    result: "bsca.Fit | bsca.Study", out: Path, no_report: bool, display: Display, inputs: Sequence[Path | None] = ()
) -> list[str]:
    """Write a result without touching the `inputs`, of which None is one that was not given. Returns notices."""
    if not no_report:
        display.say("Drawing figures")
    return bsca.save(result, out, report=not no_report, inputs=[path for path in inputs if path is not None])
