"""Every figure that has a fixed name, in the report's order. To add a figure, write its function and list it here."""

from collections.abc import Callable
from typing import NamedTuple

from butterfish_sca.report import (
    advice_figures,
    age_figures,
    composition_figures,
    estimator_figures,
    fit_figures,
    joint_figures,
    posterior_figures,
    raw_figures,
    stock_figures,
    study_figures,
    system_figures,
)
from butterfish_sca.report.data import FigureData
from butterfish_sca.report.drawing.sketch import Sketch

# Headings that figures and tables in other files also come under.
FITS = "Fits to the data"
SYSTEM = "Reference points of the whole system"
MODEL = "The model and its data"


class FigureSpec(NamedTuple):
    """One figure. It is drawn when a result has rows in its `table`, and it `applies`."""

    section: str  # its heading in the report
    table: str
    draw: Callable[[FigureData], Sketch]
    caption: str = ""
    applies: Callable[[FigureData], bool] = lambda _: True


def _any_converged(table: str) -> Callable[[FigureData], bool]:
    return lambda data: bool(data[table]["converged"].any())


def _has_status_ratios(data: FigureData) -> bool:
    criteria = data.criteria
    if criteria.f_limit is None or criteria.b_target is None:
        return False
    return {criteria.columns.f_ratio, criteria.columns.ssb_ratio} <= set(data["timeseries"])


