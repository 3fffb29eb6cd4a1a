"""The keys of [projection] and [advice]. docs/run-file.md explains them."""

import itertools
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from butterfish_sca.config.section import NotNegative, Positive, Section, Span
from butterfish_sca.data.limits import MAX_REPLICATES

MAX_YEARS = 200  # that may be projected; a judgement
FEWEST_FOR_RISK = 100  # draws, from which to estimate a probability; a judgement


def _ramp(points: list[list[float]]) -> list[list[float]]:
    """Check a control rule's points: pairs of SSB over its target and a value, with SSB rising."""
    are_pairs = all(len(point) == 2 for point in points)
    if not are_pairs or any(left[0] >= right[0] for left, right in itertools.pairwise(points)):
        raise ValueError("pairs of SSB over its target and a value, with SSB rising: [[0.25, 0], [1, 0.45]]")
    return points


def _below_one(points: list[list[float]]) -> list[list[float]]:
    if any(value >= 1 for _, value in points):
        raise ValueError("probabilities below 1")
    return points


def _two_percentages(text: str) -> str:
    """Check a control rule such as "40:10"."""
    match = re.fullmatch(r"(\d+):(\d+)", text)
    if not match or not 100 >= int(match[1]) > int(match[2]):
        raise ValueError('two percentages of the unfished SSB, the higher first: "40:10"')
    return text


Ramp = Annotated[list[list[NotNegative]], Field(min_length=2), AfterValidator(_ramp)]
Share = NotNegative | Ramp | Annotated[str, AfterValidator(_two_percentages)]
Probability = Annotated[float, Field(gt=0, lt=1)]
Elasticity = Annotated[float, Field(ge=0, le=1)]
PStar = Probability | Annotated[Ramp, AfterValidator(_below_one)]
F = NotNegative | Literal["last", "average", "limit", "spr", "msy"]
FleetF = NotNegative | Literal["last", "average"]
AtAge = list[NotNegative] | Annotated[list[list[NotNegative]], Field(min_length=1)]  # for all years, or for each


def in_year(values: Any, year: int) -> Any:
    """The value for a projected year, counted from 0. `values` is one for all years, or a list whose last repeats."""
    if not isinstance(values, list):
        return values
    return values[min(year, len(values) - 1)]


class Assumptions(Section):
    """What is assumed of the future. What a scenario or [advice] leaves out, it takes from [projection]."""

    recruitment: Literal["continue", "reference-mean", "resample", "two-stage"] | None = None
    recruitment_years: Span | None = None
    recruitment_years_below: Span | None = None
    recruitment_years_above: Span | None = None
    ssb_threshold: Positive | None = None
    centred: bool | None = None
    m2: Literal["continue", "average"] | None = None
    m2_scale: NotNegative | None = None
    weight_elasticity: Elasticity | dict[str, Elasticity] | None = None
    retro_adjusted: bool | Literal["ssb", "at-age"] | None = None
    catch_counts: Literal["dead", "landings"] | None = None
    rule_ssb: Literal["this-year", "last-year"] | None = None
    natural_mortality: AtAge | None = None
    maturity: AtAge | None = None
    spawning_weight: AtAge | None = None
    stock_weight: AtAge | None = None
    catch_weight: AtAge | dict[str, AtAge] | None = None
    selectivity: AtAge | dict[str, AtAge] | None = None

    @model_validator(mode="after")
    def _years_have_an_effect(self) -> Self:
        if self.recruitment == "continue" and self.recruitment_years:
            raise ValueError('recruitment_years has no effect when recruitment is "continue"')
        if self.has_stage_years and self.recruitment not in (None, "two-stage"):
            raise ValueError('recruitment_years_below and _above have no effect unless recruitment is "two-stage"')
        return self

    @property
    def has_stage_years(self) -> bool:
        return bool(self.recruitment_years_below or self.recruitment_years_above)

    def given(self) -> dict[str, Any]:
        """The assumptions that are set, with the kind of recruitment that any years of recruitment imply."""
        given = self.model_dump(include=set(Assumptions.model_fields), exclude_none=True)
        if self.has_stage_years:
            return {"recruitment": "two-stage"} | given
        if self.recruitment_years:
            return {"recruitment": "reference-mean"} | given
        return given

    def in_effect(self, base: "Assumptions", defaults: Mapping[str, Any] | None = None) -> "Assumptions":
        """The assumptions in effect: these, or else the base's, or else the run's `defaults`, or those of all runs."""
        in_effect = {**DEFAULTS, **(defaults or {}), **base.given(), **self.given()}
        if in_effect["recruitment"] == "continue":
            in_effect.pop("recruitment_years", None)
        if in_effect["recruitment"] != "two-stage":
            for key in ("recruitment_years_below", "recruitment_years_above", "ssb_threshold"):
                in_effect.pop(key, None)
        return Assumptions(**in_effect)


