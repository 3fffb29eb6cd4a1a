"""What decides the shape of the compiled program. Runs with equal structures share one.

Removers are the fleets, then the predators. Series of observations are the removers' catches, then the
fleets' discards if any are fitted, then the surveys.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array

from butterfish_sca.inference.colouring import Pattern

Arrays = dict[str, Array]  # data and masks by name; see fitting/arrays.py


@dataclass(frozen=True)
class Field:
    """A block of random effects, [length, width]."""

    target: str  # numbers, natural_mortality, q, q_prior, selectivity, predation or covariate
    index: int  # which survey, block, remover or covariate
    first: int  # the model year of its first row, counted from 0; a covariate's may be negative
    length: int
    width: int = 1
    yearly: bool = True  # if not, it has one row, which holds for all years
    walk: bool = False  # a random walk from an estimated start, in place of a stationary process
    columns: tuple[int, ...] = ()  # the selectivity parameters that it moves


@dataclass(frozen=True)
class Effect:
    """A covariate multiplying something by exp(β·x[y − lag])."""

    covariate: int
    target: str  # natural_mortality, q, recruitment or predation
    index: int
    lag: int


@dataclass(frozen=True)
class Structure:
    asap3: bool
    n_years: int
    n_ages: int
    n_fleets: int
    n_predators: int
    n_surveys: int
    discards: bool
    forms: tuple[str, ...]  # by selectivity block
    likelihoods: tuple[str, ...]  # by series; "none" without compositions
    numbers: str  # what is random: none, recruitment or all
    recruitment: str
    same_year_spawners: bool
    equilibrium: bool
    decoupled: bool
    q_steps: bool
    fields: tuple[Field, ...]
    effects: tuple[Effect, ...]

    @property
    def n_removers(self) -> int:
        return self.n_fleets + self.n_predators

    @property
    def n_series(self) -> int:
        return len(self.likelihoods)

    def fields_on(self, target: str) -> list[tuple[int, Field]]:
        return [(number, field) for number, field in enumerate(self.fields) if field.target == target]

    @cached_property
    def parameter_shapes(self) -> dict[str, tuple[int, ...]]:
        """θ is these arrays, flattened in turn. Fixed parameters stay in θ, so fixing one compiles nothing."""
        n_fields = len(self.fields)
        return {
            "log_rate": (self.n_removers, self.n_years),  # of F and m2; for ASAP3's fleets, its yearly steps
            "log_rate_level": (self.n_removers,),
            "log_first_numbers": (self.n_ages,),
            "log_first_f": (1,),  # that which the first year's numbers are in equilibrium with
            "recruitment": (self.n_years if self.numbers == "none" else 0,),  # log R, or ASAP3's deviations
            "stock_recruit": (2,),
            "selectivity": (len(self.forms), max(self.n_ages, 4)),
            "log_q": (self.n_surveys,),
            "log_q_steps": (self.n_surveys, self.n_years if self.q_steps else 0),
            "log_cv_scale": (self.n_series,),
            "log_dispersion": (self.n_series,),
            "composition_rho": (self.n_series,),
            "log_m": (1,),
            "log_m_at_age": (self.n_ages,),
            "m_weight_exponent": (1,),
            "log_sd": (n_fields,),
            "rho_year": (n_fields,),
            "rho_age": (n_fields,),
            "field_mean": (n_fields,),
            "first_age_process": (2,),  # recruitment's own log deviation and correlation
            "beta": (len(self.effects),),
        }

    @cached_property
    def parameter_positions(self) -> dict[str, np.ndarray]:
        positions, start = {}, 0
        for name, shape in self.parameter_shapes.items():
            positions[name] = np.arange(start, start + math.prod(shape)).reshape(shape)
            start += math.prod(shape)
        return positions

    @property
    def n_parameters(self) -> int:
        return sum(positions.size for positions in self.parameter_positions.values())

    def unpack_parameters(self, theta: Array) -> Arrays:
        shapes = self.parameter_shapes
        pieces = jnp.split(theta, np.cumsum([math.prod(shape) for shape in shapes.values()])[:-1])
        return {name: piece.reshape(shapes[name]) for name, piece in zip(shapes, pieces, strict=True)}

    def _lags(self, covariate: int) -> list[int]:
        return [effect.lag for effect in self.effects if effect.covariate == covariate] or [0]

    @property
    def lag_reach(self) -> int:
        """A covariate sits in the row of the first year that it acts on; its other lags reach this far back."""
        lags = [self._lags(field.index) for _, field in self.fields_on("covariate")]
        return max((max(each) - min(each) for each in lags), default=0)

    @property
    def is_banded(self) -> bool:
        """With exact survival, one year's effects reach every later year."""
        return self.numbers == "all"

    def _first_row(self, field: Field) -> int:
        return field.first + (min(self._lags(field.index)) if field.target == "covariate" else 0)

    @cached_property
    def pattern(self) -> Pattern:
        if not self.is_banded:
            return Pattern(1, sum(field.length * field.width for field in self.fields), 1)
        yearly = [field for field in self.fields if field.yearly]
        rows = max(self._first_row(f) + f.length for f in yearly) - min(map(self._first_row, yearly))
        band = 2 + self.lag_reach  # survival spans two years, and its deviations' AR(1) a third
        border = sum(field.width for field in self.fields if not field.yearly)
        return Pattern(band * math.ceil(rows / band), sum(field.width for field in yearly), band, border)

    def unpack_effects(self, effects: Array | np.ndarray) -> list:
        """Each field's [length, width] part of u."""
        n_banded = self.pattern.size - self.pattern.border
        grid = effects[:n_banded].reshape(self.pattern.steps, self.pattern.width)
        origin = min((self._first_row(field) for field in self.fields if field.yearly), default=0)
        parts, column, flat = [], 0, n_banded if self.is_banded else 0
        for field in self.fields:
            if self.is_banded and field.yearly:
                row = self._first_row(field) - origin
                parts.append(grid[row : row + field.length, column : column + field.width])
                column += field.width
            else:
                parts.append(effects[flat : flat + field.length * field.width].reshape(field.length, field.width))
                flat += field.length * field.width
        return parts

    @cached_property
    def effect_positions(self) -> list[np.ndarray]:
        return self.unpack_effects(np.arange(self.pattern.size))
