"""Consumption by the gastric evacuation model.

A predator whose stomach holds S grams, at a temperature of T °C, eats 24·α·exp(β·T)·S^exponent grams a day. That is
shared among its prey as its stomach's contents are. A year has two seasons.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from butterfish_sca.data import rules
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input, suggest
from butterfish_sca.estimators.diet.means import KEYS, read_means
from butterfish_sca.estimators.diet.prey_lengths import read_lengths, split_by_length
from butterfish_sca.estimators.options import DRAWS, SEED, check_options
from butterfish_sca.estimators.uncertainty import INTERVAL, gamma_draws
from butterfish_sca.results.fit import Study

HOURS_IN_A_DAY = 24
SEASON_DAYS = 182.5  # half a year
GRAMS_IN_A_KG = 1000
GRAMS_IN_A_TONNE = 1e6


@dataclass(frozen=True)
class _Evacuation:
    """The model's parameters. α and β are each a number, or have one for each draw."""

    alpha: dict[str, Any]  # per hour, by the predator's group
    beta: Any  # per °C
    exponent: float

    def eaten(self, group: str, temperature: Any, contents: Any) -> Any:
        """Grams that one predator eats of each prey in a season, from its `contents` in grams, [prey, ...]."""
        all_contents = contents.sum(0)
        daily_ration = (
            HOURS_IN_A_DAY * self.alpha[group] * np.exp(self.beta * temperature) * all_contents**self.exponent
        )
        return SEASON_DAYS * daily_ration * contents / np.where(all_contents > 0, all_contents, 1)


class _SharedErrors(NamedTuple):
    """Draws of the errors that all years share."""

    model: _Evacuation  # with each draw's α and β
    abundance_factor: dict[str, np.ndarray]  # by predator, [draws]: from the error of its catchability


class _TonnesEaten(NamedTuple):
    """One predator's consumption in one year."""

    estimate: float
    draws: np.ndarray  # [3, draws]: with all errors, with only the year's own, and with only those that years share


def consumption(
    means: str | Path,
    *,
    prey: str | None = None,
    prey_lengths: str | Path | None = None,
    alpha_teleost: float = 0.004,
    alpha_elasmobranch: float = 0.002,
    beta: float = 0.115,
    exponent: float = 1.0,
    alpha_cv: float = 0.0,
    beta_cv: float = 0.0,
    prey_cv: float = 0.5,
    complete_only: bool = False,
    draws: int = 1000,
    seed: int = 1,
    catchability_cv: float = 0.0,
) -> Study:
    """Tonnes eaten each year: 24·α·exp(β·T)·contents^exponent a day, over two seasons, times abundance.

    `prey_cv` stands in where a row gives no standard deviation of prey_g. With `complete_only`, a year that lacks any
    predator-season gets no total. The errors of α, β and the predators' catchability are the same in every year, so
    they go to the column `scale_cv`, and not to `cv`.

    `means` has each predator's stomach contents, temperature T and abundance by year and season, as `stomach_means`
    writes them. `prey` picks one of its prey; by default all are added up. `prey_lengths` is a table of length classes,
    by which the tonnes are split. α is `alpha_teleost` or `alpha_elasmobranch`, per hour; β is `beta`, per °C; and
    `exponent` is that of the contents. The CVs of α, β and catchability are `alpha_cv`, `beta_cv` and
    `catchability_cv`. The errors come from `draws` random draws, which `seed` starts.
    """
    an_alpha = rules.ValueRule(0, 1, open_low=True)
    a_cv = rules.ValueRule(0, 10)
    check_options(
        alpha_teleost=(alpha_teleost, an_alpha),
        alpha_elasmobranch=(alpha_elasmobranch, an_alpha),
        beta=(beta, rules.PROPORTION),
        exponent=(exponent, rules.ValueRule(0, 5, open_low=True)),
        alpha_cv=(alpha_cv, a_cv),
        beta_cv=(beta_cv, a_cv),
        prey_cv=(prey_cv, a_cv),
        catchability_cv=(catchability_cv, a_cv),
        draws=(draws, DRAWS),
        seed=(seed, SEED),
    )
    rows, notices = read_means(means)
    lengths = read_lengths(prey_lengths) if prey_lengths else None
    prey_names = [name for name in dict.fromkeys(rows["prey"]) if name]
    if prey is not None and prey not in prey_names:
        raise bad_input(means, "column 'prey'", f"no row is of '{prey}'. {suggest(prey, prey_names)}")
    if prey is None and len(prey_names) > 1:
        notices.append(f"The yearly consumption is of all {len(prey_names)} prey together. Name one to get its own.")

    model = _Evacuation({"teleost": alpha_teleost, "elasmobranch": alpha_elasmobranch}, beta, exponent)
    sampled = _sampled_rows(rows, prey, prey_cv, notices)
    sampled["eaten_g"] = _eaten_by_one_predator(sampled, model)
    sampled["consumption_mt"] = sampled["eaten_g"] * sampled["abundance"] / GRAMS_IN_A_TONNE

    random = np.random.default_rng(seed)
    shared_errors = _SharedErrors(
        model=_drawn_model(model, alpha_cv, beta_cv, random, draws),
        abundance_factor=_abundance_factors(rows, catchability_cv, random, draws),
    )
    total, by_predator = _yearly_tables(rows, sampled, model, shared_errors, random)
    warnings = []
    if not total["complete"].all():
        outcome = "have no total" if complete_only else "sum only what was sampled, and so are too low"
        warnings.append(
            f"Some predator-seasons are missing in {spans(total['year'][~total['complete']])}. Those years "
            f"{outcome}; the column 'missing' names what they lack."
        )
    if complete_only:
        for table in (total, by_predator):
            table.loc[~table["complete"], ["consumption_mt", "cv", "mean", "lower", "upper", "scale_cv"]] = np.nan

    tables = {"consumption": total, "consumption_by_predator": by_predator}
    if lengths is not None:
        tables["consumption_by_length"] = split_by_length(total, lengths)
    if len(prey_names) > 1:
        tables |= _food_web(sampled)
    settings = {"alpha": model.alpha, "beta": beta, "exponent": exponent, "prey": prey, "draws": draws, "seed": seed}
    summary = {"mean_consumption_mt": float(total["consumption_mt"].mean()), **settings}
    return Study("consumption", tables, summary, warnings, notices)


