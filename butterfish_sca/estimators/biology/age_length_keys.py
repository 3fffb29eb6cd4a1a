"""Numbers and weights at age, from lengths and age-length keys.

With l the share of the fish in a length class, and q the key's share of that class at an age, the share at age is
p = Σ l·q. With n aged in a class, and N measured in all, its variance is Σ l²·q(1 − q)/(n − 1) + Σ l·(q − p)²/N.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from butterfish_sca.data import rules
from butterfish_sca.data.limits import MAX_AGES
from butterfish_sca.data.stock import nearest_rows
from butterfish_sca.data.tables.cell_types import AMOUNT, NAME, PART_OF_YEAR, YEAR
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.tables.table import Table
from butterfish_sca.data.text import listed, spans
from butterfish_sca.errors import InputError, bad_input, suggest
from butterfish_sca.estimators.biology.fish import AGE, COUNT, LENGTH, OTHER_NAMES, RecordedLengths, fish_counts
from butterfish_sca.estimators.biology.key_choice import OWN, SAMPLE, AgeLengthKey, KeyMaker
from butterfish_sca.estimators.biology.key_classes import KeyClasses
from butterfish_sca.estimators.options import check_options
from butterfish_sca.estimators.raw import Columns, Raw, Reader, labels, parts_of_year, wide
from butterfish_sca.results.fit import Study

_AGE = rules.whole(0, MAX_AGES)
_OF_A_SAMPLE = {"year": YEAR, "season": PART_OF_YEAR, "fleet": NAME, "survey": NAME, **COUNT}
AGES = Schema({"length": LENGTH, "age": replace(AGE, rule=_AGE.optional)}, _OF_A_SAMPLE, other_names=OTHER_NAMES)
LENGTHS = Schema({"length": LENGTH}, _OF_A_SAMPLE, other_names=OTHER_NAMES)
CATCH = Schema({"year": YEAR, "catch": AMOUNT}, {"season": PART_OF_YEAR, "fleet": NAME})
UNNAMED_SOURCE = "fishery"
MUCH_UNAGED = 0.2  # the share of a sample's fish in classes with none aged, that draws a warning; a judgement


def age_length_keys(
    ages: Raw,
    lengths: Raw | None = None,
    *,
    class_width: float | None = None,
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
    Without `lengths`, the keys are applied to all fish of `ages`, aged or not. `class_width` is by default that of the
    coarser table's lengths, or 1. A length class with no aged fish takes a multinomial fit's shares; with `smooth`, all
    do. `pool` lists spans of years, [first, last], that share a key. `length_weight` is (a, b) in weight = a·length^b.
    `catch` (year, catch) raises the lengths to those weights.

    The ages run from `first_age` to `plus_group`, by default the youngest and the oldest that were read. A sample with
    fewer than `min_aged` otoliths borrows a key. `columns` gives your own names for any columns, as {"length":
    "LNGTH"}.
    """
    _check_options(class_width, min_aged, length_weight, pool)
    reader = Reader(columns, [AGES, CATCH])
    aged_table = reader.read(ages, "ages", AGES)
    measured_table = aged_table if lengths is None else reader.read(lengths, "lengths", LENGTHS)
    warnings: list[str] = []
    key_classes = KeyClasses.of([aged_table, measured_table], class_width, reader.notices, warnings)
    true_ages = _true_ages(aged_table, first_age, plus_group, warnings)

    measured = _fish(measured_table, key_classes, class_width)
    aged = measured if lengths is None else _fish(aged_table, key_classes, class_width, like=measured)
    aged = _with_ages(aged_table, aged, plus_group=true_ages[-1], unaged_are_used=lengths is None)
    for first, last in pool:
        if not measured["year"].between(first, last).any():
            raise InputError(f"pool: no fish was measured in {first} to {last}")

    a, b = length_weight or (np.nan, 1.0)  # without the relation, every mass is NaN
    measured = measured.assign(mass=measured["number"] * a * measured["length"] ** b)
    if catch is not None:
        measured = _raised(reader, catch, measured, length_weight, warnings)
    _note_years_without_lengths(reader, measured)
    measured = measured[measured["number"] > 0]
    if measured.empty:
        raise bad_input(measured_table.label, "column 'number'", "no fish were measured")

    told_apart = [column for column in SAMPLE if _has(aged_table, column) and _has(measured_table, column)]
    classes = np.unique([*aged["class"].unique(), *measured["class"].unique()])
    keys = KeyMaker(aged, told_apart, true_ages, classes, smooth, pool, min_aged)
    at_age, applied = _apply(keys, measured, is_counted=lengths is None and catch is None)
    owner = "survey" if "survey" in measured_table else "fleet"
    tables = _yearly(at_age, owner, "year" in measured_table, reader)
    _describe_unused_otoliths(reader, keys, set(measured["source"]), warnings)
    _describe_keys(reader, applied, [column for column in SAMPLE if _has(measured_table, column)], warnings)
    summary = {
        "age_length_keys": {
            "aged": aged["number"].sum(),
            "filled_classes": int((applied["aged"] == 0).sum()),
            "class_width": key_classes.width,
        },
        "ages": true_ages.tolist(),
    }
    tables["age_length_key"] = applied
    if "year" in measured_table and "year" in aged_table:
        tables |= _for_a_fit_to_lengths(measured, aged, keys, owner, key_classes)
    return Study("age_length_keys", tables, summary, warnings, reader.finish())


