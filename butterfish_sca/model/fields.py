"""Stationary AR(1) fields over years and ages, and random walks. Every random process is one of these."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from butterfish_sca.model.structure import Arrays, Structure

HALF_LOG_TWO_PI = 0.5 * float(np.log(2 * np.pi))


class Process(NamedTuple):
    """All are [width]. `rho_age` ties a column to the one before it, so its first is zero."""

    mean: Array
    first_sd: Array  # of the first row: the marginal deviation, when stationary
    step_sd: Array  # of a row, given the one before
    rho_year: Array
    rho_age: Array


def process(structure: Structure, number: int, parameters: Arrays, arrays: Arrays) -> Process:
    field = structure.fields[number]
    column = np.arange(field.width)
    sd = jnp.full(field.width, jnp.exp(parameters["log_sd"][number]))
    if field.walk:
        return Process(0 * sd, sd, sd, jnp.ones(field.width), 0 * sd)
    rho_year = jnp.full(field.width, jnp.tanh(parameters["rho_year"][number]))
    rho_age = jnp.full(field.width, jnp.tanh(parameters["rho_age"][number]))
    chained = column > 0
    if field.target == "numbers":
        log_sd, rho = parameters["first_age_process"]
        sd = jnp.where(column == 0, jnp.exp(log_sd), sd)
        if structure.decoupled:
            rho_year = jnp.where(column == 0, jnp.tanh(rho), rho_year)
            rho_age, chained = rho_age * (column > 0), column > 1
    step_sd = sd * lax.rsqrt(1 - rho_age**2)
    first_sd = step_sd * lax.rsqrt(1 - rho_year**2)
    mean = -0.5 * arrays["bias_correction"] * first_sd**2 if field.target == "numbers" else jnp.zeros(field.width)
    return Process(mean, first_sd, step_sd, rho_year, rho_age * chained)


def nll(process: Process, values: Array) -> Array:
    """The negative log density of `values`, [years, width]."""
    n_years, width = values.shape
    centred = values - process.mean
    shocks = centred
    if n_years > 1:
        shocks = centred - process.rho_year * jnp.pad(centred[:-1], ((1, 0), (0, 0)))
    sd = jnp.where(np.arange(n_years)[:, None] == 0, process.first_sd, process.step_sd)
    shocks = shocks * (1 / sd)
    if width > 1:
        unexplained = jnp.sqrt(1 - process.rho_age**2)
        shocks = (shocks - process.rho_age * jnp.pad(shocks[:, :-1], ((0, 0), (1, 0)))) * (1 / unexplained)
        sd = sd * unexplained
    return (0.5 * shocks**2).sum() + jnp.log(sd).sum() + values.size * HALF_LOG_TWO_PI


def generate(process: Process, normals: Array, last: Array | None = None) -> Array:
    """Values from standard `normals`, [years, width], following the row `last` or starting afresh."""

    def along_ages(previous: Array, parts: tuple[Array, Array]) -> tuple[Array, Array]:
        rho, own = parts
        shock = rho * previous + jnp.sqrt(1 - rho**2) * own
        return shock, shock

    def along_years(previous: Array, shock: Array) -> tuple[Array, Array]:
        centred = process.rho_year * previous + shock
        return centred, centred

    shocks = lax.scan(along_ages, jnp.zeros(len(normals)), (process.rho_age, normals.T))[1].T
    afresh = (np.arange(len(normals))[:, None] == 0) & (last is None)
    start = jnp.zeros_like(process.mean) if last is None else last - process.mean
    return process.mean + lax.scan(along_years, start, shocks * jnp.where(afresh, process.first_sd, process.step_sd))[1]


def over_years(structure: Structure, number: int, values: Array) -> Array:
    """A field's values in every model year, [years, width]; zero outside its own years."""
    field = structure.fields[number]
    if not field.yearly:
        return jnp.broadcast_to(values, (structure.n_years, field.width))
    return jnp.pad(values, ((field.first, structure.n_years - field.first - field.length), (0, 0)))
