"""What a saved fit must look like. Anyone may have written it, so nothing in it is taken on trust."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from butterfish_sca.results.criteria import columns_of

# These models always give a likelihood, parameters, ages and F%SPR, so a fit of theirs that lacks any is damaged.
CATCH_AT_AGE_MODELS = ("state-space", "asap3")

Name = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,60}$")]  # tables and studies go to files of their names
Number = float | None  # null stands for one that is not finite
Cell = bool | int | float | str | None


def is_catch_at_age(summary: Mapping[str, Any]) -> bool:
    """Whether a fit's summary is of one of those models. One that names no model is held to their standard."""
    return summary.get("model", "state-space") in CATCH_AT_AGE_MODELS


def check_status(summary: Mapping[str, Any]) -> None:
    """Raises KeyError unless the summary has all of the limit, target and status of such a model, for one stock."""
    columns = columns_of(summary)
    needed_status = ["overfished", "overfishing"]
    for ratio in (columns.f_ratio, columns.ssb_ratio):
        needed_status += [ratio, f"{ratio}_lower", f"{ratio}_upper"]
    needed = {"reference_points": [columns.f_limit, columns.b_target], "status": needed_status}
    for section, keys in needed.items():
        for key in keys:
            if key not in summary[section]:
                raise KeyError(key)


class _Stored(BaseModel):
    model_config = ConfigDict(extra="allow", strict=True, defer_build=True)


class StoredHead(_Stored):
    """The member fit.json: what the fit was made from."""

    settings: dict[str, Any]
    inputs: dict[str, str]  # from each input file's path to its member
    estimates: dict[str, Any]
    model_version: int = Field(default=1, ge=1, le=3)


class StoredColumn(_Stored):
    name: str
    is_real: bool
    values: list[Cell]


class _Summary(_Stored):
    """What every fit's summary has."""

    name: str
    converged: bool
    units: dict[str, str]
    versions: dict[str, str]
    checksums: dict[str, str]


class _LastYear(_Stored):
    year: int
    ssb: Number
    f: Number


class _OtherMethodSummary(_Summary):
    """Any method gives its last year's SSB and F. The rest it may lack, but what it has must be of the right kind."""

    model: str
    status: _LastYear
    nll: Number = None
    aic: Number = None
    max_gradient: Number = None
    n_parameters: int | None = None
    reference_points: dict[str, Number] = {}
    ages: list[int] = Field(default=[], min_length=1)


class _LikelihoodSummary(_Summary):
    """The summary of a joint fit, whose stocks each have a `_CatchAtAgeSummary`."""

    nll: Number
    aic: Number
    max_gradient: Number
    n_parameters: int


class _StatusBySpr(_LastYear):
    overfished: bool | None
    overfishing: bool | None
    f_over_f_spr: Number
    f_over_f_spr_lower: Number
    f_over_f_spr_upper: Number
    ssb_over_b_spr: Number
    ssb_over_b_spr_lower: Number
    ssb_over_b_spr_upper: Number


class _SprPoints(_Stored):
    f_spr: Number
    b_spr: Number


class _CatchAtAgeSummary(_LikelihoodSummary):
    status: _StatusBySpr
    reference_points: _SprPoints
    spr_percent: float
    ages: list[int] = Field(min_length=2)


class StoredPart(_Stored):
    """One item of results.json: the fit itself, or one of its studies."""

    kind: Name
    summary: dict[str, Any]
    warnings: list[str]
    notices: list[str]
    tables: dict[Name, list[StoredColumn]]
    stocks: dict[str, "StoredPart"] = {}

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        for name, columns in self.tables.items():
            if len({len(column.values) for column in columns}) > 1:
                raise ValueError(f"the columns of {name} differ in length")
        if self.kind != "fit":
            return self
        if self.stocks or is_catch_at_age(self.summary):
            self._check_catch_at_age_fit()
        else:
            self._check_other_methods_fit()
        return self

    def _check_catch_at_age_fit(self) -> None:
        expected = _LikelihoodSummary if self.stocks else _CatchAtAgeSummary
        expected.model_validate(self.summary)
        self._require_tables("parameters", "reference_points", "timeseries")

    def _check_other_methods_fit(self) -> None:
        _OtherMethodSummary.model_validate(self.summary)
        self._require_tables("timeseries")
        present = {column.name for column in self.tables["timeseries"]}
        for name in ("year", "ssb", "f", "recruitment"):
            if name not in present:
                raise ValueError(f"the column {name} of timeseries is missing")

    def _require_tables(self, *names: str) -> None:
        for name in names:
            if name not in self.tables:
                raise ValueError(f"the table {name} is missing")
