"""A survey's stratified mean catch a tow.

With W a stratum's share of the area sampled that year, and n its tows:

    mean = Σ W·ȳ        variance = Σ W²·s²/n
"""

import numpy as np
import pandas as pd

from butterfish_sca.data import rules
from butterfish_sca.data.table import Table
from butterfish_sca.errors import InputError, bad_input
from butterfish_sca.estimators.options import check_options
from butterfish_sca.estimators.raw import Columns, Raw, Reader, among, codes, gaps, labels, listed, years
from butterfish_sca.results.fit import Study

YEAR = ["survey", "year"]
STRATUM = [*YEAR, "stratum"]
TOW = [*STRATUM, "tow"]
_OPTIONAL = ["survey", "weight", "vessel", "swept_area"]
_CALIBRATION = ["factor", "cv", "weight_factor", "weight_cv"]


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
    survey, vessel and swept_area. `strata` has stratum and area. `lengths` has year, stratum, tow, length and number.
    `calibration` has vessel, factor and cv. `units` picks "numbers" or "weight" for the index. A year that samples
    less than `min_coverage` of the area gets no index.
    """
    check_options(min_coverage=(min_coverage, rules.PROPORTION), min_positive=(min_positive, rules.PROPORTION))
    if units not in ("numbers", "weight"):
        raise InputError(f"units: '{units}' should be 'numbers' or 'weight'")
    reader = Reader(columns, [*TOW, *_OPTIONAL, *_CALIBRATION, "number", "area", "length"])
    table = reader.read(
        tows, "tows", ["year", "stratum", "tow", "number" if units == "numbers" else "weight"], [*_OPTIONAL, "number"]
    )
    frame = _tows(reader, table, survey, swept_area, units)
    quantities = [name for name in ("number", "weight") if name in frame]
    design = _design(frame, table, reader.read(strata, "strata", ["stratum", "area"], ["survey"]))
    errors = _calibrate(frame, table, reader, calibration, quantities)
    means = design.groupby(YEAR).agg(tows=("n", "sum"), strata=("n", "size"), coverage=("coverage", "first"))
    chosen = "number" if units == "numbers" else "weight"
    means["positive_tows"] = (frame[chosen] > 0).groupby([frame[key] for key in YEAR]).sum()
    for name in quantities:
        means[[name, f"{name}_cv"]] = stratified(frame.assign(value=frame[name]), design, errors[name])
    usable = means["coverage"] >= min_coverage
    index = pd.DataFrame({"index": means[chosen], "cv": means[f"{chosen}_cv"], "sample_size": means["positive_tows"]})
    tables = {"index": index.where(usable).reset_index(), "survey_means": means.reset_index()}
    tables["positive_tows"] = screen = _screen(means[usable], min_positive)
    if lengths is not None and "number" not in frame:
        raise bad_input(table.label, "header", "no column for 'number', which the lengths are raised to")
    if lengths is not None:
        at_length = stratified(_at_length(reader, lengths, frame, design), design, errors["number"], ["length"])
        at_length = at_length.set_axis(["number", "cv"], axis=1).reset_index()
        tables["survey_lengths"] = at_length[among(at_length, means[usable].reset_index(), YEAR)]
    notices, warnings = reader.finish(), []
    if len(single := design[design["n"] == 1]):
        notices.append(
            f"Strata with one tow take the mean CV² of that year's other strata: "
            f"{listed(single[STRATUM].itertuples(index=False))}."
        )
    if len(partial := means["coverage"][usable & (means["coverage"] < 1 - 1e-9)]):
        shares = (f"{name} {year} ({share:.0%} sampled)" for (name, year), share in partial.items())
        notices.append(f"Strata without tows are taken to be like the mean of the others: {listed(shares)}.")
    if not usable.all():
        warnings.append(
            f"Less than {min_coverage:.0%} of the area was sampled, so no index: {listed(means.index[~usable])}."
        )
    if len(unknown := index.index[usable & (index["index"] > 0) & ~(index["cv"] > 0)]):
        warnings.append(f"The tows can't give a CV, which a fit needs: {listed(unknown)}.")
    if len(empty := index.index[usable & (index["index"] == 0)]):
        notices.append(f"Nothing was caught, and a fit leaves out an index of zero: {listed(empty)}.")
    for name, own in frame.groupby("survey")["year"]:
        if missing := gaps(own.unique()):
            notices.append(f"{name} has no tows in {missing}.")
    if "season" in table and frame.assign(season=table.cells("season")).groupby(YEAR)["season"].nunique().max() > 1:
        warnings.append("Several seasons are pooled in one index. For an index of each, give --column survey=season.")
    if (frame[chosen] > 0).all():
        warnings.append(
            "Every tow caught some. If tows that caught none are left out of the table, the index is too high."
        )
    for row in screen[~screen["passes"]].itertuples():
        warnings.append(
            f"{row.survey} fails the screen: {row.mean:.0f}% of its tows are positive, not {min_positive:.0%}."
        )
    summary = {"units": units, "is_swept_area": "swept_area" in frame, "tows": len(frame)}
    return Study("survey_index", tables, {"survey_index": summary}, warnings, notices)


def _tows(reader: Reader, table: Table, survey: str, swept_area: float | None, units: str) -> pd.DataFrame:
    frame = pd.DataFrame({"survey": labels(table, "survey", survey), "year": years(table)})
    frame = frame.assign(stratum=codes(table, "stratum"), tow=codes(table, "tow"), vessel=labels(table, "vessel"))
    table.refuse_any(
        frame.duplicated(TOW), "tow", "an earlier row has this tow too. Add its rows up, or name tows apart"
    )
    if swept_area is not None:
        check_options(swept_area=(swept_area, rules.POSITIVE))
    if "swept_area" in table or swept_area:
        own = table.numbers("swept_area", rules.POSITIVE.optional if swept_area else rules.POSITIVE)
        frame["swept_area"] = np.where(np.isnan(own), swept_area or 0, own)
    for name in ("number", "weight"):
        values = table.numbers(name, rules.NOT_NEGATIVE if units.startswith(name) else rules.NOT_NEGATIVE.optional)
        if not np.isnan(values).any():
            frame[name] = values / frame.get("swept_area", 1.0)
        elif name in table:
            reader.notices.append(f"{np.isnan(values).sum()} tows have no {name}, so there is no mean {name}.")
    return frame


def _design(frame: pd.DataFrame, tows: Table, table: Table) -> pd.DataFrame:
    """Each sampled stratum's tows and its weight in the year's result."""
    strata = pd.DataFrame({"stratum": codes(table, "stratum"), "area": table.numbers("area", rules.POSITIVE)})
    if "survey" in table:
        strata["survey"] = table.names("survey")
    else:
        strata = strata.merge(frame[["survey"]].drop_duplicates(), how="cross")
    table.refuse_repeats("stratum", list(zip(labels(table, "survey"), codes(table, "stratum"), strict=True)))
    tows.refuse_any(~among(frame, strata, ["survey", "stratum"]), "stratum", f"{table.name} has no such stratum")
    strata["whole"] = strata.groupby("survey")["area"].transform("sum")
    design = frame.groupby(STRATUM).size().rename("n").reset_index().merge(strata)
    sampled = design.groupby(YEAR)["area"].transform("sum")
    scale = design["whole"] if "swept_area" in frame else 1.0
    return design.assign(coverage=sampled / design["whole"], share=scale * design["area"] / sampled)


def _calibrate(
    frame: pd.DataFrame, tows: Table, reader: Reader, source: Raw | None, quantities: list[str]
) -> dict[str, dict[str, float]]:
    """Divides each vessel's catches by its factor. Returns the factors' CVs, by quantity and vessel."""
    errors: dict[str, dict[str, float]] = {name: {} for name in quantities}
    if source is None:
        if frame.groupby("survey")["vessel"].nunique().max() > 1:
            reader.notices.append("There are several vessels and no calibration, so they count as alike.")
        return errors
    table = reader.read(source, "calibration", ["vessel", "factor"], _CALIBRATION[1:])
    vessels = table.names("vessel")
    table.refuse_repeats("vessel", vessels)
    table.refuse_any(~np.isin(vessels, frame["vessel"].unique()), "vessel", f"no tow of {tows.name} is by this vessel")
    for name in quantities:
        prefix = "weight_" if name == "weight" and "weight_factor" in table else ""
        factors = dict(zip(vessels, table.numbers(f"{prefix}factor", rules.POSITIVE), strict=True))
        cvs = np.nan_to_num(
            table.numbers(f"{prefix}cv" if f"{prefix}cv" in table else "cv", rules.NOT_NEGATIVE.optional)
        )
        frame[name] /= frame["vessel"].map(factors).fillna(1.0)
        errors[name] = dict(zip(vessels, cvs, strict=True))
    reader.notices.append(
        f"Catches by {listed(vessels)} are divided by their factors. A factor's error is in each year's CV, though "
        "a fit takes the years as independent. A long series is better as a survey of its own."
    )
    return errors


def stratified(
    caught: pd.DataFrame, design: pd.DataFrame, vessel_cvs: dict[str, float], by: list[str] | None = None
) -> pd.DataFrame:
    """The mean of `value` and its CV. A tow that `caught` has no row for counts as zero."""
    keys = [*YEAR, *(by or [])]
    sums = caught.assign(square=caught["value"] ** 2).groupby([*keys, "stratum"])[["value", "square"]].sum()
    cells = sums.reset_index().merge(design)
    n, mean = cells["n"], cells["value"] / cells["n"]
    spread = ((cells["square"] - n * mean**2) / (n - 1).where(n > 1)).clip(lower=0)
    groups = [cells[key] for key in keys]
    usual = (spread / mean.where(mean > 0) ** 2).groupby(groups).transform("mean")
    spread = spread.fillna(usual * mean**2).mask(mean == 0, 0.0)
    total = (cells["share"] * mean).groupby(groups).sum()
    variance = (cells["share"] ** 2 * spread / n).groupby(groups).sum().mask(spread.isna().groupby(groups).any())
    for vessel, cv in vessel_cvs.items():
        own = caught[caught["vessel"] == vessel].merge(design)
        part = (own["share"] * own["value"] / own["n"]).groupby([own[key] for key in keys]).sum()
        variance += (cv * part.reindex(total.index, fill_value=0.0)) ** 2
    return pd.DataFrame({"mean": total, "cv": np.sqrt(variance) / total.where(total > 0)})


def _at_length(reader: Reader, source: Raw, tows: pd.DataFrame, design: pd.DataFrame) -> pd.DataFrame:
    """Each tow's measured fish are raised to its whole catch."""
    table = reader.read(source, "lengths", ["year", "stratum", "tow", "length"], ["number", "survey"])
    if "survey" not in table and tows["survey"].nunique() > 1:
        raise bad_input(table.label, "header", "no column for 'survey', and the tows are of several")
    frame = pd.DataFrame({"survey": labels(table, "survey", tows["survey"].iloc[0]), "year": years(table)})
    frame = frame.assign(stratum=codes(table, "stratum"), tow=codes(table, "tow"))
    frame["length"] = table.numbers("length", rules.POSITIVE)
    frame["value"] = table.numbers("number", rules.NOT_NEGATIVE) if "number" in table else 1.0
    positive = tows[tows["number"] > 0]
    table.refuse_any(~among(frame, positive, TOW) & (frame["value"] > 0), "tow", "no such tow caught any")
    frame = frame[frame["value"] > 0].groupby([*TOW, "length"], as_index=False)["value"].sum()
    frame["value"] /= frame.groupby(TOW)["value"].transform("sum")
    measured = frame.merge(positive)
    if len(others := positive[~among(positive, frame, TOW)]):
        reader.notices.append(
            f"{len(others)} tows measured none of their fish, and take their stratum's lengths, or else their year's."
        )
        raised = measured.merge(design).eval("value = value * number * share / n")
        for keys in (STRATUM, YEAR):
            sums = raised.groupby([*keys, "length"])["value"].sum()
            shares = (sums / sums.groupby(keys).transform("sum")).reset_index()
            measured, others = pd.concat([measured, others.merge(shares)]), others[~among(others, shares, keys)]
        if len(lacking := others[YEAR].drop_duplicates()):
            reader.notices.append(f"These have no lengths at all: {listed(lacking.itertuples(index=False))}.")
    return measured.assign(value=measured["value"] * measured["number"])


def _screen(means: pd.DataFrame, least: float) -> pd.DataFrame:
    """Of each year's percentage of tows that caught any."""
    percent = 100 * means["positive_tows"] / means["tows"]
    table = percent.groupby("survey").agg(["mean", "std", "min", "median", "max"]).rename(columns={"std": "sd"})
    table["share_of_years"] = (percent >= 100 * least).groupby("survey").mean()
    return table.assign(passes=table["mean"] >= 100 * least).reset_index()
