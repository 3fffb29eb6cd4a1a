"""The population equations. Fits, simulations, reference points, projections and starting guesses all call these.

The last axis is age throughout.
"""

from butterfish_sca.numerics import Array, xp


def log_survivors(log_numbers: Array, z: Array) -> Array:
    """Next year's log numbers from the second age on; the last age is a plus group."""
    alive = log_numbers - z
    plus_group = xp.log(xp.exp(alive[..., -2:-1]) + xp.exp(alive[..., -1:]))
    return xp.concatenate([alive[..., :-2], plus_group], axis=-1)


def log_numbers_per_recruit(z: Array) -> Array:
    """In equilibrium: the numbers that `log_survivors` leaves as they are."""
    reached = z - xp.cumsum(z, axis=-1)
    return xp.concatenate([reached[..., :-1], reached[..., -1:] - xp.log(-xp.expm1(-z[..., -1:]))], axis=-1)


def spawning_biomass(log_numbers: Array, z: Array, fecundity: Array, spawning_time: Array | float) -> Array:
    return (xp.exp(log_numbers - z * spawning_time) * fecundity).sum(-1)


def spawners_per_recruit(z: Array, fecundity: Array, spawning_time: Array | float) -> Array:
    return spawning_biomass(log_numbers_per_recruit(z), z, fecundity, spawning_time)


def mean_share_alive(z: Array) -> Array:
    """The year's mean numbers over those at its start: (1 − exp(−Z))/Z."""
    return -xp.expm1(-z) / z


def baranov(numbers: Array | float, f: Array, z: Array) -> Array:
    """The catch: N · F/Z · (1 − exp(−Z)). With M2 in place of F, it is the number eaten."""
    return numbers * f * mean_share_alive(z)


def share_present(z: Array, month: Array) -> Array:
    """The share of 1 January's numbers that a survey meets. Month −1 takes the year's mean."""
    return xp.where(month == -1, mean_share_alive(z), xp.exp(-z * ((month - 1) / 12)))
