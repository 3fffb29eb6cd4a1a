"""Predators as a fleet, fitted to their consumption: Σ N · M2/Z · (1 − exp(−Z)) · prey weight.

m2 is free each year, or with `random` it varies about a mean. A free m2 is integrated out, with a flat prior on its
log: as a parameter, each year's would take a degree of freedom that maximum likelihood doesn't pay for, and so
shrink the process variances.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np

from butterfish_sca.config import predators, schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.config.sources import SelectivityBlocks
from butterfish_sca.data.stock import Fleet
from butterfish_sca.data.text import spans
from butterfish_sca.forms.parameters import LOG, estimated
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import YearAxis, YearsBy
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import LatentCovariate
from butterfish_sca.population.fishing import yearly_rate
from butterfish_sca.population.mortality import YearlyRates
from butterfish_sca.population.predation.base import Mode, PredatorGroup, starting_m2
from butterfish_sca.population.predation.driven import DrivenM2


def _gaps(inputs: Inputs, predator: Fleet) -> np.ndarray:
    """[years]: true where nothing is known of this predator's consumption."""
    is_known = (predator.catch.total > 0) | inputs.none_eaten(predator) | inputs.censored(predator)
    return ~is_known


@dataclass(frozen=True)
class FreeM2(YearlyRates):
    """A parameter for each predator and year with consumption.

    A gap takes the geometric mean of those, times the share of the known years in which any were eaten.
    """

    log_m2: YearsBy  # [years, predators]
    is_estimated: Annotated[Array, YearAxis(-2, is_weight=True)]  # [years, predators]
    is_gap: YearsBy | None  # [years, predators]; None if there are no gaps
    log_share_with_any: Array  # [predators]

    @classmethod
    def declare(cls, context: Context, positions: list[int], may_integrate: bool) -> Self:
        inputs = context.inputs
        years = context.stock.years
        parameters = np.full((len(years), len(positions)), None)
        is_gap = np.zeros(parameters.shape, bool)
        is_estimated = np.zeros(parameters.shape, bool)
        for column, position in enumerate(positions):
            predator = inputs.predators[position]
            is_gap[:, column] = _gaps(inputs, predator)
            has_rate = ~is_gap[:, column] & ~inputs.none_eaten(predator)
            is_estimated[:, column] = has_rate & context.active
            starts = starting_m2(context, position)
            is_integrated = may_integrate and inputs.predator_settings[predator.name].integrate_m2
            for year in np.flatnonzero(has_rate):
                name = f"m2.{predator.name}.{years[year]}"
                rate = yearly_rate(name, starts[year], is_seen=True, is_active=context.active[year])
                parameters[year, column] = replace(rate, integrated=is_integrated)

        n_known_years = (~is_gap & context.active[:, None]).sum(0)
        share_with_any = is_estimated.sum(0) / np.maximum(n_known_years, 1)
        log_share = np.array([LOG.to_fitted(share) for share in share_with_any])
        if is_gap.any():  # the mean ties all the years together, so in the Hessian they can't each keep their own row
            return cls(estimated(parameters), is_estimated, is_gap, log_share)
        return cls(estimated(parameters, row=0), is_estimated, None, log_share)

    def log_rates(self, covariates: Sequence[LatentCovariate], years: range) -> Array:
        if self.is_gap is None:
            return self.log_m2.T
        mean_log = (self.is_estimated * self.log_m2).sum(0) / xp.maximum(self.is_estimated.sum(0), 1)
        return xp.where(self.is_gap, mean_log + self.log_share_with_any, self.log_m2).T


