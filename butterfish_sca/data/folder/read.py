"""Reading a folder of tidy tables, or one workbook with a sheet for each, into a Stock."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from butterfish_sca.data import rules
from butterfish_sca.data.asap3.settings_table import read_asap3_settings
from butterfish_sca.data.files import Files, normal_path
from butterfish_sca.data.folder.opened import Folder
from butterfish_sca.data.folder.schemas import BEFORE_SPAWNING, FORMAT_VERSION, owner_column
from butterfish_sca.data.folder.selectivity import read_blocks
from butterfish_sca.data.lengths import read_length_keys
from butterfish_sca.data.limits import MAX_SOURCES
from butterfish_sca.data.stock import Fleet, Stock, Survey, default_block
from butterfish_sca.data.tables.cell_types import LISTED_NAME
from butterfish_sca.data.tables.names import name_key
from butterfish_sca.data.tables.table import Table
from butterfish_sca.errors import bad_input


def read_folder(files: Files, path: str, as_version_1: bool = False) -> Stock:
    """The stock in a folder or a workbook. `as_version_1` reads ASAP3's settings as fits of model version 1 did."""
    with files.gathering() as attempt:
        folder = Folder(files, path)
        stock = attempt(_stock, folder, path, as_version_1)
        if stock is None:  # the tables that reading didn't reach may have faults too
            _look_over(folder, attempt)
    return stock  # type: ignore[no-any-return]


def _look_over(folder: Folder, attempt: Callable[..., Any]) -> None:
    """Read each table by itself, to find its faults. `attempt` keeps a fault, and gives None."""
    settings = attempt(folder.table, "stock")
    is_share = settings is not None and attempt(settings.setting, "maturity_is_fecundity", 0.0) == 0
    for name in ("natural_mortality", "maturity", "spawning_weight", "stock_weight"):
        if name in folder:
            attempt(folder.biology, name, rules.PROPORTION if name == "maturity" and is_share else None)

    fleet_listing = "fleets" if "fleets" in folder else "catch"
    for name, listing in (("catch", fleet_listing), ("discards", fleet_listing), ("index", "surveys")):
        table = attempt(folder.table, listing) if name in folder and listing in folder else None
        if table is None:
            continue
        owners = list(dict.fromkeys(table.read_as(owner_column(name), LISTED_NAME.optional)))
        totals = attempt(folder.totals, name, owners)
        attempt(folder.at_age, f"{name}_at_age", owners, np.nan, False)
        took_none = np.ones((len(owners), len(folder.years)), bool) if totals is None else totals[0] == 0
        attempt(folder.weights, f"{name}_weight", owners, took_none, np.zeros(1))


def _stock(folder: Folder, path: str, as_version_1: bool) -> Stock:
    """The stock that the folder's tables describe."""
    settings = folder.table("stock")
    _check_settings(settings)
    youngest = folder.ages[0]
    oldest = folder.ages[-1]
    first_f_age = int(settings.setting("f_first_age", rule=rules.whole(youngest, oldest)))
    last_f_age = int(settings.setting("f_last_age", rule=rules.whole(first_f_age, oldest)))
    is_fecundity = bool(settings.setting("maturity_is_fecundity", 0.0))
    spawning_weight = folder.biology("spawning_weight")
    stock_weight = folder.biology("stock_weight") if "stock_weight" in folder else spawning_weight

    fleet_names, survey_names = _names_of_sources(folder)
    fleets = _fleets(folder, fleet_names)
    surveys = _surveys(folder, survey_names, fleet_names, stock_weight)
    blocks_in_use: list[str] = []
    for fleet in fleets:
        blocks_in_use += fleet.blocks
    blocks_in_use += [survey.block for survey in surveys]
    block_names = list(dict.fromkeys(blocks_in_use))
    blocks = {name: default_block("logistic", len(folder.ages)) for name in block_names}
    if "selectivity" in folder:
        blocks |= read_blocks(folder.table("selectivity"), block_names, folder.ages)

    has_both_shares = all(name in folder for name in BEFORE_SPAWNING)
    stock = Stock(
        name=settings.setting("name", PurePosixPath(normal_path(path)).stem or "stock"),
        first_year=int(folder.years[0]),
        first_age=youngest,
        natural_mortality=folder.biology("natural_mortality"),
        maturity=folder.biology("maturity", None if is_fecundity else rules.PROPORTION),
        spawning_weight=spawning_weight,
        stock_weight=stock_weight,
        spawning_time=settings.setting("spawning_time", 0.0 if has_both_shares else None),
        f_ages=(first_f_age - youngest, last_f_age - youngest),
        fleets=fleets,
        surveys=surveys,
        blocks=blocks,
        f_weighting=settings.setting("f_weighting", "none"),
        maturity_is_fecundity=is_fecundity,
        missing_ages_are_zero=settings.setting("missing_ages", "zero") == "zero",
    )
    stock = _with_optional_tables(folder, stock, as_version_1)
    _note_unread(folder, path)
    return stock


def _check_settings(settings: Table) -> None:
    """Refuse a repeated setting, and a folder of a newer format than this release knows."""
    names = settings["setting"].tolist()
    settings.refuse_repeats("setting", names)
    if settings.setting("format_version", 1) > FORMAT_VERSION:
        raise settings.fault(
            names.index("format_version"), "value", "a newer release wrote this folder. Please upgrade"
        )


