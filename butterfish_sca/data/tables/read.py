"""From a file to a Table: its delimiter or sheet, its header, its rows and its decimal mark."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import NamedTuple

from butterfish_sca.data import numerals
from butterfish_sca.data.files import Files
from butterfish_sca.data.limits import MAX_COLUMNS, MAX_ROWS
from butterfish_sca.data.tables import headers
from butterfish_sca.data.tables.cell_types import Name
from butterfish_sca.data.tables.names import column_key
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.data.tables.table import Table, line_list
from butterfish_sca.data.tables.workbook import UNSTORED, Merge, is_workbook, open_workbook
from butterfish_sca.errors import InputError, bad_input

Row = tuple[int, list[str]]  # line number, cells
Renamed = Mapping[str, Sequence[str]]  # for a declared column, the keys of the file's one or several
SHEET = "sheet"  # the dialect of a workbook's tables
TITLE_ROWS = 200  # the most that may stand above a header; a judgement
DELIMITERS = ",;\t|"
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|[A-Z/0]+[!?])", re.IGNORECASE)


class MissingColumnError(InputError):
    """No row of the file is the header that was looked for."""


@dataclass
class _Grid:
    """One way to see a file as rows: by one delimiter, or as one sheet."""

    dialect: str
    rows: Iterator[Row]
    sheet: str = ""
    merges: dict[int, list[Merge]] = field(default_factory=dict)  # by line


def read_table(
    files: Files, path: str, schema: Schema, sheet: str | None = None, renamed: Renamed | None = None
) -> Table:
    """The table that `schema` declares, from a CSV file or a workbook.

    `sheet` picks a workbook's; without it, just one sheet may hold such a table. `renamed` has the file's own names
    for declared columns. Where it gives several for one, their texts are joined.
    """
    label = files.label(path) + (f" (sheet {sheet})" if sheet else "")
    renamed = renamed or {}
    grid, (header_line, header) = _find_header(files, label, _grids(files, path, label, sheet), schema, renamed)
    typed = {position: text for position, text in enumerate(header) if column_key(text)}
    table = Table(files, label, schema, typed, dict(typed), {}, {}, [], [], grid.dialect)
    sources = _declared_positions(table, header_line, renamed)
    table.columns = {column: positions[0] for column, positions in sources.items()}
    _place_the_other_columns(table, set(chain(*sources.values())))
    _read_rows(table, grid, header)
    if not table.rows:
        raise bad_input(label, f"line {header_line}", "the table has a header and no rows")
    for column, positions in sources.items():
        if len(positions) > 1:
            _join_columns(table, column, positions)
    table.mark = _decimal_mark(table)
    return table


def _grids(files: Files, path: str, label: str, sheet: str | None) -> Iterator[_Grid]:
    """A text file by each delimiter that it has, in the order of `DELIMITERS`; or a workbook's one or every sheet."""
    if not is_workbook(files, path):
        text = files.text(path)
        for delimiter in DELIMITERS:
            if delimiter in text or delimiter == ",":
                yield _Grid(delimiter, _split(label, text, delimiter))
        return
    workbook = open_workbook(files, path)
    for name in [sheet] if sheet else workbook.sheet_names:
        parsed = workbook.sheet(name)
        # The releases that saved older fits saw a merged cell only on its first line.
        rows, merges = (parsed.rows, {}) if files.earlier_rules else parsed.filled_down()
        yield _Grid(SHEET, iter(rows.items()), name, merges)