def _check_options(
    class_width: float | None, min_aged: int, length_weight: Sequence[float] | None, pool: Sequence[Sequence[int]]
) -> None:
    """Refuse options that are out of range, before any table is read."""
    check_options(min_aged=(min_aged, rules.whole(1, 1e9)))
    if class_width is not None:
        check_options(class_width=(class_width, rules.POSITIVE))
    for value in length_weight or ():
        check_options(length_weight=(value, rules.POSITIVE))
    if any(len(span) != 2 or span[0] > span[1] for span in pool):
        raise InputError("pool: each span is its first year and then its last")


def _has(table: Table, column: str) -> bool:
    """Whether a table has one of the columns of `SAMPLE`. Its source is its fleet or its survey."""
    if column == "source":
        return "fleet" in table or "survey" in table
    return column in table


def _fish(
    table: Table, classes: KeyClasses, given_width: float | None, like: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The rows that have a length, by their positions in the table. Names are spelt `like` another table's."""
    lengths = RecordedLengths.of(table)
    source_column = "survey" if "survey" in table else "fleet"
    known_sources = () if like is None else like["source"]
    known_seasons = () if like is None else like["season"]
    fish = pd.DataFrame(
        {
            "source": labels(table, source_column, UNNAMED_SOURCE, like=known_sources),
            "year": table.get("year", 0),
            "season": parts_of_year(table, "season", like=known_seasons),
            "length": lengths.of_fish(lengths.step or given_width),
            "class": classes.holding(lengths.lower),
            "number": fish_counts(table),
        }
    )
    table.leave_out(fish["length"].isna(), "as they have no length")
    table.leave_out(fish["length"].notna() & fish["number"].isna(), "as they have no number of fish")
    return fish.dropna()


def _with_ages(table: Table, fish: pd.DataFrame, plus_group: int, unaged_are_used: bool) -> pd.DataFrame:
    """Those of a table's `fish` that were aged, with their ages. The others get a notice, unless they give lengths."""
    fish = fish.assign(age=np.minimum(table["age"][fish.index], plus_group))
    if not unaged_are_used:
        unaged_rows = fish.index[fish["age"].isna()]
        table.leave_out(np.isin(np.arange(len(table)), unaged_rows), "as they have no age")
    aged = fish[fish["age"].notna() & (fish["number"] > 0)]
    if aged.empty:
        raise bad_input(table.label, "column 'age'", "no fish has both an age and a length")
    return aged


def _true_ages(table: Table, first_age: int | None, plus_group: int | None, warnings: list[str]) -> np.ndarray:
    """The keys' ages. By default the plus group is the oldest, or the youngest that was read as one, such as 6+."""
    ages = table["age"]
    if np.isnan(ages).all():
        raise bad_input(table.label, "column 'age'", "no fish has an age")
    is_read_as_plus = np.isinf(table.upper_edges("age"))
    first = int(np.nanmin(ages)) if first_age is None else first_age
    oldest = plus_group
    if oldest is None:
        oldest = int(ages[is_read_as_plus].min() if is_read_as_plus.any() else np.nanmax(ages))
    check_options(first_age=(first, _AGE), plus_group=(oldest, rules.whole(first, MAX_AGES)))
    table.refuse_any(ages < first, "age", f"it is below first_age, {first}")
    table.refuse_any(is_read_as_plus & (ages < oldest), "age", f"it can't be split into the ages up to {oldest}")
    if plus_group is None and (ages > oldest).any():
        setting_it = table.lines_of(is_read_as_plus & (ages == oldest))
        warnings.append(
            f"The plus group is {oldest}, as {table.name} has fish that were read as {oldest}+ ({setting_it}). Others "
            f"were read up to {np.nanmax(ages):g}. To keep those ages apart, clear the age of the {oldest}+ fish."
        )
    return np.arange(first, oldest + 1)


def _note_years_without_lengths(reader: Reader, measured: pd.DataFrame) -> None:
    for source, fish in measured.groupby("source"):
        unsampled = set(range(fish["year"].min(), fish["year"].max() + 1)) - set(fish["year"][fish["number"] > 0])
        if unsampled:
            reader.notices.append(f"{source} has no lengths in {spans(unsampled)}, and so no ages.")


def _raised(
    reader: Reader, source: Raw, measured: pd.DataFrame, length_weight: object, warnings: list[str]
) -> pd.DataFrame:
    """The measured fish, with their numbers and mass scaled to the catch."""
    if length_weight is None:
        raise InputError("catch: raising lengths to a catch needs length_weight")
    table = reader.read(source, "catch", CATCH)
    catch = pd.DataFrame(
        {
            "source": labels(table, "fleet", like=measured["source"]),
            "year": table["year"],
            "season": parts_of_year(table, "season", like=measured["season"]),
        }
    )
    keys = [column for column in SAMPLE if _has(table, column)]
    if "source" in keys and catch["source"].nunique() == 1 and set(measured["source"]) == {UNNAMED_SOURCE}:
        measured = measured.assign(source=catch["source"][0])
    table.refuse_repeats("year", list(catch[keys].itertuples(index=False)))

    both = measured.merge(catch[keys].assign(catch=table["catch"]), how="outer")
    without_catch = both[both["catch"].isna()][keys].drop_duplicates()
    if len(without_catch):
        raise bad_input(table.label, "", f"no catch for {listed(without_catch.itertuples(index=False))}")
    without_lengths = both[both["number"].isna() & (both["catch"] > 0)]
    if len(without_lengths):
        warnings.append(
            "These catches have no lengths, so the numbers at age lack them. Lend them another sample's lengths: "
            f"{listed(without_lengths[keys].itertuples(index=False))}."
        )
    factor = both["catch"] / both.groupby(keys)["mass"].transform("sum")
    return both.assign(number=both["number"] * factor, mass=both["mass"] * factor).dropna(subset="length")


def _apply(keys: KeyMaker, measured: pd.DataFrame, is_counted: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each sample's fish at age, and the rows of the keys that were used.

    If `is_counted`, the numbers are those of the fish that were measured, and so have a sampling error of their own.
    """
    at_age = []
    key_rows = []
    for labels_of_sample, fish in measured.groupby(SAMPLE):
        sample = dict(zip(SAMPLE, labels_of_sample, strict=True))
        key, basis = keys.key_for(sample)
        by_class = fish.groupby("class")[["number", "mass"]].sum(min_count=1).reindex(keys.classes, fill_value=0.0)
        at_age.append(_at_age(key, by_class, is_counted).assign(**sample, age=keys.ages))
        rows = pd.DataFrame({**sample, "basis": basis, "length": keys.classes, "aged": key.aged})
        rows["number"] = by_class["number"].to_numpy()
        shares = pd.DataFrame(key.shares, columns=[f"age{age}" for age in keys.ages])
        key_rows.append(pd.concat([rows, shares], axis=1).query("number > 0"))
    return pd.concat(at_age), pd.concat(key_rows, ignore_index=True)


def _at_age(key: AgeLengthKey, by_class: pd.DataFrame, is_counted: bool) -> pd.DataFrame:
    """One sample's number, its variance and its mass at each age. A class with under two aged has an n − 1 of 1."""
    at_length = by_class["number"].to_numpy()  # [classes]
    at_age = at_length @ key.shares  # [ages]
    variance = at_length**2 / np.maximum(key.aged - 1, 1) @ (key.shares * (1 - key.shares))
    if is_counted:
        variance += at_length @ (key.shares - at_age / at_length.sum()) ** 2
    return pd.DataFrame({"number": at_age, "variance": variance, "mass": by_class["mass"].to_numpy() @ key.shares})


def _describe_unused_otoliths(reader: Reader, keys: KeyMaker, measured_sources: set[str], warnings: list[str]) -> None:
    """Tell of otoliths that are in no key, and of those whose source has no lengths, and so may be misspelt."""
    if "source" in keys.told_apart:
        for source in sorted(set(keys.counts["source"]) - measured_sources):
            warnings.append(f"'{source}' has otoliths and no lengths. {suggest(source, measured_sources)}")
    unused = keys.counts[~keys.is_used]
    if len(unused):
        samples = listed(unused[keys.told_apart].drop_duplicates().itertuples(index=False))
        reader.notices.append(
            f"{unused['number'].sum():.0f} aged fish are in no key, as no lengths go with them: {samples}."
        )


def _describe_keys(reader: Reader, applied: pd.DataFrame, label_columns: list[str], warnings: list[str]) -> None:
    """Tell which samples borrowed a key, and how much of them rests on the multinomial fit."""
    for basis, rows in applied[applied["basis"] != OWN].groupby("basis"):
        samples = rows[label_columns].drop_duplicates().itertuples(index=False)
        reader.notices.append(f"These take the key of {basis}: {listed(samples)}.")
    unaged = applied[applied["aged"] == 0]
    if unaged.empty:
        return
    reader.notices.append(
        f"{len(unaged)} length classes with fish have none aged, and take the multinomial fit's shares."
    )
    share = unaged.groupby(SAMPLE)["number"].sum() / applied.groupby(SAMPLE)["number"].sum()
    if (share > MUCH_UNAGED).any():
        samples = share.index[share > MUCH_UNAGED]
        warnings.append(f"Over a fifth of the fish are in classes with none aged: {listed(samples)}.")


def _yearly(at_age: pd.DataFrame, owner: str, has_years: bool, reader: Reader) -> dict[str, pd.DataFrame]:
    """The tables of numbers and weights at age, with the seasons added up. `owner` is "fleet" or "survey"."""
    kind = "index" if owner == "survey" else "catch"
    sums = (
        at_age.rename(columns={"source": owner}).groupby([owner, "year", "age"])[["number", "variance", "mass"]].sum()
    )
    total = sums["number"].groupby([owner, "year"]).transform("sum")
    long = pd.DataFrame({"number": sums["number"], "proportion": sums["number"] / total})
    long["proportion_se"] = np.sqrt(sums["variance"]) / total
    tables = {"at_age": long, f"{kind}_at_age": wide(sums["number"], "age")}
    if sums["mass"].any():
        long["weight"] = (sums["mass"] / sums["number"]).where(long["proportion"] > 1e-6)
        tables[f"{kind}_weight"] = _weights_without_gaps(long["weight"], owner, reader)
    tables["at_age"] = long.reset_index()
    return tables if has_years else {name: table.drop(columns="year") for name, table in tables.items()}


def _for_a_fit_to_lengths(
    measured: pd.DataFrame, aged: pd.DataFrame, keys: KeyMaker, owner: str, classes: KeyClasses
) -> dict[str, pd.DataFrame]:
    """The lengths and the otoliths themselves, laid out as a data folder's tables, with the seasons added up.

    They have other names than those tables, so that they aren't fitted beside the ages that were made of them.
    """
    every_class = classes.filled_in(keys.classes)
    if every_class is None or len(every_class) < 2:
        return {}
    if "source" not in keys.told_apart and measured["source"].nunique() == 1:
        aged = aged.assign(source=measured["source"].iloc[0])
    at_length = measured.pivot_table("number", ["source", "year"], "class", "sum", fill_value=0)
    at_length = at_length.reindex(columns=every_class, fill_value=0)
    at_age = aged.pivot_table("number", ["source", "year", "class"], "age", "sum", fill_value=0)
    at_age = at_age.reindex(columns=keys.ages, fill_value=0)
    names = {"source": owner, "class": "length"}
    return {
        "measured_at_length": wide(at_length.stack(), "length").rename(columns=names),
        "aged_at_length": wide(at_age.stack(), "age").rename(columns=names),
    }


def _weights_without_gaps(weights: pd.Series, owner: str, reader: Reader) -> pd.DataFrame:
    """A data folder's table of the `weights` by owner, year and age. A gap takes other years' or ages' weight."""
    if weights.isna().any():
        lacking = weights.index.get_level_values("age")[weights.isna()]
        reader.notices.append(
            f"Some years have no fish of age {spans(lacking)}. Their weight is the other years' mean, or else the "
            "nearest age's."
        )
    filled = weights.fillna(weights.groupby([owner, "age"]).transform("mean")).unstack()
    filled[:] = [nearest_rows(at_age, ~np.isnan(at_age)) for at_age in filled.to_numpy()]
    return wide(filled.stack(), "age")
