"""How ASAP3 treats the data: it fits a catch of zero, weights totals by lambdas, and has constants of its own."""

from dataclasses import replace

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.samples import Samples, all_samples
from butterfish_sca.methods.asap3.settings import Asap3Settings
from butterfish_sca.numerics.special import HALF_LOG_TWO_PI, log_factorial
from butterfish_sca.observations.compositions import AgeCompositions
from butterfish_sca.observations.totals import NEXT_TO_NOTHING, Totals
from butterfish_sca.population.context import Context

CATCH_FLOOR = 1e-5  # ASAP3 adds this to a catch before it takes the log


def samples(inputs: Inputs, counted: np.ndarray) -> Samples:
    """A catch of zero counts, and an age composition counts only in a year with a total above zero."""
    positive = all_samples(inputs, counted)
    is_zero_catch = np.zeros(counted.shape, bool)  # [series, years]
    has_ages = positive.ages.used.copy()
    for row, series in enumerate(inputs.observed_series):
        if series.kind in ("catch", "discards"):
            is_zero_catch[row] = series.data.total == 0
        if series.kind != "consumption":  # predators are no part of ASAP3, and their ages need no total
            has_ages[row] &= positive.has_total[row]
    return replace(
        positive,
        has_total=positive.has_total | (is_zero_catch & counted),
        ages=replace(positive.ages, used=has_ages),
        lengths=positive.lengths.within(positive.in_range) if positive.lengths else None,
    )


def totals(context: Context, settings: Asap3Settings) -> Totals:
    inputs = context.inputs
    all_series = inputs.observed_series
    floor = np.array([[NEXT_TO_NOTHING if series.kind == "survey" else CATCH_FLOOR] for series in all_series])
    n_discards = len(inputs.stock.fleets) if inputs.discards else 0
    lambdas = np.concatenate([settings.catch_lambdas, settings.discard_lambdas[:n_discards], settings.survey_lambdas])

    observed = np.array([series.data.total for series in all_series])
    has_constant = context.samples.has_total & (observed > 0) & settings.has_constants  # [series, years]
    # Of the discards' constants, ASAP3 keeps only the last year's.
    rows = inputs.discard_rows
    n_from_here_on = np.cumsum(has_constant[rows][:, ::-1], axis=1)[:, ::-1]
    has_constant[rows] &= n_from_here_on == 1
    constant = has_constant * (HALF_LOG_TWO_PI + np.log(np.where(has_constant, observed, 1.0)))

    plain = Totals.declare(context, floor)
    return replace(plain, lambdas=plain.lambdas * lambdas[:, None], constant=constant)


def age_compositions(context: Context, settings: Asap3Settings) -> AgeCompositions:
    inputs = context.inputs
    plain = AgeCompositions.declare(context)
    is_counted = np.ones(plain.amount_per_fish.shape, bool)  # [series, years, ages]
    if inputs.discards:  # ASAP3 passes over the ages that a fleet never releases
        is_counted[inputs.discard_rows] = [fleet.release > 0 for fleet in inputs.stock.fleets]

    stacks = []
    for stack in plain.stacks:
        sample = stack.likelihood.sample
        constant = np.zeros_like(stack.likelihood.constant)
        if settings.has_constants:  # they are of whole numbers of fish
            fish = np.floor(sample.size * sample.observed + 0.5)
            constant = log_factorial(fish).sum(-1) - log_factorial(np.floor(sample.size[..., 0]))
        sample = sample._replace(observed=sample.observed * stack.pick(is_counted))
        stacks.append(stack._replace(likelihood=replace(stack.likelihood, sample=sample, constant=constant)))
    return replace(plain, stacks=tuple(stacks))
