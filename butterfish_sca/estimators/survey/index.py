"""A survey's index: its stratified mean catch a tow, or its swept-area total."""

import numpy as np
import pandas as pd

from butterfish_sca.data import rules
from butterfish_sca.data.tables.cell_types import AMOUNT, CODE, LISTED_NAME, NAME, PART_OF_YEAR, POSITIVE, YEAR
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.tables.table import Table
from butterfish_sca.data.text import counted, listed
from butterfish_sca.errors import InputError, bad_input
from butterfish_sca.estimators.options import check_options
from butterfish_sca.estimators.raw import Columns, Raw, Reader, among, gaps, labels, suspected_codes
from butterfish_sca.estimators.survey.design import (
    STRATA,
    STRATUM,
    SURVEY_YEAR,
    TOW,
    design_notices,
    design_of,
    never_sampled,
    stratified,
    unmarked_redesigns,
)
from butterfish_sca.estimators.survey.lengths import TOW_LENGTHS, catch_at_length, shortest_first
from butterfish_sca.results.fit import Study

CALIBRATION = Schema(
    {"vessel": LISTED_NAME, "factor": POSITIVE},
    {"cv": AMOUNT.optional, "weight_factor": POSITIVE, "weight_cv": AMOUNT.optional},
)
_QUANTITY = {"numbers": "number", "weight": "weight"}  # the column for each of `units`
# A scale shows 0 for a light catch. One that should weigh this many times the lightest recorded was not weighed.
TOO_HEAVY_FOR_ZERO = 10  # a judgement


def _tows_schema(quantity: str) -> Schema:
    """The schema of the tows, which must have the column `quantity` and may have the other."""
    catches = dict.fromkeys(_QUANTITY.values(), AMOUNT.optional)
    return Schema(
        {"year": YEAR, "stratum": CODE, "tow": CODE, quantity: catches[quantity]},
        {**catches, "survey": NAME, "vessel": NAME, "swept_area": POSITIVE.optional, "season": PART_OF_YEAR.optional},
    )


def survey_index(
    tows: Raw,
    strata: Raw,
    *,
    lengths: Raw | None = None,
    calibration: Raw | None = None,
    survey: str = "survey",
    units: str = "numbers",
    swept_area: float | None = None,
    min_coverage: float = 0.5,
    min_positive: float = 0.5,
    columns: Columns = None,
) -> Study:
    """The stratified mean a tow with its CV, or with a swept area the total over the strata.

    `tows` has a row for every tow, those that caught none too: year, stratum, tow, number, and optionally weight,
    survey, vessel and swept_area. `strata` has stratum and area, and the year of each design if there are several.
    `lengths` has year, stratum, tow, length and number. `calibration` has vessel, factor and cv. `units` picks
    "numbers" or "weight" for the index. A year that samples less than `min_coverage` of the area gets no index.

    `survey` names the result if the tows don't, and `swept_area` is that of a tow which gives none, in the strata's
    unit. A survey passes the screen if on average a share `min_positive` of its tows catch some. `columns` gives your
    own names for any columns, as {"number": "EXPCATCHNUM"}.
    """
    check_options(min_coverage=(min_coverage, rules.PROPORTION), min_positive=(min_positive, rules.PROPORTION))
    if units not in _QUANTITY:
        raise InputError(f"units: '{units}' should be 'numbers' or 'weight'")
    chosen = _QUANTITY[units]
    reader = Reader(columns, [_tows_schema(chosen), STRATA, TOW_LENGTHS, CALIBRATION])
    table = reader.read(tows, "tows", _tows_schema(chosen))
    frame = _tows(table, survey, swept_area, chosen)
    strata_table = reader.read(strata, "strata", STRATA)
    design = design_of(frame, table, strata_table)
    quantities = [quantity for quantity in _QUANTITY.values() if quantity in frame]
    frame, vessel_cvs = _calibrated(frame, table, reader, calibration, quantities)

    means = _yearly_means(frame, design, chosen, vessel_cvs)
    usable = means["coverage"] >= min_coverage
    index = pd.DataFrame({"index": means[chosen], "cv": means[f"{chosen}_cv"], "sample_size": means["positive_tows"]})
    screen = _screen(means[usable], min_positive)
    tables = {"index": index.where(usable).reset_index(), "survey_means": means.reset_index(), "positive_tows": screen}
    if lengths is not None:
        if "number" not in frame:
            raise bad_input(table.label, "header", "no column for 'number', which the lengths are raised to")
        caught = catch_at_length(reader.read(lengths, "lengths", TOW_LENGTHS), frame, design)
        at_length = stratified(caught, design, vessel_cvs["number"], ["length"])
        at_length = shortest_first(at_length.rename(columns={"mean": "number"}).reset_index())
        tables["survey_lengths"] = at_length[among(at_length, means[usable].reset_index(), SURVEY_YEAR)]

    notices = reader.finish() + design_notices(design, usable) + _notices(frame, index[usable])
    warnings = []
    if not usable.all():
        unusable = listed(means.index[~usable])
        warnings.append(f"Less than {min_coverage:.0%} of the area was sampled, so no index: {unusable}.")
    warnings += _warnings(table, frame, chosen, index[usable])
    for row in screen[~screen["passes"]].itertuples():
        warnings.append(
            f"{row.survey} fails the screen: {row.mean:.0f}% of its tows are positive, not {min_positive:.0%}."
        )
    warnings += unmarked_redesigns(frame, strata_table)
    warnings += never_sampled(frame, strata_table)
    warnings += suspected_codes(table, quantities)
    summary = {"units": units, "is_swept_area": "swept_area" in frame, "tows": len(frame)}
    return Study("survey_index", tables, {"survey_index": summary}, warnings, notices)


