"""Commands that estimate a stock's tables from trips, tows and single fish."""

from pathlib import Path
from typing import Annotated

import typer

import butterfish_sca as bsca
from butterfish_sca.cli.common import DEFAULT_OUT, NoReport, Out
from butterfish_sca.cli.inputs import Column, estimate, mapped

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
    estimate(
        lambda: bsca.discards(trips, fleets, landings=landings, fleet=fleet, columns=mapped(column)),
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
    estimate(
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
            columns=mapped(column),
        ),
        [tows, strata, lengths, calibration],
        out,
        no_report,
    )


def age_length_keys(
    ages: Annotated[Path, typer.Argument(help="Fish with length and age.")],
    lengths: Annotated[Path | None, typer.Argument(help="The lengths to age. [default: all fish of AGES]")] = None,
    class_width: Annotated[float | None, typer.Option(help="[default: that of the coarser table, or 1]")] = None,
    first_age: FirstAge = None,
    plus_group: PlusGroup = None,
    min_aged: Annotated[int, typer.Option(help="With fewer, a key borrows other fish.")] = 25,
    pool: Annotated[list[str] | None, typer.Option(metavar="FIRST-LAST", help="Years that share a key.")] = None,
    smooth: Annotated[bool, typer.Option("--smooth", help="Use the multinomial fit for all lengths.")] = False,
    length_weight: Annotated[
        tuple[float, float] | None, typer.Option(metavar="A B", help="Weight is A·length^B.")
    ] = None,
    catch: Annotated[Path | None, typer.Option(help="Year and catch, to raise the lengths to.")] = None,
    column: Column = None,
    out: Out = DEFAULT_OUT,
    no_report: NoReport = False,
) -> None:
    """Numbers and weights at age, from lengths and otoliths."""
    if not all(each.isdecimal() for span in pool or [] for each in span.split("-")):
        raise bsca.InputError("--pool: give two years, as in 1998-2013")
    estimate(
        lambda: bsca.age_length_keys(
            ages,
            lengths,
            class_width=class_width,
            first_age=first_age,
            plus_group=plus_group,
            min_aged=min_aged,
            pool=[list(map(int, span.split("-"))) for span in pool or []],
            smooth=smooth,
            length_weight=length_weight,
            catch=catch,
            columns=mapped(column),
        ),
        [ages, lengths, catch],
        out,
        no_report,
    )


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
    estimate(
        lambda: bsca.growth(fish, by=by, month=month, class_width=class_width, columns=mapped(column)),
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
    estimate(
        lambda: bsca.length_weight(fish, by=by, class_width=class_width, columns=mapped(column)), [fish], out, no_report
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
    estimate(
        lambda: bsca.maturity(
            fish,
            by=by,
            first_age=first_age,
            plus_group=plus_group,
            min_fish=min_fish,
            class_width=class_width,
            columns=mapped(column),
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
    estimate(
        lambda: bsca.natural_mortality(
            max_age=max_age,
            l_inf=l_inf,
            k=k,
            length=length,
            weights=weights,
            cv=cv,
            scale_ages=scale_ages,
            scale_to=scale_to,
            columns=mapped(column),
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
    estimate(
        lambda: bsca.regimes(series, changes=changes, min_years=min_years, log=log, columns=mapped(column)),
        [series],
        out,
        no_report,
    )
