"""Writing a Stock as a folder of tidy tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from butterfish_sca.data.asap3.layout import SETTINGS
from butterfish_sca.data.asap3.settings_table import setting_owners
from butterfish_sca.data.folder.schemas import BEFORE_SPAWNING, FORMAT_VERSION
from butterfish_sca.data.stock import Series, Stock, parameter_names, true_age_shift

Tables = dict[str, pd.DataFrame]  # by name


def folder_tables(stock: Stock) -> Tables:
    """The folder's tables by name. Those that are empty or would only repeat a default are left out."""
    tables = _biology_tables(stock) | _fleet_tables(stock) | _survey_tables(stock)
    keys = {source: _at_length(key.classes, key.chances, age=stock.ages) for source, key in stock.length_keys.items()}
    tables["length_at_age"] = _stacked("source", keys)
    tables["selectivity"] = _selectivity_table(stock)
    tables["asap3"] = _asap3_table(stock)
    tables = {name: table for name, table in tables.items() if len(table)}
    return {"stock": _settings_table(stock, _format_version(stock, tables))} | tables


def _format_version(stock: Stock, tables: Tables) -> int:
    """The oldest version that has all these tables, so that an earlier release can read a folder with nothing new."""
    if any(name.endswith("_age_at_length") for name in tables):
        return FORMAT_VERSION
    if not stock.missing_ages_are_zero or any("length" in name or name in BEFORE_SPAWNING for name in tables):
        return 2
    return 1


def _settings_table(stock: Stock, format_version: int) -> pd.DataFrame:
    """The table `stock`, with a row for each setting of the stock as a whole."""
    settings = {
        "format_version": format_version,
        "name": stock.name,
        "spawning_time": stock.spawning_time,
        "f_first_age": stock.first_age + stock.f_ages[0],
        "f_last_age": stock.first_age + stock.f_ages[1],
        "f_weighting": stock.f_weighting,
        "maturity_is_fecundity": _yes_or_no(stock.maturity_is_fecundity),
    }
    if not stock.missing_ages_are_zero:
        settings["missing_ages"] = "unobserved"
    return pd.DataFrame(settings.items(), columns=["setting", "value"])


def _biology_tables(stock: Stock) -> Tables:
    """The tables that have only years and ages."""
    arrays: dict[str, np.ndarray] = {}
    if stock.before_spawning:
        arrays.update(zip(BEFORE_SPAWNING, stock.before_spawning, strict=True))
    arrays["natural_mortality"] = stock.natural_mortality
    arrays["maturity"] = stock.maturity
    arrays["spawning_weight"] = stock.spawning_weight
    if not np.array_equal(stock.stock_weight, stock.spawning_weight):
        arrays["stock_weight"] = stock.stock_weight
    return {name: _at_age(stock, values) for name, values in arrays.items()}


def _fleet_tables(stock: Stock) -> Tables:
    """The list of fleets, and the tables of their catches and of any discards."""
    listing = []
    block_of_row: list[str] = []
    for fleet in stock.fleets:
        listing.append(
            {
                "fleet": fleet.name,
                "first_age": stock.first_age + fleet.age_range[0],
                "last_age": stock.first_age + fleet.age_range[1],
                "release_mortality": fleet.release_mortality,
            }
        )
        block_of_row += fleet.blocks
    tables = {"fleets": pd.DataFrame(listing)}
    tables |= _series_tables(stock, "catch", "fleet", {fleet.name: fleet.catch for fleet in stock.fleets})
    tables["catch"]["block"] = block_of_row
    discarding = stock.discarding
    if discarding:
        tables |= _series_tables(stock, "discards", "fleet", {fleet.name: fleet.discards for fleet in discarding})
        tables["release"] = _stacked("fleet", {fleet.name: _at_age(stock, fleet.release) for fleet in discarding})
    return tables


def _survey_tables(stock: Stock) -> Tables:
    """The list of surveys, and the tables of their indices. A year with no index and no sample has no row."""
    listing = []
    for survey in stock.surveys:
        # An unused survey of an ASAP3 file may hold filler for its ages.
        first_age, last_age = np.clip(sorted(survey.age_range), 0, len(stock.ages) - 1).tolist()
        listing.append(
            {
                "survey": survey.name,
                "month": survey.month,
                "units": "weight" if survey.total_in_weight else "numbers",
                "composition_units": "weight" if survey.composition_in_weight else "numbers",
                "first_age": stock.first_age + first_age,
                "last_age": stock.first_age + last_age,
                "selectivity_of_fleet": survey.selectivity_of_fleet or "",
                "use": _yes_or_no(survey.use),
                "use_composition": _yes_or_no(survey.use_composition),
            }
        )
    tables = {"surveys": pd.DataFrame(listing)}
    tables |= _series_tables(stock, "index", "survey", {survey.name: survey.index for survey in stock.surveys})
    has_index = tables["index"]["index"].notna()
    is_sampled = np.concatenate([survey.index.is_sampled for survey in stock.surveys])
    tables["index"] = tables["index"][has_index | is_sampled]
    if all(np.array_equal(survey.index.weight, stock.stock_weight) for survey in stock.surveys):
        del tables["index_weight"]
    return tables


