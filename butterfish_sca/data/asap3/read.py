"""Reading an ASAP3 .dat file into a Stock.

The file counts ages, fleets, blocks and weight matrices from 1. Here they become positions, counted from 0.
"""

import re
from pathlib import PurePosixPath

import numpy as np

from butterfish_sca.data import rules
from butterfish_sca.data.asap3.layout import FORMS, SETTINGS, form_rows
from butterfish_sca.data.asap3.parsing import Asap3File
from butterfish_sca.data.files import Files, normal_path
from butterfish_sca.data.stock import (
    F_WEIGHTINGS,
    UNINFORMATIVE_CV,
    Block,
    Fleet,
    Series,
    Stock,
    Survey,
    parameter_rules,
)
from butterfish_sca.data.text import spans
from butterfish_sca.errors import InputError, bad_input

_VERSION_HEADING = re.compile(r"#\s*ASAP\s*(?:VERSION|V)?\s*(\d+)", re.IGNORECASE)
# Columns of a selectivity block, as the format has them. Its other two are the phase and the CV.
_GUESS = 0
_LAMBDA = 2


def read_asap3(files: Files, path: str) -> Stock:
    """The stock in an ASAP3 file. Its ages are labelled from 1, as ASAP3 does."""
    file = _parsed(files, path)
    years = int(file["first_year"]) + np.arange(int(file["number_of_years"]))
    fleet_names, survey_names = _source_names(file, files, path)
    block_names = _fleet_block_names(file, fleet_names, survey_names, years)
    unused_blocks = set(range(int(file["number_of_selectivity_blocks"]))) - set(block_names)
    if unused_blocks:
        numbers = spans(position + 1 for position in unused_blocks)
        files.note(f"{path}: no fleet uses selectivity block {numbers}, so it is left out.")

    blocks = {name: _block(file, "fleet", position, is_used=True) for position, name in block_names.items()}
    for position, name in enumerate(survey_names):
        uses_its_block = file["survey_use"][position] == 1 and file["survey_link_to_fleet"][position] < 1
        blocks[name] = _block(file, "survey", position, uses_its_block)
    fleets = [_fleet(file, position, name, block_names) for position, name in enumerate(fleet_names)]
    surveys = [_survey(file, position, name, fleet_names, years) for position, name in enumerate(survey_names)]

    settings = {name: file[name] for name in SETTINGS}
    settings["recruitment_cv"] = settings["recruitment_cv"][:, 0]  # the file has it as a column
    first_f_age, last_f_age = file["ages_of_average_f"].astype(int) - 1
    spawning_weight, stock_weight = _pointed_weights(file)[-2:]
    return Stock(
        name=PurePosixPath(normal_path(path)).stem,
        first_year=int(years[0]),
        first_age=1,
        natural_mortality=file["natural_mortality"],
        maturity=file["maturity"],
        spawning_weight=spawning_weight,
        stock_weight=stock_weight,
        spawning_time=float(file["spawning_time"]),
        f_ages=(int(first_f_age), int(last_f_age)),
        fleets=tuple(fleets),
        surveys=tuple(surveys),
        blocks=blocks,
        f_weighting=F_WEIGHTINGS[int(file["average_f_weighting"]) - 1],
        maturity_is_fecundity=bool(file["fecundity_option"]),
        asap3=settings,
    )


def _parsed(files: Files, path: str) -> Asap3File:
    """The file's checked fields. If it has a fault and is of another version of ASAP, the error says that instead."""
    try:
        file = Asap3File(files, path)
        _check_across_fields(file)
    except InputError:
        heading = _VERSION_HEADING.search(files.text(path)[:300])
        if heading and heading[1] != "3":
            cause = (
                f"this is an ASAP{heading[1]} file, whose layout differs. Only ASAP3's is read; save it as that, or as "
                "tables"
            )
            raise bad_input(files.label(path), "", cause) from None
        raise
    return file


