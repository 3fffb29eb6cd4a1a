"""ASAP3's phases, lambdas and guesses as a data folder's table."""

from collections.abc import Mapping, Sequence

import numpy as np

from butterfish_sca.data import rules
from butterfish_sca.data.asap3.layout import Field
from butterfish_sca.data.limits import MAX_YEARS
from butterfish_sca.data.stock import Stock, nearest_rows
from butterfish_sca.data.tables.names import KnownNames, plain_code
from butterfish_sca.data.tables.table import Table
from butterfish_sca.data.text import spans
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


def read_asap3_settings(
    table: Table, stock: Stock, fields: Mapping[str, Field], as_at_first: bool
) -> dict[str, np.ndarray]:
    """`as_at_first` gives a year without a row the default, as the first release did."""
    names = table["setting"]
    sources = KnownNames(stock.source_names)
    owners = [sources.find(owner) or plain_code(owner) for owner in table["of"]]
    table.refuse_repeats("setting", list(zip(names, owners, strict=True)))
    values = np.nan_to_num(table["value"], nan=rules.MISSING)
    settings = {}
    for name in dict.fromkeys(names):
        field = fields[name]
        row_of = {owners[row]: row for row in range(len(table)) if names[row] == name}
        wanted = setting_owners(field, stock, len(row_of))
        for owner, row in row_of.items():
            if owner not in wanted:
                hint = suggest(owner, wanted) if field.shape else "Leave it empty."
                raise table.fault(row, "of", f"'{name}' can't be of '{owner}'. {hint}")
        if fault := field.rule.first_fault(values[rows := list(row_of.values())]):
            raise table.fault(rows[fault[0]], "value", fault[1])
        found = np.array([values[row_of[owner]] if owner in row_of else field.default for owner in wanted], float)
        known = np.isin(wanted, list(row_of))
        if field.shape == "year one" and not known.all() and not as_at_first:
            found = nearest_rows(found, known)
            table.files.note(
                f"{table.name} has no {name} for {spans(stock.years[~known])}, so the nearest year's is used."
            )
        elif not known.all() and not np.isnan(found[~known]).any():
            lacking = ", ".join(owner for owner in wanted if owner not in row_of)
            table.files.note(f"{table.name} has no {name} for {lacking}, so the default of {field.default:g} is used.")
        settings[name] = found if field.shape else found.reshape(())
    # These rules have no effect on a fit, and lapse when the data gain a year.
    years = settings.get("last_projection_year", 0) - stock.years[-1]
    if 0 <= years <= MAX_YEARS and settings.get("projection_rules", np.empty(0)).size == 5 * years:
        settings["projection_rules"] = settings.get("projection_rules", np.empty(0)).reshape(int(years), 5)
    else:
        settings = {name: v for name, v in settings.items() if name not in ("last_projection_year", "projection_rules")}
    return settings