def _split(label: str, text: str, delimiter: str) -> Iterator[Row]:
    """The rows of a text file, split at this delimiter."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if len(cells) > MAX_COLUMNS and any(cells[MAX_COLUMNS:]):
                raise bad_input(label, f"line {reader.line_num}", f"over the limit of {MAX_COLUMNS} columns")
            yield reader.line_num, [cell.strip().strip("\u200b") for cell in cells[:MAX_COLUMNS]] or [""]
    except csv.Error as error:
        raise bad_input(label, f"line {reader.line_num}", f"not a readable table ({error})") from None


# The header


# How sure it is that a row is the header.
_NO_HEADER = 0
_LACKS_AGES = 1  # it has the columns, but no ages or lengths
_COMMENTED = 2  # it may be a comment
_CERTAIN = 3


class _Candidate(NamedTuple):
    """The row of one grid that is most like the header."""

    rank: int
    grid: _Grid  # with only the rows below the header left in it
    header: Row


def _find_header(
    files: Files, label: str, grids: Iterator[_Grid], schema: Schema, renamed: Renamed
) -> tuple[_Grid, Row]:
    """The grid that holds the table, and its header. Of delimiters that do equally well, the first is taken."""
    needed: list[str] = []
    for column in schema.required:
        needed += renamed.get(column, [column])
    rows_seen: list[Row] = []
    candidates = []
    for grid in grids:
        top = list(islice(grid.rows, TITLE_ROWS))
        rows_seen += top
        ranks = []
        for _, cells in top:
            ranks.append(_rank_as_header(cells, needed, schema, files.earlier_rules))
            if ranks[-1] == _CERTAIN:
                break
        if any(ranks):
            row = ranks.index(max(ranks))
            grid.rows = chain(top[row + 1 :], grid.rows)
            candidates.append(_Candidate(ranks[row], grid, top[row]))
        if _CERTAIN in ranks and grid.dialect != SHEET:  # but every sheet is looked at, as two may hold the table
            break
    if not candidates:
        raise _no_header(label, needed, rows_seen)

    highest = max(candidate.rank for candidate in candidates)
    best = [candidate for candidate in candidates if candidate.rank == highest]
    if len(best) > 1 and best[0].grid.dialect == SHEET:
        sheets = ", ".join(candidate.grid.sheet for candidate in best)
        raise bad_input(label, "", f"several sheets hold such a table ({sheets}). Keep one in this workbook")
    return best[0].grid, best[0].header


def _no_header(label: str, needed: list[str], rows_seen: list[Row]) -> MissingColumnError:
    """The error that names what the row with the most of the `needed` columns lacks."""
    nearest: list[str] = []
    for _, cells in rows_seen:
        keys = [column_key(cell) for cell in cells]
        if len(set(needed) & set(keys)) > len(set(needed) & set(nearest)):
            nearest = keys
    absent = ", ".join(f"'{key}'" for key in needed if key not in nearest) or "any ages"
    seen = f" The nearest header has: {', '.join(filter(None, nearest))}." if nearest else ""
    return MissingColumnError(f"{label}, header: no column for {absent}.{seen}")


def _rank_as_header(cells: list[str], needed: list[str], schema: Schema, earlier_rules: bool) -> int:
    """How sure it is that this row is the header, from `_NO_HEADER` up to `_CERTAIN`."""
    keys = [column_key(cell) for cell in cells]
    n_named = sum(1 for key in keys if key)
    if not set(needed) <= set(keys) or n_named < 2:
        return _NO_HEADER
    if schema.at_age or schema.at_length:
        classes_named = headers.ages_named if schema.at_age else headers.lengths_named
        if len(classes_named(dict(enumerate(cells)), earlier_rules)) < 2:
            # Such as the upper of two header rows, with "Age" merged over the ages.
            return _LACKS_AGES if needed else _NO_HEADER
    return _COMMENTED if cells[0].startswith("# ") else _CERTAIN


def _declared_positions(table: Table, header_line: int, renamed: Renamed) -> dict[str, list[int]]:
    """For each declared column that the file has, the position of its one or several sources."""
    positions_of_key: dict[str, list[int]] = {}
    for position, text in table.headers.items():
        positions_of_key.setdefault(column_key(text), []).append(position)
    claimed = set(table.schema.types).union(*renamed.values())
    sources = {}
    for column in table.schema.types:
        keys = list(renamed.get(column, [column]))
        if not all(key in positions_of_key for key in keys):  # a name for another of an estimator's tables
            keys = [column]
        others = [key for key in table.schema.other_names.get(column, ()) if key in positions_of_key.keys() - claimed]
        if others and keys == [column] and column not in positions_of_key:
            keys = others[:1]
            table.note(f"the column '{keys[0]}' is read as '{column}'.")
        if not all(key in positions_of_key for key in keys):
            continue
        for key in keys:
            if len(positions_of_key[key]) > 1:
                raise bad_input(table.label, f"line {header_line}", f"the column '{key}' comes twice")
            table.headers[positions_of_key[key][0]] = key
        sources[column] = [positions_of_key[key][0] for key in keys]
    return sources


def _place_the_other_columns(table: Table, declared: set[int]) -> None:
    """Take the columns that are not `declared` as ages or length classes, and name any others in a notice."""
    others = {position: text for position, text in table.headers.items() if position not in declared}
    if table.schema.at_age:
        table.across.update(headers.age_positions(table.label, others, table.files.earlier_rules).items())
    elif table.schema.at_length:
        table.across.update(headers.length_positions(table.label, others, table.files.earlier_rules))
    unused = [column_key(text) for position, text in others.items() if position not in table.across.values()]
    if unused and not table.schema.has_spare_columns:
        table.note(f"these columns are not used: {', '.join(unused)}.")


def _join_columns(table: Table, column: str, positions: list[int]) -> None:
    """Add a last column that joins the texts at these `positions`, and let it be the declared `column`."""
    joined = max(map(len, table.rows))
    for cells in table.rows:
        cells += [""] * (joined - len(cells))
        cells.append(" ".join(cells[position] for position in positions).strip())
    table.columns[column] = joined
    table.headers[joined] = "+".join(table.headers[position] for position in positions)


# The rows


def _read_rows(table: Table, grid: _Grid, header: list[str]) -> None:
    """Put the grid's rows of data in the table, with a notice of each kind of row that is passed over or filled in."""
    first = min(table.headers)
    width = max(table.headers) + 1
    nameless = [position for position in range(first, width) if position not in table.headers]
    commented = []  # this and the next two are lines, for the notices
    repeated_headers = []
    merged = []
    for line, cells in _without_remarks(grid):
        if _is_commented(cells, first) and not table.files.earlier_rules and not _is_numbered_name(table, cells, first):
            commented.append(line)
            continue
        if grid.dialect == SHEET:
            if UNSTORED in cells:
                cause = "a formula has no stored value. Open the workbook in a spreadsheet and save it"
                raise bad_input(table.label, f"line {line}", cause)
            cells = cells + [""] * (width - len(cells))
        if cells[first:width] == header[first:width]:
            if line not in grid.merges:  # or else the header is two rows high
                repeated_headers.append(line)
            continue
        for merge in grid.merges.get(line, ()):
            for position in range(merge.first_position, min(merge.last_position + 1, width)):
                if position in table.headers:
                    cells[position] = cells[merge.first_position]
            merged.append(line)
        # Cells left of the first header are row labels, as R and pandas write them.
        if len(cells) < width or any(cells[width:]) or any(cells[position] for position in nameless):
            cause = f"wrong count of values: {len(cells) - first}, where the header names {len(table.headers)} columns"
            raise bad_input(table.label, f"line {line}", cause)
        if len(table.rows) == MAX_ROWS:
            raise bad_input(table.label, f"line {line}", f"over the limit of {MAX_ROWS} rows")
        table.lines.append(line)
        table.rows.append(cells)
    if commented:
        table.note(f"a row that starts with # is a comment, and is left out ({line_list(commented)}).")
    if repeated_headers:
        table.note(f"the header comes again, and is passed over ({line_list(repeated_headers)}).")
    if merged:
        table.note(f"a merged cell holds for each of its rows and columns ({line_list(sorted(set(merged)))}).")


