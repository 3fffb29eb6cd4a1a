"""Warnings of likely mistakes, such as a year in the wrong unit. Such data are valid, and would give a wrong fit.

All the thresholds here are judgements, set so that ordinary data draw no warning.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from butterfish_sca.config.inputs import Inputs, ObservedSeries
from butterfish_sca.config.run import Run
from butterfish_sca.data.stock import UNINFORMATIVE_CV, Stock
from butterfish_sca.data.text import spans

# The factor between one year's total and those around it that suggests another unit, by the kind of series.
JUMP = {"catch": 100, "discards": 500, "consumption": 500, "survey": 500}
WEIGHT_JUMP = 100  # the same for weights
FEWEST_YEARS_FOR_A_JUMP = 4
FAR_OVER_CATCH = 200  # consumption over catch, beyond which their units must differ
HEAVIEST_RECRUIT = 8  # kg
OLDEST_RECRUIT = 3  # years; a stock whose first age is older may well have heavier recruits
HEAVIEST_FISH = 700  # kg
COMMON_AGE_SHARE = 0.05  # of a year's catch in numbers; an age with more needs a weight


def likely_mistakes(run: Run, inputs: Inputs) -> list[str]:
    """A warning for each likely mistake in the data or the run file."""
    warnings: list[str] = []
    for series in inputs.observed_series:
        warnings += _totals_in_another_unit(run, inputs.stock, series)
        warnings += _cvs_in_percent(run, inputs.stock, series)
    warnings += _odd_weights(run, inputs.stock)
    warnings += _consumption_in_another_unit(run, inputs)
    warnings += _percentages_and_shares(run)
    return warnings


def _place(run: Run, table: str, source: str, year: int) -> str:
    """The file and line of a source's year in a table; or the data as a whole, if the reader kept no line."""
    place = run.files.places.get((table, source, int(year)))
    if place is None:
        return run.files.label(run.config.data)
    file, line = place
    return f"{file}, line {line}"


def _odd_years(values: np.ndarray, factor: float) -> Iterator[tuple[np.ndarray, float]]:
    """Each stretch of years whose level is more than `factor` from the usual one, with the ratio of the two.

    The positive `values` [years] are cut into stretches wherever they leap by that factor. The longest stretch sets
    the usual level. Years are given as positions.
    """
    years = np.flatnonzero(values > 0)
    if len(years) < FEWEST_YEARS_FOR_A_JUMP:
        return
    log_values = np.log(values[years])
    after_leaps = 1 + np.flatnonzero(np.abs(np.diff(log_values)) > np.log(factor))
    stretches = np.split(np.arange(len(years)), after_leaps)
    usual_log_level = np.median(log_values[max(stretches, key=len)])
    for stretch in stretches:
        log_ratio = np.median(log_values[stretch]) - usual_log_level
        if abs(log_ratio) > np.log(factor):
            yield years[stretch], float(np.exp(log_ratio))


def _times(ratio: float) -> str:
    """A ratio in words, to two digits: 'about 1,000 times', or 'about 1/1,000 of'."""
    if ratio > 1:
        rounded = float(f"{ratio:.2g}")
        return f"about {rounded:,.0f} times"
    rounded = float(f"{1 / ratio:.2g}")
    return f"about 1/{rounded:,.0f} of"


# Totals and their CVs


def _table_of(series: ObservedSeries) -> str:
    """The name of the data's table that holds a series' totals."""
    return "index" if series.kind == "survey" else series.kind


def _totals_in_another_unit(run: Run, stock: Stock, series: ObservedSeries) -> Iterator[str]:
    """Warnings of years whose totals are far above or below the series' others."""
    table = _table_of(series)
    for odd, ratio in _odd_years(series.data.total, JUMP[series.kind]):
        if ratio < 1:
            stands_for_zero = len(odd) > 1 and not np.ptp(series.data.total[odd])  # one tiny value, over and over
            is_ordinary = len(odd) <= 2 and series.kind != "catch"  # as for a survey, or for stomachs
            if stands_for_zero or is_ordinary:
                continue
        years = stock.years[odd]
        yield (
            f"{_place(run, table, series.source, years[0])}: the {table} of {series.source} in {spans(years)} is "
            f"{_times(ratio)} that of its other years. Is it in another unit, such as kg for tonnes, or are they?"
        )


