"""A solution's estimates, with 95% intervals."""

from collections import OrderedDict
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from butterfish_sca.data.yearly import on_years
from butterfish_sca.fitting.derived_quantities import DerivedQuantities, Reported
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.fitting.solution import Solution, main_series
from butterfish_sca.fitting.tables.columns import Z95, Columns, grid, interval, intervals
from butterfish_sca.fitting.tables.inputs import input_tables
from butterfish_sca.fitting.tables.status import last_status, quadrant_table
from butterfish_sca.forms.parameters import IDENTITY, Role
from butterfish_sca.management.reference_points.additional import other_points, points_at_scaled_m2, yearly_points
from butterfish_sca.management.reference_points.per_recruit import ReferencePoints
from butterfish_sca.results.criteria import BY_COUNCIL

M2_SCALES = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0)


def yearly_quantities(problem: Problem, logs: DerivedQuantities) -> Columns:
    """By their names in timeseries.csv."""
    named: Columns = main_series(logs) | {"biomass": logs.biomass, "catch": logs.catch, "m1": logs.m1}
    if problem.run.config.predation or problem.inputs.is_joint:
        named["m2"] = logs.m2
    if problem.inputs.predators or problem.inputs.is_joint:
        named["consumption"] = logs.consumption
    named |= {"f_over_f_spr": logs.spr_status.f, "ssb_over_b_spr": logs.spr_status.ssb}
    if logs.msy_status:
        named |= {"f_over_f_msy": logs.msy_status.f, "ssb_over_b_msy": logs.msy_status.ssb}
    if problem.run.config.reference_points.are_the_councils:
        named |= {BY_COUNCIL.f_ratio: logs.status.f, BY_COUNCIL.ssb_ratio: logs.status.ssb}
    return named


def _spr_points(points: ReferencePoints) -> Columns:
    return {"f_spr": points.spr.f, "b_spr": points.spr.ssb, "yield_spr": points.spr.catch}


def named_points(points: ReferencePoints) -> Columns:
    """By their names in reference_points.csv."""
    named = _spr_points(points)
    if points.msy:
        named |= {
            "f_msy": points.msy.f,
            "b_msy": points.msy.ssb,
            "msy": points.msy.catch,
            "steepness": points.steepness,
        }
    return named | {"mean_recruitment": points.mean_recruitment}


def council_points(problem: Problem, logs: DerivedQuantities) -> Columns:
    """By their names in reference_points.csv; none unless the run sets a limit or a target."""
    if not problem.run.config.reference_points.are_the_councils:
        return {}
    return {BY_COUNCIL.f_limit: logs.criteria.f_limit, BY_COUNCIL.b_target: logs.criteria.b_target}


def further_points(solution: Solution, logs: DerivedQuantities) -> Columns:
    """Of draws, by their names in reference_points.csv."""
    percents = solution.problem.run.config.reference_points.other_spr_percents
    return other_points(solution.stock, solution.population, logs, percents)


def _further_estimates(solution: Solution) -> Iterator[tuple[Columns, Columns]]:
    """The further reference points, those by year, those with M2 scaled, and status: logs, and their errors."""

    def derived(found: Reported) -> list[Columns]:
        given = solution.stock, solution.population, found.log
        scaled = points_at_scaled_m2(*given, M2_SCALES) if solution.problem.inputs.has_m2 else {}
        parts = further_points(solution, given[2]), yearly_points(*given), scaled, last_status(given[2])
        return list(map(OrderedDict, parts))  # JAX would sort a plain dict

    return zip(*solution.with_errors(derived), strict=True)