def _sampled_rows(rows: pd.DataFrame, prey: str | None, prey_cv: float, notices: list[str]) -> pd.DataFrame:
    """The rows that have contents, in order, each with a standard deviation and with whether its prey `is_target`."""
    sampled = rows.dropna(subset="prey_g").sort_values([*KEYS, "prey"], ignore_index=True)
    was_eaten = sampled["prey_g"] > 0
    n_without_sd = (sampled["prey_g_sd"].isna() & was_eaten).sum()
    if n_without_sd:
        notices.append(f"{n_without_sd} rows give no prey_g_sd, so a CV of {prey_cv:g} is assumed for them.")
    sampled["prey_g_sd"] = sampled["prey_g_sd"].fillna(prey_cv * sampled["prey_g"]).where(was_eaten, 0.0)
    sampled["is_target"] = True if prey is None else sampled["prey"] == prey
    return sampled


def _eaten_by_one_predator(sampled: pd.DataFrame, model: _Evacuation) -> np.ndarray:
    """The grams of each row's prey that one predator eats in that season, [rows]."""
    eaten = []
    for _, diet in sampled.groupby(KEYS, sort=False):
        eaten.append(model.eaten(diet["group"].iloc[0], diet["temperature_c"].iloc[0], diet["prey_g"].to_numpy()))
    return np.concatenate(eaten)


# Errors


def _drawn_model(
    model: _Evacuation, alpha_cv: float, beta_cv: float, random: np.random.Generator, n_draws: int
) -> _Evacuation:
    """The model with draws of α and β. One of each serves all predators, as their errors don't average out."""
    alpha_factor = gamma_draws(random, 1.0, alpha_cv, n_draws)
    beta = gamma_draws(random, model.beta, beta_cv * model.beta, n_draws)
    return _Evacuation({group: alpha * alpha_factor for group, alpha in model.alpha.items()}, beta, model.exponent)


def _abundance_factors(
    rows: pd.DataFrame, default_cv: float, random: np.random.Generator, n_draws: int
) -> dict[str, np.ndarray]:
    """Draws of a factor on each predator's abundance, whose CV is the median `catchability_cv` of its rows."""
    with_column = rows.reindex(columns=["predator", "catchability_cv"])
    cvs = with_column.groupby("predator")["catchability_cv"].median().fillna(default_cv)
    return {predator: gamma_draws(random, 1.0, cv, n_draws) for predator, cv in cvs.items()}