# projection_defaults.py changes some of these to suit a run.
DEFAULTS: dict[str, Any] = {
    "recruitment": "continue",
    "m2": "continue",
    "m2_scale": 1.0,
    "catch_counts": "landings",
    "rule_ssb": "last-year",
}
KINDS_OF_RULE = ("f", "catch", "p_star", "rebuild", "prey_share")  # the keys that can set a year's fishing
KINDS_OF_ABC = ("p_star", "f_share", "f", "rebuild", "prey_share")  # the keys of [advice] that can set the ABC


def is_control_rule(setting: Any) -> bool:
    """Whether a share or a P* follows SSB."""
    return isinstance(setting, str | list)


def replaced_method(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> list[str]:
    """The keys of an [advice] table that give way to the changes' method.

    A new value for a part of the same method keeps the rest, as a new P* keeps a 40:10 rule.
    """
    old = [key for key in KINDS_OF_ABC if key in settings]
    new = [key for key in KINDS_OF_ABC if key in changes]
    if set(new) <= set(old):
        return new
    return old


class Rebuild(Section):
    """A `rebuild` table: the year by which SSB is to reach its target, and with what probability."""

    by: int
    probability: Probability = 0.5


class Rule(Section):
    """What sets one projected year's fishing."""

    f: F | None = None
    catch: NotNegative | None = None
    share: Share = 1.0
    p_star: PStar | None = None
    rebuild: Rebuild | None = None
    prey_share: Probability | None = None

    @property
    def kinds(self) -> list[str]:
        """Those of `KINDS_OF_RULE` that it sets. A valid rule sets just one."""
        return [key for key in KINDS_OF_RULE if getattr(self, key) is not None]


def _check_yearly_rules(rules: list[Rule]) -> None:
    """Raise a ValueError if a rule's keys don't go together, or if any rule follows a rebuilding one."""
    for rule in rules:
        if len(rule.kinds) != 1:
            raise ValueError("each rule takes just one of f, catch, p_star, rebuild and prey_share")
        cuts_a_p_star = rule.p_star is not None and is_control_rule(rule.share)
        if rule.share != 1 and rule.f is None and not cuts_a_p_star:
            raise ValueError('share goes with f; or, as a control rule such as "40:10", with p_star')
    if any(rule.rebuild for rule in rules[:-1]):
        raise ValueError("rebuild sets one F for all later years, so it must be the last rule")


class HeldFleet(Section):
    """A fleet with its own F or catch in a projection: one for all years, or a list whose last repeats."""

    f: FleetF | Annotated[list[FleetF], Field(min_length=1)] | None = None
    catch: NotNegative | Annotated[list[NotNegative], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.f is None) == (self.catch is None):
            raise ValueError("give just one of f and catch")
        return self

    def rule(self, year: int) -> Rule:
        return Rule(f=in_year(self.f, year), catch=in_year(self.catch, year))


class Scenario(Assumptions):
    """[projection.scenarios.NAME]: one way to fish, with any assumptions of its own."""

    f: F | list[F] | None = None
    catch: NotNegative | list[NotNegative] | None = None
    share: Share = 1.0
    p_star: PStar | None = None
    rebuild: Rebuild | None = None
    prey_share: Probability | None = None
    rules: Annotated[list[Rule], Field(min_length=1)] | None = None
    fleets: dict[str, HeldFleet] = {}
    stocks: dict[str, "Scenario"] = {}

    def yearly_rules(self, years: int) -> list[Rule]:
        """The rules for the first of `years` projected years; the last repeats.

        There are none if each fleet or stock has its own. Keys that don't go together raise a ValueError.
        """
        given = [key for key in (*KINDS_OF_RULE, "rules") if getattr(self, key) is not None]
        if (self.fleets or self.stocks) and not given and self.share == 1:
            return []
        if len(given) != 1:
            raise ValueError("give just one of f, catch, p_star, rebuild, prey_share and rules")
        kind = given[0]
        values = getattr(self, kind)
        if not isinstance(values, list) or kind == "p_star":  # a list of P* is one control rule
            values = [values]
        elif len(values) > years or (len(values) < years and kind != "rules"):
            raise ValueError(f"{kind} has {len(values)} values for {years} projected years")

        if self.rules is None:
            rules = [Rule(**{kind: value}, share=self.share) for value in values]
        elif self.share == 1:
            rules = self.rules
        else:
            raise ValueError("with rules, give share inside each rule")
        _check_yearly_rules(rules)
        return rules


class Projection(Assumptions):
    """[projection]: its length, its draws, its scenarios, and the assumptions that they share."""

    years: int = Field(default=3, ge=1, le=MAX_YEARS)
    simulations: int | None = Field(default=None, ge=0, le=MAX_REPLICATES)
    seed: int = Field(default=1, ge=0)
    scenarios: dict[str, Scenario] = {}

    @model_validator(mode="after")
    def _rules_fit(self) -> Self:
        """Check that each scenario has valid rules, and enough draws for any rule that rests on a probability."""
        for name, scenario in self.scenarios.items():
            try:
                rules = scenario.yearly_rules(self.years)
            except ValueError as error:
                raise ValueError(f"scenario '{name}': {error}") from None
            has_too_few_draws = self.simulations is not None and self.simulations < FEWEST_FOR_RISK
            for rule in rules:
                kind = rule.kinds[0]
                if kind in ("p_star", "rebuild") and has_too_few_draws:
                    raise ValueError(f"scenario '{name}': {kind} needs at least {FEWEST_FOR_RISK} simulations")
        return self


class Advice(Assumptions):
    """[advice]: how the OFL and the ABC are set, with any assumptions of its own."""

    years: int = Field(default=3, ge=1, le=30)
    interim_catch: list[NotNegative] = Field(default=[], max_length=30)
    p_star: PStar | None = None
    f_share: Share | None = None
    f: F | Annotated[list[F], Field(min_length=1)] | None = None
    rebuild: Rebuild | None = None
    prey_share: Probability | None = None
    ofl_cv: Positive | Annotated[list[Positive], Field(min_length=1)] | None = None
    constant: bool | Literal["mean"] = False
    fleets: dict[str, HeldFleet] = {}
    simulations: int | None = Field(default=None, ge=FEWEST_FOR_RISK, le=MAX_REPLICATES)
    seed: int | None = Field(default=None, ge=0)
    stocks: dict[str, "Advice"] = {}

    @model_validator(mode="after")
    def _one_method(self) -> Self:
        """Check that just one method sets the ABC, and that no list is longer than the years of advice."""
        methods = [key for key in KINDS_OF_ABC if key != "f_share" and getattr(self, key) is not None]
        if len(methods) > 1:
            raise ValueError(f"give just one of {' and '.join(methods)}")
        if self.f_share is not None and methods in (["rebuild"], ["prey_share"]):
            raise ValueError(f"give just one of {methods[0]} and f_share")
        if self.f_share is not None and methods == ["p_star"] and not is_control_rule(self.f_share):
            raise ValueError('give just one of p_star and f_share, unless f_share is a control rule such as "40:10"')
        for key in ("f", "ofl_cv"):
            values = getattr(self, key)
            if isinstance(values, list) and len(values) > self.years:
                raise ValueError(f"{key} has {len(values)} values for {self.years} years of advice")
        return self