def _tows(table: Table, survey: str, usual_swept_area: float | None, chosen: str) -> pd.DataFrame:
    """A row for each tow, with its number and its weight where all tows have one, for each unit of any swept area.

    `chosen` is the one of those two that the index is of, and so must be there.
    """
    frame = pd.DataFrame(
        {
            "survey": labels(table, "survey", survey),
            "year": table["year"],
            "stratum": table["stratum"],
            "tow": table["tow"],
            "vessel": labels(table, "vessel"),
        }
    )
    cause = "an earlier row has this tow too. Add its rows up, or name tows apart"
    table.refuse_any(frame.duplicated(TOW), "tow", cause)
    if usual_swept_area is not None:
        check_options(swept_area=(usual_swept_area, rules.POSITIVE))
        frame["swept_area"] = np.nan_to_num(table["swept_area"], nan=usual_swept_area)
    elif "swept_area" in table:
        frame["swept_area"] = table.within("swept_area", rules.POSITIVE)

    for quantity, values in _catches(table, frame).items():
        is_missing = np.isnan(values)
        if quantity == chosen:
            table.refuse_any(is_missing, quantity, "the value is missing, and this field needs one")
        if not is_missing.any():
            frame[quantity] = values / frame.get("swept_area", 1.0)
        elif quantity in table:
            table.files.note(f"{is_missing.sum()} tows have no {quantity}, so there is no mean {quantity}.")
    return frame


