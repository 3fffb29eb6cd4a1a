"""From a model's parts to the vectors θ and u, and the band of their Hessian.

This is the only place that knows how they are laid out. θ holds the parameters in the order of their parts. Fixed
ones stay in it, and data are arguments, so fixing a parameter or masking a year compiles nothing. With survival
random, u has a row for each year and then a border; with exact survival, every effect reaches all later years.

A parameter that is integrated out keeps its place in θ, and takes its value from a place in u. A mask says which
do; where it is off, the place in u has a standard normal density and no effect, and so integrates to 1.

θ, u and the data have room for a few more years than the model has: see padding.py.
"""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from butterfish_sca.forms.parameters import Estimated, Parameter, RandomEffects
from butterfish_sca.inference.colouring import Pattern
from butterfish_sca.model.padding import paddings
from butterfish_sca.model.priors import Prior, Priors
from butterfish_sca.model.stock_model import Model
from butterfish_sca.model.unbounded import Unbounded
from butterfish_sca.numerics import Array, tree, xp
from butterfish_sca.numerics.special import HALF_LOG_TWO_PI

Cut = tuple[slice, ...]  # of a padded array, to the model's own years; empty if it is not padded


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
    idle: Array  # [u]: the random effects of the years that only fill up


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
    states: tuple[int, int, int] | None  # if survival is exact but all else is banded: its years, ages and band
    is_wide: bool = False  # it has those states

    def with_states(self) -> "Structure | None":
        """With two more blocks of random effects, as wide as the older ages, which make it banded."""
        if self.states is None:
            return None
        block = _Slot(RandomEffects, self.states[:2], row=1)
        return replace(self, slots=(*self.slots, block, block), process_band=self.states[2], states=None, is_wide=True)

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
    def _columns(self) -> list[int]:
        """Each block's first. With states, a block that goes on where the last ends takes the same columns."""
        columns, last, width = [], (0, 0), 0
        for slot in self._blocks:
            if slot.row is not None:
                follows = self.is_wide and (slot.row, slot.shape[1]) == last
                width, last = width + (0 if follows else slot.shape[1]), (slot.row + slot.shape[0], slot.shape[1])
            columns.append(width - slot.shape[-1] if slot.row is not None else 0)
        return columns

    @cached_property
    def pattern(self) -> Pattern:
        blocks, band = self._blocks, self.process_band
        if band is None:
            return Pattern(1, sum(math.prod(slot.block) for slot in blocks), 1)
        n_rows = max(slot.row + slot.shape[0] for slot in blocks if slot.row is not None) - self._first_row
        width = max(at + slot.shape[1] for slot, at in zip(blocks, self._columns, strict=True) if slot.row is not None)
        border = sum(math.prod(slot.block) for slot in blocks if slot.row is None)
        return Pattern(band * math.ceil(n_rows / band), width, band, border)

    def split_effects(self, effects: Array) -> list[Array]:
        """Each block's part of u: the random effects, and then the integrated parameters."""
        pattern, parts = self.pattern, []
        flat = pattern.size - pattern.border if self.is_banded else 0
        grid = effects[:flat].reshape(-1, pattern.width) if flat else effects
        for slot, column in zip(self._blocks, self._columns, strict=True):
            if self.is_banded and slot.row is not None:
                first = slot.row - self._first_row
                parts.append(grid[first : first + slot.shape[0], column : column + slot.shape[1]])
            else:
                parts.append(effects[flat : flat + math.prod(slot.block)].reshape(slot.block))
                flat += math.prod(slot.block)
        return parts

    @cached_property
    def effect_positions(self) -> list[np.ndarray]:
        return list(map(np.asarray, self.split_effects(np.arange(self.pattern.size))))

    @property
    def used(self) -> np.ndarray:
        """[u]: false where it only fills a row or a block."""
        return np.isin(np.arange(self.pattern.size), np.concatenate([[], *map(np.ravel, self.effect_positions)]))

    @property
    def effect_years(self) -> np.ndarray | None:
        """[u], if it is banded and has no border."""
        pattern = self.pattern
        return None if pattern.border else self._first_row + np.arange(pattern.size) // pattern.width

    def _integrated(self, effects: Array, data: Data) -> list[tuple[Array, Placement]]:
        """For each array with integrated parameters, their part of u."""
        blocks = self.split_effects(effects)[len(self._blocks) - len(self.integrated) :]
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
        total = data.idle @ (0.5 * effects**2 + HALF_LOG_TWO_PI)
        total = total + sum(placement.nll(v) for v, placement in self._integrated(effects, data))
        if data.penalties is None:
            return total
        fitted = xp.concatenate(self.parameters(theta, effects, data))
        return total + data.penalties.penalty(fitted[np.array(self.penalised)]).sum()

    def bind(self, theta: Array, effects: Array, data: Data, cuts: Sequence[Cut] | None = None) -> Model:
        """The model with these values in it. Without `cuts`, it has the years that only fill up."""
        pieces = zip(self.parameters(theta, effects, data), self._of(Estimated), strict=True)
        supply = {
            Estimated: (piece.reshape(slot.shape) for piece, slot in pieces),
            RandomEffects: iter(self.split_effects(effects)),
            np.ndarray: iter(data.arrays),
        }
        leaves = [next(supply[slot.kind]) for slot in self.slots]
        if cuts is not None:
            leaves = [leaf[cut] if cut else leaf for leaf, cut in zip(leaves, cuts, strict=True)]
        return tree.unflatten(self.outline, leaves)


