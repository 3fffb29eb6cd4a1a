"""Checks of the estimators' numeric options."""

import numpy as np

from butterfish_sca.data import rules
from butterfish_sca.errors import InputError

DRAWS = rules.whole(100, 100_000)
SEED = rules.whole(0, 2**31 - 1)


def check_options(**options: tuple[float, rules.ValueRule]) -> None:
    for name, (value, rule) in options.items():
        if fault := rule.first_fault(np.array(value, float)):
            raise InputError(f"{name}: {fault[1]}")
