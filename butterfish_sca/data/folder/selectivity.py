"""The data folder's table of selectivity."""

from collections.abc import Sequence

import numpy as np

from butterfish_sca.data.stock import Block, parameter_names, parameter_rules, true_age_shift
from butterfish_sca.data.tables.names import column_key
from butterfish_sca.data.tables.table import Table
from butterfish_sca.errors import suggest


def read_blocks(table: Table, known: Sequence[str], ages: Sequence[int]) -> dict[str, Block]:
    names = table.matching("block", known, refusal=None)
    forms = table["form"]
    parameters = [column_key(cell).replace("age_", "age").rstrip("+") for cell in table.cells("parameter")]
    table.refuse_repeats("parameter", list(zip(names, parameters, strict=True)))
    value = table["value"]
    phase = np.nan_to_num(table["phase"], nan=1)
    weight = np.nan_to_num(table["lambda"])
    cv = np.nan_to_num(table["cv"], nan=1)
    blocks = {}
    for name in dict.fromkeys(names):
        own = [row for row, block in enumerate(names) if block == name]
        form = forms[own[0]]
        wanted = parameter_names(form, ages)
        if name not in known:
            raise table.fault(own[0], "block", f"no fleet or survey uses '{name}'. {suggest(name, known)}")
        for row in own:
            if forms[row] != form:
                raise table.fault(row, "form", f"line {table.lines[own[0]]} says that this block is {form}")
            if parameters[row] not in wanted:
                raise table.fault(
                    row, "parameter", f"'{parameters[row]}' is not known. {suggest(parameters[row], wanted)}"
                )
        row_of = {parameters[row]: row for row in own}
        if absent := [parameter for parameter in wanted if parameter not in row_of]:
            raise table.fault(own[0], "parameter", f"block '{name}' has no row for {', '.join(absent)}")
        rows = [row_of[parameter] for parameter in wanted]
        values = value[rows] - true_age_shift(form, ages)
        for row, rule, given in zip(rows, parameter_rules(form, len(ages)), values, strict=True):
            if fault := rule.first_fault(given):
                raise table.fault(row, "value", fault[1])
        blocks[name] = Block(form, values, phase[rows], weight[rows], cv[rows])
    return blocks
