"""The limit F and the target SSB that a fit's status is judged by, as its summary has them."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from butterfish_sca.results.numbers import number


class Columns(NamedTuple):
    """Names in the tables and in the summary."""

    f_limit: str
    b_target: str
    f_ratio: str  # F over the limit
    ssb_ratio: str  # SSB over the target


# The default is F%SPR and B%SPR. A run that sets its own limit or target gains the second names beside these.
BY_SPR = Columns("f_spr", "b_spr", "f_over_f_spr", "ssb_over_b_spr")
BY_COUNCIL = Columns("f_limit", "b_target", "f_over_f_limit", "ssb_over_b_target")


class Criteria(NamedTuple):
    """The limit and the target, with their names."""

    columns: Columns
    f_limit: float | None  # None if no F reaches it, or the method gives none
    b_target: float | None  # in the units of biomass
    limit_name: str  # short, as "F40%"
    target_name: str
    target_kind: str  # as reference_points.b_target has it, or "adopted"


def columns_of(summary: Mapping[str, Any]) -> Columns:
    """The names under which a fit with this summary gives its limit, its target and its status."""
    return BY_COUNCIL if "criteria" in summary else BY_SPR


def status_columns_in(names: Collection[str]) -> Columns:
    """The same for a table with these columns, or a status with these keys."""
    return BY_COUNCIL if BY_COUNCIL.ssb_ratio in names else BY_SPR


def has_criteria(summary: Mapping[str, Any]) -> bool:
    """Whether the fit's method sought a limit and a target at all. Either may still be out of reach."""
    columns = columns_of(summary)
    points = summary.get("reference_points", {})
    return columns.f_limit in points and columns.b_target in points


def percent_of(summary: Mapping[str, Any]) -> str:
    """What follows the F or the B in the name of a point by SPR, such as "40%"."""
    return f"{summary['spr_percent']:g}%" if "spr_percent" in summary else "%SPR"


def criteria_of(summary: Mapping[str, Any]) -> Criteria:
    """The limit and the target of the fit with this summary."""
    settings = summary.get("criteria", {"f_limit": "spr", "b_target": "spr"})
    percent = percent_of(summary)
    limit_names = {"spr": f"F{percent}", "msy": "FMSY", "f0.1": "F0.1", "two-thirds-m": "F(2M/3)", "system": "Fsystem"}
    target_names = {"spr": f"B{percent}", "msy": "BMSY", "system": "Bsystem"}
    columns = columns_of(summary)
    points = summary.get("reference_points", {})
    return Criteria(
        columns,
        f_limit=points.get(columns.f_limit),
        b_target=points.get(columns.b_target),
        limit_name=limit_names.get(settings["f_limit"], "Flimit"),
        target_name=target_names.get(settings["b_target"], "Btarget"),
        target_kind=settings["b_target"] if isinstance(settings["b_target"], str) else "adopted",
    )


def criteria_sentence(summary: Mapping[str, Any]) -> str:
    """Two sentences that give the limit and the target, and where they come from."""
    criteria = criteria_of(summary)
    limit = f"{criteria.limit_name} = {number(criteria.f_limit)}"
    if criteria.limit_name == "Flimit":
        limit += ", as adopted"
    if criteria.limit_name == "Fsystem":
        limit += ", at which it settles at its target while every other stock is fished to its own share"
    origins = {
        "system": ", a share of its SSB with no stock fished",
        "adopted": ", as adopted",
        "per-recruit": ", the SSB per recruit at the limit times mean recruitment",
        "long-run": ", the median SSB of a long projection at the limit",
    }
    target = f"{criteria.target_name} = {number(criteria.b_target)} {summary['units']['biomass']}"
    return f"The limit is {limit}. The target is {target}{origins.get(criteria.target_kind, '')}."
