"""Reading an ASAP3 .dat file into a Stock."""

import re
from pathlib import PurePosixPath

import numpy as np

from butterfish_sca.data import rules
from butterfish_sca.data.asap3.layout import FORMS, SETTINGS, form_rows
from butterfish_sca.data.asap3.stream import Stream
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


def read_asap3(files: Files, path: str) -> Stock:
    """The file's ages are labelled from 1, as ASAP3 does."""
    try:
        file = Stream(files, path)
        _check_pointers(file)
    except InputError:
        found = re.search(r"#\s*ASAP\s*(?:VERSION|V)?\s*(\d+)", files.text(path)[:300], re.IGNORECASE)
        if found and found[1] != "3":
            cause = (
                f"this is an ASAP{found[1]} file, whose layout differs. Only ASAP3's is read; save it as that, or as "
                "tables"
            )
            raise bad_input(files.label(path), "", cause) from None
        raise
    years = int(file["first_year"]) + np.arange(int(file["number_of_years"]))
    fleet_names, survey_names = _names(file, files, path)
    weights = file["weight_at_age"][file["weight_pointers"][:, 0].astype(int) - 1]
    block_of_year = file["selectivity_block_of_year"][..., 0].astype(int) - 1
    taken = set(survey_names)
    block_names: dict[int, str] = {}
    for name, numbers in zip(fleet_names, block_of_year, strict=True):
        for year, number in zip(years, numbers, strict=True):
            if number not in block_names:
                block_names[number] = _unique(name if len(set(numbers)) == 1 else f"{name}_{year}", taken)
    if idle := set(range(int(file["number_of_selectivity_blocks"]))) - set(block_names):
        files.note(f"{path}: no fleet uses selectivity block {spans(n + 1 for n in idle)}, so it is left out.")
    blocks = {name: _block(file, "fleet", number, True) for number, name in block_names.items()}
    for at, name in enumerate(survey_names):
        blocks[name] = _block(file, "survey", at, file["survey_use"][at] and file["survey_link_to_fleet"][at] < 1)
    fleets = tuple(
        Fleet(
            name,
            catch=_fleet_series(file, "catch", "catch", at, weights[2 * at]),
            age_range=_age_range(file, "fleet", at),
            blocks=tuple(block_names[number] for number in block_of_year[at]),
            discards=_fleet_series(file, "discards", "discard", at, weights[2 * at + 1]),
            release=file["release_proportion"][at],
            release_mortality=float(file["release_mortality"][at]),
        )
        for at, name in enumerate(fleet_names)
    )
    first_f_age, last_f_age = file["ages_of_average_f"].astype(int) - 1
    return Stock(
        name=PurePosixPath(normal_path(path)).stem,
        first_year=int(years[0]),
        first_age=1,
        natural_mortality=file["natural_mortality"],
        maturity=file["maturity"],
        spawning_weight=weights[-2],
        stock_weight=weights[-1],
        spawning_time=float(file["spawning_time"]),
        f_ages=(int(first_f_age), int(last_f_age)),
        fleets=fleets,
        surveys=tuple(_survey(file, at, name, fleet_names, years) for at, name in enumerate(survey_names)),
        blocks=blocks,
        f_weighting=F_WEIGHTINGS[int(file["average_f_weighting"]) - 1],
        maturity_is_fecundity=bool(file["fecundity_option"]),
        asap3={name: file[name][:, 0] if name == "recruitment_cv" else file[name] for name in SETTINGS},
    )


def _check_pointers(file: Stream) -> None:
    an_age = rules.whole(1, int(file["number_of_ages"]))
    a_matrix = rules.whole(1, int(file["number_of_weight_matrices"]))
    used = file["survey_use"] == 1
    if not file["fecundity_option"]:
        file.check("maturity", rules.PROPORTION)
    file.check("weight_pointers", a_matrix)
    file.check("survey_weight_pointer", a_matrix)
    file.check("selectivity_block_of_year", rules.whole(1, int(file["number_of_selectivity_blocks"])))
    for name in ("fleet_first_age", "fleet_last_age", "ages_of_average_f"):
        file.check(name, an_age)
    file.check("ages_of_average_f", rules.Rule(file["ages_of_average_f"][0]))
    for name, rule in (
        ("survey_first_age", an_age),
        ("survey_last_age", an_age),
        ("survey_units", rules.whole(1, 2)),
        ("survey_month", rules.MONTH),
        ("survey_link_to_fleet", rules.Rule(high=int(file["number_of_fleets"]))),
    ):
        file.check(name, rule, used)
    file.check("survey_composition_units", rules.whole(1, 2), used & (file["survey_use_composition"] == 1))


