"""Each year's overfishing limit (OFL) and acceptable catch (ABC), by the committee's method."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from butterfish_sca.config.projection_settings import Advice, Rule, in_year, is_control_rule
from butterfish_sca.management.projections.control_rules import controlled, quantile
from butterfish_sca.management.projections.draws import YearStart
from butterfish_sca.management.projections.harvest import Fishery
from butterfish_sca.management.projections.projected_year import FishingTarget


class Allowance(NamedTuple):
    ofl: float
    abc: float  # by the method, for this year alone


@dataclass(frozen=True)
class AbcMethod:
    """The committee's method, for one stock."""

    fishery: Fishery
    settings: Advice
    solved_f: float | None = None  # that rebuilds the stock, or reserves prey

    def abcs(self, first: YearStart) -> list[float]:
        """For the years of advice, which begin at `first`."""
        if self.settings.constant is True:
            return [self._largest_constant(first)] * self.settings.years
        abcs = [allowance.abc for allowance in self._allowances(first)]
        if self.settings.constant == "mean":
            return [float(np.mean(abcs))] * self.settings.years
        return abcs

    def _allowances(self, start: YearStart, constant_catch: float | None = None) -> list[Allowance]:
        """In each year the `constant_catch` is taken, or else that year's ABC."""
        allowances = [self._allowance(start, 0)]
        for year in range(1, self.settings.years):
            taken = allowances[-1].abc if constant_catch is None else constant_catch
            start = self.fishery.after(start, self.fishery.fished(start, FishingTarget("catch", taken)))
            allowances.append(self._allowance(start, year))
        return allowances

    def _largest_constant(self, first: YearStart) -> float:
        """The largest catch that is within the method's ABC in every year."""
        from scipy.optimize import brentq

        def slack(catch: float) -> float:
            return min(allowance.abc for allowance in self._allowances(first, catch)) - catch

        first_abc = self._allowance(first, 0).abc
        if slack(first_abc) >= 0:
            return first_abc
        return float(brentq(slack, 0.0, first_abc, rtol=1e-4))

    def _allowance(self, start: YearStart, year: int) -> Allowance:
        """In the unit of the catch. `year` counts the years of advice from 0.

        The settings have just one method. An F that was solved for is capped at the limit; one that the user gave is
        not, and gets a warning if its ABC is above the OFL.
        """
        settings = self.settings
        limits = self.fishery.limits(start)
        ofl = float(quantile(limits, 0.5))
        share = 1.0 if settings.f_share is None else settings.f_share
        if settings.p_star is not None:
            rule = Rule(p_star=settings.p_star, share=share)
            return Allowance(ofl, self.fishery.quota_at_p_star(start, limits, rule, in_year(settings.ofl_cv, year)))
        if self.solved_f is not None:
            return Allowance(ofl, min(self._catch_at_f(start, Rule(f=self.solved_f)), ofl))

        rule = Rule(f="limit" if settings.f is None else in_year(settings.f, year), share=share)
        abc = self.fishery.quota(start, lambda status: self._catch_at_f(start, rule, status), is_control_rule(share))
        return Allowance(ofl, abc)

    def _catch_at_f(self, start: YearStart, rule: Rule, status: float = 1.0) -> float:
        """The median for the usual mix of fleets, with any control rule at this SSB over its target."""
        fishery = self.fishery
        if rule.f in ("limit", fishery.draws.forecast.run.config.reference_points.f_limit):
            # As for the OFL, so that the whole of the limit gives the OFL itself.
            share = controlled(rule.share, status, fishery.target_share)
            return float(quantile(fishery.limits(start, share), 0.5))
        usual_mix = fishery.with_none_held()
        return float(quantile(usual_mix.fished(start, usual_mix.target(rule, status)).outcome.catch, 0.5))
