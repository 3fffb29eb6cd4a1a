"""The penalties of ASAP3's objective. Its likelihoods of totals and compositions are the shared ones."""

import jax.numpy as jnp
from jax import Array

from butterfish_sca.model.population import Population
from butterfish_sca.model.selectivity import natural_parameters
from butterfish_sca.model.structure import Arrays, Structure
from butterfish_sca.model.survival import log_numbers_per_recruit


def _penalty(arrays: Arrays, name: str, residuals: Array) -> Array:
    """Σ weight·r²/(2σ²) and the term's constant; the weights hold lambda, and are zero where it doesn't apply."""
    return 0.5 * (arrays[f"{name}_precision"] * residuals**2).sum() + arrays[f"{name}_constant"]


def penalties(structure: Structure, parameters: Arrays, arrays: Arrays, state: Population) -> Arrays:
    rates, log_numbers = state.mortality, state.log_numbers
    scaler, steepness = parameters["stock_recruit"]
    decayed = state.log_expected_recruits[0] + log_numbers_per_recruit(rates.z[0])
    target = jnp.where(arrays["first_numbers_by_decay"], decayed, arrays["first_numbers_target"])
    log_selectivity = jnp.log(jnp.maximum(natural_parameters(structure, parameters), 1e-30))
    full_f = jnp.exp(rates.log_rate) * rates.selectivity[: structure.n_removers].max(-1)
    residuals = {
        "recruitment": log_numbers[:, 0] - state.log_expected_recruits,
        "first_numbers": log_numbers[0] - target,
        "first_f": parameters["log_rate"][:, 0] - arrays["first_f_target"],
        "f_steps": parameters["log_rate"],
        "q": parameters["log_q"] - arrays["q_target"],
        "q_steps": parameters["log_q_steps"],
        "selectivity": log_selectivity - arrays["selectivity_target"],
        "steepness": jnp.log(steepness) - arrays["steepness_target"],
        "scaler": scaler - arrays["scaler_target"],
        "maximum_f": jnp.maximum(full_f - arrays["maximum_f"], 0.0),
    }
    terms = {name: _penalty(arrays, name, residual) for name, residual in residuals.items()}
    # ASAP3 counts these two logs among its constants, though they move with the parameters.
    terms["first_numbers"] += arrays["first_numbers_log_weight"] * target.sum()
    terms["recruitment"] += arrays["recruitment_log_weight"] @ state.log_expected_recruits
    return {f"penalty_{name}": value for name, value in terms.items()}
