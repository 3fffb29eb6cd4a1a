"""Consumption by the gastric evacuation model."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from butterfish_sca.data import rules
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input, suggest
from butterfish_sca.estimators.diet.means import GROUPS, KEYS, read_means
from butterfish_sca.estimators.diet.prey_lengths import read_lengths, split_by_length
from butterfish_sca.estimators.options import DRAWS, SEED, check_options
from butterfish_sca.results.fit import Study

SEASON_DAYS = 182.5
GRAMS_IN_A_TONNE = 1e6


@dataclass(frozen=True)
class _Evacuation:
    alpha: dict[str, Any]  # by group; a number, or one for each draw
    beta: Any
    exponent: float

    def eaten(self, group: str, temperature: Any, contents: Any) -> Any:
        """Grams that one predator eats of each prey in a season. Prey are the first axis of `contents`."""
        total = contents.sum(0)
        daily = 24 * self.alpha[group] * np.exp(self.beta * temperature) * total**self.exponent
        return SEASON_DAYS * daily * contents / np.where(total > 0, total, 1)


class _Errors(NamedTuple):
    """The errors that all years share: each draw's α and β, and its factor on each predator's abundance."""

    exact: _Evacuation
    drawn: _Evacuation
    abundance: dict[str, np.ndarray]


def gamma_draws(random: np.random.Generator, mean: float, sd: float, count: int) -> np.ndarray:
    """With this mean and deviation. A temperature at or below zero can't be gamma, and is drawn as a normal."""
    if not sd > 0:
        return np.full(count, mean)
    return random.gamma((mean / sd) ** 2, sd**2 / mean, count) if mean > 0 else random.normal(mean, sd, count)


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

    `prey_cv` stands in where a row gives no deviation of prey_g. With `complete_only`, a year that lacks any
    predator-season gets no total. The errors of α, β and the predators' catchability are the same in every year, so
    they go to the column `scale_cv`, and not to `cv`.

    `means` has each predator's stomach contents, temperature T and abundance by year and season, as `stomach_means`
    writes them. `prey` picks one of its prey; by default all are added up. `prey_lengths` is a table of length classes,
    by which the tonnes are split. α is `alpha_teleost` or `alpha_elasmobranch`, per hour; β is `beta`, per °C; and
    `exponent` is that of the contents. The CVs of α, β and catchability are `alpha_cv`, `beta_cv` and
    `catchability_cv`. The errors come from `draws` random draws, which `seed` starts.
    """
    small, spread = rules.ValueRule(0, 1, open_low=True), rules.ValueRule(0, 10)
    check_options(
        alpha_teleost=(alpha_teleost, small),
        alpha_elasmobranch=(alpha_elasmobranch, small),
        beta=(beta, rules.PROPORTION),
        exponent=(exponent, rules.ValueRule(0, 5, open_low=True)),
        alpha_cv=(alpha_cv, spread),
        beta_cv=(beta_cv, spread),
        prey_cv=(prey_cv, spread),
        catchability_cv=(catchability_cv, spread),
        draws=(draws, DRAWS),
        seed=(seed, SEED),
    )
    rows, notices = read_means(means)
    lengths = read_lengths(prey_lengths) if prey_lengths else None
    names = [name for name in dict.fromkeys(rows["prey"]) if name]
    if prey is not None and prey not in names:
        raise bad_input(means, "column 'prey'", f"no row is of '{prey}'. {suggest(prey, names)}")
    if prey is None and len(names) > 1:
        notices.append(f"The yearly consumption is of all {len(names)} prey together. Name one to get its own.")
    sampled = rows.dropna(subset="prey_g").sort_values([*KEYS, "prey"], ignore_index=True)
    if (guessed := sampled["prey_g_sd"].isna() & (sampled["prey_g"] > 0)).any():
        notices.append(f"{guessed.sum()} rows give no prey_g_sd, so a CV of {prey_cv:g} is assumed for them.")
    sampled["prey_g_sd"] = sampled["prey_g_sd"].fillna(prey_cv * sampled["prey_g"]) * (sampled["prey_g"] > 0)
    sampled["is_target"] = (sampled["prey"] == prey) | (prey is None)
    model = _Evacuation(dict(zip(GROUPS, (alpha_teleost, alpha_elasmobranch), strict=True)), beta, exponent)
    sampled["eaten_g"] = np.concatenate(
        [
            model.eaten(own["group"].iloc[0], own["temperature_c"].iloc[0], own["prey_g"].to_numpy())
            for _, own in sampled.groupby(KEYS, sort=False)
        ]
    )
    sampled["consumption_mt"] = sampled["eaten_g"] * sampled["abundance"] / GRAMS_IN_A_TONNE
    random = np.random.default_rng(seed)
    # One α and β serve all of a draw's predators, as their errors don't average out.
    on_alpha, betas = gamma_draws(random, 1.0, alpha_cv, draws), gamma_draws(random, beta, beta_cv * beta, draws)
    drawn = _Evacuation({group: alpha * on_alpha for group, alpha in model.alpha.items()}, betas, exponent)
    cvs = rows.reindex(columns=["predator", "catchability_cv"]).groupby("predator")["catchability_cv"].median()
    factors = {name: gamma_draws(random, 1.0, cv, draws) for name, cv in cvs.fillna(catchability_cv).items()}
    total, by_predator = _yearly(rows, sampled, _Errors(model, drawn, factors), random, draws)
    warnings = []
    if not total["complete"].all():
        fate = "have no total" if complete_only else "sum only what was sampled, and so are too low"
        warnings.append(
            f"Some predator-seasons are missing in {spans(total['year'][~total['complete']])}. Those years "
            f"{fate}; the column 'missing' names what they lack."
        )
    for table in (total, by_predator) if complete_only else ():
        table.loc[~table["complete"], ["consumption_mt", "cv", "mean", "lower", "upper", "scale_cv"]] = np.nan
    tables = {"consumption": total, "consumption_by_predator": by_predator}
    if lengths is not None:
        tables["consumption_by_length"] = split_by_length(total, lengths)
    if len(names) > 1:
        tables |= _food_web(sampled)
    settings = {"alpha": model.alpha, "beta": beta, "exponent": exponent, "prey": prey, "draws": draws, "seed": seed}
    return Study(
        "consumption",
        tables,
        {"mean_consumption_mt": float(total["consumption_mt"].mean()), **settings},
        warnings,
        notices,
    )


def _draw_predator(own: pd.DataFrame, errors: _Errors, random: np.random.Generator, count: int) -> np.ndarray:
    """Tonnes in a year, [3, draws]: with all errors, with only the year's own, and with only those that years share.

    Seasons that give the same abundance share one estimate, and so one draw of it.
    """
    total, abundances, factor = np.zeros((3, count)), {}, errors.abundance[own["predator"].iloc[0]]
    for _, season in own.groupby("season", sort=False):
        first = season.iloc[0]
        if first["abundance"] not in abundances:
            abundances[first["abundance"]] = gamma_draws(
                random, first["abundance"], first["abundance_sd"] * (first["abundance"] > 0), count
            )
        temperature = gamma_draws(random, first["temperature_c"], first["temperature_c_sd"], count)
        contents = np.array(
            [
                gamma_draws(random, mean, sd, count)
                for mean, sd in zip(season["prey_g"], season["prey_g_sd"], strict=True)
            ]
        )
        abundance, is_target = abundances[first["abundance"]], season["is_target"].to_numpy()
        cases = (
            (errors.drawn, temperature, contents, abundance * factor),
            (errors.exact, temperature, contents, abundance),
            (errors.drawn, first["temperature_c"], season[["prey_g"]].to_numpy(), first["abundance"] * factor),
        )
        total += [model.eaten(first["group"], t, grams)[is_target].sum(0) * n for model, t, grams, n in cases]
    return total / GRAMS_IN_A_TONNE


def _yearly(
    rows: pd.DataFrame, sampled: pd.DataFrame, errors: _Errors, random: np.random.Generator, count: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    def described(parts: list[tuple[float, np.ndarray]], missing: list[str]) -> dict[str, Any]:
        row: dict[str, Any] = dict.fromkeys(("consumption_mt", "cv", "mean", "lower", "upper"), np.nan)
        scale_cv = np.nan
        if parts:
            draws, yearly, shared = np.sum([each for _, each in parts], axis=0)
            row["consumption_mt"], row["mean"] = sum(point for point, _ in parts), draws.mean()
            row["lower"], row["upper"] = np.quantile(draws, [0.025, 0.975])
            if draws.mean() > 0:
                row["cv"], scale_cv = yearly.std(ddof=1) / yearly.mean(), round(shared.std(ddof=1) / shared.mean(), 9)
        return row | {"complete": not missing, "missing": "; ".join(missing), "scale_cv": scale_cv}

    seasons = [*sorted(set(rows["season"])), "other season"][:2]
    groups = dict(iter(sampled.groupby(["year", "predator"])))
    totals, by_predator = [], []
    for year in range(rows["year"].min(), rows["year"].max() + 1):
        parts: list[tuple[float, np.ndarray]] = []
        missing: list[str] = []
        for predator in sorted(set(rows["predator"])):
            own = groups.get((year, predator))
            gaps = [f"{predator} {season}" for season in seasons if own is None or season not in set(own["season"])]
            found = (
                []
                if own is None
                else [(own["consumption_mt"][own["is_target"]].sum(), _draw_predator(own, errors, random, count))]
            )
            by_predator.append({"predator": predator, "year": year} | described(found, gaps))
            parts, missing = parts + found, missing + gaps
        totals.append({"year": year} | described(parts, missing))
    return pd.DataFrame(totals), pd.DataFrame(by_predator)


def _food_web(sampled: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Who eats what, how much for its weight, and what each prey loses."""
    eaten = sampled.groupby(["predator", "prey"])["consumption_mt"].sum().unstack(fill_value=0.0)
    diet = eaten.div(eaten.sum(axis=1), axis=0).stack().rename("share").reset_index()
    seasonal = sampled.groupby(KEYS).agg(eaten_g=("eaten_g", "sum"), weight=("predator_weight_g", "first"))
    yearly = seasonal.groupby(["predator", "year"]).agg(
        eaten_g=("eaten_g", "sum"), weight=("weight", "mean"), seasons=("eaten_g", "size")
    )
    per_head = yearly["eaten_g"].where(yearly["seasons"] == 2)
    return {
        "diet_matrix": diet,
        "consumption_to_biomass": pd.DataFrame(
            {"eaten_g_a_year": per_head, "predator_weight_g": yearly["weight"], "ratio": per_head / yearly["weight"]}
        ).reset_index(),
        "ration": pd.DataFrame(
            {"ration": per_head / 1000, "ration_per_weight": per_head / yearly["weight"]}
        ).reset_index(),
        "removals_by_prey": sampled.groupby(["prey", "year"])["consumption_mt"].sum().reset_index(),
    }