def estimate_tables(solution: Solution) -> dict[str, pd.DataFrame]:
    further, by_year, scaled, status = _further_estimates(solution)
    problem, errors, values = solution.problem, solution.errors.log, solution.values.log
    inputs, years, ages = problem.inputs, problem.inputs.stock.years, problem.inputs.stock.ages
    removers, surveys = [r.name for r in inputs.fleets_and_predators], [s.name for s in inputs.stock.surveys]
    kinds = np.array(["fleet"] * len(inputs.stock.fleets) + ["predator"] * len(inputs.predators), object)

    def of(pick: Callable[[DerivedQuantities], Columns]) -> Columns:
        return intervals(pick(values), pick(errors))

    points = council_points(problem, values) | named_points(values.points) | further[0]
    point_errors = council_points(problem, errors) | named_points(errors.points) | further[1]
    of_points = interval("estimate", list(points.values()), list(point_errors.values()))
    tables = {
        "timeseries": {"year": years} | of(lambda logs: yearly_quantities(problem, logs)),
        "reference_points": {"name": list(points)} | {k.removeprefix("estimate_"): v for k, v in of_points.items()},
        "reference_points_by_year": {"year": years} | intervals(*by_year),
        "numbers_at_age": grid(year=years, age=ages) | of(lambda logs: {"numbers": logs.numbers}),
        "mortality_at_age": grid(year=years, age=ages)
        | of(lambda logs: {"m1": logs.m1_at_age, "m2": logs.m2_at_age, "f": logs.f_at_age}),
        "mortality_by_source": grid(source=removers, year=years, age=ages)
        | {"kind": np.repeat(kinds, len(years) * len(ages))}
        | of(lambda logs: {"rate": logs.rate_at_age}),
        "removals": grid(source=removers, year=years)
        | {"kind": np.repeat(kinds, len(years))}
        | of(lambda logs: {"rate": logs.rate, "removals": logs.removals}),
        "selectivity": grid(source=removers + surveys, year=years, age=ages)
        | {"block": np.repeat(np.array(inputs.blocks_by_year, object), len(ages))}
        | of(lambda logs: {"selectivity": logs.selectivity}),
        "catchability": grid(source=surveys, year=years) | of(lambda logs: {"q": logs.q}),
    }
    frames = {name: pd.DataFrame(columns) for name, columns in tables.items()}
    frames["parameters"] = parameter_table(solution)
    frames["status_probabilities"] = quadrant_table(*status, problem.run.config.reference_points.overfished_below)
    frames["deviations"] = _deviations(solution)
    frames |= input_tables(inputs, np.asarray(solution.population.mortality.m1))
    if inputs.covariates:
        frames["covariates"] = _covariates(solution)
    if inputs.has_m2:
        frames["m2_scaling"] = pd.DataFrame({"m2_scale": M2_SCALES} | intervals(*scaled))
    if problem.run.config.predation:
        frames["predation"] = _consumption_beside_catch(solution)
    if (scale := solution.values.log_consumption_scale) is not None:
        columns = interval("scale", scale, np.asarray(solution.errors.log_consumption_scale))
        frames["predation"] = frames["predation"].assign(**{name: column[0] for name, column in columns.items()})
    return frames


def parameter_table(solution: Solution) -> pd.DataFrame:
    optimum, problem = solution.optimum, solution.problem
    errors = dict(zip(optimum.interior.tolist(), np.sqrt((optimum.root**2).sum(1)).tolist(), strict=True))
    if problem.integrated:
        of_all = solution.propagator.estimate(optimum, lambda found: found.parameters)[1]
        errors |= {problem.positions[p.name]: float(of_all[problem.positions[p.name]]) for p in problem.integrated}
    rows = []
    for name, p in problem.parameters.items():
        theta, error = solution.theta[problem.positions[name]], errors.get(problem.positions[name], np.nan)
        status = "fixed" if not p.free else "at bound" if np.isnan(error) else "estimated"
        low, high = (p.shown(theta + side * min(Z95 * error, 300)) for side in (-1, 1))
        if p.link is IDENTITY or p.role is Role.SELECTIVITY:  # the others' links keep them in range
            lowest, highest = (bound * p.scale + p.shift for bound in p.bounds)
            low, high = np.clip([low, high], lowest if p.link is IDENTITY else 0, highest)
        rows.append((name, p.shown(theta), error * p.slope(theta), low, high, status))
    return pd.DataFrame(rows, columns=["name", "estimate", "se", "lower", "upper", "status"])


def _deviations(solution: Solution) -> pd.DataFrame:
    stock, found = solution.problem.inputs.stock, solution.stock.numbers.log_deviations(solution.population)
    cells = grid(year=stock.years[-len(found) :], age=stock.ages[: found.shape[1]])
    return pd.DataFrame(cells | {"deviation": np.ravel(found)})


def _covariates(solution: Solution) -> pd.DataFrame:
    inputs, frames = solution.problem.inputs, []
    for at, (name, data) in enumerate(inputs.covariates.items()):
        covariate = solution.stock.covariates[at]
        years = inputs.stock.first_year + np.array(covariate.years)
        value, error = (each.covariates[at] * covariate.spread for each in (solution.values, solution.errors))
        columns = {
            "covariate": name,
            "year": years,
            "observed": on_years(years, data.years, data.value),
            "observed_sd": on_years(years, data.years, data.sd),
            "estimate": value,
            "se": error,
        }
        frames.append(pd.DataFrame(columns | {"lower": value - Z95 * error, "upper": value + Z95 * error}))
    return pd.concat(frames, ignore_index=True)


def _consumption_beside_catch(solution: Solution) -> pd.DataFrame:
    """A year's consumption is missing unless every predator's is known."""
    inputs = solution.problem.inputs
    observed = [*inputs.consumption.values(), *(p.catch.total for p in inputs.predators if (p.catch.total >= 0).any())]
    consumption = np.sum(observed, axis=0) if observed else np.full(len(inputs.stock.years), np.nan)
    catch = np.sum([fleet.catch.total for fleet in inputs.stock.fleets], axis=0)
    biomass = np.exp(solution.values.log.mean_biomass)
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