def _tonnes_eaten(
    predator_year: pd.DataFrame, model: _Evacuation, shared: _SharedErrors, random: np.random.Generator
) -> _TonnesEaten:
    """What one predator ate of the target prey in one year, from its sampled rows."""
    factor = shared.abundance_factor[predator_year["predator"].iloc[0]]
    n_draws = len(factor)
    grams = np.zeros((3, n_draws))
    abundance_draws = {}  # seasons that give the same abundance share one estimate, and so one draw of it
    for _, diet in predator_year.groupby("season", sort=False):
        season = diet.iloc[0]
        group = season["group"]
        abundance = season["abundance"]
        if abundance not in abundance_draws:
            abundance_sd = season["abundance_sd"] if abundance > 0 else 0.0
            abundance_draws[abundance] = gamma_draws(random, abundance, abundance_sd, n_draws)
        drawn_abundance = abundance_draws[abundance]
        drawn_temperature = gamma_draws(random, season["temperature_c"], season["temperature_c_sd"], n_draws)
        means_and_sds = zip(diet["prey_g"], diet["prey_g_sd"], strict=True)
        drawn_contents = np.array([gamma_draws(random, mean, sd, n_draws) for mean, sd in means_and_sds])

        # Each is the grams that one predator eats, [prey, draws].
        with_all_errors = shared.model.eaten(group, drawn_temperature, drawn_contents)
        with_yearly_errors = model.eaten(group, drawn_temperature, drawn_contents)
        with_shared_errors = shared.model.eaten(group, season["temperature_c"], diet[["prey_g"]].to_numpy())
        is_target = diet["is_target"].to_numpy()
        grams += [
            with_all_errors[is_target].sum(0) * (drawn_abundance * factor),
            with_yearly_errors[is_target].sum(0) * drawn_abundance,
            with_shared_errors[is_target].sum(0) * (abundance * factor),
        ]
    estimate = predator_year["consumption_mt"][predator_year["is_target"]].sum()
    return _TonnesEaten(estimate, grams / GRAMS_IN_A_TONNE)


# Tables


def _yearly_tables(
    rows: pd.DataFrame, sampled: pd.DataFrame, model: _Evacuation, shared: _SharedErrors, random: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The consumption in each year: of all predators together, and of each."""
    seasons = sorted(set(rows["season"]))
    if len(seasons) == 1:  # the rest of each year is then missing
        seasons.append("other season")
    predator_years = dict(iter(sampled.groupby(["year", "predator"])))
    totals = []
    by_predator = []
    for year in range(rows["year"].min(), rows["year"].max() + 1):
        all_eaten: list[_TonnesEaten] = []
        all_missing: list[str] = []
        for predator in sorted(set(rows["predator"])):
            predator_year = predator_years.get((year, predator))
            eaten = [] if predator_year is None else [_tonnes_eaten(predator_year, model, shared, random)]
            sampled_seasons = set() if predator_year is None else set(predator_year["season"])
            missing = [f"{predator} {season}" for season in seasons if season not in sampled_seasons]
            by_predator.append({"predator": predator, "year": year} | _sum_with_errors(eaten, missing))
            all_eaten += eaten
            all_missing += missing
        totals.append({"year": year} | _sum_with_errors(all_eaten, all_missing))
    return pd.DataFrame(totals), pd.DataFrame(by_predator)


def _sum_with_errors(parts: list[_TonnesEaten], missing: list[str]) -> dict[str, Any]:
    """The columns of results for the sum of these parts. `missing` names the predator-seasons that it lacks."""
    row: dict[str, Any] = dict.fromkeys(("consumption_mt", "cv", "mean", "lower", "upper"), np.nan)
    row.update(complete=not missing, missing="; ".join(missing), scale_cv=np.nan)
    if not parts:
        return row
    with_all_errors, with_yearly_errors, with_shared_errors = np.sum([part.draws for part in parts], axis=0)
    row["consumption_mt"] = sum(part.estimate for part in parts)
    row["mean"] = with_all_errors.mean()
    row["lower"], row["upper"] = np.quantile(with_all_errors, INTERVAL)
    if row["mean"] > 0:
        row["cv"] = with_yearly_errors.std(ddof=1) / with_yearly_errors.mean()
        row["scale_cv"] = round(with_shared_errors.std(ddof=1) / with_shared_errors.mean(), 9)  # less float noise
    return row


def _food_web(sampled: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Tables of who eats what, of how much each predator eats for its weight, and of what each prey loses."""
    tonnes = sampled.groupby(["predator", "prey"])["consumption_mt"].sum().unstack(fill_value=0.0)  # [predators, prey]
    diet_shares = tonnes.div(tonnes.sum(axis=1), axis=0)

    seasonal = sampled.groupby(KEYS).agg(eaten_g=("eaten_g", "sum"), weight=("predator_weight_g", "first"))
    yearly = seasonal.groupby(["predator", "year"]).agg(
        eaten_g=("eaten_g", "sum"), weight=("weight", "mean"), seasons=("eaten_g", "size")
    )
    ration_g = yearly["eaten_g"].where(yearly["seasons"] == 2)  # of one predator, in the years with both seasons
    ration_per_weight = ration_g / yearly["weight"]
    to_biomass = {"eaten_g_a_year": ration_g, "predator_weight_g": yearly["weight"], "ratio": ration_per_weight}
    ration = {"ration": ration_g / GRAMS_IN_A_KG, "ration_per_weight": ration_per_weight}
    return {
        "diet_matrix": diet_shares.stack().rename("share").reset_index(),
        "consumption_to_biomass": pd.DataFrame(to_biomass).reset_index(),
        "ration": pd.DataFrame(ration).reset_index(),
        "removals_by_prey": sampled.groupby(["prey", "year"])["consumption_mt"].sum().reset_index(),
    }
