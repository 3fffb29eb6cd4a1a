"""Numbers and weights at age, from lengths and age-length keys.

With l the share of the fish in a length class, and q the key's share of that class at an age, the share at age is
p = Σ l·q. With n aged in a class, and N measured in all, its variance is Σ l²·q(1 − q)/(n − 1) + Σ l·(q − p)²/N.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from butterfish_sca.data import rules
from butterfish_sca.data.limits import MAX_AGES
from butterfish_sca.data.stock import nearest_rows
from butterfish_sca.data.table import Table
from butterfish_sca.data.text import spans
from butterfish_sca.errors import InputError, bad_input
from butterfish_sca.estimators.logit import fit_logit
from butterfish_sca.estimators.options import check_options
from butterfish_sca.estimators.raw import Columns, Raw, Reader, labels, listed, wide, years
from butterfish_sca.results.fit import Study

SAMPLE = ["source", "year", "season"]
_OPTIONAL = ["year", "season", "number", "fleet", "survey"]
_AGE = rules.whole(0, MAX_AGES)


class Key(NamedTuple):
    shares: np.ndarray  # [classes, ages]
    aged: np.ndarray  # [classes]


def age_length_keys(
    ages: Raw,
    lengths: Raw | None = None,
    *,
    class_width: float = 1.0,
    first_age: int | None = None,
    plus_group: int | None = None,
    min_aged: int = 25,
    pool: Sequence[Sequence[int]] = (),
    smooth: bool = False,
    length_weight: tuple[float, float] | None = None,
    catch: Raw | None = None,
    columns: Columns = None,
) -> Study:
    """Keys by year and season, and the numbers and weights at age that they give.

    `ages` has length and age, and `lengths` has length. Both may have year, season, number, and fleet or survey.
    Without `lengths`, the keys are applied to all fish of `ages`, aged or not. A length class with no aged fish takes
    a multinomial fit's shares; with `smooth`, all do. `pool` lists spans of years, [first, last], that share a key.
    `length_weight` is (a, b) in weight = a·length^b. `catch` (year, catch) raises the lengths to those weights.
    """
    check_options(class_width=(class_width, rules.POSITIVE), min_aged=(min_aged, rules.whole(1, 1e9)))
    for value in length_weight or ():
        check_options(length_weight=(value, rules.POSITIVE))
    if any(len(span) != 2 or span[0] > span[1] for span in pool):
        raise InputError("pool: each span is its first year and then its last")
    reader = Reader(columns, [*_OPTIONAL, "length", "age", "catch"])
    otoliths = reader.read(ages, "ages", ["length", "age"], _OPTIONAL)
    table = otoliths if lengths is None else reader.read(lengths, "lengths", ["length"], _OPTIONAL)
    given = otoliths.numbers("age", _AGE.optional)
    aged = _with_lengths(reader, otoliths, _fish(otoliths, class_width).assign(age=given))
    measured = aged if lengths is None else _with_lengths(reader, table, _fish(table, class_width))
    for first, last in (span for span in pool if not measured["year"].between(*span).any()):
        raise InputError(f"pool: no fish was measured in {first} to {last}")
    if lengths is not None and aged["age"].isna().any():
        reader.notices.append(f"{aged['age'].isna().sum()} rows of {otoliths.name} have no age, and are in no key.")
    true_ages = _true_ages(otoliths, given, first_age, plus_group)
    aged = aged[aged["age"].notna() & (aged["number"] > 0)].assign(age=lambda t: t["age"].clip(upper=true_ages[-1]))
    a, b = length_weight or (np.nan, 1.0)
    measured = measured.assign(mass=measured["number"] * a * measured["length"] ** b)
    warnings: list[str] = []
    if catch is not None:
        measured = _raised(reader, catch, measured, length_weight, warnings)
    for source, own in measured.groupby("source"):
        if none := set(range(own["year"].min(), own["year"].max() + 1)) - set(own["year"][own["number"] > 0]):
            reader.notices.append(f"{source} has no lengths in {spans(none)}, and so no ages.")
    by = [key for key in SAMPLE if all(_has(each, key) for each in (otoliths, table))]
    keys = _Keys(aged, by, true_ages, np.unique([*aged["class"].unique(), *measured["class"].unique()]), smooth)
    parts, used = [], []
    for sample, own in measured[measured["number"] > 0].groupby(SAMPLE):
        named = dict(zip(SAMPLE, sample, strict=True))
        key, basis = keys.of(named, pool, min_aged)
        totals = own.groupby("class")[["number", "mass"]].sum(min_count=1).reindex(keys.classes, fill_value=0.0)
        parts.append(_applied(key, totals, is_counted=lengths is None and catch is None).assign(**named, age=true_ages))
        cells = pd.DataFrame(key.shares, columns=[f"age{age}" for age in true_ages])
        labelled = pd.DataFrame({**named, "basis": basis, "length": keys.classes, "aged": key.aged})
        used.append(pd.concat([labelled.assign(number=totals["number"].to_numpy()), cells], axis=1).query("number > 0"))
    if not parts:
        raise bad_input(table.label, "column 'number'", "no fish were measured")
    applied = pd.concat(used, ignore_index=True)
    tables = _yearly(pd.concat(parts), "survey" if "survey" in table else "fleet", "year" in table, reader)
    notices = reader.finish()
    for basis, own in applied[applied["basis"] != "its own"].groupby("basis"):
        samples = own[[key for key in SAMPLE if _has(table, key)]].drop_duplicates().itertuples(index=False)
        notices.append(f"These take the key of {basis}: {listed(samples)}.")
    if len(holes := applied[applied["aged"] == 0]):
        notices.append(f"{len(holes)} length classes with fish have none aged, and take the multinomial fit's shares.")
        share = holes.groupby(SAMPLE)["number"].sum() / applied.groupby(SAMPLE)["number"].sum()
        if (share > 0.2).any():
            warnings.append(
                f"Over a fifth of the fish are in classes with none aged: {listed(share.index[share > 0.2])}."
            )
    summary = {
        "age_length_keys": {"aged": aged["number"].sum(), "filled_classes": len(holes)},
        "ages": true_ages.tolist(),
    }
    return Study("age_length_keys", tables | {"age_length_key": applied}, summary, warnings, notices)


def _has(table: Table, key: str) -> bool:
    return "fleet" in table or "survey" in table if key == "source" else key in table


def _fish(table: Table, class_width: float) -> pd.DataFrame:
    """A class is known by its lower end."""
    length = table.numbers("length", rules.POSITIVE.optional)
    return pd.DataFrame(
        {
            "source": labels(table, "survey" if "survey" in table else "fleet", "fishery"),
            "year": years(table) if "year" in table else 0,
            "season": [name.casefold() for name in labels(table, "season")],
            "length": length,
            "class": np.round(class_width * np.floor(length / class_width + 1e-9), 9),
            "number": table.numbers("number", rules.NOT_NEGATIVE) if "number" in table else 1.0,
        }
    )


def _with_lengths(reader: Reader, table: Table, fish: pd.DataFrame) -> pd.DataFrame:
    if (lacking := fish["length"].isna()).any():
        reader.notices.append(f"{lacking.sum()} rows of {table.name} have no length, and are left out.")
    return fish[~lacking]


def _true_ages(table: Table, ages: np.ndarray, first: int | None, oldest: int | None) -> np.ndarray:
    if np.isnan(ages).all():
        raise bad_input(table.label, "column 'age'", "no fish has an age")
    first, oldest = int(np.nanmin(ages)) if first is None else first, int(np.nanmax(ages)) if oldest is None else oldest
    check_options(first_age=(first, _AGE), plus_group=(oldest, rules.whole(first, MAX_AGES)))
    table.refuse_any(ages < first, "age", f"it is below first_age, {first}")
    return np.arange(first, oldest + 1)


def _raised(
    reader: Reader, source: Raw, measured: pd.DataFrame, length_weight: object, warnings: list[str]
) -> pd.DataFrame:
    if length_weight is None:
        raise InputError("catch: raising lengths to a catch needs length_weight")
    table = reader.read(source, "catch", ["year", "catch"], ["season", "fleet"])
    catch = pd.DataFrame({"source": labels(table, "fleet"), "year": years(table)})
    catch["season"] = [name.casefold() for name in labels(table, "season")]
    by = [key for key in SAMPLE if _has(table, key)]
    if "source" in by and catch["source"].nunique() == 1 and set(measured["source"]) == {"fishery"}:
        measured = measured.assign(source=catch["source"][0])
    table.refuse_repeats("year", list(catch[by].itertuples(index=False)))
    both = measured.merge(catch[by].assign(catch=table.numbers("catch", rules.NOT_NEGATIVE)), how="outer")
    if len(lacking := both[both["catch"].isna()]):
        raise bad_input(
            table.label, "", f"no catch for {listed(lacking[by].drop_duplicates().itertuples(index=False))}"
        )
    if len(lacking := both[both["number"].isna() & (both["catch"] > 0)]):
        warnings.append(
            "These catches have no lengths, so the numbers at age lack them. Lend them another sample's lengths: "
            f"{listed(lacking[by].itertuples(index=False))}."
        )
    factor = both["catch"] / both.groupby(by)["mass"].transform("sum")
    return both.assign(number=both["number"] * factor, mass=both["mass"] * factor).dropna(subset="length")


class _Keys:
    def __init__(self, aged: pd.DataFrame, by: list[str], ages: np.ndarray, classes: np.ndarray, smooth: bool) -> None:
        self.counts = aged.groupby([*SAMPLE, "class", "age"], as_index=False)["number"].sum()
        self.by, self.ages, self.classes, self.smooth = by, ages, classes, smooth
        self.made: dict[bytes, Key] = {}

    def of(self, sample: dict[str, Any], pool: Sequence[Sequence[int]], least: int) -> tuple[Key, str]:
        """Its own aged fish; or with too few, its season's of all years, then its source's, and then all."""
        counts = self.counts
        same = {key: (counts[key] == sample[key]).to_numpy() | (key not in self.by) for key in SAMPLE}
        own = "its own"
        for first, last in (span for span in pool if span[0] <= sample["year"] <= span[1]):
            same["year"], own = counts["year"].between(first, last).to_numpy(), f"{first}-{last} pooled"
        choices = {
            own: same["source"] & same["season"] & same["year"],
            "all years, as too few were aged": same["source"] & same["season"],
            "all years and seasons, as too few were aged": same["source"],
            "all sources, as too few were aged": np.ones(len(counts), bool),
        }
        least = min(least, counts["number"].sum())
        basis, rows = next((name, rows) for name, rows in choices.items() if counts["number"][rows].sum() >= least)
        if rows.tobytes() not in self.made:
            self.made[rows.tobytes()] = self._key(counts[rows])
        return self.made[rows.tobytes()], basis

    def _key(self, fish: pd.DataFrame) -> Key:
        table = fish.pivot_table("number", "class", "age", "sum", fill_value=0)
        counts = table.reindex(index=self.classes, columns=self.ages, fill_value=0).to_numpy(float)
        aged, seen, shares = counts.sum(1), counts.any(0), np.zeros(counts.shape)
        shares[:, seen] = fit_logit(self.classes, counts[:, seen]).chances(self.classes)
        if not self.smooth:
            shares[aged > 0] = counts[aged > 0] / aged[aged > 0, None]
        return Key(shares, aged)


def _applied(key: Key, totals: pd.DataFrame, is_counted: bool) -> pd.DataFrame:
    """A class with fewer than two aged counts as one, in the variance."""
    number, q = totals["number"].to_numpy(), key.shares
    variance = number**2 / np.maximum(key.aged - 1, 1) @ (q * (1 - q))
    if is_counted:
        variance += number @ (q - number @ q / number.sum()) ** 2
    return pd.DataFrame({"number": number @ q, "variance": variance, "mass": totals["mass"].to_numpy() @ q})


def _yearly(parts: pd.DataFrame, owner: str, has_years: bool, reader: Reader) -> dict[str, pd.DataFrame]:
    """The seasons added up."""
    sums = parts.rename(columns={"source": owner}).groupby([owner, "year", "age"])[["number", "variance", "mass"]].sum()
    total, kind = sums["number"].groupby([owner, "year"]).transform("sum"), "index" if owner == "survey" else "catch"
    long = pd.DataFrame({"number": sums["number"], "proportion": sums["number"] / total})
    long["proportion_se"] = np.sqrt(sums["variance"]) / total
    tables = {"at_age": long, f"{kind}_at_age": wide(sums["number"], "age")}
    if sums["mass"].any():
        long["weight"] = (sums["mass"] / sums["number"]).where(long["proportion"] > 1e-6)
        filled = long["weight"].fillna(long["weight"].groupby([owner, "age"]).transform("mean")).unstack()
        if long["weight"].isna().any():
            lacking = long.index.get_level_values("age")[long["weight"].isna()]
            reader.notices.append(
                f"Some years have no fish of age {spans(lacking)}. Their weight is the other years' mean, or else the "
                "nearest age's."
            )
        filled[:] = [nearest_rows(row, ~np.isnan(row)) for row in filled.to_numpy()]
        tables[f"{kind}_weight"] = wide(filled.stack(), "age")
    tables["at_age"] = long.reset_index()
    return tables if has_years else {name: table.drop(columns="year") for name, table in tables.items()}
