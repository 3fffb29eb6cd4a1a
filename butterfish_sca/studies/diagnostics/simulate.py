"""Simulated data sets from a fitted model. Years, CVs, sample sizes and gaps stay as in the real data."""

from dataclasses import dataclass, replace

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.data.food import Diet
from butterfish_sca.data.stock import Fleet, Series
from butterfish_sca.fitting.joint.problem import JointProblem
from butterfish_sca.fitting.joint.tables import meals_of
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.model.joint.food_web import FoodWeb
from butterfish_sca.model.simulation import drawn

EXACT_PASSES, ROUNDS = 25, 3


@dataclass(frozen=True)
class Observations:
    """Of one stock."""

    series: dict[str, list[np.ndarray]]  # by name: the totals, the ages, and any lengths
    covariates: dict[str, np.ndarray]
    aged: dict[str, np.ndarray]  # by name, of those that have ages at length: [years, classes, ages]

    def into(self, inputs: Inputs) -> Inputs:
        """`inputs` with the simulated observations in place of the real ones."""

        def observed(name: str, old: Series) -> Series:
            # A censored zero is drawn again, and may come out above its limit.
            if name not in self.series or not ((old.total > 0).any() or old.is_sampled.any()):
                return old
            total, at_age, *at_length = self.series[name]
            if old.lengths:
                counts = at_length[0][:, : len(old.lengths.classes)]
                old = replace(
                    old, lengths=old.lengths.with_aged(lambda real: self.aged.get(name, 0 * real), counts=counts)
                )
            is_new = (old.total > 0) | ((old.total == 0) & (total > 0) & (name in inputs.detection_limits))
            if not inputs.stock.missing_ages_are_zero:
                at_age = np.where(np.isnan(old.at_age), np.nan, np.where(np.isnan(at_age), old.at_age, at_age))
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


@dataclass(frozen=True)
class Simulated:
    truth: Solution  # the fitted parameters, with the random effects that were drawn
    stocks: list[Observations]
    diet: Diet | None

    def fitted_by(self, like: Problem) -> Problem:
        """That problem, with these data."""
        if not isinstance(like, JointProblem):
            return Problem(like.run, self.stocks[0].into(like.inputs), like.device)
        joint, truth = like.joint, self.truth.problem
        stocks = {name: own.into(joint.stocks[name]) for name, own in zip(like.names, self.stocks, strict=True)}
        joint = replace(joint, stocks=stocks, food=joint.food and replace(joint.food, diet=self.diet))
        return JointProblem(
            like.joint_run, joint, like.device, held=truth.held if isinstance(truth, JointProblem) else None
        )


def simulate(fitted: Solution, random: np.random.Generator, new_effects: bool = True) -> Simulated:
    problem, point = fitted.problem, fitted.optimum.point
    if new_effects and len(point.mode):
        problem, effects = _new_effects(fitted, random)
        point = point._replace(mode=effects)
    truth = Solution(problem, replace(fitted.optimum, point=point))
    return Simulated(truth, [_observed(own, random) for own in truth.each_stock()], _diet(truth, random))


def _new_effects(fitted: Solution, random: np.random.Generator) -> tuple[Problem, np.ndarray]:
    """With the problem, which for a joint model now holds the M2 and the numbers that they lead to."""
    problem, point = fitted.problem, fitted.optimum.point
    assembly = problem.assembly
    shocks = np.zeros(len(point.mode))
    shocks[assembly.drawn] = random.standard_normal(len(assembly.drawn))
    normals = assembly.effects_by_name(assembly.bind(point.theta, shocks))
    for _ in range(ROUNDS):
        model = problem.assembly.bind(point.theta, assembly.effects(fitted.theta, normals))
        if isinstance(model.interaction, FoodWeb):
            model = replace(model, interaction=replace(model.interaction, passes=EXACT_PASSES))
        model = drawn(model)
        if not (isinstance(problem, JointProblem) and problem.held):
            break
        problem = problem.holding(problem.implied(model)[0]._replace(suitability=problem.held.suitability))
    return problem, assembly.effects(fitted.theta, assembly.effects_by_name(model))


def _diet(truth: Solution, random: np.random.Generator) -> Diet | None:
    """Only diets that are fitted get sampling error. The model takes the others as exact."""
    problem = truth.problem
    if not (isinstance(problem, JointProblem) and (food := problem.joint.food) and (diet := food.diet)):
        return None
    shares, size = np.asarray(meals_of(truth).diet), diet.sample_size
    if diet.is_pooled:
        shares, size = shares[problem.counted].mean(0, keepdims=True), size[:1]
    if food.by_size:
        count = np.maximum(np.round(np.nan_to_num(size)), 1).astype(int)
        with_other = np.concatenate([shares, np.maximum(1 - shares.sum(-1, keepdims=True), 0)], axis=-1)
        shares = random.multinomial(count, with_other)[..., :-1] / count[..., None]
    return diet._replace(shares=shares * diet.is_seen[..., None])


def _observed(truth: Solution, random: np.random.Generator) -> Observations:
    inputs, samples = truth.problem.inputs, truth.problem.samples
    stock, predicted = truth.stock, truth.predicted
    is_drawn = samples.has_total if stock.totals.is_limit is None else samples.has_total | (stock.totals.is_limit > 0)
    totals = np.where(is_drawn, stock.totals.draw(predicted.log_total, random), np.nan)
    binned = [
        np.where(counts.used[..., None], each.draw(predicted.log_composition, random), np.nan)
        for counts, each in zip(samples.by_series, stock.compositions, strict=False)
    ]
    series = {
        stream.name: [each[row] for each in (totals, *binned)] for row, stream in enumerate(inputs.observed_series)
    }
    covariates = {}
    for (name, data), covariate in zip(inputs.covariates.items(), stock.covariates, strict=True):
        latent = covariate.latent()[data.years - inputs.stock.first_year - covariate.first]
        covariates[name] = random.normal(latent * covariate.spread, data.sd)
    return Observations(series, covariates, _aged_fish(truth, random))


def _aged_fish(truth: Solution, random: np.random.Generator) -> dict[str, np.ndarray]:
    """Each length class keeps its number of aged fish."""
    counts = truth.problem.samples.aged
    if counts is None:
        return {}
    drawn_fish = np.asarray(truth.stock.with_keys[-1].draw(truth.predicted.log_composition, random))
    # A weighted sample size need not be whole, as that of a draw is.
    drawn_fish = drawn_fish * (counts.used * counts.size / drawn_fish.sum(-1))[..., None]  # [rows, years, ages]
    aged = {}
    for series, stream in enumerate(truth.problem.inputs.observed_series):
        lengths = stream.data.lengths
        if lengths and lengths.aged is not None:
            rows = counts.series == series
            aged[stream.name] = np.zeros(lengths.aged.shape)
            aged[stream.name][:, counts.classes[rows]] = drawn_fish[rows].transpose(1, 0, 2)
    return aged
