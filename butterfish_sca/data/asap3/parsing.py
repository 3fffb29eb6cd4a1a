"""The numbers of an ASAP3 file, cut into its fields. Each keeps its line, for messages."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from butterfish_sca.data import numerals
from butterfish_sca.data.asap3.layout import FIELDS, TEST_VALUE, Asap3Field, shape_of
from butterfish_sca.data.files import Files
from butterfish_sca.data.limits import MAX_SOURCES, MAX_YEARS
from butterfish_sca.data.rules import MISSING, ValueRule
from butterfish_sca.errors import InputError, bad_input

_NAME_HEADING = re.compile(r"#+\s*(fleet|survey|index)\s+names", re.IGNORECASE)


class Asap3File:
    """A file that has been parsed. `file["maturity"]` is that field, in the shape that the layout gives it."""

    def __init__(self, files: Files, path: str) -> None:
        self.label = files.label(path)
        self.text_lines = files.text(path).split("\n")
        self.values: dict[str, np.ndarray] = {}  # by field
        self.line_numbers: dict[str, np.ndarray] = {}  # by field, for each of its values
        self.uneven_line = ""  # describes the first line whose count of values is unlike its neighbours'
        self._read_fields()
        if self.uneven_line:
            files.note(f"{path}, {self.uneven_line}. The file as a whole has the right count; check this row.")

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[name]

    def fault(self, name: str, part: Any, cause: str) -> InputError:
        """The error that names the first line of a field's `part`, which is any NumPy index."""
        line = int(np.ravel(self.line_numbers[name][part])[0])
        return self._fault_at_line(line, name.replace("_", " "), cause)

    def check(self, name: str, rule: ValueRule, part: Any = ...) -> None:
        """Raise a fault at the first value of a field, or of its `part`, that breaks the rule."""
        fault = rule.first_fault(self[name][part])
        if fault:
            position, cause = fault
            line = np.ravel(self.line_numbers[name][part])[position]
            raise self._fault_at_line(line, name.replace("_", " "), cause)

    def names(self) -> list[str]:
        """The names after the test value: fleets, then surveys. They follow #$, or else stand under a heading."""
        marked_names = []
        bare_names = []
        is_under_heading = False
        for line in self.text_lines[int(self.line_numbers["test_value"]) :]:
            line = line.strip()
            if _NAME_HEADING.match(line):
                is_under_heading = True
            elif line.startswith("#$"):
                marked_names.append(line.removeprefix("#$").strip())
            elif line and is_under_heading and not line.startswith("#"):
                bare_names.append(line)
        return marked_names if marked_names else bare_names

    def _fault_at_line(self, line: int, field_label: str, cause: str) -> InputError:
        hint = f". The likely cause is at {self.uneven_line}" if self.uneven_line else ""
        return bad_input(self.label, f"line {line} ({field_label})", cause + hint)

    def _cells_of_line(self, line: int) -> list[str]:
        without_comment = self.text_lines[line - 1].partition("#")[0]
        return without_comment.split()

    def _all_cells(self) -> Iterator[tuple[int, str]]:
        """Every cell of the file in order, each after its line number."""
        for line in range(1, len(self.text_lines) + 1):
            for cell in self._cells_of_line(line):
                yield line, cell

    def _read_fields(self) -> None:
        """Read all fields. A count that sets the size of later fields is checked before they are read."""
        cells = self._all_cells()
        for field in FIELDS:
            self._read_field(field, cells)
            if field.name == "number_of_surveys" and self["number_of_fleets"] + self[field.name] > MAX_SOURCES:
                raise self.fault(field.name, (), f"over the limit of {MAX_SOURCES} fleets and surveys")
            if field.name == "last_projection_year":
                first_projection_year = self["first_year"] + self["number_of_years"]
                self.check(field.name, ValueRule(high=float(first_projection_year + MAX_YEARS)))
        if self["test_value"] != TEST_VALUE:
            cause = f"found {self['test_value']:g} in place of {TEST_VALUE}, so a value is missing or extra above"
            raise self.fault("test_value", (), cause)

    def _read_field(self, field: Asap3Field, cells: Iterator[tuple[int, str]]) -> None:
        """Take one field's values from the `cells` that are left, and check them against its rule."""
        shape = shape_of(field, self.values)
        n_values = math.prod(shape)
        taken = list(islice(cells, n_values))
        if len(taken) < n_values:
            cause = "the file ends here"
            if field is FIELDS[-1]:
                cause += f", without the test value {TEST_VALUE}"
            raise self._fault_at_line(len(self.text_lines), field.label, cause)

        line_numbers = np.array([line for line, _ in taken], dtype=int)
        if not self.uneven_line and n_values:
            self.uneven_line = self._first_uneven_line(field, line_numbers, shape[-1] if shape else 1)
        values = np.array([self._number(field, line, cell) for line, cell in taken], dtype=float)
        self.values[field.name] = values.reshape(shape)
        self.line_numbers[field.name] = line_numbers.reshape(shape)
        self.check(field.name, field.rule)

    def _number(self, field: Asap3Field, line: int, cell: str) -> float:
        """A cell's value, or NaN for a missing one."""
        value = None if "," in cell else numerals.parse(cell)
        if value is None:
            advice = ": ASAP3 files take decimal points, and spaces between values" if "," in cell else ""
            raise self._fault_at_line(line, field.label, f"'{cell[:40]}' is not a number{advice}")
        # -999 is an ordinary number in a field that allows it and can't have gaps.
        if (
            math.isnan(value)
            and cell.startswith("-999")
            and not field.rule.may_be_missing
            and field.rule.low <= MISSING
        ):
            return MISSING
        return value

    def _first_uneven_line(self, field: Asap3Field, line_numbers: np.ndarray, row_length: int) -> str:
        """A description of the field's first line with an odd count of values, or "" if it has none.

        Line breaks carry no meaning in the format, yet they show where a count went wrong.
        """
        lines, n_taken = np.unique(line_numbers, return_counts=True)
        n_cells = np.array([len(self._cells_of_line(line)) for line in lines])
        is_whole_row = n_cells == row_length
        has_a_row_to_a_line = len(lines) > 1 and row_length > 1 and is_whole_row.mean() >= 0.5
        if has_a_row_to_a_line and not is_whole_row.all():
            odd = int(is_whole_row.argmin())
            return f"line {lines[odd]} ({field.label}): wrong count of values, {n_cells[odd]} for {row_length}"
        if not has_a_row_to_a_line and n_cells[-1] != n_taken[-1]:
            return f"line {lines[-1]}: the {line_numbers.size} values of '{field.label}' end in mid-line"
        return ""
