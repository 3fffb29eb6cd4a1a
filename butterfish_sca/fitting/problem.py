"""One fit's ingredients: the model's structure, its data as arrays, and its parameters."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import jax
import numpy as np

from butterfish_sca.config.inputs import Inputs
from butterfish_sca.config.run import Run
from butterfish_sca.errors import InputError
from butterfish_sca.fitting.arrays import model_arrays
from butterfish_sca.fitting.context import Context, data_guess
from butterfish_sca.fitting.declare_observations import declare_compositions, declare_selectivity, declare_surveys
from butterfish_sca.fitting.declare_population import declare_numbers, declare_rates
from butterfish_sca.fitting.declare_processes import declare_fields, declare_natural_mortality
from butterfish_sca.fitting.layout import lay_out
from butterfish_sca.fitting.parameters import Parameters
from butterfish_sca.fitting.penalties import penalty_arrays
from butterfish_sca.fitting.samples import select_samples
from butterfish_sca.inference.likelihood import Likelihood
from butterfish_sca.model.objective import laplace

MAX_DENSE_EFFECTS = 3000
_DECLARATIONS = (
    declare_rates,
    declare_numbers,
    declare_selectivity,
    declare_surveys,
    declare_compositions,
    declare_natural_mortality,
    declare_fields,
)


def find_device(name: str | None) -> Any:
    """cpu, gpu, tpu, or one of several as gpu:1. None is JAX's default."""
    platform, _, number = (name or "").partition(":")
    try:
        return jax.devices(platform or None)[int(number or 0)]
    except (RuntimeError, ValueError, IndexError):
        present = ", ".join(f"{d.platform}:{d.id}" for d in jax.devices())
        raise InputError(f"device '{name}': JAX has no such device here. It has: {present}") from None


class Problem:
    """`last_year` masks the later years (a peel); `withheld` masks a survey after a year (a hindcast).

    Masks are data, so neither changes the compiled program.
    """

    def __init__(
        self,
        run: Run,
        inputs: Inputs,
        device: str | None = None,
        last_year: int | None = None,
        withheld: Mapping[str, int] | None = None,
    ) -> None:
        self.run, self.inputs, self.device = run, inputs, device
        config, years = run.config, inputs.stock.years
        self.last_year = int(years[-1]) if last_year is None else last_year
        self.active = years <= self.last_year
        counted = np.array([self.active & (years <= (withheld or {}).get(s.name, years[-1])) for s in inputs.streams])
        self.samples = select_samples(inputs, config.model == "asap3", counted)
        self.layout = lay_out(config, inputs, self.samples)
        self.structure = structure = self.layout.structure
        if not structure.is_banded and structure.pattern.size > MAX_DENSE_EFFECTS:
            cause = (
                f"with exact survival, {structure.pattern.size} random effects are over the limit of "
                f"{MAX_DENSE_EFFECTS}"
            )
            raise run.fault("numbers.random", f'{cause}. random = "all" has no such limit')
        self.arrays = model_arrays(config, inputs, structure, self.samples, self.last_year)
        stepped = self.arrays["rate_in_steps"] > 0
        if structure.asap3:
            self.arrays |= penalty_arrays(inputs, structure, self.samples, self.active, stepped)
        self.guess = data_guess(config, inputs, self.samples)
        context = Context(config, inputs, self.layout, self.samples, self.active, stepped, self.guess)
        self.parameters = Parameters(structure)
        for declare in _DECLARATIONS:
            declare(context, self.parameters)
        self.parameters.apply(run, is_peel=not self.active.all())
        self.box = self.parameters.box()

    @cached_property
    def likelihood(self) -> Likelihood:
        structure = self.structure
        cells = structure.n_series * structure.n_years * structure.n_ages
        return Likelihood(laplace(structure), repr(structure), self.arrays, find_device(self.device), cells)

    def effects(self, by_field: Mapping[str, Any] | None = None) -> np.ndarray:
        """A starting u: the guessed numbers and no deviations, but for the fields that `by_field` gives."""
        effects = np.zeros(self.structure.pattern.size)
        for name, positions in zip(self.layout.field_names, self.structure.effect_positions, strict=True):
            if by_field and np.shape(by_field.get(name, ())) == positions.shape:
                effects[positions] = by_field[name]
            elif name == "numbers":
                effects[positions] = np.log(self.guess.numbers[: positions.shape[1]])
        return effects

    def effects_by_field(self, effects: np.ndarray) -> dict[str, np.ndarray]:
        return {
            name: effects[at] for name, at in zip(self.layout.field_names, self.structure.effect_positions, strict=True)
        }

    def shown(self, theta: np.ndarray) -> dict[str, float]:
        return {name: p.shown(theta[p.position]) for name, p in self.parameters.items()}