# By name. Between these two come the figures of each fleet, predator and survey.
BEFORE_THE_SOURCES = {
    "timeseries": FigureSpec(
        "Stock history",
        "timeseries",
        stock_figures.timeseries,
        "Spawning stock biomass, fishing mortality and recruitment, with 95% intervals.",
    ),
    "kobe": FigureSpec(
        "Stock history",
        "timeseries",
        stock_figures.kobe,
        "Each year's status. The key gives the chance that the last year lies in each quadrant, by the delta method. "
        "Chances and intervals include the reference points' uncertainty, and are not adjusted by Mohn's rho.",
        _has_status_ratios,
    ),
    "advice": FigureSpec(
        "Catch advice",
        "advice",
        advice_figures.advice,
        "The advice beside recent catches, and the SSB if it is taken.",
        lambda data: "run" not in data["advice"],
    ),
    "advice_by_run": FigureSpec(
        "Catch advice",
        "advice",
        advice_figures.advice_by_run,
        "Each run's ABC and OFL in its first year of advice.",
        lambda data: "run" in data["advice"],
    ),
    "comparison": FigureSpec(
        "Comparison",
        "comparison_timeseries",
        study_figures.comparison,
        "The converged runs' series. The band is the first run's 95% interval.",
        _any_converged("comparison"),
    ),
    "comparison_status": FigureSpec(
        "Comparison",
        "comparison",
        study_figures.comparison_status,
        "Each converged run's status in its own last year, against its own reference points, with 95% intervals.",
        _any_converged("comparison"),
    ),
    "bridge_steps": FigureSpec(
        "Bridge", "bridge_steps", study_figures.bridge_steps, "What each step does.", _any_converged("bridge_steps")
    ),
    "bridge": FigureSpec(
        "Bridge", "bridge", study_figures.bridge, "The converged steps' series.", _any_converged("bridge")
    ),
    "coverage": FigureSpec(MODEL, "totals", fit_figures.coverage, "Which source covers which years."),
    "biology": FigureSpec(
        MODEL, "biology", fit_figures.biology, "Natural mortality, maturity, and weights in the data's units."
    ),
    "at_age": FigureSpec("The stock at age", "numbers_at_age", age_figures.at_age, "Numbers and fishing mortality."),
    "deviations": FigureSpec(
        "The stock at age",
        "deviations",
        age_figures.deviations,
        "Log numbers less those expected: of recruits from the recruitment model (or from their mean, if they are "
        "free), and of older fish from the year before and its mortality. Blue is more fish than expected.",
    ),
    "indices": FigureSpec(
        FITS,
        "catchability",
        fit_figures.indices,
        "The indices on the log scale, on which they are fitted, with their catchability q.",
        lambda data: "predicted" in data.tables.get("totals", ()),
    ),
    "mean_age": FigureSpec(
        FITS, "mean_age", composition_figures.mean_age, "Mean age. The intervals are those of each sample's likelihood."
    ),
}
AFTER_THE_SOURCES = {
    "osa_residuals": FigureSpec(
        "One-step-ahead residuals",
        "osa_residuals",
        fit_figures.one_step_ahead,
        "If the model is right, these are independent and standard normal.",
    ),
    "osa_quantiles": FigureSpec(
        "One-step-ahead residuals",
        "osa_residuals",
        fit_figures.one_step_ahead_quantiles,
        "By source. Points that are steeper than the line vary more than the model expects.",
    ),
    "osa_residuals_by_age": FigureSpec(
        "One-step-ahead residuals",
        "osa_residuals",
        fit_figures.one_step_ahead_by_age,
        "Those of the compositions. A year's oldest observed age, or longest class, has none.",
        lambda data: bool(data["osa_residuals"]["kind"].isin(["composition", "length"]).any()),
    ),
    "selectivity": FigureSpec(
        "Selectivity and catchability",
        "selectivity",
        stock_figures.selectivity,
        "Selectivity by block, with 95% intervals. Where it varies, faint lines are single years and the marked "
        "line is the block's last.",
    ),
    "catchability": FigureSpec(
        "Selectivity and catchability",
        "catchability",
        stock_figures.catchability,
        "Catchability, where it varies over the years.",
        lambda data: bool((data["catchability"].groupby("source")["q"].nunique() > 1).any()),
    ),
    "stock_recruit": FigureSpec(
        "Stock and recruitment",
        "stock_recruit",
        stock_figures.stock_recruit,
        "Recruits against the spawners that produced them.",
    ),
    "covariates": FigureSpec(
        "Covariates",
        "covariates",
        stock_figures.covariates,
        "Latent covariates and their observations, with 95% intervals.",
    ),
    "mortality": FigureSpec(
        "Mortality",
        "mortality_at_age",
        stock_figures.mortality,
        "Total mortality at age, by cause.",
        lambda data: {"m1", "f"} <= set(data["mortality_at_age"]),
    ),
    "removals": FigureSpec(
        "Mortality",
        "removals",
        stock_figures.removals,
        "Who removes what: predicted removals, and the rates behind them with 95% intervals.",
        lambda data: data["removals"]["source"].nunique() > 1,
    ),
    "predation": FigureSpec(
        "Mortality",
        "predation",
        stock_figures.predation,
        "Consumption beside the catch, and over the stock's mean biomass as a rough M2.",
        lambda data: bool(data["predation"]["consumption"].notna().any()),
    ),
    "per_recruit": FigureSpec(
        "Reference points",
        "per_recruit",
        stock_figures.per_recruit,
        "Per-recruit curves at the average selectivity, weights, maturity and natural mortality (M2 included).",
    ),
    "reference_points_by_year": FigureSpec(
        "Reference points",
        "reference_points_by_year",
        advice_figures.yearly_points,
        "The reference points that each year's own mortality, weights, maturity and selectivity would give, with the "
        "same mean recruitment.",
        lambda data: bool(data["reference_points_by_year"]["f_spr"].notna().any()),
    ),
    "m2_scaling": FigureSpec(
        "Reference points",
        "m2_scaling",
        stock_figures.m2_scaling,
        "The reference points as M2 is scaled, with recruitment and all else as fitted.",
    ),
    "retrospective": FigureSpec(
        "Retrospective",
        "retrospective",
        study_figures.retrospective,
        "Fits without the last years, and their differences from the full fit.",
    ),
    "history": FigureSpec("Retrospective", "history", study_figures.history, "This fit beside earlier assessments."),
    "posterior": FigureSpec(
        "Posterior",
        "posterior_timeseries",
        posterior_figures.beside_the_fit,
        "The posterior's median and 95% interval, beside the fit's estimate and interval.",
    ),
    "posterior_trace": FigureSpec(
        "Posterior",
        "posterior_trace",
        posterior_figures.trace,
        "The chains after their warm-up. When they have mixed, they overlap and show no drift.",
    ),
    "projections": FigureSpec(
        "Projections",
        "projections",
        advice_figures.projections,
        "The fit's last years in black, and then each scenario as in the table, with bars for 95% intervals.",
    ),
    "self_test": FigureSpec(
        "Simulation test",
        "self_test_by_year",
        study_figures.self_test,
        "Median and central 95% of the relative errors on simulated data.",
    ),
    "jitter": FigureSpec("Jitter", "jitter", study_figures.jitter, "Refits from scattered starting values."),
    "profile": FigureSpec(
        "Likelihood profile",
        "profile",
        study_figures.profile,
        "Refits with one parameter fixed at each value.",
        _any_converged("profile"),
    ),
    "hindcast": FigureSpec(
        "Hindcast",
        "hindcast",
        study_figures.hindcast,
        "Predictions of withheld survey years. MASE is by horizon; below 1 beats carrying the last value forward.",
    ),
    "reweighting": FigureSpec(
        "Data weighting",
        "reweighted_timeseries",
        study_figures.reweighting,
        "The fit before and after one round of reweighting.",
    ),
    "plan_b": FigureSpec("Plan B", "plan_b", study_figures.plan_b, "The surveys, their average and its smooth."),
    "consumption": FigureSpec(
        "Inputs", "consumption", estimator_figures.consumption, "Consumption with its 95% interval, and by predator."
    ),
    "consumption_by_length": FigureSpec(
        "Inputs", "consumption_by_length", estimator_figures.consumption_by_length, "Consumption by prey length."
    ),
    "diet_matrix": FigureSpec("Inputs", "diet_matrix", estimator_figures.diet_matrix, "Each predator's diet."),
    "diversity": FigureSpec("Inputs", "diversity", estimator_figures.diversity, "Diet diversity against sample size."),
    "prey_at_age": FigureSpec("Inputs", "prey_at_age", estimator_figures.prey_at_age, "The prey's ages and weights."),
    "abundance": FigureSpec(
        "Inputs", "abundance", estimator_figures.abundance, "Swept-area estimates with 95% intervals."
    ),
    "discards": FigureSpec("Inputs", "discards_by_stratum", raw_figures.discards),
    "survey_index": FigureSpec("Inputs", "survey_means", raw_figures.survey_index),
    "age_length_key": FigureSpec("Inputs", "age_length_key", raw_figures.at_age),
    "growth": FigureSpec("Inputs", "growth", raw_figures.growth),
    "length_weight": FigureSpec("Inputs", "length_weight", raw_figures.length_weight),
    "maturity": FigureSpec("Inputs", "maturity_fits", raw_figures.maturity),
    "mortality_estimates": FigureSpec("Inputs", "mortality_estimates", raw_figures.mortality_estimates),
    "lorenzen": FigureSpec("Inputs", "natural_mortality", raw_figures.mortality_at_age),
    "regimes": FigureSpec("Inputs", "regimes", raw_figures.regimes),
    "combined_index": FigureSpec(
        "Inputs", "combined_index", estimator_figures.combined_index, "The combined index with its 95% interval."
    ),
}

