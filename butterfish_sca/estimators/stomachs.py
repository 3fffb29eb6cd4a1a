"""From single stomachs to predator-season means, by the two-stage cluster estimator."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import entr

from butterfish_sca.data import rules
from butterfish_sca.data.files import open_file
from butterfish_sca.data.table import read_table
from butterfish_sca.errors import bad_input, suggest
from butterfish_sca.estimators.means import KEYS, predator_seasons, require_constant, seasons
from butterfish_sca.estimators.options import SEED, check_options
from butterfish_sca.results.fit import Study

ORDERS = 100  # random orders of the stomachs, for the diversity curve
LONGEST_CURVE = 200
LEVEL_SLOPE = 0.1
_STOMACH = [*KEYS, "tow", "stomach"]


def stomach_means(stomachs: str | Path, predators: str | Path, *, min_stomachs: int = 25, seed: int = 1) -> Study:
    """Mean stomach contents by prey, with empty stomachs, ready for `consumption`.

    A predator-season with fewer than `min_stomachs` of a large enough size is missing, not zero.
    """
    check_options(min_stomachs=(min_stomachs, rules.whole(1, 1e6)), seed=(seed, SEED))
    known, notices = _read_predators(predators)
    items = _read_stomachs(stomachs, known, notices)
    small = items["length_cm"] < items[KEYS].merge(known, how="left")["min_length_cm"]
    if small.any():
        notices.append(
            f"{items[small].groupby(_STOMACH).ngroups} stomachs of predators below their minimum length are left out."
        )
    items = items[~small]
    prey = sorted(set(items["prey"]) - {""})
    if not prey:
        raise bad_input(stomachs, "column 'prey'", "no stomach of a large enough predator holds any prey")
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
    listed = "; ".join(" ".join(map(str, key)) for key in lacking[KEYS].head(8).itertuples(index=False))
    warnings = []
    if len(lacking):
        warnings.append(
            f"{len(lacking)} predator-seasons have fewer than {min_stomachs} stomachs, and are missing, not zero: "
            f"{listed}{'; ...' if len(lacking) > 8 else ''}."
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


def _read_predators(path: str | Path) -> tuple[pd.DataFrame, list[str]]:
    files, name = open_file(path)
    table = read_table(files, name, [*KEYS, "group", "temperature_c", "abundance"])
    frame = predator_seasons(table).assign(min_length_cm=table.numbers("min_length_cm", rules.NOT_NEGATIVE.optional))
    table.refuse_repeats("season", list(frame[KEYS].itertuples(index=False)))
    table.note_unused(files)
    return frame, files.notices


def _read_stomachs(path: str | Path, known: pd.DataFrame, notices: list[str]) -> pd.DataFrame:
    files, name = open_file(path)
    table = read_table(files, name, [*_STOMACH, "length_cm", "number_at_length", "prey", "prey_g"])
    frame = pd.DataFrame(
        {
            **{column: table.names(column) for column in ("predator", "tow", "stomach")},
            "year": table.numbers("year", rules.YEAR).astype(int),
            "season": seasons(table),
            **{column: table.numbers(column, rules.POSITIVE) for column in ("length_cm", "number_at_length")},
            "number_in_tow": table.numbers("number_in_tow", rules.POSITIVE.optional),
            "prey": [
                "" if prey.casefold() in ("empty", "na", "n/a") else prey
                for prey in table.names("prey", required=False)
            ],
            "prey_g": table.numbers("prey_g", rules.NOT_NEGATIVE.optional),
        }
    )
    named, listed = frame["prey"] != "", set(known[KEYS].itertuples(index=False, name=None))
    table.refuse_any(named & frame["prey_g"].isna(), "prey_g", "a named prey needs a weight")
    table.refuse_any(~named & (frame["prey_g"] > 0), "prey", "a weight needs the name of its prey")
    for row, key in enumerate(frame[KEYS].itertuples(index=False, name=None)):
        if key not in listed:
            hint = "" if key[0] in set(known["predator"]) else suggest(key[0], set(known["predator"]))
            raise table.fault(
                row, "predator", f"the predators' table has no row for {' '.join(map(str, key))}. {hint}".strip()
            )
    require_constant(table, frame, _STOMACH, ["length_cm"])
    require_constant(table, frame, [*KEYS, "tow", "length_cm"], ["number_at_length"])
    require_constant(table, frame, [*KEYS, "tow"], ["number_in_tow"])
    frame["number_in_tow"] = frame.groupby([*KEYS, "tow"])["number_in_tow"].transform("first")
    table.note_unused(files)
    notices += files.notices
    return frame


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