def _check_across_fields(file: Asap3File) -> None:
    """Check the fields whose limits depend on others. An unused survey's may hold any filler."""
    an_age = rules.whole(1, int(file["number_of_ages"]))
    a_matrix = rules.whole(1, int(file["number_of_weight_matrices"]))
    a_unit = rules.whole(1, 2)  # weight or numbers
    if not file["fecundity_option"]:
        file.check("maturity", rules.PROPORTION)
    file.check("weight_pointers", a_matrix)
    file.check("survey_weight_pointer", a_matrix)
    file.check("selectivity_block_of_year", rules.whole(1, int(file["number_of_selectivity_blocks"])))
    file.check("fleet_first_age", an_age)
    file.check("fleet_last_age", an_age)
    file.check("ages_of_average_f", an_age)
    file.check("ages_of_average_f", rules.ValueRule(low=file["ages_of_average_f"][0]))

    is_used = file["survey_use"] == 1  # [surveys]
    file.check("survey_first_age", an_age, is_used)
    file.check("survey_last_age", an_age, is_used)
    file.check("survey_units", a_unit, is_used)
    file.check("survey_month", rules.MONTH, is_used)
    file.check("survey_link_to_fleet", rules.ValueRule(high=int(file["number_of_fleets"])), is_used)
    file.check("survey_composition_units", a_unit, is_used & (file["survey_use_composition"] == 1))


def _source_names(file: Asap3File, files: Files, path: str) -> tuple[list[str], list[str]]:
    """The fleets' names and the surveys'. They are numbered unless the file lists one for each."""
    n_fleets = int(file["number_of_fleets"])
    n_surveys = int(file["number_of_surveys"])
    numbered = [f"fleet{n + 1}" for n in range(n_fleets)] + [f"index{n + 1}" for n in range(n_surveys)]
    given = file.names()
    if len(given) != len(numbered):
        if given:
            files.note(f"{path} lists {len(given)} names for {len(numbered)} fleets and surveys, so they are numbered.")
        given = numbered

    names: list[str] = []
    for name, numbered_name in zip(given, numbered, strict=True):
        names.append(_unique(name or numbered_name, taken=names))
    changed = [new for old, new in zip(given, names, strict=True) if old != new]
    if changed:
        files.note(f"{path}: empty or repeated names became {', '.join(changed)}.")
    return names[:n_fleets], names[n_fleets:]


def _unique(name: str, taken: list[str]) -> str:
    """The name, or the first of name_2, name_3 and so on that is not taken."""
    unique = name
    number = 1
    while unique in taken:
        number += 1
        unique = f"{name}_{number}"
    return unique


def _block_of_year(file: Asap3File) -> np.ndarray:
    """The position of the selectivity block in use, [fleets, years]."""
    return file["selectivity_block_of_year"][..., 0].astype(int) - 1


def _fleet_block_names(
    file: Asap3File, fleet_names: list[str], survey_names: list[str], years: np.ndarray
) -> dict[int, str]:
    """A name for each block in use, by its position: its fleet's, with its first year if the fleet has several."""
    names: dict[int, str] = {}
    for fleet_name, blocks in zip(fleet_names, _block_of_year(file), strict=True):
        has_one_block = len(set(blocks)) == 1
        for year, block in zip(years, blocks, strict=True):
            if block not in names:
                name = fleet_name if has_one_block else f"{fleet_name}_{year}"
                names[block] = _unique(name, taken=[*survey_names, *names.values()])
    return names


def _pointed_weights(file: Asap3File) -> np.ndarray:
    """The weights [pointers, years, ages]: of each fleet's catch and discards, of all fleets', of SSB, of 1 January."""
    return file["weight_at_age"][file["weight_pointers"][:, 0].astype(int) - 1]


def _age_range(file: Asap3File, kind: str, position: int, is_used: bool = True) -> tuple[int, int]:
    """The positions of the first and last age of a source, whose `kind` is "fleet" or "survey"."""
    first = int(file[f"{kind}_first_age"][position])
    last = int(file[f"{kind}_last_age"][position])
    if is_used and last < first:
        raise file.fault(f"{kind}_last_age", position, f"{last} is below the first age, {first}")
    return first - 1, last - 1


