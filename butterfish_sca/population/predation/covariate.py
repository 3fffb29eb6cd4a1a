"""Predation driven by a covariate: m2[y] = mean · exp(β·x[y − lag]). Consumption is not fitted.

By default x is the centred log of consumption.
"""

from dataclasses import replace

import numpy as np

from butterfish_sca.config import predators, schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.config.sources import Blocks
from butterfish_sca.data import yearly
from butterfish_sca.data.stock import Fleet, empty_series, log_sd
from butterfish_sca.data.text import spans
from butterfish_sca.observations.totals import anywhere_below
from butterfish_sca.population.context import Context
from butterfish_sca.population.predation.base import Mode, Predators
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

    def add_predators(self, run: Run, predation: schema.PredationSettings, inputs: Inputs, blocks: Blocks) -> Inputs:
        found, covariates, consumption = [], dict(inputs.covariates), {}
        for entry in predators.entries(run, predation, inputs):
            entry.refuse_keys_beyond(self.keys, self.name)
            is_driver = entry.settings.covariate is None
            predator = entry.predator(blocks, needs_consumption=is_driver, needs_cv=is_driver)
            if entry.settings.consumption:
                consumption[entry.name] = predator.catch.total
            if is_driver:
                name = f"{entry.name}_consumption"
                covariates[name] = _driver(entry, predator)
                entry = replace(entry, settings=entry.settings.model_copy(update={"covariate": name}))
            found.append((entry, replace(predator, catch=empty_series(predator.catch.weight))))
        inputs = predators.added(run, predation, replace(inputs, covariates=covariates, consumption=consumption), found)
        if sum(entry.settings.mean_m2 is None for entry, _ in found) > 1:
            raise run.fault(
                "predation.predators",
                "only the sum of these predators' mean M2 can be estimated: give mean_m2 for all but one",
            )
        return inputs

    def declare(self, context: Context, positions: list[int], may_integrate: bool) -> list[Predators]:
        return [Predators((at,), DrivenM2.declare(context, at)) for at in positions]


def _driver(entry: predators.Entry, predator: Fleet) -> yearly.Covariate:
    total, sd, years = predator.catch.total, log_sd(predator.catch.cv), entry.stock.years
    if (zeros := total == 0).any():
        meaning = "counts as missing"
        if entry.zeros == "none-eaten":
            raise entry.fault("zeros", 'an M2 that follows a log can\'t be 0. Use "censored", or mode = "fleet"')
        if entry.zeros == "censored" and (total > 0).any():
            log_mean, sd[zeros] = anywhere_below(entry.smallest(predator))
            total, meaning = np.where(zeros, np.exp(log_mean), total), "means less than the smallest positive value"
        entry.run.files.note(f"[{entry.key}]: consumption of zero in {spans(years[zeros])} {meaning}.")
    seen = total > 0
    return yearly.Covariate(years[seen], yearly.centred_log(total[seen]), sd[seen])
