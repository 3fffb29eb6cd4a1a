"""Warnings about what follows from a fit, converged or not."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from butterfish_sca.config.data_checks import FAR_OVER_CATCH
from butterfish_sca.data.stock import log_sd
from butterfish_sca.fitting.hidden_mortality import hidden_mortality
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.forms.recruitment import CURVES
from butterfish_sca.management.reference_points.per_recruit import HIGHEST_F
from butterfish_sca.population import survival
from butterfish_sca.population.averaging_years import pattern_warnings
from butterfish_sca.results.numbers import number

PLAUSIBLE_M2 = (5e-4, 3.0)  # of consumption over mean biomass, in the median year
NOTABLE_SHARE = 0.01  # of a fleet's deaths, by weight
WELL_SELECTED = 0.5  # of a source's fullest selectivity
FAR_FROM_SPR = 8  # an adopted limit or target is this many times its counterpart by SPR, or the reverse


def cautions(solution: Solution, tables: dict[str, pd.DataFrame]) -> list[str]:
    problem, residuals = solution.problem, solution.stock.totals.residuals(solution.predicted.log_total)
    return [
        *problem.objective.warnings(problem.context, np.asarray(residuals)),
        *_of_reference_points(solution),
        *pattern_warnings(problem.context),
        *_of_uncounted_deaths(solution),
        *_of_unseen_spawners(solution),
        *hidden_mortality(solution),
        *_of_adopted_points(solution),
        *_of_consumption(tables),
        *_of_shared_error(solution),
    ]


def _of_reference_points(solution: Solution) -> Iterator[str]:
    config, points = solution.problem.run.config, solution.values.log.points
    percent = f"{config.reference_points.spr_percent:g}%"
    if np.isnan(points.spr.f):
        yield (
            f"F{percent} can't be reached: even at F = {HIGHEST_F:g}, spawners per recruit stay above {percent} "
            "of their unfished value. The fishery barely selects the spawning ages."
        )
    if config.numbers.recruitment in CURVES and points.msy and np.isnan(points.msy.f):
        yield (
            f"There is no FMSY: equilibrium yield still rises at F = {HIGHEST_F:g}, or the stock can't replace itself."
        )
    if config.reference_points.f_limit == "f0.1" and np.isnan(solution.values.log.criteria.f_limit):
        yield f"There is no F0.1: yield per recruit still rises steeply at F = {HIGHEST_F:g}."
    if np.nanmedian(solution.errors.log.ssb) > 1:
        yield "The stock's size is barely known: the CV of SSB is above 1 in most years."


def _of_adopted_points(solution: Solution) -> Iterator[str]:
    """A slip of unit, or a number from an assessment on another scale."""
    run = solution.problem.run
    settings = run.config.reference_points
    by_spr = solution.values.log.points.spr
    for key, letter, log_counterpart in (("f_limit", "F", by_spr.f), ("b_target", "B", by_spr.ssb)):
        adopted = getattr(settings, key)
        if isinstance(adopted, float) and abs(np.log(adopted) - log_counterpart) > np.log(FAR_FROM_SPR):
            counterpart = f"{letter}{settings.spr_percent:g}%, which is {number(float(np.exp(log_counterpart)))}"
            cause = f"{number(adopted)} is far from {counterpart}. Is it in this fit's units, and on its scale?"
            yield str(run.fault(f"reference_points.{key}", cause))


def _of_uncounted_deaths(solution: Solution) -> Iterator[str]:
    """A fleet's selectivity goes on beyond its age range, but its catch doesn't."""
    inputs, population, found = solution.problem.inputs, solution.population, []
    killed = survival.baranov(np.exp(population.log_numbers), population.mortality.kept, population.mortality.z)
    for remover, own, counted in zip(
        inputs.fleets_and_predators, killed, solution.problem.samples.in_range, strict=False
    ):
        weight = own * inputs.stock.stock_weight
        if (share := (weight * ~counted).sum() / weight.sum()) > NOTABLE_SHARE:
            found.append(f"{share:.0%} of the weight that {remover.name} kills")
    if found:
        yield (
            f"Outside the ages that it counts lies {', and '.join(found)}. Those fish die, but are in no catch, yield "
            "or quota. If it doesn't take them, give it a selectivity by age that is fixed at 0 there."
        )


def _of_unseen_spawners(solution: Solution) -> Iterator[str]:
    """If every selectivity falls with age, old fish that are there can't be told from old fish that have died."""
    samples, inputs = solution.problem.samples, solution.problem.inputs
    own = [stream.kind != "discards" for stream in inputs.observed_series]  # those with a row of selectivity
    counted = solution.population.mortality.selectivity * samples.in_range[own]
    means = counted[samples.has_composition[own].any(axis=1)].mean(axis=1)
    if not len(means):
        return
    seen = (means / np.maximum(means.max(axis=1, keepdims=True), 1e-300)).max(axis=0) >= WELL_SELECTED
    first_unseen = len(seen) - int(seen[::-1].argmax())
    spawners = np.exp(solution.population.log_numbers[-1]) * solution.stock.biology.fecundity[-1]
    if (share := spawners[first_unseen:].sum() / spawners.sum()) > 0.5:
        yield (
            f"{share:.0%} of the last year's mature weight is at age {inputs.stock.ages[first_unseen]} "
            f"and older, where every source of compositions has a selectivity below {WELL_SELECTED:g}. The data barely "
            'see those fish, so SSB may be far too high. Compare with `selectivity.form = "logistic"` for one source.'
        )


def _of_consumption(tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    if "predation" in tables and (eaten := tables["predation"].query("consumption > 0")).size:
        share = eaten["approximate_m2"].median()
        # Far too much has had its warning before the fit, which may then have swollen the stock to feed it.
        if (
            not PLAUSIBLE_M2[0] < share < PLAUSIBLE_M2[1]
            and not eaten["consumption_over_catch"].median() > FAR_OVER_CATCH
        ):
            yield (
                f"Consumption is implausibly {'large' if share > 1 else 'small'} for this stock: in the median year it "
                f"is {share:.2g} times its mean biomass. Check its units, which must be those of the catch."
            )


def _of_shared_error(solution: Solution) -> Iterator[str]:
    cvs, log_scale = solution.problem.inputs.scale_cvs, solution.values.log_consumption_scale
    if log_scale is not None and abs(log_scale) > log_sd(max(cvs.values())):
        yield (
            f"The other data put true consumption at {np.exp(-log_scale):.2g} times that given, which is more than one "
            "deviation of scale_cv away. They can tell its level only if M1 and any fixed q are right."
        )
