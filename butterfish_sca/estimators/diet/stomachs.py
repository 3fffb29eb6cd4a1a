"""From single stomachs to predator-season means, by the two-stage cluster estimator.

`items` has a row for each prey in each stomach, and one without a prey for an empty stomach.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from butterfish_sca.data import rules
from butterfish_sca.data.tables.cell_types import AMOUNT, CODE, NAME, PART_OF_YEAR, POSITIVE, YEAR
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.tables.table import Table
from butterfish_sca.data.text import listed
from butterfish_sca.errors import bad_input, suggest
from butterfish_sca.estimators.diet.diversity import diversity_curves
from butterfish_sca.estimators.diet.means import KEYS, PREDATOR_SEASONS, predator_seasons
from butterfish_sca.estimators.options import SEED, check_options
from butterfish_sca.estimators.raw import Columns, Raw, Reader, among, parts_of_year, require_constant
from butterfish_sca.results.fit import Study

_STOMACH = [*KEYS, "tow", "stomach"]  # the columns that identify a stomach
STOMACHS = Schema(
    {
        "predator": NAME,
        "year": YEAR,
        "season": PART_OF_YEAR,
        "tow": CODE,
        "stomach": CODE,
        "length_cm": POSITIVE,
        "number_at_length": POSITIVE,
        "prey": NAME.optional,
        "prey_g": AMOUNT.optional,
    },
    {"number_in_tow": POSITIVE.optional, "sex": NAME.optional},
)
PREDATORS = replace(PREDATOR_SEASONS, optional={**PREDATOR_SEASONS.optional, "min_length_cm": AMOUNT.optional})
UNSEEN = ("blown", "everted", "regurgitated")  # in place of a prey, these mean that the contents were lost
# The names of our columns in the food habits tables of the Northeast Fisheries Science Center.
NEFSC = {
    "predator": "pdcomnam",
    "tow": "cruise6+station",
    "stomach": "pdid",
    "sex": "catsex",
    "length_cm": "pdlen",
    "number_at_length": "numlen",
    "number_in_tow": "catnum",
    "prey": "pynam",
    "prey_g": "pyamtw",
}


def stomach_means(
    stomachs: Raw, predators: Raw | None = None, *, min_stomachs: int = 25, seed: int = 1, columns: Columns = None
) -> Study:
    """Mean stomach contents by prey, with empty stomachs. With `predators`, they are ready for `consumption`.

    A predator-season with fewer than `min_stomachs` of a large enough size is missing, not zero.

    `stomachs` is the table of sampled stomachs and their prey. `seed` starts the shuffles behind the curves of prey
    diversity. `columns` gives your own names for any columns, as {"predator": "PDCOMNAM"}.
    """
    check_options(min_stomachs=(min_stomachs, rules.whole(1, 1e6)), seed=(seed, SEED))
    reader = Reader(columns, [STOMACHS, PREDATORS])
    table, items = _read_stomachs(reader, stomachs)
    if predators is None:
        seasons = items[KEYS].drop_duplicates().sort_values(KEYS).assign(min_length_cm=0.0)
        reader.notices.append("For consumption, the means still need each predator's group, temperature_c, abundance.")
    else:
        seasons = _read_predators(reader, predators, table, items)
    items = _sexes_together(items)
    items = _without_unseen(items, reader)
    items = _without_small_predators(items, seasons, reader)
    notices = reader.finish()

    contents = _contents(table, items)
    means = _means(contents, seasons.drop(columns="min_length_cm"), min_stomachs)
    warnings = []
    lacking = means[means["prey_g"].isna()]
    if len(lacking):
        warnings.append(
            f"{len(lacking)} predator-seasons have fewer than {min_stomachs} stomachs, and are missing, not zero: "
            f"{listed(lacking[KEYS].itertuples(index=False))}."
        )
    curves, sample_sizes = diversity_curves(contents, min_stomachs, np.random.default_rng(seed))
    tables = {"means": means, "diversity": curves, "sample_sizes": sample_sizes}
    summary = {"stomachs": len(contents), "min_stomachs": min_stomachs, "seed": seed}
    return Study("stomachs", tables, summary, warnings, notices)


def _contents(table: Table, items: pd.DataFrame) -> pd.DataFrame:
    """The grams of each prey in each stomach, [stomachs, prey]. Its index holds all else that is known of a stomach."""
    prey = sorted(set(items["prey"]) - {""})
    if not prey:
        raise bad_input(table.label, "column 'prey'", "no stomach of a large enough predator holds any prey")
    labels = [*_STOMACH, "length_cm", "number_at_length", "number_in_tow"]
    grams = items.groupby([*labels, "prey"], dropna=False)["prey_g"].sum()
    return grams.unstack(fill_value=0.0).reindex(columns=prey)


def _means(contents: pd.DataFrame, seasons: pd.DataFrame, min_stomachs: int) -> pd.DataFrame:
    """A row for each prey of each of the predator-`seasons`; or one empty row for one with too few stomachs."""
    samples = dict(iter(contents.groupby(KEYS)))
    rows = []
    for season in seasons.to_dict("records"):
        sample = samples.get(tuple(season[key] for key in KEYS), contents[:0])
        season["stomachs"] = len(sample)
        season["tows"] = sample.index.get_level_values("tow").nunique()
        if len(sample) < min_stomachs:
            rows.append(season | {"prey": "", "prey_g": np.nan, "prey_g_sd": np.nan})
            continue
        means, standard_errors = cluster_mean(sample)
        for prey, mean, se in zip(contents.columns, means, standard_errors, strict=True):
            rows.append(season | {"prey": prey, "prey_g": mean, "prey_g_sd": se})
    return pd.DataFrame(rows)


def cluster_mean(contents: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The mean grams in a stomach [prey], and its standard error from the spread between tows (none with one tow).

    Within a tow, lengths are weighted by their numbers; tows are weighted by their numbers of predators.
    """
    by_length = contents.groupby(["tow", "length_cm", "number_at_length", "number_in_tow"], dropna=False).mean()
    labels = by_length.index.to_frame()
    tow = labels["tow"].to_numpy()
    number_at_lengths = labels["number_at_length"].groupby(tow).sum()  # [tows], at the lengths that were sampled
    grams_in_tow = by_length.mul(labels["number_at_length"], axis=0).groupby(tow).sum()
    tow_means = grams_in_tow.div(number_at_lengths, axis=0).to_numpy()  # [tows, prey]

    n_predators = labels["number_in_tow"].groupby(tow).first().fillna(number_at_lengths).to_numpy()  # [tows]
    mean = n_predators @ tow_means / n_predators.sum()
    n_tows = len(n_predators)
    if n_tows == 1:
        return mean, np.full(len(mean), np.nan)
    variance = (n_predators / n_predators.mean()) ** 2 @ (tow_means - mean) ** 2 / (n_tows * (n_tows - 1))
    return mean, np.sqrt(variance)


