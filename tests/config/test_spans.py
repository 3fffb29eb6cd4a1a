"""[edits]"""

import numpy as np
import pytest
from helpers import EXAMPLE, problem

import butterfish_sca as bsca

RAMP = {"of": "natural_mortality", "first_year": 2001, "full_in": 2004, "value": 2.0}


def edited(edit, source=EXAMPLE / "run.toml", **changes):
    return problem({"edits": {"mine": edit}, **changes}, source).stocks[0].inputs.stock


def test_a_ramp_rises_in_equal_steps_and_stays():
    stock = edited(RAMP, natural_mortality={"value": 1.0})
    np.testing.assert_allclose(stock.natural_mortality[:, 2], np.interp(stock.years, [2000, 2004], [1, 2]))
    later = edited(RAMP, natural_mortality={"value": 1.0}, years=[2002, 2019])
    np.testing.assert_array_equal(later.natural_mortality, stock.natural_mortality[13:])


def test_with_predators_it_is_m1_that_changes():
    stock = edited(RAMP, EXAMPLE / "predation_fleet.toml", predation={"residual_mortality": 1.0})
    assert stock.natural_mortality[[0, 13, -1], 0].tolist() == [1, 1.5, 2]


def test_catch_changes_only_within_the_span():
    given, span = (
        problem().stocks[0].inputs.stock.fleets[0].catch.total,
        {"of": "catch", "first_year": 1990, "last_year": 1991},
    )
    for edit, expected in (({"scale": 2.0}, 2 * given[1:3]), ({"value": [5.0, 6.0]}, [5, 6])):
        assert edited(span | edit).fleets[0].catch.total.tolist() == [given[0], *expected, *given[3:]]


def test_weights_and_catch_in_another_unit_leave_f_as_it_was(butterfish):
    edits = {name: {"of": name, "scale": 2.0} for name in ("weights", "catch")}
    fit = bsca.fit(EXAMPLE / "run.toml", {"edits": edits})
    np.testing.assert_allclose(fit.timeseries[["ssb", "f"]], butterfish.timeseries[["ssb", "f"]] * [2, 1], rtol=1e-4)


@pytest.mark.parametrize(
    ("edit", "changes", "cause"),
    [
        (RAMP | {"scale": 2.0}, {}, "either scale or value"),
        (RAMP | {"first_year": 2030, "full_in": 2031}, {}, "outside the data's"),
        (RAMP | {"value": [1.0, 2.0]}, {}, "2 values for 5 ages"),
        (RAMP, {"natural_mortality": {"estimate": True}}, "estimated M"),
        ({"of": "catch", "fleet": "fisher", "scale": 2.0}, {}, "Did you mean 'fishery'"),
    ],
)
def test_an_edit_that_cannot_be_made_is_refused(edit, changes, cause):
    with pytest.raises(bsca.InputError, match=cause):
        edited(edit, **changes)
