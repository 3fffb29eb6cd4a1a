"""The state-space objective: which observations count, and which parts make up a stock.

Another objective overrides what it does differently; see model/asap3.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.config.samples import Samples, all_samples, without_impossible_ages
from butterfish_sca.data.stock import Stock
from butterfish_sca.data.text import spans
from butterfish_sca.forms import recruitment
from butterfish_sca.model.stock_model import Penalties, StockModel
from butterfish_sca.observations.catchability import Surveys, catchabilities
from butterfish_sca.observations.compositions import Compositions
from butterfish_sca.observations.totals import Totals
from butterfish_sca.population.averaging_years import Reference
from butterfish_sca.population.biology import Biology
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import Covariate
from butterfish_sca.population.fishing import Fishing, YearlyF
from butterfish_sca.population.mortality import Rates
from butterfish_sca.population.natural_mortality import NaturalMortality
from butterfish_sca.population.numbers import FreeRecruits, Numbers, RandomNumbers
from butterfish_sca.population.predation import MODES, Predation
from butterfish_sca.population.predation.base import Predators
from butterfish_sca.population.selectivity import Selectivities


class Objective:
    name: ClassVar[str] = "state-space"
    is_likelihood: ClassVar[bool] = True  # so that AIC and integrating parameters out mean something
    keeps_first_optimum: ClassVar[bool] = False
    starts_in_phases: ClassVar[bool] = False
    first_predicted_recruits: ClassVar[int] = 1  # the first model year, from 0, that has an expected recruitment

    def check_options(self, run: Run) -> None:
        for name, covariate in run.config.covariates.items():
            if run.config.numbers.random == "none" and any(e.on == "recruitment" for e in covariate.effects):
                cause = "recruitment is free each year, so nothing can act on it. Set numbers.random"
                raise run.fault(f"covariates.{name}.effects", cause)

    def has_curve(self, config: schema.Config) -> bool:
        """Whether recruitment depends on the spawners, so that there is an MSY."""
        return config.numbers.recruitment in recruitment.CURVES

    def fits_discards(self, config: schema.Config, stock: Stock) -> bool:
        return bool(config.fit_discards) and any(fleet.has_discards for fleet in stock.fleets)

    def completed(self, run: Run, inputs: Inputs, as_read: Stock) -> Inputs:
        """The run's data, after any checks and changes of the objective's own. `as_read` has every fleet and survey."""
        stock = inputs.stock
        lag = self.lag(run.config, stock)
        if self.has_curve(run.config):
            if lag == 0 and stock.fecundity[:, 0].any():
                cause = (
                    f"age {stock.first_age} is mature, so recruits would be their own spawners. Set its maturity to 0"
                )
                raise run.fault("numbers.recruitment", cause)
            if lag >= len(stock.years):
                raise run.fault(
                    "numbers.recruitment_lag", f"with a lag of {lag}, no recruits have parents in the model"
                )
            if lag > 1:
                run.files.note(
                    f"Recruits come from the SSB of {lag} years before. Those of {spans(stock.years[:lag])} have "
                    "no parents in the model, and so don't shape the curve."
                )
        for fleet in stock.fleets:
            if (closed := inputs.closed(fleet)).any():
                run.files.note(
                    f"{fleet.name}: the catch is zero in {spans(stock.years[closed])}, so it did not fish then."
                )
        return replace(inputs, stock=replace(stock, asap3={}))

    def lag(self, config: schema.Config, stock: Stock) -> int:
        """Years from spawning to the first age."""
        return stock.first_age if config.numbers.recruitment_lag is None else config.numbers.recruitment_lag

    def warnings(self, context: Context, residuals: np.ndarray) -> list[str]:
        """Of the objective's own faults. `residuals` are the totals', standardised."""
        return []

    def samples(self, inputs: Inputs, counted: np.ndarray) -> Samples:
        return without_impossible_ages(inputs, all_samples(inputs, counted))

    def stock_model(self, context: Context) -> StockModel:
        predation = None
        if context.config.predation and context.inputs.predators:
            mode = MODES[context.config.predation.mode]()
            predation = Predation.declare(context, mode, self.predator_rates(context), self.is_likelihood)
        return StockModel(
            Fishing.declare(context, self.fishing_rates(context)),
            predation,
            self.numbers(context),
            self.selectivity(context),
            self.surveys(context),
            self.totals(context),
            self.compositions(context),
            NaturalMortality.declare(context),
            tuple(
                Covariate.declare(context, name, self.first_predicted_recruits) for name in context.inputs.covariates
            ),
            Biology.of(context.stock),
            Reference.of(context),
            self.penalties(context),
        )

    def fishing_rates(self, context: Context) -> Rates:
        return YearlyF.declare(context)

    def predator_rates(self, context: Context) -> list[Predators]:
        """Those that are not left to the predation mode."""
        return []

    def numbers(self, context: Context) -> Numbers:
        form = FreeRecruits if context.config.numbers.random == "none" else RandomNumbers
        return form.declare(context, self.lag(context.config, context.stock))

    def selectivity(self, context: Context) -> Selectivities:
        return Selectivities.declare(context)

    def surveys(self, context: Context) -> Surveys:
        return Surveys.declare(context, catchabilities(context, context.guess.q))

    def totals(self, context: Context) -> Totals:
        return Totals.declare(context)

    def compositions(self, context: Context) -> tuple[Compositions, ...]:
        return Compositions.declare_all(context)

    def penalties(self, context: Context) -> Penalties | None:
        return None