class FleetMode(Mode):
    name = "fleet"
    keys = set(schema.PredatorSettings.model_fields)

    def add_predators(
        self, run: Run, predation: schema.PredationSettings, inputs: Inputs, blocks: SelectivityBlocks
    ) -> Inputs:
        entries_and_predators = []
        for entry in predators.predator_entries(run, predation, inputs):
            predator = entry.predator(blocks, needs_consumption=not entry.settings.random, needs_cv=True)
            entries_and_predators.append((entry, predator))
        inputs = predators.with_predators(run, predation, inputs, entries_and_predators)
        for entry, predator in entries_and_predators:
            _check_identified(entry, predator)

        detection_limits = {}
        real_zeros = set()
        scale_cvs = {}
        for entry, predator in entries_and_predators:
            if entry.zeros == "censored" and (predator.catch.total == 0).any():
                detection_limits[entry.name] = entry.smallest_consumption(predator)
            if entry.zeros == "none-eaten":
                real_zeros.add(entry.name)
            scale_cv = entry.scale_cv()
            if scale_cv:
                scale_cvs[entry.name] = scale_cv
        inputs = replace(
            inputs,
            predators=tuple(_with_cvs_for_zeros(predator) for predator in inputs.predators),
            detection_limits=detection_limits,
            real_zeros=frozenset(real_zeros),
            scale_cvs=scale_cvs,
        )
        for entry, predator in entries_and_predators:
            _note_zeros(entry, predator, inputs)
        return inputs

    def declare(self, context: Context, positions: list[int], may_integrate: bool) -> list[PredatorGroup]:
        """Predators with gaps are a group apart, so that the others keep their narrow band in the Hessian."""
        inputs = context.inputs
        groups = []
        without_gaps: list[int] = []
        with_gaps: list[int] = []
        for position in positions:
            predator = inputs.predators[position]
            if inputs.predator_settings[predator.name].random:
                groups.append(PredatorGroup((position,), DrivenM2.declare(context, position)))
            elif _gaps(inputs, predator).any():
                with_gaps.append(position)
            else:
                without_gaps.append(position)
        for free in (without_gaps, with_gaps):
            if free:
                groups.append(PredatorGroup(tuple(free), FreeM2.declare(context, free, may_integrate)))
        return groups


def _check_identified(entry: predators.PredatorEntry, predator: Fleet) -> None:
    """Refuse keys that would have no effect, and a predator whose M2 the data can't tell."""
    settings = entry.settings
    for key, value in (("covariate", settings.covariate), ("mean_m2", settings.mean_m2)):
        if value is not None and not settings.random:
            raise entry.fault(key, 'with M2 free each year this has no effect. Add random = { ar1 = ["year"] }')
    never_eats = entry.zeros == "none-eaten" and (predator.catch.total == 0).all() and not settings.random
    if not ((predator.catch.total > 0).any() or never_eats):
        years = entry.stock.years
        cause = f"no consumption above zero in {years[0]}-{years[-1]}, so M2 can't be identified"
        raise entry.fault("consumption", cause)


def _with_cvs_for_zeros(predator: Fleet) -> Fleet:
    """A zero seldom comes with a CV. Where it doesn't, it takes the median of the other years'."""
    consumption = predator.catch
    known_cvs = consumption.cv[consumption.total > 0]
    if not known_cvs.size:
        return predator
    lacks_cv = (consumption.total == 0) & ~(consumption.cv > 0)
    cv = np.where(lacks_cv, np.median(known_cvs), consumption.cv)
    return replace(predator, catch=replace(consumption, cv=cv))


def _note_zeros(entry: predators.PredatorEntry, predator: Fleet, inputs: Inputs) -> None:
    """Tell the user how each zero or missing consumption was taken."""
    years = entry.stock.years
    files = entry.run.files
    censored = inputs.censored(predator)
    none_eaten = inputs.none_eaten(predator)
    gaps = _gaps(inputs, predator)
    if censored.any():
        files.note(
            f"{predator.name}: consumption is zero in {spans(years[censored])}, which is taken to mean less than its "
            f"smallest positive value, {inputs.detection_limits[predator.name]:.3g}. See predation.zeros."
        )
    if none_eaten.any():
        files.note(f"{predator.name}: consumption is zero in {spans(years[none_eaten])}, so its M2 is 0 then.")
    if gaps.any():
        origin = "its random process" if entry.settings.random else "the geometric mean of the other years"
        if none_eaten.any():
            origin += ", as if some were eaten" if entry.settings.random else " with any, times their share of years"
        files.note(
            f"{predator.name}: consumption is zero or missing in {spans(years[gaps])}. Those years are not fitted, and "
            f"their M2 comes from {origin}."
        )
