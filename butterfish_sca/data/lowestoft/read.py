"""From Lowestoft files to a Stock: one fleet, named fishery. The format has no CVs or sample sizes."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from butterfish_sca.data import rules
from butterfish_sca.data.files import Files, normal_path
from butterfish_sca.data.lowestoft.finding import DISCARDS, find_files
from butterfish_sca.data.lowestoft.parsing import Matrix, SurveyMatrix, read_matrix, read_surveys
from butterfish_sca.data.lowestoft.selectivity import blocks_by_age
from butterfish_sca.data.plus_group import with_plus_group
from butterfish_sca.data.stock import Fleet, Series, Stock, Survey, default_block, empty_series, nearest_rows
from butterfish_sca.data.text import spans
from butterfish_sca.errors import bad_input

FLEET = "fishery"
_BIOLOGY = {
    "catch_weight": rules.NOT_NEGATIVE,
    "stock_weight": rules.NOT_NEGATIVE,
    "natural_mortality": rules.MORTALITY,
    "maturity": rules.PROPORTION,
    "f_before_spawning": rules.PROPORTION,
    "m_before_spawning": rules.PROPORTION,
}


def read_lowestoft(files: Files, path: str, chosen: Mapping[str, str], as_at_first: bool = False) -> Stock:
    """`as_at_first` reads them as fits of model version 1 did: only whole years, and logistic selectivity."""
    names = find_files(files, path, chosen)
    with files.gathering() as attempt:
        catch = attempt(read_matrix, files, f"{path}/{names['catch']}", rules.ANY.optional)
        indices = attempt(read_surveys, files, f"{path}/{names['survey']}")
        given = {
            role: attempt(read_matrix, files, f"{path}/{names[role]}", rule.optional)
            for role, rule in _BIOLOGY.items()
            if role in names
        }
    if len(catch.years) < 2 or len(catch.ages) < 2:
        raise bad_input(catch.label, "header", "a stock needs at least two years and two ages")
    caught = np.where(catch.values < 0, np.nan, catch.values)
    framed = {role: _framed(files, matrix, catch) for role, matrix in given.items()}
    if "discards" in names:
        discards = [read_matrix(files, f"{path}/{names[role]}", rules.ANY.optional) for role in DISCARDS]
        caught, framed["catch_weight"] = _with_discards(files, catch, caught, framed["catch_weight"], *discards)
    oldest = _oldest_in_every_year(files, catch, caught, framed["catch_weight"])
    biology = {role: _filled(files, given[role], values, catch, oldest) for role, values in framed.items()}
    for role, matrix in (given | {"catch": catch}).items():
        _record_lines(files, role, FLEET if role.startswith("catch") else "", matrix)
    weight, unknown = biology["catch_weight"], np.full(len(catch.years), np.nan)
    total = (caught * weight).sum(1) if as_at_first else _sum_of_known(caught * weight)
    fleet = Fleet(
        FLEET,
        catch=Series(total, unknown, caught, unknown, weight),
        age_range=(0, len(catch.ages) - 1),
        blocks=(FLEET,) * len(catch.years),
        discards=empty_series(weight),
        release=np.zeros(caught.shape),
    )
    surveys = tuple(_surveys(files, indices, catch, biology["stock_weight"], as_at_first))
    if not surveys:
        raise bad_input(indices[0].label, "", "no survey has ages that the catch has")
    stock = Stock(
        name=PurePosixPath(normal_path(path)).name or "stock",
        first_year=catch.years[0],
        first_age=catch.ages[0],
        natural_mortality=biology["natural_mortality"],
        maturity=biology["maturity"],
        spawning_weight=biology["stock_weight"],
        stock_weight=biology["stock_weight"],
        spawning_time=0.0,
        f_ages=(-1, -1),
        fleets=(fleet,),
        surveys=surveys,
        blocks={name: default_block("logistic", len(catch.ages)) for name in (FLEET, *(s.name for s in surveys))},
        missing_ages_are_zero=as_at_first,
    )
    if shares := [biology[role] for role in ("f_before_spawning", "m_before_spawning") if role in biology]:
        stock = stock.spawning_after(shares[0], shares[-1])
    if len(shares) < 2:
        rest = "the one serves for both" if shares else "SSB is that of 1 January, unless spawning_time is given"
        files.note(f"The shares of F and of M before spawning (pf.dat, pm.dat) are not both here, so {rest}.")
    if oldest < catch.ages[-1]:
        stock = with_plus_group(stock, oldest, files.note)
    return stock if as_at_first else replace(stock, blocks=blocks_by_age(stock))


def _with_discards(
    files: Files, catch: Matrix, landed: np.ndarray, landed_weight: np.ndarray, numbers: Matrix, weights: Matrix
) -> tuple[np.ndarray, np.ndarray]:
    """The whole catch's numbers and mean weights, each [years, ages]."""
    n_ages = len(catch.ages)
    with_older_ages = replace(catch, ages=range(catch.ages[0], max(catch.ages[-1], numbers.ages[-1]) + 1))
    discarded = _framed(files, numbers, with_older_ages)
    discard_weight = _framed(files, weights, with_older_ages)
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


