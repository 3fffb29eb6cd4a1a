"""What is known when a stock's parts are declared: its settings, its data, and which of them count."""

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
    last_year: int  # a calendar year. In a peel, the later years stay in the arrays and are masked
    model_version: int  # a saved fit keeps the equations of the version that fitted it; see `Run`

    @property
    def stock(self) -> Stock:
        return self.inputs.stock

    @property
    def active(self) -> np.ndarray:
        """[years]: true for those that count, and false for those that a peel masks."""
        return self.stock.years <= self.last_year

    @cached_property
    def fished(self) -> np.ndarray:
        """[fleets, years]: false where the data or the run file close a fleet, and in masked years."""
        fixed = self.config.parameters.fixed
        fished = []
        for fleet in self.stock.fleets:
            is_set_to_zero = np.array([fixed.get(f"f.{fleet.name}.{year}") == 0 for year in self.stock.years])
            fished.append(~self.inputs.closed(fleet) & ~is_set_to_zero & self.active)
        return np.array(fished)

    @property
    def any_fished(self) -> np.ndarray:
        """[years]: true where some fleet fished."""
        return self.fished.sum(0) > 0

    def survey_settings(self, name: str) -> schema.SurveySettings:
        return self.config.surveys.get(name) or schema.SurveySettings()

    def amount_per_fish(self, in_weight: list[bool] | bool) -> np.ndarray:
        """[series, years, ages]: what one fish adds to an observation: its weight, or 1, or 0 outside the age range.

        `in_weight` says, for each series or for all, whether it is the weight.
        """
        weight = np.array([series.data.weight for series in self.inputs.observed_series])
        return np.where(np.reshape(in_weight, (-1, 1, 1)), weight, 1.0) * self.samples.in_range

    @cached_property
    def rough_selectivity(self) -> dict[str, np.ndarray]:
        """By fleet, predator and survey, [ages]: the curve of its first block at the starting values."""
        sources = [fleet.name for fleet in self.inputs.fleets_and_predators]
        sources += [survey.name for survey in self.stock.surveys]
        curves = {}
        for name, blocks in zip(sources, self.inputs.blocks_by_year, strict=True):
            curves[name] = rough_selectivity(self.samples.blocks[blocks[0]], len(self.stock.ages))
        return curves

    @cached_property
    def guess(self) -> Guess:
        """Starting values from the data. A q that is fixed, or has a prior, sets the stock's scale."""
        known_q = {}
        for name, survey in self.config.surveys.items():
            if survey.q.value and (survey.q.fixed or survey.q.prior_cv) and name in self.rough_selectivity:
                known_q[name] = survey.q.value
        stock = replace(self.stock, natural_mortality=self.stock.natural_mortality + self.inputs.rough_m2)
        return rough_guess(stock, self.rough_selectivity, known_q)
