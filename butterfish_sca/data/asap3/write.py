"""Writing a Stock as an ASAP3 .dat file."""

import numpy as np

from butterfish_sca.data.asap3.layout import FIELDS, FORMS, TEST_VALUE, form_rows, shape_of
from butterfish_sca.data.rules import MISSING
from butterfish_sca.data.stock import F_WEIGHTINGS, Block, Series, Stock
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input, raise_all


def asap3_text(stock: Stock) -> str:
    """The stock must have all of ASAP3's settings."""
    _refuse_what_it_cannot_hold(stock)
    values = {name: np.asarray(value, float) for name, value in _fields(stock).items()}
    lines = ["# ASAP VERSION 3.0", f"# {_one_line(stock.name)}; the first age is {stock.first_age}"]
    for field in FIELDS:
        shape = shape_of(field, values)
        table = np.nan_to_num(values[field.name], nan=MISSING).reshape(shape)
        # WHAM's reader finds each matrix by the comment above it, so each fleet's and survey's gets one.
        for number, part in enumerate(table if table.ndim == 3 else [table], start=1):
            lines.append(f"# {field.label.capitalize()}" + (f" {number}" if table.ndim == 3 else ""))
            rows = part.reshape(-1, shape[-1] if shape else 1).tolist()
            lines += ["  ".join(repr(value).removesuffix(".0") for value in row) for row in rows]
    lines += ["######", "###### FINIS ######", "# Fleet Names", *(f"#${_one_line(f.name)}" for f in stock.fleets)]
    lines += ["# Survey Names", *(f"#${_one_line(s.name)}" for s in stock.surveys), "#", ""]
    return "\n".join(lines)


def _refuse_what_it_cannot_hold(stock: Stock) -> None:
    faults = []
    for fleet in stock.fleets:
        if (gaps := np.isnan(fleet.catch.total)).any():
            faults.append(
                f"the catch of {fleet.name} is missing in {spans(stock.years[gaps])}, and ASAP3 needs every year's"
            )
    sources = [(fleet.name, fleet.catch, fleet.age_range) for fleet in stock.fleets]
    for name, series, (first, last) in sources + [(s.name, s.index, s.age_range) for s in stock.surveys if s.use]:
        unknown = np.isnan(series.at_age[:, first : last + 1])
        if not stock.missing_ages_are_zero and (partial := unknown.any(1) & ~unknown.all(1)).any():
            faults.append(f"{name} lacks some ages in {spans(stock.years[partial])}, which ASAP3 would count as zero")
    if stock.before_spawning:
        faults.append(
            "the shares of F and M before spawning differ, and ASAP3 has one. Set spawning_time in a run file"
        )
    raise_all(bad_input(stock.name, "as an ASAP3 file", cause) for cause in faults)


def _survey_rows(stock: Stock, index: Series) -> np.ndarray:
    """ASAP3 passes over an index below zero, but sums the ages as they stand."""
    size = np.nan_to_num(index.sample_size) * ~np.isnan(index.at_age).all(1)
    return np.column_stack([stock.years, index.total, index.cv, np.nan_to_num(index.at_age), size])


def _one_line(text: str) -> str:
    return " ".join(text.splitlines())


def _selectivity(stock: Stock, name: str) -> np.ndarray:
    block: Block = stock.blocks[name]
    if block.form not in FORMS:
        raise bad_input(stock.name, f"selectivity block {name}", f"ASAP3 has no {block.form} form")
    rows = np.tile([1.0, -1, 0, 1], (len(stock.ages) + 6, 1))
    settings = [block.value, block.phase, block.penalty_weight, block.penalty_cv]
    rows[form_rows(block.form, len(stock.ages))] = np.column_stack(settings)
    return rows


def _fields(stock: Stock) -> dict[str, object]:
    fleets, surveys = stock.fleets, stock.surveys
    fleet_names = [fleet.name for fleet in fleets]
    blocks = list(dict.fromkeys(name for fleet in fleets for name in fleet.blocks))
    matrices: dict[bytes, np.ndarray] = {}

    def pointer(weight: np.ndarray) -> int:
        matrices.setdefault(weight.tobytes(), weight)
        return list(matrices).index(weight.tobytes()) + 1

    by_fleet = [pointer(series.weight) for fleet in fleets for series in (fleet.catch, fleet.discards)]
    pointers = [*by_fleet, *by_fleet[:2], pointer(stock.spawning_weight), pointer(stock.stock_weight)]
    survey_pointers = [pointer(survey.index.weight) for survey in surveys]
    fields: dict[str, object] = {
        "number_of_years": len(stock.years),
        "first_year": stock.first_year,
        "number_of_ages": len(stock.ages),
        "number_of_fleets": len(fleets),
        "number_of_selectivity_blocks": len(blocks),
        "number_of_surveys": len(surveys),
        "natural_mortality": stock.natural_mortality,
        "fecundity_option": stock.maturity_is_fecundity,
        "spawning_time": stock.spawning_time,
        "maturity": stock.maturity,
        "number_of_weight_matrices": len(matrices),
        "weight_at_age": list(matrices.values()),
        "weight_pointers": pointers,
        "selectivity_block_of_year": [[blocks.index(name) + 1 for name in f.blocks] for f in fleets],
        "fleet_selectivity": [_selectivity(stock, name) for name in blocks],
        "fleet_selectivity_form": [FORMS.index(stock.blocks[name].form) + 1 for name in blocks],
        "fleet_first_age": [f.age_range[0] + 1 for f in fleets],
        "fleet_last_age": [f.age_range[1] + 1 for f in fleets],
        "ages_of_average_f": np.add(stock.f_ages, 1),
        "average_f_weighting": F_WEIGHTINGS.index(stock.f_weighting) + 1,
        "release_mortality": [f.release_mortality for f in fleets],
        "release_proportion": [f.release for f in fleets],
        "survey_units": [2 - s.total_in_weight for s in surveys],
        "survey_composition_units": [2 - s.composition_in_weight for s in surveys],
        "survey_weight_pointer": survey_pointers,
        "survey_month": [s.month for s in surveys],
        "survey_link_to_fleet": [fleet_names.index(s.borrows) + 1 if s.borrows else -1 for s in surveys],
        "survey_selectivity": [_selectivity(stock, s.block) for s in surveys],
        "survey_selectivity_form": [FORMS.index(stock.blocks[s.block].form) + 1 for s in surveys],
        "survey_first_age": [s.age_range[0] + 1 for s in surveys],
        "survey_last_age": [s.age_range[1] + 1 for s in surveys],
        "survey_use_composition": [s.use_composition for s in surveys],
        "survey_use": [s.use for s in surveys],
        "survey_data": [_survey_rows(stock, s.index) for s in surveys],
        "test_value": TEST_VALUE,
    }
    for name, prefix in (("catch", "catch"), ("discards", "discard")):
        series = [getattr(fleet, name) for fleet in fleets]
        # ASAP3 sums a fleet's numbers at age as they stand, so a gap there must be a zero.
        totals = [np.nan_to_num(s.total) if name == "discards" else s.total for s in series]
        fields[name] = [np.column_stack([np.nan_to_num(s.at_age), t]) for s, t in zip(series, totals, strict=True)]
        fields[f"{prefix}_cv"] = np.nan_to_num(np.column_stack([s.cv for s in series]))
        fields[f"{prefix}_sample_size"] = np.nan_to_num(np.column_stack([s.sample_size for s in series]))
    return fields | dict(stock.asap3)
