"""An ASAP3 file as a stream of numbers, each with its line."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from butterfish_sca.data import numerals
from butterfish_sca.data.asap3.layout import FIELDS, TEST_VALUE, Field, shape_of
from butterfish_sca.data.files import Files
from butterfish_sca.data.limits import MAX_SOURCES, MAX_YEARS
from butterfish_sca.data.rules import Rule
from butterfish_sca.errors import InputError, bad_input

_NAME_HEADING = re.compile(r"#+\s*(fleet|survey|index)\s+names", re.IGNORECASE)


class Stream:
    """Reads every field into `values`, and keeps their lines for error messages."""

    def __init__(self, files: Files, path: str) -> None:
        self.label = files.label(path)
        self.text = files.text(path).split("\n")
        self.values: dict[str, np.ndarray] = {}
        self.lines: dict[str, np.ndarray] = {}
        self.uneven = ""  # the first line whose count of values is unlike its neighbours'
        tokens = self._tokens()
        for field in FIELDS:
            self._read(field, tokens)
            if field.name == "number_of_surveys" and self["number_of_fleets"] + self[field.name] > MAX_SOURCES:
                raise self.fault(field.name, (), f"over the limit of {MAX_SOURCES} fleets and surveys")
            if field.name == "last_projection_year":
                end = self["first_year"] + self["number_of_years"]
                self.check(field.name, Rule(high=float(end + MAX_YEARS)))
        if self["test_value"] != TEST_VALUE:
            cause = f"found {self['test_value']:g} in place of {TEST_VALUE}, so a value is missing or extra above"
            raise self.fault("test_value", (), cause)
        if self.uneven:
            files.note(f"{path}, {self.uneven}. The file as a whole has the right count; check this row.")

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[name]

    def fault(self, name: str, at: Any, cause: str) -> InputError:
        """An error at position `at` of a field."""
        return self._fault(int(np.ravel(self.lines[name][at])[0]), name.replace("_", " "), cause)

    def check(self, name: str, rule: Rule, part: Any = ...) -> None:
        if fault := rule.first_fault(self[name][part]):
            raise self._fault(np.ravel(self.lines[name][part])[fault[0]], name.replace("_", " "), fault[1])

    def names(self) -> list[str]:
        """The names after the test value: fleets, then surveys."""
        marked, bare, listing = [], [], False
        for line in map(str.strip, self.text[int(self.lines["test_value"]) :]):
            listing |= bool(_NAME_HEADING.match(line))
            if line.startswith("#$"):
                marked.append(line[2:].strip())
            elif line and listing and not line.startswith("#"):
                bare.append(line)
        return marked or bare

    def _fault(self, line: int, label: str, cause: str) -> InputError:
        hint = f". The likely cause is at {self.uneven}" if self.uneven else ""
        return bad_input(self.label, f"line {line} ({label})", cause + hint)

    def _cells(self, line: int) -> list[str]:
        return self.text[line - 1].partition("#")[0].split()

    def _tokens(self) -> Iterator[tuple[int, str]]:
        for line in range(1, len(self.text) + 1):
            for cell in self._cells(line):
                yield line, cell

    def _read(self, field: Field, tokens: Iterator[tuple[int, str]]) -> None:
        shape = shape_of(field, self.values)
        taken = list(islice(tokens, math.prod(shape)))
        if len(taken) < math.prod(shape):
            cause = "the file ends here" + (f", without the test value {TEST_VALUE}" if field is FIELDS[-1] else "")
            raise self._fault(len(self.text), field.label, cause)
        lines = np.array([line for line, _ in taken], dtype=int)
        self._note_uneven(field, lines, shape[-1] if shape else 1)
        values = np.empty(len(taken))
        for position, (line, cell) in enumerate(taken):
            value = None if "," in cell else numerals.parse(cell)
            if value is None:
                advice = ": ASAP3 files take decimal points, and spaces between values" if "," in cell else ""
                raise self._fault(line, field.label, f"'{cell[:40]}' is not a number{advice}")
            # -999 is an ordinary number where a field can't have gaps.
            values[position] = (
                -999 if cell.startswith("-999") and _unchecked(field.rule) and math.isnan(value) else value
            )
        self.values[field.name], self.lines[field.name] = values.reshape(shape), lines.reshape(shape)
        self.check(field.name, field.rule)

    def _note_uneven(self, field: Field, lines: np.ndarray, width: int) -> None:
        """Line breaks carry no meaning in the format, yet they show where a count went wrong."""
        if self.uneven or not lines.size:
            return
        numbers, taken = np.unique(lines, return_counts=True)
        counts = np.array([len(self._cells(line)) for line in numbers])
        row_a_line = len(numbers) > 1 and width > 1 and (counts == width).mean() >= 0.5
        odd = counts != width if row_a_line else (counts != taken) & (np.arange(len(counts)) == len(counts) - 1)
        if not odd.any():
            return
        at = int(odd.argmax())
        if row_a_line:
            self.uneven = f"line {numbers[at]} ({field.label}): wrong count of values, {counts[at]} for {width}"
        else:
            self.uneven = f"line {numbers[at]}: the {lines.size} values of '{field.label}' end in mid-line"


def _unchecked(rule: Rule) -> bool:
    return not rule.may_be_missing and rule.low <= -999
