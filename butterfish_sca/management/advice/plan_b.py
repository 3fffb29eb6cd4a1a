"""Plan B smooth: catch advice from the recent trend of the surveys, for when the model fails.

Tables of indices are [years, surveys], and of catches [years, fleets]. NaN is a year without a value.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from butterfish_sca.config.edits import edited_stock
from butterfish_sca.config.run import open_run
from butterfish_sca.data.files import open_file
from butterfish_sca.data.stock import was_surveyed
from butterfish_sca.data.tables.cell_types import AMOUNT, NAME, YEAR
from butterfish_sca.data.tables.read import read_table
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input, missing_extra, suggest
from butterfish_sca.results.fit import Study

# These are the NEFSC package PlanBsmooth's.
RECENT = 3  # years, of the trend and of the catch
USUAL_WINDOW = 9.9  # the default span is this over the number of calendar years that the index covers

FEWEST_YEARS = 6  # of the average index
FEWEST_IN_WINDOW = 4  # points: a local parabola through fewer has no error


def plan_b(
    source: str | Path,
    *,
    catch: str | Path | None = None,
    surveys: Sequence[str] | None = None,
    first_year: int | None = None,
    span: float | None = None,
    last_year: int | None = None,
    years: int = 33,
    standardise: bool = True,
    complete_years: bool = False,
    autumn_surveys: Sequence[str] | None = None,
    keep_zeros: bool = False,
) -> Study:
    """Each survey over its mean, averaged, smoothed by loess; the last three years' trend scales their mean catch.

    `source` is a run file or stock data. With `catch`, a CSV of year and catch, it is a CSV of survey, year and
    index. By default the surveys are those observed in the last three years. The loess takes the `years` calendar
    years up to `last_year`, which is by default the data's last, whether or not it has an index.

    Without `standardise`, the surveys are averaged as they are. With `complete_years`, a year that lacks any survey is
    left out. `autumn_surveys` are moved on a year, to pair with the next spring's. An index of 0 is a year without a
    survey, as in a fit; with `keep_zeros` it is a survey that caught nothing.

    `surveys` names those to use, and `first_year` leaves out earlier years. `span` is the loess's, by default 9.9 over
    the number of years covered.
    """
    surveys = _names(surveys)
    autumn_surveys = _names(autumn_surveys)
    if catch is None:
        indices, catches, notices = _stock_data(source, surveys)
    else:
        indices, of_indices = _read_csv(source, "index", "survey")
        catches, of_catches = _read_csv(catch, "catch", "fleet")
        notices = of_indices + of_catches
    for name in [*surveys, *autumn_surveys]:
        if name not in indices:
            raise bad_input(source, "surveys", f"none is named '{name}'. {suggest(name, indices.columns)}")

    if not keep_zeros:
        notices += _notices_of_zeros(indices[surveys] if surveys else indices)
        indices = indices.where(was_surveyed(indices.to_numpy()))
    if last_year is None:
        all_are_moved = set(surveys or indices.columns) <= set(autumn_surveys)
        last_year = int(indices.index[-1]) + (1 if all_are_moved else 0)
    indices = _moved_on_a_year(indices, autumn_surveys)
    for name in autumn_surveys:
        if indices[name].loc[last_year + 1 :].notna().any():
            notices.append(f"{name}, once moved on a year, goes past {last_year}. Its later values are left out.")
    indices = indices.loc[first_year:last_year]

    recent_years = np.arange(last_year - RECENT + 1, last_year + 1)
    if not surveys:
        is_current = indices.reindex(recent_years).notna().any()
        surveys = list(indices.columns[is_current])
        if not is_current.all():
            ended = ", ".join(indices.columns[~is_current])
            notices.append(f"These have no index in {spans(recent_years)}, and are left out: {ended}.")
    indices = indices[surveys]
    warnings = _warnings_of_gaps(indices.reindex(recent_years), complete_years)

    if standardise:
        indices = indices / indices.mean()
    indices = indices.loc[last_year - years + 1 :].dropna(how="any" if complete_years else "all")
    average = indices.mean(axis=1)
    catches = catches.loc[:last_year]
    if len(average) < FEWEST_YEARS or not np.isfinite(average).all() or catches.empty:
        cause = f"Plan B needs catches, and six or more years of an index, up to {last_year}"
        raise bad_input(source, "surveys", cause)

    if span is None:
        span = USUAL_WINDOW / (average.index[-1] - average.index[0] + 1)
    smooth = _loess(source, average, span)
    trend = _last_of_the_smooth(source, smooth, recent_years)
    if len(trend) < RECENT:
        warnings.insert(0, f"Of {spans(recent_years)}, the trend rests only on {spans(trend['year'])}.")
    slope, _ = np.polyfit(trend["year"] - last_year, np.log(trend["smoothed"]), 1)
    multiplier = float(np.exp(slope))
    recent_catch = _recent_catch(catch or source, catches)
    if recent_catch.index[-1] < last_year - 1:  # a spring survey is often a year ahead of the catch
        warnings.append(f"The catches end in {recent_catch.index[-1]}, and the trend only in {last_year}.")

    basis = [
        f"Surveys: {', '.join(surveys)}, {'each over its mean' if standardise else 'not standardised'}.",
        f"A year that lacks a survey is {'left out' if complete_years else 'averaged over the others'}.",
        f"An index of 0 is {'a survey that caught nothing' if keep_zeros else 'a year without a survey'}.",
        f"Moved on a year: {', '.join(autumn_surveys) or 'no survey'}.",
        f"The trend is that of {spans(trend['year'])}, and the catch the mean of {spans(recent_catch.index)}.",
    ]
    summary = {
        "multiplier": multiplier,
        "mean_catch": float(recent_catch.mean()),
        "catch_advice": multiplier * float(recent_catch.mean()),
        "span": float(span),
        "surveys": surveys,
    }
    by_survey = indices.rename_axis(index="year", columns="survey").stack().dropna()
    tables = {"plan_b": smooth, "plan_b_indices": by_survey.rename("relative_index").reset_index()}
    return Study("plan_b", tables, {"plan_b": summary, "advice_basis": "\n".join(basis)}, warnings, notices)


def _names(given: Sequence[str] | None) -> list[str]:
    """One name, which is what R makes of a vector of one, is a list of one."""
    if isinstance(given, str):
        return [given]
    return list(dict.fromkeys(given or ()))


def _stock_data(source: str | Path, named_surveys: Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The indices, the fleets' landings plus dead discards, and the notices of reading them."""
    run = open_run(source)
    stock, _ = edited_stock(run)
    predators = run.config.predation.by_predator().values() if run.config.predation else ()
    predator_fleets = {predator.fleet for predator in predators}
    indices = {
        survey.name: survey.index.total for survey in stock.surveys if survey.use or survey.name in named_surveys
    }
    catches = {
        fleet.name: fleet.catch.total + np.nan_to_num(fleet.discards.total)
        for fleet in stock.fleets
        if fleet.name not in predator_fleets
    }
    return pd.DataFrame(indices, index=stock.years), pd.DataFrame(catches, index=stock.years), list(run.files.notices)