def _block(file: Asap3File, kind: str, position: int, is_used: bool) -> Block:
    """One of the fleets' or the surveys' selectivity blocks. Only one that is used is checked."""
    n_ages = int(file["number_of_ages"])
    field = f"{kind}_selectivity"  # [blocks, parameters, settings]
    form = FORMS[int(file[f"{field}_form"][position]) - 1]
    rows = form_rows(form, n_ages)
    if is_used:
        for row, rule in enumerate(parameter_rules(form, n_ages), start=rows.start):
            file.check(field, rule, (position, row, _GUESS))
        file.check(field, rules.NOT_NEGATIVE, (position, rows, _LAMBDA))
    guess, phase, penalty_weight, penalty_cv = file[field][position, rows].T
    return Block(form, guess, phase, penalty_weight, penalty_cv)


def _series(
    total: np.ndarray, cv: np.ndarray, at_age: np.ndarray, sample_size: np.ndarray, weight: np.ndarray
) -> Series:
    """A series with NaN in its gaps, which ASAP3 files mark with any negative number."""
    in_place_of_cv = np.where(total > 0, UNINFORMATIVE_CV, np.nan)
    return Series(
        total=np.where(total < 0, np.nan, total),
        cv=np.where(cv > 0, cv, in_place_of_cv),
        at_age=np.where(at_age < 0, np.nan, at_age),
        sample_size=np.where(sample_size > 0, sample_size, 0.0),
        weight=weight,
    )


def _fleet(file: Asap3File, position: int, name: str, block_names: dict[int, str]) -> Fleet:
    """The fleet at this position."""
    weights = _pointed_weights(file)

    def series(field: str, prefix: str, weight: np.ndarray) -> Series:
        table = file[field][position]  # [years, ages and then the total]
        return _series(
            total=table[:, -1],
            cv=file[f"{prefix}_cv"][:, position],
            at_age=table[:, :-1],
            sample_size=file[f"{prefix}_sample_size"][:, position],
            weight=weight,
        )

    return Fleet(
        name,
        catch=series("catch", "catch", weights[2 * position]),
        age_range=_age_range(file, "fleet", position),
        blocks=tuple(block_names[block] for block in _block_of_year(file)[position]),
        discards=series("discards", "discard", weights[2 * position + 1]),
        release=file["release_proportion"][position],
        release_mortality=float(file["release_mortality"][position]),
    )


def _survey(file: Asap3File, position: int, name: str, fleet_names: list[str], years: np.ndarray) -> Survey:
    """The survey at this position."""
    is_used = bool(file["survey_use"][position])
    table = file["survey_data"][position]  # [years, columns]: year, index, CV, the ages, sample size
    if is_used:
        table = table[_rows_by_year(file, position, name, years)]
    linked_fleet = int(file["survey_link_to_fleet"][position])
    weight = file["weight_at_age"][int(file["survey_weight_pointer"][position]) - 1]
    return Survey(
        name,
        index=_series(
            total=table[:, 1], cv=table[:, 2], at_age=table[:, 3:-1], sample_size=table[:, -1], weight=weight
        ),
        age_range=_age_range(file, "survey", position, is_used),
        month=float(file["survey_month"][position]),
        block=name,
        selectivity_of_fleet=fleet_names[linked_fleet - 1] if 1 <= linked_fleet <= len(fleet_names) else None,
        total_in_weight=bool(file["survey_units"][position] == 1),
        composition_in_weight=bool(file["survey_composition_units"][position] == 1),
        use=is_used,
        use_composition=bool(file["survey_use_composition"][position]),
    )


def _rows_by_year(file: Asap3File, position: int, name: str, years: np.ndarray) -> np.ndarray:
    """The order of a survey's rows that puts each in the year that it names, [years]."""
    year_of_row = file["survey_data"][position, :, 0]
    has_index = file["survey_data"][position, :, 1] > 0
    if (year_of_row == years)[has_index].all():  # rows without an index often carry filler for a year
        return np.arange(len(years))
    file.check("survey_data", rules.whole(years[0], years[-1]), (position, slice(None), 0))
    rows = np.argsort(year_of_row, kind="stable")
    repeats = np.flatnonzero(np.diff(year_of_row[rows]) == 0)
    if repeats.size:
        row = rows[repeats[0] + 1]
        raise file.fault("survey_data", (position, row), f"duplicate year {year_of_row[row]:g} for {name}")
    return rows
