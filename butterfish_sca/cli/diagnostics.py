"""Commands that test a fit. Each adds its tables and figures to the fit's folder."""

from pathlib import Path
from typing import Annotated

import typer

import butterfish_sca as bsca
from butterfish_sca.cli.advice import future_lines
from butterfish_sca.cli.common import (
    Batched,
    Device,
    Display,
    NoReport,
    OutOrSource,
    Scheduler,
    Seed,
    Source,
    Workers,
    by_stock,
    conclude,
    open_fit,
    rho_text,
    run_study,
    show,
    study_folder,
    table_text,
    working,
    write,
)
from butterfish_sca.errors import InputError

Replicates = Annotated[int, typer.Option(help="How many fits.")]


def retro(
    source: Source,
    peels: Annotated[int | None, typer.Option(help="Years to peel. [default: the run file's, or 7]")] = None,
    out: OutOrSource = None,
    no_report: NoReport = False,
    device: Device = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Retrospective peels, Mohn's rho and rho-adjusted status."""

    def lines(found: bsca.Study) -> list[str]:
        from butterfish_sca.results.criteria import columns_in

        texts = [table_text(found.tables["mohns_rho"])]
        for of_stock, summary in by_stock(found.summary):
            status = summary.get("rho_adjusted_status")
            if status:
                columns = columns_in(status)
                texts.append(
                    f"Rho-adjusted status{of_stock}: F is {status[columns.f_ratio]:.3g} and SSB is "
                    f"{status[columns.ssb_ratio]:.3g} times its reference point."
                )
        return texts

    run_study(
        source,
        out,
        no_report,
        device,
        lambda fit, display, folder: bsca.retrospective(
            fit, peels, compute=display.compute(workers, scheduler, folder)
        ),
        lines,
    )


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
    run_study(
        source,
        out,
        no_report,
        device,
        lambda fit, *_: bsca.historical_retrospective(fit, earlier),
        lambda found: [f"Historical rho: {rho_text(found.summary['historical_rho'])}"],
    )


def residuals(
    source: Source,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Seeds the residuals of counts. [default: the run file's, or 1]")
    ] = None,
    out: OutOrSource = None,
    no_report: NoReport = False,
    device: Device = None,
) -> None:
    """One-step-ahead residuals of totals and compositions."""
    run_study(
        source,
        out,
        no_report,
        device,
        lambda fit, *_: bsca.one_step_ahead(fit, seed),
        lambda found: [table_text(found.tables["osa_summary"])],
    )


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
    run_study(
        source,
        out,
        no_report,
        device,
        lambda fit, display, folder: bsca.profile(
            fit, parameter, numbers, compute=display.compute(workers, scheduler, folder)
        ),
    )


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
    studies: list[bsca.Study] = []

    def study(fit: bsca.Fit, display: Display, folder: Path) -> bsca.Study:
        compute = display.compute(workers, scheduler, folder)
        studies.append(bsca.jitter(fit, replicates, spread=spread, seed=seed, batched=batched, compute=compute))
        return studies[0]

    def lines(jitters: bsca.Study) -> list[str]:
        counts = "{converged} of {replicates} jitters converged: {same_optimum} to the same optimum, and {better} to a "
        return [f"{counts}lower nll.".format(**jitters.summary["jitter"])]

    run_study(source, out, no_report, device, study, lines)
    if adopt and studies:
        _adopt(studies[0], study_folder(source, out) / "adopted", no_report, workers)


def _adopt(jitters: "bsca.Study", folder: Path, no_report: bool, workers: int | None) -> None:
    """Fit again at the jitters' best optimum. The fit that was jittered stays where it is."""
    from butterfish_sca.api.fitting import with_studies
    from butterfish_sca.methods.registry import assess
    from butterfish_sca.results.fit import origin, with_its_fit

    summary = jitters.summary["jitter"]
    if "changes" not in summary:
        show(["No jitter converged at a lower nll, so there is nothing to adopt."])
        return
    run, _, device, _ = origin(with_its_fit(jitters))
    with working(folder) as display:
        adopted = assess(run.changed(summary["changes"]), device=device)
        adopted = with_studies(adopted, display.compute(workers, None, None))
        notices = write(adopted, folder, no_report, display)
    if abs(adopted.nll - summary["nll_with_changes"]) > 0.01:
        notices.append(f"From its estimates, the fit did not return to the jitter's {summary['nll_with_changes']:.3f}.")
    show(["\nAt the jitters' best optimum:"])
    conclude(adopted, folder, notices, future_lines(adopted))


def selftest(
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

    run_study(
        source,
        out,
        no_report,
        device,
        study,
        lambda found: [
            "{converged} of {replicates} simulated data sets converged.".format(**found.summary["self_test"]),
            table_text(found.table),
        ],
    )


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
    run_study(
        source,
        out,
        no_report,
        device,
        lambda fit, display, folder: bsca.hindcast(
            fit, peels, horizon=horizon, compute=display.compute(workers, scheduler, folder)
        ),
    )


def reweight(source: Source, out: OutOrSource = None, no_report: NoReport = False, device: Device = None) -> None:
    """Francis reweighting, and RMSE scaling of survey CVs."""
    run_study(
        source,
        out,
        no_report,
        device,
        lambda fit, *_: bsca.reweight(fit),
        lambda found: [table_text(found.table), "The run-file lines that apply these weights are in reweighting.toml."],
    )
