"""Everything that a fit reports, from θ and u."""

import jax
import jax.numpy as jnp
from jax import Array

from butterfish_sca.model import compositions, covariates, objective, observations, per_recruit, survival
from butterfish_sca.model.mortality import f_weights
from butterfish_sca.model.structure import Arrays, Structure

CURVE_POINTS = 61


def derived(structure: Structure, theta: Array, u: Array, arrays: Arrays) -> Arrays:
    """Names that start with log_ are logs, so that their standard errors are CVs."""
    parameters, effects, state = objective.unpack(structure, theta, u, arrays)
    rates, numbers, n_fleets = state.mortality, jnp.exp(state.log_numbers), structure.n_fleets
    weights = f_weights(numbers, arrays["stock_weight"], arrays)
    mean_numbers = numbers * survival.mean_share_alive(rates.z)
    mean = per_recruit.averages(structure, arrays, state)
    points = per_recruit.reference_points(structure, arrays, mean)
    predicted = observations.predict(structure, parameters, effects, arrays, state)
    f = (weights * rates.f).sum(-1)
    removals = (rates.kept * mean_numbers * arrays["removal_weight"]).sum(-1)
    dead = rates.kept + rates.discarded
    positive = points | {
        "ssb": state.ssb,
        "biomass": (numbers * arrays["stock_weight"]).sum(-1),
        "mean_biomass": (mean_numbers * arrays["stock_weight"]).sum(-1),
        "f": f,
        "catch": removals[:n_fleets].sum(0),
        "consumption": removals[n_fleets:].sum(0),
        "m1": rates.m1.mean(-1),
        "m2": jnp.exp(rates.log_rate[n_fleets:]).sum(0),
        "rate": jnp.concatenate([(weights * dead[:n_fleets]).sum(-1), jnp.exp(rates.log_rate[n_fleets:])]),
        "removals": removals,
        "m1_at_age": rates.m1,
        "m2_at_age": rates.m2,
        "f_at_age": rates.f,
        "rate_at_age": dead,
        "selectivity": rates.selectivity,
        "mean_recruitment": mean.recruits,
    }
    for kind in ("spr", "msy") if per_recruit.has_msy(structure) else ("spr",):
        positive |= {f"f_over_f_{kind}": f / points[f"f_{kind}"], f"ssb_over_b_{kind}": state.ssb / points[f"b_{kind}"]}
    result = {f"log_{name}": jnp.log(value) for name, value in positive.items()}
    result |= {"log_numbers": state.log_numbers, "log_q": predicted.log_q}
    for number, field in structure.fields_on("covariate"):
        result[f"covariate{field.index}"] = covariates.latent(structure, number, parameters, effects)
    return result


def details(structure: Structure, theta: Array, u: Array, arrays: Arrays) -> Arrays:
    """What is reported without standard errors: predictions, the likelihood's parts and per-recruit curves."""
    parameters, effects, state = objective.unpack(structure, theta, u, arrays)
    predicted = observations.predict(structure, parameters, effects, arrays, state)
    parts = (structure, parameters, effects, arrays, state)
    terms = objective.data_terms(*parts) | objective.process_terms(*parts)
    shares = jnp.zeros_like(predicted.log_composition)
    for _, own, sample in compositions.samples(structure, parameters, arrays, predicted.log_composition):
        shares = shares.at[own].set(sample.shares * sample.cells)
    mean = per_recruit.averages(structure, arrays, state)
    grid = jnp.linspace(0, 1, CURVE_POINTS) * arrays["highest_curve_f"]
    return {f"nll_{name}": value for name, value in terms.items()} | {
        "log_total": predicted.log_total,
        "total_sd": observations.total_sd(parameters, arrays),
        "total_residuals": observations.total_residuals(parameters, arrays, predicted),
        "shares": shares,
        "log_expected_recruits": state.log_expected_recruits,
        "curve_f": grid,
        "curve_spawners": jax.vmap(lambda f: per_recruit.spawners_per_recruit(mean, f))(grid),
        "curve_yield": jax.vmap(lambda f: per_recruit.yield_per_recruit(mean, f))(grid),
    }
