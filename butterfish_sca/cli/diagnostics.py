"""Commands that test a fit. Each adds its tables and figures to the fit's folder."""

from pathlib import Path
from typing import Annotated

import typer

import butterfish_sca as bsca
from butterfish_sca.cli.advice_lines import future_lines
from butterfish_sca.cli.display import Display
from butterfish_sca.cli.options import (
    Batched,
    Device,
    NoReport,
    OutOrSource,
    Scheduler,
    Seed,
    Source,
    Workers,
)
from butterfish_sca.cli.printing import by_stock, conclude, rho_text, show, table_text
from butterfish_sca.cli.running import open_fit, run_study, study_folder, working, write
from butterfish_sca.errors import InputError

SAME_NLL = 0.01  # two fits whose nll differs by less are at the same optimum; a judgement
Replicates = Annotated[int, typer.Option(help="How many fits.")]


def retrospective(
    source: Source,
    peels: Annotated[int | None, typer.Option(help="Years to peel. [default: the run file's, or 7]")] = None,
    out: OutOrSource = None,
    no_report: NoReport = False,
    device: Device = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Retrospective peels, Mohn's rho and rho-adjusted status."""

    def study(fit: bsca.Fit, display: Display, folder: Path) -> bsca.Study:
        return bsca.retrospective(fit, peels, compute=display.compute(workers, scheduler, folder))

    run_study(source, out, no_report, device, study, _retrospective_lines)


def _retrospective_lines(study: "bsca.Study") -> list[str]:
    from butterfish_sca.results.criteria import status_columns_in

    lines = [table_text(study.tables["mohns_rho"])]
    for of_stock, summary in by_stock(study.summary):
        status = summary.get("rho_adjusted_status")
        if status:
            columns = status_columns_in(status)
            lines.append(
                f"Rho-adjusted status{of_stock}: F is {status[columns.f_ratio]:.3g} and SSB is "
                f"{status[columns.ssb_ratio]:.3g} times its reference point."
            )
    return lines


def history(
    source: Source,
    earlier: Annotated[
        list[Path],
        typer.Argument(
            help="Saved fits, timeseries.csv files, or CSVs of assessment, year, ssb, f and recruitment.",
            show_default=False,
        ),
    ],
    out: OutOrSource = None,
    no_report: NoReport = False,
    device: Device = None,
) -> None:
    """Historical retrospective: the fit beside earlier assessments."""

    def lines(study: bsca.Study) -> list[str]:
        stocks = by_stock(study.summary)
        return [f"Historical rho{of_stock}: {rho_text(summary['historical_rho'])}" for of_stock, summary in stocks]

    run_study(source, out, no_report, device, lambda fit, *_: bsca.history(fit, earlier), lines)


def residuals(
    source: Source,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Seeds the residuals of counts. [default: the run file's, or 1]")
    ] = None,
    out: OutOrSource = None,
    no_report: NoReport = False,
    device: Device = None,
) -> None:
    """One-step-ahead residuals of totals, compositions and diets."""

    def lines(study: bsca.Study) -> list[str]:
        shown = [table_text(study.tables["osa_summary"])]
        if "diet_residuals" in study.tables:
            by_link = study.tables["diet_residuals"].groupby(["predator", "prey"], sort=False)["residual"]
            shown.append(table_text(by_link.agg(n="count", mean="mean", sd="std").reset_index()))
        return shown

    run_study(source, out, no_report, device, lambda fit, *_: bsca.residuals(fit, seed), lines)


def profile(
    source: Source,
    parameter: Annotated[
        str, typer.Argument(help="natural_mortality, or a name from parameters.csv.", show_default=False)
    ],
    values: Annotated[
        str | None, typer.Option(help="Values, with commas between. [default: nine around the estimate]")
    ] = None,
    out: OutOrSource = None,
    no_report: NoReport = False,
    device: Device = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """A likelihood profile, by data component."""
    try:
        numbers = None if values is None else [float(value) for value in values.split(",")]
    except ValueError:
        raise InputError(f"--values: '{values}' is not a list of numbers, such as 0.8,1.0,1.2") from None

    def study(fit: bsca.Fit, display: Display, folder: Path) -> bsca.Study:
        return bsca.profile(fit, parameter, numbers, compute=display.compute(workers, scheduler, folder))

    run_study(source, out, no_report, device, study)


def jitter(
    source: Source,
    replicates: Replicates = 50,
    spread: Annotated[
        float, typer.Option(help="The deviation of the noise on each starting value (most are logs).")
    ] = 0.5,
    seed: Seed = 1,
    batched: Batched = None,
    adopt: Annotated[
        bool, typer.Option("--adopt", help="Also fit at the best lower optimum, into the subfolder 'adopted'.")
    ] = False,
    out: OutOrSource = None,
    no_report: NoReport = False,
    device: Device = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Refit from scattered starting values."""

    def study(fit: bsca.Fit, display: Display, folder: Path) -> bsca.Study:
        compute = display.compute(workers, scheduler, folder)
        return bsca.jitter(fit, replicates, spread=spread, seed=seed, batched=batched, compute=compute)

    jitters = run_study(source, out, no_report, device, study, _jitter_lines)
    if adopt and jitters is not None:
        _adopt(jitters, study_folder(source, out) / "adopted", no_report, workers)


def _jitter_lines(study: "bsca.Study") -> list[str]:
    counts = study.summary["jitter"]
    return [
        f"{counts['converged']} of {counts['replicates']} jitters converged: {counts['same_optimum']} to the same "
        f"optimum, and {counts['better']} to a lower nll."
    ]


def _adopt(jitters: "bsca.Study", folder: Path, no_report: bool, workers: int | None) -> None:
    """Fit again at the jitters' best optimum. The fit that was jittered stays where it is."""
    from butterfish_sca.api.fitting import with_studies
    from butterfish_sca.methods.registry import assess
    from butterfish_sca.results.fit import origin, with_its_fit

    summary = jitters.summary["jitter"]
    if "changes" not in summary:
        show(["No jitter converged at a lower nll, so there is nothing to adopt."])
        return
    jittered = origin(with_its_fit(jitters))
    with working(folder) as display:
        adopted = assess(jittered.run.changed(summary["changes"]), device=jittered.device)
        adopted = with_studies(adopted, display.compute(workers, None, None))
        notices = write(adopted, folder, no_report, display)
    if abs(adopted.nll - summary["nll_with_changes"]) > SAME_NLL:
        notices.append(f"From its estimates, the fit did not return to the jitter's {summary['nll_with_changes']:.3f}.")
    show(["\nAt the jitters' best optimum:"])
    conclude(adopted, folder, notices, future_lines(adopted))


def self_test(
    source: Source,
    replicates: Replicates = 100,
    fit_with: Annotated[Path | None, typer.Option(help="Refit with this other run or saved fit: a cross-test.")] = None,
    keep_effects: Annotated[
        bool, typer.Option("--keep-effects", help="Keep the estimated random effects, and draw only observations.")
    ] = False,
    no_errors: Annotated[
        bool, typer.Option("--no-errors", help="Skip the standard errors, and so the coverage. It is faster.")
    ] = False,
    seed: Seed = 1,
    batched: Batched = None,
    out: OutOrSource = None,
    no_report: NoReport = False,
    device: Device = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Refit simulated data: convergence, error and interval coverage."""

    def study(fit: bsca.Fit, display: Display, folder: Path) -> bsca.Study:
        other = open_fit(fit_with, device, display) if fit_with else None
        compute = display.compute(workers, scheduler, folder)
        return bsca.self_test(
            fit,
            replicates,
            seed=seed,
            fit_with=other,
            new_effects=not keep_effects,
            errors=not no_errors,
            batched=batched,
            compute=compute,
        )

    run_study(source, out, no_report, device, study, _self_test_lines)


def _self_test_lines(study: "bsca.Study") -> list[str]:
    counts = study.summary["self_test"]
    return [f"{counts['converged']} of {counts['replicates']} simulated data sets converged.", table_text(study.table)]


def hindcast(
    source: Source,
    peels: Annotated[int, typer.Option(help="Years withheld from each survey, at most.")] = 5,
    horizon: Annotated[int, typer.Option(help="Years ahead to predict, at most.")] = 3,
    out: OutOrSource = None,
    no_report: NoReport = False,
    device: Device = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Prediction skill (MASE) by survey."""

    def study(fit: bsca.Fit, display: Display, folder: Path) -> bsca.Study:
        return bsca.hindcast(fit, peels, horizon=horizon, compute=display.compute(workers, scheduler, folder))

    run_study(source, out, no_report, device, study)


def reweight(source: Source, out: OutOrSource = None, no_report: NoReport = False, device: Device = None) -> None:
    """Francis reweighting, and RMSE scaling of survey CVs."""

    def lines(study: bsca.Study) -> list[str]:
        return [table_text(study.table), "The run-file lines that apply these weights are in reweighting.toml."]

    run_study(source, out, no_report, device, lambda fit, *_: bsca.reweight(fit), lines)
