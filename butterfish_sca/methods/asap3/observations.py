"""How ASAP3 treats the data: it fits a catch of zero, weights totals by lambdas, and has constants of its own."""

from dataclasses import replace

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.samples import Samples, all_samples
from butterfish_sca.methods.asap3.settings import Settings
from butterfish_sca.numerics.special import HALF_LOG_TWO_PI, log_factorial
from butterfish_sca.observations.compositions import Compositions
from butterfish_sca.observations.totals import Totals
from butterfish_sca.population.context import Context

FLOOR = 1e-5  # added to catches before their log is taken


def samples(inputs: Inputs, counted: np.ndarray) -> Samples:
    found, streams = all_samples(inputs, counted), inputs.observed_series
    is_zero = np.array(
        [s.data.total == 0 if s.kind in ("catch", "discards") else 0 * counted[0] for s in streams], bool
    )
    needs_no_total = np.array([[s.kind == "consumption"] for s in streams])
    return replace(
        found,
        has_total=found.has_total | (is_zero & counted),
        ages=replace(found.ages, used=found.ages.used & (found.has_total | needs_no_total)),
        lengths=found.lengths and found.lengths.within(found.in_range),
    )


def totals(context: Context, settings: Settings) -> Totals:
    inputs, used = context.inputs, context.samples.has_total
    floor = np.array([[1e-60 if stream.kind == "survey" else FLOOR] for stream in inputs.observed_series])
    of_discards = settings.discards_weight[: len(inputs.stock.fleets) if inputs.discards else 0]
    lambdas = np.concatenate([settings.catch_weight, of_discards, settings.survey_weight])
    observed = np.array([stream.data.total for stream in inputs.observed_series])
    has_constant = used & (observed > 0) & settings.has_constants
    rows = inputs.discard_rows  # of these, it keeps only the last year's
    has_constant[rows] &= np.cumsum(has_constant[rows][:, ::-1], axis=1)[:, ::-1] == 1
    constant = has_constant * (HALF_LOG_TWO_PI + np.log(np.where(has_constant, observed, 1.0)))
    plain = Totals.declare(context, floor)
    return replace(plain, emphasis=plain.emphasis * lambdas[:, None], constant=constant)


def ages(found: Compositions, context: Context, settings: Settings) -> Compositions:
    inputs, stacks = context.inputs, []
    counts_at_age = np.ones(found.units.shape, bool)
    if inputs.discards:  # it passes over the ages that a fleet never releases
        counts_at_age[inputs.discard_rows] = [fleet.release > 0 for fleet in inputs.stock.fleets]
    for stack in found.stacks:
        sample, constant = stack.likelihood.sample, np.zeros_like(stack.likelihood.constant)
        if settings.has_constants:  # they take whole counts
            counts = np.floor(sample.size * sample.observed + 0.5)
            constant = log_factorial(counts).sum(-1) - log_factorial(np.floor(sample.size[..., 0]))
        sample = sample._replace(observed=sample.observed * stack.own(counts_at_age))
        stacks.append(stack._replace(likelihood=replace(stack.likelihood, sample=sample, constant=constant)))
    return replace(found, stacks=tuple(stacks))
