"""From a model's parts to the vectors θ and u, the band of their Hessian, and the joint density.

This is the only place that knows how they are laid out. θ holds the parameters in the order of their parts. Fixed
ones stay in it, and data are arguments, so fixing a parameter or masking a year compiles nothing. With survival
random, u has a row for each year and then a border; with exact survival, every effect reaches all later years.

A parameter that is integrated out keeps its place in θ, and takes its value from a place in u. A mask says which
do; where it is off, the place in u has a standard normal density and no effect, and so integrates to 1.
"""

import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from butterfish_sca.forms.parameters import Estimated, Parameter, RandomEffects
from butterfish_sca.inference.colouring import Pattern
from butterfish_sca.inference.laplace import Laplace, Term
from butterfish_sca.model.numbers import Population
from butterfish_sca.model.priors import Prior, Priors
from butterfish_sca.model.stock_model import Model, StockModel
from butterfish_sca.model.unbounded import Unbounded
from butterfish_sca.numerics import Array, tree, xp
from butterfish_sca.numerics.special import HALF_LOG_TWO_PI


class Placement(NamedTuple):
    """How one array's integrated parameters take their values from u."""

    mask: Array
    bounds: Unbounded | None  # None when none has real ones

    def fitted(self, v: Array) -> Array:
        return v if self.bounds is None else self.bounds.fitted(v)

    def nll(self, v: Array) -> Array:
        """Of a flat prior, and of the places that are masked off."""
        idle = (1 - self.mask) @ (0.5 * v**2 + HALF_LOG_TWO_PI)
        return idle if self.bounds is None else idle - self.mask @ self.bounds.log_slope(v)


class Data(NamedTuple):
    """The arguments of a compiled program, beside θ and u."""

    arrays: list[Array]  # the model's own
    placements: list[Placement]
    penalties: Priors | None


class _Slot(NamedTuple):
    """One array of the model."""

    kind: type  # Estimated, RandomEffects, or np.ndarray for data
    shape: tuple[int, ...]
    row: int | None = None
    in_effects: tuple[int, ...] = ()  # of parameters: which cells have a place in u

    @property
    def block(self) -> tuple[int, ...]:
        """The shape of its part of u."""
        return self.shape if self.kind is RandomEffects or self.row is not None else (1, len(self.in_effects))


