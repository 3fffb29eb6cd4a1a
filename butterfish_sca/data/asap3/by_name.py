"""ASAP3's settings by their owners' names, so that they can follow a stock whose years or sources change."""

from dataclasses import replace

import numpy as np

from butterfish_sca.data.asap3.layout import SETTINGS
from butterfish_sca.data.asap3.settings import PROJECTION_SETTINGS
from butterfish_sca.data.asap3.settings_table import setting_owners
from butterfish_sca.data.stock import Stock


def with_settings_of(stock: Stock, *donors: Stock) -> Stock:
    """The stock with the ASAP3 settings that the first donor has, less those of its projection.

    Each value comes from the first donor that has it for that fleet, survey, age or year, or else is the default.
    """
    settings = {}
    for name in donors[0].asap3:
        if name in PROJECTION_SETTINGS:
            continue
        field = SETTINGS[name]
        value_of_owner: dict[str, float] = {}
        for donor in reversed(donors):  # so that earlier donors overwrite later ones
            if name in donor.asap3:
                donated = donor.asap3[name].ravel()
                value_of_owner.update(zip(setting_owners(field, donor, len(donated)), donated, strict=True))
        owners = setting_owners(field, stock, 1)
        values = np.array([value_of_owner.get(owner, field.default) for owner in owners], float)
        settings[name] = values if field.shape else values.reshape(())
    return replace(stock, asap3=settings)
