"""Simulated data sets from a fitted model. Years, CVs, sample sizes and gaps stay as in the real data."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.data.stock import Fleet, Series
from butterfish_sca.fitting.arrays import covariate_years
from butterfish_sca.fitting.solution import Solution, details_at
from butterfish_sca.inference.delta import Values
from butterfish_sca.model.simulation import simulate_effects


@dataclass(frozen=True)
class Simulated:
    truth: Solution  # the fitted parameters, with the random effects that were drawn
    series: dict[str, tuple[np.ndarray, np.ndarray]]  # totals and compositions by name
    covariates: dict[str, np.ndarray]

    def into(self, inputs: Inputs) -> Inputs:
        """`inputs` with the simulated observations in place of the real ones."""

        def observed(name: str, old: Series) -> Series:
            if name not in self.series or not ((old.total > 0).any() or (old.at_age > 0).any()):
                return old
            total, at_age = self.series[name]
            return replace(old, total=np.where(old.total > 0, total, old.total), at_age=at_age)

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
    inputs, samples = problem.inputs, problem.samples
    effects = point.mode
    if new_effects and len(effects):
        program = problem.likelihood.program("simulate", partial(simulate_effects, problem.structure), seldom=True)
        drawn = program(point.theta, random.standard_normal(len(effects)), problem.likelihood.data)
        effects = problem.effects(dict(zip(problem.layout.field_names, map(np.asarray, drawn), strict=True)))
    truth = Solution(problem, replace(fitted.optimum, point=point._replace(mode=effects)))
    predicted = details_at(problem, point.theta, effects)
    sd = predicted["total_sd"]
    totals = np.exp(
        predicted["log_total"] - 0.5 * problem.arrays["bias_correction"] * sd**2 + sd * random.standard_normal(sd.shape)
    )
    series = {
        stream.name: (
            np.where(samples.has_total[row], totals[row], np.nan),
            _compositions(fitted, predicted, row, random),
        )
        for row, stream in enumerate(inputs.streams)
    }
    covariates = {}
    spans = covariate_years(problem.structure, inputs.stock.first_year)
    for index, (name, covariate) in enumerate(inputs.covariates.items()):
        latent = truth.values[f"covariate{index}"][covariate.years - spans[index][0]] * covariate.value.std()
        covariates[name] = random.normal(latent, covariate.sd)
    return Simulated(truth, series, covariates)


def _compositions(fitted: Solution, predicted: Values, row: int, random: np.random.Generator) -> np.ndarray:
    """[years, ages]. Likelihoods that can't give a zero keep the real data's zeros."""
    problem, samples = fitted.problem, fitted.problem.samples
    name, shares = samples.likelihoods[row], predicted["shares"][row]
    dispersion, size = fitted.dispersion(row), problem.arrays["composition_size"][row][:, None]
    cells, oldest = (problem.arrays[f"composition_{key}"][row] for key in ("cells", "oldest"))
    if name == "none":
        return np.full(shares.shape, np.nan)
    if name.startswith("logistic"):
        errors = random.standard_normal(shares.shape) @ np.linalg.cholesky(fitted.age_correlation(row)).T
        shares = shares * np.exp((1 - oldest) * errors * dispersion / np.sqrt(size))
    elif name.startswith("dirichlet"):
        alpha = shares * dispersion * (size if name.endswith("multinomial") else 1)
        shares = np.maximum(random.gamma(np.maximum(alpha, 1e-300)), 1e-100) * cells
    shares = shares / shares.sum(1, keepdims=True)
    if name.endswith("multinomial") and problem.inputs.streams[row].name in problem.inputs.pooled:
        shares = np.tile(random.multinomial(max(round(size.sum()), 1), shares.mean(0)), (len(shares), 1))
    elif name.endswith("multinomial"):
        shares = random.multinomial(np.maximum(np.round(size[:, 0]), 1).astype(int), shares).astype(float)
    return np.where(samples.has_composition[row][:, None], shares, np.nan)
