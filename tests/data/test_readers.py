"""Input as people really save it, and as they get it wrong."""

import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE, SHARED, example_tables, needs_shared, problem

import butterfish_sca as bsca
from butterfish_sca.data.asap3.write import asap3_text
from butterfish_sca.data.files import Files, open_file
from butterfish_sca.data.read import read_stock
from butterfish_sca.data.tables.cell_types import ANY_NUMBER, YEAR
from butterfish_sca.data.tables.read import read_table
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.methods.asap3.settings import with_asap3_defaults


def canonical(path):
    """All of a stock's data as text, without the title."""
    return asap3_text(with_asap3_defaults(read_stock(*open_file(path)))).split("\n", 2)[2]


CLEAN = canonical(EXAMPLE / "data")


def reversed_rows(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *rows[::-1]])


def header(change):
    return lambda text: change(text.split("\n", 1)[0]) + "\n" + text.split("\n", 1)[1]


DIALECTS = {
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16 unmarked": lambda t: t.encode("utf-16-be"),
    "code page": lambda t: f"Données révisées\n{t}".encode("cp1252"),
    "hard spaces": lambda t: t.replace(",", ",\u00a0"),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "tabs": lambda t: t.replace(",", "\t"),
    "title and empty rows": lambda t: "Table 3, by year\n\n" + t.replace("\n", "\n,,\n\n"),
    "spaces": lambda t: t.replace(",", " , "),
    "trailing commas": lambda t: t.replace("\n", ",,\n"),
    "capitals": header(lambda h: h.upper().replace("_", " ")),
    "bare ages": header(lambda h: h.replace("age4", "4+").replace(",age", ",")),
    "spelt ages": header(lambda h: re.sub(r"age(\d)", r"Age \1", h)),
    "unsorted": lambda t: reversed_rows(t) if "year," in t[:20] else t,
    "marks for missing": lambda t: t + ("neamap_fall,1990,-999,NA,\n" if t.startswith("survey,year,index") else ""),
    "thousands": lambda t: re.sub(r",(\d{1,3})(\d{3})(\d{3}),", r',"\1,\2,\3",', t),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
}


@pytest.mark.parametrize("name", DIALECTS)
def test_each_dialect_gives_the_same_stock(example, name):
    for path in (example / "data").iterdir():
        changed = DIALECTS[name](path.read_text())
        path.write_bytes(changed if isinstance(changed, bytes) else changed.encode())
    assert canonical(example / "data") == CLEAN


def test_workbooks(example):
    with pd.ExcelWriter(example / "all.xlsx") as workbook:
        for path in list((example / "data").iterdir()):
            table = pd.read_csv(path)
            table.to_excel(workbook, sheet_name=path.stem.title(), index=False, startrow=2, startcol=1)
            table.to_excel(path.with_suffix(".xlsx"), index=False)
            path.unlink()
    assert canonical(example / "all.xlsx") == canonical(example / "data") == CLEAN


