"""Reading a folder of tidy tables, or one workbook with a sheet for each, into a Stock."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from butterfish_sca.data import rules
from butterfish_sca.data.asap3.layout import SETTINGS
from butterfish_sca.data.asap3.table import read_asap3_settings
from butterfish_sca.data.files import Files, normal_path
from butterfish_sca.data.folder.selectivity import read_blocks
from butterfish_sca.data.lengths import Lengths, at_length, read_length_keys
from butterfish_sca.data.limits import MAX_SOURCES, MAX_YEARS
from butterfish_sca.data.memory import is_table_file
from butterfish_sca.data.stock import (
    F_WEIGHTINGS,
    Fleet,
    Series,
    Stock,
    Survey,
    default_block,
    empty_series,
    nearest_rows,
)
from butterfish_sca.data.table import Table, column_key, read_table, read_workbook
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input, raise_all, suggest

FORMAT_VERSION = 2  # which added lengths, missing_ages, and the shares of F and M before spawning
BEFORE_SPAWNING = ("f_before_spawning", "m_before_spawning")
STOCK_SETTINGS = (
    "format_version", "name", "spawning_time", "f_first_age", "f_last_age", "f_weighting", "maturity_is_fecundity",
    "missing_ages",
)  # fmt: skip
UNITS = ("numbers", "weight")
# The columns by which each table's header is known.
TABLES = {
    "stock": ["setting", "value"],
    **{
        name: ["year"]
        for name in ("natural_mortality", "maturity", "spawning_weight", "stock_weight", *BEFORE_SPAWNING)
    },
    "fleets": ["fleet"],
    "catch": ["fleet", "year", "catch"],
    "discards": ["fleet", "year", "discards"],
    **{n: ["fleet", "year"] for n in ("catch_at_age", "catch_weight", "discards_at_age", "discards_weight", "release")},
    "surveys": ["survey", "month"],
    "index": ["survey", "year", "index"],
    **{name: ["survey", "year"] for name in ("index_at_age", "index_weight", "index_at_length")},
    **{name: ["fleet", "year"] for name in ("catch_at_length", "discards_at_length")},
    "length_at_age": ["age"],
    "selectivity": ["block", "form", "parameter", "value"],
    "asap3": ["setting", "value"],
}


class _Folder:
    def __init__(self, files: Files, path: str) -> None:
        self.files, self.label = files, files.label(path)
        self.places: dict[str, tuple[str, str | None]] = {}
        self.opened: dict[str, Table] = {}
        names = files.listing(path)
        if names is None:
            entries = [(sheet, path, sheet) for sheet in read_workbook(files, path)]
        else:
            entries = [(PurePosixPath(name).stem, f"{path}/{name}", "") for name in names if is_table_file(name)]
        for name, file, sheet in entries:
            key = column_key(name)
            if key in self.places and key in TABLES:
                raise bad_input(self.label, "", f"both {self.places[key][0]} and {file} hold the table '{key}'")
            self.places[key] = (file, sheet or None)
        mortality = self.table("natural_mortality")
        self.ages = list(mortality.ages())
        years = mortality.years()
        if years.max() - years.min() >= MAX_YEARS:
            cause = f"{years.min()} to {years.max()} is over the limit of {MAX_YEARS} years"
            raise mortality.fault(int(years.argmax()), "year", cause)
        self.years = np.arange(years.min(), years.max() + 1)
        if len(self.years) < 2 or len(self.ages) < 2:
            raise bad_input(mortality.label, "", "a stock needs at least two years and two ages")

    def __contains__(self, name: str) -> bool:
        return name in self.places

    def table(self, name: str) -> Table:
        if name not in self.places:
            raise bad_input(self.label, "", f"the table {name}.csv is missing")
        if name not in self.opened:
            file, sheet = self.places[name]
            table = self.opened[name] = read_table(self.files, file, TABLES[name], sheet)
            if table.mark is None:  # such as 1,278 throughout: the tables saved with it can settle that
                others = (self.table(other) for other in self.places if other in TABLES)
                marks = {other.mark for other in others if other.dialect == table.dialect} - {None}
                table.mark = marks.pop() if len(marks) == 1 else None
        return self.opened[name]

    def spread(
        self, name: str, values: np.ndarray, owners: Sequence[str] | None = None, whole: bool = False
    ) -> np.ndarray:
        """A table's values as [owners, years, ...], NaN without a row. If `whole`, each has all years or none."""
        table = self.table(name)
        column = TABLES[name][0]
        names = table.names(column) if owners is not None else [""] * len(table)
        known = list(owners) if owners is not None else [""]
        grid = np.full((len(known), len(self.years), *values.shape[1:]), np.nan)
        faults, (first, last) = [], self.years[[0, -1]].tolist()
        for row, (owner, year) in enumerate(zip(names, table.years(names).tolist(), strict=True)):
            if owner not in known:
                faults.append(table.fault(row, column, f"'{owner}' is not known. {suggest(owner, known)}"))
            elif not first <= year <= last:
                cause = f"{year} is outside the years of natural_mortality, {first} to {last}"
                faults.append(table.fault(row, "year", cause))
            else:
                grid[known.index(owner), year - first] = values[row]
                self.files.places[name, owner, year] = table.label, table.lines[row]
        raise_all(faults)
        for owner, rows in zip(known, grid, strict=True):
            gaps = np.isnan(rows.reshape(len(rows), -1)).all(1)
            if whole and gaps.any() and not gaps.all():
                raise bad_input(
                    table.label, "column 'year'", f"no row for {owner} {spans(self.years[gaps])}".replace("  ", " ")
                )
        return grid

    def biology(self, name: str, rule: rules.Rule) -> np.ndarray:
        return self.spread(name, self.table(name).at_age(self.ages, rule), whole=True)[0]

    def at_age(self, name: str, owners: Sequence[str], rule: rules.Rule, default: np.ndarray | float) -> np.ndarray:
        """[owners, years, ages], with `default` for what the table, which is optional, leaves out."""
        grid = np.full((len(owners), len(self.years), len(self.ages)), np.nan)
        if name in self:
            grid = self.spread(name, self.table(name).at_age(self.ages, rule), owners, not rule.may_be_missing)
        return np.where(np.isnan(grid), default, grid)

    def series(self, name: str, owners: Sequence[str], default_weight: np.ndarray) -> list[Series]:
        if name not in self:
            return [empty_series(w) for w in self.at_age(f"{name}_weight", owners, rules.NOT_NEGATIVE, default_weight)]
        total, cv, size = self.totals(name, owners)
        at_age = self.at_age(f"{name}_at_age", owners, rules.NOT_NEGATIVE.optional, np.nan)
        weight = self.weights(f"{name}_weight", owners, (total == 0) & ~(at_age > 0).any(-1), default_weight)
        lengths = self.lengths(f"{name}_at_length", owners, size)
        return [Series(*parts) for parts in zip(total, cv, at_age, size, weight, lengths, strict=True)]

    def totals(self, name: str, owners: Sequence[str]) -> np.ndarray:
        """[total, CV and sample size; owners; years]"""
        columns = [self.table(name).numbers(key, rules.NOT_NEGATIVE.optional) for key in (name, "cv", "sample_size")]
        return self.spread(name, np.column_stack(columns), owners).transpose(2, 0, 1)

    def lengths(self, name: str, owners: Sequence[str], size: np.ndarray) -> list[Lengths | None]:
        """A sample without a size of its own takes the one beside its total."""
        if name not in self:
            return [None] * len(owners)
        table, rule = self.table(name), rules.NOT_NEGATIVE.optional
        classes, values = at_length(table, rule)
        counts, own = (self.spread(name, each, owners) for each in (values, table.numbers("sample_size", rule)))
        sizes = np.where(np.isnan(own), size, own)
        return [Lengths(classes, *each) if (each[0] > 0).any() else None for each in zip(counts, sizes, strict=True)]

    def weights(self, name: str, owners: Sequence[str], took_none: np.ndarray, default: np.ndarray) -> np.ndarray:
        """[owners, years, ages]. They may be absent in the years when an owner `took_none`."""
        if name not in self:
            return self.at_age(name, owners, rules.NOT_NEGATIVE, default)
        table = self.table(name)
        values = table.at_age(self.ages, rules.NOT_NEGATIVE.optional)
        grid = self.spread(name, values, owners)
        for row, (owner, year) in enumerate(
            zip(table.names(TABLES[name][0]), table.numbers("year", rules.YEAR), strict=True)
        ):
            if (gaps := np.isnan(values[row])).any() and not took_none[owners.index(owner), int(year) - self.years[0]]:
                column = table.ages()[self.ages[int(gaps.argmax())]]
                raise table.fault(row, column, "the value is missing, and this field needs one")
        for owner, own, excused in zip(owners, grid, took_none, strict=True):
            absent = np.isnan(own).any(1)
            if absent.all() and not np.isnan(default).any():
                continue
            if (lacking := absent if absent.all() else absent & ~excused).any():
                cause = f"no row for {owner} {spans(self.years[lacking])}. Only a year with a total of 0 needs none"
                raise bad_input(table.label, "column 'year'", cause)
            own[:] = nearest_rows(own, ~absent)
        return np.where(np.isnan(grid), default, grid)

    def age_ranges(self, table: Table) -> list[tuple[int, int]]:
        rule = rules.whole(self.ages[0], self.ages[-1]).optional
        first = np.nan_to_num(table.numbers("first_age", rule), nan=self.ages[0]).astype(int) - self.ages[0]
        last = np.nan_to_num(table.numbers("last_age", rule), nan=self.ages[-1]).astype(int) - self.ages[0]
        table.refuse_any(last < first, "last_age", "it is below first_age")
        return list(zip(first.tolist(), last.tolist(), strict=True))

    def owners(self, table: Table, column: str) -> list[str]:
        names = table.names(column)
        table.refuse_repeats(column, names)
        return names


