"""The selectivity of every fleet, predator and survey, from blocks of years that each have a curve."""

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
from butterfish_sca.population.random_effects import Field

OTHER_FORM = (
    "A curve that ends on its bounds can't take the shape that the data ask for. Try another form for that fleet or "
    'survey, such as selectivity.form = "by-age" or "{}".'
)


class Start(NamedTuple):
    value: float
    free: bool
    phase: int


# From a block, a coefficient's position in it, the coefficient, and whether any data bear on it.
StartRule = Callable[[Block, int, Coefficient, bool], Start]


def start_inside(block: Block, at: int, coefficient: Coefficient, informed: bool) -> Start:
    free = bool(block.phase[at] >= 0) and informed
    return Start(np.clip(block.value[at], *coefficient.starts) if free else block.value[at], free, phase=2)


@dataclass(frozen=True)
class Curves:
    """The blocks of one form, stacked."""

    form: type[Selectivity]
    is_age: tuple[bool, ...]
    fitted: Array  # [blocks, coefficients]
    membership: YearsBy  # [sources, years, blocks], one-hot

    @property
    def values(self) -> Array:
        """On their natural scale."""
        return xp.where(np.array(self.is_age), self.fitted, xp.exp(self.fitted))

    def at_age(self, n_ages: int) -> Array:
        return self.membership @ self.form.curve(self.values, n_ages)


@dataclass(frozen=True)
class VaryingCurve(Curves):
    """One block, with a random effect on the logit of each free coefficient between 0 and its upper bound."""

    field: Field
    moves: Array  # [the field's width, coefficients]: which of them each column acts on
    ceilings: Array  # [coefficients]

    def at_age(self, n_ages: int) -> Array:
        odds = xp.exp(self.field.over(range(self.membership.shape[1])) @ self.moves)
        # Written so that it holds on the bound too.
        shifted = self.values * odds / (1 + self.values / self.ceilings * (odds - 1))
        return self.membership * self.form.curve(shifted, n_ages)


def stacks(context: Context) -> list[list[str]]:
    """The blocks' names, as they are stacked: by form, but each alone if it has a random effect."""
    found: dict[tuple[str, str | None], list[str]] = {}
    for name, block in context.samples.blocks.items():
        found.setdefault((block.form, name if name in context.inputs.random_selectivity else None), []).append(name)
    return list(found.values())


@dataclass(frozen=True)
class Selectivities:
    stacks: tuple[Curves, ...]

    @classmethod
    def declare(cls, context: Context, rule: StartRule = start_inside) -> Self:
        return cls(tuple(_stack(context, names, rule) for names in stacks(context)))

    def at_age(self, n_ages: int) -> Array:
        """[fleets, predators and surveys; years; ages]"""
        first, *others = (stack.at_age(n_ages) for stack in self.stacks)
        return sum(others, first)


def _stack(context: Context, names: list[str], rule: StartRule) -> Curves:
    inputs, ages, block = context.inputs, context.stock.ages, context.samples.blocks[names[0]]
    coefficients = block.shape.coefficients(ages)
    membership = np.array(inputs.blocks_by_year)[..., None] == np.array(names)
    fitted = estimated([_parameters(context, name, rule) for name in names])
    curves = Curves(block.shape, tuple(each.is_age for each in coefficients), fitted, membership)
    random = inputs.random_selectivity.get(names[0])
    if random is None:
        return curves
    years = np.flatnonzero(membership.any((0, 2))).tolist()
    moves = np.eye(len(coefficients))[_varies(context, names[0])]
    if not len(moves):
        return curves
    sampled = bool(context.samples.has_composition[np.array(inputs.blocks_of_series) == names[0]].any())
    return VaryingCurve(
        **vars(curves),
        field=Field.declare(
            f"selectivity.{names[0]}", random, range(years[0], years[-1] + 1), len(moves), free=sampled
        ),
        moves=moves if "age" in random.by else moves.sum(0, keepdims=True),
        ceilings=np.array([each.bounds[1] for each in coefficients]),
    )


def _varies(context: Context, name: str) -> list[bool]:
    """Which of a block's coefficients its random effect moves: those that nothing fixes."""
    block, settings = context.stock.blocks[name], context.config.parameters
    varies = []
    for coefficient, phase in zip(block.shape.coefficients(context.stock.ages), block.phase, strict=True):
        key, is_free = f"selectivity.{name}.{coefficient.name}", bool(phase >= 0)
        if context.model_version > 1:
            is_free = key not in settings.fixed and (is_free or key in settings.start)
        varies.append(is_free)
    return varies


def _parameters(context: Context, name: str, rule: StartRule) -> list[Parameter]:
    samples, stock, block = context.samples, context.stock, context.samples.blocks[name]
    is_own = np.array(context.inputs.blocks_of_series) == name
    removes = np.array(
        [*context.fished, *(context.active & ~context.inputs.none_eaten(p) for p in context.inputs.predators)]
    )
    observed = (samples.has_total | samples.has_composition)[..., None] & samples.in_range
    # What is removed matters at every age, seen or not.
    informed = observed[is_own].any(0) | is_own[: len(removes)][removes].any()
    parameters, other_form = [], "logistic" if len(block.value) > 2 else "double-normal"
    for at, coefficient in enumerate(block.shape.coefficients(stock.ages)):
        start = rule(block, at, coefficient, bool(informed[at] if block.shape.one_for_each_age else informed.any()))
        parameters.append(
            Parameter(
                f"selectivity.{name}.{coefficient.name}",
                float(start.value),
                coefficient.bounds,
                Role.SELECTIVITY,
                IDENTITY if coefficient.is_age else LOG,
                Limits.BOTH,
                start.free,
                start.phase,
                shift=stock.first_age - 1 if coefficient.is_age else 0,
                may_be_zero=coefficient.may_be_zero,
                cut=not informed.any(),
                part=name,
                advice="" if block.shape.one_for_each_age else OTHER_FORM.format(other_form),
            )
        )
    return parameters
