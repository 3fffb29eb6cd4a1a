"""Each projected year's recruitment, of the kind that the user chose."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # it imports `special`, which is slow, at its first use

from butterfish_sca.config.projection_settings import Assumptions
from butterfish_sca.management.projections.forecast import Forecast
from butterfish_sca.management.projections.inputs import ProjectionInputs
from butterfish_sca.management.projections.projected_year import FutureRecruitment
from butterfish_sca.numerics import tree
from butterfish_sca.population.numbers import mean_and_variance


@dataclass(frozen=True)
class FutureRecruits:
    forecast: Forecast
    key: str  # of the settings, for errors
    inputs: ProjectionInputs
    assumed: Assumptions
    stochastic: bool

    def in_year(self, year: int) -> FutureRecruitment:
        """`year` is counted from the first that is projected."""
        kind = self.assumed.recruitment
        log_effect = self.inputs.log_recruitment_effect[:, year]
        log_level = self.inputs.numbers.log_level
        fitted = self.forecast.stock.cycle.recruitment
        if kind == "continue" and fitted:
            curve = self.inputs.curve
            _, outline = tree.flatten(fitted)
            drawn = tree.unflatten(outline, curve.parameters)
            log_effect = log_effect + curve.log_factor
            return FutureRecruitment(drawn, log_effect, log_level, log_level, spawner_factor=curve.spawner_factor)
        if kind == "two-stage":
            when_above = self._resampled(self.years_above, year)
            when_below = self._resampled(self.years_below, year)
            return FutureRecruitment(None, log_effect, when_above, when_below, self.assumed.ssb_threshold or 0.0)
        if kind == "resample":
            log_level = self._resampled(self.years, year)
        return FutureRecruitment(None, log_effect, log_level, log_level)

    def _resampled(self, pool: np.ndarray, year: int) -> np.ndarray:
        """[draws]: the log recruits of one of the model years in `pool`."""
        recruits = np.asarray(self.inputs.past_recruits)[:, pool]
        normal = self.inputs.recruit_normals[:, year]
        if not self.stochastic:  # the path without shocks takes their mean, and its interval their scatter
            _, variance = mean_and_variance(np.log(recruits[0]), np.full(len(pool), 1 / len(pool)))
            return np.log(recruits.mean(1)) + np.sqrt(variance) * normal
        # A high normal picks a high rank, so that scenarios of every kind share their good and bad years.
        rank = np.minimum((scipy.special.ndtr(normal) * len(pool)).astype(int), len(pool) - 1)
        return np.log(np.sort(recruits)[np.arange(len(recruits)), rank])

    @cached_property
    def years(self) -> np.ndarray:
        """The positions of the model years that recruitment follows."""
        return np.flatnonzero(self.forecast.stock.draw_choices(self.assumed).recruitment_years)

    @cached_property
    def years_above(self) -> np.ndarray:
        """The positions of the model years that are drawn from when SSB is at or above the threshold."""
        return self._years_of_stage(self.assumed.recruitment_years_above, is_above=True)

    @cached_property
    def years_below(self) -> np.ndarray:
        return self._years_of_stage(self.assumed.recruitment_years_below, is_above=False)

    def _years_of_stage(self, span: Sequence[int] | None, is_above: bool) -> np.ndarray:
        """All of its own `span`; or else the years whose parents' estimated SSB was on its side of the threshold."""
        stock = self.forecast.stock
        if span:
            return np.arange(span[0], span[1] + 1) - stock.inputs.stock.first_year
        years = self.years[self.years >= stock.cycle.lag]
        parents = stock.ssb[years - stock.cycle.lag]
        in_stage = (parents >= (self.assumed.ssb_threshold or 0.0)) == is_above
        if not in_stage.any():
            seen = f"{parents.min():,.0f} to {parents.max():,.0f}" if len(years) else "not known"
            cause = f"each stage needs some years, but the SSB behind those years' recruits is {seen}"
            raise self.forecast.run.fault(f"{self.key}.ssb_threshold", cause)
        return years[in_stage]