def read_folder(files: Files, path: str, as_at_first: bool = False) -> Stock:
    with files.gathering() as attempt:
        folder = _Folder(files, path)
        stock = attempt(_stock, folder, path, as_at_first)
        if stock is None:  # the tables that reading didn't reach may have faults too
            _look_over(folder, attempt)
    return stock  # type: ignore[no-any-return]


def _look_over(folder: _Folder, attempt: Callable[..., Any]) -> None:
    """Each table by itself."""
    biology = {"natural_mortality": rules.MORTALITY} | dict.fromkeys(
        ("maturity", "spawning_weight", "stock_weight"), rules.NOT_NEGATIVE
    )
    settings = attempt(folder.table, "stock")
    given = (
        dict(zip(map(column_key, settings.cells("setting")), settings.cells("value"), strict=True)) if settings else {}
    )
    if settings and given.get("maturity_is_fecundity", "no").lower() in ("no", "false", "0"):
        biology["maturity"] = rules.PROPORTION
    for name in filter(folder.__contains__, biology):
        attempt(folder.biology, name, biology[name])
    for name, listing in (("catch", "fleets"), ("discards", "fleets"), ("index", "surveys")):
        listing = listing if listing in folder else "catch"
        if name not in folder or listing not in folder or not (table := attempt(folder.table, listing)):
            continue
        owners = list(dict.fromkeys(table.names(TABLES[name][0], required=False)))
        totals = attempt(folder.totals, name, owners)
        attempt(folder.at_age, f"{name}_at_age", owners, rules.NOT_NEGATIVE.optional, np.nan)
        took_none = np.ones((len(owners), len(folder.years)), bool) if totals is None else totals[0] == 0
        attempt(folder.weights, f"{name}_weight", owners, took_none, np.zeros(1))


