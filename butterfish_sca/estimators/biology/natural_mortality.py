"""Natural mortality from life history.

Hoenig (1983), all taxa       log M = 1.44 − 0.982·log(max age)
Then and others (2015)        M = 4.899·(max age)^−0.916
Gislason and others (2010)    log M = 0.55 − 1.61·log L + 1.44·log L∞ + log k
Lorenzen (1996), the ocean    M = 3.69·(weight in g)^−0.305
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from butterfish_sca.data import rules
from butterfish_sca.data.tables.cell_types import (
    POSITIVE,
    YEAR,
)
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.errors import InputError
from butterfish_sca.estimators.options import check_if_given
from butterfish_sca.estimators.raw import Columns, Raw, Reader
from butterfish_sca.estimators.uncertainty import Z95
from butterfish_sca.population.natural_mortality import LORENZEN_EXPONENT
from butterfish_sca.results.fit import Study

WEIGHTS = Schema({"year": YEAR}, at_age=POSITIVE)
LORENZEN_M_AT_1_G = 3.69  # per year; Lorenzen (1996), for the ocean
HEAVIEST_MEDIAN_WEIGHT = 30  # kg, above which the weights are likely in grams; a judgement


def natural_mortality(
    *,
    max_age: float | None = None,
    l_inf: float | None = None,
    k: float | None = None,
    length: float | None = None,
    weights: Raw | None = None,
    cv: float = 0.32,
    scale_ages: Sequence[int] | None = None,
    scale_to: float | None = None,
    columns: Columns = None,
) -> Study:
    """M from `max_age`, or from `l_inf`, `k` and a typical `length` in cm; and a prior for a fit from their mean.

    `cv` is that of any one method, to which the prior adds their spread. `weights` (year and ages, in kg) gives
    Lorenzen's M at age. Its mean over all years and `scale_ages`, [first, last], is scaled to `scale_to`, or else to
    the prior's median if there is one.

    `columns` gives your own names for any columns, as {"year": "YR"}.
    """
    given = {"max_age": max_age, "l_inf": l_inf, "k": k, "length": length, "cv": cv, "scale_to": scale_to}
    check_if_given(**{name: (value, rules.POSITIVE) for name, value in given.items()})
    estimates = _life_history_estimates(max_age, l_inf, k, length)
    if not estimates and weights is None:
        raise InputError("give max_age; or l_inf, k and length; or weights")
    if weights is None and (scale_ages or scale_to):
        raise InputError("scale_ages and scale_to are for Lorenzen's M, which needs weights")
    if scale_ages and not (estimates or scale_to):
        raise InputError("scale_ages needs an M to scale to: give scale_to, or max_age")

    reader = Reader(columns, [WEIGHTS])
    tables = {}
    warnings = []
    summary: dict[str, object] = {method.lower(): float(m) for method, m in estimates.items()}
    changes = {}  # to a run file, that would use the prior
    if estimates:
        median, prior_cv, tables["mortality_estimates"] = _prior(estimates, cv)
        prior = {"median": round(median, 4), "cv": round(prior_cv, 4)}
        summary["prior"] = prior
        changes = {"natural_mortality": {"estimate": True}, "parameters": {"priors": {"natural_mortality": prior}}}
        if scale_to is None:
            scale_to = median

    if weights is not None:
        table = reader.read(weights, "weights", WEIGHTS)
        kg = table.at_age(table.ages)  # [years, ages]
        m_at_age = LORENZEN_M_AT_1_G * (1000 * kg) ** LORENZEN_EXPONENT
        if np.median(kg) > HEAVIEST_MEDIAN_WEIGHT:
            warnings.append(
                f"The median weight is {np.median(kg):.0f} kg. If these are grams, Lorenzen's M is 8 times too low."
            )
        summary["lorenzen_mean"] = float(m_at_age.mean())
        if scale_to:
            m_at_age = _scaled(reader, m_at_age, table.ages, scale_ages, scale_to)
        if estimates:
            reader.notices.append("Use either M at age or the prior: a fit that estimates M takes it as one constant.")
        tables["natural_mortality"] = pd.DataFrame(m_at_age, columns=[f"age{age}" for age in table.ages])
        tables["natural_mortality"].insert(0, "year", table.years())
    summary["changes"] = changes
    return Study("natural_mortality", tables, {"natural_mortality": summary}, warnings, reader.finish())


def _life_history_estimates(
    max_age: float | None, l_inf: float | None, k: float | None, length: float | None
) -> dict[str, float]:
    """M per year, by each method whose inputs are given. The formulas and their sources head this file."""
    estimates = {}
    if max_age:
        estimates["Hoenig"] = np.exp(1.44 - 0.982 * np.log(max_age))
        estimates["Then"] = 4.899 * max_age**-0.916
    if l_inf and k and length:
        estimates["Gislason"] = np.exp(0.55 - 1.61 * np.log(length) + 1.44 * np.log(l_inf)) * k
    elif l_inf or k or length:
        raise InputError("Gislason's method needs all of l_inf, k and length")
    return estimates


def _prior(estimates: dict[str, float], method_cv: float) -> tuple[float, float, pd.DataFrame]:
    """The median and CV of a lognormal prior for M, and a table of it and the estimates with their 95% intervals.

    The prior's log variance is that of one method, plus that between the methods.
    """
    log_estimates = np.log(list(estimates.values()))
    method_variance = np.log1p(method_cv**2)
    median = float(np.exp(log_estimates.mean()))
    prior_sd = np.sqrt(method_variance + log_estimates.var())

    table = pd.DataFrame({"method": [*estimates, "prior"], "m": [*estimates.values(), median]})
    sd_of_row = np.append(np.full(len(estimates), np.sqrt(method_variance)), prior_sd)
    factor = np.exp(Z95 * sd_of_row)
    table = table.assign(lower=table["m"] / factor, upper=table["m"] * factor)
    return median, float(np.sqrt(np.expm1(prior_sd**2))), table


def _scaled(
    reader: Reader, at_age: np.ndarray, ages: list[int], scale_ages: Sequence[int] | None, level: float
) -> np.ndarray:
    """M [years, ages], with a mean of `level` over all years and the chosen ages."""
    chosen = list(scale_ages or (ages[0], ages[-1]))
    if len(chosen) != 2 or not ages[0] <= chosen[0] <= chosen[1] <= ages[-1]:
        raise InputError(f"scale_ages: give the first and the last, from {ages[0]} to {ages[-1]}")
    first, last = chosen
    mean = at_age[:, (np.array(ages) >= first) & (np.array(ages) <= last)].mean()
    reader.notices.append(
        f"Lorenzen's M has a mean of {mean:.3g} over ages {first}-{last}, and is scaled to {level:.3g}."
    )
    return np.asarray(at_age * level / mean)
