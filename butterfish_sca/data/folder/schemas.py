"""The tables of a data folder: each one's columns and their types. docs/data.md says what they mean."""

from butterfish_sca.data import rules
from butterfish_sca.data.asap3.layout import SETTINGS as ASAP3_SETTINGS
from butterfish_sca.data.stock import F_WEIGHTINGS
from butterfish_sca.data.tables.cell_types import (
    AGE,
    AMOUNT,
    ANY_NUMBER,
    LISTED_NAME,
    NAME,
    PROPORTION,
    TEXT,
    YEAR,
    YES_UNLESS_NO,
    CellType,
    Classed,
    Month,
    Number,
    Word,
    YesOrNo,
)
from butterfish_sca.data.tables.schema import Schema
from butterfish_sca.forms.selectivity import FORMS as SELECTIVITY_FORMS

# Version 2 added lengths, missing_ages, and the shares of F and M before spawning; and version 3 ages at length.
FORMAT_VERSION = 3
BEFORE_SPAWNING = ("f_before_spawning", "m_before_spawning")

STOCK_SETTINGS: dict[str, CellType] = {
    "format_version": Number(rules.whole(1, 1e6)),
    "name": LISTED_NAME,
    "spawning_time": PROPORTION,
    "f_first_age": AGE,
    "f_last_age": AGE,
    "f_weighting": Word(F_WEIGHTINGS),
    "maturity_is_fecundity": YesOrNo(default=0.0),
    "missing_ages": Word(("zero", "unobserved")),
}
_UNITS = Word(("numbers", "weight"), default="numbers")
_AGE_RANGE = {"first_age": AGE.optional, "last_age": AGE.optional}
_SAMPLE_SIZE = {"sample_size": AMOUNT.optional}


def _biology(at_age: Number) -> Schema:
    return Schema({"year": YEAR}, at_age=at_age)


def _series(owner: str, name: str, **further: CellType) -> dict[str, Schema]:
    """The tables of a catch, discards or an index. `owner` is "fleet" or "survey"."""
    keys = {owner: NAME, "year": YEAR}
    return {
        name: Schema(keys | {name: AMOUNT.optional}, {"cv": AMOUNT.optional, **_SAMPLE_SIZE, **further}),
        f"{name}_at_age": Schema(keys, at_age=AMOUNT.optional),
        f"{name}_weight": Schema(keys, at_age=AMOUNT.optional),
        f"{name}_at_length": Schema(keys, _SAMPLE_SIZE, at_length=AMOUNT.optional),
        f"{name}_age_at_length": Schema(
            keys | {"length": Classed(rules.NOT_NEGATIVE)}, _SAMPLE_SIZE, at_age=AMOUNT.optional
        ),
    }


TABLES: dict[str, Schema] = {
    "stock": Schema({"setting": Word(list(STOCK_SETTINGS)), "value": TEXT}, settings=STOCK_SETTINGS),
    "natural_mortality": _biology(Number(rules.MORTALITY)),
    "maturity": _biology(AMOUNT),  # a share, unless it stands for fecundity
    "spawning_weight": _biology(AMOUNT),
    "stock_weight": _biology(AMOUNT),
    **{name: _biology(PROPORTION) for name in BEFORE_SPAWNING},
    "fleets": Schema({"fleet": LISTED_NAME}, {**_AGE_RANGE, "release_mortality": PROPORTION.optional}),
    **_series("fleet", "catch", block=TEXT),
    **_series("fleet", "discards"),
    "release": Schema({"fleet": NAME, "year": YEAR}, at_age=PROPORTION),
    "surveys": Schema(
        {"survey": LISTED_NAME, "month": Month(rules.MONTH)},
        {
            **_AGE_RANGE,
            "selectivity_of_fleet": NAME.optional,
            "units": _UNITS,
            "composition_units": _UNITS,
            "use": YES_UNLESS_NO,
            "use_composition": YES_UNLESS_NO,
        },
    ),
    **_series("survey", "index"),
    "length_at_age": Schema({"age": AGE}, {"source": NAME.optional}, at_length=PROPORTION),
    "selectivity": Schema(
        {"block": NAME, "form": Word(list(SELECTIVITY_FORMS)), "parameter": LISTED_NAME, "value": ANY_NUMBER},
        {"phase": Number(rules.PHASE.optional, codes=()), "lambda": AMOUNT.optional, "cv": ANY_NUMBER.optional},
    ),
    # An ASAP3 file's negative phases and fillers are kept as they are.
    "asap3": Schema(
        {"setting": Word(list(ASAP3_SETTINGS)), "value": Number(rules.ANY.optional, codes=())}, {"of": TEXT}
    ),
}


def owner_column(table: str) -> str:
    """The column that says whose a table's rows are: "fleet" or "survey"."""
    return next(iter(TABLES[table].required))
