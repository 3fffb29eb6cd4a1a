"""Discards from observed trips, by the combined ratio of discarded to all kept (Wigley and others, 2007).

In a stratum whose quarters q have N trips, of which n were observed with discards d and kept weight k:

    R = Σ N·mean(d) / Σ N·mean(k)
    var(R) = Σ N²·(1 − n/N)·var(d − R·k)/n / (Σ N·mean(k))²

The stratum's discards are R times the weight that all its trips kept. Without quarters the sums have one term.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from butterfish_sca.data.tables.cell_types import (
    AMOUNT,
    CODE,
    PART_OF_YEAR,
    YEAR,
    place_in_year,
)
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.tables.table import Table
from butterfish_sca.data.text import listed, spans
from butterfish_sca.errors import bad_input
from butterfish_sca.estimators.raw import ALL, Columns, Raw, Reader, among, gaps, parts_of_year, suspected_codes
from butterfish_sca.results.fit import Study

KEYS = ["year", "stratum"]
_OF_A_STRATUM = {"year": YEAR, "stratum": CODE, "kept_all": AMOUNT}
TRIPS = Schema({**_OF_A_STRATUM, "discarded": AMOUNT}, {"quarter": PART_OF_YEAR})
FLEETS = Schema({**_OF_A_STRATUM, "trips": AMOUNT}, {"quarter": PART_OF_YEAR})
LANDINGS = Schema({"year": YEAR, "landings": AMOUNT})


class Ratio(NamedTuple):
    value: float
    variance: float
    basis: str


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
    observed, totals = _read(reader, trip_table, reader.read(fleets, "fleets", FLEETS))
    landed = None if landings is None else _landings(reader, landings, set(totals["year"]))
    notices, samples = reader.finish(), _Samples(observed, totals["quarter"])
    rows = [samples.raised(key, own) for key, own in totals.groupby(KEYS)]
    by_stratum = pd.DataFrame(rows)
    # Strata that borrow the same trips share their error, which adds before it is squared.
    errors = by_stratum.groupby(["year", "sample"])["se"].sum(min_count=1) ** 2
    total, se = by_stratum.groupby("year")["discards"].sum(), np.sqrt(errors.groupby("year").sum(min_count=1))
    borrowed = by_stratum[by_stratum["borrowed"]]
    share = borrowed.groupby("year")["discards"].sum().reindex(total.index, fill_value=0) / total
    tables = {
        "discards": _for_a_folder(fleet, "discards", total, se),
        "discards_by_stratum": by_stratum.drop(columns="sample").assign(cv=by_stratum["se"] / by_stratum["discards"]),
    }
    if landed is not None:
        tables["catch"] = _for_a_folder(fleet, "catch", total + landed, se)
        notices.append("The catch's CV takes the landings as exact.")
    unusual = by_stratum[by_stratum["basis"] != "its own trips"]
    for basis, own in unusual.groupby(unusual["basis"].str.partition(" of ")[0] if len(unusual) else "basis"):
        notices.append(f"These strata rest on {basis}: {listed(own[KEYS].itertuples(index=False))}.")
    warnings = suspected_codes(trip_table, ["discarded", "kept_all"])
    if missing := gaps(total.index):
        notices.append(f"The tables have nothing of {missing}.")
    kept = observed.groupby(KEYS)["kept_all"].sum()
    over = kept > 1.2 * totals.groupby(KEYS)["kept_all"].sum().reindex(kept.index)
    if over.any():
        warnings.append(
            f"The observed trips kept more than all trips did. Check the units: {listed(kept.index[over])}."
        )
    if unseen := set(total.index) - set(observed["year"]):
        warnings.append(f"No trip was observed in {spans(unseen)}, so all ratios there are borrowed.")
    if mostly := set(share.index[share > 0.5]) - unseen:
        warnings.append(f"In {spans(mostly)}, most discards rest on borrowed ratios. The CV leaves out that bias.")
    if exact := set(se.index[~(se > 0)]):
        warnings.append(f"The trips of {spans(exact)} show no sampling error, so the CV is blank. A fit needs one.")
    summary = {"mean": total.mean(), "observed_trips": len(observed), "borrowed_strata": len(borrowed)}
    return Study("discards", tables, {"discards": summary}, warnings, notices)


def _for_a_folder(fleet: str, name: str, total: pd.Series, se: pd.Series) -> pd.DataFrame:
    table = pd.DataFrame({name: total, "cv": (se / total).where(se > 0)}).rename_axis("year").reset_index()
    return table.assign(fleet=fleet)[["fleet", "year", name, "cv"]]


def _landings(reader: Reader, source: Raw, fished: set[int]) -> pd.Series:
    table = reader.read(source, "landings", LANDINGS)
    landed = pd.Series(table["landings"], table.years())
    if lacking := fished - set(landed.index):
        raise bad_input(table.label, "column 'year'", f"no row for {spans(lacking)}")
    if further := set(landed.index) - fished:
        reader.notices.append(f"The landings of {spans(further)} have no discards, and are not in the catch's table.")
    return landed[sorted(fished)]


def _read(reader: Reader, seen: Table, whole: Table) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The observed trips from `seen`, and all trips' totals from `whole`."""
    if "quarter" in whole and "quarter" not in seen:
        reader.notices.append("The trips have no quarter, so the fleets' quarters are added up.")
    if "quarter" in seen and "quarter" not in whole:
        reader.notices.append("The fleets have no quarter, so the trips' quarters are not used.")
    totals = pd.DataFrame({column: whole[column] for column in FLEETS.required})
    totals["quarter"] = parts_of_year(whole, "quarter")
    observed = pd.DataFrame({column: seen[column] for column in TRIPS.required})
    observed["stratum"] = seen.matching("stratum", totals["stratum"], refusal=None)
    observed["quarter"] = parts_of_year(seen, "quarter", like=totals["quarter"]) if "quarter" in whole else ALL
    if "quarter" in seen and "quarter" in whole and not _tell_their_order(set(totals["quarter"])):
        whole.note("the quarters' names don't tell their order, so they are taken in that of the alphabet.")
    whole.refuse_repeats("stratum", list(totals[[*KEYS, "quarter"]].itertuples(index=False)))
    keys = [*KEYS, "quarter"] if "quarter" in seen else KEYS
    seen.refuse_any(~among(observed, totals, keys), "stratum", f"{whole.name} has no row for its {', '.join(keys)}")
    counts = totals[keys].merge(observed.groupby(keys).size().rename("n").reset_index(), how="left")["n"]
    too_few = counts > totals.groupby(keys)["trips"].transform("sum")
    whole.refuse_any(too_few, "trips", "fewer than were observed")
    if not (observed["kept_all"] > 0).any():
        raise bad_input(seen.label, "column 'kept_all'", "no trip kept anything, so there is no ratio")
    return observed, totals


