"""A run's model, ready for the optimiser."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.inference.likelihood import Likelihood, Point, Years
from butterfish_sca.inference.optimum import Optimum, finish
from butterfish_sca.inference.trust_region import Box, Quadratic, Watcher
from butterfish_sca.model.density import laplace
from butterfish_sca.model.layout import Assembly
from butterfish_sca.model.specification import Specification
from butterfish_sca.runtime.devices import find_device


class Problem(Specification):
    # With b_target = "long-run": that target over the per-recruit one. It is found from the optimum, and saved with it.
    long_run_factor = 1.0

    def __init__(
        self,
        run: Run,
        inputs: Inputs,
        device: str | None = None,
        last_year: int | None = None,
        withheld: Mapping[str, int] | None = None,
        for_sampling: bool = False,
    ) -> None:
        super().__init__(run, inputs, last_year, withheld, for_sampling)
        self._lay_out(device, padded=not for_sampling)

    def _lay_out(self, device: str | None, padded: bool = False) -> None:
        self.device = device
        self.assembly = Assembly(self.model, self.parameters, self.penalties, padded)
        self.structure, self.positions = self.assembly.structure, self.assembly.positions
        bounds = np.array([list(map(p.link.to_fitted, p.bounds)) for p in self.free], float).reshape(-1, 2)
        self.box = Box(np.array([self.positions[p.name] for p in self.free], int), *bounds.T)

    @cached_property
    def likelihood(self) -> Likelihood:
        structure, device = self.structure, find_device(self.device)
        assembly, reach = self.assembly, structure.process_band
        years = Years(assembly.years, structure.effect_years if reach else None, reach or 0, self.inputs.is_joint)
        data, cells = assembly.data, structure.n_observed_cells
        return Likelihood(laplace(structure), structure.digest, data, device, cells, years, assembly.drawn)

    def optimised(
        self, point: Point, quadratic: Quadratic | None, watch: Watcher | None, for_errors: bool
    ) -> tuple[Self, Optimum]:
        """With the problem that it is the optimum of, which for a joint model changes on the way."""
        return self, finish(self.likelihood, point, self.box, quadratic, watch, for_errors)

    def peeled(self, peel: int) -> "Problem":
        return Problem(self.run, self.inputs, self.device, self.last_year - peel)

    def stored(self) -> dict[str, Any]:
        """What a saved fit needs beside the run and the estimates."""
        return {"long_run_factor": self.long_run_factor} if self.long_run_factor != 1 else {}

    def theta(self, shown: Mapping[str, float] | None = None) -> np.ndarray:
        """The starting θ, with the free parameters that `shown` names at those values."""
        theta = np.zeros(self.structure.n_parameters)
        for name, p in self.parameters.items():
            is_given = shown is not None and p.free and name in shown
            theta[self.positions[name]] = p.to_theta(shown[name]) if shown and is_given else p.link.to_fitted(p.value)
        return self.box.moved(theta, np.zeros(len(self.free)))

    def effects(self, by_name: Mapping[str, Any] | None = None, theta: np.ndarray | None = None) -> np.ndarray:
        """A starting u. The parameters that are integrated out start where `theta` has them."""
        return self.assembly.effects(self.theta() if theta is None else theta, by_name)

    def shown(self, theta: np.ndarray) -> dict[str, float]:
        return {name: p.shown(theta[self.positions[name]]) for name, p in self.parameters.items()}
