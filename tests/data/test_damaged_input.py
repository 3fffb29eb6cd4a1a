"""However a valid file is damaged, it is read into valid data or refused with an InputError that names a file."""

import re

import numpy as np
import pytest
from helpers import EXAMPLE, LOWESTOFT
from hypothesis import given, settings
from hypothesis import strategies as st

import butterfish_sca as bsca
from butterfish_sca.config.run import Run, read_toml, validated
from butterfish_sca.config.schema import Config
from butterfish_sca.data.asap3.write import asap3_text
from butterfish_sca.data.files import Files, open_file
from butterfish_sca.data.read import read_stock
from butterfish_sca.fitting.problem import Problem
from butterfish_sca.methods.catch_at_age.prepare import prepare

JUNK = [
    b"",
    b"0",
    b"-1",
    b"2",
    b"1e999",
    b"1e-320",
    b"NA",
    b"-999",
    b"x",
    b"1,5",
    b"99999999999999999999",
    b'"',
    b"\x00",
    b"\xff",
    b"#",
    b"\n",
    b"0.5",
]
BUNDLED = {
    path.relative_to(EXAMPLE).as_posix(): path.read_bytes()
    for folder in ("data", "predation")
    for path in (EXAMPLE / folder).iterdir()
}
PREDATION = (EXAMPLE / "predation_fleet.toml").read_bytes().partition(b"\n\n")[2]
ERRORS = b"{cv = 0.1, sample_size = 9}"
CASES = {
    "tables": BUNDLED | {"run.toml": (EXAMPLE / "run.toml").read_bytes() + PREDATION},
    "asap3": {
        "b.dat": asap3_text(read_stock(*open_file(EXAMPLE / "data"))).encode(),
        "run.toml": b'data = "b.dat"\nmodel = "asap3"',
    },
    "lowestoft": {f"d/{name}": text.encode() for name, text in LOWESTOFT.items()}
    | {"run.toml": b'data = "d"\nfleets.fishery = %s\nsurveys."North Sea Q3" = %s' % (ERRORS, ERRORS)},
}


def damaged(raw, random):
    parts = raw.splitlines(keepends=True) if random.random() < 0.3 else re.split(rb"([\s,]+)", raw)
    at = random.randrange(len(parts))
    parts[at : random.choice([at, at + 1, at + 1, at + 1, len(parts)])] = [random.choice([*JUNK, parts[at - 1]])]
    return b"".join(parts)


def read(contents):
    files = Files(None, contents)
    given_settings, text = read_toml(files, "run.toml")
    run = Run(given_settings, validated(Config, given_settings, "run.toml", text), files, "run.toml", text)
    return Problem(prepare(run))


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(random=st.randoms(use_true_random=True))
def test_damage(case, random):
    contents = dict(CASES[case])
    name = random.choices(list(contents), [len(raw) ** 0.5 for raw in contents.values()])[0]
    contents[name] = damaged(contents[name], random)
    try:
        model = read(contents)
    except bsca.InputError as error:
        assert re.match(r"[^:]+: \S", str(error)) or name == "run.toml"
    else:
        assert all(np.isfinite(values).all() for values in model.layout.data.arrays)
        assert np.isfinite(model.theta()).all()


@pytest.mark.parametrize("case", CASES)
def test_the_undamaged_files_are_valid(case):
    assert len(read(dict(CASES[case])).box.free) > 5
