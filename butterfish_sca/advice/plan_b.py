"""Plan B smooth: catch advice from the recent trend of the surveys, for when the model fails."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from butterfish_sca.config.edits import edited_stock
from butterfish_sca.config.run import open_run
from butterfish_sca.data import rules
from butterfish_sca.data.files import open_file
from butterfish_sca.data.table import read_table
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input, missing_extra, suggest
from butterfish_sca.results.fit import Study

RECENT = 3  # years, of the trend and of the catch
USUAL_WINDOW = 9.9  # the default span is this over the number of calendar years that the index covers


def _read_csv(path: str | Path, value: str, group: str) -> pd.DataFrame:
    """[years, groups]"""
    table = read_table(*open_file(path), ["year", value])
    names = table.names(group) if group in table else [value] * len(table)
    long = pd.DataFrame(
        {"year": table.years(names), "name": names, "value": table.numbers(value, rules.NOT_NEGATIVE.optional)}
    )
    return long.pivot(index="year", columns="name", values="value")


def plan_b(
    source: str | Path,
    *,
    catch: str | Path | None = None,
    surveys: Sequence[str] | None = None,
    first_year: int | None = None,
    span: float | None = None,
    last_year: int | None = None,
    years: int = 33,
) -> Study:
    """Each survey over its mean, averaged, smoothed by loess; the last three years' trend scales their mean catch.

    `source` is a run file or stock data. With `catch`, a CSV of year and catch, it is a CSV of survey, year and
    index. By default the surveys are those observed in the last three years. The loess takes the `years` calendar
    years up to `last_year`, which is by default the data's last, whether or not it has an index.
    """
    if catch is None:
        run = open_run(source)
        stock, _ = edited_stock(run)
        indices = pd.DataFrame(
            {s.name: s.index.total for s in stock.surveys if s.use or s.name in (surveys or ())}, index=stock.years
        )
        catches = pd.DataFrame(
            {f.name: f.catch.total + np.nan_to_num(f.discards.total) for f in stock.fleets}, index=stock.years
        )
        if predators := run.config.predation:
            catches = catches.drop(
                columns=[own.fleet for own in predators.each().values() if own.fleet], errors="ignore"
            )
    else:
        indices, catches = _read_csv(source, "index", "survey"), _read_csv(catch, "catch", "fleet")
    for name in surveys or ():
        if name not in indices:
            raise bad_input(source, "surveys", f"none is named '{name}'. {suggest(name, indices.columns)}")
    catches, last_year = catches.loc[:last_year], int(indices.index[-1]) if last_year is None else last_year
    indices, recent_years = indices.loc[first_year:last_year], last_year - np.arange(RECENT)
    current = indices.columns[indices.reindex(recent_years).notna().any()]
    relative = (indices / indices.mean())[list(surveys or current)].loc[last_year - years + 1 :].dropna(how="all")
    average, seen = relative.mean(axis=1).to_numpy(), relative.index.to_numpy()
    if len(seen) < 6 or not np.isfinite(average).all() or catches.empty:
        raise bad_input(
            source, "surveys", f"Plan B needs catches, and six or more years of an index, up to {last_year}"
        )
    span = USUAL_WINDOW / (seen[-1] - seen[0] + 1) if span is None else span
    smooth, error = _loess(source, seen, average, span)
    in_trend, warnings = np.isin(seen, recent_years) & (smooth > 0), []
    if in_trend.sum() < 2:
        cause = f"the trend needs a positive smoothed index in at least two of {spans(recent_years)}"
        raise bad_input(source, "surveys", f"{cause}. If the surveys end earlier, give the last year")
    if in_trend.sum() < RECENT:
        warnings.append(f"Of {spans(recent_years)}, the trend rests only on {spans(seen[in_trend])}.")
    multiplier = float(np.exp(np.polyfit(seen[in_trend] - last_year, np.log(smooth[in_trend]), 1)[0]))
    recent = catches.sum(axis=1, skipna=False).reindex(catches.index[-1] - np.arange(RECENT))
    if recent.isna().any():
        raise bad_input(catch or source, "catch", f"it is missing in {spans(recent.index[recent.isna()])}")
    summary = {
        "multiplier": multiplier,
        "mean_catch": float(recent.mean()),
        "catch_advice": multiplier * float(recent.mean()),
        "span": float(span),
        "surveys": list(relative.columns),
    }
    tables = {
        "plan_b": pd.DataFrame({"year": seen, "average_index": average, "smoothed": smooth, "smoothed_se": error}),
        "plan_b_indices": relative.rename_axis(index="year", columns="survey")
        .stack()
        .dropna()
        .rename("relative_index")
        .reset_index(),
    }
    return Study("plan_b", tables, {"plan_b": summary}, warnings)


def _loess(source: str | Path, years: np.ndarray, values: np.ndarray, span: float) -> tuple[np.ndarray, np.ndarray]:
    try:
        from skmisc.loess import loess
    except ImportError:
        raise missing_extra("Plan B smooth", "planb") from None
    if not 4 <= span * len(years) < np.inf:
        raise bad_input(source, "span", f"{span:g} of {len(years)} years leaves fewer than 4 points in a window")
    try:
        model = loess(years.astype(float), values, span=span)
        model.fit()
        predicted = model.predict(years.astype(float), stderror=True)
    except ValueError as error:
        raise bad_input(source, "span", f"loess fails with a span of {span:g} ({error})") from None
    return np.array(predicted.values), np.array(predicted.stderr)
