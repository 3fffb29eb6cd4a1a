"""From a model's parts to the vectors θ and u, the band of their Hessian, and the joint density.

This is the only place that knows how they are laid out. θ holds the parameters in the order of their parts. Fixed
ones stay in it, and data are arguments, so fixing a parameter or masking a year compiles nothing. With survival
random, u has a row for each year and then a border; with exact survival, every effect reaches all later years.
"""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from butterfish_sca.forms.parameters import Estimated, RandomEffects
from butterfish_sca.inference.colouring import Pattern
from butterfish_sca.inference.laplace import Laplace, Term
from butterfish_sca.model.numbers import Population
from butterfish_sca.model.stock_model import Model, StockModel
from butterfish_sca.numerics import Array, tree, xp

Data = Sequence[Array]


class _Slot(NamedTuple):
    """One array of the model."""

    kind: type  # Estimated, RandomEffects, or np.ndarray for data
    shape: tuple[int, ...]
    row: int | None = None


@dataclass(frozen=True)
class Structure:
    """All that decides the compiled programs. Runs with equal structures share them."""

    outline: Any
    slots: tuple[_Slot, ...]
    data_band: int  # how many years apart the effects on one observation can be
    process_band: int | None  # the same for the processes; None if there is no limit
    n_cells: int  # years times ages
    n_observed_cells: int  # and times series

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
    def _first_row(self) -> int:
        return min((slot.row for slot in self._of(RandomEffects) if slot.row is not None), default=0)

    @cached_property
    def pattern(self) -> Pattern:
        blocks, band = self._of(RandomEffects), self.process_band
        if band is None:
            return Pattern(1, sum(math.prod(slot.shape) for slot in blocks), 1)
        n_rows = max(slot.row + slot.shape[0] for slot in blocks if slot.row is not None) - self._first_row
        width = sum(slot.shape[1] for slot in blocks if slot.row is not None)
        border = sum(math.prod(slot.shape) for slot in blocks if slot.row is None)
        return Pattern(band * math.ceil(n_rows / band), width, band, border)

    def split_effects(self, effects: Array) -> list[Array]:
        """Each block's part of u."""
        pattern, parts, column = self.pattern, [], 0
        flat = pattern.size - pattern.border if self.is_banded else 0
        grid = effects[:flat].reshape(-1, pattern.width) if flat else effects
        for _, shape, row in self._of(RandomEffects):
            if self.is_banded and row is not None:
                first = row - self._first_row
                parts.append(grid[first : first + shape[0], column : column + shape[1]])
                column += shape[1]
            else:
                parts.append(effects[flat : flat + math.prod(shape)].reshape(shape))
                flat += math.prod(shape)
        return parts

    @cached_property
    def effect_positions(self) -> list[np.ndarray]:
        return list(map(np.asarray, self.split_effects(np.arange(self.pattern.size))))

    def bind(self, theta: Array, effects: Array, data: Data) -> Model:
        """The model with these values in it."""
        shapes = [slot.shape for slot in self._of(Estimated)]
        pieces = xp.split(theta, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
        supply = {
            Estimated: (piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)),
            RandomEffects: iter(self.split_effects(effects)),
            np.ndarray: iter(data),
        }
        return tree.unflatten(self.outline, [next(supply[slot.kind]) for slot in self.slots])

    def compiled(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """`function(model, ...)` as a function of (θ, u, data, ...)."""
        return lambda theta, effects, data, *others: function(self.bind(theta, effects, data), *others)


def _slot(leaf: Any) -> _Slot:
    if isinstance(leaf, RandomEffects):
        return _Slot(RandomEffects, leaf.shape, leaf.row)
    return _Slot(Estimated, leaf.shape) if isinstance(leaf, Estimated) else _Slot(np.ndarray, np.shape(leaf))


class Assembly:
    """One model's structure, its data, and where its parameters and random effects lie."""

    def __init__(self, model: Model) -> None:
        leaves, outline = tree.flatten(model)
        stocks = model.stocks
        lags = max((covariate.reach for stock in stocks for covariate in stock.covariates), default=0)
        reaches = [stock.numbers.reach for stock in stocks]
        self.structure = Structure(
            outline,
            tuple(map(_slot, leaves)),
            data_band=lags,
            process_band=None if None in reaches else lags + max(filter(None, reaches)),
            n_cells=sum(stock.biology.fecundity.size for stock in stocks),
            n_observed_cells=sum(stock.totals.units.size for stock in stocks),
        )
        self.data = self.data_of(model)
        cells = [cell for leaf in leaves if isinstance(leaf, Estimated) for cell in leaf.cells.flat]
        self.positions = {cell.name: position for position, cell in enumerate(cells) if cell}
        self.blocks = [leaf for leaf in leaves if isinstance(leaf, RandomEffects)]

    def _leaves(self, model: Model, kind: type) -> list[Any]:
        return [
            leaf for leaf, slot in zip(tree.flatten(model)[0], self.structure.slots, strict=True) if slot.kind is kind
        ]

    def data_of(self, model: Model) -> list[np.ndarray]:
        """Of this model, or of one like it with other data or masks."""
        return [np.asarray(leaf, float) for leaf in self._leaves(model, np.ndarray)]

    def bind(self, theta: np.ndarray, effects: np.ndarray) -> Model:
        """For NumPy: nothing is compiled."""
        return self.structure.bind(theta, effects, self.data)

    def effects(self, by_name: Mapping[str, Any] | None = None) -> np.ndarray:
        """A starting u, but for the blocks that `by_name` gives."""
        effects = np.zeros(self.structure.pattern.size)
        for block, positions in zip(self.blocks, self.structure.effect_positions, strict=True):
            given = (by_name or {}).get(block.name, ())
            effects[positions] = given if np.shape(given) == block.shape else block.start
        return effects

    def effects_by_name(self, model: Model) -> dict[str, np.ndarray]:
        """Of a model with its values in it."""
        return dict(zip((block.name for block in self.blocks), self._leaves(model, RandomEffects), strict=True))


@lru_cache(maxsize=64)
def laplace(structure: Structure) -> Laplace:
    """Data touch one year's effects and processes three, so the costly part needs the fewest products."""

    def term(band: int, cells: int, *parts: Callable[[StockModel, Population], Array]) -> Term:
        def density(model: Model) -> Array:
            stocks = list(zip(model.stocks, model.populations(), strict=True))
            return sum((part(*each) for part in parts for each in stocks), xp.zeros(()))

        return Term(jax.jit(structure.compiled(density), inline=True), band, cells)

    used = np.zeros(structure.pattern.size, bool)
    for positions in structure.effect_positions:
        used[positions] = True
    if structure.process_band is None:
        terms = [term(0, structure.n_observed_cells, StockModel.data_nll, StockModel.process_nll)]
    else:
        terms = [
            term(structure.data_band, structure.n_observed_cells, StockModel.data_nll),
            term(structure.process_band, structure.n_cells, StockModel.process_nll),
        ]
    return Laplace(terms, structure.pattern, used)