def _catches(table: Table, tows: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each tow's number and weight. One that was only weighed or only counted gets the other from its neighbours."""
    number = table["number"]
    weight = table["weight"]
    has_both = (number > 0) & (weight > 0)
    if "number" not in table or "weight" not in table:
        return {"number": number, "weight": weight}

    with_both = tows.assign(number=np.where(has_both, number, 0.0), weight=np.where(has_both, weight, 0.0))
    fish_weight = _mean_fish_weight(with_both)
    lightest = weight[weight > 0].min(initial=np.inf)
    not_counted = (weight > 0) & ~(number > 0)
    is_false_zero = (weight == 0) & (number * fish_weight > TOO_HEAVY_FOR_ZERO * lightest)
    not_weighed = (number > 0) & (np.isnan(weight) | is_false_zero)
    for is_lacking, done, not_done in ((not_counted, "weighed", "counted"), (not_weighed, "counted", "weighed")):
        is_filled = is_lacking & ~np.isnan(fish_weight)
        if is_filled.any():
            table.note(
                f"{counted(is_filled.sum(), 'tow')} caught fish that were {done} and not {not_done}. They take the "
                f"mean weight of a fish in their stratum, or else their year or survey ({table.lines_of(is_filled)})."
            )
    return {
        "number": np.where(not_counted, weight / fish_weight, number),
        "weight": np.where(not_weighed, number * fish_weight, weight),
    }


def _mean_fish_weight(tows: pd.DataFrame) -> np.ndarray:
    """The mean weight of a fish, [tows]: in each tow's stratum and year; failing that in its year, or its survey."""
    mean = pd.Series(np.nan, tows.index)
    for keys in (STRATUM, SURVEY_YEAR, ["survey"]):
        sums = tows.groupby(keys)[["weight", "number"]].transform("sum")
        mean = mean.fillna(sums["weight"] / sums["number"].where(sums["number"] > 0))
    return np.asarray(mean)


def _yearly_means(
    tows: pd.DataFrame, design: pd.DataFrame, chosen: str, vessel_cvs: dict[str, dict[str, float]]
) -> pd.DataFrame:
    """For each survey and year: its counts of tows and strata, its coverage, and each quantity's mean and CV."""
    means = design.groupby(SURVEY_YEAR).agg(tows=("n", "sum"), strata=("n", "size"), coverage=("coverage", "first"))
    means["positive_tows"] = (tows[chosen] > 0).groupby([tows[key] for key in SURVEY_YEAR]).sum()
    for quantity, cvs in vessel_cvs.items():
        caught = tows.assign(value=tows[quantity])
        means[[quantity, f"{quantity}_cv"]] = stratified(caught, design, cvs)
    return means


def _calibrated(
    tows: pd.DataFrame, tow_table: Table, reader: Reader, source: Raw | None, quantities: list[str]
) -> tuple[pd.DataFrame, dict[str, dict[str, float]]]:
    """The tows with each vessel's catches divided by its factor; and the factors' CVs, by quantity and vessel."""
    cvs: dict[str, dict[str, float]] = {quantity: {} for quantity in quantities}
    if source is None:
        if tows.groupby("survey")["vessel"].nunique().max() > 1:
            reader.notices.append("There are several vessels and no calibration, so they count as alike.")
        return tows, cvs
    table = reader.read(source, "calibration", CALIBRATION)
    vessels = table.matching("vessel", tows["vessel"], refusal=None)
    table.refuse_repeats("vessel", vessels)
    table.refuse_any(
        ~np.isin(vessels, tows["vessel"].unique()), "vessel", f"no tow of {tow_table.name} is by this vessel"
    )
    tows = tows.copy()
    for quantity in quantities:
        has_weight_factor = quantity == "weight" and "weight_factor" in table
        factors = dict(zip(vessels, table["weight_factor" if has_weight_factor else "factor"], strict=True))
        errors = table["weight_cv" if has_weight_factor and "weight_cv" in table else "cv"]
        tows[quantity] /= tows["vessel"].map(factors).fillna(1.0)
        cvs[quantity] = dict(zip(vessels, np.nan_to_num(errors), strict=True))
    reader.notices.append(
        f"Catches by {listed(vessels)} are divided by their factors. A factor's error is in each year's CV, though "
        "a fit takes the years as independent. A long series is better as a survey of its own."
    )
    as_they_are = sorted(set(tows["vessel"]) - set(vessels))
    if as_they_are:
        reader.notices.append(f"These have no factor, and so count as the standard vessel: {listed(as_they_are)}.")
    return tows, cvs


def _screen(means: pd.DataFrame, min_positive: float) -> pd.DataFrame:
    """For each survey, a summary of its years' percentages of tows that caught any, and whether their mean passes."""
    percent = 100 * means["positive_tows"] / means["tows"]
    table = percent.groupby("survey").agg(["mean", "std", "min", "median", "max"]).rename(columns={"std": "sd"})
    table["share_of_years"] = (percent >= 100 * min_positive).groupby("survey").mean()
    return table.assign(passes=table["mean"] >= 100 * min_positive).reset_index()


def _notices(tows: pd.DataFrame, index: pd.DataFrame) -> list[str]:
    """Notices of years that caught nothing, or that have no tows."""
    notices = []
    empty = index.index[index["index"] == 0]
    if len(empty):
        notices.append(f"Nothing was caught, and a fit leaves out an index of zero: {listed(empty)}.")
    for survey, years in tows.groupby("survey")["year"]:
        missing = gaps(years.unique())
        if missing:
            notices.append(f"{survey} has no tows in {missing}.")
    return notices


def _warnings(table: Table, tows: pd.DataFrame, chosen: str, index: pd.DataFrame) -> list[str]:
    """Warnings of years without a CV, of pooled seasons, and of a table that seems to lack its empty tows."""
    warnings = []
    without_cv = index.index[(index["index"] > 0) & ~(index["cv"] > 0)]
    if len(without_cv):
        warnings.append(f"The tows can't give a CV, which a fit needs: {listed(without_cv)}.")
    if tows.assign(season=table["season"]).groupby(SURVEY_YEAR)["season"].nunique().max() > 1:
        warnings.append("Several seasons are pooled in one index. For an index of each, give --column survey=season.")
    if (tows[chosen] > 0).all():
        warnings.append(
            "Every tow caught some. If tows that caught none are left out of the table, the index is too high."
        )
    return warnings
