"""The population in future years, under a rule for each."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from butterfish_sca.model import covariates, fields, objective, per_recruit, survival
from butterfish_sca.model.mortality import log_m1_change
from butterfish_sca.model.per_recruit import HIGHEST_F
from butterfish_sca.model.population import Population, next_log_numbers
from butterfish_sca.model.structure import Arrays, Structure

RULES = ("f", "last", "average", "spr", "msy", "catch")  # a year's rule is one of these, with a value
NUMBERS = -1  # stands beside the fields' numbers, as recruitment varies even without a field
CONTINUED = ("natural_mortality", "predation", "covariate")  # the fields, besides numbers, that go on


def normal_shapes(structure: Structure, horizon: int) -> dict[int, tuple[int, int]]:
    """The standard normals that the future takes: for NUMBERS, then by field."""
    shapes: dict[int, tuple[int, int]] = {NUMBERS: (horizon, structure.n_ages if structure.is_banded else 1)}
    return shapes | {
        n: (horizon, f.width) for n, f in enumerate(structure.fields) if f.target in CONTINUED and f.yearly
    }


def _future_numbers(
    structure: Structure,
    parameters: Arrays,
    arrays: Arrays,
    state: Population,
    normals: Array,
    log_level: Array,
    to_level: Array,
) -> tuple[Array, Array]:
    """Log deviations at age, [horizon, ages], and the log recruitment to expect when `to_level` is set."""
    if structure.numbers != "none":
        process = fields.process(structure, 0, parameters, arrays)
        # With the process's own mean taken out, the median tends to the level.
        expected = log_level - process.mean[0]
        last = (
            state.deviations[-1]
            .at[0]
            .set(jnp.where(to_level, state.log_numbers[-1, 0] - expected, state.deviations[-1, 0]))
        )
        deviations = fields.generate(process, normals, last)
        return jnp.pad(deviations, ((0, 0), (0, structure.n_ages - deviations.shape[1]))), expected
    # Without a recruitment process, the future scatters as the estimates did.
    log_recruits, weights = state.log_numbers[:, 0], arrays["recruitment_years"]
    typical = weights @ log_recruits
    variance = weights @ (log_recruits - typical) ** 2 / jnp.maximum(1 - weights @ weights, 1e-9)
    if structure.asap3:
        variance = jnp.where(to_level, variance, jnp.var(log_recruits - state.log_expected_recruits, ddof=1))
    return jnp.pad(jnp.sqrt(variance) * normals, ((0, 0), (0, structure.n_ages - 1))), jnp.where(
        to_level, log_level, typical
    )


def _future_m2(
    structure: Structure, parameters: Arrays, effects: list[Array], arrays: Arrays, state: Population, years: np.ndarray
) -> Array:
    """[horizon, ages]. A predator whose M2 is free each year has no process to continue, and gets its average."""
    rates, mean = state.mortality, arrays["average_years"]
    log_rate = parameters["log_rate_level"][:, None] + covariates.log_multiplier(
        structure, parameters, effects, "predation", structure.n_removers, years
    )
    has_process = np.isin(
        np.arange(structure.n_removers), [e.index for e in structure.effects if e.target == "predation"]
    )
    for number, field in structure.fields_on("predation"):
        log_rate = log_rate.at[field.index].add(effects[number][-len(years) :, 0])
        has_process[field.index] = True
    continued = jnp.exp(log_rate)[..., None] * (mean @ rates.selectivity[: structure.n_removers])[:, None]
    chosen = jnp.where((has_process * arrays["m2_continues"])[:, None, None], continued, (mean @ rates.kept)[:, None])
    return arrays["future_m2_scale"] * chosen[structure.n_fleets :]


def project(structure: Structure, theta: Array, u: Array, normals: Array, arrays: Arrays) -> Arrays:
    """`arrays` also holds the scenario: `rule` and `value` by year, and its switches."""
    parameters, effects, state = objective.unpack(structure, theta, u, arrays)
    rates, average, horizon = state.mortality, arrays["average_years"], len(arrays["rule"])
    years = structure.n_years + np.arange(horizon)
    shapes = normal_shapes(structure, horizon)
    pieces = jnp.split(normals, np.cumsum([math.prod(shape) for shape in shapes.values()])[:-1])
    shocks = {key: piece.reshape(shape) for (key, shape), piece in zip(shapes.items(), pieces, strict=True)}
    for number in filter(lambda key: key != NUMBERS, shapes):
        future = fields.generate(
            fields.process(structure, number, parameters, arrays), shocks[number], effects[number][-1]
        )
        effects[number] = jnp.concatenate([effects[number], future])
    m1_deviations = sum((effects[n][-horizon:] for n, _ in structure.fields_on("natural_mortality")), jnp.zeros(()))
    m1 = average @ rates.base_m1 * jnp.exp(log_m1_change(structure, parameters, effects, m1_deviations, years))
    by_predator = _future_m2(structure, parameters, effects, arrays, state, years)
    mean = per_recruit.averages(structure, arrays, state)
    points = per_recruit.reference_points(structure, arrays, mean)
    to_level = arrays["to_reference_mean"] > 0
    deviations, log_level = _future_numbers(
        structure, parameters, arrays, state, shocks[NUMBERS], jnp.log(mean.recruits), to_level
    )
    use_level = to_level | (structure.numbers == "none" and not structure.asap3)
    effect = covariates.log_multiplier(structure, parameters, effects, "recruitment", 1, years)[0]
    weights = average @ arrays["removal_weight"]
    last_landed = (rates.kept[:, -1] * weights)[: structure.n_fleets].sum(0)
    # An unreachable reference point counts as the highest F, which matters only in far-out draws.
    f_spr, f_msy = (jnp.nan_to_num(points.get(name, jnp.array(jnp.nan)), nan=HIGHEST_F) for name in ("f_spr", "f_msy"))
    unit = jnp.stack([1.0, 1.0, mean.reported_weights @ (average @ rates.f), f_spr, f_msy, 1.0])

    def step(last: tuple[Array, Array, Array], year: tuple[Array, ...]) -> tuple[tuple[Array, Array, Array], Arrays]:
        rule, value, natural, deviation, effect = year
        is_last = rule == RULES.index("last")
        pattern, landed = (
            jnp.where(is_last, rates.f[-1], mean.pattern),
            jnp.where(is_last, last_landed, mean.landed_weight),
        )

        def fished(multiplier: Array) -> tuple[Array, Array, Array]:
            z = natural + multiplier * pattern
            log_numbers = next_log_numbers(
                structure, arrays, state.curve, last, (z, mean.fecundity), deviation.at[0].add(effect)
            )
            log_numbers = log_numbers.at[0].set(jnp.where(use_level, log_level + deviation[0], log_numbers[0]))
            return log_numbers, z, multiplier * (jnp.exp(log_numbers) * survival.mean_share_alive(z)) @ landed

        is_catch = (rule == RULES.index("catch")) & (value > 0)
        needed = lax.cond(
            is_catch, lambda: per_recruit.bracketed_root(lambda f: fished(f)[2] < value), lambda: value * unit[rule]
        )
        multiplier = jnp.nan_to_num(needed, nan=HIGHEST_F)
        log_numbers, z, catch = fished(multiplier)
        ssb = survival.spawning_biomass(log_numbers, z, mean.fecundity, mean.spawning_time)
        f = multiplier * mean.reported_weights @ pattern
        positive = {
            "ssb": ssb,
            "f": f,
            "catch": catch,
            "f_over_f_spr": f / points["f_spr"],
            "ssb_over_b_spr": ssb / points["b_spr"],
        }
        result = {f"log_{name}": jnp.log(each) for name, each in positive.items()}
        result |= {
            "log_recruitment": log_numbers[0],
            "short": 1.0 * jnp.isnan(needed),
            "mean_numbers": jnp.exp(log_numbers) * survival.mean_share_alive(z),
        }
        return (log_numbers, z, mean.fecundity), result

    start = (state.log_numbers[-1], rates.z[-1], arrays["fecundity"][-1])
    result = lax.scan(step, start, (arrays["rule"], arrays["value"], m1 + by_predator.sum(0), deviations, effect))[1]
    eaten = (by_predator * weights[structure.n_fleets :, None] * result.pop("mean_numbers")).sum((0, 2))
    selected = jnp.maximum(
        (average @ rates.selectivity[structure.n_fleets : structure.n_removers]).sum(-1, keepdims=True), 1e-300
    )
    return result | {"log_consumption": jnp.log(eaten), "log_m2": jnp.log((by_predator.sum(-1) / selected).sum(0))}
