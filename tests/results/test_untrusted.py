"""A saved fit may come from anyone."""

import contextlib
import io
import json
import zipfile

import numpy as np
import pytest
from helpers import DATA
from hypothesis import given, settings
from hypothesis import strategies as st

import butterfish_sca as bsca
from butterfish_sca.results import archive
from butterfish_sca.results.words import headline

with zipfile.ZipFile(DATA / "saved_fit_v1.zip") as sample:
    MEMBERS = {name: sample.read(name) for name in sample.namelist()}
ODD = st.sampled_from([None, True, -1, 1e308, 10**30, "", "../../x", [], {}, [[]], {"a": 1}, [None], "1"])


def packed(**changed):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        for name, raw in (MEMBERS | {f"{key}.json": json.dumps(value) for key, value in changed.items()}).items():
            file.writestr(name, raw)
    return buffer.getvalue()


@pytest.mark.parametrize("name", ["../victim", "/tmp/victim", "..\\victim", "C:victim", "a/../../victim"])
def test_a_tables_name_is_no_path(name):
    results = json.loads(MEMBERS["results.json"])
    results[0]["tables"][name] = results[0]["tables"]["timeseries"]
    with pytest.raises(bsca.InputError, match="damaged"):
        archive.unpack(packed(results=results), "theirs.zip")


def test_draws_cannot_claim_more_memory_than_they_hold():
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    with pytest.raises(ValueError, match="reshape"):
        archive._array(header.getvalue())


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(["fit", "results"]), st.lists(st.integers(0, 50), min_size=1, max_size=6), ODD, st.booleans())
def test_any_changed_value_is_refused_or_harmless(tmp_path_factory, member, path, value, removes):
    whole = node = json.loads(MEMBERS[f"{member}.json"])
    for step in path:
        if not (isinstance(node, dict | list) and node):
            break
        parent, key = node, (list(node) if isinstance(node, dict) else range(len(node)))[step % len(node)]
        node = parent[key]
    if removes:
        del parent[key]
    else:
        parent[key] = value
    place = tmp_path_factory.mktemp("fuzz")
    with contextlib.suppress(bsca.InputError):
        fit = archive.unpack(packed(**{member: whole}), "theirs.zip")
        assert headline(fit.summary)
        bsca.compare({"theirs": fit})
        bsca.save(fit, place / "out", report=False)
    assert {each.name for each in place.iterdir()} <= {"out"}


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.binary(min_size=1, max_size=4))
def test_any_changed_bytes_are_refused_or_harmless(at, patch):
    raw = bytearray((DATA / "saved_fit_v1.zip").read_bytes())
    at = -1 - at % 1500  # the zip's directory
    raw[at : at + len(patch) or None] = patch
    with contextlib.suppress(bsca.InputError):
        assert archive.unpack(bytes(raw), "theirs.zip").converged
