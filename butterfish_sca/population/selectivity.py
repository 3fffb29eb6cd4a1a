"""The selectivity of every fleet, predator and survey, from blocks of years that each have a curve.

The sources are the fleets, then the predators, then the surveys. A curve's coefficients are its parameters.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from butterfish_sca.data.stock import Block
from butterfish_sca.forms.parameters import IDENTITY, LOG, Limits, Parameter, Role, estimated
from butterfish_sca.forms.selectivity.base import Coefficient, Selectivity
from butterfish_sca.numerics import Array, xp
from butterfish_sca.numerics.years import YearsBy
from butterfish_sca.population.context import Context
from butterfish_sca.population.deviations import Deviations

OTHER_FORM = (
    "A curve that ends on its bounds can't take the shape that the data ask for. Try another form for that fleet or "
    'survey, such as selectivity.form = "by-age" or "{}".'
)


class CoefficientStart(NamedTuple):
    value: float
    free: bool
    phase: int


# From a block, a coefficient's position in it, the coefficient, and whether any data bear on it.
StartRule = Callable[[Block, int, Coefficient, bool], CoefficientStart]


def start_inside(block: Block, position: int, coefficient: Coefficient, is_informed: bool) -> CoefficientStart:
    """The state-space model's rule: a free coefficient starts at its guess, but well inside its bounds."""
    guess = block.value[position]
    is_free = bool(block.phase[position] >= 0) and is_informed
    return CoefficientStart(np.clip(guess, *coefficient.starts) if is_free else guess, is_free, phase=2)


@dataclass(frozen=True)
class Curves:
    """The blocks that have one form, stacked so that they are worked out together."""

    form: type[Selectivity]
    is_age: tuple[bool, ...]  # by coefficient. An age is fitted as it is, and any other coefficient as its log
    fitted: Array  # [blocks, coefficients]
    membership: YearsBy  # [sources, years, blocks]: 1 where a source has that block in that year

    @property
    def coefficients(self) -> Array:
        """[blocks, coefficients], on their natural scale."""
        return xp.where(np.array(self.is_age), self.fitted, xp.exp(self.fitted))

    def at_age(self, n_ages: int) -> Array:
        """[sources, years, ages]; zero where a source has none of these blocks."""
        return self.membership @ self.form.curve(self.coefficients, n_ages)


@dataclass(frozen=True)
class VaryingCurve(Curves):
    """One block, with random deviations on the logit of each free coefficient between 0 and its upper bound."""

    deviations: Deviations
    acts_on: Array  # [the deviations' columns, coefficients]: 1 where that column moves that coefficient
    upper_bounds: Array  # [coefficients]

    def at_age(self, n_ages: int) -> Array:
        years = range(self.membership.shape[1])
        odds_ratio = xp.exp(self.deviations.over(years) @ self.acts_on)  # [years, coefficients]
        # This adds the deviation to the logit, written so that it holds on the bound too.
        shifted = self.coefficients * odds_ratio / (1 + self.coefficients / self.upper_bounds * (odds_ratio - 1))
        return self.membership * self.form.curve(shifted, n_ages)


@dataclass(frozen=True)
class Selectivities:
    stacks: tuple[Curves, ...]

    @classmethod
    def declare(cls, context: Context, rule: StartRule = start_inside) -> Self:
        return cls(tuple(_declare_curves(context, names, rule) for names in stacked_blocks(context)))

    def at_age(self, n_ages: int) -> Array:
        """[sources, years, ages]"""
        selectivity = self.stacks[0].at_age(n_ages)
        for stack in self.stacks[1:]:
            selectivity = selectivity + stack.at_age(n_ages)
        return selectivity


def stacked_blocks(context: Context) -> list[list[str]]:
    """The blocks' names, as they are stacked: by form, but each alone if it has random deviations."""
    stacks: dict[tuple[str, str | None], list[str]] = {}
    for name, block in context.samples.blocks.items():
        alone = name if name in context.inputs.random_selectivity else None
        stacks.setdefault((block.form, alone), []).append(name)
    return list(stacks.values())


