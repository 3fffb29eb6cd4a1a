"""The parameters of selectivity, catchability and compositions, with their starting values."""

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.data.stock import parameter_names, true_age_shift
from butterfish_sca.fitting.context import BOTH, RHO, STEP, Context
from butterfish_sca.fitting.parameters import Parameters
from butterfish_sca.fitting.penalties import q_step_years
from butterfish_sca.fitting.samples import series_blocks


def declare_selectivity(context: Context, parameters: Parameters) -> None:
    ages, samples, asap3 = context.inputs.stock.ages, context.samples, context.layout.structure.asap3
    by_year = np.array(series_blocks(context.inputs))
    informed = samples.has_total | samples.has_composition
    informed[: len(context.inputs.removers)] |= context.active
    for row, (name, block) in enumerate(samples.blocks.items()):
        in_play = (samples.in_range * informed[..., None])[by_year == name].any(0)
        in_play |= (by_year[: len(context.inputs.removers), context.active] == name).any()
        shifts = true_age_shift(block.form, ages)
        for at, label in enumerate(parameter_names(block.form, ages)):
            by_age, is_midpoint = block.form == "by-age", label.startswith("a50")
            bounds = (1e-7, 1.0) if by_age else (1e-4 if is_midpoint else 0.01, float(len(ages)))
            is_on = block.phase[at] > 0 if asap3 else block.phase[at] >= 0  # ASAP3 never reaches a phase of 0
            free = is_on and (in_play[at] if by_age else in_play.any())
            free |= asap3 and block.phase[at] > 0 and block.penalty_weight[at] > 0
            value = block.value[at]
            if free and not asap3:  # on a bound, a start tells nothing of the way to go
                value = np.clip(value, 0.01, 0.9) if by_age else np.clip(value, 0.2, 0.9 * len(ages))
            elif free:
                value = np.clip(value, 1e-3 if by_age else 0.05, bounds[1])
            parameters.add(
                f"selectivity.{name}.{label}",
                "selectivity",
                (row, at),
                "identity" if is_midpoint else "log",
                value,
                bounds,
                free=bool(free),
                phase=max(int(abs(block.phase[at])), 1) if asap3 else 2,
                limits=BOTH,
                shift=shifts[at],
                may_be_zero=by_age,
                cut=not in_play.any(),
            )


def declare_surveys(context: Context, parameters: Parameters) -> None:
    stock, structure = context.inputs.stock, context.layout.structure
    starts, first_row = context.start("q", context.guess.q), structure.n_series - structure.n_surveys
    steps = q_step_years(structure, context.samples) & structure.q_steps
    for row, survey in enumerate(stock.surveys):
        own = context.config.surveys.get(survey.name, schema.Survey())
        seen = bool(context.samples.has_total[first_row + row].any())
        phased = context.phased("q")
        free = bool(phased["free"]) and seen and not (own.q.fixed or own.q.prior_cv)
        available = np.exp(np.log(context.inputs.availability.get(survey.name, 1.0)).mean())
        parameters.add(
            f"q.{survey.name}",
            "log_q",
            row,
            "log",
            own.q.value or starts[row] / available,
            free=free,
            phase=phased["phase"],
            cut=not seen,
        )
        for at in np.flatnonzero(steps[row]):
            parameters.add(
                f"q_step.{survey.name}.{stock.years[at]}",
                "log_q_steps",
                (row, at),
                "log",
                1,
                STEP,
                **context.phased("q_steps"),
            )
        if own.estimate_cv_scale:
            parameters.add(
                f"cv_scale.{survey.name}",
                "log_cv_scale",
                first_row + row,
                "log",
                1,
                (0.01, 100),
                free=seen,
                phase=3,
                limits="lower",
            )


def declare_compositions(context: Context, parameters: Parameters) -> None:
    samples = context.samples
    for row, (stream, name) in enumerate(zip(context.inputs.streams, samples.likelihoods, strict=True)):
        if name in ("none", "multinomial"):
            continue
        used = samples.has_composition[row]
        size = samples.size[row][used].mean() if used.any() else 1.0
        if name.startswith("logistic"):
            value, bounds = 0.8 * np.sqrt(size), (0.01 * np.sqrt(size), 1e3 * np.sqrt(size))
        else:
            value, bounds = (2.0, (1e-5, 1e6)) if name.endswith("multinomial") else (20.0, (1e-3, 1e6))
        limits = "lower" if name.startswith("logistic") else "upper"
        parameters.add(
            f"dispersion.{stream.name}",
            "log_dispersion",
            row,
            "log",
            value,
            bounds,
            free=bool(used.any()),
            phase=3,
            limits=limits,
        )
        if "ar1" in name:
            parameters.add(
                f"composition_rho.{stream.name}",
                "composition_rho",
                row,
                "logit",
                0.4,
                (1e-4, RHO[1]),
                free=bool(used.any()),
                phase=3,
                limits=BOTH,
            )
