"""Commands that project, and give catch advice."""

from pathlib import Path
from typing import Annotated, Any

import typer

import butterfish_sca as bsca
from butterfish_sca.cli import common
from butterfish_sca.cli.common import DEFAULT_OUT, Device, NoReport, Out, OutOrSource, Source, Workers

PROJECTION_COLUMNS = (
    "^(scenario|year|ssb(_lower|_upper)?|f|catch|discards|recruitment|m2|consumption|p_over.*|p_rebuilt)$"
)
MOST_ROWS = 60


def future_lines(result: "bsca.Fit | bsca.Study") -> list[str]:
    """Any projections and advice that it holds."""
    from butterfish_sca.results.fit import stocks_of, studied
    from butterfish_sca.results.shown import projection_basis, shown_advice, shown_projections

    if stocks := stocks_of(result):
        return [line for name, own in stocks.items() if (each := future_lines(own)) for line in (f"\n{name}", *each)]
    tables, lines = result.tables, []
    units = ((studied(result) if isinstance(result, bsca.Study) else None) or result).summary["units"]
    in_units = f"Weights are in {units['biomass']}, recruits in {units['numbers']}, and F is per year."
    if "projections" in tables:
        table = shown_projections(tables["projections"])
        for row in tables["projection_scenarios"].to_dict("records") if "projection_scenarios" in tables else []:
            lines.append(f"{row['scenario']}: {row['description']}{_rebuilding(row)}")
        lines.append(f"{projection_basis(table, result.summary)} {in_units}")
        if len(table) > MOST_ROWS:
            lines.append("These are the first three years and the last; projections.csv has them all.")
            table = table[(table["year"] < table["year"].min() + 3) | (table["year"] == table["year"].max())]
        lines.append(common.table_text(table, PROJECTION_COLUMNS, most_rows=None))
    if "advice" in tables:
        lines += [f"{result.summary['advice_basis']} {in_units}", common.table_text(shown_advice(tables))]
    return lines


def _rebuilding(row: dict[str, Any]) -> str:
    if not row["rebuilding_f"] >= 0 or not (soonest := row["soonest_year_rebuilt"]) or not soonest > 0:
        return ""
    return f" That F is {row['rebuilding_f']:.3g}; with no fishing, the stock is rebuilt in {soonest:.0f}."


def _table_of(path: Path | None, name: str) -> dict[str, Any]:
    """One table of a TOML file, if there is a file."""
    from butterfish_sca.config.run import read_toml
    from butterfish_sca.data.files import open_file
    from butterfish_sca.errors import bad_input

    settings = read_toml(*open_file(path))[0].get(name) if path else {}
    if path and not (settings and isinstance(settings, dict)):
        raise bad_input(path, "", f"it has no [{name}] table")
    return dict(settings or {})


def project(
    source: Source,
    scenarios: Annotated[
        Path | None, typer.Option(help="A TOML file with a [projection] table, in place of the run file's.")
    ] = None,
    p_star: Annotated[
        float | None, typer.Option(help="Give the catch that has this probability of overfishing.")
    ] = None,
    years: Annotated[int | None, typer.Option(help="Years to project.")] = None,
    out: OutOrSource = None,
    no_report: NoReport = False,
    device: Device = None,
) -> None:
    """Project scenarios."""
    settings = _table_of(scenarios, "projection")
    if p_star is not None:
        settings["scenarios"] = {**settings.get("scenarios", {}), f"p_star_{p_star:g}": {"p_star": p_star}}
    if years is not None:
        settings["years"] = years

    def study(fit: bsca.Fit, *_: object) -> bsca.Study:
        from butterfish_sca.advice.projections import projections

        return projections(fit, settings, str(scenarios or "the options"))

    common.run_study(source, out, no_report, device, study, future_lines)


