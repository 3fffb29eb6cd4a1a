"""The population equations. Fitting, simulation, reference points and projections all call these.

The last axis is age throughout.
"""

import jax.numpy as jnp
from jax import Array


def log_survivors(log_numbers: Array, z: Array) -> Array:
    """Next year's log numbers from the second age on; the last age is a plus group."""
    alive = log_numbers - z
    plus_group = jnp.log(jnp.exp(alive[..., -2:-1]) + jnp.exp(alive[..., -1:]))
    return jnp.concatenate([alive[..., :-2], plus_group], axis=-1)


def log_numbers_per_recruit(z: Array) -> Array:
    """In equilibrium."""
    reached = z - jnp.cumsum(z, axis=-1)
    return jnp.concatenate([reached[..., :-1], reached[..., -1:] - jnp.log(-jnp.expm1(-z[..., -1:]))], axis=-1)


def spawning_biomass(log_numbers: Array, z: Array, fecundity: Array, spawning_time: Array) -> Array:
    return (jnp.exp(log_numbers - z * spawning_time) * fecundity).sum(-1)


def spawners_per_recruit(z: Array, fecundity: Array, spawning_time: Array) -> Array:
    return spawning_biomass(log_numbers_per_recruit(z), z, fecundity, spawning_time)


def mean_share_alive(z: Array) -> Array:
    """The year's mean numbers over those at its start. Times N and a rate, it is Baranov's catch."""
    return -jnp.expm1(-z) / z
