"""Predation driven by a covariate: m2[y] = mean · exp(β·x[y − lag]). Consumption is not fitted.

By default x is the centred log of consumption.
"""

from dataclasses import replace

import numpy as np

from butterfish_sca.config import predators, schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.config.sources import SelectivityBlocks
from butterfish_sca.data import yearly
from butterfish_sca.data.stock import Fleet, empty_series, log_sd
from butterfish_sca.data.text import spans
from butterfish_sca.population.context import Context
from butterfish_sca.population.predation.base import Mode, PredatorGroup, anywhere_below
from butterfish_sca.population.predation.context import ContextMode
from butterfish_sca.population.predation.driven import DrivenM2


class CovariateMode(Mode):
    name = "covariate"
    keys = ContextMode.keys | {
        "cv",
        "cv_multiplier",
        "selectivity",
        "prey_weight",
        "covariate",
        "lag",
        "mean_m2",
        "zeros",
    }

    def add_predators(
        self, run: Run, predation: schema.PredationSettings, inputs: Inputs, blocks: SelectivityBlocks
    ) -> Inputs:
        entries_and_predators = []
        covariates = dict(inputs.covariates)
        consumption = {}
        for entry in predators.predator_entries(run, predation, inputs):
            entry.refuse_keys_beyond(self.keys, self.name)
            follows_consumption = entry.settings.covariate is None
            predator = entry.predator(blocks, needs_consumption=follows_consumption, needs_cv=follows_consumption)
            if entry.settings.consumption:
                consumption[entry.name] = predator.catch.total
            if follows_consumption:
                name = f"{entry.name}_consumption"
                covariates[name] = _consumption_as_covariate(entry, predator)
                entry = replace(entry, settings=entry.settings.model_copy(update={"covariate": name}))
            unobserved = replace(predator, catch=empty_series(predator.catch.weight))
            entries_and_predators.append((entry, unobserved))

        inputs = replace(inputs, covariates=covariates, consumption=consumption)
        inputs = predators.with_predators(run, predation, inputs, entries_and_predators)
        n_estimated_means = sum(entry.settings.mean_m2 is None for entry, _ in entries_and_predators)
        if n_estimated_means > 1:
            raise run.fault(
                "predation.predators",
                "only the sum of these predators' mean M2 can be estimated: give mean_m2 for all but one",
            )
        return inputs

    def declare(self, context: Context, positions: list[int], may_integrate: bool) -> list[PredatorGroup]:
        return [PredatorGroup((position,), DrivenM2.declare(context, position)) for position in positions]


def _consumption_as_covariate(entry: predators.PredatorEntry, predator: Fleet) -> yearly.Covariate:
    """The centred log of its consumption, in the years that have one."""
    consumption = predator.catch.total
    sd = log_sd(predator.catch.cv)
    years = entry.stock.years
    is_zero = consumption == 0
    if is_zero.any():
        if entry.zeros == "none-eaten":
            raise entry.fault("zeros", 'an M2 that follows a log can\'t be 0. Use "censored", or mode = "fleet"')
        meaning = "counts as missing"
        if entry.zeros == "censored" and (consumption > 0).any():
            meaning = "means less than the smallest positive value"
            log_mean, sd_below_limit = anywhere_below(entry.smallest_consumption(predator))
            consumption = np.where(is_zero, np.exp(log_mean), consumption)
            sd[is_zero] = sd_below_limit
        entry.run.files.note(f"[{entry.key}]: consumption of zero in {spans(years[is_zero])} {meaning}.")
    is_seen = consumption > 0
    return yearly.Covariate(years[is_seen], yearly.centred_log(consumption[is_seen]), sd[is_seen])
