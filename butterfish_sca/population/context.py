"""What is known when a stock's parts are built."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.samples import Samples
from butterfish_sca.data.stock import Stock
from butterfish_sca.population.starting_values import Guess, rough_guess, rough_selectivity


@dataclass(frozen=True)
class Context:
    config: schema.Config
    inputs: Inputs
    samples: Samples
    last_year: int  # in a peel, the later years stay in the arrays and are masked
    model_version: int  # see Run

    @property
    def stock(self) -> Stock:
        return self.inputs.stock

    @property
    def active(self) -> np.ndarray:
        """[years]: those that count."""
        return self.stock.years <= self.last_year

    @cached_property
    def fished(self) -> np.ndarray:
        """[fleets, years]: false where the data or the run file close a fleet, and in masked years."""
        fixed, years = self.config.parameters.fixed, self.stock.years
        set_to_zero = [[fixed.get(f"f.{fleet.name}.{year}") == 0 for year in years] for fleet in self.stock.fleets]
        return (
            ~np.array([self.inputs.closed(fleet) for fleet in self.stock.fleets]) & ~np.array(set_to_zero) & self.active
        )

    @property
    def any_fished(self) -> np.ndarray:
        """[years]"""
        return self.fished.sum(0) > 0

    def survey_settings(self, name: str) -> schema.SurveySettings:
        return self.config.surveys.get(name) or schema.SurveySettings()

    @cached_property
    def selectivity(self) -> dict[str, np.ndarray]:
        """A rough curve for each fleet, predator and survey."""
        sources = [*(r.name for r in self.inputs.fleets_and_predators), *(s.name for s in self.stock.surveys)]
        return {
            name: rough_selectivity(self.samples.blocks[blocks[0]], len(self.stock.ages))
            for name, blocks in zip(sources, self.inputs.blocks_by_year, strict=True)
        }

    @cached_property
    def guess(self) -> Guess:
        known = {
            name: own.q.value
            for name, own in self.config.surveys.items()
            if own.q.value and (own.q.fixed or own.q.prior_cv) and name in self.selectivity
        }
        stock = replace(self.stock, natural_mortality=self.stock.natural_mortality + self.inputs.rough_m2)
        return rough_guess(stock, self.selectivity, known)
