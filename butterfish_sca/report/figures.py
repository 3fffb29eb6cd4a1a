"""Which figures a result has, in the report's order, and drawing them."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from butterfish_sca.errors import InputError, suggest
from butterfish_sca.report import advice_figures as future
from butterfish_sca.report import age_figures, length_figures
from butterfish_sca.report import composition_figures as compositions
from butterfish_sca.report import estimator_figures as inputs
from butterfish_sca.report import fit_figures as fits
from butterfish_sca.report import joint_figures as joint
from butterfish_sca.report import posterior_figures as posterior
from butterfish_sca.report import raw_figures as raw
from butterfish_sca.report import stock_figures as stock
from butterfish_sca.report import study_figures as studies
from butterfish_sca.report.drawing.sketch import Sketch
from butterfish_sca.report.style import Drawing, Source
from butterfish_sca.results.fit import Fit, Study, stocks_of, studied

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Entry(NamedTuple):
    section: str
    table: str  # drawn when the result has this table, with rows,
    draw: Drawing
    caption: str
    applies: Callable[[Source], bool] = lambda _: True  # and this holds


def _any_converged(table: str) -> Callable[[Source], bool]:
    return lambda source: bool(source[table]["converged"].any())


FITS, MODEL = "Fits to the data", "The model and its data"
_BEFORE_FITS = {
    "timeseries": Entry(
        "Stock history",
        "timeseries",
        stock.timeseries,
        "Spawning stock biomass, fishing mortality and recruitment, with 95% intervals.",
    ),
    "kobe": Entry(
        "Stock history",
        "timeseries",
        stock.kobe,
        "Each year's status. The key gives the chance that the last year lies in each quadrant, by the delta method. "
        "Chances and intervals include the reference points' uncertainty, and are not adjusted by Mohn's rho.",
        lambda s: s.criteria.f_limit is not None and s.criteria.b_target is not None,
    ),
    "advice": Entry(
        "Catch advice",
        "advice",
        future.advice,
        "The advice beside recent catches, and the SSB if it is taken.",
        lambda s: "run" not in s["advice"],
    ),
    "advice_by_run": Entry(
        "Catch advice",
        "advice",
        future.advice_by_run,
        "Each run's ABC and OFL in its first year of advice.",
        lambda s: "run" in s["advice"],
    ),
    "comparison": Entry(
        "Comparison",
        "comparison_timeseries",
        studies.comparison,
        "The converged runs' series. The band is the first run's 95% interval.",
        _any_converged("comparison"),
    ),
    "comparison_status": Entry(
        "Comparison",
        "comparison",
        studies.comparison_status,
        "Each converged run's status in its own last year, against its own reference points, with 95% intervals.",
        _any_converged("comparison"),
    ),
    "bridge_steps": Entry(
        "Bridge", "bridge_steps", studies.bridge_steps, "What each step does.", _any_converged("bridge_steps")
    ),
    "bridge": Entry("Bridge", "bridge", studies.bridge, "The converged steps' series.", _any_converged("bridge")),
    "coverage": Entry(MODEL, "totals", fits.coverage, "Which source covers which years."),
    "biology": Entry(MODEL, "biology", fits.biology, "Natural mortality, maturity, and weights in the data's units."),
    "at_age": Entry("The stock at age", "numbers_at_age", age_figures.at_age, "Numbers and fishing mortality."),
    "deviations": Entry(
        "The stock at age",
        "deviations",
        age_figures.deviations,
        "Log numbers less those expected: of recruits from the recruitment model (or from their mean, if they are "
        "free), and of older fish from the year before and its mortality. Blue is more fish than expected.",
    ),
    "indices": Entry(
        FITS,
        "catchability",
        fits.indices,
        "The indices on the log scale, on which they are fitted, with their catchability q.",
    ),
    "mean_age": Entry(
        FITS, "mean_age", compositions.mean_age, "Mean age. The intervals are those of each sample's likelihood."
    ),
}
_AFTER_FITS = {
    "osa_residuals": Entry(
        "One-step-ahead residuals",
        "osa_residuals",
        fits.one_step_ahead,
        "If the model is right, these are independent and standard normal.",
    ),
    "osa_quantiles": Entry(
        "One-step-ahead residuals",
        "osa_residuals",
        fits.one_step_ahead_quantiles,
        "By source. Points that are steeper than the line vary more than the model expects.",
    ),
    "osa_residuals_by_age": Entry(
        "One-step-ahead residuals",
        "osa_residuals",
        fits.one_step_ahead_by_age,
        "Those of the compositions. A year's oldest observed age, or longest class, has none.",
        lambda s: bool(s["osa_residuals"]["kind"].isin(["composition", "length"]).any()),
    ),
    "selectivity": Entry(
        "Selectivity and catchability",
        "selectivity",
        stock.selectivity,
        "Selectivity by block, with 95% intervals. Where it varies, faint lines are single years and the marked "
        "line is the block's last.",
    ),
    "catchability": Entry(
        "Selectivity and catchability",
        "catchability",
        stock.catchability,
        "Catchability, where it varies over the years.",
        lambda s: bool((s["catchability"].groupby("source")["q"].nunique() > 1).any()),
    ),
    "stock_recruit": Entry(
        "Stock and recruitment",
        "stock_recruit",
        stock.stock_recruit,
        "Recruits against the spawners that produced them.",
    ),
    "covariates": Entry(
        "Covariates", "covariates", stock.covariates, "Latent covariates and their observations, with 95% intervals."
    ),
    "mortality": Entry("Mortality", "mortality_at_age", stock.mortality, "Total mortality at age, by cause."),
    "removals": Entry(
        "Mortality",
        "removals",
        stock.removals,
        "Who removes what: predicted removals, and the rates behind them with 95% intervals.",
        lambda s: s["removals"]["source"].nunique() > 1,
    ),
    "predation": Entry(
        "Mortality",
        "predation",
        stock.predation,
        "Consumption beside the catch, and over the stock's mean biomass as a rough M2.",
        lambda s: bool(s["predation"]["consumption"].notna().any()),
    ),
    "per_recruit": Entry(
        "Reference points",
        "per_recruit",
        stock.per_recruit,
        "Per-recruit curves at the average selectivity, weights, maturity and natural mortality (M2 included).",
    ),
    "reference_points_by_year": Entry(
        "Reference points",
        "reference_points_by_year",
        future.yearly_points,
        "The reference points that each year's own mortality, weights, maturity and selectivity would give, with the "
        "same mean recruitment.",
        lambda s: bool(s["reference_points_by_year"]["f_spr"].notna().any()),
    ),
    "m2_scaling": Entry(
        "Reference points",
        "m2_scaling",
        stock.m2_scaling,
        "The reference points as M2 is scaled, with recruitment and all else as fitted.",
    ),
    "retrospective": Entry(
        "Retrospective",
        "retrospective",
        studies.retrospective,
        "Fits without the last years, and their differences from the full fit.",
    ),
    "history": Entry("Retrospective", "history", studies.history, "This fit beside earlier assessments."),
    "posterior": Entry(
        "Posterior",
        "posterior_timeseries",
        posterior.beside_the_fit,
        "The posterior's median and 95% interval, beside the fit's estimate and interval.",
    ),
    "posterior_trace": Entry(
        "Posterior",
        "posterior_trace",
        posterior.trace,
        "The chains after their warm-up. When they have mixed, they overlap and show no drift.",
    ),
    "projections": Entry(
        "Projections",
        "projections",
        future.projections,
        "The fit's last years in black, and then each scenario as in the table, with bars for 95% intervals.",
    ),
    "self_test": Entry(
        "Simulation test",
        "self_test_by_year",
        studies.self_test,
        "Median and central 95% of the relative errors on simulated data.",
    ),
    "jitter": Entry("Jitter", "jitter", studies.jitter, "Refits from scattered starting values."),
    "profile": Entry(
        "Likelihood profile",
        "profile",
        studies.profile,
        "Refits with one parameter fixed at each value.",
        _any_converged("profile"),
    ),
    "hindcast": Entry(
        "Hindcast",
        "hindcast",
        studies.hindcast,
        "Predictions of withheld survey years. MASE is by horizon; below 1 beats carrying the last value forward.",
    ),
    "reweighting": Entry(
        "Data weighting",
        "reweighted_timeseries",
        studies.reweighting,
        "The fit before and after one round of reweighting.",
    ),
    "plan_b": Entry("Plan B", "plan_b", studies.plan_b, "The surveys, their average and its smooth."),
    "consumption": Entry(
        "Inputs", "consumption", inputs.consumption, "Consumption with its 95% interval, and by predator."
    ),
    "consumption_by_length": Entry(
        "Inputs", "consumption_by_length", inputs.consumption_by_length, "Consumption by prey length."
    ),
    "diet_matrix": Entry("Inputs", "diet_matrix", inputs.diet_matrix, "Each predator's diet."),
    "diversity": Entry("Inputs", "diversity", inputs.diversity, "Diet diversity against sample size."),
    "prey_at_age": Entry("Inputs", "prey_at_age", inputs.prey_at_age, "The prey's ages and weights."),
    "abundance": Entry("Inputs", "abundance", inputs.abundance, "Swept-area estimates with 95% intervals."),
    **{
        name: Entry("Inputs", table, draw, "")
        for name, table, draw in (
            ("discards", "discards_by_stratum", raw.discards),
            ("survey_index", "survey_means", raw.survey_index),
            ("age_length_key", "age_length_key", raw.at_age),
            ("growth", "growth", raw.growth),
            ("length_weight", "length_weight", raw.length_weight),
            ("maturity", "maturity_fits", raw.maturity),
            ("mortality_estimates", "mortality_estimates", raw.mortality_estimates),
            ("lorenzen", "natural_mortality", raw.mortality_at_age),
            ("regimes", "regimes", raw.regimes),
        )
    },
    "combined_index": Entry(
        "Inputs", "combined_index", inputs.combined_index, "The combined index with its 95% interval."
    ),
}


_OF_SEVERAL_STOCKS = {
    "food_web": Entry(
        "Predation",
        "predation_by_year",
        joint.food_web,
        "Who eats whom. Arrows run from prey to predator, with the weight eaten in a mean year; a ring is cannibalism. "
        "Boxes give mean biomass.",
    ),
    "biomass": Entry("Predation", "timeseries", joint.biomass, "Biomass on 1 January, with 95% intervals."),
    "predation": Entry(
        "Predation", "predation_at_age", joint.predation, "M2 at the age that is eaten most, and the weight eaten."
    ),
    "diet_fit": Entry("Predation", "diet_fit", joint.diet_fit, "Diet shares by weight, for each pair of ages."),
}


def source_of(result: Fit | Study) -> Source:
    """A study's figures draw on the fit that it came from too."""
    fit = studied(result) if isinstance(result, Study) else None
    return Source({**(fit.tables if fit else {}), **result.tables}, {**(fit.summary if fit else {}), **result.summary})


