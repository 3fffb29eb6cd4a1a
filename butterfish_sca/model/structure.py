"""Where a model's parameters lie in the vector θ, and its random effects in the vector u.

θ holds the parameters in the order of their parts. Fixed ones stay in it, and data are arguments, so fixing a
parameter or masking a year compiles nothing.

With random survival, u is a grid with a row for each year, and then a border of the effects that act on all years.
Only nearby rows share terms of the likelihood, so the Hessian is banded. With exact survival, u is a plain list.

A parameter that is integrated out keeps its place in θ, and takes its value from a place in u. A mask says which
do. Where the mask is off, the place in u has a standard normal density and no effect, and so integrates to 1.
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from butterfish_sca.forms.parameters import Estimated, RandomEffects
from butterfish_sca.inference.colouring import Pattern
from butterfish_sca.model.priors import Priors
from butterfish_sca.model.stock_model import Model
from butterfish_sca.model.unbounded import Unbounded
from butterfish_sca.numerics import Array, tree, xp
from butterfish_sca.numerics.special import HALF_LOG_TWO_PI

Cut = tuple[slice, ...]  # takes a padded array back to the model's own years; empty if it is not padded


def _standard_normal_nll(values: Array) -> Array:
    return 0.5 * values**2 + HALF_LOG_TWO_PI


class Integration(NamedTuple):
    """How the integrated parameters of one array take their values from u. `unbounded` are their places' values."""

    mask: Array  # [their places in u]: 1 where a parameter takes its value from there
    bounds: Unbounded | None  # None when none of them has real bounds

    def fitted(self, unbounded: Array) -> Array:
        """Their values on θ's scale."""
        return unbounded if self.bounds is None else self.bounds.fitted(unbounded)

    def nll(self, unbounded: Array) -> Array:
        """That of their flat priors, and of the places that are masked off."""
        masked_off = (1 - self.mask) @ _standard_normal_nll(unbounded)
        if self.bounds is None:
            return masked_off
        return masked_off - self.mask @ self.bounds.log_slope(unbounded)


class Data(NamedTuple):
    """The arguments of a compiled program, beside θ and u."""

    arrays: list[Array]  # the model's own, in the order of its parts
    integrations: list[Integration]  # one for each array with integrated parameters
    penalties: Priors | None
    is_padding: Array  # [u]: 1 for the random effects of the years that only fill up


class Slot(NamedTuple):
    """One array of the model."""

    kind: type  # Estimated, RandomEffects, or np.ndarray for data
    shape: tuple[int, ...]
    row: int | None = None  # the year that its first row has in u's grid; None if it is not in the grid
    integrated: tuple[int, ...] = ()  # of parameters: which of its flattened cells have a place in u

    @property
    def shape_in_effects(self) -> tuple[int, ...]:
        """The shape of its part of u."""
        if self.kind is RandomEffects or self.row is not None:
            return self.shape
        return (1, len(self.integrated))


class StateShape(NamedTuple):
    """The log numbers of the older fish, which under exact survival can join u to make its Hessian banded."""

    n_years: int
    n_ages: int
    band: int