@dataclass(frozen=True)
class Structure:
    """All that decides the compiled programs. Runs with equal structures share them."""

    outline: Any
    slots: tuple[_Slot, ...]
    data_band: int  # how many years apart the effects on one observation can be
    process_band: int | None  # the same for the processes; None if there is no limit
    n_cells: int  # years times ages
    n_observed_cells: int  # and times series
    penalised: tuple[int, ...]  # the places in θ that have priors
    bounded: tuple[bool, ...]  # by placement

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()

    def _of(self, kind: type) -> list[_Slot]:
        return [slot for slot in self.slots if slot.kind is kind]

    @property
    def n_parameters(self) -> int:
        return sum(math.prod(slot.shape) for slot in self._of(Estimated))

    @property
    def is_banded(self) -> bool:
        return self.process_band is not None

    @cached_property
    def integrated(self) -> list[_Slot]:
        return [slot for slot in self.slots if slot.in_effects]

    @cached_property
    def _blocks(self) -> list[_Slot]:
        return [*self._of(RandomEffects), *self.integrated]

    @cached_property
    def _first_row(self) -> int:
        return min((slot.row for slot in self._blocks if slot.row is not None), default=0)

    @cached_property
    def pattern(self) -> Pattern:
        blocks, band = self._blocks, self.process_band
        if band is None:
            return Pattern(1, sum(math.prod(slot.block) for slot in blocks), 1)
        n_rows = max(slot.row + slot.shape[0] for slot in blocks if slot.row is not None) - self._first_row
        width = sum(slot.shape[1] for slot in blocks if slot.row is not None)
        border = sum(math.prod(slot.block) for slot in blocks if slot.row is None)
        return Pattern(band * math.ceil(n_rows / band), width, band, border)

    def _split_effects(self, effects: Array) -> list[Array]:
        """Each block's part of u: the random effects, and then the integrated parameters."""
        pattern, parts, column = self.pattern, [], 0
        flat = pattern.size - pattern.border if self.is_banded else 0
        grid = effects[:flat].reshape(-1, pattern.width) if flat else effects
        for slot in self._blocks:
            if self.is_banded and slot.row is not None:
                first = slot.row - self._first_row
                parts.append(grid[first : first + slot.shape[0], column : column + slot.shape[1]])
                column += slot.shape[1]
            else:
                parts.append(effects[flat : flat + math.prod(slot.block)].reshape(slot.block))
                flat += math.prod(slot.block)
        return parts

    @cached_property
    def effect_positions(self) -> list[np.ndarray]:
        return list(map(np.asarray, self._split_effects(np.arange(self.pattern.size))))

    def _integrated(self, effects: Array, data: Data) -> list[tuple[Array, Placement]]:
        """For each array with integrated parameters, their part of u."""
        blocks = self._split_effects(effects)[len(self._blocks) - len(self.integrated) :]
        return [(block.ravel(), placement) for block, placement in zip(blocks, data.placements, strict=True)]

    def parameters(self, theta: Array, effects: Array, data: Data) -> list[Array]:
        """θ in pieces, one for each array of parameters, with the values of those that are integrated out."""
        slots, integrated = self._of(Estimated), iter(self._integrated(effects, data))
        pieces = xp.split(theta, np.cumsum([math.prod(slot.shape) for slot in slots])[:-1])
        for at, slot in enumerate(slots):
            if slot.in_effects:
                v, placement = next(integrated)
                values, mask = placement.fitted(v), placement.mask
                if len(values) < len(pieces[at]):
                    places = np.eye(len(pieces[at]))[list(slot.in_effects)]
                    values, mask = values @ places, mask @ places
                pieces[at] = xp.where(mask, values, pieces[at])
        return pieces

    def prior_nll(self, theta: Array, effects: Array, data: Data) -> Array | float:
        """Of the integrated parameters' flat priors, and of any penalties."""
        total = sum(placement.nll(v) for v, placement in self._integrated(effects, data))
        if data.penalties is None:
            return total
        fitted = xp.concatenate(self.parameters(theta, effects, data))
        return total + data.penalties.penalty(fitted[np.array(self.penalised)]).sum()

    def bind(self, theta: Array, effects: Array, data: Data) -> Model:
        """The model with these values in it."""
        pieces = zip(self.parameters(theta, effects, data), self._of(Estimated), strict=True)
        supply = {
            Estimated: (piece.reshape(slot.shape) for piece, slot in pieces),
            RandomEffects: iter(self._split_effects(effects)),
            np.ndarray: iter(data.arrays),
        }
        return tree.unflatten(self.outline, [next(supply[slot.kind]) for slot in self.slots])

    def compiled(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """`function(model, ...)` as a function of (θ, u, data, ...)."""
        return lambda theta, effects, data, *others: function(self.bind(theta, effects, data), *others)


def _slot(leaf: Any, parameters: Mapping[str, Parameter], is_banded: bool) -> _Slot:
    if isinstance(leaf, RandomEffects):
        return _Slot(RandomEffects, leaf.shape, leaf.row)
    if not isinstance(leaf, Estimated):
        return _Slot(np.ndarray, np.shape(leaf))
    cells = [cell and parameters[cell.name] for cell in leaf.cells.flat]
    # Those that only a peel's mask fixes keep their places, so that it shares the program.
    in_effects = tuple(at for at, p in enumerate(cells) if p and p.integrated and (p.free or p.cut))
    if in_effects and is_banded and leaf.row is not None:
        return _Slot(Estimated, leaf.shape, leaf.row, tuple(range(len(cells))))
    return _Slot(Estimated, leaf.shape, None, in_effects)


def _placement(cells: list[Parameter | None]) -> Placement:
    used = [p if p and p.integrated and p.free else None for p in cells]
    bounded = [p if p and p.limits else None for p in used]
    return Placement(np.array([p is not None for p in used], float), Unbounded.of(bounded) if any(bounded) else None)


class Assembly:
    """One model's structure, its data, and where its parameters and random effects lie.

    `parameters` are the model's own, by name, as the run file leaves them; `penalties` are priors on some of them.
    """

    def __init__(
        self, model: Model, parameters: Mapping[str, Parameter], penalties: Mapping[str, Prior] | None = None
    ) -> None:
        (leaves, outline), stocks, penalties = tree.flatten(model), model.stocks, penalties or {}
        lags = max((covariate.reach for stock in stocks for covariate in stock.covariates), default=0)
        reaches = [stock.numbers.reach for stock in stocks]
        slots = tuple(_slot(leaf, parameters, None not in reaches) for leaf in leaves)
        cells: list[Parameter | None] = []
        self._placements, self._in_theta, yearly = [], [], []
        for leaf, slot in zip(leaves, slots, strict=True):
            if slot.kind is Estimated:
                own = [cell and parameters[cell.name] for cell in leaf.cells.flat]
                if slot.in_effects:
                    self._in_theta.append(len(cells) + np.array(slot.in_effects))
                    self._placements.append(_placement([own[at] for at in slot.in_effects]))
                cells += own
                yearly += [leaf.row is not None] * len(own)
        self.yearly = np.array(yearly)  # [θ]: those that act directly on one year only
        self.positions = {cell.name: position for position, cell in enumerate(cells) if cell}
        self.blocks = [leaf for leaf in leaves if isinstance(leaf, RandomEffects)]
        self._penalties = (
            Priors.of([parameters[name] for name in penalties], list(penalties.values())) if penalties else None
        )
        self.structure = Structure(
            outline,
            slots,
            data_band=lags,
            process_band=None if None in reaches else lags + max(filter(None, reaches)),
            n_cells=sum(stock.biology.fecundity.size for stock in stocks),
            n_observed_cells=sum(stock.totals.units.size for stock in stocks),
            penalised=tuple(self.positions[name] for name in penalties),
            bounded=tuple(placement.bounds is not None for placement in self._placements),
        )
        self.data = self.data_of(model)

    def _leaves(self, model: Model, kind: type) -> list[Any]:
        return [
            leaf for leaf, slot in zip(tree.flatten(model)[0], self.structure.slots, strict=True) if slot.kind is kind
        ]

    def data_of(self, model: Model, hold_integrated: bool = False) -> Data:
        """Of this model, or of one like it with other data. `hold_integrated` keeps every parameter as θ has it."""
        placements = [each._replace(mask=0 * each.mask) if hold_integrated else each for each in self._placements]
        return Data([np.asarray(leaf, float) for leaf in self._leaves(model, np.ndarray)], placements, self._penalties)

    def bind(self, theta: np.ndarray, effects: np.ndarray) -> Model:
        """For NumPy: nothing is compiled."""
        return self.structure.bind(theta, effects, self.data)

    def fitted(self, theta: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """θ, with the values of the parameters that are integrated out."""
        return np.concatenate(self.structure.parameters(theta, effects, self.data))

    def effects(self, theta: np.ndarray, by_name: Mapping[str, Any] | None = None, margin: float = 1e-12) -> np.ndarray:
        """A starting u, with the integrated parameters as θ has them, and any blocks that `by_name` gives.

        Those with bounds are kept a share `margin` of their range inside them.
        """
        effects, places = np.zeros(self.structure.pattern.size), self.structure.effect_positions
        for block, positions in zip(self.blocks, places, strict=False):
            given = (by_name or {}).get(block.name, ())
            effects[positions] = given if np.shape(given) == block.shape else block.start
        for positions, in_theta, (mask, bounds) in zip(
            places[len(self.blocks) :], self._in_theta, self._placements, strict=True
        ):
            effects[positions.ravel()] = mask * (
                theta[in_theta] if bounds is None else bounds.free(theta[in_theta], margin)
            )
        return effects

    def effects_by_name(self, model: Model) -> dict[str, np.ndarray]:
        """Of a model with its values in it."""
        return dict(zip((block.name for block in self.blocks), self._leaves(model, RandomEffects), strict=True))


@lru_cache(maxsize=64)
def laplace(structure: Structure) -> Laplace:
    """Data touch one year's effects and processes three, so the costly part needs the fewest products."""

    def term(band: int, cells: int, *parts: Callable[[StockModel, Population], Array]) -> Term:
        def density(theta: Array, effects: Array, data: Data) -> Array:
            model = structure.bind(theta, effects, data)
            populations = model.populations()
            stocks = list(zip(model.stocks, populations, strict=True))
            total = sum((part(*each) for part in parts for each in stocks), xp.zeros(()))
            if model.interaction and StockModel.data_nll in parts:
                total = total + model.interaction_nll(populations)
            return total + structure.prior_nll(theta, effects, data) if StockModel.process_nll in parts else total

        return Term(jax.jit(density, inline=True), band, cells)

    used = np.zeros(structure.pattern.size, bool)
    for positions in structure.effect_positions:
        used[positions] = True
    if structure.process_band is None:
        # The years are stepped through one at a time, which is slow unless each step takes many products.
        terms = [term(0, min(structure.n_observed_cells, 750), StockModel.data_nll, StockModel.process_nll)]
    else:
        terms = [
            term(structure.data_band, structure.n_observed_cells, StockModel.data_nll),
            term(structure.process_band, structure.n_cells, StockModel.process_nll),
        ]
    return Laplace(terms, structure.pattern, used)
