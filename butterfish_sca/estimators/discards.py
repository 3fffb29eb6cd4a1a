"""Discards from observed trips, by the combined ratio of discarded to all kept (Wigley and others, 2007).

In a stratum whose quarters q have N trips, of which n were observed with discards d and kept weight k:

    R = Σ N·mean(d) / Σ N·mean(k)
    var(R) = Σ N²·(1 − n/N)·var(d − R·k)/n / (Σ N·mean(k))²

The stratum's discards are R times the weight that all its trips kept. Without quarters the sums have one term.

`observed` has a row for each observed trip. `totals` has all trips' totals, with a row for each stratum and quarter.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from butterfish_sca.data.tables.cell_types import AMOUNT, CODE, PART_OF_YEAR, YEAR, place_in_year
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.tables.table import Table
from butterfish_sca.data.text import listed, spans
from butterfish_sca.errors import bad_input
from butterfish_sca.estimators.raw import ALL, Columns, Raw, Reader, among, gaps, parts_of_year, suspected_codes
from butterfish_sca.results.fit import Study

YEAR_STRATUM = ["year", "stratum"]
_SHARED_COLUMNS = {"year": YEAR, "stratum": CODE, "kept_all": AMOUNT}
TRIPS = Schema({**_SHARED_COLUMNS, "discarded": AMOUNT}, {"quarter": PART_OF_YEAR})
FLEETS = Schema({**_SHARED_COLUMNS, "trips": AMOUNT}, {"quarter": PART_OF_YEAR})
LANDINGS = Schema({"year": YEAR, "landings": AMOUNT})

OWN_TRIPS = "its own trips"  # the basis of a ratio that needs no remark
# Observers' weights are estimates, so they may exceed those of all trips by this factor; a judgement.
MOST_OBSERVED_OVER_ALL = 1.2

YearStratum = tuple[int, str]


class DiscardRatio(NamedTuple):
    """The weight discarded over the weight kept."""

    value: float
    variance: float
    basis: str  # in words: the trips that it rests on


def discards(
    trips: Raw, fleets: Raw, *, landings: Raw | None = None, fleet: str = "fishery", columns: Columns = None
) -> Study:
    """Yearly discards with their CV; and with `landings` (year, landings), the total catch with its CV.

    `trips` has a row for each observed trip: year, stratum, discarded, kept_all. `fleets` has all trips' totals:
    year, stratum, kept_all, trips. Both may have a quarter. `fleet` names the result, as a data folder needs.

    `columns` gives your own names for any columns, as {"discarded": "DISC_KG"}.
    """
    reader = Reader(columns, [TRIPS, FLEETS, LANDINGS])
    trip_table = reader.read(trips, "trips", TRIPS)
    fleet_table = reader.read(fleets, "fleets", FLEETS)
    observed, totals = _observed_and_totals(reader, trip_table, fleet_table)
    landed = None if landings is None else _landings(reader, landings, set(totals["year"]))
    notices = reader.finish()

    observed_trips = _ObservedTrips(observed, totals["quarter"])
    by_stratum = pd.DataFrame([observed_trips.raised(key, rows) for key, rows in totals.groupby(YEAR_STRATUM)])
    total = by_stratum.groupby("year")["discards"].sum()
    # Strata that borrow the same trips share their error, which adds before it is squared.
    variance_by_sample = by_stratum.groupby(["year", "sample"])["se"].sum(min_count=1) ** 2
    se = np.sqrt(variance_by_sample.groupby("year").sum(min_count=1))

    tables = {
        "discards": _for_a_folder(fleet, "discards", total, se),
        "discards_by_stratum": by_stratum.drop(columns="sample").assign(cv=by_stratum["se"] / by_stratum["discards"]),
    }
    if landed is not None:
        tables["catch"] = _for_a_folder(fleet, "catch", total + landed, se)
        notices.append("The catch's CV takes the landings as exact.")
    notices += _notices(by_stratum)
    warnings = suspected_codes(trip_table, ["discarded", "kept_all"])
    warnings += _warnings_of_units(observed, totals)
    warnings += _warnings_of_thin_years(by_stratum, total, se, set(observed["year"]))
    n_borrowed = int(by_stratum["borrowed"].sum())
    summary = {"mean": total.mean(), "observed_trips": len(observed), "borrowed_strata": n_borrowed}
    return Study("discards", tables, {"discards": summary}, warnings, notices)


def combined_ratio(samples: list[pd.DataFrame], all_trips: np.ndarray | None) -> tuple[float, float]:
    """The ratio R and its variance, from each quarter's observed trips and its count of `all_trips`, [quarters].

    Without `all_trips`, one sample stands for other trips than its own, and so has no finite-population correction.
    """
    n_observed = np.array([len(sample) for sample in samples])
    if all_trips is None:
        weights = np.ones(1)
        share_unobserved = np.ones(1)
    else:
        weights = all_trips
        share_unobserved = 1 - n_observed / all_trips
    discarded = weights @ [sample["discarded"].mean() for sample in samples]
    kept = weights @ [sample["kept_all"].mean() for sample in samples]
    ratio = discarded / kept
    residual_variance = np.array([(sample["discarded"] - ratio * sample["kept_all"]).var() for sample in samples])
    variance = weights**2 @ (share_unobserved * residual_variance / n_observed) / kept**2
    return float(ratio), float(variance)


class _ObservedTrips:
    """All observed trips, from which each stratum takes or borrows its ratio."""

    def __init__(self, observed: pd.DataFrame, quarters: Iterable[str]) -> None:
        self.observed = observed
        self.place_of_quarter = _places_in_year(quarters)
        self.by_stratum: dict[YearStratum, pd.DataFrame] = dict(iter(observed.groupby(YEAR_STRATUM)))
        self.with_a_ratio = [key for key, trips in self.by_stratum.items() if trips["kept_all"].any()]
        self._lent: dict[tuple[YearStratum, ...], DiscardRatio] = {}  # by the strata that lend it

    def raised(self, key: YearStratum, totals: pd.DataFrame) -> dict[str, Any]:
        """One stratum's row of results, from its rows of `totals`. The row's `sample` names the trips behind it."""
        year, stratum = key
        trips = self.by_stratum.get(key)
        kept = totals["kept_all"].sum()
        n_trips = totals["trips"].sum()
        row: dict[str, Any] = {
            "year": year,
            "stratum": stratum,
            "kept_all": kept,
            "trips": n_trips,
            "observed_trips": 0 if trips is None else len(trips),
            "ratio": np.nan,
            "discards": 0.0,
            "se": 0.0,
            "basis": "no kept weight, and so have no discards",
            "borrowed": False,
            "sample": str((key,)),
        }
        can_use_its_ratio = kept > 0 and key in self.with_a_ratio
        if trips is not None and trips["discarded"].any() and not can_use_its_ratio:
            # With a kept weight of 1 on each trip, the ratio is the mean discards a trip.
            per_trip, variance = combined_ratio([trips.assign(kept_all=1.0)], np.array([n_trips]))
            se = np.sqrt(variance) if len(trips) > 1 else per_trip
            row.update(discards=n_trips * per_trip, se=n_trips * se, basis="discards a trip, as nothing was kept")
            return row
        if kept == 0:
            return row

        if can_use_its_ratio:
            ratio = self._own_ratio(key, totals)
        else:
            ratio, lenders = self._borrowed_ratio(key)
            row.update(borrowed=True, sample=str(lenders))
        row.update(ratio=ratio.value, discards=kept * ratio.value, se=kept * np.sqrt(ratio.variance), basis=ratio.basis)
        return row

    def _own_ratio(self, key: YearStratum, totals: pd.DataFrame) -> DiscardRatio:
        """A stratum's ratio from its own trips. A quarter needs two for a variance, or else it joins another."""
        trips = self.by_stratum[key]
        fished = totals[totals["trips"] > 0]
        n_observed = trips["quarter"].value_counts().reindex(fished["quarter"], fill_value=0).to_numpy()
        well_observed = fished["quarter"][n_observed > 1].tolist()
        if well_observed:
            joined_to = {quarter: self._nearest_quarter(quarter, well_observed) for quarter in fished["quarter"]}
            samples = [trips[trips["quarter"].map(joined_to) == quarter] for quarter in well_observed]
            all_trips = fished["trips"].groupby(fished["quarter"].map(joined_to)).sum()[well_observed].to_numpy()
            value, variance = combined_ratio(samples, all_trips)
            are_joined = len(well_observed) < len(fished)
            basis = "quarters joined to the nearest with two observed trips" if are_joined else OWN_TRIPS
            return DiscardRatio(value, variance, basis)

        value, variance = combined_ratio([trips], np.array([totals["trips"].sum()]))
        if len(trips) > 1:
            return DiscardRatio(value, variance, "their trips without quarters, as none has two")
        _, stratum = key
        return DiscardRatio(
            value, self._variance_of_one_trip(stratum), "one trip, with the variance between other trips"
        )

    def _nearest_quarter(self, quarter: str, candidates: list[str]) -> str:
        """The candidate that is nearest in time, within the year. Of two that are as near, it is the earlier."""
        place_of = self.place_of_quarter
        return min(candidates, key=lambda other: (abs(place_of[other] - place_of[quarter]), place_of[other]))

    def _variance_of_one_trip(self, stratum: str) -> float:
        """The variance of a ratio from one trip, by the trips of that stratum in any year, or else of any stratum."""
        trips = self.observed[self.observed["stratum"] == stratum]
        if len(trips) < 2 or not trips["kept_all"].any():
            trips = self.observed
        _, variance = combined_ratio([trips], None)
        return len(trips) * variance

    def _borrowed_ratio(self, key: YearStratum) -> tuple[DiscardRatio, tuple[YearStratum, ...]]:
        """A borrowed ratio, and its lenders: that stratum's nearest observed years, or else all strata's."""
        year, stratum = key
        candidates = [(other_year, other) for other_year, other in self.with_a_ratio if other == stratum]
        whose = "that stratum's nearest trips"
        if not candidates:
            candidates = self.with_a_ratio
            whose = "the trips in all strata"
        distance = min(abs(other_year - year) for other_year, _ in candidates)
        lenders = tuple((other_year, other) for other_year, other in candidates if abs(other_year - year) == distance)

        if lenders not in self._lent:
            trips = pd.concat([self.by_stratum[lender] for lender in lenders])
            value, variance = combined_ratio([trips], None)
            if len(trips) == 1:
                variance = self._variance_of_one_trip(stratum)
            self._lent[lenders] = DiscardRatio(value, variance, basis="")
        basis = f"{whose} of {spans(lender_year for lender_year, _ in lenders)}"
        return self._lent[lenders]._replace(basis=basis), lenders


