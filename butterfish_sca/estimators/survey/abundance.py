"""Predator abundance by swept area, scaled by a Bayesian gamma model of the survey's catchability Q.

Each predator has its own Q in each season. A year's abundance is the mean over its seasons of swept-area total / Q.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from butterfish_sca.data import rules
from butterfish_sca.data.files import open_file
from butterfish_sca.data.tables.cell_types import AMOUNT, NAME, PART_OF_YEAR, POSITIVE, YEAR, Word, part_of_year_key
from butterfish_sca.data.tables.read import read_table
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.errors import InputError, bad_input, suggest
from butterfish_sca.estimators.options import DRAWS, SEED, check_if_given, check_options
from butterfish_sca.estimators.raw import require_constant
from butterfish_sca.estimators.sampling import CHAINS, import_numpyro, mixing, sample
from butterfish_sca.estimators.survey.catchability import RATE_PRIOR, SHAPE_PRIOR, inverse_moments
from butterfish_sca.estimators.uncertainty import INTERVAL, gamma_draws
from butterfish_sca.results.fit import Study

# Yearly production over biomass, by guild. This and the next are from chapter 14 of the NEFSC's EMAX documentation.
PRODUCTION_TO_BIOMASS = {"benthivore": 0.45, "omnivore": 0.45, "piscivore": 0.55, "medium-pelagic": 0.55}
OUTLIER_ANOMALY = 3.0  # a year is an outlier at this many standard deviations above its predator's median
# Each quantity that is estimated: the survey's column for it, and the factor from that column's unit to the result's.
_QUANTITIES = {"abundance": ("number_per_tow", 1.0), "biomass_mt": ("kg_per_tow", 1e-3)}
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

Group = tuple[str, str]  # a predator and a season, which have one Q


class _Catchabilities(NamedTuple):
    """What is known of each group's Q."""

    draws: np.ndarray  # [draws, groups]
    inverse_moments: np.ndarray  # [groups, 2]: the mean of 1/Q, and of its square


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
    check_options(draws=(draws, DRAWS), seed=(seed, SEED))
    check_if_given(q=(q, rules.POSITIVE))
    if q is not None and catchability is not None:
        raise InputError("give either q or a file of observed catchabilities, not both")
    rows, notices = _read_survey(survey)
    groups = list(dict.fromkeys(zip(rows["predator"], rows["season"], strict=True)))
    random = np.random.default_rng(seed)

    if q is None:
        observed = _read_catchability(catchability, groups)
        catchabilities, chains, warnings = _posterior(groups, observed, draws, seed, random)
        summary = mixing(chains)
    else:
        moments = np.tile([1 / q, 1 / q**2], (len(groups), 1))
        catchabilities = _Catchabilities(np.full((CHAINS * draws, len(groups)), q), moments)
        warnings = []
        summary = {"converged": True}

    yearly = _yearly_abundance(rows, groups, catchabilities, random)
    yearly["outlier"] = _is_outlier(yearly)
    for row in yearly[yearly["outlier"]].itertuples():
        notices.append(
            f"{row.predator} in {row.year} is an outlier: it stays in the series, and is left out of the means."
        )
    lower, upper = np.quantile(catchabilities.draws, INTERVAL, axis=0)
    by_group = pd.DataFrame(groups, columns=["predator", "season"])
    tables = {
        "abundance": yearly,
        "abundance_means": _means(yearly, rows),
        "survey_catchability": by_group.assign(q=catchabilities.draws.mean(0), lower=lower, upper=upper),
    }
    if q is None:
        tables["abundance_mcmc"] = chains
    return Study("abundance", tables, summary, warnings, notices)


def _yearly_abundance(
    rows: pd.DataFrame, groups: list[Group], catchabilities: _Catchabilities, random: np.random.Generator
) -> pd.DataFrame:
    """A row for each predator and year. Means and standard deviations come from moments, and quantiles from draws."""
    n_draws = len(catchabilities.draws)
    quantities = [quantity for quantity in _QUANTITIES if quantity in rows]
    yearly = []
    for (predator, year), seasons in rows.groupby(["predator", "year"]):
        positions = [groups.index((predator, season)) for season in seasons["season"]]
        inverse_q = 1 / catchabilities.draws[:, positions].T  # [seasons, draws]
        sampling_error = np.array([gamma_draws(random, 1.0, cv, n_draws) for cv in seasons["cv"]])  # [seasons, draws]
        mean_inverse, mean_square_inverse = catchabilities.inverse_moments[positions].T  # [seasons], as are the next
        variance_of_inverse = np.maximum(mean_square_inverse - mean_inverse**2, 0)
        squared_cv = seasons["cv"].fillna(0).to_numpy() ** 2

        row: dict[str, Any] = {"predator": predator, "year": year, "seasons": len(seasons)}
        for quantity in quantities:
            swept_area_total = seasons[quantity].to_numpy()  # [seasons]
            drawn = (swept_area_total[:, None] * inverse_q * sampling_error).mean(0)  # [draws]
            part_of_mean = swept_area_total / len(seasons)
            row[quantity] = part_of_mean @ mean_inverse
            row[f"{quantity}_sd"] = np.sqrt(part_of_mean**2 @ (variance_of_inverse + mean_square_inverse * squared_cv))
            row[f"{quantity}_median"] = np.quantile(drawn, 0.5)
            row[f"{quantity}_lower"], row[f"{quantity}_upper"] = np.quantile(drawn, INTERVAL)
            # The error in two parts: that of sampling, which is new each year, and that of Q, which all years share.
            row[f"{quantity}_yearly_sd"] = np.sqrt(part_of_mean**2 @ (mean_inverse**2 * squared_cv))
            row["catchability_cv"] = np.sqrt(variance_of_inverse.sum()) / mean_inverse.sum()
        yearly.append(row)
    return pd.DataFrame(yearly)


