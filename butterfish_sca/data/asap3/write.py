"""Writing a Stock as an ASAP3 .dat file, which counts ages, fleets, blocks and weight matrices from 1."""

import numpy as np

from butterfish_sca.data.asap3.layout import FIELDS, FORMS, N_CURVE_PARAMETERS, TEST_VALUE, form_rows, shape_of
from butterfish_sca.data.rules import MISSING
from butterfish_sca.data.stock import F_WEIGHTINGS, Series, Stock
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input, raise_all

_UNUSED_PARAMETER = [1.0, -1, 0, 1]  # guess, phase, lambda and CV, in the rows of the forms that a block doesn't have


def asap3_text(stock: Stock) -> str:
    """The text of the stock's ASAP3 file. The stock must have all of ASAP3's settings."""
    _refuse_what_it_cannot_hold(stock)
    fields = _stock_fields(stock) | _weight_fields(stock) | _fleet_fields(stock) | _survey_fields(stock)
    fields.update(stock.asap3)
    values = {name: np.asarray(value, float) for name, value in fields.items()}

    lines = ["# ASAP VERSION 3.0", f"# {_one_line(stock.name)}; the first age is {stock.first_age}"]
    for field in FIELDS:
        array = np.nan_to_num(values[field.name], nan=MISSING).reshape(shape_of(field, values))
        heading = f"# {field.label.capitalize()}"
        if array.ndim == 3:
            # WHAM's reader finds each matrix by the comment above it, so each fleet's and survey's gets one.
            for number, matrix in enumerate(array, start=1):
                lines += [f"{heading} {number}", *_lines_of_numbers(matrix)]
        else:
            lines += [heading, *_lines_of_numbers(array)]
    lines += ["######", "###### FINIS ######", "# Fleet Names"]
    lines += [f"#${_one_line(fleet.name)}" for fleet in stock.fleets]
    lines.append("# Survey Names")
    lines += [f"#${_one_line(survey.name)}" for survey in stock.surveys]
    lines += ["#", ""]
    return "\n".join(lines)


def _lines_of_numbers(array: np.ndarray) -> list[str]:
    """A line for each row of a matrix, or one line for a vector or a number."""
    lines = []
    for row in np.atleast_2d(array).tolist():
        lines.append("  ".join(repr(value).removesuffix(".0") for value in row))
    return lines


def _one_line(text: str) -> str:
    return " ".join(text.splitlines())


def _refuse_what_it_cannot_hold(stock: Stock) -> None:
    """Raise a fault for everything in the stock that an ASAP3 file would give another meaning."""
    causes = []
    for fleet in stock.fleets:
        gap_years = stock.years[np.isnan(fleet.catch.total)]
        if len(gap_years):
            causes.append(f"the catch of {fleet.name} is missing in {spans(gap_years)}, and ASAP3 needs every year's")
    if not stock.missing_ages_are_zero:
        sources = [(fleet.name, fleet.catch, fleet.age_range) for fleet in stock.fleets]
        sources += [(survey.name, survey.index, survey.age_range) for survey in stock.surveys if survey.use]
        for name, series, (first_age, last_age) in sources:
            is_missing = np.isnan(series.at_age[:, first_age : last_age + 1])
            partial_years = stock.years[is_missing.any(1) & ~is_missing.all(1)]
            if len(partial_years):
                causes.append(f"{name} lacks some ages in {spans(partial_years)}, which ASAP3 would count as zero")
    if stock.before_spawning:
        causes.append(
            "the shares of F and M before spawning differ, and ASAP3 has one. Set spawning_time in a run file"
        )
    raise_all(bad_input(stock.name, "as an ASAP3 file", cause) for cause in causes)


def _stock_fields(stock: Stock) -> dict[str, object]:
    """The fields of the stock as a whole, by their names in the layout."""
    return {
        "number_of_years": len(stock.years),
        "first_year": stock.first_year,
        "number_of_ages": len(stock.ages),
        "natural_mortality": stock.natural_mortality,
        "fecundity_option": stock.maturity_is_fecundity,
        "spawning_time": stock.spawning_time,
        "maturity": stock.maturity,
        "ages_of_average_f": np.add(stock.f_ages, 1),
        "average_f_weighting": F_WEIGHTINGS.index(stock.f_weighting) + 1,
        "test_value": TEST_VALUE,
    }


def _weight_fields(stock: Stock) -> dict[str, object]:
    """The distinct weight matrices, and the pointers that say which one each series uses."""
    matrices: dict[bytes, np.ndarray] = {}

    def pointer(weight: np.ndarray) -> int:
        matrices.setdefault(weight.tobytes(), weight)
        return list(matrices).index(weight.tobytes()) + 1

    pointers = []
    for fleet in stock.fleets:
        pointers += [pointer(fleet.catch.weight), pointer(fleet.discards.weight)]
    pointers += pointers[:2]  # the first fleet's weights stand for those of all fleets together
    pointers += [pointer(stock.spawning_weight), pointer(stock.stock_weight)]
    survey_pointers = [pointer(survey.index.weight) for survey in stock.surveys]
    return {
        "number_of_weight_matrices": len(matrices),
        "weight_at_age": list(matrices.values()),
        "weight_pointers": pointers,
        "survey_weight_pointer": survey_pointers,
    }