def _with_optional_tables(folder: Folder, stock: Stock, as_version_1: bool) -> Stock:
    """The stock with any shares of F and M before spawning, length keys and ASAP3 settings that the folder has."""
    if any(name in folder for name in BEFORE_SPAWNING):
        usual = np.full(stock.maturity.shape, stock.spawning_time)
        f_share, m_share = (folder.biology(name) if name in folder else usual for name in BEFORE_SPAWNING)
        stock = stock.spawning_after(f_share, m_share)
    if "length_at_age" in folder:
        length_keys = read_length_keys(folder.table("length_at_age"), folder.ages, stock.source_names)
        stock = replace(stock, length_keys=length_keys)
    if "asap3" in folder:
        stock = replace(stock, asap3=read_asap3_settings(folder.table("asap3"), stock, as_version_1))
    return stock


def _note_unread(folder: Folder, path: str) -> None:
    unread = [
        sheet or PurePosixPath(file).name for name, (file, sheet) in folder.places.items() if name not in folder.opened
    ]
    if unread:
        folder.files.note(
            f"{normal_path(path)}: these are not tables of the data format, and were not read: {', '.join(unread)}."
        )


def _names_of_sources(folder: Folder) -> tuple[list[str], list[str]]:
    """The names of the fleets, and those of the surveys. No name may be in both."""
    fleet_names = _listed(folder.table("fleets"), "fleet") if "fleets" in folder else _fleets_in(folder.table("catch"))
    survey_names = _listed(folder.table("surveys"), "survey")
    if len(fleet_names) + len(survey_names) > MAX_SOURCES:
        raise bad_input(folder.label, "", f"over the limit of {MAX_SOURCES} fleets and surveys")
    for row, name in enumerate(survey_names):
        if name in fleet_names:
            raise folder.table("surveys").fault(row, "survey", f"a fleet is named '{name}' too")
    return fleet_names, survey_names


def _listed(table: Table, column: str) -> list[str]:
    names: list[str] = table[column].tolist()
    table.refuse_repeats(column, names)
    return names


def _fleets_in(catch: Table) -> list[str]:
    """The fleets that the catch names. Spellings that differ in case or spaces are one, unless they share a year."""
    as_typed = catch.read_as("fleet", LISTED_NAME)
    fleet_years = set(zip(map(name_key, as_typed), catch["year"], strict=True))
    return list(dict.fromkeys(catch["fleet"] if len(fleet_years) == len(catch) else as_typed))


def _fleets(folder: Folder, names: list[str]) -> tuple[Fleet, ...]:
    """The fleets of these names, from the tables of catch, discards and release."""
    weight_table = folder.table("catch_weight")
    weighed = set(weight_table.matching("fleet", names, refusal=None))
    for name in names:
        if name not in weighed:
            raise bad_input(weight_table.label, "column 'fleet'", f"no weights for '{name}'")
    folder.table("catch")  # it is required
    catches = folder.series("catch", names, np.array(np.nan))
    discards = folder.series("discards", names, np.array([catch.weight for catch in catches]))
    release = folder.at_age("release", names, 0.0, whole=True)
    age_ranges = [(0, len(folder.ages) - 1)] * len(names)
    release_mortality = np.zeros(len(names))
    if "fleets" in folder:
        age_ranges = folder.age_ranges(folder.table("fleets"))
        release_mortality = np.nan_to_num(folder.table("fleets")["release_mortality"])
    blocks = _blocks_by_year(folder, names)
    return tuple(
        Fleet(
            name,
            catch=catches[position],
            age_range=age_ranges[position],
            blocks=blocks[position],
            discards=discards[position],
            release=release[position],
            release_mortality=float(release_mortality[position]),
        )
        for position, name in enumerate(names)
    )


def _blocks_by_year(folder: Folder, fleet_names: list[str]) -> list[tuple[str, ...]]:
    """Each fleet's selectivity block in each year. A block lasts until the next one is named."""
    named = np.full((len(fleet_names), len(folder.years)), "", object)
    named[folder.cells_of_rows("catch", fleet_names)] = folder.table("catch")["block"]
    all_blocks = []
    for fleet, names in zip(fleet_names, named, strict=True):
        given = [name for name in names if name]
        current = given[0] if given else fleet
        blocks = []
        for name in names:
            if name:
                current = name
            blocks.append(current)
        all_blocks.append(tuple(blocks))
    return all_blocks


def _surveys(folder: Folder, names: list[str], fleet_names: list[str], weight: np.ndarray) -> tuple[Survey, ...]:
    """The surveys of these names. `weight` [years, ages] serves those that have no weights of their own."""
    table = folder.table("surveys")
    folder.table("index")  # it is required
    lenders = table.matching("selectivity_of_fleet", fleet_names, refusal="is not a fleet")
    indices = folder.series("index", names, weight)
    age_ranges = folder.age_ranges(table)
    return tuple(
        Survey(
            name,
            index=indices[row],
            age_range=age_ranges[row],
            month=float(table["month"][row]),
            block=name,
            selectivity_of_fleet=lenders[row] or None,
            total_in_weight=table["units"][row] == "weight",
            composition_in_weight=table["composition_units"][row] == "weight",
            use=bool(table["use"][row]),
            use_composition=bool(table["use_composition"][row]),
        )
        for row, name in enumerate(names)
    )
