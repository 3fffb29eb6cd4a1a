"""The fields of an ASAP3 file, in their order. The reader and the writer both follow this list."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from butterfish_sca.data import rules
from butterfish_sca.data.limits import MAX_AGES, MAX_BLOCKS, MAX_SOURCES, MAX_YEARS
from butterfish_sca.data.rules import ANY, FLAG, NOT_NEGATIVE, PHASE, PROPORTION, ValueRule, whole

TEST_VALUE = -23456  # ASAP3's last number, which shows that none before it was lost or added
N_CURVE_PARAMETERS = 6  # in a block, after one for each age: the logistic's two and the double logistic's four
N_PROJECTION_COLUMNS = 5  # in each year's row of the projection's rules
FORMS = ("by-age", "logistic", "double-logistic")  # of selectivity, as the file numbers them


@dataclass(frozen=True)
class Asap3Field:
    """One field of the file: a number, or an array of them."""

    name: str
    shape: str = ""  # the names of its axes, as `shape_of` has them; the last runs along a line
    rule: ValueRule = ANY
    default: float | None = None  # set for the settings that only the ASAP3 objective uses

    @property
    def label(self) -> str:
        return self.name.replace("_", " ")


_WHOLE = whole(-1e12, 1e12)
_MAY_HAVE_GAPS = ANY.optional

FIELDS = (
    Asap3Field("number_of_years", rule=whole(2, MAX_YEARS)),
    Asap3Field("first_year", rule=whole(0, 9000)),
    Asap3Field("number_of_ages", rule=whole(2, MAX_AGES)),
    Asap3Field("number_of_fleets", rule=whole(1, MAX_SOURCES)),
    Asap3Field("number_of_selectivity_blocks", rule=whole(1, MAX_BLOCKS)),
    Asap3Field("number_of_surveys", rule=whole(1, MAX_SOURCES)),
    Asap3Field("natural_mortality", "year age", rules.MORTALITY),
    Asap3Field("fecundity_option", rule=FLAG),
    Asap3Field("spawning_time", rule=PROPORTION),
    Asap3Field("maturity", "year age", NOT_NEGATIVE),
    Asap3Field("number_of_weight_matrices", rule=whole(1, MAX_BLOCKS)),
    Asap3Field("weight_at_age", "matrix year age", NOT_NEGATIVE),
    Asap3Field("weight_pointers", "pointer one", _WHOLE),
    Asap3Field("selectivity_block_of_year", "fleet year one", _WHOLE),
    Asap3Field("fleet_selectivity_form", "block", whole(1, 3)),
    Asap3Field("fleet_selectivity", "block parameter setting"),
    Asap3Field("fleet_first_age", "fleet", _WHOLE),
    Asap3Field("fleet_last_age", "fleet", _WHOLE),
    Asap3Field("ages_of_average_f", "two", _WHOLE),
    Asap3Field("average_f_weighting", rule=whole(1, 3)),
    Asap3Field("likelihood_constants", rule=FLAG, default=0),
    Asap3Field("release_mortality", "fleet", PROPORTION),
    Asap3Field("catch", "fleet year catch_column", _MAY_HAVE_GAPS),
    Asap3Field("discards", "fleet year catch_column", _MAY_HAVE_GAPS),
    Asap3Field("release_proportion", "fleet year age", PROPORTION),
    Asap3Field("survey_units", "survey", _WHOLE),
    Asap3Field("survey_composition_units", "survey", _WHOLE),
    Asap3Field("survey_weight_pointer", "survey", _WHOLE),
    Asap3Field("survey_month", "survey"),
    Asap3Field("survey_link_to_fleet", "survey", _WHOLE),
    Asap3Field("survey_selectivity_form", "survey", whole(1, 3)),
    Asap3Field("survey_first_age", "survey", _WHOLE),
    Asap3Field("survey_last_age", "survey", _WHOLE),
    Asap3Field("survey_use_composition", "survey", FLAG),
    Asap3Field("survey_use", "survey", FLAG),
    Asap3Field("survey_selectivity", "survey parameter setting"),
    Asap3Field("survey_data", "survey year survey_column", _MAY_HAVE_GAPS),
    Asap3Field("phase_first_f", "", PHASE, 1),
    Asap3Field("phase_f_steps", "", PHASE, 2),
    Asap3Field("phase_recruitment", "", PHASE, 2),
    Asap3Field("phase_first_numbers", "", PHASE, 1),
    Asap3Field("phase_q", "", PHASE, 1),
    Asap3Field("phase_q_steps", "", PHASE, -1),
    Asap3Field("phase_scaler", "", PHASE, 1),
    Asap3Field("phase_steepness", "", PHASE, -1),
    Asap3Field("recruitment_cv", "year one", ANY, 1),
    Asap3Field("lambda_survey", "survey", NOT_NEGATIVE, 1),
    Asap3Field("lambda_catch", "fleet", NOT_NEGATIVE, 1),
    Asap3Field("lambda_discards", "fleet", NOT_NEGATIVE, 0),
    Asap3Field("catch_cv", "year fleet", _MAY_HAVE_GAPS),
    Asap3Field("discard_cv", "year fleet", _MAY_HAVE_GAPS),
    Asap3Field("catch_sample_size", "year fleet", _MAY_HAVE_GAPS),
    Asap3Field("discard_sample_size", "year fleet", _MAY_HAVE_GAPS),
    Asap3Field("lambda_first_f", "fleet", NOT_NEGATIVE, 0),
    Asap3Field("cv_first_f", "fleet", ANY, 1),
    Asap3Field("lambda_f_steps", "fleet", NOT_NEGATIVE, 0),
    Asap3Field("cv_f_steps", "fleet", ANY, 1),
    Asap3Field("lambda_first_numbers", "", NOT_NEGATIVE, 0),
    Asap3Field("cv_first_numbers", "", ANY, 1),
    Asap3Field("lambda_recruitment", "", NOT_NEGATIVE, 1),
    Asap3Field("lambda_q", "survey", NOT_NEGATIVE, 0),
    Asap3Field("cv_q", "survey", ANY, 1),
    Asap3Field("lambda_q_steps", "survey", NOT_NEGATIVE, 0),
    Asap3Field("cv_q_steps", "survey", ANY, 1),
    Asap3Field("lambda_steepness", "", NOT_NEGATIVE, 0),
    Asap3Field("cv_steepness", "", ANY, 1),
    Asap3Field("lambda_scaler", "", NOT_NEGATIVE, 0),
    Asap3Field("cv_scaler", "", ANY, 1),
    Asap3Field("first_numbers_option", "", whole(1, 2), 1),
    Asap3Field("guess_first_numbers", "age", NOT_NEGATIVE, np.nan),
    Asap3Field("guess_first_f", "fleet", NOT_NEGATIVE, np.nan),
    Asap3Field("guess_q", "survey", NOT_NEGATIVE, np.nan),
    Asap3Field("scaler_is_recruitment", "", FLAG, 1),
    Asap3Field("guess_scaler", "", NOT_NEGATIVE, np.nan),
    Asap3Field("guess_steepness", "", ValueRule(0.2, 1), 1),
    Asap3Field("maximum_f", "", rules.POSITIVE, 5),
    Asap3Field("ignore_guesses", "", FLAG, 0),
    Asap3Field("do_projections", "", FLAG, 0),
    Asap3Field("fleet_is_directed", "fleet", FLAG, 1),
    Asap3Field("last_projection_year", "", rules.YEAR, np.nan),
    Asap3Field("projection_rules", "projection_year five", ANY, np.nan),
    Asap3Field("do_mcmc", "", FLAG, 0),
    Asap3Field("mcmc_year_option", "", ANY, 0),
    Asap3Field("mcmc_iterations", "", ANY, 0),
    Asap3Field("mcmc_thinning", "", ANY, 0),
    Asap3Field("mcmc_seed", "", ANY, 0),
    Asap3Field("agepro_recruitment_option", "", ANY, 0),
    Asap3Field("agepro_first_year", "", ANY, 0),
    Asap3Field("agepro_last_year", "", ANY, 0),
    Asap3Field("export_to_r", "", ANY, 0),
    Asap3Field("test_value"),
)
SETTINGS = {field.name: field for field in FIELDS if field.default is not None}


def shape_of(field: Asap3Field, values: Mapping[str, np.ndarray]) -> tuple[int, ...]:
    """The field's shape, from the counts that come before it in the file."""

    def count(name: str) -> int:
        return int(values.get(name, 0))

    ages = count("number_of_ages")
    sizes = {
        "one": 1,
        "two": 2,
        "setting": 4,  # guess, phase, lambda, CV
        "five": N_PROJECTION_COLUMNS,
        "year": count("number_of_years"),
        "age": ages,
        "fleet": count("number_of_fleets"),
        "block": count("number_of_selectivity_blocks"),
        "survey": count("number_of_surveys"),
        "matrix": count("number_of_weight_matrices"),
        "pointer": 2 * count("number_of_fleets") + 4,  # catch and discards by fleet and in all; SSB; 1 January
        "parameter": ages + N_CURVE_PARAMETERS,
        "catch_column": ages + 1,  # then the total
        "survey_column": ages + 4,  # year, index and CV first; sample size last
        "projection_year": max(0, count("last_projection_year") - count("first_year") - count("number_of_years") + 1),
    }
    return tuple(sizes[name] for name in field.shape.split())


def form_rows(form: str, n_ages: int) -> slice:
    """The rows of one form's parameters in a block, which lists those of all three forms."""
    if form == "by-age":
        return slice(0, n_ages)
    if form == "logistic":
        return slice(n_ages, n_ages + 2)
    return slice(n_ages + 2, n_ages + N_CURVE_PARAMETERS)
