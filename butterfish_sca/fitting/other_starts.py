"""Starts that differ where optima do: selectivity, the stock's scale, correlations, and whose error it is.

The numbers here are judgements, chosen to lie far apart. Starting values are as users see them.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from butterfish_sca.fitting.descent import Start, jittered, start_at
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.forms.parameters import IDENTITY, Limits, Parameter, Role

JITTERS = 4
JITTER_SPREAD = 1.0  # on θ's scale
NEARLY_EXACT = 0.1  # times a source's estimated error


def other_starts(solution: Solution, at_bound: list[str]) -> Iterator[Start]:
    """Most change the guesses. Some change the optimum that was found, which is quicker where the rest of it holds.

    `at_bound` names that optimum's parameters that ended on a bound.
    """
    problem = solution.problem
    estimated = [parameter for parameter in problem.parameters.values() if parameter.free]
    estimates = solution.parameters_by_name

    def from_guesses(how: str, changes: dict[str, float]) -> Iterator[Start]:
        if changes:
            yield start_at(problem, how, changes, phased=True)

    def from_optimum(how: str, changes: dict[str, float]) -> Iterator[Start]:
        if changes:
            yield start_at(problem, how, estimates | changes, solution.effects_by_name)

    selectivity = [parameter for parameter in estimated if parameter.role is Role.SELECTIVITY]
    blocks_at_bound = {parameter.part for parameter in selectivity if parameter.name in at_bound}
    younger = _selectivity_starts(selectivity, age_share=0.15, width_share=0.04, by_age=0.9)
    older = _selectivity_starts(selectivity, age_share=0.55, width_share=0.12, by_age=0.2)
    for word, values in (("younger", younger), ("older", older)):
        of_those = {name: value for name, value in values.items() if problem.parameters[name].part in blocks_at_bound}
        yield from from_optimum(f"with {word} fish selected by the curves that ended on bounds", of_those)
        yield from from_guesses(f"with {word} fish selected", values)

    correlations = [parameter.name for parameter in estimated if parameter.role is Role.PROCESS_RHO]
    opposite = {name: -0.8 * float(np.sign(estimates[name])) for name in correlations}
    yield from from_guesses("with the opposite correlations", opposite)
    yield from from_guesses("with strong correlations", dict.fromkeys(correlations, 0.9))
    yield from from_guesses("with little process error", _error_starts(estimated, process_sd=0.08, factor=1.5))
    yield from from_guesses("with much process error", _error_starts(estimated, process_sd=0.8, factor=0.5))

    of_curve = [parameter for parameter in estimated if parameter.role is Role.RECRUITMENT]
    for word, factor in (("flatter", 4.0), ("straighter", 0.25)):
        values = {parameter.name: float(np.clip(parameter.value * factor, *parameter.bounds)) for parameter in of_curve}
        yield from from_optimum(f"with a {word} stock-recruit curve", values)

    yield _with_stock_scaled(problem, "with a larger stock", 5)
    yield replace(_with_stock_scaled(problem, "with a smaller stock", 0.4), phased=False)


def further_starts(solution: Solution) -> Iterator[Start]:
    """For a search that was asked for: one source at a time followed closely, and the optimum shaken at random."""
    problem = solution.problem
    estimates = solution.parameters_by_name
    for parameter in problem.free:
        if parameter.vanishes_at:
            changed = estimates | {
                parameter.name: _with_error_times(parameter, estimates[parameter.name], NEARLY_EXACT)
            }
            yield start_at(problem, f"with little error in {parameter.name}", changed, solution.effects_by_name)
    for seed in range(JITTERS):
        theta = jittered(problem, solution.theta, JITTER_SPREAD, np.random.default_rng(seed))
        effects = problem.layout.effects(theta, solution.effects_by_name, margin=0.01)
        yield Start(f"from jittered estimates ({seed + 1})", theta, effects)


def _within_range(parameter: Parameter, share: float) -> float:
    """This share of the way from its lower bound to its upper."""
    lower, upper = parameter.bounds
    return (lower + share * (upper - lower)) * parameter.scale + parameter.shift


def _selectivity_starts(
    coefficients: list[Parameter], age_share: float, width_share: float, by_age: float
) -> dict[str, float]:
    """A curve's ages and widths start at these shares of their ranges, and a selectivity at one age at `by_age`."""
    values = {}
    blocks_with_an_age = set()
    for parameter in coefficients:
        if parameter.link is IDENTITY:  # an age. The second of a curve that has two must lie beyond the first
            is_second = parameter.part in blocks_with_an_age
            values[parameter.name] = _within_range(parameter, 0.5 + age_share / 2 if is_second else age_share)
            blocks_with_an_age.add(parameter.part)
        elif parameter.may_be_zero:  # the selectivity at one age
            values[parameter.name] = by_age
        else:  # a width. One far above its usual start would make the curve flat
            values[parameter.name] = min(_within_range(parameter, width_share), 3 * parameter.value)
    return values


def _with_error_times(parameter: Parameter, value: float, factor: float) -> float:
    """The value that multiplies an observation error's standard deviation by this factor.

    The parameter is that standard deviation, or else a concentration, which is about one over its square.
    """
    return value * factor if parameter.vanishes_at is Limits.LOWER else value * factor**-2


def _error_starts(estimated: list[Parameter], process_sd: float, factor: float) -> dict[str, float]:
    """Every process starts at this standard deviation, and every observation error at `factor` times its guess."""
    values = {}
    for parameter in estimated:
        if parameter.vanishes_at:
            values[parameter.name] = _with_error_times(parameter, parameter.value, factor)
        elif parameter.role is Role.PROCESS_SD:
            values[parameter.name] = process_sd * parameter.scale
    return values


def _with_stock_scaled(problem: Problem, how: str, factor: float) -> Start:
    """From the guesses, with the numbers multiplied by this factor, and F and q divided by it."""
    values = {}
    for name, parameter in problem.parameters.items():
        if parameter.role is Role.NUMBERS:
            values[name] = parameter.value * factor
        elif parameter.role is Role.RATE:
            values[name] = parameter.value * factor**-1
    # The log numbers are the only random effects that don't start at zero.
    effects = {block.name: block.start + np.log(factor) for block in problem.layout.blocks if block.start.any()}
    return start_at(problem, how, values, effects, phased=True)