def _read_csv(path: str | Path, value: str, group: str) -> tuple[pd.DataFrame, list[str]]:
    """[years, groups], and the notices of reading it."""
    schema = Schema({"year": YEAR, value: AMOUNT.optional}, {group: NAME}, has_spare_columns=True)
    table = read_table(*open_file(path), schema)
    names = table[group] if group in table else [value] * len(table)
    long = pd.DataFrame({"year": table.years(names), "name": names, "value": table[value]})
    return long.pivot(index="year", columns="name", values="value"), table.files.notices


def _notices_of_zeros(indices: pd.DataFrame) -> list[str]:
    notices = []
    for name in indices:
        zero_years = indices.index[indices[name] == 0]
        if len(zero_years):
            notices.append(
                f"{name}: an index of 0 is taken as a year without a survey ({spans(zero_years)}). "
                "If the survey ran and caught nothing, use --keep-zeros."
            )
    return notices


def _moved_on_a_year(indices: pd.DataFrame, autumn_surveys: Sequence[str]) -> pd.DataFrame:
    if not autumn_surveys:
        return indices
    every_year = range(indices.index[0], indices.index[-1] + 2)
    moved = indices.reindex(every_year)
    for name in autumn_surveys:
        moved[name] = moved[name].shift(1)
    return moved


def _warnings_of_gaps(recent_indices: pd.DataFrame, complete_years: bool) -> list[str]:
    """When a survey drops out of the average, the average moves although the stock hasn't."""
    if len(recent_indices.columns) == 1:
        return []
    consequence = (
        "Those years are left out."
        if complete_years
        else "The average there is of the other surveys, which can make a false trend. "
        "See --complete-years and --survey."
    )
    warnings = []
    for name in recent_indices:
        missing_years = recent_indices.index[recent_indices[name].isna()]
        if len(missing_years):
            warnings.append(f"The survey {name} is missing in {spans(missing_years)}. {consequence}")
    return warnings


def _loess(source: str | Path, average: pd.Series, span: float) -> pd.DataFrame:
    """By year: the average index, its smooth, and the smooth's standard error."""
    try:
        from skmisc.loess import loess
    except ImportError:
        raise missing_extra("Plan B smooth", "planb") from None
    years = average.index.to_numpy()
    if not FEWEST_IN_WINDOW <= span * len(years) < np.inf:
        cause = f"{span:g} of {len(years)} years leaves fewer than {FEWEST_IN_WINDOW} points in a window"
        raise bad_input(source, "span", cause)
    try:
        model = loess(years.astype(float), average.to_numpy(), span=span)
        model.fit()
        predicted = model.predict(years.astype(float), stderror=True)
    except ValueError as error:
        raise bad_input(source, "span", f"loess fails with a span of {span:g} ({error})") from None
    return pd.DataFrame(
        {
            "year": years,
            "average_index": average.to_numpy(),
            "smoothed": np.array(predicted.values),
            "smoothed_se": np.array(predicted.stderr),
        }
    )


def _last_of_the_smooth(source: str | Path, smooth: pd.DataFrame, recent_years: np.ndarray) -> pd.DataFrame:
    """The rows that the trend is fitted to."""
    rows = smooth[smooth["year"].isin(recent_years) & (smooth["smoothed"] > 0)]
    if len(rows) < 2:
        cause = f"the trend needs a positive smoothed index in at least two of {spans(recent_years)}"
        raise bad_input(source, "surveys", f"{cause}. If the surveys end earlier, give the last year")
    return rows


def _recent_catch(source: str | Path, catches: pd.DataFrame) -> pd.Series:
    """All fleets' catch in each of the last three years."""
    last_year = catches.index[-1]
    recent = catches.sum(axis=1, skipna=False).reindex(range(last_year - RECENT + 1, last_year + 1))
    if recent.isna().any():
        raise bad_input(source, "catch", f"it is missing in {spans(recent.index[recent.isna()])}")
    return recent
