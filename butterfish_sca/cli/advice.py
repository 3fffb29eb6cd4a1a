"""Commands that project, and give catch advice."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import butterfish_sca as bsca
from butterfish_sca.cli.advice_lines import future_lines
from butterfish_sca.cli.display import Display
from butterfish_sca.cli.options import (
    DEFAULT_OUT,
    Device,
    NoReport,
    Out,
    OutOrSource,
    Source,
    Workers,
)
from butterfish_sca.cli.printing import conclude
from butterfish_sca.cli.running import run_study, working, write
from butterfish_sca.errors import bad_input


def _tables_of(path: Path | None) -> dict[str, Any]:
    """The tables of a TOML file. There are none if there is no file."""
    from butterfish_sca.config.run import read_toml
    from butterfish_sca.data.files import open_file

    if path is None:
        return {}
    tables, _ = read_toml(*open_file(path))
    return tables


def _table_of(path: Path | None, name: str) -> dict[str, Any]:
    """The table of that name in a TOML file, which must have it. It is empty if there is no file."""
    if path is None:
        return {}
    settings = _tables_of(path).get(name)
    if not (settings and isinstance(settings, dict)):
        raise bad_input(path, "", f"it has no [{name}] table")
    return dict(settings)


def _with_unread_tables(study: "bsca.Study", path: Path | None, name: str) -> "bsca.Study":
    """The study, with a warning if the file sets a limit, a target or assumptions in a table other than `name`."""
    from butterfish_sca.results.fit import origin, with_its_fit

    tables = _tables_of(path)
    fitted_settings = origin(with_its_fit(study)).run.settings
    unread = []
    for key in ("reference_points", "projection"):
        if key != name and key in tables and tables[key] != fitted_settings.get(key):
            unread.append(f"[{key}]")
    if not unread:
        return study
    warning = f"{path}: only its [{name}] is read. For {' and '.join(unread)} to count, fit a run file that has it."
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

    run_study(source, out, no_report, device, study, future_lines)


def advice(
    source: Source,
    settings: Annotated[
        Path | None, typer.Option(help="A TOML file with an [advice] table, which changes the run file's.")
    ] = None,
    years: Annotated[int | None, typer.Option(help="Years of advice, after the interim ones. [default: 3]")] = None,
    interim_catch: Annotated[
        list[float] | None, typer.Option(help="A catch before the advice starts; repeat for more years. For one stock.")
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
    options = {"years": years, "p_star": p_star, "f_share": f_share, "f": f, "prey_share": prey_share, "seed": seed}
    given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    if interim_catch:
        given["interim_catch"] = interim_catch
    if rebuild_by is not None:
        probability = 0.5 if rebuild_probability is None else rebuild_probability
        given["rebuild"] = {"by": rebuild_by, "probability": probability}
    if ofl_cv:
        given["ofl_cv"] = ofl_cv[0] if len(ofl_cv) == 1 else ofl_cv
    if constant:
        given["constant"] = True
    if constant_mean:
        given["constant"] = "mean"
    if retro_adjusted:
        given["retro_adjusted"] = True

    changes = _table_of(settings, "advice")
    for key in replaced_method(changes, given):
        del changes[key]
    changes |= given

    def study(fit: bsca.Fit, display: Display, _: Path) -> bsca.Study:
        from butterfish_sca.management.advice import catch

        advised = catch.advice_with(fit, changes, str(settings or "the options"), display.compute(workers, None, None))
        return _with_unread_tables(advised, settings, "advice")

    run_study(source, out, no_report, device, study, future_lines)


def system_points(
    source: Source,
    settings: Annotated[
        Path | None, typer.Option(help="A TOML file with a [system_points] table, which changes the run file's.")
    ] = None,
    share: Annotated[
        float | None, typer.Option(help="The share of unfished SSB to leave, such as 0.4. [default: each spr_percent]")
    ] = None,
    floor: Annotated[
        float | None, typer.Option(help="The least share of it under the most yield. [default: where it is overfished]")
    ] = None,
    recruitment: Annotated[str | None, typer.Option(help="mean or curve. [default: mean]")] = None,
    weight_elasticity: Annotated[
        float | None, typer.Option(help="How far the predators' weights follow their food. [default: 0]")
    ] = None,
    out: OutOrSource = None,
    no_report: NoReport = False,
    device: Device = None,
) -> None:
    """Reference points of all stocks together, and their trade-offs."""
    options = {"share": share, "floor": floor, "recruitment": recruitment, "weight_elasticity": weight_elasticity}
    changes = _table_of(settings, "system_points") | {key: value for key, value in options.items() if value is not None}

    def study(fit: bsca.Fit, *_: object) -> bsca.Study:
        from butterfish_sca.management.advice.system_points import system_points_with

        return system_points_with(fit, changes, str(settings or "the options"))

    run_study(source, out, no_report, device, study, future_lines)


def plan_b(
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
    with working(out) as display:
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
        notices = write(result, out, no_report, display, [source, catch])
    summary = result.summary["plan_b"]
    line = (
        f"Multiplier {summary['multiplier']:.4f} times a mean catch of {summary['mean_catch']:,.0f} gives "
        f"{summary['catch_advice']:,.0f}."
    )
    conclude(result, out, notices, [result.summary["advice_basis"], line])