def advice(
    source: Source,
    settings: Annotated[
        Path | None, typer.Option(help="A TOML file with an [advice] table, which changes the run file's.")
    ] = None,
    years: Annotated[int | None, typer.Option(help="Years of advice, after the interim ones. [default: 3]")] = None,
    interim_catch: Annotated[
        list[float] | None, typer.Option(help="A catch before the advice starts; repeat for more years.")
    ] = None,
    p_star: Annotated[float | None, typer.Option(help="The ABC's probability of overfishing. [default: 0.4]")] = None,
    f_share: Annotated[float | None, typer.Option(help="Or the ABC's share of F%SPR.")] = None,
    ofl_cv: Annotated[
        float | None, typer.Option(help="The committee's CV of the OFL, in place of the model's.")
    ] = None,
    constant: Annotated[bool, typer.Option("--constant", help="One ABC for all years.")] = False,
    retro_adjusted: Annotated[
        bool, typer.Option("--retro-adjusted", help="Scale the starting numbers by Mohn's rho of SSB.")
    ] = False,
    seed: Annotated[int | None, typer.Option(help="Seeds the draws. [default: 1]")] = None,
    out: OutOrSource = None,
    no_report: NoReport = False,
    device: Device = None,
    workers: Workers = None,
) -> None:
    """Each year's OFL and ABC, with their risks."""
    options = {
        "years": years,
        "interim_catch": interim_catch or None,
        "p_star": p_star,
        "f_share": f_share,
        "seed": seed,
    }
    options |= {"ofl_cv": ofl_cv, "constant": constant or None, "retro_adjusted": retro_adjusted or None}
    changes = _table_of(settings, "advice")
    if p_star is not None or f_share is not None:
        changes = {key: value for key, value in changes.items() if key not in ("p_star", "f_share")}
    changes |= {key: value for key, value in options.items() if value is not None}

    def study(fit: bsca.Fit, display: common.Display, _: Path) -> bsca.Study:
        from butterfish_sca.advice import catch

        return catch.advice(fit, changes, str(settings or "the options"), display.compute(workers, None, None))

    common.run_study(source, out, no_report, device, study, future_lines)


def planb(
    source: Annotated[
        Path,
        typer.Argument(
            help="A run file or stock data; with --catch, a CSV of survey, year and index.", show_default=False
        ),
    ],
    catch: Annotated[Path | None, typer.Option(help="A CSV of year and catch.")] = None,
    survey: Annotated[
        list[str] | None,
        typer.Option(help="A survey to use; repeat for more. [default: those of the last three years]"),
    ] = None,
    first_year: Annotated[int | None, typer.Option(help="Leave out earlier years.")] = None,
    span: Annotated[float | None, typer.Option(help="The loess span. [default: 9.9 over the years covered]")] = None,
    last_year: Annotated[int | None, typer.Option(help="Leave out later years. [default: the data's last]")] = None,
    years: Annotated[int, typer.Option(help="How many calendar years the loess takes.")] = 33,
    standardise: Annotated[bool, typer.Option(help="Divide each survey by its mean before averaging.")] = True,
    complete_years: Annotated[
        bool, typer.Option("--complete-years", help="Leave out the years that lack any survey.")
    ] = False,
    autumn_survey: Annotated[
        list[str] | None, typer.Option(help="A survey to move on a year, to pair with next spring's; repeat for more.")
    ] = None,
    keep_zeros: Annotated[
        bool, typer.Option("--keep-zeros", help="An index of 0 is a survey that caught nothing, not a missing year.")
    ] = False,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Plan B smooth: catch advice from the surveys' trend alone."""
    with common.working(out) as display:
        result = bsca.plan_b(
            source,
            catch=catch,
            surveys=survey,
            first_year=first_year,
            span=span,
            last_year=last_year,
            years=years,
            standardise=standardise,
            complete_years=complete_years,
            autumn_surveys=autumn_survey,
            keep_zeros=keep_zeros,
        )
        notices = common.write(result, out, no_report, display, [source, catch])
    found = result.summary["plan_b"]
    line = (
        f"Multiplier {found['multiplier']:.4f} times a mean catch of {found['mean_catch']:,.0f} gives "
        f"{found['catch_advice']:,.0f}."
    )
    common.conclude(result, out, notices, [result.summary["advice_basis"], line])