def _record_lines(files: Files, table: str, owner: str, matrix: Matrix) -> None:
    lines = matrix.lines * (len(matrix.years) // len(matrix.lines))
    files.places |= {(table, owner, year): (matrix.label, line) for year, line in zip(matrix.years, lines, strict=True)}


def _sum_of_known(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values).all(1), np.nan, np.nansum(values, axis=1))


def _framed(files: Files, matrix: Matrix, catch: Matrix) -> np.ndarray:
    """On the catch's years and ages; NaN in a year that it lacks."""
    if (
        catch.ages[0] not in matrix.ages
        or catch.ages[-1] not in matrix.ages
        or not set(matrix.years) & set(catch.years)
    ):
        cause = f"it must cover the ages ({spans(catch.ages)}) and years ({spans(catch.years)}) of {catch.name}"
        raise bad_input(matrix.label, "header", cause)
    if beyond := set(matrix.years) - set(catch.years):
        files.note(f"Biology for {spans(beyond)} is left out: the model's years are those of {catch.name}.")
    if beyond := set(matrix.ages) - set(catch.ages):
        files.note(f"{matrix.name}: age {spans(beyond)} is left out, as {catch.name} doesn't have it.")
    rows = np.array(catch.years) - matrix.years[0]
    values = matrix.values[rows.clip(0, len(matrix.years) - 1)][:, np.array(catch.ages) - matrix.ages[0]]
    return np.where(np.isin(catch.years, matrix.years)[:, None], values, np.nan)


def _oldest_in_every_year(files: Files, catch: Matrix, caught: np.ndarray, weight: np.ndarray) -> int:
    """A year whose oldest ages have neither numbers nor weights had a younger plus group."""
    exists = ~(np.isnan(caught) & np.isnan(weight))
    ends = np.array([np.flatnonzero(row)[-1] if row.any() else len(row) - 1 for row in exists])
    oldest = catch.ages[max(int(ends.min()), 1)]
    if oldest < catch.ages[-1]:
        years = spans(np.array(catch.years)[ends == ends.min()])
        files.note(f"{catch.name}: the ages end at {oldest} in {years}, so that is the plus group of all years.")
    return oldest


def _filled(files: Files, matrix: Matrix, values: np.ndarray, catch: Matrix, oldest: int) -> np.ndarray:
    """A gap takes the nearest year's value. Beyond the `oldest` age, it takes that of the age before."""
    values, kept = values.copy(), oldest - catch.ages[0] + 1
    if (gaps := np.isnan(values[:, :kept]).any(1)).any():
        files.note(
            f"{matrix.name} lacks values in {spans(np.array(catch.years)[gaps])}, which take the nearest year's."
        )
    for at, own in enumerate(values.T):
        own[:] = nearest_rows(own, ~np.isnan(own)) if at < kept else np.where(np.isnan(own), values[:, at - 1], own)
        if np.isnan(own).any():
            raise bad_input(matrix.label, f"age {catch.ages[at]}", "no year has a value")
    return values


def _surveys(
    files: Files, indices: list[SurveyMatrix], catch: Matrix, weight: np.ndarray, whole_years: bool
) -> Iterator[Survey]:
    taken, years, unknown = {FLEET}, np.array(catch.years), np.full(len(weight), np.nan)
    for index in indices:
        name = next(name for name in (index.name, *(f"{index.name} {n}" for n in range(2, 200))) if name not in taken)
        taken.add(name)
        if name != index.name:
            files.note(f"The name '{index.name}' is taken, so the later survey is called '{name}'.")
        if beyond := set(index.years) - set(catch.years):
            files.note(f"{name} in {spans(beyond)} is left out, as those years have no catch.")
        _record_lines(files, "index", name, index)
        values = np.full((len(years), len(index.ages)), np.nan)
        values[np.isin(years, index.years)] = index.values[np.isin(index.years, years)]
        month, at_age = 1 + 12 * index.time, np.full(weight.shape, np.nan)
        if index.ages[0] < 0:
            files.note(
                f"{name} is an index of biomass, and is taken as one of the mature fish. For that of the fish that "
                f'the fishery selects, give it selectivity.fleet = "{FLEET}".'
            )
            series = Series(values[:, 0], unknown, at_age, unknown, weight)
            yield Survey(name, series, (0, len(catch.ages) - 1), month, name, total_in_weight=True)
            continue
        places = np.minimum(index.ages, catch.ages[-1]) - catch.ages[0]
        if places[0] < 0:
            files.note(
                f"{name}: age {spans(np.array(index.ages)[places < 0])} is younger than the catch's, and is left out."
            )
        if index.ages[-1] > catch.ages[-1]:
            files.note(f"{name}: its ages from {catch.ages[-1]} up are pooled, as the catch's plus group is.")
        if places[-1] < 0:
            continue
        first, last = max(int(places[0]), 0), int(places[-1])
        for at in range(first, last + 1):
            at_age[:, at] = _sum_of_known(values[:, places == at])
        if whole_years:
            at_age[np.isnan(at_age[:, first : last + 1]).any(1)] = np.nan
        yield Survey(name, Series(_sum_of_known(at_age), unknown, at_age, unknown, weight), (first, last), month, name)