def entries(result: Fit | Study) -> dict[str, Entry]:
    source, own = source_of(result), result.tables
    if stocks_of(result):
        return {name: entry for name, entry in _OF_SEVERAL_STOCKS.items() if len(own.get(entry.table, ()))}
    observed = own["totals"].query("observed > 0")["source"] if "totals" in own else []
    by_source = {}
    for name in dict.fromkeys(observed):
        caption = (
            "The longest error bars are cut off. Residuals are observed less predicted, and hollow bubbles are "
            "negative."
        )
        by_source[f"fit_{name}"] = Entry(FITS, "totals", partial(fits.one_source, name=name), f"{name}. {caption}")
    for name in dict.fromkeys(own["length_compositions"]["source"] if "length_compositions" in own else []):
        draw = partial(length_figures.one_source, name=name)
        by_source[f"lengths_{name}"] = Entry(FITS, "length_compositions", draw, f"The lengths of {name}.")
    for name in dict.fromkeys(own["age_at_length"]["source"] if "age_at_length" in own else []):
        draw = partial(length_figures.ages_at_length, name=name)
        caption = f"The ages of {name}'s aged fish, given their length. All years are pooled."
        by_source[f"age_at_length_{name}"] = Entry(FITS, "age_at_length", draw, caption)
    for kind, table in (("age", "compositions"), ("length", "length_compositions")):
        for name in dict.fromkeys(own[table]["source"] if "predicted" in own.get(table, ()) else []):
            draw, caption = partial(compositions.by_year, name=name, kind=kind), f"{name}. All years share one scale."
            by_source[f"by_year_{kind}s_{name}"] = Entry("Compositions by year", table, draw, caption)
    known = _BEFORE_FITS | by_source | _AFTER_FITS
    return {name: entry for name, entry in known.items() if len(own.get(entry.table, ())) and entry.applies(source)}


def figure_names(result: Fit | Study) -> list[str]:
    """The figures that `figure` can draw for this result.

    `result` is a fit or a study.
    """
    return list(entries(result))


def sketched(entry: Entry, source: Source) -> Sketch:
    sketch = entry.draw(source)
    if source.summary.get("converged") is False and "runs" not in source.summary:
        sketch.stamp = "NOT CONVERGED"
    return sketch


def figure(result: Fit | Study, name: str | None = None) -> "Figure":
    """One of a result's figures, by default its first.

    `result` is a fit or a study, and `name` one of its `figure_names`.
    """
    from butterfish_sca.report.drawing.editable import matplotlib_figure  # slow to import

    known = entries(result)
    name = next(iter(known), "") if name is None else name
    if name not in known:
        raise InputError(f"this result has no figure '{name}'. {suggest(name, known)}")
    return matplotlib_figure(sketched(known[name], source_of(result)))
