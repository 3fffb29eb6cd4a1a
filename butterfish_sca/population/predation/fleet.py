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
from butterfish_sca.config.sources import Blocks
from butterfish_sca.data.stock import Fleet
from butterfish_sca.data.text import spans
from butterfish_sca.forms.parameters import LOG, estimated
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import YearAxis, YearsBy
from butterfish_sca.population.context import Context
from butterfish_sca.population.covariates import Covariate
from butterfish_sca.population.fishing import yearly_rate
from butterfish_sca.population.mortality import Rates
from butterfish_sca.population.predation.base import Mode, Predators, starting_m2
from butterfish_sca.population.predation.driven import DrivenM2


def _gaps(context: Context, position: int) -> np.ndarray:
    """[years]: where nothing is known of a predator's consumption."""
    predator = context.inputs.predators[position]
    known = context.inputs.none_eaten(predator) | context.inputs.censored(predator)
    return ~(predator.catch.total > 0) & ~known


@dataclass(frozen=True)
class FreeM2(Rates):
    log_m2: YearsBy  # [years, predators]
    is_seen: Annotated[Array, YearAxis(-2, is_weight=True)]  # [years, predators]
    is_gap: YearsBy | None  # these years take the geometric mean of those seen,
    log_share_seen: Array  # [predators]: times the share of the known years in which any were eaten

    @classmethod
    def declare(cls, context: Context, positions: list[int], may_integrate: bool) -> Self:
        inputs, cells, seen = context.inputs, [], []
        gaps = np.array([_gaps(context, position) for position in positions])
        for position, own_gaps in zip(positions, gaps, strict=True):
            predator = inputs.predators[position]
            has_rate = ~own_gaps & ~inputs.none_eaten(predator)
            integrated = may_integrate and inputs.predator_settings[predator.name].integrate_m2
            rates = [
                replace(yearly_rate(f"m2.{predator.name}.{year}", start, True, active), integrated=integrated)
                for year, start, active in zip(
                    context.stock.years, starting_m2(context, position), context.active, strict=True
                )
            ]
            cells.append(np.where(has_rate, np.array(rates), np.array(None)))
            seen.append(has_rate & context.active)
        # A mean ties all the years together, so they can't each be kept with their own.
        row, is_gap = (None, gaps.T) if gaps.any() else (0, None)
        shares = np.sum(seen, axis=1) / np.maximum((~gaps & context.active).sum(1), 1)
        log_shares = np.array([LOG.to_fitted(share) for share in shares])
        return cls(estimated(np.transpose(cells), row), np.transpose(seen), is_gap, log_shares)

    def log_rates(self, covariates: Sequence[Covariate], years: range) -> Array:
        if self.is_gap is None:
            return self.log_m2.T
        mean = (self.is_seen * self.log_m2).sum(0) / xp.maximum(self.is_seen.sum(0), 1)
        return xp.where(self.is_gap, mean + self.log_share_seen, self.log_m2).T


class FleetMode(Mode):
    name = "fleet"
    keys = set(schema.PredatorSettings.model_fields)

    def add_predators(self, run: Run, predation: schema.PredationSettings, inputs: Inputs, blocks: Blocks) -> Inputs:
        found = [
            (entry, entry.predator(blocks, needs_consumption=not entry.settings.random, needs_cv=True))
            for entry in predators.entries(run, predation, inputs)
        ]
        inputs = predators.added(run, predation, inputs, found)
        for entry, predator in found:
            _check_identified(entry, predator)
        limits = {e.name: e.smallest(p) for e, p in found if e.zeros == "censored" and (p.catch.total == 0).any()}
        inputs = replace(
            inputs,
            predators=tuple(_with_cvs_for_zeros(predator) for predator in inputs.predators),
            detection_limits=limits,
            real_zeros=frozenset(entry.name for entry, _ in found if entry.zeros == "none-eaten"),
            scale_cvs={entry.name: cv for entry, _ in found if (cv := entry.scale_cv())},
        )
        for entry, predator in found:
            _note_zeros(entry, predator, inputs)
        return inputs

    def declare(self, context: Context, positions: list[int], may_integrate: bool) -> list[Predators]:
        settings = list(context.inputs.predator_settings.values())
        groups = [Predators((at,), DrivenM2.declare(context, at)) for at in positions if settings[at].random]
        for has_gaps in (False, True):
            if free := [at for at in positions if not settings[at].random and _gaps(context, at).any() == has_gaps]:
                groups.append(Predators(tuple(free), FreeM2.declare(context, free, may_integrate)))
        return groups


def _check_identified(entry: predators.Entry, predator: Fleet) -> None:
    own, years = entry.settings, entry.stock.years
    for key, value in (("covariate", own.covariate), ("mean_m2", own.mean_m2)):
        if value is not None and not own.random:
            raise entry.fault(key, 'with M2 free each year this has no effect. Add random = { ar1 = ["year"] }')
    is_idle = entry.zeros == "none-eaten" and (predator.catch.total == 0).all() and not own.random
    if not ((predator.catch.total > 0).any() or is_idle):
        cause = f"no consumption above zero in {years[0]}-{years[-1]}, so M2 can't be identified"
        raise entry.fault("consumption", cause)


def _with_cvs_for_zeros(predator: Fleet) -> Fleet:
    """A zero seldom comes with a CV. Where it doesn't, it takes the median of the other years'."""
    series = predator.catch
    if not (known := series.cv[series.total > 0]).size:
        return predator
    cv = np.where((series.total == 0) & ~(series.cv > 0), np.median(known), series.cv)
    return replace(predator, catch=replace(series, cv=cv))


def _note_zeros(entry: predators.Entry, predator: Fleet, inputs: Inputs) -> None:
    years, note = entry.stock.years, entry.run.files.note
    censored, none_eaten = inputs.censored(predator), inputs.none_eaten(predator)
    if censored.any():
        note(
            f"{predator.name}: consumption is zero in {spans(years[censored])}, which is taken to mean less than its "
            f"smallest positive value, {inputs.detection_limits[predator.name]:.3g}. See predation.zeros."
        )
    if none_eaten.any():
        note(f"{predator.name}: consumption is zero in {spans(years[none_eaten])}, so its M2 is 0 then.")
    if (gaps := ~(predator.catch.total > 0) & ~censored & ~none_eaten).any():
        source = "its random process" if entry.settings.random else "the geometric mean of the other years"
        if none_eaten.any():
            source += ", as if some were eaten" if entry.settings.random else " with any, times their share of years"
        note(
            f"{predator.name}: consumption is zero or missing in {spans(years[gaps])}. Those years are not fitted, and "
            f"their M2 comes from {source}."
        )