def _cvs_in_percent(run: Run, stock: Stock, series: ObservedSeries) -> Iterator[str]:
    """A warning if most of a series' CVs are 2 or more, or if any lies between 10 and 99.

    Analysts switch single years off with a CV of 10, or of 99 and more, so those are left alone.
    """
    cv = series.data.cv
    is_counted = (series.data.total > 0) & (cv != UNINFORMATIVE_CV)
    is_suspect = is_counted & (cv >= 2)
    if is_suspect.sum() <= is_counted.sum() / 2:
        is_suspect &= (cv > 10) & (cv < 99)
    if not is_suspect.any():
        return
    years = stock.years[is_suspect]
    place = _place_of_cv(run, series, years[0])
    yield (
        f"{place}: the CV of {series.name} is {cv[is_suspect][0]:.3g}, and as large in {spans(years)}. "
        "Is it in percent? A CV of 30% is 0.3."
    )


def _place_of_cv(run: Run, series: ObservedSeries, year: int) -> str:
    """Where a series' CV was given: at a key of the run file, in a predator's file, or in the data."""
    predation = run.config.predation
    table = f"{series.table}.{series.source}"
    if predation and series.kind == "consumption":
        settings = predation.by_predator()[series.source]
        if not settings.cv and settings.consumption:
            return run.files.label(settings.consumption)
        listed = predation.predators.get(series.source)
        if listed is None or not listed.cv:
            table = "predation"
    else:
        settings = getattr(run.config, series.table).get(series.source)
    if settings and settings.cv:
        return f"{run.label}, key '{table}.cv'"
    return _place(run, _table_of(series), series.source, year)


# Weights at age


class _WeightTable(NamedTuple):
    name: str  # of the data's table
    fleet: str  # "" for the stock's own weights
    weights: np.ndarray  # [years, ages]

    @property
    def in_words(self) -> str:
        return f"{self.name.replace('_', ' ')}s"

    def subject(self, run: Run, year: int) -> str:
        """The start of a warning: where this year's weights are, and whose they are."""
        if self.fleet:
            return f"{_place(run, self.name, self.fleet, year)}: the {self.in_words} of {self.fleet}"
        # Without a table of their own, the stock weights are the spawning weights.
        has_a_table = (self.name, "", int(year)) in run.files.places
        return f"{_place(run, self.name if has_a_table else 'spawning_weight', '', year)}: the {self.in_words}"


def _odd_weights(run: Run, stock: Stock) -> Iterator[str]:
    """Warnings of weights that seem to be in another unit, or that are zero where fish were caught."""
    tables = [_WeightTable("stock_weight", "", stock.stock_weight)]
    if not stock.maturity_is_fecundity and not np.array_equal(stock.spawning_weight, stock.stock_weight):
        tables.append(_WeightTable("spawning_weight", "", stock.spawning_weight))
    catch_tables = [_WeightTable("catch_weight", fleet.name, fleet.catch.weight) for fleet in stock.fleets]
    tables += catch_tables

    for table in tables:
        yield from _odd_within_table(run, stock, table)
    for fleet, table in zip(stock.fleets, catch_tables, strict=True):
        is_common = fleet.catch.at_age > COMMON_AGE_SHARE * np.nansum(fleet.catch.at_age, 1, keepdims=True)
        years = stock.years[(is_common & (table.weights == 0)).any(1)]
        if len(years):
            yield f"{table.subject(run, years[0])} are 0 at an age that was caught, in {spans(years)}."
    yield from _whole_tables_in_grams(run, stock, [table for table in tables if (table.weights > 0).any()])


def _median_of_positive(values: np.ndarray, otherwise: float = np.nan) -> float:
    return np.median(values[values > 0]) if (values > 0).any() else otherwise