def _tell_their_order(quarters: set[str]) -> bool:
    places = [place_in_year(name) for name in quarters]
    return not np.isnan(places).any() and len(set(places)) == len(quarters)


def _places_in_year(quarters: Iterable[str]) -> dict[str, float]:
    """By their names; or if those don't tell, by the alphabet."""
    names = set(quarters)
    if _tell_their_order(names):
        return {name: place_in_year(name) for name in names}
    return {name: place for place, name in enumerate(sorted(names))}


class _Samples:
    def __init__(self, observed: pd.DataFrame, quarters: Iterable[str]) -> None:
        self.all = observed
        self.place_of = _places_in_year(quarters)
        self.own = dict(iter(observed.groupby(KEYS)))
        self.usable = [key for key, own in self.own.items() if own["kept_all"].any()]
        self.lent: dict[tuple[Any, ...], Ratio] = {}

    def raised(self, key: tuple[int, str], totals: pd.DataFrame) -> dict[str, Any]:
        kept, own = totals["kept_all"].sum(), self.own.get(key)
        row: dict[str, Any] = {"year": key[0], "stratum": key[1], "kept_all": kept, "trips": totals["trips"].sum()}
        row |= {"observed_trips": 0 if own is None else len(own), "ratio": np.nan, "discards": 0.0, "se": 0.0}
        row |= {"basis": "no kept weight, and so have no discards", "borrowed": False, "sample": str((key,))}
        if own is not None and own["discarded"].any() and not (kept and key in self.usable):
            mean, variance = combined_ratio([own.assign(kept_all=1.0)], np.array([row["trips"]]))
            se = np.sqrt(variance) if len(own) > 1 else mean
            basis = "discards a trip, as nothing was kept"
            return row | {"discards": row["trips"] * mean, "se": row["trips"] * se, "basis": basis}
        if not kept:
            return row
        if own is not None and key in self.usable:
            ratio = self._own(key, own, totals)
        else:
            ratio, lenders = self._borrowed(key)
            row |= {"borrowed": True, "sample": str(lenders)}
        raised = {"discards": kept * ratio.value, "se": kept * np.sqrt(ratio.variance)}
        return row | raised | {"ratio": ratio.value, "basis": ratio.basis}

    def _own(self, key: tuple[int, str], own: pd.DataFrame, totals: pd.DataFrame) -> Ratio:
        fished = totals[totals["trips"] > 0]
        n_observed = own["quarter"].value_counts().reindex(fished["quarter"], fill_value=0).to_numpy()
        lenders = fished["quarter"][n_observed > 1].tolist()
        if lenders:
            joins = {quarter: self._nearest(quarter, lenders) for quarter in fished["quarter"]}
            samples = [own[own["quarter"].map(joins) == lender] for lender in lenders]
            all_trips = fished["trips"].groupby(fished["quarter"].map(joins)).sum()[lenders].to_numpy()
            are_joined = len(lenders) < len(fished)
            basis = "quarters joined to the nearest with two observed trips" if are_joined else "its own trips"
            return Ratio(*combined_ratio(samples, all_trips), basis)
        value, variance = combined_ratio([own], np.array([totals["trips"].sum()]))
        if len(own) > 1:
            return Ratio(value, variance, "their trips without quarters, as none has two")
        return Ratio(value, self._for_one_trip(key[1]), "one trip, with the variance between other trips")

    def _nearest(self, quarter: str, lenders: list[str]) -> str:
        """In time, within the year. Of two that are as near, it is the earlier."""
        place = self.place_of[quarter]
        return min(lenders, key=lambda lender: (abs(self.place_of[lender] - place), self.place_of[lender]))

    def _for_one_trip(self, stratum: str) -> float:
        """The variance of a ratio from one trip: of that stratum in any year, or else of any stratum."""
        own = self.all[self.all["stratum"] == stratum]
        trips = own if len(own) > 1 and own["kept_all"].any() else self.all
        return len(trips) * combined_ratio([trips], None)[1]

    def _borrowed(self, key: tuple[int, str]) -> tuple[Ratio, tuple[Any, ...]]:
        """From that stratum's nearest observed years; or if it has none, from all strata in the nearest year."""
        same = [each for each in self.usable if each[1] == key[1]]
        nearest = min(abs(year - key[0]) for year, _ in same or self.usable)
        lenders = tuple(each for each in same or self.usable if abs(each[0] - key[0]) == nearest)
        if lenders not in self.lent:
            trips = pd.concat([self.own[each] for each in lenders])
            value, variance = combined_ratio([trips], None)
            self.lent[lenders] = Ratio(value, variance if len(trips) > 1 else self._for_one_trip(key[1]), "")
        whose = "that stratum's nearest trips" if same else "the trips in all strata"
        return self.lent[lenders]._replace(basis=f"{whose} of {spans(year for year, _ in lenders)}"), lenders


def combined_ratio(samples: list[pd.DataFrame], all_trips: np.ndarray | None) -> tuple[float, float]:
    """The ratio and its variance. Without `all_trips`, one sample stands for other trips than its own."""
    n = np.array([len(each) for each in samples])
    weights, unseen = (np.ones(1), np.ones(1)) if all_trips is None else (all_trips, 1 - n / all_trips)
    discarded, kept = (weights @ [each[name].mean() for each in samples] for name in ("discarded", "kept_all"))
    ratio = discarded / kept
    spread = np.array([(each["discarded"] - ratio * each["kept_all"]).var() for each in samples])
    return float(ratio), float(weights**2 @ (unseen * spread / n) / kept**2)
