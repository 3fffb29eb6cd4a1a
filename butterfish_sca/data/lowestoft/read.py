"""From Lowestoft files to a Stock: one fleet, named fishery. The format has no CVs or sample sizes.

The file of catch at age sets the stock's years and ages.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from butterfish_sca.data import rules
from butterfish_sca.data.files import Files, normal_path
from butterfish_sca.data.lowestoft.finding import find_files
from butterfish_sca.data.lowestoft.parsing import Matrix, SurveyMatrix, read_matrix, read_surveys
from butterfish_sca.data.lowestoft.selectivity import blocks_by_age
from butterfish_sca.data.plus_group import with_plus_group
from butterfish_sca.data.stock import (
    Fleet,
    Series,
    Stock,
    Survey,
    default_block,
    empty_series,
    nearest_rows,
    sum_of_known,
)
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input

FLEET = "fishery"
_BIOLOGY_RULES = {  # by the kind of file
    "catch_weight": rules.NOT_NEGATIVE,
    "stock_weight": rules.NOT_NEGATIVE,
    "natural_mortality": rules.MORTALITY,
    "maturity": rules.PROPORTION,
    "f_before_spawning": rules.PROPORTION,
    "m_before_spawning": rules.PROPORTION,
}


def read_lowestoft(files: Files, path: str, chosen: Mapping[str, str], as_version_1: bool = False) -> Stock:
    """The stock in a folder of Lowestoft files. `chosen` has those that the run file names, by their kind.

    `as_version_1` reads them as fits of model version 1 did: only years with all ages, and logistic selectivity.
    """
    paths = {kind: f"{path}/{name}" for kind, name in find_files(files, path, chosen).items()}
    catch, indices, matrices = _read_files(files, paths)
    caught = np.where(catch.values < 0, np.nan, catch.values)  # [years, ages], in numbers
    biology = {kind: _on_years_and_ages_of(catch, matrix, files) for kind, matrix in matrices.items()}
    if "discards" in paths:
        caught, biology["catch_weight"] = _with_discards(files, paths, catch, caught, biology["catch_weight"])
    plus_group = _oldest_in_every_year(files, catch, caught, biology["catch_weight"])
    for kind, matrix in matrices.items():
        biology[kind] = _with_gaps_filled(files, matrix, biology[kind], catch, plus_group)
        _record_lines(files, kind, FLEET if kind == "catch_weight" else "", matrix)
    _record_lines(files, "catch", FLEET, catch)

    surveys = _surveys(files, indices, catch, biology["stock_weight"], as_version_1)
    block_names = [FLEET, *(survey.name for survey in surveys)]
    stock = Stock(
        name=PurePosixPath(normal_path(path)).name or "stock",
        first_year=catch.years[0],
        first_age=catch.ages[0],
        natural_mortality=biology["natural_mortality"],
        maturity=biology["maturity"],
        spawning_weight=biology["stock_weight"],
        stock_weight=biology["stock_weight"],
        spawning_time=0.0,
        f_ages=(-1, -1),  # the format doesn't give them
        fleets=(_fleet(caught, biology["catch_weight"], as_version_1),),
        surveys=tuple(surveys),
        blocks={name: default_block("logistic", len(catch.ages)) for name in block_names},
        missing_ages_are_zero=as_version_1,
    )
    stock = _with_spawning_time(files, stock, biology)
    if plus_group < catch.ages[-1]:
        stock = with_plus_group(stock, plus_group, files.note)
    return stock if as_version_1 else replace(stock, blocks=blocks_by_age(stock))


def _read_files(files: Files, paths: Mapping[str, str]) -> tuple[Matrix, list[SurveyMatrix], dict[str, Matrix]]:
    """The catch at age, the surveys, and the biology by its kind. All their faults are raised together."""
    with files.gathering() as attempt:
        catch = attempt(read_matrix, files, paths["catch"], rules.ANY.optional)
        indices = attempt(read_surveys, files, paths["survey"])
        biology = {}
        for kind, rule in _BIOLOGY_RULES.items():
            if kind in paths:
                biology[kind] = attempt(read_matrix, files, paths[kind], rule.optional)
    if len(catch.years) < 2 or len(catch.ages) < 2:
        raise bad_input(catch.label, "header", "a stock needs at least two years and two ages")
    return catch, indices, biology


def _fleet(caught: np.ndarray, weight: np.ndarray, needs_all_ages: bool) -> Fleet:
    """The one fleet, from its numbers and weights [years, ages]. With `needs_all_ages`, a gap loses a year's total."""
    n_years, n_ages = caught.shape
    total = (caught * weight).sum(1) if needs_all_ages else sum_of_known(caught * weight)
    return Fleet(
        FLEET,
        catch=_series(total, caught, weight),
        age_range=(0, n_ages - 1),
        blocks=(FLEET,) * n_years,
        discards=empty_series(weight),
        release=np.zeros(caught.shape),
    )


def _series(total: np.ndarray, at_age: np.ndarray, weight: np.ndarray) -> Series:
    unknown = np.full(len(total), np.nan)
    return Series(total, cv=unknown, at_age=at_age, sample_size=unknown, weight=weight)