def _names(file: Stream, files: Files, path: str) -> tuple[list[str], list[str]]:
    n_fleets, n_surveys = int(file["number_of_fleets"]), int(file["number_of_surveys"])
    plain = [f"fleet{n + 1}" for n in range(n_fleets)] + [f"index{n + 1}" for n in range(n_surveys)]
    given = file.names()
    if given and len(given) != len(plain):
        files.note(f"{path} lists {len(given)} names for {len(plain)} fleets and surveys, so they are numbered.")
    if len(given) != len(plain):
        given = plain
    taken: set[str] = set()
    names = [_unique(name or number, taken) for name, number in zip(given, plain, strict=True)]
    if changed := [new for old, new in zip(given, names, strict=True) if old != new]:
        files.note(f"{path}: empty or repeated names became {', '.join(changed)}.")
    return names[:n_fleets], names[n_fleets:]


def _unique(name: str, taken: set[str]) -> str:
    name = next(n for n in (name, *(f"{name}_{k}" for k in range(2, len(taken) + 3))) if n not in taken)
    taken.add(name)
    return name


def _age_range(file: Stream, kind: str, at: int, used: bool = True) -> tuple[int, int]:
    first, last = int(file[f"{kind}_first_age"][at]), int(file[f"{kind}_last_age"][at])
    if used and last < first:
        raise file.fault(f"{kind}_last_age", at, f"{last} is below the first age, {first}")
    return first - 1, last - 1


def _block(file: Stream, kind: str, at: int, used: bool) -> Block:
    n_ages = int(file["number_of_ages"])
    form = FORMS[int(file[f"{kind}_selectivity_form"][at]) - 1]
    rows = form_rows(form, n_ages)
    if used:
        for row, rule in enumerate(parameter_rules(form, n_ages), start=rows.start):
            file.check(f"{kind}_selectivity", rule, (at, row, 0))
        file.check(f"{kind}_selectivity", rules.NOT_NEGATIVE, (at, rows, 2))
    return Block(form, *file[f"{kind}_selectivity"][at, rows].T)


def _series(total: np.ndarray, cv: np.ndarray, at_age: np.ndarray, size: np.ndarray, weight: np.ndarray) -> Series:
    """ASAP3 files mark a gap with any negative number."""
    return Series(
        total=np.where(total < 0, np.nan, total),
        cv=np.where(cv > 0, cv, np.where(total > 0, UNINFORMATIVE_CV, np.nan)),
        at_age=np.where(at_age < 0, np.nan, at_age),
        sample_size=np.where(size > 0, size, 0.0),
        weight=weight,
    )


def _fleet_series(file: Stream, name: str, prefix: str, at: int, weight: np.ndarray) -> Series:
    table = file[name][at]
    return _series(
        table[:, -1], file[f"{prefix}_cv"][:, at], table[:, :-1], file[f"{prefix}_sample_size"][:, at], weight
    )


def _survey(file: Stream, at: int, name: str, fleet_names: list[str], years: np.ndarray) -> Survey:
    table = file["survey_data"][at]
    use = bool(file["survey_use"][at])
    # Each row goes to the year that it names; rows without an index often carry filler for a year.
    rows = np.arange(len(years))
    if use and (table[:, 0] != years)[table[:, 1] > 0].any():
        file.check("survey_data", rules.whole(years[0], years[-1]), (at, slice(None), 0))
        rows = np.argsort(table[:, 0], kind="stable")
        if (repeats := np.flatnonzero(np.diff(table[rows, 0]) == 0)).size:
            row = rows[repeats[0] + 1]
            raise file.fault("survey_data", (at, row), f"duplicate year {table[row, 0]:g} for {name}")
    table = table[rows]
    link = int(file["survey_link_to_fleet"][at])
    weight = file["weight_at_age"][int(file["survey_weight_pointer"][at]) - 1]
    return Survey(
        name,
        index=_series(table[:, 1], table[:, 2], table[:, 3:-1], table[:, -1], weight),
        age_range=_age_range(file, "survey", at, use),
        month=float(file["survey_month"][at]),
        block=name,
        borrows=fleet_names[link - 1] if 1 <= link <= len(fleet_names) else None,
        total_in_weight=bool(file["survey_units"][at] == 1),
        composition_in_weight=bool(file["survey_composition_units"][at] == 1),
        use=use,
        use_composition=bool(file["survey_use_composition"][at]),
    )
