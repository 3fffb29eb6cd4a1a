"""Predator abundance by swept area, scaled by a Bayesian gamma model of the survey's catchability."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.data import rules
from butterfish_sca.data.files import open_file
from butterfish_sca.data.tables.cell_types import (
    AMOUNT,
    NAME,
    PART_OF_YEAR,
    POSITIVE,
    YEAR,
    Word,
    part_of_year_key,
)
from butterfish_sca.data.tables.read import read_table
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.errors import InputError, bad_input, suggest
from butterfish_sca.estimators.diet.consumption import gamma_draws
from butterfish_sca.estimators.diet.means import require_constant
from butterfish_sca.estimators.options import DRAWS, SEED, check_options
from butterfish_sca.estimators.sampling import CHAINS, import_numpyro, mixing, sample
from butterfish_sca.estimators.survey.catchability import RATE_PRIOR, SHAPE_PRIOR, inverse_moments
from butterfish_sca.results.fit import Study

PRODUCTION_TO_BIOMASS = {"benthivore": 0.45, "omnivore": 0.45, "piscivore": 0.55, "medium-pelagic": 0.55}
OUTLIER_ANOMALY = 3.0
_PER_TOW = {"abundance": ("number_per_tow", 1.0), "biomass_mt": ("kg_per_tow", 1e-3)}
SURVEY = Schema(
    {"predator": NAME, "year": YEAR, "survey_area_km2": POSITIVE, "tow_area_km2": POSITIVE},
    {
        "season": PART_OF_YEAR,
        "number_per_tow": AMOUNT.optional,
        "kg_per_tow": AMOUNT.optional,
        "cv": AMOUNT.optional,
        "guild": Word(list(PRODUCTION_TO_BIOMASS), default="unknown"),
    },
)
CATCHABILITY = Schema({"predator": NAME, "q": POSITIVE}, {"season": PART_OF_YEAR.optional}, has_spare_columns=True)


def predator_abundance(
    survey: str | Path,
    *,
    catchability: str | Path | None = None,
    q: float | None = None,
    draws: int = 1000,
    seed: int = 1,
) -> Study:
    """Catch per tow times the survey's area over a tow's, divided by catchability, and averaged over seasons.

    `catchability` is a CSV of observed values that update the prior. A given `q` replaces the model: 1 gives
    minimum swept-area numbers. `draws` is for each of four chains.

    `survey` is the table of each predator's catch per tow and the two areas, by year and season. `seed` starts the
    chains.
    """
    check_options(draws=(draws, DRAWS), seed=(seed, SEED), q=(1.0 if q is None else q, rules.POSITIVE))
    if q is not None and catchability is not None:
        raise InputError("give either q or a file of observed catchabilities, not both")
    rows, notices = _read_survey(survey)
    groups = list(dict.fromkeys(zip(rows["predator"], rows["season"], strict=True)))
    random, tables = np.random.default_rng(seed), {}
    warnings: list[str] = []
    summary: dict[str, Any] = {"converged": True}
    if q is None:
        observed = _read_catchability(catchability, groups)
        catchabilities, tables["abundance_mcmc"], warnings = _posterior(groups, observed, draws, seed, random)
        moments = np.array([inverse_moments([v for own, v in observed if own == at]) for at in range(len(groups))])
        summary = mixing(tables["abundance_mcmc"])
    else:
        catchabilities = np.full((CHAINS * draws, len(groups)), q)
        moments = np.tile([1 / q, 1 / q**2], (len(groups), 1))
    yearly = []
    for (predator, year), own in rows.groupby(["predator", "year"]):
        positions = [groups.index((predator, season)) for season in own["season"]]
        scale, (mean, square) = 1 / catchabilities[:, positions].T, moments[positions].T
        noise = np.array([gamma_draws(random, 1.0, cv, scale.shape[1]) for cv in own["cv"]])
        row = {"predator": predator, "year": year, "seasons": len(own)}
        for name in filter(lambda name: name in rows, _PER_TOW):
            yearly_draws = (own[[name]].to_numpy() * scale * noise).mean(0)
            lower, median, upper = np.quantile(yearly_draws, [0.025, 0.5, 0.975])
            parts, sampling = own[name].to_numpy() / len(own), own["cv"].fillna(0).to_numpy() ** 2
            of_q = np.maximum(square - mean**2, 0)
            shared = {
                f"{name}_yearly_sd": np.sqrt(parts**2 @ (mean**2 * sampling)),
                "catchability_cv": np.sqrt(of_q.sum()) / mean.sum(),
            }
            row |= {
                name: parts @ mean,
                f"{name}_sd": np.sqrt(parts**2 @ (of_q + square * sampling)),
                f"{name}_median": median,
                f"{name}_lower": lower,
                f"{name}_upper": upper,
                **shared,
            }
        yearly.append(row)
    table = pd.DataFrame(yearly)
    measure = "biomass_mt" if "biomass_mt" in table else "abundance"
    own = table.groupby("predator")[measure]
    table["outlier"] = (table[measure] - own.transform("median")) / own.transform("std") > OUTLIER_ANOMALY
    notices += [
        f"{row.predator} in {row.year} is an outlier: it stays in the series, and is left out of the means."
        for row in table[table["outlier"]].itertuples()
    ]
    means = table[~table["outlier"]].groupby("predator")[[name for name in _PER_TOW if name in table]].mean()
    if measure == "biomass_mt":
        means["production_to_biomass"] = (
            rows.groupby("predator")["guild"].first().map(PRODUCTION_TO_BIOMASS).astype(float)
        )
        means["production_mt"] = means["biomass_mt"] * means["production_to_biomass"]
    described = pd.DataFrame(groups, columns=["predator", "season"]).assign(q=catchabilities.mean(0))
    described["lower"], described["upper"] = np.quantile(catchabilities, [0.025, 0.975], axis=0)
    return Study(
        "abundance",
        {"abundance": table, "abundance_means": means.reset_index(), "survey_catchability": described, **tables},
        summary,
        warnings,
        notices,
    )


def _read_survey(path: str | Path) -> tuple[pd.DataFrame, list[str]]:
    files, name = open_file(path)
    table = read_table(files, name, SURVEY)
    rows = pd.DataFrame({"predator": table["predator"], "season": table.get("season", "all")})
    rows["year"] = table.years(list(zip(rows["predator"], rows["season"], strict=True)))
    rows["cv"] = table["cv"]
    rows["guild"] = table["guild"]
    require_constant(table, rows, ["predator"], ["guild"])
    tows = table["survey_area_km2"] / table["tow_area_km2"]
    given = {result: tows * unit * table[column] for result, (column, unit) in _PER_TOW.items() if column in table}
    if not given:
        raise bad_input(table.label, "header", "no column for 'number_per_tow' or 'kg_per_tow'")
    rows = rows.assign(**given)
    if (empty := rows[list(given)].isna().all(axis=1)).all():
        raise bad_input(table.label, "", "no row has a catch per tow")
    table.leave_out(empty, "as they have no catch per tow, and so count as not surveyed")
    return rows[~empty], files.notices


def _read_catchability(path: str | Path | None, groups: list[tuple[str, str]]) -> list[tuple[int, float]]:
    """Each observation with its group's position. One without a season counts for both."""
    if path is None:
        return []
    table = read_table(*open_file(path), CATCHABILITY)
    predators = table.matching("predator", [predator for predator, _ in groups], refusal=None)
    found = []
    for row, (predator, season, q) in enumerate(zip(predators, table["season"], table["q"], strict=True)):
        own = [
            (at, q)
            for at, group in enumerate(groups)
            if group[0] == predator and part_of_year_key(season) in ("", part_of_year_key(group[1]))
        ]
        if not own:
            raise table.fault(
                row,
                "predator",
                f"the survey has no '{f'{predator} {season}'.strip()}'. "
                f"{suggest(predator, {name for name, _ in groups})}",
            )
        found += own
    return found


def _posterior(
    groups: list[tuple[str, str]], observed: list[tuple[int, float]], draws: int, seed: int, random: np.random.Generator
) -> tuple[np.ndarray, pd.DataFrame, list[str]]:
    """Draws of each group's catchability, [draws, groups], with the chains' diagnostics and warnings."""
    numpyro = import_numpyro()
    gamma = numpyro.distributions.Gamma

    def model() -> None:
        shape = numpyro.sample("shape", gamma(*SHAPE_PRIOR).expand([len(groups)]))
        rate = numpyro.sample("rate", gamma(*RATE_PRIOR).expand([len(groups)]))
        if observed:
            group, values = map(np.array, zip(*observed, strict=True))
            numpyro.sample("observed", gamma(shape[group], rate[group]), obs=values)

    labels = [" ".join(group) for group in groups]
    samples, table, warnings = sample(model, {"shape": labels, "rate": labels}, draws, seed)
    return random.gamma(samples["shape"], 1 / samples["rate"]), table, warnings
