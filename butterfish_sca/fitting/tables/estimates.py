"""Each stock's estimates, with 95% intervals."""

from collections import OrderedDict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from butterfish_sca.data.yearly import on_years
from butterfish_sca.fitting.derived_quantities import DerivedQuantities, ModelQuantities
from butterfish_sca.fitting.solution import Solution, StockSolution
from butterfish_sca.fitting.tables.inputs import input_tables
from butterfish_sca.fitting.tables.status import last_status, quadrant_table
from butterfish_sca.forms.parameters import IDENTITY, Role
from butterfish_sca.management.reference_points.additional import additional_points, points_at_scaled_m2, yearly_points
from butterfish_sca.population.context import Context
from butterfish_sca.results.columns import LARGEST_LOG, Z95, TableColumns, grid, interval, intervals
from butterfish_sca.results.criteria import BY_COUNCIL

M2_SCALES = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0)  # the rows of m2_scaling.csv


def yearly_quantities(context: Context, logs: DerivedQuantities) -> TableColumns:
    """By their names in timeseries.csv."""
    inputs = context.inputs
    named: TableColumns = logs.main_series() | {"biomass": logs.biomass, "catch": logs.catch, "m1": logs.m1}
    if context.config.predation or inputs.is_joint:
        named["m2"] = logs.m2
    if inputs.predators or inputs.is_joint:
        named["consumption"] = logs.consumption
    named |= {"f_over_f_spr": logs.spr_status.f, "ssb_over_b_spr": logs.spr_status.ssb}
    if logs.msy_status:
        named |= {"f_over_f_msy": logs.msy_status.f, "ssb_over_b_msy": logs.msy_status.ssb}
    if context.config.reference_points.sets_limit_or_target:
        named |= {BY_COUNCIL.f_ratio: logs.status.f, BY_COUNCIL.ssb_ratio: logs.status.ssb}
    return named


def all_points(stock: StockSolution, logs: DerivedQuantities) -> TableColumns:
    """The logs of every reference point, [draws], by their names in reference_points.csv. `logs` are of draws."""
    settings = stock.context.config.reference_points
    named: TableColumns = {}
    if settings.sets_limit_or_target:
        named = {BY_COUNCIL.f_limit: logs.criteria.f_limit, BY_COUNCIL.b_target: logs.criteria.b_target}
    named |= logs.points.by_name()
    drawn = logs.drawn_logs(stock.model.fishing.n_fleets)
    return named | additional_points(stock.model, stock.population.mortality, drawn, settings.other_spr_percents)


class FurtherLogs(NamedTuple):
    """What is worked out in NumPy from one stock's derived quantities. Each is ordered, as JAX sorts a plain dict."""

    points: OrderedDict[str, np.ndarray]
    points_by_year: OrderedDict[str, np.ndarray]
    points_at_scaled_m2: OrderedDict[str, np.ndarray]
    last_status: OrderedDict[str, np.ndarray]

    @classmethod
    def of(cls, stock: StockSolution, logs: DerivedQuantities) -> "FurtherLogs":
        """From logs that have a first axis of draws."""
        fitted = stock.population.mortality
        drawn = logs.drawn_logs(stock.model.fishing.n_fleets)
        by_year = yearly_points(stock.model, fitted, drawn)
        by_year["f_over_f_spr"] = np.asarray(logs.f - by_year["f_spr"])
        by_year["ssb_over_b_spr"] = np.asarray(logs.ssb - by_year["b_spr"])
        at_scaled_m2 = points_at_scaled_m2(stock.model, fitted, drawn, M2_SCALES) if stock.inputs.has_m2 else {}
        return cls._make(map(OrderedDict, (all_points(stock, logs), by_year, at_scaled_m2, last_status(logs))))


def estimate_tables(solution: Solution) -> list[dict[str, pd.DataFrame]]:
    """Each stock's tables, by name. One run of the delta method serves all stocks."""
    stocks = solution.stocks

    def further_logs(batch: ModelQuantities) -> list[FurtherLogs]:
        return [FurtherLogs.of(stock, quantities.log) for stock, quantities in zip(stocks, batch.stocks, strict=True)]

    values, errors = solution.with_errors(further_logs)
    parameters = parameter_table(solution)
    return [_stock_tables(stock, values[stock.position], errors[stock.position], parameters) for stock in stocks]


