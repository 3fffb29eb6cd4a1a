"""Warnings about what follows from one stock's fit, converged or not."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from butterfish_sca.config.data_checks import FAR_OVER_CATCH
from butterfish_sca.data.stock import log_sd
from butterfish_sca.fitting.hidden_mortality import hidden_mortality
from butterfish_sca.fitting.solution import StockSolution
from butterfish_sca.forms.recruitment import CURVES
from butterfish_sca.observations.totals import Totals
from butterfish_sca.population import survival
from butterfish_sca.population.averaging_years import pattern_warnings
from butterfish_sca.population.fishing import HIGHEST_F
from butterfish_sca.results.numbers import number

# These are judgements.
PLAUSIBLE_M2 = (5e-4, 3.0)  # of consumption over mean biomass, in the median year
NOTABLE_SHARE = 0.01  # of a fleet's deaths, by weight
WELL_SELECTED = 0.5  # of a source's fullest selectivity
FAR_FROM_SPR = 8  # an adopted limit or target is this many times its counterpart by SPR, or the reverse


def cautions(stock: StockSolution, tables: dict[str, pd.DataFrame]) -> list[str]:
    totals = stock.model.observation(Totals)
    residuals = np.asarray(totals.residuals(stock.predicted(totals)))
    return [
        *stock.specification.objective.warnings(stock.context, residuals),
        *_of_reference_points(stock),
        *pattern_warnings(stock.context),
        *_of_uncounted_deaths(stock),
        *_of_unseen_spawners(stock),
        *hidden_mortality(stock),
        *_of_adopted_points(stock),
        *_of_consumption(tables),
        *_of_shared_error(stock),
    ]


def _of_reference_points(stock: StockSolution) -> Iterator[str]:
    """Those that don't exist, or that rest on an SSB that is barely known."""
    config = stock.context.config
    logs = stock.values.log
    percent = f"{config.reference_points.spr_percent:g}%"
    if np.isnan(logs.points.spr.f):
        yield (
            f"F{percent} can't be reached: even at F = {HIGHEST_F:g}, spawners per recruit stay above {percent} "
            "of their unfished value. The fishery barely selects the spawning ages."
        )
    if config.numbers.recruitment in CURVES and logs.points.msy and np.isnan(logs.points.msy.f):
        yield (
            f"There is no FMSY: equilibrium yield still rises at F = {HIGHEST_F:g}, or the stock can't replace itself."
        )
    if config.reference_points.f_limit == "f0.1" and np.isnan(logs.criteria.f_limit):
        yield f"There is no F0.1: yield per recruit still rises steeply at F = {HIGHEST_F:g}."
    if np.nanmedian(stock.errors.log.ssb) > 1:
        yield "The stock's size is barely known: the CV of SSB is above 1 in most years."


def _of_adopted_points(stock: StockSolution) -> Iterator[str]:
    """An adopted number in the wrong unit, or from an assessment on another scale."""
    run = stock.specification.run
    settings = run.config.reference_points
    by_spr = stock.values.log.points.spr
    for key, letter, log_counterpart in (("f_limit", "F", by_spr.f), ("b_target", "B", by_spr.ssb)):
        adopted = getattr(settings, key)
        if isinstance(adopted, float) and abs(np.log(adopted) - log_counterpart) > np.log(FAR_FROM_SPR):
            counterpart = f"{letter}{settings.spr_percent:g}%, which is {number(float(np.exp(log_counterpart)))}"
            cause = f"{number(adopted)} is far from {counterpart}. Is it in this fit's units, and on its scale?"
            yield str(run.fault(f"reference_points.{key}", cause))


def _of_uncounted_deaths(stock: StockSolution) -> Iterator[str]:
    """A fleet's selectivity goes on beyond its age range, but its catch doesn't."""
    mortality = stock.population.mortality
    rates = np.concatenate([mortality.landed, mortality.eaten])  # [fleets and predators, years, ages]
    killed = survival.baranov(np.exp(stock.population.log_numbers), rates, mortality.z)
    killed_weight = killed * stock.inputs.stock.stock_weight
    clauses = []
    for row, source in enumerate(stock.inputs.fleets_and_predators):
        is_uncounted = ~stock.context.samples.in_range[row]
        share = (killed_weight[row] * is_uncounted).sum() / killed_weight[row].sum()
        if share > NOTABLE_SHARE:
            clauses.append(f"{share:.0%} of the weight that {source.name} kills")
    if clauses:
        yield (
            f"Outside the ages that it counts lies {', and '.join(clauses)}. Those fish die, but are in no catch, "
            "yield or quota. If it doesn't take them, give it a selectivity by age that is fixed at 0 there."
        )


def _of_unseen_spawners(stock: StockSolution) -> Iterator[str]:
    """If every selectivity falls with age, old fish that are there can't be told from old fish that have died."""
    samples = stock.context.samples
    is_source = [series.kind != "discards" for series in stock.inputs.observed_series]  # with a row of selectivity
    selectivity = stock.population.mortality.selectivity * samples.in_range[is_source]
    has_compositions = samples.has_composition[is_source].any(axis=1)
    if not has_compositions.any():
        return
    mean_selectivity = selectivity[has_compositions].mean(axis=1)  # [sources, ages]
    relative = mean_selectivity / np.maximum(mean_selectivity.max(axis=1, keepdims=True), 1e-300)
    is_seen = relative.max(axis=0) >= WELL_SELECTED  # [ages]
    first_unseen = len(is_seen) - int(is_seen[::-1].argmax())  # the age after the oldest that is seen

    mature_weight = np.exp(stock.population.log_numbers[-1]) * stock.model.biology.fecundity[-1]
    share = mature_weight[first_unseen:].sum() / mature_weight.sum()
    if share > 0.5:
        yield (
            f"{share:.0%} of the last year's mature weight is at age {stock.inputs.stock.ages[first_unseen]} "
            f"and older, where every source of compositions has a selectivity below {WELL_SELECTED:g}. The data barely "
            'see those fish, so SSB may be far too high. Compare with `selectivity.form = "logistic"` for one source.'
        )


def _of_consumption(tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    """Consumption that seems to be in other units than the catch."""
    if "predation" not in tables:
        return
    eaten = tables["predation"].query("consumption > 0")
    if eaten.empty:
        return
    share = eaten["approximate_m2"].median()
    # Far too much has had its warning before the fit, which may then have swollen the stock to feed it.
    was_warned_of = eaten["consumption_over_catch"].median() > FAR_OVER_CATCH
    if not PLAUSIBLE_M2[0] < share < PLAUSIBLE_M2[1] and not was_warned_of:
        yield (
            f"Consumption is implausibly {'large' if share > 1 else 'small'} for this stock: in the median year it "
            f"is {share:.2g} times its mean biomass. Check its units, which must be those of the catch."
        )


def _of_shared_error(stock: StockSolution) -> Iterator[str]:
    """Consumption whose level the other data dispute."""
    log_scale = stock.values.log_consumption_scale
    if log_scale is not None and abs(log_scale) > log_sd(max(stock.inputs.scale_cvs.values())):
        yield (
            f"The other data put true consumption at {np.exp(-log_scale):.2g} times that given, which is more than one "
            "deviation of scale_cv away. They can tell its level only if M1 and any fixed q are right."
        )
