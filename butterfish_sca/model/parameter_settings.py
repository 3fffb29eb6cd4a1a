"""The run file's [parameters]: `start` frees a parameter at a value, and `fixed` holds it there."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from butterfish_sca.config.run import Run
from butterfish_sca.errors import suggest
from butterfish_sca.forms.parameters import Estimated, Parameter, Role
from butterfish_sca.numerics import tree

PRINTED_PRECISION = 1e-5  # a bound that we printed, and the user copied, may be outside its range by this share


def declared_parameters(part: Any) -> dict[str, Parameter]:
    """All those of a model, or of a part of one, by name."""
    parameters: dict[str, Parameter] = {}
    for array in tree.found(part, Estimated):
        parameters |= {cell.name: cell for cell in array.cells.flat if cell}
    return parameters


def as_set_by(run: Run, declared: Mapping[str, Parameter], is_peel: bool) -> dict[str, Parameter]:
    """The parameters with the run file's values. A peel passes over those that it lacks, or has no data for."""
    settings = run.config.parameters
    parameters = dict(declared)
    for table, values in (("start", settings.start), ("fixed", settings.fixed)):
        is_freed = table == "start"
        for name, value in values.items():
            key = f"parameters.{table}.{name}"
            if is_peel and (name not in parameters or (is_freed and parameters[name].cut)):
                continue
            if name not in parameters:
                hint = f"{suggest(name, parameters)} parameters.csv of a fit lists them"
                raise run.fault(key, f"this model has no such parameter. {hint}")
            parameters[name] = replace(_with_value(run, key, parameters[name], value), free=is_freed)
    return parameters


def _with_value(run: Run, key: str, parameter: Parameter, shown: float) -> Parameter:
    """At a value as users see it. The bounds of the search widen to take it in."""
    value = (shown - parameter.shift) / parameter.scale
    lowest, highest = parameter.allowed
    if parameter.role is Role.PROCESS_SD and value == 0:
        value = lowest
    slack = PRINTED_PRECISION * abs(value)
    if not lowest - slack <= value <= highest + slack:
        low, high = (bound * parameter.scale + parameter.shift for bound in parameter.allowed)
        raise run.fault(key, f"{shown:g} is outside this parameter's range, {low:.3g} to {high:.3g}")

    value = float(np.clip(value, lowest, highest))
    lower, upper = parameter.bounds
    if value:  # a zero has no log, and so can't be a bound
        lower = min(lower, value)
    return replace(parameter, value=value, bounds=(lower, max(upper, value)))