def _stock(folder: _Folder, path: str, as_at_first: bool) -> Stock:
    files = folder.files
    settings = folder.table("stock")
    keys = settings.words("setting", STOCK_SETTINGS)
    settings.refuse_repeats("setting", keys)
    row = {key: replace(settings, rows=[settings.rows[at]], lines=[settings.lines[at]]) for at, key in enumerate(keys)}

    def number(key: str, rule: rules.Rule) -> float:
        if key not in row:
            raise bad_input(settings.label, "", f"the setting '{key}' is missing")
        return float(row[key].numbers("value", rule)[0])

    if "format_version" in row and number("format_version", rules.whole(1, 1e6)) > FORMAT_VERSION:
        raise row["format_version"].fault(0, "value", "a newer release wrote this folder. Please upgrade")
    first_f_age = int(number("f_first_age", rules.whole(folder.ages[0], folder.ages[-1])))
    last_f_age = int(number("f_last_age", rules.whole(first_f_age, folder.ages[-1])))
    is_fecundity = "maturity_is_fecundity" in row and row["maturity_is_fecundity"].switches("value", False)[0]
    spawning_weight = folder.biology("spawning_weight", rules.NOT_NEGATIVE)
    stock_weight = folder.biology("stock_weight", rules.NOT_NEGATIVE) if "stock_weight" in folder else spawning_weight
    fleet_names = (
        folder.owners(folder.table("fleets"), "fleet")
        if "fleets" in folder
        else list(dict.fromkeys(folder.table("catch").names("fleet")))
    )
    survey_names = folder.owners(folder.table("surveys"), "survey")
    if len(fleet_names) + len(survey_names) > MAX_SOURCES:
        raise bad_input(folder.label, "", f"over the limit of {MAX_SOURCES} fleets and surveys")
    if shared := set(fleet_names) & set(survey_names):
        name = min(shared)
        raise folder.table("surveys").fault(survey_names.index(name), "survey", f"a fleet is named '{name}' too")
    fleets = _fleets(folder, fleet_names)
    surveys = _surveys(folder, survey_names, fleet_names, stock_weight)
    block_names = list(dict.fromkeys([*(b for f in fleets for b in f.blocks), *(s.block for s in surveys)]))
    blocks = {name: default_block("logistic", len(folder.ages)) for name in block_names}
    if "selectivity" in folder:
        blocks |= read_blocks(folder.table("selectivity"), block_names, folder.ages)
    has_shares = all(name in folder for name in BEFORE_SPAWNING)
    stock = Stock(
        name=row["name"].names("value")[0] if "name" in row else PurePosixPath(normal_path(path)).stem or "stock",
        first_year=int(folder.years[0]),
        first_age=folder.ages[0],
        natural_mortality=folder.biology("natural_mortality", rules.MORTALITY),
        maturity=folder.biology("maturity", rules.NOT_NEGATIVE if is_fecundity else rules.PROPORTION),
        spawning_weight=spawning_weight,
        stock_weight=stock_weight,
        spawning_time=number("spawning_time", rules.PROPORTION) if "spawning_time" in row or not has_shares else 0.0,
        f_ages=(first_f_age - folder.ages[0], last_f_age - folder.ages[0]),
        fleets=fleets,
        surveys=surveys,
        blocks=blocks,
        f_weighting=row["f_weighting"].words("value", F_WEIGHTINGS)[0] if "f_weighting" in row else "none",
        maturity_is_fecundity=is_fecundity,
    )
    if "missing_ages" in row:
        stock = replace(
            stock, missing_ages_are_zero=row["missing_ages"].words("value", ("zero", "unobserved")) == ["zero"]
        )
    if any(name in folder for name in BEFORE_SPAWNING):
        usual = np.full(stock.maturity.shape, stock.spawning_time)
        stock = stock.spawning_after(
            *(folder.biology(n, rules.PROPORTION) if n in folder else usual for n in BEFORE_SPAWNING)
        )
    if "length_at_age" in folder:
        stock = replace(stock, length_keys=read_length_keys(files, folder.table("length_at_age"), folder.ages))
    if "asap3" in folder:
        stock = replace(
            stock, asap3=read_asap3_settings(folder.table("asap3"), stock, SETTINGS, files.note, as_at_first)
        )
    for table in folder.opened.values():
        table.note_unused(files)
    if unread := [
        sheet or PurePosixPath(file).name for key, (file, sheet) in folder.places.items() if key not in folder.opened
    ]:
        files.note(
            f"{normal_path(path)}: these are not tables of the data format, and were not read: {', '.join(unread)}."
        )
    return stock