def _tell_their_order(quarters: set[str]) -> bool:
    """Whether the quarters' names give each its own place in the year."""
    places = [place_in_year(name) for name in quarters]
    return not np.isnan(places).any() and len(set(places)) == len(quarters)


def _places_in_year(quarters: Iterable[str]) -> dict[str, float]:
    """Each quarter's place in the year, by its name; or if the names don't tell, by the alphabet."""
    names = set(quarters)
    if _tell_their_order(names):
        return {name: place_in_year(name) for name in names}
    return {name: place for place, name in enumerate(sorted(names))}


# Reading


def _observed_and_totals(reader: Reader, trip_table: Table, fleet_table: Table) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The observed trips and all trips' totals, checked against each other. Both get a column of quarters."""
    trips_have_quarters = "quarter" in trip_table
    fleets_have_quarters = "quarter" in fleet_table
    if fleets_have_quarters and not trips_have_quarters:
        reader.notices.append("The trips have no quarter, so the fleets' quarters are added up.")
    if trips_have_quarters and not fleets_have_quarters:
        reader.notices.append("The fleets have no quarter, so the trips' quarters are not used.")

    totals = pd.DataFrame({column: fleet_table[column] for column in FLEETS.required})
    totals["quarter"] = parts_of_year(fleet_table, "quarter")
    observed = pd.DataFrame({column: trip_table[column] for column in TRIPS.required})
    observed["stratum"] = trip_table.matching("stratum", totals["stratum"], refusal=None)
    observed["quarter"] = parts_of_year(trip_table, "quarter", like=totals["quarter"]) if fleets_have_quarters else ALL
    if trips_have_quarters and fleets_have_quarters and not _tell_their_order(set(totals["quarter"])):
        fleet_table.note("the quarters' names don't tell their order, so they are taken in that of the alphabet.")

    fleet_table.refuse_repeats("stratum", totals[[*YEAR_STRATUM, "quarter"]].itertuples(index=False))
    keys = [*YEAR_STRATUM, "quarter"] if trips_have_quarters else YEAR_STRATUM
    cause = f"{fleet_table.name} has no row for its {', '.join(keys)}"
    trip_table.refuse_any(~among(observed, totals, keys), "stratum", cause)
    counts = observed.groupby(keys).size().rename("n").reset_index()
    n_observed = totals[keys].merge(counts, how="left")["n"]  # for each row of the totals
    n_trips = totals.groupby(keys)["trips"].transform("sum")
    fleet_table.refuse_any(n_observed > n_trips, "trips", "fewer than were observed")
    if not (observed["kept_all"] > 0).any():
        raise bad_input(trip_table.label, "column 'kept_all'", "no trip kept anything, so there is no ratio")
    return observed, totals