def _without_remarks(grid: _Grid) -> Iterator[Row]:
    """The grid's rows, without the empty ones and those that are a comment of one cell."""
    for line, cells in grid.rows:
        if any(cells) and not (cells[0].startswith("#") and not any(cells[1:])):
            yield line, cells


def _is_commented(cells: list[str], first: int) -> bool:
    """Whether a row starts with #, other than as an error such as #N/A. `first` is the table's first column."""
    leading = next(filter(None, cells[: first + 1]), "")
    return leading.startswith("#") and not _SPREADSHEET_ERROR.fullmatch(leading)


def _is_numbered_name(table: Table, cells: list[str], first: int) -> bool:
    """Whether a row starts with a name such as '#2 trawl'. A code is no such name: '#1010' is commented out."""
    types = [table.schema.types[column] for column, position in table.columns.items() if position == first]
    starts_with_names = any(type(cell_type) is Name for cell_type in types)
    return starts_with_names and not any(cells[:first]) and re.match(r"#[0-9]+ *[^\W\d]", cells[first]) is not None


def _decimal_mark(table: Table) -> str | None:
    """The mark that the numbers prove. A name such as stratum 27.4 proves nothing."""
    texts = set(chain.from_iterable(table.rows)) if table.files.earlier_rules else _numeric_texts(table)
    proven = numerals.decimal_marks(texts)
    if proven:
        return "." if "." in proven else ","
    has_commas = any("," in text and numerals.parse(text) is not None for text in texts)
    return None if has_commas or table.dialect == ";" else "."


def _numeric_texts(table: Table) -> set[str]:
    """The distinct texts of the cells that should hold numbers."""
    types = table.schema.types
    positions = [position for column, position in table.columns.items() if types[column].is_numeric]
    texts = set(chain.from_iterable(table.cells(position) for position in (*positions, *table.across.values())))
    if table.schema.settings:
        numeric = {name for name, cell_type in table.schema.settings.items() if cell_type.is_numeric}
        settings = zip(table.cells("setting"), table.cells("value"), strict=True)
        texts |= {text for name, text in settings if column_key(name) in numeric}
    return texts
