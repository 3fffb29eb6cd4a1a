"""Commands that fit, sample, compare and report."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import butterfish_sca as bsca
from butterfish_sca.cli.advice_lines import advice_of_runs_lines, future_lines
from butterfish_sca.cli.display import CHECKPOINTS
from butterfish_sca.cli.options import (
    DEFAULT_OUT,
    Device,
    NoReport,
    Out,
    OutOrSource,
    Scheduler,
    Seed,
    Source,
    Workers,
)
from butterfish_sca.cli.printing import NOT_CONVERGED, by_stock, conclude, rho_text, table_text
from butterfish_sca.cli.running import open_fit, study_folder, working, write, write_beside
from butterfish_sca.cli.unfinished import kept_if_stopped

COMPARISON_COLUMNS = (
    "^(stock|run|converged|nll|aic_group|delta_aic|rho_ssb|rho_f|peels|"
    "[fb]_spr|f_limit|b_target|year|.*_over_._(spr|limit|target))$"
)


def _comparison_lines(result: "bsca.Study") -> list[str]:
    from butterfish_sca.results.shown import shown_status

    return [table_text(shown_status(result.table), COMPARISON_COLUMNS), *advice_of_runs_lines(result)]


def fit(
    source: Annotated[
        Path, typer.Argument(help="A run file, an ASAP3 .dat file, or a folder of data.", show_default=False)
    ],
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
    optimizer: Annotated[str, typer.Option(help="trust-region or lbfgs.")] = "trust-region",
    search: Annotated[
        bool | None,
        typer.Option(
            "--search/--no-search",
            help="Look for other optima. [default: when something suggests one]",
            show_default=False,
        ),
    ] = None,
    device: Device = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit a run, with the peels, projections, advice and residuals that it asks for."""
    from butterfish_sca.api.fitting import with_studies

    changes = None if search is None else {"parameters": {"search": search}}
    unfinished = out / CHECKPOINTS / "unfinished"
    with working(out) as display:
        result = bsca.fit(
            source,
            changes,
            optimizer=optimizer,
            device=device,
            studies=False,
            progress=display.say,
        )
        with kept_if_stopped(result, unfinished):
            result = with_studies(result, display.compute(workers, scheduler, unfinished))
            notices = write(result, out, no_report, display)
    lines = []
    for of_stock, summary in by_stock(result.summary):
        if "mohns_rho" in summary:
            lines.append(f"Mohn's rho{of_stock}: {rho_text(summary['mohns_rho'])}")
    lines += future_lines(result)
    conclude(result, out, notices, lines)


def sample(
    source: Source,
    draws: Annotated[int | None, typer.Option(help="Draws of each chain. [default: until they have mixed]")] = None,
    chains: Annotated[int, typer.Option(help="How many chains.")] = 4,
    seed: Seed = 1,
    out: OutOrSource = None,
    no_report: NoReport = False,
    device: Device = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Chains at once. [default: all cores]")] = None,
) -> None:
    """Sample the posterior by MCMC. Run it again to resume."""
    from butterfish_sca.api.fitting import refreshed
    from butterfish_sca.results.words import posterior_lines

    folder = study_folder(source, out)
    with working(folder) as display:
        result = open_fit(source, device, display)
        notices_of_redoing: list[str] = []
        if result.converged:
            display.say("Preparing the sampler")
            compute = display.compute(workers, None, folder, "Draws")
            posterior = bsca.sample(result, draws, chains=chains, seed=seed, compute=compute)
            result, notices_of_redoing = refreshed(result.including(posterior))
        notices = write_beside(result, ("posterior", "projections", "advice"), source, folder, no_report, display)
    conclude(result, folder, notices_of_redoing + notices, [*posterior_lines(result.summary), *future_lines(result)])
    if not result.summary["posterior"]["converged"]:
        print("The chains are poor: the results are written, and marked so.", file=sys.stderr)
        raise typer.Exit(NOT_CONVERGED)


def sensitivity(
    runs: Annotated[
        Path, typer.Argument(help="A TOML file of named changes to a base run, or of a grid.", show_default=False)
    ],
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
    device: Device = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit a set of runs and compare them. Run it again to resume."""
    from butterfish_sca.data.text import file_stem

    notices: list[str] = []

    def keep(name: str, fit: bsca.Fit) -> None:
        notices.extend(bsca.save(fit, out / "runs" / file_stem(name), report=False))

    with working(out) as display:
        result = bsca.sensitivity(runs, device=device, compute=display.compute(workers, scheduler, out), finished=keep)
        notices += write(result, out, no_report, display)
    in_this_set = {file_stem(name) for name in result.summary["runs"]}
    earlier = [path.name for path in sorted(out.glob("runs/*/")) if path.name not in in_this_set]
    if earlier:
        notices.append(f"These in {out / 'runs'} are of an earlier set, and are in no table: {', '.join(earlier)}.")
    conclude(result, out, notices, _comparison_lines(result))


def compare(
    fits: Annotated[list[Path], typer.Argument(help="Output folders of earlier fits.", show_default=False)],
    out: Out = Path("comparison"),
    no_report: NoReport = False,
) -> None:
    """Compare saved fits, without refitting."""
    names = [path.resolve().name if path.is_dir() else path.stem for path in fits]
    if len(set(names)) < len(names):
        names = [str(path) for path in fits]
    with working(out) as display:
        result = bsca.compare({name: bsca.load(path) for name, path in zip(names, fits, strict=True)})
        notices = write(result, out, no_report, display, [path / "summary.json" for path in fits])
    conclude(result, out, notices, _comparison_lines(result))


def report(
    saved: Annotated[
        Path, typer.Argument(help="The output folder of a fit, or its saved_fit.zip.", show_default=False)
    ],
    out: OutOrSource = None,
) -> None:
    """Write a saved fit's tables, figures and report, without refitting."""
    from butterfish_sca.results.fit import parts

    folder = study_folder(saved, out)
    with working(folder) as display:
        result = bsca.load(saved)
        # In another folder, its studies replace those there. In its own, any added meanwhile are newer.
        fresh_kinds = [] if folder == saved else [part.kind for part in parts(result)]
        notices = write_beside(result, fresh_kinds, saved, folder, no_report=False, display=display)
    conclude(result, folder, notices)
