"""An objective chooses which observations count, and which parts make up a stock.

The parts here are the usual ones. Each of methods/state_space and methods/asap3 says what it does in its own way.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.config.samples import Samples
from butterfish_sca.data.stock import Stock
from butterfish_sca.model.stock_model import Penalties, StockModel
from butterfish_sca.observations.base import StockObservation
from butterfish_sca.observations.catchability import Surveys, q_parameters
from butterfish_sca.observations.compositions import AgeCompositions, AgesAtLength, LengthCompositions
from butterfish_sca.observations.covariates import CovariateObservations
from butterfish_sca.observations.keys import declare_length_key
from butterfish_sca.observations.totals import Totals
from butterfish_sca.population.averaging_years import ReferenceSettings
from butterfish_sca.population.biology import Biology
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import LatentCovariate
from butterfish_sca.population.fishing import FAtAge, Fishing
from butterfish_sca.population.natural_mortality import NaturalMortality
from butterfish_sca.population.numbers import Numbers
from butterfish_sca.population.predation import MODES, Predation
from butterfish_sca.population.predation.base import PredatorGroup
from butterfish_sca.population.selectivity import Selectivities


class Objective(ABC):
    name: ClassVar[str]  # the run file's `model`
    is_likelihood: ClassVar[bool] = True  # so that AIC, and integrating parameters out, mean something
    keeps_first_optimum: ClassVar[bool] = False  # even if a search finds a better one
    starts_in_phases: ClassVar[bool] = False
    first_predicted_recruits: ClassVar[int] = 1  # the first year that has an expected recruitment

    @abstractmethod
    def check_options(self, run: Run) -> None:
        """Refuse the run-file keys that this objective can't honour."""

    @abstractmethod
    def has_curve(self, config: schema.Config) -> bool:
        """Whether recruitment depends on the spawners, so that there is an MSY."""

    @abstractmethod
    def fits_discards(self, config: schema.Config, stock: Stock) -> bool: ...

    @abstractmethod
    def completed(self, run: Run, inputs: Inputs, as_read: Stock) -> Inputs:
        """The run's data, after any checks and changes of the objective's own. `as_read` has every fleet and survey."""

    @abstractmethod
    def samples(self, inputs: Inputs, counted: np.ndarray) -> Samples:
        """The observations that count. `counted` is [series, years]: false for what a peel or a hindcast masks."""

    @abstractmethod
    def f_at_age(self, context: Context) -> FAtAge: ...

    @abstractmethod
    def numbers(self, context: Context) -> Numbers: ...

    def warnings(self, context: Context, residuals: np.ndarray) -> list[str]:
        """Warnings of the objective's own faults. `residuals` are the totals', standardised, [series, years]."""
        return []

    def stock_model(self, context: Context) -> StockModel:
        """All of one stock's parts, declared."""
        covariates = tuple(
            LatentCovariate.declare(context, name, self.first_predicted_recruits) for name in context.inputs.covariates
        )
        observations = self.observations(context)
        for position, covariate in enumerate(covariates):
            observations.append(CovariateObservations.declare(context, position, covariate))
        return StockModel(
            fishing=Fishing.declare(context, self.f_at_age(context)),
            predation=self.predation(context),
            numbers=self.numbers(context),
            selectivity=self.selectivity(context),
            surveys=self.surveys(context),
            observations=tuple(observations),
            length_key=declare_length_key(context),
            natural_mortality=NaturalMortality.declare(context),
            covariates=covariates,
            biology=Biology.of(context.stock),
            reference=ReferenceSettings.of(context),
            penalties=self.penalties(context),
        )

    def observations(self, context: Context) -> list[StockObservation]:
        """Those of the fish."""
        observations: list[StockObservation] = [self.totals(context), self.age_compositions(context)]
        if context.samples.lengths:
            observations.append(LengthCompositions.declare(context))
        if context.samples.aged:
            observations.append(AgesAtLength.declare(context))
        return observations

    def totals(self, context: Context) -> Totals:
        return Totals.declare(context)

    def age_compositions(self, context: Context) -> AgeCompositions:
        return AgeCompositions.declare(context)

    def predation(self, context: Context) -> Predation | None:
        if not (context.config.predation and context.inputs.predators):
            return None
        mode = MODES[context.config.predation.mode]()
        return Predation.declare(context, mode, self.predator_rates(context), may_integrate=self.is_likelihood)

    def predator_rates(self, context: Context) -> list[PredatorGroup]:
        """The predators whose m2 is not left to the predation mode."""
        return []

    def selectivity(self, context: Context) -> Selectivities:
        return Selectivities.declare(context)

    def surveys(self, context: Context) -> Surveys:
        return Surveys.declare(context, q_parameters(context, context.guess.q))

    def penalties(self, context: Context) -> Penalties | None:
        return None
