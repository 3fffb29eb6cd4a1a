"""The chance of each quadrant of the Kobe plot in the last year, with the two log ratios jointly normal."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from butterfish_sca.fitting.derived_quantities import DerivedQuantities
from butterfish_sca.fitting.tables.columns import Columns, is_zero

ndtr = NormalDist().cdf


def last_status(logs: DerivedQuantities) -> Columns:
    """The error of their sum gives their covariance."""
    f, ssb = logs.status.f[..., -1], logs.status.ssb[..., -1]
    return {"f": f, "ssb": ssb, "sum": f + ssb}


def _both_below(h: float, k: float, rho: float) -> float:
    """Of two standard normals: the chance if they were independent, and its slope in ρ summed from 0 (Plackett)."""
    angles = np.arcsin(rho) * (np.arange(4000) + 0.5) / 4000
    slopes = np.exp(-(h**2 + k**2 - 2 * h * k * np.sin(angles)) / (2 * np.cos(angles) ** 2)) / (2 * np.pi)
    return float(ndtr(h) * ndtr(k) + np.arcsin(rho) * slopes.mean())


def quadrant_table(logs: Columns, errors: Columns, overfished_below: float) -> pd.DataFrame:
    f_sd, ssb_sd = (np.maximum(errors[name], 1e-12) for name in ("f", "ssb"))
    rho = np.clip((errors["sum"] ** 2 - f_sd**2 - ssb_sd**2) / (2 * f_sd * ssb_sd), -1 + 1e-9, 1 - 1e-9)
    low, high = (np.log(overfished_below) - logs["ssb"]) / ssb_sd, logs["f"] / f_sd
    if is_zero(logs["f"]):
        high, rho = -40.0, 0.0
    both = _both_below(np.clip(low, -40, 40), np.clip(high, -40, 40), -rho)
    chances = [1 - ndtr(low) - ndtr(high) + both, ndtr(high) - both, ndtr(low) - both, both]
    sides = {"overfished": [False, False, True, True], "overfishing": [False, True, False, True]}
    return pd.DataFrame(sides | {"probability": np.clip(chances, 0, 1)})