@dataclass(frozen=True)
class Structure:
    """All that decides the compiled programs. Runs with equal structures share them."""

    outline: Any  # the model's parts, without their arrays
    slots: tuple[Slot, ...]  # those arrays, in order
    data_band: int  # how many years apart the effects on one observation can be
    process_band: int | None  # the same for any term of the likelihood; None if there is no limit
    n_cells: int  # years times ages
    n_observed_cells: int  # series times years times ages
    penalised: tuple[int, ...]  # the places in θ that have priors
    bounded: tuple[bool, ...]  # for each array with integrated parameters: whether any has real bounds
    states: StateShape | None  # if survival is exact but all else is banded
    has_states: bool = False  # u includes those

    def with_states(self) -> "Structure | None":
        """With two more blocks in u, for the states and their Lagrange multipliers; see inference/states.py."""
        if self.states is None:
            return None
        block = Slot(RandomEffects, (self.states.n_years, self.states.n_ages), row=1)
        slots = (*self.slots, block, block)
        return replace(self, slots=slots, process_band=self.states.band, states=None, has_states=True)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()

    @cached_property
    def parameter_slots(self) -> list[Slot]:
        return [slot for slot in self.slots if slot.kind is Estimated]

    @cached_property
    def effect_slots(self) -> list[Slot]:
        return [slot for slot in self.slots if slot.kind is RandomEffects]

    @cached_property
    def integrated_slots(self) -> list[Slot]:
        return [slot for slot in self.slots if slot.integrated]

    @cached_property
    def _blocks(self) -> list[Slot]:
        """The arrays that have a part of u: the random effects, and then those with integrated parameters."""
        return [*self.effect_slots, *self.integrated_slots]

    @property
    def n_parameters(self) -> int:
        """The length of θ."""
        return sum(math.prod(slot.shape) for slot in self.parameter_slots)

    @property
    def is_banded(self) -> bool:
        return self.process_band is not None

    @cached_property
    def _first_row(self) -> int:
        """The year of the grid's first row."""
        return min((slot.row for slot in self._blocks if slot.row is not None), default=0)

    @cached_property
    def _first_columns(self) -> list[int]:
        """Each block's first column in the grid.

        With states, a block that starts in the year after the one before it ends takes the same columns.
        """
        columns = []
        grid_width = 0
        previous_end = (0, 0)  # the year after the last block's rows, and its width
        for slot in self._blocks:
            if slot.row is None:
                columns.append(0)
                continue
            n_rows, n_columns = slot.shape
            continues_previous = self.has_states and (slot.row, n_columns) == previous_end
            if not continues_previous:
                grid_width += n_columns
            columns.append(grid_width - n_columns)
            previous_end = (slot.row + n_rows, n_columns)
        return columns

    @cached_property
    def pattern(self) -> Pattern:
        """The shape of u, and so of its Hessian. The grid's rows are rounded up to a whole number of bands."""
        band = self.process_band
        if band is None:
            return Pattern(1, sum(math.prod(slot.shape_in_effects) for slot in self._blocks), 1)
        n_rows = 0
        width = 0
        border = 0
        for slot, column in zip(self._blocks, self._first_columns, strict=True):
            if slot.row is None:
                border += math.prod(slot.shape_in_effects)
            else:
                n_rows = max(n_rows, slot.row + slot.shape[0] - self._first_row)
                width = max(width, column + slot.shape[1])
        return Pattern(band * math.ceil(n_rows / band), width, band, border)

    def split_effects(self, effects: Array) -> list[Array]:
        """Each block's part of u: the random effects, and then the integrated parameters."""
        pattern = self.pattern
        grid_size = pattern.size - pattern.border if self.is_banded else 0
        grid = effects[:grid_size].reshape(-1, pattern.width) if grid_size else effects
        parts = []
        next_place = grid_size
        for slot, column in zip(self._blocks, self._first_columns, strict=True):
            if self.is_banded and slot.row is not None:
                row = slot.row - self._first_row
                parts.append(grid[row : row + slot.shape[0], column : column + slot.shape[1]])
            else:
                size = math.prod(slot.shape_in_effects)
                parts.append(effects[next_place : next_place + size].reshape(slot.shape_in_effects))
                next_place += size
        return parts

    @cached_property
    def effect_positions(self) -> list[np.ndarray]:
        """Each block's places in u."""
        return list(map(np.asarray, self.split_effects(np.arange(self.pattern.size))))

    @property
    def used(self) -> np.ndarray:
        """[u]: false for a place that only fills up the grid."""
        is_used = np.zeros(self.pattern.size, bool)
        for positions in self.effect_positions:
            is_used[positions] = True
        return is_used

    @property
    def effect_years(self) -> np.ndarray | None:
        """[u]: each place's year, in a banded u without a border."""
        pattern = self.pattern
        if pattern.border:
            return None
        return self._first_row + np.arange(pattern.size) // pattern.width

    def _integrated_values(self, effects: Array) -> list[Array]:
        """For each array with integrated parameters, its flattened part of u."""
        return [block.ravel() for block in self.split_effects(effects)[len(self.effect_slots) :]]

    def parameters(self, theta: Array, effects: Array, data: Data) -> list[Array]:
        """θ in flat pieces, one for each array of parameters, with the values of those that are integrated out."""
        ends = np.cumsum([math.prod(slot.shape) for slot in self.parameter_slots])
        pieces = xp.split(theta, ends[:-1])
        integrated = zip(self._integrated_values(effects), data.integrations, strict=True)
        for position, slot in enumerate(self.parameter_slots):
            if not slot.integrated:
                continue
            unbounded, integration = next(integrated)
            values = integration.fitted(unbounded)
            mask = integration.mask
            if len(values) < len(pieces[position]):  # only some of its cells have a place in u
                to_their_cells = np.eye(len(pieces[position]))[list(slot.integrated)]
                values = values @ to_their_cells
                mask = mask @ to_their_cells
            pieces[position] = xp.where(mask, values, pieces[position])
        return pieces

    def prior_nll(self, theta: Array, effects: Array, data: Data) -> Array | float:
        """That of the padding's random effects, the integrated parameters' flat priors, and the run file's priors."""
        total = data.is_padding @ _standard_normal_nll(effects)
        for unbounded, integration in zip(self._integrated_values(effects), data.integrations, strict=True):
            total = total + integration.nll(unbounded)
        if data.penalties is None:
            return total
        fitted = xp.concatenate(self.parameters(theta, effects, data))
        return total + data.penalties.penalty(fitted[np.array(self.penalised)]).sum()

    def bind(self, theta: Array, effects: Array, data: Data, cuts: Sequence[Cut] | None = None) -> Model:
        """The model with these values in it. Without `cuts`, one for each slot, it has the years that only fill up."""
        pieces = zip(self.parameters(theta, effects, data), self.parameter_slots, strict=True)
        arrays_by_kind = {
            Estimated: (piece.reshape(slot.shape) for piece, slot in pieces),
            RandomEffects: iter(self.split_effects(effects)),
            np.ndarray: iter(data.arrays),
        }
        arrays = [next(arrays_by_kind[slot.kind]) for slot in self.slots]
        if cuts is not None:
            arrays = [array[cut] if cut else array for array, cut in zip(arrays, cuts, strict=True)]
        return tree.unflatten(self.outline, arrays)
