"""The chance of each quadrant of the Kobe plot in the last year, with the two log ratios jointly normal."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from butterfish_sca.fitting.derived_quantities import DerivedQuantities
from butterfish_sca.results.columns import TableColumns, is_zero

FAR_OUT = 40.0  # standard deviations, beyond which a normal's tail is 0 in double precision
INTEGRATION_POINTS = 4000
normal_cdf = NormalDist().cdf


def last_status(logs: DerivedQuantities) -> TableColumns:
    """The logs of the last year's ratios, and their sum, whose standard error gives their covariance."""
    log_f_ratio = logs.status.f[..., -1]
    log_ssb_ratio = logs.status.ssb[..., -1]
    return {"f": log_f_ratio, "ssb": log_ssb_ratio, "sum": log_f_ratio + log_ssb_ratio}


def quadrant_table(logs: TableColumns, errors: TableColumns, overfished_below: float) -> pd.DataFrame:
    """From what `last_status` gives, and its standard errors."""
    f_sd = np.maximum(errors["f"], 1e-12)
    ssb_sd = np.maximum(errors["ssb"], 1e-12)
    covariance = (errors["sum"] ** 2 - f_sd**2 - ssb_sd**2) / 2
    correlation = np.clip(covariance / (f_sd * ssb_sd), -1 + 1e-9, 1 - 1e-9)

    # Each is the chance that a standard normal lies below this.
    overfished_score = (np.log(overfished_below) - logs["ssb"]) / ssb_sd
    overfishing_score = logs["f"] / f_sd
    if is_zero(logs["f"]):
        overfishing_score = -FAR_OUT
        correlation = 0.0
    overfished = normal_cdf(overfished_score)
    overfishing = normal_cdf(overfishing_score)
    # One is a low SSB and the other a high F, so the correlation changes sign.
    both = _both_below(*np.clip([overfished_score, overfishing_score], -FAR_OUT, FAR_OUT), rho=-correlation)

    chances = [1 - overfished - overfishing + both, overfishing - both, overfished - both, both]
    return pd.DataFrame(
        {
            "overfished": [False, False, True, True],
            "overfishing": [False, True, False, True],
            "probability": np.clip(chances, 0, 1),
        }
    )


def _both_below(h: float, k: float, *, rho: float) -> float:
    """The chance that two standard normals with correlation ρ lie below h and k.

    It is that if they were independent, plus its slope in ρ integrated from 0, with ρ = sin(angle) (Plackett 1954).
    """
    angles = np.arcsin(rho) * (np.arange(INTEGRATION_POINTS) + 0.5) / INTEGRATION_POINTS
    slopes = np.exp(-(h**2 + k**2 - 2 * h * k * np.sin(angles)) / (2 * np.cos(angles) ** 2)) / (2 * np.pi)
    return float(normal_cdf(h) * normal_cdf(k) + np.arcsin(rho) * slopes.mean())