def _is_outlier(yearly: pd.DataFrame) -> pd.Series:
    """Which rows lie far above their predator's median: in biomass, or without that in numbers."""
    quantity = "biomass_mt" if "biomass_mt" in yearly else "abundance"
    by_predator = yearly.groupby("predator")[quantity]
    anomaly = (yearly[quantity] - by_predator.transform("median")) / by_predator.transform("std")
    return anomaly > OUTLIER_ANOMALY


def _means(yearly: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Each predator's mean over the years that are no outliers; and with biomass, its production."""
    quantities = [quantity for quantity in _QUANTITIES if quantity in yearly]
    means = yearly[~yearly["outlier"]].groupby("predator")[quantities].mean()
    if "biomass_mt" in quantities:
        guild = rows.groupby("predator")["guild"].first()
        means["production_to_biomass"] = guild.map(PRODUCTION_TO_BIOMASS).astype(float)
        means["production_mt"] = means["biomass_mt"] * means["production_to_biomass"]
    return means.reset_index()


def _posterior(
    groups: list[Group], observed: list[tuple[int, float]], draws: int, seed: int, random: np.random.Generator
) -> tuple[_Catchabilities, pd.DataFrame, list[str]]:
    """Each group's Q given the `observed` values, with the chains' diagnostics and warnings."""
    group_of_observation = np.array([group for group, _ in observed], int)
    observed_q = np.array([q for _, q in observed])
    numpyro = import_numpyro()
    gamma = numpyro.distributions.Gamma

    def model() -> None:
        shape = numpyro.sample("shape", gamma(*SHAPE_PRIOR).expand([len(groups)]))
        rate = numpyro.sample("rate", gamma(*RATE_PRIOR).expand([len(groups)]))
        if observed:
            numpyro.sample("observed", gamma(shape[group_of_observation], rate[group_of_observation]), obs=observed_q)

    labels = [" ".join(group) for group in groups]
    posterior, chains, warnings = sample(model, {"shape": labels, "rate": labels}, draws, seed)
    q_draws = random.gamma(posterior["shape"], 1 / posterior["rate"])
    moments = [inverse_moments(observed_q[group_of_observation == group].tolist()) for group in range(len(groups))]
    return _Catchabilities(q_draws, np.array(moments)), chains, warnings


def _read_survey(path: str | Path) -> tuple[pd.DataFrame, list[str]]:
    """A row for each predator, year and season, with its swept-area totals; and notices."""
    files, name = open_file(path)
    table = read_table(files, name, SURVEY)
    rows = pd.DataFrame({"predator": table["predator"], "season": table.get("season", "all")})
    rows["year"] = table.years(zip(rows["predator"], rows["season"], strict=True))
    rows["cv"] = table["cv"]
    rows["guild"] = table["guild"]
    require_constant(table, rows, ["predator"], ["guild"])

    tows_in_area = table["survey_area_km2"] / table["tow_area_km2"]
    quantities = []
    for quantity, (column, unit_factor) in _QUANTITIES.items():
        if column in table:
            rows[quantity] = tows_in_area * unit_factor * table[column]
            quantities.append(quantity)
    if not quantities:
        raise bad_input(table.label, "header", "no column for 'number_per_tow' or 'kg_per_tow'")
    is_empty = rows[quantities].isna().all(axis=1)
    if is_empty.all():
        raise bad_input(table.label, "", "no row has a catch per tow")
    table.leave_out(is_empty, "as they have no catch per tow, and so count as not surveyed")
    return rows[~is_empty], files.notices


def _read_catchability(path: str | Path | None, groups: list[Group]) -> list[tuple[int, float]]:
    """Each observed catchability, after its group's position. One without a season counts for every season."""
    if path is None:
        return []
    table = read_table(*open_file(path), CATCHABILITY)
    surveyed = [predator for predator, _ in groups]
    predators = table.matching("predator", surveyed, refusal=None)
    observed = []
    for row, (predator, season, q) in enumerate(zip(predators, table["season"], table["q"], strict=True)):
        positions = []
        for position, (group_predator, group_season) in enumerate(groups):
            if group_predator == predator and part_of_year_key(season) in ("", part_of_year_key(group_season)):
                positions.append(position)
        if not positions:
            label = f"{predator} {season}".strip()
            raise table.fault(row, "predator", f"the survey has no '{label}'. {suggest(predator, set(surveyed))}")
        observed += [(position, q) for position in positions]
    return observed
