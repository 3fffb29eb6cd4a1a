"""Rules and assumptions in words."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from butterfish_sca.config.projection_settings import Assumptions, HeldFleet, Rule, in_year, is_control_rule
from butterfish_sca.data.text import spans
from butterfish_sca.forms.recruitment import StockRecruit
from butterfish_sca.management.projections.long_run import PreyPlan
from butterfish_sca.management.projections.source import ProjectedStock
from butterfish_sca.results.criteria import criteria_of
from butterfish_sca.results.numbers import number

Summary = Mapping[str, Any]  # a fit's
GIVEN_AT_AGE = ("natural_mortality", "maturity", "spawning_weight", "stock_weight", "catch_weight", "selectivity")


def years_text(span: Sequence[int]) -> str:
    return spans(range(span[0], span[1] + 1))


def varying(setting: Any, assumed: Assumptions) -> str:
    """How a control rule sets a share or a P*."""
    ssb = "the same year's SSB" if assumed.rule_ssb == "this-year" else "last year's SSB"
    if isinstance(setting, str):
        return f"by the {setting} rule on {ssb}"
    points = ", ".join(f"{value:g} at {status:g}" for status, value in setting)
    return f"by {ssb} over its target ({points})"


def rule(given: Rule, summary: Summary, assumed: Assumptions) -> str:
    if given.rebuild:
        return f"the F that rebuilds by {given.rebuild.by} with a probability of {given.rebuild.probability:g}"
    if given.prey_share:
        return f"the F that leaves predators {100 * given.prey_share:g}% of what they would eat from the unfished stock"
    if given.p_star is not None:
        p_star = varying(given.p_star, assumed) if is_control_rule(given.p_star) else f"= {given.p_star:g}"
        cut = f", cut {varying(given.share, assumed)}" if is_control_rule(given.share) else ""
        return f"the catch at P* {p_star}{cut}"
    if given.f is None:
        return f"a catch of {number(given.catch)} {summary['units']['biomass']}"

    names = {
        "last": "the last year's F",
        "average": "the recent mean F",
        "limit": criteria_of(summary).limit_name,
        "spr": f"F{summary['spr_percent']:g}%",
        "msy": "FMSY",
    }
    f = names[given.f] if isinstance(given.f, str) else f"F = {given.f:.3g}"
    if is_control_rule(given.share):
        return f"a share of {f}, {varying(given.share, assumed)}"
    return f if given.share == 1 else f"{given.share:g} times {f}"


def by_year(rules: Sequence[Rule], years: np.ndarray, summary: Summary, assumed: Assumptions) -> str:
    """The rules of these calendar `years`, of which the last repeats."""
    text_of_year = {year: rule(in_year(list(rules), position), summary, assumed) for position, year in enumerate(years)}
    periods = [(text, list(its_years)) for text, its_years in groupby(years, text_of_year.get)]
    if len(periods) == 1:
        return text_of_year[years[0]]
    return ", then ".join(f"{text} in {spans(its_years)}" for text, its_years in periods)


def fishing(
    rules: Sequence[Rule], held: Mapping[str, HeldFleet], years: np.ndarray, summary: Summary, assumed: Assumptions
) -> list[str]:
    """The total's rules, and then each held fleet's."""
    texts = [by_year(rules, years, summary, assumed)] if rules else []
    for name, fleet in held.items():
        its_rules = [fleet.rule(year) for year in range(len(years))]
        texts.append(f"{name} at {by_year(its_rules, years, summary, assumed)}")
    return texts


def capped_prey_f(plan: PreyPlan, limit_name: str) -> str:
    return (
        f"the limit, {limit_name}, already leaves predators {plan.share_left:.0%} of what they would eat from the "
        "unfished stock, in a long run without shocks. So the rule that reserves prey fishes at the limit"
    )


def _recruitment_years(assumed: Assumptions, stock: ProjectedStock) -> str:
    if assumed.recruitment_years:
        return years_text(assumed.recruitment_years)
    return spans(stock.inputs.stock.years[stock.recruitment_years > 0])


def recruits(assumed: Assumptions, stock: ProjectedStock) -> str:
    """What follows "Future recruits"."""
    years = _recruitment_years(assumed, stock)
    if assumed.recruitment == "reference-mean":
        return f"scatter about the mean of {years}"
    if assumed.recruitment == "resample":
        return f"are resampled from {years}"
    if assumed.recruitment == "two-stage":
        return f"are resampled from {_stages(assumed, years)}"
    function = stock.cycle.recruitment
    if function is None:
        return f"scatter about the geometric mean of {years}"
    if isinstance(function, StockRecruit):
        return "scatter about the fitted stock-recruit curve"
    return "go on as a random walk" if function.name == "random-walk" else "go on by the fitted process, about its mean"


def _stages(assumed: Assumptions, usual_years: str) -> str:
    """Where two-stage recruits are resampled from."""
    threshold = number(assumed.ssb_threshold)
    if not assumed.has_stage_years:
        return f"{usual_years}, apart above and below an SSB of {threshold}"
    below, above = (
        years_text(span) if span else f"those of {usual_years} with such an SSB"
        for span in (assumed.recruitment_years_below, assumed.recruitment_years_above)
    )
    return f"{below} while SSB is below {threshold}, and otherwise from {above}"


def retro_adjustment(assumed: Assumptions, rho: Mapping[str, np.ndarray]) -> str:
    if assumed.retro_adjusted == "at-age":
        return "the starting numbers are adjusted by Mohn's rho at each age"
    if assumed.retro_adjusted:
        return f"the starting numbers are adjusted by Mohn's rho of SSB, {rho['ssb'][0]:.3f}"
    return "the starting numbers are not adjusted for any retrospective pattern"


def what_ifs(assumed: Assumptions) -> list[str]:
    texts = []
    if assumed.m2 == "average":
        texts.append("M2 at its average")
    if assumed.m2_scale != 1:
        texts.append(f"M2 times {assumed.m2_scale:g}")
    if assumed.weight_elasticity:
        texts.append(f"weights follow any stocks that it eats, by an elasticity of {assumed.weight_elasticity}")
    if assumed.centred is False:
        texts.append("shocks not centred")
    return texts + [f"{key.replace('_', ' ')} as given" for key in GIVEN_AT_AGE if getattr(assumed, key)]


def assumptions(
    assumed: Assumptions, usual: Assumptions, stock: ProjectedStock, rho: Mapping[str, np.ndarray]
) -> list[str]:
    """A scenario's assumptions. The plainest go unsaid, if they are the `usual` ones too."""
    years = _recruitment_years(assumed, stock)
    of_recruits = {
        "continue": "recruitment as fitted",
        "reference-mean": f"recruitment about the mean of {years}",
        "resample": f"recruitment resampled from {years}",
        "two-stage": f"recruitment resampled from {_stages(assumed, years)}",
    }
    texts = []
    if not assumed.recruitment == usual.recruitment == "continue":
        texts.append(of_recruits[assumed.recruitment or "continue"])
    if assumed.retro_adjusted or usual.retro_adjusted:
        texts.append(retro_adjustment(assumed, rho))
    if assumed.catch_counts != usual.catch_counts:
        texts.append("catch with dead discards" if assumed.catch_counts == "dead" else "catch as landings alone")
    return texts + what_ifs(assumed)


def sentence(parts: Sequence[str]) -> str:
    """The parts as one sentence. A fleet's name at its start keeps its case."""
    text = "; ".join(parts)
    return f"{text[:1].upper()}{text[1:]}." if text.startswith(("a ", "the ")) else f"{text}."
