"""ASAP3's phases, lambdas and guesses as a data folder's table.

A row holds one value of one setting. Its owner, in the column `of`, is the fleet, survey, age or year that it is for.
"""

from collections.abc import Sequence

import numpy as np

from butterfish_sca.data import rules
from butterfish_sca.data.asap3.layout import N_PROJECTION_COLUMNS, SETTINGS, Asap3Field
from butterfish_sca.data.asap3.settings import PROJECTION_SETTINGS
from butterfish_sca.data.limits import MAX_YEARS
from butterfish_sca.data.stock import Stock, nearest_rows
from butterfish_sca.data.tables.names import KnownNames, plain_code
from butterfish_sca.data.tables.table import Table
from butterfish_sca.data.text import spans
from butterfish_sca.errors import suggest

_BY_YEAR = "year one"  # the layout's shape for a setting with a value in each year


def setting_owners(field: Asap3Field, stock: Stock, n_values: int) -> list[str]:
    """What the `of` column says for each of a setting's values. Those that have no owners are numbered."""
    owners_by_shape: dict[str, Sequence[object]] = {
        "": [""],
        "fleet": [fleet.name for fleet in stock.fleets],
        "survey": [survey.name for survey in stock.surveys],
        "age": stock.ages,
        _BY_YEAR: stock.years.tolist(),
    }
    return [str(owner) for owner in owners_by_shape.get(field.shape, range(1, n_values + 1))]


def read_asap3_settings(table: Table, stock: Stock, as_version_1: bool) -> dict[str, np.ndarray]:
    """The settings that the table has, by name.

    A year without a row takes the nearest year's value. `as_version_1` gives it the default, as the first release did.
    """
    names = table["setting"]
    sources = KnownNames(stock.source_names)
    owners = [sources.find(owner) or plain_code(owner) for owner in table["of"]]
    table.refuse_repeats("setting", zip(names, owners, strict=True))
    value_of_row = np.nan_to_num(table["value"], nan=rules.MISSING)
    settings = {}
    for name in dict.fromkeys(names):
        row_of_owner = {owners[row]: row for row in range(len(table)) if names[row] == name}
        settings[name] = _setting(table, stock, SETTINGS[name], row_of_owner, value_of_row, as_version_1)
    return _with_projection_checked(settings, stock.years[-1])


def _setting(
    table: Table,
    stock: Stock,
    field: Asap3Field,
    row_of_owner: dict[str, int],
    value_of_row: np.ndarray,
    as_version_1: bool,
) -> np.ndarray:
    """One setting's value for each of its owners, with a notice of those that have no row."""
    owners = setting_owners(field, stock, len(row_of_owner))
    for owner, row in row_of_owner.items():
        if owner not in owners:
            hint = suggest(owner, owners) if field.shape else "Leave it empty."
            raise table.fault(row, "of", f"'{field.name}' can't be of '{owner}'. {hint}")
    rows = list(row_of_owner.values())
    fault = field.rule.first_fault(value_of_row[rows])
    if fault:
        position, cause = fault
        raise table.fault(rows[position], "value", cause)

    given = {owner: value_of_row[row] for owner, row in row_of_owner.items()}
    values = np.array([given.get(owner, field.default) for owner in owners], float)
    is_given = np.isin(owners, list(given))
    if not is_given.all():
        if field.shape == _BY_YEAR and not as_version_1:
            values = nearest_rows(values, is_given)
            lacking = spans(stock.years[~is_given])
            table.files.note(f"{table.name} has no {field.name} for {lacking}, so the nearest year's is used.")
        elif not np.isnan(values[~is_given]).any():
            lacking = ", ".join(owner for owner in owners if owner not in given)
            table.files.note(
                f"{table.name} has no {field.name} for {lacking}, so the default of {field.default:g} is used."
            )
    return values if field.shape else values.reshape(())


def _with_projection_checked(settings: dict[str, np.ndarray], last_year: int) -> dict[str, np.ndarray]:
    """The settings with the projection's rules as a row for each year, or without them if they don't fit the years.

    These rules have no effect on a fit, and lapse when the data gain a year.
    """
    n_years = settings.get("last_projection_year", 0) - last_year
    projection_rules = settings.get("projection_rules", np.empty(0))
    if 0 <= n_years <= MAX_YEARS and projection_rules.size == N_PROJECTION_COLUMNS * n_years:
        return settings | {"projection_rules": projection_rules.reshape(int(n_years), N_PROJECTION_COLUMNS)}
    return {name: values for name, values in settings.items() if name not in PROJECTION_SETTINGS}
