"""However a table is spelt, it gives the clean values or a message that names the cause."""

import io
import re

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import butterfish_sca as bsca
from butterfish_sca.data import rules
from butterfish_sca.data.files import Files
from butterfish_sca.data.tables import workbook
from butterfish_sca.data.tables.cell_types import AMOUNT, CODE, NAME, PART_OF_YEAR, YEAR, Month
from butterfish_sca.data.tables.read import read_table
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.estimators.biology.fish import AGE, LENGTH, WEIGHT
from butterfish_sca.estimators.biology.maturity import MATURE

FISH = Schema(
    {"year": YEAR, "gear": NAME, "stratum": CODE, "length": LENGTH, "age": AGE, "weight": WEIGHT, "mature": MATURE},
    {"quarter": PART_OF_YEAR, "month": Month(rules.MONTH)},
)
seeded = settings(max_examples=150, derandomize=True, deadline=None, database=None)

CLASS_SPELLINGS = [
    "{a}",
    "{a}.0",
    "{a}-{last}",
    "{a} - {last}",
    "{a}-{b}",
    "[{a},{b})",
    "{a}–{last} cm",
    "{a} to {last}",
]
PLUS_SPELLINGS = ["6+", "6 +", ">=6", "≥6", "6plus", ">5"]
UNKNOWN = ["", "NA", "-1", "-9", "-99", "-999", "?", "unknown", "99", "999"]
MATURITY = {1: ["1", "1.0", "yes", "Y", "TRUE", "Mature"], 0: ["0", "0.0", "no", "N", "false", "immature"]}


def read(text, schema=FISH, name="t.csv"):
    return read_table(Files(None, {name: text if isinstance(text, bytes) else text.encode()}), name, schema)


@st.composite
def spelt_fish(draw):
    """A table of fish as someone might keep it, and its clean values."""

    def choose(options):
        return draw(st.sampled_from(options))

    delimiter, class_spelling = choose(",;\t"), choose(CLASS_SPELLINGS)
    mark = "." if delimiter == "," else choose(".,")
    clean = {name: [] for name in (*FISH.required, *FISH.optional)}
    lines = [choose(["", "Otoliths of the spring survey", "# exported"])]
    lines.append(delimiter.join(choose([name, name.upper(), f" {name.title()} "]) for name in clean))
    for row in range(draw(st.integers(4, 9))):
        edge, age, quarter = 10 + 5 * row, choose([1, 2, 3, 6, np.nan] if row else [3]), choose([1, 2, 3, 4])
        weight, mature = choose([0.25, 1.512, 12.5, 3.0]), choose([0, 1, np.nan])
        values = [2001, "otter trawl", "1010", edge, age, weight, mature, str(quarter), 3 * quarter]
        cells = [
            choose(["2001", "2001.0"]).replace(".", mark),
            choose(["otter trawl", "Otter Trawl", "OTTER_TRAWL", " otter  trawl"]),
            choose(["1010", "01010", "1010.0"]),
            class_spelling.format(a=edge, last=edge + 4, b=edge + 5).replace(".", mark),
            choose(UNKNOWN if np.isnan(age) else PLUS_SPELLINGS if age == 6 else [str(age), f"{age}{mark}0"]),
            str(weight).replace(".", mark),
            choose(UNKNOWN if np.isnan(mature) else MATURITY[mature]),
            choose(
                [f"{quarter}", f"Q{quarter}", f"q {quarter}", f"{quarter}.0", ["I", "II", "III", "IV"][quarter - 1]]
            ),
            choose([str(3 * quarter), ["Mar", "June", "SEP", "december"][quarter - 1]]),
        ]
        line = delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in cells)
        lines += [line, *choose([[], [], [""], [f"#{line}"], [f"# {line}"]])]
        for name, value in zip(clean, values, strict=True):
            clean[name].append(value)
    return choose(["\n", "\r\n"]).join(lines), clean