# A joint fit has only these. Each of its stocks has those above.
OF_SEVERAL_STOCKS = {
    "food_web": FigureSpec(
        "Predation",
        "predation_by_year",
        joint_figures.food_web,
        "Who eats whom. Arrows run from prey to predator, with the weight eaten in a mean year; a ring is cannibalism. "
        "Boxes give mean biomass.",
    ),
    "biomass": FigureSpec(
        "Predation", "timeseries", joint_figures.biomass, "Biomass on 1 January, with 95% intervals."
    ),
    "predation": FigureSpec(
        "Predation",
        "predation_at_age",
        joint_figures.predation,
        "M2 at the age that is eaten most, and the weight eaten.",
    ),
    "diet_fit": FigureSpec(
        "Predation", "diet_fit", joint_figures.diet_fit, "Diet shares by weight, for each pair of ages."
    ),
    "diet_residuals": FigureSpec(
        "Predation",
        "diet_residuals",
        joint_figures.diet_residuals,
        "Residuals of the diets. If the model is right they are standard normal, and 95% lie between the lines.",
    ),
    "trade_off": FigureSpec(
        SYSTEM,
        "system_trade_off",
        system_figures.trade_off,
        "Equilibria against a prey's F. Each colour is one F of its predator, as the key gives it. "
        "Any other stocks are at their recent F.",
    ),
}