def _read_predators(reader: Reader, source: Raw, stomachs: Table, items: pd.DataFrame) -> pd.DataFrame:
    """A row for each predator-season, with its temperature and abundance. Every stomach must have one."""
    table = reader.read(source, "predators", PREDATORS)
    seasons = predator_seasons(table).assign(min_length_cm=table["min_length_cm"])
    seasons["predator"] = table.matching("predator", items["predator"], refusal=None)
    seasons["season"] = parts_of_year(table, "season", like=items["season"])
    table.refuse_repeats("season", seasons[KEYS].itertuples(index=False))
    lacks_a_row = ~among(items, seasons, KEYS)
    if lacks_a_row.any():
        row = int(lacks_a_row.argmax())
        predator, year, season = items[KEYS].iloc[row]
        cause = f"the predators' table has no row for {predator} {year} {season}."
        known = set(seasons["predator"])
        if predator not in known:
            cause += f" {suggest(predator, known)}"
        raise stomachs.fault(row, "predator", cause)
    return seasons


def _read_stomachs(reader: Reader, source: Raw) -> tuple[Table, pd.DataFrame]:
    """The table of stomachs, and its checked rows as `items`."""
    table = reader.read(source, "stomachs", STOMACHS, or_else=NEFSC)
    items = pd.DataFrame({column: table[column] for column in STOMACHS.types})
    items["prey"] = items["prey"].mask(items["prey"].str.casefold() == "empty", "")
    # A column that is merely called sex is the fish's own. One that is mapped says that the tow was counted by sex.
    is_counted_by_sex = table.header_of("sex") != "sex" or "sex" in reader.columns or "stomachs.sex" in reader.columns
    if "sex" in table and not is_counted_by_sex:
        table.note("the column 'sex' is not used. If each sex was counted apart, give --column sex=sex.")
        items["sex"] = ""

    is_named = items["prey"] != ""
    is_unseen = items["prey"].str.casefold().isin(UNSEEN)
    table.refuse_any(is_named & ~is_unseen & items["prey_g"].isna(), "prey_g", "a named prey needs a weight")
    table.refuse_any(~is_named & (items["prey_g"] > 0), "prey", "a weight needs the name of its prey")
    require_constant(table, items, _STOMACH, ["length_cm"])
    require_constant(table, items, [*KEYS, "tow", "sex", "length_cm"], ["number_at_length"])
    require_constant(table, items, [*KEYS, "tow", "sex"], ["number_in_tow"])
    return table, items


def _sexes_together(items: pd.DataFrame) -> pd.DataFrame:
    """The items with the counts of both sexes added up, where a tow's predators were counted by sex."""
    for count, keys in (("number_at_length", [*KEYS, "tow", "length_cm"]), ("number_in_tow", [*KEYS, "tow"])):
        by_sex = items.groupby([*keys, "sex"])[count].first()
        totals = by_sex.groupby(keys).sum(min_count=1)
        items = items.drop(columns=count).merge(totals.reset_index(), how="left")
    return items


def _without_unseen(items: pd.DataFrame, reader: Reader) -> pd.DataFrame:
    """The items without the blown stomachs. Their contents are unknown, so they must not count as empty."""
    unseen = items[items["prey"].str.casefold().isin(UNSEEN) & items["prey_g"].isna()]
    if len(unseen):
        reader.notices.append(f"{unseen.groupby(_STOMACH).ngroups} stomachs were blown or everted, and are left out.")
    return items[~among(items, unseen, _STOMACH)].reset_index(drop=True)


def _without_small_predators(items: pd.DataFrame, seasons: pd.DataFrame, reader: Reader) -> pd.DataFrame:
    """The items without the stomachs of predators below their season's `min_length_cm`."""
    min_length = items[KEYS].merge(seasons, how="left")["min_length_cm"]
    is_small = items["length_cm"] < min_length
    if is_small.any():
        n_small = items[is_small].groupby(_STOMACH).ngroups
        reader.notices.append(f"{n_small} stomachs of predators below their minimum length are left out.")
    return items[~is_small]
