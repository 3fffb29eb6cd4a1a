"""Starts that differ where optima do: selectivity, the stock's scale, correlations, and whose error it is."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from butterfish_sca.fitting.descent import Start, jittered, start_at
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.solution import Solution
from butterfish_sca.forms.parameters import IDENTITY, Limits, Parameter, Role

JITTERS = 4
JITTER_SPREAD = 1.0  # on θ's scale
NEARLY_EXACT = 0.1  # of a source's estimated error


def _placed(p: Parameter, share: float) -> float:
    """As users see it: this share of the way from its lower bound to its upper."""
    return (p.bounds[0] + share * (p.bounds[1] - p.bounds[0])) * p.scale + p.shift


def _selectivity(free: list[Parameter], age: float, width: float, by_age: float) -> dict[str, float]:
    """Each argument is a share of the range. The second age of a curve that has two lies beyond the first."""
    values, ages_seen = {}, set()
    for p in free:
        if p.role is Role.SELECTIVITY and p.link is IDENTITY:
            values[p.name] = _placed(p, 0.5 + age / 2 if p.part in ages_seen else age)
            ages_seen.add(p.part)
        elif p.role is Role.SELECTIVITY:
            values[p.name] = by_age if p.may_be_zero else min(_placed(p, width), 3 * p.value)
    return values


def _errors(free: list[Parameter], of_processes: float, on_observations: float) -> dict[str, float]:
    """`on_observations` multiplies the starting deviations of their errors."""
    values = {p.name: of_processes * p.scale for p in free if p.role is Role.PROCESS_SD}
    powers = {Limits.LOWER: 1, Limits.UPPER: -2}  # a deviation, or a concentration
    return values | {p.name: p.value * on_observations ** powers[p.vanishes_at] for p in free if p.vanishes_at}


def _scaled(problem: Problem, how: str, factor: float) -> Start:
    powers = {Role.NUMBERS: 1, Role.RATE: -1}
    shown = {p.name: p.value * factor ** powers[p.role] for p in problem.parameters.values() if p.role in powers}
    effects = {block.name: block.start + np.log(factor) for block in problem.assembly.blocks if block.start.any()}
    return start_at(problem, how, shown, effects, phased=True)


def other_starts(found: Solution, at_bound: list[str]) -> Iterator[Start]:
    """Most change the guesses. Some change the optimum that was found, which is quicker where the rest of it holds."""
    problem, free = found.problem, list(found.problem.parameters.values())
    free, estimates = [p for p in free if p.free], problem.shown(found.theta)

    def from_guesses(how: str, shown: dict[str, float]) -> Iterator[Start]:
        if shown:
            yield start_at(problem, how, shown, phased=True)

    def from_found(how: str, shown: dict[str, float]) -> Iterator[Start]:
        if shown:
            yield start_at(problem, how, estimates | shown, found.effects_by_name)

    early, late = _selectivity(free, 0.15, 0.04, 0.9), _selectivity(free, 0.55, 0.12, 0.2)
    pressed = {p.part for p in free if p.name in at_bound and p.role is Role.SELECTIVITY}
    for word, values in (("younger", early), ("older", late)):
        own = {name: value for name, value in values.items() if problem.parameters[name].part in pressed}
        yield from from_found(f"with {word} fish selected by the curves that ended on bounds", own)
        yield from from_guesses(f"with {word} fish selected", values)
    opposite = {p.name: -0.8 * float(np.sign(estimates[p.name])) for p in free if p.role is Role.PROCESS_RHO}
    yield from from_guesses("with the opposite correlations", opposite)
    yield from from_guesses("with strong correlations", dict.fromkeys(opposite, 0.9))
    yield from from_guesses("with little process error", _errors(free, 0.08, 1.5))
    yield from from_guesses("with much process error", _errors(free, 0.8, 0.5))
    shapes = [p for p in free if p.role is Role.RECRUITMENT]
    for word, factor in (("flatter", 4.0), ("straighter", 0.25)):
        shown = {p.name: float(np.clip(p.value * factor, *p.bounds)) for p in shapes}
        yield from from_found(f"with a {word} stock-recruit curve", shown)
    yield _scaled(problem, "with a larger stock", 5)
    yield replace(_scaled(problem, "with a smaller stock", 0.4), phased=False)


def further_starts(found: Solution) -> Iterator[Start]:
    """For a search that was asked for: one source at a time followed closely, and the optimum shaken at random."""
    problem = found.problem
    estimates = problem.shown(found.theta)
    for parameter in problem.free:
        if parameter.vanishes_at:
            # It is a standard deviation, or else a concentration.
            factor = NEARLY_EXACT if parameter.vanishes_at is Limits.LOWER else NEARLY_EXACT**-2
            changed = estimates | {parameter.name: factor * estimates[parameter.name]}
            yield start_at(problem, f"with little error in {parameter.name}", changed, found.effects_by_name)
    for seed in range(JITTERS):
        theta = jittered(problem, found.theta, JITTER_SPREAD, np.random.default_rng(seed))
        effects = problem.assembly.effects(theta, found.effects_by_name, 0.01)
        yield Start(f"from jittered estimates ({seed + 1})", theta, effects)
