"""What a saved fit must look like. Anyone may have written it, so nothing in it is taken on trust."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

# Tables and studies are written to files of their names.
Name = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,60}$")]
Number = float | None  # null stands for one that is not finite
Cell = bool | int | float | str | None


class _Stored(BaseModel):
    model_config = ConfigDict(extra="allow", strict=True, defer_build=True)


class Head(_Stored):
    settings: dict[str, Any]
    inputs: dict[str, str]
    estimates: dict[str, Any]
    model_version: int = Field(default=1, ge=1, le=3)


class Column(_Stored):
    name: str
    is_real: bool
    values: list[Cell]


class FitSummary(_Stored):
    name: str
    converged: bool
    nll: Number
    aic: Number
    max_gradient: Number
    n_parameters: int
    units: dict[str, str]
    versions: dict[str, str]
    checksums: dict[str, str]


class Status(_Stored):
    year: int
    ssb: Number
    f: Number
    overfished: bool | None
    overfishing: bool | None
    f_over_f_spr: Number
    f_over_f_spr_lower: Number
    f_over_f_spr_upper: Number
    ssb_over_b_spr: Number
    ssb_over_b_spr_lower: Number
    ssb_over_b_spr_upper: Number


class Points(_Stored):
    f_spr: Number
    b_spr: Number


class StockSummary(FitSummary):
    status: Status
    reference_points: Points
    spr_percent: float
    ages: list[int] = Field(min_length=2)


class Part(_Stored):
    """The fit itself, or one of its studies."""

    kind: Name
    summary: dict[str, Any]
    warnings: list[str]
    notices: list[str]
    tables: dict[Name, list[Column]]
    stocks: dict[str, "Part"] = {}

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        for name, columns in self.tables.items():
            if len({len(column.values) for column in columns}) > 1:
                raise ValueError(f"the columns of {name} differ in length")
        if self.kind == "fit":
            (FitSummary if self.stocks else StockSummary).model_validate(self.summary)
            if lacking := {"timeseries", "parameters", "reference_points"} - self.tables.keys():
                raise ValueError(f"the table {min(lacking)} is missing")
        return self
