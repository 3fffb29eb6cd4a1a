"""From single stomachs to predator-season means, by the two-stage cluster estimator."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import entr

from butterfish_sca.data import rules
from butterfish_sca.data.tables.cell_types import (
    AMOUNT,
    CODE,
    NAME,
    PART_OF_YEAR,
    POSITIVE,
    YEAR,
)
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.tables.table import Table
from butterfish_sca.data.text import listed
from butterfish_sca.errors import bad_input, suggest
from butterfish_sca.estimators.diet.means import KEYS, PREDATOR_SEASONS, predator_seasons, require_constant
from butterfish_sca.estimators.options import SEED, check_options
from butterfish_sca.estimators.raw import Columns, Raw, Reader, among, parts_of_year
from butterfish_sca.results.fit import Study

ORDERS = 100  # random orders of the stomachs, for the diversity curve
LONGEST_CURVE = 200
LEVEL_SLOPE = 0.1
_STOMACH = [*KEYS, "tow", "stomach"]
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
_OF_PREDATORS = ["group", "temperature_c", "abundance"]
UNSEEN = ("blown", "everted", "regurgitated")
# The food habits tables of the Northeast Fisheries Science Center.
NEFSC = {
    **{"predator": "pdcomnam", "tow": "cruise6+station", "stomach": "pdid", "sex": "catsex", "length_cm": "pdlen"},
    **{"number_at_length": "numlen", "number_in_tow": "catnum", "prey": "pynam", "prey_g": "pyamtw"},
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
        known = items[KEYS].drop_duplicates().sort_values(KEYS).assign(min_length_cm=0.0)
        reader.notices.append(f"For consumption, the means still need each predator's {', '.join(_OF_PREDATORS)}.")
    else:
        known = _read_predators(reader, predators, table, items)
    items = _without_unseen(_sexes_together(items), reader)
    notices = reader.finish()
    small = items["length_cm"] < items[KEYS].merge(known, how="left")["min_length_cm"]
    if small.any():
        notices.append(
            f"{items[small].groupby(_STOMACH).ngroups} stomachs of predators below their minimum length are left out."
        )
    items = items[~small]
    prey = sorted(set(items["prey"]) - {""})
    if not prey:
        raise bad_input(table.label, "column 'prey'", "no stomach of a large enough predator holds any prey")
    contents = items.groupby([*_STOMACH, "length_cm", "number_at_length", "number_in_tow", "prey"], dropna=False)[
        "prey_g"
    ].sum()
    contents = contents.unstack(fill_value=0.0).reindex(columns=prey)
    samples, rows = dict(iter(contents.groupby(KEYS))), []
    for described in known.drop(columns="min_length_cm").to_dict("records"):
        own = samples.get(tuple(described[key] for key in KEYS), contents[:0])
        described |= {"stomachs": len(own), "tows": own.index.get_level_values("tow").nunique()}
        if len(own) < min_stomachs:
            rows.append(described | {"prey": "", "prey_g": np.nan, "prey_g_sd": np.nan})
        else:
            rows += [
                described | {"prey": name, "prey_g": mean, "prey_g_sd": sd}
                for name, mean, sd in zip(prey, *cluster_mean(own), strict=True)
            ]
    means = pd.DataFrame(rows)
    lacking = means[means["prey_g"].isna()]
    warnings = []
    if len(lacking):
        warnings.append(
            f"{len(lacking)} predator-seasons have fewer than {min_stomachs} stomachs, and are missing, not zero: "
            f"{listed(lacking[KEYS].itertuples(index=False))}."
        )
    curves, sizes = _diversity(contents, min_stomachs, np.random.default_rng(seed))
    tables = {"means": means, "diversity": curves, "sample_sizes": sizes}
    return Study(
        "stomachs", tables, {"stomachs": len(contents), "min_stomachs": min_stomachs, "seed": seed}, warnings, notices
    )


def cluster_mean(contents: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The mean by prey, and its standard error from the spread between tows (none with one tow).

    Within a tow, lengths are weighted by their numbers; tows are weighted by their numbers of predators.
    """
    by_length = contents.groupby(["tow", "length_cm", "number_at_length", "number_in_tow"], dropna=False).mean()
    labels = by_length.index.to_frame()
    tow = labels["tow"].to_numpy()
    caught = labels["number_at_length"].groupby(tow).sum()
    by_tow = by_length.mul(labels["number_at_length"], axis=0).groupby(tow).sum().div(caught, axis=0).to_numpy()
    weight = labels["number_in_tow"].groupby(tow).first().fillna(caught).to_numpy()
    mean, n = weight @ by_tow / weight.sum(), len(weight)
    variance = (weight / weight.mean()) ** 2 @ (by_tow - mean) ** 2 / (n * (n - 1)) if n > 1 else mean * np.nan
    return mean, np.sqrt(variance)


