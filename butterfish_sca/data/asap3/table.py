"""ASAP3's phases, lambdas and guesses as a data folder's table."""

from collections.abc import Mapping, Sequence

import numpy as np

from butterfish_sca.data import rules
from butterfish_sca.data.asap3.layout import Field
from butterfish_sca.data.limits import MAX_YEARS
from butterfish_sca.data.stock import Stock
from butterfish_sca.data.table import Table
from butterfish_sca.errors import suggest


def setting_owners(field: Field, stock: Stock, n_values: int) -> list[str]:
    """What the `of` column says for each of a setting's values."""
    owners: dict[str, Sequence[object]] = {
        "": [""],
        "fleet": [fleet.name for fleet in stock.fleets],
        "survey": [survey.name for survey in stock.surveys],
        "age": stock.ages,
        "year one": stock.years.tolist(),
    }
    return [str(owner) for owner in owners.get(field.shape, range(1, n_values + 1))]


def read_asap3_settings(table: Table, stock: Stock, fields: Mapping[str, Field]) -> dict[str, np.ndarray]:
    names, owners = table.words("setting", list(fields)), table.names("of", required=False)
    owners = [owner.removesuffix(".0") if owner.removesuffix(".0").isdigit() else owner for owner in owners]
    table.refuse_repeats("setting", list(zip(names, owners, strict=True)))
    values = np.nan_to_num(table.numbers("value", rules.ANY.optional), nan=rules.MISSING)
    settings = {}
    for name in dict.fromkeys(names):
        field = fields[name]
        row_of = {owners[row]: row for row in range(len(table)) if names[row] == name}
        wanted = setting_owners(field, stock, len(row_of))
        for owner, row in row_of.items():
            if owner not in wanted:
                hint = suggest(owner, wanted) if field.shape else "Leave it empty."
                raise table.fault(row, "of", f"'{name}' can't be of '{owner}'. {hint}")
            if fault := field.rule.first_fault(values[row]):
                raise table.fault(row, "value", fault[1])
        # A year or a survey that was added later has no row, and takes the default.
        found = np.array([values[row_of[owner]] if owner in row_of else field.default for owner in wanted], float)
        settings[name] = found if field.shape else found.reshape(())
    # These rules have no effect on a fit, and lapse when the data gain a year.
    years = settings.get("last_projection_year", 0) - stock.years[-1]
    if 0 <= years <= MAX_YEARS and settings.get("projection_rules", np.empty(0)).size == 5 * years:
        settings["projection_rules"] = settings.get("projection_rules", np.empty(0)).reshape(int(years), 5)
    else:
        settings = {name: v for name, v in settings.items() if name not in ("last_projection_year", "projection_rules")}
    return settings