@pytest.mark.parametrize(
    ("text", "outcome"),
    [
        ("year;x\n2000;1,234\n2001;0,5", [1.234, 0.5]),
        ("year;x\n2000;1.234\n2001;1.234,5", [1234, 1234.5]),
        ('year,x\n2000,"1,234"\n2001,0.5', [1234, 0.5]),
        ("year,x\n2000,1.234\n2001,1 234", [1.234, 1234]),
        ("year;x\n2000;1.234\n2001;7", "line 2, column 'x'.*ambiguous"),
        ('year,x\n2000,"1,234"\n2001,7', "ambiguous"),
        ("year;x\n2000;0,5\n2001;0.5", "another decimal mark"),
        ("year,x\n2000,1,234\n2001,7", "line 2: wrong count of values"),
        ("year,x\n2000,5%", "'5%' is not a number"),
        ("year,x,X\n2000,1,2", "comes twice"),
    ],
)
def test_separators_are_read_or_refused_but_never_guessed(text, outcome):
    def read():
        return read_table(Files(None, {"t.csv": text.encode()}), "t.csv", Schema({"year": YEAR, "x": ANY_NUMBER}))[
            "x"
        ].tolist()

    if isinstance(outcome, list):
        assert read() == outcome
    else:
        with pytest.raises(bsca.InputError, match=outcome):
            read()


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("data/catch.csv", "fishery,1990", "fishery,1989", r"catch.csv, line 3, column 'year': duplicate year 1989"),
        ("data/catch_weight.csv", "1990,0.02", "1990,-0.02", r"line 3, column 'age0': -0.02 is negative"),
        ("data/maturity.csv", "0.438", "43.8", r"maturity.csv, line 2, column 'age1': 43.8 is above 1"),
        ("data/maturity.csv", "1990,0,0.769,1,1,1\n", "", r"maturity.csv.*no row for 1990"),
        ("data/maturity.csv", "0.438,", "", r"line 2: wrong count of values"),
        ("data/index.csv", "neamap_fall,2007", "neamap_fal,2007", r"Did you mean 'neamap_fall'"),
        ("data/index.csv", "1520604,0.67109", "1520604,", r"no CV above zero in 1989"),
        ("data/natural_mortality.csv", "2019", "2919", r"over the limit of 500 years"),
        ("run.toml", "bias_correction", "bias_corection", r"run.toml, line 6.*Did you mean 'bias_correction'"),
        ("run.toml", '"all"', '"every"', r"line 9, key 'numbers.random': 'every' should be"),
        ("run.toml", "{ 2 = 1.0 }", "{ 5 = 1.0 }", r"has no '5'. It has: 0, 1, 2, 3, 4"),
        ("run.toml", "[2011, 2019]", "[2011, 2029]", r"recruitment_years.*1989 to 2019"),
        ("run.toml", "[numbers]", "[numbers", r"not valid TOML.*line 8"),
        ("run.toml", 'data = "data"', 'data = "nowhere.dat"', r"nowhere.dat: no such file"),
        (
            "run.toml",
            "[numbers]",
            "[parameters.fixed]\nnumbers.sd_survivl = 1\n[numbers]",
            r"Did you mean 'numbers.sd_survival'",
        ),
        (
            "run.toml",
            "[numbers]",
            "[parameters.fixed]\nnumbers.rho_year = 2\n[numbers]",
            r"outside this parameter's range",
        ),
        ("run.toml", '"state-space"', '"asap3"', r"ASAP3's objective has no such option"),
    ],
)
def test_faults_are_named_by_file_place_and_cause(example, file, old, new, message):
    path = example / file
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(bsca.InputError, match=message):
        problem(source=example / "run.toml")


def test_mature_age_0_cannot_be_its_own_spawners(example):
    path = example / "data" / "maturity.csv"
    path.write_text(path.read_text().replace("1990,0,", "1990,0.1,"))
    with pytest.raises(bsca.InputError, match="age 0 is mature"):
        problem({"numbers": {"recruitment": "ricker"}}, example / "run.toml")


@pytest.fixture
def dat(tmp_path):
    bsca.convert(EXAMPLE / "data", tmp_path / "b.dat")
    return tmp_path / "b.dat"


def test_conversion_goes_round_without_loss(dat, tmp_path):
    bsca.convert(dat, tmp_path / "again", first_age=0)
    assert canonical(dat) == canonical(tmp_path / "again") == CLEAN


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-23456\n", "", "without the test value"),
        ("0  0.769  1  1  1", "0  0.769  1  1", r"line 53 \(maturity\): wrong count of values, 4 for 5"),
        ("0  0.769", "0  1.769", r"line 53 \(maturity\): 1.769 is above 1"),
        ("0.02  0.06  0.09", "0.02  -0.06  0.09", r"\(weight at age\): -0.06 is negative"),
        ("1990  1394343", "1989  1394343", "duplicate year 1989"),
        ("\n31\n", "\n1000000000\n", r"line 4 \(number of years\).*above 500"),
        ("0.438", "0,438", "decimal points"),
    ],
)
def test_faults_of_an_asap3_file(dat, old, new, message):
    dat.write_text(dat.read_text().replace(old, new, 1))
    with pytest.raises(bsca.InputError, match=message):
        canonical(dat)


