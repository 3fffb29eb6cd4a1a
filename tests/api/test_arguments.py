"""A wrong argument is named, and a saved fit is blamed only for what it holds."""

import inspect
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, EXAMPLE

import butterfish_sca as bsca
from butterfish_sca.api.arguments import checked
from butterfish_sca.results.fit import parts

FUNCTIONS = [name for name in bsca.__all__ if inspect.isfunction(getattr(bsca, name))]


@pytest.fixture(scope="module")
def loaded():
    return bsca.load(DATA / "saved_fit_v1.zip")


def some_value_for(parameter, fit):
    for value in ("a", 1, fit, {}):
        try:
            return checked(parameter.name, value, parameter.annotation)
        except bsca.InputError:
            continue
    raise AssertionError(parameter)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_wrong_argument_is_named(name, loaded):
    function = getattr(bsca, name)
    parameters = [p for p in inspect.signature(function).parameters.values() if p.kind is not p.VAR_KEYWORD]
    required = {p.name: some_value_for(p, loaded) for p in parameters if p.default is p.empty}
    for parameter in parameters:
        with pytest.raises(bsca.InputError, match=f"^{parameter.name}: <object .* is not [at]"):
            function(**(required | {parameter.name: object()}))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: bsca.jitter(fit, "5"), "replicates: '5' is not a whole number"),
        (lambda fit: bsca.retrospective(fit, 2.5), "peels: 2.5 is not a whole number"),
        (lambda fit: bsca.profile(fit, "a", [1, "2"]), "values: [1, '2'] is not a list in which each is a number"),
        (lambda fit: bsca.hindcast(fit, compute=bsca.Compute("2")), "compute.workers: '2' is not a whole number"),
        (lambda fit: bsca.reweight("results"), "fit: 'results' is not a Fit"),
        (lambda fit: bsca.compare({"a": fit, "b": 1}), "is not a dict that gives a Fit by name"),
        (lambda fit: bsca.consumption(pd.DataFrame()), "means: a table is not a path"),
    ],
)
def test_the_message_says_what_is_expected(loaded, call, message):
    with pytest.raises(bsca.InputError) as raised:
        call(loaded)
    assert message in str(raised.value) and "damaged" not in str(raised.value)


def test_values_may_come_as_numpy_or_r_has_them():
    assert checked("n", np.int64(2), int) == 2 and type(checked("n", np.array(2.0), int | None)) is int
    assert checked("pool", np.array([[1998.0, 2013.0]]), list[list[int]]) == [[1998, 2013]]
    assert checked("values", range(2), list[float] | None) == [0, 1] and checked("names", "a", list[str]) == ["a"]
    assert bsca.plan_b({"data": str(EXAMPLE / "data")}, standardise=np.True_).summary["plan_b"]["multiplier"] > 0


def test_an_error_in_the_users_own_function_is_not_blamed_on_the_file(loaded):
    with pytest.raises(TypeError, match="positional argument"):
        bsca.retrospective(loaded, 1, compute=bsca.Compute(progress=lambda: None))


def test_a_damaged_file_is_still_blamed(loaded):
    part = parts(loaded)[0]
    wrong_kind = replace(loaded, _own=replace(part, summary={**part.summary, "at_bound": 1}))
    with pytest.raises(bsca.InputError, match=r"saved_fit_v1\.zip: .* may be damaged \(TypeError"):
        bsca.compare({"theirs": wrong_kind})
    tables = {name: table for name, table in part.tables.items() if name != "rmse"}
    with pytest.raises(bsca.InputError, match=r"may be damaged \(KeyError: 'rmse'"):
        bsca.reweight(replace(loaded, _own=replace(part, tables=tables)))
