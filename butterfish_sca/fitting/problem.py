"""A run's model, laid out for the optimiser."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from butterfish_sca.inference.likelihood import Likelihood, Years
from butterfish_sca.inference.trust_region import Box
from butterfish_sca.model.density import laplace
from butterfish_sca.model.held_predation import ITERATION_COUNTS, HeldPredation, SettledM2
from butterfish_sca.model.layout import Layout
from butterfish_sca.model.run_data import RunData
from butterfish_sca.model.specification import Specification, Variant
from butterfish_sca.runtime.devices import find_device

MOST_ITERATIONS_AT_START = ITERATION_COUNTS[1]  # toward M2. The first guess can overstate how many a fit needs


class Problem(Specification):
    """Problems whose `structure` is the same share their compiled programs, whatever their data."""

    def __init__(
        self, data: RunData, device: str | None = None, variant: Variant = Variant(), held: HeldPredation | None = None
    ) -> None:
        super().__init__(data, variant, held)
        self.device = device
        # By stock: a long-run target over the per-recruit one. It is found from the optimum, and saved with it.
        self.target_factors = [1.0] * len(self.stocks)
        self.unsettled_at_start = np.zeros(0, bool)  # [years, prey]: where the first guess's M2 doesn't settle
        self._lay_out()
        if self.held and held is None:
            _, settled = self.implied_predation(self.theta(), self.effects())
            self.unsettled_at_start = settled.is_unsettled
            iterations = min(settled.iterations, MOST_ITERATIONS_AT_START)
            self.hold(self.held._replace(m2=settled.m2, iterations=iterations))
            self._lay_out()

    def _lay_out(self) -> None:
        """Set where each parameter lies in θ, and the bounds of those that are optimised."""
        is_padded = not (self.data.is_joint or self.variant.for_sampling)
        room_for = max(len(self.data.years), self.variant.room_for) if is_padded else None
        self.layout = Layout(self.model, self.parameters, self.penalties, room_for)
        self.structure = self.layout.structure
        self.positions = self.layout.positions

        places = np.array([self.positions[parameter.name] for parameter in self.free], int)
        lower = np.array([parameter.link.to_fitted(parameter.bounds[0]) for parameter in self.free], float)
        upper = np.array([parameter.link.to_fitted(parameter.bounds[1]) for parameter in self.free], float)
        self.box = Box(places, lower, upper)

    @cached_property
    def likelihood(self) -> Likelihood:
        structure = self.structure
        band = structure.process_band
        years = Years(self.layout.years, structure.effect_years if band else None, band or 0, self._stocks_in_theta)
        return Likelihood(
            laplace(structure),
            structure.digest,
            self.layout.data,
            find_device(self.device),
            structure.n_observed_cells,
            years,
            self.layout.drawn,
        )

    @property
    def _stocks_in_theta(self) -> np.ndarray | None:
        """As `Years.stocks` has them."""
        if not self.data.is_joint:
            return None
        stocks = np.full(self.structure.n_parameters, -1)
        for position, stock in enumerate(self.stocks):
            stocks[[self.positions[stock.full_name(name)] for name in stock.parameters]] = position
        return stocks

    def with_data(self, data: RunData, **changes: Any) -> "Problem":
        """The same model of other data, with any `changes` to its `Variant`.

        If the data have the same sources and ages, and no more years than it has room for, nothing is compiled.
        """
        has_same_years = np.array_equal(data.years, self.data.years)
        other = Problem(data, self.device, replace(self.variant, **changes), self.held if has_same_years else None)
        other.target_factors = self.target_factors
        return other

    def varied(self, **changes: Any) -> "Problem":
        """The same model and data, with these `changes` to its `Variant`."""
        return self.with_data(self.data, **changes)

    def holding(self, held: HeldPredation) -> "Problem":
        """A joint model, for another round."""
        other = copy.copy(self)
        vars(other).pop("likelihood", None)
        other.hold(held)
        other._lay_out()
        return other

    def implied_predation(self, theta: np.ndarray, effects: np.ndarray) -> tuple[HeldPredation, SettledM2]:
        """What these estimates of a joint model imply for all that it holds, and how its M2 settles."""
        assert self.food_web is not None and self.held is not None
        with np.errstate(all="ignore"):
            return self.food_web.implied(self.layout.bind(theta, effects), self.held)

    def theta(self, shown: Mapping[str, float] | None = None) -> np.ndarray:
        """The starting θ, with the free parameters that `shown` names at those values, as users see them."""
        shown = shown or {}
        theta = np.zeros(self.structure.n_parameters)
        for name, parameter in self.parameters.items():
            if parameter.free and name in shown:
                theta[self.positions[name]] = parameter.to_theta(shown[name])
            else:
                theta[self.positions[name]] = parameter.link.to_fitted(parameter.value)
        return self.box.moved(theta, np.zeros(len(self.free)))  # this brings each within its bounds

    def effects(self, by_name: Mapping[str, Any] | None = None, theta: np.ndarray | None = None) -> np.ndarray:
        """A starting u. The parameters that are integrated out start where `theta` has them."""
        return self.layout.effects(self.theta() if theta is None else theta, by_name)

    def shown(self, theta: np.ndarray) -> dict[str, float]:
        """Every parameter by name, as users see it."""
        return {name: parameter.shown(theta[self.positions[name]]) for name, parameter in self.parameters.items()}
