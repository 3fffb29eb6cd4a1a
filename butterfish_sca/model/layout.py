"""From a declared model to its structure, its data, and its parameters' and random effects' places by name.

A leaf is one of the things that the model's parts are made of: an array of data, an `Estimated` that stands for
parameters, or a `RandomEffects`. structure.py says how θ and u are laid out, and padding.py why they have spare years.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from butterfish_sca.forms.parameters import Estimated, Parameter, RandomEffects
from butterfish_sca.model.band import bandwidth_with_states, data_bandwidth, hessian_bandwidth
from butterfish_sca.model.padding import paddings
from butterfish_sca.model.priors import NormalPrior, Priors
from butterfish_sca.model.stock_model import Model
from butterfish_sca.model.structure import Cut, Data, Integration, Slot, StateShape, Structure
from butterfish_sca.model.unbounded import Unbounded
from butterfish_sca.numerics import Array, tree


class Layout:
    """`parameters` are the model's, by name, as the run file leaves them; `penalties` are priors on some of them.

    With `room_for`, a number of years, the model is padded so that it has the same structure up to that many.
    """

    def __init__(
        self,
        model: Model,
        parameters: Mapping[str, Parameter],
        penalties: Mapping[str, NormalPrior] | None = None,
        room_for: int | None = None,
    ) -> None:
        self._parameters = parameters
        self._penalties = penalties or {}
        self._leaves, outline = tree.flatten(model)
        self._pad(model, room_for)

        is_banded = hessian_bandwidth(model) is not None
        self._slots = tuple(self._slot(leaf, cut, is_banded) for leaf, cut in zip(self._padded, self.cuts, strict=True))
        self._place_parameters()
        self.structure = self._structure(tree.unflatten(outline, self._padded), outline)
        self._place_effects()
        self.data = self.data_of(model)

    def _pad(self, model: Model, room_for: int | None) -> None:
        n_years = len(model.stocks[0].years)
        if room_for is None:
            self._paddings = list(paddings(model, end=None))
        else:
            self._paddings = list(paddings(model, n_years, spare_years=max(room_for - n_years, 0)))
        self._padded = []
        self.cuts: list[Cut] = []  # for each leaf
        for leaf, padding in zip(self._leaves, self._paddings, strict=True):
            self._padded.append(padding.added_to(leaf) if padding else leaf)
            self.cuts.append(tuple(map(slice, leaf.shape)) if padding else ())

    def _cells(self, leaf: Estimated) -> list[Parameter | None]:
        """Its parameters as the run file leaves them, flattened; None for a cell without one."""
        return [self._parameters[cell.name] if cell else None for cell in leaf.cells.flat]

    def _slot(self, leaf: Any, cut: Cut, is_banded: bool) -> Slot:
        """That of one padded leaf."""
        if isinstance(leaf, RandomEffects):
            return Slot(RandomEffects, leaf.shape, leaf.row)
        if not isinstance(leaf, Estimated):
            return Slot(np.ndarray, np.shape(leaf))

        cells = self._cells(leaf)
        # One that only a peel's mask fixes keeps its place in u, so that the peel shares the program.
        integrated = [place for place, cell in enumerate(cells) if cell and cell.integrated and (cell.free or cell.cut)]
        if not integrated:
            return Slot(Estimated, leaf.shape)
        if is_banded and leaf.row is not None:  # yearly parameters join the grid, as whole rows
            return Slot(Estimated, leaf.shape, leaf.row, tuple(range(len(cells))))
        of_years_to_come = range(np.size(leaf.cells[cut]), len(cells))
        return Slot(Estimated, leaf.shape, None, (*integrated, *of_years_to_come))

    def _place_parameters(self) -> None:
        """Find each parameter's place in θ, the year that it acts on, and how any are integrated out."""
        theta_cells: list[Parameter | None] = []
        years: list[int] = []
        self._integrations: list[Integration] = []
        self._integrated_places: list[np.ndarray] = []  # in θ, for each of those
        for leaf, slot in zip(self._padded, self._slots, strict=True):
            if slot.kind is not Estimated:
                continue
            cells = self._cells(leaf)
            if slot.integrated:
                self._integrated_places.append(len(theta_cells) + np.array(slot.integrated))
                self._integrations.append(_integration([cells[place] for place in slot.integrated]))
            if leaf.row is None:
                years += [-1] * len(cells)
            else:
                years += list(leaf.row + np.indices(leaf.shape)[0].ravel())
            theta_cells += cells
        self.positions = {cell.name: place for place, cell in enumerate(theta_cells) if cell}  # in θ, by name
        self.years = np.array(years, int)  # [θ]: the one year on which each acts directly, or -1

    def _structure(self, padded: Model, outline: Any) -> Structure:
        first_stock = padded.stocks[0]
        band_with_states = bandwidth_with_states(padded)
        states = None
        if band_with_states is not None:  # the first year's numbers and the recruits are no states
            states = StateShape(len(first_stock.years) - 1, first_stock.n_ages - 1, band_with_states)
        return Structure(
            outline=outline,
            slots=self._slots,
            data_band=data_bandwidth(padded),
            process_band=hessian_bandwidth(padded),
            n_cells=sum(stock.biology.fecundity.size for stock in padded.stocks),
            n_observed_cells=sum(stock.n_series * stock.biology.fecundity.size for stock in padded.stocks),
            penalised=tuple(self.positions[name] for name in self._penalties),
            bounded=tuple(integration.bounds is not None for integration in self._integrations),
            states=states,
        )

    def _place_effects(self) -> None:
        """Find the places in u of the model's own random effects, of the padding's, and of all that a draw moves."""
        structure = self.structure
        pattern = structure.pattern
        self.blocks = [leaf for leaf in self._leaves if isinstance(leaf, RandomEffects)]
        self.block_positions: list[np.ndarray] = []  # for each of those, in its own years
        self._is_padding = np.zeros(pattern.size)
        is_drawn = np.zeros(pattern.size, bool)
        for block, positions in zip(self.blocks, structure.effect_positions, strict=False):
            n_own_rows = block.shape[0]
            self.block_positions.append(positions[:n_own_rows])
            self._is_padding[positions[n_own_rows:]] = 1
            is_drawn[positions[:n_own_rows]] = True

        leaves = [leaf for leaf, slot in zip(self._leaves, self._slots, strict=True) if slot.integrated]
        for leaf, slot, positions in zip(leaves, structure.integrated_slots, self._integrated_in_u, strict=True):
            is_own = np.array(slot.integrated) < leaf.cells.size
            is_drawn[positions[is_own]] = True

        if structure.is_banded:  # whole bands of rows, as without padding, so that a seed gives the same draws
            places_in_band = pattern.band * pattern.width
            last_in_grid = np.flatnonzero(is_drawn[: pattern.size - pattern.border])[-1]
            is_drawn[: (last_in_grid // places_in_band + 1) * places_in_band] = True
        self.drawn = np.flatnonzero(is_drawn)

    @property
    def _integrated_in_u(self) -> list[np.ndarray]:
        """For each array with integrated parameters, their flattened places in u."""
        n_blocks = len(self.structure.effect_slots)
        return [positions.ravel() for positions in self.structure.effect_positions[n_blocks:]]

    def data_of(self, model: Model, hold_integrated: bool = False) -> Data:
        """Those of this model, or of one like it with other data. `hold_integrated` keeps all of θ as it is given."""
        arrays: list[Array] = []
        for position, leaf in enumerate(tree.flatten(model)[0]):
            if self._slots[position].kind is not np.ndarray:
                continue
            padding = self._paddings[position]
            if leaf is self._leaves[position]:
                leaf = self._padded[position]
            elif padding:
                leaf = padding.added_to(leaf)
            arrays.append(np.asarray(leaf, float))

        integrations = self._integrations
        if hold_integrated:
            integrations = [integration._replace(mask=0 * integration.mask) for integration in integrations]
        penalties = None
        if self._penalties:
            penalised = [self._parameters[name] for name in self._penalties]
            penalties = Priors.of(penalised, list(self._penalties.values()))
        return Data(arrays, integrations, penalties, self._is_padding)

    def bind(self, theta: np.ndarray, effects: np.ndarray) -> Model:
        """The model with these values in it, in its own years and in NumPy. Nothing is compiled."""
        return self.structure.bind(theta, effects, self.data, self.cuts)

    def for_compiling(self, name: str, function: Callable[..., Any]) -> tuple[str, Callable[..., Any]]:
        """`function(model, ...)` as a function of (θ, u, data, ...), in the model's years; and its program's name."""
        structure = self.structure
        cuts = self.cuts

        def of_vectors(theta: Array, effects: Array, data: Data, *others: Any) -> Any:
            return function(structure.bind(theta, effects, data, cuts), *others)

        return f"{name} {cuts}", of_vectors

    def with_integrated(self, theta: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """θ, with the values that u gives the parameters that are integrated out."""
        return np.concatenate(self.structure.parameters(theta, effects, self.data))

    def effects(self, theta: np.ndarray, by_name: Mapping[str, Any] | None = None, margin: float = 1e-12) -> np.ndarray:
        """A starting u, with the integrated parameters as θ has them, and the random effects that `by_name` gives.

        Random effects that are given for fewer years go on at their last values. Integrated parameters with
        bounds are kept a share `margin` of their range inside them.
        """
        effects = np.zeros(self.structure.pattern.size)
        for block, positions in zip(self.blocks, self.block_positions, strict=True):
            given = np.asarray((by_name or {}).get(block.name, ()))
            if given.shape[1:] == block.shape[1:] and 0 < len(given) <= len(positions):
                effects[positions] = given[np.minimum(np.arange(len(positions)), len(given) - 1)]
            else:
                effects[positions] = block.start
        for in_u, in_theta, integration in zip(
            self._integrated_in_u, self._integrated_places, self._integrations, strict=True
        ):
            values = theta[in_theta]
            if integration.bounds is not None:
                values = integration.bounds.unbounded(values, margin)
            effects[in_u] = integration.mask * values
        return effects

    def effects_by_name(self, model: Model) -> dict[str, np.ndarray]:
        """The random effects of a model that has its values in it."""
        leaves = tree.flatten(model)[0]
        values = [leaf for leaf, slot in zip(leaves, self._slots, strict=True) if slot.kind is RandomEffects]
        return {block.name: block_values for block, block_values in zip(self.blocks, values, strict=True)}


def _integration(cells: list[Parameter | None]) -> Integration:
    """For the cells of one array that have places in u."""
    integrated = [cell if cell and cell.integrated and cell.free else None for cell in cells]
    bounded = [cell if cell and cell.limits else None for cell in integrated]
    mask = np.array([cell is not None for cell in integrated], float)
    return Integration(mask, Unbounded.of(bounded) if any(bounded) else None)
