"""A folder of tables, or a workbook with a sheet for each, with its values laid out by owner, year and age.

An owner is a fleet or a survey. NaN is a value that has no row.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from butterfish_sca.data import rules
from butterfish_sca.data.files import Files
from butterfish_sca.data.folder.aged_at_length import aged_fish, classes_of_rows
from butterfish_sca.data.folder.schemas import TABLES, owner_column
from butterfish_sca.data.lengths import Lengths
from butterfish_sca.data.limits import MAX_YEARS
from butterfish_sca.data.memory import is_table_file
from butterfish_sca.data.stock import Series, empty_series, nearest_rows
from butterfish_sca.data.tables.names import column_key
from butterfish_sca.data.tables.read import read_table
from butterfish_sca.data.tables.table import Table
from butterfish_sca.data.tables.workbook import open_workbook
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input, raise_all


class Folder:
    """It reads each table when that is first asked for. `"catch" in folder` says whether it has a table."""

    def __init__(self, files: Files, path: str) -> None:
        self.files = files
        self.label = files.label(path)
        self.places = _places(files, path)  # by table: its file and sheet
        self.opened: dict[str, Table] = {}

        # The table of natural mortality sets the stock's ages and years.
        mortality = self.table("natural_mortality")
        self.ages = mortality.ages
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
        """The table of this name. It is a fault if the folder has none."""
        if name not in self.places:
            raise bad_input(self.label, "", f"the table {name}.csv is missing")
        if name not in self.opened:
            file, sheet = self.places[name]
            table = read_table(self.files, file, TABLES[name], sheet)
            self.opened[name] = table
            if table.mark is None:  # such as 1,278 throughout: the tables saved with it can settle that
                table.mark = self._shared_decimal_mark(table.dialect)
        return self.opened[name]

    def _shared_decimal_mark(self, dialect: str) -> str | None:
        """The decimal mark that the tables of this dialect show, or None if they show none or both."""
        tables = [self.table(name) for name in self.places if name in TABLES]
        marks = {table.mark for table in tables if table.dialect == dialect} - {None}
        return marks.pop() if len(marks) == 1 else None

    def cells_of_rows(
        self, name: str, owners: Sequence[str] | None, once_a_year: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the position of its owner and that of its year. Without `owners`, there is one."""
        table = self.table(name)
        names = np.full(len(table), "") if owners is None else table.matching(owner_column(name), owners)
        years = table.years(names) if once_a_year else table["year"]
        first, last = self.years[[0, -1]].tolist()
        raise_all(
            table.fault(int(row), "year", f"{years[row]} is outside the years of natural_mortality, {first} to {last}")
            for row in np.flatnonzero((years < first) | (years > last))
        )
        for owner, year, line in zip(names.tolist(), years.tolist(), table.lines, strict=True):
            self.files.places[name, owner, year] = table.label, line
        position_of_owner = {owner: position for position, owner in enumerate(owners or [""])}
        return np.array([position_of_owner[owner] for owner in names]), years - first

    def spread(
        self, name: str, values: np.ndarray, owners: Sequence[str] | None = None, whole: bool = False
    ) -> np.ndarray:
        """The `values` of a table's rows as [owners, years, ...]. If `whole`, an owner must have all years or none."""
        names = [""] if owners is None else owners
        grid = np.full((len(names), len(self.years), *values.shape[1:]), np.nan)
        grid[self.cells_of_rows(name, owners)] = values
        for owner, by_year in zip(names, grid, strict=True):
            gaps = np.isnan(by_year.reshape(len(by_year), -1)).all(1)
            if whole and gaps.any() and not gaps.all():
                lacking = f"{owner} {spans(self.years[gaps])}".strip()
                raise bad_input(self.table(name).label, "column 'year'", f"no row for {lacking}")
        return grid

    def biology(self, name: str, rule: rules.ValueRule | None = None) -> np.ndarray:
        """A table of the stock's biology as [years, ages]. `rule` narrows the table's type."""
        return self.spread(name, self.table(name).at_age(self.ages, rule), whole=True)[0]

    def at_age(self, name: str, owners: Sequence[str], default: np.ndarray | float, whole: bool) -> np.ndarray:
        """An optional table as [owners, years, ages], with `default` for what it leaves out."""
        grid = np.full((len(owners), len(self.years), len(self.ages)), np.nan)
        if name in self:
            grid = self.spread(name, self.table(name).at_age(self.ages), owners, whole)
        return np.where(np.isnan(grid), default, grid)

    def series(self, name: str, owners: Sequence[str], default_weight: np.ndarray) -> list[Series]:
        """Each owner's catch, discards or index."""
        if name not in self:
            weights = self.at_age(f"{name}_weight", owners, default_weight, whole=True)
            return [empty_series(weight) for weight in weights]
        total, cv, sample_size = self.totals(name, owners)
        at_age = self.at_age(f"{name}_at_age", owners, np.nan, whole=False)
        took_none = (total == 0) & ~(at_age > 0).any(-1)
        weight = self.weights(f"{name}_weight", owners, took_none, default_weight)
        lengths = self.lengths(f"{name}_at_length", owners, sample_size)
        if f"{name}_age_at_length" in self:
            lengths = self.with_aged_fish(name, owners, lengths)
        return [Series(*parts) for parts in zip(total, cv, at_age, sample_size, weight, lengths, strict=True)]

    def totals(self, name: str, owners: Sequence[str]) -> np.ndarray:
        """The totals, their CVs and the sample sizes of a catch, discards or index: [3, owners, years]."""
        table = self.table(name)
        values = np.column_stack([table[name], table["cv"], table["sample_size"]])
        return self.spread(name, values, owners).transpose(2, 0, 1)

    def lengths(self, name: str, owners: Sequence[str], usual_size: np.ndarray) -> list[Lengths | None]:
        """Each owner's length samples, or None if it has none.

        A sample without a size of its own takes `usual_size`, [owners, years], which stands beside its total.
        """
        if name not in self:
            return [None] * len(owners)
        table = self.table(name)
        classes, values = table.at_length()
        all_counts = self.spread(name, values, owners)
        given_size = self.spread(name, table["sample_size"], owners)
        all_sizes = np.where(np.isnan(given_size), usual_size, given_size)
        return [
            Lengths(classes, counts, sizes) if (counts > 0).any() else None
            for counts, sizes in zip(all_counts, all_sizes, strict=True)
        ]

    def with_aged_fish(self, name: str, owners: Sequence[str], lengths: list[Lengths | None]) -> list[Lengths | None]:
        """Each owner's `lengths` of the series `name`, with its ages at length."""
        table = self.table(f"{name}_age_at_length")
        owner_of_row, year_of_row = self.cells_of_rows(f"{name}_age_at_length", owners, once_a_year=False)
        table.refuse_repeats("length", zip(owner_of_row, year_of_row, table["length"], strict=True))
        counts = aged_fish(table, self.ages)
        lengths = list(lengths)
        for owner in np.unique(owner_of_row):
            rows = np.flatnonzero(owner_of_row == owner)
            measured = lengths[owner]
            classes = classes_of_rows(table.select(rows), measured, f"{name}_at_length")
            assert measured is not None
            aged = np.zeros((len(self.years), len(measured.classes), len(self.ages)))
            np.add.at(aged, (year_of_row[rows], classes), counts[rows])
            lengths[owner] = replace(measured, aged=aged)
        return lengths

    def weights(self, name: str, owners: Sequence[str], took_none: np.ndarray, default: np.ndarray) -> np.ndarray:
        """The weights [owners, years, ages]. They may be absent where an owner `took_none` [owners, years]."""
        if name not in self:
            return self.at_age(name, owners, default, whole=True)
        table = self.table(name)
        values = table.at_age(self.ages)
        is_needed = ~took_none[self.cells_of_rows(name, owners)]
        gaps = np.argwhere(np.isnan(values) & is_needed[:, None])
        if len(gaps):
            row, age = gaps[0]
            raise table.fault(row, table.across[self.ages[age]], "the value is missing, and this field needs one")

        grid = self.spread(name, values, owners)
        for owner, weights, is_excused in zip(owners, grid, took_none, strict=True):
            is_absent = np.isnan(weights).any(1)
            if is_absent.all() and not np.isnan(default).any():
                continue
            lacking = is_absent if is_absent.all() else is_absent & ~is_excused
            if lacking.any():
                cause = f"no row for {owner} {spans(self.years[lacking])}. Only a year with a total of 0 needs none"
                raise bad_input(table.label, "column 'year'", cause)
            weights[:] = nearest_rows(weights, ~is_absent)
        return np.where(np.isnan(grid), default, grid)

    def age_ranges(self, table: Table) -> list[tuple[int, int]]:
        """For each row, the positions of its first and last age."""
        youngest = self.ages[0]
        oldest = self.ages[-1]
        rule = rules.whole(youngest, oldest).optional
        first = np.nan_to_num(table.within("first_age", rule), nan=youngest).astype(int) - youngest
        last = np.nan_to_num(table.within("last_age", rule), nan=oldest).astype(int) - youngest
        table.refuse_any(last < first, "last_age", "it is below first_age")
        return list(zip(first.tolist(), last.tolist(), strict=True))


def _places(files: Files, path: str) -> dict[str, tuple[str, str | None]]:
    """Each table's file, and its sheet if the whole is one workbook."""
    names = files.listing(path)
    entries: list[tuple[str, str, str | None]]
    if names is None:
        entries = [(sheet, path, sheet) for sheet in open_workbook(files, path).sheet_names]
    else:
        entries = [(PurePosixPath(name).stem, f"{path}/{name}", None) for name in names if is_table_file(name)]
    places: dict[str, tuple[str, str | None]] = {}
    for name, file, sheet in entries:
        key = column_key(name)
        if key in places and key in TABLES:
            raise bad_input(files.label(path), "", f"both {places[key][0]} and {file} hold the table '{key}'")
        places[key] = file, sheet
    return places