def _landings(reader: Reader, source: Raw, fished_years: set[int]) -> pd.Series:
    """The landings in each of the years that the fleets' table has."""
    table = reader.read(source, "landings", LANDINGS)
    landed = pd.Series(table["landings"], table.years())
    lacking_years = fished_years - set(landed.index)
    if lacking_years:
        raise bad_input(table.label, "column 'year'", f"no row for {spans(lacking_years)}")
    other_years = set(landed.index) - fished_years
    if other_years:
        reader.notices.append(
            f"The landings of {spans(other_years)} have no discards, and are not in the catch's table."
        )
    return landed[sorted(fished_years)]


# Results


def _for_a_folder(fleet: str, name: str, total: pd.Series, se: pd.Series) -> pd.DataFrame:
    """A data folder's table of the catch or the discards, from their totals and standard errors by year."""
    cv = (se / total).where(se > 0)
    table = pd.DataFrame({name: total, "cv": cv}).rename_axis("year").reset_index()
    return table.assign(fleet=fleet)[["fleet", "year", name, "cv"]]


def _notices(by_stratum: pd.DataFrame) -> list[str]:
    """Notices of the strata that don't rest simply on their own trips, and of the years that are missing."""
    notices = []
    unusual = by_stratum[by_stratum["basis"] != OWN_TRIPS]
    if len(unusual):
        without_years = unusual["basis"].str.partition(" of ")[0]
        for basis, strata in unusual.groupby(without_years):
            notices.append(f"These strata rest on {basis}: {listed(strata[YEAR_STRATUM].itertuples(index=False))}.")
    missing_years = gaps(by_stratum["year"])
    if missing_years:
        notices.append(f"The tables have nothing of {missing_years}.")
    return notices