def _with_spawning_time(files: Files, stock: Stock, biology: Mapping[str, np.ndarray]) -> Stock:
    """The stock with its shares of F and M before spawning. If only one is given, it serves for both."""
    shares = [biology[kind] for kind in ("f_before_spawning", "m_before_spawning") if kind in biology]
    if len(shares) < 2:
        outcome = "the one serves for both" if shares else "SSB is that of 1 January, unless spawning_time is given"
        files.note(f"The shares of F and of M before spawning (pf.dat, pm.dat) are not both here, so {outcome}.")
    return stock.spawning_after(shares[0], shares[-1]) if shares else stock


def _with_discards(
    files: Files, paths: Mapping[str, str], catch: Matrix, landed: np.ndarray, landed_weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The whole catch's numbers and mean weights, each [years, ages], from the landings' and the files of discards."""
    numbers = read_matrix(files, paths["discards"], rules.ANY.optional)
    weights = read_matrix(files, paths["discard_weight"], rules.ANY.optional)
    n_ages = len(catch.ages)
    with_older_ages = replace(catch, ages=range(catch.ages[0], max(catch.ages[-1], numbers.ages[-1]) + 1))
    discarded = _on_years_and_ages_of(with_older_ages, numbers, files)
    discard_weight = _on_years_and_ages_of(with_older_ages, weights, files)
    years = np.array(catch.years)
    is_unknown = ~(discarded[:, :n_ages] >= 0) & ~np.isnan(landed)
    if is_unknown.any():
        files.note(f"{numbers.name} lacks values in {spans(years[is_unknown.any(1)])}, which count as no discards.")
    discarded = np.where(discarded > 0, discarded, 0.0)
    is_unweighed = (discarded > 0) & ~(discard_weight > 0)
    if is_unweighed.any():
        cause = f"the discards of {spans(years[is_unweighed.any(1)])} need a weight at each age that has any"
        raise bad_input(weights.label, "", cause)

    discarded_mass = np.where(discarded > 0, discarded * discard_weight, 0.0)
    if discarded.shape[1] > n_ages:
        files.note(f"{numbers.name}: its ages from {catch.ages[-1]} up are pooled, as the landings' plus group is.")
        discarded = np.add.reduceat(discarded, np.arange(n_ages), axis=1)
        discarded_mass = np.add.reduceat(discarded_mass, np.arange(n_ages), axis=1)

    caught = np.where(discarded > 0, np.nan_to_num(landed) + discarded, landed)
    landed_mass = np.where(landed > 0, landed * landed_weight, 0.0)
    mean_weight = (landed_mass + discarded_mass) / np.where(discarded > 0, caught, 1.0)
    files.note(
        f"The catch is the landings of {catch.name} plus the discards of {numbers.name}, with their mean weight."
    )
    return caught, np.where(discarded > 0, mean_weight, landed_weight)


def _record_lines(files: Files, table: str, source: str, matrix: Matrix) -> None:
    """Keep the file and line of each year's values, so that the data checks can point to them."""
    has_a_line_a_year = len(matrix.lines) == len(matrix.years)
    for position, year in enumerate(matrix.years):
        line = matrix.lines[position if has_a_line_a_year else 0]
        files.places[table, source, year] = (matrix.label, line)


def _on_years_and_ages_of(catch: Matrix, matrix: Matrix, files: Files) -> np.ndarray:
    """The matrix's values in the catch's [years, ages]; NaN in a year that it lacks."""
    covers_the_ages = catch.ages[0] in matrix.ages and catch.ages[-1] in matrix.ages
    shares_a_year = bool(set(matrix.years) & set(catch.years))
    if not (covers_the_ages and shares_a_year):
        cause = f"it must cover the ages ({spans(catch.ages)}) and years ({spans(catch.years)}) of {catch.name}"
        raise bad_input(matrix.label, "header", cause)
    other_years = set(matrix.years) - set(catch.years)
    if other_years:
        files.note(f"Biology for {spans(other_years)} is left out: the model's years are those of {catch.name}.")
    other_ages = set(matrix.ages) - set(catch.ages)
    if other_ages:
        files.note(f"{matrix.name}: age {spans(other_ages)} is left out, as {catch.name} doesn't have it.")
    rows = (np.array(catch.years) - matrix.years[0]).clip(0, len(matrix.years) - 1)
    columns = np.array(catch.ages) - matrix.ages[0]
    has_year = np.isin(catch.years, matrix.years)
    return np.where(has_year[:, None], matrix.values[rows][:, columns], np.nan)


def _oldest_in_every_year(files: Files, catch: Matrix, caught: np.ndarray, weight: np.ndarray) -> int:
    """The true age of the plus group. A year whose oldest ages have neither numbers nor weights had a younger one."""
    has_value = ~(np.isnan(caught) & np.isnan(weight))  # [years, ages]
    last_position = np.array([np.flatnonzero(row)[-1] if row.any() else len(row) - 1 for row in has_value])
    oldest = catch.ages[max(int(last_position.min()), 1)]  # a stock needs two ages
    if oldest < catch.ages[-1]:
        years = spans(np.array(catch.years)[last_position == last_position.min()])
        files.note(f"{catch.name}: the ages end at {oldest} in {years}, so that is the plus group of all years.")
    return oldest


def _with_gaps_filled(files: Files, matrix: Matrix, values: np.ndarray, catch: Matrix, plus_group: int) -> np.ndarray:
    """`values` [years, ages], with the nearest year's in each gap. Beyond the plus group, it is the age before's."""
    values = values.copy()
    n_kept_ages = plus_group - catch.ages[0] + 1
    gap_years = np.array(catch.years)[np.isnan(values[:, :n_kept_ages]).any(1)]
    if len(gap_years):
        files.note(f"{matrix.name} lacks values in {spans(gap_years)}, which take the nearest year's.")
    for position, age in enumerate(catch.ages):
        is_gap = np.isnan(values[:, position])
        if age <= plus_group:
            values[:, position] = nearest_rows(values[:, position], ~is_gap)
        else:
            values[is_gap, position] = values[is_gap, position - 1]
        if np.isnan(values[:, position]).any():
            raise bad_input(matrix.label, f"age {age}", "no year has a value")
    return values


def _surveys(
    files: Files, indices: list[SurveyMatrix], catch: Matrix, weight: np.ndarray, needs_all_ages: bool
) -> list[Survey]:
    """The surveys, each under a name of its own. One whose ages are all younger than the catch's is left out."""
    surveys = []
    taken_names = {FLEET}
    for index in indices:
        name = index.name
        number = 1
        while name in taken_names:
            number += 1
            name = f"{index.name} {number}"
        taken_names.add(name)
        if name != index.name:
            files.note(f"The name '{index.name}' is taken, so the later survey is called '{name}'.")

        in_catch_years = _in_years_of(catch, replace(index, name=name), files)
        _record_lines(files, "index", name, index)
        if index.ages[0] < 0:
            surveys.append(_survey_of_biomass(files, in_catch_years, weight))
            continue
        _note_other_ages(files, in_catch_years, catch)
        if index.ages[-1] >= catch.ages[0]:
            surveys.append(_survey_at_age(in_catch_years, catch, weight, needs_all_ages))
    if not surveys:
        raise bad_input(indices[0].label, "", "no survey has ages that the catch has")
    return surveys


def _in_years_of(catch: Matrix, index: SurveyMatrix, files: Files) -> SurveyMatrix:
    """The survey with a row for each of the catch's years; NaN in those that it lacks."""
    other_years = set(index.years) - set(catch.years)
    if other_years:
        files.note(f"{index.name} in {spans(other_years)} is left out, as those years have no catch.")
    values = np.full((len(catch.years), len(index.ages)), np.nan)
    values[np.isin(catch.years, index.years)] = index.values[np.isin(index.years, catch.years)]
    return replace(index, years=catch.years, values=values)


def _survey_of_biomass(files: Files, index: SurveyMatrix, weight: np.ndarray) -> Survey:
    """A survey of all ages, with a total in weight and no composition."""
    files.note(
        f"{index.name} is an index of biomass, and is taken as one of the mature fish. For that of the fish that "
        f'the fishery selects, give it selectivity.fleet = "{FLEET}".'
    )
    series = _series(index.values[:, 0], np.full(weight.shape, np.nan), weight)
    all_ages = (0, weight.shape[1] - 1)
    return Survey(index.name, series, all_ages, month=1 + 12 * index.time, block=index.name, total_in_weight=True)


def _note_other_ages(files: Files, index: SurveyMatrix, catch: Matrix) -> None:
    too_young = [age for age in index.ages if age < catch.ages[0]]
    if too_young:
        files.note(f"{index.name}: age {spans(too_young)} is younger than the catch's, and is left out.")
    if index.ages[-1] > catch.ages[-1]:
        files.note(f"{index.name}: its ages from {catch.ages[-1]} up are pooled, as the catch's plus group is.")


def _survey_at_age(index: SurveyMatrix, catch: Matrix, weight: np.ndarray, needs_all_ages: bool) -> Survey:
    """A survey in numbers, on the catch's ages. With `needs_all_ages`, a year with any gap is left out."""
    position_of_column = np.minimum(index.ages, catch.ages[-1]) - catch.ages[0]  # negative if it is too young
    first_age = max(int(position_of_column[0]), 0)
    last_age = int(position_of_column[-1])
    at_age = np.full(weight.shape, np.nan)  # [years, ages]
    for age in range(first_age, last_age + 1):
        at_age[:, age] = sum_of_known(index.values[:, position_of_column == age])
    if needs_all_ages:
        has_gap = np.isnan(at_age[:, first_age : last_age + 1]).any(1)
        at_age[has_gap] = np.nan
    series = _series(sum_of_known(at_age), at_age, weight)
    return Survey(index.name, series, (first_age, last_age), month=1 + 12 * index.time, block=index.name)
