"""The state-space model's choice of observations and parts."""

from dataclasses import replace

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.config.samples import Samples, all_samples, without_impossible_ages
from butterfish_sca.data.stock import Stock
from butterfish_sca.data.text import spans
from butterfish_sca.forms import recruitment
from butterfish_sca.model.objective import Objective
from butterfish_sca.population.context import Context
from butterfish_sca.population.fishing import FAtAge, SeparableF, YearlyF
from butterfish_sca.population.numbers import FreeRecruits, Numbers, RandomNumbers


class StateSpace(Objective):
    name = "state-space"

    def check_options(self, run: Run) -> None:
        for name, covariate in run.config.covariates.items():
            acts_on_recruitment = any(effect.on == "recruitment" for effect in covariate.effects)
            if acts_on_recruitment and run.config.numbers.random == "none":
                cause = "recruitment is free each year, so nothing can act on it. Set numbers.random"
                raise run.fault(f"covariates.{name}.effects", cause)

    def has_curve(self, config: schema.Config) -> bool:
        return config.numbers.recruitment in recruitment.CURVES

    def fits_discards(self, config: schema.Config, stock: Stock) -> bool:
        return bool(config.fit_discards) and any(fleet.has_discards for fleet in stock.fleets)

    def completed(self, run: Run, inputs: Inputs, as_read: Stock) -> Inputs:
        stock = inputs.stock
        if self.has_curve(run.config):
            _check_lag(run, stock)
        for fleet in stock.fleets:
            is_closed = inputs.closed(fleet)
            if is_closed.any():
                when = spans(stock.years[is_closed])
                run.files.note(f"{fleet.name}: the catch is zero in {when}, so it did not fish then.")
        return replace(inputs, stock=replace(stock, asap3={}))

    def samples(self, inputs: Inputs, counted: np.ndarray) -> Samples:
        return without_impossible_ages(inputs, all_samples(inputs, counted))

    def f_at_age(self, context: Context) -> FAtAge:
        return SeparableF(YearlyF.declare(context))

    def numbers(self, context: Context) -> Numbers:
        form = FreeRecruits if context.config.numbers.random == "none" else RandomNumbers
        return form.declare(context, recruitment_lag(context.config, context.stock))


def recruitment_lag(config: schema.Config, stock: Stock) -> int:
    """The years from spawning to the first age."""
    return stock.first_age if config.numbers.recruitment_lag is None else config.numbers.recruitment_lag


def _check_lag(run: Run, stock: Stock) -> None:
    """A stock-recruit curve needs recruits whose parents are in the model, and are not themselves."""
    lag = recruitment_lag(run.config, stock)
    if lag == 0 and stock.fecundity[:, 0].any():
        cause = f"age {stock.first_age} is mature, so recruits would be their own spawners. Set its maturity to 0"
        raise run.fault("numbers.recruitment", cause)
    if lag >= len(stock.years):
        raise run.fault("numbers.recruitment_lag", f"with a lag of {lag}, no recruits have parents in the model")
    if lag > 1:
        run.files.note(
            f"Recruits come from the SSB of {lag} years before. Those of {spans(stock.years[:lag])} have "
            "no parents in the model, and so don't shape the curve."
        )