def _warnings_of_units(observed: pd.DataFrame, totals: pd.DataFrame) -> list[str]:
    """A warning if the observed trips of any stratum kept clearly more than all its trips."""
    kept_by_observed = observed.groupby(YEAR_STRATUM)["kept_all"].sum()
    kept_by_all = totals.groupby(YEAR_STRATUM)["kept_all"].sum().reindex(kept_by_observed.index)
    strata = kept_by_observed.index[kept_by_observed > MOST_OBSERVED_OVER_ALL * kept_by_all]
    if not len(strata):
        return []
    return [f"The observed trips kept more than all trips did. Check the units: {listed(strata)}."]


def _warnings_of_thin_years(
    by_stratum: pd.DataFrame, total: pd.Series, se: pd.Series, observed_years: set[int]
) -> list[str]:
    """Warnings of years whose discards rest on borrowed ratios, or have no sampling error."""
    warnings = []
    unobserved_years = set(total.index) - observed_years
    if unobserved_years:
        warnings.append(f"No trip was observed in {spans(unobserved_years)}, so all ratios there are borrowed.")
    borrowed = by_stratum[by_stratum["borrowed"]].groupby("year")["discards"].sum()
    share_borrowed = borrowed.reindex(total.index, fill_value=0) / total
    mostly_borrowed = set(total.index[share_borrowed > 0.5]) - unobserved_years
    if mostly_borrowed:
        warnings.append(
            f"In {spans(mostly_borrowed)}, most discards rest on borrowed ratios. The CV leaves out that bias."
        )
    without_error = se.index[~(se > 0)]
    if len(without_error):
        warnings.append(
            f"The trips of {spans(without_error)} show no sampling error, so the CV is blank. A fit needs one."
        )
    return warnings