def _fleet_fields(stock: Stock) -> dict[str, object]:
    """The fields of the fleets and of their selectivity blocks."""
    fleets = stock.fleets
    block_numbers: dict[str, int] = {}
    block_of_year = []  # [fleets, years]
    for fleet in fleets:
        for name in fleet.blocks:
            block_numbers.setdefault(name, len(block_numbers) + 1)
        block_of_year.append([block_numbers[name] for name in fleet.blocks])

    def by_year_and_fleet(columns: list[np.ndarray]) -> np.ndarray:
        return np.nan_to_num(np.column_stack(columns))

    catches = [fleet.catch for fleet in fleets]
    discards = [fleet.discards for fleet in fleets]
    return {
        "number_of_fleets": len(fleets),
        "number_of_selectivity_blocks": len(block_numbers),
        "selectivity_block_of_year": block_of_year,
        "fleet_selectivity": [_block_rows(stock, name) for name in block_numbers],
        "fleet_selectivity_form": [FORMS.index(stock.blocks[name].form) + 1 for name in block_numbers],
        "fleet_first_age": [fleet.age_range[0] + 1 for fleet in fleets],
        "fleet_last_age": [fleet.age_range[1] + 1 for fleet in fleets],
        "release_mortality": [fleet.release_mortality for fleet in fleets],
        "release_proportion": [fleet.release for fleet in fleets],
        "catch": [_fleet_rows(series) for series in catches],
        "catch_cv": by_year_and_fleet([series.cv for series in catches]),
        "catch_sample_size": by_year_and_fleet([series.sample_size for series in catches]),
        "discards": [_fleet_rows(series) for series in discards],
        "discard_cv": by_year_and_fleet([series.cv for series in discards]),
        "discard_sample_size": by_year_and_fleet([series.sample_size for series in discards]),
    }


def _survey_fields(stock: Stock) -> dict[str, object]:
    """The fields of the surveys. ASAP3's units are 1 for weight and 2 for numbers."""
    surveys = stock.surveys
    fleet_numbers = {fleet.name: number for number, fleet in enumerate(stock.fleets, start=1)}
    return {
        "number_of_surveys": len(surveys),
        "survey_units": [1 if survey.total_in_weight else 2 for survey in surveys],
        "survey_composition_units": [1 if survey.composition_in_weight else 2 for survey in surveys],
        "survey_month": [survey.month for survey in surveys],
        "survey_link_to_fleet": [
            fleet_numbers[survey.selectivity_of_fleet] if survey.selectivity_of_fleet else -1 for survey in surveys
        ],
        "survey_selectivity": [_block_rows(stock, survey.block) for survey in surveys],
        "survey_selectivity_form": [FORMS.index(stock.blocks[survey.block].form) + 1 for survey in surveys],
        "survey_first_age": [survey.age_range[0] + 1 for survey in surveys],
        "survey_last_age": [survey.age_range[1] + 1 for survey in surveys],
        "survey_use_composition": [survey.use_composition for survey in surveys],
        "survey_use": [survey.use for survey in surveys],
        "survey_data": [_survey_rows(stock, survey.index) for survey in surveys],
    }


def _fleet_rows(series: Series) -> np.ndarray:
    """Each year's numbers at age and then its total. ASAP3 sums them as they stand, so a gap must be a zero."""
    return np.nan_to_num(np.column_stack([series.at_age, series.total]))


def _survey_rows(stock: Stock, index: Series) -> np.ndarray:
    """Each year's year, index, CV, ages and sample size.

    ASAP3 passes over an index below zero, but sums the ages as they stand, so a gap in those must be a zero.
    """
    has_ages = ~np.isnan(index.at_age).all(1)
    sample_size = np.where(has_ages, np.nan_to_num(index.sample_size), 0.0)
    return np.column_stack([stock.years, index.total, index.cv, np.nan_to_num(index.at_age), sample_size])


def _block_rows(stock: Stock, name: str) -> np.ndarray:
    """A selectivity block as the file has it: the guess, phase, lambda and CV of all three forms' parameters."""
    block = stock.blocks[name]
    if block.form not in FORMS:
        raise bad_input(stock.name, f"selectivity block {name}", f"ASAP3 has no {block.form} form")
    n_ages = len(stock.ages)
    rows = np.tile(_UNUSED_PARAMETER, (n_ages + N_CURVE_PARAMETERS, 1))
    settings = [block.value, block.phase, block.penalty_weight, block.penalty_cv]
    rows[form_rows(block.form, n_ages)] = np.column_stack(settings)
    return rows
