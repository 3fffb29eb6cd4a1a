"""Commands that project, and give catch advice."""

from dataclasses import replace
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
            lines.append(f"{row['scenario']}: {row['description']}{_solved_f(row)}")
        lines.append(f"{projection_basis(table, result.summary)} {in_units}")
        if len(table) > MOST_ROWS:
            lines.append("These are the first three years and the last; projections.csv has them all.")
            table = table[(table["year"] < table["year"].min() + 3) | (table["year"] == table["year"].max())]
        lines.append(common.table_text(table, PROJECTION_COLUMNS, most_rows=None))
    if "advice" in tables:
        lines += [f"{result.summary['advice_basis']} {in_units}", common.table_text(shown_advice(tables))]
    return lines


def advice_of_runs_lines(comparison: "bsca.Study") -> list[str]:
    """Each run's advice, and any decision table."""
    from butterfish_sca.results.shown import DECISIONS, shown_advice, shown_decisions

    tables = comparison.tables
    lines = []
    if "advice" in tables:
        lines += [f"\n{comparison.summary['advice_basis']}", common.table_text(shown_advice(tables))]
    if "decision_table" in tables:
        lines += [f"\n{DECISIONS}", common.table_text(shown_decisions(tables["decision_table"]))]
    return lines


def _solved_f(row: dict[str, Any]) -> str:
    """Of a row of projection_scenarios.csv."""
    if row.get("prey_f", -1) >= 0:
        return f" That F is {row['prey_f']:.3g}."
    if not row["rebuilding_f"] >= 0 or not (soonest := row["soonest_year_rebuilt"]) or not soonest > 0:
        return ""
    return f" That F is {row['rebuilding_f']:.3g}; with no fishing, the stock is rebuilt in {soonest:.0f}."


def _table_of(path: Path | None, name: str) -> dict[str, Any]:
    """One table of a TOML file, if there is a file."""
    from butterfish_sca.config.run import read_toml
    from butterfish_sca.data.files import open_file
    from butterfish_sca.errors import bad_input

    if path is None:
        return {}
    tables, _ = read_toml(*open_file(path))
    settings = tables.get(name)
    if not (settings and isinstance(settings, dict)):
        raise bad_input(path, "", f"it has no [{name}] table")
    return dict(settings)


def _with_unread_tables(study: "bsca.Study", path: Path | None, name: str) -> "bsca.Study":
    """With a warning if the file sets a limit, a target or assumptions in a table that this command doesn't read."""
    from butterfish_sca.config.run import read_toml
    from butterfish_sca.data.files import open_file
    from butterfish_sca.results.fit import origin, with_its_fit

    tables = read_toml(*open_file(path))[0] if path else {}
    fitted = origin(with_its_fit(study)).run.settings
    unread = [key for key in ("reference_points", "projection") if key != name and key in tables]
    unread = [key for key in unread if tables[key] != fitted.get(key)]
    if not unread:
        return study
    warning = f"{path}: only its [{name}] is read. For [{'] and ['.join(unread)}] to count, fit a run file that has it."
    return replace(study, warnings=[*study.warnings, warning])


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
        from butterfish_sca.management.advice.projections import projections

        projected = projections(fit, settings, str(scenarios or "the options"))
        return _with_unread_tables(projected, scenarios, "projection")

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
    f_share: Annotated[float | None, typer.Option(help="Or the ABC's share of the limit F.")] = None,
    f: Annotated[float | None, typer.Option(help="Or the F at which the ABC is the catch.")] = None,
    rebuild_by: Annotated[
        int | None, typer.Option(help="Or the ABC is at the F that rebuilds the stock by this year.")
    ] = None,
    rebuild_probability: Annotated[
        float | None, typer.Option(help="The chance of being rebuilt by then. [default: 0.5]")
    ] = None,
    prey_share: Annotated[
        float | None, typer.Option(help="Or the share of their unfished consumption that predators are left.")
    ] = None,
    ofl_cv: Annotated[
        list[float] | None,
        typer.Option(help="The committee's CV of the OFL, in place of the model's; repeat for each year's own."),
    ] = None,
    constant: Annotated[bool, typer.Option("--constant", help="One ABC, within the method's in every year.")] = False,
    constant_mean: Annotated[bool, typer.Option("--constant-mean", help="One ABC, the mean of the years'.")] = False,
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
    from butterfish_sca.config.projection_settings import replaced_method

    if constant and constant_mean:
        raise bsca.InputError("give just one of --constant and --constant-mean")
    if rebuild_probability is not None and rebuild_by is None:
        raise bsca.InputError("--rebuild-probability goes with --rebuild-by")
    goal = {"by": rebuild_by, "probability": 0.5 if rebuild_probability is None else rebuild_probability}
    options = {
        "years": years,
        "interim_catch": interim_catch or None,
        "p_star": p_star,
        "f_share": f_share,
        "f": f,
        "rebuild": None if rebuild_by is None else goal,
        "prey_share": prey_share,
        "ofl_cv": ofl_cv[0] if ofl_cv and len(ofl_cv) == 1 else ofl_cv or None,
        "constant": "mean" if constant_mean else constant or None,
        "retro_adjusted": retro_adjusted or None,
        "seed": seed,
    }
    given = {key: value for key, value in options.items() if value is not None}
    changes = _table_of(settings, "advice")
    for key in replaced_method(changes, given):
        del changes[key]
    changes |= given

    def study(fit: bsca.Fit, display: common.Display, _: Path) -> bsca.Study:
        from butterfish_sca.management.advice import catch

        advised = catch.advice_with(fit, changes, str(settings or "the options"), display.compute(workers, None, None))
        return _with_unread_tables(advised, settings, "advice")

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
