"""Simulated data sets from a fitted model. Years, CVs, sample sizes and gaps stay as in the real data."""

from dataclasses import dataclass, replace

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.data.stock import Fleet, Series
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.model.simulation import drawn


@dataclass(frozen=True)
class Simulated:
    truth: Solution  # the fitted parameters, with the random effects that were drawn
    series: dict[str, list[np.ndarray]]  # by name: the totals, the ages, and any lengths
    covariates: dict[str, np.ndarray]

    def into(self, inputs: Inputs) -> Inputs:
        """`inputs` with the simulated observations in place of the real ones."""

        def observed(name: str, old: Series) -> Series:
            # A censored zero is drawn again, and may come out above its limit.
            if name not in self.series or not ((old.total > 0).any() or old.is_sampled.any()):
                return old
            total, at_age, *at_length = self.series[name]
            if old.lengths:
                counts = at_length[0][:, : len(old.lengths.classes)]
                old = replace(old, lengths=replace(old.lengths, counts=counts))
            is_new = (old.total > 0) | ((old.total == 0) & (total > 0) & (name in inputs.detection_limits))
            return replace(old, total=np.where(is_new, total, old.total), at_age=at_age)

        def fleet(old: Fleet) -> Fleet:
            return replace(
                old, catch=observed(old.name, old.catch), discards=observed(f"{old.name} discards", old.discards)
            )

        stock = inputs.stock
        surveys = tuple(replace(s, index=observed(s.name, s.index)) for s in stock.surveys)
        return replace(
            inputs,
            stock=replace(stock, fleets=tuple(map(fleet, stock.fleets)), surveys=surveys),
            predators=tuple(map(fleet, inputs.predators)),
            covariates={name: replace(old, value=self.covariates[name]) for name, old in inputs.covariates.items()},
        )


def simulate(fitted: Solution, random: np.random.Generator, new_effects: bool = True) -> Simulated:
    problem, point = fitted.problem, fitted.optimum.point
    inputs, samples, assembly, effects = problem.inputs, problem.samples, problem.assembly, point.mode
    if new_effects and len(effects):
        normals = assembly.effects_by_name(assembly.bind(point.theta, random.standard_normal(len(effects))))
        model = drawn(assembly.bind(point.theta, assembly.effects(fitted.theta, normals)))
        effects = assembly.effects(fitted.theta, assembly.effects_by_name(model))
    truth = Solution(problem, replace(fitted.optimum, point=point._replace(mode=effects)))
    stock, predicted = truth.stock, truth.predicted
    is_drawn = samples.has_total if stock.totals.is_limit is None else samples.has_total | (stock.totals.is_limit > 0)
    totals = np.where(is_drawn, stock.totals.draw(predicted.log_total, random), np.nan)
    binned = [
        np.where(counts.used[..., None], each.draw(predicted.log_composition, random), np.nan)
        for counts, each in zip(samples.counts, stock.compositions, strict=True)
    ]
    series = {stream.name: [each[row] for each in (totals, *binned)] for row, stream in enumerate(inputs.streams)}
    covariates = {}
    for (name, data), covariate in zip(inputs.covariates.items(), stock.covariates, strict=True):
        latent = covariate.latent()[data.years - inputs.stock.first_year - covariate.first]
        covariates[name] = random.normal(latent * covariate.spread, data.sd)
    return Simulated(truth, series, covariates)
