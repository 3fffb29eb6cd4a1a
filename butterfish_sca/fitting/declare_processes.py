"""The parameters of natural mortality, random fields and covariates, with their starting values."""

import numpy as np

from butterfish_sca.data.stock import log_sd
from butterfish_sca.fitting.context import BOTH, RHO, SD, Context
from butterfish_sca.fitting.parameters import Parameters
from butterfish_sca.fitting.samples import series_blocks


def declare_natural_mortality(context: Context, parameters: Parameters) -> None:
    stock, estimate = context.inputs.stock, context.config.natural_mortality.estimate
    at_age, bounds = stock.natural_mortality.mean(0), (1e-4, 20.0)
    if estimate == "by-age":
        for at, age in enumerate(stock.ages):
            parameters.add(
                f"natural_mortality.age{age}", "log_m_at_age", at, "log", at_age[at], bounds, phase=3, limits="lower"
            )
    elif estimate == "weight":
        exponent = -0.305  # Lorenzen's, for fish in the sea
        level = at_age.mean() / (stock.stock_weight**exponent).mean()
        parameters.add("natural_mortality", "log_m", 0, "log", level, (level * 1e-6, level * 1e6), phase=3)
        parameters.add(
            "natural_mortality.weight_exponent", "m_weight_exponent", 0, "identity", exponent, (-3, 3), phase=3
        )
    elif estimate:
        parameters.add("natural_mortality", "log_m", 0, "log", at_age.mean(), bounds, phase=3, limits="lower")


def declare_fields(context: Context, parameters: Parameters) -> None:
    layout, inputs = context.layout, context.inputs
    covariates = list(inputs.covariates.values())
    by_year = np.array(series_blocks(inputs))
    seen = context.samples.has_total[layout.structure.n_series - layout.structure.n_surveys :].sum(1)
    for number, (field, stem, ar1) in enumerate(
        zip(layout.structure.fields, layout.field_names, layout.field_ar1, strict=True)
    ):
        if field.target == "q_prior":
            prior_cv = context.config.surveys[inputs.stock.surveys[field.index].name].q.prior_cv or 0.0
            parameters.add(f"{stem}_sd", "log_sd", number, "log", float(log_sd(prior_cv)), SD, free=False, process=True)
            continue
        free = True
        if field.target == "q":
            free = bool(seen[field.index])
        elif field.target == "selectivity":
            free = bool(context.samples.has_composition[by_year == inputs.block_names[field.index]].any())
        common = {"free": free, "phase": 3, "process": True}
        if field.target == "numbers":
            parameters.add("numbers.sd_recruitment", "first_age_process", 0, "log", 0.5, SD, limits="lower", **common)
            if field.width > 1:
                parameters.add("numbers.sd_survival", "log_sd", number, "log", 0.3, SD, limits="lower", **common)
            if layout.structure.decoupled and "year" in ar1:
                parameters.add(
                    "numbers.rho_recruitment", "first_age_process", 1, "atanh", 0, RHO, limits=BOTH, **common
                )
        elif field.target == "covariate":
            values = covariates[field.index].value
            level = (values[0] if field.walk else values.mean()) / values.std()
            name = f"{stem}.{'start' if field.walk else 'mean'}"
            parameters.add(
                name, "field_mean", number, "identity", level, (level - 100, level + 100), scale=values.std()
            )
            parameters.add(f"{stem}.sd", "log_sd", number, "log", 0.7, SD, limits="lower", scale=values.std(), **common)
        else:
            start = 0.5 if field.target == "predation" else 0.2
            parameters.add(f"{stem}.sd", "log_sd", number, "log", start, SD, limits="lower", **common)
        for axis in ar1:
            if (field.length if axis == "year" else field.width) > 1:
                parameters.add(f"{stem}.rho_{axis}", f"rho_{axis}", number, "atanh", 0, RHO, limits=BOTH, **common)
    for number, (name, effect) in enumerate(zip(layout.effect_names, layout.structure.effects, strict=True)):
        free = effect.target != "q" or bool(seen[effect.index])
        scale = 1 / covariates[effect.covariate].value.std()
        parameters.add(f"beta.{name}", "beta", number, "identity", 0, (-20, 20), free=free, phase=2, scale=scale)