@seeded
@given(spelt_fish())
def test_any_spelling_gives_the_clean_values_or_names_its_cause(example):
    text, clean = example
    try:
        table = read(text)
        values = {name: table[name] for name in clean}
    except bsca.InputError as error:  # the only doubt that these spellings leave
        assert re.search(r"line \d+, column 'weight': '1[.,]512' is ambiguous", str(error))
        return
    assert len(set(values.pop("gear"))) == 1
    for name, read_values in values.items():
        np.testing.assert_array_equal(read_values, np.array(clean[name], read_values.dtype), err_msg=name)
    is_plus = np.array(clean["age"]) == 6
    assert np.isinf(table.upper_edges("age")).tolist() == is_plus.tolist()
    assert ("is a comment" in str(table.files.notices)) == bool(re.search(r"\n# ?2001", text))


@seeded
@given(st.text("0123456789.,-+e []()<>=x#?", min_size=1, max_size=7), st.sampled_from([AGE, LENGTH, WEIGHT, AMOUNT]))
def test_no_text_gives_a_value_outside_its_range(text, cell_type):
    schema = Schema({"year": YEAR, "x": cell_type})
    try:
        values = read(f'year\tx\n2000\t2.5\n2001\t"{text}"\n', schema)["x"]
    except bsca.InputError as error:
        assert "line 3, column 'x'" in str(error)
    else:
        assert cell_type.rule.first_fault(values) is None


@pytest.mark.parametrize("spelling", [*CLASS_SPELLINGS, "length{a}", "X{a}.{last}", "L{a}_{last}"])
def test_length_classes_as_headers(spelling):
    headers = [spelling.format(a=edge, last=edge + 4, b=edge + 5) for edge in (15, 10, 20)]
    table = read("\t".join(["year", *headers]) + "\n2000\t2\t1\t3\n", Schema({"year": YEAR}, at_length=AMOUNT))
    classes, values = table.at_length()
    assert classes.tolist() == [10, 15, 20] and values.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("headers", "cause"),
    [("10-14,20-24,25-29", "leave a gap"), ("10-19,15-24", "overlap"), ("5-9,Oct-14,15-19", "a date")],
)
def test_classes_that_do_not_follow_on_are_refused(headers, cause):
    with pytest.raises(bsca.InputError, match=cause):
        read(f"year,{headers}\n2000{',1' * len(headers.split(','))}\n", Schema({"year": YEAR}, at_length=AMOUNT))


def test_a_code_does_not_show_the_decimal_mark():
    schema = Schema({"stratum": CODE, "weight": AMOUNT})
    assert read("stratum;weight\n27.4;1,512\n27.7;0,8\n", schema)["weight"].tolist() == [1.512, 0.8]
    with pytest.raises(bsca.InputError, match="ambiguous"):
        read("stratum;weight\n27.4;1,512\n", schema)["weight"]


def test_a_name_that_another_table_lacks_is_named():
    table = read("gear,year\nOtter Trawl,2000\nsiene,2001\n", Schema({"gear": NAME, "year": YEAR}))
    assert table.matching("gear", ["otter_trawl"], refusal=None).tolist() == ["otter_trawl", "siene"]
    with pytest.raises(bsca.InputError, match=r"line 3, column 'gear': 'siene' is not known\. Did you mean 'seine'"):
        table.matching("gear", ["otter_trawl", "seine"])


def test_a_merged_cell_holds_for_its_rows_and_a_workbook_is_parsed_once(monkeypatch):
    book, raw, parsed = openpyxl.Workbook(), io.BytesIO(), []
    for row in (["gear", "year"], ["trawl", 2000], [None, 2001]):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.active["XFD9"].number_format = "0.00"  # formatted, and empty
    book.save(raw)
    parse = workbook.Workbook._parse
    monkeypatch.setattr(workbook.Workbook, "_parse", lambda self, name: parsed.append(name) or parse(self, name))
    for _ in range(2):
        table = read(raw.getvalue(), Schema({"gear": NAME, "year": YEAR}), "t.xlsx")
        assert table["gear"].tolist() == ["trawl", "trawl"]
    assert parsed == ["Sheet"]


def test_a_fit_of_an_earlier_release_reads_its_tables_as_that_did():
    files = Files(None, {"t.csv": b"year,10-14,15-19\n2000,1,2\n"}, earlier_rules=True)
    classes, _ = read_table(files, "t.csv", Schema({"year": YEAR}, at_length=AMOUNT)).at_length()
    assert classes.tolist() == [10.14, 15.19]