def _slot(leaf: Any, cut: Cut, parameters: Mapping[str, Parameter], is_banded: bool) -> _Slot:
    if isinstance(leaf, RandomEffects):
        return _Slot(RandomEffects, leaf.shape, leaf.row)
    if not isinstance(leaf, Estimated):
        return _Slot(np.ndarray, np.shape(leaf))
    cells = [cell and parameters[cell.name] for cell in leaf.cells.flat]
    # Those that only a peel's mask fixes keep their places, so that it shares the program.
    in_effects = tuple(at for at, p in enumerate(cells) if p and p.integrated and (p.free or p.cut))
    if in_effects and is_banded and leaf.row is not None:
        return _Slot(Estimated, leaf.shape, leaf.row, tuple(range(len(cells))))
    if in_effects:
        in_effects += tuple(range(np.size(leaf.cells[cut]), len(cells)))  # the years to come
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
        self,
        model: Model,
        parameters: Mapping[str, Parameter],
        penalties: Mapping[str, Prior] | None = None,
        padded: bool = False,
    ) -> None:
        (self._own, outline), stocks, penalties = tree.flatten(model), model.stocks, penalties or {}
        self._paddings = list(paddings(model, len(stocks[0].years) if padded else None))
        own_leaves = list(zip(self._own, self._paddings, strict=True))
        self._padded = leaves = [padding.added_to(leaf) if padding else leaf for leaf, padding in own_leaves]
        self.cuts = [tuple(map(slice, leaf.shape)) if padding else () for leaf, padding in own_leaves]
        lags = max((covariate.reach for stock in stocks for covariate in stock.covariates), default=0)
        reaches = [stock.numbers.reach for stock in stocks]
        slots = tuple(_slot(*each, parameters, None not in reaches) for each in zip(leaves, self.cuts, strict=True))
        cells: list[Parameter | None] = []
        self._placements, self._in_theta, years = [], [], []
        for leaf, slot in zip(leaves, slots, strict=True):
            if slot.kind is Estimated:
                own = [cell and parameters[cell.name] for cell in leaf.cells.flat]
                if slot.in_effects:
                    self._in_theta.append(len(cells) + np.array(slot.in_effects))
                    self._placements.append(_placement([own[at] for at in slot.in_effects]))
                cells += own
                rows = np.indices(leaf.shape)[0].ravel() + leaf.row if leaf.row is not None else [-1] * len(own)
                years += list(rows)
        self.years = np.array(years, int)  # [θ]: the one year on which each acts directly, or -1
        self.positions = {cell.name: position for position, cell in enumerate(cells) if cell}
        self.blocks = [leaf for leaf in self._own if isinstance(leaf, RandomEffects)]
        self._penalties = (
            Priors.of([parameters[name] for name in penalties], list(penalties.values())) if penalties else None
        )
        padded_stocks = tree.unflatten(outline, leaves).stocks
        first, memory = padded_stocks[0], stocks[0].numbers.memory
        is_markov = memory and None in reaches and len(stocks) == 1 and not (model.interaction or first.penalties)
        self.structure = Structure(
            outline,
            slots,
            data_band=lags,
            process_band=None if None in reaches else lags + max(filter(None, reaches)),
            n_cells=sum(stock.biology.fecundity.size for stock in padded_stocks),
            n_observed_cells=sum(stock.totals.units.size for stock in padded_stocks),
            penalised=tuple(self.positions[name] for name in penalties),
            bounded=tuple(placement.bounds is not None for placement in self._placements),
            states=(len(first.years) - 1, first.n_ages - 1, lags + memory) if memory and is_markov else None,
        )
        self._place_effects()
        self.data = self.data_of(model)

    def _place_effects(self) -> None:
        """Where in u the model's own random effects lie, and which places a random draw moves."""
        pattern, everywhere = self.structure.pattern, self.structure.effect_positions
        self.block_positions = [own[: block.shape[0]] for block, own in zip(self.blocks, everywhere, strict=False)]
        self._idle, is_own = np.zeros(pattern.size), np.zeros(pattern.size, bool)
        for positions, own in zip(everywhere, self.block_positions, strict=False):
            self._idle[positions[len(own) :]], is_own[own] = 1, True
        integrated = [(slot, own) for slot, own in zip(self.structure.slots, self._own, strict=True) if slot.in_effects]
        for positions, (slot, own) in zip(everywhere[len(self.blocks) :], integrated, strict=True):
            is_own[positions.ravel()[np.array(slot.in_effects) < own.cells.size]] = True
        if self.structure.is_banded:  # whole blocks of rows, as without padding, so that a seed gives the same draws
            block, last = pattern.band * pattern.width, np.flatnonzero(is_own[: pattern.size - pattern.border])[-1]
            is_own[: (last // block + 1) * block] = True
        self.drawn = np.flatnonzero(is_own)

    def _leaves(self, model: Model, kind: type) -> list[Any]:
        return [
            leaf for leaf, slot in zip(tree.flatten(model)[0], self.structure.slots, strict=True) if slot.kind is kind
        ]

    def data_of(self, model: Model, hold_integrated: bool = False) -> Data:
        """Of this model, or of one like it with other data. `hold_integrated` keeps every parameter as θ has it."""
        placements = [each._replace(mask=0 * each.mask) if hold_integrated else each for each in self._placements]
        arrays: list[Array] = [
            np.asarray(padded if leaf is own else padding.added_to(leaf) if padding else leaf, float)
            for leaf, own, padded, padding in zip(
                tree.flatten(model)[0], self._own, self._padded, self._paddings, strict=True
            )
            if not isinstance(own, Estimated | RandomEffects)
        ]
        return Data(arrays, placements, self._penalties, self._idle)

    def bind(self, theta: np.ndarray, effects: np.ndarray) -> Model:
        """For NumPy: nothing is compiled."""
        return self.structure.bind(theta, effects, self.data, self.cuts)

    def compiled(self, name: str, function: Callable[..., Any]) -> tuple[str, Callable[..., Any]]:
        """`function(model, ...)` as one of (θ, u, data, ...), in the model's own years. With a name for its program."""
        structure, cuts = self.structure, self.cuts
        return f"{name} {cuts}", lambda theta, u, data, *others: function(structure.bind(theta, u, data, cuts), *others)

    def fitted(self, theta: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """θ, with the values of the parameters that are integrated out."""
        return np.concatenate(self.structure.parameters(theta, effects, self.data))

    def effects(self, theta: np.ndarray, by_name: Mapping[str, Any] | None = None, margin: float = 1e-12) -> np.ndarray:
        """A starting u, with the integrated parameters as θ has them, and any blocks that `by_name` gives.

        Those with bounds are kept a share `margin` of their range inside them.
        """
        effects, places = np.zeros(self.structure.pattern.size), self.structure.effect_positions
        for block, positions in zip(self.blocks, self.block_positions, strict=True):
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
