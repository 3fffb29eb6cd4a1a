"""Predators as a fleet, fitted to their consumption: Σ N · M2/Z · (1 − exp(−Z)) · prey weight.

m2 is free each year, or with `random` it varies about a mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from butterfish_sca.config import predators, schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.config.sources import Blocks
from butterfish_sca.data.stock import Fleet
from butterfish_sca.data.text import spans
from butterfish_sca.forms.parameters import estimated
from butterfish_sca.model.context import Context
from butterfish_sca.model.covariates import Covariate
from butterfish_sca.model.mortality.fishing import yearly_rate
from butterfish_sca.model.mortality.predation.base import Mode, Predators, starting_m2
from butterfish_sca.model.mortality.predation.driven import DrivenM2
from butterfish_sca.model.mortality.rates import Rates
from butterfish_sca.numerics import Array, xp


@dataclass(frozen=True)
class FreeM2(Rates):
    """A year without consumption has nothing to go on, so it takes the geometric mean of the others."""

    log_m2: Array  # [predators, years]
    is_seen: Array  # [predators, years]

    @classmethod
    def declare(cls, context: Context, positions: list[int]) -> Self:
        seen, cells = context.samples.has_total[len(context.stock.fleets) :][positions], []
        for position, own in zip(positions, seen, strict=True):
            name, starts = context.inputs.predators[position].name, starting_m2(context, position)
            cells.append(
                [
                    yearly_rate(f"m2.{name}.{year}", start, True, True) if is_seen else None
                    for year, start, is_seen in zip(context.stock.years, starts, own, strict=True)
                ]
            )
        return cls(estimated(cells), seen)

    def log_rates(self, covariates: Sequence[Covariate], years: range) -> Array:
        count = xp.maximum(self.is_seen.sum(1, keepdims=True), 1)
        return xp.where(self.is_seen, self.log_m2, (self.is_seen * self.log_m2).sum(1, keepdims=True) / count)


class FleetMode(Mode):
    name = "fleet"
    keys = set(schema.Predator.model_fields)

    def add_predators(self, run: Run, predation: schema.Predation, inputs: Inputs, blocks: Blocks) -> Inputs:
        found = [
            (entry, entry.predator(blocks, needs_consumption=not entry.settings.random, needs_cv=True))
            for entry in predators.entries(run, predation, inputs)
        ]
        inputs = predators.added(run, predation, inputs, found)
        for entry, predator in found:
            _check_identified(entry, predator)
        return inputs

    def declare(self, context: Context, positions: list[int]) -> list[Predators]:
        settings = list(context.inputs.predator_settings.values())
        groups = [Predators((at,), DrivenM2.declare(context, at)) for at in positions if settings[at].random]
        if free := [at for at in positions if not settings[at].random]:
            groups.append(Predators(tuple(free), FreeM2.declare(context, free)))
        return groups


def _check_identified(entry: predators.Entry, predator: Fleet) -> None:
    own, years, seen = entry.settings, entry.stock.years, predator.catch.total > 0
    for key, value in (("covariate", own.covariate), ("mean_m2", own.mean_m2)):
        if value is not None and not own.random:
            raise entry.fault(key, 'with M2 free each year this has no effect. Add random = { ar1 = ["year"] }')
    if not seen.any():
        raise entry.fault(
            "consumption", f"no consumption above zero in {years[0]}-{years[-1]}, so M2 can't be identified"
        )
    if not np.all(seen):
        source = "its random process" if own.random else "the geometric mean of the other years"
        entry.run.files.note(
            f"{predator.name}: consumption is zero or missing in {spans(years[~seen])}. Those years are "
            f"not fitted, and their M2 comes from {source}."
        )
