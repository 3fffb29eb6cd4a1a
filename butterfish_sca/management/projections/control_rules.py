"""Control rules, P*, and the summaries of draws that they rest on."""

from typing import Any

import numpy as np
import scipy  # it imports `special`, which is slow, at its first use

from butterfish_sca.data.stock import log_sd

LOWEST_STATUS = 1e-12  # SSB over its target


def quantile(draws: np.ndarray, probability: Any) -> Any:
    """Along the first axis. A draw that overflowed is left out."""
    return (np.nanquantile if np.isnan(draws).any() else np.quantile)(draws, probability, axis=0)


def chance(happens: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The share of the draws in which it `happens`, of those in which `known` is a number."""
    return happens.sum(0) / np.maximum((~np.isnan(known)).sum(0), 1)


def controlled(setting: float | str | list[list[float]], status: Any, target_share: float) -> Any:
    """A share of F, or a P*, at this SSB over its target. `target_share` is the target over the unfished SSB.

    The `setting` is a number; or pairs of status and value, with straight lines between; or a rule such as "40:10".
    """
    if isinstance(setting, list):
        statuses, values = np.transpose(setting)
        return np.interp(status, statuses, values)
    if isinstance(setting, str):  # the catch, which is about F times SSB, falls in a straight line between the two
        upper, lower = (float(percent) / 100 for percent in setting.split(":"))
        depletion = np.maximum(status * target_share, LOWEST_STATUS)
        return np.clip(upper * (depletion - lower) / (depletion * (upper - lower)), 0, 1)
    return setting


def catch_at_p_star(limits: np.ndarray, p_star: float, ofl_cv: float | None = None) -> float:
    """The catch that is above the true OFL with probability P*: by the draws' own `limits`, or by a lognormal OFL."""
    if not p_star:
        return 0.0
    if ofl_cv is None:
        return float(quantile(limits, p_star))
    return float(quantile(limits, 0.5) * np.exp(scipy.special.ndtri(p_star) * log_sd(ofl_cv)))
