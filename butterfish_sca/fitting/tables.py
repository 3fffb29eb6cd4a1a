"""A solution's estimates as tables, with 95% intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from butterfish_sca.data.yearly import on_years
from butterfish_sca.fitting.arrays import covariate_years
from butterfish_sca.fitting.parameters import LOG_OF_ZERO
from butterfish_sca.fitting.solution import Solution

Z95 = 1.959963984540054
POINTS = ("f_spr", "b_spr", "yield_spr", "f_msy", "b_msy", "msy", "steepness", "mean_recruitment")
M2_SCALES = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0)
Columns = dict[str, Any]


def interval(name: str, log_value: np.ndarray, error: np.ndarray) -> Columns:
    """A positive quantity with its CV (the standard error of its log) and interval."""
    log_value, error = np.ravel(log_value), np.ravel(error)
    is_zero = log_value < LOG_OF_ZERO + 15
    value, error = np.where(is_zero, 0.0, np.exp(log_value)), np.where(is_zero, 0.0, error)
    width = np.exp(np.minimum(Z95 * error, 300))
    return {name: value, f"{name}_cv": error, f"{name}_lower": value / width, f"{name}_upper": value * width}


def grid(**axes: Sequence[Any] | np.ndarray) -> Columns:
    """Label columns for an array with these axes, flattened."""
    labels = [
        np.array(axis, dtype=object if len(axis) and isinstance(axis[0], str) else None) for axis in axes.values()
    ]
    return {name: column.ravel() for name, column in zip(axes, np.meshgrid(*labels, indexing="ij"), strict=True)}


def estimate_tables(solution: Solution) -> dict[str, pd.DataFrame]:
    inputs, errors, values = solution.problem.inputs, solution.errors, solution.values
    years, ages = inputs.stock.years, inputs.stock.ages
    removers, surveys = [r.name for r in inputs.removers], [s.name for s in inputs.stock.surveys]
    kinds = np.array(["fleet"] * len(inputs.stock.fleets) + ["predator"] * len(inputs.predators), object)

    def of(name: str, key: str | None = None) -> Columns:
        return interval(name, values[f"log_{key or name}"], errors[f"log_{key or name}"])

    series = (
        {"year": years}
        | of("ssb")
        | of("f")
        | interval("recruitment", values["log_numbers"][:, 0], errors["log_numbers"][:, 0])
    )
    extra = [
        "biomass",
        "catch",
        "m1",
        *["m2"] * bool(solution.problem.run.config.predation),
        *["consumption"] * bool(inputs.predators),
    ]
    for name in (*extra, "f_over_f_spr", "ssb_over_b_spr", "f_over_f_msy", "ssb_over_b_msy"):
        series |= of(name) if f"log_{name}" in values else {}
    points = [name for name in POINTS if f"log_{name}" in values]
    tables = {
        "timeseries": series,
        "reference_points": {"name": points}
        | _plain("estimate", *([each[f"log_{n}"] for n in points] for each in (values, errors))),
        "parameters": _parameters(solution),
        "numbers_at_age": grid(year=years, age=ages) | of("numbers"),
        "mortality_at_age": grid(year=years, age=ages)
        | of("m1", "m1_at_age")
        | of("m2", "m2_at_age")
        | of("f", "f_at_age"),
        "mortality_by_source": grid(source=removers, year=years, age=ages)
        | {"kind": np.repeat(kinds, len(years) * len(ages))}
        | of("rate", "rate_at_age"),
        "removals": grid(source=removers, year=years)
        | {"kind": np.repeat(kinds, len(years))}
        | of("rate")
        | of("removals"),
        "selectivity": grid(source=removers + surveys, year=years, age=ages)
        | {"block": np.repeat(np.array(inputs.blocks_by_year, object), len(ages))}
        | of("selectivity"),
        "catchability": grid(source=surveys, year=years) | of("q"),
    }
    frames = {name: pd.DataFrame(columns) for name, columns in tables.items()}
    if inputs.covariates:
        frames["covariates"] = _covariates(solution)
    if inputs.predators:
        frames["m2_scaling"] = _m2_scaling(solution)
    if solution.problem.run.config.predation:
        frames["predation"] = _consumption_beside_catch(solution)
    return frames


def _plain(name: str, log_value: Any, error: Any) -> Columns:
    return {
        key.removeprefix(f"{name}_"): column
        for key, column in interval(name, np.array(log_value), np.array(error)).items()
    }


def _parameters(solution: Solution) -> Columns:
    optimum = solution.optimum
    errors = dict(zip(optimum.interior.tolist(), np.sqrt((optimum.root**2).sum(1)).tolist(), strict=True))
    rows = []
    for p in solution.problem.parameters.values():
        theta, error = optimum.point.theta[p.position], errors.get(p.position, np.nan)
        status = "fixed" if not p.free else "at bound" if np.isnan(error) else "estimated"
        low, high = (p.shown(theta + side * min(Z95 * error, 300)) for side in (-1, 1))
        if p.link == "identity" or p.name.startswith("selectivity."):  # the others' links keep them in range
            low, high = np.clip(
                [low, high], p.lower * p.scale + p.shift if p.link == "identity" else 0, p.upper * p.scale + p.shift
            )
        rows.append((p.name, p.shown(theta), error * p.slope(theta), low, high, status))
    return dict(
        zip(("name", "estimate", "se", "lower", "upper", "status"), map(list, zip(*rows, strict=True)), strict=True)
    )


def _covariates(solution: Solution) -> pd.DataFrame:
    problem, frames = solution.problem, []
    spans = covariate_years(problem.structure, problem.inputs.stock.first_year)
    for index, ((name, covariate), years) in enumerate(zip(problem.inputs.covariates.items(), spans, strict=True)):
        value, error = (
            each[f"covariate{index}"] * covariate.value.std() for each in (solution.values, solution.errors)
        )
        observed, sd = (on_years(years, covariate.years, each) for each in (covariate.value, covariate.sd))
        columns = {
            "covariate": name,
            "year": years,
            "observed": observed,
            "observed_sd": sd,
            "estimate": value,
            "se": error,
        }
        frames.append(pd.DataFrame(columns | {"lower": value - Z95 * error, "upper": value + Z95 * error}))
    return pd.concat(frames, ignore_index=True)


def _m2_scaling(solution: Solution) -> pd.DataFrame:
    """The reference points with M2 scaled and all else as fitted."""
    each = [solution.propagator.estimate(solution.optimum, {"m2_scale": np.float64(scale)}) for scale in M2_SCALES]
    columns: Columns = {"m2_scale": M2_SCALES}
    for name in POINTS[:3]:
        columns |= interval(name, *(np.array([pair[side][f"log_{name}"] for pair in each]) for side in (0, 1)))
    return pd.DataFrame(columns)


def _consumption_beside_catch(solution: Solution) -> pd.DataFrame:
    """A year's consumption is missing unless every predator's is known."""
    inputs = solution.problem.inputs
    observed = [*inputs.consumption.values(), *(p.catch.total for p in inputs.predators if (p.catch.total >= 0).any())]
    consumption = np.sum(observed, axis=0) if observed else np.full(len(inputs.stock.years), np.nan)
    catch = np.sum([fleet.catch.total for fleet in inputs.stock.fleets], axis=0)
    biomass = np.exp(solution.values["log_mean_biomass"])
    return pd.DataFrame(
        {
            "year": inputs.stock.years,
            "consumption": consumption,
            "catch": catch,
            "mean_biomass": biomass,
            "consumption_over_catch": consumption / np.where(catch > 0, catch, np.nan),
            "approximate_m2": consumption / biomass,
        }
    )
