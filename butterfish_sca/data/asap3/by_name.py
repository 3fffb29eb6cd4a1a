"""ASAP3's settings by their owners' names, so that they can follow a stock whose years or sources change."""

from dataclasses import replace

import numpy as np

from butterfish_sca.data.asap3.layout import SETTINGS
from butterfish_sca.data.asap3.table import setting_owners
from butterfish_sca.data.stock import Stock

_LAPSING = ("last_projection_year", "projection_rules")


def with_settings_of(stock: Stock, *donors: Stock) -> Stock:
    """Each setting from the first donor that has it for that fleet, survey, age or year."""
    settings = {}
    for name in (name for name in donors[0].asap3 if name not in _LAPSING):
        field, known = SETTINGS[name], dict[str, float]()
        for donor in (donor for donor in reversed(donors) if name in donor.asap3):
            values = donor.asap3[name].ravel()
            known |= zip(setting_owners(field, donor, len(values)), values, strict=True)
        found = np.array([known.get(owner, field.default) for owner in setting_owners(field, stock, 1)], float)
        settings[name] = found if field.shape else found.reshape(())
    return replace(stock, asap3=settings)
