"""Writing a Stock as a folder of tidy tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from butterfish_sca.data.asap3.layout import SETTINGS
from butterfish_sca.data.asap3.table import setting_owners
from butterfish_sca.data.folder.schemas import BEFORE_SPAWNING, FORMAT_VERSION, UNITS
from butterfish_sca.data.lengths import Lengths
from butterfish_sca.data.stock import Series, Stock, parameter_names, true_age_shift


def folder_tables(stock: Stock) -> dict[str, pd.DataFrame]:
    """The folder's tables by name. Those that would only repeat a default are left out."""
    first_age = stock.first_age
    settings = {
        "format_version": 1,
        "name": stock.name,
        "spawning_time": stock.spawning_time,
        "f_first_age": first_age + stock.f_ages[0],
        "f_last_age": first_age + stock.f_ages[1],
        "f_weighting": stock.f_weighting,
        "maturity_is_fecundity": _yes(stock.maturity_is_fecundity),
    }
    if not stock.missing_ages_are_zero:
        settings["missing_ages"] = "unobserved"
    shares = zip(BEFORE_SPAWNING, stock.before_spawning or (), strict=False)
    tables = {name: _at_age(stock, values) for name, values in shares}
    for name in ("natural_mortality", "maturity", "spawning_weight", "stock_weight"):
        tables[name] = _at_age(stock, getattr(stock, name))
    tables["fleets"] = pd.DataFrame(
        {
            "fleet": f.name,
            "first_age": first_age + f.age_range[0],
            "last_age": first_age + f.age_range[1],
            "release_mortality": f.release_mortality,
        }
        for f in stock.fleets
    )
    tables |= _series(stock, "catch", "fleet", {f.name: f.catch for f in stock.fleets})
    tables["catch"]["block"] = [block for fleet in stock.fleets for block in fleet.blocks]
    if discarding := stock.discarding:
        tables |= _series(stock, "discards", "fleet", {f.name: f.discards for f in discarding})
        tables["release"] = _stacked("fleet", {f.name: _at_age(stock, f.release) for f in discarding})
    last = len(stock.ages) - 1
    tables["surveys"] = pd.DataFrame(
        {
            "survey": s.name,
            "month": s.month,
            "units": UNITS[s.total_in_weight],
            "composition_units": UNITS[s.composition_in_weight],
            # An unused survey of an ASAP3 file may hold filler for its ages.
            "first_age": first_age + int(np.clip(min(s.age_range), 0, last)),
            "last_age": first_age + int(np.clip(max(s.age_range), 0, last)),
            "selectivity_of_fleet": s.borrows or "",
            "use": _yes(s.use),
            "use_composition": _yes(s.use_composition),
        }
        for s in stock.surveys
    )
    tables |= _series(stock, "index", "survey", {s.name: s.index for s in stock.surveys})
    sampled = np.concatenate([s.index.is_sampled for s in stock.surveys])
    tables["index"] = tables["index"][tables["index"]["index"].notna() | sampled]
    if all(np.array_equal(s.index.weight, stock.stock_weight) for s in stock.surveys):
        del tables["index_weight"]
    if np.array_equal(stock.stock_weight, stock.spawning_weight):
        del tables["stock_weight"]
    keys = {name: _at_length(k.classes, k.chances, age=stock.ages) for name, k in stock.length_keys.items()}
    tables["length_at_age"] = _stacked("source", keys)
    tables["selectivity"] = _selectivity(stock)
    tables["asap3"] = pd.DataFrame(
        {"setting": name, "of": owner, "value": value}
        for name, values in stock.asap3.items()
        for owner, value in zip(setting_owners(SETTINGS[name], stock, values.size), values.ravel(), strict=True)
        if not np.isnan(value)
    )
    tables = {name: table for name, table in tables.items() if len(table)}
    # An earlier release can still read a folder that has nothing new.
    if "missing_ages" in settings or any("length" in name or name in BEFORE_SPAWNING for name in tables):
        settings["format_version"] = 2
    if any(name.endswith("_age_at_length") for name in tables):
        settings["format_version"] = FORMAT_VERSION
    return {"stock": pd.DataFrame(settings.items(), columns=["setting", "value"])} | tables


def _yes(flag: bool) -> str:
    return "yes" if flag else "no"


def _at_age(stock: Stock, values: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame(values, columns=[f"age{age}" for age in stock.ages])
    table.insert(0, "year", stock.years)
    return table[~np.isnan(values).all(1)]


def _at_length(classes: np.ndarray, values: np.ndarray, **first: ArrayLike) -> pd.DataFrame:
    table = pd.DataFrame(first | {f"length{each:g}": own for each, own in zip(classes, values.T, strict=True)})
    return table[~np.isnan(values).all(1)]


def _aged(stock: Stock, lengths: Lengths) -> pd.DataFrame:
    """A row for each year and length class in which fish were aged."""
    assert lengths.aged is not None
    years, classes = np.nonzero(lengths.aged.any(-1))
    counts = pd.DataFrame(lengths.aged[years, classes], columns=[f"age{age}" for age in stock.ages])
    return pd.concat([pd.DataFrame({"year": stock.years[years], "length": lengths.classes[classes]}), counts], axis=1)


def _stacked(column: str, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    if not tables:
        return pd.DataFrame()
    return pd.concat(tables, names=[column]).reset_index(level=0).reset_index(drop=True)


def _series(stock: Stock, name: str, column: str, series: Mapping[str, Series]) -> dict[str, pd.DataFrame]:
    totals = {
        owner: pd.DataFrame({"year": stock.years, name: s.total, "cv": s.cv, "sample_size": s.sample_size})
        for owner, s in series.items()
    }
    lengths = {
        owner: _at_length(own.classes, own.counts, year=stock.years, sample_size=own.sample_size)
        for owner, s in series.items()
        if (own := s.lengths)
    }
    return {
        name: _stacked(column, totals),
        f"{name}_at_length": _stacked(column, lengths),
        f"{name}_age_at_length": _stacked(
            column,
            {owner: _aged(stock, s.lengths) for owner, s in series.items() if s.lengths and s.lengths.aged is not None},
        ),
        f"{name}_at_age": _stacked(column, {owner: _at_age(stock, s.at_age) for owner, s in series.items()}),
        f"{name}_weight": _stacked(column, {owner: _at_age(stock, s.weight) for owner, s in series.items()}),
    }


def _selectivity(stock: Stock) -> pd.DataFrame:
    in_use = {name for fleet in stock.fleets for name in fleet.blocks} | {s.block for s in stock.surveys}
    tables = {
        name: pd.DataFrame(
            {
                "form": block.form,
                "parameter": parameter_names(block.form, stock.ages),
                "value": block.value + true_age_shift(block.form, stock.ages),
                "phase": block.phase.astype(int),
                "lambda": block.penalty_weight,
                "cv": block.penalty_cv,
            }
        )
        for name, block in stock.blocks.items()
        if name in in_use and block.is_valid(len(stock.ages))
    }
    return _stacked("block", tables)