def _fleets(folder: _Folder, names: list[str]) -> tuple[Fleet, ...]:
    table = folder.table("catch")
    weight = folder.table("catch_weight")
    if unweighed := [name for name in names if name not in weight.names("fleet")]:
        raise bad_input(weight.label, "column 'fleet'", f"no weights for '{unweighed[0]}'")
    catches = folder.series("catch", names, np.array(np.nan))
    discards = folder.series("discards", names, np.array([c.weight for c in catches]))
    release = folder.at_age("release", names, rules.PROPORTION, 0.0)
    ranges, mortality = [(0, len(folder.ages) - 1)] * len(names), np.zeros(len(names))
    if "fleets" in folder:
        ranges = folder.age_ranges(folder.table("fleets"))
        mortality = np.nan_to_num(folder.table("fleets").numbers("release_mortality", rules.PROPORTION.optional))
    given = dict(
        zip(
            zip(table.names("fleet"), table.years(table.names("fleet")), strict=True),
            table.names("block", False),
            strict=True,
        )
    )
    fleets = []
    for at, name in enumerate(names):
        # A block lasts until the next one is named.
        named = [given.get((name, year), "") for year in folder.years]
        blocks = [next(filter(None, named), name)]
        for block in named[1:]:
            blocks.append(block or blocks[-1])
        fleets.append(
            Fleet(name, catches[at], ranges[at], tuple(blocks), discards[at], release[at], float(mortality[at]))
        )
    return tuple(fleets)


def _surveys(folder: _Folder, names: list[str], fleet_names: list[str], weight: np.ndarray) -> tuple[Survey, ...]:
    table = folder.table("surveys")
    folder.table("index")
    borrows = table.names("selectivity_of_fleet", required=False)
    for row, fleet in enumerate(borrows):
        if fleet and fleet not in fleet_names:
            raise table.fault(row, "selectivity_of_fleet", f"'{fleet}' is not a fleet. {suggest(fleet, fleet_names)}")
    columns = zip(
        names,
        folder.series("index", names, weight),
        folder.age_ranges(table),
        table.numbers("month", rules.MONTH).tolist(),
        names,
        [fleet or None for fleet in borrows],
        [unit == "weight" for unit in table.words("units", UNITS, "numbers")],
        [unit == "weight" for unit in table.words("composition_units", UNITS, "numbers")],
        table.switches("use", True),
        table.switches("use_composition", True),
        strict=True,
    )
    return tuple(Survey(*row) for row in columns)
