"""The data and masks that the compiled model takes as arguments. Their shapes follow from the structure alone."""

import numpy as np

from butterfish_sca.config import schema
from butterfish_sca.config.inputs import Inputs
from butterfish_sca.data.asap3_layout import UNINFORMATIVE_CV
from butterfish_sca.data.stock import F_WEIGHTINGS, log_sd
from butterfish_sca.data.yearly import on_years
from butterfish_sca.fitting.samples import Samples, composition_arrays
from butterfish_sca.model.fields import HALF_LOG_TWO_PI
from butterfish_sca.model.structure import Structure

ASAP3_FLOOR = 1e-5  # added to catches before their log is taken


def usable_sd(cv: np.ndarray) -> np.ndarray:
    """The log-scale deviation; a CV that is missing or not above zero says next to nothing."""
    return log_sd(np.where(cv > 0, cv, UNINFORMATIVE_CV))


def reference_years(
    config: schema.Config, years: np.ndarray, last_year: int
) -> tuple[tuple[int, int], tuple[int, int]]:
    """The spans of the averages and of recruitment. In a peel, the first moves back and the second is cut."""
    cut, first = int(years[-1]) - last_year, int(years[0])
    average = config.reference_points.average_years or [int(years[-1]) - 4, int(years[-1])]
    recruitment = config.reference_points.recruitment_years or [first, last_year]
    back = min(cut, max(average[1] - last_year, 0))
    start = recruitment[0] if recruitment[0] <= last_year else max(first, recruitment[0] - cut)
    return (max(average[0] - back, first), average[1] - back), (start, min(recruitment[1], last_year))


def covariate_years(structure: Structure, first_year: int) -> list[np.ndarray]:
    return [first_year + np.arange(f.first - f.walk, f.first + f.length) for _, f in structure.fields_on("covariate")]


def model_arrays(
    config: schema.Config, inputs: Inputs, structure: Structure, samples: Samples, last_year: int
) -> dict[str, np.ndarray]:
    stock, removers = inputs.stock, inputs.removers
    years, ages = stock.years, np.arange(len(stock.ages))
    estimate = config.natural_mortality.estimate
    average, recruitment = (
        (years >= first) & (years <= last) for first, last in reference_years(config, years, last_year)
    )
    fed = samples.has_total[: len(removers)]
    settings = inputs.predator_settings
    free_m2 = np.array(
        [r.name in settings and not (settings[r.name].random or settings[r.name].covariate) for r in removers]
    )
    stepped = np.array(
        [
            structure.asap3 and (r.name not in settings or (bool(settings[r.name].fleet) and free))
            for r, free in zip(removers, free_m2, strict=True)
        ]
    )
    names = inputs.block_names
    arrays = {
        "m1": np.ones_like(stock.maturity) if estimate else stock.natural_mortality,
        "log_stock_weight": np.log(stock.stock_weight) if estimate == "weight" else np.zeros_like(stock.maturity),
        "stock_weight": stock.stock_weight,
        "maturity": stock.maturity,
        "spawning_weight": np.ones_like(stock.maturity) if stock.maturity_is_fecundity else stock.spawning_weight,
        "fecundity": stock.fecundity,
        "spawning_time": stock.spawning_time,
        "bias_correction": config.bias_correction,
        "removal_weight": [remover.catch.weight for remover in removers],
        "release": [remover.release for remover in removers],
        "release_mortality": [remover.release_mortality for remover in removers],
        "rate_in_steps": stepped,
        "rate_is_filled": (free_m2 & ~stepped)[:, None] & ~fed,
        "rate_mean_weights": fed / np.maximum(fed.sum(1, keepdims=True), 1),
        "block_membership": np.array(inputs.blocks_by_year)[..., None] == np.array(names),
        "survey_time": [(survey.month - 1) / 12 for survey in stock.surveys],
        "survey_is_mean": [survey.month == -1 for survey in stock.surveys],
        "log_availability": np.log(
            [inputs.availability.get(s.name, np.ones(len(years))) for s in stock.surveys]
        ).reshape(-1, len(years)),
        "f_ages": (ages >= stock.f_ages[0]) & (ages <= stock.f_ages[1]),
        "f_weighting": np.array(F_WEIGHTINGS) == stock.f_weighting,
        "last_year": years == last_year,
        "average_years": average / average.sum(),
        "recruitment_years": recruitment / recruitment.sum(),
        "spr_share": config.reference_points.spr_percent / 100,
        "covariate_scale": [covariate.value.std() for covariate in inputs.covariates.values()],
    }
    arrays |= _totals(inputs, structure, samples) | composition_arrays(inputs, samples, structure.asap3)
    for index, (covariate, own) in enumerate(
        zip(inputs.covariates.values(), covariate_years(structure, stock.first_year), strict=True)
    ):
        value, sd = (on_years(own, covariate.years, v) / covariate.value.std() for v in (covariate.value, covariate.sd))
        arrays[f"covariate{index}"], arrays[f"covariate{index}_sd"] = (np.nan_to_num(value), np.nan_to_num(sd, nan=1.0))
        arrays[f"covariate{index}_use"] = ~np.isnan(value) & ((own <= last_year) | (last_year == years[-1]))
    return {name: np.asarray(value, float) for name, value in arrays.items()}


def _totals(inputs: Inputs, structure: Structure, samples: Samples) -> dict[str, np.ndarray]:
    streams, use = inputs.streams, samples.has_total
    totals = np.where(use, [s.series.total for s in streams], 1.0)
    cv = np.array([s.series.cv for s in streams])
    weight = np.array([s.series.weight for s in streams])
    floor, lambdas = np.full(len(streams), 1e-60), np.ones(len(streams))
    constant = np.full(totals.shape, HALF_LOG_TWO_PI)
    if structure.asap3:
        settings = inputs.stock.asap3
        floor[: len(streams) - structure.n_surveys] = ASAP3_FLOOR
        discards = settings["lambda_discards"][: structure.n_fleets * inputs.discards]
        lambdas = np.concatenate([settings["lambda_catch"], discards, settings["lambda_survey"]])
        counted = use & (totals > 0)
        if inputs.discards:  # ASAP3 keeps only the last year's constant for discards
            rows = slice(structure.n_removers, structure.n_removers + structure.n_fleets)
            counted[rows] &= np.cumsum(counted[rows][:, ::-1], axis=1)[:, ::-1] == 1
        constant = (constant + np.log(np.where(counted, totals, 1.0))) * counted * settings["likelihood_constants"]

    def units(in_weight: list[bool]) -> np.ndarray:
        return np.where(np.array(in_weight)[:, None, None], weight, 1.0) * samples.in_range

    return {
        "log_total": np.log(totals + floor[:, None]),
        "total_sd": usable_sd(cv),
        "total_use": use * lambdas[:, None],
        "total_constant": constant,
        "total_floor": floor,
        "total_weight": units([s.total_in_weight for s in streams]),
        "composition_weight": units([s.composition_in_weight for s in streams]),
    }