def test_an_asap4_file_is_named_as_one(dat):
    dat.write_text(dat.read_text().replace("VERSION 3.0", "VERSION 4.0").replace("\n31\n", "\n31\n1 2\n", 1))
    with pytest.raises(bsca.InputError, match="an ASAP4 file"):
        bsca.check(dat)


def test_convert_writes_no_gap_that_asap3_would_use(example, tmp_path):
    ages = example_tables()["index_at_age"].replace({"age4": {0: np.nan}})
    ages.to_csv(example / "data" / "index_at_age.csv", index=False)
    bsca.convert(example / "data", tmp_path / "ages.dat")
    assert not any(np.isnan(each.index.at_age).any() for each in read_stock(*open_file(tmp_path / "ages.dat")).surveys)
    example_tables()["catch"].drop(3).to_csv(example / "data" / "catch.csv", index=False)
    with pytest.raises(bsca.InputError, match="missing in 1992, and ASAP3 needs"):
        bsca.convert(example / "data", tmp_path / "catch.dat")


def test_all_faults_are_named_at_once(example):
    for file, old, new in (
        ("maturity", "0.438", "43.8"),
        ("maturity", "0.769", "much"),
        ("catch_weight", "1990,0.02", "1990,-0.02"),
        ("catch", "fishery,1990", "fishery,1989"),
        ("index", "neamap_fall,2007", "neamap_fal,2007"),
    ):
        path = example / "data" / f"{file}.csv"
        path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(bsca.InputError) as error:
        bsca.check(example / "run.toml")
    assert len(str(error.value).splitlines()) == 5
    with pytest.raises(bsca.InputError, match=r"(?s)(?=.*'every' should)(?=.*belongs in \[reference_points\])"):
        bsca.check(EXAMPLE / "run.toml", {"numbers": {"random": "every"}, "spr_percent": 40})


def test_a_formula_matters_only_where_it_is_read(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for name, table in example_tables().items():
            table.to_excel(book, sheet_name=name, index=False)
        book.book.create_sheet("notes")["A1"] = "=1+1"
        book.book["catch"]["J2"] = '=IF(1,"")'
    with pytest.raises(bsca.InputError, match=r"sheet catch.*line 2.*no stored value"):
        bsca.check(tmp_path / "a.xlsx")
    with zipfile.ZipFile(tmp_path / "a.xlsx") as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():  # as a spreadsheet stores the empty text
            new.writestr(name, old.read(name).replace(b'<c r="J2"><f>', b'<c r="J2" t="str"><f>'))
    assert len(bsca.check(tmp_path / "b.xlsx").table) == len(bsca.check(EXAMPLE / "data").table)


def test_a_switch_without_effect_gets_a_notice(dat):
    dat.write_text(dat.read_text().replace("# Do mcmc\n0", "# Do mcmc\n1"))
    assert any("MCMC" in text for text in bsca.check(dat).notices)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.dat").open("wb") as file:
        file.truncate(60 * 1024**2)
    with pytest.raises(bsca.InputError, match="over the limit of 50 MB"):
        bsca.check(tmp_path / "big.dat")


@needs_shared
@pytest.mark.parametrize("path", sorted(SHARED.glob("data/asap3/*.dat")), ids=lambda path: path.stem)
def test_real_asap3_files_give_the_same_model_after_conversion(path, tmp_path):
    bsca.convert(path, tmp_path / "tables")
    bsca.convert(tmp_path / "tables", tmp_path / "again.dat")
    old, new = (problem(source=each) for each in (path, tmp_path / "again.dat"))
    assert old.structure == new.structure and old.parameters == new.parameters
    for before, after in zip(old.layout.data.arrays, new.layout.data.arrays, strict=True):
        np.testing.assert_array_equal(before, after)
