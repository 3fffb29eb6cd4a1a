"""The data folder's table of selectivity."""

from collections.abc import Sequence

import numpy as np

from butterfish_sca.data.stock import Block, parameter_names, parameter_rules, true_age_shift
from butterfish_sca.data.tables.names import column_key
from butterfish_sca.data.tables.table import Table
from butterfish_sca.errors import suggest


def read_blocks(table: Table, known: Sequence[str], ages: Sequence[int]) -> dict[str, Block]:
    """The table's blocks, by name. Each must be one of the `known` ones, which a fleet or a survey uses."""
    names = table.matching("block", known, refusal=None)
    forms = table["form"]
    parameters = [column_key(cell).replace("age_", "age").rstrip("+") for cell in table.cells("parameter")]
    table.refuse_repeats("parameter", zip(names, parameters, strict=True))
    value = table["value"]
    phase = np.nan_to_num(table["phase"], nan=1)
    penalty_weight = np.nan_to_num(table["lambda"])
    penalty_cv = np.nan_to_num(table["cv"], nan=1)

    blocks = {}
    for name in dict.fromkeys(names):
        rows = np.flatnonzero(names == name).tolist()
        if name not in known:
            raise table.fault(rows[0], "block", f"no fleet or survey uses '{name}'. {suggest(name, known)}")
        form = forms[rows[0]]
        rows = _in_order_of_form(table, name, {parameters[row]: row for row in rows}, ages)
        guesses = value[rows] - true_age_shift(form, ages)
        for row, rule, guess in zip(rows, parameter_rules(form, len(ages)), guesses, strict=True):
            fault = rule.first_fault(guess)
            if fault:
                _, cause = fault
                raise table.fault(row, "value", cause)
        blocks[name] = Block(form, guesses, phase[rows], penalty_weight[rows], penalty_cv[rows])
    return blocks


def _in_order_of_form(table: Table, block: str, row_of_parameter: dict[str, int], ages: Sequence[int]) -> list[int]:
    """One block's rows in the order of its form's parameters. They must have one form, and just its parameters."""
    forms = table["form"]
    first_row = min(row_of_parameter.values())
    form = forms[first_row]
    wanted = parameter_names(form, ages)
    for parameter, row in row_of_parameter.items():
        if forms[row] != form:
            raise table.fault(row, "form", f"line {table.lines[first_row]} says that this block is {form}")
        if parameter not in wanted:
            raise table.fault(row, "parameter", f"'{parameter}' is not known. {suggest(parameter, wanted)}")
    absent = [parameter for parameter in wanted if parameter not in row_of_parameter]
    if absent:
        raise table.fault(first_row, "parameter", f"block '{block}' has no row for {', '.join(absent)}")
    return [row_of_parameter[parameter] for parameter in wanted]