def _series_tables(stock: Stock, name: str, owner_column: str, by_owner: Mapping[str, Series]) -> Tables:
    """The tables of the catch, the discards or the index, as `name` says, from each fleet's or survey's series."""
    totals = {}
    at_length = {}
    age_at_length = {}
    at_age = {}
    weights = {}
    for owner, series in by_owner.items():
        columns = {"year": stock.years, name: series.total, "cv": series.cv, "sample_size": series.sample_size}
        totals[owner] = pd.DataFrame(columns)
        at_age[owner] = _at_age(stock, series.at_age)
        weights[owner] = _at_age(stock, series.weight)
        lengths = series.lengths
        if lengths is None:
            continue
        at_length[owner] = _at_length(
            lengths.classes, lengths.counts, year=stock.years, sample_size=lengths.sample_size
        )
        if lengths.aged is not None:
            age_at_length[owner] = _age_at_length(stock, lengths.classes, lengths.aged)
    return {
        name: _stacked(owner_column, totals),
        f"{name}_at_length": _stacked(owner_column, at_length),
        f"{name}_age_at_length": _stacked(owner_column, age_at_length),
        f"{name}_at_age": _stacked(owner_column, at_age),
        f"{name}_weight": _stacked(owner_column, weights),
    }


def _selectivity_table(stock: Stock) -> pd.DataFrame:
    """A row for each parameter of each block in use, in true ages. A block of filler is left out."""
    in_use = {survey.block for survey in stock.surveys}
    for fleet in stock.fleets:
        in_use.update(fleet.blocks)
    tables = {}
    for name, block in stock.blocks.items():
        if name in in_use and block.is_valid(len(stock.ages)):
            tables[name] = pd.DataFrame(
                {
                    "form": block.form,
                    "parameter": parameter_names(block.form, stock.ages),
                    "value": block.value + true_age_shift(block.form, stock.ages),
                    "phase": block.phase.astype(int),
                    "lambda": block.penalty_weight,
                    "cv": block.penalty_cv,
                }
            )
    return _stacked("block", tables)


def _asap3_table(stock: Stock) -> pd.DataFrame:
    """A row for each value of ASAP3's settings that is not missing."""
    rows = []
    for name, values in stock.asap3.items():
        owners = setting_owners(SETTINGS[name], stock, values.size)
        for owner, value in zip(owners, values.ravel(), strict=True):
            if not np.isnan(value):
                rows.append({"setting": name, "of": owner, "value": value})
    return pd.DataFrame(rows)


def _yes_or_no(flag: bool) -> str:
    return "yes" if flag else "no"


def _at_age(stock: Stock, values: np.ndarray) -> pd.DataFrame:
    """`values` [years, ages] as a table, without the years that have none."""
    table = pd.DataFrame(values, columns=[f"age{age}" for age in stock.ages])
    table.insert(0, "year", stock.years)
    return table[~np.isnan(values).all(1)]


def _at_length(classes: np.ndarray, values: np.ndarray, **first_columns: ArrayLike) -> pd.DataFrame:
    """`values` [rows, classes] as a table after the `first_columns`, without the rows that have none."""
    class_columns = {f"length{length:g}": column for length, column in zip(classes, values.T, strict=True)}
    table = pd.DataFrame(first_columns | class_columns)
    return table[~np.isnan(values).all(1)]


def _age_at_length(stock: Stock, classes: np.ndarray, aged: np.ndarray) -> pd.DataFrame:
    """A row for each year and length class in which fish were aged. `aged` is [years, classes, ages]."""
    year_of_row, class_of_row = np.nonzero(aged.any(-1))
    labels = pd.DataFrame({"year": stock.years[year_of_row], "length": classes[class_of_row]})
    counts = pd.DataFrame(aged[year_of_row, class_of_row], columns=[f"age{age}" for age in stock.ages])
    return pd.concat([labels, counts], axis=1)


def _stacked(column: str, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The tables one below another, with their names in a first `column`."""
    if not tables:
        return pd.DataFrame()
    return pd.concat(tables, names=[column]).reset_index(level=0).reset_index(drop=True)
