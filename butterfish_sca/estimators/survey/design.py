"""A survey's tows and strata, and the stratified mean.

With W a stratum's share of the area sampled that year, and n its tows:

    mean = Σ W·ȳ        variance = Σ W²·s²/n
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from butterfish_sca.data.tables.cell_types import CODE, NAME, POSITIVE, YEAR
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.tables.table import Table
from butterfish_sca.data.text import listed, spans
from butterfish_sca.estimators.raw import among, labels

# The columns that identify one year of a survey, one of its strata, and one tow.
SURVEY_YEAR = ["survey", "year"]
STRATUM = [*SURVEY_YEAR, "stratum"]
TOW = [*STRATUM, "tow"]
STRATA = Schema({"stratum": CODE, "area": POSITIVE}, {"survey": NAME, "year": YEAR})


def design_of(tows: pd.DataFrame, tow_table: Table, strata_table: Table) -> pd.DataFrame:
    """A row for each sampled stratum in each year.

    It has the stratum's `n` tows, its `share` in the year's result, and the `coverage` of that year's area.
    """
    strata = _strata_by_year(tows, strata_table)
    in_that_year = " in that year's design" if "year" in strata_table else ""
    cause = f"{strata_table.name} has no such stratum{in_that_year}"
    tow_table.refuse_any(~among(tows, strata, STRATUM), "stratum", cause)
    strata["whole"] = strata.groupby(SURVEY_YEAR)["area"].transform("sum")

    design = tows.groupby(STRATUM).size().rename("n").reset_index().merge(strata)
    sampled_area = design.groupby(SURVEY_YEAR)["area"].transform("sum")
    design["coverage"] = sampled_area / design["whole"]
    design["share"] = design["area"] / sampled_area
    if "swept_area" in tows:  # the result is then a total over the whole area
        design["share"] *= design["whole"]
    return design


def _strata_by_year(tows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """The strata and their areas, for each survey and year that has tows.

    With a year column, a design holds from its year until the next one's. The first holds for earlier years too.
    """
    surveys = labels(table, "survey", like=tows["survey"])
    strata = pd.DataFrame({"stratum": table.matching("stratum", tows["stratum"], refusal=None), "area": table["area"]})
    strata["design"] = table.get("year", 0)  # a design is known by its first year
    table.refuse_repeats("stratum", zip(surveys, strata["design"], strata["stratum"], strict=True))
    if "survey" in table:
        table.leave_out(~np.isin(surveys, tows["survey"].unique()), "as their survey has no tows")

    by_year = [strata[:0].assign(survey="", year=0)]  # an empty start, so that the result always has its columns
    for survey, year in tows[SURVEY_YEAR].drop_duplicates().itertuples(index=False):
        survey_strata = strata[surveys == survey] if "survey" in table else strata
        first_years = survey_strata["design"]
        begun = first_years[first_years <= year]
        in_force = begun.max() if len(begun) else first_years.min()
        by_year.append(survey_strata[first_years == in_force].assign(survey=survey, year=year))
    return pd.concat(by_year, ignore_index=True).drop(columns="design")


def never_sampled(tows: pd.DataFrame, strata_table: Table) -> list[str]:
    """A warning of strata without a tow in any year, such as a row of totals."""
    strata = _strata_by_year(tows, strata_table)
    unsampled = strata[~among(strata, tows, ["survey", "stratum"])]["stratum"].unique()
    if not len(unsampled):
        return []
    return [
        f"These strata have no tow in any year, but count in the survey's area: {listed(unsampled)}. If one is a "
        f"total, or outside the survey, take it out of {strata_table.name}."
    ]


def unmarked_redesigns(tows: pd.DataFrame, strata_table: Table) -> list[str]:
    """Warnings of a survey whose later years share no stratum with its earlier ones, in one table of strata."""
    if "year" in strata_table:
        return []
    warnings = []
    for survey, its_tows in tows.groupby("survey"):
        years_sampled = its_tows.groupby("stratum")["year"].agg(["min", "max"])
        later_years = np.unique(its_tows["year"])[1:]
        breaks = []
        for year in later_years:
            is_sampled_before_and_since = (years_sampled["min"] < year) & (years_sampled["max"] >= year)
            if not is_sampled_before_and_since.any():
                breaks.append(year)
        if breaks:
            warnings.append(
                f"From {spans(breaks)}, {survey} shares no stratum with the years before. If it was restratified, give "
                f"{strata_table.name} a year column: without one, the areas of both designs are added up."
            )
    return warnings


def stratified(
    caught: pd.DataFrame, design: pd.DataFrame, vessel_cvs: Mapping[str, float], by: Sequence[str] = ()
) -> pd.DataFrame:
    """The mean of `value` and its CV, for each survey, year and value of the columns `by`.

    With a swept area, the design's shares make it a total. `caught` has the columns of `STRATUM`, `by`, vessel, and the
    calibrated catch as `value`, with at most one row for a tow; a tow without one counts as zero. A row may stand for
    several tows, if it has the sum of their squares as `square`. `vessel_cvs` are those of the calibration factors.
    """
    keys = [*SURVEY_YEAR, *by]
    if "square" not in caught:
        caught = caught.assign(square=caught["value"] ** 2)
    strata = caught.groupby([*keys, "stratum"])[["value", "square"]].sum().reset_index().merge(design)
    groups = [strata[key] for key in keys]
    n = strata["n"]
    mean = strata["value"] / n
    tow_variance = ((strata["square"] - n * mean**2) / (n - 1).where(n > 1)).clip(lower=0)
    # A stratum with one tow takes the mean squared CV of the others.
    usual_squared_cv = (tow_variance / mean.where(mean > 0) ** 2).groupby(groups).transform("mean")
    tow_variance = tow_variance.fillna(usual_squared_cv * mean**2).mask(mean == 0, 0.0)

    total = (strata["share"] * mean).groupby(groups).sum()
    variance = (strata["share"] ** 2 * tow_variance / n).groupby(groups).sum()
    variance = variance.mask(tow_variance.isna().groupby(groups).any())
    for vessel, cv in vessel_cvs.items():
        its_tows = caught[caught["vessel"] == vessel].merge(design)
        part_of_tow = its_tows["share"] * its_tows["value"] / its_tows["n"]
        its_part = part_of_tow.groupby([its_tows[key] for key in keys]).sum()
        variance += (cv * its_part.reindex(total.index, fill_value=0.0)) ** 2
    return pd.DataFrame({"mean": total, "cv": np.sqrt(variance) / total.where(total > 0)})


def design_notices(design: pd.DataFrame, usable: pd.Series) -> list[str]:
    """Notices of strata with one tow or none. `usable` says which surveys and years get an index."""
    notices = []
    single = design[design["n"] == 1]
    if len(single):
        strata = listed(single[STRATUM].itertuples(index=False))
        notices.append(f"Strata with one tow take the mean CV² of that year's other strata: {strata}.")
    coverage = design.groupby(SURVEY_YEAR)["coverage"].first()
    partial = coverage[usable & (coverage < 1 - 1e-9)]
    if len(partial):
        years = listed(f"{survey} {year} ({share:.0%} sampled)" for (survey, year), share in partial.items())
        notices.append(f"Strata without tows are taken to be like the mean of the others: {years}.")
    return notices