def _read_predators(reader: Reader, source: Raw, stomachs: Table, items: pd.DataFrame) -> pd.DataFrame:
    table = reader.read(source, "predators", PREDATORS)
    frame = predator_seasons(table).assign(min_length_cm=table["min_length_cm"])
    frame["predator"] = table.matching("predator", items["predator"], refusal=None)
    frame["season"] = parts_of_year(table, "season", like=items["season"])
    table.refuse_repeats("season", list(frame[KEYS].itertuples(index=False)))
    for row in np.flatnonzero(~among(items, frame, KEYS))[:1]:
        key = items[KEYS].iloc[row].tolist()
        hint = "" if key[0] in set(frame["predator"]) else suggest(key[0], set(frame["predator"]))
        raise stomachs.fault(
            row, "predator", f"the predators' table has no row for {listed([tuple(key)])}. {hint}".strip()
        )
    return frame


def _read_stomachs(reader: Reader, source: Raw) -> tuple[Table, pd.DataFrame]:
    table = reader.read(source, "stomachs", STOMACHS, or_else=NEFSC)
    frame = pd.DataFrame({column: table[column] for column in STOMACHS.types})
    frame["prey"] = frame["prey"].mask(frame["prey"].str.casefold() == "empty", "")
    # A column that is merely called sex is the fish's own. One that is mapped says that the tow was counted by sex.
    is_counted_by_sex = table.header_of("sex") != "sex" or {"sex", "stomachs.sex"} & reader.columns.keys()
    if "sex" in table and not is_counted_by_sex:
        table.note("the column 'sex' is not used. If each sex was counted apart, give --column sex=sex.")
        frame["sex"] = ""
    named, unseen = frame["prey"] != "", frame["prey"].str.casefold().isin(UNSEEN)
    table.refuse_any(named & ~unseen & frame["prey_g"].isna(), "prey_g", "a named prey needs a weight")
    table.refuse_any(~named & (frame["prey_g"] > 0), "prey", "a weight needs the name of its prey")
    require_constant(table, frame, _STOMACH, ["length_cm"])
    require_constant(table, frame, [*KEYS, "tow", "sex", "length_cm"], ["number_at_length"])
    require_constant(table, frame, [*KEYS, "tow", "sex"], ["number_in_tow"])
    return table, frame


def _sexes_together(items: pd.DataFrame) -> pd.DataFrame:
    """Where a tow's predators were counted by sex, those counts are added up."""
    for name, keys in (("number_at_length", [*KEYS, "tow", "length_cm"]), ("number_in_tow", [*KEYS, "tow"])):
        totals = items.groupby([*keys, "sex"])[name].first().groupby(keys).sum(min_count=1)
        items = items.drop(columns=name).merge(totals.reset_index(), how="left")
    return items


def _without_unseen(items: pd.DataFrame, reader: Reader) -> pd.DataFrame:
    """A blown stomach's contents are unknown: it is not an empty one."""
    unseen = items[items["prey"].str.casefold().isin(UNSEEN) & items["prey_g"].isna()]
    if len(unseen):
        reader.notices.append(f"{unseen.groupby(_STOMACH).ngroups} stomachs were blown or everted, and are left out.")
    return items[~among(items, unseen, _STOMACH)].reset_index(drop=True)


def _diversity(contents: pd.DataFrame, minimum: int, random: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The mean cumulative Shannon diversity of prey weights against the number of stomachs, by predator."""
    curves, sizes = [], []
    for predator, own in contents.groupby("predator"):
        length = min(len(own), max(LONGEST_CURVE, 2 * minimum))
        pooled = np.cumsum([own.to_numpy()[random.permutation(len(own))[:length]] for _ in range(ORDERS)], axis=1)
        curve = entr(pooled / np.maximum(pooled.sum(-1, keepdims=True), 1e-300)).sum(-1).mean(0)
        level = np.flatnonzero((curve[2:] - curve[:-2]) / 2 <= LEVEL_SLOPE)
        curves.append(pd.DataFrame({"predator": predator, "stomachs": np.arange(1, length + 1), "diversity": curve}))
        sizes.append(
            {
                "predator": predator,
                "stomachs": len(own),
                "level_from": level[0] + 3 if len(level) else np.nan,
                "share_of_diversity_at_minimum": curve[minimum - 1] / curve[-1]
                if minimum <= length and curve[-1] > 0
                else np.nan,
            }
        )
    return pd.concat(curves, ignore_index=True), pd.DataFrame(sizes)
