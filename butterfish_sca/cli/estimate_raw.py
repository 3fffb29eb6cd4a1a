"""The subcommands of `estimate` that give a stock's tables from trips, tows and single fish."""

from pathlib import Path
from typing import Annotated

import typer

import butterfish_sca as bsca
from butterfish_sca.cli.options import (
    DEFAULT_OUT,
    Column,
    Draws,
    NoReport,
    OldLengthWeight,
    Out,
    Seed,
    column_names,
    length_weight_of,
)
from butterfish_sca.cli.running import run_estimator

By = Annotated[str | None, typer.Option(metavar="COLUMN", help="Also fit each value of this column, such as sex.")]
FirstAge = Annotated[int | None, typer.Option(help="[default: the youngest seen]")]
ClassWidth = Annotated[
    float | None, typer.Option(help="If the lengths are the lower edges of classes. [default: they are exact]")
]
PlusGroup = Annotated[int | None, typer.Option(help="[default: the oldest seen]")]


def discards(
    trips: Annotated[Path, typer.Argument(help="Observed trips: year, stratum, discarded, kept_all.")],
    fleets: Annotated[Path, typer.Argument(help="All trips: year, stratum, kept_all, trips.")],
    landings: Annotated[Path | None, typer.Option(help="Year and landings, for the total catch.")] = None,
    fleet: Annotated[str, typer.Option(help="The fleet's name in the results.")] = "fishery",
    column: Column = None,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Discards and total catch, from observed trips."""
    run_estimator(
        lambda: bsca.discards(trips, fleets, landings=landings, fleet=fleet, columns=column_names(column)),
        [trips, fleets, landings],
        out,
        no_report,
    )


def survey_index(
    tows: Annotated[Path, typer.Argument(help="Every tow: year, stratum, tow, number.")],
    strata: Annotated[Path, typer.Argument(help="Stratum and area, and the year of each design.")],
    lengths: Annotated[Path | None, typer.Option(help="Year, stratum, tow, length and number.")] = None,
    calibration: Annotated[Path | None, typer.Option(help="Vessel, factor and cv.")] = None,
    survey: Annotated[str, typer.Option(help="Its name, if the tows have none.")] = "survey",
    units: Annotated[str, typer.Option(help="numbers or weight.")] = "numbers",
    swept_area: Annotated[float | None, typer.Option(help="Of a tow, in the strata's units, for a total.")] = None,
    min_coverage: Annotated[float, typer.Option(help="The share of the area that a year must sample.")] = 0.5,
    min_positive: Annotated[float, typer.Option(help="The share of positive tows that passes the screen.")] = 0.5,
    column: Column = None,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """A stratified mean index, from tows."""
    run_estimator(
        lambda: bsca.survey_index(
            tows,
            strata,
            lengths=lengths,
            calibration=calibration,
            survey=survey,
            units=units,
            swept_area=swept_area,
            min_coverage=min_coverage,
            min_positive=min_positive,
            columns=column_names(column),
        ),
        [tows, strata, lengths, calibration],
        out,
        no_report,
    )


def combine_indices(
    indices: Annotated[Path, typer.Argument(help="A CSV of survey, year, index and cv.", show_default=False)],
    name: Annotated[str, typer.Option(help="The combined index's name.")] = "combined",
    draws: Draws = 1000,
    seed: Seed = 1,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """One index from several noisy surveys (Conn's model)."""
    run_estimator(lambda: bsca.combine_indices(indices, name=name, draws=draws, seed=seed), [indices], out, no_report)


def age_length_keys(
    ages: Annotated[Path, typer.Argument(help="Fish with length and age.")],
    lengths: Annotated[Path | None, typer.Argument(help="The lengths to age. [default: all fish of AGES]")] = None,
    class_width: Annotated[float | None, typer.Option(help="[default: that of the coarser table, or 1]")] = None,
    first_age: FirstAge = None,
    plus_group: PlusGroup = None,
    min_aged: Annotated[int, typer.Option(help="With fewer, a key borrows other fish.")] = 25,
    pool: Annotated[list[str] | None, typer.Option(metavar="FIRST-LAST", help="Years that share a key.")] = None,
    smooth: Annotated[bool, typer.Option("--smooth", help="Use the multinomial fit for all lengths.")] = False,
    length_weight_a_b: Annotated[
        tuple[float, float] | None, typer.Option(metavar="A B", help="Weight is A·length^B.")
    ] = None,
    old_length_weight: OldLengthWeight = None,
    catch: Annotated[Path | None, typer.Option(help="Year and catch, to raise the lengths to.")] = None,
    column: Column = None,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Numbers and weights at age, from lengths and otoliths."""
    pooled_years = [_span_of_years(text) for text in pool or []]
    coefficients = length_weight_of("--length-weight-a-b", length_weight_a_b, old_length_weight)
    run_estimator(
        lambda: bsca.age_length_keys(
            ages,
            lengths,
            class_width=class_width,
            first_age=first_age,
            plus_group=plus_group,
            min_aged=min_aged,
            pool=pooled_years,
            smooth=smooth,
            length_weight=coefficients,
            catch=catch,
            columns=column_names(column),
        ),
        [ages, lengths, catch],
        out,
        no_report,
    )


def _span_of_years(text: str) -> list[int]:
    """The years of one --pool, such as 1998-2013."""
    years = text.split("-")
    if not all(year.isdecimal() for year in years):
        raise bsca.InputError("--pool: give two years, as in 1998-2013")
    return [int(year) for year in years]


def growth(
    fish: Annotated[Path, typer.Argument(help="Age, length, and the month of capture.")],
    by: By = None,
    month: Annotated[float | None, typer.Option(help="Of capture, for fish that have none. 1 is 1 January.")] = None,
    class_width: ClassWidth = None,
    column: Column = None,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Von Bertalanffy's growth curve."""
    run_estimator(
        lambda: bsca.growth(fish, by=by, month=month, class_width=class_width, columns=column_names(column)),
        [fish],
        out,
        no_report,
    )


def length_weight(
    fish: Annotated[Path, typer.Argument(help="Length and weight.")],
    by: By = None,
    class_width: ClassWidth = None,
    column: Column = None,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Weight as a power of length."""
    run_estimator(
        lambda: bsca.length_weight(fish, by=by, class_width=class_width, columns=column_names(column)),
        [fish],
        out,
        no_report,
    )


def maturity(
    fish: Annotated[Path, typer.Argument(help="Mature (1 or 0), length or age, and year.")],
    by: By = None,
    first_age: FirstAge = None,
    plus_group: PlusGroup = None,
    min_fish: Annotated[int, typer.Option(help="With fewer, a year takes the ogive of all years.")] = 50,
    class_width: ClassWidth = None,
    column: Column = None,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """L50, A50, and maturity ogives by year."""
    run_estimator(
        lambda: bsca.maturity(
            fish,
            by=by,
            first_age=first_age,
            plus_group=plus_group,
            min_fish=min_fish,
            class_width=class_width,
            columns=column_names(column),
        ),
        [fish],
        out,
        no_report,
    )


def natural_mortality(
    max_age: Annotated[float | None, typer.Option(help="For Hoenig's and Then's methods.")] = None,
    l_inf: Annotated[float | None, typer.Option(help="In cm. With --k and --length, for Gislason's.")] = None,
    k: float | None = None,
    length: Annotated[float | None, typer.Option(help="A typical length, in cm.")] = None,
    weights: Annotated[Path | None, typer.Option(help="Year and ages, in kg, for Lorenzen's M at age.")] = None,
    cv: Annotated[float, typer.Option(help="Of any one method.")] = 0.32,
    scale_ages: Annotated[
        tuple[int, int] | None,
        typer.Option(metavar="FIRST LAST", help="Over which Lorenzen's M is scaled. [default: all]"),
    ] = None,
    scale_to: Annotated[float | None, typer.Option(help="Its mean there. [default: the prior's median]")] = None,
    column: Column = None,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """M from life history, and a prior for the fit."""
    run_estimator(
        lambda: bsca.natural_mortality(
            max_age=max_age,
            l_inf=l_inf,
            k=k,
            length=length,
            weights=weights,
            cv=cv,
            scale_ages=scale_ages,
            scale_to=scale_to,
            columns=column_names(column),
        ),
        [weights],
        out,
        no_report,
    )


def regimes(
    series: Annotated[Path, typer.Argument(help="Year and value.")],
    changes: Annotated[int | None, typer.Option(help="How many. [default: chosen from the data]")] = None,
    min_years: Annotated[int, typer.Option(help="In a regime.")] = 5,
    log: Annotated[bool, typer.Option("--log", help="Of the values' logs, as for recruitment.")] = False,
    column: Column = None,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Change points in a yearly series, to choose the recruitment years."""
    run_estimator(
        lambda: bsca.regimes(series, changes=changes, min_years=min_years, log=log, columns=column_names(column)),
        [series],
        out,
        no_report,
    )
