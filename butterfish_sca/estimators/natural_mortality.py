"""Natural mortality from life history.

Hoenig (1983), all taxa       log M = 1.44 − 0.982·log(max age)
Then and others (2015)        M = 4.899·(max age)^−0.916
Gislason and others (2010)    log M = 0.55 − 1.61·log L + 1.44·log L∞ + log k
Lorenzen (1996), the ocean    M = 3.69·(weight in g)^−0.305
"""

import numpy as np
import pandas as pd

from butterfish_sca.data import rules
from butterfish_sca.errors import InputError
from butterfish_sca.estimators.options import check_options
from butterfish_sca.estimators.raw import Columns, Raw, Reader
from butterfish_sca.model.mortality.natural import LORENZEN_EXPONENT
from butterfish_sca.results.fit import Study


def natural_mortality(
    *,
    max_age: float | None = None,
    l_inf: float | None = None,
    k: float | None = None,
    length: float | None = None,
    weights: Raw | None = None,
    cv: float = 0.32,
    columns: Columns = None,
) -> Study:
    """M from `max_age`, or from `l_inf`, `k` and a typical `length` in cm; and a prior for a fit from their mean.

    `cv` is that of any one method, to which the prior adds their spread. `weights` (year and ages, in kg) gives
    Lorenzen's M at age, scaled to the prior's median if there is one.
    """
    given = {"max_age": max_age, "l_inf": l_inf, "k": k, "length": length, "cv": cv}
    check_options(**{name: (value, rules.POSITIVE) for name, value in given.items() if value is not None})
    estimates: dict[str, float] = {}
    if max_age:
        estimates |= {"Hoenig": np.exp(1.44 - 0.982 * np.log(max_age)), "Then": 4.899 * max_age**-0.916}
    if l_inf and k and length:
        estimates["Gislason"] = np.exp(0.55 - 1.61 * np.log(length) + 1.44 * np.log(l_inf)) * k
    elif l_inf or k or length:
        raise InputError("Gislason's method needs all of l_inf, k and length")
    if not estimates and weights is None:
        raise InputError("give max_age; or l_inf, k and length; or weights")
    reader, tables, median = Reader(columns, ["year"]), {}, np.nan
    summary: dict[str, object] = {name.lower(): float(value) for name, value in estimates.items()}
    changes, warnings = {}, []
    if estimates:
        logs, variance = np.log(list(estimates.values())), np.log1p(cv**2)
        median, sd = float(np.exp(logs.mean())), np.sqrt(variance + logs.var())
        table = pd.DataFrame({"method": [*estimates, "prior"], "m": [*estimates.values(), median]})
        reach = np.exp(1.96 * np.array([*[np.sqrt(variance)] * len(logs), sd]))
        tables["mortality_estimates"] = table.assign(lower=table["m"] / reach, upper=table["m"] * reach)
        summary["prior"] = prior = {"median": round(median, 4), "cv": round(float(np.sqrt(np.expm1(sd**2))), 4)}
        changes = {"natural_mortality": {"estimate": True}, "parameters": {"priors": {"natural_mortality": prior}}}
    if weights is not None:
        read = reader.read(weights, "weights", ["year"])
        ages = list(read.ages())
        kg = read.at_age(ages, rules.POSITIVE)
        at_age = 3.69 * (1000 * kg) ** LORENZEN_EXPONENT
        if np.median(kg) > 30:
            warnings.append(
                f"The median weight is {np.median(kg):.0f} kg. If these are grams, Lorenzen's M is 8 times too low."
            )
        summary["lorenzen_mean"] = float(at_age.mean())
        if estimates:
            reader.notices.append(f"Lorenzen's M has a mean of {at_age.mean():.3g}, and is scaled to {median:.3g}.")
            reader.notices.append("Use either M at age or the prior: a fit that estimates M takes it as one constant.")
            at_age *= median / at_age.mean()
        tables["natural_mortality"] = pd.DataFrame(at_age, columns=[f"age{age}" for age in ages])
        tables["natural_mortality"].insert(0, "year", read.years())
    return Study(
        "natural_mortality", tables, {"natural_mortality": summary | {"changes": changes}}, warnings, reader.finish()
    )
