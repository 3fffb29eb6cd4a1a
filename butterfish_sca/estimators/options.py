"""Checks of the estimators' numeric options."""

import numpy as np

from butterfish_sca.data import rules
from butterfish_sca.data.limits import MAX_REPLICATES
from butterfish_sca.errors import InputError

DRAWS = rules.whole(100, MAX_REPLICATES)  # the fewest is a judgement
SEED = rules.whole(0, 2**31 - 1)  # up to the largest of R's integers


def check_options(**options: tuple[float, rules.ValueRule]) -> None:
    """Refuse the first option whose value breaks its rule. Each is given as `name=(value, rule)`."""
    for name, (value, rule) in options.items():
        fault = rule.first_fault(np.array(value, float))
        if fault:
            _, cause = fault
            raise InputError(f"{name}: {cause}")


def check_if_given(**options: tuple[float | None, rules.ValueRule]) -> None:
    """Do as `check_options` does, for options that may be None."""
    for name, (value, rule) in options.items():
        if value is not None:
            check_options(**{name: (value, rule)})
