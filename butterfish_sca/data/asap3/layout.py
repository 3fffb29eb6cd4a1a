"""The fields of an ASAP3 file, in their order. The reader and the writer both follow this list."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from butterfish_sca.data import rules
from butterfish_sca.data.limits import MAX_AGES, MAX_BLOCKS, MAX_SOURCES, MAX_YEARS
from butterfish_sca.data.rules import ANY, FLAG, NOT_NEGATIVE, PHASE, PROPORTION, Rule, whole

TEST_VALUE = -23456
FORMS = ("by-age", "logistic", "double-logistic")  # of selectivity, as the file numbers them


@dataclass(frozen=True)
class Field:
    name: str
    shape: str = ""  # names of sizes; the last one runs along a line
    rule: Rule = ANY
    default: float | None = None  # set for the settings that only the ASAP3 objective uses

    @property
    def label(self) -> str:
        return self.name.replace("_", " ")


_WHOLE = whole(-1e12, 1e12)
_GAPS = ANY.optional

FIELDS = (
    Field("number_of_years", rule=whole(2, MAX_YEARS)),
    Field("first_year", rule=whole(0, 9000)),
    Field("number_of_ages", rule=whole(2, MAX_AGES)),
    Field("number_of_fleets", rule=whole(1, MAX_SOURCES)),
    Field("number_of_selectivity_blocks", rule=whole(1, MAX_BLOCKS)),
    Field("number_of_surveys", rule=whole(1, MAX_SOURCES)),
    Field("natural_mortality", "year age", rules.MORTALITY),
    Field("fecundity_option", rule=FLAG),
    Field("spawning_time", rule=PROPORTION),
    Field("maturity", "year age", NOT_NEGATIVE),
    Field("number_of_weight_matrices", rule=whole(1, MAX_BLOCKS)),
    Field("weight_at_age", "matrix year age", NOT_NEGATIVE),
    Field("weight_pointers", "pointer one", _WHOLE),
    Field("selectivity_block_of_year", "fleet year one", _WHOLE),
    Field("fleet_selectivity_form", "block", whole(1, 3)),
    Field("fleet_selectivity", "block parameter setting"),
    Field("fleet_first_age", "fleet", _WHOLE),
    Field("fleet_last_age", "fleet", _WHOLE),
    Field("ages_of_average_f", "two", _WHOLE),
    Field("average_f_weighting", rule=whole(1, 3)),
    Field("likelihood_constants", rule=FLAG, default=0),
    Field("release_mortality", "fleet", PROPORTION),
    Field("catch", "fleet year catch_column", _GAPS),
    Field("discards", "fleet year catch_column", _GAPS),
    Field("release_proportion", "fleet year age", PROPORTION),
    Field("survey_units", "survey", _WHOLE),
    Field("survey_composition_units", "survey", _WHOLE),
    Field("survey_weight_pointer", "survey", _WHOLE),
    Field("survey_month", "survey"),
    Field("survey_link_to_fleet", "survey", _WHOLE),
    Field("survey_selectivity_form", "survey", whole(1, 3)),
    Field("survey_first_age", "survey", _WHOLE),
    Field("survey_last_age", "survey", _WHOLE),
    Field("survey_use_composition", "survey", FLAG),
    Field("survey_use", "survey", FLAG),
    Field("survey_selectivity", "survey parameter setting"),
    Field("survey_data", "survey year survey_column", _GAPS),
    Field("phase_first_f", "", PHASE, 1),
    Field("phase_f_steps", "", PHASE, 2),
    Field("phase_recruitment", "", PHASE, 2),
    Field("phase_first_numbers", "", PHASE, 1),
    Field("phase_q", "", PHASE, 1),
    Field("phase_q_steps", "", PHASE, -1),
    Field("phase_scaler", "", PHASE, 1),
    Field("phase_steepness", "", PHASE, -1),
    Field("recruitment_cv", "year one", ANY, 1),
    Field("lambda_survey", "survey", NOT_NEGATIVE, 1),
    Field("lambda_catch", "fleet", NOT_NEGATIVE, 1),
    Field("lambda_discards", "fleet", NOT_NEGATIVE, 0),
    Field("catch_cv", "year fleet", _GAPS),
    Field("discard_cv", "year fleet", _GAPS),
    Field("catch_sample_size", "year fleet", _GAPS),
    Field("discard_sample_size", "year fleet", _GAPS),
    Field("lambda_first_f", "fleet", NOT_NEGATIVE, 0),
    Field("cv_first_f", "fleet", ANY, 1),
    Field("lambda_f_steps", "fleet", NOT_NEGATIVE, 0),
    Field("cv_f_steps", "fleet", ANY, 1),
    Field("lambda_first_numbers", "", NOT_NEGATIVE, 0),
    Field("cv_first_numbers", "", ANY, 1),
    Field("lambda_recruitment", "", NOT_NEGATIVE, 1),
    Field("lambda_q", "survey", NOT_NEGATIVE, 0),
    Field("cv_q", "survey", ANY, 1),
    Field("lambda_q_steps", "survey", NOT_NEGATIVE, 0),
    Field("cv_q_steps", "survey", ANY, 1),
    Field("lambda_steepness", "", NOT_NEGATIVE, 0),
    Field("cv_steepness", "", ANY, 1),
    Field("lambda_scaler", "", NOT_NEGATIVE, 0),
    Field("cv_scaler", "", ANY, 1),
    Field("first_numbers_option", "", whole(1, 2), 1),
    Field("guess_first_numbers", "age", NOT_NEGATIVE, np.nan),
    Field("guess_first_f", "fleet", NOT_NEGATIVE, np.nan),
    Field("guess_q", "survey", NOT_NEGATIVE, np.nan),
    Field("scaler_is_recruitment", "", FLAG, 1),
    Field("guess_scaler", "", NOT_NEGATIVE, np.nan),
    Field("guess_steepness", "", Rule(0.2, 1), 1),
    Field("maximum_f", "", rules.POSITIVE, 5),
    Field("ignore_guesses", "", FLAG, 0),
    Field("do_projections", "", FLAG, 0),
    Field("fleet_is_directed", "fleet", FLAG, 1),
    Field("last_projection_year", "", rules.YEAR, np.nan),
    Field("projection_rules", "projection_year five", ANY, np.nan),
    Field("do_mcmc", "", FLAG, 0),
    Field("mcmc_year_option", "", ANY, 0),
    Field("mcmc_iterations", "", ANY, 0),
    Field("mcmc_thinning", "", ANY, 0),
    Field("mcmc_seed", "", ANY, 0),
    Field("agepro_recruitment_option", "", ANY, 0),
    Field("agepro_first_year", "", ANY, 0),
    Field("agepro_last_year", "", ANY, 0),
    Field("export_to_r", "", ANY, 0),
    Field("test_value"),
)
SETTINGS = {field.name: field for field in FIELDS if field.default is not None}


def shape_of(field: Field, values: Mapping[str, np.ndarray]) -> tuple[int, ...]:
    """The field's shape, from the counts that come before it in the file."""

    def count(name: str) -> int:
        return int(values.get(name, 0))

    ages = count("number_of_ages")
    sizes = {
        "one": 1,
        "two": 2,
        "setting": 4,  # guess, phase, lambda, CV
        "five": 5,
        "year": count("number_of_years"),
        "age": ages,
        "fleet": count("number_of_fleets"),
        "block": count("number_of_selectivity_blocks"),
        "survey": count("number_of_surveys"),
        "matrix": count("number_of_weight_matrices"),
        "pointer": 2 * count("number_of_fleets") + 4,  # catch and discards by fleet and in all; SSB; 1 January
        "parameter": ages + 6,
        "catch_column": ages + 1,  # then the total
        "survey_column": ages + 4,  # year, index and CV first; sample size last
        "projection_year": max(0, count("last_projection_year") - count("first_year") - count("number_of_years") + 1),
    }
    return tuple(sizes[name] for name in field.shape.split())


def form_rows(form: str, n_ages: int) -> slice:
    """A block lists the parameters of all three forms; these are one form's."""
    if form == "by-age":
        return slice(0, n_ages)
    return slice(n_ages, n_ages + 2) if form == "logistic" else slice(n_ages + 2, n_ages + 6)