def _declare_curves(context: Context, names: list[str], rule: StartRule) -> Curves:
    """The stack of the blocks with these `names`."""
    inputs = context.inputs
    form = context.samples.blocks[names[0]].shape
    coefficients = form.coefficients(context.stock.ages)
    is_age = tuple(coefficient.is_age for coefficient in coefficients)
    fitted = estimated([_block_parameters(context, name, rule) for name in names])
    membership = np.array(inputs.blocks_by_year)[..., None] == np.array(names)

    name = names[0]
    random = inputs.random_selectivity.get(name)
    if random is None or not any(_varying_coefficients(context, name)):
        return Curves(form, is_age, fitted, membership)

    acts_on = np.eye(len(coefficients))[_varying_coefficients(context, name)]
    block_years = np.flatnonzero(membership.any((0, 2))).tolist()
    years = range(block_years[0], block_years[-1] + 1)
    is_sampled = bool(context.samples.has_composition[np.array(inputs.blocks_of_series) == name].any())
    return VaryingCurve(
        form,
        is_age,
        fitted,
        membership,
        deviations=Deviations.declare(f"selectivity.{name}", random, years, len(acts_on), free=is_sampled),
        acts_on=acts_on if "age" in random.by else acts_on.sum(0, keepdims=True),
        upper_bounds=np.array([coefficient.bounds[1] for coefficient in coefficients]),
    )


def _varying_coefficients(context: Context, name: str) -> list[bool]:
    """Which of a block's coefficients its random deviations move: those that nothing fixes."""
    block = context.stock.blocks[name]
    settings = context.config.parameters
    varies = []
    for coefficient, phase in zip(block.shape.coefficients(context.stock.ages), block.phase, strict=True):
        is_free = bool(phase >= 0)
        if context.model_version > 1:  # the first release went by the data's phases alone
            key = f"selectivity.{name}.{coefficient.name}"
            is_free = key not in settings.fixed and (is_free or key in settings.start)
        varies.append(is_free)
    return varies


def _informed_ages(context: Context, name: str) -> np.ndarray:
    """[ages]: true where the likelihood depends on this block's selectivity."""
    samples = context.samples
    inputs = context.inputs
    is_in_block = np.array(inputs.blocks_of_series) == name  # [series, years]
    is_observed = (samples.has_total | samples.has_composition)[..., None] & samples.in_range

    eats = [context.active & ~inputs.none_eaten(predator) for predator in inputs.predators]
    removes_fish = np.array([*context.fished, *eats])  # [fleets and predators, years]
    # What is removed matters at every age, seen or not.
    block_removes_fish = is_in_block[: len(removes_fish)][removes_fish].any()
    return is_observed[is_in_block].any(0) | block_removes_fish


def _block_parameters(context: Context, name: str, rule: StartRule) -> list[Parameter]:
    """A parameter for each of this block's coefficients."""
    block = context.samples.blocks[name]
    is_by_age = block.shape.one_for_each_age
    informed_ages = _informed_ages(context, name)
    other_form = "logistic" if len(block.value) > 2 else "double-normal"

    parameters = []
    for position, coefficient in enumerate(block.shape.coefficients(context.stock.ages)):
        is_informed = bool(informed_ages[position] if is_by_age else informed_ages.any())
        start = rule(block, position, coefficient, is_informed)
        parameter = Parameter(
            name=f"selectivity.{name}.{coefficient.name}",
            value=float(start.value),
            bounds=coefficient.bounds,
            role=Role.SELECTIVITY,
            link=IDENTITY if coefficient.is_age else LOG,
            limits=Limits.BOTH,
            free=start.free,
            phase=start.phase,
            shift=context.stock.first_age - 1 if coefficient.is_age else 0,  # curves number the ages from 1
            may_be_zero=coefficient.may_be_zero,
            cut=not informed_ages.any(),
            part=name,
            advice="" if is_by_age else OTHER_FORM.format(other_form),
        )
        parameters.append(parameter)
    return parameters
