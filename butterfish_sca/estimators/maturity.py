"""Maturity by logistic regression: the share mature is 1 / (1 + exp(−slope·(x − x₅₀))), for x length or age."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from butterfish_sca.data import rules
from butterfish_sca.data.limits import MAX_AGES, MAX_YEARS
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input
from butterfish_sca.estimators.growth import Fitted, UnfitError, by_group, fish_of, read_fish
from butterfish_sca.estimators.logit import fit_logit
from butterfish_sca.estimators.options import check_options
from butterfish_sca.estimators.raw import Columns, Raw, Reader, wide, years
from butterfish_sca.results.fit import Study

_WORDS = {"1": 1.0, "yes": 1.0, "true": 1.0, "mature": 1.0, "0": 0.0, "no": 0.0, "false": 0.0, "immature": 0.0}
_WORDS |= {"1.0": 1.0, "0.0": 0.0}
_HALF = {"length": "l50", "age": "a50"}


def maturity(
    fish: Raw,
    *,
    by: str | None = None,
    first_age: int | None = None,
    plus_group: int | None = None,
    min_fish: int = 50,
    columns: Columns = None,
) -> Study:
    """L50 and A50 from a table of mature (1 or 0) and length or age; and with year and age, an ogive for each year.

    A year with fewer than `min_fish`, or whose fish give no curve, takes the ogive of all years.
    """
    (reader, table), warnings = read_fish(fish, columns, by, ["mature"], ["length", "age", "year"]), list[str]()
    if not (measures := [name for name in _HALF if name in table]):
        raise bad_input(table.label, "header", "no column for 'length' or 'age'")
    mature = np.array([_WORDS.get(word, np.nan) for word in table.words("mature", list(_WORDS), "")])
    fits, shares, tables, summary = [], [], {}, dict[str, float]()
    for measure in measures:
        values = {"mature": mature, measure: table.numbers(measure, rules.NOT_NEGATIVE.optional)}
        frame = fish_of(reader, table, by, values)
        try:
            _logistic(frame, measure)
        except UnfitError as error:
            warnings.append(f"There is no {_HALF[measure].upper()}: {error}.")
            continue
        fits.append(
            pd.DataFrame(by_group(table, frame, by, partial(_logistic, measure=measure), warnings)).assign(of=measure)
        )
        pooled = fits[-1].iloc[0]
        summary |= {_HALF[measure]: pooled["half"], f"{_HALF[measure]}_se": pooled["half_se"]}
        bins = frame[measure] if frame[measure].nunique() <= 60 else pd.cut(frame[measure], 30)
        seen = frame.groupby(bins.rename("bin"), observed=True).agg(
            x=(measure, "mean"), n=("mature", "size"), share=("mature", "mean")
        )
        shares.append(seen.assign(of=measure))
        if measure == "age" and "year" in table:
            first = int(frame["age"].min()) if first_age is None else first_age
            oldest = int(frame["age"].max()) if plus_group is None else plus_group
            check_options(
                first_age=(first, rules.whole(0, MAX_AGES)), plus_group=(oldest, rules.whole(first, MAX_AGES))
            )
            if np.ptp(dates := years(table)) >= MAX_YEARS:
                raise bad_input(table.label, "column 'year'", f"over the limit of {MAX_YEARS} years")
            tables = _by_year(frame.assign(year=dates[frame.index]), np.arange(first, oldest + 1), min_fish, reader)
        elif measure == "age":
            ages = np.arange(int(frame["age"].min()), int(frame["age"].max()) + 1)
            tables = {
                "maturity_at_age": pd.DataFrame(
                    {"age": ages, "maturity": expit(pooled["slope"] * (ages - pooled["half"]))}
                )
            }
    if not fits:
        raise bad_input(table.label, "", " ".join(warnings))
    together = pd.concat(fits, ignore_index=True)
    main = {"maturity_fits": together[["of", *together.columns.drop("of")]]}
    observed = {"maturity_observed": pd.concat(shares, ignore_index=True)[["of", "x", "n", "share"]]}
    return Study("maturity", main | tables | observed, {"maturity": summary}, warnings, reader.finish())


def _logistic(fish: pd.DataFrame, measure: str) -> Fitted:
    mature, immature = (fish[measure][fish["mature"] == side] for side in (1, 0))
    if fish.empty:
        raise UnfitError(f"no fish has both its {measure} and its maturity")
    if not (mature.min() < immature.max() and immature.min() < mature.max()):
        raise UnfitError(f"mature and immature fish don't overlap in {measure}, so the curve's slope is unknown")
    counts = fish.groupby(measure)["mature"].agg(["size", "sum"])
    found = fit_logit(counts.index.to_numpy(), np.column_stack([counts["size"] - counts["sum"], counts["sum"]]))
    intercept, slope = found.coefficients.ravel()
    if slope <= 0:
        raise UnfitError(f"maturity does not rise with {measure}")
    change = found.spread * np.array([-1 / slope, intercept / slope**2])
    return {
        "half": found.centre - found.spread * intercept / slope,
        "half_se": np.sqrt(change @ found.covariance @ change),
        "slope": slope / found.spread,
        "slope_se": np.sqrt(found.covariance[1, 1]) / found.spread,
    }


def _by_year(fish: pd.DataFrame, ages: np.ndarray, least: int, reader: Reader) -> dict[str, pd.DataFrame]:
    pooled, samples, rows = _logistic(fish, "age"), dict(iter(fish.groupby("year"))), []
    for year in range(fish["year"].min(), fish["year"].max() + 1):
        own = samples.get(year, fish[:0])
        try:
            found = _logistic(own, "age") if len(own) >= least else None
        except UnfitError:
            found = None
        rows.append({"year": year, "n": len(own), **(found or pooled), "is_pooled": found is None})
    fits = pd.DataFrame(rows)
    if fits["is_pooled"].any():
        lacking = spans(fits["year"][fits["is_pooled"]])
        reader.notices.append(f"{lacking} have fewer than {least} fish, or no curve, and take the ogive of all years.")

    def ogive(row: pd.Series) -> pd.Series:
        """The plus group is the mean over the ages of all years' fish in it."""
        older = fish["age"][fish["age"] >= ages[-1]].value_counts(normalize=True)
        shares = pd.Series(expit(row["slope"] * (ages - row["half"])), ages)
        if len(older):
            shares.iloc[-1] = older @ expit(row["slope"] * (older.index.to_numpy() - row["half"]))
        return shares

    ogives = fits.set_index("year")[["slope", "half"]].apply(ogive, axis=1)
    return {"maturity": wide(ogives.stack(), "age"), "maturity_by_year": fits}