def _odd_within_table(run: Run, stock: Stock, table: _WeightTable) -> Iterator[str]:
    """Warnings of the first single weight, and of any whole years, that are far from the table's others."""
    weights = table.weights
    typical = np.array([_median_of_positive(by_year, otherwise=1.0) for by_year in weights.T])  # [ages]
    year_level = np.array([_median_of_positive(by_age / typical, otherwise=0.0) for by_age in weights])  # [years]

    # The heaviest of the other ages allows for a plus group, and for recruits that weigh next to nothing.
    heaviest_other = np.array([np.delete(typical, age).max() for age in range(len(typical))])  # [ages]
    is_far_above_other_ages = weights > WEIGHT_JUMP * heaviest_other
    is_far_above_its_age = (weights > 3 * WEIGHT_JUMP * typical) & (weights > heaviest_other)
    is_ordinary_year = year_level < WEIGHT_JUMP
    heavy_cells = np.argwhere((is_far_above_other_ages | is_far_above_its_age) & is_ordinary_year[:, None])
    if len(heavy_cells):
        year, age = heavy_cells[0]
        yield (
            f"{table.subject(run, stock.years[year])} have {weights[year, age]:g} at age {stock.ages[age]}, far above "
            "the rest. Is it in g?"
        )

    for odd, ratio in _odd_years(year_level, WEIGHT_JUMP):
        years = stock.years[odd]
        yield (
            f"{table.subject(run, years[0])} in {spans(years)} are {_times(ratio)} those of the other years. Are they "
            "in another unit, such as g for kg?"
        )


def _whole_tables_in_grams(run: Run, stock: Stock, tables: list[_WeightTable]) -> Iterator[str]:
    """Warnings of tables far heavier than the lightest, and of a lightest that is too heavy for fish in kg."""
    if not tables:
        return
    levels = [_median_of_positive(table.weights) for table in tables]
    lightest = tables[int(np.argmin(levels))]
    for table, level in zip(tables, levels, strict=True):
        if level > WEIGHT_JUMP * min(levels):
            yield (
                f"{table.subject(run, stock.first_year)} are {_times(level / min(levels))} the {lightest.in_words}. "
                "Are they in g, and those in kg?"
            )

    typical = np.median(lightest.weights, axis=0)  # [ages]
    has_heavy_recruits = typical[0] > HEAVIEST_RECRUIT and stock.first_age <= OLDEST_RECRUIT
    states_its_units = bool(run.config.units.model_fields_set)
    if (has_heavy_recruits or typical.max() > HEAVIEST_FISH) and not states_its_units:
        yield (
            f"{lightest.subject(run, stock.first_year)} run from {typical[0]:.3g} to {typical.max():.3g}. Are they in "
            "g? With a catch in tonnes the numbers are then millions, and not thousands; if that is meant, set "
            'units.numbers = "millions".'
        )


# Consumption, and the run file's own numbers


def _consumption_in_another_unit(run: Run, inputs: Inputs) -> Iterator[str]:
    """Warnings of predators whose consumption is far above the catch in most years."""
    catch = np.nansum([fleet.catch.total for fleet in inputs.stock.fleets], axis=0)  # [years]
    settings = run.config.predation.by_predator() if run.config.predation else {}
    consumption = {predator.name: predator.catch.total for predator in inputs.predators}
    consumption.update(inputs.consumption)
    for name, eaten in consumption.items():
        has_both = (eaten > 0) & (catch > 0)
        if not has_both.any():
            continue
        ratio = np.median(eaten[has_both] / catch[has_both])
        if ratio > FAR_OVER_CATCH:
            label = run.files.label(settings[name].consumption or run.config.data)
            yield (
                f"{label}: the consumption by {name} is {_times(ratio)} the catch. Is it in kg? It must be in the "
                "catch's units."
            )


def _percentages_and_shares(run: Run) -> Iterator[str]:
    """Warnings of a prior's CV that looks like a percentage, and of a percentage of SPR that looks like a share."""
    for name, prior in run.config.parameters.priors.items():
        if prior.cv and 5 <= prior.cv < 100:
            cause = f"is its cv of {prior.cv:g} in percent? A CV of 30% is 0.3."
            yield str(run.fault(f"parameters.priors.{name}", cause))
    points = run.config.reference_points
    for key, percents in (("spr_percent", [points.spr_percent]), ("other_spr_percents", points.other_spr_percents)):
        small = [percent for percent in percents if percent < 1]
        if small:
            cause = f"{small[0]:g} means {small[0]:g}% of the unfished spawners. Did you mean {100 * small[0]:g}?"
            yield str(run.fault(f"reference_points.{key}", cause))