def _stock_tables(
    stock: StockSolution, further: FurtherLogs, further_errors: FurtherLogs, parameters: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    inputs = stock.inputs
    years = inputs.stock.years
    points = interval("estimate", list(further.points.values()), list(further_errors.points.values()))
    columns = {
        "timeseries": {"year": years} | _with_intervals(stock, lambda logs: yearly_quantities(stock.context, logs)),
        "reference_points": {"name": list(further.points)}
        | {name.removeprefix("estimate_"): values for name, values in points.items()},
        "reference_points_by_year": {"year": years} | intervals(further.points_by_year, further_errors.points_by_year),
        **_by_age_and_source(stock),
    }
    tables = {name: pd.DataFrame(of_table) for name, of_table in columns.items()}
    tables["parameters"] = _own_parameters(stock, parameters)
    overfished_below = stock.context.config.reference_points.overfished_below
    tables["status_probabilities"] = quadrant_table(further.last_status, further_errors.last_status, overfished_below)
    tables["deviations"] = _deviations(stock)
    tables |= input_tables(inputs, np.asarray(stock.population.mortality.m1))
    if inputs.covariates:
        tables["covariates"] = _covariates(stock)
    if inputs.has_m2:
        at_scaled_m2 = intervals(further.points_at_scaled_m2, further_errors.points_at_scaled_m2)
        tables["m2_scaling"] = pd.DataFrame({"m2_scale": M2_SCALES} | at_scaled_m2)
    if stock.context.config.predation:
        tables["predation"] = _consumption_beside_catch(stock)
    return tables


def _with_intervals(stock: StockSolution, pick: Callable[[DerivedQuantities], TableColumns]) -> TableColumns:
    """The columns of the quantities that `pick` names."""
    return intervals(pick(stock.values.log), pick(stock.errors.log))


def _by_age_and_source(stock: StockSolution) -> dict[str, TableColumns]:
    inputs = stock.inputs
    years = inputs.stock.years
    ages = inputs.stock.ages
    fleets_and_predators = [source.name for source in inputs.fleets_and_predators]
    surveys = [survey.name for survey in inputs.stock.surveys]
    kinds = np.array(["fleet"] * len(inputs.stock.fleets) + ["predator"] * len(inputs.predators), object)

    numbers = grid(year=years, age=ages)
    numbers |= _with_intervals(stock, lambda logs: {"numbers": logs.numbers})

    mortality = grid(year=years, age=ages)
    mortality |= _with_intervals(stock, lambda logs: {"m1": logs.m1_at_age, "m2": logs.m2_at_age, "f": logs.f_at_age})

    by_source = grid(source=fleets_and_predators, year=years, age=ages)
    by_source["kind"] = np.repeat(kinds, len(years) * len(ages))
    by_source |= _with_intervals(stock, lambda logs: {"rate": logs.rate_at_age})

    removals = grid(source=fleets_and_predators, year=years)
    removals["kind"] = np.repeat(kinds, len(years))
    removals |= _with_intervals(stock, lambda logs: {"rate": logs.rate, "removals": logs.removals})

    selectivity = grid(source=fleets_and_predators + surveys, year=years, age=ages)
    selectivity["block"] = np.repeat(np.array(inputs.blocks_by_year, object), len(ages))
    selectivity |= _with_intervals(stock, lambda logs: {"selectivity": logs.selectivity})

    catchability = grid(source=surveys, year=years)
    catchability |= _with_intervals(stock, lambda logs: {"q": logs.q})
    return {
        "numbers_at_age": numbers,
        "mortality_at_age": mortality,
        "mortality_by_source": by_source,
        "removals": removals,
        "selectivity": selectivity,
        "catchability": catchability,
    }


def parameter_table(solution: Solution) -> pd.DataFrame:
    """All the model's parameters, as users see them. Each interval is normal on θ's scale."""
    problem = solution.problem
    optimum = solution.optimum
    errors = np.full(len(solution.theta), np.nan)  # on θ's scale
    slopes = optimum.root.T  # [normals, interior]
    if solution.held_errors:
        slopes = solution.held_errors.loadings @ solution.held_errors.theta_change[:, optimum.interior]
        slopes[: len(optimum.root)] += optimum.root.T
    errors[optimum.interior] = np.sqrt((slopes**2).sum(0))
    for parameter in problem.integrated:
        assert solution.errors.parameters is not None
        errors[problem.positions[parameter.name]] = solution.errors.parameters[problem.positions[parameter.name]]

    rows = []
    for name, parameter in problem.parameters.items():
        if parameter.role is Role.INPUT_ERROR and not parameter.free and parameter.value == 1:
            continue
        theta = solution.theta[problem.positions[name]]
        error = errors[problem.positions[name]]
        half_width = min(Z95 * error, LARGEST_LOG)
        lower = parameter.shown(theta - half_width)
        upper = parameter.shown(theta + half_width)
        if parameter.link is IDENTITY or parameter.role is Role.SELECTIVITY:  # the others' links keep them in range
            lowest, highest = (bound * parameter.scale + parameter.shift for bound in parameter.bounds)
            lower, upper = np.clip([lower, upper], lowest if parameter.link is IDENTITY else 0, highest)
        status = "estimated"
        if not parameter.free:
            status = "fixed"
        elif np.isnan(error):
            status = "at bound"
        rows.append((name, parameter.shown(theta), error * parameter.slope(theta), lower, upper, status))
    return pd.DataFrame(rows, columns=["name", "estimate", "se", "lower", "upper", "status"])


def _own_parameters(stock: StockSolution, parameters: pd.DataFrame) -> pd.DataFrame:
    """This stock's rows, by its own names for them."""
    prefix = stock.specification.full_name("")
    rows = parameters[parameters["name"].str.startswith(prefix)].reset_index(drop=True)
    return rows.assign(name=rows["name"].str.removeprefix(prefix))


def _deviations(stock: StockSolution) -> pd.DataFrame:
    """Those of the log numbers from their expectation."""
    data = stock.inputs.stock
    deviations = stock.model.numbers.log_deviations(stock.population)  # [the last years, random ages]
    n_years, n_ages = deviations.shape
    return pd.DataFrame(grid(year=data.years[-n_years:], age=data.ages[:n_ages]) | {"deviation": np.ravel(deviations)})


def _covariates(stock: StockSolution) -> pd.DataFrame:
    """Each one's observations and estimated true values, in the data's unit."""
    frames = []
    for position, (name, data) in enumerate(stock.inputs.covariates.items()):
        covariate = stock.model.covariates[position]
        years = stock.inputs.stock.first_year + np.array(covariate.years)
        estimate = stock.values.covariates[position] * covariate.unit
        error = stock.errors.covariates[position] * covariate.unit
        columns = {
            "covariate": name,
            "year": years,
            "observed": on_years(years, data.years, data.value),
            "observed_sd": on_years(years, data.years, data.sd),
            "estimate": estimate,
            "se": error,
            "lower": estimate - Z95 * error,
            "upper": estimate + Z95 * error,
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def _consumption_beside_catch(stock: StockSolution) -> pd.DataFrame:
    """Both are as observed. A year's consumption is missing unless every predator's is known."""
    inputs = stock.inputs
    by_predator = list(inputs.consumption.values())
    by_predator += [predator.catch.total for predator in inputs.predators if (predator.catch.total >= 0).any()]
    consumption = np.sum(by_predator, axis=0) if by_predator else np.full(len(inputs.stock.years), np.nan)
    catch = np.sum([fleet.catch.total for fleet in inputs.stock.fleets], axis=0)
    mean_biomass = np.exp(stock.values.log.mean_biomass)
    columns = {
        "year": inputs.stock.years,
        "consumption": consumption,
        "catch": catch,
        "mean_biomass": mean_biomass,
        "consumption_over_catch": consumption / np.where(catch > 0, catch, np.nan),
        "approximate_m2": consumption / mean_biomass,
    }
    log_scale = stock.values.log_consumption_scale
    if log_scale is not None:
        of_scale = interval("scale", log_scale, np.asarray(stock.errors.log_consumption_scale))
        columns |= {name: values[0] for name, values in of_scale.items()}
    return pd.DataFrame(columns)
